"""Finding the ids of records in a pedigree, and explaining those that are not there."""

from __future__ import annotations

import difflib
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from famlib.errors import InputError
from famlib.pedigree.columns import find_column
from famlib.pedigree.keying import FAMILY_SEPARATOR
from famlib.tables.columns import as_ids, list_some, refuse_rows, require


def locate(
    ids: pd.Index, family_column: Hashable | None, records: pd.DataFrame, id: Hashable
) -> np.ndarray:
    """The position in ``ids`` of each record. ``family_column`` is set if ids are family/id."""
    require(records, [id])
    if records[id].dtype == ids.dtype:  # clean text, the usual case, needs no second look
        positions = ids.get_indexer(records[id])
        if (positions >= 0).all():
            return positions
    wanted = _texts(records[id])
    positions = ids.get_indexer(wanted)
    advice = "Correct the ids, add them to the pedigree as founders, or leave their records out."
    if family_column is not None and (positions < 0).any():
        family = family_column if family_column in records else find_column(records, "family")
        if family is None:
            advice = (
                "Ids restart in each family, so give the records a column named 'family' or "
                f"write ids as family{FAMILY_SEPARATOR}id."
            )
        else:
            keyed = _texts(records[family]) + FAMILY_SEPARATOR + wanted
            wanted = np.where(positions < 0, keyed, wanted)
            positions = ids.get_indexer(wanted)
    if (positions < 0).any():
        advice = _near_match(pd.unique(wanted[positions < 0]), ids) + advice
    require_found(wanted, positions, id, ids, "the pedigree", advice)
    return positions


def require_found(
    wanted: Any, positions: np.ndarray, column: Hashable, ids: pd.Index, where: str, advice: str
) -> None:
    """Refuse the ids of a column whose `positions` in `ids` are -1."""
    if len(absent := pd.unique(wanted[positions < 0])):
        raise InputError(
            f"{len(absent):,} of the {len(pd.unique(wanted)):,} ids in column {column!r} "
            f"{'is' if len(absent) == 1 else 'are'} not in {where}: {list_some(absent)}. "
            f"Its ids include {list_some(ids[:5])}. {advice}"
        )


def _texts(column: pd.Series) -> np.ndarray:
    texts = as_ids(column)
    refuse_rows(column, texts.isna(), "place each record in the pedigree", "Fill it in or drop it.")
    return texts.to_numpy(dtype=object)


def _loosely(name: str) -> str:
    """Without case, punctuation, leading zeros or a decimal ending."""
    return re.sub(r"\.0+$|(?<!\d)0+(?=\d)|[\W_]", "", name.lower())


def _near_match(absent: np.ndarray, ids: pd.Index) -> str:
    candidates = {_loosely(name): name for name in ids[:1_000_000]}
    for name in absent[:1000]:
        if _loosely(name) in candidates:
            return f"Is {name!r} meant for {candidates[_loosely(name)]!r}? "
    for name in absent[:3]:
        # A number that resembles another number is no evidence of a slip.
        if not name.isdigit() and len(name) < 100:
            for match in difflib.get_close_matches(name, ids[:20_000], n=1, cutoff=0.75):
                return f"Is {name!r} meant for {match!r}? "
    return ""
