"""A fitted animal model, as the user sees it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy

from famlib.errors import InputError
from famlib.estimators.animal import comparison, plots, refitting
from famlib.estimators.animal.inference import Fitted, Ratio
from famlib.estimators.animal.terms import has_permanent_effect
from famlib.estimators.shared.bootstrap import Bootstrap, find_statistic
from famlib.estimators.shared.results import (
    ChiSquareTest,
    Estimate,
    Report,
    Section,
    delta_se,
    left_out,
)
from famlib.tables.columns import list_some

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SHOWN = 30  # fixed effects


@dataclass(frozen=True, repr=False, eq=False)
class AnimalFit(Report):
    r"""The result of :func:`famlib.fit_animal_model`.

    With several traits, each table gains the trait as the outer level of its index or columns,
    so that ``fit.variances.loc["bwt"]`` and ``fit.breeding_values["bwt"]`` look as they do for one.
    Standard errors of variances come from the inverse of the average information, as in ASReml.
    Where a method takes a ``term`` to measure, a list of terms stands for their sum.

    Attributes
    ----------
    formula, method, solver : str
        What was fitted, and whether by the ``"dense"`` or the ``"sparse"`` solver.
    n : int
        The number of records used.
    omitted : dict
        How many rows were left out, for each reason.
    aliased : tuple of str
        Columns of the fixed effects that were dropped because they add nothing to the others.
    loglik : float
        The log-likelihood, with its :math:`2\pi` term. For REML it is :math:`-[(n-p)\log 2\pi +
        \log|V| + \log|X^\top V^{-1}X| + y^\top Py]/2`, as in lme4.
    converged : bool
        If false, the numbers are those of the last iteration and are not estimates.
    boundary : tuple of str
        The terms whose estimated variance is exactly 0, or whose matrix is singular.

    Examples
    --------
    >>> import famlib
    >>> ped = famlib.simulate.sire_dam_design(50, 4, 4, seed=1)
    >>> data = famlib.simulate.trait(ped, additive=2, residual=3, common=1, seed=2)
    >>> fit = famlib.fit_animal_model("y ~ C(sex)", data, ped, random=["mother"])
    >>> fit.n, fit.omitted
    (800, {'missing mother': 250})
    >>> fit.heritability, fit.share("mother"), fit.log_ratio()
    (0.2336 (SE 0.1386), 0.1969 (SE 0.06928), -1.188 (SE 0.7738))
    >>> fit.test("mother")
    Likelihood-ratio test of mother: chi-squared 7.797 on 1 df, P = 0.0026
    >>> fit.breeding_values.loc[["1", "1050"]].round(2)
          estimate    se  accuracy
    id
    1        -0.09  0.93      0.59
    1050      0.39  0.97      0.53
    """

    formula: str
    method: str
    solver: str
    n: int
    omitted: dict[str, int]
    aliased: tuple[str, ...]
    loglik: float
    converged: bool
    boundary: tuple[str, ...]
    _held: tuple[str, ...]
    _fitted: Fitted = field(repr=False)

    @property
    def variances(self) -> pd.DataFrame:
        """A row per term, with columns ``estimate`` and ``se``; no SE for a zero or held value."""
        fitted, model = self._fitted, self._fitted.model
        se = np.sqrt(fitted.covariance(fitted.maximum).diagonal().clip(0))
        columns = {"estimate": fitted.maximum.theta, "se": np.where(se > 0, se, np.nan)}
        table = pd.DataFrame(columns).mul(model.units, axis=0)
        return self._by_trait(lambda k: table.iloc[model.position[:, k, k]].set_axis(model.names))

    @property
    def covariances(self) -> dict[str, pd.DataFrame]:
        """Each term's covariance matrix among the traits."""
        model, labels = self._fitted.model, list(self._fitted.model.traits)
        matrices = (self._fitted.maximum.theta * model.units)[model.position]
        pairs = zip(model.names, matrices, strict=True)
        return {name: pd.DataFrame(matrix, labels, labels) for name, matrix in pairs}

    @property
    def heritability(self) -> Any:
        """The additive :meth:`share`, an :class:`~famlib.Estimate`; for several traits, a dict."""
        found = {trait: self.share("additive", trait) for trait in self._fitted.model.traits}
        return found if len(found) > 1 else found.popitem()[1]

    def share(self, term: str | Sequence[str], trait: str | None = None) -> Estimate:
        """A term's variance over the sum of all of them, which leaves out the fixed effects.

        ``share(["additive", "id"])`` is the repeatability. With weights, this is the share in a
        record of weight 1.
        """
        fitted = self._fitted
        return Estimate(*fitted.ratio(self._ratio(term, trait), fitted.maximum), scale="logit")

    def log_ratio(
        self, term: str | Sequence[str] = "additive", trait: str | None = None
    ) -> Estimate:
        r"""The logit of a :meth:`share`: with no other terms, :math:`\log(\sigma^2_A/\sigma^2_E)`.

        It is infinite, and has no standard error, if the share is 0 or 1.
        """
        fitted = self._fitted
        value, se = fitted.ratio(self._ratio(term, trait, "log_ratio"), fitted.maximum)
        return Estimate(value, se if np.isfinite(value) else np.nan)

    def covariance(
        self, first: str, second: str, term: str | Sequence[str] = "additive"
    ) -> Estimate:
        """An entry of :attr:`covariances` with its standard error, or the sum of several terms'.

        One trait named twice, with a list of all the terms, gives its phenotypic variance.
        """
        fitted, terms = self._fitted, self._terms(term)
        i, j = self._trait(first), self._trait(second)
        if not all(self._is_known(k, i, j) for k in terms):
            return Estimate(np.nan, np.nan)
        weights = fitted.model.total(terms, i, j)
        se = delta_se(weights, fitted.covariance(fitted.maximum)) or np.nan
        return Estimate(float(weights @ fitted.maximum.theta), se, "log" if i == j else "linear")

    def correlation(
        self, first: str, second: str, term: str | Sequence[str] = "additive"
    ) -> Estimate:
        """The correlation between two traits' effects: by default, the genetic correlation.

        A list of all the terms gives the phenotypic correlation. The value is NaN if either
        variance is 0 or no records can tell it, and a value of 1 or -1 has no standard error.

        Examples
        --------
        >>> import famlib
        >>> ped = famlib.simulate.sire_dam_design(50, 4, 4, seed=1)
        >>> data = famlib.simulate.trait(ped, additive=[[2, 1], [1, 2]], seed=2)
        >>> fit = famlib.fit_animal_model("y1 + y2 ~ 1", data, ped)
        >>> fit.correlation("y1", "y2"), fit.correlation("y1", "y2", ["additive", "residual"])
        (0.5816 (SE 0.06615), 0.3684 (SE 0.03147))
        """
        fitted, terms = self._fitted, self._terms(term)
        i, j = self._trait(first), self._trait(second)
        sums = np.array([fitted.model.total(terms, *pair) for pair in ((i, i), (i, j), (j, j))])
        a, between, b = sums @ fitted.maximum.theta
        if not (a and b and all(self._is_known(k, i, j) for k in terms)):
            return Estimate(np.nan, np.nan, scale="fisher")
        root = np.sqrt(a) * np.sqrt(b)
        if abs(value := between / root) > 1 - 1e-9:
            return Estimate(float(np.sign(value)), np.nan, scale="fisher")
        gradient = np.array([-value / (2 * a), 1 / root, -value / (2 * b)]) @ sums
        se = delta_se(gradient, fitted.covariance(fitted.maximum)) or np.nan
        return Estimate(float(value), se, scale="fisher")

    @property
    def correlations(self) -> pd.DataFrame:
        """A row for each term and two traits: the ``estimate`` of correlation, and its ``se``."""
        model = self._fitted.model
        labels = [(term, *pair) for term in model.names for pair in combinations(model.traits, 2)]
        found = [self.correlation(first, second, term) for term, first, second in labels]
        index = pd.MultiIndex.from_tuples(labels, names=["term", "first", "second"])
        return pd.DataFrame([(r.value, r.se) for r in found], index, ["estimate", "se"], float)

    def profile_interval(
        self,
        level: float = 0.95,
        *,
        term: str | Sequence[str] = "additive",
        trait: str | None = None,
    ) -> tuple[float, float]:
        """The profile-likelihood interval for heritability, or for another :meth:`share`.

        It holds each value at which twice the fall in log-likelihood, with all else refitted, is
        below the quantile of chi-squared on one degree of freedom. It may end at 0 or 1.
        """
        if isinstance(level, str | list):
            raise InputError(f"The first argument is the level. Write term={level!r}.")
        return refitting.profile_interval(self._fitted, self._varying(term, trait), level)

    def bootstrap(
        self,
        replicates: int = 999,
        *,
        statistic: str = "heritability",
        term: str | Sequence[str] = "additive",
        trait: str | None = None,
        seed: int | np.random.Generator | None = None,
        n_jobs: int = 1,
        progress: bool = True,
    ) -> Bootstrap:
        """The parametric bootstrap of heritability, or of another :meth:`share`.

        With ``statistic="log_ratio"`` it is that of :meth:`log_ratio`. The result has the
        bootstrap-t ``interval()``, and counts the replicates on each boundary. It depends on
        ``seed`` and not on ``n_jobs``, the number of joblib workers.

        For up to 3,000 individuals with one record each, the dense solver refits any model that
        it can, and studentises by the observed information as in :doc:`/book/geyer`.

        Examples
        --------
        >>> import famlib
        >>> ped = famlib.simulate.random_mating(50, 4, seed=1)
        >>> fit = famlib.fit_animal_model("y ~ 1", famlib.simulate.trait(ped, seed=2), ped)
        >>> resampled = fit.bootstrap(199, seed=3, progress=False)
        >>> resampled.at_lower, [round(limit, 1) for limit in resampled.interval()]
        (0, [0.4, 0.9])
        """
        ratio = self._varying(term, trait, statistic)
        options = {"seed": seed, "n_jobs": n_jobs, "progress": progress}
        return refitting.bootstrap(self._fitted, ratio, replicates, **options)

    def test(self, term: str = "additive") -> ChiSquareTest:
        """The likelihood-ratio test of whether a random term has any variance.

        A variance cannot be negative, so the statistic is referred to an equal mixture of
        chi-squared on ``df - 1`` and ``df`` degrees of freedom. That is the large-sample
        distribution for one variance; for several, or a matrix, it makes ``p`` too large.
        """
        k = self._term(term)
        if k == len(self._fitted.model.terms) or str(term) in self._held:
            raise InputError(f"Only an estimated random term can be tested, and {term!r} is not.")
        return comparison.drop(self._fitted, k)

    def compare(self, other: AnimalFit) -> ChiSquareTest:
        """The likelihood-ratio test between this fit and a larger or smaller one.

        Both must use the same records and method. Fits with different fixed effects can be
        compared only by ML. Variances are tested as in :meth:`test`.
        """
        if not isinstance(other, AnimalFit):
            raise InputError("compare takes another fit. To test one term, use test(name).")
        return comparison.compare(self._fitted, other._fitted)

    @cached_property
    def fixed_effects(self) -> pd.DataFrame:
        """A row per coefficient: ``estimate``, ``se``, and the normal test's ``z`` and ``p``."""

        def table(trait: int) -> pd.DataFrame:
            columns, estimate, se = self._fitted.coefficients(trait)
            z, names = estimate / se, [self._fitted.model.design.names[j] for j in columns]
            p = 2 * scipy.special.ndtr(-abs(z))
            return pd.DataFrame({"estimate": estimate, "se": se, "z": z, "p": p}, names)

        return self._by_trait(table)

    @cached_property
    def wald_tests(self) -> pd.DataFrame:
        """For each term of the formula, given all the others: ``statistic``, ``df`` and ``p``.

        The statistic is referred to chi-squared, which treats the variances as known. If a term is
        also in an interaction, its test is at the other's first level, or at 0 for a covariate.
        """
        return self._by_trait(lambda trait: comparison.wald_tests(self._fitted, trait))

    @cached_property
    def breeding_values(self) -> pd.DataFrame:
        """The additive :meth:`random_effects`, for everyone in the pedigree."""
        return self.random_effects("additive")

    def random_effects(self, term: str) -> pd.DataFrame:
        r"""A row per level: the BLUP ``estimate``, its ``se`` of prediction, and its ``accuracy``.

        Accuracy is the correlation of the prediction with the true effect,
        :math:`\sqrt{1 - se^2 / ((1 + F)\sigma^2)}`. The variances are taken as known.
        """
        k, terms = self._term(term), self._fitted.model.terms
        if k == len(terms):
            raise InputError("The residuals are in the fit's attribute `residuals`.")
        found = np.stack(self._fitted.predictions(k), axis=2)
        names = ["estimate", "se", "accuracy"]
        return self._by_trait(lambda i: pd.DataFrame(found[:, i], terms[k].levels, names), axis=1)

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """For each record used, ``fitted`` (with predicted random effects) and ``residual``."""
        model = self._fitted.model
        left = np.where(model.recorded, self._fitted.solution.residuals * model.scale, np.nan)
        found = np.stack([model.design.responses - left, left], axis=2)
        names = ["fitted", "residual"]
        return self._by_trait(lambda i: pd.DataFrame(found[:, i], model.index, names), axis=1)

    @property
    def history(self) -> pd.DataFrame:
        """The variances and ``loglik`` at each iteration; the dense solver has only the last."""
        model, labels = self._fitted.model, self._fitted.model.names
        if len(model.traits) > 1:
            pairs = [(b, a) for i, a in enumerate(model.traits) for b in model.traits[: i + 1]]
            labels = [f"{name}({a}, {b})" for name in model.names for a, b in pairs]
        path = np.array(self._fitted.maximum.history)
        path = np.c_[path[:, :-1] * model.units, path[:, -1] + model.loglik_shift]
        return pd.DataFrame(path, columns=[*labels, "loglik"]).rename_axis("iteration")

    def plot_residuals(self, trait: str | None = None) -> Figure:
        """Draw the residuals against the fitted values, and their normal quantile plot.

        Fitted values include the predicted random effects, which are shrunken, so an upward
        slope is no fault; with one record each it is steep. Look for curves, funnels and outliers.
        With weights, each residual is multiplied by the root of its weight.
        """
        return plots.residual_plot(self._fitted, self._trait(trait))

    def _by_trait(self, table: Callable[[int], pd.DataFrame], axis: Any = 0) -> pd.DataFrame:
        tables = {name: table(k) for k, name in enumerate(self._fitted.model.traits)}
        return pd.concat(tables, axis=axis) if len(tables) > 1 else tables.popitem()[1]

    def _trait(self, trait: str | None) -> int:
        traits = self._fitted.model.traits
        if trait is None and len(traits) == 1:
            return 0
        if trait not in traits:
            raise InputError(f"trait must be one of {list_some(traits, 20)}, not {trait!r}.")
        return traits.index(trait)

    def _term(self, term: str) -> int:
        names = self._fitted.model.names
        if str(term) in names:
            return names.index(str(term))
        advice = " It has no pedigree; in a sire model, heritability is 4 times the sire's share."
        raise InputError(
            f"This model has no term {term!r}; its terms are {list_some(names, 20)}."
            + advice * (term == "additive")
        )

    def _terms(self, term: str | Sequence[str]) -> list[int]:
        names: Any = term if pd.api.types.is_list_like(term) else [term]
        return sorted({self._term(name) for name in names})

    def _ratio(
        self, term: str | Sequence[str], trait: str | None, statistic: str = "heritability"
    ) -> Ratio:
        model, own, k = self._fitted.model, self._terms(term), self._trait(trait)
        rest = [other for other in range(len(model.names)) if other not in own]
        sums = np.array([model.total(own, k, k), model.total(rest, k, k)])
        return Ratio(sums, find_statistic(statistic))

    def _varying(self, *which: Any) -> Ratio:
        ratio = self._ratio(*which)
        if self._held or not ratio.sums.any(axis=1).all():
            raise InputError(
                "An interval needs a share that can vary: hold no variance, and name some of the "
                "terms but not all."
            )
        if not self.converged:
            raise InputError("The fit did not converge, so it has no interval.")
        return ratio

    def _is_known(self, term: int, first: int, second: int) -> bool:
        """Whether a covariance was estimated or given."""
        fitted = self._fitted
        where = fitted.model.position[term, first, second]
        return fitted.estimated[where] or fitted.model.names[term] in self._held

    def _sections(self) -> Iterable[Section]:
        model = self._fitted.model
        kind = "Animal" if "additive" in model.names else "Mixed"
        yield f"{kind} model {self.formula}, by {self.method.upper()}"
        if not self.converged:
            yield "NOT CONVERGED: these numbers are the last iteration's, and are not estimates."
        yield f"{self.n:,} records; log-likelihood {self.loglik:.3f}."
        yield from left_out(self.omitted)
        if kind == "Animal" and (individuals := len(np.unique(model.terms[0].codes))) < self.n:
            own = has_permanent_effect(model.terms)
            yield f"The records are on {individuals:,} individuals." + (not own) * (
                " Unless rows were copied by mistake, add the id column to random; without it, "
                "lasting effects of an individual's environment count as additive."
            )
        shares = [self.share(name, trait) for trait in model.traits for name in model.names]
        columns = {"share": [s.value for s in shares], "share se": [s.se for s in shares]}
        yield "Variances", self.variances.assign(**columns)
        if len(model.traits) > 1:
            yield "Correlations between traits", self.correlations
            unknown = [
                f"{term}({model.traits[i]}, {model.traits[j]})"
                for k, term in enumerate(model.names)
                for i, j in combinations(range(len(model.traits)), 2)
                if not self._is_known(k, i, j)
            ]
            if names := ", ".join(unknown):
                yield f"No records share these covariances, which are held at 0: {names}."
        elif kind == "Animal":
            yield f"Heritability {self.heritability}."
        if self._held:
            yield f"Held at the values given: {', '.join(self._held)}."
        if self.boundary:
            what = "variance exactly 0" if len(model.traits) == 1 else "singular matrix"
            yield (
                f"On the boundary ({what}): {', '.join(self.boundary)}. Standard errors are a poor "
                "guide there; use test() and profile_interval()."
            )
        if model.design.names:
            yield "Fixed effects", self.fixed_effects.head(_MOST_SHOWN)
            if len(self.fixed_effects) > _MOST_SHOWN:
                yield f"All {len(self.fixed_effects):,} are in fixed_effects."
        if self.aliased:
            yield f"Aliased and dropped: {list_some(self.aliased, _MOST_SHOWN)}."
