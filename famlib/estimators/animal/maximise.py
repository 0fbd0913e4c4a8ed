"""Average-information iteration, kept inside the parameter space.

Each step maximises the quadratic ``score . step - step' information step / 2`` among the points at
which every covariance matrix is positive semidefinite, and is halved until the likelihood rises.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from famlib.core import constrained
from famlib.core.mixed_model import Solution
from famlib.estimators.animal import progress
from famlib.estimators.animal.parameters import Parameters

MAX_ITERATIONS = 100
# The equations need R^-1, so a residual variance approaches zero only this far, as a share of the
# total. One last step of the quadratic covers the rest of the way.
FLOOR = 1e-6
_TOLERANCE = 2e-7  # of a step, as a share of the total variance
_TINY = 1e-6  # a squared step in standard errors, whose gain rounding error may hide
_ZERO = 1e-11  # an eigenvalue that the projection has put on the boundary


@dataclass(frozen=True, eq=False)
class Maximum:
    """Where an iteration ended, in the model's standard units."""

    theta: np.ndarray
    loglik: float
    information: np.ndarray
    converged: bool
    history: list[np.ndarray]  # theta and then the log-likelihood, at each iteration


def lifted(parameters: Parameters, theta: np.ndarray, floor: float = FLOOR) -> np.ndarray:
    """Theta with enough added to the residual variances for the equations to be solved."""
    lowest = np.linalg.eigvalsh(theta[parameters.residuals])[:, :1]
    theta = theta.copy()
    theta[parameters.residuals.diagonal(0, 1, 2)] += np.where(lowest < 1e-13, floor - lowest, 0)
    return theta


def maximise(
    parameters: Parameters,
    here: Solution,
    free: np.ndarray,
    limit: int = MAX_ITERATIONS,
    enough: float = 0.0,
) -> Maximum:
    """Climb from a solution, along combinations of the columns of ``free``.

    A step whose squared length in standard errors is below ``enough`` is the last.
    """
    history = [np.r_[here.theta, here.loglik]]
    secants: list[tuple[np.ndarray, np.ndarray]] = []
    floor, tiny = FLOOR, 0
    while free.size:
        progress.say(f"iteration {len(history)}")
        score, curvature = free.T @ here.score, _curvature(here, free, secants)
        # Early steps overshoot, so they may remove at most nine tenths of a variance.
        keep = 0.1 if len(history) <= 2 else 0.0
        step = _step(parameters, here.theta, free, score, curvature, floor, keep)
        if step is None:
            break
        length = max(step @ curvature @ step, abs(step @ score))
        tiny = tiny + 1 if length < _TINY else 0
        # On the floor the score loses digits, and tiny steps may never reach the tolerance.
        if length < enough or tiny > 8 or (tiny and abs(free @ step).max() < _TOLERANCE):
            if np.linalg.eigvalsh(here.theta[parameters.residuals]).min() < 2 * floor:
                curvature = _curvature(here, free, [])  # the corrections lost digits too
            last = _step(parameters, here.theta, free, score, curvature, 0.0, 0.0)
            last = step if last is None else last
            gain = float(last @ score - last @ curvature @ last / 2)
            if gain < max(0.1, enough):
                theta = _snapped(parameters, here.theta + free @ last, free, floor)
                return Maximum(theta, here.loglik + gain, here.information, True, history)
            # The likelihood is still steep at the floor: records repeat almost exactly.
            floor, tiny, enough = floor / 1000, 0, enough / 10
            if floor < 1e-13:
                break
            continue
        slack = 1e-5 if length < 10 * _TINY else 1e-8
        if len(history) > limit:
            break
        rounding = slack + 1e-12 * abs(here.loglik)
        there = constrained.halve(here.moved, here, free @ step, rounding, times=20)
        if there is None:
            break
        moved = np.linalg.lstsq(free, there.theta - here.theta, rcond=None)[0]
        here, length = there, moved @ curvature @ moved
        history.append(np.r_[here.theta, here.loglik])
        if length > 0.25:
            secants = []
        elif length > _TINY / 100:
            secants = [*secants[-len(score) :], (moved, score - free.T @ here.score)]
    return Maximum(here.theta, here.loglik, here.information, not free.size, history)


def _curvature(
    here: Solution, free: np.ndarray, secants: list[tuple[np.ndarray, np.ndarray]]
) -> np.ndarray:
    """The average information, corrected (by BFGS) to fit the last changes in the score.

    In a small sample it can be far from the true curvature, and alone would converge slowly.
    """
    matrix = free.T @ here.information @ free
    matrix += np.diag(1e-9 * abs(matrix.diagonal()) + 1e-9)
    reserve = matrix / 20  # so that the corrections cannot make it singular
    matrix -= reserve
    for step, fall in secants:
        fall = fall - reserve @ step
        expected = matrix @ step
        ratio = step @ fall / (step @ expected)
        if ratio < 0.2:  # Powell's damping keeps the matrix positive definite
            fall = expected + 0.8 / (1 - ratio) * (fall - expected)
        matrix += np.outer(fall, fall) / (step @ fall)
        matrix -= np.outer(expected, expected) / (step @ expected)
    return matrix + reserve


def _step(
    parameters: Parameters,
    theta: np.ndarray,
    free: np.ndarray,
    score: np.ndarray,
    curvature: np.ndarray,
    floor: float,
    keep: float,
) -> np.ndarray | None:
    """The best step that leaves at least the share ``keep`` of each matrix."""
    moving = parameters.matrix(abs(free).sum(axis=1)).any(axis=1)
    # A held row stays in the cone if it belongs to the same term as one that moves.
    moving |= np.isin(parameters.block, parameters.block[moving]) & (
        theta[parameters.is_variance] > 0
    )
    cone = 1.0 * np.equal.outer(np.arange(len(theta)), parameters.position[np.ix_(moving, moving)])
    above = theta - floor * (parameters.is_variance & parameters.residual[parameters.rows])
    room = (1 - keep) * constrained.matrix_at(above, cone)
    axes = constrained.unit_axes(curvature, np.eye(len(score)))
    return constrained.best_step(score, axes, constrained.matrix_at(free.T, cone), room)


def _snapped(
    parameters: Parameters, theta: np.ndarray, free: np.ndarray, floor: float
) -> np.ndarray:
    """Make exact the zeros that the projection found to within rounding."""
    least = _ZERO * np.where(parameters.residual, floor / FLOOR, 1)
    zero = parameters.touching(theta[parameters.is_variance] < least)
    return np.where(zero & free.any(axis=1), 0, theta)
