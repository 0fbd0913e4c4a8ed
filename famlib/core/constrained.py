"""Keeping an iteration inside the parameter space.

Near theta, a step d raises the log-likelihood by about::

    score' d - d' information d / 2

Plain scoring jumps to the top of that quadratic, wherever it is. Two rules make the jump safe:

1. `best_step` goes to the highest point at which every covariance matrix is semidefinite.
2. `halve` shortens the step until the likelihood itself rises.

`maximise` repeats them for Fisher scoring, and the animal model does so with its average
information. The parameter space is given by a *cone* of shape (K, q, q): it holds the theta for
which the sum of ``theta[k] * cone[k]`` is positive semidefinite. For two variances, those are
diag(1, 0) and diag(0, 1). The iteration moves along the F columns of `free`, (K, F), which is the
identity unless there are linear constraints.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from famlib.core.scoring import TOLERANCE, Block, Point, evaluate
from famlib.linalg.cone import project

_FLATTEST = 0.02  # the least curvature that a Newton step assumes, as a share of the expected
_STIFFNESS = 30  # the curvature that it adds across a boundary, in the same unit


def maximise(
    blocks: Sequence[Block], start: Point, cone: np.ndarray, free: np.ndarray, steps: int
) -> tuple[list[Point], bool]:
    """Repeat the step of equation 3.25. Returns the points visited, and whether it converged.

    Within a standard error of the top it takes Newton's steps, because scoring alone can be very
    slow in a small sample.
    """
    points, length = [start], np.inf
    pull = np.zeros(cone.shape[1:])  # the boundary's Lagrange multiplier, which each step renews
    while len(points) <= steps and length >= TOLERANCE:
        here = points[-1]
        axes = unit_axes(here.information, free)
        if length < 1:  # the last step was under one standard error
            axes = _newton_axes(here.observed, axes, cone, pull)
        step = best_step(here.score, axes, cone, matrix_at(here.theta, cone), pull)
        if step is None:
            break
        length = here.length(step)
        promised = max(here.score @ step, 0)  # by the slope; a tenth of that rise will do
        rounding = 1e-13 * (100 + abs(here.loglik))  # of a log-likelihood of this size
        there = halve(partial(evaluate, blocks), here, step, rounding, gain=promised / 10)
        if there is None:
            break
        points.append(there)
    return points, length < TOLERANCE


def unit_axes(curvature: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Directions that span `free`, are uncorrelated and are one standard error long, (K, F).

    Along them the quadratic of equation 3.25 falls by half the squared distance from its top.
    """
    reduced = free.T @ curvature @ free
    unit = np.abs(reduced.diagonal()) ** -0.5  # so that the units of the traits do not matter
    return _rescaled(free * unit, reduced * np.outer(unit, unit), flattest=1e-12)


def best_step(
    score: np.ndarray,
    axes: np.ndarray,
    cone: np.ndarray,
    room: np.ndarray,
    pull: np.ndarray | None = None,
) -> np.ndarray | None:
    """The step (K,) of equation 3.25, the best that stays inside; None if none was found.

    Parameters
    ----------
    score, axes
        The slope of the quadratic, (K,), and its `unit_axes`. Along those the highest point that
        is allowed is simply the nearest to the top.
    cone, room
        ``room + matrix_at(step, cone)`` is kept semidefinite. So `room`, (q, q), is the cone's
        matrix at the present point, less any margin that the step must leave.
    pull
        How hard the boundary held back the last step, (q, q). It is a guess that saves time, and
        is overwritten for this step.
    """
    top = axes.T @ score
    along_axes = matrix_at(axes.T, cone)  # how the matrix changes along each, (F, q, q)
    nearest = project(top, room, along_axes, pull) if cone.size else top
    return None if nearest is None else axes @ nearest


def halve(
    visit: Callable[[np.ndarray], Any],
    here: Any,
    step: np.ndarray,
    rounding: float,
    *,
    gain: float = 0.0,
    times: int = 40,
) -> Any:
    """Halve a step of equation 3.25 until the likelihood rises; None if it never does.

    ``visit(theta)`` returns a point that has, like `here`, a ``theta`` and a ``loglik``, or raises
    LinAlgError. The whole step must rise by `gain`, and half of it by half that, to within
    `rounding`. The parameter space is convex, so a shorter step is still inside it.
    """
    for share in 0.5 ** np.arange(times):
        try:
            there = visit(here.theta + share * step)
        except np.linalg.LinAlgError:
            continue
        if there.loglik - here.loglik >= share * gain - rounding:
            return there
    return None


def matrix_at(theta: np.ndarray, cone: np.ndarray) -> np.ndarray:
    """The matrix that equation 3.25 keeps semidefinite. Rows of thetas give a stack."""
    k, q, _ = cone.shape
    return (theta @ cone.reshape(k, q * q)).reshape(*theta.shape[:-1], q, q)


def joined(cones: Sequence[np.ndarray], k: int) -> np.ndarray:
    """One cone for several matrices, such as the two of equation 3.25, in k parameters.

    They are laid along a diagonal, for the whole is semidefinite when each of them is.
    """
    ends = np.cumsum([0, *(cone.shape[1] for cone in cones)])
    whole = np.zeros((k, ends[-1], ends[-1]))
    for cone, first, last in zip(cones, ends, ends[1:], strict=False):
        whole[:, first:last, first:last] = cone
    return whole


def _newton_axes(
    observed: np.ndarray, axes: np.ndarray, cone: np.ndarray, pull: np.ndarray
) -> np.ndarray:
    """Turn the unit axes of the expected information into those of the observed."""
    curvature = axes.T @ observed @ axes
    # Across a boundary that holds it back, the likelihood may curve the wrong way. Stiffening
    # that direction, in which nothing moves, leaves Newton's step along the boundary intact.
    pressed = pull @ matrix_at(axes.T, cone)  # (F, q, q)
    # For a move x, x' across x is zero along the boundary, and positive across it.
    across = np.einsum("kij,lji->kl", pressed, pressed)  # tr(pressed[k] @ pressed[l])
    if across.any() and np.linalg.eigvalsh(curvature)[0] < _FLATTEST:
        curvature += _STIFFNESS * across / across.trace()
    return _rescaled(axes, curvature, _FLATTEST)


def _rescaled(axes: np.ndarray, curvature: np.ndarray, flattest: float) -> np.ndarray:
    """Turn and stretch some axes until the curvature along them, (F, F), is the identity."""
    roots, vectors = np.linalg.eigh(curvature)
    return axes @ vectors / np.sqrt(np.maximum(roots, flattest))  # a flat direction stays finite
