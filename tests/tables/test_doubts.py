"""Nothing doubtful is read in silence, and the advice works when followed to the letter."""

import itertools
import warnings

import numpy as np
import pytest

from famlib import InputError, InputNotice, Pedigree, fit_animal_model, read_pedigree, read_table
from tests.reference.advice import follow, messages

pytestmark = pytest.mark.filterwarnings("error::famlib.InputNotice")
NAN = np.nan


@pytest.fixture
def save(tmp_path):
    def save(rows, name="a.csv"):
        (tmp_path / name).write_text(rows.replace(" ", "\n") + "\n")
        return tmp_path / name

    return save


def parents(ped):
    return {id: (f, m) for id, f, m, *_ in ped.to_frame().fillna("").to_numpy()}


def test_one_notice_lists_the_columns(save):
    path = save("id,a,b,c 1,-999,-999,-999 2,3.5,4.5,5.5 3,3.1,4.2,5")
    (notice,) = messages(read_table, path)[1]
    assert "'a', 'b', 'c'" in notice
    assert follow(read_table, path, "missing").iloc[0, 1:].isna().all()


@pytest.mark.parametrize("given", [(), ["?"], {"z": ["?"]}])
def test_a_cure_blanks_nothing_else_and_keeps_what_was_given(given, save):
    path = save("id,y,weight,z 99,1,99,? 2,99,80,? 3,2,120,b")
    data = follow(read_table, path, "missing", missing=given)
    assert data["id"][0] == "99" and data["z"].isna().sum() == 2 * bool(given)
    np.testing.assert_array_equal(data[["y", "weight"]], [[1, 99], [NAN, 80], [2, 120]])


def test_a_nearly_numeric_column(save):
    path = save("id,y,x,pen a,1.5,-,007 b,n.d.,2,R2 c,?,3,008 d,2.5,4,009 e,3,5,010")
    data = follow(read_table, path, "missing")
    np.testing.assert_array_equal(data["y"], [1.5, NAN, NAN, 2.5, 3])
    np.testing.assert_array_equal(data["x"], [NAN, 2, 3, 4, 5])
    with pytest.raises(InputError, match=r"missing=\['n.d.', '\?'\]"):
        fit_animal_model("y ~ 1", messages(read_table, path)[0])


@pytest.mark.parametrize("read", [read_table, read_pedigree])
@pytest.mark.parametrize("header", ["id,sire,dam ", ""])
def test_a_few_rows_that_begin_with_a_hash(read, header, save):
    path = save(f"{header}1,0,0 2,0,0 #3,1,2 4,1,2")
    said = messages(read, path, header=bool(header))[1]
    assert f"line {3 + bool(header)} on: '#3'" in said[0]
    path.write_text(path.read_text().replace("#", "# "))
    assert len(messages(read, path)[0]) == 3
    assert len(read(save("id,sire,dam #1,0,0 #2,0,0 #3,#1,#2"))) == 3


FAMILY = ["Rex,0,0,M,31.5", "Lady,0,0,F,28", "Pup,Rex,Lady,M,12.5", "Kit,Pup,Lady,F,9.5"]


@pytest.mark.parametrize(
    "header", ["id,sire,dam,,", "name,,,sex,", "name,,,,weight", "name,father,mother,sex,weight"]
)
@pytest.mark.parametrize("name", ["Ring", "Tag", "Sum", "Mean"])
def test_an_animal_may_have_any_name(header, name, save):
    used = [bool(cell) for cell in header.split(",")]
    lines = [",".join(itertools.compress(row.split(","), used)) for row in [header, *FAMILY]]
    for head, order, old in itertools.product([lines[:1], []], [1, -1], ["Rex", "Pup", "Kit"]):
        text = " ".join(head + lines[1:][::order])
        usual = messages(read_table, save(text))[0]
        named = messages(read_table, save(text.replace(old, name)))[0]
        assert named.to_csv() == usual.to_csv().replace(old, name), text


@pytest.mark.parametrize(
    "last", ["Sum,7.5", "Mean,2.5", "Average,2.50", "Total,3", "Sum,=SUM(B:B)"]
)
def test_a_row_that_sums_up_is_still_skipped(last, save):
    data, said = messages(read_table, save(f"id,y a,1.5 b,2 c,4 {last}"))
    assert len(data) == 3 and "gives totals" in said[0]


