"""The notebooks as executed for the site, kept for as long as nothing that they rest on changes."""

from __future__ import annotations

import hashlib
import importlib.metadata
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import nbformat

from famlib.teaching import running
from famlib.teaching.figures import STATIC_SITE

LIBRARY = Path(__file__).parents[2]


def digest(*parts: object) -> str:
    """Return a hash of some texts, or lists of them."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def contents(paths: Iterable[Path]) -> str:
    """Return a hash of the names and bytes of some files. Their dates count for nothing."""
    return digest([(str(p), hashlib.sha256(p.read_bytes()).hexdigest()) for p in sorted(paths)])


def files(folder: Path) -> Iterator[Path]:
    """Yield the files beneath a folder, less hidden ones and Python's bytecode."""
    for path in folder.glob("[!.]*"):
        if path.is_file():
            yield path
        elif path.name != "__pycache__":
            yield from files(path)


def inputs(book: Path) -> str:
    """Return a hash of all that a notebook's results rest on, besides its own code.

    That is famlib, the pinned and the installed versions, and the data: any file in the book's
    folder that is neither a page nor part of the site's style.
    """
    data = [
        path
        for path in files(book)
        if path.suffix not in (".md", ".ipynb") and not path.is_relative_to(book / "_static")
    ]
    installed = sorted({f"{p.name}=={p.version}" for p in importlib.metadata.distributions()})
    pinned = book.parent.glob("requirements.lock")
    return digest(contents([*files(LIBRARY), *data, *pinned]), installed, sys.version)


def update(paths: list[Path], folder: Path, rests_on: str) -> Iterator[tuple[Path, str | None]]:
    """Make ``folder`` hold these notebooks, with today's prose and results, and no others.

    ``rests_on`` is the hash from `inputs`. Yields each notebook that had to be executed, with the
    report of its error if it failed. A failure is never kept.
    """
    folder.mkdir(parents=True, exist_ok=True)
    for spare in set(running.find([folder])) - {folder / path.name for path in paths}:
        spare.unlink()

    outdated = []
    for job in map(running.read, paths):
        code = [cell.source for cell in running.code_cells(job.notebook)]
        job.notebook.metadata["results_of"] = digest(rests_on, code)
        if not _reuse(job.notebook, folder / job.path.name):
            outdated.append(job)

    for job, failure in running.execute(outdated, {STATIC_SITE: "1"}):
        if not failure:
            _save(job.notebook, folder / job.path.name)
        yield job.path, failure.report if failure else None


def _reuse(notebook: nbformat.NotebookNode, kept: Path) -> bool:
    """Give a notebook the outputs that were kept for it, if they are still its own."""
    if not kept.exists():
        return False
    earlier = running.read(kept).notebook
    if earlier.metadata["results_of"] != notebook.metadata["results_of"]:
        return False
    for cell, ran in zip(running.code_cells(notebook), running.code_cells(earlier), strict=True):
        cell.outputs, cell.execution_count = ran.outputs, ran.execution_count
    notebook.metadata["language_info"] = earlier.metadata["language_info"]
    if notebook != earlier:
        _save(notebook, kept)
    return True


def _save(notebook: nbformat.NotebookNode, path: Path) -> None:
    """Write a whole file or none, even if the build is interrupted."""
    partial = path.with_suffix(".partial")
    nbformat.write(notebook, partial)
    partial.replace(path)
