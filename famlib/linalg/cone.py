"""Positive semidefinite matrices: their square roots, and the nearest one in a linear family.

The second turns a scoring step that would leave the parameter space into the best step that stays
inside it. The problem is convex, and is solved by the method of multipliers with Newton's method
inside, which ends *on* the boundary and not merely near it.
"""

from __future__ import annotations

import numpy as np

_ACCURACY = 1e-12


def square_root(matrices: np.ndarray) -> np.ndarray:
    """The symmetric root of a matrix or a stack. It is unique, and a singular matrix has one."""
    values, vectors = np.linalg.eigh(matrices)
    return vectors * np.sqrt(values.clip(0))[..., None, :] @ vectors.swapaxes(-1, -2)


def project(
    target: np.ndarray, constant: np.ndarray, slopes: np.ndarray, pull: np.ndarray | None = None
) -> np.ndarray | None:
    """Minimise ``|x - target|`` while ``constant + sum(x[k] * slopes[k])`` is semidefinite.

    Several matrices are constrained at once by giving them as one block-diagonal matrix. `pull`
    is a guess at the constraint's Lagrange multiplier, and is overwritten with its value, which
    speeds up a run of similar problems. Returns None if no such point was found.
    """
    pull = np.zeros_like(constant) if pull is None else pull
    spread = np.sqrt(np.einsum("kii,kii->i", slopes, slopes))
    spread = np.where(spread > 0, spread, np.abs(constant.diagonal()))
    unit = np.where(spread > 0, spread, 1.0) ** -0.5
    scale = unit[:, None] * unit
    rows = (slopes * scale).reshape(len(slopes), constant.size)
    at_target = constant * scale + (target @ rows).reshape(constant.shape)
    if np.linalg.eigvalsh(at_target)[0] >= 0:
        pull[:] = 0
        return target

    accuracy = _ACCURACY * max(1.0, np.abs(at_target).max())
    multiplier, penalty = pull / scale, 100.0
    shift = rows @ multiplier.ravel()
    for _ in range(20):
        shift, excess = _minimise(shift, multiplier / penalty - at_target, rows, penalty)
        if np.abs(excess - multiplier / penalty).max() < accuracy:
            pull[:] = multiplier * scale
            return target + shift
        multiplier, penalty = penalty * excess, min(300 * penalty, 1e10)
    return None


def _minimise(
    x: np.ndarray, offset: np.ndarray, rows: np.ndarray, penalty: float
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise ``|x|^2 + penalty * |E|^2``, E being the positive part of ``offset - x . slopes``.

    Returns x and E. `rows` holds the slopes, flattened.
    """
    slopes, identity = rows.reshape(-1, *offset.shape), np.eye(len(x))

    def look(x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        roots, vectors = np.linalg.eigh(offset - (x @ rows).reshape(offset.shape))
        positive = np.maximum(roots, 0)
        return x @ x + penalty * positive @ positive, roots, positive, vectors

    value, roots, positive, vectors = look(x)
    for _ in range(50):
        turned = vectors.T @ slopes @ vectors
        gradient = x - penalty * turned.diagonal(axis1=1, axis2=2) @ positive
        # In the eigenvectors' basis, taking the positive part scales each entry of a small change.
        size = np.abs(roots)
        passes = (positive[:, None] + positive) / (size[:, None] + size + 1e-300)
        flat = turned.reshape(rows.shape)
        step = np.linalg.solve(identity + penalty * (flat * passes.ravel()) @ flat.T, -gradient)
        last = -gradient @ step <= 1e-7 * value
        for _ in range(40):
            trial = look(x + step)
            if last or trial[0] <= value + 1e-4 * gradient @ step:
                break
            step = step / 2
        x, (value, roots, positive, vectors) = x + step, trial
        if last:
            break
    return x, (vectors * positive) @ vectors.T
