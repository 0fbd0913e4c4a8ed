"""Conjugate gradients for a sparse, symmetric, positive definite matrix that is never factorised.

The first unknowns, the *border*, may be badly conditioned, as crossed fixed effects are. They are
eliminated exactly at every step. The others come in runs of small blocks, and the inverse of each
block on the diagonal is the preconditioner. Time and memory grow only with the number of entries.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from famlib.linalg.factor import Factor, Pattern

MOST_STEPS = 20_000
_SINGLE, _SINGLE_STEPS = 1e-6, 300  # the least tolerance, and the most steps, in single precision


class StalledError(ArithmeticError):
    """The iteration did not reach its tolerance."""


class Iteration:
    """A solver for a CSR matrix. After the border come runs of ``(count, width)`` blocks."""

    def __init__(self, matrix: Any, border: int, runs: Sequence[tuple[int, int]]) -> None:
        self.border, self.top, self.rest = border, matrix[:border], matrix[border:]
        self._single = _in_single_precision(self.top), _in_single_precision(self.rest)
        corner = scipy.sparse.tril(self.top[:, :border], format="coo")
        self._corner = Factor(Pattern(border, corner.row, corner.col), corner.data[:, None, None])
        self._corner_entries = corner.row, corner.col

        widest = max((width for _, width in runs), default=0)
        diagonals = [matrix.diagonal(k)[border:] for k in range(widest)]
        #: Where each run lies among the unknowns after the border, and its blocks' inverses.
        self.runs: list[tuple[slice, np.ndarray]] = []
        first = 0
        for count, width in runs:
            last, blocks = first + count * width, np.empty((count, width, width))
            for i, j in np.ndindex(width, width):
                blocks[:, i, j] = diagonals[abs(i - j)][first + min(i, j) :: width][:count]
            inverses = 1 / blocks if width == 1 else np.linalg.inv(blocks)
            self.runs.append((slice(first, last), inverses))
            first = last

    def solve(
        self, right: np.ndarray, tolerance: float, guess: np.ndarray | None = None
    ) -> np.ndarray:
        """Solve ``C x = right``, of shape (size, systems). A ``guess`` is overwritten.

        The residual ends below ``tolerance`` times x, in every system and for each place in the
        blocks of each run, however small that part of x is beside the others.
        """
        x = np.zeros_like(right) if guess is None else guess
        # Single precision is twice as fast, and usually enough. The second pass makes sure.
        for kind in (np.float32, np.float64) if tolerance >= _SINGLE else (np.float64,):
            x[: self.border] += self._solve_corner(right[: self.border] - self.top @ x)
            residual = self.rest @ x
            np.subtract(right[self.border :], residual, out=residual)
            if self._worst_ratio(residual, x[self.border :]) <= tolerance**2:
                break
            # At one scale, the systems can be treated as a single long one, which is quicker.
            scale = np.sqrt(np.einsum("im,im->m", residual, residual))
            scale[scale == 0] = 1
            residual = np.divide(residual, scale, out=np.empty(residual.shape, kind))
            start = np.divide(x[self.border :], scale, out=np.empty_like(residual))
            x += self._correction(residual, start, tolerance) * scale
        return x

    def _correction(self, residual: np.ndarray, start: np.ndarray, tolerance: float) -> np.ndarray:
        """The method itself, in the precision of the residual, which it overwrites."""
        border, single = self.border, residual.dtype == np.float32
        top, rest = self._single if single else (self.top, self.rest)
        total, direction = np.zeros((2, rest.shape[1], residual.shape[1]), residual.dtype)
        descent = self._precondition(residual)
        size, previous, next_check = _dot(residual, descent), np.inf, np.inf
        least = size * (1e-13 if single else 1e-150)
        for _ in range(_SINGLE_STEPS if single else MOST_STEPS):
            if size <= next_check:
                excess = self._worst_ratio(residual, start + total[border:]) / tolerance**2
                if excess <= 0.9 or size <= least:
                    return total
                next_check = max(size / np.clip(excess, 1.5, 1e4), least)
            direction[border:] *= size / previous
            direction[border:] += descent
            direction[:border] = 0
            direction[:border] = -self._solve_corner(top @ direction)
            change = rest @ direction
            if (curvature := _dot(direction[border:], change)) <= 0:  # lost to rounding
                break
            length = size / curvature
            change *= length
            residual -= change
            total[:border] += length * direction[:border]
            total[border:] += np.multiply(direction[border:], length, out=change)
            descent = self._precondition(residual, descent)
            size, previous = _dot(residual, descent), size
        if single:
            return 0 * total if size > least * 1e13 else total
        raise StalledError

    def border_variances(self) -> np.ndarray:
        """The diagonal of the inverse of the border's own matrix."""
        rows, columns = self._corner_entries
        variances, own = np.empty(self.border), rows == columns
        variances[rows[own]] = self._corner.selected_inverse()[own, 0, 0]
        return variances

    def implied(self, x: np.ndarray) -> np.ndarray:
        """For x drawn with the inverse of C as covariance, each block's mean given the rest of x.

        A block of the inverse is the covariance of this mean plus the inverse of C's own block.
        So only the first part, usually the smaller, has to be estimated from such draws.
        """
        own = [self._solve_corner(self.top @ x), self._precondition(self.rest @ x)]
        return x - np.concatenate(own)

    def _solve_corner(self, right: np.ndarray) -> np.ndarray:
        return self._corner.solve(right[:, None])[:, 0]

    def _precondition(self, residual: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        found = np.empty_like(residual) if out is None else out
        for rows, inverses in self.runs:
            shape = (*inverses.shape[:2], residual.shape[1])
            times: Any = np.multiply if shape[1] == 1 else np.matmul
            own = inverses.astype(found.dtype, copy=False)
            times(own, residual[rows].reshape(shape), out=found[rows].reshape(shape))
        return found

    def _worst_ratio(self, residual: np.ndarray, x: np.ndarray) -> float:
        worst = 0.0
        for rows, inverses in self.runs:
            parts = (each[rows].reshape(len(inverses), -1) for each in (residual, x))
            above, below = (np.einsum("qk,qk->k", part, part) for part in parts)
            worst = max(worst, (above / (below.astype(float) + 1e-200)).max())
        return worst


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    """In short pieces, to keep digits; and not by BLAS, whose sum depends on its threads."""
    a, b, whole = a.ravel(), b.ravel(), a.size - a.size % 1024
    pieces = np.einsum("ij,ij->i", a[:whole].reshape(-1, 1024), b[:whole].reshape(-1, 1024))
    return float(pieces.sum(dtype=float) + np.einsum("i,i->", a[whole:], b[whole:]))


def _in_single_precision(matrix: Any) -> Any:
    entries = matrix.data.astype(np.float32), matrix.indices, matrix.indptr
    return scipy.sparse.csr_array(entries, matrix.shape)
