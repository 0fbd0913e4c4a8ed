"""Twins, mothers, matrices and groups, alone and together, against the model written out."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from famlib import fit_animal_model
from famlib.core.mixed_model import Solution
from famlib.estimators.animal import listing, refitting, solving
from famlib.linalg import ordering
from tests.reference.terms import FEATURES, Case

pytestmark = pytest.mark.filterwarnings("ignore:.*no permanent-environment term")


@pytest.fixture(autouse=True)
def use_the_paths_of_large_problems(monkeypatch):
    monkeypatch.setattr(ordering, "_DENSE_COST", 1.0)
    monkeypatch.setattr(ordering, "_ROUND_COST", 1e4)
    monkeypatch.setattr(listing, "_MANY", 15)
    monkeypatch.setattr(solving, "_FEW", 0)


def some_features(seed):
    """Each alone, then all of them, and then random halves."""
    if seed <= len(FEATURES):
        return FEATURES[seed : seed + 1] or FEATURES
    return [
        name for name in FEATURES if np.random.default_rng([seed, *name.encode()]).random() < 0.5
    ]


@pytest.mark.parametrize("seed", range(28))
def test_everything_at_given_variances(seed):
    features = some_features(seed)
    traits = 2 if {"formulas", "gaps"} & set(features) else 1 + seed % 2
    case = Case(seed, features, traits)
    fit = fit_animal_model(**case.arguments, variances=case.truth)
    dense = case.dense.at(case.dense.matrices(case.truth))
    assert fit.loglik == pytest.approx(dense.loglik, rel=1e-9)
    assert fit.covariances.keys() == case.truth.keys()
    for key, matrix in fit.covariances.items():
        assert_allclose(matrix, case.truth[key], rtol=1e-12)

    fitted, units = fit._fitted, fit._fitted.model.units
    here = Solution(fitted.solver, fitted.maximum.theta, fitted.model.y)
    score = [(s * (2 - np.eye(len(s))))[np.tril_indices(len(s))] for s in dense.slopes()]
    assert_allclose(here.score, np.concatenate(score) * units, atol=1e-6)
    assert_allclose(here.information, dense.information() * np.outer(units, units), atol=1e-6)
    assert_allclose(fit.fixed_effects["estimate"], dense.beta, rtol=1e-6)
    assert_allclose(fit.fixed_effects["se"] ** 2, dense.beta_covariance.diagonal(), rtol=1e-6)

    ends, q = np.cumsum([0, *(x.shape[1] for x in case.xs)]), len(case.ids)
    for term, (zs, kernel) in enumerate(dense.terms):
        for e, name in enumerate(zs):
            if name.startswith("residual"):
                continue
            table = fit.random_effects(name)
            table = table.sort_index() if name.startswith("pen") else table.loc[case.ids]
            found, shown = table.to_numpy().reshape(len(table), traits, 3), slice(-len(table), None)
            for k in range(traits):
                values, errors = dense.predict(name, k)
                prior = kernel.diagonal() * case.truth[name][k, k]
                assert_allclose(found[:, k, 2] ** 2, (1 - errors**2 / prior)[shown], atol=1e-7)
                if term == 0 and "groups" in features:
                    means = np.zeros((2 * q, ends[-1]))
                    means[q:, ends[k] + 2 + 2 * e + np.arange(2)] = case.fractions
                    values, errors = dense.predict(name, k, means)
                assert_allclose(found[:, k, 0], values[shown], atol=1e-6 * errors.max())
                assert_allclose(found[:, k, 1], errors[shown], rtol=1e-6)

    residual = [
        g * name.startswith("residual")
        for g, (zs, _) in zip(dense.gs, dense.terms, strict=True)
        for name in list(zs)[:1]
    ]
    expected = dense.y - dense.variance(residual) @ dense.py
    assert_allclose(fit.predict().to_numpy().T.ravel()[dense.seen], expected, atol=1e-6)
    data = case.arguments["data"]
    again = fit.predict(data.drop(columns=["y0", "w"])).to_numpy().T.ravel()
    assert_allclose(again[dense.seen], expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(24))
def test_the_fit_is_a_maximum(seed):
    features = some_features(seed)
    traits = 2 if {"formulas", "gaps"} & set(features) and len(features) < 6 else 1
    case = Case(seed, features, traits, size=20)
    fit = fit_animal_model(**case.arguments)
    dense = case.dense.at(case.dense.matrices(fit.covariances))
    assert fit.converged and fit.loglik == pytest.approx(dense.loglik, abs=1e-5)
    for g, slopes in zip(dense.gs, dense.slopes(), strict=True):
        unit = np.resize(np.nanstd(case.arguments["data"].filter(regex="^y"), axis=0), len(g))
        g, slopes = g / np.outer(unit, unit), slopes * np.outer(unit, unit)
        assert np.linalg.eigvalsh(g)[0] > -1e-9
        assert np.linalg.eigvalsh(slopes)[-1] < 5e-3 and abs(slopes @ g).max() < 5e-3
    assert "Variances" in repr(fit)


def test_simulated_records_have_the_fitted_covariance():
    case = Case(1, FEATURES, 2, size=8)
    fit, rng = fit_animal_model(**case.arguments, variances=case.truth), np.random.default_rng(0)
    dense, scale = case.dense.at(case.dense.matrices(case.truth)), fit._fitted.model.scale
    y = np.array([(refitting.simulated(fit._fitted, rng) * scale).T.ravel() for _ in range(1000)])
    white = scipy.linalg.solve_triangular(
        np.linalg.cholesky(dense.v), y[:, dense.seen].T, lower=True
    )
    assert abs(white @ white.T / 1000 - np.eye(len(white))).max() < 5 * np.sqrt(2 / 1000)
    assert abs(white.var() - 1) < 4 * np.sqrt(2 / white.size)
