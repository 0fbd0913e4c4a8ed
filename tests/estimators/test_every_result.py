"""Every kind of result can be pickled and saved, and every random function checks its seed."""

import functools
import inspect
import pickle

import openpyxl
import pandas as pd
import pytest

import famlib
from famlib import InputError, breeding, simulate
from famlib.estimators.shared.results import Report
from famlib.papers import glucose
from tests.estimators.test_same_treatment import ESTIMATORS, PEDIGREE, fit, records

pytestmark = pytest.mark.filterwarnings("ignore::famlib.FitWarning")  # about the small sample


def spectral():
    return famlib.SpectralModel(PEDIGREE.relationship(records()["id"]).to_numpy())


def pairwise(formula="y ~ 1", **links):
    return famlib.fit_pairwise(formula, records(), PEDIGREE, relationships=["sibling"], **links)


def line(seed=1):
    return breeding.simulate_selection(40, 3, sires=4, dams=8, heritability=0.4, seed=seed)


def animal(*pedigree, **options):
    data = simulate.trait(PEDIGREE, additive=1, seed=1)  # parents too, for the maternal effect
    return famlib.fit_animal_model("y ~ 1", data, *pedigree, **options)


def two_traits():
    data = simulate.trait(PEDIGREE, additive=[[1, 0.5], [0.5, 1]], residual=1, seed=1)
    return famlib.fit_animal_model("y1 + y2 ~ sex", data, PEDIGREE)


MAKERS = {
    **{name: lambda name=name: fit(name, records()) for name in ESTIMATORS},
    "two traits": two_traits,
    "mothers and groups": lambda: animal(PEDIGREE, maternal=True, residual_by="sex"),
    "a supplied matrix": lambda: animal(matrices={"genomic": PEDIGREE.relationship()}),
    "hyperbolic link": lambda: pairwise(correlation_link="hyperbolic"),
    "log links": lambda: pairwise(mean_link="log", variance_link="log"),
    "logit link": lambda: pairwise("recessive ~ 1", mean_link="logit"),
    "spectral": lambda: spectral().fit(records()["y"]),
    "spectral bootstrap": lambda: spectral().bootstrap(result("spectral"), replicates=50, seed=1),
    "animal bootstrap": lambda: result("animal").bootstrap(replicates=20, seed=1),
    "iterative": lambda: famlib.fit_animal_model("y ~ 1", records(), PEDIGREE, solver="iterative"),
    "realised": lambda: breeding.realised_heritability(*line()[::-1], trait="y"),
    "generations": lambda: breeding.split_generations(PEDIGREE),
    "summaries": lambda: result("components").summaries,
    "estimate": lambda: result("animal").heritability,
    "test": lambda: result("animal").test("additive"),
    "pedigree": lambda: simulate.twins(2, 2, seed=1),
}


@functools.cache
def result(name):
    return MAKERS[name]()


@pytest.mark.parametrize("name", MAKERS)
def test_a_result_survives_pickling(name):
    printed = repr(result(name))  # first, so that what printing computes is pickled too
    assert repr(pickle.loads(pickle.dumps(result(name)))) == printed


def test_no_kind_of_report_is_left_untried():
    ours = {kind for kind in Report.__subclasses__() if kind.__module__.startswith("famlib.")}
    assert ours <= {type(result(name)) for name in MAKERS}


def test_every_report_can_be_saved_as_a_workbook(tmp_path):
    for name in MAKERS:
        if isinstance(result(name), Report):
            result(name).to_excel(tmp_path / "fit.xlsx")
            book = openpyxl.load_workbook(tmp_path / "fit.xlsx")
            assert book["Report"]["A1"].value == repr(result(name)).splitlines()[0], name
            assert len(book.sheetnames) > 1 or "bootstrap" in name, name


def test_ids_survive_in_a_saved_fit(tmp_path):
    names = dict(zip(PEDIGREE.ids[-2:], ["007", "=1+1"], strict=True))
    ped = famlib.Pedigree.from_frame(PEDIGREE.to_frame().replace({"id": names}))
    found = famlib.fit_animal_model("y ~ 1", records().replace({"id": names}), ped)
    found.to_excel(tmp_path / "fit.xlsx")
    back = famlib.read_table(tmp_path / "fit.xlsx", sheet="Breeding values").set_index("id")
    assert back.index[-2:].tolist() == ["007", "=1+1"]
    pd.testing.assert_frame_equal(back, found.breeding_values, check_index_type=False)


def test_mothers_of_different_families_are_not_pooled_in_any_formula():
    people = pd.DataFrame({"family": [*"ABCDEFGH"] * 6, "id": sorted([1, 2, 3, 4, 5, 6] * 8)})
    people["father"], people["mother"] = (people["id"] > 2) * 1, (people["id"] > 2) * 2
    people["y"] = simulate.trait(PEDIGREE, additive=1, seed=1)["y"][:48].to_numpy()
    ped = famlib.Pedigree.from_frame(people)
    expected = famlib.fit_variogram(
        "y ~ C(group)", people.assign(group=people["family"].where(people["id"] > 2, "0")), ped
    )
    found = famlib.fit_variogram("y ~ C(mother)", people, ped)
    pd.testing.assert_frame_equal(found.variances, expected.variances)
    assert len(famlib.fit_animal_model("y ~ C(mother)", people, ped).fixed_effects) == 9


RANDOM = {
    "nuclear_families": lambda seed: simulate.nuclear_families(2, seed=seed),
    "twins": lambda seed: simulate.twins(2, 2, seed=seed),
    "sire_dam_design": lambda seed: simulate.sire_dam_design(2, 2, 2, seed=seed),
    "random_mating": lambda seed: simulate.random_mating(10, 2, seed=seed),
    "kindreds": lambda seed: simulate.kindreds([20], seed=seed),
    "trait": lambda seed: simulate.trait(PEDIGREE, seed=seed),
    "breeding_values": lambda seed: simulate.breeding_values(PEDIGREE, seed=seed),
    "simulate_selection": line,
    "simulate": lambda seed: glucose.simulate(seed=seed),
    "decompose_sibling_variance": lambda seed: famlib.decompose_sibling_variance(
        records(), trait="y", family="mother", recessive="recessive", seed=seed
    ),
    "SpectralModel.simulate": lambda seed: spectral().simulate([0, 1, 1], 2, seed=seed),
    "SpectralModel.bootstrap": lambda seed: spectral().bootstrap(result("spectral"), seed=seed),
    "fit_animal_model": lambda seed: famlib.fit_animal_model("y ~ 1", records(), seed=seed),
    "AnimalFit.bootstrap": lambda seed: result("animal").bootstrap(seed=seed),
}


@pytest.mark.parametrize("name", RANDOM)
@pytest.mark.parametrize("seed", [-1, 1.5])
def test_a_faulty_seed_is_named(name, seed):
    with pytest.raises(InputError, match=f"seed must be .* not {seed}"):
        RANDOM[name](seed)


def test_no_random_function_is_left_untried():
    public = [getattr(m, name) for m in (famlib, simulate, breeding) for name in m.__all__]
    classes = [*filter(inspect.isclass, public), *Report.__subclasses__()]
    public += [value for kind in classes for name, value in vars(kind).items() if name[0] != "_"]
    functions = filter(inspect.isfunction, public)
    assert {f.__qualname__ for f in functions if "seed" in inspect.signature(f).parameters} <= set(
        RANDOM
    )
