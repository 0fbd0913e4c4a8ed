"""Wald and likelihood-ratio tests, and the comparisons that must be refused."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import scipy

from famlib.core.mixed_model import Equations
from famlib.errors import InputError, warn
from famlib.estimators.animal import effects, estimates, naming, refitting
from famlib.estimators.animal.inference import Fitted
from famlib.estimators.animal.model import Model
from famlib.estimators.animal.naming import Side
from famlib.estimators.shared.results import ChiSquareTest, likelihood_ratio_test
from famlib.tables.columns import list_some, listed

_MOST_TESTED = 5_000  # coefficients in one Wald test, which needs their dense covariance matrix


def wald_tests(fit: Fitted, trait: int) -> pd.DataFrame:
    """Test each term of the formula by ``b' Var(b)^-1 b``."""
    columns = fit.model.fixed[fit.model.part_of(trait)].columns
    estimate, se = effects.coefficients(fit, trait), effects.coefficient_errors(fit, trait)[0]
    rows = {}
    for name, own in fit.model.design.terms.items():
        k = np.flatnonzero(np.isin(columns, own))
        if len(k) > (effects.MOST_ITERATED if fit.probes else _MOST_TESTED):
            rows[name] = np.nan, len(k), np.nan
            message = f"{name!r} has too many levels for a Wald test. Compare two ML fits instead."
            if fit.probes:
                message = f"{name!r} has too many levels for a Wald test by the iterative solver."
            warn(message)
        elif len(k):
            correlation = effects.coefficient_covariance(fit, trait, k) / np.outer(se[k], se[k])
            z = estimate[k] / se[k]
            statistic = z @ np.linalg.solve(correlation, z)
            rows[name] = statistic, len(k), scipy.special.chdtrc(len(k), statistic)
    return pd.DataFrame(rows.values(), list(rows), ["statistic", "df", "p"])


