"""From a formula and a table to the responses and fixed-effects matrix of a linear model."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from famlib.checks import check_limit
from famlib.errors import InputError, notify
from famlib.estimators.shared.aliasing import independent_columns
from famlib.estimators.shared.formulas import (
    as_written,
    check_signs,
    columns_of,
    functions,
    in_formula,
    parse,
)
from famlib.estimators.shared.records import require_some, require_variation
from famlib.pedigree import Pedigree
from famlib.pedigree.columns import role_of
from famlib.pedigree.keying import FAMILY_SEPARATOR
from famlib.tables.columns import (
    as_ids,
    as_numbers,
    complete_rows,
    is_missing,
    list_some,
    name_row,
    parse_numbers,
    require,
)
from famlib.tables.values import UNKNOWN

MOST_DENSE_CELLS = 250_000_000  # 2 GB
_GAPS = ("?", "*", "na", "n.d.")
_DATE_OR_AMOUNT = re.compile(r"\d[\d.,]*( ?[a-z]+|([-/.: ]\d+){2,})")


@dataclass(frozen=True, eq=False)
class Design:
    """The numbers that a formula makes of a table."""

    response_names: tuple[str, ...]  # empty for a one-sided formula
    responses: np.ndarray  # rows kept by responses
    matrix: Any  # rows kept by columns, of full column rank; an array, or CSC if sparse
    names: tuple[str, ...]  # of the columns of the matrix
    terms: dict[str, list[int]]  # the columns of the matrix that belong to each term
    aliased: tuple[str, ...]  # columns dropped because they add nothing to the others
    rows: np.ndarray  # positions in the table of the rows kept
    omitted: dict[str, int]  # how many rows were left out for each reason
    # For `encode`: formulaic's recipe, the columns of its matrix that were kept, and for each
    # column of the table whether it is a declared factor, with its values.
    _recipe: Any = None
    _kept: Any = None
    _seen: Any = None

    @property
    def response(self) -> np.ndarray:
        """The response as a vector, for models that take exactly one."""
        if len(self.response_names) != 1:
            raise InputError(
                "This model needs exactly one trait on the left of the formula, as in 'y ~ x'; "
                f"the formula has {len(self.response_names)}."
            )
        return self.responses[:, 0]

    def without_aliased(self) -> Design:
        """Drop the columns that add nothing to the others, and name them."""
        kept, names = independent_columns(self.matrix), np.array(self.names, dtype=object)
        place = np.cumsum(kept) - 1
        terms = {term: [int(place[j]) for j in js if kept[j]] for term, js in self.terms.items()}
        return replace(
            self,
            matrix=self.matrix[:, kept],
            names=tuple(names[kept]),
            terms={term: js for term, js in terms.items() if js},
            aliased=(*self.aliased, *names[~kept], *(t for t, js in self.terms.items() if not js)),
            _kept=kept,
        )

    def encode(
        self, frame: pd.DataFrame, pedigree: Pedigree | None = None, id: Hashable = "id"
    ) -> tuple[np.ndarray, Any]:
        """The positions of another table's complete rows, and the same columns for them."""
        rows = np.flatnonzero(complete_rows(frame, self._seen)[0])
        records = frame.iloc[rows]
        if not len(rows):
            return rows, np.zeros((0, len(self.names)))
        data = {
            name: _as_seen(records, name, declared, seen, pedigree, id)
            for name, (declared, seen) in self._seen.items()
        }
        with warnings.catch_warnings():
            warnings.filterwarnings("error", module="formulaic")  # such as for a new level
            matrix = _evaluate(self._recipe, data, records.index)[0]
        return rows, matrix[:, self._kept]


