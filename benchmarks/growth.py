"""How the time and memory of the other methods, and of reading a file, grow with size."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import famlib
from benchmarks.harness import Row, tenfold
from famlib import decompose_sibling_variance, fit_family_components, simulate
from famlib.papers import glucose


def run() -> Iterator[Row]:
    yield from tenfold("Smith's method: {} families, two traits, four positions", 10_000, _smith)
    yield from tenfold("Sibling decomposition: {} families, 2,000 resamples", 3_600, _siblings)
    with tempfile.TemporaryDirectory() as folder:
        for name, prepare in ("read_table", _records), ("read_pedigree", _pedigree):
            yield from tenfold(
                f"`{name}`: {{}} rows of CSV", 20_000, partial(prepare, Path(folder))
            )


def _smith(families: int) -> Callable[[], object]:
    """Return the fit of two traits in four positions, which checks that it finds the truth."""
    children = np.random.default_rng(1).integers(1, 7, families)
    pedigree = simulate.nuclear_families(families, children, seed=2)
    variances = np.array([[1, 0.5], [0.5, 1]])
    data = simulate.trait(pedigree, additive=variances, residual=variances, seed=3)
    data["role"] = np.where(data["generation"] == data["generation"].min(), "parent ", "child ")
    data["role"] += data["sex"].astype(str)
    parent, child = data["role"].max(), data["role"].min()

    def work() -> float:
        fit = fit_family_components(data, ["y1", "y2"], family="family", position="role")
        rho = fit.correlation((parent, "y1"), (child, "y1"))
        if not fit.converged or abs(rho.value - 0.25) > 4 * rho.se:
            raise AssertionError(f"The parent-child correlation of 0.25 was not recovered: {rho}")
        return rho.value

    return work


def _siblings(families: int) -> Callable[[], object]:
    """Return the default call, with its resampling, after checking that it finds the truth."""
    data = glucose.simulate(np.resize(glucose.SIZES, families), seed=1)
    work = partial(
        decompose_sibling_variance,
        data,
        trait="y",
        family="family",
        recessive="homozygous",
        progress=False,
    )
    found = work().variances
    if (abs(found["share"] - glucose.TRUE_SHARES) > found["upper"] - found["lower"]).any():
        raise AssertionError(f"The simulated shares were not recovered:\n{found}")
    return work


def _population(rows: int) -> famlib.Pedigree:
    return famlib.simulate.random_mating(rows // 10, 10, sires=rows // 200, seed=1)


def _records(folder: Path, rows: int) -> Callable[[], Any]:
    path, pedigree = folder / f"records{rows}.csv", _population(rows)
    y = famlib.simulate.trait(pedigree, additive=0, mean=30, seed=2)["y"].round(2)
    written = pedigree.to_frame().assign(year=pedigree.generations().to_numpy(), y=y)
    written.to_csv(path, index=False)
    if not famlib.read_table(path)[["id", "year", "y"]].equals(written[["id", "year", "y"]]):
        raise AssertionError("The records read are not those written.")
    return partial(famlib.read_table, path)


def _pedigree(folder: Path, rows: int) -> Callable[[], Any]:
    path, written = folder / f"pedigree{rows}.csv", _population(rows).to_frame()
    written.to_csv(path, index=False)
    if not famlib.read_pedigree(path).to_frame().equals(written):
        raise AssertionError("The pedigree read is not that written.")
    return partial(famlib.read_pedigree, path)
