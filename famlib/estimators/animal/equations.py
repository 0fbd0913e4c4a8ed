"""The exact solver: the mixed-model equations, listed entry by entry and factorised."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from math import comb, inf
from typing import Any

import numpy as np
import scipy

from famlib.core.mixed_model import Equations, MixedModel
from famlib.linalg import Factor, Pattern, memory

_SMALL = 750  # so few equations need under 20 MB, and it takes time to ask what is free
_MANY = 200  # entries in a row of W

# For some blocks of C: the nodes of their rows and columns, their numbers, and their table's block.
Entries = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class Exact:
    """The work that serves every theta. Calling it gives the equations at one.

    The C of equation 7.2 is listed as t by t blocks, on or below the diagonal. Each is a number,
    which theta does not change, times one block of a small table, which it does. The table has
    ``Lambda_k' R^-1 Lambda_l`` for each kind of record and each two links k and l, and then a
    prior block for each part. Shapes and words are those of :mod:`famlib.core.mixed_model`.
    """

    def __init__(self, model: MixedModel) -> None:
        self.model, t = model, model.recorded.shape[1]
        self.links = sum(len(part) ** 2 for part in model.parts)
        prior = len(model.kind_count) * self.links**2  # where the table's prior blocks begin

        # The blocks within each level come first. Their inverse gives the errors of prediction.
        sizes = [part[0].shape[1] * comb(len(part) + 1, 2) for part in model.parts]
        self.within = np.cumsum([0, *sizes])
        listed = chain(self._within_levels(prior), self._relationships(prior), self._records())
        rows, columns, self.values, self.source = map(np.concatenate, zip(*listed, strict=True))

        # For equation 7.6, this matrix adds up the listed blocks that share a block of the table.
        # Their mirror image is added later, so the diagonal counts a half.
        shares = self.values / (1 + (rows == columns))
        shape = prior + len(model.parts), len(rows)
        one_in_each_column = shares, self.source, np.arange(len(rows) + 1)
        self.totals = scipy.sparse.csc_array(one_in_each_column, shape)[:prior]

        room = memory.available() if model.size * t > _SMALL else inf
        self.pattern = Pattern(model.size, rows, columns, t, room)

    def __call__(self, theta: np.ndarray, fixed: bool) -> Factorised:
        return Factorised(self, theta, fixed)

    def _within_levels(self, prior: int) -> Iterator[Entries]:
        """A place for each two effects of one level. Only those of an X have a value."""
        for k, (part, nodes) in enumerate(zip(self.model.parts, self.model.nodes, strict=True)):
            first = np.arange(nodes.start, nodes.stop, len(part), dtype=np.int32)  # of each level
            values = np.full(len(first), 1.0 * (k < len(self.model.fixed)))
            for f, g in zip(*np.tril_indices(len(part)), strict=True):
                yield first + int(f), first + int(g), values, np.full(len(first), prior + k)

    def _relationships(self, prior: int) -> Iterator[Entries]:
        """The inverse of each term's A, once for each of its effects."""
        for k, term in enumerate(self.model.terms, start=len(self.model.fixed)):
            a, effects = scipy.sparse.tril(term.inverse, format="coo"), len(term.incidence)
            for first in self.model.nodes[k].start + np.arange(effects, dtype=np.int32):
                rows, columns = a.row * effects + first, a.col * effects + first
                yield rows, columns, a.data, np.full(a.nnz, prior + k)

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
            yield node[a.row], node[a.col], a.data, source


class Factorised(Equations):
    """The equations at one theta, with the factor of C."""

    def __init__(self, exact: Exact, theta: np.ndarray, fixed: bool) -> None:
        super().__init__(exact.model, theta, fixed)
        self.exact, loadings, t = exact, self.link_loadings(), self.precision.shape[1]
        products = loadings.T @ self.precision @ loadings  # (kinds, L t, L t)
        by_links = products.reshape(-1, exact.links, t, exact.links, t).swapaxes(2, 3)
        # A fixed effect has no prior, except that one which a trait does not use is held at 0.
        priors = [np.eye(t) - used for used in self.loadings[: len(self.model.fixed)]]
        priors += [np.eye(t)] * len(self.model.terms)
        table = np.concatenate([by_links.reshape(-1, t, t), priors])  # (kinds L L + parts, t, t)
        blocks = table.take(exact.source, axis=0)
        blocks *= exact.values[:, None, None]
        self.factor = Factor(exact.pattern, blocks)

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self.factor.solve(right)

    def logdet(self) -> float:
        return self.factor.logdet

    def inverse_sums(self) -> np.ndarray:
        return self._inverse[1]

    def inverse_blocks(self, part: int) -> np.ndarray:
        effects, t = len(self.model.parts[part]), self.precision.shape[1]
        rows, columns = np.tril_indices(effects)
        listed = self._inverse[0][self.exact.within[part] : self.exact.within[part + 1]]
        listed = listed.reshape(len(rows), len(listed) // len(rows), t, t)  # (pairs, q, t, t)
        blocks = np.empty((listed.shape[1], effects, t, effects, t))
        blocks[:, columns, :, rows] = listed.swapaxes(2, 3)
        blocks[:, rows, :, columns] = listed
        return blocks.reshape(-1, effects * t, effects * t)

    @cached_property
    def _inverse(self) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of C within each level, for equation 7.3, and the sums for equation 7.6."""
        blocks, links = self.factor.selected_inverse(), self.exact.links  # (listed, t, t)
        t = blocks.shape[1]
        sums = self.exact.totals @ blocks.reshape(-1, t * t)  # (kinds L L, t t)
        half = sums.reshape(-1, links, links, t, t).swapaxes(2, 3).reshape(-1, links * t, links * t)
        return blocks[: self.exact.within[-1]].copy(), half + half.swapaxes(1, 2)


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
