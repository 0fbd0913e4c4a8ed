"""Each kind of pedigree that people bring, from the file to the answer."""

import io
import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from famlib import (
    InputError,
    InputNotice,
    Pedigree,
    fit_animal_model,
    read_pedigree,
    read_table,
    simulate,
)

pytestmark = pytest.mark.filterwarnings("error::famlib.InputNotice")


def read(rows, header="id,father,mother", **options):
    return read_pedigree(io.StringIO("\n".join([header, *rows.split()])), **options)


def parents(ped):
    return {id: (f, m) for id, f, m, _ in ped.to_frame().fillna("").to_numpy()}


TRIO = {"1": ("", ""), "2": ("", ""), "3": ("1", "2")}


def test_any_row_order():
    ids = list("abcd")
    expected = [[1, 0, 0.5, 0.25], [0, 1, 0.5, 0.75], [0.5, 0.5, 1, 0.75], [0.25, 0.75, 0.75, 1.25]]
    for rows in itertools.permutations(["a,,", "b,,", "c,a,b", "d,c,b"]):
        np.testing.assert_allclose(read(" ".join(rows)).relationship(ids), expected)


def test_parents_without_rows_are_added_and_counted():
    ped = read("3,1,2")
    assert parents(ped) == TRIO and "Added 2 founders" in repr(ped)


def test_one_parent_known():
    ped = read("b,,a c,,b")
    A = ped.relationship()
    assert (A.loc["a", "b"], A.loc["a", "c"]) == (0.5, 0.25)
    np.testing.assert_allclose(ped.inverse_relationship() @ A.to_numpy(), np.eye(3), atol=1e-12)


@pytest.mark.parametrize("code", ["", "0", "NA", ".", "*", "-9", "0.0", "#NULL!"])
def test_unknown_fathers_are_different_individuals(code):
    ped = read(f"a,{code},m b,{code},m")
    assert len(ped) == 3 and ped.relationship().loc["a", "b"] == 0.25


@pytest.mark.parametrize("code", ["unknown", "?", "000", "#N/A", "NULL", "n.a.", "-2", "UNK."])
def test_other_words_for_unknown(code):
    with pytest.warns(InputNotice, match="to mean an unknown parent"):
        assert len(read(f"a,{code},m b,{code},m")) == 3


def test_the_codes_for_unknown_can_be_changed():
    assert parents(read("0,x,x 1,0,x", unknown=["x"])) == {"0": ("", ""), "1": ("0", "")}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,b,0 b,c,0 c,a,0 d,a,0", r"cycle.*('[abc]' -> ){3}'[abc]'"),
        ("a,a,0", "'a' is .*own parent"),
        ("b,a,a", "'a'.*selfing=True"),
        ("b,a,x c,y,a", "'a'.*selfing=True"),
        ("c,a,b d,a,b c,a,e", "'c'.*line 2 and line 4"),
        ('c,a,b d,"""",b', "Line 3 has '\"'.*ditto"),
        ("c,a,#REF! d,a,#REF!", "Line 2 has '#REF!'"),
    ],
)
def test_faults(rows, message):
    with pytest.raises(InputError, match=message):
        read(rows)


@pytest.mark.parametrize(
    ("rows", "header", "options", "notice"),
    [
        ("a,x,m b,0,m", "id,sire,dam", {"unknown": ["x"]}, "'0' for a real individual"),
        ("Unknown,, a,Unknown,m", "id,sire,dam", {}, "'Unknown' for a real individual"),
        ("a,,,1 b,,,0", "id,sire,dam,sex", {}, "only 0 and 1"),
        ("A,a,1,2 B,b,1,2", "family,id,fa,mo", {}, "several families.*one individual"),
        ('"1,001",, 7,1001,', "id,sire,dam", {}, "'1001'.*'1,001'"),
    ],
)
def test_doubtful_readings_are_pointed_out(rows, header, options, notice):
    with pytest.warns(InputNotice, match=notice):
        read(rows, header, **options)


def test_parents_given_by_name_beside_a_column_of_row_numbers():
    rows, header = "1,Rex,, 2,Lady,, 3,Pup,Rex,Lady", "ID,Name,Sire,Dam"
    with pytest.raises(InputError, match="id='Name'"):
        read(rows, header)
    assert len(read(rows, header, id="Name")) == 3


@pytest.mark.parametrize(
    "text",
    ["1 M 0 0\n2 F 0 0\n3 M 1 2\n", "1 1990 0 0\n2 1990 0 0\n3 1992 1 2\n", "3 1 2 9 1\n4 1 2 9 2"],
)
def test_a_doubtful_order_of_bare_columns_is_not_guessed(text, tmp_path):
    (tmp_path / "a.ped").write_text(text)
    with pytest.raises(InputError, match="id='column1'"):
        read_pedigree(tmp_path / "a.ped")


