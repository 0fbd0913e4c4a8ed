"""Where each variance and covariance lies in the vector theta."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np


class Parameters:
    """Theta as one block-diagonal covariance matrix, with a row for each trait of each effect.

    There is a block for each term, of the given number of effects, and then one for each group of
    residuals. Theta lists the lower triangle of each block in turn. With one trait and one effect
    in each term, it is simply the list of variances.
    """

    def __init__(self, effects: Sequence[int], groups: int, traits: int) -> None:
        sizes = traits * np.array([*effects, *[1] * groups])
        block = np.repeat(np.arange(len(sizes)), sizes)
        self.traits = traits
        #: The rows of each block, and the block and the residuals' mask for each row.
        self.blocks = [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]))]
        self.block, self.residual = block, block >= len(effects)
        #: The row and column of each parameter.
        self.rows, self.columns = np.nonzero(np.tril(block[:, None] == block))
        self.is_variance = self.rows == self.columns
        #: The parameter in each entry of the matrix, or -1 between blocks.
        self.position = np.full((len(block), len(block)), -1)
        self.position[self.rows, self.columns] = np.arange(len(self.rows))
        self.position[self.columns, self.rows] = np.arange(len(self.rows))
        #: The residual's matrix in each group is ``theta[residuals]``.
        self.residuals = np.array([self.position[b, b] for b in self.blocks[len(effects) :]])

    def __len__(self) -> int:
        return len(self.rows)

    def matrix(self, theta: np.ndarray) -> np.ndarray:
        """The whole matrix."""
        return np.append(theta, 0)[self.position]

    def pack(self, matrix: np.ndarray) -> np.ndarray:
        """Make theta from the whole matrix."""
        return matrix[self.rows, self.columns]

    def rows_of(self, effect: int) -> np.ndarray:
        """An effect's row for each trait."""
        return effect * self.traits + np.arange(self.traits)

    def between(self, first: int, second: int) -> np.ndarray:
        """The parameters that join two effects, or an effect with itself: (traits, traits)."""
        return self.position[np.ix_(self.rows_of(first), self.rows_of(second))]

    def touching(self, rows: np.ndarray) -> np.ndarray:
        """A mask of the parameters in some rows of the matrix, which are given as a mask."""
        return rows[self.rows] | rows[self.columns]
