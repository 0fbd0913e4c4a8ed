"""Formulas against matrices written out by hand."""

import numpy as np
import pandas as pd
import pytest

from famlib import InputError, InputNotice, Pedigree
from famlib.estimators.shared import design
from famlib.estimators.shared.design import build_design, formula_columns

pytestmark = pytest.mark.filterwarnings("error::famlib.InputNotice")


@pytest.fixture
def data():
    columns = {
        "y": [1, 0, 4, np.nan, 2, 8, 3],
        "z": [np.nan, 2, 1, 5, 3, 3, 4],
        "x": [1.0, 2, 3, 4, np.nan, 6, 9],
        "sex": ["F", "M", " M", "X", "F", "F ", "M"],
        "herd": [10, 2, 2, 7, 7, 10, 10],
    }
    return pd.DataFrame(columns, index=list("abcdeff"))


def test_the_matrix_of_the_complete_rows(data):
    before = data.copy()
    found = build_design("y ~ sex + log(x) + C(herd)", data)
    assert found.rows.tolist() == [0, 1, 2, 5, 6]
    assert found.omitted == {"missing y": 1, "missing x": 1}
    assert found.names == ("Intercept", "sex[T.M]", "log(x)", "C(herd)[T.10]")
    assert found.terms == {"Intercept": [0], "sex": [1], "log(x)": [2], "C(herd)": [3]}
    assert found.aliased == () and found.response.tolist() == [1, 0, 4, 8, 3]
    expected = np.c_[np.ones(5), [0, 1, 1, 0, 1], np.log([1, 2, 3, 6, 9]), [1, 0, 0, 1, 1]]
    np.testing.assert_allclose(found.matrix, expected)
    sparse = build_design("y ~ sex + log(x) + C(herd)", data, sparse=True)
    np.testing.assert_allclose(sparse.matrix.toarray(), expected)
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize("kind", [float, str, "category", "Int64", object])
def test_a_factor_of_any_type(data, kind):
    expected = build_design("y ~ C(herd)", data)
    found = build_design("y ~ C(herd)", data.astype({"herd": kind}))
    assert found.names == expected.names == ("Intercept", "C(herd)[T.7]", "C(herd)[T.10]")
    np.testing.assert_array_equal(found.matrix, expected.matrix)


def test_a_chosen_reference_level(data):
    found = build_design("y ~ C(sex, contr.treatment('M'))", data)
    assert found.matrix[:, 1].tolist() == [1, 0, 0, 1, 1, 0]
    data["sex"] = pd.Categorical(data["sex"].str.strip(), ["X", "M", "F"])
    assert build_design("y ~ sex", data).names == ("Intercept", "sex[T.F]")


def test_whole_numbers_as_text_are_not_a_factor_silently(data):
    with pytest.warns(InputNotice, match="'herd'.*taken as a factor"):
        assert len(build_design("y ~ herd", data.astype({"herd": str})).names) == 3


def test_large_whole_numbers_do_not_overflow(data):
    found = build_design("y ~ I(herd**2)", data.assign(herd=data["herd"] * 10**9))
    assert found.matrix[0, 1] == 1e20


def test_several_traits(data):
    assert build_design("y + z ~ 1", data).rows.tolist() == [1, 2, 4, 5, 6]
    found = build_design("y + sqrt(z) ~ 1", data, needed=["x"], partial=True)
    assert found.omitted == {"missing x": 1}
    np.testing.assert_allclose(found.responses, np.c_[data["y"], data["z"] ** 0.5][found.rows])
    with pytest.raises(InputError, match="exactly one trait"):
        _ = found.response


def test_aliased_columns_are_dropped_and_named(data):
    found = build_design("y ~ x + twice + farm + sex", data.assign(twice=2 * data["x"], farm="A"))
    assert found.aliased == ("twice", "farm")
    assert found.terms == {"Intercept": [0], "x": [1], "sex": [2]}


def test_awkward_column_names(data):
    data = data.rename(columns={"y": "birth weight", "x": "scale", "herd": "class"})
    formula = "log(`birth weight` + 1) ~ scale + C(`class`)"
    assert formula_columns(formula) == ["birth weight", "scale", "class"]
    assert build_design(formula, data).matrix[:, 1].tolist() == [1, 2, 3, 6, 9]
    found = build_design("sqrt(yield) ~ C(class)", data.rename(columns={"birth weight": "yield"}))
    assert found.response_names == ("sqrt(yield)",) and found.names[1] == "C(class)[T.7]"


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y", "tilde"),
        ("y ~ (x", "Cannot read"),
        ("y ~ x + (1 | herd)", r"random=\["),
        ("y ~ x + x^2", "inside I"),
        ("y ~ log(x)**2", "inside I"),
        ("y / x ~ 1", "inside I"),
        ("y - z ~ 1", "inside I"),
        ("y ~ x-ray", "`x-ray`"),
        ("y ~ Sex", "Did you mean 'sex'"),
        ("y ~ unheard(x)", "Cannot evaluate"),
        ("log(y) ~ 1", "-inf in row b"),
        ("sex ~ 1", "'sex'.*row a has 'F'"),
        ("same ~ 1", "'same' is constant"),
        ("y ~ empty", "No row.*6 missing empty"),
        ("y ~ born", "'born' holds dates"),
        ("y ~ typed", r"row b has '<5'.*C\(typed\)"),
    ],
)
def test_faults(data, formula, message):
    typed = ["1", "<5", "3", "4", "5", "6", "7"]
    data = data.assign(same=2.0, empty=np.nan, born=pd.Timestamp("2024"), typed=typed)
    data["x-ray"] = data["z"]
    with pytest.raises(InputError, match=message):
        build_design(formula, data)


