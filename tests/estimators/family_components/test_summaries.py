"""Input as records and as summaries, the moment formulas, and what is refused."""

import numpy as np
import pandas as pd
import pytest

import famlib
from famlib import FamilySummaries, FitWarning, InputError
from famlib.estimators.family_components import expected_between_squares
from tests.reference.family_components import simulate

RNG = np.random.default_rng(21)
DATA = simulate(RNG, RNG.integers(0, [4, 2], size=(50, 2)), np.eye(4), np.eye(4) + 0.5)
SMALL = {
    "positions": ["a"],
    "traits": ["y"],
    "counts": [[2], [3]],
    "means": [[1], [2]],
    "sums_of_products": [[[4]]],
}


def fit(data=DATA, traits=("y0", "y1"), **options):
    options = {"family": "family", "position": "role"} | options
    return famlib.fit_family_components(data, traits, **options)


def test_summaries_made_with_pandas_give_the_fit_of_the_records():
    groups = DATA.groupby(["family", "role"])[["y0", "y1"]]
    deviations = (DATA[["y0", "y1"]] - groups.transform("mean")).groupby(DATA["role"])
    summaries = FamilySummaries(
        positions=["p0", "p1"],
        traits=["y0", "y1"],
        counts=groups.size().unstack(fill_value=0),
        means=groups.mean().unstack().swaplevel(axis=1).sort_index(axis=1),
        sums_of_products=[x.T @ x for _, x in deviations],
    )
    for options in {}, {"traits": ["y1"]}, {"positions": np.array(["p1", "p0"])}:
        result, expected = famlib.fit_family_components(summaries, **options), fit(**options)
        pd.testing.assert_frame_equal(result.components, expected.components)
        assert result.loglik == pytest.approx(expected.loglik)


@pytest.mark.parametrize("kind", [str, float, "category"])
def test_neither_the_type_of_the_ids_nor_the_order_of_rows_matters(kind):
    shuffled = DATA.astype({"family": kind}).sample(frac=1, random_state=1)
    pd.testing.assert_frame_equal(fit(shuffled).correlations, fit().correlations)


