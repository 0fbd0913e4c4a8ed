r"""Fisher scoring, for the likelihood of `famlib.core.scoring`.

With score :math:`g` and expected information :math:`\mathcal I`, a step goes from :math:`\theta` to
:math:`\theta + \mathcal I^{-1} g`. This is Smith's (5.6) to (5.9), with his
:math:`T = 2\mathcal I`, and Thompson's (6) and (7), with his :math:`A = 2\mathcal I`.

`iterate` repeats that step as the papers do. `maximise` safeguards it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from famlib.core.scoring import Block, Point, evaluate, expected_information, has_likelihood
from famlib.errors import InputError
from famlib.linalg.cone import project

__all__ = [
    "Block",
    "Path",
    "evaluate",
    "expected_information",
    "has_likelihood",
    "iterate",
    "maximise",
    "require_identified",
]

_TOLERANCE = 1e-7  # the length of the last step, in standard errors
_FLATTEST = 0.02  # the least curvature that a Newton step assumes, as a share of the expected
_ZERO = 1e-8  # anything within this many standard errors of zero is zero


@dataclass(frozen=True)
class Path:
    """Every point visited, the start first, and what is known at the last.

    `covariance` is the inverse of the expected information. `boundary` names the constrained
    matrices that are singular.
    """

    points: tuple[Point, ...]
    converged: bool
    covariance: np.ndarray
    boundary: tuple[str, ...] = ()

    @property
    def last(self) -> Point:
        return self.points[-1]


def require_identified(
    information: np.ndarray, names: Sequence[str] | None = None, free: np.ndarray | None = None
) -> None:
    """Raise InputError, naming the parameters concerned, if the information is singular."""
    free = np.eye(len(information)) if free is None else free
    reduced = free.T @ information @ free
    scale = np.sqrt(np.abs(reduced.diagonal()))
    scale[scale == 0] = 1
    roots, vectors = np.linalg.eigh(reduced / np.outer(scale, scale))
    lost = np.abs(vectors[:, np.abs(roots) < 1e-11]).sum(axis=1) > 1e-4
    if lost.any():
        concerned = np.flatnonzero(np.abs(free[:, lost]).sum(axis=1)).tolist()
        listed = ", ".join(names[i] if names else f"parameter {i + 1}" for i in concerned)
        raise InputError(
            f"These data cannot determine or tell apart: {listed}. "
            "Drop or constrain one of them, or add relatives that separate them."
        )


def iterate(
    blocks: Sequence[Block],
    start: ArrayLike,
    *,
    max_iterations: int = 100,
    free: np.ndarray | None = None,
    origin: np.ndarray | None = None,
) -> Path:
    """Plain Fisher scoring, which may leave the parameter space and need not converge.

    Every point but the start has the form ``origin + free @ c``; by default all parameters are
    free. The iteration stops early, unconverged, if it meets a singular matrix.
    """
    points = [evaluate(blocks, start)]
    free = np.eye(len(points[0].theta)) if free is None else free
    origin = np.zeros(len(free)) if origin is None else origin
    converged = False
    with np.errstate(all="ignore"):
        while len(points) <= max_iterations and not converged:
            here = points[-1]
            right = here.score + here.information @ (here.theta - origin)
            theta = origin + _covariance(here, free) @ right
            there = _evaluate_if_regular(blocks, theta)
            if there is None:
                break
            points.append(there)
            converged = _length(theta - here.theta, here) < _TOLERANCE
    return Path(tuple(points), converged, _covariance(points[-1], free))


def maximise(
    blocks: Sequence[Block],
    start: ArrayLike,
    *,
    semidefinite: Mapping[str, ArrayLike] | None = None,
    names: Sequence[str] | None = None,
    max_iterations: int = 200,
    free: np.ndarray | None = None,
) -> Path:
    """Climb to a maximum of the likelihood without leaving the parameter space.

    Each step goes to the best point of the quadratic approximation that satisfies the
    constraints, and is halved until the likelihood rises. Close to the top the observed
    information replaces the expected, because scoring alone can be very slow in small samples.

    Parameters
    ----------
    start
        It must satisfy the constraints and make every V positive definite.
    semidefinite
        Named matrices to keep positive semidefinite, each given by a (K, q, q) basis. A vector
        of K coefficients keeps that combination of the parameters from being negative.
    names
        Of the parameters, for error messages.
    free
        If given, the parameters move only along the columns of this matrix.
    """
    points = [evaluate(blocks, start)]
    if np.isnan(points[0].loglik):
        raise InputError("The starting values give a covariance that is not positive definite.")
    k = len(points[0].theta)
    free = np.eye(k) if free is None else free
    require_identified(points[0].information, names, free)
    cones = {name: _as_basis(basis) for name, basis in (semidefinite or {}).items()}
    cone = block_diagonal(list(cones.values()), k)

    converged, length, pull = False, np.inf, np.zeros(cone.shape[1:])
    while len(points) <= max_iterations and not converged:
        here = points[-1]
        step = _best_step(here, free, cone, pull, newton=length < 1)
        if step is None:
            break
        length = _length(step, here)
        converged = length < _TOLERANCE
        there = _climb(blocks, here, step)
        if there is None:
            break
        points.append(there)

    covariance = _covariance(points[-1], free)
    theta = points[-1].theta
    rounding = (theta != 0) & (theta**2 < _ZERO**2 * covariance.diagonal())
    if converged and rounding.any():
        exact = _evaluate_if_regular(blocks, np.where(rounding, 0.0, theta))
        if exact and not np.isnan(exact.loglik):
            points[-1] = exact
    boundary = [name for name, basis in cones.items() if _is_singular(basis, theta, covariance)]
    return Path(tuple(points), converged, covariance, tuple(boundary))


def unit_axes(information: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Columns that span `free`, are uncorrelated, and are one standard error long."""
    return free @ np.linalg.inv(np.linalg.cholesky(free.T @ information @ free)).T


