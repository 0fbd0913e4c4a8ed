"""The order in which the unknowns of a sparse symmetric system are eliminated.

Eliminating an unknown links all its neighbours to each other, so those with the fewest neighbours
go first. Unknowns that are not neighbours can go in the same *round*, which lets NumPy treat them
together. In a pedigree the rounds use up nearly everybody and leave a small *core* (sires, herds,
fixed effects) in which most pairs are linked, and which is best treated as a dense matrix.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

# Rough costs, in nanoseconds, of factorising and inverting. They affect only the speed.
_PAIR_COST = 40.0  # a pair of neighbours of an unknown that is eliminated in a round
_DENSE_COST = 0.1  # one more unknown in the core, for each entry of the core
_ROUND_COST = 2e5  # a round, whatever its size
_LINK_COST = 2.0  # a round, for each link of the graph that is left

# Once links multiply although unknowns are being removed, most of those that lie close together
# will end in the core: about four fifths, under random mating. This foresees it early.
_TANGLED = 0.7


class NoRoomError(MemoryError):
    """A factor that would not fit. The text says how much memory it needs."""


@dataclass(frozen=True)
class Elimination:
    """An order of elimination and the pattern of the factor that it gives."""

    #: The place of each unknown in the order.
    place: np.ndarray
    #: For each round, a CSR matrix with a row for each of its unknowns, which lists the places
    #: of that unknown's neighbours at the time.
    rounds: list[Any]
    #: The number of unknowns that are left for the dense core.
    core: int
    #: A forecast of the time to factorise and invert, on one core.
    seconds: float


def eliminate(
    size: int, rows: np.ndarray, columns: np.ndarray, block: int, limit: float
) -> Elimination:
    """Order a system with entries at ``rows, columns``, each a ``block`` by ``block`` matrix.

    Raises `NoRoomError` as soon as it is clear that the factor needs more than ``limit`` bytes.
    """
    own = np.arange(size, dtype=np.int32)
    links = (
        np.concatenate([rows, columns, own], dtype=np.int32),
        np.concatenate([columns, rows, own], dtype=np.int32),
    )
    graph = scipy.sparse.csr_array((np.ones(len(links[0]), bool), links), shape=(size, size))
    shuffle = np.random.default_rng(0).permutation(size)  # breaks ties, so that chains halve
    left, order, found, pairs, original = own, [], [], 0.0, graph.nnz

    def require(pairs: float, core: float) -> None:
        # Bytes. Two factors are held at once, and two arrays of the same size for the inverse.
        needed = 12.0 * pairs + 32.0 * (block * core) ** 2 + 32.0 * block**2 * len(rows)
        if (needed := max(needed, 20.0 * graph.nnz)) > limit:
            raise NoRoomError(
                f"at least {needed / 1e9:,.2f} GB for its {size * block:,} equations, and "
                f"{limit / 1e9:,.2f} GB are free"
            )

    while len(left):
        degree = np.diff(graph.indptr) - 1
        saving = _DENSE_COST * block * len(left) ** 2 - _PAIR_COST * degree**2.0 / 2
        wanted = (saving > 0) & (degree <= 2 * degree.min() + 4)
        chosen = _independent(graph, wanted, degree * np.int64(size) + shuffle[left])
        if saving[chosen].sum() * block**2 < _ROUND_COST + _LINK_COST * graph.nnz:
            break
        # The rest would cost least as separate groups in which everyone is linked.
        each = float(degree.min()) ** 2 / 6
        core = min(len(left), int(each / (4 * block**2)))
        require(pairs + each * (len(left) - core), core)
        if graph.nnz > 2.5 * original and 32.0 * (block * len(left)) ** 2 > limit:
            require(pairs, _TANGLED * _within_reach(graph, degree))
        pairs += (degree[chosen] ** 2.0).sum() / 2
        rest = np.flatnonzero(~chosen)
        border = graph[np.flatnonzero(chosen)][:, rest]
        graph = graph[rest][:, rest] + border.T.tocsr() @ border
        order.append(left[chosen])
        left = left[rest]
        found.append((left[border.indices], border.indptr))
    require(pairs, len(left))

    place = np.empty(size, np.int32)
    place[np.concatenate([*order, left])] = own
    rounds = [
        scipy.sparse.csr_array(
            (np.ones(len(neighbours), bool), place[neighbours], starts),
            shape=(len(starts) - 1, size),
        ).sorted_indices()
        for neighbours, starts in found
    ]
    nanoseconds = _PAIR_COST * pairs * block**2 + _DENSE_COST * (block * len(left)) ** 3 / 5
    return Elimination(place, rounds, len(left), nanoseconds / 1e9)


def _within_reach(graph: Any, degree: np.ndarray) -> int:
    """How many unknowns lie within three links of a typical one, other than through hubs."""
    typical = np.argsort(degree)[len(degree) // 2]
    ordinary = degree <= 10 * degree[typical]
    reached = np.arange(len(degree)) == typical
    for _ in range(3):
        reached = (graph @ reached) & ordinary
    return int(reached.sum())


def _independent(graph: Any, wanted: np.ndarray, rank: np.ndarray) -> np.ndarray:
    """Choose wanted unknowns of which no two are neighbours, preferring a low rank."""
    chosen, wanted = np.zeros_like(wanted), wanted.copy()
    while wanted.any():
        candidates = np.flatnonzero(wanted)
        near = graph[candidates]
        rival = np.where(wanted, rank, np.iinfo(np.int64).max)[near.indices]
        wins = np.minimum.reduceat(rival, near.indptr[:-1]) == rank[candidates]
        chosen[candidates[wins]] = True
        wanted[near.indices[np.repeat(wins, np.diff(near.indptr))]] = False
    return chosen
