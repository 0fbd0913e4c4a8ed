"""From a table of ids to checked integer arrays, with a note of each repair."""

from __future__ import annotations

import re
import warnings
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from famlib.errors import InputError, InputNotice
from famlib.pedigree import checks, graph, twins
from famlib.pedigree.columns import UNKNOWN, as_sexes, encode
from famlib.pedigree.genealogy import Genealogy
from famlib.pedigree.keying import key_by_family
from famlib.tables.columns import as_ids, list_some, name_row
from famlib.tables.columns import listed as as_list

MAX_INDIVIDUALS = 10_000_000
_PLACEHOLDER = re.compile(
    r"(0+|-\d+)(\.0)?|[-?.*\u2013\u2014]+|#?n[/.]?a\.?|n\.d\.?|<na>|nan|null|none|missing"
    r"|unk\.?|unknown([ _](sire|dam|father|mother|parent))?|not (known|recorded)",
    re.I,
)


class Parts(NamedTuple):
    """What a :class:`Pedigree` is made from."""

    ids: np.ndarray
    genealogy: Genealogy
    repairs: tuple[str, ...] = ()
    family_column: Hashable | None = None  # set only where ids restart in each family


def check_size(count: int) -> None:
    """Refuse a pedigree beyond the documented limit, before any work is done on it."""
    if count > MAX_INDIVIDUALS:
        raise InputError(
            f"The pedigree has {count:,} individuals and the limit is {MAX_INDIVIDUALS:,}. "
            "Keep only the individuals with records and their ancestors."
        )


