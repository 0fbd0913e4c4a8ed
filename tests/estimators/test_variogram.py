import numpy as np
import pandas as pd
import pytest

from famlib import (
    FitWarning,
    InputError,
    InputNotice,
    Pedigree,
    SpectralModel,
    fit_variogram,
    simulate,
)
from famlib.core import variogram
from famlib.estimators.variogram import regress_pairs
from tests.reference import geyer as dense

PED = simulate.random_mating(20, 4, seed=1)
A = PED.relationship().to_numpy()
DATA = simulate.trait(PED, additive=3, residual=1, mean=10, seed=2)


def draws(a, additive, residual, count):
    root = np.linalg.cholesky(additive * a + residual * np.eye(len(a)))
    return np.random.default_rng(1).standard_normal((count, len(a))) @ root.T


def test_it_is_the_gamma_regression_on_all_pairs_with_either_fallback():
    rows = np.r_[draws(A, 1, 1, 20), draws(A, 1, 0.01, 20)]
    found = regress_pairs(A, rows)
    assert found == pytest.approx(np.array([dense.semivariogram(A, y, 60) for y in rows]), abs=1e-6)
    assert {tuple(zero) for zero in found == 0} == {(0, 0), (1, 0), (0, 1)}
    assert regress_pairs(A, rows[3]) == pytest.approx(found[3])


@pytest.mark.parametrize("seed", range(12))
def test_small_skewed_repeated_samples_reach_a_constrained_minimum_of_the_deviance(seed):
    rng = np.random.default_rng(seed)
    who = rng.integers(40, 80, 12)
    a, y = A[np.ix_(who, who)], rng.exponential(size=80)[who] ** 2 + rng.normal(0, 0.3, 12)
    distance, response = dense.pairs(a, y)

    line = regress_pairs(a, y)
    fitted = line[0] * distance + line[1]
    terms = np.stack([distance, np.ones_like(distance)]) / fitted**2
    # The deviance is level in a positive coefficient, and rises with one that is held at 0.
    fall = terms @ (response - fitted) / (terms @ fitted)
    assert fall[line > 0] == pytest.approx(0, abs=1e-6)
    assert (fall[line == 0] < 0).all() and (line >= 0).all()


def test_standard_errors_match_the_spread_over_simulated_traits():
    a = simulate.nuclear_families(40, 3, seed=1).relationship().to_numpy()
    spread = regress_pairs(a, draws(a, 1, 1, 1500)).std(axis=0)
    se = np.sqrt(variogram.sandwich(a, np.array([1.0, 1.0])).diagonal())
    assert se == pytest.approx(spread, rel=0.07)


def test_the_table_interface_removes_fixed_effects_and_counts_what_it_leaves_out():
    data = DATA.assign(y=DATA["y"].mask(DATA.index < 3), twice=2 * DATA["generation"])
    fit = fit_variogram("y ~ generation + twice", data.sample(frac=1, random_state=1), PED)
    a, y = A[3:, 3:], data["y"].to_numpy()[3:]
    x = np.column_stack([np.ones(77), data["generation"][3:]])
    solver = np.linalg.pinv(x)
    line = dense.semivariogram(a, y - x @ solver @ y, 60)
    covariance = solver @ (line[0] * a + line[1] * np.eye(77)) @ solver.T
    assert fit.variances["estimate"].to_numpy() == pytest.approx(line)
    assert line.all()
    assert fit.heritability.value == pytest.approx(line[0] / line.sum())
    assert fit.fixed_effects["estimate"].to_numpy() == pytest.approx(solver @ y)
    assert fit.fixed_effects["se"].to_numpy() == pytest.approx(covariance.diagonal() ** 0.5)
    assert (fit.n, fit.omitted, fit.aliased) == (77, {"missing y": 3}, ("twice",))
    assert "3 missing y" in repr(fit)
    bins = fit.semivariogram
    assert bins["pairs"].sum() == 77 * 76 / 2
    mean = np.average(bins["observed"], weights=bins["pairs"])
    assert mean == pytest.approx(np.var(y - x @ solver @ y, ddof=1))


@pytest.mark.parametrize(("scale", "shift"), [(1e6, 0), (1e-6, 0), (1, 1e6)])
def test_units_and_origin_change_nothing(scale, shift):
    moved = fit_variogram("y ~ 1", DATA.assign(y=scale * DATA["y"] + shift), PED).heritability
    plain = fit_variogram("y ~ 1", DATA, PED).heritability
    assert (moved.value, moved.se) == pytest.approx((plain.value, plain.se))