def test_formulas_as_written_in_r(data):
    expected = build_design("y + z ~ C(herd) + I(((x**2) - x.mean()) / 2)", data)
    found = build_design(
        "cbind(y, z) ~ as.factor(herd.no) + I(((x.cm^2) - x.mean()) / 2)",
        data.assign(**{"herd.no": data["herd"], "x.cm": data["x"]}),
    )
    np.testing.assert_array_equal(found.responses, expected.responses)
    np.testing.assert_array_equal(found.matrix, expected.matrix)


@pytest.mark.parametrize(
    ("values", "notice"),
    [
        (["M", "m", "F", "F"] * 4, "each of 'M', 'm'"),
        (["M", "?", "F", "F"] * 4, r"each of '\?'"),
        ([f"2020-01-{day:02}" for day in range(1, 17)], "16 levels"),
        ([f"{age} y" for age in range(16)], "16 levels"),
    ],
)
def test_an_unlikely_factor_is_pointed_out(values, notice):
    data = pd.DataFrame({"y": range(16), "x": values, "gene": ["AA", "Aa", "aa", "Aa"] * 4})
    with pytest.warns(InputNotice, match=notice):
        build_design("y ~ x", data)
    build_design("y ~ C(x) + gene", data)


def test_unknown_parents_are_not_one_family_silently(data):
    for sires in [0, 0, 0, 0, 0, 1, 2], ["0", "0", "a", "a", "b", "b", "b"]:
        with pytest.warns(InputNotice, match="'sire' has '?0'? in . rows.*missing="):
            build_design("y ~ 1", data.assign(sire=sires), needed=["sire"])
    build_design("y ~ 1", data.assign(sire=[0, 0, 0, 1, 1, 2, 2]), needed=["sire"])


def test_a_dense_matrix_that_is_too_large(data, monkeypatch):
    monkeypatch.setattr(design, "MOST_DENSE_CELLS", 10)
    with pytest.raises(InputError, match="6 rows by 3 columns"):
        build_design("y ~ C(herd)", data)


@pytest.fixture
def restarting():
    """Three families, each of father 1, mother 2 and children 3 and 4."""
    people = pd.DataFrame({"family": np.repeat(list("ABC"), 4), "id": [1, 2, 3, 4] * 3})
    people = people.assign(father=[0, 0, 1, 1] * 3, mother=[0, 0, 2, 2] * 3, y=range(12))
    return people, Pedigree.from_frame(people)


@pytest.mark.parametrize("kind", [int, float, str, "category"])
def test_mothers_of_different_families_are_different_levels(restarting, kind):
    people, ped = restarting
    children = people[people["id"] > 2].astype({"mother": kind})
    found = build_design("y ~ 0 + C(mother)", children, pedigree=ped)
    assert found.names == ("C(mother)[A/2]", "C(mother)[B/2]", "C(mother)[C/2]")
    np.testing.assert_array_equal(found.matrix, np.repeat(np.eye(3), 2, axis=0))


def test_other_factors_are_shared_by_families(restarting):
    people, ped = restarting
    people = people.assign(generation=people["father"], sex=[1, 2] * 6)
    assert len(build_design("y ~ C(generation) + C(sex)", people, pedigree=ped).names) == 3
    assert len(build_design("y ~ C(id)", people, pedigree=ped).names) == 12


def test_mothers_that_are_not_the_pedigrees_are_not_pooled_silently(restarting):
    people, ped = restarting
    with pytest.warns(InputNotice, match="one level in all families"):
        build_design("y ~ C(mother)", people.assign(mother=[7, 8] * 6), pedigree=ped)


@pytest.mark.parametrize(
    "terms", ["1", "0 + text", "C(number) * x", "kind + flag + C(flag):x", "scale(x) + poly(x, 2)"]
)
def test_some_rows_are_encoded_as_they_were_among_all(terms):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"y": rng.normal(size=40), "x": rng.normal(size=40)})
    frame["text"], frame["number"] = rng.choice(["a", "b", "c"], 40), rng.integers(3, size=40)
    frame["kind"], frame["flag"] = pd.Categorical(rng.choice([7, 5], 40), [7, 5]), frame["x"] > 0.3
    design = build_design(f"y ~ {terms}", frame)
    some = frame.iloc[[5, 2]].astype({"number": float, "kind": str}).drop(columns="y")
    rows, matrix = design.encode(some)
    assert rows.tolist() == [0, 1]
    np.testing.assert_allclose(matrix.toarray(), design.matrix[[5, 2]], atol=1e-12)
