"""What the columns of a pedigree file with no header hold, judging by their contents."""

from __future__ import annotations

from typing import Literal

import pandas as pd

from famlib.tables.plink import PEDIGREE_SUFFIXES, has_pointers
from famlib.tables.values import UNKNOWN

_SEXES = ("1", "2", "M", "F", *UNKNOWN)
_DATE = r"(19|20)\d\d(\d{4}|[-/.]\d\d?[-/.]\d\d?)?|\d\d?[-/.]\d\d?[-/.]\d{2,4}"
_NOT_AN_ID = rf"{_DATE}|-?\d*[.,]\d+|(?i:[mf]|male|female)"


def first_column(frame: pd.DataFrame, suffix: str) -> Literal["id", "family", "likely id"] | None:
    """Whether a table begins id, father, mother, or family, id, father, mother; None if unclear.

    It is only "likely" to begin with the ids if no parent has a row to confirm it.
    """
    width = frame.shape[1]
    if width <= 3:
        return "id" if width == 3 else None
    if suffix == ".fam" and width == 6:
        return "family"
    first, second, third, fourth, *later = (frame.iloc[:, k] for k in range(min(width, 5)))
    # A column of families repeats, or copies the ids. A column of ids names the parents.
    repeated = frame[first.duplicated(keep=False)].iloc[:10_000]
    distinct = repeated.drop_duplicates().iloc[:, 0].is_unique  # apart from exact copies of rows
    may_be_ids = distinct and not (later and (first == second).any())
    if may_be_ids and second.isin(first).any():
        return "id"
    if may_be_ids and third.isin(first).any():
        return None if fourth.isin(first).any() else "id"  # perhaps id, year, sire, dam
    sexed = bool(later) and later[0].str.upper().isin(_SEXES).all()
    mothers = fourth[~fourth.isin(UNKNOWN)]  # if the first column holds families
    if may_be_ids and not mothers.isin(second).any():
        no_ids = _holds_no_ids(fourth) or (not sexed and set(mothers) == {"1", "2"})
        if no_ids and not _holds_no_ids(second) and not _holds_no_ids(third):
            return "likely id"
    # Families of one whose ids repeat, yet have parents, are more likely ids and sires.
    doubtful = first.is_unique and not second.is_unique and not mothers.isin(second).all()
    plink = sexed or suffix in PEDIGREE_SUFFIXES or has_pointers(frame)
    return "family" if later and plink and (suffix == ".fam" or not doubtful) else None


def _holds_no_ids(column: pd.Series) -> bool:
    """Whether the column is all dates, measurements or words for the sexes."""
    known = column[~column.isin(UNKNOWN)].iloc[:1000]
    return bool(len(known) and known.str.fullmatch(_NOT_AN_ID).all())