def build_design(
    formula: str,
    frame: pd.DataFrame,
    *,
    needed: Iterable[Hashable] = (),
    sparse: bool = False,
    partial: bool = False,
    pedigree: Pedigree | None = None,
    id: Hashable = "id",
) -> Design:
    """Evaluate ``"y ~ x"``, ``"a + b ~ x"`` or ``"~ x"`` on the complete rows of `frame`.

    `needed` names further columns that a row must have, such as ids, groups and weights.
    With `partial`, a row is kept if it has any of the responses, and the others are NaN.
    With `sparse`, the matrix is a SciPy CSC matrix. Responses and covariates are not centred.
    With a `pedigree` whose ids restart, a factor of parents has a level for each family's own.
    """
    check_signs(formula, frame)
    left, right = parse(formula)
    traits = {as_written(term): columns_of([term]) for term in left}
    covariates = columns_of(right)
    trait_columns = [column for columns in traits.values() for column in columns]
    others = [*covariates, *needed]
    require(frame, [*trait_columns, *others])
    numbers = {column: as_numbers(frame[column]) for column in trait_columns}

    recorded = np.ones((len(frame), len(traits)), dtype=bool)
    for k, columns in enumerate(traits.values()):
        for column in columns:
            recorded[:, k] &= ~np.isnan(numbers[column])
    if partial and len(traits) > 1:
        some = recorded.any(axis=1)
        keep, omitted = complete_rows(frame[some], others)
        rows = np.flatnonzero(some)[keep]
        omitted = omitted if some.all() else {"missing every trait": int((~some).sum()), **omitted}
    else:
        keep, omitted = complete_rows(frame, [*trait_columns, *others])
        rows = np.flatnonzero(keep)
    require_some(len(rows), omitted)

    responses = np.full((len(rows), len(traits)), np.nan)
    for k, term in enumerate(left):
        own = rows[recorded[rows, k]]
        data = {column: numbers[column][own] for column in traits[as_written(term)]}
        responses[recorded[rows, k], k] = _trait(term, data, frame.index[own])

    data = {name: _covariate(frame[name], rows, factor) for name, factor in covariates.items()}
    if pedigree is not None and pedigree.family_column is not None:
        for name, declared in covariates.items():
            if declared or isinstance(data[name], pd.Categorical):
                data[name] = _within_families(data[name], frame.iloc[rows], name, pedigree, id)
    matrix, names, terms, recipe = _evaluate(right, data, frame.index[rows])
    seen = {name: (declared, data[name]) for name, declared in covariates.items()}
    design = Design(
        tuple(traits), responses, matrix, tuple(names), terms, (), rows, omitted, recipe, _seen=seen
    ).without_aliased()
    if sparse:
        return design
    what = f"cells ({len(rows):,} rows by {len(design.names):,} columns of {formula!r})"
    advice = "Use factors with fewer levels, or fit_animal_model."
    check_limit(what, len(rows) * len(design.names), MOST_DENSE_CELLS, advice)
    return replace(design, matrix=design.matrix.toarray())


def _as_seen(
    records: pd.DataFrame,
    name: str,
    declared: bool,
    seen: Any,
    pedigree: Pedigree | None,
    id: Hashable,
) -> Any:
    """A column in the form that it had when the design was made, with no new level of a factor."""
    column = records[name]
    if isinstance(seen, pd.Categorical):
        codes = seen.categories.get_indexer(column.to_numpy(dtype=object))
        if (codes < 0).any():
            labels = pd.Index(as_ids(seen.categories.to_series(name=name)))
            codes = labels.get_indexer(pd.Index(as_ids(column)))
        if (codes < 0).any() and pedigree is not None and pedigree.family_column is not None:
            keyed = individuals(records, name, pedigree, id)
            codes = codes if keyed is None else labels.get_indexer(pd.Index(keyed))
        values, new = pd.Categorical.from_codes(codes, dtype=seen.dtype), codes < 0
    else:
        values = as_numbers(column)
        new = declared & ~np.isin(values, seen)
        values = values.astype(seen.dtype)
    if new.any():
        raise InputError(
            f"Column {name!r} has {list_some(column[new].unique())}, for which the fit has no "
            "fixed effect. Leave those rows out, or fit the column as a random effect."
        )
    return values


