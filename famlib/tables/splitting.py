"""From text to rows of cells: finding the separator and cutting at it."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from famlib.errors import InputError
from famlib.tables import files

SAMPLE = 200  # rows from which the layout is judged
COMMENT = re.compile(r"#(\s|#|$)|```|(?=[-=+:|\s]*$).*[-=]{3}")

Row = tuple[int, list[str]]  # the line on which a row starts, and its cells


def _lines(text: str) -> Iterator[str]:
    """The lines of a text, without a second copy of it all."""
    start = 0
    while start < len(text):
        stop = text.find("\n", start + (1 << 16)) + 1 or len(text)
        yield from io.StringIO(text[start:stop])
        start = stop


def sample(text: str, skip: int) -> list[str]:
    """The first lines that are not blank."""
    given = (line for line in itertools.islice(_lines(text), skip, None) if line.strip())
    return [line[:1_000_000] for line in itertools.islice(given, SAMPLE)]


def regularise(text: str) -> str:
    """Rewrite three common layouts as ordinary delimited text, line for line."""
    if '="' in text:  # ="007" stops a spreadsheet from dropping the zeros
        text = re.sub(r'(?<![^,;\t\n])=(?="[^"\n]*"(?![^,;\t\n]))', "", text)
    lines = [line.strip() for line in sample(text, 0)]
    if all(re.fullmatch(r'(?=.*[,;\t])"([^"]|"")*+"', line) for line in lines):
        # Opened in a spreadsheet as one column, and saved so.
        return re.sub(r'^"|"$', "", text, flags=re.M).replace('""', '"')
    if any(re.search('[\t;|,"]', line) for line in lines[:1]):
        return text

    def columns(lines: Iterable[str]) -> set[int]:
        return {len(re.split("  +", line.strip())) for line in lines if line.strip()}

    # Columns two or more spaces apart, with single spaces inside names such as Old Tom.
    if len(widths := columns(lines)) == 1 and min(widths) > 1:
        spaced = {len(line.split()) for line in lines}
        if re.match(r" +\S.*\n\S", text) and len(lines[0].split()) + 1 == len(lines[1].split()):
            return text  # printed by R or pandas, with no heading above the row names
        if len(spaced) > 1 and min(widths) == min(spaced) and columns(_lines(text)) == widths:
            return re.sub("  +", "\t", re.sub(r"^ +| +$", "", text, flags=re.M))
    return text


def check_size(text: str, separator: str, skip: int) -> None:
    """Refuse too many columns or cells on the evidence of the first lines, before any work."""
    mark = separator.strip(" ") or None
    widths = [len(line.split(mark, files.MOST_COLUMNS)) for line in sample(text, skip)] or [0]
    files.check_amount(max(widths), files.MOST_COLUMNS, "columns")
    files.check_amount(int(np.median(widths)) * text.count("\n"), files.MOST_CELLS, "cells")


def find_separator(text: str, skip: int, plink: bool) -> str:
    """The mark that most lines share, or a space."""
    lines = [re.sub(r'"[^"]*"', "x", line[:100_000]) for line in sample(text, skip)]
    lines = [line.strip(" \n") for line in lines if not COMMENT.match(line)]
    words = Counter(len(line.split()) for line in lines)
    spaced = max((count for width, count in words.items() if width > 1), default=0)
    separator = max("\t;|,", key=lambda mark: sum(mark in line for line in lines))
    marked = [line for line in lines if separator in line]
    if 2 * len(marked) < spaced or not marked:
        return " " if spaced else ","
    if separator == "\t" and all(line.count("\t") == line.count(",\t") for line in marked):
        return ","
    if separator == "\t" and spaced == len(lines):
        # Tabs that merely line columns up, or are mixed with spaces.
        tabs = {line.count("\t") for line in marked}
        return " " if len(tabs) > 1 or (plink and max(tabs) < max(words) - 1) else "\t"
    if separator == "," and 2 * spaced > len(lines):
        tokens = [word for line in marked[1:] or marked for word in line.split() if "," in word]
        return " " if all(re.fullmatch(r"-?[\d.]+,[\d.]+", word) for word in tokens) else ","
    return separator


def split(text: str, separator: str, skip: int, keep: int | None) -> Iterator[Row]:
    """The rows of a text. With `keep`, later columns (genotypes) of a spaced file are ignored."""
    lines: Iterator[str] = itertools.islice(_lines(text), skip, None)
    if keep:
        mark = separator.strip(" ") or None
        lines = (separator.join(line.split(mark, keep)[:keep]) for line in lines)
    if separator == " ":
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = skip + 1
    try:
        for cells in reader:
            following = skip + reader.line_num + 1
            if following > line + 1 or (cells and cells[-1].endswith("\n")):
                # A note may run over two lines, but it does not hold whole rows.
                inside = max(cell.partition("\n")[2].count(separator) for cell in cells)
                ditto = any("\n" in cell and cell.startswith(separator) for cell in cells)
                if ditto or inside >= max(len(cells) - 1, 1) + (separator == " "):
                    raise csv.Error
            yield line, cells
            line = following
    except csv.Error:
        raise InputError(
            f'Line {line} has a quotation mark (") that is not closed, or a cell of more than '
            f"{csv.field_size_limit():,} characters. Correct that line."
        ) from None


def aligned(
    text: str, header: list[int], lines: np.ndarray, counts: np.ndarray, width: int
) -> np.ndarray:
    """Cut a space-aligned table with gaps in it at the positions that are blank in every line."""
    every = text.split("\n")
    chosen = [every[line - 1].expandtabs().rstrip() for line in [*header, *lines]]
    longest = max(map(len, chosen))
    if longest * len(chosen) <= files.MOST_CELLS:
        inked = np.zeros(longest + 2, dtype=bool)
        inked[1:-1] = (np.array(chosen).view(np.uint32).reshape(-1, longest) > 32).any(axis=0)
        spans = np.flatnonzero(np.diff(inked)).reshape(-1, 2).tolist()
        cut = [[line[a:b].strip() for a, b in spans] for line in chosen]
        complete = itertools.compress(cut, [*(True for _ in header), *(counts == width)])
        if len(spans) == width and all(map(all, complete)):
            return np.array(cut[len(header) :], dtype=object)
    k = (counts != width).argmax()
    raise InputError(
        f"Line {lines[k]} has {counts[k]} values separated by spaces where {width} are expected, "
        "so they cannot be matched to columns. Write NA in each gap and put quotation marks round "
        "values that contain spaces; or, if the layout was misjudged, pass separator= and skip=."
    )
