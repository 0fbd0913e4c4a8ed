"""Two measures of heritability with their standard errors, and the bootstrap-t (Chapter 6).

The variances have shape (..., 2), the additive one first, and their covariance matrix has shape
(..., 2, 2). Leading axes run over replicates.
"""

from __future__ import annotations

import numpy as np
import scipy


def delta_se(gradient: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return the delta method's standard error, the root of ``b' C b``: equation 6.9."""
    variance = np.einsum("...k,...kl,...l->...", gradient, covariance, gradient)
    return np.sqrt(np.maximum(variance, 0))  # rounding may take a variance of 0 below it


def log_ratio(variances: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return ``phi = log(additive / residual)`` and its standard error, by equation 6.9.

    If a variance is 0, the first is infinite and the second is NaN.

    Examples
    --------
    >>> print(*log_ratio(np.array([2.0, 2.0]), np.diag([1.0, 0.0])))
    0.0 0.5
    """
    with np.errstate(divide="ignore"):
        phi = np.log(variances[..., 0] / variances[..., 1])
    gradient = np.array([1, -1]) / np.where(variances > 0, variances, np.nan)
    return phi, delta_se(gradient, covariance)


def heritability(variances: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first variance's share of their sum, and its standard error as in equation 6.9.

    There may be more than two variances.

    Examples
    --------
    >>> print(*heritability(np.array([1.0, 3.0]), np.diag([0.0, 16.0])))
    0.25 0.25
    """
    total = variances.sum(axis=-1, keepdims=True)
    share = variances[..., :1] / total
    is_first = np.arange(variances.shape[-1]) == 0
    return share[..., 0], delta_se((is_first - share) / total, covariance)


def critical_values(t: np.ndarray, at_lower: int, at_upper: int, tail: float) -> np.ndarray:
    """Return the two quantiles of the studentised replicates ``t`` that equation 6.10 needs.

    Another ``at_lower`` and ``at_upper`` replicates ended on a boundary, and have no t. The
    boundary stopped them from going further, so each counts as the most extreme on its side, and
    at least as the normal quantile.
    """
    normal = scipy.special.ndtri(1 - tail)
    below = np.full(at_lower, t.min(initial=-normal))
    above = np.full(at_upper, t.max(initial=normal))
    return np.quantile(np.concatenate([below, t, above]), [tail, 1 - tail])


def bootstrap_t(estimate: float, se: float, critical: tuple[float, float]) -> np.ndarray:
    """Return the interval of equation 6.10. The upper critical value sets its lower end."""
    return estimate - se * np.array(critical[::-1])
