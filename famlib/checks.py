"""Checks of the arguments that many functions take: counts, sizes, options, seeds, matrices."""

from __future__ import annotations

import importlib
from collections.abc import Collection, Hashable
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from famlib.errors import InputError

Seed = int | np.random.Generator | None

_ROUNDING = 1e-8  # how far below zero an eigenvalue of a semidefinite matrix may be computed
_SINGULAR = 1e-12


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """Return an argument that counts something."""
    number = value[()] if isinstance(value, np.ndarray) else value
    if not isinstance(number, Integral) or number < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(number)


def check_limit(what: str, count: int, limit: int, advice: str, memory: float = 0) -> None:
    """Refuse work beyond a documented limit, before it is done. It would take `memory` bytes."""
    if count > limit:
        need = f", which need about {memory / 1e9:,.1f} GB" if memory else ""
        raise InputError(f"Too many {what}: {count:,}{need}. The limit is {limit:,}. {advice}")


def one_of(name: str, value: Any, choices: Collection[str]) -> None:
    """Refuse an option that is not among its choices, and list them."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def column_name(name: str, value: Any) -> None:
    """Refuse an argument that should name a column, and holds its values or several names."""
    if not isinstance(value, Hashable):
        raise InputError(
            f"{name} must be the name of one column of the data, not a {type(value).__name__}."
        )


def optional(module: str) -> Any:
    """Import a module that famlib does not install by itself, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        package = module.partition(".")[0]
        raise ModuleNotFoundError(f"This needs another package: pip install {package}") from error


def generator(seed: Seed) -> np.random.Generator:
    """Return the random numbers of a seed. Whatever NumPy takes as a seed is accepted."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed must be a whole number of at least 0, a NumPy Generator or None, not {seed!r}."
        ) from None


def as_array(name: str, values: Any, shape: tuple[int, ...] = (), advice: str = "") -> np.ndarray:
    """Return an argument as floats. Those of a given `shape` may come as one flat list."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold only numbers ({error}). {advice}".strip()) from None
    shape = shape or array.shape
    if array.size != np.prod(shape) or (array.ndim == len(shape) and array.shape != shape):
        raise InputError(f"{name} must have the shape {shape}, not {array.shape}.")
    return array.reshape(shape)


def as_finite(name: str, values: Any, advice: str = "") -> np.ndarray:
    """The same, for an argument that may have no gaps."""
    array = as_array(name, values, advice=advice)
    if not np.isfinite(array).all():
        raise InputError(f"{name} must hold only finite numbers. {advice}".strip())
    return array


def is_covariance(
    matrix: np.ndarray, *, definite: bool = False, variances: np.ndarray | None = None
) -> bool:
    """Say whether a square matrix is symmetric and positive semidefinite, or else definite.

    Rounding error is judged against ``variances``, by default the matrix's own diagonal, so the
    answer does not depend on the units of the traits.
    """
    if not np.isfinite(matrix).all():
        return False
    variances = np.abs(matrix.diagonal() if variances is None else variances)
    deviations = np.sqrt(np.where(variances > 0, variances, 1))
    scaled = matrix / np.outer(deviations, deviations)
    lowest = np.linalg.eigvalsh(scaled)[0]
    return bool(np.allclose(scaled, scaled.T) and lowest > (_SINGULAR if definite else -_ROUNDING))


def covariance_matrix(
    name: str, value: ArrayLike, size: int | None = None, *, definite: bool = False
) -> np.ndarray:
    """Return an argument that is a variance or a covariance matrix, as a square array."""
    matrix = np.atleast_2d(as_array(name, value))
    size = size or len(matrix)
    if matrix.shape == (size, size) and is_covariance(matrix, definite=definite):
        return matrix
    if size == 1:
        wanted = "a variance above 0" if definite else "a variance of at least 0"
    else:
        kind = "definite" if definite else "semidefinite"
        wanted = f"a symmetric positive {kind} matrix of {size} rows and columns"
    raise InputError(f"{name} must be {wanted}.")
