import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from famlib import FitWarning, InputError, decompose_sibling_variance
from famlib.estimators.siblings import (
    family_sums,
    resample_families,
    share_intervals,
    solve_moments,
)
from famlib.papers import glucose
from tests.reference import siblings as reference


def decompose(data, replicates=0, **options):
    names = {"trait": "y", "family": "family", "recessive": "homozygous"}
    return decompose_sibling_variance(data, replicates=replicates, **names | options)


def sibships(y, family, homozygous):
    return pd.DataFrame({"y": y, "family": list(family), "homozygous": homozygous})


def by_pairs(data):
    return reference.decompose(*(data[name].tolist() for name in ("y", "family", "homozygous")))


@pytest.fixture
def data():
    return glucose.simulate(seed=1)


@pytest.mark.parametrize("seed", range(20))
def test_agrees_with_a_loop_over_pairs(seed):
    rng = np.random.default_rng(seed)
    data = glucose.simulate(
        rng.integers(1, 9, size=15), shares=rng.dirichlet([1, 1, 1]), frequency=0.7, seed=rng
    ).sample(frac=1, random_state=seed)
    effects, variances = by_pairs(data)
    fit = decompose(data)
    assert_allclose(fit.fixed_effects["estimate"], effects, rtol=1e-10)
    assert_allclose(fit.variances["estimate"], variances, rtol=1e-9)
    assert_allclose(fit.variances["share"], np.array(variances) / data["y"].var(ddof=0), rtol=1e-9)
    assert (fit.n, fit.families) == (len(data), 15)


def test_a_resample_is_a_refit_of_whole_families():
    data = glucose.simulate([3, 1, 4, 2, 2], frequency=0.7, seed=3)
    sums = family_sums(*(data[name].to_numpy() for name in ("y", "family", "homozygous")))
    drawn = [0, 2, 2, 3, 0]
    copies = pd.concat(data[data["family"] == f].assign(family=k) for k, f in enumerate(drawn))
    assert_allclose(solve_moments(sums[drawn].sum(axis=0)).variances, by_pairs(copies)[1])


@pytest.mark.parametrize("errors", ["normal", "skewed"])
@pytest.mark.parametrize("mendelian", [True, False])
def test_recovers_known_variances(errors, mendelian):
    shares = np.array([0.2, 0.3, 0.5])
    sums = glucose.simulate_sums(40, shares=shares, errors=errors, mendelian=mendelian, seed=2)
    groups = solve_moments(sums.sum(axis=1)).variances / glucose.SD**2
    error = groups.std(axis=0, ddof=1) / np.sqrt(len(groups))
    assert (abs(groups.mean(axis=0) - shares) < 4 * error).all()


@pytest.mark.parametrize(
    ("shares", "errors"),
    [(glucose.TRUE_SHARES, "normal"), (glucose.TRUE_SHARES, "skewed"), ((0, 0.25, 0.75), "normal")],
)
def test_intervals_cover_the_truth(shares, errors):
    rng = np.random.default_rng(3)
    studies = glucose.simulate_sums(400, shares=shares, errors=errors, seed=rng)
    limits = np.array([share_intervals(resample_families(s, 300, rng), 0.95) for s in studies])
    coverage = ((limits[..., 0] <= shares) & (shares <= limits[..., 1])).mean(axis=0)
    # Four binomial standard errors below 95%, and three above.
    assert ((coverage > 0.906) & (coverage < 0.983)).all()


def test_standard_errors_match_the_spread_between_studies():
    options = {"shares": (0.1, 0.4, 0.5), "frequency": 0.5}
    truth = solve_moments(glucose.simulate_sums(1000, seed=4, **options).sum(axis=1))
    fits = [decompose(glucose.simulate(seed=seed, **options), 300) for seed in range(20)]
    variances = np.mean([fit.variances["se"] for fit in fits], axis=0)
    effects = np.mean([fit.fixed_effects["se"] for fit in fits], axis=0)
    assert_allclose(variances, truth.variances.std(axis=0), rtol=0.1)
    assert_allclose(effects, [truth.mean.std(), *truth.effects.std(axis=0)], rtol=0.1)


def test_a_lower_level_gives_shorter_intervals(data):
    wide, narrow = (decompose(data, 400, level=level).variances for level in (0.95, 0.5))
    assert (wide["lower"] < narrow["lower"]).all() and (narrow["upper"] < wide["upper"]).all()


def test_a_negative_family_variance_is_reported():
    data = sibships([0, 10, 1, 9, 2, 8.5], "aabbcc", [1, 0, 0, 1, 0, 0])
    fit = decompose(data)
    assert fit.variances.loc["family", "estimate"] == pytest.approx(by_pairs(data)[1][1])
    assert fit.variances.loc["family", "share"] < 0
    assert "family variance is negative" in repr(fit)


