"""Before the iteration: what is held, where the rest starts, and whether it can be estimated."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from famlib.checks import as_finite, covariance_matrix, is_covariance
from famlib.core.mixed_model import Solution
from famlib.errors import InputError
from famlib.estimators.animal import naming
from famlib.estimators.animal.model import Model
from famlib.tables.columns import list_some


def starting_values(model: Model) -> np.ndarray:
    """Half of each trait's variance to the residual, and the rest shared among the terms."""
    count = len(model.request.sources) - 1
    return _shared_out(model, np.r_[np.full(count, 0.5 / max(count, 1)), 0.5 if count else 1.0])


def corners(model: Model) -> list[np.ndarray]:
    """Other starting values, in each of which one term has nearly all the variance."""
    count = len(model.request.sources)
    return [_shared_out(model, shares) for shares in 0.99 * np.eye(count) + 0.01 / count]


def _shared_out(model: Model, shares: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(model.y, axis=0).clip(1e-300)
    correlation = model.y.T @ model.y / np.outer(lengths, lengths)
    total = 0.99 * correlation + 0.01 * np.eye(len(lengths))
    sources = model.request.sources
    each = [shares[sources.index(effect.source)] for effect in model.effects]
    return model.parameters.pack(np.kron(np.diag(each), total))


def held_values(model: Model, variances: Mapping[Any, Any]) -> np.ndarray:
    """Theta with the values that the user gave, in standard units, and NaN for the rest."""
    parameters, t = model.parameters, len(model.traits)
    held = np.full(len(parameters), np.nan)
    for key, value in variances.items():
        if isinstance(value, pd.DataFrame) and set(value) == set(value.index) == set(model.traits):
            value = value.loc[list(model.traits), list(model.traits)]
        if isinstance(key, tuple):
            where = naming.covariances(model, key)
            name = f"The covariance given for {key!r}"
            numbers = as_finite(name, value)
            if numbers.any() and numbers.size != where.size:
                wanted = "a number" if t == 1 else f"0 or a {t} by {t} matrix"
                raise InputError(f"{name} must be {wanted}, not {value!r}.")
            held[where] = numbers.reshape(where.shape) if numbers.any() else 0
            continue
        effects = naming.effects(model, key)
        if np.size(np.asarray(value, object)) == t * t:  # a flat list is read row by row
            value = np.asarray(value, object).reshape(t, t)
        matrix = covariance_matrix(f"The variance given for {key!r}", value, t)
        for effect in effects:
            held[parameters.between(effect, effect)] = matrix
    # What has no variance has no covariance.
    implied = parameters.touching(held[parameters.is_variance] == 0) & np.isnan(held)
    held[implied] = 0
    if (held[parameters.is_variance].reshape(-1, t) == 0).all(axis=0).any():
        raise InputError("The variances given leave a trait with no variance. Make one positive.")
    return held / model.units


def feasible(model: Model, theta: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Theta, with its free parameters changed if the held ones leave it outside the space."""
    parameters = model.parameters
    theta = theta.copy()
    for rows in parameters.blocks:
        where = parameters.position[rows, rows]
        own = where[free[where]]
        if free[where].all():
            continue
        for _ in range(40):
            # A held variance may be on the boundary. What is free must start off it.
            margin = np.diag((theta * free)[where.diagonal()]) / 200
            if is_covariance(theta[where] - margin):
                break
            theta[own] *= 2 * parameters.is_variance[own]
        else:
            names = dict.fromkeys(model.names[row // parameters.traits] for row in np.r_[rows])
            raise InputError(
                f"The values given for {list_some(names)} are not those of a covariance matrix: "
                "a variance is negative, or some correlation would lie beyond -1 or 1."
            )
    return theta


def estimable(model: Model, start: Solution, wanted: np.ndarray) -> np.ndarray:
    """Which of the wanted parameters to estimate: all but covariances that no records share.

    The average information is singular for *all* records exactly when some of the ``V_k`` are
    combinations of each other, once the fixed effects are removed. Then the terms are named.
    """
    parameters, rng = model.parameters, np.random.default_rng(0)
    information, variance = start.information, parameters.is_variance
    for _ in range(len(model.traits) + 2):
        size = information.diagonal()
        typical = np.median(size[variance & parameters.residual[parameters.rows]])
        kept = wanted & (variance | (size > 1e-24 * typical))
        empty = kept & (size <= 1e-13 * typical)
        unit = np.where(empty, 0, size.clip(1e-300) ** -0.5)[kept]
        roots, vectors = np.linalg.eigh(information[np.ix_(kept, kept)] * np.outer(unit, unit))
        if roots.min(initial=1) > 1e-10:
            return kept
        other = Solution(start.solver, start.theta, rng.standard_normal(model.y.shape))
        information = information + other.information

    def terms(hit: np.ndarray) -> str:
        rows = np.union1d(parameters.rows[hit], parameters.columns[hit])
        *names, last = [repr(model.names[k]) for k in np.unique(rows // parameters.traits)]
        return f"{', '.join(names)} and {last}" if names else last

    if empty.any():
        raise InputError(
            f"The variance of {terms(empty & variance if variance[empty].any() else empty)} cannot "
            "be estimated, because the fixed effects absorb it: it has one level, or is also in "
            "the formula or follows from something that is. Keep it as either fixed or random."
        )
    tied = terms(np.flatnonzero(kept)[abs(vectors[:, roots <= 1e-10]).sum(axis=1) > 1e-4])
    raise InputError(
        f"The variances of {tied} cannot be told apart: these records would have the same "
        f"distribution however the variance were split. {_reason(model, tied)}"
    )


def _reason(model: Model, tied: str) -> str:
    pedigree = model.request.pedigree
    if "'maternal" in tied:
        return (
            "A maternal effect needs mothers with several offspring, and its covariance with the "
            "direct effect needs mothers, or their relatives, with records of their own. Hold "
            "that at 0 with variances={('additive', 'maternal'): 0}, or drop a term."
        )
    if pedigree is not None and pedigree.genealogy.has_twins and "'additive" in tied:
        return (
            "Twins alone give at most three figures: the variance, and the covariances of "
            "identical and of fraternal pairs. Those cannot fix A, C, D and E, and with one kind "
            "of pair not even three of them. Fit ACE or ADE, or add other relatives."
        )
    return (
        "That happens when nobody with a record is related, when every group has one record, when "
        "two terms group the records alike, or when the only relatives are full sibs who also "
        "share a group or dominance. Drop a term, or add records that separate them."
    )
