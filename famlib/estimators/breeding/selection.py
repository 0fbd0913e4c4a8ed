"""Parents chosen on their records, each with n half-sib offspring by unrecorded random mates.

The log-likelihood is that of the candidates' records, ℓ₁, plus that of the offspring given their
parents, ℓ₂ (Thompson's 21 and 22). Choosing parents on those records changes neither. And ℓ₂ is
the log-likelihood of the families less that of their parents, so the scoring engine takes it as
two blocks, one of them with negative degrees of freedom.

A family enters as the vector (parent, √n × offspring mean), each part with an entry for each trait.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from famlib.checks import covariance_matrix
from famlib.core.bootstrap import heritability
from famlib.core.scoring import Block, correlation, evaluate
from famlib.errors import InputError
from famlib.estimators.breeding import shared
from famlib.estimators.shared import scoring
from famlib.estimators.shared.records import (
    require_distinct,
    require_single,
    require_variation,
    trait_values,
)
from famlib.estimators.shared.results import Estimate, Report, Section, cautions
from famlib.pedigree.matching import require_found
from famlib.tables.columns import as_ids


def selected_moments(covariance: ArrayLike, selected: ArrayLike) -> np.ndarray:
    """The covariance matrix of (y, z) after selection on y (Thompson's 23 and 24).

    Selection changes the covariance of y from V₁₁ to M₁₁, but not the regression B = V₂₁V₁₁⁻¹ of z
    on y, nor the variance about it. So ``M₂₁ = B M₁₁`` and ``M₂₂ = V₂₂ - B (V₁₁ - M₁₁) B'``.
    See :doc:`/book/thompson-selection`.

    Parameters
    ----------
    covariance
        Of y and z before selection, y first.
    selected
        The variance or covariance matrix of y after selection.

    Examples
    --------
    >>> selected_moments([[1, 0.5], [0.5, 1]], 0.2).round(3).tolist()
    [[0.2, 0.1], [0.1, 0.8]]
    """
    before = covariance_matrix("covariance", covariance)
    after = covariance_matrix("selected", selected)
    q = len(after)
    v11 = covariance_matrix("The covariance of y", before[:q, :q], q, definite=True)
    regression = np.linalg.solve(v11, before[:q]).T
    return before - regression @ (v11 - after) @ regression.T


def _expectations(additive: np.ndarray, residual: np.ndarray, n: int) -> tuple[np.ndarray, ...]:
    """The covariance of a family's vector, of a parent, and of offspring within families."""
    total, cross = additive + residual, np.sqrt(n) * additive / 2
    family = np.block([[total, cross], [cross, total + (n - 1) * additive / 4]])
    return family, total, total - additive / 4


@dataclass(frozen=True, repr=False, eq=False)
class SelectionFit(Report):
    """The result of :func:`fit_selected_parents`. All estimates are for the unselected population.

    Attributes
    ----------
    covariances
        The ``additive`` and ``residual`` covariance matrices.
    heritabilities, correlations
        A row for each trait, and for the genetic correlation of each pair of traits; columns
        ``estimate`` and ``se``.
    loglik, converged, history
        The REML log-likelihood, and the parameters and log-likelihood after each step.
    boundary
        The covariance matrices that are singular; for one trait, the variances that are zero.
    n, omitted
        The number of records used, and of rows left out for each reason.
    """

    covariances: dict[str, pd.DataFrame]
    heritabilities: pd.DataFrame
    correlations: pd.DataFrame
    loglik: float
    converged: bool
    history: pd.DataFrame
    boundary: tuple[str, ...]
    n: int
    omitted: dict[str, int]
    _conditional: bool

    @property
    def heritability(self) -> Any:
        """An :class:`~famlib.Estimate`; for several traits, a dict of them."""
        rows = self.heritabilities.itertuples()
        found = {trait: Estimate(value, se, "logit") for trait, value, se in rows}
        return found if len(found) > 1 else found.popitem()[1]

    def _sections(self) -> Iterable[Section]:
        yield "Selected parents by REML"
        yield f"{self.n:,} records; log-likelihood {self.loglik:.2f}."
        yield from cautions(self.omitted, self.converged)
        yield (
            "The likelihood is that of the offspring given their parents."
            if self._conditional
            else "The likelihood assumes that every candidate for selection is among the records."
        )
        yield "Heritability", self.heritabilities
        if len(self.correlations):
            yield "Genetic correlation", self.correlations
        yield from shared.on_boundary(self.boundary)


def fit_selected_parents(
    parents: pd.DataFrame,
    offspring: pd.DataFrame,
    *,
    traits: Sequence[str],
    id: str = "id",
    parent: str = "parent",
    conditional: bool = False,
    max_iterations: int = 200,
) -> SelectionFit:
    """Estimate heritabilities and genetic correlations when parents were chosen on their records.

    The fit maximises ``ℓ₁ + ℓ₂``, the log-likelihood of the candidates plus that of the offspring
    given their parents (Thompson's 20 to 22), or ℓ₂ alone. Each generation has its own means.
    Standard errors come from the information expected given the chosen parents, his (25). Every
    trait that selection used must be among `traits`. See :doc:`/book/thompson-selection`.

    Parameters
    ----------
    parents
        A row for each candidate, whether chosen or not. They are taken to be unrelated.
    offspring
        A row for each offspring. Every chosen parent has the same number, which may be one. They
        are half sibs, whose other parents were not selected.
    traits
        Columns of both tables.
    id, parent
        The column of `parents` that names each, and the column of `offspring` that refers to it.
    conditional
        Use only the likelihood of the offspring given their parents. This is needed when the
        records of the rejected candidates are lost.
    max_iterations
        The most scoring steps to take.

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> a = rng.normal(size=1000)
    >>> bulls = pd.DataFrame({"id": range(1000), "y": a + rng.normal(size=1000)})
    >>> sire = bulls.nlargest(200, "y")["id"].repeat(5)
    >>> calves = pd.DataFrame({"parent": sire, "y": rng.normal(a[sire] / 2, 1.75**0.5)})
    >>> fit_selected_parents(bulls, calves, traits=["y"]).heritability
    0.5449 (SE 0.1193)
    """
    traits = list(traits) if pd.api.types.is_list_like(traits) else [traits]  # type: ignore[list-item]
    if not traits:
        raise InputError("traits must name at least one column.")
    y, chosen, z, omitted = _families(parents, offspring, traits, id, parent)
    m, n, q = z.shape  # chosen parents, offspring of each, traits
    if conditional:
        if len(y) > m:
            omitted["parents without offspring"] = len(y) - m
        y, chosen = y[chosen], np.arange(m)

    # A parameter for each distinct entry of the additive matrix, then of the residual matrix.
    first, second = np.triu_indices(q)
    units = np.zeros((len(first), q, q))
    units[range(len(first)), first, second] = units[range(len(first)), second, first] = 1
    terms = {"additive": np.vstack([units, 0 * units]), "residual": np.vstack([0 * units, units])}
    pairs = [(str(traits[i]), str(traits[j])) for i, j in zip(first, second, strict=True)]
    names = [f"{term} ({', '.join(dict.fromkeys(pair))})" for term in terms for pair in pairs]
    bases = _expectations(terms["additive"], terms["residual"], n)

    between = _products(np.hstack([y[chosen], np.sqrt(n) * z.mean(axis=1)]))
    within = _products((z - z.mean(axis=1, keepdims=True)).reshape(-1, q))
    start = np.tile(_products(z.reshape(-1, q))[first, second], 2) / (2 * m * n)

    def blocks(family: np.ndarray, within: np.ndarray, candidates: np.ndarray) -> list:
        given_parents = [
            Block(bases[0], m - 1, family),
            Block(bases[1], 1 - m, -family[:q, :q]),
            Block(bases[2], m * (n - 1), within),
        ]
        return given_parents + [Block(bases[1], len(y) - 1, candidates)] * (not conditional)

    path = shared.maximise(
        blocks(between, within, _products(y)),
        start=start,
        semidefinite=terms,
        names=names,
        max_iterations=max_iterations,
    )
    theta = path.last.theta

    # The observed information is linear in the sums, so at their expectations under selection it
    # is Thompson's (25), our equation 5.19.
    v_family, v_parent, v_within = (np.tensordot(theta, basis, 1) for basis in bases)
    v_family = selected_moments(v_family, between[:q, :q] / (m - 1))
    expected = blocks((m - 1) * v_family, m * (n - 1) * v_within, (len(y) - 1) * v_parent)
    information = evaluate(expected, theta).observed
    scoring.require_identified(information, names)

    heritabilities, correlations = _ratios(theta, np.linalg.inv(information), terms, traits)
    history = shared.history(path, names, q * ([m * n] if conditional else [m * n, len(y)]))
    return SelectionFit(
        covariances={
            term: pd.DataFrame(np.tensordot(theta, basis, 1), traits, traits)
            for term, basis in terms.items()
        },
        heritabilities=heritabilities,
        correlations=correlations,
        loglik=float(history["loglik"].iloc[-1]),
        converged=path.converged,
        history=history,
        boundary=path.boundary,
        n=len(y) + m * n,
        omitted=omitted,
        _conditional=conditional,
    )


def _products(rows: np.ndarray) -> np.ndarray:
    deviations = rows - rows.mean(axis=0)
    return deviations.T @ deviations


def _families(
    parents: pd.DataFrame, offspring: pd.DataFrame, traits: list[str], id: str, parent: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, int]]:
    """The candidates' records, the rows of the chosen among them, and their offspring (m, n, q)."""
    candidates, y, lost_parents = trait_values(parents, traits, [*traits, id])
    children, z, lost_offspring = trait_values(offspring, traits, [*traits, parent])
    ids = pd.Index(as_ids(parents[id][candidates]))
    wanted = pd.Index(as_ids(offspring[parent][children]))
    require_single(parents[id][candidates], ids)
    rows = ids.get_indexer(wanted)
    advice = "Add those records, or remove the offspring."
    require_found(wanted, rows, parent, ids, "the table of parents' complete records", advice)
    n = shared.common_size(wanted.value_counts(), "parent", "measured offspring")
    chosen = np.unique(rows)
    if len(chosen) <= 2 * len(traits):
        raise InputError(
            f"Only {len(chosen)} parents have offspring; the fit needs {2 * len(traits) + 1}."
        )
    for trait, values in zip(traits, y[chosen].T, strict=True):
        require_variation(trait, values)
    for who, values in (("chosen parents", y[chosen]), ("offspring", z)):
        require_distinct(traits, values - values.mean(axis=0), f"among the {who}", least=1e-5)
    omitted = {f"parents {why}": count for why, count in lost_parents.items()}
    omitted |= {f"offspring {why}": count for why, count in lost_offspring.items()}
    return y, chosen, z[np.argsort(rows, kind="stable")].reshape(len(chosen), n, -1), omitted


def _ratios(
    theta: np.ndarray, covariance: np.ndarray, terms: dict[str, np.ndarray], traits: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Heritabilities and genetic correlations, with delta-method standard errors."""
    additive, heritabilities, correlations = terms["additive"], {}, {}
    for i, trait in enumerate(traits):
        own = np.array([basis[:, i, i] for basis in terms.values()])  # weights on theta, (2, K)
        share, se = heritability(own @ theta, own @ covariance @ own.T)
        heritabilities[trait] = float(share), float(se)
        for j in range(i + 1, len(traits)):
            above, below = additive[:, i, j], additive[:, [i, j], [i, j]].T
            correlations[f"{trait}, {traits[j]}"] = correlation(theta, covariance, above, below)
    columns = ["estimate", "se"]
    return (
        pd.DataFrame.from_dict(heritabilities, orient="index", columns=columns),
        pd.DataFrame.from_dict(correlations, orient="index", columns=columns),
    )
