"""Twins, mothers, markers, dominance and groups: other programs' results on other people's data."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from famlib import InputError, Pedigree, fit_animal_model, genomic_relationship
from famlib.core.mixed_model import Solution

DIGITS = 5e-4  # three significant digits, whatever the first is
OPENMX_SES = json.loads(Path(__file__).with_name("openmx.json").read_text())  # from openmx.R


@pytest.fixture(scope="module")
def read(reference_data):
    return lambda name: pd.read_csv(reference_data / f"{name}.csv")


def estimates(fit):
    """Each variance and covariance, in the order of the history."""
    found = []
    for name in fit.history.columns[:-1]:
        pair = name.removeprefix("cov(").removesuffix(")").split(", ")
        found.append(fit.covariance(pair[0], pair[-1]))
    return np.array([(each.value, each.se) for each in found]).T


def observed_errors(fit):
    """OpenMx's SEs for twins are from the observed information: here differences of the score."""
    fitted = fit._fitted
    theta, steps = fitted.maximum.theta, 1e-5 * np.eye(len(fitted.estimated))
    below, above = (
        np.array([Solution(fitted.solver, at, fitted.model.y).score for at in theta + each])
        for each in (-steps, steps)
    )
    return np.sqrt(np.linalg.inv((below - above) / 2e-5).diagonal()) * fitted.model.units


def twins(read, trait, identical, fraternal):
    wide = read("twinData").query("zyg in (@identical, @fraternal)").reset_index(names="pair")
    data = pd.concat([wide.assign(y=wide[f"{trait}{k}"]) for k in (1, 2)], ignore_index=True)
    data = data.assign(id=data.index, zyg=np.where(data["zyg"] == identical, "MZ", "DZ"))
    pedigree = Pedigree.from_twins(data, id="id", pair="pair", zygosity="zyg")
    return partial(fit_animal_model, data=data, pedigree=pedigree, method="ml")


@pytest.mark.parametrize(
    ("subset", "formula", "terms", "published", "mean", "deviance", "ses"),
    [
        (
            ("bmi", 1, 3),
            "y ~ 1",
            {"random": "pair"},
            [0.6173023, 0, 0.1730462],
            21.39293,
            4067.663,
            None,
        ),
        (("bmi", 1, 3), "y ~ 1", {}, [0.6173023, 0.1730462], 21.39293, 4067.663, None),
        (
            ("bmi", 1, 3),
            "y ~ 1",
            {"dominance": True},
            [0.3209305, 0.2894248, 0.1693501],
            21.39465,
            4063.4496,
            OPENMX_SES["bmi"],
        ),
        (
            ("ht", 6, 8),
            "I(100 * y) ~ 1",
            {"random": "pair"},
            [33.85823, 1.737263, 5.73985],
            161.8493,
            12775.6805,
            OPENMX_SES["ht"],
        ),
    ],
)
def test_australian_twins(read, subset, formula, terms, published, mean, deviance, ses):
    fit = twins(read, *subset)(formula, **terms)
    assert_allclose(fit.variances["estimate"], published, rtol=DIGITS)
    assert fit.fixed_effects["estimate"].item() == pytest.approx(mean, rel=1e-6)
    assert -2 * fit.loglik == pytest.approx(deviance, abs=5e-4)
    if ses:
        assert_allclose(observed_errors(fit), ses, rtol=DIGITS)


def test_twins_alone_cannot_give_a_c_and_d(read):
    with pytest.raises(InputError, match="'additive', 'dominance' and 'pair'.*Twins alone give"):
        twins(read, "bmi", 1, 3)("y ~ 1", random="pair", dominance=True)


def test_danish_twins_of_holst_and_scheike(read):
    data = read("twinbmi").dropna()
    data = data[data.groupby("tvparnr")["bmi"].transform("size") == 2].assign(id=lambda d: d.index)
    pedigree = Pedigree.from_twins(data, id="id", pair="tvparnr", zygosity="zyg")
    fit = fit_animal_model("bmi ~ age + gender", data, pedigree, random="tvparnr", method="ml")
    assert fit.n == 2 * (1483 + 2788)
    assert_allclose(fit.variances["estimate"] ** 0.5, [2.7270, 0, 2.0276], atol=1e-4)
    assert fit.heritability.value == pytest.approx(0.64399, abs=1e-5)
    assert_allclose(fit.fixed_effects["estimate"], [18.599, 0.11892, 1.3846], rtol=1e-4)
    assert fit.loglik == pytest.approx(-22019.66, abs=5e-3)


