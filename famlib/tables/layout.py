"""From a file to a rectangle of text, with a name for each column and a line for each row."""

from __future__ import annotations

import array
import itertools
import os
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from famlib.errors import InputError, notify
from famlib.tables import files, plink, splitting
from famlib.tables.extras import note_marked_rows, note_skipped, without_extras
from famlib.tables.header import find_header, is_comment
from famlib.tables.splitting import SAMPLE, Row
from famlib.tables.values import ID_NAME
from famlib.tables.workbook import sheet_rows

_PLINK_ROW = re.compile(r"\s*([^#\s]+[ \t]+){4}(-9|\d)\s")  # four ids and a sex


class Cells(NamedTuple):
    """A file as trimmed text."""

    frame: pd.DataFrame  # indexed by line number; unnamed columns are column1, column2, ...
    has_header: bool
    guessed: bool  # whether that was left to the reader
    separator: str  # "" for a workbook
    suffix: str  # in lower case, without that of the compression
    marked: bool  # whether the header begins with #
    cut: bool  # whether genotypes were left out
    uncalculated: set[str]  # cells that hold a formula in place of its result


def file_name(source: files.Source) -> str:
    """What messages call the file."""
    name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", "The file")
    return str(name)[:300]


def read_cells(
    source: files.Source,
    most_rows: int,
    separator: str | None,
    header: bool | None,
    skip: int,
    encoding: str | None,
    sheet: str | None,
) -> Cells:
    """Read a file. Whatever is passed over or assumed gets a notice."""
    if not (header is None or isinstance(header, bool)) or not isinstance(skip, int) or skip < 0:
        raise InputError("header= is True or False, and skip= is the number of lines above it.")
    if separator is not None and (not isinstance(separator, str) or len(separator) != 1):
        raise InputError("separator= is one character; ' ' stands for any run of spaces and tabs.")
    name = re.sub(r"\.(gz|bz2|xz|zip)$", "", file_name(source).lower())
    suffix = os.path.splitext(name)[1]
    content = files.load(source, most_rows)
    rows: Iterator[Row]
    keep = None
    uncalculated: set[str] = set()
    if isinstance(content, bytes) and content.startswith(b"PK\x03\x04"):
        text, separator = "", ""
        table, uncalculated = sheet_rows(content, sheet)
        rows = itertools.islice(enumerate(table, 1), skip, None)
    else:
        text = files.decode(content, encoding)
        if declared := re.match(r'"?sep=(.)"?\W*?\n', text):
            separator, skip = separator or declared[1], max(skip, 1)
        text = text if separator else splitting.regularise(text)
        linkage = suffix in plink.PEDIGREE_SUFFIXES
        if linkage and text[-100:].split()[-1:] == ["end"]:  # as MERLIN allows
            text = re.sub(r"\nend\s*\Z", "\n", text)
        separator = separator or splitting.find_separator(text, skip, linkage)
        if linkage and header is None and not skip and _PLINK_ROW.match(text):
            header = False  # even if the family is called "fam"
        named = header is not False and any(map(ID_NAME.fullmatch, text[:1000].split()))
        if suffix == ".ped" and separator in " \t" and not named:
            data = [line for line in splitting.sample(text, skip) if not line.startswith("#")]
            keep = plink.columns_before_genotypes(data, separator)
        if not keep:
            splitting.check_size(text, separator, skip)
        rows = splitting.split(text, separator, skip, keep)
    del content

    rows = ((line, cells) for line, cells in rows if "".join(cells).strip())
    top = [(line, [c.strip() for c in cells]) for line, cells in itertools.islice(rows, SAMPLE)]
    if top and separator != " " and top[0][1][0] == "#" and any(top[0][1][1:]):
        top[0][1][0] = "number"  # the heading of a column of row numbers, not a comment
    quoted = bool(re.match(r'".*\n"', text))
    names, start = find_header([cells for _, cells in top], separator, header, quoted)
    above = top[: start - bool(names)]
    if titles := [cells for _, cells in above if not is_comment(cells)]:
        notify(
            f"Skipped the text above line {top[len(above)][0]}, beginning "
            f"{' '.join(titles[0]).strip()[:40]!r}. If that is wrong, pass header= and skip=."
        )
    lines, counts, cells = _collect(itertools.chain(top[start:], rows), most_rows)
    width = len(names) or int(np.bincount(counts).argmax() if separator == " " else counts.max())
    files.check_amount(width, files.MOST_COLUMNS, "columns")
    files.check_amount(int(counts.max()) * len(lines), files.MOST_CELLS, "cells")
    if separator == " " and (counts != width).any():
        grid = splitting.aligned(text, [top[start - 1][0]] if names else [], lines, counts, width)
    else:
        grid = _rectangle(cells, lines, counts, width, separator)
    kept = [
        (name or f"column{k + 1}", k)
        for k, name in enumerate(names or [""] * width)
        if name or any(grid[:, k]) or (not names and k < 3)
    ]
    frame = pd.DataFrame(grid, index=pd.Index(lines, name="line"), dtype=object, copy=False)
    frame = frame.iloc[:, [k for _, k in kept]].set_axis([name for name, _ in kept], axis=1)
    frame = without_extras(frame) if names else frame
    if not len(frame):
        raise InputError("It has a header but no rows of data. Check that it was saved completely.")
    if "#" in text:
        note_marked_rows(frame)
    marked = bool(names) and top[start - 1][1][0].startswith("#")
    return Cells(
        frame, bool(names), header is None, separator, suffix, marked, bool(keep), uncalculated
    )


def _collect(rows: Iterator[Row], most_rows: int) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The line and length of each row, and all the cells in one list, which is far lighter."""
    lines, counts = array.array("q"), array.array("q")
    flat: list[str] = []
    remarks = []
    for line, cells in rows:
        if cells[0][:1] in "#`-=:" and is_comment(cells):
            remarks += [line] * cells[0].startswith("#")
            continue
        lines.append(line)
        counts.append(len(cells))
        flat += map(str.strip, cells)
        if len(flat) > files.MOST_CELLS:
            files.check_amount(len(flat), files.MOST_CELLS, "cells")
    files.check_amount(len(lines), most_rows, "rows")
    note_skipped(remarks, "begins with # and is taken for a comment")
    if not lines:
        raise InputError("It has a header but no rows. If its one line is data, pass header=False.")
    return np.array(lines), np.array(counts), flat


def _rectangle(
    cells: list[str], lines: np.ndarray, counts: np.ndarray, width: int, separator: str
) -> np.ndarray:
    """Rows padded or trimmed to one width. A value beyond the last column is an error."""
    if (counts == width).all():
        return np.array(cells, dtype=object).reshape(-1, width)
    grid = np.full((len(lines), max(width, counts.max())), "", dtype=object)
    grid[np.arange(grid.shape[1]) < counts[:, None]] = cells
    beyond = (grid[:, width:] != "").any(axis=1)
    if beyond.any() and separator:
        k = beyond.argmax()
        raise InputError(
            f"Line {lines[k]} has {counts[k]} cells but the header has {width}. Put quotation "
            f"marks round any value that contains {separator!r}, such as a number with a decimal "
            "comma; or, if the layout was misjudged, pass separator= and skip=."
        )
    short = lines[counts < min(width, counts.max())]
    if len(short) and separator:
        notify(
            f"{len(short):,} of the lines, beginning with line {short[0]}, have fewer than "
            f"{width} cells. The last cells were taken to be empty."
        )
    return grid if beyond.any() else grid[:, :width]
