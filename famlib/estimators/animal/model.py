"""From a formula, records and a pedigree to the arrays of a mixed model."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property, partial

import numpy as np
import pandas as pd

from famlib.core import mixed_model
from famlib.errors import InputError
from famlib.estimators.animal.fixed import fixed_effects, joined, with_groups
from famlib.estimators.animal.parameters import Parameters
from famlib.estimators.animal.relationships import Inherited
from famlib.estimators.animal.request import Request
from famlib.estimators.animal.terms import random_terms
from famlib.estimators.shared.design import build_design
from famlib.estimators.shared.records import require_distinct, require_residuals
from famlib.tables.columns import as_numbers, refuse_rows


class Model:
    """``y = X beta + sum(Z u) + e``, in standard units.

    Each trait is replaced by its least-squares residuals, scaled to variance one, so that no
    tolerance or starting value depends on the user's units.
    """

    def __init__(
        self,
        formulas: list[str],
        data: pd.DataFrame,
        request: Request,
        weights: Hashable,
        method: str,
        estimating: bool,
    ) -> None:
        needed = request.columns(data, request.sources) + [weights] * (weights is not None)
        build = partial(build_design, frame=data, needed=needed, sparse=True, partial=True)
        build = partial(build, pedigree=request.pedigree, id=request.id)
        design, self.formulas = joined(formulas, build)
        self.formula, self.request, self.method = "; ".join(formulas), request, method
        records = data.iloc[design.rows]
        self.index, self.traits = records.index, design.response_names
        #: Which traits each record has, (records, traits).
        self.recorded = ~np.isnan(design.responses)

        #: The terms, and the residual's effect in each group of records.
        self.terms, self.residuals = random_terms(request, records, len(self.traits))
        self.effects = [effect for term in self.terms for effect in term.effects] + self.residuals
        self.names = [effect.name for effect in self.effects]
        self._require_records()
        sizes = [len(term.effects) for term in self.terms]
        self.parameters = Parameters(sizes, len(self.residuals), len(self.traits))

        given = np.ones(len(records))
        if weights is not None:
            given = as_numbers(records[weights])
            refuse_rows(records[weights], given <= 0, "be positive", "Leave out such rows.")
        #: The weights are divided by their geometric mean.
        self.weight_unit = float(np.exp(np.log(given).mean()))
        self.weights = given / self.weight_unit

        #: For each inherited effect, `group_columns` has each genetic group's column of X.
        self.design, self.group_columns = with_groups(design, self.terms)
        self.fixed = fixed_effects(self.design.matrix, self.recorded, self.formulas)
        self._standardise(estimating)

    def _require_records(self) -> None:
        for effect in self.effects:
            if effect.records is None:
                continue
            if not (present := self.recorded[effect.records].any(axis=0)).all():
                raise InputError(
                    f"No record of {self.traits[present.argmin()]!r} is in group {effect.group!r} "
                    f"of {effect.by!r}, so {effect.name!r} has no variance to estimate for it. "
                    "Merge that group with another, or fit the trait separately."
                )

    def _standardise(self, estimating: bool) -> None:
        """Make y, which is 0 where not recorded. Keep the `slopes` taken out, and the `scale`."""
        records = np.where(self.recorded, self.design.responses, 0.0)
        y, self.slopes = records.copy(), []
        for k in range(len(self.traits)):
            part = self.fixed[self.part_of(k)]
            self.slopes.append(part.least_squares(y[:, k]))
            y[:, k] -= part.matrix @ self.slopes[k]
        left, size = np.linalg.norm(y, axis=0), np.linalg.norm(records, axis=0)
        if estimating:
            for k, trait in enumerate(self.traits):
                require_residuals(trait, left[k], size[k])
            if self.recorded.all() and len(y) > len(self.traits):
                require_distinct(self.traits, y, "given the fixed effects", least=1e-7)
        self.scale = np.where(left > 1e-13 * size, left, size) / np.sqrt(self.recorded.sum(axis=0))
        self.y = y / self.scale

    def rescale(self, factors: np.ndarray) -> None:
        """Multiply each trait's unit by a factor, before the model is solved."""
        self.y, self.scale = self.y / factors, self.scale * factors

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

    @property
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

    @property
    def loglik_shift(self) -> float:
        """What is added to the log-likelihood to put it in the user's units."""
        shift = -self.recorded.sum(axis=0) @ np.log(self.scale)
        for part in self.fixed if self.method == "reml" else []:
            stretch = np.log(abs(part.transform.diagonal())).sum()
            shift += (stretch + len(part.columns) * np.log(self.scale[part.traits])).sum()
        return float(shift)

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
