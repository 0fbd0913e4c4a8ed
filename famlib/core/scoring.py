r"""The normal likelihood of sums of products whose expectations are linear in the parameters.

The data are independent matrices :math:`S_h` on :math:`\nu_h` degrees of freedom, with
expectations :math:`\nu_h V_h` and :math:`V_h = \sum_k \theta_k V_{hk}`. The log-likelihood, score
and expected information are

.. math::

    \ell &= -\tfrac12 \sum_h [\nu_h \log|2\pi V_h| + \operatorname{tr}(V_h^{-1} S_h)], \\
    g_k &= \tfrac12 \sum_h \operatorname{tr}[V_h^{-1} V_{hk} V_h^{-1} (S_h - \nu_h V_h)], \\
    \mathcal I_{kl} &= \tfrac12 \sum_h \nu_h \operatorname{tr}(V_h^{-1} V_{hk} V_h^{-1} V_{hl}).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


class Block:
    """One matrix of sums of products, or a stack of m of them of the same size p.

    Parameters
    ----------
    basis : (K, p, p) or (m, K, p, p)
        The matrices that multiply the K parameters in V. A row and column that are zero in all
        of them stand for something not observed, and take no part in the likelihood.
    df : number or (m,)
        Degrees of freedom. Negate `df` and `sums` together to subtract a log-likelihood.
    sums : (p, p) or (m, p, p), optional
        Sums of products. They are not needed for the expected information.
    means, design : (m, p) and (m, p, J), optional
        For `df` vectors with expectation ``design @ beta``: their average, about which `sums`
        were taken. The J mean parameters are then estimated as well.
    """

    def __init__(
        self,
        basis: ArrayLike,
        df: ArrayLike,
        sums: ArrayLike | None = None,
        means: np.ndarray | None = None,
        design: np.ndarray | None = None,
    ) -> None:
        self.basis = np.array(basis, dtype=float, ndmin=4, order="C")
        m, _, p, _ = self.basis.shape
        self.df = np.broadcast_to(np.asarray(df, dtype=float), m)
        self.sums = np.zeros((m, p, p)) if sums is None else np.reshape(sums, (m, p, p))
        self.means, self.design = means, design
        # With ones on their diagonal, absent rows drop out: Smith's "controlled inversion".
        absent = np.abs(self.basis).sum(axis=(1, 3)) == 0
        self._padding = absent[:, :, None] * np.eye(p)
        self.contrasts = float(self.df @ (p - absent.sum(axis=1)))

    def at(self, theta: np.ndarray) -> np.ndarray:
        """The stack of covariance matrices V."""
        return np.einsum("k,mkpq->mpq", theta, self.basis) + self._padding


@dataclass(frozen=True)
class Point:
    """The likelihood and its derivatives at `theta`, with the means `beta` at their best.

    `loglik` is NaN where some V is not positive definite. `information` is the expected and
    `observed` the observed information for `theta`; `mean_information` is that for `beta`.
    """

    theta: np.ndarray
    beta: np.ndarray
    loglik: float
    score: np.ndarray
    information: np.ndarray
    observed: np.ndarray
    mean_information: np.ndarray


def evaluate(blocks: Sequence[Block], theta: ArrayLike) -> Point:
    """The log-likelihood, score and information. Raises LinAlgError if some V is singular."""
    theta = np.asarray(theta, dtype=float)
    k = len(theta)
    covariances = [block.at(theta) for block in blocks]
    weights = [np.linalg.inv(v) for v in covariances]
    beta, mean_information = _generalised_least_squares(blocks, weights)

    loglik, score, mixed = 0.0, np.zeros(k), np.zeros((k, len(beta)))
    information, curvature = np.zeros((k, k)), np.zeros((k, k))
    for block, v, weight in zip(blocks, covariances, weights, strict=True):
        df, sums = block.df[:, None, None], block.sums
        slopes = weight[:, None] @ block.basis
        if block.design is not None:
            residual = (block.means - block.design @ beta)[:, :, None]
            sums = sums + df * residual * residual.swapaxes(1, 2)
            pull = (slopes @ (df * weight @ residual)[:, None])[..., 0]
            mixed += (pull @ block.design).sum(axis=0)
        ratio = weight @ sums
        loglik -= (block.df @ _log_determinant(v) + np.einsum("mpp->", ratio)) / 2
        loglik -= block.contrasts * np.log(2 * np.pi) / 2
        # With these layouts each sum of traces of products is one matrix product.
        rows = slopes.transpose(1, 0, 3, 2).reshape(k, -1)
        score += rows @ (ratio - df * np.eye(v.shape[1])).ravel() / 2
        information += rows @ (df[:, None] * slopes).swapaxes(0, 1).reshape(k, -1).T / 2
        curvature += rows @ (slopes @ ratio[:, None]).swapaxes(0, 1).reshape(k, -1).T

    observed = curvature - information
    if len(beta):
        observed -= mixed @ np.linalg.solve(mean_information, mixed.T)
    return Point(theta, beta, float(loglik), score, information, observed, mean_information)


def expected_information(blocks: Sequence[Block], theta: ArrayLike) -> np.ndarray:
    """The information that a design gives at `theta`. The blocks need no sums."""
    return evaluate(blocks, theta).information


def has_likelihood(blocks: Sequence[Block], theta: np.ndarray) -> bool:
    """Whether every V is positive definite at `theta`."""
    return not any(np.isnan(_log_determinant(block.at(theta))).any() for block in blocks)


def _generalised_least_squares(
    blocks: Sequence[Block], weights: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    left, right = [], []
    for block, weight in zip(blocks, weights, strict=True):
        if block.design is not None and block.means is not None:
            weighted = block.df[:, None, None] * weight @ block.design
            left.append(np.einsum("mpi,mpj->ij", weighted, block.design))
            right.append(np.einsum("mpi,mp->i", weighted, block.means))
    if not left:
        return np.zeros(0), np.zeros((0, 0))
    information = np.sum(left, axis=0)
    return np.linalg.solve(information, np.sum(right, axis=0)), information


def _log_determinant(v: np.ndarray) -> np.ndarray:
    try:
        return 2 * np.log(np.linalg.cholesky(v).diagonal(axis1=1, axis2=2)).sum(axis=1)
    except np.linalg.LinAlgError:
        return np.full(len(v), np.nan)
