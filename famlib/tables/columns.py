"""Ids, numbers and missing values: the one place where a column is given its meaning."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from famlib.checks import column_name
from famlib.errors import InputError, notify

PARENT_NAME = re.compile(r"(sire|dam|father|mother|pat|mat|fa|mo|dad|m[ou]m)[ _.]?(id)?", re.I)


def name_row(index: pd.Index, position: int) -> str:
    """A row as messages name it: ``row 7`` by its label, or ``line 9`` for lines of a file."""
    place = f" (position {position})" if index.duplicated(keep=False)[position] else ""
    return f"{'line' if index.name == 'line' else 'row'} {index[position]}{place}"


def list_some(values: Iterable[Any], most: int = 5) -> str:
    """The first few values, quoted and shortened, for a message."""
    values = list(values)
    shown = ", ".join(repr(str(value)[:60]) for value in values[:most])
    return shown + (f" and {len(values) - most:,} more" if len(values) > most else "")


def refuse_rows(column: pd.Series, faulty: Any, must: str, advice: str) -> None:
    """Raise if a mask marks any row. Say what the column must do, and show the first such cell."""
    if count := np.count_nonzero(faulty):
        first = int(np.argmax(faulty))
        cell = column.iloc[[first]]
        found = "is empty" if is_missing(cell)[0] else f"has {list_some(cell)}"
        found += f" ({count:,} rows are at fault)" if count > 1 else ""
        row = name_row(column.index, first)
        raise InputError(f"Column {column.name!r} must {must}, but {row} {found}. {advice}")


def listed(given: Any) -> list[Any]:
    """An argument that may be one thing, several or None, as a list."""
    return list(given) if pd.api.types.is_list_like(given) else [given] * (given is not None)


def require(frame: pd.DataFrame, names: Iterable[Hashable], different: bool = False) -> None:
    """Raise unless `frame` is a DataFrame with one column for each name, `different` if asked."""
    if not isinstance(frame, pd.DataFrame):
        kind = f"{type(frame).__module__.partition('.')[0]}.{type(frame).__name__}"
        if hasattr(frame, "to_pandas"):  # Polars and Arrow
            advice = "Convert it with .to_pandas()."
        elif hasattr(frame, "collect"):
            advice = "Convert it with .collect().to_pandas()."
        else:
            advice = "Read a file with famlib.read_table(path), or with famlib.read_pedigree."
        raise InputError(
            f"The data must be a pandas DataFrame, not a {kind.removeprefix('builtins.')}. {advice}"
        )
    columns, names = list(frame.columns), list(names)
    for name in names:
        column_name("Each name given", name)
        if different and names.count(name) > 1:
            raise InputError(f"Column {name!r} is given for two roles. Name a column for each.")
        if columns.count(name) > 1:
            raise InputError(f"The data have more than one column named {name!r}. Rename one.")
        if name in columns:
            continue
        folded = {str(column).strip().lower(): column for column in columns}
        close = difflib.get_close_matches(str(name).lower(), folded, n=1)
        if name is not None and name in frame.index.names:
            advice = "It is the index: call reset_index() on the data."
        elif name == "id":
            advice = f"Say which holds the ids, with id={repr(folded[close[0]]) if close else ''}."
        elif close:
            advice = f"Did you mean {folded[close[0]]!r}?"
        else:
            advice = "Name one of them."
        raise InputError(
            f"The data have no column {name!r}. The columns are {list_some(columns, 20)}. {advice}"
        )


def as_ids(series: pd.Series) -> pd.Series:
    """The column as trimmed text (object dtype, same index), with None where it is missing.

    Integers, text, categories and whole floats all give the same text. Floats that may have
    lost digits, because they are fractional or too long to be exact, are refused.
    """
    present = ~_is_null(series)
    given = series if present.all() else series[present]
    if isinstance(series.dtype, pd.CategoricalDtype):
        given = given.cat.remove_unused_categories()
        labels = as_ids(pd.Series(given.cat.categories, name=series.name))
        text = labels.to_numpy()[given.cat.codes.to_numpy()].tolist()
    elif series.dtype.kind == "f":
        text = _whole_floats(given.to_numpy(), series.name)
    elif series.dtype.kind in "iub":
        text = list(map(str, given.tolist()))
    else:
        text = [
            (value.strip() or None) if type(value) is str else _label(value, series.name)
            for value in given.to_numpy(dtype=object).tolist()
        ]
    ids = np.full(len(series), None, dtype=object)
    ids[present] = text
    return pd.Series(ids, index=series.index, name=series.name, dtype=object, copy=False)


def _label(value: Any, column: Hashable) -> str | None:
    if isinstance(value, float | np.floating):
        return _whole_floats(np.array([value]), column)[0]
    return (value.decode() if isinstance(value, bytes) else str(value)).strip() or None


def _whole_floats(values: np.ndarray, column: Hashable) -> list[str]:
    exact = 2.0 ** (np.finfo(values.dtype).nmant + 1)
    doubtful = (values != np.floor(values)) | (np.abs(values) >= exact)
    if doubtful.any():
        raise InputError(
            f"Column {column!r} is used for ids or groups but holds floating-point numbers such "
            f"as {values[doubtful][0]}, which may have lost digits (1.10 becomes 1.1). Read it as "
            f"text, with famlib.read_table(path, text=[{column!r}]), or use astype(str)."
        )
    return list(map(str, values.astype(np.int64).tolist()))


def _is_null(series: pd.Series) -> np.ndarray:
    """Like ``isna``, which does not count NaN as missing in a column of Arrow's floats."""
    if series.dtype.kind == "f":
        return np.isnan(series.to_numpy(dtype=float, na_value=np.nan))
    return series.isna().to_numpy()


