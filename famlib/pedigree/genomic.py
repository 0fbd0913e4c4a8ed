"""Relationships measured from DNA markers, and not expected from a pedigree."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from famlib.checks import check_limit, whole_number
from famlib.errors import InputError, notify
from famlib.pedigree.columns import find_column, role_of
from famlib.pedigree.structure import MAX_DENSE
from famlib.tables.columns import as_ids, as_numbers, list_some, refuse_rows, require

__all__ = ["genomic_relationship"]

_CELLS_AT_ONCE = 20_000_000


def genomic_relationship(
    markers: pd.DataFrame | np.ndarray, *, id: Hashable = None, ploidy: int = 2
) -> pd.DataFrame:
    """The genomic relationship matrix, G = Z Z' / sum(2 p (1 - p)), labelled by id.

    Z holds the counts of an allele less their mean, and p is the allele's frequency among these
    individuals. Relationships are therefore measured from the sample's own average: each row of G
    adds up to zero, and G is singular. A gap is given its marker's mean, which draws the
    relationships of an individual with many gaps towards zero.

    Parameters
    ----------
    markers
        A row for each of at most 20,000 individuals, and a column for each marker. A cell holds
        the number of copies of one allele, from 0 to 2, or is missing. Fractions are allowed.
    id
        The column of ids. By default, one with a usual name such as ``id``, or else the index.
    ploidy
        The largest count possible, which replaces 2. Use 1 for inbred lines coded as 0 and 1.

    Examples
    --------
    >>> markers = pd.DataFrame({"m1": [0, 2, 1], "m2": [0, 2, None]}, index=["a", "b", "c"])
    >>> genomic_relationship(markers)
         a    b    c
    a  2.0 -2.0  0.0
    b -2.0  2.0  0.0
    c  0.0  0.0  0.0
    """
    ploidy = whole_number("ploidy", ploidy)
    markers = _labelled(markers, id)
    size = len(markers)
    products, scale = np.zeros((size, size)), 0.0
    typed, empty = np.zeros(size, dtype=bool), []
    width = max(_CELLS_AT_ONCE // size, 1)
    for start in range(0, markers.shape[1], width):
        block = markers.iloc[:, start : start + width]
        counts = _counts(block, ploidy)
        present = ~np.isnan(counts)
        typed |= present.any(axis=1)
        empty += block.columns[~present.any(axis=0)].tolist()
        mean = counts.sum(axis=0, where=present) / np.maximum(present.sum(axis=0), 1)
        centred = np.where(present, counts - mean, 0)
        products += centred @ centred.T
        # A marker at which all are alike says nothing, even if all are heterozygous.
        scale += (mean * (1 - mean / ploidy))[(np.abs(centred) > 1e-9).any(axis=0)].sum()
    if not typed.all():
        raise InputError(f"No marker is known for {list_some(markers.index[~typed])}. Drop them.")
    if not scale:
        raise InputError("No marker varies among these individuals, so none tells of relationship.")
    if empty:
        notify(f"Left out markers that are missing in everyone: {list_some(empty)}.")
    products /= scale
    return pd.DataFrame(products, index=markers.index, columns=markers.index, copy=False)


def _labelled(markers: Any, id: Hashable) -> pd.DataFrame:
    """The markers alone, indexed by id."""
    if isinstance(markers, np.ndarray) and markers.ndim == 2:
        markers = pd.DataFrame(markers)
    require(markers, [] if id is None else [id])
    # The first columns of a file from PLINK's --recode A hold numbers too, but are not markers.
    others = [n for n in markers.columns[:7] if role_of(n) or n == "PHENOTYPE"]
    id = find_column(others, "id") if id is None else id
    if id is not None:
        markers = markers.set_index(id)
    if others := [name for name in others if name != id]:
        notify(f"Left out columns that are not markers: {list_some(others)}.")
        markers = markers.drop(columns=others)
    if not markers.size:
        raise InputError("markers needs a row for each individual and a column for each marker.")
    advice = "Check that the rows are individuals and the columns markers, or keep fewer."
    check_limit("individuals with markers", len(markers), MAX_DENSE, advice, 8 * len(markers) ** 2)
    ids = as_ids(pd.Series(markers.index.to_flat_index(), name=markers.index.name))
    if (faulty := ids.isna() | ids.duplicated()).any():
        raise InputError(
            f"Each row of markers needs an id of its own, but {list_some(markers.index[faulty])} "
            "is missing or repeated."
        )
    return markers


def _counts(block: pd.DataFrame, ploidy: int) -> np.ndarray:
    if all(dtype.kind in "biuf" for dtype in block.dtypes):
        counts = block.to_numpy(dtype=float, na_value=np.nan)
    else:
        counts = np.column_stack([as_numbers(column) for _, column in block.items()])
    outside = (counts < 0) | (counts > ploidy)
    advice = (
        "Make a code for a gap, such as 9 or -9, missing; add 1 to markers coded -1, 0 and 1; or "
        "pass ploidy=."
    )
    k = outside.any(axis=0).argmax()  # the first marker at fault, if any is
    refuse_rows(block.iloc[:, k], outside[:, k], f"hold counts from 0 to {ploidy}", advice)
    return counts
