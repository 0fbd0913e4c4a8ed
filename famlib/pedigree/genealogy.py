"""A pedigree by position, with no ids: what the estimators compute with. It is not released."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from famlib.core import relationship
from famlib.pedigree import graph
from famlib.pedigree.inbreeding import inbreeding
from famlib.pedigree.lineage import Lineage
from famlib.pedigree.pairs import Pairs, Relatives


@dataclass(eq=False)
class Genealogy:
    """Arrays with an entry for each individual. Parents come before their children."""

    father: np.ndarray  # a position, or -1 where unknown
    mother: np.ndarray
    sex: np.ndarray
    depth: np.ndarray  # the length of the longest line of ancestors

    def __len__(self) -> int:
        return len(self.father)

    @cached_property
    def inbreeding(self) -> np.ndarray:
        return inbreeding(self.father, self.mother, self.depth)

    @cached_property
    def variances(self) -> np.ndarray:
        """The Mendelian variances, whose logarithms add up to the log-determinant of A."""
        return relationship.mendelian_variances(self.father, self.mother, self.inbreeding)

    @cached_property
    def families(self) -> np.ndarray:
        return graph.components(self.father, self.mother)

    @cached_property
    def flow(self) -> relationship.GeneFlow:
        return relationship.GeneFlow(self.father, self.mother, graph.levels(self.depth))

    def take(self, kept: np.ndarray) -> Genealogy:
        """The individuals at these sorted positions, which include all their ancestors."""
        if len(kept) in (0, len(self)):
            return self
        new = graph.renumbering(kept, len(self))
        father, mother = new[self.father[kept]], new[self.mother[kept]]
        part = Genealogy(father, mother, self.sex[kept], self.depth[kept])
        if "inbreeding" in vars(self):
            part.inbreeding = self.inbreeding[kept]
        return part

    def genotypes(self, among: np.ndarray) -> tuple[Genealogy, np.ndarray]:
        """The nodes that some positions and their ancestors need, and each position's node.

        The second has -1 for those left out, and a last entry of -1 for an unknown parent.
        """
        kept = graph.with_ancestors(self.father, self.mother, among)
        return self.take(kept), graph.renumbering(kept, len(self))

    def relationship(self, positions: np.ndarray) -> np.ndarray:
        """Some rows and columns of A. Only their ancestors matter, who may be a small part."""
        nodes, node = self.genotypes(positions)
        lineage = Lineage(nodes.father, nodes.mother, nodes.depth, node[positions])
        return lineage.submatrix(nodes.variances, node[positions])

    def inverse(self) -> scipy.sparse.csc_array:
        """The inverse of A, for which every Mendelian variance must be above zero."""
        return relationship.inverse(self.father, self.mother, self.variances)

    def breeding_values(self, rng: np.random.Generator, replicates: int) -> np.ndarray:
        """Normal values with covariance A, a column for each replicate."""
        sampling = rng.standard_normal((len(self), replicates))
        sampling *= np.sqrt(self.variances)[:, None]
        return self.flow.down(sampling)

    def relatives(self, among: np.ndarray | None = None) -> Relatives:
        """What lists the pairs of each kind among some positions, by default all."""
        wanted = np.zeros(len(self), dtype=bool)
        wanted[slice(None) if among is None else among] = True
        return Relatives(self.father, self.mother, self.sex, wanted)

    def pairs(self, kind: str, among: np.ndarray | None = None, exclusive: bool = True) -> Pairs:
        """:meth:`Pedigree.pairs` as two arrays of positions."""
        return self.relatives(among).pairs(kind, exclusive)
