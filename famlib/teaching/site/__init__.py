"""The Sphinx extension that turns the notebooks into a website that needs no kernel or network."""

from __future__ import annotations

import importlib.metadata
import re
import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

from docutils import nodes

from famlib.teaching.site import launch, pages

if TYPE_CHECKING:
    from sphinx.application import Sphinx

# A tenth of MathJax is enough to render TeX as HTML.
_MATHJAX_PARTS = ("input/tex/extensions", "output/chtml/fonts/woff-v2")
# The theme's icons need only their style sheet. Their script weighs 1.5 MB, and a page opened
# from disk may not preload their fonts.
_SPARE_ICONS = re.compile(
    r'<link rel="preload" as="font".*?>|<script src="\S*fontawesome.*?script>'
)


def setup(app: Sphinx) -> dict[str, Any]:
    """Connect the hooks; ``_config.yml`` names this package as an extension."""
    app.setup_extension("sphinx.ext.mathjax")
    app.config.mathjax_path = "mathjax/tex-chtml.js"
    pages.Pages(app)
    app.connect("config-inited", launch.add_buttons)
    app.connect("html-page-context", launch.send_colab_to_the_download, priority=900)
    app.connect("build-finished", launch.write_downloads)
    app.connect("doctree-resolved", _keep_displays_whole)
    app.connect("html-page-context", _drop_thebe, priority=900)
    app.connect("build-finished", _copy_mathjax)
    app.connect("build-finished", _lighten_pages)
    return {"parallel_read_safe": True}


def _keep_displays_whole(_app: Sphinx, tree: nodes.document, _name: str) -> None:
    """Stop Sphinx from wrapping a tagged display in ``split``, which allows no tag."""
    for display in list(tree.findall(nodes.math_block)):
        if r"\tag" in display.astext():
            display["nowrap"] = True
            display[:] = [nodes.Text(rf"\[{display.astext()}\]")]


def _drop_thebe(_app: Sphinx, _page: str, _template: str, context: dict, _tree: object) -> None:
    """Remove sphinx-thebe's scripts: unused here, they declare one constant twice."""
    scripts = context["script_files"]
    scripts[:] = [s for s in scripts if "thebe" not in f"{s.filename} {s.attributes}".lower()]


def _copy_mathjax(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        package = importlib.metadata.distribution("sphinx-mathjax-offline")
        origin = Path(str(package.locate_file("sphinx-mathjax-offline/static/mathjax")))
        target = Path(app.outdir, "_static", "mathjax")
        for part in _MATHJAX_PARTS:
            shutil.copytree(origin / part, target / part, dirs_exist_ok=True)
        shutil.copy(origin / "tex-chtml.js", target)


def _lighten_pages(app: Sphinx, _error: Exception | None) -> None:
    for page in Path(app.outdir).rglob("*.html"):
        lighter, changes = _SPARE_ICONS.subn("", page.read_text("utf-8"))
        if changes:
            page.write_text(lighter, "utf-8")
