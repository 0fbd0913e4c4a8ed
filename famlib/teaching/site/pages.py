"""The text that Sphinx reads for each page, and which pages it must build again.

Sphinx goes by the date of a page's own file. Here a page also rests on results, on famlib and on
other pages, so each is built again whenever the hash of its text and of those things changes.
"""

from __future__ import annotations

import itertools
import json
from pathlib import Path
from typing import TYPE_CHECKING

import nbformat
from sphinx.util import logging

from famlib.teaching import running
from famlib.teaching.comparison import RECORD
from famlib.teaching.site import cache, gallery, launch, scorecard, source

if TYPE_CHECKING:
    from sphinx.application import Sphinx
    from sphinx.config import Config
    from sphinx.environment import BuildEnvironment

_GENERATED = {"<!-- scorecard -->": scorecard.page, "<!-- gallery -->": gallery.page}
_LOG = logging.getLogger(__name__)


class Pages:
    """The pages of one build."""

    def __init__(self, app: Sphinx) -> None:
        self.executes = True
        self.texts: dict[str, str] = {}
        self.hashes: dict[str, str] = {}
        self.last_hashes: dict[str, str] = {}
        self.record = Path(app.outdir, ".hashes.json")
        app.connect("config-inited", self.take_over_execution)
        app.connect("env-get-outdated", self.to_read)
        app.connect("source-read", self.supply)
        app.connect("env-updated", self.to_write)
        app.connect("build-finished", self.remember, priority=900)

    def take_over_execution(self, _app: Sphinx, config: Config) -> None:
        """Relieve MyST-NB, which executes one notebook at a time and watches only its code."""
        self.executes = config.nb_execution_mode != "off"
        config.nb_execution_mode = "off"

    def to_read(self, app: Sphinx, env: BuildEnvironment, *_: set[str]) -> list[str]:
        """Prepare every page's text, and name those that differ from the last sound build."""
        top = Path(app.srcdir)
        paths = {name: Path(env.doc2path(name)) for name in env.found_docs}
        notebooks = top / "book"
        inputs = cache.inputs(notebooks)
        if self.executes:
            notebooks = Path(app.doctreedir).parent / "executed"
            _execute([p for p in paths.values() if p.suffix == ".ipynb"], notebooks, inputs)

        style = cache.contents(cache.files(top / "book" / "_static"))
        settings = cache.contents([top / "_config.yml"]), launch.repository()
        for name, path in paths.items():
            self.texts[name] = _text(path, notebooks)
            self.hashes[name] = cache.digest(self.texts[name], inputs, style, settings)

        if self.record.exists():
            self.last_hashes = json.loads(self.record.read_text())
            self.record.unlink()
        # The site and the printable copy have a record each, but share what Sphinx has read.
        return [
            name
            for name, own in self.hashes.items()
            if not own == self.last_hashes.get(name) == env.metadata[name].get("famlib_hash")
        ]

    def supply(self, app: Sphinx, name: str, text: list[str]) -> None:
        """Give Sphinx the prepared text in place of the file's."""
        text[0] = self.texts[name]
        app.env.metadata[name]["famlib_hash"] = self.hashes[name]

    def to_write(self, app: Sphinx, env: BuildEnvironment) -> list[str]:
        """Name every page if a heading or a label has changed, since menus and links use them."""
        for removed in self.last_hashes.keys() - {*self.hashes, "/outline"}:
            Path(app.outdir, f"{removed}.html").unlink(missing_ok=True)
        headings = sorted((name, toc.pformat()) for name, toc in env.tocs.items())
        labels = sorted(entry for domain in env.domains.values() for entry in domain.get_objects())
        self.hashes["/outline"] = cache.digest(headings, [list(map(str, x)) for x in labels])
        changed = self.hashes["/outline"] != self.last_hashes.get("/outline")
        return list(env.found_docs) if changed else []

    def remember(self, app: Sphinx, error: Exception | None) -> None:
        """Record a sound build. After any other, every page is read again and warns again."""
        if error is None and not app._warncount:
            self.record.write_text(json.dumps(self.hashes))


def _execute(paths: list[Path], folder: Path, inputs: str) -> None:
    failures = []
    for path, report in cache.update(paths, folder, inputs):
        _LOG.info("executed %s", path.name)
        if report:
            failures.append(f"{path} failed.\n{report}")
    if failures:
        # Jupyter Book would bury any other exception under a traceback of its own.
        raise SystemExit("\n".join(failures))


def _text(path: Path, notebooks: Path) -> str:
    if path.suffix == ".ipynb":
        notebook = running.read(notebooks / path.name).notebook
        for cell in running.code_cells(notebook):
            for output in cell.outputs:
                output.get("data", {}).pop(RECORD, None)  # for the scorecard, not for display
        fold_solutions(notebook)
        return json.dumps(notebook)
    text = source.include(path.read_text(encoding="utf-8"))
    for placeholder, write in _GENERATED.items():
        if placeholder in text:
            text = text.replace(placeholder, write(notebooks))
    return text


def fold_solutions(notebook: nbformat.NotebookNode) -> None:
    """Put each run of cells tagged ``solution`` inside one dropdown."""
    markdown = nbformat.v4.new_markdown_cell
    opening = '<details class="famlib-solution"><summary>Solution</summary>'
    cells = []
    for is_solution, run in itertools.groupby(
        notebook.cells, lambda cell: "solution" in cell.metadata.get("tags", [])
    ):
        own = list(run)
        cells += [markdown(opening), *own, markdown("</details>")] if is_solution else own
    notebook.cells = cells
    # New cells have random ids, which would change the page's hash at every build.
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"
