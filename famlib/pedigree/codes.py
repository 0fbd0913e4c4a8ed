"""The ids that are not individuals: codes for an unknown parent, and genetic groups.

Taken for an individual, such a code would make half siblings of strangers. Advice about them
gives the whole argument to pass, since ``unknown=`` replaces the usual list.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from famlib.errors import InputError
from famlib.pedigree import graph
from famlib.pedigree.columns import encode
from famlib.tables.columns import as_ids, list_some, listed, name_row
from famlib.tables.values import UNKNOWN

_PLACEHOLDER = re.compile(
    r"(0+|-\d+)(\.0)?|[-?.*\u2013\u2014]+|#?n[/.]?a\.?|n\.d\.?|<na>|nan|null|none|missing"
    r"|unk\.?|unknown([ _](sire|dam|father|mother|parent))?|not (known|recorded)",
    re.I,
)
_GROUP = re.compile(
    r"(g|gg|pg|mf|unk)[ _.-]?\d{1,4}|(gg|unk)[ _.-].+"
    r"|(grp|(gen(etic)?[ _.]?)?group|upg|phantom|metafounder|unknown[ _.\d-]).*",
    re.I,
)


class Numbered(NamedTuple):
    """A pedigree's three columns as numbers."""

    ids: np.ndarray  # of the individuals
    rows: np.ndarray  # each row's id, father and mother as positions in ids, or -1
    origin: np.ndarray  # and as positions in groups, or -1
    groups: tuple[str, ...]
    unknown: list[str]  # the codes for an unknown parent that occur
    notices: list[str]


def number(
    frame: pd.DataFrame,
    columns: dict[str, Hashable],
    unknown: Iterable[object] | None,
    groups: Iterable[object] | None,
    selfing: bool,
) -> Numbered:
    """Tell individuals from codes. If `groups` is None, point out any that look like groups."""
    found = _number(frame, columns, unknown, tuple(dict.fromkeys(_as_codes(groups))))
    suspects = _like_groups(found.ids, found.rows) if groups is None else np.array([], dtype=int)
    if not len(suspects):
        return found
    names = found.ids[suspects].tolist()
    is_father, is_mother = (np.isin(suspects, found.rows[:, role]) for role in (1, 2))
    if not selfing and (is_father & is_mother).any():
        found = _number(frame, columns, unknown, tuple(names))
        notice = (
            f"Took {list_some(names)} for genetic groups, since they stand for both fathers and "
            f"mothers. To confirm it, pass groups={names}; if they are plants, selfing=True."
        )
    else:
        notice = (
            f"Took {list_some(names)} for real parents, whose offspring are related. If they are "
            f"genetic groups, pass groups={names}; if they are not, groups=[]."
        )
    return found._replace(notices=[*found.notices, notice])


def cures_for_both_roles(found: Numbered) -> str:
    """What to pass if those who are both fathers and mothers may be codes, having no parents."""
    own, parents = found.rows[:, 0], found.rows[:, 1:]
    both = np.setdiff1d(np.intersect1d(parents[:, 0], parents[:, 1]), [-1])
    founding = np.maximum(parents, found.origin[:, 1:]).max(axis=1) < 0
    if np.isin(both, own[~founding]).any() or len(both) > 100:
        return ""
    cures = ""
    if not np.isin(both, own).any():
        codes = [*found.unknown, *found.ids[both]]
        cures = f" If it stands for an unknown parent, pass unknown={codes}."
    elif founding[: founding.sum()].all() and founding.sum() <= 100:
        both = np.union1d(both, own[founding])  # ASReml lists its groups first, like founders
    both = np.union1d(both, _like_groups(found.ids, found.rows))
    return f"{cures} If it is a genetic group, pass groups={[*found.groups, *found.ids[both]]}."