def test_a_sum_that_does_not_add_up_is_kept_with_a_notice(save):
    data, said = messages(read_table, save("id,y a,1.5 b,2 c,4 Sum,3"))
    assert len(data) == 4 and "does not sum up" in said[0]


@pytest.mark.parametrize(
    ("rows", "groups", "strangers"),
    [
        ("1,0,9,3 2,0,9,3 3,0,9,3 4,1,2,1", ("9",), "12"),  # BLUPF90
        ("1,5,6,3 2,5,6,3 3,1,2,1 4,1,6,2", ("5", "6"), "12"),
        ("1,4,4 2,4,4 3,1,2", ("4",), "12"),
        ("a,-1,-2 b,-1,-2 c,a,b", ("-1", "-2"), "ab"),
        ("G1,0,0 G2,0,0 a,G1,G1 b,G1,G2 c,a,b", ("G1", "G2"), "ab"),  # ASReml
        ("UK,0,0 NZ,0,0 a,UK,UK b,UK,NZ c,a,b", ("UK", "NZ"), "ab"),
        ("a,g1,g2 b,g1,g2 c,a,b", ("g1", "g2"), "ab"),
        ("a,UPG_old,0 b,UPG_old,0 c,a,b", ("UPG_old",), "ab"),
        ("a,base,base b,base,g1 c,a,g1", ("base", "g1"), "ab"),
    ],
)
def test_genetic_groups_are_pointed_out(rows, groups, strangers, save):
    ped = follow(read_pedigree, save(rows, "a.ped"), "groups")
    assert ped.groups == groups and not ped.ids.isin(groups).any()
    assert ped.relationship().loc[tuple(strangers)] == 0


def test_parents_that_only_look_like_groups(save):
    assert read_pedigree(save("a,G1,0 b,G1,0"), groups=[]).relationship().loc["a", "b"] == 0.25
    assert len(read_pedigree(save("G3,G1,G2 G4,G1,G2"))) == 4
    assert len(read_pedigree(save("1,101,201 2,101,202"))) == 5


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        ("a,XX,XX b,XX,XX c,0,b d,0,b", {}),
        ("a,XX,YY b,YY,XX c,?,b d,NA,b", {}),
        ("a,?,0 b,?,0 c,0,b d,-,b", {}),
        ("a,x,0 b,x,0 c,0,b d,0,b", {"unknown": ["x"]}),
    ],
)
def test_advice_on_unknown_parents_makes_no_code_a_parent(rows, options, save):
    ped = follow(read_pedigree, save(f"id,sire,dam {rows}"), "unknown", **options)
    assert parents(ped) == {"a": ("", ""), "b": ("", ""), "c": ("", "b"), "d": ("", "b")}


def test_advice_on_an_individual_called_zero(save):
    ped = follow(read_pedigree, save("id,sire,dam 0,.,NA 1,0,."), "unknown")
    assert parents(ped) == {"0": ("", ""), "1": ("0", "")}


@pytest.mark.parametrize(
    ("rows", "name", "line"),
    [
        ("id,sire,dam x,0,0 a,a,x", "a.csv", 3),
        ("sA,1,1,1,2,1 sB,1,1,1,2,1", "a.fam", 1),
        ("sA,1,1,1,2,1 sB,1,1,1,2,1", "a.ped", 1),
        ("x,0,0,F a,a,x,M", "a.txt", 2),
    ],
)
def test_an_own_parent_is_named_with_its_line(rows, name, line, save):
    with pytest.raises(InputError, match=f"its own parent. Correct line {line}"):
        read_pedigree(save(rows, name))


@pytest.mark.parametrize(
    ("text", "arguments"),
    [
        ("id,parent1,parent2 1,0,0 2,0,0 3,1,2", "father mother"),
        ("id,Par1,Par2 3,1,2", "father mother"),
        ("id,p,q,sex 1,0,0,M 2,0,0,F 3,2,1,F", "father mother"),
        ("Parent,Sire,Dam 1,0,0 2,0,0 3,1,2", "id"),
        ("Accession,Female_Parent,Male_Parent 3,2,1", "id"),
        ("row,pig,sire,dam 7,1,0,0 8,2,0,0 9,3,1,2", "id"),
        ("eläin,isä,emä,ikä 1,0,0,3 2,0,0,3 3,1,2,3", "id father mother"),
        ("id,sire,age,ewe 1,0,2,0 2,0,2,0 3,1,1,2", "mother"),
    ],
)
def test_columns_are_recognised_by_what_they_hold(text, arguments, save):
    path = save(text)
    ped, said = messages(read_pedigree, path)
    confirmed = follow(read_pedigree, path, *arguments.split())
    assert parents(ped) == parents(confirmed) == {"1": ("", ""), "2": ("", ""), "3": ("1", "2")}
    assert len(said) == 1 and ("which is which" in said[0].replace("parent ", "")) == (
        "father" in arguments
    )