def drop(fit: Fitted, term: Any) -> ChiSquareTest:
    """Test some random terms, with their covariances."""
    model, parameters, own = fit.model, fit.model.parameters, naming.effects(fit.model, term)
    rows = np.isin(np.arange(len(parameters.block)) // parameters.traits, own)
    dropped = parameters.touching(rows)
    held = fit.maximum.theta[dropped & fit.given].any() or not fit.estimated[dropped].any()
    if held or parameters.residual[rows].any():
        raise InputError(f"Only an estimated random term can be tested, and {term!r} is not.")
    _require_converged(fit)
    some = fit.maximum.theta[dropped].any()
    gain = fit.maximum.loglik - refitting.without(fit, dropped) if some else 0
    names = ", ".join(model.names[k] for k in own)
    return likelihood_ratio_test(names, gain, int(fit.estimated[dropped].sum()), boundary=True)


def correlation(fit: Fitted, first: Side, second: Side, value: Any, name: str) -> ChiSquareTest:
    """Test that a correlation has some value."""
    if not isinstance(value, Real) or not -1 <= float(value) <= 1:
        raise InputError(f"value must be a correlation between -1 and 1, not {value!r}.")
    sums = estimates.correlation_sums(fit.model, first, second)
    if first == second or not sums[1].any() or not fit.estimated[sums[1] != 0].all():
        raise InputError(f"Only an estimated correlation can be tested, and {name} is not.")
    if value and np.count_nonzero(sums) > 3:
        raise InputError("A correlation of a sum of terms can be tested only against 0.")
    _require_free(fit, sums.sum(axis=0) != 0)
    if not (sums[[0, 2]] @ fit.maximum.theta).all():
        best = fit.maximum.loglik  # with no variance, every correlation fits equally well
    elif value:
        best = refitting.correlated(fit, sums, float(value))
    else:
        best = refitting.uncorrelated(fit, sums[1])
    gain = fit.maximum.loglik - best
    return likelihood_ratio_test(f"{name} = {value:g}", gain, 1, boundary=abs(value) == 1)


def equal_variances(fit: Fitted, terms: Any) -> ChiSquareTest:
    """Test that some effects have the same matrix, or (term, trait) pairs the same variance."""
    model, parameters = fit.model, fit.model.parameters
    where, names = [], []
    for item in (
        [terms] if isinstance(terms, tuple) and terms[-1] in model.traits else listed(terms)
    ):
        if isinstance(item, tuple):
            own, trait = naming.side(model, item, None)
            where += [parameters.between(k, k)[trait, [trait]] for k in own]
            names += [f"{model.names[k]}({model.traits[trait]})" for k in own]
        else:
            own = naming.effects(model, item)
            where += [np.unique(parameters.between(k, k)) for k in own]
            names += [model.names[k] for k in own]
    if len(set(names)) < max(len(names), 2) or len(set(map(len, where))) > 1:
        raise InputError(
            "A test of equal variances needs two or more different ones, and got "
            f"{list_some(names)}. Fit them with residual_by or variances_by, or list some terms."
        )
    tied = np.array(where)
    tied = tied[:, (fit.estimated | fit.given)[tied].all(axis=0)]
    tied = tied[:, ~(fit.given[tied].all(axis=0) & ~parameters.is_variance[tied[0]])]
    _require_free(fit, np.isin(np.arange(len(parameters)), tied))
    gain = fit.maximum.loglik - refitting.equal(fit, tied)
    return likelihood_ratio_test(" = ".join(names), gain, tied[1:].size, boundary=False)


def compare(first: Fitted, second: Fitted) -> ChiSquareTest:
    """Test the smaller of two fits against the larger."""
    _require_converged(first, second)
    small, large = sorted([first, second], key=lambda fit: fit.size)
    a, b = small.model, large.model
    if a.method != b.method:
        raise InputError("A REML fit cannot be compared with an ML fit. Use one method for both.")
    if not (
        np.array_equal(a.design.responses, b.design.responses, equal_nan=True)
        and np.allclose(a.weights, b.weights)
    ):
        raise InputError(
            f"The fits must use the same traits, weights and records in the same order, and these "
            f"({len(a.y):,} and {len(b.y):,} records) do not. If a column has gaps, leave those "
            "rows out of both fits."
        )
    extra = b.coefficients - a.coefficients
    nested = _spans(b, a)
    if a.method == "reml" and (extra or not nested):
        raise InputError(
            "REML fits with different fixed effects cannot be compared, because their likelihoods "
            "are of different contrasts. Refit both with method='ml', or use wald_tests."
        )
    if small.holds_a_value or large.holds_a_value:
        raise InputError("compare needs fits in which every variance is estimated, or held at 0.")
    added, df = _added(small, large), large.size - small.size
    if not nested or added is None or not df:
        raise InputError(
            "Neither model is the other with something added, so there is no likelihood-ratio "
            "test between them. Test each against a model that has the terms of both, or compare "
            "their aic."
        )
    fixed = [name for name in b.design.terms if name not in a.design.terms] or ["fixed effects"]
    gain = large.maximum.loglik - small.maximum.loglik
    gain += b.loglik_shift - a.loglik_shift if extra else _recoding(a, b)
    tested = ", ".join(added[0] + fixed * (extra > 0))
    return likelihood_ratio_test(tested, gain, df, boundary=added[1])


def _require_converged(*fits: Fitted) -> None:
    for fit in fits:
        fit.require_likelihood("a likelihood-ratio test")
    if not all(fit.maximum.converged for fit in fits):
        raise InputError("A fit that did not converge cannot be tested. Look at its history.")


def _require_free(fit: Fitted, tested: np.ndarray) -> None:
    """A refit starts with no covariances, which a held one would forbid."""
    _require_converged(fit)
    if (
        fit.given[tested].any()
        or fit.maximum.theta[fit.given & ~fit.model.parameters.is_variance].any()
    ):
        raise InputError(
            "This test needs the variances concerned to be estimated, and no covariance to be "
            "held at a value other than 0."
        )


def _spans(large: Model, small: Model) -> bool:
    """Whether the small model's fixed effects are combinations of the large one's.

    If one combination, chosen at random, is, then all are.
    """
    rng = np.random.default_rng(0)
    for k in range(len(small.traits)):
        outer, inner = (model.fixed[model.part_of(k)] for model in (large, small))
        x = inner.matrix @ rng.standard_normal(len(inner.columns))
        if np.linalg.norm(x - outer.matrix @ outer.least_squares(x)) > 1e-6 * np.linalg.norm(x):
            return False
    return True


def _recoding(small: Model, large: Model) -> float:
    """What REML's ``log|X' V^-1 X|`` owes to writing the same fixed effects in other columns."""
    if small.method == "ml":
        return 0.0
    traits = range(len(small.traits))
    a, b = (sum(m.fixed[m.part_of(k)].normal.logdet for k in traits) for m in (small, large))
    return (b - a) / 2


def _added(small: Fitted, large: Fitted) -> tuple[list[str], bool] | None:
    """What the larger model adds, and whether the smaller lies on its boundary; None if nowhere.

    The smaller model's V, at a point chosen at random, must be one that the larger can give. Each
    V is known by what it does to one random vector, so the terms' names play no part.
    """
    rng, parameters = np.random.default_rng(0), large.model.parameters
    probe = rng.standard_normal(small.model.y.shape) * small.model.recorded
    size = len(small.model.parameters.block)
    point = rng.uniform(1, 2, len(small.estimated)) * small.estimated
    point[~small.model.parameters.is_variance] /= 2 * size
    target, columns = _derivatives(small, probe) @ point, _derivatives(large, probe) @ large.free
    weights = np.linalg.lstsq(columns, target, rcond=None)[0]
    if np.linalg.norm(target - columns @ weights) > 1e-6 * np.linalg.norm(target):
        return None
    theta = large.free @ weights
    live = large.estimated[parameters.is_variance]
    lowest = np.linalg.eigvalsh(parameters.matrix(theta)[np.ix_(live, live)])[0]
    if lowest < -1e-5:
        return None
    zero = large.estimated & (abs(theta) < 1e-5)
    absent = zero[parameters.is_variance]
    names = [large.model.names[k] for k in np.unique(np.flatnonzero(absent) // parameters.traits)]
    names += list(np.array(naming.labels(large.model))[zero & ~parameters.touching(absent)])
    if large.estimated.sum() - small.estimated.sum() > zero.sum():
        names.append("variances by group")
    return names, bool(lowest < 1e-5)


def _derivatives(fit: Fitted, probe: np.ndarray) -> np.ndarray:
    """Each V_k times a vector, as columns."""
    model, arrays = fit.model, fit.solver.model
    equations = Equations(arrays, 1.0 * model.parameters.is_variance)  # each G is the identity
    solved = equations.gather(probe[:, :, None])[:, :, 0]
    for term, nodes in zip(model.terms, arrays.term_nodes, strict=True):
        by_level = solved[nodes].reshape(-1, len(term.effects) * len(model.traits))
        solved[nodes] = term.relationship.times(by_level).reshape(-1, len(model.traits))
    return equations.variates(solved, probe)[model.recorded]
