"""What ``SpectralModel`` returns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from famlib.estimators.shared import bootstrap
from famlib.estimators.shared.results import Estimate, Report, Section


def scaled_heritability(
    scale: float, variances: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return heritability and its SE, with the additive variance multiplied by the scale."""
    factors = np.array([scale, 1])
    return bootstrap.heritability(variances * factors, covariance * np.outer(factors, factors))


@dataclass(frozen=True, repr=False, eq=False)
class Rotated:
    """Records kept in rotated form. ``np.asarray`` gives the records themselves."""

    _z: np.ndarray
    _vectors: np.ndarray

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self._z @ self._vectors.T, dtype)

    def __repr__(self) -> str:
        return f"Rotated records of shape {self._z.shape}; np.asarray gives the records themselves"


class Step(NamedTuple):
    """Where a Newton step ended, and whether a variance had to be held at zero."""

    theta: np.ndarray
    constrained: np.ndarray


@dataclass(frozen=True, repr=False, eq=False)
class SpectralFit(Report):
    """The maximum of the likelihood. With replicates, each array has a row for each.

    Attributes
    ----------
    beta, beta_covariance
        Generalised least-squares estimates, and the inverse of ``X' V^-1 X``.
    variances
        Additive and residual variance; exactly 0 on the boundary.
    covariance
        Of the variances: the inverse of the observed information, or on the boundary, where
        that need not be positive definite, of the expected information.
    average_information
        ``y' P V_k P V_l P y / 2``, from which sparse REML takes its standard errors.
    loglik
        The full or restricted log-likelihood, with its 2 pi term.
    converged
        Whether the search met its tolerance.
    scale
        What :attr:`heritability` multiplies the additive variance by: 1 for a pedigree's matrix.
    """

    beta: np.ndarray
    beta_covariance: np.ndarray
    variances: np.ndarray
    covariance: np.ndarray
    average_information: np.ndarray
    loglik: np.ndarray
    converged: np.ndarray
    scale: float = field(default=1.0, kw_only=True)

    @property
    def theta(self) -> np.ndarray:
        """The fixed effects, then the additive and the residual variance."""
        return np.concatenate([self.beta, self.variances], axis=-1)

    @property
    def heritability(self) -> Any:
        """The additive share of the variance: an :class:`~famlib.Estimate`, or a list of them.

        It is ``scale * additive / (scale * additive + residual)``. Its ``interval()`` is that of
        :attr:`log_ratio`, carried back to a share.
        """
        return self._estimates(partial(scaled_heritability, self.scale), "logit")

    @property
    def log_ratio(self) -> Any:
        """``log(additive / residual)``: an :class:`~famlib.Estimate`, or a list of them.

        Its ``interval()`` is the asymptotic one. On the boundary it is infinite and has no SE.
        """
        return self._estimates(bootstrap.log_ratio, "linear")

    def _estimates(self, statistic: bootstrap.Statistic, scale: Any) -> Any:
        rows = np.column_stack(statistic(self.variances, self.covariance)).tolist()
        found = [Estimate(value, se, scale) for value, se in rows]
        return found if self.variances.ndim == 2 else found[0]

    def _sections(self) -> Iterator[Section]:
        terms = ["additive", "residual"]
        if self.variances.ndim == 2:
            yield f"Likelihood fits to {len(self.variances):,} replicates"
            each = pd.DataFrame(self.variances, columns=terms)
            summary = {"mean": each.mean(), "sd": each.std(), "at zero": (each == 0).sum()}
            yield "Variances", pd.DataFrame(summary)
        else:
            yield f"Likelihood fit, with log-likelihood {self.loglik:.3f}"
            se = np.sqrt(np.r_[self.beta_covariance.diagonal(), self.covariance.diagonal()])
            names = [f"beta {k}" for k in range(len(self.beta))] + terms
            yield "Parameters", pd.DataFrame({"estimate": self.theta, "se": se}, names)
            yield f"Heritability: {self.heritability}"
            if self.scale != 1:
                yield f"That allows for the scale of the relationship matrix, {self.scale:.4g}."
            for term in np.array(terms)[self.variances == 0]:
                yield f"The {term} variance is on the boundary, at exactly 0."
        if not self.converged.all():
            yield f"Searches that did not converge: {(~self.converged).sum():,}."
