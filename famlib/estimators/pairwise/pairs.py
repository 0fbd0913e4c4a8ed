"""The rows of the correlation regression: pairs of measured relatives, and their covariates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from famlib.errors import InputError
from famlib.estimators.shared.design import Design, build_design, formula_columns
from famlib.pedigree import Pedigree
from famlib.pedigree.pairs import Relatives, names_by_sex, parse
from famlib.tables.columns import as_ids, is_missing, name_row, require

ONE_PER_RELATIONSHIP = "~ 0 + relationship"


@dataclass(frozen=True)
class Pairs:
    """Pairs of records. ``kind`` is each pair's place in ``names``."""

    first: np.ndarray
    second: np.ndarray
    kind: np.ndarray
    names: tuple[str, ...]
    omitted: dict[str, int]
    table: pd.DataFrame | None = None  # the user's own rows, which may hold covariates
    keys: tuple[tuple[str, str, str], ...] = ()  # with several traits, the parts of each name

    def only(self, rows: np.ndarray, omitted: Mapping[str, int]) -> Pairs:
        """The pairs at these positions, with the reasons why the others were left out."""
        if len(rows) == len(self.kind):
            return self
        return replace(
            self,
            first=self.first[rows],
            second=self.second[rows],
            kind=self.kind[rows],
            omitted={**self.omitted, **omitted},
            table=None if self.table is None else self.table.iloc[rows],
        )


def find_pairs(
    pedigree: Pedigree, record: np.ndarray, kinds: Sequence[str], by_sex: bool, tied: Mapping
) -> Pairs:
    """The pairs of the named kinds. ``record`` is each individual's row of the fit, or -1."""
    kinds = [kinds] if isinstance(kinds, str) else list(kinds)
    if not kinds:
        raise InputError("relationships is empty. Name at least one, such as 'sibling'.")
    kinds += [name for name in tied if name not in kinds]
    split = [kind for kind in kinds if by_sex and kind not in tied and parse(kind)[1] is None]
    names = [name for kind in kinds for name in (kind in split and names_by_sex(kind) or (kind,))]
    for k, name in enumerate(names):
        kind, sexes = parse(name)
        for other in names[:k]:
            if parse(other)[0] == kind and (not sexes or parse(other)[1] in (None, sexes)):
                raise InputError(
                    f"The relationships {other!r} and {name!r} share pairs. Keep one of them."
                )
    relatives = Relatives(pedigree.genealogy, np.flatnonzero(record >= 0))
    found = [relatives.pairs(name) for name in names]
    counts = {name: len(pair[0]) for name, pair in zip(names, found, strict=True)}
    sexless = sum(
        len(relatives.pairs(kind)[0]) - sum(counts[name] for name in names_by_sex(kind))
        for kind in split
        if names_by_sex(kind)
    )
    first, second = (record[np.concatenate(side)] for side in zip(*found, strict=True))
    codes = np.repeat(np.arange(len(names)), list(counts.values()))
    omitted = {"unknown sex": sexless}
    asked = {parse(name)[0] for name in names}
    for usual, of_twins in [("sibling", "identical-twin"), ("avuncular", "twin-avuncular")]:
        if pedigree.genealogy.has_twins and usual in asked and of_twins not in asked:
            omitted[f"{of_twins}, a relationship of its own"] = len(relatives.pairs(of_twins)[0])
    return Pairs(first, second, codes, tuple(names), {why: n for why, n in omitted.items() if n})


def read_pairs(pedigree: Pedigree, record: np.ndarray, table: pd.DataFrame) -> Pairs:
    """The pairs that the user lists, in the columns of :meth:`famlib.Pedigree.pairs`."""
    require(table, ["first", "second", "relationship"])
    if table.empty:
        raise InputError("The table of pairs is empty. List some, or name a kind of relative.")
    i, j = pedigree.locate(table, "first"), pedigree.locate(table, "second")
    codes, names = pd.factorize(as_ids(table["relationship"]))
    repeated = pd.Index(np.minimum(i, j) * len(pedigree) + np.maximum(i, j)).duplicated()
    for faulty, fault in [
        (codes < 0, "has no relationship"),
        (i == j, "pairs an individual with itself"),
        (repeated, "repeats an earlier pair"),
    ]:
        if faulty.any():
            row = name_row(table.index, int(faulty.argmax()))
            raise InputError(f"In the table of pairs, {row} {fault}. Correct or remove it.")
    measured = (record[i] >= 0) & (record[j] >= 0)
    pairs = Pairs(record[i], record[j], codes, tuple(names), {}, table)
    return pairs.only(np.flatnonzero(measured), {"a member not measured": int(np.sum(~measured))})


def pair_design(formula: str, pairs: Pairs, source: np.ndarray, people: pd.DataFrame) -> Design:
    """The matrix K of the correlation regression."""
    codes = source[pairs.kind]
    if formula == ONE_PER_RELATIONSHIP:
        return indicators(codes, [f"relationship[{name}]" for name in pairs.names])
    frame = pd.DataFrame({"relationship": pd.Categorical.from_codes(codes, list(pairs.names))})
    for column in formula_columns(formula):
        if column != "relationship":
            frame[column] = _pair_covariate(column, pairs, people)
    return build_design(formula, frame)


def indicators(codes: np.ndarray, names: Sequence[str]) -> Design:
    """One term with a column for each name that occurs, built without the cost of a formula."""
    present, rows = np.flatnonzero(np.bincount(codes)), np.arange(len(codes))
    matrix = (codes == present[:, None]).astype(float).T
    kept = tuple(names[k] for k in present.tolist())
    terms = {names[0].partition("[")[0]: list(range(len(present)))}
    return Design((), matrix[:, :0], matrix, kept, terms, (), rows, {})


def _pair_covariate(column: str, pairs: Pairs, people: pd.DataFrame) -> pd.Series:
    """A column of the user's pairs; ``age_1`` or ``age_2``; or a value that both members share."""
    if pairs.table is not None and column in pairs.table:
        return pairs.table[column].reset_index(drop=True)
    stem, _, member = column.rpartition("_")
    sides = {"1": pairs.first, "2": pairs.second}
    if column not in people and stem in people and member in sides:
        return people[stem].iloc[sides[member]].reset_index(drop=True)
    require(people, [column])
    codes = np.where(is_missing(people[column]), -1, pd.factorize(people[column])[0])
    one, other = codes[pairs.first], codes[pairs.second]
    differ = (one != other) & (one >= 0) & (other >= 0)
    if differ.any():
        rows = [name_row(people.index, side[differ.argmax()]) for side in sides.values()]
        raise InputError(
            f"Column {column!r} differs between the relatives in {rows[0]} and {rows[1]}, so it "
            f"does not describe a pair. In the correlation formula, write {column}_1 and "
            f"{column}_2 for the two members, as in abs({column}_1 - {column}_2)."
        )
    return people[column].iloc[pairs.first].reset_index(drop=True).where(other >= 0)
