"""The public entry to the animal model."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from famlib.checks import covariance_matrix, whole_number
from famlib.core.mixed_model import Solution
from famlib.errors import FitWarning, InputError
from famlib.estimators.animal import dense, maximise
from famlib.estimators.animal.equations import Exact
from famlib.estimators.animal.inference import Fitted
from famlib.estimators.animal.model import Model, build_model
from famlib.estimators.animal.result import AnimalFit
from famlib.estimators.animal.terms import notice_repeats
from famlib.pedigree import Pedigree
from famlib.pedigree.structure import require_pedigree
from famlib.tables.columns import list_some, listed

_FEW = 100  # so few records can give the likelihood several peaks


def fit_animal_model(
    formula: str,
    data: pd.DataFrame,
    pedigree: Pedigree | None = None,
    *,
    id: Hashable = "id",
    random: Iterable[Hashable] = (),
    weights: Hashable = None,
    variances: Mapping[str, ArrayLike] | None = None,
    method: str = "reml",
    solver: str = "auto",
    max_iterations: int = maximise.MAX_ITERATIONS,
) -> AnimalFit:
    r"""Estimate variances, heritability and breeding values by REML or maximum likelihood.

    The model is :math:`y = X\beta + Z_A a + \sum_k Z_k u_k + e`, with covariance

    .. math:: V = \sigma^2_A Z_A A Z_A^\top + \sum_k \sigma^2_k Z_k Z_k^\top + \sigma^2_E W^{-1},

    where :math:`W` holds the weights. With several traits each variance becomes a matrix.
    :doc:`/book/animal` derives the equations, and :doc:`/book/your-data` is a worked analysis.

    Parameters
    ----------
    formula
        Traits and fixed effects, as in ``"bwt ~ C(sex)"`` or ``"bwt + tarsus ~ C(sex)"``. Each
        trait has its own coefficients, and a record that lacks some of the traits is kept.
        A formula is code: do not take one from a source that you do not trust.
    data
        A row per record. An individual may have several.
    pedigree
        Gives the additive effect. Leave it out for a model with none, such as a sire model.
    id
        The column that names each record's individual in the pedigree.
    random
        Columns whose values group the records, each with a variance of its own. The ``id``
        column gives a permanent-environment effect, and ``"herd:year"`` a group for each
        combination of two columns. Groups are independent, so a mother's effect is not inherited.
    weights
        A column of positive numbers. A record's residual variance is divided by its weight.
    variances
        Values to hold, by term, such as ``{"additive": 20, "residual": 40}``; matrices for
        several traits. If all are given, the model only predicts.
    method
        ``"reml"`` or ``"ml"``.
    solver
        ``"sparse"`` iterates on the mixed-model equations. ``"dense"`` diagonalises :math:`A`,
        and fits one trait with additive and residual variances only. They give the same answers;
        ``"auto"`` takes the dense one where it applies, up to 500 individuals with one record each.
        With up to 100 records the sparse one climbs from several starts, and keeps the highest.
    max_iterations
        Of the sparse solver, which ``"auto"`` takes if this is set.

    Raises
    ------
    InputError
        For faulty input, and for terms that these records cannot tell apart.

    Warns
    -----
    FitWarning
        If the iteration does not converge.
    InputNotice
        If a row is an exact copy of another, or ids repeat and ``random`` lacks the id column.

    Examples
    --------
    >>> import famlib
    >>> ped = famlib.simulate.sire_dam_design(50, 4, 4, seed=1)
    >>> data = famlib.simulate.trait(ped, additive=2, residual=3, seed=2)
    >>> fit = famlib.fit_animal_model("y ~ C(sex)", data, ped)
    >>> fit.variances.round(2)
              estimate    se
    additive       2.4  0.37
    residual       2.6  0.25
    >>> [round(limit, 2) for limit in fit.profile_interval()]
    [0.36, 0.6]
    """
    method = _one_of("method", method, "reml", "ml")
    solver = _one_of("solver", solver, "auto", "dense", "sparse")
    if pedigree is not None:
        require_pedigree(pedigree)
    if pedigree is None and id != "id":
        raise InputError(
            f"id={id!r} needs a pedigree. Pass one, or for an effect of each individual with no "
            f"relationships write random=[{id!r}]."
        )
    max_iterations = whole_number("max_iterations", max_iterations, least=0)
    if not isinstance(weights, Hashable):
        raise InputError("weights must be the name of a column. Put the weights in the data.")
    if not isinstance(variances, Mapping | pd.Series | None):
        raise InputError("variances maps terms to values, as in {'additive': 20, 'residual': 40}.")
    groups = listed(random)
    held = {} if variances is None else {str(name): value for name, value in variances.items()}
    estimating = len(held) < len(groups) + 1 + (pedigree is not None)
    model = build_model(formula, data, pedigree, id, groups, weights, method, estimating)
    start, estimated = _start(model, held)
    if not estimating:  # the variances may be only ratios, far from the records' own scale
        factors = np.sqrt(start[model.position].sum(axis=0).diagonal())
        model = model.rescaled(factors)
        start = model.pack(start[model.position] / np.outer(factors, factors))
    if pedigree is not None:
        notice_repeats(data, model.design, model.terms, id)

    if solver == "dense":
        dense.require(model, bool(held))
    plain = not held and max_iterations == maximise.MAX_ITERATIONS
    if solver == "dense" or (solver == "auto" and plain and dense.suits(model, dense.AUTOMATIC)):
        maximum, spectral = dense.fit(model)
        fitted = Fitted(model, maximum, estimated, diagonalised=spectral)
    else:
        fitted = _iterate(model, start, estimated, max_iterations)
    if not fitted.maximum.converged:
        warnings.warn(
            "The fit stopped without converging, so its numbers are not estimates. Look at its "
            "history; raise max_iterations or drop a term. If a residual variance is falling to "
            "zero, look for duplicated records, or a trait that is constant within groups.",
            FitWarning,
            stacklevel=2,
        )
    return _result(formula, fitted, tuple(held))


def _iterate(model: Model, start: np.ndarray, wanted: np.ndarray, limit: int) -> Fitted:
    """The sparse path."""
    solver = Exact(model.arrays())
    here = Solution(solver, maximise.lifted(model, start), model.y)
    estimated = maximise.estimable(model, here, wanted)
    free, unshared = np.eye(len(start))[:, estimated], (wanted & ~estimated).any()

    def restart(theta: np.ndarray) -> Solution:
        if unshared:  # hold those covariances at 0, and start the others there
            theta = model.pack(theta[model.position] * np.eye(len(model.traits)))
        return Solution(solver, maximise.lifted(model, np.where(wanted, theta, start)), model.y)

    maximum = maximise.maximise(model, restart(start) if unshared else here, free, limit)
    if len(model.y) <= _FEW and maximum.converged and estimated.any():
        for corner in maximise.corners(model):
            other = maximise.maximise(model, restart(corner), free, limit)
            if other.converged and other.loglik > maximum.loglik + 1e-4:
                maximum = other
    maximum.theta[~wanted] = start[~wanted]  # a residual variance held at 0 was lifted
    return Fitted(model, maximum, estimated, solver)


def _result(formula: str, fitted: Fitted, held: tuple[str, ...]) -> AnimalFit:
    model, maximum = fitted.model, fitted.maximum
    roots = np.linalg.eigvalsh(maximum.theta[model.position])
    singular = roots[:, 0] <= 1e-9 * roots[:, -1] + 1e-11 * (len(model.traits) > 1)
    aliased = [
        f"{name} for {model.traits[part.traits[0]]}"
        for part in model.fixed
        for name in np.delete(np.array(model.design.names, object), part.columns)
    ]
    return AnimalFit(
        formula=formula,
        method=model.method,
        solver="dense" if fitted.diagonalised else "sparse",
        n=len(model.y),
        omitted=model.design.omitted,
        aliased=(*model.design.aliased, *aliased),
        loglik=maximum.loglik + model.loglik_shift,
        converged=maximum.converged,
        boundary=tuple(
            n for n, s in zip(model.names, singular, strict=True) if s and n not in held
        ),
        _held=held,
        _fitted=fitted,
    )


def _one_of(name: str, value: str, *choices: str) -> str:
    if str(value).lower() not in choices:
        raise InputError(f"{name} must be one of {list_some(choices)}, not {value!r}.")
    return value.lower()


def _start(model: Model, held: dict[str, ArrayLike]) -> tuple[np.ndarray, np.ndarray]:
    """Starting values with the held variances put in, and which parameters are left."""
    theta, t = maximise.starting_values(model), len(model.traits)
    estimated = np.ones(len(theta), bool)
    for name, value in held.items():
        if name not in model.names:
            raise InputError(f"variances names {name!r}; the terms are {list_some(model.names)}.")
        where = model.position[model.names.index(name)]
        if isinstance(value, pd.DataFrame) and set(value) == set(value.index) == set(model.traits):
            value = value.loc[list(model.traits), list(model.traits)]
        if np.size(np.asarray(value, object)) == t * t:  # a flat list is read row by row
            value = np.asarray(value, object).reshape(t, t)
        matrix = covariance_matrix(f"The variance given for {name!r}", value, t)
        theta[where], estimated[where] = matrix / model.units[where], False
    if not theta[model.position].sum(axis=0).diagonal().all():
        raise InputError("The variances given leave a trait with no variance. Make one positive.")
    return theta, estimated
