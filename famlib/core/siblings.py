"""The method of moments for sibships: one recessive locus, the family, and the rest (Chapter 2).

Every estimate is a function of eight sums over families. That avoids the loop over pairs, and a
resample of families is then one weighted sum.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Moments(NamedTuple):
    """The estimates from one study, or from many studies along the leading axes."""

    mean: np.ndarray  # (...,)
    effects: np.ndarray  # (..., 2): of the recessive genotype, and of the others
    variances: np.ndarray  # (..., 3): genotype, family, residual

    @property
    def shares(self) -> np.ndarray:
        """Each variance over the total of equation 2.2; NaN if nothing varies."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.variances / self.variances.sum(axis=-1, keepdims=True)


def family_sums(y: np.ndarray, family: np.ndarray, recessive: np.ndarray) -> np.ndarray:
    """Return (families, 8) sums, which hold all that the method uses, by equation 2.8.

    Each argument has an element for each person. ``family`` numbers the families from 0 with no
    gap, and ``recessive`` is 1 or 0. ``np.bincount(family, x)`` adds up x within each family.
    """
    size = np.bincount(family).astype(float)
    recessives = np.bincount(family, recessive)
    total = np.bincount(family, y)
    recessive_total = np.bincount(family, y * recessive)
    squares = np.bincount(family, y**2)
    deviations = y - (total / size)[family]
    differences = size * np.bincount(family, deviations**2)  # the sum over pairs of (y_i - y_j)^2
    pairs = size * (size - 1) / 2
    unlike_pairs = recessives * (size - recessives)  # those with just one recessive sibling
    return np.column_stack(
        [size, recessives, total, recessive_total, squares, differences, pairs, unlike_pairs]
    )


def solve_moments(sums: np.ndarray) -> Moments:
    """Solve equation 2.3 to equation 2.7, given (..., 8) `family_sums` added over the families."""
    n, n1, total, total1, squares, differences, pairs, unlike_pairs = np.moveaxis(sums, -1, 0)
    mean = total / n

    # The gene. A resample may lack one genotype, whose effect then has no weight in any variance.
    alpha1 = total1 / np.maximum(n1, 1) - mean
    alpha2 = (total - total1) / np.maximum(n - n1, 1) - mean
    genotype = (n1 * alpha1**2 + (n - n1) * alpha2**2) / n

    # The residual: how much siblings differ, beyond what their genotypes explain.
    unexplained = differences - unlike_pairs * (alpha1 - alpha2) ** 2
    with np.errstate(divide="ignore", invalid="ignore"):
        residual = np.maximum(unexplained / (2 * pairs), 0)

    # The family: what is left of the total variance.
    family = squares / n - mean**2 - genotype - residual
    return Moments(mean, np.stack([alpha1, alpha2], -1), np.stack([genotype, family, residual], -1))


def resample_sums(sums: np.ndarray, rng: np.random.Generator, count: int) -> np.ndarray:
    """Draw whole families with replacement, and add up their `family_sums`: (count, 8).

    The interval of equation 2.11 is made from such resamples.
    """
    families = len(sums)
    drawn = rng.integers(families, size=(count, families))
    # Numbering the families afresh in each resample lets one call count them all.
    drawn += families * np.arange(count)[:, None]
    times = np.bincount(drawn.ravel(), minlength=count * families).reshape(count, families)
    return times.astype(float) @ sums


def share_intervals(resampled: Moments, level: float) -> np.ndarray:
    """Return (3, 2) percentile intervals for the shares, the genotype's by equation 2.11.

    The genotype's share is a square, so its own percentiles would exclude 0 even for a locus
    with no effect. Its interval is made for the root, signed as the effect is, and then squared.
    """
    shares, tail = resampled.shares, (1 - level) / 2
    sign = np.sign(resampled.effects[:, 0] - resampled.effects[:, 1])
    shares[:, 0] = sign * np.sqrt(shares[:, 0])
    limits = np.quantile(shares[np.isfinite(shares).all(axis=1)], [tail, 1 - tail], axis=0).T
    low, high = limits[0]
    nearest_to_zero = np.clip(0, low, high)
    limits[0] = nearest_to_zero**2, max(low**2, high**2)
    return limits
