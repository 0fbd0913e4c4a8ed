"""What needs the model to be fitted again: constraints, profiles and the parametric bootstrap."""

from __future__ import annotations

from functools import cache, partial
from typing import Any

import numpy as np
import scipy

from famlib.core.mixed_model import Solution
from famlib.errors import warn
from famlib.estimators.animal import dense, starting
from famlib.estimators.animal.inference import Fitted, Function, Ratio
from famlib.estimators.animal.maximise import FLOOR, lifted, maximise
from famlib.estimators.animal.progress import watched
from famlib.estimators.shared.bootstrap import Bootstrap, run_replicates
from famlib.estimators.shared.results import tail_probability
from famlib.linalg.cone import square_root

_EDGE = 10 * FLOOR  # a share that is not rejected this near to 0 or 1 is not rejected there


def without(fit: Fitted, dropped: np.ndarray) -> float:
    """The greatest log-likelihood when the masked parameters are 0."""
    free = np.eye(len(dropped))[:, fit.estimated & ~dropped]
    return _constrained(fit, np.where(dropped, 0, _inside(fit)), free)


def uncorrelated(fit: Fitted, covariance: np.ndarray) -> float:
    """The greatest log-likelihood when a weighted sum of covariances is 0."""
    return _along(fit, _diagonal(fit), covariance[None])


def correlated(fit: Fitted, sums: np.ndarray, value: float) -> float:
    """The greatest log-likelihood when two rows of the matrix have this correlation.

    `sums` picks out their variances and covariance. Given the ratio of the two standard deviations
    the constraint is linear, so only that ratio needs a search. At its ends a variance is 0.
    """
    parameters, start, where = fit.model.parameters, _diagonal(fit), abs(sums).argmax(axis=1)
    picks, (first, _, second) = np.eye(len(start)), start[where]
    a, b = parameters.rows[where[[0, 2]]]
    # Two rows that are perfectly correlated have the same correlations with every other.
    others = (parameters.block == parameters.block[a]) & (abs(value) == 1)
    of_a, of_b = (picks[parameters.position[row, others]] for row in (a, b))

    @cache
    def fall(log_ratio: float) -> float:
        ratio = np.exp(log_ratio)
        start[where] = min(first / ratio**2, second) * np.array([ratio**2, value * ratio, 1])
        own = np.array([[1, 0, -(ratio**2)], [0, 1, -value * ratio]]) @ picks[where]
        return -_along(fit, start, np.vstack([own, of_a - value * ratio * of_b]))

    grid = np.log(first / second) / 2 + np.array([-6, -2, -0.5, 0, 0.5, 2, 6])
    best = 1 + np.argmin([fall(point) for point in grid[1:-1]])
    bounds = grid[best - 1], grid[best + 1]
    found = scipy.optimize.minimize_scalar(fall, bounds=bounds, options={"xatol": 1e-4})
    rows = np.arange(len(parameters.block))
    ends = [without(fit, parameters.touching(rows == row)) for row in (a, b)]
    return max(-found.fun, -fall(grid[best]), *ends)


def equal(fit: Fitted, where: np.ndarray) -> float:
    """The greatest log-likelihood when the rows of `where` are equal lists of parameters."""
    units, start = fit.model.units, _diagonal(fit)
    start[where] = (start * units)[where].mean(axis=0) / units[where]
    picks = np.diag(units)[where] / units[where[0], None]
    return _along(fit, start, (picks[1:] - picks[0]).reshape(-1, len(start)))


