"""The weighted estimating equations, (6) of Zhao, Grove and Quiaoit (1992).

Each family's residuals F enter as ``D' W^-1 F``, where D is the derivative of their expectations
and W is the covariance that they would have if the trait were normal::

    cov(r_i, r_j) = V_ij
    cov(r_i, r_k r_l) = 0
    cov(r_i r_j, r_k r_l) = V_ik V_jl + V_il V_jk

When every pair in a family is modelled, these are the score equations of the normal likelihood.
W only sets the efficiency: the estimates are consistent whatever the distribution.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from famlib.checks import check_limit
from famlib.core.pairwise import Equations, Moments, NoVariance, Solution, Weights

MAX_ROWS = 2_000  # of one family's W
_MAX_STEPS = 200
_TOLERANCE = 1e-6  # of the last step, in standard errors
_BATCH = 2_000_000  # entries of W held at once
_SMALLEST_EIGENVALUE = 0.02  # of a working correlation matrix


class _Batch(NamedTuple):
    """Families with equally many people and pairs; every array has a row per family."""

    people: np.ndarray
    pairs: np.ndarray
    first: np.ndarray  # each pair's members, as columns of ``people``
    second: np.ndarray


@dataclass(frozen=True)
class WeightedEquations(Equations):
    """The same model, solved by Fisher scoring from the unweighted estimates."""

    def solve(
        self, y: np.ndarray, start: np.ndarray | None = None, without: np.ndarray | None = None
    ) -> Solution:
        history: dict[str, list[float]] = {}
        if start is None:
            start, converged, history = super().solve(y, without=without)
            if not converged:
                return Solution(start, False, history)
        theta, at = start, self.moments(y, start)
        kept = np.concatenate(self.families) != (-1 if without is None else without)
        sizes = history["weighted"] = []
        share = 1.0
        for _ in range(_MAX_STEPS):
            slopes = self._slopes(at)
            weights = self._weights(at, slopes) * kept
            score = weights @ np.concatenate(at.discrepancies)
            try:
                step = np.linalg.solve(weights @ slopes, score)
            except np.linalg.LinAlgError:
                break
            sizes.append(float(np.sqrt(abs(step @ score))))
            if sizes[-1] < _TOLERANCE:
                return Solution(theta + step, True, history)
            if len(sizes) > 1 and sizes[-1] > 0.9 * sizes[-2]:  # overshooting
                share = max(share / 2, 0.25)
            try:
                at = self.moments(y, theta + share * step)
            except NoVariance:
                break
            theta = theta + share * step
        return Solution(theta, False, history)

    def derivative(self, at: Moments, weights: Weights) -> np.ndarray:
        """As for the unweighted equations, with the weights held at their fitted values."""
        held = at.correlation._replace(weight_slope=None)
        return super().derivative(at._replace(correlation=held), weights)

    def weights(self, at: Moments) -> Weights:
        """Every kind of discrepancy enters every equation."""
        n, weights = len(self.family), self._weights(at, self._slopes(at))
        return [(slice(None), block) for block in np.hsplit(weights, [n, 2 * n])]

    def _slopes(self, at: Moments) -> np.ndarray:
        """D for the means, variances and covariances, with a column per parameter."""
        a, b, d = self.blocks
        h, rho, d_log_sd = self.correlation.covariates, at.correlation, at.d_log_sd.T
        means, variances, covariances = (np.zeros((len(r), self.size)) for r in at.discrepancies)
        means[:, a] = at.d_mean.T
        variances[:, : b.stop] = 2 * at.sd[:, None] ** 2 * d_log_sd
        covariances[:, : b.stop] = rho.value[:, None] * (
            d_log_sd[self.first] + d_log_sd[self.second]
        )
        covariances[:, d] = rho.slope[:, None] * h
        return np.vstack([means, variances, covariances * at.pair_sd[:, None]])

    def _weights(self, at: Moments, slope: np.ndarray) -> np.ndarray:
        """``D' W^-1``, with a row per parameter and a column per discrepancy."""
        n, weights = len(self.family), np.zeros(slope.shape)
        for people, pairs, i, j in self._batches:
            v = _working_covariance(at.sd[people], at.correlation.value[pairs], i, j)
            weights[people] = np.linalg.solve(v, slope[people])
            rows = 2 * n + pairs
            if self.variance.covariates.size:  # not for a binary trait, whose square is its value
                own = np.broadcast_to(np.arange(people.shape[1]), people.shape)
                rows, i, j = np.hstack([n + people, rows]), np.hstack([own, i]), np.hstack([own, j])
            weights[rows] = np.linalg.solve(_covariance_of_products(v, i, j), slope[rows])
        return weights.T

    @cached_property
    def _batches(self) -> list[_Batch]:
        return list(_batches(self.family, self.first, self.second))


def _working_covariance(
    sd: np.ndarray, rho: np.ndarray, i: np.ndarray, j: np.ndarray
) -> np.ndarray:
    """Each family's V, with zero for pairs that are not modelled.

    Those zeros can make a matrix indefinite. Its correlations are then shrunk until it is not.
    """
    m, n = sd.shape
    c = np.arange(m)[:, None]
    off_diagonal = np.zeros((m, n, n))
    off_diagonal[c, i, j] = off_diagonal[c, j, i] = rho
    deficit = -np.linalg.eigvalsh(off_diagonal)[:, :1, None] / (1 - _SMALLEST_EIGENVALUE)
    return (np.eye(n) + off_diagonal / np.maximum(deficit, 1)) * sd[:, :, None] * sd[:, None, :]


def _covariance_of_products(v: np.ndarray, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """``V_ik V_jl + V_il V_jk`` for every two pairs (i, j) and (k, l) of each family."""
    c = np.arange(len(v))[:, None]
    with_k, with_l = (v[c, member].swapaxes(1, 2).copy() for member in (i, j))
    v_jk = with_k[c, j]
    return with_k[c, i] * with_l[c, j] + v_jk.swapaxes(1, 2) * v_jk


def _batches(family: np.ndarray, first: np.ndarray, second: np.ndarray) -> Iterator[_Batch]:
    size = np.bincount(family)
    count = np.bincount(family[first], minlength=len(size))
    largest = int(np.argmax(2 * size + count))
    what = f"rows of weights for a pedigree of {size[largest]:,} with {count[largest]:,} pairs"
    advice = "weighted=True is for small families: pass weighted=False."
    check_limit(what, 2 * size[largest] + count[largest], MAX_ROWS, advice)
    person_order = np.argsort(family, kind="stable")
    pair_order = np.argsort(family[first], kind="stable")
    person_start, pair_start = np.cumsum(size) - size, np.cumsum(count) - count
    place = np.argsort(person_order) - person_start[family]
    for n, p in np.unique(np.column_stack([size, count]), axis=0):
        alike = np.flatnonzero((size == n) & (count == p))
        at_once = max(1, _BATCH // (n + p) ** 2)
        for begin in range(0, len(alike), at_once):
            chosen = alike[begin : begin + at_once, None]
            people = person_order[person_start[chosen] + np.arange(n)]
            pairs = pair_order[pair_start[chosen] + np.arange(p)]
            yield _Batch(people, pairs, place[first[pairs]], place[second[pairs]])
