"""The solution of the equations at the maximum: fixed effects, and predictions."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy

from famlib.core.mixed_model import Solution
from famlib.errors import InputError, warn
from famlib.estimators.animal.estimates import by_trait
from famlib.estimators.animal.inference import Fitted
from famlib.estimators.animal.iterative import Iterated
from famlib.estimators.animal.progress import watched
from famlib.estimators.animal.relationships import Inherited, Relationship
from famlib.tables.columns import complete_rows, list_some

_SOLVED_AT_ONCE = 4_000_000  # numbers in a set of right-hand sides
# An exact error costs the iterative solver a solution of the equations. It gives them for a term of
# the formula with so few columns, and for one test or table that needs so many.
_FEW_COLUMNS, MOST_ITERATED = 50, 200


def coefficients(fit: Fitted, trait: int) -> np.ndarray:
    """The coefficients of a trait's estimable columns of X, in the user's units."""
    model, part = fit.model, fit.model.part_of(trait)
    solved = fit.solution.solved[fit.solution.model.nodes[part], trait]
    return model.fixed[part].transform @ (model.slopes[trait] + model.scale[trait] * solved)


def coefficient_errors(fit: Fitted, trait: int) -> np.ndarray:
    """Their standard errors, and the Monte Carlo error of those, as two rows."""
    part, equations = fit.model.part_of(trait), fit.solution.equations
    fixed = fit.model.fixed[part]
    solved = np.diff(fixed.transform.indptr) > 1  # a mixture needs more than the diagonal
    for own in fit.model.design.terms.values() if fit.probes else ():
        members = np.isin(fixed.columns, own)
        solved |= members & (members.sum() <= _FEW_COLUMNS)
    found = np.zeros((2, len(solved)))
    if not solved.all():
        found[0] = equations.inverse_blocks(part)[:, trait, trait]
        if isinstance(equations, Iterated):
            found[1] = equations.sampled_blocks[part][0, :, trait, trait] * equations.sampling_error
    found *= (fit.model.scale[trait] * fixed.transform.diagonal()) ** 2 * ~solved
    found[0, solved] = coefficient_covariance(fit, trait, np.flatnonzero(solved)).diagonal()
    return found / np.sqrt(found[0]) / [[1], [2]]


def coefficient_covariance(fit: Fitted, trait: int, which: np.ndarray) -> np.ndarray:
    """A block of ``(X' V^-1 X)^-1``."""
    rows = _coefficient_rows(fit, fit.solution, trait, which) * fit.model.scale[trait]
    columns = [rows @ solved for _, solved in _solve_rows(fit.solution, rows)]
    return np.hstack([np.empty((len(which), 0)), *columns])


def _coefficient_rows(fit: Fitted, solution: Solution, trait: int, which: np.ndarray) -> Any:
    part = fit.model.part_of(trait)
    picked = np.arange(len(fit.model.traits)) == trait
    return _as_rows(solution, part, fit.model.fixed[part].transform[which], picked)


def _as_rows(solution: Solution, part: int, combinations: Any, loading: np.ndarray) -> Any:
    """Combinations of a part's levels, each with a row of Lambda, as functions of all unknowns."""
    t = solution.y.shape[1]
    own = scipy.sparse.coo_array(scipy.sparse.kron(combinations, 1.0 * loading[None], "csr"))
    columns = own.col + np.int64(solution.model.nodes[part].start * t)
    shape = own.shape[0], solution.model.size * t
    return scipy.sparse.csr_array((own.data, (own.row, columns)), shape)


def _solve_rows(solution: Solution, rows: Any) -> Any:
    """Yield a slice of the rows and the inverse of C times them, a few at a time."""
    width, t = max(_SOLVED_AT_ONCE // max(rows.shape[1], 1), 8), solution.y.shape[1]
    for first in range(0, rows.shape[0], width):
        right = rows[first : first + width].toarray().T
        solved = solution.equations.solve(right.reshape(-1, t, right.shape[1]))
        yield slice(first, first + width), solved.reshape(right.shape)


def fixed_table(fit: Fitted) -> pd.DataFrame:
    """A row for each coefficient."""
    model = fit.model

    def table(trait: int) -> pd.DataFrame:
        estimate, (se, noise) = coefficients(fit, trait), coefficient_errors(fit, trait)
        names = [model.design.names[j] for j in model.fixed[model.part_of(trait)].columns]
        p = 2 * scipy.special.ndtr(-abs(estimate / se))
        found = {"estimate": estimate, "se": se, "z": estimate / se, "p": p, "se_mc_error": noise}
        return pd.DataFrame(found, names)

    with watched("The table of fixed effects", fit.progress):
        found = by_trait(model, table)
    return found if found["se_mc_error"].any() else found.drop(columns="se_mc_error")


class Prediction:
    """The best linear unbiased prediction of one effect on one trait, at each level."""

    def __init__(self, fit: Fitted, effect: int, trait: int) -> None:
        model, parameters = fit.model, fit.model.parameters
        row = parameters.rows_of(effect)[trait]
        term = parameters.block[row]
        self.fit, self.trait, self.part = fit, trait, len(model.fixed) + term
        self.relationship = model.terms[term].relationship
        self.solution = fit.whole if isinstance(self.relationship, Inherited) else fit.solution
        self.loading = self.solution.equations.loadings[self.part][
            row - parameters.blocks[term].start
        ]
        self.unit = model.scale[trait]
        if not fit.maximum.theta[parameters.position[row, row]] > 0:
            self.loading = 0 * self.loading
        # The genetic groups whose means are estimated, and their places among the coefficients.
        own = model.group_columns.get(model.names[effect], np.empty(0, int))
        columns = model.fixed[model.part_of(trait)].columns
        self.groups = np.flatnonzero(np.isin(own, columns))
        self.places = np.searchsorted(columns, own[self.groups])

    def _at_levels(self, solved: np.ndarray) -> np.ndarray:
        """From solutions of the equations, as columns, to this effect at each level."""
        own = solved.reshape(self.solution.model.size, -1)[self.solution.model.nodes[self.part]]
        own = own.reshape(-1, len(self.loading), solved.shape[1])
        return self.relationship.whole.combinations @ np.einsum("a,qam->qm", self.loading, own)

    def _fractions(self) -> np.ndarray:
        assert isinstance(self.relationship, Inherited)
        return self.relationship.group_fractions[:, self.groups]

    def values(self) -> np.ndarray:
        """With the means of the genetic groups, if there are any."""
        values = self.unit * self._at_levels(self.solution.solved.reshape(-1, 1))[:, 0] + 0.0
        if len(self.groups):
            values += self._fractions() @ coefficients(self.fit, self.trait)[self.places]
        return values

    def errors(self) -> dict[str, np.ndarray]:
        """The standard error of `values`, and the accuracy of the deviation from the groups."""
        nodes, loading, equations = self.relationship.whole, self.loading, self.solution.equations
        blocks = equations.inverse_blocks(self.part)
        error = nodes.combinations.power(2) @ (blocks @ loading @ loading)
        # A mixture of nodes needs more of the inverse than its diagonal.
        mixed = np.flatnonzero(np.diff(nodes.combinations.indptr) > 1)
        single = np.diff(nodes.combinations.indptr) == 1
        if self.fit.probes and len(mixed) > MOST_ITERATED:
            message = f"The iterative solver gives no error for {len(mixed):,} without records."
            warn(f"{message} Each would take a solution of its own.")
            error[mixed], mixed = np.nan, mixed[:0]
        rows = _as_rows(self.solution, self.part, nodes.combinations[mixed], loading)
        for some, solved in _solve_rows(self.solution, rows):
            error[mixed[some]] = (rows[some].toarray() * solved.T).sum(axis=1)
        error = (error + nodes.remainder * (loading @ loading)).clip(0)
        prior = self.relationship.diagonal() * (loading @ loading)
        if isinstance(equations, Iterated):
            sampled = equations.sampled_blocks[self.part] @ loading @ loading
            chance, explained = (nodes.combinations.power(2) @ sampled.T).T * single
            # The prior variance less that of the predictions is a second, independent estimate.
            weight = chance**2 / (chance**2 + explained**2 + 1e-300)
            error += weight * (prior - explained - error)
            noise = np.sqrt(weight) * explained * equations.sampling_error
        reliability = 1 - np.divide(error, prior, out=np.ones(len(prior)), where=prior > 0)

        if len(self.groups):
            rows = _coefficient_rows(self.fit, self.solution, self.trait, self.places)
            fractions = self._fractions()
            for some, solved in _solve_rows(self.solution, rows):
                covariances = 2 * self._at_levels(solved) + fractions @ (rows @ solved)
                error += (covariances * fractions[:, some]).sum(axis=1)
        se, accuracy = (
            np.sqrt(error.clip(0)),
            np.sqrt(np.where(reliability <= 1e-12, 0, reliability)),
        )
        found = {"se": self.unit * se, "accuracy": accuracy}
        if isinstance(equations, Iterated):
            found["se_mc_error"] = self.unit * noise / (2 * se + 1e-300)
            found["accuracy_mc_error"] = noise / (2 * prior * accuracy.clip(1e-6) + 1e-300)
        return found


def random_table(fit: Fitted, effects: list[int]) -> pd.DataFrame:
    """A row for each level of one effect, or for each group and level of a term's effects."""
    model = fit.model

    def table(effect: int, trait: int) -> pd.DataFrame:
        prediction = Prediction(fit, effect, trait)
        levels, independent = prediction.relationship.levels, prediction.relationship
        shown = independent.used if type(independent) is Relationship else slice(len(levels))
        found = {"estimate": prediction.values(), **prediction.errors()}
        return pd.DataFrame({name: each[shown] for name, each in found.items()}, levels[shown])

    with watched("The table of predictions", fit.progress):
        tables = {model.effects[k].group: by_trait(model, partial(table, k), 1) for k in effects}
    if len(tables) == 1:
        return tables.popitem()[1]
    return pd.concat(tables, names=[model.effects[effects[0]].by])


def residual_table(fit: Fitted) -> pd.DataFrame:
    """A row for each record."""
    model = fit.model
    left = np.where(model.recorded, fit.solution.residuals * model.scale, np.nan)
    found = np.stack([model.design.responses - left, left], axis=2)
    names = ["fitted", "residual"]
    return by_trait(model, lambda i: pd.DataFrame(found[:, i], model.index, names), axis=1)


def predict(fit: Fitted, data: pd.DataFrame, effects: list[int]) -> np.ndarray:
    """The fixed effects and some random ones, for any rows. NaN where a row lacks a value."""
    model, request = fit.model, fit.model.request
    chosen = [model.effects[k] for k in effects]
    complete = complete_rows(data, request.columns(data, {each.source for each in chosen}))[0]
    found = np.full((len(data), len(model.traits)), np.nan)
    for traits, design, columns in model.formulas:
        rows, matrix = design.encode(data, request.pedigree, request.id)
        for trait in traits:
            beta = np.zeros(len(model.design.names))
            beta[model.fixed[model.part_of(trait)].columns] = coefficients(fit, trait)
            found[rows, trait] = matrix @ beta[columns]
    found[~complete] = np.nan

    records = data[complete]
    for k, effect in zip(effects, chosen, strict=True) if len(records) else ():
        assert effect.locate is not None
        codes = effect.locate(records)
        if effect.by is not None:
            labels = request.labels(effect.by, records)
            new = ~labels.isin([each.group for each in model.effects if each.by == effect.by])
            if new.any():
                raise InputError(
                    f"Column {effect.by!r} has {list_some(labels[new].unique())}, for which the "
                    f"fit has no effect of {effect.source!r}."
                )
            codes = np.where(labels == effect.group, codes, -1)
        for trait in range(len(model.traits)):
            found[complete, trait] += np.append(Prediction(fit, k, trait).values(), 0)[codes]
    return found
