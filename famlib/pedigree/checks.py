"""The faults that no repair can mend: conflicting rows, cycles and impossible sexes."""

from __future__ import annotations

import numpy as np
import pandas as pd

from famlib.errors import InputError
from famlib.pedigree.columns import FEMALE, MALE, SEX_NAMES, UNKNOWN_SEX
from famlib.tables.columns import list_some, name_row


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


def refuse_cycle(cycle: np.ndarray) -> None:
    """List the ids round a cycle, leaving out the middle of a long one."""
    if len(cycle) == 1:
        raise InputError(f"{cycle[0]!r} is listed as its own parent. Correct its row.")
    names = [repr(name) for name in [*cycle, cycle[0]]]
    if len(names) > 50:
        names[25:-25] = [f"({len(names) - 50:,} more)"]
    raise InputError(
        f"{cycle[0]!r} is its own ancestor. In this cycle each is a child of the next: "
        f"{' -> '.join(names)}. Correct the parents of one of them; an id may have been reused."
    )


def sex_from_roles(
    ids: np.ndarray, father: np.ndarray, mother: np.ndarray, sex: np.ndarray, selfing: bool
) -> np.ndarray:
    """Check recorded sexes against parental roles, and fill in those that the roles imply."""
    is_father, is_mother = (
        np.bincount(p + 1, minlength=len(ids) + 1)[1:] > 0 for p in (father, mother)
    )
    both = is_father & is_mother
    if both.any() and not selfing:
        i = np.argmax(both)
        raise InputError(
            f"{ids[i]!r} is both the father of {ids[np.argmax(father == i)]!r} and the mother of "
            f"{ids[np.argmax(mother == i)]!r}. Pass selfing=True if one individual can be both, as "
            "in many plants; add it to unknown=[...] if it stands for an unknown parent; "
            "otherwise correct the row."
        )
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
