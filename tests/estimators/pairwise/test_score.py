"""The score interval against dense algebra and known truth; twins and genetic groups."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from famlib import FitWarning, InputError, Pedigree, fit_pairwise, simulate
from famlib.estimators.pairwise import score
from tests.reference.pairwise import score_statistic

pytestmark = pytest.mark.filterwarnings("ignore::famlib.FitWarning", "ignore::famlib.InputNotice")

PED = simulate.kindreds([8, 10, 12, 16, 24] * 4, seed=1)
DATA = simulate.trait(PED, additive=0.6, common=0.1, residual=0.3, mean=10, seed=2).assign(
    age=np.random.default_rng(3).uniform(size=len(PED))
)


def with_twins(ped):
    """The same pedigree, in which the first two brothers of every sibship are identical."""
    frame = ped.to_frame()
    sons = frame[frame["sex"] == "male"].dropna()
    twins = (
        sons[sons.groupby("father").cumcount() < 2].groupby("father").filter(lambda s: len(s) > 1)
    )
    return Pedigree.from_frame(frame.assign(mztwin=twins["father"]))


@pytest.mark.parametrize("level", [0.8, 0.95])
@pytest.mark.parametrize("ped", [PED, with_twins(PED)], ids=["no twins", "twins"])
def test_limits_are_where_the_dense_statistic_reaches_its_critical_value(ped, level, monkeypatch):
    monkeypatch.setattr(score, "_AT_ONCE", 2000)
    data = simulate.trait(ped, seed=2).assign(age=DATA["age"]).sample(frac=0.9, random_state=1)
    fit, ids = fit_pairwise("y ~ age", data, ped), pd.Index(data["id"])
    x = np.column_stack([np.ones(len(data)), data["age"]])
    residuals = data["y"].to_numpy() - x @ np.linalg.lstsq(x, data["y"], rcond=None)[0]
    member = {}
    for kind in fit.correlations.index:
        pairs, member[kind] = ped.pairs(kind, ids=ids), np.zeros((len(ids), len(ids)))
        member[kind][ids.get_indexer(pairs["first"]), ids.get_indexer(pairs["second"])] = 1
    assert ("identical-twin" in member) == (ped is not PED)
    for kind in member:
        order = [kind, *(other for other in member if other != kind)]
        limits = [limit for limit in fit.score_interval(kind, level) if abs(limit) < 1]
        assert limits
        for limit in limits:
            statistic = score_statistic(
                residuals,
                x,
                [member[k] + member[k].T for k in order],
                fit.correlations["estimate"][order].to_numpy(),
                limit,
                ped.relationship(ids).to_numpy(),
                data["family"].to_numpy(),
            )
            assert statistic == pytest.approx(stats.chi2.ppf(level, 1))


@pytest.mark.parametrize(
    "options",
    [
        {"variance": "~ age", "variance_link": "log", "correlation_link": "hyperbolic"},
        {"mean_link": "log", "times_mean": True},
        {"correlation": "~ relationship + abs(age_1 - age_2)"},
        {"tied": {"grandparent": ("parent-child", lambda rho: rho / 2)}},
        {"weighted": True},
    ],
)
def test_in_many_normal_families_it_approaches_the_sandwich_interval(options):
    """The sandwich's SE from 1,500 families has a relative error of about 3%."""
    ped = simulate.kindreds([7] * 1500, children=2, seed=1)
    data = simulate.trait(ped, mean=5, seed=2).assign(age=np.arange(len(ped)) % 11 / 11)
    fit = fit_pairwise("y ~ age", data, ped, **options)
    for kind, (estimate, se) in fit.correlations[["estimate", "se"]].iterrows():
        lower, upper = fit.score_interval(kind)
        assert (upper - lower) / (2 * 1.96 * se) == pytest.approx(1, abs=0.12)
        assert (upper + lower) / 2 == pytest.approx(estimate, abs=0.3 * se)


def test_in_many_families_it_is_as_long_as_the_sandwich_says_for_a_rare_disease():
    ped = simulate.nuclear_families(3000, children=3, seed=1)
    data = simulate.trait(ped, additive=0.9, residual=0.1, seed=2)
    fit = fit_pairwise("I(y > 1.7) ~ 1", data, ped, mean_link="logit")
    lower, upper = fit.score_interval("sibling")
    assert upper - lower == pytest.approx(2 * 1.96 * fit.estimate("sibling").se, rel=0.03)


def test_it_covers_in_ten_unequal_kindreds_where_the_sandwich_does_not():
    replicates, rng = 500, np.random.default_rng(1)
    ped = simulate.kindreds([5, 6, 8, 10, 12, 15, 18, 22, 30, 50], seed=rng)
    genes = simulate.breeding_values(ped, 0.6, replicates=replicates, seed=rng).T
    first = fit_pairwise("y ~ sex", simulate.trait(ped, seed=rng), ped)
    fits = [first.refit(y) for y in genes + rng.normal(0, 0.4**0.5, genes.shape)]
    ours = np.array([fit.score_interval("sibling") for fit in fits])
    sandwich = np.array([fit.estimate("sibling").interval() for fit in fits])
    chance = 4 * np.sqrt(0.95 * 0.05 / replicates)
    assert np.mean((ours[:, 0] < 0.3) & (ours[:, 1] > 0.3)) == pytest.approx(0.95, abs=chance)
    assert np.mean((sandwich[:, 0] < 0.3) & (sandwich[:, 1] > 0.3)) < 0.95 - chance


