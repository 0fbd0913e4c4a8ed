"""Fixed effects: those of each formula and the genetic groups, in well-conditioned columns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from famlib.errors import InputError
from famlib.estimators.animal.relationships import Inherited
from famlib.estimators.animal.terms import Term
from famlib.estimators.shared.aliasing import independent_columns
from famlib.estimators.shared.design import Design
from famlib.linalg import Factor, Pattern
from famlib.pedigree.graph import selector
from famlib.tables.columns import list_some

_COLLINEAR = 1e3  # the variance inflation factor above which a column is made orthogonal

Formula = tuple[np.ndarray, Design, np.ndarray]  # its traits, its design, and its columns of X


@dataclass(frozen=True, eq=False)
class Fixed:
    """The columns of X that some traits share."""

    traits: list[int]
    columns: np.ndarray  # which columns of the formula's matrix these traits can estimate
    matrix: Any  # those columns times `transform`
    transform: Any  # sparse and upper triangular
    normal: Factor  # of `matrix.T @ matrix`

    def least_squares(self, y: np.ndarray) -> np.ndarray:
        """Regress y on `matrix`. The second pass removes the rounding error of the first."""
        slopes = np.zeros(len(self.columns))
        for _ in range(2):
            right = self.matrix.T @ (y - self.matrix @ slopes)
            slopes += self.normal.solve(right[:, None])[:, 0]
        return slopes


def joined(formulas: list[str], build: Callable[[str], Design]) -> tuple[Design, list[Formula]]:
    """One design with the columns of all the formulas, and the rows that any of them can use."""
    designs = [build(formula) for formula in formulas]
    for formula, design in zip(formulas, designs, strict=True):
        if not design.response_names:
            raise InputError(f"The formula {formula!r} needs a trait on its left, as in 'y ~ x'.")
    traits = [name for design in designs for name in design.response_names]
    if twice := {name for name in traits if traits.count(name) > 1}:
        raise InputError(f"Give each trait one formula; {list_some(sorted(twice))} has several.")
    parts, first = [], 0
    for design in designs:
        own = np.flatnonzero(np.isin(traits, design.response_names))
        parts.append((own, design, first + np.arange(len(design.names))))
        first += len(design.names)
    if len(designs) == 1:
        return designs[0], parts

    rows = np.unique(np.concatenate([design.rows for design in designs]))
    responses = np.full((len(rows), len(traits)), np.nan)
    matrices, aliased = [], []
    omitted: dict[str, int] = {}
    terms: dict[str, list[int]] = {}
    for own, design, columns in parts:
        places, whose = np.searchsorted(rows, design.rows), " and ".join(design.response_names)
        responses[np.ix_(places, own)] = design.responses
        matrices.append(selector(places, len(rows)).T @ design.matrix)
        for term, js in design.terms.items():
            terms.setdefault(term, []).extend(columns[js].tolist())
        aliased += [f"{name} for {whose}" for name in design.aliased]
        omitted |= {f"{why} for {whose}": count for why, count in design.omitted.items()}
    names = tuple(name for design in designs for name in design.names)
    matrix = scipy.sparse.hstack(matrices, format="csc")
    whole = Design(tuple(traits), responses, matrix, names, terms, tuple(aliased), rows, omitted)
    return whole, parts


def with_groups(design: Design, terms: list[Term]) -> tuple[Design, dict[str, np.ndarray]]:
    """Add a column for each genetic group in each inherited effect, and say which they are.

    The first group's comes last, so that it is the one to be dropped if there is an intercept.
    """
    inherited, found = terms[0].relationship if terms else None, {}
    if not isinstance(inherited, Inherited) or not inherited.pedigree.groups:
        return design, {}
    fractions, groups = inherited.group_fractions, inherited.pedigree.groups
    order = np.roll(np.arange(len(groups)), -1)
    for effect in terms[0].effects:
        columns = scipy.sparse.csc_array(effect.incidence(fractions[:, order]))
        prefix = "group" if effect.name == "additive" else f"{effect.name} group"
        own = len(design.names) + np.arange(len(groups))
        found[effect.name] = own[np.argsort(order)]
        design = replace(
            design,
            matrix=scipy.sparse.hstack([design.matrix, columns], format="csc"),
            names=(*design.names, *(f"{prefix}[{groups[k]}]" for k in order)),
            terms={**design.terms, f"genetic {prefix}s": own.tolist()},
        )
    return design, found


def fixed_effects(matrix: Any, recorded: np.ndarray, formulas: list[Formula]) -> list[Fixed]:
    """One set of columns for all traits if possible, else one for each trait.

    A trait cannot estimate the effect of, say, a year in which only other traits were recorded.
    """
    matrix, parts = scipy.sparse.csr_array(matrix), []
    groups = np.arange(sum(len(columns) for *_, columns in formulas), matrix.shape[1])
    for traits, _, columns in formulas:
        columns = np.r_[columns, groups]
        if recorded[:, traits].all():
            kept = independent_columns(matrix[:, columns]) if len(groups) else slice(None)
            parts.append(_conditioned(traits.tolist(), columns[kept], matrix))
            continue
        for k in traits.tolist():
            own = scipy.sparse.csr_array(matrix * recorded[:, [k]])
            parts.append(_conditioned([k], columns[independent_columns(own[:, columns])], own))
    return parts


def _conditioned(traits: list[int], columns: np.ndarray, matrix: Any) -> Fixed:
    """Scale the columns to length one, and make nearly collinear ones orthogonal."""
    matrix = matrix[:, columns].tocsc()
    n, p = matrix.shape
    starts = matrix.indptr[:-1]
    covariate = np.maximum.reduceat(matrix.data, starts) > np.minimum.reduceat(matrix.data, starts)
    lengths = np.sqrt(np.add.reduceat(matrix.data**2, starts))
    transform = scipy.sparse.diags_array(1 / lengths, format="csc")
    unit = matrix @ transform
    pattern, products, diagonal = _normal_equations(unit)
    inflation = Factor(pattern, products + 1e-11 * diagonal).selected_inverse()[diagonal]
    # Orthogonal columns are dense, so only the worst are treated.
    worst = np.sort(np.argsort(-inflation)[: max(6, int((2e7 / n) ** 0.5))])
    worst = worst[inflation[worst] > _COLLINEAR]
    if covariate[worst].any():
        inverse = np.linalg.inv(np.linalg.qr(unit[:, worst].toarray(), mode="r"))
        pick = selector(worst, p).T
        rest = scipy.sparse.diags_array(1.0 - np.isin(np.arange(p), worst))
        transform = transform @ (rest + pick @ scipy.sparse.csc_array(inverse) @ pick.T)
        unit = matrix @ transform
        pattern, products, _ = _normal_equations(unit)
    return Fixed(traits, columns, unit.tocsr(), transform.tocsr(), Factor(pattern, products))


def _normal_equations(matrix: Any) -> tuple[Pattern, np.ndarray, np.ndarray]:
    """The pattern and entries of X'X, and which of the entries are on its diagonal."""
    lower = scipy.sparse.tril((matrix.T @ matrix).tocsr(), format="coo")
    pattern = Pattern(matrix.shape[1], lower.row, lower.col)
    return pattern, lower.data[:, None, None], (lower.row == lower.col)[:, None, None]
