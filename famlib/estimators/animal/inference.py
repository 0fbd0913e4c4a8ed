"""What follows from a maximum with no more climbing: standard errors and predictions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from famlib.core.mixed_model import Solution
from famlib.estimators.animal import dense
from famlib.estimators.animal.equations import Exact
from famlib.estimators.animal.maximise import Maximum, lifted
from famlib.estimators.animal.model import Model
from famlib.estimators.shared import bootstrap
from famlib.estimators.spectral.model import SpectralFit, SpectralModel


@dataclass(frozen=True, eq=False)
class Ratio:
    """A function of two sums of variances, such as the additive one and all the others."""

    sums: np.ndarray  # two rows of weights on theta
    function: bootstrap.Statistic = bootstrap.heritability

    def __call__(self, theta: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value and its standard error."""
        return self.function(theta @ self.sums.T, self.sums @ covariance @ self.sums.T)


@dataclass(eq=False)
class Fitted:
    """A model with its maximum, in standard units."""

    model: Model
    maximum: Maximum
    estimated: np.ndarray  # which elements of theta were estimated
    # Each solver leaves its own work here. The other's is done only if it is needed.
    built: Exact | None = None
    diagonalised: tuple[SpectralModel, SpectralFit] | None = None

    @property
    def free(self) -> np.ndarray:
        return np.eye(len(self.estimated))[:, self.estimated]

    @cached_property
    def solver(self) -> Exact:
        return self.built or Exact(self.model.arrays())

    @cached_property
    def spectral(self) -> tuple[SpectralModel, SpectralFit]:
        return self.diagonalised or dense.fit(self.model)[1]

    def _solved(self, solver: Exact) -> Solution:
        return Solution(solver, lifted(self.model, self.maximum.theta, 1e-8), self.model.y)

    @cached_property
    def solution(self) -> Solution:
        """The equations solved at the maximum."""
        return self._solved(self.solver)

    @cached_property
    def whole(self) -> Solution:
        """The same, with everyone in the pedigree."""
        everyone = self.model.arrays(pruned=False)
        same = everyone.size == self.solver.model.size
        return self.solution if same else self._solved(Exact(everyone))

    def covariance(self, maximum: Maximum, hold_zeros: bool = True) -> np.ndarray:
        """The inverse information, with zeros for parameters that were held."""
        used = self.estimated & ((maximum.theta != 0) | (not hold_zeros))
        covariance = np.zeros_like(maximum.information)
        information = maximum.information[np.ix_(used, used)]
        ridge = np.diag(1e-13 * abs(information.diagonal()) + 1e-20)
        covariance[np.ix_(used, used)] = np.linalg.inv(information + ridge)
        return covariance

    def ratio(self, ratio: Ratio, maximum: Maximum) -> tuple[float, float]:
        """The value of a ratio at a maximum, and its standard error."""
        inside = (ratio.sums @ maximum.theta).all()
        value, se = ratio(maximum.theta, self.covariance(maximum, hold_zeros=inside))
        return float(value), float(se) if ratio.sums[:, self.estimated].any() else np.nan

    def coefficients(self, trait: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A trait's estimable columns of X, with coefficients and SEs in the user's units."""
        part, nodes = self._fixed(trait)
        scale, transform = self.model.scale[trait], self.model.fixed[part].transform
        slopes = self.model.slopes[trait] + scale * self.solution.effects[nodes, trait]
        variances = self.solution.equations.inverse_blocks(part)[:, trait, trait]
        variances = variances * (scale * transform.diagonal()) ** 2
        mixed = np.flatnonzero(np.diff(transform.indptr) > 1)
        variances[mixed] = self.coefficient_covariance(trait, mixed).diagonal()
        return self.model.fixed[part].columns, transform @ slopes, np.sqrt(variances)

    def coefficient_covariance(self, trait: int, which: np.ndarray) -> np.ndarray:
        """A block of ``(X' V^-1 X)^-1``, from a few of its columns at a time."""
        part, nodes = self._fixed(trait)
        rows = self.model.fixed[part].transform[which] * self.model.scale[trait]
        covariance = np.empty((len(which), len(which)))
        for first in range(0, len(which), 32):
            some = rows[first : first + 32]
            right = np.zeros((self.solver.model.size, len(self.model.traits), some.shape[0]))
            right[nodes, trait] = some.toarray().T
            solved = self.solution.equations.solve(right)
            covariance[:, first : first + 32] = rows @ solved[nodes, trait]
        return covariance

    def _fixed(self, trait: int) -> tuple[int, slice]:
        part = next(k for k, part in enumerate(self.model.fixed) if trait in part.traits)
        return part, self.solver.model.nodes[part]

    def predictions(self, term: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each level's BLUP, its standard error of prediction and its accuracy, by trait."""
        model, pedigree = self.model, self.model.terms[term].pedigree
        solution, effect = self.whole if pedigree else self.solution, len(model.fixed) + term
        nodes, loading = solution.model.nodes[effect], solution.equations.loadings[effect]
        error = (loading @ solution.equations.inverse_blocks(effect) * loading).sum(axis=2)
        prior = (loading**2).sum(axis=1)
        if pedigree:
            prior = np.outer(1 + pedigree.inbreeding(), prior)
        scale = model.scale * (self.maximum.theta[model.position[term].diagonal()] > 0)
        reliability = (1 - error / prior) * (scale > 0)
        accuracy = np.sqrt(np.where(reliability > 1e-12, reliability, 0))
        return solution.effects[nodes] @ loading.T * scale + 0.0, np.sqrt(error) * scale, accuracy
