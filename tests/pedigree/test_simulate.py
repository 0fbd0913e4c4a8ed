from functools import partial

import numpy as np
import pytest

from famlib import InputError, Pedigree, simulate
from famlib.pedigree.pairs import Relatives
from tests.reference.pedigree import tabular, tangle

DESIGNS = [
    lambda seed: simulate.nuclear_families(9, 3, seed=seed),
    lambda seed: simulate.sire_dam_design(2, [1, 3], [9, 2, 3, 4], seed=seed),
    lambda seed: simulate.random_mating(11, 4, sires=2, seed=seed),
    lambda seed: simulate.kindreds([30, 7], seed=seed),
]


@pytest.mark.parametrize("design", DESIGNS)
def test_designs_are_valid_pedigrees_fixed_by_their_seed(design):
    rows = design(1).to_frame()
    assert rows.equals(design(1).to_frame()) and not rows.equals(design(2).to_frame())
    checked = Pedigree.from_frame(rows)
    assert not checked.repairs and checked.to_frame().equals(rows)


def test_the_shapes_of_the_designs():
    assert simulate.nuclear_families(2, [1, 3]).families().tolist() == [0] * 3 + [1] * 5
    nested = simulate.sire_dam_design(4, 3, 2)
    assert [len(nested.pairs(k)) for k in ("spouse", "sibling", "half-sibling")] == [12, 12, 48]
    herd = simulate.random_mating(200, 4, sires=5, seed=1)
    assert [len(set(fathers)) for fathers in herd.father.reshape(4, 200)[1:]] == [5, 5, 5]
    assert herd.generations().tolist() == np.repeat(range(4), 200).tolist()


@pytest.mark.parametrize("generations", [2, 3, 5])
def test_kindreds_have_exact_sizes_and_spouses_of_one_generation(generations):
    sizes = [3, 4, 5, 6, 23, 126, 165]
    ped = simulate.kindreds(sizes, generations=generations, seed=generations)
    generation = ped.generations().to_numpy()
    husband, wife = Relatives(ped.genealogy).pairs("spouse")
    assert np.bincount(ped.families()).tolist() == sizes
    assert generation.max() == generations - 1
    assert (generation[husband] == generation[wife]).all()
    assert not ped.inbreeding().any()


def test_breeding_values_covary_as_the_relationship_matrix():
    ped = Pedigree.from_frame(tangle(25, 3, selfing=True), selfing=True)
    expected, replicates = 2 * tabular(ped.father, ped.mother), 40_000
    values = simulate.breeding_values(ped, 2.0, replicates=replicates, seed=1)
    se = np.sqrt((np.outer(expected.diagonal(), expected.diagonal()) + expected**2) / replicates)
    assert np.abs((values @ values.T / replicates - expected) / se).max() < 4.5


def test_two_traits_with_a_common_environment():
    additive, common = np.array([[2, -1], [-1, 1.0]]), np.array([[0.5, 0], [0, 0]])
    ped = simulate.nuclear_families(20_000, 2, seed=1)
    data = simulate.trait(ped, additive=additive, common=common, residual=0.5, mean=[5, 9], seed=2)
    y = data[["y1", "y2"]].to_numpy() - [5, 9]
    for first, second, expected in [
        (y[2::4], y[2::4], additive + common + 0.5 * np.eye(2)),
        (y[2::4], y[3::4], additive / 2 + common),
        (y[0::4], y[3::4], additive / 2),
        (y[0::4], y[1::4], np.zeros((2, 2))),
    ]:
        np.testing.assert_allclose(first.T @ second / 20_000, expected, atol=0.12)  # four SEs


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate.nuclear_families(0), "families"),
        (lambda: simulate.nuclear_families(2, 1.5), "children"),
        (lambda: simulate.nuclear_families(2, [1, 2, 3]), "one number or 2"),
        (lambda: simulate.random_mating(10, 2, sires=6), "5 males"),
        (lambda: simulate.random_mating(10**6, 100), "limit"),
        (lambda: simulate.kindreds([2]), "at least 3"),
        *((partial(design, -1), "seed must be") for design in DESIGNS),
        (lambda: simulate.trait(DESIGNS[0](1), seed=-1), "seed must be"),
        (lambda: simulate.breeding_values(DESIGNS[0](1), seed=1.5), "seed must be"),
        (lambda: simulate.trait(DESIGNS[0](1), additive=-1), "additive"),
        (lambda: simulate.trait(DESIGNS[0](1), residual=[[1, 2], [2, 1]]), "residual"),
    ],
)
def test_impossible_requests(call, message):
    with pytest.raises(InputError, match=message):
        call()