@pytest.mark.parametrize(
    ("sizes", "generations", "share"), [([600, 200, 30], 6, 0.03), ([300], 4, 0.1)]
)
def test_sharing_probes_changes_the_interval_little(sizes, generations, share, monkeypatch):
    """In one kindred, the fitted mean takes up much of what its founders pass on.

    With as few as 10 effective degrees of freedom, 64 probes give a standard deviation a relative
    error of about 1 / sqrt(2 * 64 * 10), or 3%. Larger pedigrees have more, and a smaller error.
    """
    ped = simulate.kindreds(sizes, generations=generations, seed=1)
    data = simulate.trait(ped, seed=2)

    def intervals(data):
        fit = fit_pairwise("y ~ sex + generation", data, ped)
        return np.array([fit.score_interval(kind) for kind in fit.correlations.index])

    shared = intervals(data)
    assert_allclose(intervals(data.sample(frac=1, random_state=1)), shared)
    monkeypatch.setattr(score, "PROBES", 600)
    exact = intervals(data)
    assert (np.abs(shared - exact).sum(axis=1) < share * np.diff(exact)[:, 0]).all()


def test_one_large_pedigree_gets_an_interval_without_a_dense_matrix():
    ped = simulate.random_mating(1500, generations=8, sires=3, seed=1)
    fit = fit_pairwise("y ~ 1", simulate.trait(ped, seed=2), ped)
    tracemalloc.start()
    lower, upper = fit.score_interval("parent-child", 0.999)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isnan(fit.estimate("parent-child").se)
    assert -1 < lower < 0.25 < upper
    assert peak < 8 * len(ped) ** 2 / 10


def test_it_does_not_depend_on_units_or_on_the_kind_of_standard_error():
    other = fit_pairwise("I(1e6 * y) ~ I(age / 1e6)", DATA, PED, se="jackknife")
    fit = fit_pairwise("y ~ age", DATA, PED)
    assert_allclose(other.score_interval("sibling"), fit.score_interval("sibling"))


def test_the_warning_names_it_and_the_report_shows_it_but_fitting_does_not_compute_it():
    with pytest.warns(FitWarning, match="Too few.*score_interval"):
        fit = fit_pairwise("y ~ age", DATA, PED)
    assert "_genes" not in vars(fit._model.kinship)
    for limit in fit.score_interval("sibling"):
        assert f"{limit:#.4g}" in repr(fit)
    assert list(fit.correlations) == ["estimate", "se", "p", "pairs"]


def test_no_pairs_give_no_interval():
    fit = fit_pairwise("y ~ 1", DATA, PED, relationships=["half-sibling", "sibling"])
    assert np.isnan(fit.score_interval("half-sibling")).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["cousin"], "such as 'parent-child', not 'cousin'"),
        ([{"sibling": 1}], "one row"),
        ([("mean", "age")], "fit.estimate"),
        (["sibling", 95], "level"),
    ],
)
def test_faulty_arguments_are_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        fit_pairwise("y ~ age", DATA, PED).score_interval(*arguments)


def test_a_fit_tied_by_a_lambda_is_pickled_with_its_results():
    fit = fit_pairwise("y ~ 1", DATA, PED, tied={"grandparent": ("parent-child", lambda r: r / 2)})
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.score_interval("grandparent", 0.9) == fit.score_interval("grandparent", 0.9)
    assert repr(copy) == repr(fit) == repr(fit.refit(DATA["y"]))
    with pytest.raises(InputError, match="lambda"):
        copy.refit(DATA["y"])


def test_twins_who_are_not_asked_for_are_counted_and_are_not_siblings():
    ped = with_twins(PED)
    twins = len(ped.pairs("identical-twin"))
    fit = fit_pairwise("y ~ 1", DATA, ped, relationships=["sibling"])
    assert fit.omitted_pairs == {"identical-twin, a relationship of its own": twins}
    assert fit.correlations["pairs"].item() == len(PED.pairs("sibling")) - twins


def test_genetic_groups_are_covariates_of_the_mean():
    frame = PED.to_frame()
    breed = pd.Series(np.random.default_rng(1).choice(["a", "`b`"], len(frame)))
    frame = frame.fillna({"father": breed, "mother": breed})
    ped = Pedigree.from_frame(frame, groups=["a", "`b`"])
    data = DATA.assign(share=DATA["id"].map(ped.group_fractions()["a"]))
    data["y"] += 3 * data["share"]
    fit, by_hand = fit_pairwise("y ~ age", data, ped), fit_pairwise("y ~ age + share", data, PED)
    assert_allclose(fit.correlations, by_hand.correlations)
    assert_allclose(fit.score_interval("sibling"), by_hand.score_interval("sibling"))
    assert fit.test(("mean", "genetic group")).p == pytest.approx(by_hand.test(("mean", "share")).p)
