import numpy as np
import pandas as pd
import pytest
from scipy import stats

import famlib
from famlib import InputError
from tests.reference.family_components import Dense, simulate

RNG = np.random.default_rng(11)
COUNTS = RNG.integers(0, [4, 4, 2], size=(60, 3))
DATA = simulate(RNG, COUNTS, np.eye(6), 0.6 * np.eye(6) + 0.4)


def fit(constraints=(), traits="y0", data=DATA, **options):
    return famlib.fit_family_components(
        data, traits, family="family", position="role", constraints=constraints, **options
    )


@pytest.mark.parametrize("method", ["safeguarded", "plain"])
@pytest.mark.parametrize(
    ("text", "zero"),
    [
        ("mean(p0) = mean(p1) = mean(p2)", lambda m, w, b: np.diff(m)),
        ("mean(p0) - 0.5 == mean(p1)", lambda m, w, b: m[0] - 0.5 - m[1]),
        ("mean(p2) = -1e-1", lambda m, w, b: m[2] + 0.1),
        ("2 mean(p2) = mean(p0) + mean(p1)", lambda m, w, b: 2 * m[2] - m[0] - m[1]),
        ("mean(p2) = 1/4", lambda m, w, b: m[2] - 0.25),
        ("within(p0) = within(p1)", lambda m, w, b: w[0, 0] - w[1, 1]),
        ("variance(p0) = variance(p2)", lambda m, w, b: w[0, 0] + b[0, 0] - b[2, 2]),
        ("variance(p1) = 3", lambda m, w, b: w[1, 1] + b[1, 1] - 3),
        ("covariance(p0, p2) = 0", lambda m, w, b: b[0, 2]),
        ("covariance(p2, p0) = variance(p2) / 4", lambda m, w, b: b[0, 2] - b[2, 2] / 4),
        ("between('p0': y0) = 2*between(p0, p1)", lambda m, w, b: b[0, 0] - 2 * b[0, 1]),
    ],
)
def test_a_constraint_means_what_it_says(text, zero, method):
    result = fit(text, method=method)
    parts = result.means["estimate"], result.within, result.between
    assert result.converged
    assert zero(*(x.to_numpy() for x in parts)) == pytest.approx(0, abs=1e-10)
    assert result.loglik == pytest.approx(fit(text).loglik)


def test_a_bare_position_stands_for_every_trait_and_pair_of_traits():
    result = fit(["variance(p0) = variance(p2)", "mean(p0: y1) = mean(p2: y1)"], ["y0", "y1"])
    total, means = (result.within + result.between).to_numpy(), result.means["estimate"]
    assert total[:2, :2] == pytest.approx(total[4:, 4:])
    assert means["p0", "y1"] == pytest.approx(means["p2", "y1"])
    assert means["p0", "y0"] != pytest.approx(means["p2", "y0"])


def test_positions_constrained_to_be_alike_give_the_fit_that_pools_them():
    siblings = DATA[DATA["role"] != "p2"]
    alike = [
        "mean(p0) = mean(p1)",
        "within(p0) = within(p1)",
        "between(p0) = between(p1) = between(p0, p1)",
    ]
    result = fit(alike, data=siblings)
    pooled = famlib.fit_family_components(siblings, "y0", family="family")
    rho, expected = result.correlation("p0", "p1"), pooled.correlation("sibling", "sibling")
    assert (result.loglik, rho.value, rho.se) == pytest.approx(
        (pooled.loglik, expected.value, expected.se)
    )
    assert not result.boundary


def test_names_with_spaces_and_punctuation():
    data = DATA.replace({"p0": "half sister", "p1": "son (older), a:b"})
    result = fit("mean(half sister) = mean('son (older), a:b')", data=data)
    assert result.loglik == pytest.approx(fit("mean(p0) = mean(p1)").loglik)


