"""Shares, tests, intervals and functions of the variances in models with general terms."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose

from famlib import InputError, fit_animal_model, simulate
from tests.reference.terms import WrittenOut, greatest

CHI2 = scipy.stats.chi2


@pytest.fixture(scope="module")
def flock():
    """Ninety lambs with records of two traits, the first of which has a maternal effect."""
    pedigree = simulate.random_mating(30, 4, sires=6, seed=1)
    data = simulate.trait(pedigree, additive=[[3, 1], [1, 3]], seed=2)
    data["y1"] += simulate.breeding_values(pedigree, 3, seed=3)[pedigree.mother, 0]
    return data[30:].reset_index(drop=True), pedigree


def written_out(flock, traits, additive=(None,), maternal=False, residual=(None,)):
    data, pedigree = flock
    own, a = pedigree.locate(data), pedigree.relationship().to_numpy()

    def of(sex, z):
        return z if sex is None else z * (data[["sex"]] == sex).to_numpy()

    effects = {sex: of(sex, np.eye(120)[own]) for sex in additive}
    effects |= {"maternal": np.eye(120)[pedigree.mother[own]]} if maternal else {}
    terms = [(effects, a), *(({sex: of(sex, np.eye(90))}, np.eye(90)) for sex in residual)]
    return WrittenOut(data[traits].to_numpy(), [np.ones((90, 1))] * len(traits), terms)


@pytest.fixture(scope="module")
def mothers(flock):
    return fit_animal_model("y1 ~ 1", *flock, maternal=True)


@pytest.fixture(scope="module")
def two(flock):
    return fit_animal_model("y1 + y2 ~ 1", *flock)


def test_the_variance_of_a_record_includes_the_maternal_covariance(flock, mothers):
    dense = written_out(flock, ["y1"], maternal=True)
    theta = mothers.history.iloc[-1, :-1].to_numpy()
    assert list(mothers.history)[:3] == ["additive", "cov(additive, maternal)", "maternal"]
    covariance = np.linalg.inv(dense.at([theta[[[0, 1], [1, 2]]], [[theta[3]]]]).information())

    def total_heritability(v):
        return (v["additive"] + 1.5 * v["additive", "maternal"] + v["maternal"] / 2) / v["y1"]

    for found, weights in [
        (mothers.heritability, [1, 0, 0, 0]),
        (mothers.share(["additive", "maternal"]), [1, 1, 1, 0]),
        (mothers.estimate(total_heritability), [1, 1.5, 0.5, 0]),
    ]:
        value = weights @ theta / theta.sum()
        gradient = (weights - value) / theta.sum()
        assert_allclose([found.value, found.se**2], [value, gradient @ covariance @ gradient], 1e-4)
    found = mothers.correlation("additive", "maternal")
    again = mothers.estimate(
        lambda v: v["maternal", "additive"] / np.sqrt(v["additive"] * v["maternal"])
    )
    assert found.value == pytest.approx(theta[1] / np.sqrt(theta[0] * theta[2]))
    assert_allclose([again.value, again.se], [found.value, found.se], rtol=1e-6)


def test_a_maternal_effect_is_tested_with_its_covariance(flock, mothers):
    plain = fit_animal_model("y1 ~ 1", *flock)
    for test in mothers.test("maternal"), mothers.compare(plain):
        assert (test.name, test.df) == ("Likelihood-ratio test of maternal", 2)
        assert test.statistic == pytest.approx(2 * (mothers.loglik - plain.loglik))
        assert test.p == pytest.approx(CHI2.sf(test.statistic, [1, 2]).mean())
    assert mothers.aic - plain.aic == pytest.approx(4 - test.statistic)
    assert plain.aic == pytest.approx(6 - 2 * plain.loglik)


def test_a_covariance_held_at_zero(flock, mothers):
    held = fit_animal_model(
        "y1 ~ 1", *flock, maternal=True, variances={("maternal", "additive"): 0}
    )
    dense = written_out(flock, ["y1"], maternal=True)
    best = greatest(dense, lambda p: [np.diag(p[:2]), p[2]], [1, 1, 1])
    assert held.loglik == pytest.approx(best, abs=1e-7)
    assert repr(held.covariance("additive", "maternal")) == "0 (no SE)"
    assert "Held at the values given: cov(additive, maternal)." in repr(held)
    for test in mothers.test_correlation("additive", "maternal"), held.compare(mothers):
        assert test.statistic == pytest.approx(2 * (mothers.loglik - best), abs=1e-6)
        assert (test.df, test.p) == (1, pytest.approx(CHI2.sf(test.statistic, 1)))
    assert held.profile_interval()[0] < held.heritability.value


def test_the_profile_of_heritability_beside_a_maternal_effect(flock, mothers):
    dense, share = written_out(flock, ["y1"], maternal=True), mothers.profile_interval(0.6)[0]

    def roots(p):  # with the additive deviation a for which a**2 is this share of the total
        odds = 1 / share - 1
        a = (p[0] + np.sqrt(p[0] ** 2 + 4 * odds * p @ p)) / (2 * odds)
        return [np.array([[a, 0], p[:2]]), p[2]]

    fall = mothers.loglik - greatest(dense, roots, [-1, 2, 1])
    assert 2 * fall == pytest.approx(CHI2.ppf(0.6, 1), abs=1e-5)


@pytest.mark.parametrize("value", [0, -0.8, -1])
def test_a_genetic_correlation_against_any_value(flock, two, value):
    def roots(p):
        additive = [[p[0] ** 2, 0], p[1] ** 2 * np.array([value, (1 - value**2) ** 0.5])]
        return [np.array(additive), np.array([[p[2], 0], p[3:]])]

    best = greatest(written_out(flock, ["y1", "y2"]), roots, [1, 1, 2, 0, 1])
    test = two.test_correlation("y1", "y2", value=value)
    assert test.statistic == pytest.approx(2 * (two.loglik - best), abs=1e-5)
    assert test.p == pytest.approx(CHI2.sf(test.statistic, 1) / (1 + (value == -1)))
    if not value:
        held = fit_animal_model("y1 + y2 ~ 1", *flock, variances={("y1", "y2", "additive"): 0})
        assert held.loglik == pytest.approx(best, abs=1e-6)


def test_a_correlation_of_the_wrong_sign_is_fitted_best_with_no_variance(flock, two):
    dense = written_out(flock, ["y1", "y2"])
    ends = [
        greatest(
            dense,
            lambda p, k=k: [p[0] * np.eye(2)[:, [k]], np.array([[p[1], 0], p[2:]])],
            [1, 1, 0, 1],
        )
        for k in range(2)
    ]
    statistic = two.test_correlation("y1", "y2", value=1).statistic
    assert statistic == pytest.approx(2 * (two.loglik - max(ends)), abs=1e-5)


def test_residual_variances_by_group(flock):
    fit, plain = (fit_animal_model("y1 ~ 1", *flock, residual_by=by) for by in ("sex", None))
    for test in fit.test_equal_variances(), fit.compare(plain):
        assert test.statistic == pytest.approx(2 * (fit.loglik - plain.loglik), abs=1e-6)
        assert (test.df, test.p) == (1, pytest.approx(CHI2.sf(test.statistic, 1)))
    additive, female, male = fit.variances["estimate"]
    average = np.where(flock[0]["sex"] == "male", male, female).mean()
    assert fit.heritability.value == pytest.approx(additive / (additive + average))
    assert fit.share("additive", group="male").value == pytest.approx(additive / (additive + male))
    assert fit.share("residual[male]").value == pytest.approx(male / (additive + male))

    share = fit.profile_interval(0.8, group="male")[0]
    dense = written_out(flock, ["y1"], residual=["female", "male"])
    best = greatest(dense, lambda p: [p[0] * share**0.5, p[1], p[0] * (1 - share) ** 0.5], [2, 1])
    assert 2 * (fit.loglik - best) == pytest.approx(CHI2.ppf(0.8, 1), abs=1e-5)


def test_variances_by_sex_are_the_model_with_a_trait_for_each_sex(flock):
    data, pedigree = flock
    male = data["sex"] == "male"
    data = data.assign(daughters=data["y1"].mask(male), sons=data["y1"].where(male))
    traits = fit_animal_model("daughters + sons ~ 1", data, pedigree)
    by = {"residual_by": "sex", "variances_by": {"additive": "sex"}}
    groups = fit_animal_model("y1 ~ 0 + sex", data, pedigree, **by)
    assert_allclose(groups.variances, traits.variances.iloc[[0, 2, 1, 3]], rtol=1e-4, atol=1e-6)
    assert_allclose(groups.breeding_values.loc["male"], traits.breeding_values["sons"], atol=1e-4)
    for first, second in [
        (
            groups.test_equal_variances("additive"),
            traits.test_equal_variances([("additive", "sons"), ("additive", "daughters")]),
        ),
        (
            groups.test_correlation("additive[male]", "additive[female]"),
            traits.test_correlation("sons", "daughters"),
        ),
    ]:
        assert first.statistic == pytest.approx(second.statistic, abs=1e-5) and first.statistic > 0

    def roots(p):
        return [p[0] * np.array([[1, 0], [np.cos(p[1]), np.sin(p[1])]]), p[2], p[3]]

    dense = written_out(flock, ["y1"], ["female", "male"], residual=["female", "male"])
    dense.x = 1.0 * np.c_[male, ~male]
    fall = groups.loglik - greatest(dense, roots, [2, 0.5, 1, 1])
    assert groups.test_equal_variances("additive").statistic == pytest.approx(2 * fall, abs=1e-5)


def test_nesting_is_judged_by_the_models_and_not_by_their_names(flock):
    data, pedigree = flock
    fit = partial(fit_animal_model, "y1 ~ 1", data)
    large, small = fit(pedigree, random="mother"), fit(matrices={"A": 3 * pedigree.relationship()})
    assert small.compare(large).statistic == pytest.approx(large.test("mother").statistic)
    # For twins, ACE spans the same covariances as ADE, but DE would need a negative C.
    twins = simulate.twins(40, 40, seed=1)
    fit = partial(
        fit_animal_model, "y ~ 1", simulate.trait(twins, seed=2).dropna(subset="mother"), twins
    )
    ace, ade = fit(random="family"), fit(dominance=True)
    for other in ade, fit(dominance=True, variances={"additive": 0}):
        with pytest.raises(InputError, match="Neither model"):
            ace.compare(other)


def test_heritability_in_a_sire_model_and_its_bootstrap():
    pedigree = simulate.sire_dam_design(8, 5, 1, seed=1)
    data = simulate.trait(pedigree, additive=1, seed=2).dropna()
    fit = fit_animal_model("y ~ 1", data, random="father")
    found, share = fit.estimate(lambda v: 4 * v["father"] / v["y"]), fit.share("father")
    assert_allclose([found.value, found.se], [4 * share.value, 4 * share.se], rtol=1e-7)
    four = fit.bootstrap(30, statistic=lambda v: 4 * v["father"] / v["y"], seed=1)
    one = fit.bootstrap(30, term="father", seed=1)
    assert one.at_lower > 0 == four.failed
    assert_allclose([four.values, four.ses], [4 * one.values, 4 * one.ses], rtol=1e-6)


def test_a_share_allows_for_the_scale_of_its_matrix(flock):
    data = flock[0]
    markers = np.random.default_rng(1).normal(size=(90, 30))
    data = data.assign(y=data["y2"] + markers.sum(axis=1) / 3)
    kernel = pd.DataFrame(markers @ markers.T, data["id"], data["id"])
    fits = [
        fit_animal_model("y ~ 1", data, matrices={"G": kernel * unit}, solver=solver)
        for unit, solver in ((1, "dense"), (1e-6, "dense"), (1e3, "sparse"))
    ]
    genomic, residual = fits[0].variances["estimate"] * [np.diag(kernel).mean(), 1]
    for fit in fits:
        assert fit.heritability.value == pytest.approx(genomic / (genomic + residual), rel=1e-5)
        assert fit.loglik == pytest.approx(fits[0].loglik)
        assert_allclose(fit.breeding_values, fits[0].breeding_values, atol=1e-5)
        assert_allclose(fit.profile_interval(), fits[0].profile_interval(), rtol=1e-5)
        assert fit.bootstrap(5, seed=1).estimate == pytest.approx(fit.heritability.value, rel=1e-5)


def test_questions_with_no_answer_are_refused(flock, mothers, two):
    held = fit_animal_model(
        "y1 ~ 1", *flock, maternal=True, variances={("additive", "maternal"): 1}
    )
    for ask, message in [
        (lambda: mothers.correlation("additive", "residual"), "to be independent"),
        (lambda: mothers.share("additive", group="male"), "no variances by group"),
        (lambda: mothers.estimate(lambda v: v["sire"]), "neither a trait"),
        (lambda: mothers.estimate(lambda v: [v["additive"]]), "one number"),
        (lambda: mothers.estimate("additive / y1"), "takes a function"),
        (lambda: mothers.random_effects(["additive", "maternal"]), "one term"),
        (mothers.test_equal_variances, "two or more"),
        (lambda: two.estimate(lambda v: v["additive"]), "Name the trait too"),
        (lambda: two.test_correlation("y1", "y1"), "Only an estimated correlation"),
        (lambda: two.test_correlation("y1", "y2", value=2), "between -1 and 1"),
        (lambda: two.test_correlation("y1", "y2", ["additive", "residual"], value=1), "against 0"),
        (lambda: held.test_correlation("additive", "maternal"), "Only an estimated correlation"),
        (lambda: held.test("maternal"), "Only an estimated random term"),
        (lambda: held.compare(mothers), "every variance is estimated"),
        (held.bootstrap, "hold no variance or covariance"),
    ]:
        with pytest.raises(InputError, match=message):
            ask()
