"""Geyer's semivariogram: the less two individuals are related, the more they differ (Chapter 6).

For each pair, x is the genetic distance and w is half the squared difference of the records.
The expectation of w is the line ``additive * x + residual``. Arrays here have the additive
variance first, where equation 6.3 has it second.
"""

from __future__ import annotations

import numpy as np
import scipy

_MAX_STEPS = 100
_NEARLY_ZERO = 1e-12  # stands for a distance or a fitted value of 0, whose weight is infinite


def genetic_distances(relationship: np.ndarray) -> np.ndarray:
    """Return the (n, n) distances x of equation 6.2."""
    half = np.diag(relationship) / 2
    return np.add.outer(half, half) - relationship


def half_squared_differences(y: np.ndarray) -> np.ndarray:
    """Return the w of equation 6.2 for each pair i < j, row by row."""
    return scipy.spatial.distance.pdist(y[:, None], "sqeuclidean") / 2


class GammaRegression:
    """The regression of equation 6.3, on ``counts[g]`` pairs at each ``distance[g]``.

    Pairs at one distance have one fitted value and one weight, so only the total of their w
    matters. What does not depend on the records is worked out once, for all replicates.
    """

    def __init__(self, distance: np.ndarray, counts: np.ndarray) -> None:
        x = np.maximum(distance, _NEARLY_ZERO)
        self.predictors = np.stack([x, np.ones_like(x)])  # (2, distances)
        self.powers = np.stack([x**2, x, np.ones_like(x)]) * counts  # (3, distances)

    def fit(self, totals: np.ndarray) -> tuple[np.ndarray, bool]:
        """Iterate equation 6.3 from a flat line. Return (slope, intercept) and whether it settled.

        Only the shape of the line, ``h = slope / (slope + intercept)``, affects the relative
        weights. Holding h in [0, 1] keeps both variances from going negative. Each step shows on
        which side of h the answer lies, and that bracket stops the steps from oscillating.
        """
        h, low, high = 0.0, 0.0, 1.0
        products = self.predictors * totals
        for step in range(_MAX_STEPS):
            shape = np.array([h, 1 - h])
            weights = 1 / (shape @ self.predictors) ** 2
            sum_xx, sum_x, sum_one = self.powers @ weights
            gram, right = np.array([[sum_xx, sum_x], [sum_x, sum_one]]), products @ weights
            line = shape * (shape @ right) / (shape @ gram @ shape)  # the best line of this shape

            slope, intercept = np.linalg.solve(gram, right).clip(0)
            proposal = slope / (slope + intercept)
            if abs(proposal - h) <= 1e-8 * min(h, 1 - h) or high - low < 1e-12:
                return line, True
            low, high = (h, high) if proposal > h else (low, h)
            stalling = step > 10 and step % 2
            h = proposal if low <= proposal <= high and not stalling else (low + high) / 2
        return line, False


def sandwich(relationship: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return the (2, 2) covariance of the solution of equation 6.3, for a normal trait.

    The right side of that equation is two weighted sums of w. Such a sum equals ``y'Ly / 2``,
    where L holds minus the weights and has rows that add up to zero. Two such sums have covariance
    ``tr(V L V M) / 2``, which allows for each record's being in many pairs.
    """
    additive, residual = variances
    x = genetic_distances(relationship)
    weights = np.maximum(additive * x + residual, _NEARLY_ZERO * variances.sum()) ** -2
    np.fill_diagonal(weights, 0)
    weighted = weights * x
    gram = np.array([[np.vdot(weighted, x), weighted.sum()], [weighted.sum(), weights.sum()]]) / 2
    del x  # each of these matrices may take a gigabyte

    is_sparse = np.count_nonzero(relationship) < 0.02 * relationship.size
    a = scipy.sparse.csr_array(relationship) if is_sparse else relationship
    products = [weighted, weights]
    for matrix in products:  # each becomes -L and then -VL, in place
        np.fill_diagonal(matrix, -matrix.sum(axis=1))
        matrix[:] = additive * (a @ matrix) + residual * matrix
    middle = np.array([[np.einsum("ij,ji", p, q) / 2 for p in products] for q in products])
    inverse = np.linalg.inv(gram)
    return inverse @ middle @ inverse