def block_diagonal(bases: Sequence[np.ndarray], k: int) -> np.ndarray:
    """The basis of the block-diagonal matrix made of several matrices in the same k parameters."""
    ends = np.cumsum([0, *(basis.shape[1] for basis in bases)])
    joined = np.zeros((k, ends[-1], ends[-1]))
    for basis, first, last in zip(bases, ends, ends[1:], strict=False):
        joined[:, first:last, first:last] = basis
    return joined


def _evaluate_if_regular(blocks: Sequence[Block], theta: np.ndarray) -> Point | None:
    try:
        point = evaluate(blocks, theta)
    except np.linalg.LinAlgError:
        return None
    return point if np.isfinite(point.information).all() else None


def _covariance(point: Point, free: np.ndarray) -> np.ndarray:
    try:
        return free @ np.linalg.solve(free.T @ point.information @ free, free.T)
    except np.linalg.LinAlgError:
        return np.full_like(point.information, np.nan)


def _length(step: np.ndarray, point: Point) -> float:
    return float(np.sqrt(np.abs(step @ point.information @ step)))


def _best_step(
    here: Point, free: np.ndarray, cone: np.ndarray, pull: np.ndarray, newton: bool
) -> np.ndarray | None:
    """The step to the constrained maximum of the quadratic approximation."""
    try:
        axes = unit_axes(here.information, free)
    except np.linalg.LinAlgError:
        return None
    if newton:
        curvature = axes.T @ here.observed @ axes
        # Across a boundary that holds it back, the likelihood may curve the wrong way. Stiffening
        # that direction, in which nothing moves, leaves Newton's step along the boundary intact.
        pressed = pull @ (cone.T @ axes).T
        across = np.einsum("kij,lji->kl", pressed, pressed)
        if across.any() and np.linalg.eigvalsh(curvature)[0] < _FLATTEST:
            curvature += 30 * across / across.trace()
        roots, vectors = np.linalg.eigh(curvature)
        axes = axes @ vectors / np.sqrt(np.maximum(roots, _FLATTEST))
    # Along these axes the approximation falls off with squared distance from its peak.
    peak = axes.T @ here.score
    if not cone.size:
        return axes @ peak
    nearest = project(peak, cone.T @ here.theta, (cone.T @ axes).T, pull)
    return None if nearest is None else axes @ nearest


def _climb(blocks: Sequence[Block], here: Point, step: np.ndarray) -> Point | None:
    """Halve the step until it gains a fair part of what its slope promises."""
    rounding = 1e-13 * (100 + abs(here.loglik))
    for _ in range(40):
        there = _evaluate_if_regular(blocks, here.theta + step)
        if there and there.loglik - here.loglik >= max(0.1 * here.score @ step, 0) - rounding:
            return there
        step = step / 2
    return None


def _as_basis(basis: ArrayLike) -> np.ndarray:
    array = np.asarray(basis, dtype=float)
    return array[:, None, None] if array.ndim == 1 else array


def _is_singular(basis: np.ndarray, theta: np.ndarray, covariance: np.ndarray) -> bool:
    errors = np.sqrt(np.abs(np.einsum("kii,kl,lii->i", basis, covariance, basis)))
    matrix = np.tensordot(theta, basis, 1)
    unit = np.sqrt(np.where(errors > 0, errors, matrix.diagonal()))
    return not (unit > 0).all() or np.linalg.eigvalsh(matrix / np.outer(unit, unit))[0] < _ZERO
