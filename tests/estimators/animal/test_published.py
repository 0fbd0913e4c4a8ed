"""Other programs' results on other people's data, none of which famlib had a part in."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from famlib import Pedigree, fit_animal_model

pytestmark = pytest.mark.filterwarnings("ignore:.*no permanent-environment term")

DIGITS = 5e-4  # three significant digits, whatever the first is
SE = 0.02


@pytest.fixture(scope="module")
def read(reference_data):
    return lambda name: pd.read_csv(reference_data / f"{name}.csv")


@pytest.fixture(scope="module")
def gryphon(read):
    """Wilson et al. (2010). The published fits are ASReml-R's, from the wam-tutorial book."""
    pedigree, tables = Pedigree.from_frame(read("gryphon_ped")), {}
    for name, traits in ("gryphon", ["bwt", "tarsus"]), ("gryphon_repeated", ["laydate"]):
        tables |= dict.fromkeys(traits, read(name))

    def fit(formula, **options):
        data = tables[formula.split()[0]]
        return fit_animal_model(formula, data, pedigree, id="animal", **options)

    return fit


def gain(fit, published):
    """How far our log-likelihood lies above that of the published variances."""
    found = fit()
    assert found.converged
    held = dict(zip(found.covariances, published, strict=True))
    return found.loglik - fit(variances=held).loglik


@pytest.mark.parametrize(
    ("formula", "random", "estimates", "ses", "heritability"),
    [
        ("bwt ~ 1", [], [3.395398, 3.828602], [0.6349915, 0.5185919], (0.4700163, 0.07650881)),
        ("bwt ~ C(sex)", [], [3.060441, 2.938412], [0.5243571, 0.4161473], (0.510171, 0.07432388)),
        (
            "bwt ~ C(sex)",
            ["byear"],
            [2.7068665, 0.8862604, 2.3092415],
            [0.4422140, 0.2695918, 0.3451025],
            (0.4586068, 0.06740364),
        ),
        (
            "bwt ~ C(sex)",
            ["byear", "mother"],
            [2.2985320, 0.8820313, 1.1184698, 1.6290034],
            [0.4962496, 0.2632455, 0.2386239, 0.3714154],
            None,
        ),
        (
            "laydate ~ C(age)",
            ["animal"],
            [4.876101, 7.400983, 16.380188],
            [1.8087709, 1.7280113, 0.6866189],
            None,
        ),
        ("laydate ~ C(age)", ["animal", "year"], [4.815137, 8.433324, 7.938576, 7.79556], [], None),
    ],
)
def test_gryphon_with_one_trait(gryphon, formula, random, estimates, ses, heritability):
    fit = gryphon(formula, random=random)
    assert_allclose(fit.variances["estimate"], estimates, rtol=DIGITS)
    assert_allclose(fit.variances["se"][: len(ses)], ses, rtol=SE)
    if heritability:
        assert fit.heritability.value == pytest.approx(heritability[0], rel=DIGITS)
        assert fit.heritability.se == pytest.approx(heritability[1], rel=SE)
    assert -1e-10 < gain(partial(gryphon, formula, random=random), estimates) < 1e-6


def test_gryphon_fixed_effects(gryphon):
    table = gryphon("bwt ~ C(sex)").fixed_effects
    assert_allclose(table["estimate"], [6.058669, 2.206996], rtol=1e-6)
    assert_allclose(table["se"], [0.1718244, 0.1619974], rtol=1e-5)


def test_gryphon_likelihood_ratio_for_mother(gryphon):
    small, large = (gryphon("bwt ~ C(sex)", random=r) for r in (["byear"], ["byear", "mother"]))
    assert large.loglik - small.loglik == pytest.approx(18.957, abs=5e-4)
    assert large.test("mother").statistic == pytest.approx(2 * 18.957, abs=1e-3)


