"""Write tables to an xlsx workbook in which text stays text."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable
from numbers import Real
from typing import IO, Any

import numpy as np
import pandas as pd

from famlib.checks import check_limit
from famlib.errors import InputError

MOST_ROWS, MOST_COLUMNS = 1 << 20, 1 << 14  # of a sheet
_LONGEST_TITLE = 31
# XML cannot hold control characters, so a workbook writes them as _x000D_. Text that already
# looks so has its first underscore escaped.
_TO_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f]|_(?=x[0-9A-Fa-f]{4}_)")


def write_workbook(
    path: str | os.PathLike[str] | IO[bytes], sections: Iterable[str | tuple[str, pd.DataFrame]]
) -> None:
    """Give each (heading, table) a sheet. A first sheet has the sentences, and lists the rest."""
    import openpyxl

    if isinstance(path, str | os.PathLike):
        path = os.path.expanduser(path)
        if not path.lower().endswith(".xlsx"):
            raise InputError(f"The name of a workbook must end in .xlsx; got {path!r}.")
        if not os.path.isdir(os.path.dirname(path) or "."):
            raise InputError(f"There is no folder {os.path.dirname(path)!r}. Make it first.")
    report: list[list[Any]] = []
    sheets = {"Report": report}
    for section in sections:
        if isinstance(section, str):
            report.append([section])
        else:
            heading, table = section
            title = _title(heading, sheets)
            report.append([f"{heading}: see sheet '{title}'."])
            sheets[title] = _rows(heading, table)
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append([_cell(page, value) for value in row])
    book.save(path)


def _title(heading: str, taken: Iterable[str]) -> str:
    """A name that a sheet may have: short, without certain signs, and new in any case."""
    whole = " ".join(re.sub(r"[][:*?/\\'\x00-\x1f]", " ", heading).split()) or "Table"
    title, count = whole[:_LONGEST_TITLE].rstrip(), 1
    while title.lower() in ["history", *map(str.lower, taken)]:  # Excel reserves the first
        count += 1
        title = f"{whole[: _LONGEST_TITLE - 4]} {count}"
    return title


def _rows(heading: str, table: pd.DataFrame) -> list[list[Any]]:
    """One row of names, and then the rows of the table with their labels in front."""
    advice = f"Save tables such as {heading!r} with their own to_csv()."
    check_limit("rows in a sheet", len(table) + 1, MOST_ROWS, advice)
    check_limit("columns in a sheet", table.shape[1] + table.index.nlevels, MOST_COLUMNS, advice)
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in table]
    labels = [table.index.get_level_values(k).astype(object) for k in range(table.index.nlevels)]
    body = np.column_stack([*labels, table.to_numpy(dtype=object)]).tolist()
    return [[*table.index.names, *names], *body]


def _cell(page: Any, value: Any) -> Any:
    """A number as itself, a missing value as an empty cell, and all else marked as text."""
    from openpyxl.cell import WriteOnlyCell

    if pd.isna(value) is True:
        return None
    if isinstance(value, Real) and math.isfinite(value):
        return value
    cell = WriteOnlyCell(page, _TO_ESCAPE.sub(lambda m: f"_x{ord(m[0]):04X}_", str(value)))
    cell.data_type = "s"  # not a formula, even if it begins with =
    cell.number_format = "@"  # and still text after someone edits the cell
    return cell
