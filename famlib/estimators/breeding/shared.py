"""Checks of input and pieces of reports that the breeding designs have in common."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from famlib.checks import check_limit, whole_number
from famlib.core.scoring import Block
from famlib.errors import InputError, warn
from famlib.estimators.shared import scoring
from famlib.estimators.shared.records import refuse_groups, require_single, trait_values
from famlib.pedigree import Pedigree
from famlib.pedigree.structure import require_pedigree
from famlib.tables.columns import list_some

MOST_DENSE = 5_000  # the most rows of a dense square matrix


def pedigree_records(
    data: pd.DataFrame, pedigree: Pedigree, trait: str, id: str
) -> tuple[np.ndarray, dict[str, int]]:
    """One value for each individual of the pedigree, NaN without a record, and the omissions."""
    require_no_twins(pedigree)
    refuse_groups(pedigree)
    if pd.api.types.is_list_like(trait):
        raise InputError("trait must name one column. fit_animal_model takes several traits.")
    keep, values, omitted = trait_values(data, [trait], [trait, id])
    positions = pedigree.locate(data[keep], id)
    require_single(data[id][keep], positions)
    y = np.full(len(pedigree), np.nan)
    y[positions] = values[:, 0]
    return y, omitted


def require_no_twins(pedigree: Pedigree) -> None:
    require_pedigree(pedigree)
    copies = pedigree.genealogy.twin != np.arange(len(pedigree))
    if copies.any():
        raise InputError(
            f"The pedigree has identical twins ({list_some(pedigree.ids[copies])}), but this "
            "method needs everyone to have a genotype of their own. fit_animal_model takes twins."
        )


def common_size(sizes: pd.Series, group: str, members: str) -> int:
    """The size that all groups share, given the size of each by its id."""
    usual = int(sizes.mode().iloc[-1])
    odd = sizes[sizes != usual]
    if len(odd):
        raise InputError(
            f"The design is not balanced: {group} {odd.index[0]!r} has {odd.iloc[0]} {members}, "
            f"where the commonest number is {usual}. fit_animal_model takes unequal families."
        )
    return usual


def require_small(size: int, what: str, advice: str) -> None:
    check_limit(f"{what} in a dense matrix", size, MOST_DENSE, advice, 8 * size**2)


def as_share(name: str, value: float) -> float:
    if not isinstance(value, Real) or not 0 <= value <= 1:
        raise InputError(f"{name} must be a number between 0 and 1, not {value!r}.")
    return float(value)


def maximise(blocks: Sequence[Block], max_iterations: int, **options: Any) -> scoring.Path:
    """Run the scoring engine, and warn the caller's caller if it stops short."""
    whole_number("max_iterations", max_iterations)
    path = scoring.maximise(blocks, max_iterations=max_iterations, **options)
    if not path.converged:
        warn(
            "The iteration did not converge, so the estimates are not a maximum. "
            "See the result's history, and raise max_iterations."
        )
    return path


def history(path: scoring.Path, names: Sequence[str], group_sizes: Sequence[int]) -> pd.DataFrame:
    """The parameters and REML log-likelihood at each step, given the records behind each mean.

    The engine's likelihood, that of orthonormal contrasts, is greater by half of log|X'X|.
    """
    excess = np.log(group_sizes).sum() / 2
    rows = [[*point.theta, point.loglik - excess] for point in path.points]
    return pd.DataFrame(rows, columns=[*names, "loglik"]).rename_axis("iteration")


def on_boundary(names: Sequence[str]) -> Iterator[str]:
    if names:
        yield f"On the boundary: {', '.join(names)}. Standard errors are only a rough guide there."
