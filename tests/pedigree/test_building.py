import numpy as np
import pandas as pd
import pytest

from famlib import InputError, InputNotice, Pedigree
from famlib.pedigree import building
from tests.reference.pedigree import frame, tangle

WITH_FAMILY = "family,id,father,mother"
WITH_SEX = "id,father,mother,sex"


def pedigree(text, columns="id,father,mother", **options):
    return Pedigree.from_frame(frame(text, columns), **options)


@pytest.mark.parametrize("seed", range(5))
def test_row_order_changes_no_answer(seed):
    rows = tangle(60, seed)
    ordered = Pedigree.from_frame(rows)
    shuffled = Pedigree.from_frame(rows.sample(frac=1, random_state=seed))
    assert list(ordered.ids) == list(rows["id"]) and not ordered.repairs
    assert (np.maximum(shuffled.father, shuffled.mother) < np.arange(60)).all()
    assert shuffled.relationship(ordered.ids).equals(ordered.relationship())
    assert shuffled.generations()[ordered.ids].equals(ordered.generations())
    assert "Sorted" in repr(shuffled)


def test_parents_without_rows_become_founders_and_are_counted():
    ped = pedigree("c,a,b d,a,b")
    assert list(ped.ids) == ["a", "b", "c", "d"]
    assert list(ped.sex) == [1, 2, 0, 0]
    assert "Added 2 founders" in repr(ped)


@pytest.mark.parametrize("code", ["", "0", "NA", ".", "*", "-9", " 0 "])
def test_unknown_parents_are_never_the_same_individual(code):
    rows = pd.DataFrame({"id": ["a", "b"], "father": code, "mother": "m"})
    ped = Pedigree.from_frame(rows)
    assert len(ped) == 3
    assert ped.relationship().loc["a", "b"] == 0.25
    assert (len(ped.pairs("sibling")), len(ped.pairs("half-sibling"))) == (0, 1)


@pytest.mark.filterwarnings("ignore:Took 'Unknown' for a real individual")
@pytest.mark.parametrize("word", ["nan", "None", "<NA>", "Unknown", "?", "000", "0.0", "-99"])
def test_a_word_for_unknown_is_no_parent_unless_it_has_a_row_or_the_codes_are_given(word):
    text = f"a,{word},m b,{word},n"
    with pytest.warns(InputNotice, match="to mean an unknown parent") as notices:
        assert pedigree(text).relationship().loc["a", "b"] == 0
    assert notices[0].filename == __file__
    assert pedigree(f"{word},, {text}").relationship().loc["a", "b"] == 0.25
    assert pedigree(text, unknown=["0"]).relationship().loc["a", "b"] == 0.25


@pytest.mark.parametrize(("listed", "named"), [("Daisy", "daisy"), ("007", "7"), ("12", "12.0")])
def test_a_parent_written_in_another_way_is_pointed_out(listed, named):
    with pytest.warns(
        InputNotice, match=f"'{named}' has no row and was kept apart from '{listed}'"
    ):
        ped = pedigree(f"{listed},, calf,,{named}")
    assert len(ped) == 3 and "kept apart" in repr(ped)


@pytest.mark.parametrize("unknown", [[-1], "-1", ("-1", "?")])
def test_the_unknown_codes_can_be_changed(unknown):
    rows = pd.DataFrame({"id": [0, 1], "father": [-1, 0], "mother": [-1, -1]})
    assert Pedigree.from_frame(rows, unknown=unknown).relationship().loc["0", "1"] == 0.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,a, a,b, b,,c c,a,", "'a' -> 'b' -> 'c' -> 'a'"),
        ("a,a,", "'a' is listed as its own parent"),
        ("b,a,a", "'a' is both the father of 'b' and the mother of 'b'.*selfing=True"),
        ("b,a,m c,f,a", "'a' is both the father of 'b' and the mother of 'c'.*selfing=True"),
        ("c,a,b d,, c,a,e", "'c' is in row 0 and row 2 with different parents"),
        ("a,, ,a,", "must have an id.*row 1 is empty"),
        ("0,, 1,0,", "'0' in row 0.*unknown="),
        ("", "no rows"),
        (",,", "no rows"),
    ],
)
def test_structural_errors_name_the_fault(text, message):
    with pytest.raises(InputError, match=message):
        pedigree(text)


def test_a_long_cycle_has_a_short_message():
    rows = pd.DataFrame({"id": range(1, 5001), "father": np.roll(range(1, 5001), 1), "mother": 0})
    with pytest.raises(InputError, match="4,951 more") as error:
        Pedigree.from_frame(rows)
    assert len(str(error.value)) < 1000


def test_selfing_and_a_mother_mated_to_her_son():
    assert pedigree("b,a,a c,b,b", selfing=True).inbreeding().tolist() == [0, 0.5, 0.75]
    assert pedigree("son,,cow calf,son,cow").inbreeding()["calf"] == 0.25