def _number(
    frame: pd.DataFrame,
    columns: dict[str, Hashable],
    unknown: Iterable[object] | None,
    groups: tuple[str, ...],
) -> Numbered:
    absent = pd.Series(np.nan, index=frame.index)
    roles = ("id", "father", "mother")
    codes, ids = encode(*(frame[columns[role]] if role in columns else absent for role in roles))
    rows, notices = codes.reshape(3, len(frame)), []
    origin = np.full((len(frame), 3), -1, dtype=np.int32)
    if groups:
        group = np.append(pd.Index(groups).get_indexer(pd.Index(ids)), -1)
        origin[:] = group[rows].T
        if unused := [groups[k] for k in np.setdiff1d(range(len(groups)), origin[:, 1:])]:
            notices.append(f"No parent is from the genetic group {list_some(unused)}.")
        others = np.flatnonzero(group[:-1] < 0)
        ids, rows = ids[others], graph.renumbering(others, len(ids))[rows]

    rowless = ids[graph.renumbering(rows[0], len(ids))[:-1] < 0].tolist()
    suspects = set(filter(_PLACEHOLDER.fullmatch, rowless))
    words = sorted(suspects - set(UNKNOWN)) if unknown is None else []
    meant = {*UNKNOWN, *words} if unknown is None else set(_as_codes(unknown))
    is_code = np.array([*map(meant.__contains__, ids.tolist()), False])
    used = ids[is_code[:-1]].tolist()
    if is_code[rows[0]].any():
        row = int(np.argmax(is_code[rows[0]]))
        raise InputError(
            f"The id {ids[rows[0, row]]!r} in {name_row(frame.index, row)} is also a code for an "
            "unknown parent. Remove the row or, if this is a real individual, pass "
            f"unknown={[code for code in used if code in rowless]}."
        )
    if words:
        notice = f"Took {list_some(words)} to mean an unknown parent."
        notice += f" To confirm it, pass unknown={used}."
        if negative := [code for code in used if re.fullmatch(r"-\d+", code)]:
            notice += f" For genetic groups, pass groups={[*groups, *negative]}."
        notices.append(notice)
    doubtful = suspects & set(UNKNOWN) | {"unknown", "Unknown", "UNKNOWN"}.intersection(ids)
    if kept := sorted(doubtful - meant):
        notices.append(
            f"Took {list_some(kept)} for a real individual. If it means an unknown parent, give "
            f"it no row and pass unknown={[*used, *kept]}."
        )
    real = np.flatnonzero(~is_code[:-1])
    rows = graph.renumbering(real, len(ids))[rows].T
    if (descended := (origin[:, 0] >= 0) & (rows >= 0).any(axis=1)).any():
        row = int(descended.argmax())
        raise InputError(
            f"{groups[origin[row, 0]]!r} is in groups=, but {name_row(frame.index, row)} gives it "
            "a parent, so it is an individual. Take it out of groups=, or correct the row."
        )
    return Numbered(ids[real], rows, origin, groups, used, notices)


def _as_codes(given: Iterable[object] | None) -> list[str]:
    """One code or several, written as ids are."""
    return as_ids(pd.Series(listed(given), dtype=object)).dropna().tolist()


def _like_groups(ids: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The parents that look like genetic groups, if any of them would make strangers related.

    Those are founders with names such as g1, which nobody else has. Or, as in BLUPF90, they have
    no rows, and their numbers are above those of the individuals 1, 2, ..., n.
    """
    own, parents = rows[:, 0], rows[:, 1:]
    offspring, own_rows, descended = (
        np.bincount(some.ravel() + 1, minlength=len(ids) + 1)[1:]
        for some in (parents, own, own[(parents >= 0).any(axis=1)])
    )
    founders = np.flatnonzero((offspring > 0) & (descended == 0) & (own_rows <= 1))
    suspects = founders[np.array([bool(_GROUP.fullmatch(id)) for id in ids[founders]], dtype=bool)]
    if len(suspects) and any(map(_GROUP.fullmatch, ids[descended > 0])):
        suspects = suspects[:0]
    if not len(suspects) and offspring[own_rows > 0].any():
        rowless, count = np.flatnonzero(own_rows == 0), np.count_nonzero(own_rows)
        above = len(rowless) and all(id.isdecimal() and int(id) > count for id in ids[rowless])
        if above and all(id.isdecimal() and 0 < int(id) <= count for id in ids[own_rows > 0]):
            suspects = rowless
    return suspects if (offspring[suspects] > 1).any() else suspects[:0]
