"""What a reader waits for: the import, a first fit, and a slider."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from statistics import median

import nbformat

from benchmarks.harness import ROOT, Row, duration, sized, timed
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
    ours = timed(partial(python, "import famlib"), 5)[0]
    theirs = timed(partial(python, "import pandas, scipy"), 5)[0]
    yield Row("`import famlib`", duration(ours), f"pandas and SciPy alone: {duration(theirs)}")
    with tempfile.TemporaryDirectory() as empty:
        first = timed(partial(python, FIRST_FIT, PYTHONPYCACHEPREFIX=empty), 1)[0]
    yield Row("Import and first fit, with no bytecode cached", duration(first))


def sliding() -> Iterator[Row]:
    jobs = [running.read(path) for path in running.find([ROOT / "book"])]
    jobs = [job for job in jobs if any("sliders(" in cell.source for cell in job.notebook.cells)]
    jobs = jobs[: max(sized(len(jobs)), 1)]
    moves: list[float] = []
    for job in jobs:
        job.notebook.cells.append(nbformat.v4.new_code_cell(MOVE_SLIDERS))
    for job, failure in running.execute(jobs):
        assert not failure, failure.report
        outputs = job.notebook.cells[-1].outputs
        printed = "".join(each.text for each in outputs if each.get("name") == "stdout")
        moves += map(float, printed.split())
    slowest = f"The slowest of {len(moves)} moves: {duration(max(moves))}"
    yield Row("A live slider's move (median)", duration(median(moves)), slowest)


def run() -> Iterator[Row]:
    yield from importing()
    yield from sliding()
