"""What a contributor waits for: the build and the tests, in a new copy of the project."""

from __future__ import annotations

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import joblib
import nbformat

from benchmarks.harness import ROOT, TRIAL, Row, duration, timed
from famlib.teaching import running


def make(folder: Path, target: str) -> float:
    """Return the seconds that a target takes. A trial only asks what it would do."""
    command = ["make", *["--dry-run"] * (TRIAL in os.environ), target]
    run = partial(subprocess.run, command, cwd=folder, capture_output=True, text=True)
    seconds, done = timed(run, 1)
    if done.returncode:
        raise RuntimeError(f"make {target} failed:\n{done.stdout[-3000:]}{done.stderr[-3000:]}")
    return seconds


def run() -> Iterator[Row]:
    cores = f"On {joblib.cpu_count()} cores"
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "project")
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".venv*", "_build", ".*_cache"))
        for extra in ("site", "dev"):
            make(copy, f".venv/has-{extra}")
        yield Row("`make book`, from nothing", duration(make(copy, "book")), cores)

        edited = running.read(copy / "book" / "smith.ipynb")
        edited.notebook.cells[0].source += "\n\nOne more sentence."
        nbformat.write(edited.notebook, edited.path)
        again = duration(make(copy, "book"))
        yield Row("`make book`, after an edit to the prose", again, "No notebook is executed")
        yield Row("`make test`", duration(make(copy, "test")), cores)
