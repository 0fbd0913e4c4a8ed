"""Factorisation and selected inverse of a sparse, symmetric, positive definite matrix.

The matrix is made of square blocks, one row and column of a block for each trait. With its
unknowns in the order of :mod:`famlib.linalg.ordering` it is ``C = L D L'``, where ``L`` is unit
lower triangular. Each round of the order takes a few array operations, and LAPACK takes the core.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from math import inf, prod
from typing import Any

import numpy as np
import scipy

from famlib.linalg.ordering import eliminate

_PAIRS_PER_STEP = 500_000  # a larger round is split, to keep its temporary arrays small


@dataclass(frozen=True)
class _Step:
    """Columns of ``L`` that do not depend on each other."""

    unknowns: slice  # their places, which are also where their diagonal blocks are stored
    entries: slice  # where their entries below the diagonal are stored
    starts: np.ndarray  # the first entry of each column
    rows: np.ndarray  # the row of each entry, counted from the end of `unknowns`
    # Each entry is paired with itself and with those above it in its column. The pair of entries
    # in rows i and j updates, or is updated by, the entry (i, j) of the matrix.
    pair_starts: np.ndarray
    partner: np.ndarray
    target: np.ndarray


class Pattern:
    """Where a matrix has entries: all the work that does not depend on their values.

    ``rows`` and ``columns`` list one of each two mirror-image entries, and may repeat an entry,
    whose values are then summed. ``MemoryError`` is raised if more than ``limit`` bytes are needed.
    """

    def __init__(
        self, size: int, rows: np.ndarray, columns: np.ndarray, block: int = 1, limit: float = inf
    ) -> None:
        order = eliminate(size, rows, columns, block, limit)
        self.size, self.block, self.place, self.core = size, block, order.place, order.core
        self.sparse, self.seconds = size - order.core, order.seconds
        counts = np.concatenate([[0], *(np.diff(r.indptr) for r in order.rounds)])
        starts = np.cumsum(counts)
        below = np.concatenate([np.empty(0, np.int32), *(r.indices for r in order.rounds)])
        # One array holds the sparse diagonal, then the entries below it, then the dense core.
        self.core_start = self.sparse + len(below)
        numbered = scipy.sparse.csr_array(
            (np.arange(self.sparse, self.core_start), below, starts), shape=(self.sparse, size)
        )
        rows, columns = self.place[rows], self.place[columns]
        self.mirrored = rows < columns
        self.stored = self._find(numbered, np.maximum(rows, columns), np.minimum(rows, columns))

        work = np.cumsum(counts * (counts + 1) // 2) // (_PAIRS_PER_STEP // block**2 + 1)
        ends = np.cumsum([0, *(r.shape[0] for r in order.rounds)])
        self.steps = []
        for first, last in pairwise(np.union1d(ends, np.flatnonzero(np.diff(work)))):
            local = (starts[first : last + 1] - starts[first]).astype(np.int32)
            near = below[starts[first] : starts[last]]
            top = np.repeat(local[:-1], np.diff(local))
            depth = np.arange(1, len(near) + 1, dtype=np.int32) - top
            pair_starts = np.concatenate([[0], np.cumsum(depth)], dtype=np.int32)
            partner = np.arange(pair_starts[-1], dtype=np.int32)
            partner -= np.repeat(pair_starts[:-1] - top, depth)
            self.steps.append(
                _Step(
                    slice(first, last),
                    slice(self.sparse + starts[first], self.sparse + starts[last]),
                    local,
                    near - np.int32(last),
                    pair_starts,
                    partner,
                    self._find(numbered, np.repeat(near, depth), near.take(partner)),
                )
            )

    def _find(self, numbered: Any, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Where the entries at these places, on or below the diagonal, are stored."""
        offset = self.core_start - self.sparse * (self.core + 1)
        found = rows * np.int64(self.core) + columns + offset
        early = np.flatnonzero(columns < self.sparse)
        found[early] = columns[early]
        early = early[rows[early] != columns[early]]
        if len(early):
            found[early] = numbered[columns[early], rows[early]]
        return found

    def orient(self, blocks: np.ndarray) -> np.ndarray:
        """Transpose the blocks of the listed entries that are stored as their mirror image."""
        if self.block == 1:
            return blocks
        return np.where(self.mirrored[:, None, None], _transposed(blocks), blocks)


