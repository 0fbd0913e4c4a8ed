"""Situations that real data bring."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from famlib import FitWarning, InputError, InputNotice, Pedigree, fit_animal_model, simulate
from famlib.estimators.animal import comparison, dense

both_solvers = pytest.mark.parametrize("solver", ["dense", "sparse"])


def test_a_variance_whose_best_value_is_zero(herd):
    data, pedigree = herd
    data = data.assign(y=data["y"] - data.groupby("pen")["y"].transform("mean"))
    fit, rest = (fit_animal_model("y ~ 1", data, pedigree, random=r) for r in (["pen"], []))
    assert fit.variances.loc["pen", "estimate"] == 0 and np.isnan(fit.variances.loc["pen", "se"])
    assert fit.boundary == ("pen",) and "(variance exactly 0): pen" in repr(fit)
    assert_allclose(fit.variances.drop("pen"), rest.variances, rtol=1e-6)
    assert fit.loglik == pytest.approx(rest.loglik, abs=1e-9)
    assert (fit.test("pen").statistic, fit.test("pen").p) == (0, 1)
    lower, upper = fit.profile_interval(term="pen")
    assert lower == 0 < upper < 0.1
    assert (fit.random_effects("pen") == 0).all(axis=None)


@both_solvers
@pytest.mark.parametrize(("zero", "h2"), [("additive", 0), ("residual", 1)])
def test_heritability_of_exactly_zero_or_one(solver, zero, h2):
    pedigree = simulate.nuclear_families(30, children=2, seed=1)
    data = simulate.trait(pedigree, seed=2).dropna()
    means = data.groupby("family")["y"].transform("mean")
    data["y"] = means + (data["y"] - means) * (0.6 if h2 else 2.5)
    fit = fit_animal_model("y ~ 1", data, pedigree, solver=solver)
    assert fit.converged and fit.boundary == (zero,)
    assert fit.variances.loc[zero, "estimate"] == 0 and fit.heritability.value == h2
    assert fit.log_ratio().value == (np.inf if h2 else -np.inf) and np.isnan(fit.log_ratio().se)
    resampled = fit.bootstrap(99, seed=1)
    assert 20 < (resampled.at_upper if h2 else resampled.at_lower) < 80
    for limits in fit.heritability.interval(), fit.profile_interval():
        assert limits[h2] == h2 and 0 < limits[1 - h2] < 1
    assert np.isfinite(fit.breeding_values).all(axis=None)


@both_solvers
def test_nobody_related(solver):
    pedigree = simulate.nuclear_families(20, seed=1)
    founders = simulate.trait(pedigree, seed=1).query("generation == 0")
    with pytest.raises(InputError, match="additive.* and .*residual.* cannot be told apart"):
        fit_animal_model("y ~ 1", founders, pedigree, solver=solver)


def test_terms_that_cannot_be_told_apart_are_named(herd):
    data, pedigree = herd
    data = data.assign(copy=data["pen"] + 100, everyone=1)
    for formula, random, message in [
        ("y ~ 1", ["pen", "id"], "of 'id' and 'residual' cannot be told apart"),
        ("y + z ~ 1", ["id"], "of 'id' and 'residual' cannot be told apart"),
        ("y ~ 1", ["pen", "copy"], "of 'pen' and 'copy' cannot be told apart"),
        ("y ~ C(pen)", ["pen"], "of 'pen' cannot be estimated"),
        ("y ~ 1", ["everyone"], "of 'everyone' cannot be estimated"),
    ]:
        with pytest.raises(InputError, match=message):
            fit_animal_model(formula, data, pedigree, random=random)
    families = simulate.nuclear_families(20, children=3, seed=1)
    sibs = simulate.trait(families, seed=1).dropna()
    with pytest.raises(InputError, match="'additive', 'family' and 'residual' cannot.*full sibs"):
        fit_animal_model("y ~ 1", sibs, families, random=["family"])


@both_solvers
def test_collinear_fixed_effects_are_dropped_and_named(herd, solver):
    data, pedigree = herd
    fit = fit_animal_model("y ~ x + w", data.assign(w=2 * data["x"] + 1), pedigree, solver=solver)
    assert fit.aliased == ("w",) and "Aliased and dropped: 'w'" in repr(fit)
    assert_allclose(fit.variances, fit_animal_model("y ~ x", *herd).variances, rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("one ~ x", {}, "'one' is constant"),
        ("twice ~ x", {}, "exactly, so it does not vary"),
        ("y ~ C(id)", {}, "exactly, so it does not vary"),
        ("x + twice ~ 1", {}, "'x', 'twice' are exact combinations"),
        ("~ x", {}, "needs a trait"),
        ("y ~ 1", {"random": ["stall"]}, "no column 'stall'"),
        ("y ~ 1", {"random": ["pen", "pen"]}, "each column once"),
        ("y ~ 1", {"weights": "x"}, "'x' must be positive, but row"),
        ("y ~ 1", {"weights": [1, 2]}, "weights must be the name of one column"),
        ("y ~ 1", {"method": "bayes"}, "'reml', 'ml'"),
        ("y ~ 1", {"id": "pen"}, "not in the pedigree: '0'"),
        ("y ~ 1", {"variances": {"genetic": 1}}, "terms are 'additive', 'residual'"),
        ("y ~ 1", {"variances": {"additive": -1}}, "at least 0"),
        ("y ~ 1", {"variances": {"additive": 0, "residual": 0}}, "no variance"),
        ("y + z ~ 1", {"variances": {"additive": [[1, 2], [2, 1]]}}, "matrix of 2 rows"),
        ("y ~ 1", {"solver": "dense", "random": ["pen"]}, "solver='sparse'"),
        ("y ~ 1", {"max_iterations": 2.5}, "whole number"),
        ("y ~ 1", {"pedigree": pd.DataFrame()}, "from_frame"),
        ("y ~ 1", {"pedigree": None, "id": "pen"}, "needs a pedigree"),
    ],
)
def test_faulty_input_is_explained(herd, formula, options, message):
    data = herd[0].assign(one=1.0, twice=2 * herd[0]["x"])
    with pytest.raises(InputError, match=re.escape(message)):
        fit_animal_model(formula, data, **{"pedigree": herd[1]} | options)


def test_no_convergence_is_never_silent(herd):
    with pytest.warns(FitWarning, match="without converging"):
        fit = fit_animal_model("y ~ x", *herd, max_iterations=1)
    assert not fit.converged and "NOT CONVERGED" in repr(fit)
    assert list(fit.history) == ["additive", "residual", "loglik"] and len(fit.history) == 2
    assert fit.history["loglik"].iloc[-1] == pytest.approx(fit.loglik)
    for method in fit.test, fit.profile_interval, fit.bootstrap:
        with pytest.raises(InputError, match="did not converge"):
            method()


@both_solvers
def test_a_table_entered_twice_has_no_maximum(herd, solver):
    data, pedigree = herd
    with pytest.warns(InputNotice), pytest.warns(FitWarning, match="duplicated records"):
        fit = fit_animal_model("y ~ 1", pd.concat([data[:99]] * 2), pedigree, solver=solver)
    assert not fit.converged


def test_a_few_rows_entered_twice_do_not_capture_the_fit(herd):
    with pytest.warns(InputNotice, match="every column by .* and 2 more.*drop_duplicates"):
        fit = fit_animal_model("y ~ x", pd.concat([herd[0], herd[0][:3]]), herd[1])
    clean = fit_animal_model("y ~ x", *herd)
    assert fit.heritability.value == pytest.approx(clean.heritability.value, abs=0.05)
    assert "on 240 individuals. Unless rows were copied" in repr(fit)
    assert "individuals" not in repr(clean)


def test_copies_and_repeats_without_a_permanent_effect_are_noticed(herd, recwarn):
    data, pedigree = herd

    def notices(extra, random):
        recwarn.clear()
        both = pd.concat([data, extra], ignore_index=True).assign(note=lambda d: [[]] * len(d))
        fit = fit_animal_model("y ~ x", both, pedigree, random=random)
        assert fit.n == len(both)
        return [str(w.message) for w in recwarn if w.category is InputNotice]

    again = data[:50].assign(y=data["y"] + data["z"])
    (repeats,) = notices(again, [])
    assert "290 records are on 240 individuals" in repeats and "Add 'id' to random" in repeats
    assert not notices(again, ["id"])
    (copy,) = notices(data[5:6], [])
    assert "every column by row 240. " in copy
    assert len(notices(pd.concat([again, data[5:6]]), ["id"])) == 1
    assert not notices(pd.concat([again, data[5:6].assign(pen=99)]), ["id"])


@pytest.mark.parametrize("term", ["mother", "nurse", "mother:sex"])
def test_mothers_whose_ids_restart_in_each_family_stay_apart(term):
    rows = pd.DataFrame(
        [(f, k, *((1, 2) if k > 2 else (0, 0))) for f in range(1, 31) for k in range(1, 7)],
        columns=["family", "id", "father", "mother"],
    )
    pedigree, rng = Pedigree.from_frame(rows), np.random.default_rng(0)
    data = rows.query("mother > 0").assign(nurse=2, sex=np.arange(120) % 2)
    data["y"] = rng.normal(size=31)[data["family"]] + rng.normal(size=120)
    same = term.replace("nurse", "mother").replace("mother", "family")
    fit, right = (
        fit_animal_model("y ~ 1", data, pedigree, random=[name], variances={"additive": 0.1})
        for name in (term, same)
    )
    assert_allclose(fit.variances, right.variances)
    assert fit.random_effects(term).index[0].startswith("1/2")


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_prediction_needs_only_the_ratio_of_the_variances(herd, scale):
    plain, scaled = (
        fit_animal_model(f"{y} ~ x", *herd, variances={"additive": 1, "residual": 3})
        for y in ("y", f"I(y * {scale:.9f})")
    )
    assert_allclose(scaled.breeding_values / [scale, 1, 1], plain.breeding_values, rtol=1e-8)


def test_a_term_given_as_the_level_is_explained(herd):
    with pytest.raises(InputError, match="term='pen'"):
        fit_animal_model("y ~ x", *herd, random=["pen"]).profile_interval("pen")


@pytest.mark.parametrize(("scale", "offset"), [(1e6, 0), (1e-6, 0), (1, 1e6), (-1e-6, 1)])
def test_units_and_origin_change_no_ratio(herd, scale, offset):
    data, pedigree = herd
    other = data.assign(y=data["y"] * scale + offset, x=data["x"] / scale + 1e3 * offset)
    for formula, random in ("y ~ x", []), ("y + z ~ x", ["pen"]):
        a, b = (fit_animal_model(formula, d, pedigree, random=random) for d in (data, other))
        for term in a.covariances:
            first, second = a.share(term, "y"), b.share(term, "y")
            assert_allclose([second.value, second.se], [first.value, first.se], rtol=1e-6)
        assert_allclose(abs(b.correlations), abs(a.correlations), rtol=1e-6)
        assert b.fixed_effects["p"].iloc[1] == pytest.approx(a.fixed_effects["p"].iloc[1], rel=1e-4)


def test_a_cubic_in_calendar_years_loses_no_digits(herd):
    data = herd[0].assign(year=2000 + herd[0]["pen"])
    raw, centred = (
        fit_animal_model(f"y ~ {x} + I({x}**2) + I({x}**3)", data, herd[1], random=["mother"])
        for x in ("year", "pen")
    )
    assert_allclose(raw.variances, centred.variances, rtol=1e-6)
    assert_allclose(raw.fixed_effects.iloc[-1], centred.fixed_effects.iloc[-1], rtol=1e-5)
    assert raw.loglik == pytest.approx(centred.loglik, abs=1e-5)


def test_weights_are_relative_to_a_record_of_weight_one(herd):
    data, pedigree = herd
    plain, heavy = (
        fit_animal_model("y ~ x", data.assign(w=w), pedigree, weights="w") for w in (1, 50)
    )
    assert_allclose(heavy.variances, plain.variances.mul([1, 50], axis=0), rtol=1e-6)
    assert heavy.loglik == pytest.approx(plain.loglik)


def test_order_and_type_of_ids_do_not_matter(herd):
    data, pedigree = herd
    fit = fit_animal_model("y ~ x", data, pedigree, random="pen")
    for kind in int, float, "category":
        other = data.sample(frac=1, random_state=1).astype({"id": kind, "pen": kind})
        again = fit_animal_model("y ~ x", other, pedigree, random=["pen"])
        assert_allclose(again.variances, fit.variances, rtol=1e-8)
        assert_allclose(again.residuals.sort_index(), fit.residuals, atol=1e-8)


def test_rows_left_out_are_counted(herd):
    data = herd[0].assign(y=herd[0]["y"].mask(herd[0].index >= 235))
    fit = fit_animal_model("y ~ 1", data, herd[1], random=["mother"])
    assert (fit.n, fit.omitted) == (175, {"missing y": 5, "missing mother": 60})
    assert "Rows left out: 5 missing y; 60 missing mother." in repr(fit)


@pytest.mark.filterwarnings("ignore::famlib.InputNotice")
def test_unknown_mothers_written_as_zero_are_not_one_mother(herd):
    data = herd[0].fillna({"mother": "0"})
    with pytest.raises(InputError, match="'mother' has '0' for an unknown parent in 60 rows"):
        fit_animal_model("y ~ 1", data, herd[1], random=["mother"])
    assert fit_animal_model("y ~ 1", data, herd[1], random=["generation"]).n == 240


@pytest.mark.parametrize("held", ["additive", "pen", "residual"])
def test_holding_a_variance_at_its_estimate_changes_nothing(herd, held):
    fit = fit_animal_model("y ~ x", *herd, random=["pen"])
    given = fit.variances["estimate"][[held]]
    again = fit_animal_model("y ~ x", *herd, random=["pen"], variances=given)
    assert_allclose(again.variances["estimate"], fit.variances["estimate"], rtol=1e-6)
    assert again.variances["se"].isna().tolist() == [name == held for name in fit.covariances]


def test_a_residual_variance_held_at_zero(herd):
    data, pedigree = herd
    fit = fit_animal_model("y ~ 0", data, pedigree, variances={"residual": 0})
    additive = data["y"] @ np.linalg.solve(pedigree.relationship(), data["y"]) / len(data)
    assert_allclose(fit.variances["estimate"], [additive, 0], rtol=1e-5)
    assert_allclose(fit.breeding_values["estimate"], data["y"], rtol=1e-5)


def test_prediction_from_own_record_alone(herd):
    held, data = {"additive": 1, "residual": 3}, pd.DataFrame({"id": [1, 2], "y": [8, 3]})
    fit = fit_animal_model("y ~ 0", data, herd[1], variances=held)
    assert_allclose(fit.breeding_values.loc["1"], [2, 0.75**0.5, 0.5])


def test_what_is_too_large_is_refused_with_its_size(herd, monkeypatch):
    monkeypatch.setattr(dense, "MOST", 100)
    with pytest.raises(InputError, match="records.*: 240.*GB.*solver='sparse'"):
        fit_animal_model("y ~ 1", *herd, solver="dense")
    monkeypatch.setattr(comparison, "_MOST_TESTED", 10)
    with pytest.warns(FitWarning, match="too many levels"):
        tests = fit_animal_model("y ~ x + C(pen)", *herd).wald_tests
    assert tests["p"].isna().tolist() == [False, False, True]


def test_names_stay_text_and_a_fit_can_be_saved(herd):
    data = herd[0].rename(columns={"pen": "<b>", "y": "$y^$"})
    fit = fit_animal_model("`$y^$` + z ~ x", data, herd[1], random=["<b>"])
    assert "&lt;b&gt;" in fit._repr_html_() and "<b>" not in fit._repr_html_()
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)

    pyplot = pytest.importorskip("matplotlib.pyplot")
    figure = fit.plot_residuals("$y^$")
    figure.canvas.draw()
    assert_allclose(figure.axes[0].lines[0].get_xydata(), fit.residuals["$y^$"])
    pyplot.close(figure)
