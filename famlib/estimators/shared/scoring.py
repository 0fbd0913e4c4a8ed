"""Fisher scoring as the estimators call it: with names, checks and a record of where it ended."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from famlib.checks import is_covariance
from famlib.core import constrained
from famlib.core.scoring import Block, Point, evaluate, has_likelihood
from famlib.errors import InputError

_ZERO = 1e-8  # anything within this many standard errors of zero is zero


@dataclass(frozen=True)
class Path:
    """Every point visited, the start first, and what is known at the last.

    `covariance` is the inverse of the expected information. `boundary` names the constrained
    matrices that are singular.
    """

    points: Sequence[Point]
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
    first = evaluate(blocks, start)
    if np.isnan(first.loglik):
        raise InputError("The starting values give a covariance that is not positive definite.")
    k = len(first.theta)
    free = np.eye(k) if free is None else free
    require_identified(first.information, names, free)
    cones = {name: _as_basis(basis) for name, basis in (semidefinite or {}).items()}
    cone = constrained.joined(list(cones.values()), k)
    points, converged = constrained.maximise(blocks, first, cone, free, max_iterations)

    theta, covariance = points[-1].theta, error_covariance(points[-1], free)
    exact = np.where(theta**2 < _ZERO**2 * covariance.diagonal(), 0.0, theta)
    if converged and (exact != theta).any() and has_likelihood(blocks, exact):
        points[-1] = evaluate(blocks, exact)
    boundary = [name for name, basis in cones.items() if _is_singular(basis, theta, covariance)]
    return Path(points, converged, covariance, tuple(boundary))


def error_covariance(point: Point, free: np.ndarray) -> np.ndarray:
    """The covariance of estimates that move along the columns of `free`; NaN if it has none."""
    try:
        return free @ np.linalg.solve(free.T @ point.information @ free, free.T)
    except np.linalg.LinAlgError:
        return np.full_like(point.information, np.nan)


def _as_basis(basis: ArrayLike) -> np.ndarray:
    array = np.asarray(basis, dtype=float)
    return array[:, None, None] if array.ndim == 1 else array


def _is_singular(basis: np.ndarray, theta: np.ndarray, covariance: np.ndarray) -> bool:
    """Whether the matrix is within a sliver of a standard error of being singular."""
    matrix, variances = constrained.matrix_at(theta, basis), basis.diagonal(axis1=1, axis2=2)
    errors = np.sqrt(np.abs((variances.T @ covariance @ variances).diagonal()))
    sliver = _ZERO * np.where(errors > 0, errors, matrix.diagonal())
    return not is_covariance(matrix - np.diag(sliver), definite=True)