@pytest.mark.parametrize(
    ("title", "mark"), [("Pedigree", ","), ("My pedigree,,", ","), ("3", " "), ("Herd book", " ")]
)
def test_a_title_above_bare_columns_is_no_individual(title, mark):
    with pytest.warns(InputNotice, match="above line 2"):
        ped = read_pedigree(io.StringIO(title + "\n1,0,0\n2,0,0\n3,1,2\n".replace(",", mark)))
    assert parents(ped) == TRIO


@pytest.mark.parametrize("header", ["Twin type", "zyg", "zygosity"])
def test_a_column_of_zygosities_is_honoured(header):
    for word, related in ("DZ", 0.5), ("dizygotic", 0.5), ("MZ", 1):
        ped = read(f"a,f,m,{word} b,f,m,{word}", f"id,fa,mo,{header}")
        assert ped.relationship().loc["a", "b"] == related


def test_selfing_when_allowed():
    assert read("b,a,a", selfing=True).inbreeding()["b"] == 0.5


def test_a_mother_mated_to_her_son():
    ped = read("son,0,cow calf,son,cow")
    assert ped.inbreeding()["calf"] == 0.25
    assert len(ped.pairs("parent-child")) == 3 and ped.pairs("spouse").empty
    assert {text.get_text() for text in ped.draw(Figure().subplots()).texts} == set(ped.ids)


def test_an_exact_repeat_is_dropped():
    with pytest.warns(InputNotice, match="repeated row"):
        assert parents(read("3,1,2 3,1,2")) == TRIO


def test_a_parent_spelled_in_two_ways_is_pointed_out():
    with pytest.warns(InputNotice, match="'7'.*'007'"):
        read("007,0,0 008,7,0")


def test_ids_that_restart_in_each_family(tmp_path):
    lines = [f"{f} {row}\n" for f in "AB" for row in ("1 0 0 1 2.5", "2 0 0 2 -9", "3 1 2 0 0")]
    (tmp_path / "a.fam").write_text("".join(lines))
    ped = read_pedigree(tmp_path / "a.fam")
    assert ped.relationship().loc["A/3", ["A/1", "B/1", "B/3"]].tolist() == [0.5, 0, 0]
    assert ped.locate(read_table(tmp_path / "a.fam")).tolist() == list(range(6))


def test_one_sire_in_several_families():
    ped = read("A,a,s,d B,b,s,e C,c,t,f", "family,id,sire,dam")
    assert ped.relationship().loc["a", "b"] == 0.25 and ped.families().nunique() == 2


def test_identical_twins_are_not_taken_for_siblings():
    rows, header = "a,f,m,1 b,f,m,1 c,f,m,", "id,fa,mo,mztwin"
    assert read(rows, header).relationship().loc["a", ["b", "c"]].tolist() == [1, 0.5]
    assert read(rows, header, twins=False).relationship().loc["a", "b"] == 0.5


def test_a_sex_that_contradicts_a_role():
    with pytest.raises(InputError, match="'a' is recorded as female but is the father"):
        read("a,0,0,F b,a,0,M", "id,sire,dam,sex")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("blupf90.txt", "  1   0   0\n  2   0   0\n  3   1   2\n"),
        ("with_year.txt", "1 0 0 2001\n2 0 0 2001\n3 1 2 2003\n"),
        ("plink.fam", "f 1 0 0 1 -9\nf 2 0 0 2 -9\nf 3 1 2 0 -9\n"),
        ("linkage.ped", "9 1 0 0 1 1 1 2\n9 2 0 0 2 1 2 2\n9 3 1 2 2 2 1 2\n"),
        ("linkage.pre", "9 1 0 0 1 1 1 2\n9 2 0 0 2 1 2 2\n9 3 1 2 2 2 1 2\n"),
        ("plink.psam", "#FID\tIID\tPAT\tMAT\tSEX\nf\t1\t0\t0\t1\nf\t2\t0\t0\t2\nf\t3\t1\t2\tNA\n"),
        ("solar.ped", "famid,id,fa,mo,sex\n1,1,0,0,1\n1,2,0,0,2\n1,3,1,2,1\n"),
        ("merlin.ped", "9 1 0 0 1 x\n9 2 0 0 2 x\n9 3 1 2 1 2.2\nend\n"),
        ("birds.csv", "BirdID,Mother's ID,Father's ID\n3,2,1\n"),
        ("database.csv", "id_animal,id_sire,id_dam,sex\n3,1,2,wether\n"),
        ("farm.csv", "Lamb No.,Sire tag,Dam tag\n3,1,2\n"),
        ("r.csv", '"","Dam","SIRE","Animal"\n"1",NA,NA,1\n"2",NA,NA,2\n"3",2,1,3\n'),
        ("pandas.csv", ",id,sire,dam,sex\n0,1,,,1.0\n1,2,,,\n2,3,1.0,2.0,2.0\n"),
        ("spss.csv", "\ufeffid;fa;mo;sex\n1,00;,00;,00;1,00\n2,00; ; ; \n3,00;1,00;2,00;2,00\n"),
        ("aligned.txt", "animal  dam  sire\n1\n2\n3       2    1\n"),
    ],
)
def test_layouts(name, text, tmp_path):
    (tmp_path / name).write_text(text, encoding="utf-8")
    assert parents(read_pedigree(tmp_path / name)) == TRIO


