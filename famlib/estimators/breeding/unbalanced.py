"""The sire model y = Xβ + Zu + e, with any numbers of daughters in any herds.

Eliminating the fixed effects from Thompson's (12) and (13) leaves Cu = r, with C = Z'MZ, r = Z'My
and M the projection that takes residuals from X. Fitting constants needs only r and the
eigenvalues of C. His mixed-model equations (16) to (19), and REML, are `fit_animal_model`.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from famlib.checks import covariance_matrix
from famlib.core.bootstrap import heritability as first_share
from famlib.core.scoring import Block, expected_information
from famlib.errors import InputError, warn
from famlib.estimators.breeding import shared
from famlib.estimators.shared.design import build_design
from famlib.estimators.shared.records import require_residuals
from famlib.estimators.shared.results import Estimate, Report, Section, cautions
from famlib.tables.columns import as_ids
from famlib.tables.values import UNKNOWN


@dataclass(frozen=True, repr=False, eq=False)
class ConstantsFit(Report):
    """The result of :func:`fit_constants`.

    Attributes
    ----------
    anova
        Degrees of freedom and sums of squares for the fixed effects (the mean included), sires
        after the fixed effects, and the residual.
    variances
        Rows ``sire`` and ``residual``; columns ``estimate`` and ``se``. The estimates are
        unbiased, so that for sires may be negative.
    heritability
        Four times the sire variance's share of the total.
    n, omitted, aliased
        The records used, the rows left out for each reason, and the fixed effects dropped.
    """

    anova: pd.DataFrame
    variances: pd.DataFrame
    heritability: Estimate
    n: int
    omitted: dict[str, int]
    aliased: tuple[str, ...]
    _roots: np.ndarray

    def errors(self, heritability: float) -> pd.Series:
        """Large-sample standard errors of heritability on this layout, if this were its value.

        The entries are ``"fitting constants"`` and ``"REML"``. The records play no part.
        """
        sire = shared.as_share("heritability", heritability) / 4
        theta, df = np.array([sire, 1 - sire]), self.anova.loc["residual", "df"]
        # Each contrast among sires has variance root × sire variance + residual variance.
        basis = np.column_stack([self._roots, np.ones_like(self._roots)])[:, :, None, None]
        blocks = [Block(basis, 1), Block([[[0]], [[1]]], df)]
        covariances = {
            "fitting constants": _covariance(theta, self._roots, df),
            "REML": np.linalg.inv(expected_information(blocks, theta)),
        }
        errors = {name: 4 * first_share(theta, matrix)[1] for name, matrix in covariances.items()}
        return pd.Series(errors, name="se")

    def _sections(self) -> Iterable[Section]:
        yield "Sire model by fitting constants"
        yield f"{self.n:,} records; heritability {self.heritability}."
        yield from cautions(self.omitted, aliased=self.aliased)
        yield "Analysis of variance", self.anova
        yield "Variances", self.variances
        if self.heritability.value < 0:
            yield "The sire variance is negative, and is left so. REML would not allow it."


def fit_constants(formula: str, data: pd.DataFrame, *, sire: str = "sire") -> ConstantsFit:
    """Estimate the sire and residual variances by fitting constants (Henderson's method 3).

    Sires are fitted as if fixed, after the effects in `formula`. Two sums of squares are then
    equated to their expectations (Thompson's 12 to 15), where C is the matrix of the sires'
    least-squares equations once the fixed effects are eliminated:

    ``E(sires) = tr(C) σ²_S + rank(C) σ²_E`` and ``E(residual) = ν σ²_E``.

    Sires are taken to be unrelated, and their daughters to be half sibs. The standard errors are
    those for normal records, with a negative sire variance read as zero. For REML and for sire
    values, use ``fit_animal_model(formula, data, random=[sire])``.
    See :doc:`/book/thompson-progeny`.

    Parameters
    ----------
    formula
        One trait and its fixed effects, such as ``"milk ~ C(herd)"``.
    data
        A row for each daughter.
    sire
        The column that names her sire. A row where it is empty is left out.

    Examples
    --------
    >>> records = pd.DataFrame({"sire": list("aabbbcc"), "y": [3, 5, 6, 8, 7, 2, 4]})
    >>> fit_constants("y ~ 1", records).variances["estimate"].round(3).to_dict()
    {'sire': 4.156, 'residual': 1.5}
    """
    design = build_design(formula, data, needed=[sire])
    y, fixed = design.response, len(design.names)
    codes, ids = pd.factorize(as_ids(data[sire].iloc[design.rows]))
    shared.require_small(len(ids), "sires", f"Use fit_animal_model with random=[{sire!r}].")
    daughters = np.bincount(codes)
    for code, count in zip(ids, daughters, strict=True):
        if code in UNKNOWN:
            warn(
                f"The {count:,} records with {sire!r} equal to {code!r} are taken as one sire's "
                "daughters. If that code means an unknown sire, make it a missing value."
            )
    by_sire = scipy.sparse.csr_array((np.ones(len(y)), (codes, np.arange(len(y)))))  # Z'
    q = np.linalg.qr(design.matrix)[0]
    residuals, overlap = y - q @ (q.T @ y), by_sire @ q
    roots, vectors = np.linalg.eigh(np.diag(daughters) - overlap @ overlap.T)
    estimable = roots > 1e-9 * daughters.max()
    roots, totals = roots[estimable], vectors[:, estimable].T @ (by_sire @ residuals)
    df = len(y) - fixed - len(roots)
    if not len(roots):
        raise InputError(
            f"The sires in {sire!r} cannot be told apart from the fixed effects of {formula!r}: "
            "no two of them are compared under the same conditions."
        )
    if not df:
        raise InputError(
            f"The {sire!r} and residual variances cannot be told apart: no degrees of freedom are "
            "left within sires. Sires need more than one record each."
        )
    total = residuals @ residuals
    require_residuals(design.response_names[0], np.sqrt(total), np.sqrt(y @ y))
    between = np.sum(totals**2 / roots)
    if total - between < 1e-12 * total:
        raise InputError(
            f"The sires and the fixed effects of {formula!r} fit exactly. The method needs each "
            "daughter's own record, not a family mean."
        )
    squares = [np.sum((q.T @ y) ** 2), between, total - between]
    theta = np.linalg.solve(_expectations(roots, df), squares[1:])
    covariance = _covariance(theta.clip(0), roots, df)
    share, se = first_share(theta, covariance)
    return ConstantsFit(
        anova=pd.DataFrame(
            {"df": [fixed, len(roots), df], "sum of squares": squares},
            ["fixed effects", "sires", "residual"],
        ),
        variances=pd.DataFrame(
            {"estimate": theta, "se": np.sqrt(covariance.diagonal())}, ["sire", "residual"]
        ),
        heritability=Estimate(4 * float(share), 4 * float(se)),
        n=len(y),
        omitted=design.omitted,
        aliased=design.aliased,
        _roots=roots,
    )


def _expectations(roots: np.ndarray, df: int) -> np.ndarray:
    return np.array([[roots.sum(), len(roots)], [0, df]])


def _covariance(theta: np.ndarray, roots: np.ndarray, df: int) -> np.ndarray:
    """The exact covariance of the two estimates; their sums of squares are independent."""
    sire, residual = theta
    variances = 2 * np.array([np.sum((roots * sire + residual) ** 2), df * residual**2])
    solver = np.linalg.inv(_expectations(roots, df))
    return solver * variances @ solver.T


def canonical_transformation(
    sire_variance: ArrayLike, residual_variance: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """Combinations of traits that are uncorrelated both between and within sires.

    Returns T and γ with ``T Σ_E T' = I`` and ``T Σ_S T' = diag(γ)``, so that the mixed-model
    equations for several traits (Thompson's 18 and 19) separate into one set for each row of T.
    The most heritable combination is the first row, and each row's coefficient of the first trait
    is not negative. Dividing the rows by √γ gives Thompson's scaling, which needs Σ_S to be
    nonsingular. See :doc:`/book/thompson-progeny`.

    Examples
    --------
    >>> transform, ratios = canonical_transformation([[2, 1], [1, 2]], [[10, 0], [0, 10]])
    >>> ratios.round(3).tolist()
    [0.3, 0.1]
    """
    between = covariance_matrix("sire_variance", sire_variance)
    within = covariance_matrix("residual_variance", residual_variance, len(between), definite=True)
    ratios, vectors = scipy.linalg.eigh(between, within)
    return (vectors * np.where(vectors[0] < 0, -1, 1)).T[::-1], ratios[::-1].clip(0)


def sire_weights(daughters: ArrayLike, *, heritability: float) -> pd.DataFrame:
    """How much a mixed model makes of the mean record of a sire's n daughters.

    The column ``shrinkage``, ``nh² / (4 + (n - 1)h²)``, turns that mean, less its fixed effects,
    into his predicted value. The column ``robertson``, ``1 / (γ + 1/n)²`` with γ = h² / (4 - h²),
    is the weight that REML gives to its square when the only fixed effect is the mean.
    See :doc:`/book/thompson-progeny`.

    Examples
    --------
    >>> sire_weights([1, 15, 135], heritability=0.25).round(3)  # doctest: +NORMALIZE_WHITESPACE
               shrinkage  robertson
    daughters
    1              0.062      0.879
    15             0.500     56.250
    135            0.900    182.250
    """
    n, h2 = np.atleast_1d(daughters), shared.as_share("heritability", heritability)
    if n.ndim > 1 or n.dtype.kind not in "fiu" or not (np.isfinite(n) & (n >= 0)).all():
        raise InputError("daughters must be a number, or a list of numbers, of at least 0.")
    ratio = h2 / (4 - h2)
    weight = n / (1 + n * ratio)
    columns = {"shrinkage": ratio * weight, "robertson": weight**2}
    return pd.DataFrame(columns, pd.Index(n, name="daughters"))
