"""The statistical note on glucose in siblings: its scales, its printed results, and stand-in data.

The note appears to be the supplement to Ranade et al. (2001). Its data are not public, and it
gives neither the size of the study nor the frequency of the allele.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from famlib.checks import Seed, generator, one_of
from famlib.core.siblings import family_sums
from famlib.errors import InputError
from famlib.estimators.siblings import COMPONENTS
from famlib.papers.printed import Claim, Printed, Published
from famlib.tables.columns import as_numbers, refuse_rows

__all__ = ["scale", "simulate"]

SHARES = Published(
    "glucose",
    "The decomposition",
    {
        "genotype": Printed("1.76", "simulated", is_input=True),
        "family": Printed("24.81", "simulated", is_input=True),
        "residual": Printed("73.43", "simulated", is_input=True),
    },
    about="The shares of gene, family and residual in fasting glucose",
    verdict="Simulated only: the data are not public, but the method recovers shares like these.",
)

MODEL = Published(
    "glucose",
    "The model and its moments",
    {
        "Variance of the genotype effect": Claim(
            "σ²α = P α₁² + (1 − P) α₂², where P is the chance of the recessive genotype",
            "simulated",
        ),
        "Name of the genotype variance": Claim(
            "It is called the variance of the error e",
            "misprint",
            slip="Var(e) is written for Var(α)",
            note="The formula so named holds only the genotype effects and their frequencies.",
        ),
        "Total variance": Claim("σ²y = σ²f + σ²α + σ²e", "simulated"),
        "Covariance of siblings": Claim(
            "σ²α, so that their correlation is σ²α / σ²y",
            "misprint",
            slip="The covariance of siblings is given as σ²α, not σ²f",
            note="If all effects are uncorrelated, siblings have only the family effect in common. "
            "The estimators do not use this formula.",
        ),
        "Distribution of y": Claim("Not normal, if the three effects are independent", "simulated"),
    },
)

ESTIMATORS = Published(
    "glucose",
    "The estimators",
    {
        "Mean": Claim("The average of all records is unbiased for μ", "simulated"),
        "Genotype effects": Claim("Average deviations by genotype estimate α₁ and α₂", "simulated"),
        "Residual variance": Claim(
            "Nearly unbiased, from the k(k − 1) ordered pairs of each sibship of k", "simulated"
        ),
        "Divisor of the total variance": Claim(
            "The sum of squares is divided by the number of families of two or more",
            "misprint",
            slip="The total variance is divided by families, not people",
            note="The sum runs over people. The printed divisor would at least double σ²y, which "
            "the printed shares rule out, so they were evidently computed with the right one.",
        ),
        "Genotype variance": Claim("Estimated by (n₁ α₁² + n₂ α₂²) / (n₁ + n₂)", "simulated"),
        "Family variance": Claim("Estimated by subtraction", "simulated"),
    },
)

IN_TEXT = Published(
    "glucose",
    "Other statements",
    {
        "Signs of the effects": Claim(
            "α₁ > 0 and α₂ < 0",
            "not recomputable",
            note="The data are not public. The stand-in data are given these signs.",
        ),
        "Choice of scales": Claim(
            "−10⁵ × glucose^−1.4 when fasting; logarithms at 60 and 120 minutes",
            "not recomputable",
            note="The scales are applied as stated, but the data that led to them are not public.",
        ),
    },
)

PUBLISHED = [SHARES, ESTIMATORS, MODEL, IN_TEXT]

TRUE_SHARES = tuple(SHARES[name] / 100 for name in COMPONENTS)
FASTING_POWER, FASTING_FACTOR = -1.4, -1e5

# Assumptions, not data. The first two follow related studies: 1,100 siblings in 360 families.
SIZES = np.repeat([1, 2, 3, 4, 5, 6, 7], [30, 110, 105, 65, 32, 11, 7])
FREQUENCY = 0.31
MEAN, SD = -180.0, 25.0  # on the fasting scale; about 91 and 9 mg/dL. No share depends on them.


def scale(glucose: ArrayLike, minutes: int = -10) -> np.ndarray:
    r"""Put the readings of an oral glucose tolerance test on the note's scales.

    Fasting glucose :math:`g` becomes :math:`-10^5 g^{-1.4}`, and later readings :math:`\log g`.
    The unit of :math:`g` makes no difference to any share of the variance.

    Parameters
    ----------
    glucose
        A column or list of positive concentrations. Missing values stay missing.
    minutes
        When the blood was taken: -10 (fasting, before the drink), 60 or 120.

    Examples
    --------
    >>> from famlib.papers import glucose
    >>> glucose.scale([80, 100]).round(1).tolist()
    [-216.6, -158.5]
    >>> glucose.scale([140], minutes=120).round(3).tolist()
    [4.942]
    """
    if minutes not in (-10, 60, 120):
        raise InputError(f"minutes must be -10 (fasting), 60 or 120; got {minutes!r}.")
    if np.ndim(glucose) > 1:
        raise InputError("glucose must be one column of readings. Scale each time separately.")
    column = glucose if isinstance(glucose, pd.Series) else pd.Series(glucose, name="glucose")
    values = as_numbers(column)
    refuse_rows(column, values <= 0, "hold positive concentrations", "Correct it or set it to NaN.")
    return FASTING_FACTOR * values**FASTING_POWER if minutes == -10 else np.log(values)


def genotype_effects(share: float, frequency: float = FREQUENCY) -> np.ndarray:
    """Return the α₁ and α₂ that average 0 and give the locus this share of the variance."""
    p = frequency**2
    return SD * np.sqrt(share / (p * (1 - p))) * np.array([1 - p, -p])


def simulate(
    sizes: ArrayLike = SIZES,
    *,
    shares: Sequence[float] = TRUE_SHARES,
    frequency: float = FREQUENCY,
    errors: Literal["normal", "skewed"] = "normal",
    mendelian: bool = True,
    seed: Seed = None,
) -> pd.DataFrame:
    r"""Simulate sibships from the note's model, :math:`y_i = \mu + \alpha_i + b_f + e_i`.

    Parameters
    ----------
    sizes
        The number of siblings in each family; by default 1,100 in 360 families.
    shares
        Of the genotype, family and residual variances; by default the note's.
    frequency
        Of the recessive allele.
    errors
        ``"skewed"`` draws the residuals from a centred exponential distribution.
    mendelian
        Each child takes one allele at random from each parent. If false, siblings' genotypes
        are independent, as the note assumes.
    seed
        Seeds every draw.

    Returns
    -------
    DataFrame
        A row per person: ``family``, ``homozygous`` (has two copies of the allele), and ``y``,
        fasting glucose on the note's scale.

    Examples
    --------
    >>> from famlib.papers import glucose
    >>> glucose.simulate([2, 1], seed=0)["family"].tolist()
    [0, 0, 1]
    """
    sizes = np.asarray(sizes)
    if sizes.ndim != 1 or sizes.dtype.kind not in "iu" or (sizes < 1).any():
        raise InputError("sizes must list the number of siblings in each family, as in [3] * 100.")
    if len(shares) != 3 or min(shares) < 0 or not np.isclose(sum(shares), 1):
        raise InputError(f"shares must be three fractions that add up to 1; got {shares!r}.")
    if not 0 < frequency < 1:
        raise InputError(f"frequency must lie between 0 and 1; got {frequency!r}.")
    one_of("errors", errors, ("normal", "skewed"))
    rng = generator(seed)
    family = np.repeat(np.arange(len(sizes)), sizes)
    # A parent with k copies passes the allele on with chance k/2, to each child independently.
    passes = (rng.random((2, 2, len(sizes))) < frequency).mean(axis=0)
    chance = (passes[0] * passes[1])[family] if mendelian else frequency**2
    homozygous = rng.random(len(family)) < chance
    between = rng.standard_normal(len(sizes))[family]
    n = len(family)
    residual = rng.standard_normal(n) if errors == "normal" else rng.standard_exponential(n) - 1
    y = MEAN + np.where(homozygous, *genotype_effects(shares[0], frequency))
    y += SD * (np.sqrt(shares[1]) * between + np.sqrt(shares[2]) * residual)
    return pd.DataFrame({"family": family, "homozygous": homozygous, "y": y})


def simulate_sums(studies: int, sizes: ArrayLike = SIZES, **options: Any) -> np.ndarray:
    """Return `family_sums` for many simulated studies: studies by families by sums."""
    data = simulate(np.tile(sizes, studies), **options)
    sums = family_sums(*(data[name].to_numpy() for name in ("y", "family", "homozygous")))
    return sums.reshape(studies, -1, sums.shape[1])
