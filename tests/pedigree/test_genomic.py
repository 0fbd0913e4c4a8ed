import numpy as np
import pandas as pd
import pytest

from famlib import InputError, InputNotice, simulate
from famlib.pedigree import genomic
from famlib.pedigree.genomic import genomic_relationship
from tests.reference.pedigree import drop_genes


def markers(seed):
    rng = np.random.default_rng(seed)
    counts = rng.binomial(2, rng.uniform(0.2, 0.8, 30), (12, 30)).astype(float)
    counts[rng.random(counts.shape) < 0.1] = np.nan
    return pd.DataFrame(counts, index=[f"{i:03}" for i in range(12)]).add_prefix("m")


@pytest.mark.parametrize("seed", range(3))
def test_markers_with_gaps_give_the_plain_formula(seed, monkeypatch):
    monkeypatch.setattr(genomic, "_CELLS_AT_ONCE", 100)
    table = markers(seed)
    z, p = (table - table.mean()).fillna(0), table.mean() / 2
    expected = z @ z.T / (2 * p * (1 - p)).sum()
    for same in (
        table,
        2 - table,
        table.astype("Int8"),
        table.astype(object),
        table.assign(fixed=2, heterozygous=1),
        table.reset_index(names="id"),
    ):
        found = genomic_relationship(same)
        np.testing.assert_allclose(found, expected, atol=1e-13)
        assert list(found.index) == list(found.columns) == list(table.index)
    np.testing.assert_allclose(genomic_relationship(table.to_numpy()), expected, atol=1e-13)
    np.testing.assert_allclose(genomic_relationship(table / 2, ploidy=1), expected / 2, atol=1e-13)


def test_dropped_genes_recover_the_pedigree_measured_from_the_sample():
    ped, loci, rng = simulate.kindreds([25], seed=1), 20_000, np.random.default_rng(2)
    descent = drop_genes(ped.father, ped.mother, np.arange(25), loci, rng)
    counts = (rng.random((50, loci)) < 0.5)[descent, np.arange(loci)].sum(axis=1)
    a, centring = ped.relationship().to_numpy(), np.eye(25) - 1 / 25
    expected = centring @ a @ centring / (1 - a.mean() / 2)
    assert np.abs(genomic_relationship(counts) - expected).max(axis=None) < 5 * np.sqrt(2 / loci)


def test_what_is_left_out_is_named():
    table = markers(1)
    expected = genomic_relationship(table).to_numpy()
    with pytest.warns(InputNotice, match="missing in everyone: 'none'"):
        np.testing.assert_allclose(genomic_relationship(table.assign(none=np.nan)), expected)
    plink = pd.DataFrame({"IID": table.index, "SEX": [1, 2] * 6, "PHENOTYPE": -9}, table.index)
    with pytest.warns(InputNotice, match="not markers: 'SEX', 'PHENOTYPE'"):
        np.testing.assert_allclose(genomic_relationship(plink.join(table)), expected)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (markers(1).fillna(-9), "row 007 has '-9.0'.*missing"),
        (markers(1).assign(m3="AG"), "'m3'.*'AG'"),
        (markers(1).iloc[[0, 1, 1]], "'001' is missing or repeated"),
        (markers(1).reindex(["000", "001", "x"]).dropna(axis=1, how="all"), "known for 'x'"),
        (np.ones((3, 4)), "No marker varies"),
        (np.ones((3, 0)), "a column for each marker"),
        (np.ones((30_000, 1)), "7.2 GB"),
        ([[0, 1]], "DataFrame"),
    ],
)
def test_faulty_markers(table, message):
    with pytest.raises(InputError, match=message):
        genomic_relationship(table)
