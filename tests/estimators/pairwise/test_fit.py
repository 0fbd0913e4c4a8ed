"""The options, tests and refusals of fit_pairwise."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from famlib import FitWarning, InputError, InputNotice, Pedigree, fit_pairwise, simulate
from famlib.estimators.pairwise import checks, jackknife

pytestmark = pytest.mark.filterwarnings("error")

PED = simulate.nuclear_families(80, children=3, seed=1)
DATA = simulate.trait(PED, additive=0.6, common=0.1, residual=0.3, mean=5, seed=2).assign(
    age=np.random.default_rng(3).uniform(20, 70, 400),
    mode=lambda d: d["family"] % 2,
    proband=np.tile([0, 0, 1, 0, 0, 1, 0, 0, 0, 0], 40),
)


def fit(formula="y ~ age", data=DATA, ped=PED, **options):
    return fit_pairwise(formula, data, ped, **options)


def products(data, pairs):
    z = (data["y"] - data["y"].mean()) / data["y"].std(ddof=0)
    z = z.set_axis(data["id"])
    return pairs["first"].map(z) * pairs["second"].map(z)


def test_missing_values_are_left_out_pair_by_pair():
    data = DATA.copy()
    data.loc[[0, 7], "y"], data.loc[12, "age"], data.loc[17, "id"] = np.nan, np.nan, None
    result = fit("y ~ 1", data, variance="~ I(0 * age)")
    assert result.omitted == {"missing y": 2, "missing id": 1, "missing age": 1}
    assert (result.n, result.pedigrees) == (396, 80)
    assert result.correlations["pairs"].tolist() == [480 - 3 - 3 * 2, 240 - 3 * 2, 79]
    kept = data.dropna(subset=["y", "age", "id"])
    for kind, estimate in result.correlations["estimate"].items():
        assert estimate == pytest.approx(products(kept, PED.pairs(kind)).mean())
    assert "2 missing y" in repr(result)


def test_relationships_by_sex_average_to_the_pooled_ones():
    with pytest.warns(FitWarning, match="Too few"):
        split = fit(by_sex=True).correlations
    pooled = fit().correlations["estimate"]
    for kind, rows in [("parent-child", split[:4]), ("sibling", split[4:7])]:
        assert np.average(rows["estimate"], weights=rows["pairs"]) == pytest.approx(pooled[kind])
    alone = fit(relationships="mother-son").correlations
    assert_allclose(alone, split.loc[["mother-son"]])


def test_pairs_of_unknown_sex_are_counted():
    ped = Pedigree.from_frame(DATA.assign(sex=DATA["sex"].mask(DATA.index == 2)), family=False)
    result = fit(ped=ped, by_sex=True, relationships=["parent-child"])
    assert result.omitted_pairs == {"unknown sex": 2}


def test_interaction_with_a_pedigree_covariate_gives_each_group_its_correlations():
    result = fit(
        "y ~ mode", variance="~ mode", correlation="~ 0 + relationship + relationship:mode"
    )
    parts = [fit("y ~ 1", DATA[DATA["mode"] == mode]).correlations for mode in (0, 1)]
    difference = result.coefficients.loc["correlation"][3:]
    assert_allclose(difference["estimate"], parts[1]["estimate"] - parts[0]["estimate"])
    assert_allclose(difference["se"], np.hypot(parts[0]["se"], parts[1]["se"]))
    assert_allclose(result.correlations["estimate"], sum(p["estimate"] for p in parts) / 2)
    block = result.covariance.loc["correlation", "correlation"].to_numpy()[3:, 3:]
    statistic = difference["estimate"] @ np.linalg.solve(block, difference["estimate"])
    test = result.test("relationship:mode")
    assert (test.statistic, test.df) == (pytest.approx(statistic), 3)
    assert test.p == pytest.approx(stats.chi2.sf(statistic, 3))


def test_a_contrast_equals_the_coefficient_of_the_papers_intercept_coding():
    contrast = {"sibling": 1, "parent-child": -1}
    coded = fit(correlation="~ relationship").coefficients.loc["correlation"].iloc[1]
    result = fit()
    estimate = result.estimate(contrast)
    assert_allclose([estimate.value, estimate.se, result.test(contrast).p], coded)
    assert result.test(("mean", "age")).p == pytest.approx(result.coefficients["p"]["mean", "age"])


def test_the_link_does_not_change_one_correlation_per_relationship():
    assert_allclose(fit(correlation_link="hyperbolic").correlations, fit().correlations, atol=1e-9)


@pytest.mark.parametrize("option", ["mean_link", "variance_link", "correlation_link"])
def test_linear_is_the_identity_link(option):
    assert repr(fit(**{option: "linear"})) == repr(fit())


def test_a_pair_covariate_may_come_from_the_members_or_from_a_table_of_pairs():
    pairs, age = PED.pairs("sibling"), DATA.set_index("id")["age"]
    pairs["gap"] = (pairs["first"].map(age) - pairs["second"].map(age)).abs()
    members = fit("y ~ 1", relationships=["sibling"], correlation="~ abs(age_1 - age_2)")
    listed = fit("y ~ 1", relationships=pairs, correlation="~ gap")
    assert_allclose(members.coefficients, listed.coefficients)
    line = np.polyfit(pairs["gap"], products(DATA, pairs), 1)[::-1]
    assert_allclose(listed.coefficients.loc["correlation", "estimate"], line)


@pytest.mark.parametrize(("column", "why"), [("mode", "mode"), ("age", "age_1")])
def test_a_missing_pair_covariate_leaves_out_only_those_pairs(column, why):
    data = DATA.assign(**{column: DATA[column].mask(DATA.index == 1)})
    result = fit("y ~ 1", data, correlation=f"~ relationship + {why}")
    assert (result.n, result.omitted_pairs) == (400, {f"missing {why}": 4 if why == "mode" else 3})


def test_listed_pairs_join_the_pedigrees_that_they_link():
    fathers = DATA["id"].to_numpy()[::5]
    pairs = pd.DataFrame({"first": fathers[::2], "second": fathers[1::2], "relationship": "friend"})
    result = fit(data=DATA[1:], relationships=pairs)
    assert (result.pedigrees, result.omitted_pairs) == (41, {"a member not measured": 1})


def test_ascertainment_corrections_equal_covariates_made_by_hand():
    assert_allclose(
        fit(proband="proband").coefficients,
        fit("y ~ age + proband", variance="~ proband").coefficients,
    )
    roles = np.array(["parent", "parent", "", "sibling", "sibling", "", "spouse", *["child"] * 3])
    data = DATA.assign(y=DATA["y"].mask(DATA.index == 2))  # an unmeasured proband still counts
    data.loc[200:, "proband"] = 0
    names = ["parent", "child", "sibling", "spouse"]
    columns = {name: (np.tile(roles, 40) == name) * (DATA.index < 200) * 1 for name in names}
    terms = " + ".join(["proband", *names])
    assert_allclose(
        fit(data=data, proband="proband", ascertainment="relationship").coefficients,
        fit(f"y ~ age + {terms}", data.assign(**columns), variance=f"~ {terms}").coefficients,
    )


def test_probands_who_are_all_affected_are_left_out_and_counted():
    data = DATA.assign(y=((DATA["y"] > 5) | (DATA["proband"] == 1)) * 1)
    data.loc[0, "age"] = np.nan
    result = fit(data=data, mean_link="logit", proband="proband")
    assert result.omitted == {"missing age": 1, "probands, all with the same value": 80}
    others = fit(data=data[data["proband"] == 0], mean_link="logit")
    assert_allclose(result.correlations, others.correlations)
    assert_allclose(result.refit(data["y"]).correlations, others.correlations)


def test_refit_equals_a_new_fit():
    data = DATA.assign(age=DATA["age"].mask(DATA.index == 3))
    other = (DATA["y"] ** 2).mask(DATA.index == 3)
    again = fit(data=data).refit(other, se="jackknife")
    assert_allclose(again.coefficients, fit(data=data.assign(y=other), se="jackknife").coefficients)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("scale", "offset"), [(1e6, 0), (1e-6, 0), (1, 1e6)])
def test_units_and_origins_change_no_correlation(scale, offset, weighted):
    options = {"variance": "~ age", "variance_link": "log", "weighted": weighted}
    data = DATA.assign(y=DATA["y"] * scale + offset, age=DATA["age"] / scale + offset)
    assert_allclose(fit(data=data, **options).correlations, fit(**options).correlations, atol=1e-6)


@pytest.mark.parametrize("kind", [int, float, "category"])
def test_type_of_id_and_order_of_rows_change_nothing(kind):
    data = DATA.assign(id=DATA["id"].astype(kind)).sample(frac=1, random_state=1)
    assert_allclose(fit(data=data).correlations, fit().correlations)


def test_pruning_changes_nothing():
    data = DATA[:200]
    assert_allclose(fit(data=data, ped=PED.prune(data["id"])).covariance, fit(data=data).covariance)


def test_aliased_columns_are_dropped_and_named():
    result = fit("y ~ age + months", DATA.assign(months=12 * DATA["age"]))
    assert "Aliased and dropped: 'mean months'" in repr(result)
    assert_allclose(result.correlations, fit().correlations)


def test_report_keeps_names_as_text():
    page = fit(relationships=PED.pairs("sibling").assign(relationship="<b>"))._repr_html_()
    assert "&lt;b&gt;" in page
    assert "<b>" not in page


def test_relationship_with_no_pairs_has_no_estimate():
    with pytest.warns(InputNotice, match="'cousin'"):
        result = fit(relationships=["cousin", "sibling"])
    assert result.correlations.loc["cousin"].isna().tolist() == [True, True, True, False]
    assert_allclose(result.correlations.loc["sibling"], fit().correlations.loc["sibling"])
    assert result.test("sibling").df == 1


def test_few_or_unequal_pedigrees_warn():
    ped = simulate.kindreds([300] + [10] * 40, seed=1)
    with pytest.warns(FitWarning, match="Too few independent pedigrees.*jackknife"):
        result = fit("y ~ 1", simulate.trait(ped, seed=2), ped)
    assert result.effective_pedigrees < 5 < 40 < result.pedigrees
    with pytest.warns(FitWarning, match="worth 20 pedigrees"):
        fit(data=DATA[:100])
    assert fit(data=DATA[:100], se="jackknife").effective_pedigrees == pytest.approx(20)


@pytest.mark.parametrize("se", ["sandwich", "jackknife"])
def test_one_pedigree_gets_estimates_but_no_standard_errors(se):
    ped = simulate.kindreds([100], seed=1)
    with pytest.warns(FitWarning, match="one pedigree.*fit_animal_model"):
        result = fit("y ~ 1", simulate.trait(ped, seed=2), ped, se=se)
    assert result.correlations["estimate"].notna().all()
    assert result.correlations[["se", "p"]].isna().all(axis=None)
    assert result.coefficients["se"].isna().all()
    with pytest.raises(InputError, match="fit_animal_model"):
        result.test("sibling")


def test_relationship_found_in_one_pedigree_gets_no_standard_error():
    ped = simulate.kindreds([40] + [3] * 60, seed=1)
    data = simulate.trait(ped, seed=2)
    with pytest.warns(FitWarning) as caught:
        result = fit("y ~ 1", data, ped)
    assert "relationship[sibling]" in str(caught[0].message)
    assert result.correlations["se"].isna().tolist() == [False, True, False]
    with pytest.raises(InputError, match="only pedigree that determines"):
        fit("y ~ 1", data, ped, se="jackknife")


@pytest.mark.parametrize("link", ["logit", "log"])
def test_no_convergence_warns_and_keeps_the_history(link):
    data = DATA.assign(y=(DATA["y"] > 5) * DATA["mode"])
    with pytest.warns(FitWarning) as caught:
        result = fit("y ~ mode", data, mean_link=link)
    assert "did not converge" in str(caught[0].message)
    assert {warning.category for warning in caught} == {FitWarning}
    assert not result.converged
    assert result.history["mean"].count() > 5
    assert result.correlations["se"].isna().all()
    assert "NOT CONVERGED" in repr(result)


def test_impossible_correlation_warns():
    y = np.where(DATA["generation"] == 0, 10 * np.sin(DATA["family"]), DATA["y"] - 5)
    with pytest.warns(FitWarning, match="outside -1 to 1"):
        fit(data=DATA.assign(y=y))
    with pytest.warns(FitWarning, match="did not converge"):
        fit(data=DATA.assign(y=y), correlation_link="hyperbolic")


SIBLINGS = PED.pairs("sibling")
SQUARE = ("parent-child", np.square)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ped": DATA}, "must be a Pedigree"),
        ({"data": DATA.assign(y=1)}, "constant"),
        ({"data": DATA.assign(y=2 * DATA["age"])}, "fits the trait exactly"),
        ({"data": DATA.assign(y=DATA["y"].astype(object).mask(DATA.index == 4, "<5"))}, "row 4"),
        ({"data": DATA.assign(id="x" + DATA["id"])}, "not in the pedigree"),
        (
            {"data": pd.concat([DATA, DATA[:1]], ignore_index=True)},
            "not repeat an individual, but row 400 has '1'",
        ),
        ({"data": DATA[::5]}, "No two people"),
        ({"formula": "~ age"}, "needs a trait on the left"),
        ({"relationships": []}, "empty"),
        ({"relationships": ["siblings"]}, "not a kind of relative"),
        ({"relationships": ["sibling", "sister-sister"]}, "share pairs"),
        ({"relationships": ["brother-sister", "sister-brother"]}, "share pairs"),
        ({"relationships": pd.concat([SIBLINGS, SIBLINGS[:1]])}, "repeats an earlier pair"),
        ({"relationships": SIBLINGS.assign(second=SIBLINGS["first"])}, "with itself"),
        ({"relationships": SIBLINGS, "by_sex": True}, "by_sex"),
        ({"mean_link": "probit"}, "mean_link must be one of"),
        ({"mean_link": "exponential"}, "one of 'identity', 'log'"),
        ({"correlation_link": "fisherz"}, "'hyperbolic', not 'fisherz'"),
        ({"variance": "binomial"}, "or 'binary'"),
        ({"correlation": None}, "correlation must be a formula"),
        ({"relationships": None}, "must be a list"),
        ({"relationships": SIBLINGS[:0]}, "table of pairs is empty"),
        ({"data": DATA.assign(age=DATA["age"][::5])}, "No two people.*320 missing age"),
        ({"tied": [("grandparent", SQUARE)]}, "must be a dict"),
        ({"tied": {"sibling": ("parent-child", math.sqrt)}}, "an array"),
        ({"proband": "proband", "data": DATA.replace({"proband": {0: np.nan}})}, "fillna"),
        ({"mean_link": "logit"}, "0 or 1.*, but row 0"),
        ({"mean_link": "logit", "times_mean": True}, "fixed by its mean"),
        ({"mean_link": "log", "data": DATA.assign(y=-DATA["y"])}, "positive mean"),
        ({"times_mean": True, "data": DATA.assign(y=DATA["y"] - 5)}, "mean_link='log'"),
        ({"variance": "~ age", "formula": "I(y * age**8) ~ 1"}, "variance_link='log'"),
        ({"variance": "y ~ age"}, "nothing on the left"),
        ({"variance": "~ 0"}, "at least one term"),
        ({"correlation": "~ age"}, "age_1 and age_2"),
        ({"correlation": "~ height"}, "no column 'height'"),
        ({"tied": {"sibling": np.square}}, "a relationship and a function"),
        ({"tied": {"sibling": SQUARE}, "relationships": ["spouse"]}, "Cannot tie"),
        ({"tied": {"sibling": ("parent-child", lambda rho: 0.1)}}, "an array"),
        ({"proband": "age"}, "0 or 1"),
        ({"ascertainment": "relationship"}, "needs the column of probands"),
        ({"se": "bootstrap"}, "one of 'sandwich', 'jackknife'"),
    ],
)
def test_faulty_input_is_explained(options, message):
    with pytest.raises(InputError, match=message):
        fit(**options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.test(), "Name what to test"),
        (lambda f: f.test(["sibling", "spouse"]), "one by one"),
        (lambda f: f.estimate(("mean",)), "not a contrast"),
        (lambda f: f.estimate({"sibling": "spouse"}), "must be numbers"),
        (lambda f: f.test("cousin"), "not in this fit"),
        (lambda f: f.test("sibling", {"sibling": 2}), "cannot be tested together"),
        (lambda f: f.estimate("relationship"), "3 coefficients"),
        (lambda f: f.refit([1, 2]), "400 rows"),
        (lambda f: f.refit(DATA["y"].mask(DATA.index == 9)), "position 9"),
        (lambda f: f.refit(np.ones(400)), "exactly"),
    ],
)
def test_faulty_use_of_a_result_is_explained(call, message):
    with pytest.raises(InputError, match=message):
        call(fit())


def test_work_too_large_is_refused_with_its_size_and_the_alternative(monkeypatch):
    warnings.simplefilter("ignore", FitWarning)
    ped = simulate.nuclear_families(2, children=70, seed=1)
    with pytest.raises(InputError, match="rows of weights.*: 2,700.*weighted=False"):
        fit("y ~ 1", simulate.trait(ped, seed=2), ped, weighted=True)
    monkeypatch.setattr(jackknife, "MAX_WORK", 1000)
    with pytest.raises(InputError, match="80 refits: 128,000.*sandwich"):
        fit(se="jackknife")
    monkeypatch.setattr(checks, "MAX_CELLS", 1000)
    with pytest.raises(InputError, match="800 pairs.*fit_animal_model"):
        fit()
