import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import famlib
from famlib import InputError, SpectralModel, simulate
from tests.reference import geyer as dense


def example(seed, additive=1.0, residual=1.0, repeats=0):
    """An inbred pedigree, two covariates, and records; some individuals may be measured twice."""
    rng = np.random.default_rng(seed)
    ped = simulate.random_mating(14, 4, seed=rng)
    who = np.r_[np.arange(14, 56), rng.integers(14, 56, repeats)]
    a = ped.relationship(ped.ids[who]).to_numpy()
    x = np.column_stack([np.ones(len(a)), rng.normal(size=(len(a), 2))])
    y = x @ [3, 1, -2] + simulate.breeding_values(ped, additive, seed=rng)[who, 0]
    return a, x, y + rng.normal(0, residual**0.5, len(a))


def differences(function, at, size=1e-5):
    steps = size * np.eye(len(at))
    return np.array([(function(at + step) - function(at - step)) / (2 * size) for step in steps])


@pytest.mark.parametrize("repeats", [0, 9])
def test_likelihood_and_derivatives_equal_the_dense_ones(repeats):
    a, x, y = example(1, repeats=repeats)
    model, theta = SpectralModel(a, x), np.array([2.5, 1.2, -1.7, 0.6, 1.4])
    for name in "loglik", "score", "information":
        expected = getattr(dense, name)(theta, a, x, y)
        assert getattr(model, name)(theta, y) == pytest.approx(expected)
        assert getattr(model, name)(theta, model.rotate(y)) == pytest.approx(expected)
    slope = differences(lambda t: dense.loglik(t, a, x, y), theta)
    assert model.score(theta, y) == pytest.approx(slope, abs=1e-6)
    bend = differences(lambda t: model.score(t, y), theta)
    assert model.information(theta, y) == pytest.approx(-bend, abs=1e-6)


def test_simulated_scores_have_the_expected_information_as_their_covariance():
    a, x, _ = example(2)
    model, theta = SpectralModel(a, x), [3, 1, -2, 2, 0.5]
    draws = model.simulate(theta, 20_000, seed=1)
    expected = model.information(theta, draws, observed=False)[0]
    units = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert abs((np.cov(model.score(theta, draws).T) - expected) / units).max() < 0.04
    assert abs((model.information(theta, draws).mean(axis=0) - expected) / units).max() < 0.04


@pytest.mark.parametrize("method", ["ml", "reml"])
@pytest.mark.parametrize("seed", range(9))
def test_fit_is_the_dense_maximum_inside_or_on_the_boundary(method, seed):
    a, x, y = example(seed, *[(1, 1), (0, 1), (1, 0.01)][seed % 3], repeats=6 * (seed > 5))
    fit = SpectralModel(a, x, method=method).fit(y)

    def height(variances):
        return dense.best_given_variances(variances, a, x, y, method == "reml")

    bounds = [(0, None), (1e-7, None)]
    rivals = [optimize.minimize(lambda v: -height(v), s, bounds=bounds) for s in np.eye(2) + 0.1]
    assert fit.converged
    assert fit.loglik == pytest.approx(height(fit.variances), abs=1e-7)
    assert fit.loglik >= max(-rival.fun for rival in rivals) - 1e-8
    inverse = np.linalg.inv(fit.variances[0] * a + fit.variances[1] * np.eye(len(a)))
    assert fit.beta_covariance == pytest.approx(np.linalg.inv(x.T @ inverse @ x))
    assert fit.beta == pytest.approx(fit.beta_covariance @ x.T @ inverse @ y)


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_covariance_inverts_the_curvature_of_the_profile(method):
    a, x, y = example(0, 2, 1)
    fit = SpectralModel(a, x, method=method).fit(y)
    assert fit.variances.all()

    def height(variances):
        return dense.best_given_variances(variances, a, x, y, method == "reml")

    bend = differences(lambda v: differences(height, v, 5e-4), fit.variances, 5e-4)
    assert np.linalg.inv(fit.covariance) == pytest.approx(-bend, rel=1e-3)


def test_balanced_sibships_give_the_analysis_of_variance_or_an_exact_zero():
    model = SpectralModel(np.kron(np.eye(3), [[1, 0.5], [0.5, 1]]), method="reml")
    # Between and within mean squares of 14/3 and 2: a covariance of 4/3 between siblings.
    assert model.fit([1, 3, 2, 4, 4, 6]).variances == pytest.approx([8 / 3, 2 / 3])
    unlike = model.fit([1, 6, 2, 5, 3, 4])
    assert unlike.variances.tolist() == [0, pytest.approx(3.5)]
    assert unlike.log_ratio.value == -np.inf
    assert unlike.heritability.interval()[0] == 0
    assert "additive variance is on the boundary" in repr(unlike)
    assert model.fit([1, 1.1, 5, 5.1, 9, 9.1]).variances[1] == 0


