"""The likelihood of one random effect after an eigendecomposition, and Newton's step (Chapter 6).

If ``A = U diag(lambda) U'``, the n rotated records ``z = U'y`` are independent. The parameters
``theta`` are p fixed effects, then the additive and the residual variance. Throughout,

- ``design``, (n, p), is the rotated ``U'X``;
- ``directions``, (n, 2), holds lambda and ones: the diagonals of the two derivatives of V;
- ``omega``, (..., n), is the variance of each z, ``additive * lambda + residual``;
- ``r``, (..., n), is z less its mean.

Leading axes run over replicates.
"""

from __future__ import annotations

import numpy as np
import scipy


def matrix_scale(relationship: np.ndarray) -> float:
    """Return the k of equation 6.11: the variance that a coefficient of 1 gives to a record.

    It is the mean of the diagonal. The exception is a matrix that could be a pedigree's, with no
    negative entry and ``1 + F`` on the diagonal. By convention its coefficient is the variance
    among founders, who are not inbred, so k is 1.
    """
    diagonal = relationship.diagonal()
    is_one_plus_f = diagonal.min() > 1 - 1e-9 and diagonal.max() < 2
    return 1.0 if is_one_plus_f and relationship.min() > -1e-9 else float(diagonal.mean())


def loglik(r: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """Return the log-likelihood of equation 6.7, with its 2 pi term."""
    return -(np.log(2 * np.pi * omega) + r**2 / omega).sum(axis=-1) / 2


def score(
    r: np.ndarray, omega: np.ndarray, design: np.ndarray, directions: np.ndarray
) -> np.ndarray:
    """Return the (..., p + 2) score of equation 6.5. With diagonal matrices, a trace is a sum."""
    v = r / omega
    return np.concatenate([v @ design, (v**2 - 1 / omega) @ directions / 2], axis=-1)


def information(
    r: np.ndarray, omega: np.ndarray, design: np.ndarray, directions: np.ndarray, observed: bool
) -> np.ndarray:
    """Return the (..., p + 2, p + 2) observed information of equation 6.6, or its expectation."""
    r, squares = (r, r**2) if observed else (0 * r, omega)

    def weighted(left: np.ndarray, weights: np.ndarray, right: np.ndarray) -> np.ndarray:
        return (left.T * weights[..., None, :]) @ right  # left' diag(weights) right

    means = weighted(design, 1 / omega, design)
    across = weighted(design, r / omega**2, directions)
    variances = weighted(directions, (squares / omega - 0.5) / omega**2, directions)
    return np.block([[means, across], [across.swapaxes(-1, -2), variances]])


def newton_step(
    start: np.ndarray, score: np.ndarray, observed: np.ndarray, expected: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Take the step of equation 6.8, and say whether a variance had to be held at zero.

    Each argument has one leading axis. Where the log-likelihood does not curve downwards its
    parabola has no top, and the expected information stands in for the observed.
    """
    # Measuring each parameter in standard errors makes the step blind to units.
    unit = expected.diagonal(axis1=1, axis2=2) ** -0.5
    units = unit[:, :, None] * unit[:, None, :]
    curvature = observed * units
    no_top = np.linalg.eigvalsh(curvature)[:, 0] <= 0
    curvature[no_top] = (expected * units)[no_top]

    top = start / unit + np.linalg.solve(curvature, (score * unit)[:, :, None])[:, :, 0]
    constrained = (top[:, -2:] < 0).any(axis=1)
    for b in np.flatnonzero(constrained):
        top[b] = _highest_legal_point(top[b], curvature[b])
    return top * unit, constrained


def _highest_legal_point(top: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    """Return the highest point of equation 6.8's parabola at which no variance is negative.

    With ``curvature = R'R``, the parabola at theta is ``|R (theta - top)|^2 / 2`` below its top.
    R is triangular, so its last two rows concern the variances alone, and the fixed effects can
    then bring every other row to zero.
    """
    root = np.linalg.cholesky(curvature).T
    variances = scipy.optimize.nnls(root[-2:, -2:], root[-2:] @ top)[0]
    shift = np.linalg.solve(root[:-2, :-2], root[:-2, -2:] @ (variances - top[-2:]))
    return np.r_[top[:-2] - shift, variances]
