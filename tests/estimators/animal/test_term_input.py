"""What users pass for matrices, mothers, groups and predictions, right and wrong."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from famlib import InputError, InputNotice, Pedigree, fit_animal_model, simulate
from famlib.estimators.animal import matrices
from tests.reference.terms import FEATURES, Case


@pytest.fixture(scope="module")
def genomic(herd):
    """Of rank 39, from 40 centred markers on 240 individuals."""
    markers = np.random.default_rng(0).normal(size=(240, 40))
    markers -= markers.mean(axis=0)
    return pd.DataFrame(markers @ markers.T / 40, herd[0]["id"], herd[0]["id"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"maternal": "mother"}, "True or False"),
        ({"dominance": True, "pedigree": None}, "dominance=True needs a pedigree"),
        ({"residual_by": "id"}, "column 'id': 240"),
        ({"residual_by": ["sex"]}, "residual_by must be the name of one column"),
        ({"residual_by": "sex", "variances_by": {"residual": "sex"}}, "not both"),
        (
            {"residual_by": "sex", "formula": "y + milk ~ 1"},
            "No record of 'milk' is in group 'male'",
        ),
        ({"variances_by": "sex"}, "variances_by maps the names"),
        ({"variances_by": {"pen": "sex"}}, "names 'pen'; the terms are 'additive', 'residual'"),
        ({"variances_by": {"additive": "pen"}}, "correlated effects of 'additive': 20"),
        ({"formula": ["y ~ 1", "y + z ~ x"]}, "'y' has several"),
        ({"formula": []}, "text with a tilde"),
        ({"maternal": True, "solver": "dense"}, "solver='sparse'"),
        ({"variances": {("additive", "residual"): 0}}, "to be independent"),
        ({"variances": {("y",): 0}}, "Name a covariance as"),
        (
            {"maternal": True, "variances": {("additive", "maternal"): "none"}},
            "must hold only numbers",
        ),
        (
            {
                "maternal": True,
                "variances": {"additive": 1, "maternal": 1, ("additive", "maternal"): 2},
            },
            "beyond -1 or 1",
        ),
    ],
)
def test_faulty_terms_are_explained(herd, options, message):
    data = herd[0].assign(milk=herd[0]["z"].where(herd[0]["sex"] == "female"))
    with pytest.raises(InputError, match=re.escape(message)):
        fit_animal_model(**{"formula": "y ~ 1", "data": data, "pedigree": herd[1]} | options)


def test_faulty_matrices_are_explained(herd, genomic):
    for given, message in [
        (genomic, "matrices maps the names"),
        ({"residual": genomic}, "name of another term"),
        ({"G": genomic.to_numpy()}, "labelled by id"),
        ({"G": genomic.iloc[2:, 2:]}, "2 of the .* not in the matrix 'G': '1', '2'"),
        ({"G": genomic.rename(index={"2": "1"})}, "more than one row or column for '1'"),
        ({"G": genomic.add_prefix("X")}, "rows but no columns for '1'.*include 'X1'"),
        ({"G": genomic.mask(genomic > 1.2)}, "missing or infinite"),
        ({"G": genomic.astype(object).mask(genomic > 1.2, "high")}, "only numbers"),
        ({"G": genomic * np.tri(240)}, "not symmetric"),
        ({"G": genomic - 0.1 * np.eye(240)}, "positive semidefinite"),
        ({"G": 0 * genomic}, "positive diagonal"),
        ({"G": genomic, "H": 2 * genomic}, "'G' and 'H' cannot be told apart"),
    ]:
        with pytest.raises(InputError, match=message):
            fit_animal_model("y ~ 1", herd[0], matrices=given)


def test_dense_matrices_have_a_limit(herd, genomic, monkeypatch):
    monkeypatch.setattr(matrices, "MOST_DENSE", 300)
    unread = genomic.astype(object).mask(genomic > 1.2, "high")
    with pytest.raises(InputError, match="dense equations.*: 480.*limit is 300"):
        fit_animal_model("y + z ~ 1", herd[0], matrices={"G": unread})
    with pytest.raises(InputError, match="Dominance joins some .* limit is one block of 150"):
        fit_animal_model("y + z ~ 1", *herd, dominance=True)
    monkeypatch.setattr(matrices, "MOST_DENSE", 100)
    monkeypatch.setattr(matrices, "_SAMPLE", 100)
    twins = simulate.twins(100, 100, seed=1)  # many small blocks are no burden
    assert fit_animal_model("y ~ 1", simulate.trait(twins, seed=2), twins, dominance=True).converged
    monkeypatch.setattr(matrices, "_invert_by_blocks", None)  # a sample is enough to refuse
    with pytest.raises(InputError, match="limit is one block of 100"):
        fit_animal_model("y ~ 1", *herd, dominance=True)


@pytest.mark.parametrize("solver", ["dense", "sparse"])
def test_a_singular_matrix_that_was_rounded_and_has_numbers_for_ids(herd, genomic, solver):
    exact = fit_animal_model("y ~ x", herd[0], matrices={"G": genomic})
    written = genomic.round(4).rename(index=int, columns=float)
    with pytest.warns(InputNotice, match="as rounding can cause"):
        fit = fit_animal_model("y ~ x", herd[0], matrices={"G": written}, solver=solver)
    assert exact.solver == "dense" and fit.converged
    assert_allclose(fit.variances, exact.variances, rtol=1e-2)


def test_the_pedigrees_own_matrix_gives_the_same_fit(herd):
    data, pedigree = herd[0][:200], herd[1]
    fit = fit_animal_model("y ~ x", data, pedigree)
    again = fit_animal_model("y ~ x", data, matrices={"A": pedigree.relationship()})
    assert_allclose([again.heritability.value, again.loglik], [fit.heritability.value, fit.loglik])
    assert_allclose(again.breeding_values, fit.breeding_values, atol=1e-7)


def test_an_unknown_mother_is_a_founder_with_no_other_offspring(herd):
    data, pedigree = herd
    rows = pedigree.to_frame()
    completed = Pedigree.from_frame(rows.fillna({"mother": "mother of " + rows["id"]}))
    fit, named = (fit_animal_model("y ~ x", data, p, maternal=True) for p in (pedigree, completed))
    assert fit.n == 240 and "no other offspring: 60." in repr(fit)
    assert_allclose(fit.history.iloc[-1], named.history.iloc[-1], atol=1e-7)
    effects = fit.random_effects("maternal")
    assert_allclose(effects, named.random_effects("maternal").loc[pedigree.ids], atol=1e-6)


def test_what_a_design_cannot_separate_is_refused_with_the_reason():
    twins = simulate.twins(30, 30, seed=1)
    data = simulate.trait(twins, seed=2).dropna(subset="mother")
    with pytest.raises(InputError, match="'additive', 'dominance' and 'family'.*ACE or ADE"):
        fit_animal_model("y ~ 1", data, twins, dominance=True, random="family")
    with pytest.raises(InputError, match="'maternal'.*records of their own"):
        fit_animal_model("y ~ 1", data, twins, maternal=True)
    rows = [(f"{g}{k}", *[f"{g - 1}0" if g else None] * 2) for g in range(4) for k in range(3)]
    selfed = Pedigree.from_frame(
        pd.DataFrame(rows, columns=["id", "father", "mother"]), selfing=True
    )
    with pytest.raises(InputError, match="Inbreeding reaches"):
        fit_animal_model("y ~ 1", simulate.trait(selfed, seed=1), selfed, dominance=True)
    with pytest.raises(InputError, match="dominance=True ignores inbreeding"):
        matrices._invert_by_blocks(scipy.sparse.csr_array(np.ones((2, 2))), 10)


def test_a_trait_of_two_values_is_noticed(herd):
    data = herd[0].assign(ill=(herd[0]["y"] > 11).astype(int))
    with pytest.warns(InputNotice, match="'ill' takes only two values.*observed scale") as caught:
        fit = fit_animal_model("ill + z ~ 1", data, herd[1])
    assert len(caught) == 1 and "ill takes two values" in repr(fit)


def test_a_gap_in_one_traits_covariate_loses_only_that_trait(herd):
    data = herd[0].assign(x=herd[0]["x"].mask(herd[0].index < 7))
    fit = fit_animal_model(["y ~ x", "z ~ 1"], data, herd[1])
    assert (fit.n, fit.omitted) == (240, {"missing x for y": 7})
    assert list(fit.fixed_effects.index) == [("y", "Intercept"), ("y", "x"), ("z", "Intercept")]
    assert fit.predict(data).isna().sum().tolist() == [7, 0]
    apart = {("y", "z", "additive"): 0, ("y", "z", "residual"): 0}
    fit = fit_animal_model(["y ~ x", "z ~ 1"], data, herd[1], variances=apart)
    alone = [fit_animal_model(formula, data, herd[1]).loglik for formula in ("y ~ x", "z ~ 1")]
    assert fit.loglik == pytest.approx(sum(alone))


def test_prediction_for_new_rows(herd):
    data, pedigree = herd
    fit = fit_animal_model(
        "y ~ center(x) + sex + C(generation)", data[:200], pedigree, random="pen"
    )
    new = pd.DataFrame(
        {
            "id": [240, 239, 238],
            "x": [1, 2, None],
            "sex": "male",
            "generation": 2.0,
            "pen": [3, 99, 3],
        },
        index=list("abc"),
    )
    beta = fit.fixed_effects["estimate"]
    fixed = beta[["Intercept", "sex[T.male]", "C(generation)[T.2]"]].sum()
    fixed += beta["center(x)"] * (new["x"] - data["x"][:200].mean())
    assert_allclose(fit.predict(new.drop(columns=["id", "pen"]), terms=[]), fixed)
    values = fit.breeding_values.loc[["240", "239", "238"], "estimate"].to_numpy()
    assert_allclose(fit.predict(new, "additive"), fixed + values)
    pens = fit.random_effects("pen").loc["3", "estimate"] * np.array([1, 0, 1])
    pd.testing.assert_series_equal(fit.predict(new), (fixed + values + pens).rename("y"))
    for changed, message in [
        (new.assign(sex="ram"), "'sex' has 'ram', for which the fit has no fixed effect"),
        (new.assign(generation=7), "'generation' has '7'"),
        (new.assign(id=999), "not in the pedigree"),
        (new.drop(columns="pen"), "no column 'pen'"),
    ]:
        with pytest.raises(InputError, match=message):
            fit.predict(changed)


@pytest.mark.filterwarnings("ignore:.*no permanent-environment term")
def test_a_fit_with_every_kind_of_term_can_be_saved_drawn_and_exported(tmp_path):
    case, renamed = (
        Case(1, FEATURES, 2),
        {"residual[0]": "residual[$a^$]", "residual[1]": "residual[<b>]"},
    )
    data = case.arguments["data"].assign(site=lambda d: d["site"].map({0: "$a^$", 1: "<b>"}))
    truth = {renamed.get(key, key): value for key, value in case.truth.items()}
    fit = fit_animal_model(**case.arguments | {"data": data}, variances=truth)
    again = pickle.loads(pickle.dumps(fit))
    assert repr(again) == repr(fit) and "<b>" not in fit._repr_html_()
    assert_allclose(again.predict(data), fit.predict(data))

    fit.to_excel(tmp_path / "fit.xlsx")
    sheets = pytest.importorskip("openpyxl").load_workbook(tmp_path / "fit.xlsx").sheetnames
    assert {"Breeding values", "Effects of maternal", "Effects of low", "Residuals"} < set(sheets)

    pyplot = pytest.importorskip("matplotlib.pyplot")
    figure = fit.plot_variances()
    figure.canvas.draw()
    names = [label.get_text() for label in figure.axes[1].get_yticklabels()]
    widths = [bar.get_width() for bar in figure.axes[1].patches]
    assert "residual[$a^$]" in names
    assert_allclose(widths, [fit.share(name, "y1").value for name in names])
    pyplot.close(figure)
