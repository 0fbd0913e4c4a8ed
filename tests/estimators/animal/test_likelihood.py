"""The sparse equations against the same model with every matrix written out."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from famlib import Pedigree, SpectralModel, fit_animal_model, papers, simulate
from famlib.core.mixed_model import Solution
from famlib.estimators.animal import solving
from famlib.linalg import ordering
from tests.reference.animal import DenseModel, random_problem, same_group

pytestmark = pytest.mark.filterwarnings("ignore:.*no permanent-environment term")


@pytest.fixture(autouse=True)
def use_the_sparse_rounds(monkeypatch):
    """Equations as small as these would otherwise all go to the dense core."""
    monkeypatch.setattr(ordering, "_DENSE_COST", 1.0)
    monkeypatch.setattr(ordering, "_ROUND_COST", 1e4)


def matrices(fit):
    return np.array(list(fit.covariances.values()))


def assert_maximum(fit, dense):
    """No direction that keeps the matrices semidefinite leads uphill."""
    slopes = dense.at(matrices(fit)).slopes()
    assert fit.converged
    assert fit.loglik == pytest.approx(dense.loglik, abs=1e-5)
    assert np.linalg.eigvalsh(matrices(fit)).min() > -1e-9
    assert np.linalg.eigvalsh(slopes).max() < 2e-3
    assert abs(slopes @ matrices(fit)).max() < 2e-3


@pytest.mark.parametrize("traits", [1, 2, 3])
@pytest.mark.parametrize("seed", range(6))
def test_everything_at_given_variances(seed, traits):
    arguments, dense = random_problem(seed, traits)
    names = ["additive", *arguments["random"], "residual"]
    roots = np.random.default_rng(seed).normal(size=(len(names), traits, traits + 2))
    given = roots @ roots.swapaxes(1, 2)
    fit = fit_animal_model(**arguments, variances=dict(zip(names, given, strict=True)))
    dense.at(given)
    assert fit.loglik == pytest.approx(dense.loglik, rel=1e-11)
    assert_allclose(matrices(fit), given, rtol=1e-12)
    assert fit.variances["se"].isna().all()

    model = fit._fitted.model
    here = Solution(fit._fitted.solver, fit._fitted.maximum.theta, model.y)
    score = (dense.slopes() * (2 - np.eye(traits)))[:, *np.tril_indices(traits)].ravel()
    assert_allclose(here.score / model.units, score, atol=1e-8)
    information = here.information / np.outer(model.units, model.units)
    assert_allclose(information, dense.information(), atol=1e-8)

    assert_allclose(fit.fixed_effects["estimate"], dense.beta, atol=1e-9)
    assert_allclose(fit.fixed_effects["se"] ** 2, dense.beta_covariance.diagonal(), rtol=1e-9)
    pedigree = arguments["pedigree"]
    incidence = np.eye(len(pedigree))[pedigree.locate(arguments["data"])]
    values, errors = dense.predict(0, pedigree.relationship().to_numpy(), incidence)
    found = fit.breeding_values.to_numpy().reshape(len(pedigree), traits, 3)
    assert_allclose(found[..., 0], values, atol=1e-9)
    assert_allclose(found[..., 1], errors, rtol=1e-9)
    prior = np.outer(1 + pedigree.inbreeding(), given[0].diagonal())
    assert_allclose(found[..., 2] ** 2, 1 - errors**2 / prior, atol=1e-9)
    residuals = fit.residuals.to_numpy()[:, 1::2].T.ravel()
    expected = dense.expand(given[-1], dense.kernels[-1]) @ dense.py
    assert_allclose(residuals[dense.seen], expected, atol=1e-9)
    assert np.isnan(residuals[~dense.seen]).all()


@pytest.mark.parametrize(
    ("traits", "seed"), [(t, s) for t, count in ((1, 20), (2, 12), (3, 8)) for s in range(count)]
)
def test_awkward_small_samples_reach_a_maximum(traits, seed, monkeypatch):
    if seed > 1:
        monkeypatch.setattr(solving, "_FEW", 0)  # one climb must do, as it does for larger samples
    arguments, dense = random_problem(seed, traits)
    fit = fit_animal_model(**arguments, solver="sparse")
    assert_maximum(fit, dense)
    assert np.diff(fit.history["loglik"]).min() > -2e-5


@pytest.mark.parametrize("seed", [12, 29])
def test_a_singular_residual_matrix_converges_despite_rounding(seed):
    arguments, dense = random_problem(seed, 3)
    fit = fit_animal_model(**arguments)
    assert "residual" in fit.boundary
    assert_maximum(fit, dense)


@pytest.mark.parametrize("seed", range(25))
def test_the_dense_and_sparse_solvers_agree(seed):
    arguments = random_problem(seed, 1)[0] | {"random": []}
    dense, sparse = (fit_animal_model(**arguments, solver=s) for s in ("dense", "sparse"))
    assert (dense.solver, sparse.solver, dense.boundary) == ("dense", "sparse", sparse.boundary)
    total = dense.variances["estimate"].sum()
    assert_allclose(sparse.variances["estimate"], dense.variances["estimate"], atol=1e-6 * total)
    assert_allclose(sparse.variances["se"], dense.variances["se"], rtol=1e-5)
    assert sparse.loglik == pytest.approx(dense.loglik, abs=1e-6)
    assert sparse.heritability.value == pytest.approx(dense.heritability.value, abs=1e-6)
    assert_allclose(sparse.fixed_effects, dense.fixed_effects, atol=1e-6 * total, rtol=1e-6)


@pytest.mark.parametrize(("seed", "method"), [(42, "ml"), (81, "ml"), (260, "reml"), (294, "ml")])
def test_the_sparse_solver_finds_the_higher_of_two_peaks(seed, method, monkeypatch):
    rng = np.random.default_rng(seed)
    pedigree = simulate.random_mating(int(rng.integers(5, 12)), 3, sires=2, seed=rng)
    data = simulate.trait(pedigree, additive=rng.choice([0.01, 1, 4]), seed=rng)
    data["x"] = rng.normal(size=len(data))
    data["w"] = rng.uniform(0.3, 3, len(data)) if seed % 2 else 1.0
    fit = partial(fit_animal_model, "y ~ x", data, pedigree, weights="w", method=method)
    highest = fit(solver="dense").loglik
    assert fit(solver="sparse").loglik == pytest.approx(highest, abs=1e-6)
    monkeypatch.setattr(solving, "_FEW", 0)
    assert fit(solver="sparse").loglik < highest - 1e-3


def test_the_sparse_solver_gives_the_fit_of_geyers_chapter():
    pedigree, data = papers.geyer.load()
    exact = SpectralModel(pedigree.relationship(data["id"]).to_numpy()).fit(data["y"])
    fit = fit_animal_model("y ~ 1", data, pedigree, method="ml", solver="sparse")
    found = [*fit.fixed_effects["estimate"], *fit.variances["estimate"], fit.loglik]
    assert_allclose(found, [*exact.beta, *exact.variances, exact.loglik], rtol=0, atol=1e-6)


def test_the_choice_of_solver_is_automatic(herd):
    large = simulate.nuclear_families(150, seed=1)
    assert fit_animal_model("y ~ 1", *herd).solver == "dense"
    assert fit_animal_model("y ~ 1", *herd, random=["pen"]).solver == "sparse"
    assert fit_animal_model("y ~ 1", simulate.trait(large, seed=2), large).solver == "sparse"


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_repeated_records_with_a_permanent_environment_and_years(method):
    rng = np.random.default_rng(3)
    pedigree = simulate.random_mating(20, 3, sires=4, seed=rng)
    data = simulate.trait(pedigree, seed=rng).iloc[rng.integers(60, size=150)]
    year = rng.integers(8, size=150)
    data = data.assign(year=year, y=data["y"] + rng.normal(size=8)[year] + rng.normal(size=150))
    fit = fit_animal_model("y ~ 1", data, pedigree, random=["id", "year"], method=method)
    kernels = [pedigree.relationship(data["id"]).to_numpy(), same_group(data["id"])]
    kernels += [same_group(year), np.eye(150)]
    dense = DenseModel(data[["y"]].to_numpy(), np.ones((150, 1)), kernels, method).maximise()
    assert not fit.boundary and "add the id column" not in repr(fit)
    assert_allclose(fit.variances["estimate"], dense.matrices.ravel(), rtol=1e-5)
    covariance = np.linalg.inv(dense.information())
    assert_allclose(fit.variances["se"] ** 2, covariance.diagonal(), rtol=1e-4)

    repeatability = fit.share(["additive", "id"])
    assert repeatability.value == pytest.approx(dense.matrices[:2].sum() / dense.matrices.sum())
    gradient = (np.array([1, 1, 0, 0]) - repeatability.value) / dense.matrices.sum()
    assert repeatability.se**2 == pytest.approx(gradient @ covariance @ gradient, rel=1e-4)
    effects = fit.random_effects("year").sort_index()
    values, errors = dense.predict(2, np.eye(8), np.eye(8)[year])
    assert_allclose(effects[["estimate", "se"]], np.c_[values, errors], atol=1e-5)


def test_a_balanced_nested_design_gives_the_analysis_of_variance():
    rng = np.random.default_rng(0)
    y = 2 * rng.normal(size=(6, 1, 1)) + rng.normal(size=(6, 4, 1)) + rng.normal(size=(6, 4, 3))
    sire, dam, _ = np.indices(y.shape).reshape(3, -1)
    data = pd.DataFrame({"sire": sire, "dam": dam, "y": y.ravel()})
    fit = fit_animal_model("y ~ 1", data, random=["sire", "sire:dam"])
    within = y.var(axis=2, ddof=1).mean()
    dams = 3 * y.mean(axis=2).var(axis=1, ddof=1).mean()
    sires = 12 * y.mean(axis=(1, 2)).var(ddof=1)
    expected = [(sires - dams) / 12, (dams - within) / 3, within]
    assert_allclose(fit.variances["estimate"], expected, rtol=1e-6)


def test_no_random_term_gives_least_squares(herd):
    data = herd[0]
    fit = fit_animal_model("y ~ x", data)
    beta, squares, *_ = np.linalg.lstsq(np.vander(data["x"], 2), data["y"], rcond=None)
    assert_allclose(fit.fixed_effects["estimate"], beta[::-1])
    assert_allclose(fit.variances["estimate"], squares / (len(data) - 2))


def test_three_traits_with_missing_values_and_their_correlations():
    pedigree = simulate.random_mating(25, 4, sires=5, seed=1)
    additive, residual = 0.4 + 0.6 * np.eye(3), 0.2 + 0.8 * np.eye(3)
    data = simulate.trait(pedigree, additive=additive, residual=residual, seed=2)
    y = data[["y1", "y2", "y3"]].mask(np.arange(100)[:, None] % [7, 5, 3] == [1, 2, 0])
    data[y.columns] = y
    fit = fit_animal_model("y1 + y2 + y3 ~ 1", data, pedigree)
    kernels = [pedigree.relationship().to_numpy(), np.eye(100)]
    dense = DenseModel(y.to_numpy(), np.ones((100, 1)), kernels)
    assert_maximum(fit, dense)

    covariance = np.linalg.inv(dense.information())
    theta = np.array([m[np.tril_indices(3)] for m in dense.matrices]).ravel()
    for term, rows in ("additive", [0]), ("residual", [1]), (["additive", "residual"], [0, 1]):

        def correlation(theta, rows=rows):
            v = theta.reshape(2, 6)[rows].sum(axis=0)
            return v[3] / np.sqrt(v[0] * v[5])

        gradient = [correlation(theta + 1e-20j * unit).imag * 1e20 for unit in np.eye(12)]
        found = fit.correlation("y3", "y1", term)
        assert found.value == pytest.approx(correlation(theta))
        assert found.se**2 == pytest.approx(gradient @ covariance @ gradient, rel=1e-4)
        found, own = fit.covariance("y3", "y1", term), 6 * np.array(rows) + 3
        assert found.value == pytest.approx(theta[own].sum())
        assert found.se**2 == pytest.approx(covariance[np.ix_(own, own)].sum(), rel=1e-4)
    assert fit.correlations.loc[("additive", "y1", "y3"), "se"] == fit.correlation("y1", "y3").se
    assert list(fit.heritability) == ["y1", "y2", "y3"]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_genetic_correlation_on_its_boundary_is_exact(sign):
    rng = np.random.default_rng(0)
    pedigree = simulate.sire_dam_design(10, 2, 4, seed=rng)
    data = simulate.trait(pedigree, additive=2, seed=rng).dropna()
    # Differences that cancel within each family leave the two traits the same family means.
    noise = pd.Series(rng.normal(size=len(data)), data.index)
    data["z"] = sign * data["y"] + noise - noise.groupby(data["mother"]).transform("mean")
    fit = fit_animal_model("y + z ~ 1", data, pedigree)
    kernels = [pedigree.relationship(data["id"]).to_numpy(), np.eye(len(data))]
    assert_maximum(fit, DenseModel(data[["y", "z"]].to_numpy(), np.ones((80, 1)), kernels))
    assert fit.correlation("y", "z").value == sign and np.isnan(fit.correlation("y", "z").se)
    assert fit.boundary == ("additive",) and "singular matrix): additive" in repr(fit)
    assert np.isfinite(fit.breeding_values).all(axis=None)


def test_a_trait_of_each_sex_has_a_genetic_but_no_residual_covariance(herd):
    data, pedigree = herd
    male = data["sex"] == "male"
    data = data.assign(sons=data["y"].where(male), daughters=data["y"].mask(male))
    fit = fit_animal_model("sons + daughters ~ C(sex) + x", data, pedigree)
    assert fit.converged and fit.n == 240
    assert fit.correlation("sons", "daughters").value > 0.5
    assert np.isnan(fit.correlation("sons", "daughters", "residual").value)
    assert np.isnan(fit.covariance("sons", "daughters", "residual").value)
    assert "held at 0: residual(sons, daughters)" in repr(fit)
    assert fit.aliased == ("C(sex)[T.male] for sons", "C(sex)[T.male] for daughters")
    x, kernels = np.vander(data["x"], 2), [pedigree.relationship().to_numpy(), np.eye(240)]
    assert_maximum(fit, DenseModel(data[["sons", "daughters"]].to_numpy(), x, kernels))


def test_unknown_parents_and_animals_that_pruning_removes():
    rng = np.random.default_rng(5)
    rows = simulate.random_mating(25, 5, sires=4, seed=rng).to_frame()
    rows[["father", "mother"]] = rows[["father", "mother"]].mask(rng.random((125, 2)) < 0.25)
    rows.loc[125] = ["stranger", None, None, "male"]
    pedigree = Pedigree.from_frame(rows.sample(frac=1, random_state=1))
    data = simulate.trait(pedigree, additive=2, seed=rng).set_index("id")
    data = data.loc[rows["id"][25:90]].reset_index()
    pruned = pedigree.prune(data["id"])
    fit, small = (fit_animal_model("y ~ 1", data, p, solver="sparse") for p in (pedigree, pruned))
    assert len(pruned) < 100
    assert_allclose(fit.variances, small.variances, rtol=1e-9)

    relationship, where = pedigree.relationship().to_numpy(), pedigree.locate(data)
    kernels = [relationship[np.ix_(where, where)], np.eye(65)]
    dense = DenseModel(data[["y"]].to_numpy(), np.ones((65, 1)), kernels)
    assert_maximum(fit, dense)
    values, errors = dense.predict(0, relationship, np.eye(126)[where])
    assert fit.breeding_values.index.equals(pedigree.ids)
    assert_allclose(fit.breeding_values[["estimate", "se"]], np.c_[values, errors], atol=1e-9)
    assert fit.breeding_values.loc["stranger", ["estimate", "accuracy"]].tolist() == [0, 0]


def test_a_fixed_factor_with_a_thousand_levels():
    """With a random effect for each sibship of three, and two sibships in each herd."""
    rng = np.random.default_rng(0)
    y = 9 * rng.normal(size=(1000, 1, 1)) + rng.normal(size=(1000, 2, 1))
    y = y + rng.normal(size=(1000, 2, 3))
    herd, dam, _ = np.indices(y.shape).reshape(3, -1)
    data = pd.DataFrame({"herd": herd, "dam": 2 * herd + dam, "y": y.ravel()})
    fit = fit_animal_model("y ~ C(herd)", data, random=["dam"])
    within, dams = y.var(axis=2, ddof=1).mean(), 3 * y.mean(axis=2).var(axis=1, ddof=1).mean()
    assert_allclose(fit.variances["estimate"], [(dams - within) / 3, within], rtol=1e-6)
    means = y.mean(axis=(1, 2))
    assert_allclose(fit.fixed_effects["estimate"][1:], means[1:] - means[0], atol=1e-8)
    assert_allclose(fit.fixed_effects["se"][1:], np.sqrt(2 * dams / 6), rtol=1e-6)
    statistic, df, _ = fit.wald_tests.loc["C(herd)"]
    assert (statistic / df, df) == (pytest.approx(6 * means.var(ddof=1) / dams), 999)
