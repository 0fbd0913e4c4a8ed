"""Read a pedigree from a file."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from typing import Any

import pandas as pd

from famlib.errors import InputError, notify
from famlib.pedigree.building import MAX_INDIVIDUALS
from famlib.pedigree.columns import choose_columns, role_of
from famlib.pedigree.contents import PARENTS, sex_column
from famlib.pedigree.structure import Pedigree
from famlib.tables.bare import first_column
from famlib.tables.columns import list_some, listed
from famlib.tables.files import Source
from famlib.tables.layout import Cells, read_cells
from famlib.tables.plink import linkage_names
from famlib.tables.reading import reporting
from famlib.tables.values import MISSING, mend_ids

__all__ = ["read_pedigree"]

_TRIO = ("id", "father", "mother")
# Ditto marks, and the errors of spreadsheets.
_MARKS = {'"', "''", "\u201d", "\u3003", "ditto", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!"}


def read_pedigree(
    path: Source,
    *,
    id: str | None = None,
    father: str | bool | None = None,
    mother: str | bool | None = None,
    sex: str | bool | None = None,
    family: str | bool | None = None,
    twins: str | bool | None = None,
    unknown: Collection[object] | None = None,
    selfing: bool = False,
    groups: Collection[object] | None = None,
    separator: str | None = None,
    header: bool | None = None,
    skip: int = 0,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Pedigree:
    """Read and check a pedigree, from any file that :func:`read_table` reads.

    Ids are read as text and never pass through a number. Columns are recognised by their names,
    in any case and order. A file with no header is taken as id, father and mother (BLUPF90), or
    as family, id, father, mother and sex (PLINK and LINKAGE). Identical twins declared in a
    column such as SOLAR's ``mztwin`` are honoured. Print the result to see each repair.

    Parameters
    ----------
    path
        The file's path, or an open file.
    id, father, mother, sex, family, twins, unknown, selfing, groups
        As for :meth:`Pedigree.from_frame`. Without a header, the columns are called ``column1``,
        ``column2`` and so on.
    separator, header, skip, encoding, sheet
        As for :func:`read_table`.

    Examples
    --------
    >>> import io
    >>> ped = read_pedigree(io.StringIO("Animal;Dam;Sire\\n007;1.10;1.1\\n008;1.10;0\\n"))
    >>> float(ped.relationship().loc["007", "008"])
    0.25
    """
    given: dict[str, Any] = {"id": id, "father": father, "mother": mother}
    given |= {"sex": sex, "family": family, "twins": twins}
    with reporting(path) as notes:
        cells = read_cells(path, MAX_INDIVIDUALS, separator, header, skip, encoding, sheet)
        assumed: list[str] = []
        if not cells.has_header and not all(given[role] is not None for role in _TRIO):
            given, assumed = _bare_layout(cells, given)
        columns = _choose(cells, given)
        assumed += notes
        chosen: dict[str, Any] = {role: columns.get(role, False) for role in given}
        chosen |= {"twins": twins, "unknown": unknown, "selfing": selfing, "groups": groups}
        pedigree = Pedigree.from_frame(_tidy(cells, columns, unknown), **chosen)
    pedigree.repairs = tuple(dict.fromkeys([*assumed, *pedigree.repairs]))
    return pedigree


def _bare_layout(cells: Cells, given: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The roles of a file with no header, filled in from its contents, and a sentence on them."""
    frame, names = cells.frame, list(cells.frame.columns)
    first = first_column(frame, cells.suffix)
    if first is None:
        raise InputError(
            f"It has no header, and what its columns hold is not clear (there are {len(names)}). "
            "Name them, as in id='column1', father='column2', mother='column3'; or, if the layout "
            "was misjudged, pass header= and separator=."
        )
    if first == "family":
        layout = dict(zip(linkage_names(frame), names, strict=False))
    else:
        layout = dict(zip(_TRIO, names, strict=False))
        sex, swapped = sex_column(frame)
        if sex is not None and not swapped:
            layout["sex"] = sex
        elif swapped and given["father"] is None:
            notify(
                f"If {sex} holds sexes, with 1 for male, then the mothers come before the fathers: "
                f"pass father='column3', mother='column2', sex={sex!r}."
            )
    given = {role: layout.get(role) if name is None else name for role, name in given.items()}
    used = {name: role for role, name in given.items() if name}
    unused = [name for name in names if name not in used]
    sentence = "There is no header, so the columns were taken as "
    sentence += ", ".join(used[name] for name in names if name in used)
    sentence += f", leaving out {list_some(unused)}." if unused else "."
    if first == "likely id":
        confirm = ", ".join(f"{role}={name!r}" for name, role in used.items())
        sentence += f" No parent has a row to bear that out. To confirm it, pass {confirm}."
        notify(sentence)
    return given, [sentence]


def _choose(cells: Cells, given: dict[str, Any]) -> dict[str, Hashable]:
    try:
        return choose_columns(cells.frame, **given)
    except InputError as error:
        if not cells.has_header or any(role_of(name) in PARENTS for name in cells.frame):
            raise
        advice = "If those are not the headings, pass skip= for a title, or header=False."
        raise InputError(f"{error} {advice}") from None


def _tidy(cells: Cells, columns: dict[str, Hashable], unknown: Any) -> pd.DataFrame:
    """The columns of the pedigree, without what other programs have done to their cells."""
    frame = cells.frame[list(columns.values())].copy()
    if cells.uncalculated and frame.isin(cells.uncalculated).any(axis=None):
        raise InputError("The pedigree has formulas in place of their results.")
    for roles in (_TRIO, ("family",), ("sex",), ("twins",)):
        for mended in mend_ids([frame[columns[role]] for role in roles if role in columns]):
            frame[mended.name] = mended
    for role, name in columns.items():
        if role in PARENTS:
            frame[name] = _without_marks(frame[name], unknown)
        elif role != "id":
            frame.loc[frame[name].isin(MISSING - {"NA"}), name] = ""
    return frame


def _without_marks(parents: pd.Series, unknown: Any) -> pd.Series:
    """Blank SPSS's missing value; stop at a mark that would be the parent of all who have it."""
    for line, mark in parents[parents.isin(_MARKS.difference(listed(unknown)))].items():
        raise InputError(
            f"Line {line} has {mark!r} for a parent, which is a ditto mark or a spreadsheet's "
            "error. Write the id there or, if the parent is not known, leave the cell empty."
        )
    return parents.mask(parents == "#NULL!", "")
