"""The method of moments for sibships: one recessive locus, the family, and the rest."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from famlib.checks import Seed, column_name, whole_number
from famlib.core.siblings import Moments, family_sums, resample_sums, share_intervals, solve_moments
from famlib.errors import InputError, warn
from famlib.estimators.shared.bootstrap import run_replicates
from famlib.estimators.shared.records import trait_values
from famlib.estimators.shared.results import (
    Report,
    Section,
    left_out,
    significant,
    tail_probability,
)
from famlib.tables.columns import as_ids, is_missing, refuse_rows, require

COMPONENTS = ["genotype", "family", "residual"]

_FEW_FAMILIES = 30
_BATCH_DRAWS = 2**17  # resampled families held at once
_FLAGS = {
    **dict.fromkeys(["true", "t", "yes", "y", "1", "1.0"], 1),
    **dict.fromkeys(["false", "f", "no", "n", "0", "0.0"], 0),
}


def resample_families(
    sums: np.ndarray, replicates: int, seed: Seed, progress: bool = False
) -> Moments:
    """Return the estimates from sets of families drawn with replacement."""
    task, batch = partial(resample_sums, sums), max(1, _BATCH_DRAWS // len(sums))
    return solve_moments(
        run_replicates(task, replicates, batch=batch, seed=seed, progress=progress)
    )


@dataclass(frozen=True, repr=False, eq=False)
class SiblingDecomposition(Report):
    """The result of `decompose_sibling_variance`.

    Attributes
    ----------
    variances
        Rows ``genotype``, ``family`` and ``residual``. Columns ``estimate`` and ``se`` are in the
        trait's units squared; ``share`` is the fraction of the total, and ``lower`` and ``upper``
        are the limits of its interval. With no resampling, ``se`` and the limits are NaN.
    fixed_effects
        Rows ``mean``, ``recessive`` and ``other``, for μ, α₁ and α₂; columns ``estimate``, ``se``.
    n, families
        The numbers of people and of families used.
    omitted
        How many rows were left out, for each reason.
    notes
        How the intervals were made, and anything that needs care, such as a negative variance.
    """

    variances: pd.DataFrame
    fixed_effects: pd.DataFrame
    n: int
    families: int
    omitted: dict[str, int]
    notes: tuple[str, ...]
    _trait: str

    def _sections(self) -> Iterator[Section]:
        yield f"Variance of {self._trait} among siblings, by the method of moments"
        yield f"{self.n:,} people in {self.families:,} families."
        yield from left_out(self.omitted)
        yield "Variances", self.variances
        yield "Mean and genotype effects", self.fixed_effects
        yield from self.notes


def decompose_sibling_variance(
    data: pd.DataFrame,
    *,
    trait: str,
    family: str,
    recessive: str,
    replicates: int = 2000,
    level: float = 0.95,
    seed: Seed = 0,
    progress: bool = True,
) -> SiblingDecomposition:
    r"""Split a trait's variance among one recessive locus, the family and a residual.

    The model is :math:`y_i = \mu + \alpha_i + b_f + e_i`, where :math:`\alpha_i` is
    :math:`\alpha_1` for the :math:`n_1` people with the recessive genotype and :math:`\alpha_2`
    for the other :math:`n_2`. Each effect is estimated by its group's mean less the overall mean.
    Then, with a sum over all :math:`N` pairs of siblings,

    .. math::

        \hat\sigma^2_G &= (n_1\hat\alpha_1^2 + n_2\hat\alpha_2^2) / n, \\
        \hat\sigma^2_W &= \max\Big(0, \frac{1}{2N} \sum_{i<j}
            \big[(y_i - y_j)^2 - (\hat\alpha_i - \hat\alpha_j)^2\big]\Big),

    and the family variance is what remains of :math:`\sum_i (y_i - \hat\mu)^2 / n`. It may be
    negative, and is then reported as it is. No distribution is assumed. The genotype must be
    uncorrelated with the family effect, which fails in a mixture of populations.
    :doc:`The chapter on siblings </book/siblings>` derives the method.

    Parameters
    ----------
    data
        A row per person. Sibships may have any size, including one.
    trait, family
        The columns of the trait, on the scale to be analysed, and of the sibship's id.
    recessive
        The column that says who has the recessive genotype: true or false, 1 or 0, yes or no.
    replicates
        How many times to resample whole families, for SEs and percentile intervals; 0 for none.
    level
        The intervals' confidence level.
    seed
        Seeds the resampling. The default gives the same answer every time.
    progress
        Show a progress bar if the resampling lasts more than two seconds.

    Examples
    --------
    >>> import famlib
    >>> from famlib.papers import glucose
    >>> data = glucose.simulate(seed=1)
    >>> fit = famlib.decompose_sibling_variance(
    ...     data, trait="y", family="family", recessive="homozygous"
    ... )
    >>> fit.variances[["share", "lower", "upper"]].round(3)
              share  lower  upper
    genotype  0.039  0.018  0.065
    family    0.195  0.115  0.262
    residual  0.766  0.692  0.841
    """
    fewest = round(1 / tail_probability(level))
    if whole_number("replicates", replicates, 0):
        whole_number(f"For a {100 * level:g}% interval, replicates", replicates, fewest)
    column_name("trait", trait)
    column_name("family", family)
    column_name("recessive", recessive)
    require(data, [trait, family, recessive], different=True)
    keep, values, omitted = trait_values(data, [trait], [trait, family, recessive])
    y, flags = values[:, 0], _as_flags(data[recessive])[keep]
    # Sorted ids make the resamples independent of the order of the rows.
    codes, labels = pd.factorize(as_ids(data[family])[keep], sort=True)
    _require_estimable(len(labels), flags, family, recessive)

    centre = y.mean()  # sums of squares about 0 would lose digits
    sums = family_sums(y - centre, codes, flags)
    fit = solve_moments(sums.sum(axis=0))
    variances = pd.DataFrame(
        {"estimate": fit.variances, "se": np.nan, "share": fit.shares}, index=COMPONENTS
    ).assign(lower=np.nan, upper=np.nan)
    effects = pd.DataFrame(
        {"estimate": [centre, *fit.effects], "se": np.nan}, index=["mean", "recessive", "other"]
    )
    notes = list(_remarks(fit))
    if replicates:
        star = resample_families(sums, replicates, seed, progress)
        usable = np.isfinite(star.shares).all(axis=1)
        variances["se"] = star.variances[usable].std(axis=0, ddof=1)
        variances[["lower", "upper"]] = share_intervals(star, level)
        effects["se"] = np.column_stack([star.mean, star.effects])[usable].std(axis=0, ddof=1)
        notes.append(
            f"SEs and {100 * level:g}% intervals for the shares come from {usable.sum():,} "
            "resamples of whole families."
        )
        if not usable.all():
            notes.append(f"Another {(~usable).sum():,} had no pair of siblings or no variation.")
        for doubt in _doubts(sums):
            warn(doubt)
            notes.append(doubt)
    return SiblingDecomposition(
        variances, effects, len(y), len(labels), omitted, tuple(notes), str(trait)
    )


def _as_flags(column: pd.Series) -> np.ndarray:
    """Return 1 for the recessive genotype, 0 for the others, and NaN where it is missing."""
    codes, levels = pd.factorize(column)
    meanings = [_FLAGS.get(str(level).strip().lower(), np.nan) for level in levels]
    flags = np.array([*meanings, np.nan])[codes]
    must = "say who has the recessive genotype, as true or false, 1 or 0, or yes or no"
    advice = "Recode it; for counts of the recessive allele, use .map({0: 0, 1: 0, 2: 1})."
    refuse_rows(column, np.isnan(flags) & ~is_missing(column), must, advice)
    return flags


def _require_estimable(families: int, flags: np.ndarray, family: str, recessive: str) -> None:
    if families == len(flags):
        raise InputError(
            f"No two rows have the same {family!r}, so the family and residual variances cannot "
            "be told apart. Name the column that siblings share, not a person's own id."
        )
    if families == 1:
        raise InputError(
            f"Every row has the same {family!r}, so the family effect cannot be told apart from "
            "the mean. The data need several sibships."
        )
    if flags.min() == flags.max():
        raise InputError(
            f"Column {recessive!r} says that {'everybody' if flags[0] else 'nobody'} has the "
            "recessive genotype, so its effect cannot be told apart from the mean. Check the "
            f"coding, or leave the locus out and use fit_animal_model with random=[{family!r}]."
        )


def _remarks(fit: Moments) -> Iterator[str]:
    _, family, residual = fit.variances
    if family < 0:
        yield (
            f"The family variance is negative ({significant(family)}): once genotype is allowed "
            "for, these siblings differ more than unrelated people do. This happens by chance "
            "when the true variance is near 0."
        )
    if residual == 0:
        yield (
            "The residual variance is truncated at 0: siblings differ no more than the estimated "
            "genotype effects alone would make them."
        )


def _doubts(sums: np.ndarray) -> Iterator[str]:
    size, recessives = sums[:, 0], sums[:, 1]
    needs = {
        "two or more siblings": size > 1,
        "the recessive genotype": recessives > 0,
        "the other genotypes": recessives < size,
    }
    scarcest = min(needs, key=lambda need: needs[need].sum())
    if (count := needs[scarcest].sum()) < _FEW_FAMILIES:
        yield (
            f"Only {count} of the families {'has' if count == 1 else 'have'} {scarcest}. With "
            f"fewer than about {_FEW_FAMILIES}, the intervals tend to be too short."
        )
