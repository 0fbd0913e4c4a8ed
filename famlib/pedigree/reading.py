"""Read a pedigree from a file."""

from __future__ import annotations

import warnings
from collections.abc import Collection
from typing import Any

import pandas as pd

from famlib.errors import InputError, InputNotice
from famlib.pedigree.building import MAX_INDIVIDUALS
from famlib.pedigree.columns import UNKNOWN, choose_columns, role_of
from famlib.pedigree.structure import Pedigree
from famlib.tables.columns import listed
from famlib.tables.files import Source
from famlib.tables.layout import PLINK_PEDIGREES, Cells, read_cells
from famlib.tables.reading import LINKAGE_COLUMNS, reporting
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
    separator: str | None = None,
    header: bool | None = None,
    skip: int = 0,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Pedigree:
    """Read and check a pedigree, from any file that :func:`read_table` reads.

    Ids are read as text and never pass through a number. Columns are recognised by their names,
    in any case and order. A file with no header is taken as id, father and mother (BLUPF90), or
    as family, id, father, mother and sex (PLINK and LINKAGE). Print the result to see each repair.

    Parameters
    ----------
    path
        The file's path, or an open file.
    id, father, mother, sex, family, twins, unknown, selfing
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
        cells = read_cells(path, notes, MAX_INDIVIDUALS, separator, header, skip, encoding, sheet)
        frame, assumed = cells.frame, []
        if not cells.has_header and not all(given[role] is not None for role in _TRIO):
            layout = _bare_layout(cells)
            given = {role: layout.get(role) if n is None else n for role, n in given.items()}
            assumed = [f"There is no header, so the columns were taken as {', '.join(layout)}."]
        try:
            columns = choose_columns(frame, **given)
        except InputError as error:
            if not cells.has_header or any(role_of(name) in _TRIO[1:] for name in frame):
                raise
            advice = "If those are not the headings, pass skip= for a title, or header=False."
            raise InputError(f"{error} {advice}") from None
        frame = frame[list(columns.values())].copy()
        for roles in (_TRIO, ("family",), ("sex",), ("twins",)):
            for mended in mend_ids([frame[columns[role]] for role in roles if role in columns]):
                frame[mended.name] = mended
        for role in {"sex", "family", "twins"} & set(columns):
            frame.loc[frame[columns[role]].isin(MISSING - {"NA"}), columns[role]] = ""
        for role in {"father", "mother"} & set(columns):
            frame[columns[role]] = _without_marks(frame[columns[role]], unknown)
        chosen: dict[str, Any] = {role: columns.get(role, False) for role in given}
        with warnings.catch_warnings(record=True, action="always", category=InputNotice) as caught:
            pedigree = Pedigree.from_frame(frame, **chosen, unknown=unknown, selfing=selfing)
        pedigree.repairs = (*assumed, *notes, *pedigree.repairs)
        notes += [str(notice.message) for notice in caught or ()]  # these get the file's name
    return pedigree


def _bare_layout(cells: Cells) -> dict[str, str]:
    """The role of each column in a file with no header, where its contents leave no doubt."""
    frame, names = cells.frame, list(cells.frame.columns)
    if len(names) == 3:
        return dict(zip(_TRIO, names, strict=True))
    if len(names) > 3:
        first, second, third, fourth = (frame[name] for name in names[:4])
        # A first column of families repeats, or copies the ids; one of ids names the parents.
        ids_first = first.is_unique and not (first == second).any()
        ids_first = ids_first and (second.isin(first).any() or third.isin(first).any())
        # Families of one whose ids repeat, yet have parents, are more likely ids and sires.
        doubtful = first.is_unique and not second.is_unique and not fourth.isin(UNKNOWN).all()
        if len(names) > 4 and not ids_first and not doubtful:
            sexes = frame[names[4]].str.upper().isin(["1", "2", "M", "F", *UNKNOWN])
            if cells.suffix in PLINK_PEDIGREES or sexes.all():
                return dict(zip(LINKAGE_COLUMNS[:5], names, strict=False))
        # In id, year, sire, dam the last column names individuals and the second does not.
        if ids_first and (second.isin(first).any() or not fourth.isin(first).any()):
            sexed = fourth.str.upper().isin(["M", "F", *UNKNOWN]).all()
            return dict(zip((*_TRIO, "sex") if sexed else _TRIO, names, strict=False))
    raise InputError(
        f"It has no header, and what its columns hold is not clear (there are {len(names)}). Name "
        "them, as in id='column1', father='column2', mother='column3'; or, if the layout was "
        "misjudged, pass header= and separator=."
    )


def _without_marks(parents: pd.Series, unknown: Any) -> pd.Series:
    """Blank SPSS's missing value; stop at a mark that would be the parent of all who have it."""
    for line, mark in parents[parents.isin(_MARKS.difference(listed(unknown)))].items():
        raise InputError(
            f"Line {line} has {mark!r} for a parent, which is a ditto mark or a spreadsheet's "
            "error. Write the id there or, if the parent is not known, leave the cell empty."
        )
    return parents.mask(parents == "#NULL!", "")
