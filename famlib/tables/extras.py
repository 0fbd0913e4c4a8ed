"""Rows below a header that are not data: units, totals, footnotes and repeated headers."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from famlib.errors import notify
from famlib.tables.columns import list_some
from famlib.tables.values import ID_NAME, MISSING, is_number, readings

_TOTAL = re.compile(r"(grand )?totals?:?|sum|mean|average", re.I)
_STATISTIC = re.compile(r"(n|count|s\.?[de]\.?|sem|st\w*\.? ?dev|variance|median|min|max):?", re.I)
_UNIT = re.compile(r"\(.*\)|\[.*\]|")


def without_extras(frame: pd.DataFrame) -> pd.DataFrame:
    """Leave out units, totals, footnotes, and the headers of files that were joined."""
    extras = {frame.index[0]: "gives units"} if _gives_units(frame) else {}
    statistics: list[int] = []  # "N" or "Max" could be an id, unless a mean or total is above
    for line in frame.index[:0:-1][:10]:
        first, *others = filter(None, frame.loc[line])
        numeric = not others or not all(cell[0].isalpha() for cell in others)
        if numeric and _TOTAL.fullmatch(first) and _sums_up(frame, line):
            extras.update(dict.fromkeys([line, *statistics], "gives totals"))
        elif numeric and _STATISTIC.fullmatch(first):
            statistics.append(line)
        elif not others and _is_prose(first, frame):
            extras[line] = "is a footnote"
        else:
            break
    again = frame[frame.iloc[:, -1].to_numpy() == frame.columns[-1]]
    repeats = again.index[(again.to_numpy()[:, 1:] == frame.columns.to_numpy()[1:]).all(axis=1)]
    extras.update(dict.fromkeys(repeats, "repeats the header"))
    for reason in dict.fromkeys(extras.values()):
        note_skipped(sorted(line for line in extras if extras[line] == reason), reason)
    return frame.drop(index=list(extras)) if extras else frame


def _sums_up(frame: pd.DataFrame, line: int) -> bool:
    """Whether a row labelled like a total is one, and not an animal named Sum."""
    row = frame.loc[line].tolist()
    filled = [k for k, cell in enumerate(row) if cell not in MISSING]
    label, rest = row[filled[0]], frame.drop(index=line)
    if "total" in label.lower():
        return True
    above = rest[(rest.index < line) & ~rest.iloc[:, filled[0]].str.fullmatch(_TOTAL)]
    ids = [k for k, name in enumerate(frame.columns) if ID_NAME.fullmatch(name)]
    other_ids = rest.iloc[:, [k for k in ids if k != filled[0]]]
    if len(filled) == 1 or (other_ids == label).any(axis=None):
        return False
    for k in filled[1:]:  # a total has no sire and no sex
        seen = (above.iloc[:, [filled[0], k]] == row[k]).any(axis=None)
        if seen and (k in ids or not is_number(row[k])):
            return False
    if any(cell == "" and (above.iloc[:, k] != "").all() for k, cell in enumerate(row)):
        return True
    if any(_agrees(label, row[k], above.iloc[:, k].tolist()) for k in filled[1:]):
        return True
    notify(
        f"Line {line} begins {label!r} but does not sum up the rows above it, so it was kept. If "
        "it is not a record, delete it."
    )
    return False


def _agrees(label: str, cell: str, column: list[str]) -> bool:
    """Whether a cell is a formula, or the sum or mean of a column as nearly as it is written."""
    written = [value for value in [*column, cell] if is_number(value)]
    if not is_number(cell) or len(written) < 2:
        return cell.startswith("=")
    decimals = len(re.split("[.,]", cell)[-1]) if re.search("[.,]", cell) else 0
    for numbers in readings(written, first_column=False).values():
        summary = numbers[:-1].sum() if label.lower() == "sum" else numbers[:-1].mean()
        if numbers[-1] and np.isclose(summary, numbers[-1], 1e-9, 0.51 / 10**decimals):
            return True
    return False


def note_marked_rows(frame: pd.DataFrame) -> None:
    """Point out rows such as ``#3 1 2`` unless most are so: they may have been commented out."""
    first = frame.iloc[:, 0]
    marked = first[first.str.startswith("#") & ~first.isin(MISSING)]
    if 0 < 2 * len(marked) <= len(frame):
        notify(
            f"Rows that begin with # and no space were kept as data, from line {marked.index[0]} "
            f"on: {list_some(marked)}. If they are commented out, put a space after the #."
        )


def note_skipped(lines: list[int], reason: str) -> None:
    """Say which lines were left out, if any were."""
    if lines:
        more = f", and {len(lines) - 1:,} more like it" if lines[1:] else ""
        notify(f"Skipped line {lines[0]}, which {reason}{more}.")


def _gives_units(frame: pd.DataFrame) -> bool:
    """Whether the first row is all in brackets, or has no id and only words above numbers."""
    first, *below = frame.iloc[:20].to_numpy().tolist()
    if not below or all(map(_UNIT.fullmatch, first)):
        return bool(below)
    return first[0] in ("", "-") and all(
        cell not in MISSING
        and not is_number(cell)
        and any(is_number(row[k]) for row in below)
        and all(is_number(row[k]) or row[k] in MISSING for row in below)
        for k, cell in enumerate(first)
        if cell not in ("", "-")
    )


def _is_prose(cell: str, frame: pd.DataFrame) -> bool:
    """Whether a cell alone on its line is a sentence, as no id in the first column is."""
    above = frame.iloc[:-1, 0].iloc[: max(len(frame) - 5, 2)].iloc[:1000]
    words = re.search("[a-z]{4}", cell) and re.search(r"^\W|[:.]| .* ", cell) and " " in cell
    return bool(words) and frame.shape[1] > 1 and not any(" " in id for id in above)
