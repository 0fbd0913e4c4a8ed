"""Fisher scoring, for covariance matrices that are linear in their parameters.

The data are independent *blocks*. Block h is a matrix of sums of products S_h on nu_h degrees of
freedom. Its expectation is nu_h V_h, with::

    V_h = sum_k theta_k V_hk

Smith's families and Thompson's designs both have this form.

Read `iterate` first, and then `evaluate`. In the shapes, K counts the parameters, p the rows of a
matrix V, m the blocks of one size, and J the parameters of the means.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

TOLERANCE = 1e-7  # the length of the last step, in standard errors


class Block:
    """One block of equation 3.6, or a stack of m blocks of the same size.

    Parameters
    ----------
    basis : (K, p, p) or (m, K, p, p)
        The matrices V_k that multiply the parameters in V. A row and column that are zero in all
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
        absent = np.abs(self.basis).sum(axis=(1, 3)) == 0  # (m, p)
        self._padding = absent[:, :, None] * np.eye(p)
        self.contrasts = float(self.df @ (p - absent.sum(axis=1)))

    def at(self, theta: np.ndarray) -> np.ndarray:
        """The covariance matrices V of equation 3.6, (m, p, p)."""
        return np.einsum("k,mkpq->mpq", theta, self.basis) + self._padding


@dataclass(frozen=True)
class Point:
    """The likelihood and its derivatives at `theta`, with the means at their best."""

    theta: np.ndarray  # (K,)
    beta: np.ndarray  # (J,), the parameters of the means
    loglik: float  # NaN if some V is not positive definite
    score: np.ndarray  # (K,)
    information: np.ndarray  # (K, K), expected
    observed: np.ndarray  # (K, K), minus the second derivatives
    mean_information: np.ndarray  # (J, J)

    def length(self, step: np.ndarray) -> float:
        """The length of a step in standard errors, which equation 3.15 gives."""
        return float(np.sqrt(np.abs(step @ self.information @ step)))


def iterate(
    blocks: Sequence[Block], start: ArrayLike, free: np.ndarray, origin: np.ndarray, steps: int
) -> tuple[list[Point], bool]:
    """Smith's iteration, equation 3.8. Returns the points visited, and whether it converged.

    Linear constraints leave ``theta = origin + free @ C``, in which C is Smith's vector of
    parameters; without any, `free` is the identity and `origin` is zero. His T and S are twice
    those here. Nothing keeps the variances positive: for that, see `famlib.core.constrained`.
    """
    points = [evaluate(blocks, start)]
    for _ in range(steps):
        here = points[-1]
        t = free.T @ here.information @ free
        s = free.T @ (here.score + here.information @ (here.theta - origin))
        try:
            theta = origin + free @ np.linalg.solve(t, s)
            points.append(evaluate(blocks, theta))
        except np.linalg.LinAlgError:
            break
        if here.length(theta - here.theta) < TOLERANCE:
            return points, True
    return points, False