def test_family_labels_may_start_again_in_each_cousinship():
    data = DATA.assign(cousinship=DATA["family"] // 3)
    fits = [
        fit(x, "y0", cousinship="cousinship") for x in (data, data.assign(family=data.family % 3))
    ]
    assert fits[0].loglik == pytest.approx(fits[1].loglik)


def test_rows_left_out_are_counted():
    data = DATA.copy()
    data.loc[[0, 1], "y1"], data.loc[2, "role"], data.loc[3, "role"] = np.nan, None, "aunt"
    result = fit(data, positions=["p0", "p1"])
    assert result.omitted == {"missing role": 1, "missing y1": 2, "position not asked for": 1}
    assert (result.n, result.families) == (len(DATA) - 4, DATA["family"][4:].nunique())
    assert result.loglik == pytest.approx(fit(DATA[4:]).loglik)
    assert "2 missing y1" in repr(result)


def test_names_stay_text_in_html():
    page = fit(DATA.replace({"p0": "<b>"}))._repr_html_()
    assert "&lt;b&gt;" in page and "<b>" not in page


def test_families_with_the_same_counts_share_one_matrix():
    many = pd.concat([DATA.assign(family=DATA["family"] + 100 * k) for k in range(20)])
    one, twenty = fit(), fit(many)
    blocks = twenty._model.blocks(np.zeros(4), np.eye(4))
    assert len(blocks[-1].df) == len(np.unique(one.summaries.counts, axis=0))
    assert twenty.loglik == pytest.approx(20 * one.loglik)


def test_expected_between_squares_is_the_trace_of_its_quadratic_form():
    n, w, omega = np.random.default_rng(1).integers(1, 9, size=(3, 6))
    centre = np.eye(6) - omega / omega.sum()
    form = centre.T @ np.diag(w) @ centre
    assert expected_between_squares(n, w, omega) == pytest.approx(
        (form.diagonal() @ (1 / n), form.trace())
    )


@pytest.mark.parametrize("method", ["safeguarded", "plain"])
def test_stopping_early_warns_and_keeps_the_history(method):
    advice = "default method" if method == "plain" else "Raise max_iterations"
    with pytest.warns(FitWarning, match=f"did not converge.*{advice}"):
        result = fit(method=method, max_iterations=2)
    assert not result.converged and len(result.history) == 3
    assert "NOT CONVERGED" in repr(result)


def test_one_name_needs_no_list_even_if_it_is_a_number():
    data = DATA.rename(columns={"y0": 0}).assign(role=DATA["role"].str[1].astype(int))
    result = fit(data, 0, positions=0, constraints=None)
    assert result.loglik == pytest.approx(fit(traits=["y0"], positions=["p0"]).loglik)


def test_the_plain_iteration_warns_of_a_negative_variance():
    data = pd.DataFrame({"family": [1, 1, 2, 2, 3, 3], "y": [1, 5, 2, 6, 1, 3]})
    with pytest.warns(FitWarning, match="indefinite"):
        result = fit(data, "y", position=None, method="plain")
    assert result.correlation("sibling", "sibling").value < 0


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA, {"traits": ["y2"]}, "no column 'y2'"),
        (DATA, {"traits": []}, "Name the columns"),
        (DATA, {"family": None}, "Name the columns"),
        (DATA, {"traits": ["y0", "y0"]}, "two roles"),
        (DATA, {"method": "reml"}, "method must be"),
        (DATA, {"positions": ["p0", "aunt"]}, "no position 'aunt'"),
        (DATA, {"max_iterations": None}, "whole number"),
        (DATA, {"start": [1, 2]}, "start maps"),
        (DATA, {"start": {"within": "large"}}, "only numbers"),
        (DATA, {"start": {"within": np.full((4, 4), np.inf)}}, "symmetric matrix"),
        (DATA.assign(role=["P0", *DATA["role"][1:]]), {}, "one person is in position 'P0'"),
        (DATA.assign(y0=DATA["y0"][DATA["role"] == "p0"]), {"positions": "p1"}, "Nobody in"),
        (DATA, {"start": {"among": 1}}, "its keys are"),
        (DATA, {"start": {"within": np.eye(3)}}, r"shape \(4, 4\)"),
        (DATA, {"start": {"between": np.zeros((4, 4))}, "method": "plain"}, "singular"),
        (DATA, {"cousinship": "cousinship"}, "tell apart: between"),
        (DATA.assign(y0="n.d."), {}, "row 0 has 'n.d.'"),
        (DATA.assign(y0=np.nan), {}, "No row has"),
        (DATA[:0], {}, "No row has"),
        (DATA.assign(y0=3.0), {}, "'y0' is constant"),
        (DATA.assign(y0=DATA["y0"].where(DATA["role"] == "p0", 3.0)), {}, "same value for every"),
        (DATA.assign(y1=2 * DATA["y0"]), {}, "no maximum"),
        (DATA.assign(y1=DATA["family"]), {}, "no maximum"),
        (DATA.assign(family=1), {}, "only one family"),
        (DATA.assign(role=DATA.index), {}, "a few positions"),
        (DATA.assign(role=DATA["family"] % 2), {}, r"tell apart: between\(0: y0, 1: y0\)"),
        (DATA.to_numpy(), {}, "must be a pandas DataFrame"),
        (FamilySummaries(**SMALL), {}, "no columns"),
    ],
)
def test_faulty_input_is_explained(data, options, message):
    with pytest.raises(InputError, match=message):
        fit(data, **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"counts": [[2.5], [1]]}, "whole numbers"),
        ({"counts": [[2, 1], [1]]}, "only numbers"),
        ({"counts": [[0], [0]]}, "Nobody"),
        ({"counts": [[1], [1]]}, "must be 0"),
        ({"means": [[1]]}, "shape"),
        ({"means": [[1], [np.nan]]}, "row 1, column 0"),
        ({"sums_of_products": [[[-1]]]}, "semidefinite"),
        ({"positions": ["a", "a"]}, "different names"),
        ({"cousinships": [1]}, "each of 2 families"),
    ],
)
def test_faulty_summaries_are_explained(change, message):
    with pytest.raises(InputError, match=message):
        FamilySummaries(**SMALL | change)


@pytest.mark.parametrize(
    ("first", "second", "options", "message"),
    [
        ("p0", "p1", {}, "a position and a trait"),
        (("p1", "y0"), ("p1", "y0"), {}, "No family has two"),
        (("p0", "y0"), ("p1", "y0"), {"same_person": True}, "One person"),
        (("p0", "y0"), ("p0", "y0"), {"cousins": True}, "cousinship="),
    ],
)
def test_a_correlation_that_does_not_exist_is_refused(first, second, options, message):
    with pytest.raises(InputError, match=message):
        fit().correlation(first, second, **options)


def test_models_too_large_for_memory_are_refused():
    rng = np.random.default_rng(1)
    wide = pd.DataFrame(rng.normal(size=(80, 40))).add_prefix("y")
    with pytest.raises(InputError, match="variances and covariances: 1,640"):
        fit(wide.assign(family=wide.index // 2), list(wide), position=None)
    person = np.arange(40_000)
    clans = pd.DataFrame({"family": person // 2, "clan": person // 20_000, "y": person % 7})
    with pytest.raises(InputError, match="GB.*fit_animal_model"):
        fit(clans, "y", position=None, cousinship="clan")


def test_a_likelihood_with_no_maximum_gives_a_warning():
    # Two couples lie on a line, along which their covariance matrix can collapse.
    data = pd.DataFrame({"family": [1, 1, 2, 2], "role": ["a", "b"] * 2, "y": [1, 2, 4, 3]})
    with pytest.warns(FitWarning, match="no maximum exists"):
        assert not fit(data, "y").converged
