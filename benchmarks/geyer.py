"""Geyer's bootstrap after one eigendecomposition, beside dense matrices and glimix-core."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, duration, timed
from famlib import SpectralModel
from famlib.estimators.shared.bootstrap import log_ratio
from famlib.estimators.variogram import regress_pairs
from famlib.papers.geyer.draws import regenerate
from tests.reference import geyer as dense

FITS, DENSE_FITS, PEER_FITS = 10_000, 20, 200

_GLIMIX = """
import sys, time
import numpy as np
from glimix_core.lmm import LMM
from numpy_sugar.linalg import economic_qs

given = np.load(sys.argv[1])
decomposition, samples = economic_qs(given["a"]), given["samples"]
ones, found = np.ones((samples.shape[1], 1)), []
start = time.perf_counter()
for y in samples:
    model = LMM(y, ones, decomposition, restricted=False)
    model.fit(verbose=False)
    found.append([model.v0, model.v1])
np.savez(sys.argv[2], seconds=time.perf_counter() - start, variances=found)
"""


def run() -> Iterator[Row]:
    note = regenerate()
    a = note.pedigree.relationship(note.records["id"]).to_numpy()
    model = SpectralModel(a)
    fit = model.fit(note.records["y"])
    samples = note.bootstrap_samples(*fit.theta)

    ours, found = timed(lambda: _analysis(a, samples), repeats=5)
    theirs, expected = timed(lambda: np.array([_dense_analysis(a, y) for y in samples]), repeats=1)
    # R's rule stops the regression short of convergence; the Newton step inherits that.
    start_gap = _agree(found[:, :6], expected[:, :6], 0.02)
    gap = _agree(found[:, 6:], expected[:, 6:], 1e-3)
    yield Row(
        "Geyer's whole analysis: 100 replicates of variogram, ML, one-step estimate and SE",
        "100 times faster than the note's dense method in plain NumPy",
        f"{duration(ours)}; dense {duration(theirs)} ({theirs / ours:.0f} times)",
        theirs / ours >= 100,
        "From the relationship matrix and the note's 100 samples; ours includes the "
        "eigendecomposition. The dense method regresses on all pairs and runs L-BFGS-B, both "
        f"with R's stopping rules. Maxima and SEs agree to {gap:.0e}; the variogram, which ours "
        f"takes to convergence, and the step from it agree to {start_gap:.0e}.",
    )

    work = f"{FITS:,} bootstrap ML fits at n = 500"
    ours, _ = timed(lambda: model.bootstrap(fit, FITS, seed=1, progress=False))
    ones, few = np.ones((len(a), 1)), samples[:DENSE_FITS]
    theirs, maxima = timed(lambda: [dense.maximum(fit.theta, a, ones, y) for y in few], repeats=1)
    gap = _agree(model.fit(few).theta, np.array(maxima), 1e-3)
    yield Row(
        work,
        f"Less time than {DENSE_FITS} dense fits",
        f"{duration(ours)}; {DENSE_FITS} dense fits {duration(theirs)}",
        ours < theirs,
        "Ours includes simulating the records and every SE, but not the eigendecomposition. Dense "
        f"fits start at the true values. On the same records the estimates agree to {gap:.0e}.",
    )
    yield _beside_glimix(work, ours, a, model, fit.theta)


def _analysis(a: np.ndarray, samples: np.ndarray) -> np.ndarray:
    model = SpectralModel(a)
    rotated = model.rotate(samples)
    start = np.column_stack([samples.mean(axis=1), regress_pairs(a, samples)])
    step, fits = model.one_step(start, rotated), model.fit(rotated)
    se = log_ratio(fits.variances, fits.covariance)[1]
    return np.column_stack([start, step.theta, fits.theta, se])


def _dense_analysis(a: np.ndarray, y: np.ndarray) -> np.ndarray:
    given = a, np.ones((len(y), 1)), y
    start = np.r_[y.mean(), dense.semivariogram(a, y)]
    step = start + np.linalg.solve(dense.information(start, *given), dense.score(start, *given))
    theta = dense.maximum(start, *given)
    gradient = np.r_[0, 1 / theta[1], -1 / theta[2]]
    variance = gradient @ np.linalg.solve(dense.information(theta, *given), gradient)
    return np.r_[start, step, theta, np.sqrt(variance)]


def _beside_glimix(
    work: str, ours: float, a: np.ndarray, model: SpectralModel, theta: np.ndarray
) -> Row:
    target = "20 times faster than glimix-core, given the eigendecomposition"
    python = os.environ.get("FAMLIB_PEER_PYTHON", sys.executable)
    probe = [python, "-c", "import glimix_core"]
    if not Path(python).exists() or subprocess.run(probe, capture_output=True).returncode:
        advice = "Set FAMLIB_PEER_PYTHON to an interpreter that has glimix-core."
        return Row(work, target, f"{duration(ours)}; glimix-core is absent", None, advice)
    root = np.linalg.cholesky(theta[1] * a + theta[2] * np.eye(len(a)))
    samples = theta[0] + np.random.default_rng(1).standard_normal((PEER_FITS, len(a))) @ root.T
    with tempfile.TemporaryDirectory() as folder:
        given, answer = Path(folder, "given.npz"), Path(folder, "answer.npz")
        np.savez(given, a=a, samples=samples)
        subprocess.run([python, "-c", _GLIMIX, given, answer], check=True)
        with np.load(answer) as result:
            theirs, variances = float(result["seconds"]) * FITS / PEER_FITS, result["variances"]
    gap = _agree(model.fit(samples).variances, variances, 1e-3)
    return Row(
        work,
        target,
        f"{duration(ours)}; glimix-core {duration(theirs)} ({theirs / ours:.0f} times)",
        theirs / ours >= 20,
        f"glimix-core fits replicates one by one; its time for {PEER_FITS} is scaled to {FITS:,}, "
        "and leaves out its import, the eigendecomposition and the simulation. On the same "
        f"records the variances agree to {gap:.0e}.",
    )


def _agree(ours: np.ndarray, theirs: np.ndarray, allowed: float) -> float:
    gap = float(abs(ours - theirs).max())
    if not gap <= allowed:
        raise AssertionError(f"The answers differ by {gap:.2g}, more than {allowed}.")
    return gap
