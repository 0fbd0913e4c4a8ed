"""Discrete generations: the relationship matrix as a product, and records given earlier records.

Breeding values follow a[t+1] = Z[t] a[t] + w[t+1], where a row of Z[t] has a half for each parent
(Thompson's 26) and the Mendelian sampling terms w are independent.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import scipy

from famlib.checks import covariance_matrix, whole_number
from famlib.core import ancestors
from famlib.errors import InputError
from famlib.estimators.breeding import shared
from famlib.pedigree import Pedigree, graph
from famlib.tables.columns import list_some


@dataclass(frozen=True, eq=False, repr=False)
class Generations:
    """The result of :func:`split_generations`.

    Attributes
    ----------
    ids
        The ids of each generation, founders first.
    transmission
        The sparse matrices Z[t], with a row for each member of generation t + 1 and a column for
        each member of generation t.
    mendelian
        For each generation, the variances of its Mendelian sampling terms as shares of the
        additive variance: 1 for founders, and then a half unless a parent is inbred.
    """

    ids: tuple[pd.Index, ...]
    transmission: tuple[Any, ...]
    mendelian: tuple[np.ndarray, ...]

    def factors(self) -> tuple[np.ndarray, np.ndarray]:
        """The dense L, and the diagonal of D, in ``A = LDL'`` (Thompson's 27).

        Rows and columns run through ``ids``. Block (t, u) of L is Z[t-1] ⋯ Z[u].
        """
        ends = np.cumsum([0, *map(len, self.ids)])
        shared.require_small(
            ends[-1], "individuals", "Use the pedigree's sparse inverse_relationship()."
        )
        flow = np.eye(ends[-1])
        for t, z in enumerate(self.transmission):
            flow[ends[t + 1] : ends[t + 2]] += z @ flow[ends[t] : ends[t + 1]]
        return flow, np.concatenate(self.mendelian)

    def inverse_factor(self) -> Any:
        """The sparse inverse of L: the identity, with each -Z[t] below the diagonal."""
        # Empty blocks at the two ends move the rest down by one generation.
        above, after = np.zeros((len(self.ids[0]), 0)), np.zeros((0, len(self.ids[-1])))
        parents = scipy.sparse.block_diag([above, *self.transmission, after])
        return scipy.sparse.csr_array(scipy.sparse.eye_array(parents.shape[0]) - parents)

    def __repr__(self) -> str:
        return f"Generations of {', '.join(str(len(members)) for members in self.ids)} individuals"


def split_generations(pedigree: Pedigree) -> Generations:
    """Divide a pedigree into discrete generations, linked by Thompson's matrices (26).

    Everyone but the founders must have both parents in the generation before, and nobody may be an
    identical twin. The result gives the factors of ``A = LDL'`` and the inverse of L.
    See :doc:`/book/thompson-generations`.

    Examples
    --------
    >>> from famlib import simulate
    >>> line = split_generations(simulate.nuclear_families(1, children=2, seed=1))
    >>> line.transmission[0].toarray().tolist()
    [[0.5, 0.5], [0.5, 0.5]]
    """
    shared.require_no_twins(pedigree)
    generation = pedigree.generations().to_numpy()
    parents = np.column_stack([pedigree.father, pedigree.mother])
    regular = (np.append(generation, -1)[parents] == generation[:, None] - 1).all(axis=1)
    if not regular.all():
        raise InputError(
            f"The generations are not discrete: {list_some(pedigree.ids[~regular])} should have "
            "both parents in the generation before. fit_animal_model takes any pedigree."
        )
    members, average = graph.levels(generation), pedigree.genealogy.flow.average
    variances = pedigree.mendelian_variances().to_numpy()
    return Generations(
        ids=tuple(pedigree.ids[positions] for positions in members),
        transmission=tuple(average[young][:, old] for old, young in pairwise(members)),
        mendelian=tuple(variances[positions] for positions in members),
    )


def complete_line(
    data: pd.DataFrame, pedigree: Pedigree, trait: str, id: str
) -> tuple[Generations, np.ndarray]:
    """The generations, and a record for each individual in the pedigree's order."""
    y, omitted = shared.pedigree_records(data, pedigree, trait, id)
    if np.isnan(y).any():
        raise InputError(
            f"Everyone in the pedigree needs a value of {trait!r}, but there is none for "
            f"{list_some(pedigree.ids[np.isnan(y)])}. fit_animal_model allows missing records."
        )
    if omitted:
        raise InputError(f"Some rows lack {trait!r} or {id!r}: {omitted}. Remove them.")
    return split_generations(pedigree), y


