"""fit_pairwise against a literal version of the paper, geepack, the likelihood and known truth."""

import json
import pickle
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import famlib
from famlib import fit_pairwise, simulate
from famlib.estimators.pairwise import weighted as equations_six
from tests.reference.pairwise import Dense, Family, jacobian

pytestmark = pytest.mark.filterwarnings("ignore:Too few independent")

KINDS = ["parent-child", "sibling", "spouse"]
PAPER_ORDER = ["correlation", "mean", "variance"]
MODELS = {
    "identity": ("y", {}),
    "hyperbolic": ("y", {"variance_link": "log", "correlation_link": "hyperbolic"}),
    "count": ("count", {"mean_link": "log", "variance_link": "log", "times_mean": True}),
    "linear count": ("count", {"times_mean": True}),
    "binary": ("ill", {"mean_link": "logit"}),
    "binary risk": ("ill", {"mean_link": "log", "variance": "binary"}),
    "tied": ("y", {"tied": {"grandparent": ("parent-child", np.square)}}),
}


@pytest.fixture(scope="module")
def study():
    """Unequal kindreds in shuffled rows, with a tenth of the people unmeasured."""
    rng = np.random.default_rng(1)
    ped = simulate.kindreds(rng.integers(4, 12, 30), seed=rng)
    data = simulate.trait(ped, additive=0.7, common=0.1, residual=0.3, seed=rng)
    data["age"] = rng.uniform(size=len(data))
    data["male"] = (data["sex"] == "male") * 1.0
    data["site"] = rng.uniform(size=30)[data["family"]]
    data["count"] = rng.poisson(np.exp(2 + data["age"] / 2 + data["y"] / 3))
    data["ill"] = (data["y"] + data["age"] > 1) * 1
    return ped, data.sample(frac=0.9, random_state=1)


def both(study, name, **extra):
    """Our fit, its coefficients and covariance in the paper's order, and the dense model."""
    (ped, data), (trait, options) = study, MODELS[name]
    options = {"variance": "binary" if trait == "ill" else "~ male"} | options
    correlation = "~ 0 + relationship + site"
    fit = fit_pairwise(f"{trait} ~ age", data, ped, correlation=correlation, **options, **extra)
    listed = KINDS + list(options.get("tied", ()))
    pairs = pd.concat([ped.pairs(kind, ids=data["id"]) for kind in listed])
    families = []
    for _, people in data.groupby("family"):
        place = {id: k for k, id in enumerate(people["id"])}
        own = pairs[pairs["first"].isin(place)]
        kinds = own["relationship"].replace("grandparent", "parent-child").tolist()
        h = [[*(kind == k for k in KINDS), people["site"].iloc[0]] for kind in kinds]
        ones = np.ones(len(people))
        families.append(
            Family(
                y=people[trait].to_numpy(float),
                x=np.column_stack([ones, people["age"]]),
                w=np.column_stack([ones, people["male"]])[:, : 0 if trait == "ill" else 2],
                h=np.reshape(h, (-1, 4)).astype(float),
                pairs=[(place[i], place[j]) for i, j in own[["first", "second"]].to_numpy()],
                squared=(own["relationship"] == "grandparent").to_numpy(),
            )
        )
    links = {key: value for key, value in options.items() if key not in ("variance", "tied")}
    order = [label for part in PAPER_ORDER for label in fit.coefficients.index if label[0] == part]
    theta = fit.coefficients.loc[order, "estimate"].to_numpy()
    return fit, theta, fit.covariance.loc[order, order].to_numpy(), Dense(families, **links)


@pytest.mark.parametrize("name", MODELS)
def test_estimates_and_sandwich_equal_the_literal_equations(study, name):
    fit, theta, covariance, dense = both(study, name)
    assert fit.converged
    assert_allclose(dense.distance_to_root(theta), 0, atol=1e-7)
    assert_allclose(covariance, dense.sandwich(theta), rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "weighted"), [*((name, False) for name in MODELS), ("count", True)]
)
def test_a_pickled_fit_reports_and_refits_as_before(study, name, weighted):
    (ped, data), (trait, options) = study, MODELS[name]
    fit = fit_pairwise(f"{trait} ~ age", data, ped, weighted=weighted, **options)
    copy = pickle.loads(pickle.dumps(fit))
    assert repr(copy) == repr(copy.refit(data[trait])) == repr(fit)


