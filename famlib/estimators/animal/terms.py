"""The random terms. Each is one or more correlated effects, and a relationship among its levels."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from famlib.checks import check_limit
from famlib.errors import InputError, notify
from famlib.estimators.animal import matrices
from famlib.estimators.animal.relationships import Inherited, Relationship
from famlib.estimators.animal.request import Request
from famlib.estimators.shared.design import Design
from famlib.estimators.shared.records import notice_copies
from famlib.pedigree import Pedigree
from famlib.pedigree.graph import selector
from famlib.pedigree.matching import require_found
from famlib.tables.columns import list_some, parse_numbers
from famlib.tables.values import UNKNOWN

MOST_GROUPS, MOST_CORRELATED = 100, 12  # of a term's variances, and of those with covariances

Locator = Callable[[pd.DataFrame], np.ndarray]


@dataclass(frozen=True, eq=False)
class Effect:
    """A value for each level, with a variance of its own. It may apply to one group of records."""

    source: str  # the name of the term, as the user knows it
    codes: np.ndarray  # the level of each record
    locate: Locator | None = None  # finds the levels of other records; -1 for a new one
    scale: float = 1.0  # what a variance of 1 adds to that of a record
    by: Hashable = None  # the column that divides the records,
    group: str | None = None  # this effect's value of it,
    records: np.ndarray | None = None  # and a mask of the records that have that value

    @property
    def name(self) -> str:
        return self.source if self.group is None else f"{self.source}[{self.group}]"

    def incidence(self, by_level: Any) -> Any:
        """Z times a matrix with a row for each level: the row of each record's level, or zeros."""
        if self.records is None:
            return by_level[self.codes]
        return selector(np.where(self.records, self.codes, -1), by_level.shape[0]) @ by_level


@dataclass(frozen=True, eq=False)
class Term:
    """Effects that are correlated with each other, and independent of all the rest."""

    effects: list[Effect]
    relationship: Relationship


def random_terms(
    request: Request, records: pd.DataFrame, traits: int
) -> tuple[list[Term], list[Effect]]:
    """The terms in the order of ``request.sources``, and the residual's effect in each group."""
    divide = partial(_divided, request, records)
    pedigree, terms, own = request.pedigree, [], None
    if pedigree is not None:
        locate = partial(pedigree.locate, id=request.id)
        own = locate(records)
        inherited = Inherited(pedigree, own, request.maternal)
        effects = divide(Effect("additive", own, locate))
        if request.maternal:
            mothers = partial(_through, inherited.mother, locate)
            effects += divide(Effect("maternal", inherited.mother[own], mothers))
        terms.append(Term(effects, inherited))
        if request.dominance:
            effects = divide(Effect("dominance", own, locate))
            most = matrices.MOST_DENSE // (traits * len(effects))
            terms.append(Term(effects, matrices.Dominance(pedigree, own, most)))
    terms += _supplied(request, records, traits)
    for name in request.random:
        terms += _independent(request, records, name, own)
    for term in terms:
        what = f"correlated effects of {term.effects[0].source!r}"
        check_limit(what, len(term.effects), MOST_CORRELATED, "Use fewer groups in variances_by.")
    return terms, divide(Effect("residual", np.arange(len(records))))


def _through(mapping: np.ndarray, locate: Locator, records: pd.DataFrame) -> np.ndarray:
    return mapping[locate(records)]


def _divided(request: Request, records: pd.DataFrame, effect: Effect) -> list[Effect]:
    """The effect itself or, if its variance differs by group, one for each."""
    if effect.source not in request.variances_by:
        return [effect]
    by = request.variances_by[effect.source]
    codes, groups = pd.factorize(request.labels(by, records))
    what = f"variances of {effect.source!r}, one for each value of column {by!r}"
    check_limit(what, len(groups), MOST_GROUPS, "Put the values into classes, or use weights.")
    order = np.lexsort((groups.to_numpy(dtype=str), parse_numbers(groups.to_series())))
    return [replace(effect, by=by, group=groups[k], records=codes == k) for k in order]


