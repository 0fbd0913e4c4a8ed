import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from famlib import FitWarning, InputError
from famlib.estimators.breeding import fit_selected_parents, selected_moments
from tests.reference import breeding as dense

ADDITIVE = np.array([[0.5, 0.2], [0.2, 0.5]])
RESIDUAL = np.array([[0.5, -0.2], [-0.2, 0.5]])
TRAITS = ["y", "w"]


def experiment(candidates=60, chosen=25, n=3, seed=1):
    rng = np.random.default_rng(seed)

    def normal(count, covariance):
        return rng.standard_normal((count, 2)) @ np.linalg.cholesky(covariance).T

    a = normal(candidates, ADDITIVE)
    parents = pd.DataFrame(a + normal(candidates, RESIDUAL), columns=TRAITS)
    sire = np.tile(parents["y"].nlargest(chosen).index, n)
    z = 3 + a[sire] / 2 + normal(len(sire), 0.75 * ADDITIVE + RESIDUAL)
    return parents.assign(id=parents.index), pd.DataFrame(z, columns=TRAITS).assign(parent=sire)


def ratios(fit):
    """Rows for the heritabilities and the genetic correlation; columns estimate and se."""
    return np.vstack([[[h2.value, h2.se] for h2 in fit.heritability.values()], fit.correlations])


def dense_loglik(parents, offspring, traits, conditional):
    """The REML log-likelihood of the raw records, as a function of the fit's parameters."""
    q, old = len(traits), len(parents)
    halves = np.vstack([np.eye(old), np.eye(old)[offspring["parent"]] / 2])
    a = halves @ halves.T
    np.fill_diagonal(a, 1)
    units = [np.eye(1)] if q == 1 else [np.diag([1, 0]), 1 - np.eye(2), np.diag([0, 1])]
    parts = np.array([np.kron(k, unit) for k in (a, np.eye(len(a))) for unit in units])
    x = np.kron(dense.indicators(np.arange(len(a)) >= old), np.eye(q))
    y, k = pd.concat([parents, offspring])[traits].to_numpy().ravel(), old * q

    def loglik(theta):
        of_parents = dense.reml(theta, parts[:, :k, :k], x[:k, :q], y[:k]) if conditional else 0
        return dense.reml(theta, parts, x, y) - of_parents

    return loglik


@pytest.mark.parametrize("conditional", [False, True])
@pytest.mark.parametrize(("traits", "n"), [(["y"], 1), (["y"], 3), (TRAITS, 1), (TRAITS, 3)])
@pytest.mark.parametrize("seed", [1, 2])
def test_the_fit_maximises_the_dense_likelihood(traits, n, conditional, seed):
    parents, offspring = experiment(n=n, seed=seed)
    fit = fit_selected_parents(parents, offspring, traits=traits, conditional=conditional)
    loglik = dense_loglik(parents, offspring, traits, conditional)
    theta = fit.history.iloc[-1, :-1].to_numpy()
    assert fit.converged
    assert fit.loglik == pytest.approx(loglik(theta), abs=1e-7)
    # At a constrained maximum, each matrix's gradient is negative semidefinite and normal to it.
    slopes = dense.gradient(loglik, theta).reshape(2, -1)
    for slope, matrix in zip(slopes, fit.covariances.values(), strict=True):
        upper = np.zeros(matrix.shape)
        upper[np.triu_indices(len(traits))] = slope
        assert np.linalg.eigvalsh(upper + upper.T)[-1] < 1e-3
        assert abs(np.vdot(upper, matrix)) < 1e-3
        assert np.linalg.eigvalsh(matrix)[0] > -1e-9


@pytest.mark.parametrize("conditional", [False, True])
def test_standard_errors_are_those_of_a_regression_on_the_chosen_parents(conditional):
    parents, offspring = experiment(400, 100, n=1)
    fit = fit_selected_parents(parents, offspring, traits=["y"], conditional=conditional)
    h2, total = fit.heritability.value, sum(fit.covariances.values()).iloc[0, 0]
    about = total * (1 - h2**2 / 4)  # the variance about the regression, whose slope is h²/2
    squares = 99 * parents.loc[offspring["parent"], "y"].var()
    change = np.array([-total * h2 / 2, 1 - h2**2 / 4])
    information = 99 / 2 * np.outer(change, change) / about**2
    information += np.diag([squares / about / 4, 0 if conditional else 399 / 2 / total**2])
    assert fit.heritability.se == pytest.approx(np.sqrt(np.linalg.inv(information)[0, 0]))


