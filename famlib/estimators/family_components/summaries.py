"""Counts, means and sums of products by family and position, and the moment estimates from them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from famlib.checks import as_array, check_limit, is_covariance
from famlib.errors import InputError
from famlib.estimators.shared.records import trait_values
from famlib.tables.columns import as_ids, list_some, listed, require

_MOST_POSITIONS = 30


class FamilySummaries:
    """All that the likelihood needs from m families, P positions and t traits.

    Give one to `fit_family_components` in place of a row per person, when only a published
    summary such as Smith's Table 2 is to hand. See :doc:`/book/smith`.

    Parameters
    ----------
    positions, traits
        Their names.
    counts : (m, P)
        The number of members of each family in each position.
    means : (m, P * t)
        Each family's means: all traits of the first position, then of the second, and so on.
        Where a count is 0 they are ignored.
    sums_of_products : (P, t, t)
        For each position, the sums of squares and products of deviations from the family's
        mean, added over families. Zero for a position with at most one member.
    cousinships : (m,), optional
        A label shared by the families whose members are cousins.

    Examples
    --------
    >>> summaries = FamilySummaries(
    ...     positions=["sister"], traits=["score"],
    ...     counts=[[2], [2], [2]], means=[[1.0], [4.0], [7.0]], sums_of_products=[[[6.0]]],
    ... )
    >>> {name: value.item() for name, value in summaries.preliminary().items()}
    {'means': 4.0, 'within': 2.0, 'between': 5.0}
    """

    def __init__(
        self,
        *,
        positions: Sequence[Any],
        traits: Sequence[Any],
        counts: ArrayLike,
        means: ArrayLike,
        sums_of_products: ArrayLike,
        cousinships: ArrayLike | None = None,
    ) -> None:
        self.positions, self.traits = labels(positions, "positions"), labels(traits, "traits")
        p, t = len(self.positions), len(self.traits)
        given = as_array("counts", counts, (len(np.array(counts, dtype=object, ndmin=1)), p))
        if not (np.isfinite(given) & (given >= 0) & (given == np.floor(given))).all():
            raise InputError("counts must be whole numbers, with 0 for an empty position.")
        self.counts = given.astype(np.int64)
        present = np.repeat(self.counts > 0, t, axis=1)
        self.means = np.where(present, as_array("means", means, (len(given), p * t)), 0.0)
        self.sums_of_products = as_array("sums_of_products", sums_of_products, (p, t, t)).copy()
        self.cousinships = None
        if cousinships is not None:
            self.cousinships = pd.factorize(as_ids(pd.Series(cousinships, name="cousinships")))[0]
            if len(self.cousinships) != len(given) or (self.cousinships < 0).any():
                raise InputError(f"cousinships needs a label for each of {len(given)} families.")
        self._check()

    def _check(self) -> None:
        if not np.isfinite(self.means).all():
            row, column = np.argwhere(~np.isfinite(self.means))[0]
            raise InputError(
                f"means has no number in row {row}, column {column} (counted from 0), "
                "although that position's count is not 0."
            )
        for name, members, df, sums in zip(
            self.positions, self.counts.sum(axis=0), self.df, self.sums_of_products, strict=True
        ):
            if not members:
                raise InputError(f"Nobody is in position {name!r}. Leave it out of positions.")
            if not df and sums.any():
                raise InputError(f"No family has two of {name!r}: its sums_of_products must be 0.")
            if not is_covariance(sums):
                raise InputError(
                    f"sums_of_products for {name!r} is not a symmetric, positive semidefinite "
                    "matrix, so no data can have given it. Check its entries."
                )

    def __repr__(self) -> str:
        return (
            f"FamilySummaries of {len(self.counts):,} families: "
            f"positions {list_some(self.positions)}; traits {list_some(self.traits)}"
        )

    @property
    def df(self) -> np.ndarray:
        """The degrees of freedom within families, for each position."""
        return np.maximum(self.counts - 1, 0).sum(axis=0)

    def preliminary(self) -> dict[str, np.ndarray]:
        r"""Smith's first estimates of the ``means``, ``within`` and ``between`` matrices.

        They are the grand means, the mean products within families, and his (4.5), an average
        over the families that have both positions:

        .. math::

            \hat\Sigma_{B,pq} = \operatorname{mean}_f [(\bar y_{fp} - \bar y_p)
            (\bar y_{fq} - \bar y_q) - \hat\Sigma_{W,pq} / n_{fp}].

        ``between`` need not be positive semidefinite, and is NaN for positions never seen together.
        """
        t = len(self.traits)
        counts = np.repeat(self.counts, t, axis=1)
        present = (counts > 0).astype(float)
        means = (counts * self.means).sum(axis=0) / counts.sum(axis=0)
        within = np.zeros((len(means), len(means)))
        for p, (sums, df) in enumerate(zip(self.sums_of_products, self.df, strict=True)):
            within[p * t : (p + 1) * t, p * t : (p + 1) * t] = sums / max(df, 1)
        deviations = (self.means - means) * present
        reciprocals = (present / np.maximum(counts, 1)).sum(axis=0)
        with np.errstate(invalid="ignore"):
            between = (deviations.T @ deviations - reciprocals * within) / (present.T @ present)
        return {"means": means, "within": within, "between": between}


def select(
    whole: FamilySummaries, positions: Sequence[Any] | None, traits: Sequence[Any] | None
) -> FamilySummaries:
    """Keep some positions and traits, in the order given, and the families that have them."""
    p = [locate(x, whole.positions, "position") for x in positions or whole.positions]
    t = [locate(x, whole.traits, "trait") for x in traits or whole.traits]
    kept = whole.counts[:, p].any(axis=1)
    means = whole.means.reshape(len(whole.counts), len(whole.positions), -1)
    return FamilySummaries(
        positions=[whole.positions[i] for i in p],
        traits=[whole.traits[i] for i in t],
        counts=whole.counts[kept][:, p],
        means=means[kept][:, p][:, :, t].reshape(kept.sum(), -1),
        sums_of_products=whole.sums_of_products[np.ix_(p, t, t)],
        cousinships=None if whole.cousinships is None else whole.cousinships[kept],
    )


def expected_between_squares(
    counts: ArrayLike, weights: ArrayLike = 1.0, mean_weights: ArrayLike | None = None
) -> tuple[float, float]:
    r"""The coefficients of the within and between variances in a weighted sum of squares.

    The sum is :math:`\sum_f w_f (\bar y_f - \hat\mu)^2`, where :math:`\hat\mu` weights the family
    means by :math:`\omega_f` (`mean_weights`; by default the same as `weights`). With both sets
    of weights summed to :math:`W` and :math:`\Omega`, its expectation is Smith's (2.2),

    .. math::

        \sum_f (\sigma^2_W / n_f + \sigma^2_B)
        (w_f - 2 w_f \omega_f / \Omega + W \omega_f^2 / \Omega^2).

    Examples
    --------
    >>> expected_between_squares([2, 2, 4], weights=[2, 2, 4])
    (2.0, 5.0)
    """
    n = np.asarray(counts, dtype=float)
    w, omega = (
        np.broadcast_to(np.asarray(x, dtype=float), n.shape)
        for x in (weights, weights if mean_weights is None else mean_weights)
    )
    if not ((n >= 1) & (w > 0) & (omega > 0)).all():
        raise InputError("Every family needs at least one member and positive weights.")
    share = omega / omega.sum()
    coefficients = w - 2 * w * share + w.sum() * share**2
    return float((coefficients / n).sum()), float(coefficients.sum())


def summarise(
    data: pd.DataFrame,
    traits: list[Any],
    family: Any,
    position: Any = None,
    cousinship: Any = None,
    positions: Sequence[Any] | None = None,
) -> tuple[FamilySummaries, Mapping[str, int]]:
    """Reduce a row per person to summaries, and count the rows left out for each reason."""
    keys = [key for key in (family, position, cousinship) if key is not None]
    require(data, [*keys, *traits], different=True)
    keep, y, omitted = trait_values(data, traits, [*keys, *traits])
    role = np.full(len(data), "sibling") if position is None else as_ids(data[position]).to_numpy()

    found = sorted(pd.unique(role[keep]))
    names = labels(positions or found, "positions")
    for name in names:
        if name not in found and name in role:
            raise InputError(f"Nobody in position {name!r} has all of {list_some(keys + traits)}.")
        locate(name, found, "position")
    advice = "It should hold a few positions, such as mother and daughter."
    check_limit(f"different values of column {position!r}", len(names), _MOST_POSITIONS, advice)
    place = pd.Index(names, dtype=object).get_indexer(pd.Index(role, dtype=object))
    if others := int((keep & (place < 0)).sum()):
        omitted["position not asked for"] = others
    y = y[place[keep] >= 0]
    keep &= place >= 0
    place = place[keep]

    home = pd.factorize(as_ids(data[family][keep]))[0]
    cousinships = None
    if cousinship is not None:
        clan = pd.factorize(as_ids(data[cousinship][keep]))[0]
        home, pairs = pd.factorize(clan * len(home) + home)
        cousinships = pairs // len(home)
    m, p = home.max() + 1, len(names)
    counts, means, deviations = group_means(y, home * p + place, m * p)
    summaries = FamilySummaries(
        positions=names,
        traits=traits,
        counts=counts.reshape(m, p),
        means=means.reshape(m, -1),
        sums_of_products=group_products(deviations, place, p),
        cousinships=cousinships,
    )
    return summaries, omitted


def group_means(
    rows: np.ndarray, group: np.ndarray, groups: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each group's size and mean row, and each row's deviation from its group's mean."""
    sizes = np.bincount(group, minlength=groups)
    # Measuring from one member of the group makes equal values deviate by exactly 0.
    member = np.zeros((groups, rows.shape[1]))
    member[group] = rows
    shifted = rows - member[group]
    totals = np.array([np.bincount(group, column, groups) for column in shifted.T]).T
    means = totals / np.maximum(sizes, 1)[:, None]
    return sizes, member + means, shifted - means[group]


def group_products(rows: np.ndarray, group: np.ndarray, groups: int) -> np.ndarray:
    """Each group's matrix of sums of products."""
    if groups < rows.shape[1] ** 2 and groups * len(rows) < 1e7:
        return np.array([rows[group == g].T @ rows[group == g] for g in range(groups)])
    products = [[np.bincount(group, a * b, groups) for a in rows.T] for b in rows.T]
    return np.transpose(products)


def labels(names: Sequence[Any], what: str) -> tuple[str, ...]:
    """Names of positions or traits as text, which is how they are compared."""
    given = listed(names)
    plain = all(type(name) is str and name == name.strip() for name in given)
    text = tuple(given if plain else as_ids(pd.Series(given, dtype=object, name=what)))
    if not text or not all(text) or len(set(text)) < len(text):
        raise InputError(f"{what} must be one or more different names; got {given!r}.")
    return text


def locate(name: Any, names: Sequence[str], what: str) -> int:
    """The place of a position or trait among those that the data have."""
    (text,) = labels([name], what)
    if text not in names:
        raise InputError(f"There is no {what} {text!r}. The data have {list_some(names, 30)}.")
    return names.index(text)
