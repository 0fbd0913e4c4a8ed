"""Ways from the site to a running notebook: the download, Binder and Colab.

The project does not know its own address. The workflow that publishes the site passes it in
``BOOK_REPOSITORY`` and ``BOOK_COMMIT``; a build without them links to no other host.
"""

from __future__ import annotations

import base64
import json
import os
import textwrap
import zlib
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import nbformat

from famlib.teaching.site import cache

if TYPE_CHECKING:
    from sphinx.application import Sphinx
    from sphinx.config import Config

# Colab opens only what is in a repository, so the workflow pushes the downloads to this branch.
COLAB_BRANCH = "colab-notebooks"

_HOW = """\
**Before you run this notebook.** It is a page of *Resemblance Between Relatives*, and needs
Python 3.11 or later with the book's library, `famlib`. {}"""
_FROM_A_COPY = 'Install that with `pip install ".[notebooks]"` in a copy of the project.'
_FROM_THE_REPOSITORY = "If that is missing, the next cell installs it from [the repository]({})."

_INSTALL = """\
import importlib.util

if importlib.util.find_spec("famlib") is None:
    %pip install --quiet "famlib[notebooks] @ {0.url}/archive/{0.commit}.zip"
"""

_UNPACK = """\
# @title Write this page's data files beside the notebook, unless they are there
import base64
import pathlib
import zlib

for _name, _packed in {{
{}}}.items():
    _path = pathlib.Path(_name)
    if not _path.exists():
        _path.parent.mkdir(parents=True, exist_ok=True)
        _path.write_bytes(zlib.decompress(base64.b64decode(_packed)))
"""


class Repository(NamedTuple):
    """Where the project is published, and the commit that this site was built from."""

    url: str
    commit: str


def repository() -> Repository | None:
    """Return the address that the workflow gave, if any."""
    url = os.environ.get("BOOK_REPOSITORY", "").rstrip("/")
    return Repository(url, os.environ.get("BOOK_COMMIT") or "main") if url else None


def add_buttons(_app: Sphinx, config: Config) -> None:
    """Ask the theme for the repository's link, and for Binder and Colab."""
    if published := repository():
        config.html_theme_options |= {
            "repository_url": published.url,
            "repository_branch": published.commit,
            "use_repository_button": True,
            "launch_buttons": {
                "notebook_interface": "jupyterlab",
                "binderhub_url": "https://mybinder.org",
                "colab_url": "https://colab.research.google.com",
            },
        }


def send_colab_to_the_download(
    _app: Sphinx, page: str, _template: str, context: dict[str, Any], _tree: object
) -> None:
    """Point Colab at the notebook that installs famlib. Binder has the whole project."""
    for group in context.get("header_buttons", []):
        for button in group.get("buttons", []):
            if button.get("text") == "Colab":
                project = button["url"].rpartition("/blob/")[0]
                button["url"] = f"{project}/blob/{COLAB_BRANCH}/{page}.ipynb"


def write_downloads(app: Sphinx, error: Exception | None) -> None:
    """Replace Sphinx's copy of each notebook by one that runs without the project."""
    if error is None:
        for copy in Path(app.outdir, "_sources").rglob("*.ipynb"):
            original = app.srcdir / copy.relative_to(Path(app.outdir, "_sources"))
            if original.exists():
                copy.write_text(json.dumps(standing_alone(original), indent=1), encoding="utf-8")
            else:
                copy.unlink()


def standing_alone(path: Path) -> dict[str, Any]:
    """Return a notebook with cells at its top that install famlib and bring its data."""
    notebook = json.loads(path.read_text(encoding="utf-8"))
    markdown, code = nbformat.v4.new_markdown_cell, nbformat.v4.new_code_cell
    if published := repository():
        how = _HOW.format(_FROM_THE_REPOSITORY.format(published.url))
        setup = [markdown(how, id="setup"), code(_INSTALL.format(published), id="install")]
    else:
        setup = [markdown(_HOW.format(_FROM_A_COPY), id="setup")]

    own_code = "".join("".join(c["source"]) for c in notebook["cells"] if c["cell_type"] == "code")
    named = [file for file in sorted(cache.files(path.parent / "data")) if file.name in own_code]
    if named:
        entries = "".join(_packed(file, path.parent) for file in named)
        folded = {"jupyter": {"source_hidden": True}, "cellView": "form"}  # Jupyter's and Colab's
        setup.append(code(_UNPACK.format(entries), id="data", metadata=folded))
    return notebook | {"cells": setup + notebook["cells"]}


def _packed(file: Path, folder: Path) -> str:
    """Write a file's name and bytes as an entry of a Python dictionary."""
    text = base64.b64encode(zlib.compress(file.read_bytes())).decode()
    lines = "".join(f'        "{line}"\n' for line in textwrap.wrap(text, 76))
    return f"    {file.relative_to(folder).as_posix()!r}: (\n{lines}    ),\n"