def test_the_fit_beats_every_point_of_the_profile_even_with_two_peaks():
    model = SpectralModel(example(3)[0][:9, :9])
    draws = model.simulate([0, 1, 1], 2000, seed=1)
    heights = model.profile(np.linspace(0, 1, 201), draws)
    rises = np.diff(heights) > 0
    assert (~rises[:, :-1] & rises[:, 1:]).any()
    fits = model.fit(draws)
    assert fits.converged.all()
    assert (fits.loglik >= heights.max(axis=1) - 1e-9).all()


def test_profile_maximises_over_the_total_variance():
    a, x, y = example(4)
    inverse = np.linalg.inv(0.3 * a + 0.7 * np.eye(len(a)))
    r = y - x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse @ y)
    total = r @ inverse @ r / len(y)
    best = dense.best_given_variances([0.3 * total, 0.7 * total], a, x, y, False)
    assert SpectralModel(a, x).profile(0.3, y) == pytest.approx(best)


def test_replicates_are_treated_as_they_would_be_one_by_one():
    a, x, y = example(5)
    model, rows = SpectralModel(a, x), y + np.random.default_rng(1).normal(size=(4, len(y)))
    fits, starts = model.fit(rows), np.array([[3, 1, -2, 1, k] for k in range(1, 5)])
    for k, row in enumerate(rows):
        assert fits.theta[k] == pytest.approx(model.fit(row).theta)
        assert fits.heritability[k].se == pytest.approx(model.fit(row).heritability.se)
        for start, records in (starts, rows), (starts[k], rows), (starts, row):
            alone = model.one_step(starts[k], row).theta
            assert model.one_step(start, records).theta[k] == pytest.approx(alone)
    assert "4 replicates" in fits._repr_html_()


@pytest.mark.parametrize(("scale", "shift"), [(1e6, 0), (1e-6, 0), (1, 1e6)])
def test_units_and_origin_change_nothing(scale, shift):
    a, x, y = example(0, 2, 1)
    model, start = SpectralModel(a, x), np.array([3, 1, -2, 2, 1])
    units, origin = scale ** np.array([1, 1, 1, 2, 2]), shift * np.eye(5)[0]
    moved = model.fit(scale * y + shift).heritability
    assert moved.interval() == pytest.approx(model.fit(y).heritability.interval(), rel=1e-6)
    step = model.one_step(start * units + origin, scale * y + shift).theta
    assert (step - origin) / units == pytest.approx(model.one_step(start, y).theta, rel=1e-6)


def test_one_step_is_the_parabolas_highest_legal_point():
    seen = set()
    for seed in range(30):
        a, x, y = example(seed, *[(1, 1), (0, 1), (1, 0.01)][seed % 3])
        model, start = SpectralModel(a, x), np.array([3, 1, -2, 0.5, 0.5])
        slope, bend = dense.score(start, a, x, y), dense.information(start, a, x, y)
        if np.linalg.eigvalsh(bend)[0] <= 0:
            seen.add("no top")
            bend = model.information(start, y, observed=False)
        step = model.one_step(start, y)
        # The parabola is level there, or else falls as a variance rises from 0.
        left, held = slope - bend @ (step.theta - start), step.theta == 0
        assert left[~held] == pytest.approx(0, abs=1e-8)
        assert (left[held] < 0).all() and (step.theta[-2:] >= 0).all()
        assert step.constrained == held.any()
        seen.add(tuple(step.theta[-2:] == 0))
    assert seen >= {"no top", (False, False), (True, False), (False, True)}


def test_asymptotic_intervals_cover_in_a_large_pedigree():
    ped = simulate.nuclear_families(100, 3, seed=1)
    model = SpectralModel(ped.relationship(), method="reml")
    fits = model.fit(model.simulate([0, 2, 3], 2000, seed=1))
    for estimates, truth in (fits.log_ratio, np.log(2 / 3)), (fits.heritability, 0.4):
        low, high = np.array([estimate.interval() for estimate in estimates]).T
        assert ((low < truth) & (truth < high)).mean() == pytest.approx(0.95, abs=0.015)


