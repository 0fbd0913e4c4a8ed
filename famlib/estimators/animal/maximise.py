"""Average-information iteration, kept inside the parameter space.

Each step maximises the quadratic ``score . step - step' information step / 2`` among the points at
which every covariance matrix is positive semidefinite, and is halved until the likelihood rises.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from famlib.core import constrained
from famlib.core.mixed_model import Solution
from famlib.errors import InputError
from famlib.estimators.animal.model import Model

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


def starting_values(model: Model) -> np.ndarray:
    """Half of each trait's variance to the residual, and the rest shared among the terms."""
    lengths = np.linalg.norm(model.y, axis=0).clip(1e-300)
    correlation = model.y.T @ model.y / np.outer(lengths, lengths)
    total = 0.99 * correlation + 0.01 * np.eye(len(lengths))
    count = len(model.terms)
    shares = np.r_[np.full(count, 0.5 / max(count, 1)), 0.5 if count else 1.0]
    return model.pack(np.multiply.outer(shares, total))


def corners(model: Model) -> np.ndarray:
    """Other starting values, in each of which one term has nearly all the variance."""
    total = starting_values(model)[model.position].sum(axis=0)
    shares = 0.99 * np.eye(len(model.names)) + 0.01 / len(model.names)
    return np.array([model.pack(np.multiply.outer(row, total)) for row in shares])


def lifted(model: Model, theta: np.ndarray, floor: float = FLOOR) -> np.ndarray:
    """Theta with enough added to the residual variances for the equations to be solved."""
    matrices = theta[model.position]
    lowest = np.linalg.eigvalsh(matrices[-1])[0]
    if lowest < 1e-13:
        matrices[-1] += (floor - lowest) * np.eye(len(model.traits))
    return model.pack(matrices)


def estimable(model: Model, start: Solution, wanted: np.ndarray) -> np.ndarray:
    """Which of the wanted parameters to estimate: all but covariances that no records share.

    The average information is singular for *all* records exactly when some of the ``V_k`` are
    combinations of each other, once the fixed effects are removed. Then the terms are named.
    """
    variance = np.isin(np.arange(len(wanted)), model.position.diagonal(0, 1, 2))
    information, rng = start.information, np.random.default_rng(0)
    for _ in range(len(model.traits) + 2):
        size = information.diagonal()
        kept = wanted & (variance | (size > 0))
        empty = kept & (size < 1e-13 * np.median(size[model.position[-1].diagonal()]))
        unit = np.where(empty, 0, size.clip(1e-300) ** -0.5)[kept]
        roots, vectors = np.linalg.eigh(information[np.ix_(kept, kept)] * np.outer(unit, unit))
        if roots.min(initial=1) > 1e-10:
            return kept
        other = Solution(start.solver, start.theta, rng.standard_normal(model.y.shape))
        information = information + other.information

    def terms(parameters: np.ndarray) -> str:
        hit = np.flatnonzero(np.isin(model.position, parameters).any(axis=(1, 2)))
        *names, last = [repr(model.names[k]) for k in hit]
        return f"{', '.join(names)} and {last}" if names else last

    if empty.any():
        raise InputError(
            f"The variance of {terms(np.flatnonzero(empty))} cannot be estimated, because the "
            "fixed effects absorb it: it has one level, or is also in the formula or follows from "
            "something that is. Keep it as either fixed or random."
        )
    tied = terms(np.flatnonzero(kept)[abs(vectors[:, roots <= 1e-10]).sum(axis=1) > 1e-4])
    raise InputError(
        f"The variances of {tied} cannot be told apart: these records would have the same "
        "distribution however the variance were split. That happens when nobody with a record is "
        "related, when every group has one record, when two terms group the records alike, or when "
        "the only relatives are full sibs who also share a group. Drop a term, or add records that "
        "separate them."
    )


def maximise(
    model: Model, here: Solution, free: np.ndarray, limit: int = MAX_ITERATIONS
) -> Maximum:
    """Climb from a solution, along combinations of the columns of ``free``."""
    visit = partial(Solution, here.solver, y=here.y)
    history = [np.r_[here.theta, here.loglik]]
    secants: list[tuple[np.ndarray, np.ndarray]] = []
    floor, tiny = FLOOR, 0
    while free.size:
        score, curvature = free.T @ here.score, _curvature(here, free, secants)
        # Early steps overshoot, so they may remove at most nine tenths of a variance.
        keep = 0.1 if len(history) <= 2 else 0.0
        step = _step(model, here.theta, free, score, curvature, floor, keep)
        if step is None:
            break
        length = max(step @ curvature @ step, abs(step @ score))
        tiny = tiny + 1 if length < _TINY else 0
        # On the floor the score loses digits, and tiny steps may never reach the tolerance.
        if tiny > 8 or (tiny and abs(free @ step).max() < _TOLERANCE):
            if np.linalg.eigvalsh(here.theta[model.position[-1]])[0] < 2 * floor:
                curvature = _curvature(here, free, [])  # the corrections lost digits too
            last = _step(model, here.theta, free, score, curvature, 0.0, 0.0)
            last = step if last is None else last
            gain = float(last @ score - last @ curvature @ last / 2)
            if gain < 0.1:
                theta = _snapped(model, here.theta + free @ last, free, floor)
                return Maximum(theta, here.loglik + gain, here.information, True, history)
            # The likelihood is still steep at the floor: records repeat almost exactly.
            floor, tiny = floor / 1000, 0
            if floor < 1e-13:
                break
            continue
        slack = 1e-5 if length < 10 * _TINY else 1e-8
        if len(history) > limit:
            break
        rounding = slack + 1e-12 * abs(here.loglik)
        there = constrained.halve(visit, here, free @ step, rounding, times=20)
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
    model: Model,
    theta: np.ndarray,
    free: np.ndarray,
    score: np.ndarray,
    curvature: np.ndarray,
    floor: float,
    keep: float,
) -> np.ndarray | None:
    """The best step that leaves at least the share ``keep`` of each matrix."""
    moving = model.position[free[model.position].any(axis=(1, 2, 3))]
    cone = constrained.joined([np.eye(len(theta))[:, where] for where in moving], len(theta))
    above = theta - floor * np.isin(np.arange(len(theta)), model.position[-1].diagonal())
    room = (1 - keep) * constrained.matrix_at(above, cone)
    axes = constrained.unit_axes(curvature, np.eye(len(score)))
    return constrained.best_step(score, axes, constrained.matrix_at(free.T, cone), room)


def _snapped(model: Model, theta: np.ndarray, free: np.ndarray, floor: float) -> np.ndarray:
    """Make exact the zeros that the projection found to within rounding."""
    matrices = theta[model.position]
    for k in np.flatnonzero(free[model.position].any(axis=(1, 2, 3))):
        zero = matrices[k].diagonal() < _ZERO * (floor / FLOOR if k == len(model.terms) else 1)
        matrices[k, zero, :] = matrices[k, :, zero] = 0
    return model.pack(matrices)
