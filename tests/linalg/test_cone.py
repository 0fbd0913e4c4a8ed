import numpy as np
import pytest
from scipy import optimize

from famlib.linalg.cone import project
from tests.reference.blocks import UNSTRUCTURED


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