def _independent(
    request: Request, records: pd.DataFrame, name: Hashable, own: np.ndarray | None
) -> list[Term]:
    """The term of a column. Effects whose groups share no level are terms of their own."""
    pedigree = request.pedigree
    if pedigree is not None and own is not None and name == request.id:
        used, codes = np.unique(own, return_inverse=True)
        levels = pedigree.ids[used]
    else:
        codes, labels = pd.factorize(request.labels(name, records))
        levels = pd.Index(labels, name=str(name))
        if pedigree is not None and own is not None:
            _refuse_unknown_parent(levels, codes, pedigree, own)
    locate = partial(_find_labels, request, name, levels)
    effects = _divided(request, records, Effect(str(name), codes, locate))
    if len(effects) > 1:
        apart = [Term([each], Relationship(levels, codes[each.records])) for each in effects]
        if sum(len(term.relationship.used) for term in apart) == len(levels):
            return apart
    return [Term(effects, Relationship(levels, codes))]


def _find_labels(
    request: Request, name: Hashable, levels: pd.Index, records: pd.DataFrame
) -> np.ndarray:
    return levels.get_indexer(pd.Index(request.labels(name, records)))


def _refuse_unknown_parent(
    levels: pd.Index, codes: np.ndarray, pedigree: Pedigree, own: np.ndarray
) -> None:
    """In a column of mothers, ``0`` is no mother, and must not make a family of the motherless."""
    unknown = levels.isin([*UNKNOWN, *pedigree.groups])
    if unknown.all() or not unknown.any():
        return
    named = ~unknown[codes]
    for parents in pedigree.father[own], pedigree.mother[own]:
        same = np.array_equal(named, parents >= 0)
        if same and (pedigree.ids[parents[named]] == levels[codes[named]]).all():
            raise InputError(
                f"Column {levels.name!r} has {list_some(levels[unknown])} for an unknown parent "
                f"in {(~named).sum():,} rows, which would be fitted as one family. Make those "
                "cells missing to leave the rows out, or give each a label of its own."
            )


def _supplied(request: Request, records: pd.DataFrame, traits: int) -> list[Term]:
    """A term for each of the user's matrices. Their size is judged before any is read."""
    found, size = [], 0
    for name, table in request.matrices.items():
        levels, columns = matrices.labels_of(name, table)
        locate = partial(_find_ids, request, name, levels)
        effects = _divided(request, records, Effect(name, locate(records), locate))
        size += len(np.unique(effects[0].codes)) * len(effects) * traits
        found.append((name, levels, columns, effects))
    what = "dense equations (individuals with records, in each matrix, trait and group)"
    check_limit(what, size, matrices.MOST_DENSE, "Fit fewer traits, matrices or individuals.")
    terms = []
    for name, levels, columns, effects in found:
        values = matrices.values_of(name, request.matrices[name], columns)
        supplied = matrices.Supplied(name, levels, values, effects[0].codes)
        terms.append(Term([replace(each, scale=supplied.scale) for each in effects], supplied))
    return terms


def _find_ids(request: Request, name: str, levels: pd.Index, records: pd.DataFrame) -> np.ndarray:
    wanted = request.labels(request.id, records)
    codes = levels.get_indexer(pd.Index(wanted))
    advice = "Label its rows and columns by id, or leave those records out."
    require_found(wanted, codes, request.id, levels, f"the matrix {name!r}", advice)
    return codes


def owners(terms: list[Term]) -> np.ndarray | None:
    """The individual of each record, if the model knows of individuals."""
    related = terms and type(terms[0].relationship) is not Relationship
    return terms[0].effects[0].codes if related else None


def has_permanent_effect(terms: list[Term]) -> bool:
    """Whether some independent levels are just the individuals of the first term."""
    codes = [pd.factorize(term.effects[0].codes)[0] for term in terms]
    independent = [type(term.relationship) is Relationship for term in terms]
    return any(np.array_equal(codes[0], codes[k]) for k in np.flatnonzero(independent))


def notice_repeats(data: pd.DataFrame, design: Design, terms: list[Term], id: Hashable) -> None:
    """Point out rows that are copies, and repeated records with no permanent effect."""
    if (codes := owners(terms)) is None:
        return
    repeats = len(codes) - np.count_nonzero(np.bincount(codes))
    copies = notice_copies(data, design.rows, codes, design.responses) if repeats else 0
    if repeats > copies and not has_permanent_effect(terms):
        notify(
            f"The {len(codes):,} records are on {len(codes) - repeats:,} individuals, and the "
            "model has no permanent-environment term, so lasting effects of an individual's "
            f"environment count as {terms[0].effects[0].source}. Add {id!r} to random, or correct "
            "the ids if none should repeat."
        )
