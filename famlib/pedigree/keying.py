"""Whether an id that appears in several families means one individual or several."""

from __future__ import annotations

import numpy as np
import pandas as pd

from famlib.errors import InputError, notify
from famlib.pedigree import graph
from famlib.pedigree.columns import encode
from famlib.tables.columns import list_some, name_row, refuse_rows

FAMILY_SEPARATOR = "/"


def key_by_family(
    column: pd.Series, ids: np.ndarray, rows: np.ndarray, repairs: list[str]
) -> tuple[np.ndarray, np.ndarray] | None:
    """New ids, written family/id, and rows that point to them; None if ids do not restart.

    ``rows`` holds each row's id, father and mother as positions in ``ids``. What was decided is
    added to ``repairs``.
    """
    family, families = encode(column)
    restarted = _restarted(rows, family, len(ids))
    if not len(restarted):
        if len(shared := _in_several_families(rows, family, len(ids))):
            repairs.append(
                f"Took each id named in several families of column {column.name!r} to mean one "
                f"individual: {list_some(ids[shared], 3)}. If they are different individuals, "
                "write the family into the ids."
            )
            if np.isin(rows[:, 1:], shared).all(axis=1).any():  # a couple, not just a busy sire
                notify(repairs[-1])
        return None
    refuse_rows(column, family < 0, "give each row's family, since ids restart", "Fill it in.")
    _refuse_mixture(column.index, ids, rows, family, restarted)
    known = rows >= 0
    numbers, keys = pd.factorize((family[:, None] * len(ids) + rows)[known])
    keyed = np.full_like(rows, -1)
    keyed[known] = numbers
    labels = pd.Index(families[keys // len(ids)] + FAMILY_SEPARATOR + ids[keys % len(ids)])
    if labels.has_duplicates:
        raise InputError(
            f"Two individuals would both be called {labels[labels.duplicated()][0]!r}. "
            f"Remove {FAMILY_SEPARATOR!r} from the names of the families."
        )
    repairs.append(
        f"Ids restart in each family of column {column.name!r}, so they are written "
        f"family{FAMILY_SEPARATOR}id: {list_some(labels[:3])}. If not, pass family=False."
    )
    return labels.to_numpy(dtype=object), keyed


def _restarted(rows: np.ndarray, family: np.ndarray, size: int) -> np.ndarray:
    """The ids that have rows in several families, if they mean a different individual in each.

    They do, unless all are parents whose row is merely repeated beside each of their mates, as
    that of a sire may be.
    """
    individual, parents = rows[:, 0], rows[:, 1:]
    last = np.zeros(size, dtype=int)
    last[individual] = np.arange(len(rows))
    elsewhere = family != family[last[individual]]
    shared = np.zeros(size + 1, dtype=bool)
    shared[individual[elsewhere]] = True
    different = elsewhere.any() and (
        (parents != parents[last[individual]])[elsewhere].any()
        or shared[parents].all(axis=1).any()
        or not np.isin(individual[elsewhere], parents).all()
    )
    return np.flatnonzero(shared & different)


def _refuse_mixture(
    labels: pd.Index, ids: np.ndarray, rows: np.ndarray, family: np.ndarray, restarted: np.ndarray
) -> None:
    """One repeated id in a herd book must not cut every link between its families."""
    individual, parents = rows[:, 0], rows[:, 1:]
    home = np.full(len(ids) + 1, -1)
    home[individual], home[restarted] = family, -1
    borrowed = (home[parents] >= 0) & (home[parents] != family[:, None])
    if len(graph.distinct(parents[borrowed])) >= len(restarted):
        own = np.flatnonzero(individual == restarted[0])
        other = own[family[own] != family[own[0]]][0]
        row, role = np.argwhere(borrowed)[0]
        raise InputError(
            f"Id {ids[restarted[0]]!r} is in {name_row(labels, own[0])} and "
            f"{name_row(labels, other)}, in different families, as if ids restart. But "
            f"{name_row(labels, row)} names the parent {ids[parents[row, role]]!r}, whose only row "
            "is in another family. If ids are unique overall, correct the repeated id or pass "
            "family=False; if they restart, give each parent a row in its children's family."
        )


def _in_several_families(rows: np.ndarray, family: np.ndarray, size: int) -> np.ndarray:
    named = (rows >= 0) & (family >= 0)[:, None]
    individual, family = rows[named], np.broadcast_to(family[:, None], rows.shape)[named]
    one_family = np.zeros(size, dtype=int)
    one_family[individual] = family
    return graph.distinct(individual[family != one_family[individual]])