def test_twins_with_their_siblings(read):
    data = read("gff_twins_sibs")
    pedigree = Pedigree.from_frame(data)
    fit = fit_animal_model("gff ~ sex", data, pedigree, random="family", method="ml")
    assert_allclose(fit.variances["estimate"], [8.028623, 4.793018, 12.86707], rtol=DIGITS)
    assert_allclose(observed_errors(fit), OPENMX_SES["siblings"], rtol=DIGITS)
    assert -2 * fit.loglik == pytest.approx(40010.4765, abs=5e-4)


def test_twins_with_their_parents(read):
    data = read("nuclear_twins").melt(["family", "zyg"], var_name="member", value_name="y")
    family, twin = data.pop("family").astype(str), data["member"].str.startswith("Twin")
    data["id"] = family + data["member"]
    data["father"], data["mother"] = ((family + role).where(twin) for role in ("Father", "Mother"))
    data["mztwin"] = family.where(twin & (data.pop("zyg") == "mz"))
    data["home"] = family.where(twin, data["id"])
    pedigree = Pedigree.from_frame(data)
    fit = fit_animal_model("y ~ 1", data, pedigree, random="home", method="ml")
    assert_allclose(fit.variances["estimate"], [0.4834586, 0.1998416, 0.3013982], rtol=DIGITS)
    assert_allclose(observed_errors(fit), OPENMX_SES["parents"], rtol=DIGITS)
    assert -2 * fit.loglik == pytest.approx(13254.5424, abs=5e-4)


def test_maternal_example_7_1_of_mrode(read):
    data = read("mrode_maternal")
    pedigree = Pedigree.from_frame(data, id="calf")
    given = {"additive": 150, "maternal": 90, ("additive", "maternal"): -40}
    options = {"maternal": True, "random": "dam", "variances": given | {"dam": 40, "residual": 350}}
    fit = fit_animal_model("bw ~ 0 + C(pen) + C(herd)", data, pedigree, id="calf", **options)
    assert_allclose(fit.fixed_effects["estimate"], [34.540, 27.691, 3.386, 1.434], atol=1e-3)
    direct = [0.564, -1.244, 1.165, -0.484, 0.630, -0.859, -1.156]
    direct += [1.917, -0.553, -1.055, 0.385, 0.863, -2.980, 1.751]
    maternal = [0.262, -1.583, 0.736, 0.586, -0.507, 0.841, 1.299]
    maternal += [-0.158, 0.660, -0.153, 0.916, 0.442, 0.093, 0.362]
    assert_allclose(fit.breeding_values["estimate"], direct, atol=1e-3)
    assert_allclose(fit.random_effects("maternal")["estimate"], maternal, atol=1e-3)
    dams = fit.random_effects("dam").loc[list("2567"), "estimate"]
    assert_allclose(dams, [-1.701, 0.415, 0.825, 0.461], atol=1e-3)


@pytest.mark.parametrize(
    ("terms", "published", "loglik", "ses"),
    [
        ({}, [43.98043, 50.93842], -1016.8062, None),
        (
            {"maternal": True},
            [37.693, -19.702, 32.593, 47.194],
            -1012.1550,
            [29.406, 24.807, 20.212, 15.676],
        ),
        (
            {"maternal": True, "random": "DId"},
            [31.689, -8.355, 15.115, 8.041, 49.851],
            -1011.8957,
            [28.192, 25.105, 26.595, 12.692, 15.106],
        ),
        (
            {"maternal": True, "variances": {("additive", "maternal"): 0}},
            [24.8033, 0, 19.8823, 53.7345],
            -1012.3895,
            [18.156, np.nan, 10.384, 10.572],
        ),
    ],
)
def test_maternal_models_of_meyer(read, terms, published, loglik, ses):
    data = read("meyer1989")
    pedigree = Pedigree.from_frame(data, id="Id", father="SId", mother="DId", sex=False)
    fit = fit_animal_model("Weight ~ C(Gen)", data, pedigree, id="Id", **terms)
    assert_allclose(estimates(fit)[0], published, rtol=DIGITS)
    assert fit.loglik == pytest.approx(loglik, abs=1e-4)
    if ses:
        assert_allclose(estimates(fit)[1], ses, rtol=DIGITS)


