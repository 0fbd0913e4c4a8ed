"""The stand-in and its search. The chapter checks the printed values themselves."""

import json
from pathlib import Path

import numpy as np
import pytest

import famlib
from famlib.papers import smith
from famlib.papers.smith import search
from tests.reference.family_components import Dense

SOLES = smith.stand_in()
EQUAL = ["mean(daughter) = mean(mother)", "variance(daughter) = variance(mother)"]


def fit(other, **options):
    return famlib.fit_family_components(
        SOLES,
        "intensity",
        family="family",
        position="role",
        positions=["daughter", other],
        **options,
    )


def scores(role):
    members = SOLES[SOLES["role"] == role]
    return [tuple(members["intensity"][members["family"] == f]) for f in SOLES["family"].unique()]


def test_the_stand_in_follows_table_1():
    history = fit("mother", constraints=EQUAL, method="plain", start=smith.start(1)).history
    for k in range(1, 6):
        assert history.iloc[k, 1:-1].tolist() == pytest.approx(
            smith.row(smith.TABLE_1, k), abs=0.03
        )


def test_the_plain_iteration_fails_on_the_stand_in_and_says_so():
    assert search.swings(SOLES)
    with pytest.warns(famlib.FitWarning, match="did not converge"):
        result = fit("son", method="plain", start=smith.start(4), max_iterations=12)
    assert "NOT CONVERGED" in repr(result)


@pytest.mark.parametrize("start", [None, smith.start(4)])
def test_the_default_finds_the_maximum_where_the_plain_iteration_fails(start):
    records = SOLES[SOLES["role"] != "mother"].rename(columns={"intensity": "y0"})
    result, dense = fit("son", start=start), Dense(records.assign(cousinship=0))
    found = {"within": result.within.to_numpy(), "between": result.between.to_numpy()}
    assert result.converged and result.boundary == ("between",)
    assert dense.shortfall(found) < 1e-6
    assert result.loglik == pytest.approx(dense.evaluate(found)[0], abs=1e-8)
    assert result.loglik > dense.maximise(np.random.default_rng(1)) - 1e-7


@pytest.mark.parametrize("other", ["mother", "son"])
def test_the_search_computes_the_same_preliminary_estimates(other):
    sums = np.sum(list(map(search.moment_terms, scores("daughter"), scores(other))), axis=0)
    first = fit(other).summaries.preliminary()
    expected = [*first["within"].diagonal(), *first["between"][np.triu_indices(2)]]
    assert search.moments(sums) == pytest.approx(expected)


def test_the_search_sees_no_error_in_a_true_step():
    history = fit("mother", constraints=EQUAL, method="plain", start=smith.start(1)).history
    before, after = history.iloc[0, 2:-1].to_numpy(), history.iloc[1, 1:-1].to_numpy()
    families = zip(scores("daughter"), scores("mother"), strict=True)
    sums = np.sum([search.step_terms(*family, before, after) for family in families], axis=0)
    assert sums[:4] == pytest.approx(0, abs=1e-10)


def test_one_changed_line_runs_the_chapter_on_a_readers_own_table(tmp_path, monkeypatch):
    own = SOLES.assign(family=SOLES["family"].map("F{}".format), intensity=SOLES["intensity"] + 1.0)
    own.loc[0, "intensity"] = np.nan
    own.to_csv(tmp_path / "soles.csv", index=False)
    chapter = json.loads((Path(__file__).parents[2] / "book" / "smith.ipynb").read_bytes())
    monkeypatch.chdir(tmp_path)

    shown, names = {}, {}
    for cell in chapter["cells"]:
        source = "".join(cell["source"])
        if "## More families, or larger ones?" in source:
            break
        if cell["cell_type"] == "code":
            exec(source.replace("soles = smith.stand_in()  # or: ", ""), names)
            names["table"] = lambda frame, *_, caption="": shown.update({caption: frame})
            names["compare"] = lambda published, *_, **__: shown.update({published.title: None})
            names["say"] = names["show"] = lambda *_, **__: None

    for published, result in (smith.TABLE_1, "example_1"), (smith.TABLE_4, "example_4"):
        assert names[result].omitted["missing intensity"] == 1
        beside = shown[published.title]
        assert len(beside) == len(published.entries)
        assert beside["yours"].iloc[-1] == names[result].history.iloc[5, -2]
    assert names["source"] == "your data"


def test_annealing_finds_a_sum_that_exists():
    rng = np.random.default_rng(1)
    options = list(rng.normal(size=(4, 3, 30)))
    target = sum(terms[:, [0]] for terms in options)
    chosen, worst = search.anneal(options, lambda sums: (sums - target) / 10, 200, rng)
    reached = sum(terms[:, [k]] for terms, k in zip(options, chosen, strict=True))
    assert np.abs(reached - target).max() / 10 == pytest.approx(worst, abs=1e-12)
    assert worst < 0.01
