"""The exact solver: the mixed-model equations, factorised."""

from __future__ import annotations

from functools import cached_property
from math import comb, inf

import numpy as np
import scipy

from famlib.core.mixed_model import Equations, MixedModel
from famlib.estimators.animal.listing import Listing
from famlib.linalg import Factor, Pattern, memory

_SMALL = 750  # so few equations need under 20 MB, and it takes time to ask what is free


class Exact(Listing):
    """The work that serves every theta. Calling it gives the equations at one."""

    def __init__(self, model: MixedModel) -> None:
        super().__init__(model)
        # The blocks within each level are listed first. These are the ends of each part's.
        sizes = [part[0].shape[1] * comb(len(part) + 1, 2) for part in model.parts]
        self.within = np.cumsum([0, *sizes])

        # For equation 7.6, this matrix adds up the listed blocks that share a block of the table.
        # Their mirror image is added later, so the diagonal counts a half.
        shares = self.values / (1 + (self.rows == self.columns))
        one_in_each_column = shares, self.source, np.arange(len(shares) + 1)
        shape = self.prior + len(model.parts), len(shares)
        self.totals = scipy.sparse.csc_array(one_in_each_column, shape)[: self.prior]

        t = model.recorded.shape[1]
        room = memory.available() if model.size * t > _SMALL else inf
        self.pattern = Pattern(model.size, self.rows, self.columns, t, room)

    def __call__(self, theta: np.ndarray, fixed: bool) -> Factorised:
        return Factorised(self, theta, fixed)


class Factorised(Equations):
    """The equations at one theta, with the factor of C."""

    def __init__(self, exact: Exact, theta: np.ndarray, fixed: bool) -> None:
        super().__init__(exact.model, theta, fixed)
        self.exact, self.factor = exact, Factor(exact.pattern, exact.blocks(self))

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self.factor.solve(right)

    def logdet(self) -> float:
        return self.factor.logdet

    def inverse_sums(self) -> np.ndarray:
        return self._inverse[1]

    def inverse_blocks(self, part: int) -> np.ndarray:
        effects, t = len(self.model.parts[part]), self.precision.shape[1]
        rows, columns = np.tril_indices(effects)
        listed = self._inverse[0][self.exact.within[part] : self.exact.within[part + 1]]
        listed = listed.reshape(len(rows), len(listed) // len(rows), t, t)  # (pairs, q, t, t)
        blocks = np.empty((listed.shape[1], effects, t, effects, t))
        blocks[:, columns, :, rows] = listed.swapaxes(2, 3)
        blocks[:, rows, :, columns] = listed
        return blocks.reshape(-1, effects * t, effects * t)

    @cached_property
    def _inverse(self) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of C within each level, for equation 7.3, and the sums for equation 7.6."""
        blocks, links = self.factor.selected_inverse(), self.exact.links  # (listed, t, t)
        t = blocks.shape[1]
        sums = self.exact.totals @ blocks.reshape(-1, t * t)  # (kinds L L, t t)
        half = sums.reshape(-1, links, links, t, t).swapaxes(2, 3).reshape(-1, links * t, links * t)
        return blocks[: self.exact.within[-1]].copy(), half + half.swapaxes(1, 2)