def test_weaning_weights_of_merinos(read):
    data = read("merino")
    pedigree = Pedigree.from_frame(data, id="Id", father="SId", mother="DId", sex=False)
    formula = "Weanwt ~ C(Sex) + C(Birls) + C(Yearbi)"
    fit = fit_animal_model(formula, data, pedigree, id="Id", maternal=True, random="DId")
    assert fit.n == 2947 and fit.loglik == pytest.approx(-7147.5979, abs=1e-4)
    assert_allclose(estimates(fit)[0], [1.64919, 0.43178, 1.08612, 0.76790, 4.99277], rtol=DIGITS)
    assert_allclose(estimates(fit)[1], [0.38309, 0.23902, 0.37537, 0.27452, 0.26469], rtol=DIGITS)


def digits(data):
    return np.array([np.frombuffer(row[1:].encode(), np.uint8) - 48.0 for row in data["markers"]])


def products(z, divisor, ids):
    z = z - z.mean(axis=0)
    return pd.DataFrame(z @ z.T / divisor, ids, ids)


@pytest.mark.parametrize("solver", ["dense", "sparse"])
def test_wheat_as_fitted_by_gemma_and_rrblup(read, solver):
    data = read("wheat")
    matrices = {"genomic": products(digits(data), 1279, data["id"])}
    fit = fit_animal_model("env1 ~ 1", data, matrices=matrices, solver=solver)
    assert_allclose(fit.variances["estimate"], [3.61832, 0.540999], rtol=1e-5)
    assert fit.heritability.value == pytest.approx(0.527084, abs=1e-6)
    assert_allclose(fit.breeding_values["estimate"][:3], [0.43153, -0.35089, -0.28763], atol=1e-5)
    assert_allclose(fit.variances["se"], [0.659132, 0.0455274], rtol=DIGITS)
    assert fit.heritability.se == pytest.approx(0.0582975, rel=DIGITS)


def test_additive_and_dominance_markers_as_fitted_by_sommer(read):
    data = read("cpdata")
    dosage = digits(data) / 2
    expected = dosage.mean(axis=0) * (1 - dosage.mean(axis=0) / 2)  # 2pq
    g = genomic_relationship(pd.DataFrame(dosage, data["id"]))
    d = products(1 - abs(dosage - 1), (expected**2).sum(), data["id"])
    alone = fit_animal_model("color ~ 1", data, matrices={"G": g})
    ratio = alone.estimate(lambda v: v["G"] / (v["G"] + v["residual"]))  # sommer ignores the scale
    assert ratio.value == pytest.approx(0.6512605, rel=DIGITS)
    both = fit_animal_model("color ~ 1", data, matrices={"G": g, "D": d})
    assert_allclose(
        both.variances["estimate"], [0.003663741, 0.001295002, 0.002106604], rtol=DIGITS
    )


def test_dominance_example_12_1_of_mrode(read):
    data = read("mrode_dominance")
    pedigree = Pedigree.from_frame(data, id="pig")
    options = {"dominance": True, "variances": {"additive": 90, "dominance": 80, "residual": 120}}
    fit = fit_animal_model("ww ~ 0 + C(pen)", data, pedigree, id="pig", **options)
    assert_allclose(fit.fixed_effects["estimate"], [16.980, 20.030], atol=1e-3)
    additive = [
        -0.16,
        -0.16,
        0.059,
        0.819,
        -0.32,
        1.259,
        0.555,
        -0.998,
        -0.35,
        -1.35,
        1.061,
        -0.039,
    ]
    dominance = [0, 0, 0, 0, 0.136, 0.705, 0.237, -0.993, 0, -1.333, 1.428, -0.038]
    assert_allclose(fit.breeding_values["estimate"], additive, atol=1e-3)
    assert_allclose(fit.random_effects("dominance")["estimate"], dominance, atol=1e-3)


