"""From a formula, records and a pedigree to the arrays of a mixed model."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from famlib.core.mixed_model import MixedModel
from famlib.errors import InputError
from famlib.estimators.animal.fixed import Fixed, fixed_effects
from famlib.estimators.animal.terms import Term, group_columns, random_terms
from famlib.estimators.shared.design import Design, build_design
from famlib.pedigree import Pedigree
from famlib.tables.columns import as_numbers, list_some, name_row


@dataclass(frozen=True, eq=False)
class Model:
    """``y = X beta + sum(Z u) + e``, in standard units.

    Each trait is replaced by its least-squares residuals, scaled to variance one, so that no
    tolerance or starting value depends on the user's units.

    The vector ``theta`` holds the lower triangle of each term's covariance matrix in turn, with
    the residual last. With one trait it is simply the list of variances.
    """

    design: Design
    index: pd.Index  # the labels of the records used
    y: np.ndarray  # records by traits; 0 where not recorded
    recorded: np.ndarray
    weights: np.ndarray  # divided by `weight_unit`, their geometric mean
    fixed: list[Fixed]
    terms: list[Term]
    method: str
    slopes: list[np.ndarray]  # the least-squares coefficients taken out of each trait
    scale: np.ndarray  # what each trait was then divided by
    weight_unit: float

    @property
    def traits(self) -> tuple[str, ...]:
        return self.design.response_names

    @property
    def names(self) -> list[str]:
        return [*(term.name for term in self.terms), "residual"]

    @property
    def coefficients(self) -> int:
        """The number of fixed effects, over all traits."""
        return sum(len(part.columns) * len(part.traits) for part in self.fixed)

    @cached_property
    def position(self) -> np.ndarray:
        """Where in theta each entry of each term's matrix is: ``theta[position]`` gives them."""
        t = len(self.traits)
        high, low = np.maximum.outer(range(t), range(t)), np.minimum.outer(range(t), range(t))
        first = np.arange(len(self.names)) * (t * (t + 1) // 2)
        return first[:, None, None] + high * (high + 1) // 2 + low

    @cached_property
    def basis(self) -> np.ndarray:
        """The derivative of ``theta[position]`` by each element of theta."""
        return np.equal.outer(np.arange(self.position.max() + 1), self.position).astype(float)

    def pack(self, matrices: np.ndarray) -> np.ndarray:
        """Make theta from a matrix for each term."""
        theta = np.empty(len(self.basis))
        theta[self.position] = matrices
        return theta

    @cached_property
    def units(self) -> np.ndarray:
        """What theta is multiplied by to put it in the user's units."""
        factors = np.r_[np.ones(len(self.terms)), self.weight_unit]
        return self.pack(np.multiply.outer(factors, np.outer(self.scale, self.scale)))

    def total(self, terms: Sequence[int], first: int, second: int) -> np.ndarray:
        """The weights on theta that sum two traits' covariance over terms, in the user's units."""
        return self.basis[:, list(terms), first, second].sum(axis=1) * self.units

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

    def arrays(self, pruned: bool = True) -> MixedModel:
        """The model for the core. Pruning the pedigree leaves the likelihood as it is."""
        fixed = [(x.matrix, np.isin(range(len(self.traits)), x.traits)) for x in self.fixed]
        terms = [term.arrays(self.position[k], pruned) for k, term in enumerate(self.terms)]
        group, reml = np.zeros(len(self.y), int), self.method == "reml"
        return MixedModel(
            fixed, terms, self.position[-1:], group, self.weights, self.recorded, reml
        )


def build_model(
    formula: str,
    data: pd.DataFrame,
    pedigree: Pedigree | None,
    id: Hashable,
    random: Sequence[Hashable],
    weights: Hashable,
    method: str,
    estimating: bool,
) -> Model:
    """Check the input of ``fit_animal_model`` and turn it into arrays."""
    groups = {str(name): group_columns(name, data) for name in random}
    if len(groups) < len(random) or {"additive", "residual"} & set(groups):
        raise InputError(
            f"random={list(random)!r} must name each column once, and none called 'additive' or "
            "'residual'. The additive effect comes with the pedigree, the residual always."
        )
    needed = [column for columns in groups.values() for column in columns]
    needed += [id] * (pedigree is not None) + [weights] * (weights is not None)
    design = build_design(formula, data, needed=needed, sparse=True, partial=True)
    if not design.response_names:
        raise InputError(f"The formula {formula!r} needs a trait on its left, as in 'y ~ x'.")
    records = data.iloc[design.rows]

    terms = random_terms(records, pedigree, id, groups)
    w = np.ones(len(records)) if weights is None else _weights(records[weights])
    weight_unit = float(np.exp(np.log(w).mean()))
    recorded = ~np.isnan(design.responses)
    fixed = fixed_effects(design.matrix, recorded)
    y, slopes, scale = _standardise(design, recorded, fixed, estimating)
    return Model(
        design=design,
        index=records.index,
        y=y,
        recorded=recorded,
        weights=w / weight_unit,
        fixed=fixed,
        terms=terms,
        method=method,
        slopes=slopes,
        scale=scale,
        weight_unit=weight_unit,
    )


def _weights(column: pd.Series) -> np.ndarray:
    values = as_numbers(column)
    if (values <= 0).any():
        first = int((values <= 0).argmax())
        raise InputError(
            f"The weights in column {column.name!r} must be positive, but "
            f"{name_row(column.index, first)} has {values[first]:g}. Leave such rows out."
        )
    return values


def _standardise(
    design: Design, recorded: np.ndarray, fixed: list[Fixed], estimating: bool
) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
    y, slopes, scale = np.where(recorded, design.responses, 0.0), [], []
    for part in fixed:
        for k in part.traits:
            size = np.linalg.norm(y[:, k])
            slopes.append(part.least_squares(y[:, k]))
            y[:, k] -= part.matrix @ slopes[-1]
            left, count = np.linalg.norm(y[:, k]), recorded[:, k].sum()
            if left <= 1e-13 * size and estimating:
                raise InputError(
                    f"The fixed effects ({len(part.columns):,} columns) explain all {count:,} "
                    f"records of {design.response_names[k]!r} exactly, so no variance is left to "
                    "estimate. Take some of them out of the formula."
                )
            scale.append((left if left > 1e-13 * size else size) / np.sqrt(count))
    y /= scale
    if estimating and recorded.all() and len(y) > y.shape[1]:
        _, spread, directions = np.linalg.svd(y, full_matrices=False)
        if spread[-1] < 1e-7 * spread[0]:
            tied = np.array(design.response_names)[abs(directions[-1]) > 1e-4]
            raise InputError(
                f"The traits {list_some(tied)} are exact combinations of each other, given the "
                "fixed effects. Take one of them out of the formula."
            )
    return y, slopes, np.array(scale)
