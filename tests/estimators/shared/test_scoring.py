import numpy as np
import pytest

from famlib.core.scoring import Block
from famlib.errors import InputError
from famlib.estimators.shared import scoring
from tests.reference.blocks import one_way


def test_a_variance_on_the_boundary_is_exactly_zero_and_the_rest_is_pooled():
    path = scoring.maximise(one_way(3.0, 1.0), [1, 1], semidefinite={"between": [0, 1]})
    assert path.converged and path.boundary == ("between",)
    assert path.last.theta[1] == 0
    assert path.last.theta[0] == pytest.approx((30 * 3 + 9 * 1) / 39, rel=1e-9)


def test_negative_degrees_of_freedom_give_the_conditional_likelihood():
    x = np.random.default_rng(2).multivariate_normal([0, 0], [[2, 1], [1, 2]], size=200)
    parent, child = x[x[:, 0] > 0].T
    sums = np.array([parent, child]) @ np.array([parent, child]).T
    basis = np.array([np.eye(2), 1 - np.eye(2)])
    blocks = [Block(basis, len(child), sums), Block(basis[:, :1, :1], -len(child), -sums[0, 0])]
    variance, covariance = scoring.maximise(blocks, [1, 0]).last.theta
    slope = parent @ child / (parent @ parent)
    assert covariance / variance == pytest.approx(slope)
    assert variance * (1 - slope**2) == pytest.approx(np.mean((child - slope * parent) ** 2))


def test_parameters_that_cannot_be_told_apart_are_named():
    blocks = [Block([[[1]], [[1]], [[0]]], 9, 9.0), Block([[[0]], [[0]], [[1]]], 9, 9.0)]
    with pytest.raises(InputError, match="apart: first, second\\."):
        scoring.maximise(blocks, [1, 1, 1], names=["first", "second", "third"])


def test_a_start_outside_the_parameter_space_is_refused():
    with pytest.raises(InputError, match="starting values"):
        scoring.maximise(one_way(1.0, 2.0), [-1, 1])
