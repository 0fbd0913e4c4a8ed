import numpy as np
import pandas as pd
import pytest

from famlib import InputError, Pedigree, simulate
from famlib.pedigree import dominance
from tests.reference import pedigree as reference
from tests.reference.pedigree import frame


@pytest.mark.parametrize("at_once", [3, 200])
@pytest.mark.parametrize("seed", range(4))
def test_several_families_agree_with_the_dense_formula(seed, at_once, monkeypatch):
    monkeypatch.setattr(dominance, "_COUPLES_AT_ONCE", at_once)
    parts = [reference.tangle_with_twins(30, seed), reference.tangle(20, seed, selfing=True)]
    parts += [frame("a,f,m b,f,m"), frame("a,f,m b,f,m c,a,b d,a,b")]
    rows = pd.concat(part.assign(family=k) for k, part in enumerate(parts))
    ped = Pedigree.from_frame(rows, selfing=True)
    expected = reference.dominance(ped.father, ped.mother, ped.genealogy.twin)
    np.testing.assert_allclose(ped.dominance_relationship(), expected, atol=1e-14)
    some = np.random.default_rng(seed).choice(len(ped), 25)
    found = ped.genealogy.dominance(some)
    np.testing.assert_allclose(found.toarray(), expected[np.ix_(some, some)], atol=1e-14)
    assert found.nnz == np.count_nonzero(expected[np.ix_(some, some)])


def test_without_inbreeding_it_is_the_chance_of_sharing_both_alleles():
    text = "a,f,m,1 b,f,m,1 c,f,m, p,g,n, q,g,n, r,g,n, x,a,p, y,b,q, z,c,r, w,a,, v,a,p,"
    ped, loci = Pedigree.from_frame(frame(text, "id,father,mother,mztwin")), 40_000
    rng = np.random.default_rng(1)
    alleles = np.sort(
        reference.drop_genes(ped.father, ped.mother, ped.genealogy.twin, loci, rng), 1
    )
    both = (alleles[:, None] == alleles).all(axis=2).mean(axis=2)
    matrix = ped.dominance_relationship()
    assert np.abs(both - matrix.to_numpy()).max() < 5 * 0.5 / np.sqrt(loci)
    assert matrix.loc["x", list("vyzw")].tolist() == [1 / 4, 1 / 8, 1 / 16, 0]


def test_simulated_deviations_covary_as_the_matrix():
    ped, replicates = Pedigree.from_frame(reference.tangle_with_twins(30, 1)), 20_000
    values = simulate._dominance_deviations(ped.genealogy, replicates, np.random.default_rng(1))
    error = values @ values.T / replicates - ped.dominance_relationship().to_numpy()
    assert np.abs(error).max() < 5 * np.sqrt(2 / replicates)


def test_unrelated_individuals_and_nobody():
    ped = Pedigree.from_frame(frame("a,, b,, c,a,"))
    assert ped.dominance_relationship().to_numpy().tolist() == np.eye(3).tolist()
    assert ped.dominance_relationship([]).shape == (0, 0)


def test_many_small_families_stay_sparse_and_large_ones_are_refused():
    ped = simulate.nuclear_families(20_000, 3, seed=1)
    assert ped.genealogy.dominance(np.arange(len(ped))).nnz == 20_000 * (2 + 9)
    for ped, message in [
        (simulate.nuclear_families(1, 8000, seed=1), "entries.*: 64,000,000"),
        (simulate.sire_dam_design(1, 11_000, 1, seed=1), "connected parents.*: 11,001"),
        (simulate.random_mating(2, 12, seed=1), "Inbreeding reaches"),
    ]:
        with pytest.raises(InputError, match=message):
            ped.genealogy.dominance(np.arange(len(ped)))
