"""Read a table of records, with ids as text and measurements as numbers."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from famlib.errors import InputError, collecting, notify
from famlib.tables import bare, doubts, plink, values
from famlib.tables.columns import listed, parse_numbers, require
from famlib.tables.files import Source
from famlib.tables.layout import Cells, file_name, read_cells

__all__ = ["read_table"]

MOST_ROWS = 50_000_000


class _Column(NamedTuple):
    name: str
    codes: np.ndarray  # into levels; -1 where missing
    levels: list[str]
    readings: dict[str, np.ndarray]  # the levels as numbers, by decimal mark


def read_table(
    path: Source,
    *,
    missing: Any = (),
    text: Iterable[str] = (),
    decimal: str | None = None,
    separator: str | None = None,
    header: bool | None = None,
    skip: int = 0,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read records from delimited or space-aligned text, or from an xlsx workbook.

    The compression, encoding, separator, decimal mark and header are recognised. Columns of
    numbers become numbers. Ids stay text: those in columns with names such as ``id``,
    ``animal``, ``sire`` or ``IID``, and codes such as ``007`` or a 15-digit tag in any column.
    Anything passed over or assumed is reported by an :class:`InputNotice`.

    Parameters
    ----------
    path
        The file's path, or an open file. It may be compressed with gzip, bzip2, xz or zip.
    missing
        Codes for a missing value besides an empty cell, ``NA``, ``N/A``, ``NaN``, ``NULL`` and
        ``.``: a list for every column, or a dict of lists by column. ``*`` is missing among
        numbers, ``-9`` and ``NONE`` only in PLINK files, and ``0`` is data.
    text
        Further columns to keep as text, exactly as they are written.
    decimal
        ``"."`` or ``","``, for a file in which ``1,234`` or ``1.234`` could be read both ways.
    separator
        One character; ``" "`` stands for any run of spaces and tabs.
    header
        Whether the first line, after `skip`, names the columns. Without a header they are
        ``column1``, ``column2`` and so on, except in PLINK files.
    skip
        The number of lines at the top to ignore.
    encoding
        Such as ``"cp1251"``, for a file that is neither Unicode nor Western European.
    sheet
        The name of a workbook's sheet. By default, the first that holds a table.

    Raises
    ------
    InputError
        If the file is damaged, ambiguous or too large. The message names the line and the cure.

    Examples
    --------
    >>> import io
    >>> data = read_table(io.StringIO("animal;weight\\n007;4,5\\n008;NA\\n"))
    >>> data.to_dict("list")
    {'animal': ['007', '008'], 'weight': [4.5, nan]}
    """
    with reporting(path):
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal= is '.' or ',', not {decimal!r}.")
        cells = read_cells(path, MOST_ROWS, separator, header, skip, encoding, sheet)
        return _convert(cells, missing, list(map(str, listed(text))), decimal)


@contextlib.contextmanager
def reporting(path: Source) -> Iterator[list[str]]:
    """Put a file's name on the notices about it, and on any error. Yields the notices so far."""
    try:
        with collecting() as notes:
            yield notes
    except InputError as error:
        context = "".join(f" ({note})" for note in notes)
        raise InputError(f"{file_name(path)}: {error}{context}") from error.__cause__
    for note in notes:
        notify(f"{file_name(path)}: {note}")


def _convert(cells: Cells, missing: Any, text: list[str], decimal: str | None) -> pd.DataFrame:
    names, is_plink = _name_columns(cells)
    frame = cells.frame.set_axis(names, axis=1)
    require(frame, [*text, *(missing if isinstance(missing, Mapping) else ())])
    series = [frame.iloc[:, k] for k in range(len(names))]
    ids = _id_columns(series, text)
    for k, mended in zip(ids, values.mend_ids([series[k] for k in ids]), strict=True):
        series[k] = mended
    is_text = [k in ids or name in text for k, name in enumerate(names)]

    columns, marks = [], []
    for k, name in enumerate(names):
        given = missing.get(name) if isinstance(missing, Mapping) else missing
        codes = list(map(str, listed(given)))
        if is_plink and not is_text[k]:
            codes += plink.missing_codes(series[k], names, cells.has_header, cells.suffix)
        columns.append(_examine(series[k], codes, is_text[k], first=k == 0))
        marks += list(columns[-1].readings) if len(columns[-1].readings) == 1 else []

    converted = {}
    doubtful: list[doubts.Doubt] = []
    for k, column in enumerate(columns):
        if column.readings:
            point = decimal or _decimal_mark(column, set(marks), cells.separator, frame.index)
        if column.readings and point in column.readings:
            converted[k] = _numbers(column, column.readings[point])
            coded = is_plink and not (cells.suffix == ".raw" and k > 5)  # not counts of alleles
            doubtful += doubts.among_numbers(series[k], column.readings[point], coded)
            continue
        levels = column.levels
        if not is_text[k]:
            doubtful += doubts.among_text(column.name, levels, column.codes, cells.uncalculated)
            if decimal != ".":
                sure = "," in (decimal or marks) or (cells.separator == ";" and not marks)
                levels = values.with_points(levels, sure)
        converted[k] = np.array([*levels, np.nan], dtype=object)[column.codes]
    data = pd.DataFrame(converted).set_axis(names, axis=1)
    doubts.point_out(doubtful, data, missing)
    return data


