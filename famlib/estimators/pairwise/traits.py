"""Several traits as one: a record is a person's value of one trait, and pairs are of records."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import scipy

from famlib.core.pairwise import Link, Regression
from famlib.errors import InputError
from famlib.estimators.pairwise.model import orthonormalise
from famlib.estimators.pairwise.pairs import Pairs
from famlib.estimators.shared.design import Design
from famlib.estimators.shared.records import require_residuals
from famlib.pedigree.pairs import MUTUAL, names_by_sex

SELF = "self"
# As with the mutual kinds themselves, the members of a pair of sisters cannot be told apart.
_SAME_SEX = [name for kind in MUTUAL for name, (a, b) in names_by_sex(kind).items() if a == b]


@dataclass(frozen=True)
class _Stacked(Regression):
    """Regressions of several traits side by side. Each starts at its own level."""

    parts: tuple[Regression, ...]

    def start(self, target: np.ndarray, factor: np.ndarray) -> np.ndarray:
        ends = np.cumsum([len(part.covariates) for part in self.parts])[:-1]
        rows = zip(self.parts, np.split(target, ends), np.split(factor, ends), strict=True)
        return np.concatenate([part.start(*own) for part, *own in rows])


def regression(matrix: np.ndarray, link: Link, trait: np.ndarray) -> tuple[Regression, np.ndarray]:
    """The regression of records, and the matrix that turns its coefficients into the formula's.

    Each trait's covariates are made orthonormal by themselves, so its units affect no other.
    """
    if not trait[-1]:
        q, basis = orthonormalise(matrix)
        return Regression(q, link), basis
    blocks = [matrix[trait == t] for t in range(trait[-1] + 1)]
    qs, bases = zip(*(orthonormalise(x[:, x.any(axis=0)]) for x in blocks), strict=True)
    parts = tuple(Regression(q, link) for q in qs)
    return _Stacked(scipy.linalg.block_diag(*qs), link, parts), scipy.linalg.block_diag(*bases)


def stack_design(design: Design, mean: Design) -> Design:
    """A regression in which each of the traits of ``mean`` has coefficients of its own."""
    blocks: list[np.ndarray] = []
    names: list[str] = []
    aliased: list[str] = []
    terms = {}
    for trait, y in zip(mean.response_names, mean.responses.T, strict=True):
        own = replace(design, matrix=design.matrix[~np.isnan(y)]).without_aliased()
        if design is mean and own.names:
            q, values = np.linalg.qr(own.matrix)[0], y[~np.isnan(y)]
            require_residuals(trait, abs(values - q @ (q.T @ values)).max(), abs(values).max())
        for term, columns in own.terms.items():
            terms[f"{trait}: {term}"] = [len(names) + column for column in columns]
        names += [f"{trait}: {name}" for name in own.names]
        aliased += [f"{trait}: {name}" for name in own.aliased]
        blocks.append(own.matrix)
    matrix = scipy.linalg.block_diag(*blocks)
    return replace(design, matrix=matrix, names=tuple(names), terms=terms, aliased=tuple(aliased))


def stack_pairs(pairs: Pairs, mean: Design) -> Pairs:
    """Each pair once for every two traits that its members have; and each person with themself."""
    if SELF in pairs.names:
        raise InputError(f"With several traits, {SELF!r} pairs a person's own. Rename that kind.")
    traits, measured = mean.response_names, ~np.isnan(mean.responses.T)
    record = np.where(measured, np.cumsum(measured).reshape(measured.shape) - 1, -1)
    everyone = np.arange(measured.shape[1])
    keys: dict[tuple[str, str, str], int] = {}
    found = []
    for k, name in enumerate((*pairs.names, SELF)):
        rows = np.flatnonzero(pairs.kind == k)
        i, j = pairs.first[rows], pairs.second[rows]
        if name == SELF:
            rows, i, j = np.full_like(everyone, -1), everyone, everyone
        for a, b in product(range(len(traits)), repeat=2):
            if name == SELF and a >= b:
                continue
            one, other = sorted((a, b)) if name in (*MUTUAL, *_SAME_SEX) else (a, b)
            kind = keys.setdefault((name, traits[one], traits[other]), len(keys))
            found.append([record[a, i], record[b, j], np.full_like(i, kind), rows])
    stacked = np.hstack(found)
    first, second, kinds, rows = stacked[:, (stacked[:2] >= 0).all(axis=0)]
    table = None if pairs.table is None else pairs.table.reset_index(drop=True).reindex(rows)
    names = tuple("{}: {}, {}".format(*key) for key in keys)
    return Pairs(first, second, kinds, names, pairs.omitted, table, tuple(keys))
