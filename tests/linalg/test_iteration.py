"""Conjugate gradients beside a dense inverse."""

import numpy as np
import pytest
import scipy

from famlib.linalg import Iteration

RUNS = [(20, 1), (10, 3)]


def system(seed, border):
    """The last place in each block of the second run is all but absent from the records."""
    rng, size = np.random.default_rng(seed), border + 50
    w = rng.normal(size=(80, size)) * (rng.random((80, size)) < 0.1)
    w[:, :border] += 3
    w[:, border + 22 :: 3] *= 1e-8
    matrix = w.T @ w + np.diag(np.arange(size) >= border)
    return matrix, w.T @ (rng.normal(size=(80, 4)) * [1, 1e-9, 1e6, 0])


@pytest.mark.parametrize("tolerance", [1e-4, 1e-9])
@pytest.mark.parametrize("border", [0, 5])
@pytest.mark.parametrize("seed", range(3))
def test_small_parts_and_small_systems_are_solved_as_closely_as_large(seed, border, tolerance):
    matrix, right = system(seed, border)
    iteration = Iteration(scipy.sparse.csr_array(matrix), border, RUNS)
    expected = np.linalg.solve(matrix, right)
    for guess in None, 1.1 * expected:
        found = iteration.solve(right, tolerance, guess)
        for rows in slice(None), slice(border + 22, None, 3):
            error, size = (np.linalg.norm(x[rows], axis=0) for x in (found - expected, expected))
            assert (error <= 10 * tolerance * size).all()


def test_a_block_of_the_inverse_is_that_of_the_implied_means_plus_its_own_inverse():
    matrix, _ = system(0, 5)
    iteration, inverse = Iteration(scipy.sparse.csr_array(matrix), 5, RUNS), np.linalg.inv(matrix)
    implied = iteration.implied(np.linalg.cholesky(inverse))
    left = inverse - implied @ implied.T
    np.testing.assert_allclose(left.diagonal()[:5], iteration.border_variances())
    np.testing.assert_allclose(left[28:31, 28:31], iteration.runs[1][1][1], atol=1e-12)
