"""The printed-versus-computed table, which raises when a number leaves its tolerance."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from IPython.display import publish_display_data

from famlib.papers.printed import Published, Verdict
from famlib.tables.html import AS_TEXT, escape
from famlib.teaching import results
from famlib.teaching.results import Layout, Row

# Each comparison stores its rows in the notebook under this type; the scorecard reads them.
RECORD = "application/vnd.famlib.comparison+json"


class Disagreement(AssertionError):
    """A computed value has left the tolerance of its printed value."""


def compare(
    published: Published,
    computed: Mapping[Any, Any],
    *,
    layout: Layout | None = None,
    folded: bool | None = None,
) -> None:
    """Show printed beside computed values, and raise if any fails its check.

    Parameters
    ----------
    computed
        A value for each key of ``published``, less those that are not recomputable.
        `famlib.papers.printed` says what each kind of entry is judged by. Keys that it lacks are
        named beneath the table, so that a notebook still runs when a later edition checks more.
    layout
        The paper's own arrangement: a DataFrame under each caption. A cell that holds a key shows
        that result, and any other cell is shown as it is. Results with no cell are listed beneath.
        By default, (row, column) keys make one grid.
    folded
        Show one line that opens. By default, whatever has no verdict is folded.
    """
    rows = judge(published, computed)
    body = results.tables(rows, layout)
    if absent := len(published.entries) - len(rows):
        keys = {tuple(row["key"]) for row in rows}
        names = [", ".join(k) for k in map(results.as_key, published.entries) if k not in keys]
        body += f"<p>Not computed here ({absent}): {escape('; '.join(names))}.</p>"

    if folded is None:
        folded = not published.verdict
    box, line = ("details", "summary") if folded else ("div", "p")
    title, summary = escape(published.title), escape(published.verdict or results.tally(rows))
    anchor = results.anchor(published.paper, published.title)
    page = (
        f'<{box} class="famlib-comparison {AS_TEXT}" id="{anchor}">'
        f"<{line}><strong>{title}.</strong> {summary}</{line}>{body}</{box}>"
    )
    lines = [
        f"{', '.join(row['key'])}: {row['printed']} | {row['computed']} | {results.mark(row)}"
        for row in rows
    ]
    plain = "\n".join([f"{published.title} (printed | computed | status)", *lines])
    record = {"paper": published.paper, "title": published.title, "rows": rows}
    publish_display_data({"text/html": page, "text/plain": plain, RECORD: record})


def judge(published: Published, computed: Mapping[Any, Any]) -> list[Row]:
    """Check every computed value, and return the rows of the table."""
    wanted = {key for key, entry in published.entries.items() if entry.status != "not recomputable"}
    if unknown := set(computed) - wanted:
        raise KeyError(f"{published.title}: no printed entry for {sorted(unknown, key=str)}.")
    rows, failures = [], []
    for key, entry in published.entries.items():
        if key in wanted and key not in computed:
            continue
        verdict = entry.judge(computed[key]) if key in wanted else Verdict("", True)
        if not verdict.passed:
            failures.append(f"{key}: printed {entry.text}, computed {verdict.computed}")
        rows.append(
            Row(
                key=list(results.as_key(key)),
                printed=entry.text,
                computed=verdict.computed,
                status=entry.status,
                detail=", ".join(entry.qualifiers()),
                note=entry.note,
                slip=entry.slip,
            )
        )
    if failures:
        raise Disagreement("\n  ".join([f"{published.title} fails its check:", *failures]))
    return rows
