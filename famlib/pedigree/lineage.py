"""Columns of A in blocks that fit the cache, from only the ancestors that matter to them."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from famlib.core.relationship import GeneFlow, relationship
from famlib.pedigree import graph

_BLOCK_CELLS = 1_000_000


class Lineage:
    """Some individuals with all their ancestors, sorted so that each depth is one slice."""

    def __init__(
        self, father: np.ndarray, mother: np.ndarray, depth: np.ndarray, individuals: np.ndarray
    ) -> None:
        members = graph.with_ancestors(father, mother, individuals)
        self.members = members[np.argsort(depth[members], kind="stable")]
        self.row = graph.renumbering(self.members, len(father))
        ends = np.cumsum(np.bincount(depth[self.members]))
        slices = [slice(start, end) for start, end in pairwise([0, *ends])]
        self.flow = GeneFlow(self.row[father[self.members]], self.row[mother[self.members]], slices)
        # Each depth has a fixed cost, which a deep pedigree must spread over wider blocks.
        cells = _BLOCK_CELLS * min(1 + len(slices) // 200, 20)
        self.block_width = max(16, cells // max(len(members), 1))

    def submatrix(self, variances: np.ndarray, individuals: np.ndarray) -> np.ndarray:
        """The rows and columns of A that belong to ``individuals``, who may repeat."""
        rows, variances = self.row[individuals], variances[self.members]
        matrix = np.empty((len(rows), len(rows)))
        for start in range(0, len(rows), self.block_width):
            block = slice(start, start + self.block_width)
            matrix[:, block] = relationship(self.flow, variances, rows[block])[rows]
        return matrix
