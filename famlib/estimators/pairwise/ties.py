"""Correlations that are functions of others, such as the square of the parent-child one."""

from __future__ import annotations

import pickle
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from famlib.core.pairwise import Curve, Fitted, Link, Regression
from famlib.errors import InputError
from famlib.estimators.pairwise.pairs import Pairs

Ties = Mapping[str, tuple[str, Curve]]
_DIFFERENCE = 1e-4  # for the derivatives of a user's function


@dataclass(frozen=True)
class TiedRegression(Regression):
    """Some rows' values pass through a function, and as in least squares count by its slope."""

    ties: tuple[tuple[np.ndarray, Curve], ...]
    tolerance = Regression.tolerance / 100  # the steps converge only linearly
    is_linear = False

    def fitted(self, coefficients: np.ndarray) -> Fitted:
        value, slope, *_ = super().fitted(coefficients)
        weight, curvature = np.ones_like(value), np.zeros_like(value)
        for rows, function in self.ties:
            below, at, above = (function(value[..., rows] + k * _DIFFERENCE) for k in (-1, 0, 1))
            value[..., rows] = at
            weight[..., rows] = (above - below) / (2 * _DIFFERENCE)
            curvature[..., rows] = (above - 2 * at + below) / _DIFFERENCE**2
        return Fitted(value, slope * weight, weight, slope * curvature)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        ties = tuple((rows, _picklable(function)) for rows, function in self.ties)
        return TiedRegression, (self.covariates, self.link, ties)


def _picklable(function: Curve) -> Curve:
    try:
        pickle.dumps(function)
    except (pickle.PicklingError, AttributeError, TypeError):
        return _lost
    return function


def _lost(rho: np.ndarray) -> np.ndarray:
    raise InputError(
        "This copy of a fit has its results, but cannot refit: pickling cannot keep a lambda or "
        "a local function, and one was given in `tied`. Define it with def, at the top level."
    )


def correlation_regression(k: np.ndarray, link: Link, pairs: Pairs, tied: Ties) -> Regression:
    """The regression of the pairs on the covariates ``k``, with its ties if it has any."""
    ties = tuple((pairs.kind == pairs.names.index(name), tie[1]) for name, tie in tied.items())
    return TiedRegression(k, link, ties) if ties else Regression(k, link)


def fitted_as(pairs: Pairs, tied: Ties) -> np.ndarray:
    """For each relationship, the one whose coefficients it uses: itself, unless it is tied."""
    source = np.arange(len(pairs.names))
    for name, tie in tied.items():
        if not (isinstance(tie, tuple | list) and len(tie) == 2 and callable(tie[1])):
            raise InputError(
                f"The tie for {name!r} must be a relationship and a function, as in "
                "tied={'grandparent': ('parent-child', numpy.square)}."
            )
        if not _acts_on_arrays(tie[1]):
            raise InputError(
                f"The function that ties {name!r} must turn an array into an array, as those of "
                "numpy do and those of math do not."
            )
        if name not in pairs.names or tie[0] not in pairs.names or tie[0] in tied:
            raise InputError(
                f"Cannot tie {name!r} to {tie[0]!r}. Both must be among the relationships "
                f"({', '.join(pairs.names)}), and the second must not itself be tied."
            )
        source[pairs.names.index(name)] = pairs.names.index(tie[0])
        if not (pairs.kind == pairs.names.index(tie[0])).any():
            raise InputError(f"There is no {tie[0]} pair to which to tie {name!r}. Remove the tie.")
    return source


def _acts_on_arrays(function: Curve) -> bool:
    try:
        return np.shape(function(np.array([0.1, 0.2]))) == (2,)
    except (TypeError, ValueError):
        return False
