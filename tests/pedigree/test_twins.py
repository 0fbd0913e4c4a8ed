import pickle

import numpy as np
import pandas as pd
import pytest

from famlib import InputError, InputNotice, Pedigree, simulate
from tests.reference.pedigree import drop_genes, frame, tabular, tangle_with_twins

COLUMNS = "id,father,mother,mztwin"


def pedigree(text, columns=COLUMNS, **options):
    return Pedigree.from_frame(frame(text, columns), **options)


def study(text, columns="id,pair,zygosity", **options):
    return Pedigree.from_twins(frame(text, columns), **options)


def tangled(seed):
    """A pedigree, and the first twin of each individual's set as the table's labels give it."""
    rows = tangle_with_twins(40, seed)
    ped = Pedigree.from_frame(rows)
    label = rows["mztwin"].fillna(rows["id"]).set_axis(rows["id"])[ped.ids].tolist()
    return ped, np.array([label.index(own) for own in label])


@pytest.mark.parametrize("seed", range(6))
def test_twins_anywhere_agree_with_the_tabular_method(seed):
    ped, twin = tangled(seed)
    a = tabular(ped.father, ped.mother, twin)
    np.testing.assert_allclose(ped.relationship(), a, atol=1e-14)
    np.testing.assert_allclose(ped.inbreeding(), a.diagonal() - 1, atol=1e-14)
    assert not a[ped.families().to_numpy()[:, None] != ped.families().to_numpy()].any()
    some = np.random.default_rng(seed).choice(len(ped), 6, replace=False)
    part = ped.prune(ped.ids[some])
    np.testing.assert_allclose(part.relationship(), ped.relationship(part.ids), atol=1e-14)
    for among in (some, np.arange(len(ped))):
        nodes, node = ped.genealogy.genotypes(among)
        inverted = np.linalg.inv(nodes.inverse().toarray())[np.ix_(node[among], node[among])]
        np.testing.assert_allclose(inverted, a[np.ix_(among, among)], atol=1e-11)
    for copy in (Pedigree.from_frame(ped.to_frame()), pickle.loads(pickle.dumps(ped))):
        assert copy.relationship().equals(ped.relationship())


def test_twins_agree_with_gene_dropping():
    (ped, twin), loci = tangled(1), 4000
    alleles = drop_genes(ped.father, ped.mother, twin, loci, np.random.default_rng(1))
    kinship = np.array([(one[:, None, None] == alleles).mean(axis=(0, 2, 3)) for one in alleles])
    assert np.abs(kinship - ped.relationship().to_numpy() / 2).max() < 5 * 0.5 / np.sqrt(loci)


def test_simulated_breeding_values_covary_as_the_matrix():
    (ped, twin), replicates = tangled(2), 20_000
    a = tabular(ped.father, ped.mother, twin)
    values = simulate.breeding_values(ped, replicates=replicates, seed=1)
    se = np.sqrt((np.outer(a.diagonal(), a.diagonal()) + a**2) / replicates)
    assert (values == values[twin]).all()
    assert np.abs((values @ values.T / replicates - a) / se).max() < 5


def test_a_simulated_twin_study_has_the_classical_covariances():
    pairs = 20_000
    ped = simulate.twins(pairs, pairs, seed=1)
    data = simulate.trait(ped, additive=0.3, common=0.1, dominance=0.4, residual=0.2, seed=2)
    y, sex = data["y"].to_numpy().reshape(2, pairs, 4), ped.sex.reshape(2, pairs, 4)
    found = [*(y[..., 2] * y[..., 3]).mean(axis=1), (y[..., 0] * y[..., 2]).mean(), y.var()]
    np.testing.assert_allclose(found, [0.8, 0.35, 0.15, 1], atol=5 * np.sqrt(2 / pairs))
    assert (sex[0, :, 2] == sex[0, :, 3]).all() and (sex[1, :, 2] != sex[1, :, 3]).any()


def test_the_children_of_twins_are_half_siblings():
    ped = pedigree("a,f,m,1 b,f,m,1 s,f,m,0 x,a,p, y,b,q, z,x,y,")
    assert ped.relationship().loc["x", ["y", "b", "s"]].tolist() == [0.25, 0.5, 0.25]
    assert ped.inbreeding()["z"] == 0.125
    for kind, expected in {
        "identical-twin": ["ab"],
        "sibling": ["as", "bs"],
        "half-sibling": ["xy"],
        "twin-avuncular": ["ay", "bx"],
        "avuncular": ["sx", "sy"],
        "cousin": [],
    }.items():
        assert list(ped.pairs(kind)["first"] + ped.pairs(kind)["second"]) == expected
    assert "identical twins   2, in 1 set" in repr(ped)


