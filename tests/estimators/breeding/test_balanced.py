import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from famlib import FitWarning, InputError, Pedigree, simulate
from famlib.estimators.breeding import best_designs, design_errors, fit_balanced
from tests.reference import breeding as dense


def herd(s=8, d=3, n=3, seed=1, **variances):
    ped = simulate.sire_dam_design(s, d, n, seed=seed)
    variances = {"additive": 4, "common": 2, "residual": 4} | variances
    data = simulate.trait(ped, mean=30, seed=seed, **variances)
    data["role"] = np.repeat(["sire", "dam", "offspring"], [s, s * d, s * d * n])
    return data, ped


def dense_model(data, ped):
    litter = dense.indicators(data["mother"].fillna("own " + data["id"]))
    matrices = [ped.relationship(data["id"]).to_numpy(), litter @ litter.T, np.eye(len(data))]
    return np.array(matrices), dense.indicators(data["role"]), data["y"].to_numpy()


@pytest.mark.parametrize(
    ("shape", "unmeasured", "common"),
    [
        ((8, 3, 3), [], True),
        ((8, 3, 3), ["sire"], True),
        ((8, 3, 3), ["dam"], True),
        ((8, 3, 3), ["sire", "dam"], True),
        ((15, 1, 4), [], True),
        ((12, 4, 1), [], False),
        ((30, 1, 1), [], False),
    ],
)
@pytest.mark.parametrize("seed", [1, 2])
def test_three_small_matrices_give_the_dense_reml_fit(shape, unmeasured, common, seed):
    data, ped = herd(*shape, seed=seed)
    data = data[~data["role"].isin(unmeasured)].sample(frac=1, random_state=seed)
    fit = fit_balanced(data, ped, trait="y", common=common)
    matrices, x, y = dense_model(data, ped)
    matrices = matrices if common else matrices[[0, 2]]
    theta = fit.variances["estimate"].to_numpy()
    assert fit.loglik == pytest.approx(dense.reml(theta, matrices, x, y), abs=1e-8)
    covariance = np.linalg.inv(dense.information(theta, matrices, x))
    assert_allclose(fit.variances["se"], np.sqrt(covariance.diagonal()))
    # At a maximum the slope is zero along each positive variance, and downhill from each zero.
    slope = dense.score(theta, matrices, x, y) * fit.variances["se"].to_numpy()
    assert (theta >= 0).all() and (slope < 1e-6).all()
    assert_allclose(slope[theta > 0], 0, atol=1e-6)
    rivals = theta.sum() * np.random.default_rng(seed).dirichlet(np.ones(len(theta)), 10)
    assert all(dense.reml(rival, matrices, x, y) < fit.loglik for rival in rivals)
    assert (fit.n, fit.converged) == (len(data), True)
    assert "{} sires × {} dams × {} offspring".format(*shape) in repr(fit)


def test_classical_estimates_are_the_textbook_ones():
    data, ped = herd()
    classical = fit_balanced(data, ped, trait="y").classical["estimate"]
    y, young = data.set_index("id")["y"], data[data["role"] == "offspring"]
    midparent = (young["father"].map(y) + young["mother"].map(y)) / 2
    assert classical["parent-offspring"] == pytest.approx(np.polyfit(midparent, young["y"], 1)[0])
    z = young["y"].to_numpy().reshape(8, 3, 3)
    within = z.var(axis=2, ddof=1).mean()
    dams, sires = 3 * z.mean(axis=2).var(axis=1, ddof=1).mean(), 9 * z.mean((1, 2)).var(ddof=1)
    sire, dam = (sires - dams) / 9, (dams - within) / 3
    assert classical["half-sib"] == pytest.approx(4 * sire / (sire + dam + within))


def test_beckers_chickens(reference_data):
    chicks = pd.read_csv(reference_data / "becker_chicken.csv")
    chicks["id"] = [f"chick {i}" for i in range(len(chicks))]
    ped = Pedigree.from_frame(chicks, father="male", mother="female")
    a, c, e = fit_balanced(chicks, ped, trait="weight").variances["estimate"]
    assert_allclose([a / 4, a / 4 + c, a / 2 + e], [776.8, 1096, 5524], rtol=5e-4)


def test_a_variance_whose_best_value_is_zero_is_exactly_zero_and_named():
    fits = [fit_balanced(*herd(seed=seed, common=0), trait="y") for seed in range(8)]
    zero = [fit.variances.loc["common", "estimate"] == 0 for fit in fits]
    assert any(zero)
    assert zero == ["common" in fit.boundary for fit in fits]
    assert "On the boundary: common" in repr(fits[zero.index(True)])


@pytest.mark.parametrize(("scale", "offset"), [(1e6, 0), (1e-6, 0), (1, 1e6)])
def test_units_do_not_matter(scale, offset):
    data, ped = herd()
    plain = fit_balanced(data, ped, trait="y").heritability
    moved = fit_balanced(data.assign(y=data["y"] * scale + offset), ped, trait="y").heritability
    assert_allclose([moved.value, moved.se], [plain.value, plain.se], rtol=1e-6)


def test_no_convergence_is_reported():
    with pytest.warns(FitWarning):
        fit = fit_balanced(*herd(), trait="y", max_iterations=1)
    assert not fit.converged and len(fit.history) == 2


