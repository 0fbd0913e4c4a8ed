"""The cells of an xlsx workbook, as the text that a person sees in them."""

from __future__ import annotations

import datetime
import io
import itertools
import re
import warnings
from collections.abc import Iterator
from typing import Any

from famlib.errors import InputError
from famlib.tables.columns import list_some
from famlib.tables.files import check_limit, plain_text

MOST_CELLS = 20_000_000
# How a workbook spells a control character, a space or an underscore: _x000D_ is a return.
_ESCAPE = re.compile(r"_x00([01][0-9A-Fa-f]|20|5[Ff]|[Aa]0)_")
_MERGED_DOWN = re.compile(rb'mergeCell ref="([A-Z]+)(\d+):\1(\d+)"')


def sheet_rows(content: bytes, sheet: str | None, notes: list[str]) -> list[list[str]]:
    """The cells of one sheet of an xlsx workbook, as text."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            return list(_sheet_rows(content, sheet, notes))
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"The workbook is damaged ({error}). Save it again.") from error


def _sheet_rows(content: bytes, sheet: str | None, notes: list[str]) -> Iterator[list[str]]:
    import openpyxl

    def sheets(results: bool) -> dict[str, Any]:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=results)
        for page in book.worksheets:
            page.reset_dimensions()  # the size that a sheet declares is often wrong
        return {page.title: page for page in book.worksheets}

    pages = sheets(results=False)
    if sheet is None:
        shown = {n: _fullness(page) for n, page in pages.items() if page.sheet_state == "visible"}
        sheet = max(shown, key=shown.__getitem__)
        if others := [name for name in shown if shown[name] and name != sheet]:
            notes.append(f"Read sheet {sheet!r}. For {list_some(others)}, pass sheet=.")
    if sheet not in pages:
        raise InputError(f"It has no sheet {sheet!r}. Pass one of {list_some(pages, 20)}.")
    merged = _merged(pages[sheet])
    results, cells, previous = None, 0, [""]
    for number, row in enumerate(pages[sheet].rows):
        cells += len(row)
        check_limit(cells, MOST_CELLS, "cells")
        check_limit(number, 1 << 20, "rows")
        if results is None and any(cell.data_type == "f" for cell in row):
            results = itertools.islice(sheets(results=True)[sheet].rows, number, None)
        if results is not None:
            # A formula that was never calculated stays as its text, not as a missing value.
            pairs = zip(row, next(results), strict=True)
            row = [a if b.value is None and b.data_type == "n" else b for a, b in pairs]
        texts = [_cell_text(cell) for cell in row]
        for k in merged.get(number, ()):
            texts += [""] * (k + 1 - len(texts))
            texts[k] = previous[k] if k < len(previous) else ""
        yield (previous := texts)


def _fullness(page: Any) -> int:
    """0 for an empty sheet, 1 for one of notes and 2 for one with a table."""
    filled = [len(row) - row.count(None) for row in itertools.islice(page.values, 200)]
    return any(filled) + (sum(count > 1 for count in filled) > 1)


def _merged(page: Any) -> dict[int, list[int]]:
    """By row, the columns merged with the cell above, such as a sire beside all his lambs."""
    from openpyxl.utils import column_index_from_string

    with page._get_source() as source:  # openpyxl reports merges only if it loads every cell
        spans = _MERGED_DOWN.findall(source.read())
    check_limit(sum(abs(int(last) - int(first)) for _, first, last in spans), MOST_CELLS, "cells")
    merged: dict[int, list[int]] = {}
    for letters, first, last in spans:
        for number in range(int(first), int(last)):
            merged.setdefault(number, []).append(column_index_from_string(letters.decode()) - 1)
    return merged


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        if abs(value) >= 1e15:
            return f"{value:.15E}"  # a spreadsheet keeps 15 digits, so this cannot be an id
        if value % 1:
            return repr(value)
        shown = cell.number_format or ""  # 7 in the format 000 is seen as 007
        return str(int(value)).zfill(len(shown) if set(shown) == {"0"} else 0)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    text = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), str(value))
    return plain_text(text).replace("\r\n", "\n")