def is_missing(series: pd.Series) -> np.ndarray:
    """Where the column is NaN, None or blank text."""
    if series.dtype.kind not in "OU":
        return _is_null(series)
    values = np.asarray(series, dtype=object)
    if pd.api.types.infer_dtype(values, skipna=False) == "string":  # the usual case, and quick
        return ~np.fromiter(map(bool, map(str.strip, values)), bool, len(values))
    codes, levels = pd.factorize(series)
    blank = [isinstance(level, str) and not level.strip() for level in levels.tolist()]
    return np.array([*blank, True])[codes]


def parse_numbers(series: pd.Series) -> np.ndarray:
    """The column as floats, with NaN for whatever is missing or is not a number."""
    if series.dtype.kind in "fiub":
        return series.to_numpy(dtype=float, na_value=np.nan, copy=True)
    codes, levels = pd.factorize(series)
    return np.array([*map(_number, levels.tolist()), np.nan])[codes]


def _number(value: Any) -> float:
    try:
        # Python reads 1_2 as twelve, which no data file means.
        return np.nan if isinstance(value, str) and "_" in value else float(value)
    except (TypeError, ValueError):
        return np.nan


def as_numbers(series: pd.Series) -> np.ndarray:
    """The column as a new float array, NaN where missing. Text and infinities are refused."""
    values = parse_numbers(series)
    bad = ~np.isfinite(values)
    if bad.any():
        bad &= ~is_missing(series)
        codes = [str(value)[:60] for value in series[bad].unique()[:10]]
        advice = (
            "Correct it or, if such values are missing, read the file with "
            f"famlib.read_table(path, missing={codes})."
            if np.isfinite(values).any()
            else "Write the values as plain numbers, without units, and yes and no as 1 and 0."
        )
        refuse_rows(series, bad, "hold finite numbers", advice)
    return values


def complete_rows(
    frame: pd.DataFrame, columns: Collection[Hashable]
) -> tuple[np.ndarray, dict[str, int]]:
    """Which rows have a value in every column, and how many were left out for each reason.

    A row is counted once, under the first of `columns` that it lacks: ``{"missing bwt": 3}``.
    """
    require(frame, columns)
    columns = list(dict.fromkeys(columns))
    keep = np.ones(len(frame), dtype=bool)
    omitted = {}
    for column in columns:
        lost = keep & is_missing(frame[column])
        if lost.any():
            omitted[f"missing {column}"] = int(lost.sum())
            keep &= ~lost
    for column in columns:
        if PARENT_NAME.fullmatch(str(column)):
            _notice_unknown_parents(frame[column][keep])
    return keep, omitted


def _notice_unknown_parents(parents: pd.Series) -> None:
    """Grouping by a column of sires would make one family of all whose sire is "0"."""
    counts = parents.value_counts()
    counts.index = counts.index.astype(object)  # so that text and numbers can both be looked for
    for code, count in counts[counts.index.isin(["0", "*", "-9", 0, -9]) & (counts > 1)].items():
        # Numbered in Python, the first sire is 0, and has no more offspring than the others.
        if code != 0 or count > 2 * counts.drop(code).max():
            notify(
                f"Column {parents.name!r} has {code!r} in {count:,} rows, which are taken to share "
                "that parent. If it means unknown, leave them out: read the file with "
                f"famlib.read_table(path, missing={{{parents.name!r}: [{code!r}]}})."
            )