@pytest.mark.parametrize("name", ["identity", "hyperbolic", "count", "binary", "tied"])
def test_weighted_estimates_solve_the_literal_equations_six(study, name, monkeypatch):
    ped, data = study
    # Mixing in other people's values keeps the working matrices positive definite unshrunk.
    mixed = np.random.default_rng(2).random(len(data)) < 0.45
    traits = ["y", "count", "ill"]
    data = data.copy()
    data.loc[mixed, traits] = data.loc[mixed, traits].to_numpy()[::-1]
    monkeypatch.setattr(equations_six, "_BATCH", 500)
    fit, theta, covariance, dense = both((ped, data), name, weighted=True)
    total, sandwich = dense.weighted(theta)
    assert fit.converged
    assert_allclose(total, 0, atol=1e-4)
    assert_allclose(covariance, sandwich, rtol=1e-4, atol=1e-7)


def test_weighted_equations_maximise_the_normal_likelihood_when_all_pairs_are_modelled():
    ped = simulate.nuclear_families(60, children=np.tile([1, 2, 5], 20), seed=1)
    data = simulate.trait(ped, additive=0.6, common=0.1, residual=0.3, seed=2)
    size = data.groupby("family")["y"].transform("size")
    groups = [data["y"][size == n].to_numpy().reshape(-1, n) for n in (3, 4, 7)]

    def deviance(t):
        total = 0
        for y in groups:
            v = np.eye(y.shape[1])
            for i, j in combinations(range(len(v)), 2):
                v[i, j] = v[j, i] = t[4] if j == 1 else t[2] if i < 2 else t[3]
            r, v = y - t[0], t[1] * v
            total += len(y) * np.linalg.slogdet(v)[1] + np.sum(r * np.linalg.solve(v, r.T).T)
        return total

    plain = fit_pairwise("y ~ 1", data, ped).coefficients["estimate"]
    best = fit_pairwise("y ~ 1", data, ped, weighted=True).coefficients["estimate"].to_numpy()

    def gradient(t):
        return jacobian(deviance, t)[0]

    hessian = jacobian(gradient, best, step=1e-4)
    assert np.linalg.eigvalsh(hessian)[0] > 0
    assert_allclose(np.linalg.solve(hessian, gradient(best)), 0, atol=1e-5)  # Newton's step
    assert np.abs(plain - best).max() > 0.01


def test_weighted_equations_survive_an_indefinite_working_matrix():
    """Eight children who resemble their parents cannot be uncorrelated with one another."""
    ped = simulate.nuclear_families(300, children=8, seed=1)
    data = simulate.trait(ped, additive=0.8, residual=0.2, seed=2)
    fit = fit_pairwise("y ~ 1", data, ped, relationships=["parent-child"], weighted=True)
    low, high = fit.estimate("parent-child").interval(0.999)
    assert fit.converged
    assert low < 0.4 < high


@pytest.mark.parametrize(
    ("formula", "options", "at_once"),
    [
        ("I(y > 10) ~ sex", {"mean_link": "logit", "correlation_link": "hyperbolic"}, 1),
        ("y ~ sex", {"variance": "~ sex", "tied": MODELS["tied"][1]["tied"]}, 1000),
        ("y ~ 1", {"mean_link": "log", "variance_link": "log"}, 10**6),
        ("y ~ 1", {"mean_link": "log", "variance_link": "log", "weighted": True}, 10**6),
    ],
)
def test_jackknife_equals_fitting_without_each_pedigree(formula, options, at_once, monkeypatch):
    monkeypatch.setattr("famlib.estimators.pairwise.jackknife._AT_ONCE", at_once)
    ped = simulate.nuclear_families(15, children=[2, 3, 5] * 5, seed=1)
    ped = simulate.kindreds([12] * 15, seed=1) if "tied" in options else ped
    data = simulate.trait(ped, mean=10, seed=2)
    estimates = [
        fit_pairwise(formula, data[data["family"] != f], ped, **options).coefficients["estimate"]
        for f in range(15)
    ]
    deviations = estimates - np.mean(estimates, axis=0)
    fit = fit_pairwise(formula, data, ped, se="jackknife", **options)
    assert_allclose(fit.covariance, 14 / 15 * deviations.T @ deviations, atol=1e-7)