def test_heritability_is_a_share_whatever_the_units_of_a_genomic_matrix():
    rng = np.random.default_rng(1)
    markers = rng.binomial(1, 0.2, (90, 40))
    z = markers - markers.mean(axis=0)
    g, y = z @ z.T / 40, z @ rng.normal(0, 0.4, 40) + rng.normal(size=90)
    additive, residual = SpectralModel(g).fit(y).variances
    share = additive * z.var(axis=0).mean() / (additive * z.var(axis=0).mean() + residual)
    found = []
    for model in SpectralModel(g), SpectralModel(7 * g):
        fit = model.fit(y)
        resampled = model.bootstrap(fit, 50, seed=1)
        assert [fit.heritability.value, resampled.estimate] == pytest.approx([share, share])
        assert model.profile(share, y) == pytest.approx(fit.loglik)
        assert "scale of the relationship matrix" in repr(pickle.loads(pickle.dumps(fit)))
        found.append([*fit.heritability.interval(), *resampled.interval(0.8)])
    assert found[0] == pytest.approx(found[1])


def test_heritability_in_an_inbred_pedigree_refers_to_the_founders_unless_told_otherwise():
    a, x, y = example(0, 2, 1)
    assert a.diagonal().mean() > 1.01
    for given, scale in (None, 1), (1.25, 1.25):
        fit = SpectralModel(a, x, scale=given).fit(y)
        additive, residual = fit.variances * [scale, 1]
        assert fit.heritability.value == pytest.approx(additive / (additive + residual))


def test_the_animal_model_takes_this_path():
    ped, data = famlib.papers.geyer.load()
    fit = famlib.fit_animal_model("y ~ 1", data, ped, method="ml")
    direct = SpectralModel(ped.relationship(data["id"])).fit(data["y"])
    assert fit.solver == "dense"
    assert fit.variances["estimate"].to_numpy() == pytest.approx(direct.variances)


A, X, Y = example(0)
IDS = [f"a{k}" for k in range(len(Y))]
LABELLED = pd.DataFrame(A, IDS, IDS)


def test_records_rotated_by_one_model_are_the_same_records_to_another():
    model, other = SpectralModel(A), SpectralModel(example(1)[0])
    assert np.asarray(model.rotate(Y)) == pytest.approx(Y)
    assert other.fit(model.rotate(Y)).theta == pytest.approx(other.fit(Y).theta)
    draws = np.asarray(model.simulate([5, 2, 1], 20_000, seed=1))
    assert np.cov(draws.T) == pytest.approx(2 * A + np.eye(len(A)), abs=0.15)


@pytest.mark.parametrize("labels", [IDS, None, range(len(Y), 0, -1)])
def test_labels_that_agree_or_are_not_ids_are_accepted(labels):
    found = SpectralModel(LABELLED).fit(pd.Series(Y, labels))
    assert found.theta == pytest.approx(SpectralModel(A).fit(Y).theta)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SpectralModel(simulate.nuclear_families(3, seed=1)), "pedigree.relationship"),
        (lambda: SpectralModel(np.tril(A)), "symmetric"),
        (lambda: SpectralModel(A[:5]), "symmetric"),
        (lambda: SpectralModel(A - np.eye(42)), "positive semidefinite"),
        (lambda: SpectralModel(np.eye(9)), "cannot be told apart"),
        (lambda: SpectralModel((np.eye(9) + 1) / 2), "cannot be told apart"),
        (lambda: SpectralModel(A[:2, :2]), "too few"),
        (lambda: SpectralModel(A, X[:, [0, 1, 1]]), "collinear"),
        (lambda: SpectralModel(A, X[1:]), "a row for each of 42"),
        (lambda: SpectralModel(A, method="moments"), "one of 'ml', 'reml'"),
        (lambda: SpectralModel(A, scale=0), "scale must be"),
        (lambda: SpectralModel(A).fit(Y[1:]), "must hold 42 records"),
        (lambda: SpectralModel(A).fit(Y[:, None]), "must hold 42 records"),
        (lambda: SpectralModel(A).fit(np.r_[np.nan, Y[1:]]), "incomplete records"),
        (lambda: SpectralModel(A).fit(np.full(42, 7.0)), "does not vary"),
        (lambda: SpectralModel(A).loglik([1, 1], Y), "must hold 3 numbers"),
        (lambda: SpectralModel(A).score([0, 1, -5], Y), "positive definite"),
        (lambda: SpectralModel(A).score(np.ones((3, 3)), [Y, Y]), "3 rows"),
        (lambda: SpectralModel(A).simulate(np.ones((3, 3)), 2), "3 rows"),
        (lambda: SpectralModel(A[1:, 1:]).fit(SpectralModel(A).rotate(Y)), "must hold 41"),
        (lambda: SpectralModel(LABELLED).fit(pd.Series(Y, IDS)[::-1]), "another order"),
        (lambda: SpectralModel(LABELLED, pd.DataFrame(X, IDS)[::-1]), "another order"),
        (lambda: SpectralModel(A).profile(1.5, Y), "between 0 and 1"),
        (lambda: SpectralModel(A).simulate([0, 1, 1], 2.5), "whole number"),
    ],
)
def test_faulty_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
