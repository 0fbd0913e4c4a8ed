"""REML for the records of a balanced design of sires, dams and offspring."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from famlib.core.bootstrap import heritability
from famlib.core.scoring import Block
from famlib.errors import InputError
from famlib.estimators.breeding import shared, strata
from famlib.estimators.shared.records import require_variation
from famlib.estimators.shared.results import Estimate, Report, Section, cautions
from famlib.pedigree import Pedigree
from famlib.tables.columns import list_some

STRATA = ("within dams", "between dams", "between sires")
ROLES = ("offspring", "dam", "sire")


@dataclass(frozen=True, repr=False, eq=False)
class BalancedFit(Report):
    """The result of :func:`fit_balanced`.

    Attributes
    ----------
    variances
        Rows ``additive``, ``common`` and ``residual``; columns ``estimate`` and ``se``.
    heritability
        The additive share of the total variance.
    classical
        The half-sib and mid-parent estimates of heritability, where the records allow them.
    sums, df
        The matrix of sums of products of each stratum, and its degrees of freedom.
    loglik, converged, history
        The REML log-likelihood, and the variances and log-likelihood after each step.
    boundary
        The variances whose best value is zero.
    n, omitted
        The number of records used, and of rows left out for each reason.
    """

    variances: pd.DataFrame
    heritability: Estimate
    classical: pd.DataFrame
    sums: dict[str, pd.DataFrame]
    df: dict[str, int]
    loglik: float
    converged: bool
    history: pd.DataFrame
    boundary: tuple[str, ...]
    n: int
    omitted: dict[str, int]
    _shape: tuple[int, int, int]

    def _sections(self) -> Iterable[Section]:
        yield "Balanced design by REML: {} sires × {} dams × {} offspring".format(*self._shape)
        yield f"{self.n:,} records; log-likelihood {self.loglik:.2f}."
        yield from cautions(self.omitted, self.converged)
        yield "Variances", self.variances
        reml = pd.DataFrame(
            {"estimate": self.heritability.value, "se": self.heritability.se}, ["REML"]
        )
        yield "Heritability", pd.concat([reml, self.classical]) if len(self.classical) else reml
        yield from shared.on_boundary(self.boundary)


def fit_balanced(
    data: pd.DataFrame,
    pedigree: Pedigree,
    *,
    trait: str,
    id: str = "id",
    common: bool = True,
    max_iterations: int = 200,
) -> BalancedFit:
    """Estimate heritability by REML from sires, dams and offspring in a balanced nested design.

    Sires, dams and offspring have a mean each. The variances maximise

    ``loglik = -Σ [ν log|V| + tr(V⁻¹ S)] / 2``

    among values that are not negative. The sum is over three strata, each with sums of products S
    on ν degrees of freedom and expectation νV (Thompson's 1 to 7). Standard errors come from the
    expected information. See :doc:`/book/thompson`.

    Parameters
    ----------
    data
        A row for each measured individual. Either all the sires are measured or none is, and
        likewise the dams.
    pedigree
        The parents must be founders, and each dam must have one mate. Identical twins and genetic
        groups are refused.
    trait, id
        Column names.
    common
        Fit a variance common to full sibs, which holds shared environment and dominance.
    max_iterations
        The most scoring steps to take.

    Examples
    --------
    >>> from famlib import simulate
    >>> ped = simulate.sire_dam_design(40, dams=3, offspring=4, seed=1)
    >>> data = simulate.trait(ped, additive=4, common=1, residual=5, seed=2)
    >>> fit_balanced(data, ped, trait="y").heritability
    0.4401 (SE 0.07973)
    """
    if not isinstance(common, bool | np.bool_):
        raise InputError(f"common must be True or False, not {common!r}. Its size is estimated.")
    values, omitted = shared.pedigree_records(data, pedigree, trait, id)
    members = _layout(pedigree, ~np.isnan(values))
    records = [values[positions] for positions in members]
    measured = [_all_or_none(*role, pedigree) for role in zip(ROLES, members, records, strict=True)]
    counts = np.array([positions.size for positions in members])[measured]
    if unused := int(np.isfinite(values).sum() - counts.sum()):
        omitted["outside the design"] = unused
    require_variation(trait, records[0].ravel())

    s, d, n = members[0].shape
    if n > 1 and not np.ptp(records[0], axis=2).any():
        raise InputError(
            f"Column {trait!r} is the same for all the offspring of each dam. The method needs "
            "each individual's own record, not a family mean."
        )
    if common and (n == 1 or d == 1 and not any(measured[1:])):
        raise InputError(
            "This design cannot tell the common variance from the others. Pass common=False."
        )
    terms = [0, 1, 2] if common else [0, 2]
    names = [strata.TERMS[k] for k in terms]
    df = strata.degrees_of_freedom(s, d, n)
    sums = strata.sums_of_products(*map(np.nan_to_num, records))
    matrices = [basis[terms] for basis in strata.bases(d, n)]
    blocks, tables = [], {}
    for h in np.flatnonzero(df):
        rows = np.flatnonzero(measured[: h + 1])
        seen, labels = np.ix_(rows, rows), [ROLES[row] for row in rows]
        blocks.append(Block(matrices[h][:, rows][:, :, rows], df[h], sums[h][seen]))
        tables[STRATA[h]] = pd.DataFrame(sums[h][seen], labels, labels)
    path = shared.maximise(
        blocks,
        start=np.full(len(terms), records[0].var() / len(terms)),
        semidefinite=dict(zip(names, np.eye(len(terms)), strict=True)),
        names=names,
        max_iterations=max_iterations,
    )

    theta = path.last.theta
    means = [matrix / max(nu, 1) for matrix, nu in zip(sums, df, strict=True)]
    expected = [np.tensordot(theta, basis, 1) for basis in matrices]
    classical = {
        name: strata.ratio_estimate(ratio, means, expected, df)
        for name, ratio in strata.classical_ratios(s, d, n).items()
        if name == "half-sib" or all(measured) and sums[2][1:, 1:].any()
    }
    history = shared.history(path, names, counts.tolist())
    share, se = heritability(theta, path.covariance)
    return BalancedFit(
        variances=pd.DataFrame({"estimate": theta, "se": path.covariance.diagonal() ** 0.5}, names),
        heritability=Estimate(float(share), float(se), "logit"),
        classical=pd.DataFrame.from_dict(classical, orient="index", columns=["estimate", "se"]),
        sums=tables,
        df={stratum: nu for stratum, nu in zip(STRATA, df, strict=True) if nu},
        loglik=float(history["loglik"].iloc[-1]),
        converged=path.converged,
        history=history,
        boundary=path.boundary,
        n=int(counts.sum()),
        omitted=omitted,
        _shape=(s, d, n),
    )


def _layout(pedigree: Pedigree, recorded: np.ndarray) -> tuple[np.ndarray, ...]:
    """The positions of the offspring (s, d, n), dams (s, d) and sires (s,)."""
    father, mother, ids = pedigree.father, pedigree.mother, pedigree.ids
    children = np.flatnonzero(recorded & (father >= 0) & (mother >= 0))
    children = children[np.lexsort((mother[children], father[children]))]
    sires, dams = np.unique(father[children]), np.unique(mother[children])
    if len(sires) < 2:
        raise InputError(
            f"The design needs at least 2 sires, but has {len(sires)}. Only offspring with a "
            "record and both parents known count; fit_constants needs only their sires."
        )
    parents = np.concatenate([sires, dams])
    matings = np.unique([father[children], mother[children]], axis=1)
    faults = {
        "have known parents of their own": parents[np.maximum(father, mother)[parents] >= 0],
        "are both sires and dams": np.intersect1d(sires, dams),
        "are dams with more than one mate": np.flatnonzero(np.bincount(matings[1]) > 1),
    }
    for fault, positions in faults.items():
        if len(positions):
            raise InputError(
                f"The design needs unrelated parents, and dams nested in sires, but these {fault}: "
                f"{list_some(ids[positions])}. fit_animal_model takes any pedigree."
            )
    n = shared.common_size(ids[mother[children]].value_counts(), "dam", "measured offspring")
    d = shared.common_size(ids[matings[0]].value_counts(), "sire", "dams")
    nested = children.reshape(-1, d, n)
    return nested, mother[nested[:, :, 0]], father[nested[:, 0, 0]]


def _all_or_none(role: str, positions: np.ndarray, values: np.ndarray, pedigree: Pedigree) -> bool:
    missing = np.isnan(values)
    if missing.any() and not missing.all():
        raise InputError(
            f"The design is not balanced: some {role}s have records, but not "
            f"{list_some(pedigree.ids[positions[missing]])}. fit_animal_model allows that."
        )
    return not missing.any()
