"""Walks over a pedigree held as two integer arrays, with -1 for an unknown parent.

Each walk handles a whole generation in one step and none recurses, so depth is no limit.
"""

from __future__ import annotations

import numpy as np
import scipy

from famlib.core.relationship import parent_average


def ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """``arange(start, start + count)`` for every start and count, joined end to end."""
    return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())


def distinct(values: np.ndarray) -> np.ndarray:
    """Sorted distinct integers; for large arrays much faster than ``np.unique`` in NumPy 2."""
    values = np.sort(values, axis=None)
    keep = np.ones(len(values), dtype=bool)
    keep[1:] = values[1:] != values[:-1]
    return values[keep]


def depths(father: np.ndarray, mother: np.ndarray) -> np.ndarray:
    """Length of the longest line of ancestors; -1 for those in a cycle or descended from one."""
    children = parent_average(father, mother).tocsc()
    counts = np.diff(children.indptr)
    depth = np.full(len(father) + 1, -1)
    depth[-1] = 0  # an unknown parent holds nobody up
    ready = np.flatnonzero((father < 0) & (mother < 0))
    level = 0
    while len(ready):
        depth[ready] = level
        born = children.indices[ranges(children.indptr[ready], counts[ready])]
        ready = distinct(born[(depth[father[born]] >= 0) & (depth[mother[born]] >= 0)])
        level += 1
    return depth[:-1]


def find_cycle(father: np.ndarray, mother: np.ndarray, depth: np.ndarray) -> list[int]:
    """One cycle, each member a child of the next and the last a child of the first."""
    path: dict[int, int] = {}
    i = int(np.argmin(depth))
    while i not in path:
        path[i] = len(path)
        i = int(father[i] if father[i] >= 0 and depth[father[i]] < 0 else mother[i])
    return list(path)[path[i] :]


def levels(depth: np.ndarray) -> list[np.ndarray]:
    """The positions at each depth, from the founders down."""
    return np.split(np.argsort(depth, kind="stable"), np.cumsum(np.bincount(depth))[:-1])


def with_ancestors(father: np.ndarray, mother: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Sorted positions of ``members`` and all their ancestors."""
    seen = np.zeros(len(father) + 1, dtype=bool)
    seen[-1] = True
    while len(members):
        seen[members] = True
        parents = np.concatenate([father[members], mother[members]])
        members = distinct(parents[~seen[parents]])
    return np.flatnonzero(seen[:-1])


def renumbering(kept: np.ndarray, size: int) -> np.ndarray:
    """Lookup from old positions to positions in ``kept``; -1 and all others map to -1."""
    new = np.full(size + 1, -1)
    new[kept] = np.arange(len(kept))
    return new


def selector(codes: np.ndarray, size: int) -> scipy.sparse.csr_array:
    """A sparse matrix with a 1 in column ``codes[i]`` of each row i, unless that is -1."""
    known = codes >= 0
    starts = np.concatenate([[0], np.cumsum(known)])
    return scipy.sparse.csr_array((np.ones(starts[-1]), codes[known], starts), (len(codes), size))


def components(father: np.ndarray, mother: np.ndarray) -> np.ndarray:
    """Number the connected families from 0, in the order of their first members."""
    graph = parent_average(father, mother)
    return scipy.sparse.csgraph.connected_components(graph, directed=False)[1].astype(int)


def generations(father: np.ndarray, mother: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Depths, with every parent moved down to just above its earliest child.

    This puts those who married in, and their own ancestors, beside the family they joined.
    """
    generation = depth.copy()
    earliest_child = np.full(len(depth) + 1, len(depth))
    for members in reversed(levels(depth)):
        parents = members[earliest_child[members] < len(depth)]
        generation[parents] = earliest_child[parents] - 1
        for parent in (father, mother):
            np.minimum.at(earliest_child, parent[members], generation[members])
    # The childless follow their parents down.
    childless = np.flatnonzero((earliest_child[:-1] == len(depth)) & (depth > 0))
    padded = np.append(generation, -1)
    generation[childless] = 1 + np.maximum(padded[father[childless]], padded[mother[childless]])
    return generation


def sibships(father: np.ndarray, mother: np.ndarray) -> np.ndarray:
    """A number that full siblings share. Anyone with an unknown parent has one to themselves."""
    size = len(father)
    low, high = np.minimum(father, mother), np.maximum(father, mother)
    couple = np.where(low >= 0, low * size + high, -1 - np.arange(size))
    return np.unique(couple, return_inverse=True)[1]
