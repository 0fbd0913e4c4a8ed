"""The relationship matrix A, inbreeding and the inverse of A (Chapter 1).

A pedigree of n individuals is two arrays of length n, ``father`` and ``mother``. They hold the
position of each parent, or -1 where it is unknown. Parents come before their children.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy


def inbreeding(
    father: np.ndarray, mother: np.ndarray, generations: Sequence[np.ndarray], last_bred: np.ndarray
) -> np.ndarray:
    """F (equation 1.2), from the tabular method (equation 1.3) a generation at a time.

    ``generations`` lists the positions in each generation, and ``last_bred`` gives the generation
    of each individual's last child. The table keeps only those with children still to come.
    """
    coefficients = np.zeros(len(father))
    kept, table = np.zeros(0, dtype=int), np.zeros((1, 1))
    # Each one's row in the table. A parent of -1 reads the spare last entry: row 0, all zeros.
    row = np.zeros(len(father) + 1, dtype=int)
    for t, born in enumerate(generations):
        coefficients[born] = table[row[father[born]], row[mother[born]]] / 2

        # A new row is the average of the parents' rows, and one that stays is its own average.
        staying, new = kept[last_bred[kept] > t], born[last_bred[born] > t]
        one = row[np.concatenate([[-1], staying, father[new]])]
        other = row[np.concatenate([[-1], staying, mother[new]])]
        table = (table[one] + table[other]) / 2
        table = (table[:, one] + table[:, other]) / 2

        kept = np.concatenate([staying, new])
        row[kept] = np.arange(1, len(kept) + 1)
        table[row[new], row[new]] = 1 + coefficients[new]
    return coefficients


def mendelian_variances(
    father: np.ndarray, mother: np.ndarray, inbreeding: np.ndarray
) -> np.ndarray:
    """The diagonal of D (equation 1.10): what the known parents leave unexplained."""
    by_father = np.where(father >= 0, (1 + inbreeding[father]) / 4, 0)
    by_mother = np.where(mother >= 0, (1 + inbreeding[mother]) / 4, 0)
    return 1 - by_father - by_mother


def parent_average(father: np.ndarray, mother: np.ndarray) -> scipy.sparse.csr_array:
    """The sparse (n, n) matrix P of equation 1.9, with a half for each known parent."""
    parents = np.column_stack([father, mother])
    columns = parents[parents >= 0]
    row_starts = np.r_[0, np.cumsum((father >= 0).astype(int) + (mother >= 0))]
    halves = np.full(len(columns), 0.5)
    return scipy.sparse.csr_array((halves, columns, row_starts), shape=(len(father),) * 2)


class GeneFlow:
    """The gene flow matrix L = inv(I - P) of equation 1.11, which is never formed.

    ``generations`` lists the positions in each generation, from the founders down. Both products
    take an (n, k) array, which they overwrite and return.
    """

    def __init__(
        self, father: np.ndarray, mother: np.ndarray, generations: Sequence[np.ndarray | slice]
    ) -> None:
        self.average, self.generations = parent_average(father, mother), generations

    @cached_property
    def _parents(self) -> list[scipy.sparse.csr_array]:
        return [self.average[born] for born in self.generations[1:]]

    @cached_property
    def _children(self) -> list[scipy.sparse.csr_array]:
        transposed = self.average.T.tocsr()
        return [transposed[born] for born in self.generations[-2::-1]]

    def down(self, values: np.ndarray) -> np.ndarray:
        """L times the values (equation 1.9): from the oldest, each gains its parents' average."""
        for born, parents in zip(self.generations[1:], self._parents, strict=True):
            values[born] += parents @ values
        return values

    def up(self, values: np.ndarray) -> np.ndarray:
        """L' times the values (equation 1.11): from the youngest, each gains half of each child."""
        for born, children in zip(self.generations[-2::-1], self._children, strict=True):
            values[born] += children @ values
        return values


def relationship(flow: GeneFlow, variances: np.ndarray, individuals: np.ndarray) -> np.ndarray:
    """The (n, k) columns of A = L D L' (equation 1.11) that belong to k individuals."""
    columns = np.zeros((len(variances), len(individuals)))
    columns[individuals, np.arange(len(individuals))] = 1
    shares = flow.up(columns)  # how much of each one's genes came through each ancestor
    shares *= variances[:, None]
    return flow.down(shares)


def inverse(
    father: np.ndarray, mother: np.ndarray, variances: np.ndarray
) -> scipy.sparse.csc_array:
    """inv(A) = (I - P)' inv(D) (I - P), which is Henderson's rules (equation 1.12)."""
    identity = scipy.sparse.eye_array(len(father), format="csr")
    contrasts = identity - parent_average(father, mother)
    weighted = scipy.sparse.diags_array(1 / variances, format="csr") @ contrasts
    return (contrasts.T.tocsr() @ weighted).tocsc()
