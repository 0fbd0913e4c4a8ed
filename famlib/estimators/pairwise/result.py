"""The result of :func:`famlib.fit_pairwise`: estimates, Wald tests and refits."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from famlib.checks import one_of
from famlib.core.pairwise import NoVariance, Solution, sandwich
from famlib.errors import InputError, warn
from famlib.estimators.pairwise.checks import NO_VARIANCE
from famlib.estimators.pairwise.jackknife import jackknife
from famlib.estimators.pairwise.model import Model
from famlib.estimators.pairwise.score import ErrorMoments, error_moments
from famlib.estimators.pairwise.ties import TiedRegression
from famlib.estimators.shared.results import (
    ChiSquareTest,
    Estimate,
    Report,
    Section,
    cautions,
    left_out,
    tail_probability,
)
from famlib.tables.columns import as_numbers, list_some, name_row

Name = str | tuple[str, ...]
Contrast = Name | Mapping[Name, float]
_COLUMNS = pd.Index(["estimate", "se", "p"])


@dataclass(frozen=True, repr=False, eq=False)
class PairwiseFit(Report):
    """Correlations between relatives, and the three regressions behind them.

    :func:`famlib.fit_pairwise` returns it, and :doc:`/book/zhao` explains it.

    Attributes
    ----------
    n, pedigrees : int
        The numbers of records and of independent pedigrees used.
    effective_pedigrees : float
        How many pedigrees of equal size would be as informative about a standard error:
        ``(sum of p)^2 / (sum of p^2)`` over their numbers of pairs p, for the relationship where
        this is least.
    omitted, omitted_pairs : dict
        How many records, and how many further pairs, were left out for each reason.
    converged : bool
        If false, the estimates are those of the last step and have no standard errors.
    """

    n: int
    pedigrees: int
    effective_pedigrees: float
    omitted: dict[str, int]
    omitted_pairs: dict[str, int]
    converged: bool
    _steps: dict[str, list[float]]
    _model: Model
    _se: str
    _y: np.ndarray
    _theta: np.ndarray
    _covariance: np.ndarray

    @cached_property
    def correlations(self) -> pd.DataFrame:
        """A row per relationship, with columns ``estimate``, ``se``, ``p`` and ``pairs``.

        Where the correlation depends on covariates, this is its average over the pairs. With
        several traits a row is a (relationship, first, second): the trait of the pair's first
        member, who is the elder or else the male, and that of the second. Relatives who have no
        order, such as siblings, have one row for the two ways round.
        """
        table = self._table(*self._averages, self._model.relationships)
        table["pairs"] = self._model.pair_counts
        return table

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """A row per (regression, name), on the scale of its link: ``estimate``, ``se``, ``p``."""
        rows = self._model.to_coefficients
        return self._table(rows @ self._theta, rows, self._model.index)

    @cached_property
    def covariance(self) -> pd.DataFrame:
        """The estimated covariance matrix of the coefficients."""
        index = self.coefficients.index
        return pd.DataFrame(self._spread(self._model.to_coefficients), index, index)

    @cached_property
    def history(self) -> pd.DataFrame:
        """The length of each step: a row per iteration, and a column per stage of the solution."""
        steps = {stage: pd.Series(sizes, dtype=float) for stage, sizes in self._steps.items()}
        return pd.DataFrame(steps).rename(index=lambda k: k + 1).rename_axis("iteration")

    def estimate(self, contrast: Contrast) -> Estimate:
        """One correlation, coefficient or linear combination of them, with its standard error.

        Parameters
        ----------
        contrast
            A relationship, such as ``"sibling"``; a coefficient, such as ``("mean", "age")``; or
            weights for several, such as ``{"sibling": 1, "parent-child": -1}``. With several
            traits, write ``("sibling", "weight", "height")`` and ``("mean", "weight: age")``.

        Examples
        --------
        >>> import famlib
        >>> ped = famlib.simulate.nuclear_families(500, seed=1)
        >>> fit = famlib.fit_pairwise("y ~ sex", famlib.simulate.trait(ped, seed=2), ped)
        >>> lower, upper = fit.estimate("sibling").interval()
        >>> lower < 0.25 < upper
        True
        """
        values, gradients = self._contrast(contrast)
        if len(values) != 1:
            raise InputError(f"{contrast!r} has {len(values)} coefficients. Name one of them.")
        bounded = not isinstance(contrast, Mapping) and contrast in self._model.places
        se = float(np.sqrt(np.abs(self._spread(gradients)[0, 0])))
        return Estimate(float(values[0]), se, "fisher" if bounded else "linear")

    def score_interval(self, relationship: Name, level: float = 0.95) -> tuple[float, float]:
        """A confidence interval for a correlation that holds with few pedigrees, as (lower, upper).

        It keeps each correlation under which the estimate would be no surprise, and judges that by
        the variance that a normal trait would give in these very pedigrees. Where the pedigrees
        scatter more than that allows, it is widened. :doc:`/book/zhao-intervals` derives it,
        measures its coverage, and shows where it fails: for very skewed traits and rare diseases.

        Pairs that the fit does not model are taken to be correlated in proportion to their genetic
        relationship, so include the closest relatives in ``relationships``. The limits lie within
        -1 and 1. They are NaN if there are no pairs, if the fit did not converge, or if the
        estimated correlations are impossible together. If a pedigree has more than 64 records, the
        variance is approximated, which changes the interval's length by a few per cent, or up to a
        tenth if that pedigree is the only one.

        Parameters
        ----------
        relationship
            A row of :attr:`correlations`: ``"sibling"``, or ``("sibling", "weight", "height")``.
        level
            The share of such intervals that should hold the truth.

        Examples
        --------
        >>> import famlib
        >>> ped = famlib.simulate.kindreds([10] * 60, seed=1)
        >>> fit = famlib.fit_pairwise("y ~ sex", famlib.simulate.trait(ped, seed=2), ped)
        >>> lower, upper = fit.score_interval("sibling")
        >>> lower < 0.25 < upper
        True
        """
        z, model = -scipy.special.ndtri(tail_probability(level)), self._model
        rows = model.places.get(relationship, []) if _is_name(relationship) else []
        if len(rows) != 1:
            raise InputError(
                "score_interval takes one row of fit.correlations, such as "
                f"{model.relationships[0]!r}, not {relationship!r}. For coefficients and "
                "contrasts, use fit.estimate(...).interval()."
            )
        if not (self.converged and model.pair_counts[rows[0]]):
            return np.nan, np.nan
        return self._error(rows[0]).limits(self._averages[0][rows[0]], z)

    def test(self, *contrasts: Contrast) -> ChiSquareTest:
        """The Wald test that all these contrasts are zero.

        Each is given as for :meth:`estimate`, or is a whole term of a formula, such as
        ``("mean", "C(skin)")``. A bare name that is not a relationship is looked for in the
        correlation formula, so ``fit.test("relationship:mode")`` tests heterogeneity.
        :func:`famlib.fit_pairwise` has an example.
        """
        if not contrasts:
            raise InputError("Name what to test, as in test({'sibling': 1, 'parent-child': -1}).")
        values, gradients = map(np.concatenate, zip(*map(self._contrast, contrasts), strict=True))
        spread = self._spread(gradients)
        if np.isnan(spread).any():
            raise InputError(
                "This contrast has no standard error, because it rests on one pedigree or on no "
                "pair, or the fit did not converge. For one pedigree, use famlib.fit_animal_model."
            )
        sd = np.sqrt(np.maximum(np.diag(spread), np.finfo(float).tiny))
        correlation, z = spread / np.outer(sd, sd), values / sd
        if np.linalg.eigvalsh(correlation)[0] < 1e-10:
            raise InputError(
                f"These {len(z)} contrasts cannot be tested together: one is zero or repeats the "
                f"others, or {self.pedigrees} pedigrees are too few for so many. Test fewer."
            )
        statistic = float(z @ np.linalg.solve(correlation, z))
        p = float(scipy.special.chdtrc(len(z), statistic))
        return ChiSquareTest("Wald test", statistic, len(z), p)

    def refit(self, values: ArrayLike, *, se: str | None = None) -> PairwiseFit:
        """Fit the same model to other trait values, without rebuilding formulas and pairs.

        Parameters
        ----------
        values
            One for each row of the original data, in the same order and on the scale of the
            formula's left side. Those in rows that the fit left out are ignored. Several traits
            take a column each.
        se
            ``"sandwich"`` or ``"jackknife"``; by default, as in this fit.
        """
        model, y = self._model, np.asarray(values)
        rows, trait = model.rows, model.kinship.trait
        shape = (model.data_rows, int(trait[-1]) + 1) if trait[-1] else (model.data_rows,)
        if y.shape != shape:
            raise InputError(
                f"refit needs one value for each of the {model.data_rows:,} rows of the data, "
                f"in an array of shape {shape}; got {y.shape}."
            )
        y = y.reshape(model.data_rows, -1)[rows, trait]
        y = y.astype(float) if y.dtype.kind in "fiub" else as_numbers(pd.Series(y, rows))
        if not np.isfinite(y).all():
            raise InputError(
                f"The value at position {rows[np.argmin(np.isfinite(y))]} is missing or infinite, "
                "but the fit uses that row. To leave other rows out, call fit_pairwise again."
            )
        return solve(model, y, se or self._se, pd.Index(rows))

    @cached_property
    def _averages(self) -> tuple[np.ndarray, np.ndarray]:
        """Each relationship's mean fitted correlation, and its gradient in theta."""
        model, block = self._model, self._model.equations.blocks[2]
        regression = model.equations.correlation
        fit = regression.fitted(self._theta[block])
        if np.abs(fit.value).max() > 1 + 1e-9:
            warn(
                "A fitted correlation lies outside -1 to 1. Look for outliers, model the "
                "variance, or pass correlation_link='hyperbolic'."
            )
        gradients = np.zeros((len(model.pair_counts), len(self._theta)))
        gradients[:, block] = model.averaging @ (regression.covariates.T * fit.slope).T
        absent = np.where(model.pair_counts > 0, 0, np.nan)
        return model.averaging @ fit.value + absent, gradients + absent[:, None]

    @cached_property
    def _errors(self) -> dict[int, ErrorMoments]:
        return {}

    def _error(self, row: int) -> ErrorMoments:
        """What a relationship's score interval rests on, computed when it is first wanted."""
        if row not in self._errors:
            at = self._model.equations.moments(self._y, self._theta)
            self._errors[row] = error_moments(self._model.kinship, at, self._averages[1][row])
        return self._errors[row]

    def __getstate__(self) -> dict[str, object]:
        if isinstance(self._model.equations.correlation, TiedRegression):
            repr(self)  # finds the intervals while the ties' functions are at hand
        return vars(self)

    def _contrast(self, contrast: Contrast) -> tuple[np.ndarray, np.ndarray]:
        """The values that a contrast stands for, and their gradients in theta."""
        model = self._model
        if isinstance(contrast, Mapping):
            parts = [self._contrast(name) for name in contrast]
            if not parts or any(len(values) != 1 for values, _ in parts):
                raise InputError("Each name in a contrast must be one relationship or coefficient.")
            if not all(isinstance(weight, Real) for weight in contrast.values()):
                raise InputError(f"The weights of a contrast must be numbers; got {contrast!r}.")
            values, gradients = map(np.concatenate, zip(*parts, strict=True))
            weights = np.array([list(contrast.values())], dtype=float)
            return weights @ values, weights @ gradients
        if not _is_name(contrast):
            raise InputError(
                f"{contrast!r} is not a contrast. Write 'sibling', ('mean', 'age') or "
                "{'sibling': 1, 'spouse': -1}; to test several at once, pass them one by one."
            )
        if k := model.places.get(contrast):
            return self._averages[0][k], self._averages[1][k]
        part, name, *more = contrast if isinstance(contrast, tuple) else ("correlation", contrast)
        design = model.designs.get(part)
        if design is None or more or (name not in design.names and name not in design.terms):
            raise InputError(
                f"{contrast!r} is not in this fit. Its relationships are "
                f"{list_some(model.pairs.names, 20)}, and fit.coefficients lists the coefficients: "
                f"name one as in {model.labels[0]!r}."
            )
        columns = [design.names.index(name)] if name in design.names else design.terms[name]
        rows = model.to_coefficients[[model.labels.index((part, design.names[c])) for c in columns]]
        return rows @ self._theta, rows

    def _spread(self, gradients: np.ndarray) -> np.ndarray:
        spread = gradients @ self._covariance @ gradients.T
        lone = self._model.rests_on_one_pedigree(gradients)
        spread[lone] = spread[:, lone] = np.nan
        return spread

    def _table(self, values: np.ndarray, gradients: np.ndarray, index: pd.Index) -> pd.DataFrame:
        se = np.sqrt(np.abs(np.diag(self._spread(gradients))))
        with np.errstate(divide="ignore", invalid="ignore"):
            p = 2 * scipy.special.ndtr(-np.abs(values / se))
        return pd.DataFrame(np.column_stack([values, se, p]), index.view(), _COLUMNS.view())

    def _sections(self) -> Iterator[Section]:
        model = self._model
        yield model.title
        yield (
            f"{self.n:,} records and {model.pair_counts.sum():,} pairs; independent pedigrees: "
            f"{self.pedigrees:,}; {self._se} standard errors."
        )
        aliased = [f"{part} {name}" for part, own in model.designs.items() for name in own.aliased]
        yield from cautions(self.omitted, self.converged, aliased)
        yield from left_out(self.omitted_pairs, "Pairs")
        lower, upper = np.transpose([self.score_interval(name) for name in model.pairs.names])
        yield (
            "Correlations, with 95% score intervals",
            self.correlations.assign(lower=lower, upper=upper),
        )
        for part, design in model.designs.items():
            link = getattr(model.equations, part).link.name
            if part != "correlation" or link != "identity" or [*design.terms] != ["relationship"]:
                yield f"{part.capitalize()} regression ({link} link)", self.coefficients.loc[part]


