"""Values that were read as they are written, but may have been meant as missing."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from famlib.errors import notify
from famlib.tables.columns import PARENT_NAME, list_some, listed
from famlib.tables.values import is_number

_MOST_CODES = 10  # more words than this among whole numbers suggest a column of labels
_ONLY_NEGATIVE = "The only negative value in {columns} is {codes}, which was kept as a number."
_FAR = "{codes} is far from the other values in {columns}, and was kept as a number."
_ZERO = (
    "The values of {columns} are 0, 1 and 2, as PLINK codes a sex or an affection with 0 for "
    "unknown; 0 was kept as a number."
)
_WORDS = "The numbers in {columns} were kept as text because of {codes}."
_LEADING_ZERO = (
    "One value with a leading zero kept {columns} as text. Convert measurements with "
    "pandas.to_numeric; for labels, pass text={names}."
)
_MINUS_NINE = (
    "-9 is missing in a PLINK file, but {columns} has other values near or below it. If it is a "
    "measurement, pass text={names} and convert with pandas.to_numeric."
)


class Doubt(NamedTuple):
    """Something to say about one column."""

    message: str
    column: str
    codes: tuple[Any, ...]  # to pass as missing=, if that is the cure


def among_numbers(cells: pd.Series, numbers: np.ndarray, plink: bool) -> Iterator[Doubt]:
    """Codes such as -99 among the distinct `numbers` that a column of `cells` gave."""
    negative = set(numbers[numbers < 0][:5].tolist())
    if len(negative) == 1 and negative <= {-9, -99, -999, -9999} and len(numbers) > 1:
        yield Doubt(_ONLY_NEGATIVE, cells.name, (int(min(negative)),))
    elif len(numbers) > 2:
        code = numbers[np.abs(numbers).argmax()]
        if abs(code) in (99, 999, 9999) and (5 * abs(numbers[numbers != code]) < abs(code)).all():
            yield Doubt(_FAR, cells.name, (int(code),))
    coded = plink and not PARENT_NAME.fullmatch(cells.name)
    if coded and {0, 2} <= set(numbers[:4].tolist()) <= {0, 1, 2}:
        yield Doubt(_ZERO, cells.name, (0,))
    if plink and len(negative) > 1 and (numbers <= -8).any() and (cells == "-9").any():
        yield Doubt(_MINUS_NINE, cells.name, ())


def among_text(
    name: str, levels: list[str], codes: np.ndarray, explained: set[str]
) -> Iterator[Doubt]:
    """The words in a column that is mostly numbers. `codes` gives each row's place in `levels`."""
    if not any(is_number(level) and level != "0" for level in levels[:1000]):
        return
    numeric = np.array(list(map(is_number, levels)))
    words = [level for level in np.array(levels, dtype=object)[~numeric] if level not in explained]
    whole = "".join(np.array(levels, dtype=object)[numeric]).isdigit()
    padded = sum(level[0] == "0" and level.isdigit() and level != "0" for level in levels)
    if padded == 1 and numeric.all() and len(levels) > 3:
        yield Doubt(_LEADING_ZERO, name, ())
    labels = whole and (len(words) > _MOST_CODES or padded > 0)
    if words and not labels and numeric[codes[codes >= 0]].mean() >= 0.5:
        yield Doubt(_WORDS, name, tuple(words))


def point_out(doubts: list[Doubt], data: pd.DataFrame, missing: Any) -> None:
    """Issue one notice for each kind of doubt, which lists its columns."""
    for message in dict.fromkeys(doubt.message for doubt in doubts):
        found = {doubt.column: doubt.codes for doubt in doubts if doubt.message == message}
        codes = list(dict.fromkeys(code for column in found.values() for code in column))
        columns = f"column{'s' * (len(found) > 1)} {list_some(found, 20)}"
        shown = list_some(codes) if message == _WORDS else " or ".join(map(str, codes))
        notice = message.format(columns=columns, codes=shown, names=list(found))
        if 0 < len(codes) <= _MOST_CODES:
            notice += f" If that means missing, pass missing={_cure(found, codes, data, missing)}."
        notify(notice)


def _cure(
    found: dict[str, tuple[Any, ...]], codes: list[Any], data: pd.DataFrame, missing: Any
) -> list[Any] | dict[str, list[Any]]:
    """What to pass in place of `missing`, so as to blank these codes and nothing else."""
    by_column = isinstance(missing, Mapping)
    spellings = [*codes, *map(str, codes)]
    elsewhere = data.drop(columns=list(found)).isin(spellings).any(axis=None)
    shared = len(set(found.values())) == 1 or isinstance(codes[0], str)
    if shared and not elsewhere and not by_column:
        return [*listed(missing), *codes]
    given = {name: listed(missing.get(name) if by_column else missing) for name in data}
    cure = {name: [*earlier, *found.get(name, ())] for name, earlier in given.items()}
    return {name: column for name, column in cure.items() if column}
