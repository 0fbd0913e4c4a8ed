"""The rows of the mean and variance regressions: people, their covariates, and the probands."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from famlib.errors import InputError
from famlib.estimators.pairwise.pairs import indicators
from famlib.estimators.shared.design import Design, build_design, formula_columns
from famlib.pedigree import Pedigree
from famlib.pedigree.pairs import Relatives
from famlib.tables.columns import as_numbers, is_missing, refuse_rows, require

Designs = dict[str, Design]  # by regression; a binary trait has none for the variance


def person_designs(
    formulas: dict[str, str], data: pd.DataFrame, pedigree: Pedigree, id: Hashable
) -> tuple[Designs, pd.DataFrame]:
    """The designs of the mean and the variance, and the rows that have all that both need."""
    variance = formulas.get("variance")
    needed = [id, *(formula_columns(variance) if variance and variance != "~ 1" else [])]
    mean = build_design(
        formulas["mean"], data, needed=needed, partial=True, pedigree=pedigree, id=id
    )
    designs, people = {"mean": mean}, data.iloc[mean.rows] if mean.omitted else data
    if variance == "~ 1":
        designs["variance"] = indicators(np.zeros(len(people), dtype=int), ["Intercept"])
    elif variance:
        designs["variance"] = build_design(variance, people, pedigree=pedigree, id=id)
    return designs, people


def with_groups(mean: Design, pedigree: Pedigree, positions: np.ndarray) -> Design:
    """Add the share of a person's genes from each genetic group to the covariates of the mean."""
    matrix = np.hstack([mean.matrix, pedigree.genealogy.group_fractions()[positions]])
    names = (*mean.names, *(f"genetic group[{name}]" for name in pedigree.groups))
    terms = {**mean.terms, "genetic group": list(range(len(mean.names), len(names)))}
    return replace(mean, matrix=matrix, names=names, terms=terms).without_aliased()


def without_certain_probands(
    designs: Designs,
    people: pd.DataFrame,
    formulas: dict[str, str],
    pedigree: Pedigree,
    id: Hashable,
    proband: str,
) -> tuple[Designs, pd.DataFrame]:
    """Leave out probands who are all affected: their indicator would fit them exactly."""
    mean, chosen = designs["mean"], people[proband].to_numpy() == 1
    if not (pd.DataFrame(mean.responses[chosen]).nunique() == 1).any():
        return designs, people
    designs, people = person_designs(formulas, people[~chosen], pedigree, id)
    omitted = {**mean.omitted, "probands, all with the same value": int(chosen.sum())}
    return {"mean": replace(designs["mean"], rows=mean.rows[~chosen], omitted=omitted)}, people


def ascertainment_columns(
    data: pd.DataFrame, pedigree: Pedigree, id: Hashable, proband: str, relatives: bool
) -> dict[str, np.ndarray]:
    """The proband indicator and, if asked for, indicators of being a proband's close relative."""
    require(data, [id, proband])
    flag = as_numbers(data[proband])
    other = ~np.isnan(flag) & ~np.isin(flag, (0, 1))
    refuse_rows(data[proband], other, "mark the probands by 0 or 1", "Recode it.")
    if np.isnan(flag).any() and not (flag == 0).any():
        raise InputError(
            f"Column {proband!r} is blank for everyone who is not a proband, so they would all be "
            "left out. Put 0 there, with fillna(0)."
        )
    columns = {proband: flag}
    if not relatives:
        return columns
    known = ~is_missing(data[id])
    position = np.full(len(data), -1)
    position[known] = pedigree.locate(data[known], id)
    is_proband = np.zeros(len(pedigree), dtype=bool)
    is_proband[position[known & (flag == 1)]] = True
    pairs = Relatives(pedigree.genealogy, position[known]).pairs
    lineal, siblings, spouses = (np.array(pairs(k)) for k in ("parent-child", "sibling", "spouse"))
    for word, (person, other) in {
        "parent": lineal,
        "child": lineal[::-1],
        "sibling": np.hstack([siblings, siblings[::-1]]),
        "spouse": np.hstack([spouses, spouses[::-1]]),
    }.items():
        name = f"{word}_of_proband"
        if name in data:
            raise InputError(f"The data already have a column {name!r}. Rename or drop it.")
        columns[name] = np.isin(position, person[is_proband[other]]).astype(float)
    return columns
