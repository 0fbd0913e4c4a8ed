"""The dominance relationship: the chance that two individuals share both alleles by descent.

For the children of couples (s, d) and (t, e) it is (A[s,t] A[d,e] + A[s,e] A[d,t]) / 4, which is
exact if nobody is inbred. It depends on the couples alone, so it is found once for each two.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import scipy

from famlib.checks import check_limit
from famlib.errors import InputError
from famlib.pedigree import graph

MAX_PARENTS, MAX_ENTRIES = 10_000, 50_000_000
_COUPLES_AT_ONCE = 200
_ADVICE = "Keep fewer individuals, such as those of the last generations, or leave dominance out."


def relationship(
    parents: np.ndarray,
    genotype: np.ndarray,
    family: np.ndarray,
    inbreeding: np.ndarray,
    additive: Callable[[np.ndarray], np.ndarray],
) -> scipy.sparse.csr_array:
    """The sparse matrix for k individuals.

    Parameters
    ----------
    parents
        Shape (k, 2): their fathers and mothers, as positions in a pedigree without twins.
    genotype
        Their own positions in it, which identical twins share.
    family, inbreeding, additive
        That pedigree's connected families, its F, and the part of its A for some positions.
    """
    # With a parent unknown, only an identical twin shares both alleles.
    born = np.flatnonzero((parents >= 0).all(axis=1))
    _, first, couple, children = np.unique(
        parents[born] @ [len(family), 1], return_index=True, return_inverse=True, return_counts=True
    )
    couples = parents[born[first]]
    siblings = np.prod(1 + inbreeding[couples], axis=1) / 4 + inbreeding[genotype[born[first]]] ** 2
    if (siblings > 1).any():
        raise InputError(
            f"Inbreeding reaches {inbreeding.max():.2f}, and the dominance relationship of a "
            "pedigree, which assumes none, would pass 1. Use a matrix from markers instead."
        )
    between = _between_couples(couples, children, family[couples[:, 0]], additive)
    between = between + scipy.sparse.diags_array(siblings, shape=between.shape)

    of_couple = graph.selector(born, len(genotype)).T.tocsr() @ graph.selector(couple, len(couples))
    of_genotype = graph.selector(genotype, len(family))
    # The parents' formula never exceeds 1, which is the value within a genotype.
    return (of_couple @ between @ of_couple.T).maximum(of_genotype @ of_genotype.T).tocsr()


def _between_couples(
    couples: np.ndarray,
    children: np.ndarray,
    family: np.ndarray,
    additive: Callable[[np.ndarray], np.ndarray],
) -> scipy.sparse.csr_array:
    """The relationship of the children of different couples, a few whole families at a time."""
    entries = children @ children
    _check_size(entries)
    sizes = np.bincount(family)
    sizes[sizes == 1] = 0  # a couple alone in its family has no other to be compared with
    batch = np.where(sizes, 1 + np.cumsum(sizes) // _COUPLES_AT_ONCE, 0)[family]
    found = [(np.zeros(0), np.zeros(0, dtype=int), np.zeros(0, dtype=int))]
    for members in filter(len, graph.levels(batch)[1:]):
        parents, rows = np.unique(couples[members].T.ravel(), return_inverse=True)
        check_limit("connected parents for dominance", len(parents), MAX_PARENTS, _ADVICE)
        a, (father, mother) = additive(parents), rows.reshape(2, -1)
        for start in range(0, len(members), _COUPLES_AT_ONCE):
            some = slice(start, start + _COUPLES_AT_ONCE)
            of_father, of_mother = a[father[some]], a[mother[some]]
            block = of_father[:, father] * of_mother[:, mother] / 4
            block += of_father[:, mother] * of_mother[:, father] / 4
            np.fill_diagonal(block[:, some], 0)
            i, j = np.nonzero(block)
            found.append((block[i, j], members[some][i], members[j]))
            entries += children[members[some][i]] @ children[members[j]]
            _check_size(entries)
    values, one, other = map(np.concatenate, zip(*found, strict=True))
    return scipy.sparse.csr_array((values, (one, other)), shape=(len(couples),) * 2)


def _check_size(entries: int) -> None:
    check_limit(
        "entries for dominance, counted so far", entries, MAX_ENTRIES, _ADVICE, 12 * entries
    )


def blocks(matrix: scipy.sparse.csr_array) -> np.ndarray:
    """A number for each row, which is shared by the rows that the matrix joins."""
    return scipy.sparse.csgraph.connected_components(matrix, directed=False)[1]


def stacks(
    matrix: scipy.sparse.csr_array, block: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The k `blocks` of each size s in turn: their members, (k, s), and entries, (k, s, s)."""
    order, sizes = np.argsort(block, kind="stable"), np.bincount(block)
    for size in np.unique(sizes):
        members = order[sizes[block[order]] == size]
        entries = matrix[members][:, members].tocoo()
        dense = np.zeros((len(members), size))
        dense[entries.row, entries.col % size] = entries.data
        yield members.reshape(-1, size), dense.reshape(-1, size, size)
