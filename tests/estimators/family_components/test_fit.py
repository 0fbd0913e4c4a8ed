"""The fit against a dense likelihood, a general optimiser, nlme and a known truth."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import famlib
from tests.reference.family_components import Dense, simulate

NLME = json.loads(Path(__file__).with_name("nlme.json").read_text())
EQUAL = ["mean(p0) = mean(p1)", "variance(p0) = variance(p1)"]


def fit(data, **options):
    traits = list(data.filter(regex="^y"))
    return famlib.fit_family_components(data, traits, family="family", position="role", **options)


def matrices(result):
    found = {"within": result.within, "between": result.between, "cousins": result.cousins}
    return {level: x.to_numpy() for level, x in found.items() if x is not None}


def unbalanced(seed, most, traits, families, cousins=False, rank=None):
    """Random counts up to `most` in each position, with a random between-family matrix."""
    rng = np.random.default_rng(seed)
    size = len(most) * traits
    counts = rng.integers(0, np.add(most, 1), size=(families, len(most)))
    counts[:2] = most
    root = rng.normal(size=(size, rank or 2 * size)) / np.sqrt(2 * size)
    clans = {"cousins": np.eye(size), "cousinships": rng.integers(0, families // 2, families)}
    return simulate(rng, counts, np.eye(size) + 0.3, root @ root.T, **(clans if cousins else {}))


DESIGNS = [
    ([4], 1, False),
    ([3, 1], 1, False),
    ([3, 2, 1], 1, False),
    ([3], 3, False),
    ([3, 1], 2, False),
    ([3], 1, True),
    ([2, 2], 1, True),
    ([3], 2, True),
]


@pytest.mark.parametrize(("most", "traits", "cousins"), DESIGNS)
def test_likelihood_means_and_errors_are_those_of_the_raw_records(most, traits, cousins):
    data = unbalanced(len(most) + traits, most, traits, 25, cousins)
    result, dense = fit(data, cousinship="cousinship" if cousins else None), Dense(data)
    loglik, means, _ = dense.evaluate(matrices(result))
    assert result.converged
    assert result.loglik == pytest.approx(loglik, abs=1e-8)
    assert result.means["estimate"].to_numpy() == pytest.approx(means, abs=1e-8)
    psi, covariance = dense.errors(matrices(result))
    assert result.mean_covariance.to_numpy() == pytest.approx(psi, abs=1e-8)
    assert result.component_covariance.to_numpy() == pytest.approx(covariance, abs=1e-8)


@pytest.mark.filterwarnings("ignore::famlib.FitWarning")
@pytest.mark.parametrize(("most", "traits", "cousins"), DESIGNS)
def test_a_plain_step_is_fisher_scoring_on_the_raw_records(most, traits, cousins):
    data = unbalanced(7, most, traits, 20, cousins)
    options = {"cousinship": "cousinship" if cousins else None, "method": "plain"}
    size, dense = len(most) * traits, Dense(data)
    start = dict.fromkeys(["within", "between", "cousins"][: 2 + cousins], np.eye(size))
    start["within"] = np.diag(np.repeat(np.array(most) > 1, traits) * 1.5)
    history = fit(data, start=start, max_iterations=1, **options).history.to_numpy()
    assert history[1, :size] == pytest.approx(dense.evaluate(start)[1])
    assert history[1, size:-1] == pytest.approx(history[0, size:-1] + dense.step(start))


@pytest.mark.parametrize("seed", range(32))
def test_the_default_reaches_the_constrained_maximum_of_a_hard_small_sample(seed):
    most, traits, cousins = DESIGNS[seed % len(DESIGNS)]
    data = unbalanced(seed, most, traits, 8, cousins, rank=1)
    result = fit(data, cousinship="cousinship" if cousins else None)
    found, dense = matrices(result), Dense(data)
    assert result.converged and dense.shortfall(found) < 1e-6
    assert result.loglik == pytest.approx(dense.evaluate(found)[0], abs=1e-8)
    other_peaks = dense.maximise(np.random.default_rng(seed), levels=list(found), starts=2)
    assert result.loglik > other_peaks - 1e-7
    assert (np.diff(result.history["loglik"]) > -1e-9).all()
    for level in list(found)[1:]:
        least = np.linalg.eigvalsh(found[level])[0]
        assert least > -1e-9
        assert (least < 1e-7) == (level in result.boundary)


@pytest.mark.parametrize("seed", range(4))
def test_equal_means_and_variances_give_the_maximum_under_those_constraints(seed):
    data = unbalanced(seed, [3, 1], 1, 9, rank=1)
    result, dense = fit(data, constraints=EQUAL), Dense(data)
    found = matrices(result)
    loglik, _, slopes = dense.evaluate(found, np.ones((2, 1)))
    assert result.loglik == pytest.approx(loglik)
    # Lagrange's multiplier is the slope in the variance within families, which is not at zero.
    pull = slopes["within"][0, 0] * np.diag([1, -1])
    assert dense.shortfall(found, {level: x - pull for level, x in slopes.items()}) < 1e-6
    other_peaks = dense.maximise(
        np.random.default_rng(seed),
        zero=lambda x: np.diff((x["within"] + x["between"]).diagonal()),
        mean_design=np.ones((2, 1)),
    )
    assert result.loglik > other_peaks - 1e-7
    assert np.diff(sum(found.values()).diagonal()) == pytest.approx(0, abs=1e-9)
    assert np.linalg.eigvalsh(found["between"])[0] > -1e-9


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("positions", {"traits": "y0", "position": "role"}),
        ("traits", {"traits": ["y0", "y1"]}),
        ("cousins", {"traits": "y0", "cousinship": "cousinship"}),
    ],
)
@pytest.mark.parametrize("method", ["safeguarded", "plain"])
def test_the_answers_of_nlme(name, options, method):
    data, expected = pd.DataFrame(NLME["data"]), NLME[name]
    result = famlib.fit_family_components(data, family="family", method=method, **options)
    assert result.loglik == pytest.approx(expected["loglik"], abs=1e-6)
    assert result.means["estimate"].to_numpy() == pytest.approx(expected["means"], rel=1e-5)
    assert result.means["se"].to_numpy() == pytest.approx(expected["se"], rel=1e-4)
    for level, matrix in matrices(result).items():
        assert matrix.ravel() == pytest.approx(expected[level], rel=2e-4)


def test_intervals_cover_the_truth_and_errors_match_the_spread():
    rng, replicates = np.random.default_rng(1), 300
    between = np.array([[0.8, 0.6], [0.6, 2.0]])
    truth = np.array([0.8 / 2, 0.6 / 2])
    rows = []
    for _ in range(replicates):
        counts = np.column_stack([rng.integers(1, 5, 80), rng.random(80) < 0.8])
        result = fit(simulate(rng, counts, np.diag([1.2, 0]), between), constraints=EQUAL)
        rhos = result.correlation("p0", "p0"), result.correlation("p0", "p1")
        rows.append([(rho.value, rho.se, *rho.interval()) for rho in rhos])
    value, se, lower, upper = np.transpose(rows, (2, 0, 1))
    low, high = stats.binom.interval(0.999, replicates, 0.95)
    for covered in ((lower < truth) & (truth < upper)).sum(axis=0):
        assert low <= covered <= high
    assert se.mean(axis=0) == pytest.approx(value.std(axis=0), rel=0.13)


def test_every_correlation_and_its_error_follow_from_the_components():
    data = unbalanced(3, [3, 1], 2, 40, cousins=True)
    result, dense = fit(data, cousinship="cousinship"), Dense(data)
    found = matrices(result)

    def rho(changed, i, j, first_level):
        parts = list(changed.values())
        return sum(parts[first_level:])[i, j] / np.sqrt(sum(parts)[i, i] * sum(parts)[j, j])

    labels = ["p0: y0", "p0: y1", "p1: y0", "p1: y1"]
    assert len(result.correlations) == 2 + 7 + 10
    for (relation, first, second), row in result.correlations.iterrows():
        level = ["same person", "same family", "cousins"].index(relation)
        f = partial(rho, i=labels.index(first), j=labels.index(second), first_level=level)
        nudged = [{k: x + 1e-7 * unit[k] for k, x in found.items()} for unit in dense.units(found)]
        gradient = (np.array([f(x) for x in nudged]) - f(found)) / 1e-7
        se = np.sqrt(gradient @ result.component_covariance.to_numpy() @ gradient)
        assert (row["estimate"], row["se"]) == pytest.approx((f(found), se), abs=1e-6)
        pairs = first.split(": "), second.split(": ")
        asked = result.correlation(*pairs, same_person=level == 0, cousins=level == 2)
        assert (asked.value, *asked.interval()) == tuple(row[["estimate", "lower", "upper"]])


@pytest.mark.parametrize("families", [8, 60])
@pytest.mark.parametrize(("scale", "offset"), [(1e6, 0), (1e-6, 0), (1, 1e6)])
def test_the_units_of_one_trait_change_no_correlation(scale, offset, families):
    data = unbalanced(5, [3, 2], 2, families, rank=1)
    expected, result = fit(data), fit(data.assign(y1=scale * data["y1"] + offset))
    assert result.converged and result.boundary == expected.boundary
    assert result.correlations.to_numpy() == pytest.approx(expected.correlations, abs=1e-6)
