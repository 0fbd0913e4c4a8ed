from types import SimpleNamespace

import numpy as np
import pytest

from famlib.core import constrained
from tests.reference.blocks import UNSTRUCTURED


@pytest.mark.parametrize("seed", range(20))
def test_the_best_step_meets_the_conditions_for_a_maximum_in_any_units(seed):
    rng = np.random.default_rng(seed)
    root, units = rng.normal(size=(4, 6)), 10.0 ** rng.integers(-4, 5, 4)
    curvature, score = root @ root.T, 5 * rng.normal(size=4)
    parts = [np.concatenate([UNSTRUCTURED, np.zeros((1, 2, 2))]), np.eye(4)[3][:, None, None]]
    cone, theta = constrained.joined(parts, 4), np.array([1, 0.5, 1, 1])
    axes = constrained.unit_axes(curvature * np.outer(units, units), np.eye(4))
    room = constrained.matrix_at(theta, cone)
    step = units * constrained.best_step(score * units, axes, cone * units[:, None, None], room)

    # The slope that is left points out of the cone, at right angles to the point reached.
    left = score - curvature @ step
    assert np.linalg.eigvalsh(constrained.matrix_at(theta + step, cone))[0] > -1e-9
    assert np.linalg.eigvalsh(constrained.matrix_at(left * [1, 0.5, 1, 1], cone))[-1] < 1e-7
    assert left @ (theta + step) == pytest.approx(0, abs=1e-7)


def hill(theta):
    if theta > 10:
        raise np.linalg.LinAlgError
    return SimpleNamespace(theta=theta, loglik=-((theta - 1) ** 2))


@pytest.mark.parametrize(("gain", "reached"), [(0, 1.5), (24, 0.75)])
def test_halving_stops_at_the_first_point_that_gains_enough(gain, reached):
    assert constrained.halve(hill, hill(0), 24, 0, gain=gain).theta == reached


def test_halving_gives_up_on_a_step_downhill():
    assert constrained.halve(hill, hill(0), -1, 0, times=10) is None
