"""Choosing a solver, and climbing from the starting values to the maximum."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from famlib.core.mixed_model import Solution
from famlib.errors import InputError, notify
from famlib.estimators.animal import dense, progress, starting
from famlib.estimators.animal.equations import Exact
from famlib.estimators.animal.inference import Fitted
from famlib.estimators.animal.iterative import PROBES, Iterative, Probing, Sloped
from famlib.estimators.animal.matrices import Supplied
from famlib.estimators.animal.maximise import MAX_ITERATIONS, Maximum, lifted, maximise
from famlib.estimators.animal.model import Model
from famlib.linalg.ordering import NoRoomError

_FEW = 100  # so few records can give the likelihood several peaks

# Forecasts come from the size of the work and never from a clock, so a call always says the same.
LONG = 60.0  # seconds
_ITERATIONS = 7
_DENSE_SECONDS = 1.5e-10  # times the cube of the number of records
_PROBE_SECONDS = 2e-6  # for each equation and probe


def solve(
    model: Model, held: np.ndarray, solver: str, limit: int, probes: int, entropy: int
) -> Fitted:
    """Estimate the elements of theta that are NaN in `held`."""
    wanted = np.isnan(held)
    supplied = any(isinstance(term.relationship, Supplied) for term in model.terms)
    fewer = "Fewer individuals would be far quicker: half as many take an eighth of the time."
    if solver == "dense":
        dense.require(model, not wanted.all())
    plain = wanted.all() and limit == MAX_ITERATIONS
    if solver == "dense" or (solver == "auto" and plain and dense.suits(model, dense.AUTOMATIC)):
        advice = fewer if supplied else "solver='sparse' is quicker, and gives the same answers."
        _forecast(_DENSE_SECONDS * len(model.y) ** 3, advice)
        progress.say("diagonalising")
        maximum, spectral = dense.fit(model)
        return Fitted(model, maximum, wanted, ~wanted, diagonalised=spectral)

    progress.say("setting up the equations")
    if solver != "iterative":
        try:
            return _exactly(model, held, limit, fewer if supplied else None)
        except MemoryError as error:
            if solver == "sparse" or supplied:
                raise
            reason = f"needs {error}" if isinstance(error, NoRoomError) else "ran out of memory"
        notify(
            f"The exact solver {reason}, so this fit uses solver='iterative'. Its estimates have "
            "a small Monte Carlo error, which it reports, and it gives no likelihood."
        )
    if supplied:
        raise InputError(
            "solver='iterative' is for sparse models, and the matrices are dense. Use 'auto'."
        )
    return _iteratively(model, held, limit, Iterative(model, probes, entropy))


def _forecast(seconds: float, advice: str) -> None:
    if seconds >= LONG:
        minutes = round(seconds / 60)
        about = f"{minutes:,} minutes" if minutes > 1 else "a minute"
        notify(f"This fit will take roughly {about} on one core. {advice}")


def _exactly(model: Model, held: np.ndarray, limit: int, advice: str | None) -> Fitted:
    solver, wanted = Exact(model.arrays()), np.isnan(held)
    seconds = solver.pattern.seconds * (_ITERATIONS if wanted.any() else 0.4)
    if 2 * _PROBE_SECONDS * PROBES * solver.model.size * len(model.traits) ** 2 < seconds:
        advice = advice or "solver='iterative' is quicker, and has a small Monte Carlo error."
    _forecast(seconds, advice or "Fewer traits, terms or generations would be quicker.")

    here, estimated, kept = _begin(model, held, solver)
    free = np.eye(len(held))[:, estimated]
    maximum = maximise(model.parameters, here, free, limit)
    if len(model.y) <= _FEW and maximum.converged and estimated.any():
        for corner in starting.corners(model):
            there = Solution(solver, _start(model, held, corner * kept), model.y)
            other = maximise(model.parameters, there, free, limit)
            if other.converged and other.loglik > maximum.loglik + 1e-4:
                maximum = other
    return _fitted(model, held, maximum, estimated, solver)


def _iteratively(model: Model, held: np.ndarray, limit: int, solver: Iterative) -> Fitted:
    """Climb with one batch of probes until near the top, and only then with them all."""
    if not np.isnan(held).any():
        unknown = np.zeros((len(held), len(held)))
        maximum = Maximum(held.copy(), np.nan, unknown, True, [np.r_[held, np.nan]])
        _start(model, held, held)  # checks them
        return _fitted(model, held, maximum, np.isnan(held), solver)
    seconds = _PROBE_SECONDS * solver.probes * solver.model.size * len(model.traits) ** 2
    _forecast(seconds, "Fewer probes would be quicker, with a larger Monte Carlo error.")

    here, estimated, _ = _begin(model, held, solver)
    theta, free, probing = here.theta, np.eye(len(held))[:, estimated], Probing(solver)
    del here
    history: list[np.ndarray] = []
    for probing.rough, enough in (True, 9.0), (False, 0.01):
        start = Sloped(probing, lifted(model.parameters, theta), model.y)
        found = maximise(model.parameters, start, free, limit - len(history), enough)
        theta = found.theta
        history += [np.r_[row[:-1], np.nan] for row in found.history]
    return _fitted(model, held, replace(found, loglik=np.nan, history=history), estimated, solver)


def _start(model: Model, held: np.ndarray, theta: np.ndarray) -> np.ndarray:
    wanted = np.isnan(held)
    return lifted(model.parameters, starting.feasible(model, np.where(wanted, theta, held), wanted))


def _begin(model: Model, held: np.ndarray, solver: Any) -> tuple[Solution, np.ndarray, np.ndarray]:
    """The first solution, the parameters to estimate, and those that need not start at 0."""
    wanted, theta = np.isnan(held), starting.starting_values(model)
    here = Solution(solver, _start(model, held, theta), model.y)
    estimated = starting.estimable(model, here, wanted) if wanted.any() else wanted
    # Covariances that no records share are held at 0, and then the others start there.
    unshared = (wanted & ~estimated).any()
    kept = model.parameters.is_variance | (not unshared)
    if unshared:
        here = Solution(solver, _start(model, held, theta * kept), model.y)
    return here, estimated, kept


def _fitted(
    model: Model, held: np.ndarray, maximum: Maximum, estimated: np.ndarray, solver: Any
) -> Fitted:
    given = ~np.isnan(held)
    maximum.theta[given] = held[given]  # a residual variance held at 0 was lifted
    return Fitted(model, maximum, estimated, given, solver)
