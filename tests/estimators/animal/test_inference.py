"""Intervals and tests, against dense likelihoods and simulations with a known truth."""

import warnings

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

from famlib import InputError, fit_animal_model, simulate
from famlib.estimators.animal import dense, refitting
from famlib.estimators.shared import bootstrap
from tests.reference.animal import DenseModel, random_problem, same_group

pytestmark = pytest.mark.filterwarnings("ignore:.*no permanent-environment term")

CHI2 = scipy.stats.chi2.ppf(0.95, 1)


@pytest.fixture(scope="module")
def fit(herd):
    return fit_animal_model("y ~ x", *herd, random=["pen"])


def written_out(data, pedigree):
    kernels = [pedigree.relationship(data["id"]).to_numpy(), same_group(data["pen"])]
    return DenseModel(
        data[["y"]].to_numpy(), np.vander(data["x"], 2), [*kernels, np.eye(len(data))]
    )


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_profile_limits_are_where_the_likelihood_has_fallen_far_enough(herd, method):
    data, pedigree = herd
    fit = fit_animal_model("y ~ x", *herd, method=method)
    additive, _, identity = written_out(*herd).kernels
    for h2 in fit.profile_interval():
        kernel = h2 * additive + (1 - h2) * identity
        there = DenseModel(data[["y"]].to_numpy(), np.vander(data["x"], 2), [kernel], method)
        assert 2 * (fit.loglik - there.maximise().loglik) == pytest.approx(CHI2, abs=1e-5)


@pytest.mark.parametrize("terms", [["additive"], ["additive", "pen"]])
def test_the_profile_refits_the_other_terms(herd, terms):
    data, pedigree = herd[0][120:], herd[1]
    fit, model = (
        fit_animal_model("y ~ x", data, pedigree, random="pen"),
        written_out(data, pedigree),
    )
    additive, pen, identity = model.kernels
    for share in fit.profile_interval(0.8, term=terms):
        # Variances with this share are the non-negative combinations of two extreme sets.
        second = (pen, identity) if "pen" in terms else (additive, pen)
        model.kernels = [share * a + (1 - share) * b for a, b in ((additive, identity), second)]
        fall = fit.loglik - model.maximise().loglik
        assert 2 * fall == pytest.approx(scipy.stats.chi2.ppf(0.8, 1), abs=1e-5)


def test_the_profile_of_one_trait_among_two():
    arguments, model = random_problem(2, 2, size=24)
    fit = fit_animal_model(**arguments | {"random": []})
    model.kernels = [model.kernels[0], model.kernels[-1]]
    share = fit.profile_interval(0.8, trait="y0")[1]

    def deviance(p):
        """With its gradient, for square roots of two matrices that have this share."""
        tied = np.sqrt([share, 1 - share])
        roots = np.array([[[p[0] * tied[0], 0], p[1:3]], [[p[0] * tied[1], 0], p[3:]]])
        slopes = -4 * model.at(roots @ roots.swapaxes(1, 2)).slopes() @ roots
        return -2 * model.loglik, np.r_[tied @ slopes[:, 0, 0], slopes[:, 1].ravel()]

    near = scipy.optimize.minimize(deviance, [1, 0.1, 1, 0.1, 1], jac=True).x
    least, slope = deviance(scipy.optimize.root(lambda p: deviance(p)[1], near).x)
    assert abs(slope).max() < 1e-5
    assert least + 2 * fit.loglik == pytest.approx(scipy.stats.chi2.ppf(0.8, 1), abs=1e-4)


@pytest.mark.parametrize(("seed", "traits", "term"), [(0, 1, "residual"), (5, 2, "pen")])
def test_a_profile_whose_first_guess_is_out_of_range(seed, traits, term):
    fit = fit_animal_model(**random_problem(seed, traits)[0])
    with warnings.catch_warnings(action="error"):
        lower, upper = fit.profile_interval(term=term, trait="y0")
    assert 0 < lower < fit.share(term, "y0").value < upper < 1


