"""What a reader waits for: the import, a first fit, a slider, the build and the tests."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import joblib
import nbformat

from benchmarks.harness import ROOT, Row, duration, timed
from famlib.teaching import running

FIRST_FIT = """
import famlib
ped, data = famlib.papers.geyer.load()
assert famlib.fit_animal_model("y ~ 1", data, ped, id="id", solver="sparse").converged
"""

# Run at the end of a chapter: step each live slider to its neighbours and back.
MOVE_SLIDERS = """
def _moves():
    import gc, time, ipywidgets
    for slider in [x for x in gc.get_objects() if type(x) is ipywidgets.SelectionSlider]:
        home = slider.index
        for index in (home - 1, home + 1):
            if 0 <= index < len(slider.options):
                start = time.perf_counter()
                slider.index = index
                yield time.perf_counter() - start
                slider.index = home
print(*_moves())
"""


def python(code: str, **environment: str) -> None:
    """Run some code in a new interpreter."""
    subprocess.run([sys.executable, "-c", code], env=os.environ | environment, check=True)


def importing() -> Iterator[Row]:
    ours = timed(partial(python, "import famlib"), 7)[0]
    theirs = timed(partial(python, "import pandas, scipy"), 7)[0]
    yield Row(
        "`import famlib`",
        "At most 1.5 times the import of pandas and SciPy",
        f"{duration(ours)} against {duration(theirs)} ({ours / theirs:.2f} times)",
        ours <= 1.5 * theirs,
        "Best of seven new interpreters each, against a bare `import pandas, scipy`.",
    )
    with tempfile.TemporaryDirectory() as empty:
        first = timed(partial(python, FIRST_FIT, PYTHONPYCACHEPREFIX=empty), 1)[0]
    yield Row(
        "A first fit, with nothing cached",
        "No wait that looks like a hang (10 s)",
        duration(first),
        first < 10,
        "A new interpreter imports famlib, regenerates Geyer's data and fits them by sparse REML. "
        "It starts with no bytecode for any package; famlib has no code to compile beyond that.",
    )


def slider_moves(chapter: Path) -> list[float]:
    job = running.read(chapter)
    job.notebook.cells.append(nbformat.v4.new_code_cell(MOVE_SLIDERS))
    [(_, failure)] = running.execute([job])
    assert not failure, failure.report
    printed = "".join(output.get("text", "") for output in job.notebook.cells[-1].outputs)
    return [float(word) for word in printed.split()]


def sliding() -> Iterator[Row]:
    moves = [seconds for path in ROOT.glob("book/*.ipynb") for seconds in slider_moves(path)]
    yield Row(
        "A live slider move",
        "Under a second",
        f"{duration(min(moves))} to {duration(max(moves))}, over {len(moves)} moves",
        max(moves) < 1,
        "Every slider of every chapter moves one stop each way from its default, in a real kernel. "
        "The time covers computing, drawing and sending the picture, but not the browser.",
    )


def make(folder: Path, target: str) -> float:
    """Return the seconds that a target takes."""
    command = ["make", target]
    return timed(partial(subprocess.run, command, cwd=folder, check=True, capture_output=True), 1)[
        0
    ]


def making() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "project")
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".venv*", "_build", ".*_cache"))
        for extra in ("book", "dev"):
            make(copy, f".venv/has-{extra}")
        clean = make(copy, "book")

        edited = running.read(copy / "book" / "smith.ipynb")
        edited.notebook.cells[0].source += "\n\nOne more sentence."
        nbformat.write(edited.notebook, edited.path)
        again = make(copy, "book")
        tests = make(copy, "test")

    one_run = (
        f"One run on {joblib.cpu_count()} cores, in a new copy with its environment installed."
    )
    yield Row("`make book`, from nothing", "None", duration(clean), None, one_run)
    yield Row(
        "`make book`, after an edit to the prose",
        "None",
        f"{duration(again)} ({again / clean:.0%} of a build from nothing)",
        None,
        "The same copy, with a sentence added to Smith's chapter. No notebook is executed.",
    )
    yield Row("`make test`", "None", duration(tests), None, one_run)


def run() -> Iterator[Row]:
    yield from importing()
    yield from sliding()
    yield from making()