def test_the_likelihood_ratio_test_of_an_interior_hypothesis():
    data = DATA[DATA["family"] < 20].drop(columns="y1")
    apart, dense, logliks = ["covariance(p0, p1) = 0", "covariance(p0, p2) = 0"], Dense(data), []
    for constraints, moves in ([], 1), (apart, [[1, 0, 0], [0, 1, 1], [0, 1, 1]]):
        result = fit(constraints, data=data)
        found = {"within": result.within.to_numpy(), "between": result.between.to_numpy()}
        loglik, _, slopes = dense.evaluate(found)
        assert found["between"] == pytest.approx(found["between"] * moves)
        assert dense.shortfall(found, {level: x * moves for level, x in slopes.items()}) < 1e-6
        logliks.append(loglik)
    test = fit(data=data).test(apart)
    assert (test.statistic, test.df) == (pytest.approx(2 * (logliks[0] - logliks[1])), 2)
    assert test.p == pytest.approx(stats.chi2.sf(test.statistic, 2))


def test_the_p_value_for_one_variance_is_halved():
    y = DATA.query("role == 'p0'")
    result = fit(data=y)
    test = result.test("between(p0) = 0")
    independent = stats.norm.logpdf(y["y0"], y["y0"].mean(), y["y0"].std(ddof=0)).sum()
    assert test.statistic == pytest.approx(2 * (result.loglik - independent))
    assert test.p == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2)


def test_a_hypothesis_may_fix_every_variance():
    data = DATA.query("role == 'p0'").drop(columns="y1")
    fixed, full = ["within(p0) = 1", "between(p0) = 0.5"], fit(data=data)
    loglik = Dense(data).evaluate({"within": np.eye(1), "between": np.eye(1) / 2})[0]
    assert fit(fixed, data=data).loglik == pytest.approx(loglik)
    test = full.test(fixed)
    assert (test.statistic, test.df) == (pytest.approx(2 * (full.loglik - loglik)), 2)
    with pytest.raises(InputError, match="No covariance matrix"):
        fit(["within(p0) = 1", "between(p0) = -0.1"], data=data)


def test_a_variance_at_zero_is_exact_and_named():
    data = pd.DataFrame({"family": [1, 1, 2, 2, 3, 3], "y": [1, 5, 2, 5, 1, 4]})
    result = famlib.fit_family_components(data, "y", family="family")
    assert result.components["estimate"].tolist() == [pytest.approx(data["y"].var(ddof=0)), 0]
    assert "between(sibling)" in result.boundary and "boundary" in repr(result)
    assert result.correlation("sibling", "sibling").interval()[0] == 0
    assert result.test("between(sibling) = 0").p == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mean(p0)", "Write an equation"),
        ("mean(p0) < mean(p1)", "Write an equation"),
        ("mean(p0) * mean(p1) = 1", "Write an equation"),
        ("mean(p0) / 0 = 1", "Write an equation"),
        ([3], "Write an equation"),
        ("mean(aunt) = 0", "no position 'aunt'"),
        ("mean(p0: height) = 0", "no trait 'height'"),
        ("median(p0) = 0", "quantities are"),
        ("cousins(p0) = 0", "quantities are"),
        ("mean(p0) = variance(p0)", "either about means or"),
        ("variance(p0, p1) = 0", "use covariance"),
        (["mean(p0) = 0", "mean(p0) = 1"], "contradict"),
        ("variance(p0) = -1", "No covariance matrix"),
        ("variance(p2) = 0", "No covariance matrix"),
    ],
)
def test_a_faulty_constraint_is_explained(text, message):
    with pytest.raises(InputError, match=message):
        fit(text)


def test_tests_that_have_no_meaning_are_refused():
    with pytest.raises(InputError, match="nothing to test"):
        fit("mean(p0) = mean(p1)").test("mean(p1) = mean(p0)")
    with pytest.raises(InputError, match="default method"):
        fit(method="plain").test("mean(p0) = 0")
