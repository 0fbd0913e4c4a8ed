"""The book's pages, as its table of contents lists them."""

from pathlib import Path

import nbformat
import yaml

ROOT = Path(__file__).parents[1]
_TOC = yaml.safe_load((ROOT / "_toc.yml").read_text(encoding="utf-8"))

# The pages of each entry, its own first, named from the folder book/.
_ENTRIES = [
    [page["file"].removeprefix("book/") for page in (entry, *entry.get("sections", []))]
    for part in _TOC["parts"]
    for entry in part["chapters"]
]
PAGES = ["index", *(page for pages in _ENTRIES for page in pages)]
CHAPTERS = {pages[0]: pages for pages in _ENTRIES if not pages[0].startswith("reference/")}
NOTEBOOKS = [page for pages in CHAPTERS.values() for page in pages]

# What each paper numbers. Its own notebook has a heading for each.
NUMBERED = {
    "siblings": ["The decomposition"],
    "smith": [f"Table {k}" for k in (1, 2, 3, 4)],
    "zhao": ["Figure 1", *(f"Table {k}" for k in (1, 2, 3))],
    "thompson": ["Table I", "Table II"],
    "geyer": [f"Figure {k}" for k in (1, 2, 3, 4, 5)],
}


def notebook(name):
    return nbformat.read(ROOT / "book" / f"{name}.ipynb", as_version=4)