def test_relatives_who_differ_more_than_strangers_give_an_exact_zero():
    ped = simulate.nuclear_families(3, 2, seed=1)
    data = pd.DataFrame({"id": [3, 4, 7, 8, 11, 12], "y": [1, 6, 2, 5, 3, 4]})
    fit = fit_variogram("y ~ 1", data, ped)
    assert fit.variances["estimate"].tolist() == [0, pytest.approx(3.5)]
    assert fit.boundary == ("additive",)
    assert "held at 0" in fit._repr_html_()


def test_a_regression_that_stops_early_says_so(monkeypatch):
    monkeypatch.setattr(variogram, "_MAX_STEPS", 1)
    with pytest.warns(FitWarning, match="did not converge"):
        assert not fit_variogram("y ~ 1", DATA, PED).converged


def test_many_fixed_effects_bring_a_warning():
    with pytest.warns(FitWarning, match="fit_animal_model"):
        fit_variogram("y ~ C(pen)", DATA.assign(pen=DATA.index % 20), PED)


@pytest.mark.parametrize(
    ("formula", "data", "pedigree", "message"),
    [
        ("y ~ 1", DATA, PED.to_frame(), "must be a .*Pedigree"),
        ("y ~ 1", DATA.head(20), PED, "cannot be told apart"),
        ("y ~ 1", DATA.tail(2), PED, "too few"),
        ("y ~ 1", DATA.assign(id=DATA["id"].replace("7", "x7")), PED, "x7"),
        ("y ~ 1", pd.concat([DATA, DATA.tail(1)]), PED, "'80' are identical"),
        ("y ~ copy", DATA.assign(copy=DATA["y"]), PED, "does not vary"),
        ("y + generation ~ 1", DATA, PED, "exactly one trait"),
        ("y ~ 1", pd.concat([DATA] * 126), PED, "fit_animal_model"),
    ],
)
def test_faulty_input_is_named(formula, data, pedigree, message):
    with pytest.raises(InputError, match=message):
        fit_variogram(formula, data, pedigree)


def test_a_copied_row_among_true_repeats_is_named():
    data = pd.concat([DATA, DATA.head(3).assign(y=lambda rows: rows["y"] + 1), DATA.tail(1)])
    with pytest.warns(InputNotice, match="every column by row 79"):
        assert fit_variogram("y ~ 1", data, PED).n == 84


def test_repeated_records_are_used_and_reported():
    data = pd.concat([DATA, DATA.tail(10).assign(y=lambda rows: rows["y"] + 1)])
    fit = fit_variogram("y ~ 1", data, PED)
    assert (fit.n, fit.individuals) == (90, 80)
    assert "from 80 individuals" in repr(fit)
    assert fit.semivariogram.iloc[0, :3].tolist() == pytest.approx([0, 10, 0.5])


def test_identical_twins_give_the_intercept_and_agree_with_the_dense_likelihood():
    ped = simulate.twins(30, 30, seed=1)
    data = simulate.trait(ped, seed=2)
    data = data[data["id"].isin(ped.ids[ped.genealogy.father >= 0])]
    a, y = ped.relationship(data["id"]).to_numpy(), data["y"].to_numpy()
    fit = fit_variogram("y ~ 1", data, ped)
    assert fit.semivariogram.iloc[0, :2].tolist() == [0, 30]
    assert fit.variances["estimate"].to_numpy() == pytest.approx(dense.semivariogram(a, y, 60))
    exact = SpectralModel(a).fit(y)
    assert dense.score(exact.theta, a, np.ones((120, 1)), y) == pytest.approx(0, abs=1e-6)
    with pytest.raises(InputError, match="identical twins"):
        fit_variogram("y ~ 1", data.assign(y=(a == 1) @ y), ped)


def test_genetic_groups_are_refused():
    rows = pd.DataFrame(
        {"id": list("abc"), "father": ["g1", "g1", "a"], "mother": ["g1", "g1", "b"]}
    )
    with pytest.raises(InputError, match="genetic groups .'g1'"):
        fit_variogram("y ~ 1", rows.assign(y=[1, 2, 4]), Pedigree.from_frame(rows, groups=["g1"]))
