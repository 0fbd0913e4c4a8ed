from functools import partial

import numpy as np
import pytest

from famlib import InputError, Pedigree, simulate
from famlib.pedigree.pairs import KINDS, Relatives, names_by_sex
from tests.reference.pedigree import frame, kinds_of_pairs, tangle, tangle_with_twins


@pytest.mark.parametrize("rows", [tangle, partial(tangle, selfing=True), tangle_with_twins])
@pytest.mark.parametrize("seed", range(6))
def test_pairs_agree_with_their_definitions(seed, rows):
    ped = Pedigree.from_frame(rows(50, seed), selfing=True)
    truth = kinds_of_pairs(ped.father.tolist(), ped.mother.tolist(), ped.genealogy.twin)
    some = np.random.default_rng(seed).choice(50, 30, replace=False)

    def found(kind, among=None, **options):
        first, second = Relatives(ped.genealogy, among).pairs(kind, **options)
        return sorted(zip(np.minimum(first, second), np.maximum(first, second), strict=True))

    for kind in KINDS:
        closest = [pair for pair, kinds in truth.items() if kinds[:1] == [kind]]
        assert found(kind) == closest
        assert found(kind, among=some) == [pair for pair in closest if set(pair) <= set(some)]
        assert found(kind, exclusive=False) == [p for p, kinds in truth.items() if kind in kinds]


def test_each_kind_has_its_textbook_relationship():
    ped = simulate.kindreds([80], seed=1)
    a = ped.relationship().to_numpy()
    expected = {"parent-child": 4, "sibling": 4, "grandparent": 2, "avuncular": 2, "cousin": 1}
    for kind, eighths in (expected | {"spouse": 0}).items():
        assert set(a[Relatives(ped.genealogy).pairs(kind)]) == {eighths / 8}


@pytest.mark.parametrize("kind", list(filter(names_by_sex, KINDS)))
def test_the_kinds_by_sex_divide_the_pooled_pairs(kind):
    ped = simulate.random_mating(12, 8, seed=1)
    named = ped.pairs(kind, by_sex=True)
    assert named[["first", "second"]].equals(ped.pairs(kind)[["first", "second"]])
    assert set(named["relationship"]) <= set(names_by_sex(kind)) and len(named)
    for name in names_by_sex(kind):
        part = named[named["relationship"] == name]
        assert part.to_numpy().tolist() == ped.pairs(name).to_numpy().tolist()


def test_who_comes_first_and_what_they_are_called():
    ped = Pedigree.from_frame(frame("x,f,m,F y,f,m,M z,f,m, n,,x,F", "id,father,mother,sex"))
    assert ped.pairs("sibling", by_sex=True).to_numpy().tolist() == [
        ["x", "z", "sibling"],
        ["y", "x", "brother-sister"],
        ["y", "z", "sibling"],
    ]
    assert ped.pairs("uncle-niece").to_numpy().tolist() == [["y", "n", "uncle-niece"]]
    assert ped.pairs("mother-son").to_numpy().tolist() == [["m", "y", "mother-son"]]


def test_a_mother_mated_to_her_son_is_parent_and_child():
    ped = Pedigree.from_frame(frame("son,,cow calf,son,cow"))
    assert len(ped.pairs("parent-child")) == 3
    assert ped.pairs("spouse").empty and ped.pairs("grandparent").empty
    assert len(ped.pairs("spouse", exclusive=False)) == 1


@pytest.mark.parametrize("kind", KINDS)
def test_unrelated_individuals_have_no_pairs(kind):
    assert Pedigree.from_frame(frame("a,, b,,")).pairs(kind).shape == (0, 3)


def test_refusals():
    ped = simulate.sire_dam_design(1, 20_000, 1, seed=1)
    with pytest.raises(InputError, match="half-sibling pairs.*: 199,990,000.*GB.*fit_animal_model"):
        ped.pairs("half-sibling")
    assert len(ped.pairs("half-sibling", ids=ped.ids[-10:])) == 45
    with pytest.raises(InputError, match="'sibs' is not a kind.*'sibling'"):
        ped.pairs("sibs")
    with pytest.raises(InputError, match="not a kind"):
        ped.pairs(["sibling", "cousin"])
