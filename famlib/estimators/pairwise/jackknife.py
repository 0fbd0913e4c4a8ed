"""The covariance of the estimates, from refitting without each pedigree in turn."""

from __future__ import annotations

import numpy as np

from famlib.checks import check_limit
from famlib.core.pairwise import Equations
from famlib.errors import InputError
from famlib.estimators.pairwise.weighted import WeightedEquations

MAX_WORK = 10**9  # pedigrees times residuals: a few minutes
_AT_ONCE = 100_000  # residuals times pedigrees left out


def jackknife(equations: Equations, y: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """``(m - 1) / m`` times the sums of products of the m estimates that each omit a pedigree."""
    m = int(equations.family.max()) + 1
    rows = sum(map(len, equations.families))
    advice = "With so many pedigrees the sandwich is accurate: pass se='sandwich'."
    check_limit(f"residuals in the jackknife's {m:,} refits", m * rows, MAX_WORK, advice)
    groups = np.array_split(np.arange(m), min(m, 1 + m * rows // _AT_ONCE))
    if isinstance(equations, WeightedEquations):  # each refit has weights of its own
        groups = list(np.arange(m))
    refits = [equations.solve(y, np.tile(theta, (*group.shape, 1)), group) for group in groups]
    if not all(refit.converged for refit in refits):
        raise InputError(
            "The jackknife failed: without one of the pedigrees, the equations have no solution. "
            "Simplify the formulas, or pass se='sandwich'."
        )
    estimates = np.vstack([refit.theta for refit in refits])
    return (m - 1) * np.cov(estimates, rowvar=False, bias=True)
