"""What needs the model to be fitted again: profile likelihood and the parametric bootstrap."""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import numpy as np
import scipy

from famlib.core.mixed_model import Solution
from famlib.errors import FitWarning
from famlib.estimators.animal import dense
from famlib.estimators.animal.inference import Fitted, Ratio
from famlib.estimators.animal.maximise import FLOOR, Maximum, lifted, maximise, starting_values
from famlib.estimators.shared.bootstrap import Bootstrap, bounds_of, run_replicates
from famlib.estimators.shared.results import tail_probability

_EDGE = 10 * FLOOR  # a share that is not rejected this near to 0 or 1 is not rejected there


def without(fit: Fitted, term: int) -> Maximum:
    """The maximum when one term has no variance."""
    dropped = np.isin(np.arange(len(fit.estimated)), fit.model.position[term])
    free = np.eye(len(dropped))[:, fit.estimated & ~dropped]
    return _constrained(fit, np.where(dropped, 0, _inside(fit)), free)


def profile(fit: Fitted, ratio: Ratio, share: float) -> float:
    """The greatest log-likelihood at which the first of two sums is this share of both."""
    model, start = fit.model, _inside(fit)
    sums = ratio.sums @ start
    # Start from a point with this share, stretching the effects on the one trait concerned.
    stretch = np.array([share, 1 - share]) * sums.sum() / sums @ (ratio.sums > 0)
    stretch = np.where(stretch > 0, stretch, 1)[model.position.diagonal(0, 1, 2)] ** 0.5
    start = model.pack(start[model.position] * stretch[:, :, None] * stretch[:, None, :])
    # The share is a linear constraint on theta, so move only at right angles to it.
    normal = np.array([1 - share, -share]) @ ratio.sums
    return _constrained(fit, start, fit.free @ scipy.linalg.null_space([normal @ fit.free])).loglik


def profile_interval(fit: Fitted, ratio: Ratio, level: float) -> tuple[float, float]:
    """The shares that a likelihood-ratio test does not reject."""
    z = -scipy.special.ndtri(tail_probability(level))
    value, se = fit.ratio(ratio, fit.maximum)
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


def bootstrap(fit: Fitted, ratio: Ratio, replicates: int, **options: Any) -> Bootstrap:
    """Simulate, refit, and keep each replicate's ratio with its standard error."""
    if fit.diagonalised or dense.suits(fit.model, dense.RESAMPLED):
        spectral, found = fit.spectral
        return spectral.bootstrap(found, replicates, statistic=ratio, **options)
    light = Fitted(fit.model, fit.maximum, fit.estimated, fit.solver)  # with no factor
    values, ses = run_replicates(partial(_replicates, light, ratio), replicates, **options).T
    return Bootstrap(*fit.ratio(ratio, fit.maximum), values, ses, bounds_of(ratio.function))


def simulated(fit: Fitted, rng: np.random.Generator) -> np.ndarray:
    """New records from the fitted variances. No estimate of them depends on beta."""
    model, (n, t) = fit.model, fit.model.y.shape
    roots, vectors = np.linalg.eigh(fit.maximum.theta[model.position])
    roots = vectors * np.sqrt(roots.clip(0))[:, None] @ vectors.swapaxes(1, 2)
    y = rng.standard_normal((n, t)) @ roots[-1] / np.sqrt(model.weights)[:, None]
    for term, root in zip(model.terms, roots, strict=False):
        if term.pedigree is None:
            effects = rng.standard_normal((len(term.levels), t))[term.codes]
        else:
            nodes, node = term.pedigree.genealogy.genotypes(term.codes)
            effects = nodes.breeding_values(rng, t)[node[term.codes]]
        y += effects @ root
    return y * model.recorded


def _replicates(fit: Fitted, ratio: Ratio, rng: np.random.Generator, count: int) -> np.ndarray:
    rows = np.full((count, 2), np.nan)
    for row in rows:
        start = Solution(fit.solver, _inside(fit), simulated(fit, rng))
        found = maximise(fit.model, start, fit.free)
        if found.converged:
            row[:] = fit.ratio(ratio, found)
    return rows


def _inside(fit: Fitted) -> np.ndarray:
    """A point near the maximum and off the boundary, from which to start again."""
    theta = fit.maximum.theta
    return np.where(fit.estimated, 0.95 * theta + 0.05 * starting_values(fit.model), theta)


def _constrained(fit: Fitted, start: np.ndarray, free: np.ndarray) -> Maximum:
    found = maximise(fit.model, Solution(fit.solver, lifted(fit.model, start), fit.model.y), free)
    if not found.converged:
        message = "A constrained refit did not converge, so this test or interval is unreliable."
        warnings.warn(message, FitWarning, stacklevel=4)
    return found
