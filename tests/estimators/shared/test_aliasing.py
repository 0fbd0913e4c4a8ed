"""Aliased columns against the rank that a singular value decomposition gives."""

import numpy as np
import pytest
import scipy

from famlib import InputError
from famlib.estimators.shared import aliasing
from famlib.estimators.shared.aliasing import independent_columns

rank = np.linalg.matrix_rank


def indicators(codes):
    return np.eye(codes.max() + 1)[codes]


@pytest.mark.parametrize("seed", range(30))
def test_a_column_is_kept_if_it_raises_the_rank(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(5, 40)
    factors = [indicators(rng.integers(rng.integers(2, 9), size=n)) for _ in range(2)]
    X = np.c_[np.ones(n), *factors, rng.normal(size=(n, 3))]
    X = np.c_[X, X @ rng.integers(-2, 3, (X.shape[1], 2))]
    X = X[:, rng.permutation(X.shape[1])]
    expected = np.diff([0, *(rank(X[:, : j + 1]) for j in range(X.shape[1]))]) > 0
    units = 10.0 ** rng.integers(-8, 9, X.shape[1])
    np.testing.assert_array_equal(independent_columns(X * units), expected)


@pytest.mark.parametrize("offset", [0, 1e6, 1e9])
def test_an_offset_is_not_taken_for_aliasing(offset):
    x, z = np.random.default_rng(1).integers(100, size=(2, 200))
    X = np.c_[np.ones(200), x + offset, z + offset, x - z, np.full(200, offset)]
    assert independent_columns(X).tolist() == [True, True, True, False, False]


def test_powers_of_a_year_are_kept():
    year = np.repeat(np.arange(1990.0, 2021), 3)
    assert independent_columns(np.vander(year, 4, increasing=True)).all()


def test_a_large_factor_is_kept_whole():
    rng = np.random.default_rng(2)
    herd = rng.permutation(np.arange(600) % 200)
    others = np.c_[np.ones(600), indicators(herd // 50), herd * 0.5, rng.normal(size=600)]
    X = np.c_[others, indicators(herd), indicators(rng.integers(140, size=600))]
    keep = independent_columns(scipy.sparse.csc_matrix(X))
    assert keep[7:207].all() and keep[:7].tolist() == [False] * 6 + [True]
    assert keep.sum() == rank(X[:, keep]) == rank(X)


def test_too_many_columns(monkeypatch):
    monkeypatch.setattr(aliasing, "MOST_COLUMNS", 10)
    assert independent_columns(scipy.sparse.identity(500)).all()
    with pytest.raises(InputError, match="fixed effects.*: 11.*random effect"):
        independent_columns(np.random.default_rng(3).normal(size=(20, 11)))
