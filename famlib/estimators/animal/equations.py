"""The exact solver: the mixed-model equations, listed entry by entry and factorised."""

from __future__ import annotations

from functools import cached_property
from math import comb, inf
from typing import Any

import numpy as np
import scipy

from famlib.core.mixed_model import Equations, MixedModel
from famlib.linalg import Factor, Pattern, memory

_SMALL = 750  # so few equations need under 20 MB, and it takes time to ask what is free
_MANY = 200  # entries in a row of W


class Exact:
    """The work that serves every theta. Calling it gives the equations at one.

    Each t by t block of C, on or below the diagonal, is listed as a number times a block of a
    table. The table has ``Lambda_k' R^-1 Lambda_l`` for each kind of record and each two links k
    and l, and then a prior block for each part. First come the blocks within each level, whose
    inverse gives the errors of prediction.
    """

    def __init__(self, model: MixedModel) -> None:
        self.model, t = model, model.recorded.shape[1]
        links = [
            (z, np.arange(nodes.start + f, nodes.stop, len(part)))
            for part, nodes in zip(model.parts, model.nodes, strict=True)
            for z in part
            for f in range(len(part))
        ]
        self.links, kinds, fixed = len(links), len(model.kind_count), len(model.fixed)
        prior = kinds * self.links**2

        listed = []
        for k, (part, nodes) in enumerate(zip(model.parts, model.nodes, strict=True)):
            own = np.arange(nodes.start, nodes.stop, len(part), dtype=np.int32)
            for f, g in zip(*np.tril_indices(len(part)), strict=True):
                values = np.full(len(own), 1.0 * (k < fixed))
                listed.append((own + int(f), own + int(g), values, np.full(len(own), prior + k)))
        #: Where each part's are in the list.
        self.within = np.cumsum([0, *(p[0].shape[1] * comb(len(p) + 1, 2) for p in model.parts)])
        for k, term in enumerate(model.terms, start=fixed):
            a, effects = scipy.sparse.tril(term.inverse, format="coo"), len(term.incidence)
            for first in model.nodes[k].start + np.arange(effects, dtype=np.int32):
                rows, columns = a.row * effects + first, a.col * effects + first
                listed.append((rows, columns, a.data, np.full(a.nnz, prior + k)))

        whole = scipy.sparse.hstack([z for z, _ in links], format="csr")
        whole.data *= np.repeat(np.sqrt(model.weights), np.diff(whole.indptr))
        node = np.concatenate([nodes for _, nodes in links])
        link = np.repeat(np.arange(self.links), [len(nodes) for _, nodes in links])
        for kind in range(kinds):
            w = whole[np.flatnonzero(model.kind == kind)] if kinds > 1 else whole
            a = scipy.sparse.tril(_products(w), format="coo")
            source = (kind * self.links + link[a.row]) * self.links + link[a.col]
            listed.append((node[a.row], node[a.col], a.data, source))

        rows, columns, self.values, self.source = map(np.concatenate, zip(*listed, strict=True))
        # Sums the listed blocks of a symmetric matrix by source; the mirror image adds the rest.
        self.totals = scipy.sparse.csc_array(
            (self.values / (1 + (rows == columns)), self.source, np.arange(len(rows) + 1)),
            shape=(prior + len(model.parts), len(rows)),
        )[:prior]
        del listed, whole
        room = memory.available() if model.size * t > _SMALL else inf
        self.pattern = Pattern(model.size, rows, columns, t, room)

    def __call__(self, theta: np.ndarray, fixed: bool) -> Factorised:
        return Factorised(self, theta, fixed)


class Factorised(Equations):
    """The equations at one theta, with the factor of C."""

    def __init__(self, exact: Exact, theta: np.ndarray, fixed: bool) -> None:
        super().__init__(exact.model, theta, fixed)
        self.exact, loadings, t = exact, self.link_loadings(), self.precision.shape[1]
        table = (loadings.T @ self.precision @ loadings).reshape(-1, exact.links, t, exact.links, t)
        # A fixed effect has no prior, except that one which a trait does not use is held at 0.
        priors = [np.eye(t) - used for used in self.loadings[: len(self.model.fixed)]]
        priors += [np.eye(t)] * len(self.model.terms)
        table = np.concatenate([table.swapaxes(2, 3).reshape(-1, t, t), priors])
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
        listed = listed.reshape(len(rows), len(listed) // len(rows), t, t)
        blocks = np.empty((listed.shape[1], effects, t, effects, t))
        blocks[:, columns, :, rows] = listed.swapaxes(2, 3)
        blocks[:, rows, :, columns] = listed
        return blocks.reshape(-1, effects * t, effects * t)

    @cached_property
    def _inverse(self) -> tuple[np.ndarray, np.ndarray]:
        blocks, links = self.factor.selected_inverse(), self.exact.links
        t = blocks.shape[1]
        half = (self.exact.totals @ blocks.reshape(-1, t * t)).reshape(-1, links, links, t, t)
        half = half.swapaxes(2, 3).reshape(-1, links * t, links * t)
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
