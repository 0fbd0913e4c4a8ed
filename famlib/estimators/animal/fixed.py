"""Fixed effects, in columns for which the normal equations lose few digits."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from famlib.estimators.shared.aliasing import independent_columns
from famlib.linalg import Factor, Pattern

_COLLINEAR = 1e3  # the variance inflation factor above which a column is made orthogonal


@dataclass(frozen=True, eq=False)
class Fixed:
    """The columns of X that some traits share."""

    traits: list[int]
    columns: np.ndarray  # which columns of the formula's matrix these traits can estimate
    matrix: Any  # those columns times `transform`
    transform: Any  # sparse and upper triangular
    normal: Factor  # of `matrix.T @ matrix`

    def least_squares(self, y: np.ndarray) -> np.ndarray:
        """Regress y on `matrix`. The second pass removes the rounding error of the first."""
        slopes = np.zeros(len(self.columns))
        for _ in range(2):
            right = self.matrix.T @ (y - self.matrix @ slopes)
            slopes += self.normal.solve(right[:, None])[:, 0]
        return slopes


def fixed_effects(matrix: Any, recorded: np.ndarray) -> list[Fixed]:
    """One set of columns for all traits if possible, else one for each trait.

    A trait cannot estimate the effect of, say, a year in which only other traits were recorded.
    """
    matrix, traits = scipy.sparse.csr_array(matrix), range(recorded.shape[1])
    every = np.arange(matrix.shape[1])
    if recorded.all():
        return [_conditioned(list(traits), every, matrix)]
    own = [scipy.sparse.csr_array(matrix * recorded[:, [k]]) for k in traits]
    return [_conditioned([k], every[independent_columns(own[k])], own[k]) for k in traits]


def _conditioned(traits: list[int], columns: np.ndarray, matrix: Any) -> Fixed:
    """Scale the columns to length one, and make nearly collinear ones orthogonal."""
    matrix = matrix[:, columns].tocsc()
    n, p = matrix.shape
    starts = matrix.indptr[:-1]
    covariate = np.maximum.reduceat(matrix.data, starts) > np.minimum.reduceat(matrix.data, starts)
    transform = _diagonal(1 / np.sqrt(np.add.reduceat(matrix.data**2, starts)))
    unit = matrix @ transform
    pattern, products, diagonal = _normal_equations(unit)
    inflation = Factor(pattern, products + 1e-11 * diagonal).selected_inverse()[diagonal]
    # Orthogonal columns are dense, so only the worst are treated.
    worst = np.sort(np.argsort(-inflation)[: max(6, int((2e7 / n) ** 0.5))])
    worst = worst[inflation[worst] > _COLLINEAR]
    if covariate[worst].any():
        inverse = np.linalg.inv(np.linalg.qr(unit[:, worst].toarray(), mode="r"))
        pick = _diagonal(np.ones(p))[:, worst]
        rest = _diagonal(1.0 - np.isin(np.arange(p), worst))
        transform = transform @ (rest + pick @ scipy.sparse.csc_array(inverse) @ pick.T)
        unit = matrix @ transform
        pattern, products, _ = _normal_equations(unit)
    return Fixed(traits, columns, unit.tocsr(), transform.tocsr(), Factor(pattern, products))


def _diagonal(values: np.ndarray) -> Any:
    size = len(values)
    return scipy.sparse.csc_array((values, np.arange(size), np.arange(size + 1)), (size, size))


def _normal_equations(matrix: Any) -> tuple[Pattern, np.ndarray, np.ndarray]:
    """The pattern and entries of X'X, and which of the entries are on its diagonal."""
    lower = scipy.sparse.tril((matrix.T @ matrix).tocsr(), format="coo")
    pattern = Pattern(matrix.shape[1], lower.row, lower.col)
    return pattern, lower.data[:, None, None], (lower.row == lower.col)[:, None, None]
