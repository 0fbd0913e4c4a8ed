"""A model at its maximum, and the functions of its variances that have standard errors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from famlib.core.bootstrap import delta_se
from famlib.core.mixed_model import Solution
from famlib.errors import InputError
from famlib.estimators.animal import dense, naming
from famlib.estimators.animal.equations import Exact
from famlib.estimators.animal.iterative import Iterative
from famlib.estimators.animal.maximise import Maximum, lifted
from famlib.estimators.animal.model import Model
from famlib.estimators.animal.progress import watched
from famlib.estimators.shared import bootstrap
from famlib.estimators.spectral.model import SpectralFit, SpectralModel


@dataclass(eq=False)
class Fitted:
    """A model with its maximum, in standard units."""

    model: Model
    maximum: Maximum
    # Which elements of theta were estimated, and which given. No records tell of the others.
    estimated: np.ndarray
    given: np.ndarray
    # Each solver leaves its own work here. The other's is done only if it is needed.
    built: Exact | Iterative | None = None
    diagonalised: tuple[SpectralModel, SpectralFit] | None = None
    progress: bool = True  # whether long work on the fit shows it

    @property
    def probes(self) -> int:
        """How many the iterative solver used; 0 for an exact fit."""
        return self.built.probes if isinstance(self.built, Iterative) else 0

    def require_likelihood(self, what: str) -> None:
        """Refuse, for an iterative fit, something that needs it."""
        if self.probes:
            raise InputError(
                f"The iterative solver cannot give {what}: it estimates the slope of the "
                "log-likelihood, but never finds the determinant that its height needs. Use the "
                "standard errors, as in fit.heritability.interval(), or solver='sparse'."
            )

    @property
    def free(self) -> np.ndarray:
        return np.eye(len(self.estimated))[:, self.estimated]

    @property
    def holds_a_value(self) -> bool:
        """Whether anything was given, other than a zero."""
        return bool(self.maximum.theta[self.given].any())

    @property
    def size(self) -> int:
        """The number of parameters that were estimated, with the fixed effects."""
        return self.model.coefficients + int(self.estimated.sum())

    @cached_property
    def solver(self) -> Exact | Iterative:
        return self.built or Exact(self.model.arrays())

    @cached_property
    def spectral(self) -> tuple[SpectralModel, SpectralFit]:
        return self.diagonalised or dense.fit(self.model)[1]

    def _solved(self, solver: Exact | Iterative) -> Solution:
        theta = lifted(self.model.parameters, self.maximum.theta, 1e-8)
        with watched("Solving the equations", self.progress):
            return Solution(solver, theta, self.model.y)

    @cached_property
    def solution(self) -> Solution:
        """The equations solved at the maximum."""
        return self._solved(self.solver)

    @cached_property
    def whole(self) -> Solution:
        """The same, with everyone in the pedigree."""
        everyone = self.model.arrays(pruned=False)
        if everyone.size == self.solver.model.size:
            return self.solution
        if isinstance(self.built, Iterative):
            return self._solved(Iterative(self.model, self.probes, self.built.entropy, False))
        return self._solved(Exact(everyone))

    @cached_property
    def boundary(self) -> tuple[str, ...]:
        """The effects whose matrix among the traits is singular, or else whose term's is."""
        parameters, theta, found = self.model.parameters, self.maximum.theta, []

        def singular(where: np.ndarray) -> bool:
            roots = np.linalg.eigvalsh(theta[where])
            return bool(roots[0] <= 1e-9 * roots[-1] + 1e-11 * (len(where) > 1))

        for rows in parameters.blocks:
            members = np.unique(np.r_[rows] // parameters.traits)
            own = {k: parameters.between(k, k) for k in members}
            alone = [k for k in members if singular(own[k])]
            found += [k for k in alone if self.estimated[own[k]].any()]
            others = np.setdiff1d(members, alone)
            if len(others) > 1:
                where = np.block([[parameters.between(e, f) for f in others] for e in others])
                found += list(others) * (singular(where) and bool(self.estimated[where].any()))
        return tuple(self.model.names[k] for k in sorted(found))

    def covariance(self, maximum: Maximum, hold_zeros: bool = True) -> np.ndarray:
        """The inverse information, with zeros for parameters that were held."""
        used = self.estimated & ((maximum.theta != 0) | (not hold_zeros))
        covariance = np.zeros_like(maximum.information)
        information = maximum.information[np.ix_(used, used)]
        ridge = np.diag(1e-13 * abs(information.diagonal()) + 1e-20)
        covariance[np.ix_(used, used)] = np.linalg.inv(information + ridge)
        return covariance


@dataclass(frozen=True, eq=False)
class Ratio:
    """A function of two sums of variances, such as the additive one and all the others."""

    sums: np.ndarray  # two rows of weights on theta
    function: bootstrap.Statistic = bootstrap.heritability

    @property
    def bounds(self) -> tuple[float, float]:
        return bootstrap.bounds_of(self.function)

    def __call__(self, theta: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value and its standard error, for any number of replicates."""
        return self.function(theta @ self.sums.T, self.sums @ covariance @ self.sums.T)

    def at(self, fit: Fitted, maximum: Maximum) -> tuple[float, float]:
        """The same at a maximum."""
        inside = (self.sums @ maximum.theta).all()
        value, se = self(maximum.theta, fit.covariance(maximum, hold_zeros=inside))
        return float(value), float(se) if self.sums[:, fit.estimated].any() else np.nan


@dataclass(frozen=True, eq=False)
class Function:
    """The user's function of the variances. Its gradient comes from central differences."""

    function: Callable[[Variances], Any]
    bounds = (-np.inf, np.inf)

    def at(self, fit: Fitted, maximum: Maximum) -> tuple[float, float]:
        """The value at a maximum, and its standard error."""
        looked_up: dict[Any, np.ndarray] = {}

        def value(theta: np.ndarray) -> float:
            with np.errstate(all="ignore"):
                found = self.function(Variances(fit.model, theta, looked_up))
            if np.ndim(found) or not hasattr(found, "__float__"):
                raise InputError(f"The function must return one number, not {found!r}.")
            return float(found)

        theta = maximum.theta
        estimate, gradient = value(theta), np.zeros(len(theta))
        used = sum(abs(each) for each in looked_up.values()) * np.ones(len(theta)) > 0
        if (used & ~fit.estimated & ~fit.given).any():
            return np.nan, np.nan  # it has a covariance that no records share
        for k in np.flatnonzero(used & fit.estimated):
            step = 1e-5 * max(abs(theta[k]), 1e-4) * (np.arange(len(theta)) == k)
            gradient[k] = (value(theta + step) - value(theta - step)) / (2 * step[k])
        # As for a share, a variance of 0 counts as held unless nothing else moves the function.
        inside = np.where(theta != 0, gradient, 0)
        covariance = fit.covariance(maximum, hold_zeros=bool(inside.any()))
        gradient = inside if inside.any() else gradient
        finite = np.isfinite(gradient).all()
        return estimate, (float(delta_se(gradient, covariance)) or np.nan) if finite else np.nan


@dataclass(frozen=True, eq=False)
class Variances:
    """What the user's function is given: the variances and covariances, by name."""

    model: Model
    theta: np.ndarray
    looked_up: dict[Any, np.ndarray]

    def __getitem__(self, key: Any) -> float:
        model = self.model
        if repr(key) not in self.looked_up:
            paired = isinstance(key, tuple) and len(key) == 2
            if not isinstance(key, tuple) or (
                paired and naming.is_term(model, key[0]) and key[1] in model.traits
            ):
                sides = [naming.side(model, key, model.names)] * 2
            elif len(key) in (2, 3):
                sides = [naming.side(model, name, (*key, "additive")[2]) for name in key[:2]]
            else:
                raise InputError(f"{key!r} names no variance or covariance.")
            self.looked_up[repr(key)] = naming.weights(model, *sides)
        return self.looked_up[repr(key)] @ self.theta
