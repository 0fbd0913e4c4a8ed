"""How the levels of a term are related: not at all, by descent, or by a matrix.

The equations need the inverse of a relationship matrix, and a singular matrix has none. So their
unknowns are *nodes* whose matrix has one, and each level is a combination of nodes. Identical
twins share a node; a line whose markers follow from those of others is a mixture of their nodes.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy

from famlib.pedigree import Pedigree
from famlib.pedigree.graph import selector


@dataclass(frozen=True, eq=False)
class Nodes:
    """The unknowns of one effect."""

    combinations: Any  # sparse, levels by nodes
    inverse: Any  # of the relationship matrix among the nodes; sparse
    logdet: float  # of that matrix
    remainder: Any = 0.0  # each level's variance that the nodes do not account for


class Relationship:
    """Independent levels, of which the records use some. The others change what they must."""

    def __init__(self, levels: pd.Index, codes: np.ndarray) -> None:
        self.levels, self.used = levels, np.flatnonzero(np.bincount(codes))

    @cached_property
    def nodes(self) -> Nodes:
        """The fewest nodes that give the likelihood."""
        combinations = selector(self.used, len(self.levels)).T.tocsr()
        return Nodes(combinations, scipy.sparse.eye_array(len(self.used), format="csr"), 0.0)

    @property
    def whole(self) -> Nodes:
        """Nodes from which every level can be predicted."""
        return self.nodes

    def diagonal(self) -> np.ndarray:
        """The relationship of each level with itself."""
        return np.ones(len(self.levels))

    def times(self, x: np.ndarray) -> np.ndarray:
        """Multiply by the relationship matrix of `nodes`."""
        return x

    def draw(self, rng: np.random.Generator, count: int, pruned: bool = True) -> np.ndarray:
        """Columns of normal values whose covariance is that of `nodes`, or else of `whole`."""
        return rng.standard_normal((len(self.used), count))


class Inherited(Relationship):
    """The additive relationship. With `mothers`, the records' mothers are used as well.

    A mother who is unknown is then a further level, after those of the pedigree: a founder.
    """

    def __init__(self, pedigree: Pedigree, codes: np.ndarray, mothers: bool) -> None:
        self.pedigree, self.genealogy = pedigree, pedigree.genealogy
        self._place = np.arange(len(pedigree))  # of each level in the genealogy
        self.added = 0
        if mothers:
            self.genealogy, place = self.genealogy.with_mothers(codes)
            added = np.setdiff1d(np.arange(len(self.genealogy)), place[: len(pedigree)])
            self._place = np.r_[place[: len(pedigree)], added]
            self.added = len(added)
            #: The level of each level's mother.
            self.mother = np.r_[np.argsort(self._place), -1][self.genealogy.mother[self._place]]
            codes = np.r_[codes, self.mother[codes]]
        super().__init__(pedigree.ids, codes)
        self._pruned, self._node = self.genealogy.genotypes(self._place[self.used])

    @cached_property
    def nodes(self) -> Nodes:
        return self._nodes(self._pruned, self._node)

    @cached_property
    def whole(self) -> Nodes:
        if self._node[:-1].min() >= 0:
            return self.nodes
        return self._nodes(*self._everyone)

    @cached_property
    def _everyone(self) -> tuple[Any, np.ndarray]:
        return self.genealogy.genotypes(np.arange(len(self.genealogy)))

    def _nodes(self, genotypes: Any, node: np.ndarray) -> Nodes:
        if genotypes.variances.min() < 1e-12:
            self.pedigree.inverse_relationship()  # refuses, and names the pure line
        combinations = selector(node[self._place], len(genotypes))
        return Nodes(combinations, genotypes.inverse().T, np.log(genotypes.variances).sum())

    def diagonal(self) -> np.ndarray:
        return 1 + self.genealogy.inbreeding[self._place]

    def times(self, x: np.ndarray) -> np.ndarray:
        flow = self._pruned.flow
        return flow.down(self._pruned.variances[:, None] * flow.up(x.copy()))

    def draw(self, rng: np.random.Generator, count: int, pruned: bool = True) -> np.ndarray:
        return (self._pruned if pruned else self._everyone[0]).breeding_values(rng, count)

    def among(self, codes: np.ndarray) -> np.ndarray:
        """The dense matrix of some levels."""
        return self.genealogy.relationship(self._place[codes])

    def genotype(self, codes: np.ndarray) -> np.ndarray:
        """A number for each of some used levels, which identical twins share."""
        return self._node[self._place[codes]]

    @cached_property
    def group_fractions(self) -> np.ndarray:
        """The share of each level's genes that comes from each genetic group."""
        return self.genealogy.group_fractions()[self._place]
