"""The front page's gallery: the figure or table of each paper's cell tagged ``gallery``."""

from __future__ import annotations

from pathlib import Path

from bs4 import BeautifulSoup

from famlib.tables.html import AS_TEXT, escape
from famlib.teaching.site import scorecard, stored


def page(book: Path) -> str:
    """Write a card for each paper, which links to the heading of the result that it shows."""
    tagged = [output for output in stored.outputs(book) if "gallery" in output.tags]
    comparisons = scorecard.collect(book)
    cards = []
    for paper, name in scorecard.PAPERS.items():
        verdicts = {published.title: published.verdict for published in scorecard.leading(paper)}
        places = {
            c.place.address: verdicts[c.title]
            for c in comparisons
            if c.paper == paper and c.title in verdicts
        }
        output = next(output for output in tagged if output.address in places)
        cards.append(
            f'<a href="{output.address}"><span><strong>{escape(name)}.</strong> '
            f"{escape(output.heading)}</span>{_exhibit(output)}"
            f"<span>{escape(places[output.address])}</span></a>"
        )
    return f'<div class="famlib-gallery {AS_TEXT}">{"".join(cards)}</div>'


def _exhibit(output: stored.Output) -> str:
    shown = BeautifulSoup(output.data["text/html"], "html.parser")
    return str(shown.select(".famlib-table, img:not([hidden])")[0])
