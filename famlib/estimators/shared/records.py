"""What several estimators ask of their records, so that all treat the same data alike."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from famlib.errors import InputError, notify
from famlib.pedigree import Pedigree
from famlib.tables.columns import as_numbers, complete_rows, list_some, name_row, refuse_rows


def trait_values(
    data: pd.DataFrame, traits: Sequence[Hashable], needed: Sequence[Hashable]
) -> tuple[np.ndarray, np.ndarray, dict[str, int]]:
    """A mask of the rows with all the `needed` columns, their traits, and why the rest are out."""
    keep, omitted = complete_rows(data, needed)
    require_some(keep.sum(), omitted)
    values = np.column_stack([as_numbers(data[trait]) for trait in traits])[keep]
    for trait, column in zip(traits, values.T, strict=True):
        require_variation(trait, column)
    return keep, values, omitted


def require_some(rows: int, omitted: Mapping[str, int]) -> None:
    """Refuse to go on with no rows, and say what became of them."""
    if not rows:
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in omitted.items())
        none = "the data have no rows; if you selected by id, note that ids are text: '7', not 7"
        raise InputError(f"No row has all the values that the model needs ({reasons or none}).")


def require_variation(trait: Hashable, values: np.ndarray) -> None:
    """Refuse a constant trait."""
    if values.min() == values.max():
        raise InputError(
            f"The trait {trait!r} is constant: all {len(values):,} records used are "
            f"{values[0]:g}, so there is no variance to explain. Check the column."
        )


def require_residuals(trait: Hashable, left: np.ndarray | float, whole: np.ndarray | float) -> None:
    """Refuse records of size `whole` whose residuals, of size `left`, are only rounding error."""
    if not np.all(left > 1e-13 * whole):
        raise InputError(
            f"The fixed effects fit the trait {trait!r} exactly, so it does not vary once they are "
            "removed. Check the trait, or take some of them out."
        )


def require_distinct(
    traits: Sequence[Hashable], deviations: np.ndarray, where: str, least: float
) -> None:
    """Refuse traits, the columns of `deviations`, of which one follows from the others.

    In units of the traits' own spread, every combination of them must have the `least` spread.
    """
    scaled = deviations / np.linalg.norm(deviations, axis=0)
    _, spread, directions = np.linalg.svd(scaled, full_matrices=False)
    if spread[-1] < least:
        tied = np.array(traits)[abs(directions[-1]) > 1e-4]
        raise InputError(
            f"The traits {list_some(tied)} are exact combinations of each other, {where}. Leave "
            "one of them out."
        )


def require_single(ids: pd.Series, individuals: np.ndarray | pd.Index) -> None:
    """Refuse a second record of any individual."""
    advice = "Keep or average them, or use fit_animal_model, which takes repeated records."
    refuse_rows(ids, pd.Index(individuals).duplicated(), "not repeat an individual", advice)


def refuse_groups(pedigree: Pedigree) -> None:
    """For the methods that need founders from one population."""
    if pedigree.groups:
        raise InputError(
            f"This method cannot allow for genetic groups ({list_some(pedigree.groups)}). Use "
            "fit_animal_model, or read the pedigree with those parents unknown."
        )


def notice_copies(data: pd.DataFrame, used: np.ndarray, owners: np.ndarray, y: np.ndarray) -> int:
    """Point out the records that repeat an earlier one in every column, and return their number.

    The records are the `used` rows of the data, and `owners` numbers their individuals. Two
    records of one individual that agree in everything are more often a pasted row than a tie.
    """
    rows = used[pd.DataFrame(np.c_[owners, y]).duplicated(keep=False)]
    copies = rows[data.iloc[rows].astype(str).duplicated()]  # as text: a cell may hold anything
    if len(copies):
        others = f" and {len(copies) - 1:,} more" if len(copies) > 1 else ""
        notify(
            f"An earlier row is repeated in every column by {name_row(data.index, copies[0])}"
            f"{others}. Each copy is fitted as a further record, which lowers the residual "
            "variance. If that is a mistake, pass data.drop_duplicates()."
        )
    return len(copies)
