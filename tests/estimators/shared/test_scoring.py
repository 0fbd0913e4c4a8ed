import numpy as np
import pytest
from scipy import optimize, stats

from famlib.core.scoring import iterate
from famlib.errors import InputError
from famlib.estimators.shared import scoring
from famlib.estimators.shared.scoring import Block
from famlib.linalg.cone import project

UNSTRUCTURED = np.array([[[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]])


def one_way(within, between, families=10, size=4):
    """A balanced analysis of variance with these mean squares."""
    df = families * (size - 1), families - 1
    return [
        Block([[[1]], [[0]]], df[0], df[0] * within),
        Block([[[1]], [[size]]], df[1], df[1] * between),
    ]


def test_one_plain_step_gives_the_analysis_of_variance_estimates_even_if_negative():
    points, converged = iterate(one_way(3.0, 1.0), [1, 1], np.eye(2), np.zeros(2), 5)
    assert converged
    assert points[1].theta == pytest.approx([3, -0.5])


def test_a_variance_on_the_boundary_is_exactly_zero_and_the_rest_is_pooled():
    path = scoring.maximise(one_way(3.0, 1.0), [1, 1], semidefinite={"between": [0, 1]})
    assert path.converged and path.boundary == ("between",)
    assert path.last.theta[1] == 0
    assert path.last.theta[0] == pytest.approx((30 * 3 + 9 * 1) / 39, rel=1e-9)


def test_information_needs_no_data_and_gives_the_textbook_variances():
    design = [Block(block.basis, block.df) for block in one_way(0, 0)]
    covariance = np.linalg.inv(scoring.expected_information(design, [2, 1]))
    assert covariance.diagonal() == pytest.approx([2 * 4 / 30, 2 * (36 / 9 + 4 / 30) / 16])


def test_derivatives_are_those_of_the_normal_density_with_the_mean_profiled_out():
    x = np.random.default_rng(1).normal(size=(12, 2)) + [0, 1]
    centred = x - x.mean(axis=0)
    blocks = [Block(UNSTRUCTURED, 12, centred.T @ centred, x.mean(0)[None], np.ones((1, 2, 1)))]
    theta = np.array([1.5, 0.3, 0.8])
    point = scoring.evaluate(blocks, theta)
    density = stats.multivariate_normal(point.beta.repeat(2), np.tensordot(theta, UNSTRUCTURED, 1))
    assert point.loglik == pytest.approx(density.logpdf(x).sum())
    for k, h in enumerate(1e-5 * np.eye(3)):
        up, down = scoring.evaluate(blocks, theta + h), scoring.evaluate(blocks, theta - h)
        assert point.score[k] == pytest.approx((up.loglik - down.loglik) / 2e-5, rel=1e-6)
        assert point.observed[k] == pytest.approx((down.score - up.score) / 2e-5, rel=1e-6)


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


def test_projection_with_no_structure_clips_the_eigenvalues():
    rng = np.random.default_rng(3)
    slopes = UNSTRUCTURED / np.linalg.norm(UNSTRUCTURED, axis=(1, 2), keepdims=True)
    for target in rng.normal(size=(30, 3)):
        roots, vectors = np.linalg.eigh(np.tensordot(target, slopes, 1))
        nearest = np.tensordot(project(target, np.zeros((2, 2)), slopes), slopes, 1)
        assert nearest == pytest.approx(vectors * roots.clip(0) @ vectors.T, abs=1e-9)


def test_projection_on_diagonal_matrices_is_non_negative_least_squares():
    rng = np.random.default_rng(4)
    for _ in range(30):
        matrix, target = rng.normal(size=(4, 4)), rng.normal(size=4)
        slopes = np.array([np.diag(row) for row in np.linalg.inv(matrix).T])
        expected = matrix @ optimize.nnls(matrix, target)[0]
        assert project(target, np.zeros((4, 4)), slopes) == pytest.approx(expected, abs=1e-8)


def test_projection_reports_constraints_that_nothing_satisfies():
    assert project(np.zeros(1), -np.eye(2), np.array([np.diag([1.0, -1.0])])) is None
