"""Checks of a relationship matrix and its records, which the variogram needs too."""

import numpy as np
from numpy.typing import ArrayLike

from famlib.checks import as_finite
from famlib.errors import InputError

INSEPARABLE = (
    "The additive and residual variances cannot be told apart: no two records are more closely "
    "related than any other two, or the fixed effects absorb the families. Add records on "
    "relatives, or drop such an effect."
)


def as_relationship(relationship: ArrayLike) -> np.ndarray:
    """Return a relationship matrix as an array, having checked that it is symmetric."""
    advice = "Pass a dense matrix such as pedigree.relationship(ids), with an id for each record."
    matrix = as_finite("relationship", relationship, advice)
    square = matrix.ndim == 2 and 0 < len(matrix) == matrix.shape[1]
    if not square or abs(matrix - matrix.T).max() > 1e-8 * abs(matrix).max():
        raise InputError(f"relationship must be a symmetric matrix. {advice}")
    return matrix


def as_records(y: ArrayLike, n: int) -> np.ndarray:
    """Return ``n`` records, or rows of ``n`` records, as an array."""
    records = as_finite("y", y, "Leave out incomplete records, from the relationship matrix too.")
    if records.shape[-1:] != (n,) or records.ndim > 2 or not records.size:
        raise InputError(
            f"y must hold {n} records, one for each row of the relationship matrix, or a row of "
            f"{n} for each replicate; its shape is {records.shape}."
        )
    return records


def require_enough(records: int, effects: int) -> None:
    """Refuse too few records to estimate the fixed effects and two variances."""
    if records < effects + 2:
        raise InputError(f"{records} records are too few for {effects} effects and two variances.")