def test_the_log_ratio_and_heritability_give_one_asymptotic_interval(herd):
    fit = fit_animal_model("y ~ x", *herd)
    additive, residual = fit.variances["estimate"]
    assert fit.log_ratio().value == pytest.approx(np.log(additive / residual))
    assert_allclose(scipy.special.expit(fit.log_ratio().interval()), fit.heritability.interval())


def test_one_variance_is_tested_against_half_a_chi_squared(herd, fit):
    model = written_out(*herd)
    del model.kernels[1]
    statistic = 2 * (fit.loglik - model.maximise().loglik)
    small = fit_animal_model("y ~ x", *herd)
    for test in fit.test("pen"), fit.compare(small), small.compare(fit):
        assert (test.name, test.df) == ("Likelihood-ratio test of pen", 1)
        assert test.statistic == pytest.approx(statistic, abs=1e-6)
        assert test.p == pytest.approx(scipy.stats.chi2.sf(statistic, 1) / 2, rel=1e-5)
    without = fit_animal_model("y ~ x", herd[0], random=["pen"])
    assert fit.test().statistic == pytest.approx(fit.compare(without).statistic)


def test_a_matrix_is_tested_whole(herd):
    small, large = (fit_animal_model("y + z ~ x", *herd, random=r) for r in ([], ["pen"]))
    test = large.test("pen")
    assert (test.statistic, test.df) == (pytest.approx(2 * (large.loglik - small.loglik)), 3)
    assert test.p == pytest.approx(scipy.stats.chi2.sf(test.statistic, [2, 3]).mean())


def test_fixed_effects_are_compared_by_ml_only(herd):
    reml, ml = (
        [fit_animal_model(f, *herd, method=method) for f in ("y ~ x", "y ~ x + C(sex)")]
        for method in ("reml", "ml")
    )
    test = ml[0].compare(ml[1])
    assert test.statistic == pytest.approx(2 * (ml[1].loglik - ml[0].loglik))
    assert test.p == pytest.approx(scipy.stats.chi2.sf(test.statistic, 1))
    for first, second, message in [
        (*reml, "REML fits with different fixed effects"),
        (reml[0], fit_animal_model("y ~ z", *herd), "REML fits with different fixed effects"),
        (reml[0], ml[0], "cannot be compared with an ML fit"),
        (reml[0], fit_animal_model("y ~ x", herd[0][1:], herd[1]), "same traits, weights and rec"),
        (reml[0], fit_animal_model("y ~ x", herd[0], random=["pen"]), "Neither model"),
    ]:
        with pytest.raises(InputError, match=message):
            first.compare(second)


def test_the_same_fixed_effects_in_other_columns_can_be_compared_by_reml(herd, fit):
    recoded = fit_animal_model("y ~ I(1000 * x + 7)", *herd)
    assert fit.compare(recoded).statistic == pytest.approx(fit.test("pen").statistic)


def test_wald_tests(herd):
    data = herd[0].assign(pen=herd[0]["pen"] % 4)
    fit = fit_animal_model("y ~ x + C(pen)", data, herd[1])
    additive, _, identity = written_out(*herd).kernels
    x = np.c_[np.vander(data["x"], 2), np.eye(4)[data["pen"], 1:]]
    model = DenseModel(data[["y"]].to_numpy(), x, [additive, identity])
    beta = model.at(fit.variances["estimate"].to_numpy()).beta[2:]
    statistic = beta @ np.linalg.solve(model.beta_covariance[2:, 2:], beta)
    expected = [statistic, 3, scipy.stats.chi2.sf(statistic, 3)]
    assert_allclose(fit.wald_tests.loc["C(pen)"], expected, rtol=1e-8)
    assert fit.wald_tests.loc["x", "p"] == pytest.approx(fit.fixed_effects.loc["x", "p"])