@pytest.mark.parametrize(
    ("name", "formula", "options", "shared"),
    [
        ("linear", "y ~ role + role:x", {}, PAPER_ORDER),
        ("hyperbolic", "y ~ role + role:x", {"correlation_link": "hyperbolic"}, PAPER_ORDER),
        ("binary", "ill ~ I(role == 'child')", {"mean_link": "logit"}, ["mean", "correlation"]),
        (
            "variance",
            "y ~ role * age",
            {"variance": "~ role", "variance_link": "log"},
            ["mean", "variance"],
        ),
        ("count", "count ~ age", {"mean_link": "log", "times_mean": True}, ["mean"]),
    ],
)
def test_estimates_and_standard_errors_equal_geepack(name, formula, options, shared):
    """``shared`` are the regressions whose equations geese weights as the paper does."""
    stored = json.loads(Path(__file__).with_name("geepack.json").read_text())
    ped = simulate.nuclear_families(60, children=3, seed=1)
    fit = fit_pairwise(formula, pd.DataFrame(stored["data"]).assign(id=ped.ids), ped, **options)
    for part in shared:
        ours = fit.coefficients.loc[part, ["estimate", "se"]]
        assert_allclose(ours, stored["fits"][name][part], rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(
    ("weighted", "families", "replicates"), [(False, 800, 600), (True, 200, 80)]
)
def test_intervals_cover_a_skewed_trait_in_many_families(weighted, families, replicates):
    ped = simulate.nuclear_families(families, children=np.resize([1, 2, 3, 4], families), seed=1)
    rng = np.random.default_rng(2)
    a = simulate.breeding_values(ped, 0.5, replicates=replicates, seed=rng).T
    values = a + rng.gamma(4, np.sqrt(0.5) / 2, a.shape)
    data = pd.DataFrame({"id": ped.ids, "y": values[0]})
    fit = fit_pairwise("y ~ 1", data, ped, weighted=weighted)
    fits = [fit.refit(y) for y in values]
    for kind, truth in zip(KINDS, [0.25, 0.25, 0], strict=True):
        low, high = np.transpose([f.estimate(kind).interval() for f in fits])
        covered = np.mean((low < truth) & (truth < high))
        assert covered == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / replicates))
        estimates = [f.estimate(kind).value for f in fits]
        assert np.mean(estimates) == pytest.approx(
            truth, abs=3 * np.std(estimates) / replicates**0.5
        )


def test_minnbreast_equals_pair_counts_and_moments_taken_directly(reference_data):
    people = pd.read_csv(reference_data / "minnbreast.csv")
    ped = famlib.Pedigree.from_frame(people, father="fatherid", mother="motherid")
    women = people[(people["sex"] == "F") & (people["proband"] == 0)].dropna(subset="cancer")
    kinds = ["mother-daughter", "sister-sister"]
    fit = fit_pairwise("cancer ~ 1", women, ped, relationships=kinds, mean_link="logit")
    risk = women["cancer"].mean()
    women = women.assign(z=(women["cancer"] - risk) / np.sqrt(risk * (1 - risk)))
    known = women[(women["fatherid"] > 0) & (women["motherid"] > 0)]
    joined = [
        women.merge(women, left_on="id", right_on="motherid"),
        known.merge(known, on=["fatherid", "motherid"]).query("id_x < id_y"),
    ]
    assert fit.correlations["pairs"].tolist() == [len(pairs) for pairs in joined]
    assert_allclose(fit.correlations["estimate"], [(p["z_x"] * p["z_y"]).mean() for p in joined])


def test_minnbreast_with_covariates_and_the_ascertainment_correction(reference_data):
    people = pd.read_csv(reference_data / "minnbreast.csv")
    ped = famlib.Pedigree.from_frame(people, father="fatherid", mother="motherid")
    women = people[people["sex"] == "F"]
    options = {"relationships": ["parent-child", "sibling", "cousin"], "proband": "proband"}
    fit = fit_pairwise(
        "parity ~ endage", women, ped, mean_link="log", variance_link="log", times_mean=True,
        ascertainment="relationship", **options,
    )  # fmt: skip
    assert fit.converged
    assert fit.n + sum(fit.omitted.values()) == len(women)
    assert fit.test("sibling").p < 0.001
    # Every proband has cancer, so the correction comes to leaving them out.
    cancer = fit_pairwise("cancer ~ endage", women, ped, mean_link="logit", **options)
    others = women[women["proband"] == 0]
    del options["proband"]
    plain = fit_pairwise("cancer ~ endage", others, ped, mean_link="logit", **options)
    assert_allclose(cancer.correlations, plain.correlations)
    assert cancer.n + sum(cancer.omitted.values()) == len(women)
