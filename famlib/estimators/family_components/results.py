"""The result of fitting Smith's model."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from famlib.core.scoring import correlation
from famlib.errors import InputError, warn
from famlib.estimators.family_components.climb import MAX_ITERATIONS, Solution, estimate
from famlib.estimators.family_components.constraints import Space
from famlib.estimators.family_components.model import Model
from famlib.estimators.family_components.summaries import FamilySummaries, locate
from famlib.estimators.shared.results import (
    ChiSquareTest,
    Estimate,
    Report,
    Section,
    cautions,
    likelihood_ratio_test,
)
from famlib.tables.columns import listed


class _NonNegativeCorrelation(Estimate):
    def interval(self, level: float = 0.95) -> tuple[float, float]:
        low, high = super().interval(level)
        return max(low, 0.0), high


@dataclass(frozen=True, repr=False, eq=False)
class FamilyComponentsFit(Report):
    """Means, components of variance and correlations for family positions.

    Matrices have a row for each trait in each position. Standard errors come from the expected
    information, and assume normality. See :doc:`/book/smith`.

    Attributes
    ----------
    summaries
        The counts, means and sums of products that were fitted.
    method, constraints
        As they were given.
    loglik
        The normal log-likelihood of the records, with its 2π term. NaN if the plain iteration
        ended at an impossible covariance matrix.
    converged
        Whether the iteration settled.
    boundary
        The matrices that are singular at the maximum, such as ``"between"``, followed by any
        variances in them that are exactly 0, such as ``"between(sister)"``.
    omitted
        The number of rows left out, for each reason.

    Examples
    --------
    >>> import famlib
    >>> fit = famlib.fit_family_components(famlib.papers.smith.sibships(), traits=["PIP"])
    >>> rho = fit.correlation("sister", "brother")
    >>> round(rho.value, 2), round(rho.se, 2)
    (0.13, 0.18)
    >>> fit.test("mean(sister) = mean(brother)").p > 0.05
    True
    """

    summaries: FamilySummaries
    method: str
    constraints: tuple[str, ...]
    loglik: float
    converged: bool
    boundary: tuple[str, ...]
    omitted: Mapping[str, int]
    _model: Model = field(repr=False)
    _solution: Solution = field(repr=False)

    @property
    def n(self) -> int:
        """The number of people used."""
        return int(self.summaries.counts.sum())

    @property
    def families(self) -> int:
        """The number of families used."""
        return int(self.summaries.counts.any(axis=1).sum())

    @cached_property
    def means(self) -> pd.DataFrame:
        """The mean of each trait in each position: columns estimate and se."""
        space, last = self._solution.means, self._solution.path.last
        covariance = space.free @ np.linalg.solve(last.mean_information, space.free.T)
        return _with_errors(space.origin + space.free @ last.beta, covariance, self._characters)

    @cached_property
    def components(self) -> pd.DataFrame:
        """Every variance and covariance component: columns estimate and se."""
        path = self._solution.path
        return _with_errors(path.last.theta, path.covariance, pd.Index(self._model.names))

    @property
    def within(self) -> pd.DataFrame:
        """The covariance matrix within families: Smith's A."""
        return self._matrix("within")

    @property
    def between(self) -> pd.DataFrame:
        """The covariance matrix between families (of one cousinship, if given): Smith's B."""
        return self._matrix("between")

    @property
    def cousins(self) -> pd.DataFrame | None:
        """The covariance matrix between cousinships, Smith's Γ, if cousinships were given."""
        return self._matrix("cousins") if "cousins" in self._model.bases else None

    @property
    def mean_covariance(self) -> pd.DataFrame:
        """The error covariance of the means that the constraints leave free: Smith's Ψ."""
        names = [self._mean_names[i] for i in self._solution.means.kept]
        return pd.DataFrame(np.linalg.inv(self._solution.path.last.mean_information), names, names)

    @property
    def component_covariance(self) -> pd.DataFrame:
        """The error covariance of the components that the constraints leave free: Smith's 2t."""
        kept = self._solution.components.kept
        names = [self._model.names[k] for k in kept]
        return pd.DataFrame(self._solution.path.covariance[np.ix_(kept, kept)], names, names)

    @cached_property
    def history(self) -> pd.DataFrame:
        """A row for each iteration, laid out as in Smith's tables, with its log-likelihood.

        Row 0 is the start. A row's means are those used to reach it, so row 0 has none.
        """
        points, space = self._solution.path.points, self._solution.means
        means = [np.full(len(space.origin), np.nan)]
        means += [space.origin + space.free @ point.beta for point in points[:-1]]
        rows = [
            [*mean, *point.theta, point.loglik + self._model.jacobian]
            for mean, point in zip(means, points, strict=True)
        ]
        columns = [*self._mean_names, *self._model.names, "loglik"]
        return pd.DataFrame(rows, columns=columns).rename_axis("iteration")

    @cached_property
    def correlations(self) -> pd.DataFrame:
        """Every correlation, with its standard error and 95% interval (lower, upper)."""
        labels, rows = self._model.labels, {}
        for relation in ("same person", "same family", "cousins")[: len(self._model.bases)]:
            for i, j in itertools.combinations_with_replacement(range(len(labels)), 2):
                if self._exists(i, j, relation):
                    rho = self._correlation(i, j, relation)
                    rows[relation, labels[i], labels[j]] = rho.value, rho.se, *rho.interval()
        index = pd.MultiIndex.from_tuples(list(rows), names=["relation", "first", "second"])
        return pd.DataFrame(list(rows.values()), index, ["estimate", "se", "lower", "upper"])

    def correlation(
        self, first: Any, second: Any, *, same_person: bool = False, cousins: bool = False
    ) -> Estimate:
        """The correlation between two different members of one family.

        Each is a ``(position, trait)`` pair or, if there is one trait, just a position.
        ``same_person=True`` asks for two traits of one person, which is also what two traits of
        a position with at most one member mean. ``cousins=True`` asks for members of different
        families in one cousinship. The interval is formed on Fisher's z scale.
        """
        i, j = self._character(first), self._character(second)
        if cousins and (same_person or "cousins" not in self._model.bases):
            raise InputError("cousins=True needs two people, and a fit made with cousinship=.")
        relation = "cousins" if cousins else "same person" if same_person else "same family"
        if not self._exists(i, j, relation):
            relation = "same person"
        if not self._exists(i, j, relation):
            reason = "One person has one position, and needs two traits to have a correlation."
            if not same_person:
                reason = "No family has two members in that position."
            raise InputError(f"There is no such correlation of {first!r} and {second!r}. {reason}")
        return self._correlation(i, j, relation)

    def test(self, constraints: str | Sequence[str]) -> ChiSquareTest:
        """Test further constraints, such as ``"between(sister) = 0"``, by the likelihood ratio.

        The statistic is referred to chi-squared on df degrees of freedom. If the constraints put
        a matrix on its boundary, it is referred to an equal mixture of df and df - 1, which is
        the large-sample law for one variance and errs on the safe side for several.
        """
        if self.method == "plain" or not self.converged:
            raise InputError("A test needs a fit that converged, by the default method.")
        extra = listed(constraints)
        full = self._solution
        null = estimate(self._model, [*self.constraints, *extra], self.method, None, MAX_ITERATIONS)
        df = _size(full.means, full.components) - _size(null.means, null.components)
        if not df:
            raise InputError(f"The fit already satisfies {extra!r}, so there is nothing to test.")
        if not null.path.converged:
            warn("The constrained fit did not converge.")
        tested, gain = "; ".join(extra), full.path.last.loglik - null.path.last.loglik
        return likelihood_ratio_test(tested, gain, df, boundary=null.dimensions < full.dimensions)

    @property
    def _characters(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_tuples(self._model.characters, names=["position", "trait"])

    @property
    def _mean_names(self) -> list[str]:
        return [f"mean({label})" for label in self._model.labels]

    def _matrix(self, level: str) -> pd.DataFrame:
        matrix = self._model.matrix(level, self._solution.path.last.theta)
        return pd.DataFrame(matrix, self._characters, self._characters)

    def _character(self, name: Any) -> int:
        positions, traits = self.summaries.positions, self.summaries.traits
        pair = tuple(name) if isinstance(name, tuple | list) else (name, *traits)
        if len(pair) != 2:
            example = (positions[0], traits[0])
            raise InputError(f"Give a position and a trait, such as {example!r}, not {name!r}.")
        position, trait = locate(pair[0], positions, "position"), locate(pair[1], traits, "trait")
        return position * len(traits) + trait

    def _exists(self, i: int, j: int, relation: str) -> bool:
        one_position = self._model.characters[i][0] == self._model.characters[j][0]
        if relation == "same person":
            return one_position and i != j
        return relation == "cousins" or not one_position or self._model.repeated[i]

    def _correlation(self, i: int, j: int, relation: str) -> Estimate:
        """Smith's (3.2) or (7.1), with its standard error by the delta method."""
        model, path = self._model, self._solution.path
        above = model.covariance(i, j, relation)
        below = np.array([model.covariance(c, c, "same person") for c in (i, j)])
        rho, se = correlation(path.last.theta, path.covariance, above, below)
        kind = _NonNegativeCorrelation if i == j and self.method != "plain" else Estimate
        return kind(rho, np.nan if np.isnan(self.loglik) else se, "fisher")

    def _sections(self) -> Iterator[Section]:
        yield f"Family components of {', '.join(self.summaries.traits)}, by maximum likelihood"
        yield f"{self.n:,} people in {self.families:,} families."
        yield from cautions(self.omitted, self.converged)
        if self.constraints:
            yield f"Constraints: {'; '.join(self.constraints)}."
        if self.converged:
            yield f"Log-likelihood {self.loglik:.3f}."
        if self.boundary and self.converged:
            yield (
                f"The maximum is on the boundary (singular or zero: {', '.join(self.boundary)}), "
                "where standard errors are only a rough guide."
            )
        yield "Means", self.means
        yield "Components", self.components
        if len(self.correlations):
            yield "Correlations, with 95% intervals", self.correlations


def _with_errors(values: np.ndarray, covariance: np.ndarray, index: pd.Index) -> pd.DataFrame:
    with np.errstate(invalid="ignore"):
        return pd.DataFrame({"estimate": values, "se": np.sqrt(covariance.diagonal())}, index)


def _size(*spaces: Space) -> int:
    return sum(len(space.kept) for space in spaces)
