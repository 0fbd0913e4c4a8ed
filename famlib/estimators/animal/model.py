"""From a formula, records and a pedigree to the arrays of a mixed model."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from famlib.core import mixed_model
from famlib.errors import InputError
from famlib.estimators.animal.fixed import Fixed, Formula, fixed_effects, joined, with_groups
from famlib.estimators.animal.parameters import Parameters
from famlib.estimators.animal.relationships import Inherited
from famlib.estimators.animal.terms import Effect, Request, Term, random_terms
from famlib.estimators.shared.design import Design, build_design
from famlib.estimators.shared.records import require_distinct, require_residuals
from famlib.tables.columns import as_numbers, refuse_rows


@dataclass(frozen=True, eq=False)
class Model:
    """``y = X beta + sum(Z u) + e``, in standard units.

    Each trait is replaced by its least-squares residuals, scaled to variance one, so that no
    tolerance or starting value depends on the user's units.
    """

    formula: str
    request: Request
    formulas: list[Formula]
    group_columns: dict[str, np.ndarray]  # for an effect, each genetic group's column of X
    design: Design
    index: pd.Index  # the labels of the records used
    y: np.ndarray  # records by traits; 0 where not recorded
    recorded: np.ndarray
    weights: np.ndarray  # divided by `weight_unit`, their geometric mean
    fixed: list[Fixed]
    terms: list[Term]
    residuals: list[Effect]  # one for each group of records
    method: str
    slopes: list[np.ndarray]  # the least-squares coefficients taken out of each trait
    scale: np.ndarray  # what each trait was then divided by
    weight_unit: float

    @property
    def traits(self) -> tuple[str, ...]:
        return self.design.response_names

    @cached_property
    def effects(self) -> list[Effect]:
        return [effect for term in self.terms for effect in term.effects] + self.residuals

    @cached_property
    def names(self) -> list[str]:
        return [effect.name for effect in self.effects]

    @cached_property
    def parameters(self) -> Parameters:
        sizes = [len(term.effects) for term in self.terms]
        return Parameters(sizes, len(self.residuals), len(self.traits))

    @property
    def coefficients(self) -> int:
        """The number of fixed effects, over all traits."""
        return sum(len(part.columns) * len(part.traits) for part in self.fixed)

    def part_of(self, trait: int) -> int:
        """Which of `fixed` belongs to a trait."""
        return next(k for k, part in enumerate(self.fixed) if trait in part.traits)

    @property
    def aliased(self) -> tuple[str, ...]:
        """The columns of X that add nothing to the others."""
        found, groups = list(self.design.aliased), self.group_columns.values()
        for part in self.fixed:
            own = next(columns for traits, _, columns in self.formulas if part.traits[0] in traits)
            dropped = np.setdiff1d(np.concatenate([own, *groups]), part.columns)
            whose = " for " + " and ".join(self.traits[k] for k in part.traits)
            found += [self.design.names[j] + whose * (len(self.fixed) > 1) for j in dropped]
        return tuple(found)

    @cached_property
    def binary(self) -> list[str]:
        """The traits that take only two values."""
        y = self.design.responses
        at_an_end = (y == np.nanmin(y, axis=0)) | (y == np.nanmax(y, axis=0)) | ~self.recorded
        enough = self.recorded.sum(axis=0) > 2
        return [self.traits[k] for k in np.flatnonzero(at_an_end.all(axis=0) & enough)]

    @cached_property
    def units(self) -> np.ndarray:
        """What theta is multiplied by to put it in the user's units."""
        parameters, t = self.parameters, len(self.traits)
        rows, columns = parameters.rows, parameters.columns
        factors = np.repeat([1 / effect.scale for effect in self.effects], t)
        factors[parameters.residual] = self.weight_unit
        return factors[rows] * self.scale[rows % t] * self.scale[columns % t]

    def total(
        self,
        first: tuple[list[int], int],
        second: tuple[list[int], int],
        records: np.ndarray | None = None,
    ) -> np.ndarray:
        """The weights on theta that give the covariance of two parts of a record, in user's units.

        Each part is some effects on one trait. It is the average over all `records`, or a mask.
        """
        weights, t = np.zeros(len(self.parameters)), len(self.traits)
        for e in first[0]:
            for f in second[0]:
                where = self.parameters.position[e * t + first[1], f * t + second[1]]
                if where < 0:
                    continue
                one, other = self.effects[e], self.effects[f]
                # Two effects in one record are its own and its mother's, who is related by a half.
                related = one.scale if e == f else 0.5
                if masks := [each.records for each in (one, other) if each.records is not None]:
                    both = masks[0] & masks[-1]
                    related *= np.mean(both if records is None else both[records])
                weights[where] += related
        return weights * self.units

    @cached_property
    def loglik_shift(self) -> float:
        """What is added to the log-likelihood to put it in the user's units."""
        shift = -self.recorded.sum(axis=0) @ np.log(self.scale)
        for part in self.fixed if self.method == "reml" else []:
            stretch = np.log(abs(part.transform.diagonal())).sum()
            shift += (stretch + len(part.columns) * np.log(self.scale[part.traits])).sum()
        return float(shift)

    def rescaled(self, factors: np.ndarray) -> Model:
        """The same model with each trait's unit multiplied by a factor."""
        return replace(self, y=self.y / factors, scale=self.scale * factors)

    def arrays(self, pruned: bool = True) -> mixed_model.MixedModel:
        """The model for the core. Pruning the pedigree leaves the likelihood as it is."""
        parameters, terms = self.parameters, []
        for term, rows in zip(self.terms, parameters.blocks, strict=False):
            everyone = isinstance(term.relationship, Inherited) and not pruned
            nodes = term.relationship.whole if everyone else term.relationship.nodes
            incidence = [effect.incidence(nodes.combinations) for effect in term.effects]
            position = parameters.position[rows, rows]
            terms.append(mixed_model.Term(incidence, nodes.inverse, nodes.logdet, position))
        fixed = [(x.matrix, np.isin(range(len(self.traits)), x.traits)) for x in self.fixed]
        group = np.zeros(len(self.y), int)
        for k, effect in enumerate(self.residuals[1:], start=1):
            group[effect.records] = k
        reml = self.method == "reml"
        return mixed_model.MixedModel(
            fixed, terms, parameters.residuals, group, self.weights, self.recorded, reml
        )


