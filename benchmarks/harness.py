"""What the benchmarks share.

Each benchmark module has ``run() -> Iterator[Row]``. It times famlib and its peers side by side,
raises if their answers differ, and reports a peer that is not installed as absent. The speed page
says how each is measured: keep it true.
"""

from __future__ import annotations

import multiprocessing
import os
import shutil
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")

ROOT = Path(__file__).parents[1]
TRIAL = "FAMLIB_BENCHMARK_TRIAL"  # an environment variable, so that new processes inherit it


class Row(NamedTuple):
    """One line of a table, in plain words."""

    job: str  # what was done, and at what size
    ours: str
    beside: str = ""  # the peers' figures, or another run to compare with


def sized(size: int, by: int = 10) -> int:
    """A size, or a part of it in a trial."""
    return size // by if os.environ.get(TRIAL) else size


def in_a_new_process(work: Callable[..., T], *arguments: Any) -> T:
    """So that the work inherits no memory and no cache."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def timed(work: Callable[[], T], repeats: int = 3) -> tuple[float, T]:
    """Return the least wall time of some runs, in seconds, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def peak_allocation(work: Callable[[], Any]) -> int:
    """Return the most bytes that Python and NumPy held at once for this work."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def duration(seconds: float) -> str:
    """Write a time to three significant digits or so."""
    if seconds < 1:
        return f"{seconds * 1000:.3g} ms"
    return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:.0f} s"


def against(name: str, theirs: float | None, ours: float) -> str:
    """A peer's time, and how many times ours that is."""
    if theirs is None:
        return f"{name} is absent"
    ratio = theirs / ours
    return f"{name} {duration(theirs)} ({ratio:,.{0 if ratio >= 20 else 1}f} times)"


def tenfold(job: str, size: int, prepare: Callable[[int], Callable[[], Any]]) -> Iterator[Row]:
    """Measure growth from ``size`` to ten times it. ``prepare(size)`` returns the work to time."""
    size = sized(size)
    jobs = prepare(size), prepare(10 * size)
    small, large = (timed(work)[0] for work in jobs)
    low, high = (peak_allocation(work) / 1e6 for work in jobs)
    yield Row(
        job.format(f"{size:,}"),
        f"{duration(small)}, {low:.0f} MB",
        f"Ten times as many: {duration(large)}, {high:.0f} MB",
    )


def peer_python(module: str) -> str | None:
    """The interpreter that FAMLIB_PEER_PYTHON names, or else this one, if it has the module."""
    python = shutil.which(os.environ.get("FAMLIB_PEER_PYTHON", sys.executable))
    if (
        python
        and subprocess.run([python, "-c", f"import {module}"], capture_output=True).returncode
    ):
        return None
    return python


def has_r_package(name: str) -> bool:
    """Say whether R is installed with this package."""
    if not shutil.which("Rscript"):
        return False
    command = ["Rscript", "-e", f"library({name})"]
    return subprocess.run(command, capture_output=True, check=False).returncode == 0


def run_r(script: str, *arguments: object) -> list[float]:
    """Run an R script that ends by printing numbers on one line, and return them."""
    command = ["Rscript", "-", *map(str, arguments)]
    done = subprocess.run(command, input=script, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"R failed:\n{done.stderr}")
    return [float(word) for word in done.stdout.strip().splitlines()[-1].split()]
