"""One step of Newton's method, for parameters whose last two are variances."""

from __future__ import annotations

import numpy as np


def newton_step(
    start: np.ndarray, score: np.ndarray, observed: np.ndarray, expected: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the top of each row's parabola, and whether a variance had to be held at zero."""
    # Measuring each parameter in standard errors makes the step blind to units.
    unit = np.einsum("bkk->bk", expected) ** -0.5
    units = unit[:, :, None] * unit[:, None, :]
    curvature = observed * units
    no_top = np.linalg.eigvalsh(curvature)[:, 0] <= 0
    curvature[no_top] = (expected * units)[no_top]

    top = start / unit + np.linalg.solve(curvature, (score * unit)[:, :, None])[:, :, 0]
    constrained = (top[:, -2:] < 0).any(axis=1)
    for b in np.flatnonzero(constrained):
        top[b] = _highest_on_boundary(top[b], curvature[b])
    return top * unit, constrained


def _highest_on_boundary(top: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    """Try each variance at zero, then both, and keep the legal point that is least far down."""
    inverse, legal = np.linalg.inv(curvature), []
    for held in ([-2], [-1], [-2, -1]):
        pull = np.linalg.solve(inverse[np.ix_(held, held)], top[held])
        point = top - inverse[:, held] @ pull
        point[held] = 0
        if (point[-2:] >= 0).all():
            legal.append((pull @ top[held], point))
    return min(legal, key=lambda candidate: candidate[0])[1]
