"""The iterative solver beside the exact one. Bounds are five or more Monte Carlo errors."""

import pickle

import numpy as np
import pandas as pd
import pytest

from famlib import FitWarning, InputError, fit_animal_model, simulate
from famlib.core.mixed_model import Solution
from famlib.estimators.animal import effects, iterative
from famlib.linalg import iteration
from tests.reference.terms import Case

pytestmark = pytest.mark.filterwarnings("ignore::famlib.InputNotice")

MIXES = [
    ([], 1),
    (["twins", "maternal", "weights"], 1),
    (["groups", "residual_by", "ml"], 1),
    (["dominance", "twins", "variances_by"], 1),
    (["gaps", "weights", "groups"], 2),
    (["formulas", "maternal", "gaps", "residual_by", "ml"], 2),
]


def population(size=150, seed=1, **variances):
    pedigree = simulate.random_mating(size, 4, seed=seed)
    return simulate.trait(pedigree, seed=seed + 1, **variances), pedigree


def both(*arguments, **options):
    return [fit_animal_model(*arguments, solver=s, **options) for s in ("sparse", "iterative")]


def assert_close(exact, fit):
    """The exact fit's errors serve for a variance that only one of the two puts at 0."""
    assert fit.converged and fit.solver == "iterative"
    error = np.fmax(fit.variances["mc_error"], exact.variances["se"] / 32**0.5).fillna(0)
    assert (abs(fit.variances["estimate"] - exact.variances["estimate"]) <= 5 * error).all()


@pytest.mark.parametrize(("features", "traits"), MIXES)
def test_at_given_variances_effects_are_exact_and_errors_as_close_as_stated(features, traits):
    case = Case(3, features, traits)
    exact, fit = both(**case.arguments, variances=case.truth)
    columns = ["estimate", "se"]
    np.testing.assert_allclose(fit.fixed_effects[columns], exact.fixed_effects[columns], rtol=1e-5)
    np.testing.assert_allclose(fit.wald_tests, exact.wald_tests, rtol=1e-4)
    np.testing.assert_allclose(fit.predict(), exact.predict(), atol=1e-5)
    for term in ["additive", "pen", *{"maternal", "dominance"} & set(features)]:
        ours, theirs = (each.random_effects(term) for each in (fit, exact))
        if traits > 1:
            ours, theirs = ours["y1"], theirs["y1"]
        np.testing.assert_allclose(ours["estimate"], theirs["estimate"], atol=1e-5)
        for name in "se", "accuracy":
            assert (abs(ours[name] - theirs[name]) < 7 * ours[f"{name}_mc_error"] + 1e-4).all()


@pytest.mark.parametrize(("features", "traits"), MIXES)
def test_the_probes_score_has_the_exact_one_as_its_mean(features, traits):
    case = Case(4, features, traits)
    fitted = fit_animal_model(**case.arguments, variances=case.truth, solver="sparse")._fitted
    exact, model = fitted.solution, fitted.model
    solvers = [iterative.Probing(iterative.Iterative(model, 16, entropy)) for entropy in range(30)]
    found = [Solution(solver, exact.theta, model.y) for solver in solvers]
    scores = np.array([each.score for each in found])
    assert (abs(scores.mean(0) - exact.score) < 6 * scores.std(0, ddof=1) / 30**0.5).all()
    size = np.sqrt(exact.information.diagonal())
    assert (abs(found[0].information - exact.information) < 0.05 * np.outer(size, size)).all()


@pytest.mark.parametrize(("features", "traits"), [*MIXES[:-1], (["formulas", "gaps", "ml"], 2)])
def test_every_sparse_model_has_the_exact_estimates(features, traits):
    assert_close(*both(**Case(5, features, traits, size=70).arguments))


def test_the_stated_monte_carlo_error_is_the_spread_over_seeds():
    given = "y ~ 1", *population()
    exact = fit_animal_model(*given).variances
    fits = [fit_animal_model(*given, solver="iterative", seed=s).variances for s in range(25)]
    assert all((fit["mc_error"] < fit["se"] / 5).all() for fit in fits)
    z = np.array([(fit["estimate"] - exact["estimate"]) / fit["mc_error"] for fit in fits])
    assert (abs(z.mean(axis=0)) < 5 / 25**0.5).all()
    assert (abs(z.std(axis=0, ddof=1) - 1) < 5 / 48**0.5).all()
    np.testing.assert_allclose(np.mean([fit["se"] for fit in fits], 0), exact["se"], rtol=0.02)