def _is_name(name: object) -> bool:
    parts = name if isinstance(name, tuple) and len(name) in (2, 3) else [name]
    return all(isinstance(part, str) for part in parts)


def solve(model: Model, y: np.ndarray, se: str, index: pd.Index) -> PairwiseFit:
    """Fit a model to the values ``y``, whose rows are named by ``index``."""
    equations = model.equations
    one_of("se", se, ("sandwich", "jackknife"))
    if "variance" not in model.designs and (other := ~np.isin(y, (0, 1))).any():
        raise InputError(
            "The trait has the variance of a binary trait and must be 0 or 1, but "
            f"{name_row(index, int(other.argmax()))} has {y[other][0]:g}. Recode it."
        )
    if equations.mean.link.name == "log" and np.bincount(model.kinship.trait, y).min() <= 0:
        raise InputError("mean_link='log' needs a trait with a positive mean. Use 'identity'.")
    try:
        solution = equations.solve(y)
        covariance = _covariance(model, y, solution, se)
    except NoVariance as error:
        raise InputError(NO_VARIANCE[str(error)]) from None
    fit = PairwiseFit(
        n=len(model.designs["mean"].rows),
        pedigrees=int(equations.family.max()) + 1,
        effective_pedigrees=min(model.effective_pedigrees.values()),
        omitted=dict(model.designs["mean"].omitted),
        omitted_pairs=dict(model.pairs.omitted),
        converged=solution.converged,
        _steps=solution.history,
        _model=model,
        _se=se,
        _y=y,
        _theta=solution.theta,
        _covariance=covariance,
    )
    _ = fit._averages  # warns now, and not when a table is first looked at
    return fit


def _covariance(model: Model, y: np.ndarray, solution: Solution, se: str) -> np.ndarray:
    none = np.full((len(solution.theta),) * 2, np.nan)
    if not solution.converged:
        warn(
            "The estimating equations did not converge; see fit.history. The usual causes are a "
            "group whose values are all 0 (or all 1), a hyperbolic correlation at -1 or 1, and "
            "weighted=True with few pedigrees. Simplify the model."
        )
        return none
    if len(model.without_se) == len(model.labels):
        return none
    if model.without_se and se == "jackknife":
        raise InputError(
            f"The jackknife cannot leave out the only pedigree that determines "
            f"{list_some(model.without_se)}. Remove that from the model, or pass se='sandwich'."
        )
    if se == "jackknife":
        return jackknife(model.equations, y, solution.theta)
    return sandwich(model.equations, model.equations.moments(y, solution.theta))
