"""A fitted animal model, as the user sees it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from famlib.errors import InputError
from famlib.estimators.animal import (
    comparison,
    effects,
    estimates,
    naming,
    plots,
    refitting,
    report,
)
from famlib.estimators.animal.inference import Fitted, Function, Ratio
from famlib.estimators.animal.progress import watched
from famlib.estimators.shared.bootstrap import Bootstrap
from famlib.estimators.shared.results import ChiSquareTest, Estimate, Report, Section
from famlib.tables.columns import listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Terms = str | Sequence[str]
Side = str | tuple[str, str]


@dataclass(frozen=True, repr=False, eq=False)
class AnimalFit(Report):
    r"""The result of :func:`famlib.fit_animal_model`.

    With several traits, each table gains the trait as the outer level of its index or columns,
    so that ``fit.variances.loc["bwt"]`` and ``fit.breeding_values["bwt"]`` look as they do for one.
    Standard errors of variances come from the inverse of the average information, as in ASReml.
    Where a method takes a ``term`` to measure, a list of terms stands for their sum. A term with
    variances by group has a row for each, and ``"residual[male]"`` names just that one.

    Attributes
    ----------
    formula, method, solver : str
        What was fitted, and whether by the ``"dense"``, ``"sparse"`` or ``"iterative"`` solver.
    n : int
        The number of records used.
    omitted : dict
        How many rows were left out, for each reason.
    aliased : tuple of str
        Columns of the fixed effects that were dropped because they add nothing to the others.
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
    converged: bool
    boundary: tuple[str, ...]
    _fitted: Fitted = field(repr=False)

    @property
    def loglik(self) -> float:
        r"""The log-likelihood, with its :math:`2\pi` term. The iterative solver refuses it.

        For REML it is :math:`-[(n-p)\log 2\pi + \log|V| + \log|X^\top V^{-1}X| + y^\top Py]/2`,
        as in lme4.
        """
        self._fitted.require_likelihood("the log-likelihood or the AIC")
        return self._fitted.maximum.loglik + self._fitted.model.loglik_shift

    @property
    def variances(self) -> pd.DataFrame:
        """A row per term, with columns ``estimate`` and ``se``; no SE for a zero or held value.

        The iterative solver adds ``mc_error``: the standard deviation of the estimate over seeds.
        """
        return estimates.variances(self._fitted)

    @property
    def covariances(self) -> dict[Any, pd.DataFrame]:
        """Each term's covariance matrix among the traits.

        That between two correlated effects has a key such as ``("additive", "maternal")``.
        """
        return estimates.matrices(self._fitted)

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the fixed effects and the estimated variances, as in lme4.

        Lower is better, among fits to the same records. REML fits need the same fixed effects.
        """
        return 2 * (self._fitted.size - self.loglik)

    @property
    def heritability(self) -> Any:
        """The additive :meth:`share`, an :class:`~famlib.Estimate`; for several traits, a dict.

        With one matrix and no pedigree, that matrix stands for the additive term everywhere.
        """
        found = {trait: self.share("additive", trait) for trait in self._fitted.model.traits}
        return found if len(found) > 1 else found.popitem()[1]

    def share(self, term: Terms, trait: str | None = None, *, group: Any = None) -> Estimate:
        """A term's part in the variance of a record, which leaves out the fixed effects.

        ``share(["additive", "id"])`` is the repeatability. With weights, this is the share in a
        record of weight 1. The variance of a record includes the direct-maternal covariance once,
        and that of a supplied matrix times its mean diagonal. If variances differ by group, the
        share is that in one ``group``, or else that of their averages over the records.
        """
        return estimates.share(self._fitted, term, trait, group)

    def log_ratio(
        self, term: Terms = "additive", trait: str | None = None, *, group: Any = None
    ) -> Estimate:
        r"""The logit of a :meth:`share`: with no other terms, :math:`\log(\sigma^2_A/\sigma^2_E)`.

        It is infinite, and has no standard error, if the share is 0 or 1.
        """
        ratio = estimates.ratio(self._fitted.model, term, trait, group, "log_ratio")
        value, se = ratio.at(self._fitted, self._fitted.maximum)
        return Estimate(value, se if np.isfinite(value) else np.nan)

    def estimate(self, function: Callable[[Any], float]) -> Estimate:
        """Any function of the variances, with its standard error by the delta method.

        The function is given ``v``, in which ``v["sire"]`` is a variance and ``v["y"]`` the whole
        variance of a trait. With several traits, write ``v["sire", "y"]``. A covariance is indexed
        by the arguments of :meth:`covariance`, as in ``v["additive", "maternal"]``.

        Examples
        --------
        >>> import famlib
        >>> ped = famlib.simulate.sire_dam_design(50, 16, 1, seed=1)
        >>> data = famlib.simulate.trait(ped, additive=2, residual=3, seed=2)
        >>> fit = famlib.fit_animal_model("y ~ 1", data, random=["father"])
        >>> fit.estimate(lambda v: 4 * v["father"] / v["y"])
        0.3787 (SE 0.1142)
        """
        if not callable(function):
            raise InputError("estimate takes a function, such as lambda v: 4 * v['sire'] / v['y'].")
        return Estimate(*Function(function).at(self._fitted, self._fitted.maximum))

    def covariance(self, first: Side, second: Side, term: Terms = "additive") -> Estimate:
        """An entry of :attr:`covariances` with its standard error, or the sum of several terms'.

        One trait named twice, with a list of all the terms, gives its phenotypic variance. In
        place of traits, name two correlated effects: ``covariance("additive", "maternal")``, or
        with several traits ``covariance(("additive", "bwt"), ("maternal", "tarsus"))``.
        """
        return estimates.covariance(self._fitted, *self._sides(first, second, term))

    def correlation(self, first: Side, second: Side, term: Terms = "additive") -> Estimate:
        """The correlation between two traits' effects: by default, the genetic correlation.

        A list of all the terms gives the phenotypic correlation. The value is NaN if either
        variance is 0 or no records can tell it, and a value of 1 or -1 has no standard error.
        Two correlated effects are named as in :meth:`covariance`.

        Examples
        --------
        >>> import famlib
        >>> ped = famlib.simulate.sire_dam_design(50, 4, 4, seed=1)
        >>> data = famlib.simulate.trait(ped, additive=[[2, 1], [1, 2]], seed=2)
        >>> fit = famlib.fit_animal_model("y1 + y2 ~ 1", data, ped)
        >>> fit.correlation("y1", "y2"), fit.correlation("y1", "y2", ["additive", "residual"])
        (0.5816 (SE 0.06615), 0.3684 (SE 0.03147))
        """
        return estimates.correlation(self._fitted, *self._sides(first, second, term))

    @property
    def correlations(self) -> pd.DataFrame:
        """A row for each term and two traits: the ``estimate`` of correlation, and its ``se``.

        Two correlated effects have rows under a term such as ``"additive, maternal"``.
        """
        return estimates.pairs_table(self._fitted, estimates.correlation)

    def profile_interval(
        self,
        level: float = 0.95,
        *,
        term: str | Sequence[str] = "additive",
        trait: str | None = None,
        group: Any = None,
    ) -> tuple[float, float]:
        """The profile-likelihood interval for heritability, or for another :meth:`share`.

        It holds each value at which twice the fall in log-likelihood, with all else refitted, is
        below the quantile of chi-squared on one degree of freedom. It may end at 0 or 1.
        """
        if isinstance(level, str | list):
            raise InputError(f"The first argument is the level. Write term={level!r}.")
        ratio = self._varying(term, trait, group)
        with watched("The profile interval", self._fitted.progress):
            return refitting.profile_interval(self._fitted, ratio, level)

    def bootstrap(
        self,
        replicates: int = 999,
        *,
        statistic: str | Callable[[Any], float] = "heritability",
        term: Terms = "additive",
        trait: str | None = None,
        group: Any = None,
        seed: int | np.random.Generator | None = None,
        n_jobs: int = 1,
        progress: bool = True,
    ) -> Bootstrap:
        """The parametric bootstrap of heritability, or of another :meth:`share`.

        With ``statistic="log_ratio"`` it is that of :meth:`log_ratio`, and with a function that of
        :meth:`estimate`. The result has the bootstrap-t ``interval()``, and counts the replicates
        on each boundary. It depends on ``seed`` and not on ``n_jobs``, the number of workers.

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
        if self._fitted.probes:
            raise InputError(
                "The iterative solver has no bootstrap: every refit would add its own Monte Carlo "
                "error. Use the standard errors, or solver='sparse'."
            )
        self._require_interval()
        measure = (
            Function(statistic)
            if callable(statistic)
            else self._varying(term, trait, group, statistic)
        )
        options = {"seed": seed, "n_jobs": n_jobs, "progress": progress}
        return refitting.bootstrap(self._fitted, measure, replicates, **options)

    def test(self, term: Terms = "additive") -> ChiSquareTest:
        """The likelihood-ratio test of whether a random term, or any of a list, has any variance.

        Its covariances are tested with it. A variance cannot be negative, so the statistic is
        referred to an equal mixture of chi-squared on ``df - 1`` and ``df`` degrees of freedom.
        That is the large-sample distribution for one variance and its covariances; for several
        variances it makes ``p`` too large.
        """
        return comparison.drop(self._fitted, term)

    def test_correlation(
        self, first: Side, second: Side, term: Terms = "additive", *, value: float = 0
    ) -> ChiSquareTest:
        """The likelihood-ratio test of whether a :meth:`correlation` is 0, or another ``value``.

        A value of 1 or -1 is on the boundary, and ``p`` allows for that as in :meth:`test`.
        """
        names = [first, second, term][: 2 + (first in self._fitted.model.traits)]
        name = f"correlation({', '.join(' '.join(map(str, listed(each))) for each in names)})"
        return comparison.correlation(self._fitted, *self._sides(first, second, term), value, name)

    def test_equal_variances(self, term: str | Sequence[Side] = "residual") -> ChiSquareTest:
        """The likelihood-ratio test of whether a term has the same variance in all its groups.

        A list tests some groups, some terms, or some traits' variances, as in
        ``[("additive", "sons"), ("additive", "daughters")]``. Correlations between them stay free.
        """
        return comparison.equal_variances(self._fitted, term)

    def compare(self, other: AnimalFit) -> ChiSquareTest:
        """The likelihood-ratio test between this fit and a larger or smaller one.

        Both must use the same records and method. Fits with different fixed effects can be
        compared only by ML. The smaller may lack terms, groups or covariances. Variances
        are tested as in :meth:`test`.
        """
        if not isinstance(other, AnimalFit):
            raise InputError("compare takes another fit. To test one term, use test(name).")
        return comparison.compare(self._fitted, other._fitted)

    @cached_property
    def fixed_effects(self) -> pd.DataFrame:
        """A row per coefficient: ``estimate``, ``se``, and the normal test's ``z`` and ``p``.

        For a factor of over 50 levels the iterative solver estimates the standard errors by
        simulation, and gives their Monte Carlo error in ``se_mc_error``.
        """
        return effects.fixed_table(self._fitted)

    @cached_property
    def wald_tests(self) -> pd.DataFrame:
        """For each term of the formula, given all the others: ``statistic``, ``df`` and ``p``.

        The statistic is referred to chi-squared, which treats the variances as known. If a term is
        also in an interaction, its test is at the other's first level, or at 0 for a covariate.
        """
        fit = self._fitted
        with watched("The table of Wald tests", fit.progress):
            return estimates.by_trait(fit.model, lambda trait: comparison.wald_tests(fit, trait))

    @cached_property
    def breeding_values(self) -> pd.DataFrame:
        """The additive :meth:`random_effects`, for everyone in the pedigree."""
        return self.random_effects("additive")

    def random_effects(self, term: str) -> pd.DataFrame:
        r"""A row per level: the BLUP ``estimate``, its ``se`` of prediction, and its ``accuracy``.

        Accuracy is the correlation of the prediction with the true effect,
        :math:`\sqrt{1 - se^2 / ((1 + F)\sigma^2)}`. The variances are taken as known. With
        genetic groups, the estimate and its error include the groups' means, and the accuracy is
        that of the deviation from them. A term with variances by group gains an outer index.

        The iterative solver estimates ``se`` and ``accuracy`` by simulation, which takes about as
        long as the fit, and adds their Monte Carlo errors. :meth:`predict` needs no simulation.
        """
        own = self._random(term)
        if len({self._fitted.model.effects[k].source for k in own}) != 1:
            raise InputError(f"random_effects takes one term, not {term!r}.")
        return effects.random_table(self._fitted, own)

    def predict(self, data: pd.DataFrame | None = None, terms: Terms | None = None) -> Any:
        """The predicted record for each row of ``data``: a Series, or a column for each trait.

        It is the sum of the fixed effects and of the random ``terms``: by default all, and with
        ``[]`` none. The rows need no records, but their individuals must be in the pedigree and
        the matrices. A new level of a ``random`` column adds 0, and a row that lacks a value which
        is needed gets NaN. Without ``data``, it gives the fitted values of :attr:`residuals`.
        """
        model = self._fitted.model
        if data is None:
            if terms is not None:
                raise InputError("To choose the terms, pass the data too: predict(data, terms).")
            found, index = self.residuals.to_numpy()[:, ::2], model.index
        else:
            own = self._random(model.request.sources[:-1] if terms is None else terms)
            found, index = effects.predict(self._fitted, data, own), data.index
        table = pd.DataFrame(found, index, list(model.traits))
        return table if len(model.traits) > 1 else table.iloc[:, 0]

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """For each record used, ``fitted`` (with predicted random effects) and ``residual``."""
        return effects.residual_table(self._fitted)

    @property
    def history(self) -> pd.DataFrame:
        """The variances and ``loglik`` at each iteration; the dense solver has only the last."""
        return estimates.history(self._fitted)

    def plot_variances(self, level: float = 0.95) -> Figure:
        """Draw each term's :meth:`share` as a bar, with the normal interval from its SE."""
        return plots.variance_plot(self._fitted, level)

    def plot_residuals(self, trait: str | None = None) -> Figure:
        """Draw the residuals against the fitted values, and their normal quantile plot.

        Fitted values include the predicted random effects, which are shrunken, so an upward
        slope is no fault; with one record each it is steep. Look for curves, funnels and outliers.
        With weights, each residual is multiplied by the root of its weight.
        """
        return plots.residual_plot(self._fitted, naming.trait(self._fitted.model, trait))

    def _sides(self, first: Side, second: Side, term: Terms) -> tuple[naming.Side, naming.Side]:
        model = self._fitted.model
        return naming.side(model, first, term), naming.side(model, second, term)

    def _random(self, terms: Terms) -> list[int]:
        own = naming.effects(self._fitted.model, terms)
        if any(self._fitted.model.effects[k].source == "residual" for k in own):
            raise InputError("The residuals are in the fit's attribute `residuals`.")
        return own

    def _require_interval(self) -> None:
        if self._fitted.holds_a_value:
            raise InputError("For an interval, hold no variance or covariance, except at 0.")
        if not self.converged:
            raise InputError("The fit did not converge, so it has no interval.")

    def _varying(self, *which: Any) -> Ratio:
        self._require_interval()
        ratio = estimates.ratio(self._fitted.model, *which)
        if not ratio.sums[:, self._fitted.estimated].any(axis=1).all():
            raise InputError(
                "An interval needs a share that can vary: name some of the estimated terms but "
                "not all."
            )
        return ratio

    def _sections(self) -> Iterable[Section]:
        return report.sections(self._fitted, self.fixed_effects)

    def _unprinted(self) -> Iterable[Section]:
        if len(self.fixed_effects) > report.MOST_SHOWN:
            yield "All fixed effects", self.fixed_effects
        for term in self._fitted.model.request.sources[:-1]:
            heading = "Breeding values" if term == "additive" else f"Effects of {term}"
            yield heading, self.random_effects(term)
        yield "Residuals", self.residuals