def test_a_word_in_a_name_tells_the_parents_apart(save):
    path = save("Tree,MotherTree,Father_tree a,, b,, c,a,b")
    assert parents(messages(read_pedigree, path)[0])["c"] == ("b", "a")


@pytest.mark.parametrize(
    "text", ["id,sire,age 1,0,2 2,0,3 3,1,1", "family,father,mother,height 1,78.5,67,73 2,75,66,69"]
)
def test_measurements_are_not_taken_for_relatives(text, save):
    with pytest.raises(InputError, match="column was recognised"):
        read_pedigree(save(text))


@pytest.mark.parametrize("row", ["{},{}", "{},{},2", "{},2011,{}"])
@pytest.mark.parametrize("codes", ["12", "MF"])
def test_sex_in_a_file_with_no_header_and_no_family(row, codes, save):
    rows = zip(["pa,0,0", "ma,0,0", "son,pa,ma", "girl,pa,ma"], codes * 2, strict=True)
    ped = read_pedigree(save(" ".join(row.format(*cells) for cells in rows), "a.ped"))
    assert ped.sex.tolist() == [1, 2, 1, 2] and "id, father, mother, sex" in ped.repairs[0]


def test_bare_columns_whose_sexes_show_the_mother_first(save):
    path = save("pa,0,0,1 ma,0,0,2 son,ma,pa,1")
    assert parents(follow(read_pedigree, path, "father", "mother", "sex"))["son"] == ("pa", "ma")


@pytest.mark.parametrize("rest", [";2011;1", ";2011-03-04", ";F;31.5", ";31.5;2"])
@pytest.mark.parametrize("sires", ["sss", "stu"])
def test_bare_columns_in_which_no_parent_has_a_row(rest, sires, save):
    path = save(" ".join(f"c{k};{sire};d{k}{rest}" for k, sire in enumerate(sires)))
    confirmed = follow(read_pedigree, path, "id", "father", "mother")
    assert parents(messages(read_pedigree, path)[0]) == parents(confirmed)
    assert parents(confirmed)["c0"] == ("s", "d0")


def test_bare_columns_with_a_sex_and_a_year(save):
    path = save("c1;s1;d1;1;2011 c2;s2;d2;2;2008 c3;s1;d3;2;2008")
    assert parents(follow(read_pedigree, path, "id", "father", "mother"))["c3"] == ("s1", "d3")


def test_one_leading_zero_among_whole_numbers(save):
    assert follow(read_table, save("id,x a,12 b,05 c,33 d,41"), "text")["x"][1] == "05"


def test_a_rare_other_sex_is_unknown(save):
    ped, said = messages(read_pedigree, save("id,sire,dam,sex a,,,m b,,,f c,a,b,h d,a,b,f"))
    assert ped.sex.tolist() == [1, 2, 0, 2] and "line 4: 'h'" in said[0]
    assert len(follow(read_pedigree, save("id,sire,dam,sex a,,,h b,,,x c,a,b,m"), "sex")) == 3


def test_a_column_of_twins_is_not_assumed_to_mean_identical(save):
    path = save("id,sire,dam,twin a,s,d,1 b,s,d,1")
    with pytest.raises(InputError, match="twins=False"):
        read_pedigree(path)
    assert follow(read_pedigree, path, "twins").relationship().loc["a", "b"] == 1


def test_another_library_s_warning_is_not_taken_for_a_notice(save, monkeypatch):
    build = Pedigree.from_frame

    def noisy(*arguments, **options):
        warnings.warn("not about the file", FutureWarning, stacklevel=1)
        return build(*arguments, **options)

    monkeypatch.setattr(Pedigree, "from_frame", noisy)
    with pytest.warns(FutureWarning, match="^not about the file$") as caught:
        read_pedigree(save("id,sire,dam a,, b,a,"))
    assert InputNotice not in [each.category for each in caught]
