"""Run benchmark modules, and write each one's table between its marks in the speed page."""

from __future__ import annotations

import importlib
import os
import platform
import re
import time
import traceback
from importlib.metadata import version
from pathlib import Path

import psutil

from benchmarks.harness import ROOT, TRIAL, Row, duration, in_a_new_process

#: Each module, with the headings of its table.
MODULES = {
    "shapes": ("Pedigree and solver", "Time, memory", "Comparison"),
    "animal": ("Job", "famlib", "Other programs"),
    "geyer": ("Job", "famlib", "Beside"),
    "pairwise": ("Job", "famlib", "Beside"),
    "growth": ("Job", "famlib", "Growth"),
    "waiting": ("What", "Time", "Beside"),
    "building": ("What", "Time", "Note"),
}
PAGE = ROOT / "book" / "reference" / "speed.md"


def measure(name: str) -> list[Row]:
    """Run one module, printing each row as it comes."""
    rows = []
    for row in importlib.import_module(f"benchmarks.{name}").run():
        print(" | ".join(row), flush=True)
        rows.append(row)
    return rows


def hardware() -> str:
    """Describe this computer and the versions that matter."""
    cpu, details = platform.processor(), Path("/proc/cpuinfo")
    if details.exists() and (named := re.search(r"model name\s*: (.*)", details.read_text())):
        cpu = named[1]
    packages = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "SciPy", "pandas"))
    return (
        f"{cpu}, {os.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB of "
        f"memory; {platform.system()}, Python {platform.python_version()}, {packages}. "
        f"Threads, for every program: {os.environ.get('OMP_NUM_THREADS', 'the default')}."
    )


def write(name: str, text: str) -> None:
    """Replace one marked part of the page."""
    before, mark, rest = PAGE.read_text(encoding="utf-8").partition(f"<!-- {name} -->")
    after = rest[rest.index("<!-- end -->") :]
    PAGE.write_text(f"{before}{mark}\n\n{text}\n\n{after}", encoding="utf-8")


def table(name: str, rows: list[Row]) -> str:
    """Markdown. A table from another computer than the rest of the page says so."""
    lines = [f"| {' | '.join(row)} |" for row in (MODULES[name], [":--"] * 3, *rows)]
    if hardware() not in PAGE.read_text(encoding="utf-8").partition("<!-- hardware -->")[2]:
        lines += ["", f"Measured on: {hardware()}"]
    return re.sub(r"(?<=\d) (?=(m?s|[MG]B)\b)", "&nbsp;", "\n".join(lines))


def main(names: list[str], trial: bool) -> str | None:
    """Write each table as soon as it is measured. Returns a message if any module failed."""
    if trial:
        os.environ[TRIAL] = "1"
    elif set(names) == set(MODULES):
        write("hardware", hardware())
    failed = []
    for name in names:
        start = time.perf_counter()
        try:
            rows = in_a_new_process(measure, name)
        except Exception:
            traceback.print_exc()
            failed.append(name)
            continue
        if not trial:
            write(name, table(name, rows))
        print(f"-- {name} took {duration(time.perf_counter() - start)}\n", flush=True)
    return (
        f"These failed, and their tables are as they were: {' '.join(failed)}" if failed else None
    )