def counted(count: int, noun: str) -> str:
    """As in "1 row" and "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def build(
    frame: pd.DataFrame,
    columns: dict[str, Hashable],
    unknown: Iterable[object] | None,
    selfing: bool,
    groups: Iterable[object] = (),
) -> Parts:
    """Check and repair the rows of ``frame``, whose ``columns`` are given by role."""
    check_size(len(frame))
    repairs: list[str] = []
    groups = tuple(dict.fromkeys(_codes(groups)))
    ids, rows, origin = _number(frame, columns, unknown, groups, repairs)
    blank, is_group = (rows < 0).all(axis=1) & (origin < 0).all(axis=1), origin[:, 0] >= 0
    for skipped, kind in ((blank, "with no ids"), (is_group, "whose id is a genetic group")):
        if skipped.any():
            repairs.append(f"Skipped {counted(int(skipped.sum()), 'row')} {kind}.")
    if (real := ~(blank | is_group)).sum() < len(frame):
        frame, rows, origin = frame[real], rows[real], origin[real]
    if not len(frame):
        raise InputError("The pedigree has no rows. Give one row of id, father and mother each.")
    if (rows[:, 0] < 0).any():
        row = name_row(frame.index, int(rows[:, 0].argmin()))
        raise InputError(
            f"Column {columns['id']!r} has no id in {row}, which names a parent. "
            "Give it an id or remove the row."
        )
    sexes = as_sexes(frame[columns["sex"]]) if "sex" in columns else np.zeros(len(frame), np.int8)
    family_column = None
    if "family" in columns and (
        keyed := key_by_family(frame[columns["family"]], ids, rows, repairs)
    ):
        (ids, rows), family_column = keyed, columns["family"]
    check_size(len(ids))

    declared = np.c_[rows, origin[:, 1:]] if groups else rows
    kept = checks.first_rows(frame.index, ids, declared, sexes)
    if len(kept) < len(rows):
        repeats = list_some(ids[np.delete(rows[:, 0], kept)])
        _notify(repairs, f"Dropped {counted(len(rows) - len(kept), 'repeated row')}: {repeats}.")
    sex = np.zeros(len(ids), dtype=np.int8)
    sex[rows[sexes > 0, 0]] = sexes[sexes > 0]
    listed = rows[kept, 0]
    father, mother = np.full((2, len(ids)), -1)
    father[listed], mother[listed] = rows[kept, 1], rows[kept, 2]
    source = np.full((len(ids), 2), -1, dtype=np.int32)
    source[listed] = origin[kept, 1:]
    added = np.flatnonzero(graph.renumbering(listed, len(ids))[:-1] < 0)
    if len(added):
        repairs.append(
            f"Added {counted(len(added), 'founder')} named only as a parent: "
            f"{list_some(ids[added])}."
        )
        if alike := _look_alikes(ids, added, listed):
            _notify(
                repairs,
                f"The parent {alike[0][0]!r} has no row and was kept apart from {alike[0][1]!r} "
                f"({counted(len(alike), 'such case')}). If they are one, write the id one way.",
            )

    depth = graph.depths(father, mother)
    if (depth < 0).any():
        checks.refuse_cycle(ids[graph.find_cycle(father, mother, depth)])
    recorded, sex = sex, checks.sex_from_roles(ids, father, mother, sex, selfing)
    genotype = None
    if "twins" in columns:
        family = frame[columns["family"]] if "family" in columns else None
        genotype, notices = twins.identical_sets(frame[columns["twins"]], ids, declared, family)
        for notice in notices:
            _notify(repairs, notice)
        # Where one individual can be both parents, so can two clones of it.
        shared = twins.shared_sex(ids, genotype, recorded if selfing else sex)
        sex = np.where(sex > 0, sex, shared)
    order = np.concatenate([added, listed])
    new = graph.renumbering(order, len(ids))
    if (np.maximum(new[father], new[mother]) > new[:-1]).any():
        repairs.append("Sorted the rows so that parents come before their children.")
        order = order[np.argsort(depth[order], kind="stable")]
        new = graph.renumbering(order, len(ids))
    father, mother = new[father[order]], new[mother[order]]
    twin = None if genotype is None else genotype[order]
    genealogy = Genealogy(father, mother, sex[order], depth[order], twin, groups, source[order])
    return Parts(ids[order], genealogy, tuple(repairs), family_column)


def _notify(repairs: list[str], repair: str, stacklevel: int = 4) -> None:
    """Record a repair that deserves a warning too, at the line that called ``from_frame``."""
    repairs.append(repair)
    warnings.warn(repair, InputNotice, stacklevel=stacklevel)


def _number(
    frame: pd.DataFrame,
    columns: dict[str, Hashable],
    unknown: Iterable[object] | None,
    groups: tuple[str, ...],
    repairs: list[str],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct ids; each row's id, father and mother as positions in them and in groups."""
    absent = pd.Series(np.nan, index=frame.index)
    roles = ("id", "father", "mother")
    codes, ids = encode(*(frame[columns[role]] if role in columns else absent for role in roles))
    rows = codes.reshape(3, len(frame))
    origin = np.full((len(frame), 3), -1, dtype=np.int32)
    if groups:
        group = np.append(pd.Index(groups).get_indexer(pd.Index(ids)), -1)
        origin[:] = group[rows].T
        if unused := [groups[k] for k in np.setdiff1d(range(len(groups)), origin[:, 1:])]:
            _notify(repairs, f"No parent is from the genetic group {list_some(unused)}.", 5)
        others = np.flatnonzero(group[:-1] < 0)
        ids, rows = ids[others], graph.renumbering(others, len(ids))[rows]
    # Taken for an individual, a word such as "nan" would make half siblings of strangers.
    rowless = ids[graph.renumbering(rows[0], len(ids))[:-1] < 0].tolist()
    suspects = set(filter(_PLACEHOLDER.fullmatch, rowless))
    if unknown is None:
        words = sorted(suspects - set(UNKNOWN))
        unknown = [*UNKNOWN, *words]
        if words:
            advice = "To choose the codes yourself, pass unknown=[...]."
            _notify(repairs, f"Took {list_some(words)} to mean an unknown parent. {advice}", 5)
    codes_for_unknown = set(_codes(unknown))
    is_code = np.array([*map(codes_for_unknown.__contains__, ids.tolist()), False])
    if is_code[rows[0]].any():
        row = int(np.argmax(is_code[rows[0]]))
        raise InputError(
            f"The id {ids[rows[0, row]]!r} in {name_row(frame.index, row)} is also a code for an "
            "unknown parent. Remove the row or, if this is a real individual, list the codes "
            "that you do use, as in unknown=['NA']."
        )
    doubtful = suspects & set(UNKNOWN) | {"unknown", "Unknown", "UNKNOWN"}.intersection(ids)
    if kept := sorted(doubtful - codes_for_unknown):
        advice = "If it means an unknown parent, give it no row and list it in unknown=[...]."
        _notify(repairs, f"Took {list_some(kept)} for a real individual. {advice}", 5)
    real = np.flatnonzero(~is_code[:-1])
    rows = graph.renumbering(real, len(ids))[rows].T
    if (descended := (origin[:, 0] >= 0) & (rows >= 0).any(axis=1)).any():
        row = int(descended.argmax())
        raise InputError(
            f"{groups[origin[row, 0]]!r} is in groups=, but {name_row(frame.index, row)} gives it "
            "a parent, so it is an individual. Take it out of groups=, or correct the row."
        )
    return ids[real], rows, origin


def _codes(given: Iterable[object] | None) -> list[str]:
    """One code or several, written as ids are."""
    return as_ids(pd.Series(as_list(given), dtype=object)).dropna().tolist()


def _look_alikes(ids: np.ndarray, added: np.ndarray, listed: np.ndarray) -> list[tuple[str, str]]:
    """Parents without a row whose id is a listed one but for case, spaces, commas or zeros."""

    def plain(positions: np.ndarray) -> list[str]:
        names = (name.lower().replace(" ", "").replace(",", "") for name in ids[positions].tolist())
        return [name.lstrip("0").removesuffix(".0") for name in names]

    rowless = dict(zip(plain(added), ids[added], strict=True))
    names = zip(plain(listed), ids[listed], strict=True)
    return [(rowless[key], name) for key, name in names if key in rowless]