def profile(fit: Fitted, ratio: Ratio, share: float) -> float:
    """The greatest log-likelihood at which the first of two sums is this share of both."""
    parameters, t = fit.model.parameters, len(fit.model.traits)
    start = _inside(fit) * (parameters.rows // t == parameters.columns // t)
    sums = ratio.sums @ start
    # Start from a point with this share, stretching the effects on the one trait concerned.
    stretch = np.array([share, 1 - share]) * sums.sum() / sums @ (ratio.sums > 0)
    stretch = np.where(stretch > 0, stretch, 1)[parameters.is_variance] ** 0.5
    start *= stretch[parameters.rows] * stretch[parameters.columns]
    return _along(fit, start, np.array([[1 - share, -share]]) @ ratio.sums)


def profile_interval(fit: Fitted, ratio: Ratio, level: float) -> tuple[float, float]:
    """The shares that a likelihood-ratio test does not reject."""
    fit.require_likelihood("a profile interval")
    z = -scipy.special.ndtri(tail_probability(level))
    value, se = ratio.at(fit, fit.maximum)
    known = {value: -z}

    def excess(share: float) -> float:  # nearly linear, so that the root is found quickly
        if share not in known:
            fall = fit.maximum.loglik - profile(fit, ratio, share)
            known[share] = np.sqrt(2 * max(fall, 0)) - z
        return known[share]

    limits = []
    for edge, end in (_EDGE, 0.0), (1 - _EDGE, 1.0):
        inner, reach = value, np.copysign(1.2 * z * max(se, 1e-6), end - 0.5)
        while (edge - inner) * reach > 0:
            # Refits near an end are the hardest, so it is approached in stages.
            outer = (min if end else max)(value + reach, end + (inner - end) / 20, edge)
            if excess(outer) > 0:
                end = scipy.optimize.brentq(excess, inner, outer, xtol=1e-8)
                break
            inner, reach = outer, 2 * reach
        limits.append(float(end))
    return limits[0], limits[1]


def bootstrap(fit: Fitted, measure: Ratio | Function, replicates: int, **options: Any) -> Bootstrap:
    """Simulate, refit, and keep each replicate's measure with its standard error."""
    plain = fit.estimated.all() and dense.suits(fit.model, dense.RESAMPLED)
    if isinstance(measure, Ratio) and (fit.diagonalised or plain):
        spectral, found = fit.spectral
        return spectral.bootstrap(found, replicates, statistic=measure, **options)
    light = Fitted(fit.model, fit.maximum, fit.estimated, fit.given, fit.solver)  # with no factor
    values, ses = run_replicates(partial(_replicates, light, measure), replicates, **options).T
    return Bootstrap(*measure.at(fit, fit.maximum), values, ses, measure.bounds)


def simulated(fit: Fitted, rng: np.random.Generator) -> np.ndarray:
    """New records from the fitted variances. No estimate of them depends on beta."""
    model, arrays, (n, t) = fit.model, fit.solver.model, fit.model.y.shape
    theta = fit.maximum.theta
    y = rng.standard_normal((n, t)) / np.sqrt(model.weights)[:, None]
    for effect, position in zip(model.residuals, model.parameters.residuals, strict=True):
        records = slice(None) if effect.records is None else effect.records
        y[records] = y[records] @ square_root(theta[position])
    for term, own in zip(model.terms, arrays.terms, strict=True):
        values = term.relationship.draw(rng, len(own.position)) @ square_root(theta[own.position])
        for z, each in zip(own.incidence, np.hsplit(values, len(own.incidence)), strict=True):
            y += z @ each
    return y * model.recorded


def _replicates(
    fit: Fitted, measure: Ratio | Function, rng: np.random.Generator, count: int
) -> np.ndarray:
    rows, parameters = np.full((count, 2), np.nan), fit.model.parameters
    for row in rows:
        start = Solution(fit.solver, lifted(parameters, _inside(fit)), simulated(fit, rng))
        found = maximise(parameters, start, fit.free)
        if found.converged:
            row[:] = measure.at(fit, found)
    return rows


def _inside(fit: Fitted) -> np.ndarray:
    """A point near the maximum and off the boundary, from which to start again."""
    theta, start = fit.maximum.theta, starting.starting_values(fit.model)
    near = np.where(fit.estimated, 0.95 * theta + 0.05 * start, theta)
    return starting.feasible(fit.model, near, fit.estimated)


def _diagonal(fit: Fitted) -> np.ndarray:
    """The same with every estimated covariance at 0."""
    return _inside(fit) * (fit.model.parameters.is_variance | ~fit.estimated)


def _along(fit: Fitted, start: np.ndarray, constraints: np.ndarray) -> float:
    """Climb at right angles to some linear constraints, which the start satisfies."""
    return _constrained(fit, start, fit.free @ scipy.linalg.null_space(constraints @ fit.free))


def _constrained(fit: Fitted, start: np.ndarray, free: np.ndarray) -> float:
    parameters = fit.model.parameters
    with watched("A refit", fit.progress):
        here = Solution(fit.solver, lifted(parameters, start), fit.model.y)
        found = maximise(parameters, here, free)
    if not found.converged:
        warn("A constrained refit did not converge, so this test or interval is unreliable.")
    return found.loglik