def test_gryphon_repeatability_without_a_pedigree(read):
    fit = fit_animal_model("laydate ~ 1", read("gryphon_repeated"), random=["animal"])
    assert_allclose(fit.variances["estimate"], [11.08634, 21.29643], rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "random", "rows", "correlation"),
    [
        (
            "bwt + tarsus ~ 1",
            [],
            [[3.368397, 2.459809, 12.345792], [3.849916, 3.313282, 17.646432]],
            (0.3814436, 0.1299759),
        ),
        (
            "bwt + tarsus ~ C(sex)",
            ["byear", "mother"],
            [
                [1.9893546, 3.3170404, 10.2294887],
                [0.9746385, 0.1624076, 3.7383721],
                [1.1445184, -1.5567306, 4.8206132],
                [1.8443110, 4.0142841, 12.4845955],
            ],
            (0.7353053, 0.1094747),
        ),
    ],
)
def test_gryphon_with_two_traits(gryphon, formula, random, rows, correlation):
    fit, matrices = gryphon(formula, random=random), np.array(rows)[:, [[0, 1], [1, 2]]]
    assert_allclose(list(fit.covariances.values()), matrices, rtol=DIGITS)
    genetic = fit.correlation("bwt", "tarsus")
    assert genetic.value == pytest.approx(correlation[0], rel=DIGITS)
    assert genetic.se == pytest.approx(correlation[1], rel=SE)
    assert -1e-10 < gain(partial(gryphon, formula, random=random), matrices) < 1e-6


def test_lambs_of_harville_and_fenech(read):
    fit = fit_animal_model("weight ~ C(line) + C(damage)", read("harville_lamb"), random=["sire"])
    assert_allclose(fit.variances["estimate"], [0.5171, 2.9616], atol=5e-5)


def test_chickens_of_becker(read):
    fit = fit_animal_model("weight ~ 1", read("becker_chicken"), random=["male", "female"])
    assert_allclose(fit.variances["estimate"], [776.8, 1096, 5524], rtol=DIGITS)


def test_milk_as_fitted_by_lme4qtl(read):
    data, pedigree = read("milk"), Pedigree.from_frame(read("milk_pedCowsR"))
    data = data.assign(y=data["milk"] / data["milk"].std()).query("sire <= 3")
    fit = fit_animal_model("y ~ lact + log(dim)", data, pedigree, random=["herd"])
    assert fit.n == 316
    assert_allclose(fit.variances["estimate"] ** 0.5, [0.5544, 0.5563, 0.5989], atol=5e-5)
    assert -2 * fit.loglik == pytest.approx(729.4595, abs=5e-5)
    assert_allclose(fit.fixed_effects["estimate"], [1.08518, -0.07821, 0.83063], atol=1e-5)


def test_blupf90_tutorial_with_weights(read):
    data, pedigree = read("blupf90_simdata"), Pedigree.from_frame(read("blupf90_simped"))
    formula = "y1 ~ C(farm) + C(sex) + C(year)"
    fit = partial(fit_animal_model, formula, data, pedigree, weights="weight")
    assert_allclose(fit().variances["estimate"], [38.611, 62.790], atol=5e-4)
    assert gain(fit, [38.538, 62.691]) > 1e-4  # AIREMLF90's answer, which ignores inbreeding
    # Told that nobody is inbred, our equations are that program's, and so is the answer.
    pedigree = Pedigree.from_frame(read("blupf90_simped"))
    pedigree.genealogy.inbreeding = np.zeros(len(pedigree))
    fit = partial(fit_animal_model, formula, data, pedigree, weights="weight")
    assert_allclose(fit().variances["estimate"], [38.538, 62.691], atol=5e-4)


def test_prediction_in_example_3_1_of_mrode(read):
    data = read("Mrode3").iloc[2:][["calf", "sire", "dam", "sex", "WWG"]]
    pedigree = Pedigree.from_frame(data, id="calf")
    held = {"additive": 20, "residual": 40}
    fit = fit_animal_model("WWG ~ 0 + sex", data, pedigree, id="calf", variances=held)
    assert_allclose(fit.fixed_effects["estimate"], [3.40443010, 4.35850233], atol=1e-8)
    published = [0.09844458, -0.01877010, -0.04108420, -0.00866312]
    published += [-0.18573210, 0.17687209, -0.24945855, 0.18261469]
    assert_allclose(fit.breeding_values.loc[list("12345678"), "estimate"], published, atol=1e-8)
