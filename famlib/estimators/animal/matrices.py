"""Relationships that must be inverted by brute force: dominance, and the user's own matrices."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy

from famlib.core.spectral import matrix_scale
from famlib.errors import InputError, notify
from famlib.estimators.animal.relationships import Nodes, Relationship
from famlib.pedigree import Pedigree
from famlib.pedigree.dominance import blocks, stacks
from famlib.pedigree.graph import selector
from famlib.tables.columns import as_ids, list_some

MOST_DENSE = 10_000  # equations that dense matrices may bring: individuals by matrices by traits
_SAMPLE = 1000  # individuals by whom the size of a dominance matrix is judged
_PIVOT = 1e-7  # a level with less variance than this, given the others, is a combination of them
_ROUNDED = 1e-2  # the most that rounding may push an eigenvalue below 0, if their mean is 1


class Dominance(Relationship):
    """The dominance relationship, inverted for each set of individuals that it joins."""

    def __init__(self, pedigree: Pedigree, codes: np.ndarray, most: int) -> None:
        super().__init__(pedigree.ids, codes)
        self.pedigree = pedigree
        genotypes, node = pedigree.genealogy.genotypes(self.used)
        # One individual stands for each genotype.
        _, first, self._column = np.unique(node[self.used], return_index=True, return_inverse=True)
        self._basis = self.used[first]
        if len(first) > most:  # a sample shows a block that is far too large, at little cost
            every = len(first) // _SAMPLE + 1
            largest = np.bincount(blocks(genotypes.dominance(node[self._basis[::every]]))).max()
            _require_room(np.array([largest * every * (largest > _SAMPLE / 10)]), 1.2, most)
        self._matrix = scipy.sparse.csr_array(genotypes.dominance(node[self._basis]))
        self._inverse, self._root = _invert_by_blocks(self._matrix, most)

    @cached_property
    def nodes(self) -> Nodes:
        column = np.full(len(self.levels), -1)
        column[self.used] = self._column
        logdet = 2 * np.log(self._root.diagonal()).sum()
        return Nodes(selector(column, len(self._basis)), self._inverse, logdet)

    @cached_property
    def whole(self) -> Nodes:
        everyone = self.pedigree.genealogy.dominance(np.arange(len(self.levels)))
        across = scipy.sparse.csr_array(everyone)[:, self._basis]
        return _extended(self.nodes, self._inverse, across, self.diagonal(), self.used)

    def times(self, x: np.ndarray) -> np.ndarray:
        return self._matrix @ x

    def draw(self, rng: np.random.Generator, count: int, pruned: bool = True) -> np.ndarray:
        return self._root @ rng.standard_normal((len(self._basis), count))


class Supplied(Relationship):
    """A dense matrix, which may be singular. Only the columns of the used levels are kept."""

    def __init__(self, name: str, levels: pd.Index, matrix: np.ndarray, codes: np.ndarray) -> None:
        super().__init__(levels, codes)
        across, diagonal = matrix.take(self.used, axis=1), matrix.diagonal()
        own = across.take(self.used, axis=0)
        if not (np.isfinite(across).all() and np.isfinite(diagonal).all()):
            raise InputError(f"The matrix {name!r} has missing or infinite entries.")
        if abs(own - own.T).max() > 1e-6 * abs(diagonal).max():
            raise InputError(f"The matrix {name!r} is not symmetric. Fill in both triangles.")
        #: What the matrix is divided by, so that a variance of 1 gives a record about that much.
        self.scale = matrix_scale(own)
        if self.scale <= 0:
            raise InputError(f"The matrix {name!r} must have a positive diagonal.")
        across /= self.scale
        self._across, self._diagonal = across, diagonal / self.scale
        self._own = (own + own.T) / (2 * self.scale)
        if not self._factorise():
            self._own = _without_negative_eigenvalues(name, self._own)
            self._factorise()

    def _factorise(self) -> bool:
        """Choose the nodes by Cholesky's method with pivoting. Say if they account for the rest."""
        root, order, rank, _ = scipy.linalg.lapack.dpstrf(self._own.T, tol=_PIVOT, lower=True)
        self._order, self._root = order - 1, np.tril(root[:, :rank])
        rest, below = self._order[rank:], self._root[rank:]
        left = self._own[np.ix_(rest, rest)] - below @ below.T
        return bool(
            abs(left).max(initial=0) <= 2 * _PIVOT and left.diagonal().min(initial=0) > -1e-9
        )

    @property
    def is_singular(self) -> bool:
        return self._root.shape[1] < len(self.used)

    @cached_property
    def nodes(self) -> Nodes:
        rank = self._root.shape[1]
        whiten = scipy.linalg.lapack.dtrtri(self._root[:rank], lower=True)[0]
        mixtures = scipy.sparse.csr_array(_tidy(self._root[rank:] @ whiten))
        ordered = scipy.sparse.vstack([selector(np.arange(rank), rank), mixtures], format="csr")
        combinations = selector(self.used[self._order], len(self.levels)).T.tocsr() @ ordered
        logdet = 2 * np.log(self._root.diagonal()).sum()
        return Nodes(combinations, scipy.sparse.csr_array(whiten.T @ whiten), logdet)

    @cached_property
    def whole(self) -> Nodes:
        across = self._across[:, self._order[: self._root.shape[1]]]
        return _extended(
            self.nodes, self.nodes.inverse.toarray(), across, self._diagonal, self.used
        )

    def diagonal(self) -> np.ndarray:
        return self._diagonal

    def times(self, x: np.ndarray) -> np.ndarray:
        root = self._root[: len(x)]
        return root @ (root.T @ x)

    def draw(self, rng: np.random.Generator, count: int, pruned: bool = True) -> np.ndarray:
        # The symmetric root gives the same records whichever levels became the nodes.
        noise = rng.standard_normal((len(self.used), count))
        return self._symmetric_root @ noise

    @cached_property
    def _symmetric_root(self) -> np.ndarray:
        values, vectors = scipy.linalg.eigh(self._own, driver="evd")
        deviations = np.sqrt(np.where(values > _PIVOT, values, 0))
        return vectors[self._order[: self._root.shape[1]]] * deviations @ vectors.T

    def among(self, codes: np.ndarray) -> np.ndarray:
        """The dense matrix of some used levels."""
        places = np.searchsorted(self.used, codes)
        return self._own.take(places, axis=0).take(places, axis=1)


