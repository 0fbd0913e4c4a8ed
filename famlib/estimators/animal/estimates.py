"""Variances, shares, covariances and correlations, by name and in the user's units."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd

from famlib.core import scoring
from famlib.core.bootstrap import delta_se
from famlib.estimators.animal import naming
from famlib.estimators.animal.inference import Fitted, Ratio
from famlib.estimators.animal.model import Model
from famlib.estimators.animal.naming import Side
from famlib.estimators.shared.bootstrap import find_statistic
from famlib.estimators.shared.results import Estimate


def by_trait(model: Model, table: Callable[[int], pd.DataFrame], axis: Any = 0) -> pd.DataFrame:
    """One trait's table, or those of several with the trait as an outer level."""
    tables = {name: table(k) for k, name in enumerate(model.traits)}
    return pd.concat(tables, axis=axis) if len(tables) > 1 else tables.popitem()[1]


def variances(fit: Fitted) -> pd.DataFrame:
    """A row for each effect."""
    model, t = fit.model, len(fit.model.traits)
    se = np.sqrt(fit.covariance(fit.maximum).diagonal().clip(0))
    found = np.c_[fit.maximum.theta, np.where(se > 0, se, np.nan)] * model.units[:, None]
    found = found[model.parameters.is_variance]
    table = by_trait(model, lambda k: pd.DataFrame(found[k::t], model.names, ["estimate", "se"]))
    return table.assign(mc_error=table["se"] / np.sqrt(fit.probes)) if fit.probes else table


def matrices(fit: Fitted) -> dict[Any, pd.DataFrame]:
    """The covariance matrix among the traits of each effect, and of each two correlated ones."""
    model, labels = fit.model, list(fit.model.traits)
    keys: dict[Any, tuple[int, int]] = {name: (k, k) for k, name in enumerate(model.names)}
    keys |= {(model.names[e], model.names[f]): (e, f) for e, f in correlated(model)}
    theta, between = fit.maximum.theta * model.units, model.parameters.between
    return {key: pd.DataFrame(theta[between(*pair)], labels, labels) for key, pair in keys.items()}


def correlated(model: Model) -> list[tuple[int, int]]:
    """The pairs of effects that belong to one term."""
    block = model.parameters.block[:: len(model.traits)]
    return [(e, f) for e, f in combinations(range(len(block)), 2) if block[e] == block[f]]


def ratio(
    model: Model, term: Any, trait: Any, group: Any, statistic: Any = "heritability"
) -> Ratio:
    """Some terms' part in the variance of a record, against the rest of it."""
    own, k = naming.effects(model, term), naming.trait(model, trait)
    records, every = naming.records(model, own, group), list(range(len(model.names)))
    part, whole = (model.total((effects, k), (effects, k), records) for effects in (own, every))
    return Ratio(np.array([part, whole - part]), find_statistic(statistic))


def share(fit: Fitted, term: Any, trait: Any, group: Any = None) -> Estimate:
    """That part as a share of the whole."""
    return Estimate(*ratio(fit.model, term, trait, group).at(fit, fit.maximum), scale="logit")


def covariance(fit: Fitted, first: Side, second: Side) -> Estimate:
    """NaN if no records can tell it."""
    weights = naming.weights(fit.model, first, second)
    if weights[~(fit.estimated | fit.given)].any():
        return Estimate(np.nan, np.nan)
    se = float(delta_se(weights, fit.covariance(fit.maximum))) or np.nan
    return Estimate(float(weights @ fit.maximum.theta), se, "log" if first == second else "linear")


def correlation_sums(model: Model, first: Side, second: Side) -> np.ndarray:
    """The weights on theta of the first variance, the covariance and the second variance."""
    pairs = (first, first), (first, second), (second, second)
    if len(first[0]) == len(second[0]) == 1:
        return np.array([naming.weights(model, *pair) for pair in pairs])
    return np.array([model.total(*pair) for pair in pairs])


def correlation(fit: Fitted, first: Side, second: Side) -> Estimate:
    """NaN if no records can tell it, or a variance is 0."""
    sums = correlation_sums(fit.model, first, second)
    theta, errors = fit.maximum.theta, fit.covariance(fit.maximum)
    value, se = scoring.correlation(theta, errors, sums[1], sums[[0, 2]])
    if sums[:, ~(fit.estimated | fit.given)].any():
        value, se = np.nan, np.nan
    elif abs(value) > 1 - 1e-9:
        value, se = float(np.sign(value)), np.nan
    return Estimate(value, se or np.nan, scale="fisher")


def pairs_table(fit: Fitted, measure: Callable[[Fitted, Side, Side], Estimate]) -> pd.DataFrame:
    """A measure of each two traits within an effect, and then of each two correlated effects."""
    model, traits = fit.model, range(len(fit.model.traits))
    rows = [(e, e, *pair) for e in range(len(model.names)) for pair in combinations(traits, 2)]
    rows += [(e, f, *pair) for e, f in correlated(model) for pair in product(traits, traits)]
    found = [measure(fit, ([e], i), ([f], j)) for e, f, i, j in rows]
    labels = [
        (", ".join(model.names[k] for k in sorted({e, f})), model.traits[i], model.traits[j])
        for e, f, i, j in rows
    ]
    index = pd.MultiIndex.from_tuples(labels, names=["term", "first", "second"])
    return pd.DataFrame([(r.value, r.se) for r in found], index, ["estimate", "se"], float)


def history(fit: Fitted) -> pd.DataFrame:
    """A row for each iteration."""
    model, path = fit.model, np.array(fit.maximum.history)
    path = np.c_[path[:, :-1] * model.units, path[:, -1] + model.loglik_shift]
    return pd.DataFrame(path, columns=[*naming.labels(model), "loglik"]).rename_axis("iteration")