def test_a_first_row_of_names_above_zeros_is_not_a_header():
    assert parents(read("c,a,b a,0,0 b,0,0", header=""))["c"] == ("a", "b")


def test_a_plink_row_of_words_is_not_a_header(tmp_path):
    (tmp_path / "trio.fam").write_text("fam child dad mum 1 -9\n")
    assert parents(read_pedigree(tmp_path / "trio.fam"))["child"] == ("dad", "mum")


def test_an_assumed_layout_is_in_the_summary():
    assert "taken as id, father, mother" in repr(read("3,1,2", header=""))


def test_columns_that_must_be_named():
    with pytest.raises(InputError, match="id='column1'"):
        read("3,2,1,17", header="")
    named = {"id": "column1", "father": "column3", "mother": "column2"}
    assert parents(read("3,2,1,17", header="", **named)) == TRIO
    with pytest.raises(InputError, match="'x'.*id="):
        read("3,2,1", "x,y,z")
    assert parents(read("3,2,1", "x,y,z", id="x", father="z", mother="y")) == TRIO


def test_ten_thousand_generations():
    ped = read(" ".join(f"{k + 1},{k},0" for k in range(10_000, 0, -1)))
    assert "10,001" in repr(ped) and ped.generations().max() == 10_000
    assert ped.relationship(["1", "11"]).iloc[0, 1] == 0.5**10


def test_markup_in_ids_stays_text():
    ped = read("=1+1,<b>,$x$")
    assert parents(ped)["=1+1"] == ("<b>", "$x$")
    page = ped._repr_html_()
    assert "&lt;b&gt;" in page and "<b>" not in page and "$x$" not in page
    texts = ped.draw(Figure().subplots()).texts
    assert {text.get_text() for text in texts} == {"=1+1", "<b>", "$x$"}
    assert not any(text.get_parse_math() for text in texts)


def test_a_pedigree_far_larger_than_the_records():
    whole = simulate.random_mating(200, 5, sires=10, seed=1)
    ped = read_pedigree(io.StringIO(whole.to_frame().to_csv(index=False)))
    data = simulate.trait(whole, additive=2, seed=2).iloc[300:400]
    pruned = ped.prune(data["id"])
    assert len(pruned) < len(ped) / 4
    fits = [fit_animal_model("y ~ 1", data, p).variances for p in (ped, pruned)]
    pd.testing.assert_frame_equal(*fits)


@pytest.mark.parametrize(
    ("name", "size"),
    {
        "BTped": 1040,
        "Mrode3": 10,
        "blupf90_simdata": 4641,
        "blupf90_simped": 4641,
        "gryphon_ped": 1309,
        "kinship2_sample_ped": 55,
        "milk_pedCowsR": 6547,
        "minnbreast": 28_081,
        "solar_simulated_ped": 1200,
        "warcolak": 5400,
    }.items(),
)
def test_reference_pedigrees_load_with_only_a_path(name, size, reference_data):
    ped = read_pedigree(reference_data / f"{name}.csv")
    raw = pd.read_csv(reference_data / f"{name}.csv", dtype=str).fillna("").replace("0", "")
    raw = raw.rename(columns=str.lower)
    id, father, mother = (
        raw[next(column for column in names.split() if column in raw)]
        for names in ("id animal calf", "sire father fatherid fa", "dam mother motherid mo")
    )
    assert len(ped) == len(Pedigree.from_frame(pd.read_csv(reference_data / f"{name}.csv"))) == size
    assert parents(ped) == dict(zip(id, zip(father, mother, strict=True), strict=True))
