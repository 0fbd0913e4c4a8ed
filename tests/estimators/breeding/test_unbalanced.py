import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from famlib import FitWarning, InputError, fit_animal_model
from famlib.estimators.breeding import canonical_transformation, fit_constants, shared, sire_weights
from tests.reference import breeding as dense

SIRE = np.array([[2.0, -0.6], [-0.6, 0.5]])
RESIDUAL = np.array([[9.0, 1.0], [1.0, 4.0]])


def progeny(seed=1, n=80):
    rng = np.random.default_rng(seed)
    sire, herd = rng.geometric(0.2, n) % 9, rng.integers(0, 5, n)
    y = rng.normal(size=(9, 2))[sire] + herd[:, None] + 2 * rng.normal(size=(n, 2))
    data = pd.DataFrame({"sire": sire + 1, "herd": herd, "age": rng.normal(size=n)})
    return data.assign(y=y[:, 0], fat=y[:, 1])


def matrices(data):
    x = np.column_stack([dense.indicators(data["herd"]), data["age"]])
    return x, dense.indicators(data["sire"])


@pytest.mark.parametrize("seed", range(4))
def test_fitting_constants_against_quadratic_forms(seed):
    data = progeny(seed)
    if seed == 3:  # one sire alone in a herd of his own
        data.loc[data["sire"] == 1, "herd"] = 7
    (x, z), y, one = matrices(data), data["y"].to_numpy(), np.eye(len(data))
    both = np.hstack([x, z])
    small, large = x @ np.linalg.pinv(x), both @ np.linalg.pinv(both, 1e-10)
    forms, parts = np.array([large - small, one - large]), np.array([z @ z.T, one])
    estimators = np.tensordot(np.linalg.inv(np.einsum("kij,lji->kl", forms, parts)), forms, 1)
    theta = estimators @ y @ y
    spread = estimators @ np.tensordot(theta.clip(0), parts, 1)

    fit = fit_constants("y ~ C(herd) + age", data)
    assert_allclose(fit.anova["sum of squares"], [y @ small @ y, *(forms @ y @ y)])
    assert_allclose(fit.variances["estimate"], theta)
    assert_allclose(fit.variances["se"] ** 2, 2 * np.einsum("kij,kji->k", spread, spread))
    assert fit.heritability.value == pytest.approx(4 * theta[0] / theta.sum())

    slope = 4 * np.array([0.9, -0.1])
    reml = slope @ np.linalg.solve(dense.information([0.1, 0.9], parts, x), slope)
    assert fit.errors(0.4)["REML"] == pytest.approx(np.sqrt(reml))
    spread = np.tensordot(slope, estimators, 1) @ np.tensordot([0.1, 0.9], parts, 1)
    assert fit.errors(0.4)["fitting constants"] ** 2 == pytest.approx(2 * np.trace(spread @ spread))


def sire_values(formula, data, sire, residual):
    held = {"sire": sire, "residual": residual}
    return fit_animal_model(formula, data, random=["sire"], variances=held).random_effects("sire")


def test_canonical_variates_solve_the_equations_for_two_traits_one_at_a_time():
    data = progeny()
    transform, ratios = canonical_transformation(SIRE, RESIDUAL)
    variates = transform @ data[["y", "fat"]].to_numpy().T
    apart = [
        sire_values("v ~ C(herd)", data.assign(v=v), ratio, 1)["estimate"]
        for v, ratio in zip(variates, ratios, strict=True)
    ]
    joint = sire_values("y + fat ~ C(herd)", data, SIRE, RESIDUAL).xs("estimate", axis=1, level=1)
    assert_allclose(np.linalg.solve(transform, apart).T, joint, atol=1e-9)


def test_a_sire_value_is_his_shrunken_daughter_mean():
    data = progeny()
    z, y, one = dense.indicators(data["sire"]), data["y"].to_numpy(), np.ones((len(data), 1))
    v = 0.075 * z @ z.T + 0.925 * np.eye(len(y))
    weighted = dense.projection(v, one) @ y
    values, means = 0.075 * z.T @ weighted, z.T @ v @ weighted / z.sum(axis=0)
    weights = sire_weights(z.sum(axis=0), heritability=0.3)
    assert_allclose(values, weights["shrinkage"] * means)
    assert_allclose(values**2, (0.075 / 0.925) ** 2 * weights["robertson"] * means**2)
    assert sire_weights(10, heritability=0).iloc[0].tolist() == [0, 100]
    with pytest.raises(InputError, match="daughters"):
        sire_weights([-1], heritability=0.3)


def test_the_canonical_transformation_makes_both_matrices_diagonal():
    transform, ratios = canonical_transformation(SIRE, RESIDUAL)
    assert_allclose(transform @ RESIDUAL @ transform.T, np.eye(2), atol=1e-12)
    assert_allclose(transform @ SIRE @ transform.T, np.diag(ratios), atol=1e-12)
    assert ratios[0] > ratios[1] and (transform[:, 0] > 0).all()


@pytest.mark.parametrize(("scale", "offset"), [(1e6, 0), (1e-6, 0), (1, 1e6)])
def test_units_do_not_matter(scale, offset):
    data, formula = progeny(), "y ~ C(herd) + age"
    moved = data.assign(y=data["y"] * scale + offset, age=data["age"] * scale + offset)
    plain, other = fit_constants(formula, data), fit_constants(formula, moved)
    assert other.heritability.value == pytest.approx(plain.heritability.value, rel=1e-6)


def test_the_report_names_what_was_dropped_and_a_negative_variance():
    data = pd.DataFrame({"sire": list("aabbccc"), "y": [1, 9, 2, 8, 3, 7, None], "x": 1.0})
    text = repr(fit_constants("y ~ x", data))
    assert all(
        words in text for words in ("is negative", "Aliased and dropped: 'x'", "1 missing y")
    )


@pytest.mark.parametrize(
    ("formula", "sire", "message"),
    [
        ("y ~ C(sire)", "sire", "cannot be told apart from the fixed effects"),
        ("sire ~ 1", "sire", "not a family mean"),
        ("y ~ 1", "tag", "more than one record each"),
        ("y + fat ~ 1", "sire", "exactly one trait"),
        ("~ age", "sire", "trait"),
        ("herd ~ C(herd)", "sire", "fit the trait 'herd' exactly"),
        ("y ~ 1", "bull", "no column 'bull'"),
    ],
)
def test_models_that_cannot_be_fitted(formula, sire, message):
    with pytest.raises(InputError, match=message):
        fit_constants(formula, progeny().assign(tag=range(1, 81)), sire=sire)


def test_a_code_for_an_unknown_sire_does_not_pass_unremarked():
    data = progeny()
    data.loc[:19, "sire"] = 0
    with pytest.warns(FitWarning, match="20 records with 'sire' equal to '0'"):
        fit_constants("y ~ 1", data)


def test_too_many_sires_are_refused_with_the_alternative():
    n = shared.MOST_DENSE + 1
    with pytest.raises(InputError, match="sires.*: 5,001.*fit_animal_model"):
        fit_constants("y ~ 1", pd.DataFrame({"sire": range(n), "y": range(n)}))


@pytest.mark.parametrize(
    ("sire", "residual"),
    [(1, RESIDUAL), ("a", 1), (SIRE, np.ones((2, 2))), ([[1, 2], [2, 1]], RESIDUAL)],
)
def test_impossible_covariances_are_refused(sire, residual):
    with pytest.raises(InputError, match="_variance must (be a|hold only numbers)"):
        canonical_transformation(sire, residual)
