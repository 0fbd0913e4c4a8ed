"""Tables as HTML in which every cell stays text."""

from __future__ import annotations

import html

import pandas as pd

# These classes stop MathJax from typesetting an id such as $x$.
AS_TEXT = "tex2jax_ignore mathjax_ignore"


def escape(value: object) -> str:
    """Escape a value for HTML. A dollar sign gets its own element, so no pair opens maths."""
    return html.escape(str(value)).replace("$", "<span>$</span>")


def html_table(frame: pd.DataFrame, *, caption: str = "", index: bool = True) -> str:
    """Write a table of text as HTML that does not depend on the version of pandas."""

    def row(heads: list[object], cells: list[object], tag: str) -> str:
        left = "".join(f"<th>{escape(head)}</th>" for head in heads) if index else ""
        return left + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells)

    def levels(label: object) -> list[object]:
        return list(label) if isinstance(label, tuple) else [label]

    corner: list[object] = ["" if name is None else name for name in frame.index.names]
    head = row(corner, [", ".join(map(str, levels(name))) for name in frame.columns], "th")
    lines = [row(levels(label), cells, "td") for label, *cells in frame.itertuples()]
    return framed(AS_TEXT, caption, head, lines)


def framed(style: str, caption: str, head: str, lines: list[str]) -> str:
    """Make a table of a caption, which is text, and of rows that are HTML already."""
    title = f"<caption>{escape(caption)}</caption>" if caption else ""
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return (
        f'<div class="famlib-table {style}"><table>{title}<thead><tr>{head}</tr></thead>'
        f"<tbody>{body}</tbody></table></div>"
    )
