"""The sparse factor against NumPy's dense routines."""

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

from famlib import simulate
from famlib.linalg import Factor, Pattern, factor, ordering


def links(shape, rng):
    if shape == "pedigree":
        lower = scipy.sparse.coo_array(
            simulate.random_mating(30, 5, sires=4, seed=rng).inverse_relationship()
        )
        return 150, lower.row[lower.row > lower.col], lower.col[lower.row > lower.col]
    if shape == "chain":
        return 120, np.arange(119), np.arange(1, 120)
    if shape == "unconnected":
        return 40, np.zeros(0, int), np.zeros(0, int)
    rows, columns = rng.integers(60, size=(2, 200))  # with repeats, and in both triangles
    return 60, rows[rows != columns], columns[rows != columns]


def random_system(shape, t, rng):
    """The listed entries of a positive definite matrix, and the matrix."""
    size, rows, columns = links(shape, rng)
    blocks, dense = rng.normal(size=(len(rows), t, t)), np.zeros((size, size, t, t))
    np.add.at(dense, (rows, columns), blocks)
    np.add.at(dense, (columns, rows), blocks.swapaxes(1, 2))
    own, roots = np.arange(size), rng.normal(size=(size, t, t))
    dominant = 1 + abs(dense).sum(axis=(1, 2, 3))
    dense[own, own] = roots @ roots.swapaxes(1, 2) + np.multiply.outer(dominant, np.eye(t))
    entries = np.r_[rows, own], np.r_[columns, own], np.concatenate([blocks, dense[own, own]])
    return size, *entries, dense.swapaxes(1, 2).reshape(size * t, size * t)


@pytest.fixture(params=["sparse", "mixed", "dense"])
def division(request, monkeypatch):
    """Make the rounds take everything, a part, or nothing of a small system."""
    costs = {"sparse": 1e9, "mixed": 1.0, "dense": 0.0}
    monkeypatch.setattr(ordering, "_DENSE_COST", costs[request.param])
    monkeypatch.setattr(ordering, "_ROUND_COST", 1.0)
    monkeypatch.setattr(factor, "_PAIRS_PER_STEP", 300)
    return request.param


@pytest.mark.parametrize("t", [1, 3])
@pytest.mark.parametrize("shape", ["pedigree", "chain", "unconnected", "random"])
def test_determinant_solution_and_inverse_are_those_of_the_dense_matrix(division, shape, t):
    rng = np.random.default_rng(t)
    size, rows, columns, blocks, dense = random_system(shape, t, rng)
    pattern = Pattern(size, rows, columns, t)
    if shape == "pedigree":
        assert division == {0: "sparse", size: "dense"}.get(pattern.core, "mixed")
    found, inverse = Factor(pattern, blocks), np.linalg.inv(dense)
    assert found.logdet == pytest.approx(np.linalg.slogdet(dense)[1], rel=1e-12)
    right = rng.normal(size=(size, t, 2))
    solved = (inverse @ right.reshape(-1, 2)).reshape(right.shape)
    assert_allclose(found.solve(right), solved, atol=1e-12)
    assert_allclose(found.solve(right[..., 0]), solved[..., 0], atol=1e-12)
    selected = inverse.reshape(size, t, size, t)[rows, :, columns]
    assert_allclose(found.selected_inverse(), selected, atol=1e-12)


@pytest.mark.parametrize("t", [1, 2])
def test_an_indefinite_matrix_is_refused(division, t):
    size, rows, columns, blocks, _ = random_system("pedigree", t, np.random.default_rng(0))
    blocks[-1] *= -1
    with pytest.raises(np.linalg.LinAlgError):
        Factor(Pattern(size, rows, columns, t), blocks)


def test_the_factor_of_a_herd_book_grows_linearly():
    def stored(size):
        pedigree = simulate.random_mating(size, 5, sires=20, seed=1)
        lower = scipy.sparse.tril(pedigree.inverse_relationship(), format="coo")
        pattern = Pattern(len(pedigree), lower.row, lower.col)
        return pattern.core_start + pattern.core**2

    assert stored(4000) < 10 * stored(400)


def test_a_factor_beyond_the_limit_is_refused_before_it_is_made():
    rows, columns = np.random.default_rng(0).integers(3000, size=(2, 30_000))
    with pytest.raises(MemoryError, match="GB"):
        Pattern(3000, rows, columns, limit=1e7)


def test_fill_in_is_foreseen_only_where_it_would_not_fit(monkeypatch):
    rounds, choose = [], ordering._independent
    monkeypatch.setattr(ordering, "_independent", lambda *a: rounds.append(1) or choose(*a))

    def entries(*populations):
        inverse = scipy.sparse.block_diag([each.inverse_relationship() for each in populations])
        lower = scipy.sparse.tril(inverse, format="coo")
        return inverse.shape[0], lower.row, lower.col

    one = entries(simulate.random_mating(1000, 10, seed=1))
    needed, whole = 32 * Pattern(*one).core ** 2, len(rounds)
    Pattern(*one, limit=1.2 * needed)
    rounds.clear()
    with pytest.raises(MemoryError):
        Pattern(*one, limit=needed / 10)
    assert len(rounds) < whole - 2
    Pattern(*entries(*[simulate.random_mating(50, 10, seed=1)] * 20), limit=needed / 2)
