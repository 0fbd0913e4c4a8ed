import numpy as np
import pandas as pd
import pytest

from famlib import InputError, Pedigree, simulate
from famlib.pedigree import inbreeding, lineage
from tests.reference.pedigree import frame, tabular, tangle


@pytest.fixture(params=["moving table", "by sire", "by paths"])
def each_kernel(request, monkeypatch):
    """Force one method of computing inbreeding, in its smallest batches."""
    monkeypatch.setattr(inbreeding, "_NARROW", 1000 if request.param == "moving table" else 0)
    monkeypatch.setattr(inbreeding, "_PATH_COST", 0 if request.param == "by paths" else np.inf)
    monkeypatch.setattr(inbreeding, "_FEW_PATHS", 0)
    monkeypatch.setattr(inbreeding, "_PATHS_AT_ONCE", 100)
    monkeypatch.setattr(lineage, "_BLOCK_CELLS", 1)


@pytest.mark.parametrize("selfing", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_everything_agrees_with_the_tabular_method(seed, selfing, each_kernel):
    ped = Pedigree.from_frame(tangle(70, seed, selfing), selfing=selfing)
    a = tabular(ped.father, ped.mother)
    some = [69, 3, 40, 3]
    np.testing.assert_allclose(ped.relationship(ped.ids[some]), a[np.ix_(some, some)], atol=1e-14)
    np.testing.assert_allclose(ped.relationship(), a, atol=1e-14)
    np.testing.assert_allclose(ped.inbreeding(), np.diag(a) - 1, atol=1e-14)
    np.testing.assert_allclose(ped.inverse_relationship() @ a, np.eye(70), atol=1e-11)
    np.testing.assert_allclose(ped.mendelian_variances(), np.diag(np.linalg.cholesky(a)) ** 2)


def test_inbreeding_with_many_sires_in_several_families(each_kernel):
    herds = [simulate.random_mating(60, 5, seed=k).to_frame().iloc[:, :3] for k in range(3)]
    ped = Pedigree.from_frame(pd.concat(h.assign(family=k) for k, h in enumerate(herds)))
    expected = np.diag(tabular(ped.father, ped.mother)) - 1
    assert expected.any()
    np.testing.assert_allclose(ped.inbreeding(), expected, atol=1e-14)


def test_one_parent_known():
    ped = Pedigree.from_frame(frame("b,,a c,,b"))
    assert ped.relationship().loc["a"].tolist() == [1, 0.5, 0.25]
    np.testing.assert_allclose(
        ped.inverse_relationship() @ ped.relationship().to_numpy(), np.eye(3), atol=1e-15
    )


def test_ten_thousand_generations_of_brother_sister_mating():
    rows = simulate.random_mating(2, 10_001, seed=1).to_frame()
    ped = Pedigree.from_frame(rows[::-1])
    expected = [0.0, 0.0]
    while len(expected) < 10_001:
        expected.append((1 + 2 * expected[-1] + expected[-2]) / 4)
    np.testing.assert_allclose(ped.inbreeding()[::2], expected)
    assert "10,001" in repr(ped)
    assert len(ped.pairs("sibling")) == 10_000
    with pytest.raises(InputError, match="completely inbred"):
        ped.inverse_relationship()


def test_ten_thousand_generations_of_one_line():
    ped = Pedigree.from_frame(
        pd.DataFrame({"id": range(1, 10_001), "dam": range(10_000), "sire": 0})
    )
    assert ped.inverse_relationship().nnz == 3 * 10_000 - 2
    assert ped.relationship([9998, 10_000]).iloc[0, 1] == pytest.approx(0.25)
    assert ped.generations().iloc[-1] == 9999


def test_ten_thousand_generations_of_marrying_in():
    sons = np.arange(2, 10_002)
    rows = pd.DataFrame({"id": sons, "sire": sons - 1, "dam": sons + 20_000})
    rows.loc[9999, "dam"] = rows.loc[9998, "dam"]  # the last mate is his own mother
    ped = Pedigree.from_frame(rows)
    assert ped.inbreeding()[lambda f: f > 0].to_dict() == {"10001": 0.25}
    assert "10,001" in repr(ped)


def test_a_dense_matrix_too_large_is_refused_but_a_part_of_it_is_not():
    ped = simulate.nuclear_families(10_000, 2, seed=1)
    with pytest.raises(InputError, match="individuals.*: 40,000.*12.8 GB.*inverse_relationship"):
        ped.relationship()
    assert ped.relationship(["3", "4"]).iloc[0, 1] == 0.5
    assert ped.relationship([]).shape == (0, 0)