def build_model(
    formulas: list[str],
    data: pd.DataFrame,
    request: Request,
    weights: Hashable,
    method: str,
    estimating: bool,
) -> Model:
    """Turn the input of ``fit_animal_model`` into arrays."""
    needed = request.columns(data, request.sources) + [weights] * (weights is not None)
    build = partial(build_design, frame=data, needed=needed, sparse=True, partial=True)
    design, parts = joined(formulas, partial(build, pedigree=request.pedigree, id=request.id))
    records = data.iloc[design.rows]
    terms, residuals = random_terms(request, records, len(design.response_names))
    design, group_columns = with_groups(design, terms)

    w = np.ones(len(records))
    if weights is not None:
        w = as_numbers(records[weights])
        refuse_rows(records[weights], w <= 0, "hold positive weights", "Leave such rows out.")
    weight_unit = float(np.exp(np.log(w).mean()))
    recorded = ~np.isnan(design.responses)
    _require_records(design, [*(each for term in terms for each in term.effects), *residuals])
    fixed = fixed_effects(design.matrix, recorded, parts)
    y, slopes, scale = _standardise(design, recorded, fixed, estimating)
    return Model(
        formula="; ".join(formulas),
        request=request,
        formulas=parts,
        group_columns=group_columns,
        design=design,
        index=records.index,
        y=y,
        recorded=recorded,
        weights=w / weight_unit,
        fixed=fixed,
        terms=terms,
        residuals=residuals,
        method=method,
        slopes=slopes,
        scale=scale,
        weight_unit=weight_unit,
    )


def _require_records(design: Design, effects: list[Effect]) -> None:
    for effect in effects:
        lacking = (
            [] if effect.records is None else np.isnan(design.responses[effect.records]).all(0)
        )
        for k in np.flatnonzero(lacking):
            raise InputError(
                f"No record of {design.response_names[k]!r} is in group {effect.group!r} of "
                f"{effect.by!r}, so {effect.name!r} has no variance to estimate for it. Merge "
                "that group with another, or fit the trait separately."
            )


def _standardise(
    design: Design, recorded: np.ndarray, fixed: list[Fixed], estimating: bool
) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
    records = np.where(recorded, design.responses, 0.0)
    y, slopes = records.copy(), []
    for part in fixed:
        for k in part.traits:
            slopes.append(part.least_squares(y[:, k]))
            y[:, k] -= part.matrix @ slopes[-1]
            if estimating:
                require_residuals(design.response_names[k], y[:, k], records[:, k])
    if estimating and recorded.all() and len(y) > y.shape[1]:
        require_distinct(design.response_names, y, "given the fixed effects")
    left, size = np.linalg.norm(y, axis=0), np.linalg.norm(records, axis=0)
    scale = np.where(left > 1e-13 * size, left, size) / np.sqrt(recorded.sum(axis=0))
    return y / scale, slopes, scale
