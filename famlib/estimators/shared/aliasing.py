"""Find the columns of a large sparse matrix that are combinations of the others.

The test is a Cholesky factorisation of X'X that passes over any column with nothing left.
Forming X'X squares the condition number, so it cannot tell a covariate with a large offset from
a constant. A covariate in doubt is therefore replaced by its residual, computed from the data
themselves, and the test is repeated.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from famlib.checks import check_limit

MOST_COLUMNS = 12_000  # besides the largest factor; their cross-products take 1.2 GB
_BLOCK = 128


def independent_columns(matrix: Any) -> np.ndarray:
    """A mask of linearly independent columns that span `matrix`, which may be dense or sparse.

    Earlier columns are preferred, except that a factor with hundreds of levels is kept whole.
    """
    X = scipy.sparse.csc_matrix(matrix, dtype=float, copy=True)
    X.eliminate_zeros()
    keep = np.diff(X.indptr) > 0
    spread = np.zeros(X.shape[1])  # zero for indicator columns
    for j in np.flatnonzero(keep):
        values = X.data[X.indptr[j] : X.indptr[j + 1]]
        values /= np.abs(values).max()
        values /= np.linalg.norm(values)
        spread[j] = np.linalg.norm(values - values[0])

    factor = _largest_factor(X, keep & (spread == 0))
    rest = np.setdiff1d(np.flatnonzero(keep), factor)
    advice = "Make a factor with so many levels a random effect."
    check_limit("fixed effects besides the largest factor's", len(rest), MOST_COLUMNS, advice)
    negligible = np.maximum(1e-7 * spread[rest], 1e-13)
    keep[rest] = _independent_of(X[:, factor], X[:, rest], spread[rest] > 0, negligible)
    return keep


def _largest_factor(X: Any, indicator: np.ndarray) -> np.ndarray:
    """The longest run of indicator columns that share no row, if it is long enough to matter."""
    last_seen = np.full(X.shape[0], -1)
    best, start = range(0), 0
    for j in range(X.shape[1] if X.shape[1] > _BLOCK else 0):
        rows = X.indices[X.indptr[j] : X.indptr[j + 1]]
        if not indicator[j]:
            start = j + 1 if len(rows) else start
        elif last_seen[rows].max() >= start:
            start = j
        last_seen[rows] = j
        best = max(best, range(start, j + 1), key=len)
    columns = np.array(best if len(best) > _BLOCK else [], dtype=int)
    return columns[indicator[columns]]


def _independent_of(Q: Any, X: Any, covariate: np.ndarray, negligible: np.ndarray) -> np.ndarray:
    """Which unit columns of X add to the orthonormal columns Q and to those before them."""
    threshold = np.where(covariate, 1e-4, 1e-10)
    while True:
        overlap = Q.T @ X
        L, kept = _cholesky((X.T @ X - overlap.T @ overlap).toarray(), threshold)
        replaced = {}
        for j in np.flatnonzero(~kept & covariate & np.isfinite(threshold)).tolist():
            earlier = kept & (np.arange(len(kept)) < j)
            residual = _residual(X[:, j].toarray().ravel(), Q, X, L, earlier)
            size = np.linalg.norm(residual)
            if size <= negligible[j]:
                threshold[j] = np.inf
            else:
                residual[np.abs(residual) < 1e-12 * size] = 0
                replaced[j] = scipy.sparse.csc_matrix(residual[:, None] / size)
                negligible[j] /= size
        if not replaced:
            return kept
        X = scipy.sparse.hstack([replaced.get(j, X[:, j]) for j in range(len(kept))], format="csc")


def _residual(x: np.ndarray, Q: Any, X: Any, L: np.ndarray, use: np.ndarray) -> np.ndarray:
    """What is left of x after regression on Q and X[:, use], refined to working precision."""
    for _ in range(3):
        x = x - Q @ (Q.T @ x)
        half = scipy.linalg.solve_triangular(L, use * (X.T @ x), lower=True, check_finite=False)
        slopes = scipy.linalg.solve_triangular(L.T, use * half, check_finite=False)
        x = x - X @ (use * slopes)
    return x - Q @ (Q.T @ x)


def _cholesky(L: np.ndarray, threshold: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factorise in place, giving a row and column of the identity where the pivot is too small."""
    kept = np.zeros(len(L), dtype=bool)
    for start in range(0, len(L), _BLOCK):
        block = slice(start, min(start + _BLOCK, len(L)))
        L[start:, block] -= L[start:, :start] @ L[block, :start].T
        for j in range(start, block.stop):
            column = L[j:, j] - L[j:, start:j] @ L[j, start:j]
            kept[j] = column[0] > threshold[j]
            L[j:, j] = column / np.sqrt(column[0]) if kept[j] else 0
            L[j, j + 1 :] = 0
    dropped = np.flatnonzero(~kept)
    L[dropped] = 0
    L[dropped, dropped] = 1
    return L, kept
