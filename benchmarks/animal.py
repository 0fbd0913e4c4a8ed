"""Pedigree, twin and genomic fits beside other programs."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import animal_peers as peers
from benchmarks.harness import Row, against, duration, sized, timed
from benchmarks.shapes import population
from famlib import InputNotice, Pedigree, fit_animal_model, genomic_relationship, simulate


def run() -> Iterator[Row]:
    warnings.simplefilter("ignore", InputNotice)  # of repeated records
    yield milk()
    for size in 2_000, 10_000:
        rows, records = population(sized(size, 4), 5, sires=size // 100)
        x = np.c_[np.ones(len(records)), records["sex"] == "male"]
        job = f"{len(rows):,} animals in 5 generations, {size // 100} sires in each"
        yield with_pedigree(job, "y ~ sex", rows, records, x, dense=size <= 2_000)
    yield twins(1_000, covariates=False)
    yield twins(sized(5_000), covariates=True)
    yield genomic(600)
    yield genomic(sized(3_000))


def _beside(
    job: str, ours: float, variances: pd.DataFrame, answers: dict[str, peers.Answer | None]
) -> Row:
    times = []
    for name, answer in answers.items():
        times.append(against(name, answer.seconds if answer else None, ours))
        if answer is None:
            continue
        np.testing.assert_allclose(answer.variances, variances["estimate"], rtol=1e-3, err_msg=name)
        if answer.with_files:
            times[-1] += ", " + against("or with its files", answer.with_files, ours)
    return Row(job, duration(ours), "; ".join(times))


def milk() -> Row:
    job = "Milk yields: 3,397 records, a pedigree of 6,547, a random herd effect"
    folder = os.environ.get("FAMLIB_REFERENCE_DATA")
    if not folder:
        return Row(job, "The data are absent")
    records, rows = (pd.read_csv(Path(folder, f"{name}.csv")) for name in ("milk", "milk_pedCowsR"))
    records["y"] = records["milk"] / records["milk"].std()
    x = np.c_[np.ones(len(records)), records["lact"], np.log(records["dim"])]
    return with_pedigree(job, "y ~ lact + log(dim)", rows, records, x, group="herd")


def with_pedigree(
    job: str,
    formula: str,
    rows: pd.DataFrame,
    records: pd.DataFrame,
    x: np.ndarray,
    group: str | None = None,
    dense: bool = False,
) -> Row:
    def fit() -> pd.DataFrame:
        random = [group] if group else []
        return fit_animal_model(
            formula, records, Pedigree.from_frame(rows), random=random
        ).variances

    ours, variances = timed(fit, 5)
    y, pedigree = records["y"].to_numpy(), Pedigree.from_frame(rows).prune(records["id"])
    codes = pd.factorize(records[group])[0] if group else None
    answers = {"lme4": peers.lme4(y, x, pedigree, pedigree.locate(records), codes)}
    if dense:
        kernel = pedigree.relationship(records["id"]).to_numpy()
        answers |= {"GEMMA": peers.gemma(y, x, kernel), "glimix-core": peers.glimix(y, x, kernel)}
    return _beside(job, ours, variances, answers)


def twins(pairs: int, covariates: bool) -> Row:
    """The ACE model by ML, from a plain table of twins."""
    identical = 2 * pairs // 5
    pedigree = simulate.twins(identical, pairs - identical, seed=1)
    data = simulate.trait(pedigree, additive=0.4, common=0.3, residual=0.3, seed=2)
    data = data.loc[pedigree.father >= 0, ["id", "y"]].reset_index(drop=True)
    rng, pair = np.random.default_rng(3), data.index.to_numpy() // 2
    data = data.assign(pair=pair, zygosity=np.where(pair < identical, "MZ", "DZ"))
    data = data.assign(age=rng.normal(size=pairs)[pair], male=rng.integers(2, size=pairs)[pair])
    formula = "y ~ age + male" if covariates else "y ~ 1"

    def fit() -> pd.DataFrame:
        pedigree = Pedigree.from_twins(data)
        return fit_animal_model(formula, data, pedigree, random=["pair"], method="ml").variances

    job = f"Twins, ACE: {pairs:,} pairs, {'two covariates' if covariates else 'one mean'}"
    return _beside(job, *timed(fit, 5), {"OpenMx": peers.openmx(data, covariates)})


def genomic(size: int) -> Row:
    """Both programs start from the genomic matrix."""
    rng = np.random.default_rng(1)
    markers = rng.binomial(2, rng.uniform(0.1, 0.9, 2 * size), (size, 2 * size))
    genetic = markers @ rng.normal(size=2 * size)
    y = (genetic - genetic.mean()) / genetic.std() + rng.normal(size=size)
    matrix = genomic_relationship(markers)
    data = pd.DataFrame({"id": matrix.index, "y": y})
    work = partial(fit_animal_model, "y ~ 1", data, matrices={"g": matrix}, progress=False)
    fit = timed(lambda: work().variances, 2)
    answer = peers.gemma(y, np.ones((size, 1)), matrix.to_numpy())
    return _beside(f"A genomic matrix of {size:,}", *fit, {"GEMMA": answer})
