import pickle

import numpy as np
import pandas as pd
import pytest

from famlib import InputError, Pedigree, simulate
from famlib.pedigree import summary
from tests.reference.pedigree import frame, tangle


@pytest.mark.parametrize("seed", range(4))
def test_pruning_keeps_just_the_ancestors_and_changes_no_relationship(seed):
    ped = Pedigree.from_frame(tangle(60, seed))
    wanted = ["i45", "i20"]
    pruned = ped.prune(wanted)
    childless = set(pruned.ids) - set(pruned.to_frame()[["father", "mother"]].stack())
    assert childless <= set(wanted) and len(pruned) < len(ped)
    assert pruned.relationship().equals(ped.relationship().loc[pruned.ids, pruned.ids])
    assert ped.inbreeding()[pruned.ids].equals(ped.prune(wanted).inbreeding())


def test_families_and_generations():
    ped = Pedigree.from_frame(frame("a,, b,, c,a,b d,, e,c,d loner,, x,, y,x,"))
    assert ped.families().tolist() == [0, 0, 0, 0, 0, 1, 2, 2]
    assert ped.generations().tolist() == [0, 0, 1, 1, 2, 0, 0, 1]


def test_round_trips_and_immutability():
    ped = Pedigree.from_frame(tangle(30, 1))
    for copy in (Pedigree.from_frame(ped.to_frame()), pickle.loads(pickle.dumps(ped))):
        assert copy.to_frame().equals(ped.to_frame())
    coefficients = ped.inbreeding()
    coefficients[:] = 9.0
    assert ped.inbreeding().max() < 1
    with pytest.raises(ValueError, match="read-only"):
        ped.father[0] = 1


def test_the_summary():
    assert repr(Pedigree.from_frame(frame("calf,son,cow son,,cow loner,,"))).splitlines() == [
        "Pedigree of 4 individuals",
        "  sexes             1 male, 1 female, 2 unknown",
        "  founders          2",
        "  one parent known  1",
        "  generations       3",
        "  families          2 (the largest has 3; 1 of one individual)",
        "  inbred            1 (F is 0.25)",
        "  repair            Added 1 founder named only as a parent: 'cow'.",
        "  repair            Sorted the rows so that parents come before their children.",
    ]


def test_printing_a_huge_pedigree_does_not_wait_for_inbreeding(monkeypatch):
    monkeypatch.setattr(summary, "_QUICK", 10)
    ped = simulate.random_mating(4, 5, seed=1)
    assert "not computed yet" in repr(ped)
    ped.inbreeding()
    assert "mean F" in repr(ped)


def test_ids_stay_text_in_html():
    page = Pedigree.from_frame(frame("c,<b>,$x$"))._repr_html_()
    assert "&lt;b&gt;" in page and "<b>" not in page and "$x$" not in page


@pytest.mark.parametrize("ids", [[3, 1, 3], [3.0, 1.0, 3.0], ["3", "1", "3"], [" 3", "1 ", 3]])
@pytest.mark.parametrize("kind", [None, "category"])
def test_records_are_found_whatever_the_type_of_their_ids(ids, kind):
    records = pd.DataFrame({"animal": pd.Series(ids, dtype=kind)})
    assert list(simulate.nuclear_families(1).locate(records, "animal")) == [2, 0, 2]


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        (["7", "8", "Daisy"], "2 of the 3 ids.*'7', '8'.*'007'.*Is '7' meant for '007'"),
        (["DAISY"], "Is 'DAISY' meant for 'Daisy'"),
        (["Daisey"], "Is 'Daisey' meant for 'Daisy'"),
        (["Daisy", None], "'id' must.*row 1 is empty"),
    ],
)
def test_ids_not_in_the_pedigree(ids, message):
    with pytest.raises(InputError, match=message):
        Pedigree.from_frame(frame("calf,007,Daisy")).locate(pd.DataFrame({"id": ids}))


def test_records_of_ids_that_restart():
    ped = Pedigree.from_frame(frame("A,3,1,2 B,3,1,2", "famid,id,fa,mo"))
    for records in ({"famid": ["B"], "id": [3]}, {"FID": ["B"], "id": [3]}, {"id": ["B/3"]}):
        for part in (ped, ped.prune(["B/3"])):
            assert list(part.ids[part.locate(pd.DataFrame(records))]) == ["B/3"]
    with pytest.raises(InputError, match="give the records a column named 'family'"):
        ped.locate(pd.DataFrame({"id": [3]}))


def test_only_a_frame_is_accepted():
    with pytest.raises(InputError, match="read_pedigree"):
        Pedigree.from_frame(np.zeros((3, 3)))
    with pytest.raises(InputError, match="from_frame"):
        Pedigree(frame("c,a,b"))
