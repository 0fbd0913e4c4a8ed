"""Files of PLINK, LINKAGE, MERLIN, BLUPF90 and XlsxWriter. Those in written/ are real output."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from famlib import InputError, InputNotice, fit_animal_model, read_pedigree, read_table
from tests.reference.advice import follow, messages

pytestmark = pytest.mark.filterwarnings("error::famlib.InputNotice")
WRITTEN = Path(__file__).parent / "written"
TRUTH = pd.read_csv(WRITTEN / "truth.csv")
NAN = np.nan


@pytest.fixture
def save(tmp_path):
    def save(name, *lines):
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "name",
    ["plink1.fam", "plink1.ped", "plink1_tab.ped", "plink1_12.ped", "plink1.raw", "plink2.psam"],
)
def test_plinks_pedigrees(name):
    ped = read_pedigree(WRITTEN / name)
    assert ped.ids.tolist() == [f"{family}/{id}" for family in "ABCD" for id in "1234"]
    assert ped.sex.tolist() == TRUTH["sex"].tolist()
    assert ped.mother.tolist() == [m for k in (1, 5, 9, 13) for m in (-1, -1, k, k)]
    data, said = messages(read_table, WRITTEN / name)
    np.testing.assert_array_equal(data.iloc[:, 5], TRUTH["y"])
    cut = name in ("plink1.ped", "plink1_tab.ped")
    assert ["genotypes" in notice for notice in said] == [True] * cut


@pytest.mark.parametrize("name", ["plink1.cov", "plink1_short.cov"])
def test_plink_writes_female_as_zero_among_covariates(name):
    data = read_table(WRITTEN / name)
    assert data["SEX"].tolist() == (TRUTH["sex"] == 1).tolist()
    ped = read_pedigree(WRITTEN / "plink1.fam")
    fit = fit_animal_model("PHENOTYPE ~ SEX + age", data, ped, id="IID")
    assert fit.omitted == {"missing PHENOTYPE": 1} and not fit.aliased


@pytest.mark.parametrize("name", ["plink2.cov", "plink2_no_family.cov", "plink2.psam"])
def test_none_is_plink2s_missing_category(name):
    data = read_table(WRITTEN / name)
    assert data["site"].fillna("").tolist() == TRUTH["site"].fillna("").tolist()
    assert data["SEX"].tolist() == TRUTH["sex"].tolist()


def test_a_convention_holds_only_in_its_own_kind_of_file(save):
    rows = ["f 1 0 NONE", "f 2 1 x"]
    assert read_table(save("a.txt", "herd id sex site", *rows))["site"].tolist() == ["NONE", "x"]
    for name in "a.cov", "a.txt", "a.ped":
        data = read_table(save(name, "FID IID sex site", *rows))
        assert data["sex"].tolist() == [0, 1] and data["site"].fillna("").tolist() == ["", "x"]
    data = read_table(save("a.fam", "f 1 0 0 0 1", "f 2 0 0 2 1"))
    np.testing.assert_array_equal(data["sex"], [NAN, 2])


@pytest.mark.parametrize("name", ["aff", "sex", "T2D"])
def test_zero_among_ones_and_twos_is_pointed_out(name, save):
    path = save("a.txt", f"FID IID {name} smoker", "f 1 2 0", "f 2 0 1", "f 3 1 0")
    assert messages(read_table, path)[0][name].tolist() == [2, 0, 1]
    data = follow(read_table, path, "missing")
    np.testing.assert_array_equal(data[[name, "smoker"]], [[2, 0], [NAN, 1], [1, 0]])


def test_minus_nine_among_other_negative_values_is_pointed_out(save):
    path = save("a.txt", "FID IID change", "f 1 -9", "f 2 -11", "f 3 -4")
    assert follow(read_table, path, "text")["change"].tolist() == ["-9", "-11", "-4"]


MAKEPED = ["1 0 0 3 0 0 1 1 2 1 2", "2 0 0 3 0 0 2 0 1 1 1", "3 1 2 0 4 4 2 0 2 1 2"]
MAKEPED += ["4 1 2 0 0 0 1 0 1 1 1"]


@pytest.mark.parametrize("name", ["a.ped", "pedin.dat"])
@pytest.mark.parametrize("ending", ["", "  Ped: 1  Per: 7"])
def test_linkage_after_makeped(name, ending, save):
    path = save(name, *(f"{family} {row}{ending}" for family in "12" for row in MAKEPED))
    with pytest.warns(InputNotice, match="column 8"):
        assert read_pedigree(path).sex.tolist() == [1, 2, 2, 1] * 2
    data = messages(read_table, path)[0]
    assert data.shape == (8, 12 + len(ending.split()))
    assert data["sex" if name == "a.ped" else "column8"].tolist() == [1, 2, 2, 1] * 2


@pytest.mark.parametrize("title", ["# made today", "Four people from the first of our families"])
def test_linkage_after_makeped_with_a_title_and_many_markers(title, save):
    path = save("a.ped", title, *(f"1 {row}" + " 1 2" * 200 for row in MAKEPED))
    assert messages(read_pedigree, path)[0].sex.tolist() == [1, 2, 2, 1]
    assert messages(read_table, path)[0]["phenotype"].tolist() == [2, 1, 2, 1]


def test_rows_of_merlins_genotypes_may_differ_in_length(save):
    path = save("a.ped", "1 1 0 0 1 1 2.5 1/2 3 3", "1 2 0 0 2 1 3.5 1 1 3 4")
    assert messages(read_table, path)[0].iloc[:, -1].tolist() == [2.5, 3.5]


def test_a_loop_that_makeped_broke_is_pointed_out(save):
    rows = [*MAKEPED[:3], "4 1 2 0 0 0 1 2 1 1 1", "5 0 0 0 0 0 1 2 1 1 1"]
    assert "loop" in messages(read_pedigree, save("a.ped", *(f"1 {r}" for r in rows)))[1][1]


@pytest.mark.parametrize("genotypes", ["", " A/C C/C", " 1 2" * 200, " 1/2" * 200])
def test_merlins_further_traits_are_kept(genotypes, save):
    rows = ["1 1 0 0 1 1 x 41", "1 2 0 0 2 2 1.25 38", "1 3 1 2 2 2 0.5 12"]
    data, said = messages(read_table, save("a.ped", *(row + genotypes for row in rows)))
    np.testing.assert_array_equal(data.iloc[:, 6:], [[NAN, 41], [1.25, 38], [0.5, 12]])
    assert len(said) == bool(genotypes)


@pytest.mark.parametrize("unknown", [0, 4])
def test_renumf90s_original_ids_are_kept(unknown, save):
    rows = [f"{k} {unknown} {unknown} 3 2001 0 1 1 0 00{k}" for k in (2, 3)]
    path = save("renadd02.ped", "1 2 3 1 2004 2 1 0 0 UK77", *rows)
    assert read_table(path, header=False)["column10"].tolist() == ["UK77", "002", "003"]
    assert "leaving out 'column4'" in messages(read_pedigree, path)[0].repairs[0]


def test_formulas_give_their_results_if_they_have_any():
    data = read_table(WRITTEN / "calculated.xlsx")
    assert data["months"].tolist() == (12 * TRUTH["age"]).tolist()
    assert data["over 40"].tolist() == (TRUTH["age"] > 40).tolist()
    with pytest.warns(InputNotice, match="never calculated, from line 2.*save it"):
        data = read_table(WRITTEN / "uncalculated.xlsx")
    with pytest.raises(InputError, match=r"'months'.*'=B2\*12'"):
        fit_animal_model("months ~ 1", data)


def test_uncalculated_formulas_are_never_parents(tmp_path):
    book = openpyxl.Workbook()
    for row in ["id", "sire", "dam", "y"], ["a", 0, 0, "=1+1"], ["b", "a", 0]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert len(messages(read_pedigree, tmp_path / "a.xlsx")[0]) == 2
    book.active["B3"] = "=A2"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="formulas.*Open the workbook"):
        read_pedigree(tmp_path / "a.xlsx")


def test_escapes_are_undone_before_cells_are_trimmed():
    ped = read_pedigree(WRITTEN / "escapes.xlsx")
    assert ped.ids.tolist() == ["S1", "D_x0041_", "c"] and ped.repairs == ()