def test_the_stated_errors_of_accuracies_are_their_spread():
    data, pedigree = population(300)
    exact, fit = both("y ~ 1", data[::2], pedigree, variances={"additive": 1, "residual": 2})
    ours, theirs = fit.breeding_values, exact.breeding_values
    assert len(ours) == len(pedigree)
    z = ((ours["accuracy"] - theirs["accuracy"]) / ours["accuracy_mc_error"])[ours["accuracy"] > 0]
    assert abs(z.mean()) < 0.3 and 0.8 < z.std() < 1.25


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("additive", "residual"), [(0, 1), (1, 0)])
def test_near_the_boundary(additive, residual, seed):
    data, pedigree = population(seed=seed, additive=additive, residual=residual)
    exact, fit = both("y ~ sex", data, pedigree)
    assert fit.converged and fit.variances["estimate"].min() >= 0
    assert abs(fit.heritability.value - exact.heritability.value) < exact.heritability.se
    assert np.isfinite(fit.breeding_values).all(axis=None)


def test_a_variance_that_the_records_push_below_zero_is_exactly_zero():
    data, pedigree = population()
    data["pen"] = np.arange(len(data)) % 60
    data["y"] -= data.groupby("pen")["y"].transform("mean")
    exact, fit = both("y ~ 1", data, pedigree, random=["pen"])
    assert fit.boundary == exact.boundary == ("pen",)
    assert fit.variances.loc["pen", "estimate"] == 0
    assert_close(exact, fit)


def test_a_genetic_correlation_of_one():
    data, pedigree = population(additive=np.ones((2, 2)), residual=np.eye(2))
    assert_close(*both("y1 + y2 ~ 1", data, pedigree))


def test_large_crossed_fixed_factors(monkeypatch):
    data, pedigree = population(500)
    rng = np.random.default_rng(0)
    data["herd"], data["day"] = rng.integers(400, size=len(data)), rng.integers(80, size=len(data))
    data["y"] += 10 * rng.normal(size=400)[data["herd"]]
    given = "y ~ C(herd) + C(day) + sex", data, pedigree
    assert_close(*both(*given))

    exact, fit = both(*given, variances={"additive": 1, "residual": 1})
    ours, theirs = fit.fixed_effects, exact.fixed_effects
    np.testing.assert_allclose(ours["estimate"], theirs["estimate"], atol=1e-5)
    assert (abs(ours["se"] - theirs["se"]) < 6 * ours["se_mc_error"] + 1e-6).all()
    assert (ours["se_mc_error"] < ours["se"] / 20).all()
    assert (ours["se_mc_error"] > 0).tolist() == [name.startswith("C(") for name in ours.index]
    monkeypatch.setattr(effects, "MOST_ITERATED", 100)
    with pytest.warns(FitWarning, match="herd.*iterative"):
        tests = fit.wald_tests.dropna()
    np.testing.assert_allclose(tests, exact.wald_tests.drop("C(herd)"), rtol=1e-4)


def test_the_answer_depends_on_the_seed_and_not_on_the_cores(monkeypatch):
    data, pedigree = population(1300)

    def answer(cores, seed):
        monkeypatch.setattr(iterative, "_cores", lambda: cores)
        fit = fit_animal_model("y ~ 1", data, pedigree, solver="iterative", seed=seed, probes=20)
        return pd.concat([fit.variances["estimate"], fit.breeding_values["se"]])

    first = answer(1, 7)
    assert first.equals(answer(3, 7)) and not first.equals(answer(1, 8))


def test_what_needs_the_likelihood_is_refused_with_the_reason(tmp_path):
    data, pedigree = population(additive=np.eye(2))
    exact, fit = both("y1 + y2 ~ 1", data, pedigree)
    for ask in (
        lambda: fit.loglik,
        lambda: fit.aic,
        fit.test,
        lambda: fit.test_correlation("y1", "y2"),
        lambda: fit.test_equal_variances(["additive", "residual"]),
        lambda: exact.compare(fit),
        lambda: fit.profile_interval(trait="y1"),
    ):
        with pytest.raises(InputError, match="iterative solver.*determinant"):
            ask()
    with pytest.raises(InputError, match="no bootstrap"):
        fit.bootstrap(trait="y1")
    assert fit.history["loglik"].isna().all()
    assert "Monte Carlo error of 0.18 standard" in repr(fit) and "nan" not in repr(fit).lower()
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)
    fit.to_excel(tmp_path / "fit.xlsx")


def test_faults_are_named(monkeypatch):
    data, pedigree = population()
    data["one"], data["pen"] = np.arange(len(data)), np.arange(len(data)) % 20

    def fit(formula="y ~ 1", **options):
        return fit_animal_model(formula, data, pedigree, solver="iterative", **options)

    for options, message in [
        ({"matrices": {"g": pedigree.relationship()}}, "matrices are dense"),
        ({"random": ["one"]}, "'one' and 'residual' cannot be told apart"),
        ({"formula": "y ~ C(pen)", "random": ["pen"]}, "fixed effects absorb it"),
        ({"probes": 0}, "probes must be"),
        ({"seed": -1}, "seed must be"),
    ]:
        with pytest.raises(InputError, match=message):
            fit(**options)
    with pytest.warns(FitWarning, match="without converging"):
        assert not fit(max_iterations=0).converged
    monkeypatch.setattr(iteration, "MOST_STEPS", 2)
    with pytest.raises(InputError, match="could not solve the equations"):
        fit()