def test_rows_left_out_are_counted():
    data, ped = herd()
    rows = pd.concat([ped.to_frame(), pd.DataFrame({"id": ["stray"]})], ignore_index=True)
    data.loc[data["role"] == "sire", "y"] = np.nan
    data = pd.concat([data, pd.DataFrame({"id": ["stray"], "y": [1.0]})])
    fit = fit_balanced(data, Pedigree.from_frame(rows), trait="y")
    assert fit.omitted == {"missing y": 8, "outside the design": 1}
    assert list(fit.classical.index) == ["half-sib"]
    assert "8 missing y" in fit._repr_html_()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.iloc[:-1], "dam '32' has 2 measured offspring"),
        (lambda data: data.iloc[:-3], "sire '8' has 2 dams"),
        (lambda data: data.iloc[1:], "some sires have records, but not '1'"),
        (lambda data: data.iloc[:41], "at least 2 sires"),
        (lambda data: pd.concat([data, data.iloc[[40]]]), "not repeat an individual.* has '41'"),
        (lambda data: data.assign(y=1.0), "'y' is constant"),
        (lambda data: data.assign(y=pd.factorize(data["mother"])[0]), "not a family mean"),
        (lambda data: data.assign(y="n.d."), "n.d."),
        (lambda data: data.assign(y=np.nan), "No row has all the values"),
    ],
)
def test_faults_in_the_records_are_named(spoil, message):
    data, ped = herd()
    with pytest.raises(InputError, match=message):
        fit_balanced(spoil(data), ped, trait="y")


def test_other_designs_are_refused():
    ped = simulate.random_mating(20, 3, seed=1)
    data = simulate.trait(ped, seed=1)
    with pytest.raises(InputError, match="known parents of their own"):
        fit_balanced(data, ped, trait="y")
    with pytest.raises(InputError, match="more than one mate"):
        fit_balanced(data.iloc[:40], ped, trait="y")
    with pytest.raises(InputError, match="one column"):
        fit_balanced(*herd(), trait=["y"])
    with pytest.raises(InputError, match="Pass common=False"):
        fit_balanced(*herd(n=1), trait="y")
    data, ped = herd(d=1)
    with pytest.raises(InputError, match="Pass common=False"):
        fit_balanced(data[data["role"] == "offspring"], ped, trait="y")
    with pytest.raises(InputError, match="True or False"):
        fit_balanced(data, ped, trait="y", common=0.1)
    with pytest.raises(InputError, match="max_iterations must be"):
        fit_balanced(data, ped, trait="y", max_iterations=None)


def test_planned_errors_match_the_spread_of_simulated_estimates():
    ped, rng, estimates = simulate.sire_dam_design(60, 3, 3, seed=1), np.random.default_rng(1), []
    for _ in range(150):
        data = simulate.trait(ped, additive=0.4, common=0.2, residual=0.4, seed=rng)
        fit = fit_balanced(data, ped, trait="y")
        estimates.append([fit.heritability.value, *fit.classical["estimate"]])
    planned = design_errors(60, 3, 3, heritability=0.4, common=0.2)
    assert_allclose(np.std(estimates, axis=0), planned, rtol=3 / np.sqrt(2 * 150))
    assert (np.abs(np.mean(estimates, axis=0) - 0.4) < 3 * planned / np.sqrt(150)).all()


def test_planned_errors_of_known_cases():
    trios = design_errors(101, 1, 1, heritability=0.4)
    assert trios["parent-offspring"] == pytest.approx(np.sqrt((2 - 0.4**2) / 100))
    assert np.isnan(trios["half-sib"])
    t = 0.1  # Fisher's variance of an intraclass correlation, with 10 in each of many families
    fisher = 2 * (1 - t) ** 2 * (1 + 9 * t) ** 2 / (10 * 9 * 10**6)
    half_sib = design_errors(10**6, 10, 1, heritability=4 * t)["half-sib"]
    assert half_sib == pytest.approx(4 * np.sqrt(fisher), rel=1e-5)


def test_no_estimator_beats_reml():
    rng = np.random.default_rng(1)
    for _ in range(30):
        h2, common, _ = rng.dirichlet([1, 1, 1])
        errors = design_errors(*rng.integers(2, 9, 3), heritability=h2, common=common)
        assert errors.idxmin() == "REML"


@pytest.mark.parametrize("method", ["REML", "half-sib", "parent-offspring"])
def test_best_designs_ranks_all_that_fit(method):
    ranked = best_designs(60, heritability=0.3, method=method, most_dams=4, most_offspring=8)
    every = {
        (s, d, n): design_errors(s, d, n, heritability=0.3)[method]
        for s, d, n in np.argwhere(np.ones((21, 5, 9)))
        if s > 1 and d and n and 60 - (1 + d + d * n) < s * (1 + d + d * n) <= 60
    }
    assert_allclose(ranked["se"], pd.Series(every).dropna().sort_values())
    assert ranked["measured"].max() <= 60


def test_reml_may_be_spelt_as_in_the_animal_model():
    assert best_designs(30, heritability=0.3, method="reml").equals(
        best_designs(30, heritability=0.3)
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda: design_errors(1, 2, 2, heritability=0.3),
        lambda: design_errors(10, 2.5, 2, heritability=0.3),
        lambda: design_errors(10, 2, 2, heritability=30),
        lambda: design_errors(10, 2, 2, heritability=0.7, common=0.5),
        lambda: design_errors(10, 2, 2, heritability=0, common=1),
        lambda: best_designs(5, heritability=0.3),
        lambda: best_designs(100, heritability=0.3, method="anova"),
    ],
)
def test_impossible_plans_are_refused(call):
    with pytest.raises(InputError):
        call()
