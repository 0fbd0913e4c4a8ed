"""Compare balanced designs, and the estimators that can be used on them, before any data exist."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd

from famlib.checks import one_of, whole_number
from famlib.core import bootstrap
from famlib.core.scoring import Block, expected_information
from famlib.errors import InputError
from famlib.estimators.breeding import shared, strata

METHODS = ("REML", "half-sib", "parent-offspring")


def design_errors(
    sires: int, dams: int, offspring: int, *, heritability: float, common: float = 0.0
) -> pd.Series:
    """The large-sample standard error of heritability by each of three estimators.

    REML has covariance ``2A⁻¹`` in Thompson's notation, the inverse of the expected information,
    and, if there are full sibs, estimates the common variance whether or not that is zero. The
    half-sib estimator is four times the sire share of the offspring's variance, and is NaN with one
    dam to a sire. The parent-offspring estimator is the regression of offspring on mid-parent.
    See :doc:`/book/thompson`.

    Parameters
    ----------
    sires, dams, offspring
        The numbers of sires, of dams to a sire and of offspring to a dam. All are measured.
    heritability, common
        The shares of the total variance that are additive, and otherwise common to full sibs.

    Examples
    --------
    >>> design_errors(40, dams=3, offspring=4, heritability=0.4, common=0.1).round(3).to_dict()
    {'REML': 0.081, 'half-sib': 0.207, 'parent-offspring': 0.088}
    """
    s = whole_number("sires", sires, 2)
    d, n = whole_number("dams", dams), whole_number("offspring", offspring)
    theta = _shares(heritability, common)
    return pd.Series({method: _error(method, s, d, n, theta) for method in METHODS}, name="se")


def best_designs(
    measured: int,
    *,
    heritability: float,
    common: float = 0.0,
    method: str = "REML",
    most_dams: int = 20,
    most_offspring: int = 20,
) -> pd.DataFrame:
    """Rank the balanced designs that measure at most a given number of individuals.

    A design of s sires, d dams to a sire and n offspring to a dam measures s(1 + d + dn). Each d
    and n gets as many sires as the total allows, and at least 2. See :doc:`/book/thompson`.

    Parameters
    ----------
    measured
        The most individuals that can be measured, parents included.
    heritability, common
        As in :func:`design_errors`.
    method
        ``"REML"``, ``"half-sib"`` or ``"parent-offspring"``.
    most_dams, most_offspring
        The largest d and n to try.

    Returns
    -------
    pandas.DataFrame
        Columns ``sires``, ``dams``, ``offspring``, ``measured`` and ``se``; the best row first.

    Examples
    --------
    >>> best_designs(600, heritability=0.4, most_dams=6, most_offspring=6).head(1).round(3)
       sires  dams  offspring  measured     se
    0     46     3          3       598  0.075
    """
    method = "REML" if method == "reml" else method  # as fit_animal_model spells it
    one_of("method", method, METHODS)
    fewest = 2 if method == "half-sib" else 1
    measured = whole_number("measured", measured, 2 * (1 + 2 * fewest))
    dams = range(fewest, whole_number("most_dams", most_dams, fewest) + 1)
    offspring = range(1, whole_number("most_offspring", most_offspring) + 1)
    theta, rows = _shares(heritability, common), []
    for d, n in itertools.product(dams, offspring):
        family = 1 + d + d * n
        if (s := measured // family) >= 2:
            rows.append((s, d, n, s * family, _error(method, s, d, n, theta)))
    designs = pd.DataFrame(rows, columns=["sires", "dams", "offspring", "measured", "se"])
    return designs.sort_values("se", kind="stable", ignore_index=True)


def _shares(heritability: float, common: float) -> np.ndarray:
    shares = shared.as_share("heritability", heritability), shared.as_share("common", common)
    if sum(shares) > 1 + 1e-12:
        raise InputError(f"heritability={heritability} and common={common} add up to more than 1.")
    if common == 1:
        raise InputError("common must be below 1, or full sibs would be identical.")
    return np.array([*shares, 1 - sum(shares)])


def _error(method: str, s: int, d: int, n: int, theta: np.ndarray) -> float:
    bases, df = strata.bases(d, n), strata.degrees_of_freedom(s, d, n)
    if method != "REML":
        ratio = strata.classical_ratios(s, d, n).get(method)
        expected = [np.tensordot(theta, basis, 1) for basis in bases]
        return strata.ratio_estimate(ratio, expected, expected, df)[1] if ratio else np.nan
    if n == 1:  # without full sibs, the common variance is part of the residual
        bases, theta = [basis[[0, 2]] for basis in bases], np.array([theta[0], 1 - theta[0]])
    blocks = [Block(basis, nu) for basis, nu in zip(bases, df, strict=True) if nu]
    covariance = np.linalg.inv(expected_information(blocks, theta))
    return float(bootstrap.heritability(theta, covariance)[1])
