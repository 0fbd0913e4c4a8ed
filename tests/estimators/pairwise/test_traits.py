"""Correlations across traits, against the closed form and against Smith's likelihood."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from famlib import InputError, fit_family_components, fit_pairwise, simulate

GENES, OTHER = np.array([[0.6, 0.4], [0.4, 0.5]]), np.array([[0.4, -0.1], [-0.1, 0.5]])
PED = simulate.nuclear_families(120, children=3, seed=1)
DATA = simulate.trait(PED, additive=GENES, residual=OTHER, mean=[5, 50], seed=2)
GAPS = DATA.assign(y1=DATA["y1"].mask(DATA.index % 7 == 0), y2=DATA["y2"].mask(DATA.index % 9 == 0))


def test_each_correlation_is_the_mean_product_of_standardised_values():
    fit = fit_pairwise("y1 + y2 ~ 1", GAPS, PED)
    y = GAPS.set_index("id")[["y1", "y2"]]
    z = (y - y.mean()) / y.std(ddof=0)
    assert len(fit.correlations) == 4 + 3 + 4 + 1
    for (kind, a, b), row in fit.correlations.iterrows():
        i, j = (y.index, y.index) if kind == "self" else PED.pairs(kind).iloc[:, :2].T.to_numpy()
        products = z[a][i].to_numpy() * z[b][j].to_numpy()
        if kind == "sibling" and a != b:
            products = np.r_[products, z[b][i].to_numpy() * z[a][j].to_numpy()]
        assert row["estimate"] == pytest.approx(np.nanmean(products))
        assert row["pairs"] == np.isfinite(products).sum()
    assert (fit.n, fit.omitted) == (590, {"missing every trait": 10})


@pytest.mark.parametrize("unit", [1, 1e8])
def test_a_trait_with_itself_is_as_if_it_were_fitted_alone(unit):
    options = {"variance": "~ sex", "mean_link": "log", "variance_link": "log"}
    both = fit_pairwise("y1 + y2 ~ sex", GAPS.assign(y2=GAPS["y2"] * unit), PED, **options)
    for trait in ["y1", "y2"]:
        alone = fit_pairwise(f"{trait} ~ sex", GAPS, PED, **options)
        own = both.correlations.xs((trait, trait), level=["first", "second"])
        assert_allclose(own, alone.correlations, atol=1e-8)
        assert both.test(("mean", f"{trait}: sex")).p == pytest.approx(
            alone.test(("mean", "sex")).p
        )
        for kind in own.index:
            limits = both.score_interval((kind, trait, trait))
            assert_allclose(limits, alone.score_interval(kind), atol=1e-8)


@pytest.mark.parametrize(("children", "weighted"), [([3], False), ([1, 2, 5], True)])
def test_siblings_agree_with_maximum_likelihood(children, weighted):
    """The equations are the likelihood's if sibships are of one size, or else once weighted."""
    ped = simulate.nuclear_families(150, children=np.resize(children, 150), seed=1)
    data = simulate.trait(ped, additive=GENES, common=0.2, residual=OTHER, seed=2).dropna()
    fit = fit_pairwise("y1 + y2 ~ 1", data, ped, relationships=["sibling"], weighted=weighted)
    smith = fit_family_components(data, traits=["y1", "y2"], family="family")
    for a, b in [("y1", "y1"), ("y1", "y2"), ("y2", "y1")]:
        ours, his = (
            fit.estimate(("sibling", a, b)),
            smith.correlation(("sibling", a), ("sibling", b)),
        )
        assert ours.value == pytest.approx(his.value, abs=1e-5)
        assert ours.se == pytest.approx(his.se, rel=0.3)


def test_the_order_of_the_traits_matters_only_for_relatives_who_have_an_order():
    ped = simulate.nuclear_families(400, children=4, seed=1)
    fit = fit_pairwise("y1 + y2 ~ 1", simulate.trait(ped, additive=GENES, seed=2), ped, by_sex=True)
    for kind, same in [("sister-sister", True), ("brother-sister", False), ("self", True)]:
        assert (fit.estimate((kind, "y1", "y2")) == fit.estimate((kind, "y2", "y1"))) == same
    assert fit.test("father-son").df == 4


@pytest.mark.filterwarnings("ignore::famlib.FitWarning")
def test_the_score_interval_covers_across_traits_in_few_kindreds():
    ped, replicates = simulate.kindreds([6, 8, 10, 14, 22] * 2, seed=1), 300
    rng, key = np.random.default_rng(2), ("parent-child", "y1", "y2")
    first = fit_pairwise("y1 + y2 ~ sex", simulate.trait(ped, additive=GENES, seed=rng), ped)
    a = ped.relationship().to_numpy()
    root = np.linalg.cholesky(np.kron(a, GENES) + np.kron(np.eye(len(a)), OTHER))
    values = (rng.standard_normal((replicates, len(root))) @ root.T).reshape(replicates, -1, 2)
    lower, upper = np.transpose([first.refit(y).score_interval(key) for y in values])
    chance = 4 * np.sqrt(0.95 * 0.05 / replicates)
    assert np.mean((lower < 0.2) & (upper > 0.2)) == pytest.approx(0.95, abs=chance)


def test_refit_jackknife_pickle_and_listed_pairs():
    fit = fit_pairwise("y1 + y2 ~ sex", GAPS, PED, se="jackknife")
    assert repr(pickle.loads(pickle.dumps(fit)).refit(DATA[["y1", "y2"]])) == repr(fit)
    pairs = pd.concat([PED.pairs(kind) for kind in ["parent-child", "sibling", "spouse"]])
    listed = fit_pairwise("y1 + y2 ~ sex", GAPS, PED, relationships=pairs, se="jackknife")
    assert_allclose(listed.correlations, fit.correlations)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit_pairwise("y1 + y2 ~ y1", DATA, PED), "'y1' exactly"),
        (lambda: fit_pairwise("y1 + y2 ~ 1", DATA, PED, tied={"cousin": ("sibling", abs)}), "one"),
        (lambda: fit_pairwise("y1 + y2 ~ 1", DATA, PED).refit(DATA["y1"]), r"\(600, 2\)"),
        (lambda: fit_pairwise("y1 + y2 ~ 1", DATA, PED).score_interval("sibling"), "'y1', 'y1'"),
        (lambda: fit_pairwise("y1 + y2 ~ 1", DATA, PED).estimate(("self", "y1", "y1")), "not in"),
    ],
)
def test_faulty_use_is_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()
