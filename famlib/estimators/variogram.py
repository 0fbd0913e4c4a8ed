"""Geyer's semivariogram estimator: the less two individuals are related, the more they differ."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from famlib.checks import check_limit
from famlib.core.bootstrap import heritability
from famlib.core.variogram import (
    GammaRegression,
    genetic_distances,
    half_squared_differences,
    sandwich,
)
from famlib.errors import InputError, warn
from famlib.estimators.shared.design import Design, build_design
from famlib.estimators.shared.records import (
    notice_copies,
    refuse_groups,
    require_residuals,
    require_variation,
)
from famlib.estimators.shared.results import Estimate, Report, Section, cautions
from famlib.estimators.spectral.inputs import (
    INSEPARABLE,
    as_records,
    as_relationship,
    require_enough,
)
from famlib.pedigree import Pedigree
from famlib.pedigree.structure import require_pedigree
from famlib.tables.columns import list_some

MOST_RECORDS = 10_000
_TERMS = ["additive", "residual"]
_BINS = 40


@dataclass(frozen=True, repr=False, eq=False)
class VariogramFit(Report):
    """The result of :func:`famlib.fit_variogram`.

    Attributes
    ----------
    variances
        Rows ``additive`` and ``residual``; columns ``estimate`` and ``se``.
    heritability
        The additive variance's share of their sum.
    fixed_effects
        By ordinary least squares: ``estimate``, an ``se`` that allows for relationship, and the
        normal test's ``z`` and ``p``.
    semivariogram
        Pairs in bins of genetic distance, for a plot: their mean ``distance``, their number
        (``pairs``), and the ``observed`` and ``fitted`` mean of half the squared difference.
    boundary
        The names of variances that are exactly 0.
    converged
        Whether the regression converged.
    n, individuals
        The number of records used, and of individuals that they belong to.
    omitted, aliased
        The rows left out, by reason, and the fixed effects that add nothing to the others.
    """

    variances: pd.DataFrame
    heritability: Estimate
    fixed_effects: pd.DataFrame
    semivariogram: pd.DataFrame
    boundary: tuple[str, ...]
    converged: bool
    n: int
    individuals: int
    omitted: dict[str, int]
    aliased: tuple[str, ...]

    def _sections(self) -> Iterator[Section]:
        yield f"Semivariogram fit to {self.n:,} records"
        yield from cautions(self.omitted, self.converged, self.aliased)
        yield "Variances", self.variances
        yield f"Heritability: {self.heritability}"
        yield "Fixed effects", self.fixed_effects
        if self.individuals < self.n:
            yield (
                f"The records are from {self.individuals:,} individuals. Whatever an individual's "
                "records share counts as genetic here; fit_animal_model can allow for the rest."
            )
        for term in self.boundary:
            yield f"The {term} variance is held at 0, and the other is refitted."


def fit_variogram(
    formula: str, data: pd.DataFrame, pedigree: Pedigree, *, id: Hashable = "id"
) -> VariogramFit:
    r"""Estimate the additive and residual variances from the differences within all pairs.

    With :math:`r` the residuals of ordinary least squares on the formula,

    .. math:: \tfrac12 \operatorname{E}(r_i - r_j)^2 \approx \sigma^2_E + \sigma^2_A x_{ij},
              \qquad x_{ij} = \tfrac12 (A_{ii} + A_{jj}) - A_{ij},

    exactly so if the mean is constant. The line is fitted as a gamma regression with the identity
    link. If either coefficient would be negative it is set to 0 and the other is refitted.
    Pairs overlap, so the standard errors are not the regression's own: they come from the
    covariance of its estimating equations for a normal trait. :func:`famlib.fit_animal_model` is
    more precise, and is the better choice when there are many fixed effects.
    See :doc:`/book/geyer`.

    Parameters
    ----------
    formula
        The trait and its fixed effects, such as ``"height ~ sex"``.
    data
        A row for each record; at most 10,000. An individual may have several. Exact copies bring
        a notice, and are refused if they are the only repeats.
    pedigree
        Holds every individual with a record. Identical twins are at distance 0. Genetic groups
        are refused.
    id
        The column of ``data`` that names the individual.

    Examples
    --------
    >>> import famlib
    >>> ped, data = famlib.papers.geyer.load()
    >>> famlib.fit_variogram("y ~ 1", data, ped).variances.round(2)
              estimate    se
    additive      1.01  0.42
    residual      0.96  0.36
    """
    require_pedigree(pedigree)
    refuse_groups(pedigree)
    design = build_design(formula, data, needed=[id], pedigree=pedigree, id=id)
    _check_size(*design.matrix.shape)
    positions = pedigree.locate(data.iloc[design.rows], id)
    relationship = pedigree.relationship(pedigree.ids[positions]).to_numpy()

    basis, triangle = np.linalg.qr(design.matrix)
    estimator = np.linalg.solve(triangle, basis.T)
    residuals = design.response - basis @ (basis.T @ design.response)
    require_residuals(design.response_names[0], np.ptp(residuals), abs(design.response).max())
    _refuse_exact_repeats(np.asarray(pedigree.ids[pedigree.genealogy.twin[positions]]), design)
    notice_copies(data, design.rows, positions, design.responses)
    pairs = _Pairs(relationship)
    variances, converged, totals = pairs.regress(residuals)
    semivariogram = pairs.binned(totals, variances)
    del pairs  # as large as the matrices that the standard errors need

    covariance = sandwich(relationship, variances)
    times_v = variances[0] * estimator @ relationship + variances[1] * estimator
    beta, se = estimator @ design.response, np.sqrt((times_v * estimator).sum(axis=1))
    effects = pd.DataFrame({"estimate": beta, "se": se, "z": beta / se}, list(design.names))
    share, share_se = heritability(variances, covariance)
    return VariogramFit(
        variances=pd.DataFrame({"estimate": variances, "se": np.diag(covariance) ** 0.5}, _TERMS),
        heritability=Estimate(float(share), float(share_se), "logit"),
        fixed_effects=effects.assign(p=2 * scipy.special.ndtr(-abs(beta / se))),
        semivariogram=semivariogram,
        boundary=tuple(term for term, value in zip(_TERMS, variances, strict=True) if value == 0),
        converged=converged,
        n=len(positions),
        individuals=len(np.unique(positions)),
        omitted=design.omitted,
        aliased=design.aliased,
    )


def regress_pairs(relationship: ArrayLike, y: ArrayLike) -> np.ndarray:
    """Return the (additive, residual) estimates from records with a constant mean.

    This is :func:`~famlib.fit_variogram` on arrays, without standard errors. ``y`` may hold a
    replicate in each row, and the result then does too. See :doc:`/book/geyer`.

    Examples
    --------
    >>> sibs = np.kron(np.eye(3), [[1, 0.5], [0.5, 1]])
    >>> print(regress_pairs(sibs, [1, 3, 2, 4, 4, 6]).round(3))
    [2.667 0.667]
    """
    matrix = as_relationship(relationship)
    records, pairs = as_records(y, len(matrix)), _Pairs(matrix)
    lines = [pairs.regress(row)[0] for row in np.atleast_2d(records)]
    return np.reshape(lines, (*records.shape[:-1], 2))


class _Pairs:
    """All pairs of records, grouped by their genetic distance."""

    def __init__(self, relationship: np.ndarray) -> None:
        distances = scipy.spatial.distance.squareform(genetic_distances(relationship), checks=False)
        self.group, self.distance = pd.factorize(distances)
        self.counts = np.bincount(self.group)
        if len(self.distance) < 2 or np.ptp(self.distance) < 1e-12:
            raise InputError(INSEPARABLE)
        self.regression = GammaRegression(self.distance, self.counts)

    def regress(self, y: np.ndarray) -> tuple[np.ndarray, bool, np.ndarray]:
        """Return the line, whether it converged, and the total response at each distance."""
        require_variation("y", y)
        totals = np.bincount(self.group, half_squared_differences(y))
        line, converged = self.regression.fit(totals)
        if not converged:
            warn("The semivariogram regression did not converge.")
        return line, converged, totals

    def binned(self, totals: np.ndarray, line: np.ndarray) -> pd.DataFrame:
        sums = {"distance": self.distance * self.counts, "pairs": self.counts, "observed": totals}
        bins = pd.DataFrame(sums).groupby(np.round(self.distance * _BINS)).sum()
        bins[["distance", "observed"]] = bins[["distance", "observed"]].div(bins["pairs"], axis=0)
        bins["fitted"] = line[0] * bins["distance"] + line[1]
        return bins.reset_index(drop=True)


def _refuse_exact_repeats(ids: np.ndarray, design: Design) -> None:
    """If all repeated records of a genotype agree exactly, their pairs get infinite weight."""
    rows = pd.DataFrame(np.column_stack([design.response, design.matrix])).assign(id=ids)
    repeats = rows["id"].duplicated()
    if repeats.any() and rows.duplicated().equals(repeats.rename(None)):
        raise InputError(
            f"The records of {list_some(pd.unique(ids[repeats]))} are identical, repeated or in "
            "identical twins, as if there were no residual variance. If the rows are copies, use "
            "data.drop_duplicates()."
        )


def _check_size(records: int, effects: int) -> None:
    advice = "Use fit_animal_model, which forms no dense matrix."
    check_limit("records for the variogram", records, MOST_RECORDS, advice, 48 * records**2)
    require_enough(records, effects)
    if effects - 1 > records / 10:
        warn(
            f"With {effects} fixed effects for {records} records the residuals are too small, and "
            "so are these variances. Use fit_animal_model, whose REML allows for that."
        )
