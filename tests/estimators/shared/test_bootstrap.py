import numpy as np
import pytest
from scipy import stats

from famlib import FitWarning, InputError, SpectralModel, simulate
from famlib.estimators.shared import bootstrap
from famlib.estimators.shared.bootstrap import Bootstrap, run_replicates

PED = simulate.nuclear_families(25, 3, seed=1)
MODEL = SpectralModel(PED.relationship())
FIT = MODEL.fit(simulate.trait(PED, seed=1)["y"])


def test_for_a_normal_mean_the_interval_is_students():
    samples = np.random.default_rng(1).normal(10, 3, (200_000, 5))
    found = Bootstrap(10, 2, samples.mean(axis=1), samples.std(axis=1, ddof=1) / 5**0.5)
    assert found.interval() == pytest.approx([10 - 2 * 2.776, 10 + 2 * 2.776], abs=0.1)


def test_replicates_that_run_high_move_the_interval_down():
    found = Bootstrap(0, 1, np.linspace(-1, 3, 101), np.ones(101))
    assert found.interval(0.5) == pytest.approx([-2, 0])


def test_boundary_replicates_are_counted_and_stay_in_their_tail():
    values = np.r_[[-np.inf] * 10, np.linspace(-3, 1, 85), [np.inf] * 5]
    found = Bootstrap(0, 1, values, np.where(np.isfinite(values), 1, np.nan))
    assert (found.at_lower, found.at_upper, found.failed) == (10, 5, 0)
    assert found.critical_values() == pytest.approx([-3, 1.96], abs=1e-3)
    assert "10 lower and 5 upper" in repr(found)


def test_failed_fits_and_an_estimate_on_the_boundary_bring_warnings():
    values = np.r_[np.nan, np.linspace(0, 0.5, 99)]
    with pytest.warns(FitWarning, match="1 of 100"):
        Bootstrap(0.2, 0.1, values, np.full(100, 0.1), (0, 1)).interval()
    with pytest.warns(FitWarning, match="profile"):
        assert Bootstrap(0, 0.1, values[1:], np.full(99, 0.1), (0, 1)).interval()[0] == 0


def test_standard_errors_follow_the_delta_method():
    variances, covariance = np.array([1.0, 3.0]), np.array([[4.0, -1.0], [-1.0, 9.0]])
    assert bootstrap.heritability(variances, covariance) == pytest.approx([0.25, 51**0.5 / 16])
    expected = [-np.log(3), (4 + 1 + 2 / 3) ** 0.5]
    assert bootstrap.log_ratio(variances, covariance) == pytest.approx(expected)


def test_both_statistics_come_from_the_same_replicates():
    shares = MODEL.bootstrap(FIT, 2000, seed=1)
    ratios = MODEL.bootstrap(FIT, 2000, statistic="log_ratio", seed=1)
    assert (shares.bounds, ratios.bounds) == ((0, 1), (-np.inf, np.inf))
    assert shares.values == pytest.approx(1 / (1 + np.exp(-ratios.values)))
    assert (shares.at_lower, shares.at_upper) == (ratios.at_lower, ratios.at_upper)
    assert shares.at_lower + shares.at_upper > 0 == shares.failed == ratios.failed


def test_replicates_vary_like_fits_to_traits_dropped_down_the_pedigree():
    fit = MODEL.fit(simulate.trait(PED, additive=3, seed=2)["y"])
    additive, residual = fit.variances
    a = simulate.breeding_values(PED, additive, replicates=2000, seed=3).T
    fits = MODEL.fit(a + np.random.default_rng(4).normal(0, residual**0.5, a.shape))
    shares = fits.variances[:, 0] / fits.variances.sum(axis=1)
    assert stats.ks_2samp(shares, MODEL.bootstrap(fit, 2000, seed=5).values).pvalue > 0.001


def test_the_interval_for_heritability_covers():
    covered, a = 0, simulate.breeding_values(PED, replicates=300, seed=1).T
    for seed, y in enumerate(a + np.random.default_rng(2).normal(size=a.shape)):
        fit = MODEL.fit(y)
        found = MODEL.bootstrap(fit, 99, seed=1000 + seed)
        low, high = found.critical_values(0.8)
        covered += low < (found.estimate - 0.5) / found.se < high
    assert covered / 300 == pytest.approx(0.8, abs=0.06)


def test_results_depend_on_the_seed_and_not_on_the_workers():
    from joblib import parallel_config

    with parallel_config(backend="threading"):
        runs = [MODEL.bootstrap(FIT, 5000, seed=s, n_jobs=k) for s, k in [(1, 1), (1, 2), (2, 1)]]
    assert np.array_equal(runs[0].values, runs[1].values)
    assert not np.array_equal(runs[0].values, runs[2].values)


def test_only_a_long_run_shows_a_progress_bar(monkeypatch, capsys):
    def task(rng, count):
        return rng.random(count)

    monkeypatch.setattr(bootstrap, "_PATIENCE", 1e9)
    assert len(run_replicates(task, 7, batch=3)) == 7
    monkeypatch.setattr(bootstrap, "_PATIENCE", 0)
    run_replicates(task, 7, progress=False)
    assert not capsys.readouterr().err
    run_replicates(task, 7)
    assert "7/7" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MODEL.bootstrap(FIT, 0), "whole number of at least 1"),
        (lambda: MODEL.bootstrap(FIT, n_jobs=0), "n_jobs"),
        (lambda: MODEL.bootstrap(FIT, statistic="phi"), "'log_ratio'"),
        (lambda: MODEL.bootstrap(np.arange(125)), r"model\.fit"),
        (lambda: MODEL.bootstrap(FIT, 20, seed=1).interval(), "at least 39"),
        (lambda: MODEL.bootstrap(FIT, 99, seed=1).interval(95), "between 0 and 1"),
        (lambda: Bootstrap(-np.inf, np.nan, np.ones(99), np.ones(99)).interval(), "heritability"),
    ],
)
def test_faulty_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
