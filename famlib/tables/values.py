"""Which columns of text are ids, which are numbers, and how their numbers are spelled.

A column is examined through its distinct values, joined into one string a line each, so that
one regular expression tests them all.
"""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from famlib.errors import InputError

MISSING = {"", ".", "NA", "N/A", "n/a", "NaN", "nan", "#N/A", "<NA>", "NULL", "null", "#NULL!"}
UNKNOWN = ("", "0", "NA", ".", "*", "-9")  # a parent

_OWN = "id|iid|animal|individual|indiv|person|subject|tag|ear.?tag|ring"
_KIN = "fid|family|fam|sire|dam|father|mother"
# Only names that are hardly ever measurements: "offspring" and "lamb" may be counts or weights.
ID_NAME = re.compile(
    rf"(?i:({_OWN}|{_KIN})([ _.]?(id|no\.?|number|tag))?|.*[ _.]id|id[ _.][a-z_]+)|.*[a-z]I[dD]"
)
_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")

_MINUS = "\u2212\u2013"
_SPACES = " \u00a0\u202f'\u2019"
_SPELLED = {
    point: re.compile(
        rf"[-+{_MINUS}]?(([1-9]\d?\d?([{group}{_SPACES}]\d\d\d)+|\d+)([{point}]\d*)?|[{point}]\d+)"
        r"([eE][-+]?\d+)?|[-+]?[Ii]nf(inity)?"
    )
    for point, group in (".,", ",.")
}
_CODE = re.compile(r"^(0\d+|\d{15,}|\d+[eE]\d+)$", re.M)  # 007, a long tag, plate 12E3
_FRACTION = re.compile(r"^\d+[.,]\d*[1-9]\d*$", re.M)
_MEASURED = re.compile(r"^[-+]?\d*[.,]\d+$", re.M)
_FLOAT_ID = re.compile(r"^-?\d*(\.0+|,00?)$|^\d([.,]\d+)?[eE]\+\d+$", re.M)
_TRUTH = {"TRUE": 1.0, "True": 1.0, "true": 1.0, "FALSE": 0.0, "False": 0.0, "false": 0.0}


def is_number(cell: str) -> bool:
    """Whether a cell is written like a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell))


def has_fractions(columns: list[pd.Series]) -> bool:
    """Whether some values are written like 1.5 or 1.10."""
    return any(_FRACTION.search("\n".join(column.tolist())) for column in columns)


def mend_ids(columns: list[pd.Series]) -> list[pd.Series]:
    """Undo the spellings that other programs give to whole-number ids: 12.0, 12,00 and 1e+05.

    The columns are judged together, since 1.0 beside 1.1 is an id in its own right.
    """
    texts = ["\n".join(column.tolist()) for column in columns]
    if not any(mark in text for text in texts for mark in ".,+"):
        return columns
    dotted = has_fractions(columns)
    mended = []
    for column, text in zip(columns, texts, strict=True):
        whole = {}
        for value in dict.fromkeys(match[0] for match in _FLOAT_ID.finditer(text)):
            if _is_exact(value):
                whole[value] = str(int(float(value.replace(",", "."))))
            elif "+" in value:
                raise InputError(
                    f"Column {column.name!r}, line {(column == value).idxmax()}: the id {value!r} "
                    "has been turned into a rounded number, as spreadsheets do to long ids. Format "
                    "the column as text, enter the ids again from their source, and save the file."
                )
            elif not dotted:
                whole[value] = re.split("[.,]", value)[0] or "0"
        if whole:
            values = [whole.get(value, value) for value in column.tolist()]
            column = pd.Series(values, index=column.index, name=column.name, dtype=object)
        mended.append(column)
    return mended


def _is_exact(value: str) -> bool:
    """Whether an id with an exponent has all its digits, or is R's short way to write zeros."""
    parts = re.fullmatch(r"\d[.,]?(\d*)([eE])\+(\d+)", value)
    if not parts or int(parts[3]) > 14 or len(parts[1].rstrip("0")) > int(parts[3]):
        return False
    return len(parts[1]) >= int(parts[3]) or (parts[2] == "e" and len(parts[1]) <= 3)


def readings(values: list[str], first_column: bool) -> dict[str, np.ndarray]:
    """The values as numbers, for each decimal mark under which they all are numbers.

    There are none for codes that would lose something as numbers, such as 007, unless fractions
    show that the column holds measurements.
    """
    if values and all(map(_TRUTH.__contains__, values)):
        return dict.fromkeys(".,", np.array([_TRUTH[value] for value in values]))
    text = "\n".join(values)
    if (codes := len(_CODE.findall(text))) and codes > len(_MEASURED.findall(text)):
        return {}
    if first_column and re.search(r"\.\d+0$", text, re.M) and re.search(r"\.[1-9]$", text, re.M):
        return {}  # 1.9, 1.10, 1.11: no program writes measurements so
    found = {}
    if not re.search(r"[^-+.\deE\n]", text):
        try:
            found["."] = np.array(values, dtype=float)
        except ValueError:
            pass
        else:
            if "." not in text:
                return dict.fromkeys(".,", found["."])
    for point, pattern in _SPELLED.items():
        if point not in found and all(map(pattern.fullmatch, values)):
            found[point] = np.array(respell(text, point).split("\n"), dtype=float)
    return found


def respell(text: str, point: str) -> str:
    """Numbers with this decimal mark, rewritten as Python reads them."""
    changes = {**dict.fromkeys(_SPACES + ".,", ""), **dict.fromkeys(_MINUS, "-"), point: "."}
    return text.translate({ord(old): new for old, new in changes.items()})


def with_points(values: list[str], sure: bool) -> list[str]:
    """Rewrite the decimal commas of a column that is mostly numbers, so that errors name the rest.

    Unless the file is `sure` to use them, some value must be a number in no other way.
    """
    numeric = set(filter(_SPELLED[","].fullmatch, values))
    if 2 * len(numeric) < len(values) or not any("," in value for value in numeric):
        return values
    if not sure and all(map(_SPELLED["."].fullmatch, numeric)):
        return values
    return [respell(value, ",") if value in numeric else value for value in values]
