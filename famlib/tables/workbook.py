"""The cells of an xlsx workbook, as the text that a person sees in them."""

from __future__ import annotations

import datetime
import io
import itertools
import re
import warnings
import zipfile
from typing import Any

from famlib.errors import InputError, notify
from famlib.tables.columns import list_some
from famlib.tables.files import check_amount, plain_text

MOST_CELLS = 20_000_000
# How a workbook spells a control character, a space or an underscore: _x000D_ is a return.
_ESCAPE = re.compile(r"_x00([01][0-9A-Fa-f]|20|5[Ff]|[Aa]0)_")
_MERGED_DOWN = re.compile(rb'mergeCell ref="([A-Z]+)(\d+):\1(\d+)"')


def sheet_rows(content: bytes, sheet: str | None) -> tuple[list[list[str]], set[str]]:
    """The cells of one sheet as text, and those that are formulas which were never calculated."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            return _sheet_rows(content, sheet)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"The workbook is damaged ({error}). Save it again.") from error


def _sheet_rows(content: bytes, sheet: str | None) -> tuple[list[list[str]], set[str]]:
    settings = zipfile.ZipFile(io.BytesIO(content)).read("xl/workbook.xml")
    if b"purl.oclc.org/ooxml/spreadsheetml" in settings:
        raise InputError(
            "It is a Strict Open XML workbook. Open it, and save it as an ordinary Excel "
            "Workbook (.xlsx) or as CSV."
        )
    page = _choose(_pages(content, results=False), sheet)
    rows, formulas = _texts(page)
    uncalculated = {}
    if formulas:
        results = _texts(_pages(content, results=True)[page.title], no_result=None)[0]
        stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings))
        uncalculated = _fill_in(rows, formulas, results, stale)
    for row, column in _merged(page):
        if row < len(rows):
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = "".join(rows[row - 1][column : column + 1])
    if uncalculated:
        line = min(uncalculated)[0] + 1
        notify(
            f"Formulas that were never calculated, from line {line} on, were kept as text: "
            f"{list_some(uncalculated.values(), 2)}. Open the workbook in a spreadsheet, "
            "recalculate it and save it."
        )
    return rows, set(uncalculated.values())


def _pages(content: bytes, results: bool) -> dict[str, Any]:
    """The sheets by name, holding either their formulas or the saved results of those."""
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=results)
    for page in book.worksheets:
        page.reset_dimensions()  # the size that a sheet declares is often wrong
    return {page.title: page for page in book.worksheets}


def _choose(pages: dict[str, Any], sheet: str | None) -> Any:
    if sheet is None:
        shown = {n: _fullness(page) for n, page in pages.items() if page.sheet_state == "visible"}
        sheet = max(shown, key=shown.__getitem__)
        if others := [name for name in shown if shown[name] and name != sheet]:
            notify(f"Read sheet {sheet!r}. For {list_some(others)}, pass sheet=.")
    if sheet not in pages:
        raise InputError(f"It has no sheet {sheet!r}. Pass one of {list_some(pages, 20)}.")
    return pages[sheet]


def _texts(page: Any, no_result: str | None = "") -> tuple[list[list[Any]], list[tuple[int, int]]]:
    """The text of every cell, and the row and column of each formula."""
    rows, formulas, count = [], [], 0
    for number, row in enumerate(page.rows):
        count += len(row)
        check_amount(count, MOST_CELLS, "cells")
        check_amount(number, 1 << 20, "rows")
        formulas += [(number, k) for k, cell in enumerate(row) if cell.data_type == "f"]
        rows.append(
            [no_result if c.value is None and c.data_type == "n" else _text(c) for c in row]
        )
    return rows, formulas


def _fill_in(
    rows: list[list[str]], formulas: list[tuple[int, int]], results: list[list[Any]], stale: bool
) -> dict[tuple[int, int], str]:
    """Replace formulas by their results, and return those that have none.

    A program that cannot calculate saves either no result, or 0 and a request that the workbook
    be recalculated, which makes it `stale`. A column in which all such results are 0 has none.
    """
    real = {column for row, column in formulas if not stale or results[row][column] != "0"}
    uncalculated = {}
    for row, column in formulas:
        if results[row][column] is None or column not in real:
            uncalculated[row, column] = rows[row][column]
        else:
            rows[row][column] = results[row][column]
    return uncalculated


def _fullness(page: Any) -> int:
    """0 for an empty sheet, 1 for one of notes and 2 for one with a table."""
    filled = [len(row) - row.count(None) for row in itertools.islice(page.values, 200)]
    return any(filled) + (sum(count > 1 for count in filled) > 1)


def _merged(page: Any) -> list[tuple[int, int]]:
    """The cells merged with the one above, such as a sire beside all his lambs, top down."""
    from openpyxl.utils import column_index_from_string

    with page._get_source() as source:  # openpyxl reports merges only if it loads every cell
        spans = _MERGED_DOWN.findall(source.read())
    check_amount(sum(abs(int(last) - int(first)) for _, first, last in spans), MOST_CELLS, "cells")
    return [
        (row, column_index_from_string(letters.decode()) - 1)
        for letters, first, last in spans
        for row in range(int(first), int(last))
    ]


def _text(cell: Any) -> str:
    value = getattr(cell.value, "text", cell.value)  # an array formula is an object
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
