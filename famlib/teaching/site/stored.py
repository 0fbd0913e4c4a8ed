"""The outputs of the notebooks in a folder, from which scorecard and gallery are written."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import nbformat
from docutils import nodes


class Output(NamedTuple):
    """One stored output, with the page and heading under which it stands."""

    page: str
    heading: str
    tags: list[str]
    data: dict[str, Any]

    @property
    def address(self) -> str:
        """Of the heading, from the folder of the pages."""
        return f"{self.page}.html#{nodes.make_id(self.heading)}"


def outputs(book: Path) -> Iterator[Output]:
    """Yield the displayed outputs of every notebook in a folder."""
    for path in sorted(book.glob("*.ipynb"), key=lambda path: path.stem):
        heading = ""
        for cell in nbformat.read(path, as_version=4).cells:
            if cell.cell_type == "markdown":
                heading = [heading, *re.findall(r"^#+ (.+)", cell.source, re.MULTILINE)][-1]
            for output in cell.get("outputs", []):
                if "data" in output:
                    yield Output(path.stem, heading, cell.metadata.get("tags", []), output.data)