class Factor:
    """The factorisation of the matrix whose listed entries are ``blocks``, of shape (n, t, t).

    Raises ``numpy.linalg.LinAlgError`` unless the matrix is positive definite.
    """

    def __init__(self, pattern: Pattern, blocks: np.ndarray) -> None:
        self.pattern = pattern
        t, core = pattern.block, pattern.core
        values = np.zeros((pattern.core_start + core**2, t, t))
        _add_at(values, pattern.stored, pattern.orient(blocks))
        #: The logarithm of the determinant.
        self.logdet = 0.0
        self._lower = []
        for step in pattern.steps:
            pivots, column = values[step.unknowns], values[step.entries]
            self.logdet += _invert_in_place(pivots)
            lower = times(column, np.repeat(pivots, np.diff(step.starts), axis=0))
            left = np.repeat(-lower, np.diff(step.pair_starts), axis=0)
            _add_at(values, step.target, times(left, _transposed(column.take(step.partner, 0))))
            column[:] = lower
            width = pattern.size - step.unknowns.stop
            upper = _matrix(_transposed(column), step.rows, step.starts, width)
            self._lower.append((upper.T, upper))
        self._values = values[: pattern.core_start]
        dense = values[pattern.core_start :].reshape(core, core, t, t).swapaxes(1, 2)
        self._core = scipy.linalg.cholesky(
            dense.reshape(core * t, core * t).T, overwrite_a=True, check_finite=False
        )
        self.logdet += 2 * np.log(self._core.diagonal()).sum()

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Solve ``C x = right``, for an array of shape (size, t) or (size, t, systems)."""
        pattern, t = self.pattern, self.pattern.block
        x = np.empty((pattern.size, t, prod(right.shape[2:])))
        x[pattern.place] = right.reshape(x.shape)
        flat = x.reshape(pattern.size * t, x.shape[2])
        spans = [(s.unknowns.start * t, s.unknowns.stop * t) for s in pattern.steps]
        for (first, last), (lower, _) in zip(spans, self._lower, strict=True):
            flat[last:] -= lower @ flat[first:last]
        x[: pattern.sparse] = times(self._values[: pattern.sparse], x[: pattern.sparse])
        if pattern.core:
            tail = flat[pattern.sparse * t :]
            tail[:] = scipy.linalg.cho_solve((self._core, False), tail, check_finite=False)
        for (first, last), (_, upper) in zip(spans[::-1], self._lower[::-1], strict=True):
            flat[first:last] -= upper @ flat[last:]
        return x.take(pattern.place, axis=0).reshape(right.shape)

    def selected_inverse(self) -> np.ndarray:
        """The blocks of the inverse at the listed entries.

        The inverse ``Z`` satisfies ``Z L = inv(L') inv(D)``, which is upper triangular. So, from
        the last column backwards, ``Z[i, j] = -sum(Z[i, k] L[k, j] for k > j)`` below the
        diagonal, and the sum needs ``Z`` only where ``L`` has entries (Takahashi's equations).
        """
        pattern, t, core = self.pattern, self.pattern.block, self.pattern.core
        inverse = np.empty((pattern.core_start + core**2, t, t))
        if core:
            dense = scipy.linalg.lapack.dpotri(self._core)[0].T.reshape(core, t, core, t)
            inverse[pattern.core_start :].reshape(core, core, t, t)[:] = dense.swapaxes(1, 2)
            own = inverse[pattern.core_start :: core + 1]
            own += _transposed(np.tril(own, -1))
        for step in reversed(pattern.steps):
            lower = self._values[step.entries]
            known = inverse.take(step.target, axis=0)
            known[step.pair_starts[1:] - 1] /= 2  # the diagonal is in both triangles
            triangle = _matrix(known, step.partner, step.pair_starts, len(lower))
            flat = lower.reshape(-1, t)
            column = -(triangle @ flat + triangle.T @ flat).reshape(lower.shape)
            inverse[step.entries] = column
            own = inverse[step.unknowns]
            own[:] = self._values[step.unknowns]
            owner = np.repeat(np.arange(len(own)), np.diff(step.starts))
            _add_at(own, owner, -times(_transposed(column), lower))
        return pattern.orient(inverse.take(pattern.stored, axis=0))


def _transposed(blocks: np.ndarray) -> np.ndarray:
    return blocks.swapaxes(1, 2)


def times(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """``left @ right`` for stacks of small blocks. A plain product is quicker for 1 by 1."""
    return left * right if left.shape[-1] == 1 else left @ right


def _add_at(values: np.ndarray, where: np.ndarray, blocks: np.ndarray) -> None:
    for i, j in np.ndindex(values.shape[1:]):  # add.at is fast only in one dimension
        np.add.at(values[:, i, j], where, blocks[:, i, j])


def _invert_in_place(blocks: np.ndarray) -> float:
    """Invert positive definite blocks, and return the sum of their log-determinants."""
    if blocks.shape[1] > 1:
        roots = np.linalg.cholesky(blocks)
        whiten = np.linalg.inv(roots)
        blocks[:] = _transposed(whiten) @ whiten
        return 2 * np.log(roots.diagonal(axis1=1, axis2=2)).sum()
    if not (blocks > 0).all():
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return -np.log(np.reciprocal(blocks, out=blocks)).sum()


def _matrix(blocks: np.ndarray, columns: np.ndarray, starts: np.ndarray, width: int) -> Any:
    """A sparse matrix from its blocks, listed row by row."""
    t = blocks.shape[1]
    shape = ((len(starts) - 1) * t, width * t)
    if t == 1:
        return scipy.sparse.csr_array((blocks.ravel(), columns, starts), shape=shape)
    return scipy.sparse.bsr_array((blocks, columns, starts), shape=shape).tocsr()