def _name_columns(cells: Cells) -> tuple[list[str], bool]:
    """The names of the columns, with PLINK's filled in, and whether it is a PLINK file."""
    frame, names = cells.frame, list(cells.frame.columns)
    if cells.cut:
        notify(f"Only {len(names)} columns were read. The rest were taken for genotypes.")
    if cells.has_header:
        return names, plink.has_plink_header(names, cells.marked, cells.suffix, cells.separator)
    known = plink.record_names(len(names), cells.suffix)
    # BLUPF90's pedigrees are often called .ped too, but no PLINK id is 0.
    linkage = cells.suffix in plink.PEDIGREE_SUFFIXES and (frame.iloc[:, 1:2] != "0").all(axis=None)
    if linkage and bare.first_column(frame, cells.suffix) == "family":
        known = plink.linkage_names(frame)
    if not known and cells.guessed:
        notify(
            "The first line looks like data, so the columns are named column1, column2 and so "
            "on. Pass header=True or header=False to settle it, and skip= if there is a title."
        )
    return [*known, *names[len(known) :]], bool(known)


def _id_columns(series: list[pd.Series], text: list[str]) -> list[int]:
    """The columns whose names mark them as ids. A "father" of 70.5 is a height, as in Galton."""
    named = [k for k, s in enumerate(series) if values.ID_NAME.fullmatch(s.name)]
    named = [k for k in named if series[k].name not in text]
    parents = [k for k in named if series[k].name.lower() in ("father", "mother", "sire", "dam")]
    others = [k for k in named if k not in parents]
    measured = values.has_fractions([series[k] for k in parents])
    return others if measured and not values.has_fractions([series[k] for k in others]) else named


def _examine(series: pd.Series, extra: list[str], is_text: bool, first: bool) -> _Column:
    """The values of a column that are not missing (each once, unless text), and their readings."""
    cells = series.to_numpy()
    codes, levels = (np.arange(len(cells)), cells) if is_text else pd.factorize(cells)
    absent = pd.Index(levels, dtype=object).isin([*values.MISSING, *extra])
    if is_text:
        found = {}
    else:
        starred = absent | (levels == "*")  # ASReml's gap, but among words it may be a label
        found = values.readings(levels[~starred].tolist(), first)
        if found and not starred.all():
            absent = starred
        elif (starred != absent).any():
            found = {}
    if found and extra:  # -9 also stands for -9.0 and -9,00
        numbers = parse_numbers(pd.Series(extra, dtype=object))
        coded = np.all([np.isin(reading, numbers) for reading in found.values()], axis=0)
        absent[np.flatnonzero(~absent)[coded]] = True
        found = {point: reading[~coded] for point, reading in found.items()}
    renumbered = np.where(absent, -1, np.cumsum(~absent) - 1)
    return _Column(series.name, renumbered[codes], levels[~absent].tolist(), found)


def _decimal_mark(column: _Column, marks: set[str], separator: str, lines: pd.Index) -> str:
    """The column's decimal mark. `marks` are those that other columns leave no doubt about."""
    if len(column.readings) == 1:
        return next(iter(column.readings))
    differ = np.flatnonzero(column.readings["."] != column.readings[","])
    if not len(differ):
        return "."
    value = column.levels[differ[0]]
    if "." in value and (marks == {"."} or (not marks and separator != ";")):
        return "."
    if "," in value and (marks == {","} or (not marks and separator == ";")):
        return ","
    if "," in value and marks == {"."} and separator == ",":
        return "."
    raise InputError(
        f"Column {column.name!r}, line {lines[np.argmax(column.codes == differ[0])]}: {value!r} "
        f"could be {column.readings['.'][differ[0]]:g} or {column.readings[','][differ[0]]:g}. "
        "Say which is the decimal mark, with decimal='.' or decimal=','."
    )


def _numbers(column: _Column, numbers: np.ndarray) -> np.ndarray:
    """The column as integers, if it is written so and has no gaps, and otherwise as floats."""
    whole = not re.search("[.,eEI]|inf", "".join(column.levels)) and (abs(numbers) < 1e15).all()
    if whole and column.codes.min() >= 0:
        return numbers.astype(np.int64)[column.codes]
    return np.append(numbers, np.nan)[column.codes]
