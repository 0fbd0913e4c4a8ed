"""Print the one-page build: ``python -m famlib.teaching.site.pdf FOLDER BOOK.pdf``."""

from __future__ import annotations

import shutil
import sys
from pathlib import Path

from famlib.teaching.site.browser import chromium, visit

# Solutions, checks and the core's source are opened, but not plotting code. Links stay in the PDF.
_PREPARE = """() => {
    for (const part of document.querySelectorAll("details[class^='famlib-']")) part.open = true;
    for (const part of document.querySelectorAll("details.hide")) part.remove();
    for (const link of document.querySelectorAll("a[href]")) {
        if (link.protocol !== "file:") continue;
        const target = "#" + link.hash.split("#").pop();
        if (document.getElementById(target.slice(1))) link.href = target;
        else link.removeAttribute("href");
    }
}"""
_FOOTER = '<div style="width:100%;text-align:center;font-size:9px" class="pageNumber"></div>'


def print_book(folder: Path, target: Path) -> None:
    """Write an A4 copy with page numbers, bookmarks and the solutions shown."""
    # Sphinx writes the page in book/, but its links to styles and scripts start from the top.
    source = Path(shutil.copy(folder / "book" / "index.html", folder / "whole.html"))
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 680, "height": 960})
        visit(page, source.resolve().as_uri())
        page.evaluate(_PREPARE)
        page.pdf(
            path=target,
            format="A4",
            margin={"top": "18mm", "bottom": "20mm", "left": "18mm", "right": "18mm"},
            print_background=True,
            display_header_footer=True,
            header_template="<span></span>",
            footer_template=_FOOTER,
            outline=True,
            tagged=True,
        )


if __name__ == "__main__":
    print_book(Path(sys.argv[1]), Path(sys.argv[2]))
    print(f"The printable copy is {sys.argv[2]}")