def test_the_inverse_is_refused_with_advice_that_works():
    ped = pedigree("a,f,m,1 b,f,m,1 y,b,q,")
    with pytest.raises(InputError, match=r"'a' and 'b' are identical.*merge_twins\(\)"):
        ped.inverse_relationship()
    merged = ped.merge_twins()
    product = merged.inverse_relationship() @ ped.relationship(merged.ids).to_numpy()
    np.testing.assert_allclose(product, np.eye(5), atol=1e-14)
    assert ped.mendelian_variances()[["a", "b"]].tolist() == [0.5, 0]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("a,f,m,1 b,f,m,1 c,g,n,2 d,g,n,2 e,g,n,0", COLUMNS),
        ("a,f,m,1 b,f,m,1 c,g,n,1 d,g,n,1 e,g,n,", COLUMNS),
        ("a,f,m,MZ b,f,m,mz c,g,n,MZF d,g,n,MZF e,g,n,DZ", "id,father,mother,zygosity"),
        ("a,,,1 b,,,1 c,,n,2 d,,n,2 e,,n,0", COLUMNS),
        ("a,,,MZ,A b,,,MZ,A c,,,MZ,B d,,,MZ,B e,,,no,B", COLUMNS + ",family"),
    ],
)
def test_ways_of_declaring_twins(text, columns):
    pairs = pedigree(text, columns).pairs("identical-twin")
    assert list(pairs["first"] + pairs["second"]) == ["ab", "cd"]
    assert pedigree(text, columns, twins=False).pairs("identical-twin").empty


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,f,m,1, b,g,m,1,", "'a', 'b' as identical twins, but their parents differ"),
        ("a,f,m,1, b,a,n,1,", "parents differ"),
        ("a,f,m,1,M b,f,m,1,F", "'a', 'b'.*different sexes"),
        ("a,f,m,1, b,f,m,1, c,a,b,,", "'a', 'b'.*different sexes"),
        ("a,f,m,1, a,f,m,2, b,f,m,1,", "two labels to 'a'"),
        ("a,,,MZ, b,,,MZ, c,,,MZ, d,,,MZ,", "who is whose.*from_twins"),
    ],
)
@pytest.mark.filterwarnings("ignore:Dropped 1 repeated row")
def test_impossible_twins(text, message):
    with pytest.raises(InputError, match=message):
        pedigree(text, COLUMNS + ",sex")


def test_doubtful_twins_get_a_notice():
    with pytest.warns(InputNotice, match="'a', 'b'.*nobody else"):
        assert pedigree("a,f,m,MZ b,g,m,MZ").relationship().loc["a", "b"] == 0.25
    assert len(pedigree("a,f,m,1 b,f,m,1 c,g,n,2").pairs("identical-twin")) == 1
    with pytest.warns(InputNotice, match="more than two"):
        pedigree("a,f,m,MZ b,f,m,MZ c,f,m,MZ d,f,m,MZ")


def test_clones_can_be_crossed_and_a_twin_has_the_sex_of_the_other():
    assert pedigree("a,,,1 b,,,1 c,a,b,", selfing=True).inbreeding()["c"] == 0.5
    assert pedigree("a,,,1 b,,,1 c,a,,").sex.tolist() == [1, 1, 0]


def test_a_table_of_twins():
    ped = study("a,1,MZFF b,1,MZFF c,2,dz d,2,dz e,3, a,1,MZFF s,1,DZ")
    assert ped.relationship(list("abcdes")).to_numpy().tolist() == [
        [1, 1, 0, 0, 0, 0.5],
        [1, 1, 0, 0, 0, 0.5],
        [0, 0, 1, 0.5, 0, 0],
        [0, 0, 0.5, 1, 0, 0],
        [0, 0, 0, 0, 1, 0],
        [0.5, 0.5, 0, 0, 0, 1],
    ]
    assert Pedigree.from_frame(ped.to_frame()).relationship().equals(ped.relationship())


def test_ids_that_restart_in_each_pair_and_numbers_for_zygosity():
    data = pd.DataFrame({"num": [1, 2, 1, 2], "tvparnr": [7, 7, 8, 8], "zyg": [3, 3, 1.0, 1]})
    ped = Pedigree.from_twins(data, id="num", pair="tvparnr", zygosity="zyg", identical=[1])
    assert list(ped.ids[ped.locate(data, "num")]) == ["7/1", "7/2", "8/1", "8/2"]
    assert ped.pairs("identical-twin").iloc[:, :2].to_numpy().tolist() == [["8/1", "8/2"]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a,1,MZ, b,2,DZ,", {}, "a row for each twin.*wide_to_long"),
        ("1,1,MZ, 1,1,MZ,", {}, "an id that tells the two apart"),
        ("a,1,MZ, b,1,DZ,", {}, "pair '1' one twin is identical"),
        ("a,1,1, b,1,1,", {}, r"a zygosity, but row 0 has '1'.*identical=\["),
        ("a,1,, b,1,,", {}, "a zygosity, but row 0 is empty"),
        ("a,1,1, b,1,1,", {"identical": "MZ"}, "none of identical="),
        ("a,1,MZ,M b,1,MZ,F", {}, "different sexes"),
        ("a,1,MZ, b,,MZ,", {}, "'pair' must.*row 1 is empty"),
        ("a,1,MZ, b,1,MZ, a,1,DZ,", {}, "row 0 and row 2"),
        ("a,1,MZ, 1/father,1,MZ,", {}, "called '1/father'"),
        ("a,1,MZ, b,1,MZ,", {"pair": "family"}, "'family'"),
    ],
)
def test_faulty_tables_of_twins(text, options, message):
    with pytest.raises(InputError, match=message):
        study(text, "id,pair,zygosity,sex", **options)