def test_warcolak_as_fitted_by_gremlin(read):
    data = read("warcolak")
    fit = fit_animal_model("trait1 ~ sex", data, Pedigree.from_frame(data), id="ID", dominance=True)
    assert_allclose(fit.variances["estimate"], [0.377166, 0.229061, 0.354658], rtol=DIGITS)
    assert_allclose(fit.variances["se"], [0.031324, 0.049591, 0.046225], rtol=DIGITS)
    assert fit.loglik == pytest.approx(-7214.5778, abs=1e-4)


def test_immigrants_of_wolak_and_reid(read):
    data = read("ggTutorial")
    fit = fit_animal_model("p ~ f", data, Pedigree.from_frame(data, groups=["foc0", "g1"]))
    assert_allclose(fit.variances["estimate"], [1.07775, 0.984373], rtol=DIGITS)
    table = fit.fixed_effects[["estimate", "se"]]
    assert_allclose(table.loc["f"], [0.666016, 1.83249], rtol=DIGITS)
    assert_allclose(table.loc["group[g1]"], [3.11678, 0.0892943], rtol=DIGITS)
    totals = table.loc["Intercept", "estimate"] + fit.breeding_values["estimate"][:3]
    assert_allclose(totals, [19.65, 19.67, 20.66], atol=5e-3)


def test_groups_in_example_3_4_of_mrode(read):
    data = read("Mrode3").iloc[2:]
    roles = {"id": "calf", "father": "sireGG", "mother": "damGG"}
    pedigree = Pedigree.from_frame(data, **roles, groups=["g1", "g2"])
    held = {"additive": 20, "residual": 40}
    fit = fit_animal_model("WWG ~ 0 + sex", data, pedigree, id="calf", variances=held)
    assert_allclose(fit.fixed_effects["estimate"], [4.31342367, 5.45807483, -1.76875353], atol=1e-7)
    published = [-0.76706148, -0.92310585, -0.96296296, -1.26790750]
    published += [-1.09907877, -0.72776838, -1.33840948, -0.76790750]
    assert_allclose(fit.breeding_values.loc[list("12345678"), "estimate"], published, atol=1e-7)


def test_blupf90_tutorial_with_three_residual_variances(read):
    data = read("blupf90_hetres")
    formula, pedigree = "y1 ~ C(farm) + C(sex) + C(year)", Pedigree.from_frame(data, sex=False)
    fit = fit_animal_model(formula, data, pedigree, weights="weight", residual_by="cls")
    assert_allclose(fit.variances["estimate"], [39.3396, 72.4995, 78.4348, 80.7637], atol=1e-4)
    pedigree = Pedigree.from_frame(data, sex=False)
    pedigree.genealogy.inbreeding = np.zeros(len(pedigree))  # as AIREMLF90 takes it to be
    fit = fit_animal_model(formula, data, pedigree, weights="weight", residual_by="cls")
    assert fit.variances.loc["additive", "estimate"] == pytest.approx(39.296, abs=5e-4)


def test_potatoes_as_fitted_by_sommer(read):
    options = {"random": ["Name", "Name:Env"], "variances_by": {"Name:Env": "Env"}}
    fit = fit_animal_model("Yield ~ Env", read("potato"), residual_by="Env", **options)
    published = [2.961884, 10.148234, 1.878549, 6.629514, 4.942515, 5.724688, 2.559825]
    assert_allclose(fit.variances["estimate"], published, rtol=DIGITS)


def test_gryphons_with_a_residual_variance_for_each_sex(read):
    pedigree = Pedigree.from_frame(read("gryphon_ped"))
    options = {"id": "animal", "random": ["byear", "mother"], "residual_by": "sex"}
    fit = fit_animal_model("bwt ~ C(sex)", read("gryphon"), pedigree, **options)
    assert_allclose(
        estimates(fit)[0], [2.306907, 0.882406, 1.119449, 1.641387, 1.606518], rtol=DIGITS
    )
    assert_allclose(estimates(fit)[1], [0.50646, 0.26336, 0.23880, 0.40493, 0.45006], rtol=DIGITS)
    assert fit.loglik == pytest.approx(-1877.7467, abs=1e-4)