def test_a_large_experiment_recovers_the_unselected_population():
    parents, offspring = experiment(100_000, 20_000, n=10)
    kept = parents.loc[offspring["parent"].unique()]
    for records, conditional in ((parents, False), (kept, True)):
        fit = fit_selected_parents(records, offspring, traits=TRAITS, conditional=conditional)
        estimates, errors = ratios(fit).T
        assert (np.abs(estimates - [0.5, 0.5, 0.4]) < 3 * errors).all()


def test_standard_errors_match_the_spread_over_replicates():
    fits = [
        fit_selected_parents(*experiment(1500, 300, 8, seed), traits=TRAITS, conditional=True)
        for seed in range(100)
    ]
    found = np.array([ratios(fit)[[0, 2]] for fit in fits])
    assert_allclose(found[..., 0].std(axis=0), found[..., 1].mean(axis=0), rtol=3 / np.sqrt(200))


def test_selected_moments_against_truncated_normal_draws():
    v = np.array([[2, 0.5, 0.8], [0.5, 1, -0.3], [0.8, -0.3, 1.5]])
    draws = np.random.default_rng(1).standard_normal((400_000, 3)) @ np.linalg.cholesky(v).T
    after = np.cov(draws[draws[:, 0] + draws[:, 1] ** 2 > 1.5].T)
    assert_allclose(selected_moments(v, after[:2, :2]), after, atol=0.015)


@pytest.mark.parametrize(("scale", "offset"), [(1e6, 0), (1e-6, 0), (1, 1e6)])
def test_units_do_not_matter(scale, offset):
    tables = experiment(300, 100)
    plain = fit_selected_parents(*tables, traits=TRAITS)
    moved = [table.assign(y=table["y"] * scale + offset) for table in tables]
    other = fit_selected_parents(*moved, traits=TRAITS)
    assert_allclose(ratios(other), ratios(plain), rtol=1e-5)


def test_columns_may_be_numbered():
    tables = experiment()
    numbered = [table.rename(columns={"y": 0, "w": 1}) for table in tables]
    fit = fit_selected_parents(*numbered, traits=[0, 1])
    assert list(fit.heritability) == [0, 1]
    assert_allclose(ratios(fit), ratios(fit_selected_parents(*tables, traits=TRAITS)))


def test_a_zero_variance_is_exact_and_named():
    parents, offspring = experiment(n=1)
    offspring["y"] -= 3 * parents["y"].to_numpy()[offspring["parent"]]
    fit = fit_selected_parents(parents, offspring, traits="y", conditional=True)
    assert (fit.heritability.value, fit.boundary) == (0, ("additive",))
    assert "35 parents without offspring" in repr(fit)


def test_no_convergence_is_reported():
    with pytest.warns(FitWarning):
        assert not fit_selected_parents(*experiment(), traits=TRAITS, max_iterations=1).converged


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p, o: (p, o.iloc[1:]), "has 2 measured offspring"),
        (
            lambda p, o: (p.assign(id=p["id"] + 100), o),
            "25 of the 25 ids in column 'parent' are not in",
        ),
        (lambda p, o: (pd.concat([p, p.iloc[:1]]), o), "not repeat an individual.* has '0'"),
        (lambda p, o: (p, o.iloc[:3]), "Only 3 parents"),
        (lambda p, o: (p, o.assign(w=2.0)), "'w' is constant"),
        (lambda p, o: (p, o.assign(w=2 * o["y"])), "exact combinations"),
        (  # the same trait in other units, rounded
            lambda p, o: (p.assign(w=(2.20462262 * p["y"]).round(5)), o),
            "exact combinations of each other, among the chosen parents",
        ),
    ],
)
def test_faults_in_the_records_are_named(spoil, message):
    with pytest.raises(InputError, match=message):
        fit_selected_parents(*spoil(*experiment()), traits=TRAITS)