def evaluate(blocks: Sequence[Block], theta: ArrayLike) -> Point:
    """The log-likelihood (equation 5.6), and the score and information of equation 3.22.

    Each is a sum over the blocks::

        loglik            = -1/2 sum_h [nu_h log|2 pi V_h| + tr(V_h^-1 S_h)]
        score[k]          =  1/2 sum_h tr[V_h^-1 V_hk (V_h^-1 S_h - nu_h I)]
        information[k, l] =  1/2 sum_h nu_h tr(V_h^-1 V_hk V_h^-1 V_hl)

    The observed information is that of equation 5.18. Raises LinAlgError if some V is singular.
    """
    theta = np.asarray(theta, dtype=float)
    covariances = [block.at(theta) for block in blocks]
    weights = [np.linalg.inv(v) for v in covariances]
    beta, mean_information = best_means(blocks, weights)

    k = len(theta)
    loglik, score, information = 0.0, np.zeros(k), np.zeros((k, k))
    observed, mixed = np.zeros((k, k)), np.zeros((k, len(beta)))
    for block, v, weight in zip(blocks, covariances, weights, strict=True):
        df, sums = block.df[:, None, None], block.sums
        slopes = weight[:, None] @ block.basis  # V^-1 V_k, (m, K, p, p)
        if block.design is not None:
            residual = (block.means - block.design @ beta)[:, :, None]  # (m, p, 1)
            sums = sums + df * residual * residual.swapaxes(1, 2)
            # Minus the second derivatives in one variance parameter and one mean parameter.
            pulls = slopes @ (df * weight @ residual)[:, None]  # (m, K, p, 1)
            mixed += (pulls[..., 0] @ block.design).sum(axis=0)
        ratio = weight @ sums  # V^-1 S, (m, p, p)

        loglik -= (block.df @ _log_determinant(v) + np.einsum("mpp->", ratio)) / 2
        loglik -= block.contrasts * np.log(2 * np.pi) / 2
        # tr(XY) is the dot product of X' with Y, so `traces @ Y` adds tr(V^-1 V_k Y) over blocks.
        traces = _rows(slopes.swapaxes(2, 3))
        score += traces @ (ratio - df * np.eye(v.shape[1])).ravel() / 2
        information += traces @ _rows(df[:, None] * slopes).T / 2
        observed += traces @ _rows(slopes @ ratio[:, None]).T

    if not np.isfinite(information).all():
        raise np.linalg.LinAlgError
    observed -= information
    if len(beta):  # the means move with theta, and that flattens the peak
        observed -= mixed @ np.linalg.solve(mean_information, mixed.T)
    return Point(theta, beta, float(loglik), score, information, observed, mean_information)


def best_means(
    blocks: Sequence[Block], weights: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The mean parameters (J,) for given weights V^-1, and their information: equation 3.21."""
    informations, totals = [], []
    for block, weight in zip(blocks, weights, strict=True):
        if block.design is not None and block.means is not None:
            weighted = block.df[:, None, None] * weight @ block.design  # (m, p, J)
            informations.append(np.einsum("mpi,mpj->ij", weighted, block.design))
            totals.append(np.einsum("mpi,mp->i", weighted, block.means))
    if not totals:
        return np.zeros(0), np.zeros((0, 0))
    information = np.sum(informations, axis=0)
    return np.linalg.solve(information, np.sum(totals, axis=0)), information


def correlation(
    theta: np.ndarray, covariance: np.ndarray, above: np.ndarray, below: np.ndarray
) -> tuple[float, float]:
    """A correlation and its standard error by the delta method: equation 3.23.

    Its covariance is ``above @ theta`` and its two variances are ``below @ theta``, with `above`
    (K,) and `below` (2, K). `covariance`, (K, K), is that of the estimates `theta`.
    """
    variances = below @ theta
    if (variances <= 0).any():
        return np.nan, np.nan
    scale = np.sqrt(variances).prod()
    rho = above @ theta / scale
    gradient = above / scale - rho / 2 * (below[0] / variances[0] + below[1] / variances[1])
    return float(rho), float(np.sqrt(max(gradient @ covariance @ gradient, 0)))


def expected_information(blocks: Sequence[Block], theta: ArrayLike) -> np.ndarray:
    """The information of equation 3.22 that a design gives at `theta`. It needs no sums."""
    return evaluate(blocks, theta).information


def has_likelihood(blocks: Sequence[Block], theta: np.ndarray) -> bool:
    """Whether every V of equation 3.6 is positive definite at `theta`."""
    return not any(np.isnan(_log_determinant(block.at(theta))).any() for block in blocks)


def _rows(matrices: np.ndarray) -> np.ndarray:
    """Lay (m, K, p, p) out as one long row for each parameter, (K, m p p)."""
    return matrices.swapaxes(0, 1).reshape(matrices.shape[1], -1)


def _log_determinant(v: np.ndarray) -> np.ndarray:
    try:
        return 2 * np.log(np.linalg.cholesky(v).diagonal(axis1=1, axis2=2)).sum(axis=1)
    except np.linalg.LinAlgError:
        return np.full(len(v), np.nan)
