"""Inbreeding coefficients, F = A[father, mother] / 2, without the whole relationship matrix.

Tuned kernels, tested against the plain tabular method. No one method suits every pedigree:

- few parents at a time, however deep: carry a small table forward, as the core does;
- many mates for each sire, as in a herd book: find his relationship to all of them at once;
- many sires, as in a wild or human population: list the paths to each couple's ancestors.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from famlib.core import relationship
from famlib.pedigree import graph
from famlib.pedigree.lineage import Lineage

_NARROW, _WIDEST_TABLE = 1000, 5000
_PATH_COST = 10  # of a path to an ancestor, in cells of a dense column
_LEVEL_COST = 100_000  # of a generation of matings, whatever its size
_FEW_PATHS, _PATHS_AT_ONCE = 16, 100_000


def inbreeding(father: np.ndarray, mother: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """F for every individual."""
    # By generation, a founder who marries in late joins the table only when needed.
    generation = graph.generations(father, mother, depth)
    levels = generation.max() + 1
    last_bred = np.zeros(len(depth) + 1, dtype=int)
    for parent in (father, mother):
        np.maximum.at(last_bred, parent, generation)
    last_bred = last_bred[:-1]
    arrivals, departures = (
        np.bincount(level[last_bred > 0], minlength=levels) for level in (generation, last_bred)
    )
    widths = np.cumsum(arrivals - departures)
    if widths.max() <= min(_NARROW * max(levels / 10, 1), _WIDEST_TABLE):
        spare = widths @ widths - _LEVEL_COST * levels
        if spare < 0 or spare < _PATH_COST * _paths(father, mother, depth).sum():
            return relationship.inbreeding(father, mother, graph.levels(generation), last_bred)
    return _by_matings(father, mother, depth)


def _paths(father: np.ndarray, mother: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Each individual's number of paths to ancestors, which is at least the number of them."""
    paths = np.append(np.ones(len(depth)), 0)
    for born in graph.levels(depth)[1:]:
        paths[born] = np.minimum(1 + paths[father[born]] + paths[mother[born]], 1e12)
    return paths[:-1]


def _by_matings(father: np.ndarray, mother: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """The relationships of the mates, a generation at a time, by the cheaper of two methods."""
    coefficients, variances = np.zeros(len(depth)), np.ones(len(depth))
    paths, family = _paths(father, mother, depth), graph.components(father, mother)
    fits = len(depth) * int(depth.max()) < 2**29  # whether a path can be written in 31 bits
    parents = np.r_[np.c_[father, mother], [[-1, -1]]].astype(np.int32 if fits else np.int64)
    for level, born in enumerate(graph.levels(depth)[1:], start=1):
        variances[born] = relationship.mendelian_variances(father[born], mother[born], coefficients)
        born = born[(father[born] >= 0) & (mother[born] >= 0)]
        if not len(born):
            continue
        if paths[born].mean() > _FEW_PATHS:
            sires, mates = sorted(
                (father[born], mother[born]), key=lambda p: len(graph.distinct(p))
            )
            distinct, sire_of = np.unique(sires, return_inverse=True)
            # Sires of different families can share a column, which has a cell for each ancestor.
            column = pd.Series(distinct).groupby(family[distinct]).cumcount().to_numpy()[sire_of]
            rows = (_PATH_COST * paths[born].sum() - _LEVEL_COST) / (column.max() + 1)  # affordable
            if rows > len(born):
                sources, targets = (Lineage(father, mother, depth, p) for p in (distinct, mates))
                if rows > len(sources.members) + len(targets.members):
                    related = _by_sire(sources, targets, variances, sires, mates, column)
                    coefficients[born] = related / 2
                    continue
        born = born[np.argsort(paths[born])]  # so that the rows of a batch are of like length
        batch = np.cumsum(paths[born]) // _PATHS_AT_ONCE
        for some in np.split(born, np.flatnonzero(np.diff(batch)) + 1):
            coefficients[some] = _by_paths(parents, variances, some, level) / 2
    return coefficients


def _by_sire(
    sources: Lineage,
    targets: Lineage,
    variances: np.ndarray,
    sires: np.ndarray,
    mates: np.ndarray,
    column: np.ndarray,
) -> np.ndarray:
    """A[sire, mate] for each mating, by the indirect method of Colleau (2002).

    A sire's column of L D L' goes up through his own lineage and down through the mates'.
    """
    related = np.empty(len(sires))
    shared = sources.members[targets.row[sources.members] >= 0]
    width = min(sources.block_width, targets.block_width)
    for start in range(0, column.max() + 1, width):
        here = np.flatnonzero((column >= start) & (column < start + width))
        place = column[here] - start
        shares = np.zeros((len(sources.members), place.max() + 1))
        shares[sources.row[sires[here]], place] = 1
        sources.flow.up(shares)
        block = np.zeros((len(targets.members), shares.shape[1]))
        block[targets.row[shared]] = variances[shared, None] * shares[sources.row[shared]]
        related[here] = targets.flow.down(block)[targets.row[mates[here]], place]
    return related


def _by_paths(
    parents: np.ndarray, variances: np.ndarray, children: np.ndarray, depth: int
) -> np.ndarray:
    """A[father, mother] of each child: the sum of L[father, j] d[j] L[mother, j] over ancestors j.

    A child has a row with an integer for each path upwards, whose bits hold the ancestor, then the
    parent that it starts from, then its length. Sorting the row finds the ancestors reached twice.
    """
    bits = depth.bit_length()
    front, found = parents[children][:, :, None], []  # (child, parent, ancestor), -1 if unknown
    side = np.array([[0], [1 << bits]], dtype=parents.dtype)
    for length in range(depth):
        if length:
            front = parents.take(front, axis=0).reshape(len(children), 2, -1)
        if 4 * np.count_nonzero(front < 0) > front.size:  # do not carry the gaps further
            front = np.sort(front)[:, :, -(front >= 0).sum(axis=2).max() :]
        found.append((front << bits + 1 | (side | length)).reshape(len(children), -1))
    paths = np.hstack(found)
    paths.sort()

    ancestors = paths >> bits + 1
    as_before = np.zeros(paths.shape, dtype=bool)
    as_before[:, 1:] = (ancestors[:, 1:] == ancestors[:, :-1]) & (ancestors[:, 1:] >= 0)
    twice = np.flatnonzero(as_before | np.roll(as_before, -1))
    is_first, shared = ~as_before.ravel()[twice], paths.ravel()[twice]
    first = twice[is_first]
    cell = 2 * (np.cumsum(is_first) - 1) + (shared >> bits & 1)
    halves = 0.5 ** np.arange(1 << bits)
    shares = np.bincount(cell, halves[shared & (1 << bits) - 1], 2 * len(first))
    terms = shares[0::2] * variances[ancestors.ravel()[first]] * shares[1::2]
    return np.bincount(first // paths.shape[1], terms, len(children))
