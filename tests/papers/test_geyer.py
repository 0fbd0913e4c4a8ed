import numpy as np
import pytest

from benchmarks.harness import has_r_package, run_r
from famlib import SpectralModel, fit_variogram
from famlib.estimators.shared.bootstrap import Bootstrap, log_ratio
from famlib.estimators.variogram import regress_pairs
from famlib.papers import geyer
from famlib.papers.geyer import check_signs
from famlib.papers.geyer.draws import OldR, regenerate
from tests.reference import geyer as dense

RUN = regenerate()
A = RUN.pedigree.relationship(RUN.records["id"]).to_numpy()
Y = RUN.records["y"].to_numpy()
MODEL = SpectralModel(A)
FIT = MODEL.fit(Y)


def agree(published, keys, values):
    pairs = zip(keys, values, strict=True)
    return all(published.entries[key].judge(value).passed for key, value in pairs)


def test_load_gives_the_pedigree_and_records_of_2005():
    ped, data = geyer.load()
    assert list(data) == ["id", "y"]
    assert data["id"].tolist() == [str(i) for i in range(501, 1001)]
    assert ped.to_frame().iloc[100, :3].tolist() == ["101", "17", "27"]
    related = A[np.triu_indices(500, 1)]
    assert agree(geyer.RELATIONSHIPS, ["smallest", "largest"], [related.min(), related.max()])
    data["y"] = 0.0
    assert np.array_equal(geyer.load()[1]["y"], Y)


def test_the_random_numbers_are_those_of_r():
    if not has_r_package("stats"):
        pytest.skip("R is not installed")
    theirs = run_r('set.seed(42); cat(sprintf("%.17g", c(runif(700), rnorm(700))))')
    stream = OldR(42)
    assert np.r_[stream.uniform(700), stream.normal(700)] == pytest.approx(theirs, abs=1e-12)


def test_the_records_do_not_depend_on_the_signs_that_lapack_chooses(monkeypatch):
    values, vectors = np.linalg.eigh(A)
    flips = np.random.default_rng(1).choice([-1, 1], 500)
    monkeypatch.setattr(np.linalg, "eigh", lambda _: (values, vectors * flips))
    assert regenerate().records["y"].to_numpy() == pytest.approx(Y, abs=1e-9)


def test_householder_and_ql_find_the_eigenvalues_and_the_probes_products():
    root = np.random.default_rng(1).normal(size=(12, 12))
    matrix, probe = root @ root.T, np.arange(1.0, 13)
    values, products = check_signs.ql(*check_signs.householder(matrix, probe))
    expected, vectors = np.linalg.eigh(matrix)
    assert np.sort(values) == pytest.approx(expected)
    assert abs(products[values.argsort()]) == pytest.approx(abs(probe @ vectors))


def test_the_estimates_and_the_asymptotic_interval_are_those_printed():
    assert agree(geyer.MAXIMUM, ["μ", "σ²", "τ²"], FIT.theta)
    ends = [("asymptotic", "lower"), ("asymptotic", "upper")]
    assert agree(geyer.INTERVALS, ends, FIT.log_ratio.interval())
    start = np.r_[Y.mean(), dense.semivariogram(A, Y)[::-1]]
    assert agree(geyer.START, ["σ²", "τ²"], start[1:])
    found = np.r_[start[0], MODEL.one_step(start, Y).theta, FIT.loglik + 250 * np.log(2 * np.pi)]
    assert agree(geyer.ONE_STEP, geyer.ONE_STEP.entries, found)


def test_the_converged_variogram_is_within_a_scoring_step_of_the_printed_one():
    found = fit_variogram("y ~ 1", RUN.records, RUN.pedigree).variances["estimate"]
    printed = [geyer.START["τ²"], geyer.START["σ²"]]
    assert found.tolist() == pytest.approx(printed, abs=2e-5)


def test_exact_maxima_give_the_printed_bootstrap_as_nearly_as_its_stopping_rule_allows():
    samples = RUN.bootstrap_samples(*FIT.theta)
    fits = MODEL.fit(samples)
    phi = FIT.log_ratio
    found = Bootstrap(phi.value, phi.se, *log_ratio(fits.variances, fits.covariance))
    printed = [geyer.INTERVALS["bootstrap-t", end] for end in ("lower", "upper")]
    assert found.interval() == pytest.approx(printed, abs=2e-5)
    assert found.values.mean() == pytest.approx(geyer.BIAS["mean of φ*"], abs=2e-5)
    assert (regress_pairs(A, samples) == 0).sum(axis=0).tolist() == [1, 0]


OPTIM = """
rows <- unname(as.matrix(read.table(commandArgs(TRUE)[1])))
lambda <- rows[1, -(1:3)]; ones <- rows[2, -(1:3)]
height <- function(t, z) { d <- t[2] * lambda + t[3]; -sum((z - t[1] * ones)^2 / d + log(d)) / 2 }
slope <- function(t, z) {
  d <- t[2] * lambda + t[3]; v <- (z - t[1] * ones) / d
  c(sum(ones * v), sum(lambda * (v^2 - 1 / d)) / 2, sum(v^2 - 1 / d) / 2)
}
tops <- apply(rows[-(1:2), ], 1, function(row) optim(row[1:3], height, slope, z = row[-(1:3)],
  method = "L-BFGS-B", lower = c(-Inf, 0, 0), control = list(fnscale = -500))$par)
cat(sprintf("%.12f", log(tops[2, ] / tops[3, ])))
"""


def test_the_optimiser_of_r_gives_every_digit_of_the_bootstrap_mean(tmp_path):
    if not has_r_package("stats"):
        pytest.skip("R is not installed")
    values, vectors = np.linalg.eigh(A)
    rows = [np.r_[0, 0, 0, values], np.r_[0, 0, 0, vectors.sum(axis=0)]]
    for y in RUN.bootstrap_samples(*FIT.theta):
        slope, intercept = dense.semivariogram(A, y)
        if slope == 0:  # the note then fits a line through the origin
            distance, response = dense.pairs(A, y)
            intercept = (response / distance).mean()
        rows.append(np.r_[y.mean(), intercept, slope, y @ vectors])
    np.savetxt(tmp_path / "rows.txt", rows)
    phi = np.mean(run_r(OPTIM, tmp_path / "rows.txt"))
    assert phi == pytest.approx(geyer.BIAS["mean of φ*"], abs=5e-8)