def test_simulated_records_have_the_fitted_covariance():
    arguments, model = random_problem(4, 2, size=8)
    given = {"additive": [[2, 1], [1, 1]], "residual": [[1, -1], [-1, 3]]}
    given |= {name: [[1, 0], [0, 0]] for name in arguments["random"]}
    fit, rng = fit_animal_model(**arguments, variances=given), np.random.default_rng(0)
    v_inverse = model.at(list(fit.covariances.values())).v_inverse
    scale = fit._fitted.model.scale
    y = [(refitting.simulated(fit._fitted, rng) * scale).T.ravel() for _ in range(1000)]
    white = np.array(y)[:, model.seen] @ np.linalg.cholesky(v_inverse)
    assert abs(white.T @ white / 1000 - np.eye(len(v_inverse))).max() < 5 * np.sqrt(2 / 1000)
    assert abs(white.var() - 1) < 4 * np.sqrt(2 / white.size)


def test_the_bootstrap_is_alike_by_either_solver(herd, monkeypatch):
    data = herd[0].assign(w=4 + herd[0]["pen"] % 3)
    fit = fit_animal_model("y ~ x", data, herd[1], weights="w", solver="sparse")
    spectral = fit.bootstrap(2000, seed=1)
    monkeypatch.setattr(dense, "RESAMPLED", 0)
    sparse = fit.bootstrap(100, seed=1)
    assert (sparse.estimate, sparse.se) == (fit.heritability.value, fit.heritability.se)
    assert spectral.estimate == pytest.approx(sparse.estimate, rel=1e-6)
    assert spectral.values.std() == pytest.approx(fit.heritability.se, rel=0.15)
    assert scipy.stats.ks_2samp(sparse.values, spectral.values).pvalue > 0.01
    assert scipy.stats.ks_2samp(sparse.studentised, spectral.studentised).pvalue > 0.01


@pytest.mark.parametrize("random", [[], ["mother"]])
def test_both_statistics_count_the_same_boundary_replicates(random):
    pedigree = simulate.sire_dam_design(8, 3, 3, seed=1)
    data = simulate.trait(pedigree, additive=1, residual=2, seed=3).dropna()
    fit = fit_animal_model("y ~ 1", data, pedigree, random=random)
    share, ratio = (fit.bootstrap(39, statistic=s, seed=1) for s in ("heritability", "log_ratio"))
    assert_allclose(scipy.special.expit(ratio.values), share.values, atol=1e-12)
    assert ratio.estimate == pytest.approx(fit.log_ratio().value)
    assert ratio.at_lower == share.at_lower == (share.values == 0).sum() > 0
    assert ratio.at_upper == share.at_upper and ratio.failed == share.failed == 0
    assert ratio.interval()[0] < ratio.estimate < ratio.interval()[1]


def test_the_bootstrap_does_not_depend_on_the_number_of_workers(fit):
    one, two = (fit.bootstrap(6, term="pen", seed=5, n_jobs=n_jobs) for n_jobs in (1, 2))
    assert_allclose(one.values, two.values, rtol=1e-10)
    assert len(set(one.values)) == 6


def test_a_long_bootstrap_shows_its_progress(fit, monkeypatch, capsys):
    monkeypatch.setattr(bootstrap, "_PATIENCE", 0)
    fit.bootstrap(3, seed=1, progress=False)
    assert not capsys.readouterr().err
    fit.bootstrap(3, seed=1)
    assert "3/3" in capsys.readouterr().err


def test_questions_with_no_answer_are_refused(herd, fit):
    held = fit_animal_model("y ~ x", *herd, variances={"additive": 2})
    for ask, message in [
        (lambda: fit.share("dominance"), "its terms are 'additive', 'pen', 'residual'"),
        (lambda: fit.share("pen", "height"), "trait must be one of 'y'"),
        (lambda: fit.test("residual"), "Only an estimated random term"),
        (lambda: fit.profile_interval(95), "level must lie between"),
        (lambda: fit.bootstrap(statistic="mean"), "'heritability' or 'log_ratio'"),
        (lambda: fit.compare("pen"), "another fit"),
        (lambda: fit_animal_model("y ~ 1", herd[0], random="father").heritability, "sire model"),
        (held.profile_interval, "hold no variance"),
    ]:
        with pytest.raises(InputError, match=message):
            ask()