def test_the_residual_variance_is_truncated_at_zero():
    data = sibships([5, 5.1, 20, 20.1, 0, 0.1], "aabbcc", [1, 0, 1, 1, 0, 0])
    fit = decompose(data)
    assert fit.variances.loc["residual", "estimate"] == 0
    assert_allclose(fit.variances["estimate"], by_pairs(data)[1])
    assert "truncated at 0" in repr(fit)


@pytest.mark.parametrize(("factor", "offset"), [(1e6, 0), (1e-6, 0), (-1, 0), (1, 1e6), (1, 1e9)])
def test_units_change_no_share(data, factor, offset):
    columns = ["share", "lower", "upper"]
    changed = decompose(data.assign(y=data["y"] * factor + offset), 100)
    assert_allclose(changed.variances[columns], decompose(data, 100).variances[columns], rtol=1e-6)


@pytest.mark.parametrize("kind", [str, float, "category", "Int64", "string"])
def test_ids_of_any_type_and_rows_in_any_order_give_the_same_fit(data, kind):
    changed = data.astype({"family": kind}).sample(frac=1, random_state=0)
    assert_frame_equal(decompose(changed, 100).variances, decompose(data, 100).variances)


@pytest.mark.parametrize(
    "words",
    [(1, 0), (1.0, 0.0), ("1", "0"), ("TRUE", "FALSE"), ("T", "F"), (" Yes", "no"), ("Y", "N")],
)
def test_ways_to_write_the_genotype(data, words):
    changed = data.assign(homozygous=np.where(data["homozygous"], *words))
    assert_frame_equal(decompose(changed).variances, decompose(data).variances)


def test_missing_values_are_left_out_and_counted(data):
    holes = data.astype({"homozygous": "boolean", "family": float})
    holes.loc[[40, 41], "y"] = np.nan
    holes.loc[500, "family"] = np.nan
    holes.loc[[41, 600], "homozygous"] = pd.NA
    fit = decompose(holes)
    assert fit.omitted == {"missing y": 2, "missing family": 1, "missing homozygous": 1}
    assert "2 missing y" in repr(fit)
    assert_frame_equal(fit.variances, decompose(data.drop([40, 41, 500, 600])).variances)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": 3.0}, "'y' is constant"),
        ({"y": np.nan}, "No row has all"),
        ({"y": lambda d: d["y"].astype(object).mask(d.index == 7, "<5")}, "'y'.* row 7 has '<5'"),
        ({"family": lambda d: d.index}, "family and residual variances cannot be told apart"),
        ({"family": "a"}, "Every row has the same 'family'"),
        ({"homozygous": False}, "nobody has the recessive"),
        ({"homozygous": True}, "everybody has the recessive"),
        ({"homozygous": lambda d: np.where(d.index == 9, 2, 1)}, "'homozygous'.* row 9 has '2'"),
        ({"homozygous": "CC"}, "row 0 has 'CC'"),
    ],
)
def test_faults_in_the_data_are_named(data, change, message):
    with pytest.raises(InputError, match=message):
        decompose(data.assign(**change))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "famly"}, "Did you mean 'family'"),
        ({"trait": ["y"]}, "trait must be the name of one column"),
        ({"recessive": pd.Series([True])}, "recessive must be .* not a Series"),
        ({"trait": "family"}, "two roles"),
        ({"replicates": 10}, "at least 40"),
        ({"replicates": 100.5}, "whole number"),
        ({"level": 95}, "between 0 and 1"),
    ],
)
def test_faults_in_the_options_are_named(data, options, message):
    with pytest.raises(InputError, match=message):
        decompose(data, **options)


def test_few_families_warn_and_resamples_without_pairs_are_counted():
    data = sibships([1, 4, 2, 8, 5, 7], "aabcde", [1, 0, 0, 1, 0, 0])
    with pytest.warns(FitWarning, match="Only 1 of the families has two or more siblings"):
        fit = decompose(data, 200)
    assert np.isfinite(fit.variances.to_numpy()).all()
    assert "had no pair of siblings" in repr(fit)


def test_a_rare_genotype_warns():
    with pytest.warns(FitWarning, match="the recessive genotype"):
        decompose(glucose.simulate(frequency=0.1, seed=0), 100)


def test_the_seed_fixes_the_resamples(data):
    first, again, other = (decompose(data, 100, seed=seed).variances for seed in (5, 5, 6))
    assert first.equals(again) and not first.equals(other)


def test_the_result_is_frozen_and_escapes_names(data):
    fit = decompose(data.rename(columns={"y": "<b>y"}), trait="<b>y")
    assert "&lt;b&gt;y" in fit._repr_html_() and "<b>" not in fit._repr_html_()
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.n = 0
