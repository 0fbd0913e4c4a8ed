"""The faults that no repair can mend: conflicting rows, cycles, impossible sexes, vague twins."""

from __future__ import annotations

import numpy as np
import pandas as pd

from famlib.errors import InputError
from famlib.pedigree.codes import Numbered, cures_for_both_roles
from famlib.pedigree.columns import FEMALE, MALE, SEX_NAMES, UNKNOWN_SEX, names_identical_twins
from famlib.pedigree.twins import says_zygosity
from famlib.tables.columns import as_ids, list_some, name_row
from famlib.tables.values import UNKNOWN


def first_rows(
    labels: pd.Index, ids: np.ndarray, rows: np.ndarray, sexes: np.ndarray
) -> np.ndarray:
    """The first row of each individual. Any later row must agree with it."""
    individual, number = rows[:, 0], np.arange(len(rows))

    def first_among(chosen: np.ndarray) -> np.ndarray:
        first = np.full(len(ids), len(rows) - 1)
        np.minimum.at(first, individual[chosen], chosen)
        return first[individual]

    first, first_sexed = first_among(number), first_among(np.flatnonzero(sexes))
    for what, earlier, differs in (
        ("parents", first, (rows != rows[first]).any(axis=1)),
        ("sexes", first_sexed, (sexes > 0) & (sexes != sexes[first_sexed])),
    ):
        if differs.any():
            row = int(differs.argmax())
            raise InputError(
                f"Id {ids[individual[row]]!r} is in {name_row(labels, earlier[row])} and "
                f"{name_row(labels, row)} with different {what}. Correct one of them or, if ids "
                "restart in each family, name the family column with family=."
            )
    return np.flatnonzero(first == number)


def refuse_cycle(cycle: np.ndarray, row: str) -> None:
    """List the ids round a cycle, leaving out the middle of a long one. `row` is the first's."""
    if len(cycle) == 1:
        raise InputError(f"{cycle[0]!r} is listed as its own parent. Correct {row}.")
    names = [repr(name) for name in [*cycle, cycle[0]]]
    if len(names) > 50:
        names[25:-25] = [f"({len(names) - 50:,} more)"]
    raise InputError(
        f"{cycle[0]!r} ({row}) is its own ancestor. In this cycle each is a child of the next: "
        f"{' -> '.join(names)}. Correct the parents of one of them; an id may have been reused."
    )


def refuse_both_roles(
    labels: pd.Index, ids: np.ndarray, rows: np.ndarray, numbered: Numbered
) -> None:
    """Raise if anyone is both a father and a mother."""
    is_mother = np.zeros(len(ids) + 1, dtype=bool)
    is_mother[rows[:, 2]], is_mother[-1] = True, False
    if is_mother[rows[:, 1]].any():
        one = int(np.argmax(is_mother[rows[:, 1]]))
        other = int(np.argmax(rows[:, 2] == rows[one, 1]))
        places = " or ".join(name_row(labels, row) for row in sorted({one, other}))
        raise InputError(
            f"{ids[rows[one, 1]]!r} is both the father of {ids[rows[one, 0]]!r} and the mother of "
            f"{ids[rows[other, 0]]!r}. Pass selfing=True if one individual can be both, as in many "
            f"plants.{cures_for_both_roles(numbered)} Otherwise correct {places}."
        )


def refuse_vague_twins(column: pd.Series) -> None:
    """A column called "twin" may number the pairs, or the twins within one, identical or not."""
    marked = ~as_ids(column).isin([None, *UNKNOWN])
    if not names_identical_twins(column.name) and marked.sum() > 1 and not says_zygosity(column):
        raise InputError(
            f"Column {column.name!r} marks twins, but not by words such as MZ and DZ. If it labels "
            f"identical twins only, pass twins={column.name!r}; to ignore it, pass twins=False."
        )


def sex_from_roles(
    ids: np.ndarray, father: np.ndarray, mother: np.ndarray, sex: np.ndarray
) -> np.ndarray:
    """Check recorded sexes against parental roles, and fill in those that the roles imply."""
    is_father, is_mother = (
        np.bincount(p + 1, minlength=len(ids) + 1)[1:] > 0 for p in (father, mother)
    )
    both = is_father & is_mother
    for role, parent, plays, expected in (
        ("father", father, is_father, MALE),
        ("mother", mother, is_mother, FEMALE),
    ):
        wrong = np.flatnonzero(plays & (sex != UNKNOWN_SEX) & (sex != expected))
        if len(wrong):
            i = wrong[0]
            others = f" The same goes for {list_some(ids[wrong[1:]])}." if len(wrong) > 1 else ""
            raise InputError(
                f"{ids[i]!r} is recorded as {SEX_NAMES[sex[i]]} but is the {role} of "
                f"{ids[np.argmax(parent == i)]!r}.{others} Correct the sex or the parent, check "
                "that the father and mother columns are not swapped and that 1 means male and 2 "
                "female, or pass sex=False to ignore the recorded sexes."
            )
    implied = np.select([both, is_father, is_mother], [UNKNOWN_SEX, MALE, FEMALE], sex)
    return implied.astype(np.int8)
