"""REML by the size and shape of the pedigree, with the exact and the iterative solver."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from benchmarks.harness import Row, duration, in_a_new_process, sized, timed
from famlib import InputNotice, Pedigree, fit_animal_model, simulate

TRUTH = {"additive": 0.3, "residual": 0.7}


class Cost(NamedTuple):
    seconds: float
    pedigree: float  # the seconds that went on checking it and on inbreeding
    peak: float  # bytes, of the whole process; NaN off Linux
    variances: pd.DataFrame

    def __str__(self) -> str:
        return f"{duration(self.seconds)}, {self.peak / 1e9:.2f} GB"


def population(size: int, generations: int, sires: int | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of a pedigree, and a record for everyone. No generations means nuclear families."""
    if generations:
        pedigree = simulate.random_mating(size // generations, generations, sires=sires, seed=1)
    else:
        pedigree = simulate.nuclear_families(size // 5, 3, seed=1)
    records = simulate.trait(pedigree, **TRUTH, seed=2)
    return pedigree.to_frame(), records[["id", "sex", "y"]]


def _measure(size: int, generations: int, sires: int | None, solver: str, cores: int) -> Cost:
    rows, records = population(size, generations, sires)
    os.environ["OMP_NUM_THREADS"] = str(cores)  # the iterative solver reads it; BLAS has already
    warnings.simplefilter("ignore", InputNotice)  # that a fit will be long
    few = records[:1000].assign(pen=lambda each: each.index % 10)
    fit_animal_model("y ~ sex", few, random=["pen"], solver=solver)  # imports what a fit needs

    def prepare() -> Pedigree:
        pedigree = Pedigree.from_frame(rows)
        pedigree.inbreeding()
        return pedigree

    def once() -> tuple[float, float, pd.DataFrame]:
        first, pedigree = timed(prepare, 1)
        second, fit = timed(
            lambda: fit_animal_model("y ~ sex", records, pedigree, solver=solver, progress=False), 1
        )
        assert fit.converged
        return first + second, first, fit.variances

    runs = [once()]
    if runs[0][0] < 5:
        runs += [once(), once()]
    seconds, first, variances = min(runs, key=lambda run: run[0])
    assert (abs(variances["estimate"] - pd.Series(TRUTH)) < 5 * variances["se"]).all(), variances
    status = Path("/proc/self/status")
    peak = re.findall(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else ["nan"]
    return Cost(seconds, first, 1024 * float(peak[0]), variances)


def cost(
    size: int, solver: str, sires: int | None = None, generations: int = 10, cores: int = 1
) -> Cost:
    return in_a_new_process(_measure, sized(size, 20), generations, sires, solver, cores)


def run() -> Iterator[Row]:
    yield Row("Nuclear families, 100,000; exact", str(cost(100_000, "sparse", generations=0)))
    yield Row("100 sires a generation, 100,000; exact", str(cost(100_000, "sparse", 100)))
    herd = cost(1_000_000, "sparse", 500)
    share = "The pedigree takes {}".format
    yield Row("500 sires a generation, 1,000,000; exact", str(herd), share(duration(herd.pedigree)))

    yield Row("Random mating, 10,000; exact", str(cost(10_000, "sparse")))
    exact = cost(40_000, "sparse")
    yield Row("Random mating, 40,000; exact", str(exact))
    small = cost(40_000, "iterative")
    gap = abs(small.variances["estimate"] - exact.variances["estimate"])
    assert (gap < 5 * small.variances["mc_error"]).all(), (small, exact)
    yield Row(
        "Random mating, 40,000; iterative",
        str(small),
        f"{exact.seconds / small.seconds:.0f} times faster than exact, and within "
        f"{(gap / exact.variances['se']).max():.2f} SE of it",
    )
    large = cost(400_000, "iterative")
    yield Row(
        "Random mating, 400,000; iterative",
        str(large),
        f"{large.seconds / small.seconds:.1f} times the time of 40,000, and "
        f"{large.peak / small.peak:.1f} times the memory",
    )
    most = cost(1_000_000, "iterative", cores=2)
    job = "Random mating, 1,000,000; iterative, two threads"
    yield Row(job, str(most), share(duration(most.pedigree)))