def bulmer_reduction(heritability: float, generations: int | None = None) -> float:
    """The change in a record's variance from knowing its ancestors' records, as a share of σ²_P.

    With that many `generations` of ancestors it is Δ[t], from Δ[0] = 0 and the recursion under
    Thompson's (28), ``Δ[t+1] = Δ[t]/2 - (h² + Δ[t])² / (2 + 2Δ[t])``. By default it is the limit
    in closed form, ``(√(1 + 4h²(1 - h²)) - 1 - 2h²) / 4``. See :doc:`/book/thompson`.

    Examples
    --------
    >>> [round(bulmer_reduction(0.4, t), 4) for t in (0, 1, 2, 3, None)]
    [0.0, -0.08, -0.0957, -0.099, -0.1]
    """
    h2 = shared.as_share("heritability", heritability)
    if generations is None:
        return ancestors.limiting_reduction(h2)
    return ancestors.reduction(h2, whole_number("generations", generations, 0))


def ancestral_deviations(
    data: pd.DataFrame,
    pedigree: Pedigree,
    *,
    trait: str,
    id: str = "id",
    additive: float,
    residual: float,
    mean: float = 0.0,
    exact: bool = False,
) -> pd.DataFrame:
    """Each record less its prediction from the records of earlier generations.

    The deviations follow ``r[t+1] = y[t+1] - Z[t] y[t] + σ²_E Z[t] V[t]⁻¹ r[t]``, where V[t] is
    the covariance matrix of r[t]. Thompson's (28) replaces it by σ²_P (1 + Δ[t]) I, with Δ[t] from
    :func:`bulmer_reduction`. That is exact if nobody's ancestors are related to one another or have
    other offspring in the records. See :doc:`/book/thompson-generations`.

    Parameters
    ----------
    data, pedigree
        Discrete generations, with one record for everyone.
    trait, id
        Column names.
    additive, residual, mean
        The variances and the mean of the founders' population, taken as known.
    exact
        Carry the whole of V[t], at a cost cubic in the size of a generation.

    Returns
    -------
    pandas.DataFrame
        Columns ``generation``, ``deviation`` and its ``variance``, indexed by id.

    Examples
    --------
    >>> from famlib import simulate
    >>> ped = simulate.nuclear_families(1, children=1, seed=1)
    >>> data = pd.DataFrame({"id": ped.ids, "y": [1.0, 3.0, 2.5]})
    >>> ancestral_deviations(data, ped, trait="y", additive=1, residual=1)["deviation"].tolist()
    [1.0, 3.0, 1.5]
    """
    additive = covariance_matrix("additive", additive, 1).item()
    residual = covariance_matrix("residual", residual, 1).item()
    if additive + residual == 0 or not isinstance(mean, Real) or not np.isfinite(mean):
        raise InputError("mean must be a finite number, and the variances must not both be 0.")
    line, records = complete_line(data, pedigree, trait, id)
    y = [records[pedigree.ids.get_indexer(members)] - mean for members in line.ids]
    if exact:
        shared.require_small(max(map(len, y)), "individuals", "Use exact=False.")
        deviations, variances = ancestors.exact_deviations(
            y, line.transmission, line.mendelian, additive, residual
        )
    else:
        deviations, variances = ancestors.approximate_deviations(
            y, line.transmission, additive, residual
        )
    columns = {
        "generation": np.repeat(np.arange(len(y)), list(map(len, y))),
        "deviation": np.concatenate(deviations),
        "variance": np.concatenate(variances),
    }
    return pd.DataFrame(columns, line.ids[0].append(list(line.ids[1:])))
