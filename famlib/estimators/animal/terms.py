"""The random effects: which records share a level of each."""

from __future__ import annotations

import warnings
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from famlib.core import mixed_model
from famlib.errors import InputError, InputNotice
from famlib.estimators.shared.copies import notice_copies
from famlib.estimators.shared.design import Design
from famlib.pedigree import Pedigree
from famlib.pedigree.columns import UNKNOWN, role_of
from famlib.pedigree.keying import FAMILY_SEPARATOR
from famlib.tables.columns import as_ids, list_some


@dataclass(frozen=True, eq=False)
class Term:
    """A random effect. Its levels are related by the pedigree or, without one, independent."""

    name: str
    codes: np.ndarray  # the level of each record
    levels: pd.Index
    pedigree: Pedigree | None = None

    def arrays(self, position: np.ndarray, pruned: bool) -> mixed_model.Term:
        """The term for the core, perhaps without those who have no recorded descendant."""
        codes, inverse, logdet = self.codes, scipy.sparse.eye_array(len(self.levels)), 0.0
        if self.pedigree is not None:
            among = codes if pruned else np.arange(len(self.levels))
            nodes, node = self.pedigree.genealogy.genotypes(among)
            if nodes.variances.min() < 1e-12:
                self.pedigree.inverse_relationship()  # refuses, and names the pure line
            codes, inverse, logdet = node[codes], nodes.inverse().T, np.log(nodes.variances).sum()
        ones = (np.ones(len(codes)), codes, np.arange(len(codes) + 1))
        incidence = scipy.sparse.csr_array(ones, shape=(len(codes), inverse.shape[0]))
        return mixed_model.Term([incidence], inverse, logdet, position)


def group_columns(name: Hashable, data: pd.DataFrame) -> list[Hashable]:
    """``"herd:year"`` stands for each combination of two columns."""
    if not isinstance(name, Hashable):
        raise InputError(f"random takes a list of column names, not of {type(name).__name__}s.")
    if isinstance(name, str) and name not in getattr(data, "columns", ()):
        return [part.strip() for part in name.split(":")]
    return [name]


def random_terms(
    records: pd.DataFrame,
    pedigree: Pedigree | None,
    id: Hashable,
    groups: dict[str, list[Hashable]],
) -> list[Term]:
    """The additive term, if there is a pedigree, and then a term for each group of columns."""
    terms = []
    if pedigree is not None:
        terms.append(Term("additive", pedigree.locate(records, id), pedigree.ids, pedigree))
    for name, columns in groups.items():
        if pedigree is not None and columns == [id]:
            used, codes = np.unique(terms[0].codes, return_inverse=True)
            terms.append(Term(name, codes, pedigree.ids[used]))
            continue
        labels, *others = (_labels(records, column, pedigree, id) for column in columns)
        for other in others:
            labels = labels + ":" + other.str.replace(":", "\\:")
        codes, levels = pd.factorize(labels)
        terms.append(Term(name, codes, pd.Index(levels, name=name)))
        _refuse_unknown_parent(terms[-1], terms[0])
    return terms


def _labels(
    records: pd.DataFrame, column: Hashable, pedigree: Pedigree | None, id: Hashable
) -> pd.Series:
    """A column as text. If ids restart in each family, one family's mother 2 is not another's."""
    labels = as_ids(records[column])
    if pedigree is None or pedigree.family_column is None:
        return labels
    text, own = labels.to_numpy(object, copy=True), pedigree.locate(records, id)
    known = ~labels.isin(UNKNOWN).to_numpy()

    def names(parents: np.ndarray) -> bool:
        ids = np.where(parents >= 0, pedigree.ids[parents], "")[known]
        return all(map(str.endswith, ids, FAMILY_SEPARATOR + text[known]))

    by_name = column == id or role_of(column) in ("father", "mother")
    if by_name or names(pedigree.father[own]) or names(pedigree.mother[own]):
        text[known] = pedigree.ids[pedigree.locate(records[known], column)]
    return pd.Series(text)


def _refuse_unknown_parent(term: Term, additive: Term) -> None:
    """In a column of mothers, ``0`` is no mother, and must not make a family of the motherless."""
    pedigree, unknown = additive.pedigree, term.levels.isin(UNKNOWN)
    if pedigree is None or unknown.all() or not unknown.any():
        return
    named = ~unknown[term.codes]
    for parents in pedigree.father[additive.codes], pedigree.mother[additive.codes]:
        same = np.array_equal(named, parents >= 0)
        if same and (pedigree.ids[parents[named]] == term.levels[term.codes[named]]).all():
            raise InputError(
                f"Column {term.name!r} has {list_some(term.levels[unknown])} for an unknown parent "
                f"in {(~named).sum():,} rows, which would be fitted as one family. Make those "
                "cells missing to leave the rows out, or give each a label of its own."
            )


def has_permanent_effect(terms: list[Term]) -> bool:
    """Whether a later term has one level for each individual of the first, the additive one."""
    codes = [pd.factorize(term.codes)[0] for term in terms]
    return any(np.array_equal(codes[0], other) for other in codes[1:])


def notice_repeats(data: pd.DataFrame, design: Design, terms: list[Term], id: Hashable) -> None:
    """Point out rows that are copies, and repeated records with no permanent effect."""
    codes, rows = terms[0].codes, design.rows
    repeats = len(codes) - np.count_nonzero(np.bincount(codes))
    copies = notice_copies(data, design, codes, stacklevel=4) if repeats else 0
    if repeats > copies and not has_permanent_effect(terms):
        warnings.warn(
            f"The {len(rows):,} records are on {len(rows) - repeats:,} individuals, and the model "
            "has no permanent-environment term, so lasting effects of an individual's environment "
            f"count as additive. Add {id!r} to random, or correct the ids if none should repeat.",
            InputNotice,
            stacklevel=3,
        )
