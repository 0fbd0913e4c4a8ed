"""The tuned search behind ``SpectralModel.fit``: all replicates climb their profiles together.

Write ``V = total * (share * K + (1 - share) * I)``, with ``K`` diagonal and scaled to mean 1.
Given the share, the best ``beta`` and ``total`` follow from weighted least squares. That leaves a
search along [0, 1], whose two ends are the boundary. ``z`` holds a replicate in each row.
"""

from __future__ import annotations

import numpy as np

from famlib.errors import InputError
from famlib.estimators.shared.records import require_residuals
from famlib.estimators.spectral.inputs import INSEPARABLE

# Shares at which the search looks for the highest peak before it climbs it.
_LOGITS = np.r_[-12:-6:2, -6:6:0.4, 6:25:2]
_GRID = np.r_[0, 1 / (1 + np.exp(-_LOGITS)), 1]
_MAX_STEPS = 100
_CACHED_NUMBERS = 2**16  # work is done in blocks that stay in the processor's cache


class Profile:
    """The log-likelihood of rotated records as a function of the share alone."""

    def __init__(self, eigenvalues: np.ndarray, design: np.ndarray, restricted: bool) -> None:
        self.eigenvalues, self.restricted = eigenvalues, restricted
        self.scaled = eigenvalues / eigenvalues.mean()
        self.degrees = len(design) - restricted * design.shape[1]
        # Working with orthonormal columns makes the fit blind to the units of the covariates.
        self.basis, self.triangle = np.linalg.qr(design)
        if (abs(np.diag(self.triangle)) <= 1e-12 * np.linalg.norm(design, axis=0)).any():
            raise InputError("The fixed effects are collinear. Drop the aliased columns.")
        ones = np.ones((1, len(design)))
        first, second = _Weighted(self.basis, ones, ones, True).traces(np.r_[[self.scaled], ones])
        if second[0, 0, 0] - first[0, 0] ** 2 / first[0, 1] <= 1e-11 * (self.scaled @ self.scaled):
            raise InputError(INSEPARABLE)

    def maximise(self, z: np.ndarray) -> list[np.ndarray]:
        """Return the fields of a ``SpectralFit``, each with a row for each replicate."""
        ordinary, residuals = self.least_squares(z)
        shares, converged = self._search(residuals)
        blocks = [self._describe(shares[b], residuals[b]) for b in self._blocks(len(z))]
        beta, beta_covariance, *rest = (np.concatenate(part) for part in zip(*blocks, strict=True))
        back = np.linalg.inv(self.triangle)
        return [(ordinary + beta) @ back.T, back @ beta_covariance @ back.T, *rest, converged]

    def least_squares(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split off the unweighted fit, so that a large mean costs no precision later."""
        ordinary = z @ self.basis
        residuals = z - np.dot(ordinary, self.basis.T)
        left = np.sqrt(np.einsum("bi,bi->b", residuals, residuals))  # the length of each row
        require_residuals("y", left, np.linalg.norm(ordinary, axis=1))
        return ordinary, residuals

    def heights(self, z: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Return a column for each share. Replicates share the weights, so products do the work."""
        columns, squared = [], z**2
        for block in self._blocks(len(shares)):
            weights = self._weights(shares[block])
            weighted = weights[:, None, :] * self.basis.T
            gram = weighted @ self.basis
            whitened = np.linalg.solve(np.linalg.cholesky(gram), weighted)
            explained = (z @ whitened.reshape(-1, z.shape[1]).T) ** 2
            total = squared @ weights.T
            left = total - explained.reshape(len(z), *gram.shape[:2]).sum(axis=-1)
            columns.append(self._loglik(np.maximum(left, 1e-15 * total), weights, gram))
        return np.concatenate(columns, axis=1)

    def _blocks(self, count: int) -> list[slice]:
        size = max(1, _CACHED_NUMBERS // max(self.basis.size, len(self.basis)))
        return [slice(start, start + size) for start in range(0, count, size)]

    def _weights(self, shares: np.ndarray) -> np.ndarray:
        return 1 / (shares[:, None] * self.scaled + (1 - shares[:, None]))

    def _loglik(self, squares: np.ndarray, weights: np.ndarray, gram: np.ndarray) -> np.ndarray:
        """The log-likelihood with the total variance at its best value, squares / degrees."""
        log_determinant = -np.log(weights).sum(axis=-1)
        if self.restricted:
            units = 2 * np.log(abs(np.diag(self.triangle))).sum()
            log_determinant += np.linalg.slogdet(gram)[1] + units
        fit = self.degrees * (np.log(2 * np.pi * squares / self.degrees) + 1)
        return -(fit + log_determinant) / 2

    def _search(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Climb the profile from the best point of a grid, by Newton's method within a bracket."""
        best = self.heights(z, _GRID).argmax(axis=1)
        shares = _GRID[best]
        low, high = _GRID[np.maximum(best - 1, 0)], _GRID[np.minimum(best + 1, len(_GRID) - 1)]
        active = np.arange(len(z))
        for _ in range(_MAX_STEPS):
            h = shares[active]
            parts = [self._slopes(h[b], z[active[b]]) for b in self._blocks(len(active))]
            slope, curvature = np.concatenate(parts, axis=1)
            # A slope that points out of [0, 1] closes the bracket on the end itself.
            low[active] = np.where(slope > 0, h, low[active])
            high[active] = np.where(slope > 0, high[active], h)
            newton = h - slope / np.where(curvature < 0, curvature, np.nan)
            inside = (newton >= low[active]) & (newton <= high[active])
            shares[active] = np.where(inside, newton, (low[active] + high[active]) / 2)
            # The error left by a Newton step is about the square of its length.
            tolerance = np.where(inside, 1e-6, 1e-11) * np.minimum(h, 1 - h) + 1e-15
            active = active[abs(shares[active] - h) > tolerance]
            if not len(active):
                break
        return shares, ~np.isin(np.arange(len(z)), active)

    def _slopes(self, shares: np.ndarray, z: np.ndarray) -> np.ndarray:
        """First and second derivatives of the profile log-likelihood in the share."""
        solved = _Weighted(self.basis, self._weights(shares), z, self.restricted)
        direction = (self.scaled - 1)[None]
        trace, trace_of_square = (part.ravel() for part in solved.traces(direction))
        fall, bend = (part.ravel() / solved.squares for part in solved.quadratics(direction))
        slope = self.degrees * fall - trace
        curvature = self.degrees * (fall**2 - 2 * bend) + trace_of_square
        return np.stack([slope, curvature]) / 2

    def _describe(self, shares: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, ...]:
        weights = self._weights(shares)
        solved = _Weighted(self.basis, weights, z, self.restricted)
        total = solved.squares / self.degrees
        variances = np.stack([shares / self.eigenvalues.mean(), 1 - shares], axis=1)
        directions = np.stack([self.eigenvalues, np.ones_like(self.eigenvalues)])
        scale = total[:, None, None]
        expected = solved.traces(directions)[1] / (2 * scale**2)
        average = solved.quadratics(directions)[1] / (2 * scale**3)
        interior = ((shares > 0) & (shares < 1))[:, None, None]
        information = np.where(interior, 2 * average - expected, expected)
        return (
            solved.beta,
            scale * solved.inverse,
            total[:, None] * variances,
            np.linalg.inv(information),
            average,
            self._loglik(solved.squares, weights, solved.gram),
        )


class _Weighted:
    """Weighted least squares for each row, and the forms in ``P = W - W X (X'WX)^-1 X'W``.

    A direction is the diagonal of a derivative of ``V``; results have an axis for each.
    """

    def __init__(self, x: np.ndarray, weights: np.ndarray, z: np.ndarray, restricted: bool) -> None:
        self.weights, self.restricted = weights, restricted
        self.weighted = weights[:, None, :] * x.T
        self.gram = self.weighted @ x
        self.inverse = np.linalg.inv(self.gram)
        self.beta = (self.inverse @ (self.weighted @ z[:, :, None]))[:, :, 0]
        residuals = z - np.dot(self.beta, x.T)
        self.py = weights * residuals
        self.squares = np.einsum("bi,bi->b", self.py, residuals)

    def quadratics(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return ``y'P V_k P y`` and ``y'P V_k P V_l P y``."""
        squared = self.py**2
        across = (self.weighted * self.py[:, None, :]) @ directions.T
        second = _paired(squared * self.weights, directions)
        return squared @ directions.T, second - across.swapaxes(1, 2) @ self.inverse @ across

    def traces(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return ``tr(Q V_k)`` and ``tr(Q V_k Q V_l)``, where Q is P for REML and W for ML."""
        if not self.restricted:
            return self.weights @ directions.T, _paired(self.weights**2, directions)
        solved = self.inverse @ self.weighted
        leverage = np.einsum("bpi,bpi->bi", solved, self.weighted)
        blocks = np.stack([(solved * d) @ self.weighted.swapaxes(1, 2) for d in directions], axis=1)
        second = _paired(self.weights * (self.weights - 2 * leverage), directions)
        second += np.einsum("bkpq,blqp->bkl", blocks, blocks)
        return (self.weights - leverage) @ directions.T, second


def _paired(rows: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Sum each row against the product of every two directions."""
    k, n = directions.shape
    return (rows @ (directions[:, None] * directions).reshape(-1, n).T).reshape(-1, k, k)
