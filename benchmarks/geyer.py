"""Geyer's bootstrap after one eigendecomposition, beside dense matrices and glimix-core."""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, against, duration, peer_python, sized, timed
from famlib import SpectralModel
from famlib.estimators.shared.bootstrap import log_ratio
from famlib.estimators.variogram import regress_pairs
from famlib.papers.geyer.draws import regenerate
from tests.reference import geyer as dense

FITS, DENSE_FITS, PEER_FITS = 10_000, 20, 100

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

    few = samples[: sized(DENSE_FITS, 5)]
    ours, found = timed(lambda: _analysis(a, samples))
    theirs, expected = timed(lambda: np.array([_dense_analysis(a, y) for y in few]), repeats=1)
    # R's rule stops the regression short of convergence; the Newton step inherits that.
    np.testing.assert_allclose(found[: len(few), :6], expected[:, :6], atol=0.02)
    np.testing.assert_allclose(found[: len(few), 6:], expected[:, 6:], atol=1e-3)
    yield Row(
        "Geyer's whole analysis: 100 replicates of variogram, ML, one-step estimate and SE",
        duration(ours),
        against("His dense method in NumPy", theirs * len(samples) / len(few), ours),
    )

    ours, _ = timed(lambda: model.bootstrap(fit, FITS, seed=1, progress=False))
    beside = against("glimix-core", _by_glimix(a, model, fit.theta), ours)
    yield Row(f"{FITS:,} bootstrap ML fits of 500 individuals", duration(ours), beside)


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


def _by_glimix(a: np.ndarray, model: SpectralModel, theta: np.ndarray) -> float | None:
    """Its time for a few fits, given the eigendecomposition, scaled to the whole number."""
    if not (python := peer_python("glimix_core")):
        return None
    root = np.linalg.cholesky(theta[1] * a + theta[2] * np.eye(len(a)))
    samples = theta[0] + np.random.default_rng(1).standard_normal((PEER_FITS, len(a))) @ root.T
    with tempfile.TemporaryDirectory() as folder:
        given, answer = Path(folder, "given.npz"), Path(folder, "answer.npz")
        np.savez(given, a=a, samples=samples)
        subprocess.run([python, "-c", _GLIMIX, given, answer], check=True)
        with np.load(answer) as result:
            theirs, variances = float(result["seconds"]) * FITS / PEER_FITS, result["variances"]
    np.testing.assert_allclose(model.fit(samples).variances, variances, atol=1e-3)
    return theirs