def test_an_exact_repeat_is_dropped_with_a_notice():
    with pytest.warns(InputNotice, match="1 repeated row: 'c'"):
        ped = pedigree("c,a,0, ,,, c,a,,F", WITH_SEX)
    assert list(ped.sex) == [1, 2]
    assert "repeated row" in repr(ped) and "Skipped 1 row" in repr(ped)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,,,F c,a,b,M", "'a' is recorded as female but is the father of 'c'"),
        ("b,,,1 c,a,b,1", "'b' is recorded as male but is the mother of 'c'"),
        ("a,,, a,,,M a,,,F", "row 1 and row 2 with different sexes"),
        ("a,,,M b,,,tall", "'sex', row 1: 'tall'"),
    ],
)
def test_faulty_sexes(text, message):
    with pytest.raises(InputError, match=message):
        pedigree(text, WITH_SEX)


def test_recorded_sexes_can_be_ignored():
    assert list(pedigree("a,,,F b,,,M c,a,b,M", WITH_SEX, sex=False).sex) == [1, 2, 0]


@pytest.mark.parametrize(
    "text",
    [
        "A,1,0,0 A,2,0,0 A,3,1,2 B,1,0,0 B,2,0,0 B,3,1,2",
        "A,3,1,2 B,3,1,2",
        "A,1,0,0 A,2,0,0 A,3,1,2 B,1,0,0 B,3,0,0 B,2,1,3",
        "A,1,0,0 A,2,0,0 A,3,1,2 B,1,0,0 B,2,0,0 B,4,1,2",
    ],
)
def test_ids_that_restart_are_keyed_by_family(text):
    ped = pedigree(text, WITH_FAMILY)
    assert len(ped) == 6 and ped.families().nunique() == 2
    assert ped.relationship().loc["A/1", ["A/3", "B/1"]].tolist() == [0.5, 0]
    assert "restart" in repr(ped)


@pytest.mark.filterwarnings("ignore::famlib.InputNotice")
@pytest.mark.parametrize("sire_rows", ["", "A,s,,", "A,s,, B,s,,"])
@pytest.mark.parametrize("options", [{}, {"family": "family"}])
def test_one_sire_in_several_families_is_one_individual(sire_rows, options):
    ped = pedigree(f"{sire_rows} A,a,s,m B,b,s,n C,c,t,o", WITH_FAMILY, **options)
    assert ped.relationship().loc["a", "b"] == 0.25
    assert ped.families().nunique() == 2
    assert "to mean one individual: 's'" in repr(ped)


def test_one_reused_id_does_not_cut_the_links_between_families():
    with pytest.raises(InputError, match="'a' is in row 1 and row 3.*row 1 names the parent 's'"):
        pedigree("A,s,, B,a,s,m C,b,s,n D,a,s,o", WITH_FAMILY)


def test_ids_restart_although_a_parent_lacks_a_row_in_one_family():
    ped = pedigree("A,1,, A,2,, A,3,1,2 B,2,, B,3,1,2", WITH_FAMILY)
    assert len(ped) == 6 and ped.families().nunique() == 2


def test_keyed_ids_need_a_family_and_may_not_collide():
    with pytest.raises(InputError, match="family.*row 2 is empty"):
        pedigree("A,1,, B,1,, ,2,,", WITH_FAMILY)
    with pytest.raises(InputError, match="both be called 'a/b/c'"):
        pedigree("a/b,c,, a,b/c,, a,c,,", WITH_FAMILY)


def test_ids_are_trimmed_text():
    rows = {"id": ["007", " 7", "982000123456789"], "father": [None, "007 ", 7], "mother": np.nan}
    ped = Pedigree.from_frame(pd.DataFrame(rows))
    assert list(ped.ids) == ["007", "7", "982000123456789"]
    assert list(ped.father) == [-1, 0, 1]


@pytest.mark.parametrize("kind", [float, "Int64", "category", object, "float32"])
@pytest.mark.parametrize("id_kind", [int, str, "category"])
def test_the_type_of_a_column_does_not_matter(kind, id_kind):
    rows = pd.DataFrame({"id": [1, 2, 3], "father": [None, 0, 1], "mother": [None, None, 2]})
    ped = Pedigree.from_frame(rows.astype({"id": id_kind, "father": kind}))
    assert list(ped.ids) == ["1", "2", "3"]
    assert (list(ped.father), list(ped.mother)) == ([-1, -1, 0], [-1, -1, 1])


def test_long_integers_keep_every_digit_and_doubtful_floats_are_refused():
    rows = pd.DataFrame({"id": [10**17 + 1, 10**17 + 2], "sire": [0, 10**17 + 1], "dam": np.nan})
    assert list(Pedigree.from_frame(rows).ids) == [str(10**17 + 1), str(10**17 + 2)]
    with pytest.raises(InputError, match="'sire'.*floating-point"):
        Pedigree.from_frame(rows.astype({"sire": float}))


def test_more_than_ten_million_rows_are_refused():
    column = np.zeros(10_000_001, dtype=np.int8)
    with pytest.raises(InputError, match="individuals.*: 10,000,001. The limit is 10,000,000"):
        Pedigree.from_frame(pd.DataFrame({"id": column, "sire": column, "dam": column}))


def test_added_founders_count_towards_the_limit(monkeypatch):
    monkeypatch.setattr(building, "MAX_INDIVIDUALS", 2)
    with pytest.raises(InputError, match="individuals in a pedigree: 3"):
        pedigree("c,a,b")
