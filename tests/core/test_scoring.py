import numpy as np
import pytest
from scipy import stats

from famlib.core import scoring
from famlib.core.scoring import Block, iterate
from tests.reference.blocks import UNSTRUCTURED, one_way


def test_one_plain_step_gives_the_analysis_of_variance_estimates_even_if_negative():
    points, converged = iterate(one_way(3.0, 1.0), [1, 1], np.eye(2), np.zeros(2), 5)
    assert converged
    assert points[1].theta == pytest.approx([3, -0.5])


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


def test_a_correlation_of_pairs_has_its_textbook_standard_error():
    theta, pairs = np.array([4.0, 1.2, 1.0]), 50
    covariance = np.linalg.inv(scoring.expected_information([Block(UNSTRUCTURED, pairs)], theta))
    found = scoring.correlation(theta, covariance, np.eye(3)[1], np.eye(3)[[0, 2]])
    assert found == pytest.approx((0.6, (1 - 0.6**2) / np.sqrt(pairs)))
