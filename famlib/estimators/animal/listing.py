"""The matrix C of equation 7.2, listed block by block for the exact and the iterative solver.

Shapes and words are those of :mod:`famlib.core.mixed_model`.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
import scipy

from famlib.core.mixed_model import Equations, MixedModel

_MANY = 200  # entries in a row of W

# For some blocks of C: the nodes of their rows and columns, their table's block, and their numbers.
Entries = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class Listing:
    """The t by t blocks of C that are on or below its diagonal. Repeats are to be added up.

    Each is a number, which theta does not change, times one block of a small table, which it does.
    The table has ``Lambda_k' R^-1 Lambda_l`` for each kind of record and each two links k and l,
    and then a prior block for each part.
    """

    def __init__(self, model: MixedModel) -> None:
        self.model, self.links = model, sum(len(part) ** 2 for part in model.parts)
        #: Where the table's prior blocks begin.
        self.prior = len(model.kind_count) * self.links**2
        listed = chain(self._within_levels(), self._relationships(), self._records())
        *places, values = zip(*listed, strict=True)
        self.rows, self.columns, self.source = (np.concatenate(p, dtype=np.int32) for p in places)
        self.values = np.concatenate(values)

    def blocks(self, at: Equations) -> np.ndarray:
        """The listed blocks at one theta, (listed, t, t)."""
        blocks = self._table(at).take(self.source, axis=0)
        blocks *= self.values[:, None, None]
        return blocks

    def half(self, at: Equations) -> Any:
        """The sparse matrix that, with its transpose, adds up to C. Its rows are single traits.

        The blocks of a prior are diagonal, so leaving out zeros saves most of the memory.
        """
        table, t = self._table(at), at.precision.shape[1]
        # A row for each listed block, and a column for each of its t t cells.
        cells = scipy.sparse.csr_array(table.reshape(-1, t * t))[self.source].tocoo()
        cells.data *= np.where(self.rows == self.columns, self.values / 2, self.values)[cells.row]
        rows = t * self.rows[cells.row] + cells.col // t
        columns = t * self.columns[cells.row] + cells.col % t
        return scipy.sparse.csr_array((cells.data, (rows, columns)), (self.model.size * t,) * 2)

    def _table(self, at: Equations) -> np.ndarray:
        """The table at one theta, (kinds L L + parts, t, t), for L links."""
        loadings, t = at.link_loadings(), at.precision.shape[1]
        products = loadings.T @ at.precision @ loadings  # (kinds, L t, L t)
        by_links = products.reshape(-1, self.links, t, self.links, t).swapaxes(2, 3)
        # A fixed effect has no prior, except that one which a trait does not use is held at 0.
        priors = [np.eye(t) - used for used in at.loadings[: len(self.model.fixed)]]
        priors += [np.eye(t)] * len(self.model.terms)
        return np.concatenate([by_links.reshape(-1, t, t), priors])

    def _within_levels(self) -> Iterator[Entries]:
        """A place for each two effects of one level. Only those of an X have a value."""
        for k, (part, nodes) in enumerate(zip(self.model.parts, self.model.nodes, strict=True)):
            first = np.arange(nodes.start, nodes.stop, len(part))  # of each level
            values = np.full(len(first), 1.0 * (k < len(self.model.fixed)))
            for f, g in zip(*np.tril_indices(len(part)), strict=True):
                yield first + f, first + g, np.full(len(first), self.prior + k), values

    def _relationships(self) -> Iterator[Entries]:
        """The inverse of each term's A, once for each of its effects."""
        for k, term in enumerate(self.model.terms, start=len(self.model.fixed)):
            a, effects = scipy.sparse.tril(term.inverse, format="coo"), len(term.incidence)
            start = self.model.nodes[k].start
            for first in range(start, start + effects):  # the effect's node at the first level
                rows, columns = a.row * effects + first, a.col * effects + first
                yield rows, columns, np.full(a.nnz, self.prior + k), a.data

    def _records(self) -> Iterator[Entries]:
        """W'R^-1 W without its Lambda and R: the weighted products of incidence matrices."""
        model, kinds = self.model, len(self.model.kind_count)
        links = [
            (z, np.arange(nodes.start + f, nodes.stop, len(part)))
            for part, nodes in zip(model.parts, model.nodes, strict=True)
            for z in part
            for f in range(len(part))
        ]
        # The links' incidence matrices side by side, and the node and the link of each column.
        whole = scipy.sparse.hstack([z for z, _ in links], format="csr")
        whole.data *= np.repeat(np.sqrt(model.weights), np.diff(whole.indptr))
        node = np.concatenate([nodes for _, nodes in links])
        link = np.repeat(np.arange(self.links), [len(nodes) for _, nodes in links])
        for kind in range(kinds):
            w = whole[np.flatnonzero(model.kind == kind)] if kinds > 1 else whole
            a = scipy.sparse.tril(_products(w), format="coo")
            source = (kind * self.links + link[a.row]) * self.links + link[a.col]
            yield node[a.row], node[a.col], source, a.data


def _products(w: Any) -> Any:
    """W'W. Rows with many entries, as a singular matrix gives, are multiplied as dense ones."""
    full = np.diff(w.indptr) > _MANY
    if not full.any():
        return w.T.tocsr() @ w
    columns = np.unique(w[full].indices)
    dense = w[full][:, columns].toarray()
    a = scipy.sparse.coo_array(dense.T @ dense)
    products = scipy.sparse.csr_array((a.data, (columns[a.row], columns[a.col])), [w.shape[1]] * 2)
    return products + _products(w[~full])