def formula_columns(formula: str) -> list[str]:
    """The names of the data columns that a formula uses, responses first."""
    left, right = parse(formula)
    return list(columns_of([*left, *right]))


def _within_families(
    factor: Any, records: pd.DataFrame, column: str, pedigree: Pedigree, id: Hashable
) -> Any:
    """Where ids restart in each family, one family's mother 2 is not another's."""
    if records[column].dtype.kind == "f" and (records[column] % 1).any():
        return factor
    named = role_of(column) in ("father", "mother")
    # Founders 0 and children 1 is more likely a column of generations than one of fathers.
    if (
        named
        or column == id
        or (~as_ids(records[column].drop_duplicates()).isin(UNKNOWN)).sum() > 1
    ):
        labels = individuals(records, column, pedigree, id)
        if labels is not None:
            return pd.Categorical(labels, categories=pd.unique(labels))
    if named and not pedigree.ids.isin(factor).any():
        notify(
            f"Ids restart in each family, but column {column!r} does not agree with the pedigree's "
            "parents, so each of its values is one level in all families. If they are ids, write "
            f"them as family{FAMILY_SEPARATOR}id; if they are not, rename the column."
        )
    return factor


def individuals(
    records: pd.DataFrame, column: Hashable, pedigree: Pedigree, id: Hashable
) -> np.ndarray | None:
    """The column written as family/id, if it holds the records' own ids or those of a parent.

    Codes for an unknown parent stay as they are. A parent whom the pedigree does not give is
    taken to be in the family of the record.
    """
    ids, own = pedigree.ids.to_numpy(dtype=object), pedigree.locate(records, id)
    if column == id:
        return ids[own]
    labels = as_ids(records[column])
    known, text = ~labels.isin(UNKNOWN).to_numpy(), labels.to_numpy(dtype=object, copy=True)
    for parents in pedigree.father[own], pedigree.mother[own]:
        both = known & (parents >= 0)
        enough = both.any() and (role_of(column) in ("father", "mother") or (both == known).all())
        if enough and all(map(str.endswith, ids[parents[both]], FAMILY_SEPARATOR + text[both])):
            text[both] = ids[parents[both]]
            for k in np.flatnonzero(known & ~both):
                text[k] = ids[own[k]].rpartition(FAMILY_SEPARATOR)[0] + FAMILY_SEPARATOR + text[k]
            return text
    return None


def _covariate(series: pd.Series, rows: np.ndarray, declared_factor: bool) -> Any:
    """The kept rows of a column, as floats or as a factor with no unused level."""
    kept = series.iloc[rows]
    if isinstance(series.dtype, pd.CategoricalDtype):
        return kept.cat.remove_unused_categories().array
    if series.dtype.kind in "iub" and declared_factor:
        return np.array(kept.tolist())
    if series.dtype.kind in "fiub":
        return as_numbers(kept)
    if not declared_factor:
        if series.dtype.kind in "mM":
            raise InputError(
                f"Column {series.name!r} holds dates or times. Convert it to a number of days, "
                f"or write C({series.name}) for one effect for each date."
            )
        if _is_numeric(kept):
            try:
                return as_numbers(kept)
            except InputError as error:
                raise InputError(f"{error} If it is a factor, write C({series.name}).") from None
    codes, levels = pd.factorize(kept)
    labels = as_ids(pd.Series(levels, name=series.name))
    if not declared_factor:
        _notice_odd_levels(labels)
    numbers = parse_numbers(labels)
    order = labels.iloc[np.lexsort((labels.to_numpy(dtype=str), numbers))].unique()
    return pd.Categorical(labels, categories=order)[codes]