def labels_of(name: str, table: Any) -> tuple[pd.Index, np.ndarray]:
    """The ids of a matrix's rows, as text, and the column of each."""
    if not isinstance(table, pd.DataFrame) or table.shape[0] != table.shape[1]:
        raise InputError(
            f"The matrix {name!r} must be a square DataFrame whose rows and columns are labelled "
            "by id, as in pandas.DataFrame(G, index=ids, columns=ids)."
        )
    rows, columns = (
        pd.Index(as_ids(pd.Series(labels.to_numpy(), name=name)), name="id")
        for labels in table.axes
    )
    for labels in rows, columns:
        if not labels.is_unique:
            twice = list_some(labels[labels.duplicated()].unique())
            raise InputError(f"The matrix {name!r} has more than one row or column for {twice}.")
    order = columns.get_indexer(rows)
    if (order < 0).any():
        raise InputError(
            f"The matrix {name!r} has rows but no columns for {list_some(rows[order < 0])}. Its "
            f"columns include {list_some(columns[:5])}. Label both by id."
        )
    return rows, order


def values_of(name: str, table: pd.DataFrame, columns: np.ndarray) -> np.ndarray:
    """The numbers in a matrix, with the columns in the order of the rows."""
    try:
        values = table.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError(f"The matrix {name!r} must hold only numbers.") from None
    return values if (np.diff(columns) == 1).all() else values[:, columns]


def _extended(nodes: Nodes, inverse: Any, across: Any, own: np.ndarray, used: np.ndarray) -> Nodes:
    """Add the levels without records, by regression on the nodes.

    `across` is the relationship of each level to each node, and `own` that to itself.
    """
    others = np.setdiff1d(np.arange(len(own)), used)
    slopes, remainder = across[others] @ inverse, np.zeros(len(own))
    remainder[others] = own[others] - (across[others] * slopes).sum(axis=1)
    added = selector(others, len(own)).T.tocsr() @ scipy.sparse.csr_array(slopes)
    return Nodes(nodes.combinations + added, nodes.inverse, nodes.logdet, remainder)


def _tidy(values: np.ndarray) -> np.ndarray:
    """Remove rounding error, so that a clone is a copy of one node and not a mixture of all."""
    return np.where(abs(values) > 1e-12, values, 0)


def _without_negative_eigenvalues(name: str, matrix: np.ndarray) -> np.ndarray:
    """A singular matrix that was written to a few decimals is no longer quite semidefinite."""
    values, vectors = scipy.linalg.eigh(matrix, driver="evd")
    found = f"The matrix {name!r} has an eigenvalue of {values[0]:.2g} times its mean diagonal"
    if values[0] < -_ROUNDED:
        raise InputError(
            f"{found}, so it is not a covariance matrix: it must be positive semidefinite. If it "
            "came from markers with gaps, make it with famlib.genomic_relationship."
        )
    if values[0] < -1e-6:
        notify(f"{found}, as rounding can cause. The negative eigenvalues are set to 0.")
    return vectors * values.clip(0) @ vectors.T


def _require_room(sizes: np.ndarray, margin: float, most: int) -> None:
    if np.linalg.norm(sizes) > margin * most:
        raise InputError(
            f"Dominance joins some {sizes.max():,} individuals with records in one dense block. "
            f"With these traits the limit is one block of {most:,}, or smaller blocks with as "
            "many entries in all. Use fewer records, or a random effect for each full-sib family."
        )


def _invert_by_blocks(matrix: Any, most: int) -> tuple[Any, Any]:
    """The inverse and Cholesky factor of the dominance matrix. Blocks of one size go together."""
    block, parts = blocks(matrix), []
    _require_room(np.bincount(block), 1, most)
    for members, stack in stacks(matrix, block):
        try:
            root = np.linalg.cholesky(stack)
        except np.linalg.LinAlgError:
            root = 0 * stack
        if root.diagonal(0, 1, 2).min() ** 2 < _PIVOT:
            raise InputError(
                "dominance=True ignores inbreeding, and this pedigree has so much that its "
                "dominance matrix is not positive definite. Supply one of your own in matrices."
            )
        rows, columns = np.broadcast_arrays(members[:, :, None], members[:, None, :])
        parts.append([each.ravel() for each in (rows, columns, np.linalg.inv(stack), root)])
    rows, columns, *values = map(np.concatenate, zip(*parts, strict=True))
    inverse, root = (scipy.sparse.csr_array((v, (rows, columns)), matrix.shape) for v in values)
    return inverse, root
