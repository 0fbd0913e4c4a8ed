import pandas as pd
import pytest

from famlib import InputError, Pedigree
from famlib.pedigree.columns import choose_columns
from tests.reference.pedigree import frame


def find_columns(names, **options):
    return choose_columns(pd.DataFrame(columns=names), **{"id": None, **options})


@pytest.mark.parametrize(
    ("header", "id_father_mother"),
    [
        ("animal dam sire", "animal sire dam"),
        ("ID Dam Sire sex", "ID Sire Dam"),
        ("#FID IID PAT MAT", "IID PAT MAT"),
        ("FID IID PID MID", "IID PID MID"),
        ("id fid mid", "id fid mid"),
        ("famid id fa mo", "id fa mo"),
        ("calf dam sire damGG sireGG", "calf sire dam"),
        ("Name Lamb_No. Sire_No. Dam_No.", "Lamb_No. Sire_No. Dam_No."),
        ("Ear_tag Dam_tag Sire_tag", "Ear_tag Sire_tag Dam_tag"),
        ("FID IID IID_mother IID_father", "IID IID_father IID_mother"),
        ("fid iid fatid matid", "iid fatid matid"),
        ("Indiv Female Male", "Indiv Male Female"),
        ("id Female_Parent MaleParent", "id MaleParent Female_Parent"),
        ("id Mutter Vater", "id Vater Mutter"),
        ("ring animal sire sire_code dam", "animal sire dam"),
        ("name Mother_ID Father.ID id", "id Father.ID Mother_ID"),
    ],
)
def test_usual_headers_are_recognised(header, id_father_mother):
    found = find_columns(header.split())
    assert [found[role] for role in ("id", "father", "mother")] == id_father_mother.split()


@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        ("id animal sire dam", {}, "'id' and 'animal' could both.*id='id'"),
        ("lamb_no ear_tag sire dam", {}, "'lamb_no' and 'ear_tag' could both"),
        ("id x dam", {}, "No father column.*'x'.*father="),
        ("x y z", {}, "No id or father or mother column.*id=, father=, mother="),
        ("id male dam", {}, "No father column"),
        ("id sire dam", {"sex": "gender"}, "no column 'gender'"),
        ("id sire dam", {"father": "dam", "mother": "dam"}, "two roles"),
        ("id sire sire dam", {"father": "sire"}, "more than one column"),
    ],
)
def test_doubtful_headers_name_the_argument_to_pass(header, options, message):
    with pytest.raises(InputError, match=message):
        find_columns(header.split(), **options)


def test_ids_in_the_index():
    with pytest.raises(InputError, match="reset_index"):
        Pedigree.from_frame(frame("c,a,b").set_index("id"))


def test_columns_can_be_named_numbered_or_absent():
    numbered = Pedigree.from_frame(pd.DataFrame([["c", "a", "b"]]), id=0, father=2, mother=1)
    assert numbered.to_frame().iloc[-1, :3].tolist() == ["c", "b", "a"]
    assert len(Pedigree.from_frame(frame("b,s c,s", "id,sire"), mother=False)) == 3
