"""Every estimator of records treats ids, missing values and faults in the same way."""

import numpy as np
import pandas as pd
import pytest

import famlib
from famlib import InputError, breeding, simulate

pytestmark = pytest.mark.filterwarnings("ignore::famlib.FitWarning")  # about the small sample
PEDIGREE = simulate.sire_dam_design(24, 2, 3, seed=1)
IDS = ["id", "father", "mother"]


def records():
    """The offspring's records, indexed by labels that are not positions."""
    data = simulate.trait(PEDIGREE, additive=2, mean=10, seed=2)[["id", "y"]]
    data = PEDIGREE.to_frame().merge(data).dropna(subset=["father"])
    data["recessive"] = np.random.default_rng(3).random(len(data)) < 0.25
    return data.set_axis(range(1000, 1000 + len(data)))


def selected(data):
    dams = simulate.trait(PEDIGREE, additive=2, mean=10, seed=2)
    dams = dams[dams["id"].isin(records()["mother"])]
    return breeding.fit_selected_parents(dams, data, traits=["y"], parent="mother")


# The fit, the column by which it finds relatives, and the table that holds its estimates.
ESTIMATORS = {
    "animal": (lambda d: famlib.fit_animal_model("y ~ 1", d, PEDIGREE), "id", "variances"),
    "sire": (
        lambda d: famlib.fit_animal_model("y ~ 1", d, random=["father"]),
        "father",
        "variances",
    ),
    "variogram": (lambda d: famlib.fit_variogram("y ~ 1", d, PEDIGREE), "id", "variances"),
    "pairwise": (
        lambda d: famlib.fit_pairwise("y ~ 1", d, PEDIGREE, relationships=["sibling"]),
        "id",
        "correlations",
    ),
    "components": (
        lambda d: famlib.fit_family_components(d, traits=["y"], family="mother"),
        "mother",
        "correlations",
    ),
    "siblings": (
        lambda d: famlib.decompose_sibling_variance(
            d, trait="y", family="mother", recessive="recessive", replicates=100
        ),
        "mother",
        "variances",
    ),
    "constants": (
        lambda d: breeding.fit_constants("y ~ 1", d, sire="father"),
        "father",
        "variances",
    ),
    "balanced": (lambda d: breeding.fit_balanced(d, PEDIGREE, trait="y"), "id", "variances"),
    "selected": (selected, "mother", "heritabilities"),
}
every = pytest.mark.parametrize("name", ESTIMATORS)


def fit(name, data):
    return ESTIMATORS[name][0](data)


def estimates(name, result):
    table = getattr(result, ESTIMATORS[name][2])
    return table["estimate"].to_numpy()


@every
def test_the_type_of_the_ids_and_the_order_of_the_rows_do_not_matter(name):
    data = records()
    expected = estimates(name, fit(name, data))
    pd.testing.assert_frame_equal(data, records())
    padded = data[IDS].astype(object)
    padded.iloc[::2] = " " + padded.iloc[::2] + " "
    for changed in [
        *(data.astype(dict.fromkeys(IDS, kind)) for kind in (int, float, "category", "string")),
        data.assign(**padded),
        data.assign(y=data["y"].map(repr)),
        data.sample(frac=1, random_state=1).set_axis([0] * len(data)),
    ]:
        np.testing.assert_allclose(estimates(name, fit(name, changed)), expected, atol=1e-6)


@every
def test_rows_with_gaps_are_left_out_and_counted(name):
    data, key = records(), ESTIMATORS[name][1]
    gaps = data.astype(dict.fromkeys(IDS, float))
    gaps.loc[1000:1002, "y"] = gaps.loc[1003:1005, key] = np.nan  # one sire, so balance is kept
    result = fit(name, gaps)
    assert result.omitted[f"{'offspring ' * (name == 'selected')}missing y"] == 3
    assert "3 " in repr(result) and f"missing {key}" in repr(result)
    expected = estimates(name, fit(name, data.loc[1006:]))
    np.testing.assert_allclose(estimates(name, result), expected, atol=1e-6)


@pytest.mark.parametrize("name", [name for name in ESTIMATORS if name != "selected"])
def test_the_units_of_the_trait_do_not_matter(name):
    data = records()
    expected, power = estimates(name, fit(name, data)), 2 * (ESTIMATORS[name][2] == "variances")
    for unit, offset in (1e6, 0), (1e-6, 0), (1, 1e6):
        found = estimates(name, fit(name, data.assign(y=data["y"] * unit + offset)))
        np.testing.assert_allclose(found / unit**power, expected, atol=1e-5)


@every
def test_zero_and_minus_nine_are_data(name):
    data = records()
    data.loc[[1000, 1001], "y"] = 0, -9
    assert not fit(name, data).omitted


@every
def test_faults_are_named(name):
    data, key = records(), ESTIMATORS[name][1]
    row = data.index == 1007
    for faulty, message in [
        (data.assign(y=data["y"].astype(object).mask(row, "<5")), "'y'.*row 1007 has '<5'"),
        (data.assign(y=data["y"].mask(row, np.inf)), "'y'.*row 1007 has 'inf'"),
        (data.assign(y=1.0), "no variance"),
        (data.assign(y=np.nan), "No row"),
        (data.rename(columns={"y": "Y"}), "no column 'y'.*Did you mean 'Y'"),
        (data.drop(columns=key), f"no column '{key}'"),
        (data.assign(**{key: data[key].astype(float) + 0.1}), f"'{key}'.*lost digits"),
        ("records.csv", "DataFrame.*read_table"),
    ]:
        with pytest.raises(InputError, match=message):
            fit(name, faulty)


@pytest.mark.parametrize("name", [name for name in ESTIMATORS if ESTIMATORS[name][1] == "id"])
def test_ids_that_are_not_in_the_pedigree(name):
    data = records()
    data.loc[1000:1001, "id"] = "00" + data.loc[1000:1001, "id"]
    message = "2 of the 144 ids.*'0073'.*Its ids include '1'.*Is '0073' meant for '73'"
    with pytest.raises(InputError, match=message):
        fit(name, data)


def test_an_id_that_a_matrix_lacks_is_not_taken_for_a_slip():
    ids = [f"cow{k}" for k in range(1, 13)]
    data, matrix = pd.DataFrame({"id": ids, "y": range(12)}), pd.DataFrame(np.eye(12), ids, ids)
    with pytest.raises(InputError, match="not in the matrix 'g': 'cow12'") as error:
        famlib.fit_animal_model("y ~ 1", data, matrices={"g": matrix.iloc[:-1, :-1]})
    assert "meant for" not in str(error.value)


def test_a_report_names_every_aliased_column():
    data = records()
    data = data.assign(pen=np.arange(144) % 36, shed=np.arange(144) % 36)
    formula = "y ~ C(pen) + C(shed)"
    report = repr(famlib.fit_pairwise(formula, data, PEDIGREE, relationships=["sibling"]))
    assert report.count("C(shed)[") == 35


def test_markup_in_the_data_stays_text_in_reports():
    data = records().assign(pen=["<b>", "$x$", "=1+1"] * 48)
    for result in [
        famlib.fit_animal_model("y ~ 0 + pen", data, PEDIGREE),
        famlib.fit_pairwise("y ~ 0 + pen", data, PEDIGREE, relationships=["sibling"]),
        famlib.fit_family_components(data, traits=["y"], family="father", position="pen"),
    ]:
        page = result._repr_html_()
        assert "&lt;b&gt;" in page and "=1+1" in page and "<b>" not in page and "$x$" not in page
