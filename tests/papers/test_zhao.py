"""Zhao's printed values, and the moments of the stand-in kindreds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from famlib import InputError
from famlib.papers import zhao
from famlib.papers.zhao import published
from famlib.papers.zhao.counts import CorrelatedCounts
from famlib.papers.zhao.kindreds import TRUTHS
from famlib.pedigree.pairs import Relatives


def test_figure_1_has_the_pairs_of_the_appendix():
    ped, _ = zhao.figure_1()
    for k, kind in enumerate(published.KINDS):
        found = {tuple(sorted(map(int, p))) for p in ped.pairs(kind)[["first", "second"]].values}
        assert found == {pair for pair, row in published.H.items() if row[k]}


def test_one_p_value_disagrees_with_its_coefficient_and_standard_error():
    tables = published.TABLE_1, published.TABLE_2, published.TABLE_3
    found = [(t, key, p) for t in tables for key, p in published.p_values(t).items()]
    assert len(found) == 45
    for table, (row, _), p in found:
        z = table[row, "coefficient"] / table[row, "SE"]
        assert p.value == pytest.approx(2 * stats.norm.sf(abs(z)))
        assert table.entries[row, "P"].judge(p).passed
    wrong = [key[0] for table, key, p in found if p.low > table[key] + 0.005]
    assert wrong == ["mean: skin type 4 or 5"]


@pytest.mark.parametrize(
    ("mean", "passes"), [(0.25, False), (0.45, True), (0.11, True), (0.05, False), (1, False)]
)
def test_a_borderline_value_must_lie_in_a_tail_and_near_the_replicates(mean, passes):
    replicates = stats.norm.ppf(np.arange(1, 400) / 400, mean, 0.1)
    verdict = published.TABLE_1.entries["variance: intercept", "SE"].judge(replicates)  # .25
    assert verdict.passed == passes


def test_counts_are_negative_binomial_with_the_correlation_asked_for():
    mean, variance = np.array([3.0, 40.0]), np.array([30.0, 900.0])
    source = CorrelatedCounts(mean, variance)
    p = mean / variance
    exact = stats.nbinom.cdf(np.arange(60)[:, None], mean * p / (1 - p), p).T
    assert_allclose(stats.norm.cdf(source.thresholds[:, :60]), exact, atol=1e-10)
    (r,) = source.latent_correlation(np.array([0]), np.array([1]), np.array([0.32]))
    counts = source.draw(np.array([[1, r], [r, 1]]), 400_000, np.random.default_rng(1))
    assert r > 0.35
    assert np.corrcoef(counts.T)[0, 1] == pytest.approx(0.32, abs=0.006)


@pytest.mark.parametrize(
    ("model", "one_case", "several"),
    [
        ("Table 1", [0.20, 0.32, -0.08], [0.20, 0.32, -0.08]),
        ("modes", [-0.02, 0.32, -0.04], [0.30, 0.32, -0.04]),
    ],
)
def test_stand_in_has_the_printed_moments(model, one_case, several):
    ped, data, counts = zhao.stand_in(model, replicates=2000, seed=1)
    z = (counts - data["mean"].to_numpy()) / np.sqrt(data["variance"].to_numpy())
    assert_allclose([np.nanmean(z), np.nanmean(z**2)], [0, 1], atol=0.015)
    for k, kind in enumerate(published.KINDS):
        i, j = Relatives(ped.genealogy).pairs(kind)
        for mode, expected in enumerate([one_case, several]):
            own = data["multiple"].to_numpy()[i] == mode
            products = np.nanmean(z[:, i[own]] * z[:, j[own]], axis=1)
            assert products.mean() == pytest.approx(expected[k], abs=4 * stats.sem(products))


def test_stand_in_follows_the_regressions_of_table_1():
    d = zhao.stand_in(seed=1).data.dropna()
    x = np.column_stack([np.ones(len(d)), d[["multiple", "proband", "age"]], d.age**2, d.male])
    assert_allclose(np.log(d["mean"]), x @ [3.27, 0.12, 0.50, 0.39, -0.07, 0.01])
    assert_allclose(np.log(d["variance"] / d["mean"]), x @ [2.36, 0.4, -0.03, 0.43, -0.05, -0.27])


@pytest.mark.parametrize("model", TRUTHS)
def test_stand_in_has_the_design_of_the_study_and_follows_its_seed(model):
    ped, data, counts = zhao.stand_in(model, replicates=2, seed=3)
    assert ped.families().value_counts().tolist() == [165, 126] + [23] * 26
    assert data.groupby("kindred")["multiple"].first().sum() == 12
    assert (data.groupby("kindred")["proband"].sum() > 0).all()
    assert np.isnan(counts).sum(axis=1).tolist() == [128, 128]
    assert data["age"].min() > 1.5
    assert_array_equal(counts, zhao.stand_in(model, replicates=2, seed=3).counts)


@pytest.mark.parametrize("options", [{"model": "Table 4"}, {"replicates": 0}])
def test_faulty_options_are_explained(options):
    with pytest.raises(InputError, match=f"{next(iter(options))} must be"):
        zhao.stand_in(**options)
