import pickle
from functools import partial

import numpy as np
import pytest

from famlib import InputError, Pedigree, breeding, simulate

METHODS = [
    breeding.fit_balanced,
    breeding.realised_heritability,
    partial(breeding.ancestral_deviations, additive=1, residual=1),
]
DESIGN = simulate.sire_dam_design(6, 2, 2, seed=1)
DATA = simulate.trait(DESIGN, seed=1)
ROWS = DESIGN.to_frame()[["id", "father", "mother"]]


@pytest.mark.parametrize(
    "method", [*METHODS, lambda data, ped, trait: breeding.split_generations(ped)]
)
def test_identical_twins_are_refused_by_name(method):
    twins = ROWS.assign(mztwin=np.where(ROWS.index >= len(ROWS) - 2, "MZ", None))
    with pytest.raises(InputError, match=r"identical twins \('42'\).*fit_animal_model"):
        method(DATA, Pedigree.from_frame(twins), trait="y")


@pytest.mark.parametrize("method", METHODS)
def test_genetic_groups_are_refused_where_the_founders_share_a_mean(method):
    grouped = Pedigree.from_frame(ROWS.fillna({"father": "g1"}), groups=["g1"])
    with pytest.raises(InputError, match=r"genetic groups \('g1'\).*fit_animal_model"):
        method(DATA, grouped, trait="y")


def test_genetic_groups_leave_the_factors_of_the_relationship_matrix_alone():
    grouped = Pedigree.from_frame(ROWS.fillna({"father": "g1"}), groups=["g1"])
    flow, mendelian = breeding.split_generations(grouped).factors()
    np.testing.assert_allclose(flow * mendelian @ flow.T, DESIGN.relationship())


def test_results_can_be_pickled():
    line, records = breeding.simulate_selection(20, 3, sires=3, dams=6, heritability=0.4, seed=1)
    for result in (
        breeding.fit_balanced(DATA, DESIGN, trait="y"),
        breeding.fit_constants("y ~ 1", DATA, sire="father"),
        breeding.fit_selected_parents(DATA[:18], DATA[18:], traits=["y"], parent="father"),
        breeding.realised_heritability(records, line, trait="y"),
        breeding.split_generations(line),
    ):
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
