"""How the moments depend on their covariates, and the variance on the mean.

No function here is a lambda, so that a fit can be pickled.
"""

from __future__ import annotations

import numpy as np
import scipy

from famlib.checks import one_of
from famlib.core.pairwise import Curve, Link


def _binomial(mu: np.ndarray) -> np.ndarray:
    return mu * (1 - mu)


def _binomial_slope(mu: np.ndarray) -> np.ndarray:
    return 1 - 2 * mu


def _logistic_variance(mu: np.ndarray) -> np.ndarray:
    return np.maximum(_binomial(mu), 1e-15)  # a separated fit rounds to exactly 0 or 1


def _hyperbolic(eta: np.ndarray) -> np.ndarray:
    return np.tanh(eta / 2)  # (1 - exp(-eta)) / (1 + exp(-eta)), in a form that cannot overflow


def _hyperbolic_slope(rho: np.ndarray) -> np.ndarray:
    return (1 - rho**2) / 2


def _hyperbolic_predictor(rho: np.ndarray) -> np.ndarray:
    return 2 * np.arctanh(rho)


def choose_link(part: str, name: str) -> Link:
    """The link of this name for one regression. "linear" is the paper's word for the identity."""
    links: dict[str, tuple[Curve, Curve, Curve]]
    links = {"identity": (np.positive, np.ones_like, np.positive)}
    if part == "correlation":
        links["hyperbolic"] = _hyperbolic, _hyperbolic_slope, _hyperbolic_predictor
    else:
        links["log"] = np.exp, np.positive, np.log
    if part == "mean":
        links["logit"] = scipy.special.expit, _binomial, scipy.special.logit
    word = "identity" if name == "linear" else str(name)
    one_of(f"{part}_link", word, links)
    return Link(word, *links[word])


def variance_factor(binary: bool, times_mean: bool, mean_link: str) -> tuple[Curve, Curve]:
    """The factor of the variance that the mean determines, and its derivative."""
    if binary:
        return _logistic_variance if mean_link == "logit" else _binomial, _binomial_slope
    return (np.positive, np.ones_like) if times_mean else (np.ones_like, np.zeros_like)
