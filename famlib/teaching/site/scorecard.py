"""The scorecard, written from the comparisons that the chapters make."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, get_args

from famlib import papers
from famlib.papers.printed import Published, Status
from famlib.tables.html import AS_TEXT, escape, framed
from famlib.teaching import results
from famlib.teaching.comparison import RECORD
from famlib.teaching.results import Row
from famlib.teaching.site import stored

# The modules of famlib.papers that have printed results, in the order of the course.
PAPERS = {
    "glucose": "The glucose note",
    "smith": "Smith",
    "zhao": "Zhao, Grove and Quiaoit",
    "thompson": "Thompson",
    "geyer": "Geyer",
}


class Comparison(NamedTuple):
    """One printed-versus-computed table, and the place that shows it."""

    place: stored.Output
    paper: str
    title: str
    rows: list[Row]

    @property
    def address(self) -> str:
        return f"{self.place.page}.html#{results.anchor(self.paper, self.title)}"


def collect(book: Path) -> list[Comparison]:
    """Return every comparison that is stored in the notebooks of a folder."""
    return [Comparison(o, **o.data[RECORD]) for o in stored.outputs(book) if RECORD in o.data]


def leading(paper: str) -> list[Published]:
    """Return a paper's numbered tables, figures and examples."""
    return [published for published in getattr(papers, paper).PUBLISHED if published.verdict]


def page(book: Path) -> str:
    """Write the verdicts, the slips, the totals and every result, as Markdown."""
    comparisons = collect(book)
    by_paper = {key: [c for c in comparisons if c.paper == key] for key in PAPERS}
    parts = []
    for key, own in by_paper.items():
        parts += [f"## {PAPERS[key]}", _verdicts(key, own)]
    parts += ["## Slips", "Each counts once. Open a line for its evidence and what inherits it."]
    for key, own in by_paper.items():
        if slips := _slips(own):
            parts += [f"**{PAPERS[key]}**", *slips]
    parts += ["## Totals", _totals(by_paper), _caveats(_rows(comparisons))]
    parts += ["## Every result", "Open a line to see its printed and computed values."]
    for key, own in by_paper.items():
        folds = [_fold(c.title, results.tally(c.rows), c.address, c.rows) for c in own]
        parts += [f"**{PAPERS[key]}**", *folds]
    return "\n\n".join(parts)


def _rows(comparisons: Iterable[Comparison]) -> list[Row]:
    return [row for comparison in comparisons for row in comparison.rows]


def _verdicts(paper: str, comparisons: list[Comparison]) -> str:
    addresses = {c.title: c.place.address for c in comparisons}
    lines = [
        [
            f'<a href="../{addresses[p.title]}">{escape(p.title)}</a>',
            escape(p.about),
            escape(p.verdict),
        ]
        for p in leading(paper)
    ]
    return _html_table(["Result", "What it is", "Status"], lines)


def _slips(comparisons: list[Comparison]) -> list[str]:
    """One fold for each cause. It links to the slip itself, which is listed first."""
    found = [(c, row) for c in comparisons for row in c.rows if row["status"] == "misprint"]
    found.sort(key=lambda pair: "inherited" in pair[1]["detail"])
    folds = []
    for slip in dict.fromkeys(row["slip"] for _, row in found):
        own = [(c, row) for c, row in found if row["slip"] == slip]
        rows: list[Row] = [row | {"key": [c.title, *row["key"]]} for c, row in own]
        folds.append(_fold(slip, "", own[0][0].address, rows))
    return folds


def _totals(by_paper: dict[str, list[Comparison]]) -> str:
    counts = [results.count(_rows(own)) for own in by_paper.values()]
    lines = [
        [status.capitalize(), *(str(count[status]) for count in counts)]
        for status in (*get_args(Status), results.UNCOUNTED)
    ]
    return _html_table(["Status", *(PAPERS[key] for key in by_paper)], lines)


def _caveats(rows: list[Row]) -> str:
    inputs = results.count([row for row in rows if "input" in row["detail"]])
    absent = results.count([row for row in rows if "does not recur" in row["detail"]])
    return (
        "The unit is one printed number, or one figure, formula or statement, so a large table "
        f"weighs more than a figure. Of the reproduced values, {inputs['reproduced']} helped to "
        f"recover Geyer's data. Of the simulated ones, {inputs['simulated']} helped to build "
        f"stand-in data, and {absent['simulated']} do not recur on those data."
    )


def _html_table(head: list[str], lines: list[list[str]]) -> str:
    cells = [f"<th>{first}</th>" + "".join(f"<td>{c}</td>" for c in rest) for first, *rest in lines]
    return framed("famlib-listing", "", "".join(f"<th>{c}</th>" for c in head), cells)


def _fold(title: str, summary: str, address: str, rows: list[Row]) -> str:
    return (
        f'<details class="famlib-comparison {AS_TEXT}">'
        f"<summary><strong>{escape(title)}.</strong> {escape(summary)} "
        f'<a href="../{address}">Go to the cell</a></summary>'
        f"{results.tables(rows, layout={})}</details>"
    )
