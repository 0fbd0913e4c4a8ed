"""Wald and likelihood-ratio tests, and the comparisons that must be refused."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
import scipy

from famlib.errors import FitWarning, InputError
from famlib.estimators.animal.inference import Fitted
from famlib.estimators.animal.model import Model
from famlib.estimators.animal.refitting import without
from famlib.estimators.animal.terms import Term
from famlib.estimators.shared.results import ChiSquareTest, likelihood_ratio_p

_MOST_TESTED = 5_000  # coefficients in one Wald test, which needs their dense covariance matrix


def wald_tests(fit: Fitted, trait: int) -> pd.DataFrame:
    """Test each term of the formula by ``b' Var(b)^-1 b``."""
    columns, estimate, se = fit.coefficients(trait)
    rows = {}
    for name, own in fit.model.design.terms.items():
        k = np.flatnonzero(np.isin(columns, own))
        if len(k) > _MOST_TESTED:
            rows[name] = np.nan, len(k), np.nan
            message = f"{name!r} has too many levels for a Wald test. Compare two ML fits instead."
            warnings.warn(message, FitWarning, stacklevel=2)
        elif len(k):
            correlation = fit.coefficient_covariance(trait, k) / np.outer(se[k], se[k])
            z = estimate[k] / se[k]
            statistic = z @ np.linalg.solve(correlation, z)
            rows[name] = statistic, len(k), scipy.special.chdtrc(len(k), statistic)
    return pd.DataFrame(rows.values(), list(rows), ["statistic", "df", "p"])


def drop(fit: Fitted, term: int) -> ChiSquareTest:
    """Test one random term."""
    _require_converged(fit)
    where = np.unique(fit.model.position[term])
    gain = fit.maximum.loglik - without(fit, term).loglik if fit.maximum.theta[where].any() else 0
    return _test([fit.model.names[term]], gain, int(fit.estimated[where].sum()), boundary=True)


def compare(first: Fitted, second: Fitted) -> ChiSquareTest:
    """Test the smaller of two fits against the larger."""
    _require_converged(first, second)
    small, large = sorted([first, second], key=_parameters)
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
    matches = [next((k for k, u in enumerate(b.terms) if _same(t, u)), None) for t in a.terms]
    df = _parameters(large) - _parameters(small)
    if not nested or None in matches or not df:
        raise InputError(
            "Neither model is the other with something added, so there is no likelihood-ratio "
            "test between them. Test each against a model that has the terms of both."
        )
    if not all(fit.estimated[fit.model.position.diagonal(0, 1, 2)].all() for fit in (small, large)):
        raise InputError("compare needs fits in which every variance is estimated.")
    tested = [term.name for k, term in enumerate(b.terms) if k not in matches]
    fixed = [name for name in b.design.terms if name not in a.design.terms] or ["fixed effects"]
    gain = large.maximum.loglik - small.maximum.loglik
    gain += b.loglik_shift - a.loglik_shift if extra else _recoding(a, b)
    return _test(tested + fixed * (extra > 0), gain, df, boundary=bool(tested))


def _test(tested: list[str], gain: float, df: int, boundary: bool) -> ChiSquareTest:
    name = f"Likelihood-ratio test of {', '.join(tested)}"
    if gain < 1e-8:
        return ChiSquareTest(name, 0.0, df, 1.0)
    return ChiSquareTest(name, float(2 * gain), df, likelihood_ratio_p(2 * gain, df, boundary))


def _require_converged(*fits: Fitted) -> None:
    if not all(fit.maximum.converged for fit in fits):
        raise InputError("A fit that did not converge cannot be tested. Look at its history.")


def _parameters(fit: Fitted) -> int:
    return fit.model.coefficients + int(fit.estimated.sum())


def _spans(large: Model, small: Model) -> bool:
    """Whether the small model's fixed effects are combinations of the large one's.

    If one combination, chosen at random, is, then all are.
    """
    rng = np.random.default_rng(0)
    for outer, inner in zip(large.fixed, small.fixed, strict=True):
        x = inner.matrix @ rng.standard_normal(len(inner.columns))
        if np.linalg.norm(x - outer.matrix @ outer.least_squares(x)) > 1e-6 * np.linalg.norm(x):
            return False
    return True


def _recoding(small: Model, large: Model) -> float:
    """What REML's ``log|X' V^-1 X|`` owes to writing the same fixed effects in other columns."""
    if small.method == "ml":
        return 0.0
    pairs = zip(small.fixed, large.fixed, strict=True)
    return sum(len(a.traits) * (b.normal.logdet - a.normal.logdet) / 2 for a, b in pairs)


def _same(first: Term, second: Term) -> bool:
    """Whether two terms group the records alike and relate the groups alike."""
    if first.pedigree is None or second.pedigree is None:
        codes = [pd.factorize(term.codes)[0] for term in (first, second)]
        return first.pedigree is second.pedigree and np.array_equal(*codes)
    a, b = (term.levels[term.codes] for term in (first, second))
    x, y = (p.prune(ids).to_frame() for p, ids in ((first.pedigree, a), (second.pedigree, b)))
    x, y = (rows.set_index("id")[["father", "mother"]].sort_index() for rows in (x, y))
    return a.equals(b) and x.equals(y)
