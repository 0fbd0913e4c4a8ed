"""Rerun notebooks with other seeds: ``python -m famlib.teaching.seeds book``.

A page draws all its randomness from one line, ``SEED = <number>``. Nothing is saved.
"""

from __future__ import annotations

import argparse
import re
import sys
from collections import defaultdict
from pathlib import Path

from famlib.teaching import running

_SEED_LINE = re.compile(r"^SEED = (\d[\d_]*)", re.MULTILINE)
# A page also uses SEED + 1, SEED + 2 and so on, which a small shift would draw again.
STEP = 100_000


def shifted(path: Path, shift: int) -> running.Job | None:
    """Read a notebook and add to its seed. Return None if it has no seed."""
    job = running.read(path)
    found = 0
    for cell in running.code_cells(job.notebook):
        cell.source, count = _SEED_LINE.subn(lambda m: f"SEED = {int(m[1]) + shift}", cell.source)
        found += count
    return job if found else None


def survey(paths: list[Path], runs: int) -> bool:
    """Report the failures by page, and say whether every page passed in 19 runs of 20."""
    seeded = [path for path in paths if shifted(path, 0)]
    for path in paths:
        if path not in seeded:
            print(f"{path} has no line SEED = <number>, and is not run")
    if not seeded:
        return False

    shifts = [STEP * run for run in range(1, runs + 1)]
    failed_shifts = defaultdict(list)
    for run, shift in enumerate(shifts, 1):
        print(f"run {run} of {runs}: SEED + {shift}", flush=True)
        jobs = filter(None, (shifted(path, shift) for path in seeded))
        for job, failure in running.execute(jobs):
            if failure:
                print(f"{job.path} failed with SEED + {shift}.\n{failure.report}", flush=True)
                failed_shifts[job.path].append(shift)

    for path, own in failed_shifts.items():
        print(f"{path}: {len(own)} of {runs} runs failed, with SEED + {', '.join(map(str, own))}")
    passed = runs - len(set().union(*failed_shifts.values()))
    print(f"{passed} of {runs} runs passed")
    return 20 * passed >= 19 * runs


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Rerun notebooks with shifted seeds.")
    parser.add_argument("pages", nargs="+", type=Path, help="notebooks, or folders of them")
    parser.add_argument("--runs", type=int, default=20, help="how many seeds to try (20)")
    options = parser.parse_args()
    if options.runs < 1:
        parser.error("--runs must be 1 or more")
    sys.exit(not survey(running.find(options.pages), options.runs))
