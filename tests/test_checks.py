import numpy as np
import pytest

from famlib import InputError, checks


@pytest.mark.parametrize("value", [3, np.int8(3), np.array(3)])
def test_whole_numbers_of_any_type_are_taken(value):
    assert checks.whole_number("sires", value) == 3


@pytest.mark.parametrize("value", [0, -1, 2.5, "3", None, [3]])
def test_a_bad_count_is_named(value):
    with pytest.raises(InputError, match="sires must be a whole number of at least 1"):
        checks.whole_number("sires", value)


@pytest.mark.parametrize("seed", [-1, 1.5, "one"])
def test_a_bad_seed_is_named(seed):
    with pytest.raises(InputError, match="seed must be a whole number of at least 0"):
        checks.generator(seed)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize(
    ("correlation", "semidefinite", "definite"),
    [(0.5, True, True), (1, True, False), (1.001, False, False), (np.nan, False, False)],
)
def test_a_covariance_is_judged_whatever_the_units(unit, correlation, semidefinite, definite):
    matrix = np.array([[1, correlation * unit], [correlation * unit, unit**2]])
    assert checks.is_covariance(matrix) == semidefinite
    assert checks.is_covariance(matrix, definite=True) == definite


@pytest.mark.parametrize("value", [[[1, 0.5], [0, 1]], np.eye(3), "text", -1])
def test_a_bad_covariance_matrix_is_named(value):
    with pytest.raises(InputError, match="^additive must (be|hold only numbers)"):
        checks.covariance_matrix("additive", value, 2)


@pytest.mark.parametrize("value", ["ML", None, ["ml"]])
def test_a_bad_option_is_shown_the_choices(value):
    with pytest.raises(InputError, match="method must be one of 'ml', 'reml', not"):
        checks.one_of("method", value, ("ml", "reml"))
