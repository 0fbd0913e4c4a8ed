"""From a table of ids to checked integer arrays, with a note of each repair."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from famlib.checks import check_limit
from famlib.errors import InputError, notify
from famlib.pedigree import checks, codes, graph, twins
from famlib.pedigree.columns import as_sexes
from famlib.pedigree.genealogy import Genealogy
from famlib.pedigree.keying import key_by_family
from famlib.tables.columns import list_some, name_row, refuse_rows

MAX_INDIVIDUALS = 10_000_000


class Parts(NamedTuple):
    """What a :class:`Pedigree` is made from."""

    ids: np.ndarray
    genealogy: Genealogy
    repairs: tuple[str, ...] = ()
    family_column: Hashable | None = None  # set only where ids restart in each family


def check_size(count: int) -> None:
    """Refuse a pedigree beyond the documented limit, before any work is done on it."""
    advice = "Keep only the individuals with records and their ancestors."
    check_limit("individuals in a pedigree", count, MAX_INDIVIDUALS, advice)


def counted(count: int, noun: str) -> str:
    """As in "1 row" and "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def build(
    frame: pd.DataFrame,
    columns: dict[str, Hashable],
    unknown: Iterable[object] | None,
    selfing: bool,
    groups: Iterable[object] | None = None,
) -> Parts:
    """Check and repair the rows of ``frame``, whose ``columns`` are given by role."""
    check_size(len(frame))
    repairs: list[str] = []
    numbered = codes.number(frame, columns, unknown, groups, selfing)
    ids, rows, origin, groups, _, notices = numbered
    for notice in notices:
        _notify(repairs, notice)
    blank, is_group = (rows < 0).all(axis=1) & (origin < 0).all(axis=1), origin[:, 0] >= 0
    for skipped, kind in ((blank, "with no ids"), (is_group, "whose id is a genetic group")):
        if skipped.any():
            repairs.append(f"Skipped {counted(int(skipped.sum()), 'row')} {kind}.")
    if (real := ~(blank | is_group)).sum() < len(frame):
        frame, rows, origin = frame[real], rows[real], origin[real]
    if not len(frame):
        raise InputError("The pedigree has no rows. Give one row of id, father and mother each.")
    must = "have an id in each row that names a parent"
    refuse_rows(frame[columns["id"]], rows[:, 0] < 0, must, "Give it one or remove the row.")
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
        cycle = graph.find_cycle(father, mother, depth)
        own = int(np.argmax(rows[:, 0] == cycle[0]))
        checks.refuse_cycle(ids[cycle], name_row(frame.index, own))
    if not selfing:
        checks.refuse_both_roles(frame.index, ids, rows, numbered)
    recorded, sex = sex, checks.sex_from_roles(ids, father, mother, sex)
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


def _notify(repairs: list[str], repair: str) -> None:
    """Record a repair that deserves a notice too."""
    repairs.append(repair)
    notify(repair)


def _look_alikes(ids: np.ndarray, added: np.ndarray, listed: np.ndarray) -> list[tuple[str, str]]:
    """Parents without a row whose id is a listed one but for case, spaces, commas or zeros."""

    def plain(positions: np.ndarray) -> list[str]:
        names = (name.lower().replace(" ", "").replace(",", "") for name in ids[positions].tolist())
        return [name.lstrip("0").removesuffix(".0") for name in names]

    rowless = dict(zip(plain(added), ids[added], strict=True))
    names = zip(plain(listed), ids[listed], strict=True)
    return [(rowless[key], name) for key, name in names if key in rowless]
