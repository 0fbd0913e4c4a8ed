"""Checked results as HTML: the usual status is stated once, and only exceptions are marked."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from statistics import mode
from string import ascii_lowercase
from typing import Any, TypedDict, get_args

import pandas as pd

from famlib.papers.printed import Status
from famlib.tables.html import escape, framed

Layout = Mapping[str, pd.DataFrame]
Remark = tuple[str, str, str]  # a status, the same with its qualifiers, and a note

UNCOUNTED = "not counted"


class Row(TypedDict):
    """One printed result beside ours."""

    key: list[str]
    printed: str
    computed: str
    status: str
    detail: str
    note: str
    slip: str


def as_key(key: Any) -> tuple[str, ...]:
    return key if isinstance(key, tuple) else (key,)


def anchor(paper: str, title: str) -> str:
    """Return the HTML id of a comparison."""
    return f"check-{paper}-" + re.sub(r"[^a-z0-9]+", "-", title.lower()).strip("-")


def mark(row: Row) -> str:
    """Return a result's status with its qualifiers. One that is not counted claims no status."""
    if UNCOUNTED in row["detail"]:
        return row["detail"]
    return f"{row['status']}, {row['detail']}" if row["detail"] else row["status"]


def count(rows: list[Row]) -> Counter[str]:
    """Count results by status. Misprints count once for each slip that causes them."""
    counts = Counter(map(_standing, rows))
    counts["misprint"] = len({row["slip"] for row in rows if row["status"] == "misprint"})
    return counts


def tally(rows: list[Row]) -> str:
    """Put the counts in words."""
    counts = count(rows)
    words = [
        f"{n} {status}{'s' if status == 'misprint' and n > 1 else ''}"
        for status in (*get_args(Status), UNCOUNTED)
        if (n := counts[status])
    ]
    return f"Checks: {', '.join(words)}."


def tables(rows: list[Row], layout: Layout | None = None) -> str:
    """Write results in the paper's layout or else as a list, with their status and notes."""
    if not rows:
        return ""
    results = {tuple(row["key"]): row for row in rows}
    if layout is None:
        layout = {"": _one_grid(results)} if all(len(key) == 2 for key in results) else {}
    notes = _Notes(rows)
    grids = "".join(_grid(caption, frame, results, notes) for caption, frame in layout.items())
    placed = {as_key(cell) for frame in layout.values() for cell in frame.to_numpy().flat}
    others = [row for key, row in results.items() if key not in placed]
    return (
        (f'<div class="famlib-panels">{grids}</div>' if grids else "")
        + (_listing(others, notes) if others else "")
        + notes.html("Printed above, <em>computed below</em>. " if grids else "")
    )


class _Notes:
    """The commonest remark on some results, and a letter for each other one as it is met."""

    def __init__(self, rows: list[Row]) -> None:
        self.usual = mode(map(_remark, rows))
        self.lettered: list[Remark] = []
        self.all_alike = len(set(map(_remark, rows))) == 1

    def sign(self, remark: Remark, unmarked: Remark) -> str:
        """Return the raised letter of a remark, unless it is what goes without saying here."""
        if remark == unmarked:
            return ""
        if remark not in self.lettered:
            self.lettered.append(remark)
        turns, place = divmod(self.lettered.index(remark), len(ascii_lowercase))
        letter = ascii_lowercase[turns - 1] * (turns > 0) + ascii_lowercase[place]
        return f"<sup>{_coloured(remark[0], letter)}</sup>"

    def html(self, opening: str) -> str:
        def words(remark: Remark) -> str:
            status, qualified, note = remark
            return f"{_coloured(status, qualified)}. {escape(note)}"

        scope = "Status" if self.all_alike else "Status unless marked"
        items = "".join(f"<li>{words(remark)}</li>" for remark in self.lettered)
        usual = f'<p class="famlib-key">{opening}{scope}: {words(self.usual)}</p>'
        return usual + (f'<ol class="famlib-notes">{items}</ol>' if items else "")


def _standing(row: Row) -> str:
    return UNCOUNTED if UNCOUNTED in row["detail"] else row["status"]


def _remark(row: Row) -> Remark:
    return _standing(row), mark(row), row["note"]


def _coloured(status: str, text: str) -> str:
    return f'<span class="famlib-status famlib-{status.replace(" ", "-")}">{escape(text)}</span>'


def _one_grid(keys: Iterable[tuple[str, ...]]) -> pd.DataFrame:
    """Arrange (row, column) keys. The fullest row sets the order of the columns."""
    keys = list(keys)
    lines = Counter(line for line, _ in keys)
    columns = list(dict.fromkeys(key[1] for key in sorted(keys, key=lambda key: -lines[key[0]])))
    cells = [[(line, c) if (line, c) in keys else "" for c in columns] for line in lines]
    return pd.DataFrame(cells, index=list(lines), columns=columns)


def _grid(
    caption: str, frame: pd.DataFrame, results: Mapping[tuple[str, ...], Row], notes: _Notes
) -> str:
    """Write one panel. What holds for most of a column is marked at its head."""
    head = f"<th>{escape(str(frame.index.name or ''))}</th>"
    lines = [f"<th>{escape(str(label))}</th>" for label in frame.index]
    for name, column in frame.items():
        remarks = [_remark(results[key]) for key in map(as_key, column) if key in results]
        usual = mode(remarks) if remarks else notes.usual
        if remarks.count(usual) <= max(1, len(remarks) / 2):
            usual = notes.usual
        head += f"<th>{escape(str(name))}{notes.sign(usual, notes.usual)}</th>"
        for i, cell in enumerate(column):
            if row := results.get(as_key(cell)):
                printed = escape(row["printed"]) + notes.sign(_remark(row), usual)
                below = f"<br><em>{escape(row['computed'])}</em>" if row["computed"] else ""
                lines[i] += f"<td>{printed}{below}</td>"
            else:
                lines[i] += f"<td>{'' if pd.isna(cell) else escape(str(cell))}</td>"
    return framed("famlib-grid", caption, head, lines)


def _listing(rows: list[Row], notes: _Notes) -> str:
    lines = [
        f"<th>{escape(', '.join(row['key']))}</th><td>{escape(row['printed'])}"
        f"{notes.sign(_remark(row), notes.usual)}</td><td>{escape(row['computed'])}</td>"
        for row in rows
    ]
    return framed("famlib-listing", "", "<th>Result</th><th>Printed</th><th>Computed</th>", lines)
