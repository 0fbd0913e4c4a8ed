"""Choosing a solver, and climbing from the starting values to the maximum."""

from __future__ import annotations

import numpy as np

from famlib.core.mixed_model import Solution
from famlib.estimators.animal import dense, starting
from famlib.estimators.animal.equations import Exact
from famlib.estimators.animal.inference import Fitted
from famlib.estimators.animal.maximise import MAX_ITERATIONS, lifted, maximise
from famlib.estimators.animal.model import Model

_FEW = 100  # so few records can give the likelihood several peaks


def solve(model: Model, held: np.ndarray, solver: str, limit: int) -> Fitted:
    """Estimate the elements of theta that are NaN in `held`."""
    wanted = np.isnan(held)
    if solver == "dense":
        dense.require(model, not wanted.all())
    plain = wanted.all() and limit == MAX_ITERATIONS
    if solver == "dense" or (solver == "auto" and plain and dense.suits(model, dense.AUTOMATIC)):
        maximum, spectral = dense.fit(model)
        return Fitted(model, maximum, wanted, ~wanted, diagonalised=spectral)
    return _iterate(model, held, Exact(model.arrays()), limit)


def _iterate(model: Model, held: np.ndarray, solver: Exact, limit: int) -> Fitted:
    parameters, wanted = model.parameters, np.isnan(held)

    def start(theta: np.ndarray) -> Solution:
        theta = starting.feasible(model, np.where(wanted, theta, held), wanted)
        return Solution(solver, lifted(parameters, theta), model.y)

    here = start(starting.starting_values(model))
    estimated = starting.estimable(model, here, wanted) if wanted.any() else wanted
    # Covariances that no records share are held at 0, and then the others start there.
    unshared = (wanted & ~estimated).any()
    kept = parameters.is_variance | (not unshared)
    if unshared:
        here = start(starting.starting_values(model) * kept)

    free = np.eye(len(held))[:, estimated]
    maximum = maximise(parameters, here, free, limit)
    if len(model.y) <= _FEW and maximum.converged and estimated.any():
        for corner in starting.corners(model):
            other = maximise(parameters, start(corner * kept), free, limit)
            if other.converged and other.loglik > maximum.loglik + 1e-4:
                maximum = other
    maximum.theta[~wanted] = held[~wanted]  # a residual variance held at 0 was lifted
    return Fitted(model, maximum, estimated, ~wanted, solver)
