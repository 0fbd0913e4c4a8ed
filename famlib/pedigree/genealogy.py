"""A pedigree by position, with no ids: what the estimators compute with. It is not released."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy

from famlib.core import relationship
from famlib.pedigree import dominance, graph
from famlib.pedigree.columns import FEMALE
from famlib.pedigree.inbreeding import inbreeding
from famlib.pedigree.lineage import Lineage


class Genealogy:
    """Arrays with an entry for each individual. Parents come before their children.

    Identical twins are several individuals with one genotype. Whatever concerns their genes is
    computed from :meth:`genotypes`, a genealogy in which each set of them is a single node.

    Attributes
    ----------
    father, mother
        Positions, or -1 where unknown.
    depth
        The length of the longest line of ancestors.
    twin
        The position of the first of an individual's identical set, or else its own.
    groups, origin
        The names of the genetic groups; and in two columns the group, if any, that an unknown
        father and an unknown mother are from, or else -1.
    """

    def __init__(
        self,
        father: np.ndarray,
        mother: np.ndarray,
        sex: np.ndarray,
        depth: np.ndarray,
        twin: np.ndarray | None = None,
        groups: tuple[str, ...] = (),
        origin: np.ndarray | None = None,
    ) -> None:
        """``twin`` may be any numbers that identical twins share and others do not."""
        self.father, self.mother, self.sex, self.depth = father, mother, sex, depth
        self.twin = own = np.arange(len(father))
        if twin is not None:
            _, first, genotype = np.unique(twin, return_index=True, return_inverse=True)
            self.twin = first[genotype]
        self.has_twins = bool((self.twin != own).any())
        self.groups = groups
        self.origin = np.full((len(father), 2), -1, dtype=np.int8) if origin is None else origin

    def __len__(self) -> int:
        return len(self.father)

    def genotypes(self, among: np.ndarray | None = None) -> tuple[Genealogy, np.ndarray]:
        """The nodes that some positions and their ancestors need, and each position's node.

        The second has -1 for those left out, and a last entry of -1 for an unknown parent.
        """
        twin = np.append(self.twin, -1)
        if among is None:
            kept = np.flatnonzero(self.twin == np.arange(len(self)))
        else:
            kept = graph.with_ancestors(twin[self.father], twin[self.mother], twin[among])
        node = graph.renumbering(kept, len(self))[twin]
        return self._select(kept, node, None), node

    def take(self, kept: np.ndarray) -> Genealogy:
        """The individuals at these sorted positions, which include all their ancestors."""
        return self._select(kept, graph.renumbering(kept, len(self)), self.twin[kept])

    def _select(self, kept: np.ndarray, new: np.ndarray, twin: np.ndarray | None) -> Genealogy:
        if len(kept) == len(self):
            return self
        father, mother = new[self.father[kept]], new[self.mother[kept]]
        part = Genealogy(
            father, mother, self.sex[kept], self.depth[kept], twin, self.groups, self.origin[kept]
        )
        if "inbreeding" in vars(self):
            part.inbreeding = self.inbreeding[kept]
        return part

    def with_mothers(self, among: np.ndarray) -> tuple[Genealogy, np.ndarray]:
        """This with a founder for each unknown mother of some positions, and everyone's new place.

        Identical twins share theirs, and she belongs to the group that she was said to be from.
        """
        motherless = graph.distinct(self.twin[among[self.mother[among] < 0]])
        added = len(motherless)
        place = np.append(added + np.arange(len(self)), -1)
        stand_in = graph.renumbering(motherless, len(self))[self.twin]
        father = np.r_[np.full(added, -1), place[self.father]]
        mother = np.r_[np.full(added, -1), np.maximum(place[self.mother], stand_in)]
        origin = np.r_[self.origin[motherless][:, [1, 1]], self.origin]
        origin[mother >= 0, 1] = -1
        sex = np.r_[np.full(added, FEMALE, dtype=np.int8), self.sex]
        twin = np.r_[np.arange(added), place[self.twin]]
        depth = graph.depths(father, mother)
        return Genealogy(father, mother, sex, depth, twin, self.groups, origin), place

    @cached_property
    def inbreeding(self) -> np.ndarray:
        if self.has_twins:
            nodes, node = self.genotypes()
            return nodes.inbreeding[node[:-1]]
        return inbreeding(self.father, self.mother, self.depth)

    @cached_property
    def variances(self) -> np.ndarray:
        """The diagonal of D. It is 0 for a later identical twin, who adds nothing to the first."""
        variances = relationship.mendelian_variances(self.father, self.mother, self.inbreeding)
        return np.where(self.twin == np.arange(len(self)), variances, 0)

    @cached_property
    def families(self) -> np.ndarray:
        if self.has_twins:
            nodes, node = self.genotypes()
            return nodes.families[node[:-1]]
        return graph.components(self.father, self.mother)

    @cached_property
    def sibships(self) -> np.ndarray:
        """A number that full siblings share, as do identical twins whose parents are unknown."""
        return graph.sibships(self.father, self.mother)[self.twin]

    @cached_property
    def flow(self) -> relationship.GeneFlow:
        return relationship.GeneFlow(self.father, self.mother, graph.levels(self.depth))

    def relationship(self, positions: np.ndarray) -> np.ndarray:
        """Some rows and columns of A. Only their ancestors matter, who may be a small part."""
        if not len(positions):
            return np.zeros((0, 0))
        nodes, node = self.genotypes(positions)
        lineage = Lineage(nodes.father, nodes.mother, nodes.depth, node[positions])
        return lineage.submatrix(nodes.variances, node[positions])

    def inverse(self) -> scipy.sparse.csc_array:
        """The inverse of A, for which every Mendelian variance must be above zero."""
        return relationship.inverse(self.father, self.mother, self.variances)

    def breeding_values(self, rng: np.random.Generator, replicates: int) -> np.ndarray:
        """Normal values with covariance A, a column for each replicate."""
        if self.has_twins:
            nodes, node = self.genotypes()
            return nodes.breeding_values(rng, replicates)[node[:-1]]
        sampling = rng.standard_normal((len(self), replicates))
        sampling *= np.sqrt(self.variances)[:, None]
        return self.flow.down(sampling)

    def group_fractions(self) -> np.ndarray:
        """Q: half of an individual's genes come from the group of each unknown parent."""
        entering = np.zeros((len(self), len(self.groups)))
        for group in self.origin.T:
            entering[group >= 0, group[group >= 0]] += 0.5
        return self.flow.down(entering)

    def dominance(self, positions: np.ndarray) -> scipy.sparse.csr_array:
        """Some rows and columns of the dominance relationship matrix."""
        if not len(positions):
            return scipy.sparse.csr_array((0, 0))
        nodes, node = self.genotypes(positions)
        own = node[positions]
        parents = np.column_stack([nodes.father[own], nodes.mother[own]])
        return dominance.relationship(
            parents, own, nodes.families, nodes.inbreeding, nodes.relationship
        )
