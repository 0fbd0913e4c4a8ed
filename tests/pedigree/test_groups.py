import numpy as np
import pytest

from famlib import InputError, InputNotice, Pedigree
from tests.reference.pedigree import frame, tangle, tangle_with_twins

GROUPS = ["g1", "-2", "0"]


def grouped(rows, seed):
    """The same rows with most unknown parents put in a group, alike for identical twins."""
    rng, rows = np.random.default_rng(seed), rows.copy()
    key = rows.get("mztwin", rows["id"]).fillna(rows["id"])
    for role in ("father", "mother"):
        drawn = dict(zip(key, rng.permutation(np.resize([*GROUPS, ""], len(key))), strict=True))
        rows[role] = rows[role].fillna(key.map(drawn))
    return rows


@pytest.mark.parametrize("make", [tangle, tangle_with_twins])
@pytest.mark.parametrize("seed", range(3))
def test_fractions_are_the_average_of_the_parents_and_no_relationship_changes(make, seed):
    plain = make(80, seed)
    rows = grouped(plain, seed)
    ped = Pedigree.from_frame(rows, groups=["g1", -2, 0])
    known = dict(zip([*GROUPS, ""], np.eye(4, 3), strict=True))
    for name, (father, mother) in rows.set_index("id").loc[ped.ids].iloc[:, :2].iterrows():
        known[name] = (known[father] + known[mother]) / 2
    q = ped.group_fractions()
    np.testing.assert_allclose(q[GROUPS], [known[name] for name in ped.ids], atol=1e-15)
    assert ped.relationship().equals(Pedigree.from_frame(plain).relationship())
    assert Pedigree.from_frame(ped.to_frame(), groups=ped.groups).group_fractions().equals(q)
    part = ped.prune(["i50"])
    assert part.group_fractions().equals(q.loc[part.ids])


@pytest.mark.parametrize("seed", range(3))
def test_a_founder_for_each_unknown_mother_changes_nothing_else(seed):
    ped = Pedigree.from_frame(grouped(tangle_with_twins(80, seed), seed), groups=GROUPS)
    old, among = ped.genealogy, np.arange(0, len(ped), 2)
    wider, place = old.with_mothers(among)
    assert (wider.mother[place[among]] >= 0).all() and len(wider) > len(old)
    np.testing.assert_allclose(wider.relationship(place[:-1]), ped.relationship(), atol=1e-14)
    np.testing.assert_allclose(wider.group_fractions()[place[:-1]], ped.group_fractions())


def test_groups_with_rows_of_their_own_and_ids_that_restart():
    ped = Pedigree.from_frame(frame("G1,0,0 G2,0,0 s,G1,G1 k,s,G2"), groups=["G1", "G2"])
    assert ped.group_fractions().to_numpy().tolist() == [[1, 0], [0.5, 0.5]]
    assert "2 rows whose id is a genetic group" in repr(ped) and "'G1', 'G2'" in repr(ped)
    ped = Pedigree.from_frame(frame("A,1,g,g B,1,g,0", "family,id,father,mother"), groups="g")
    assert ped.group_fractions()["g"].to_dict() == {"A/1": 1, "B/1": 0.5}


def test_faults():
    with pytest.warns(InputNotice, match="No parent is from the genetic group 'h'"):
        Pedigree.from_frame(frame("a,g,g"), groups=["g", "h"])
    with pytest.raises(InputError, match="'g' is in groups=, but row 0 gives it a parent"):
        Pedigree.from_frame(frame("g,f,m a,g,g"), groups=["g"])
    with pytest.raises(InputError, match="different parents"):
        Pedigree.from_frame(frame("a,g,g a,g,h"), groups=["g", "h"])
    with pytest.raises(InputError, match="no genetic groups"):
        Pedigree.from_frame(frame("a,f,m")).group_fractions()