def _notice_odd_levels(labels: pd.Series) -> None:
    """Point out text that makes a factor, but probably not the one that was meant."""
    levels = list(dict.fromkeys(labels))
    spellings = Counter(map(str.lower, levels))
    odd = [level for level in levels if spellings[level.lower()] > 1 or level in _GAPS]
    if odd and not all(re.fullmatch(r"(?i)(\w)\1", level) for level in levels):  # AA, Aa and aa
        doubt = f"a level for each of {list_some(odd)}. Correct any slips and make gaps missing"
    elif len(levels) > 12 and all(map(_DATE_OR_AMOUNT.fullmatch, levels)):
        doubt = f"{len(levels):,} levels such as {levels[0]!r}. For a slope, make it plain numbers"
    else:
        return
    message = f"Column {labels.name!r} is taken as a factor, with {doubt}"
    notify(f"{message}; or write C({labels.name}) to confirm it.")


def _is_numeric(text: pd.Series) -> bool:
    """Whether a column of objects is meant as numbers, though some entries may be faulty."""
    counts = text[~is_missing(text)].value_counts(sort=False)
    numbers = parse_numbers(counts.index.to_series())
    valid = ~np.isnan(numbers)
    if not valid.all():
        written = counts.index.astype(str).str.fullmatch(r"\s*[<>]?=?\s*-?\d*[.,]?\d+\s*%?\s*")
        return 2 * counts[valid | written].sum() >= counts.sum() or valid.sum() > (~valid).sum()
    if counts.index.inferred_type != "string" or (numbers % 1 != 0).any():
        return True
    notify(
        f"Column {text.name!r} holds whole numbers as text and is taken as a factor. Write "
        f"C({text.name}) to confirm this, or convert it with pandas.to_numeric for a slope."
    )
    return False


def _trait(term: Any, data: dict[str, np.ndarray], index: pd.Index) -> np.ndarray:
    if not len(index):
        raise InputError(
            f"The trait {as_written(term)!r} has no records. Take it out of the formula."
        )
    values = data.get(as_written(term))
    if values is None:
        matrix = _evaluate([term], data, index)[0]
        if matrix.shape[1] != 1:
            raise InputError(f"The trait {as_written(term)!r} must be one column of numbers.")
        values = matrix.toarray().ravel()
    require_variation(as_written(term), values)
    return values


def _evaluate(
    terms: Any, data: dict[str, Any], index: pd.Index
) -> tuple[Any, np.ndarray, dict[str, list[int]], Any]:
    """The sparse matrix of some terms, its column names, each term's columns, and its recipe.

    The recipe may take the place of the terms, to make the same columns from other data.
    """
    import formulaic

    data = {in_formula(name): values for name, values in data.items()}
    table = pd.DataFrame(data, index=pd.RangeIndex(len(index)))
    recipe = None if isinstance(terms, list) else terms
    terms = list(recipe.formula) if recipe else terms
    try:
        with np.errstate(all="ignore"):
            built = (recipe or formulaic.Formula(terms)).get_model_matrix(
                table, context=functions(), output="sparse", na_action="ignore"
            )
        matrix = built.__wrapped__.astype(float).tocsc()
    except Exception as error:
        raise InputError(
            f"Cannot evaluate {' + '.join(map(as_written, terms))!r}: {error} A formula can use "
            "the columns of the data, C, I, log, sqrt, exp, center, scale, poly, bs and np."
        ) from error
    names = np.array(list(map(as_written, built.model_spec.column_names)), dtype=object)
    bad = np.flatnonzero(~np.isfinite(matrix.data))
    if len(bad):
        name = names[np.searchsorted(matrix.indptr, bad[0], side="right") - 1]
        raise InputError(
            f"{name!r} is {matrix.data[bad[0]]} in {name_row(index, matrix.indices[bad[0]])}. "
            "Correct the value, leave the row out, or choose another transformation."
        )
    columns = built.model_spec.term_indices.items()
    return (
        matrix,
        names,
        {"Intercept" if str(t) == "1" else as_written(t): list(js) for t, js in columns},
        built.model_spec,
    )
