"""The public entry to the animal model."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from famlib.checks import Seed, column_name, generator, one_of, whole_number
from famlib.errors import InputError, notify, warn
from famlib.estimators.animal import solving, starting
from famlib.estimators.animal.iterative import PROBES
from famlib.estimators.animal.maximise import MAX_ITERATIONS
from famlib.estimators.animal.model import Model
from famlib.estimators.animal.progress import watched
from famlib.estimators.animal.request import Request
from famlib.estimators.animal.result import AnimalFit
from famlib.estimators.animal.terms import notice_repeats
from famlib.pedigree import Pedigree


def fit_animal_model(
    formula: str | Sequence[str],
    data: pd.DataFrame,
    pedigree: Pedigree | None = None,
    *,
    id: Hashable = "id",
    random: Iterable[Hashable] = (),
    maternal: bool = False,
    dominance: bool = False,
    matrices: Mapping[str, pd.DataFrame] | None = None,
    residual_by: Hashable = None,
    variances_by: Mapping[str, Hashable] | None = None,
    weights: Hashable = None,
    variances: Mapping[Any, ArrayLike] | None = None,
    method: str = "reml",
    solver: str = "auto",
    max_iterations: int = MAX_ITERATIONS,
    probes: int = PROBES,
    seed: Seed = 0,
    progress: bool = True,
) -> AnimalFit:
    r"""Estimate variances, heritability and breeding values by REML or maximum likelihood.

    The model is :math:`y = X\beta + Z_A a + \sum_k Z_k u_k + e`, with covariance

    .. math:: V = \sigma^2_A Z_A A Z_A^\top + \sum_k \sigma^2_k Z_k Z_k^\top + \sigma^2_E W^{-1},

    where :math:`W` holds the weights. With several traits each variance becomes a matrix.
    A term may also have its own relationship matrix, or several correlated effects.
    :doc:`/book/animal` derives the equations, and :doc:`/book/your-data` is a worked analysis.

    Parameters
    ----------
    formula
        Traits and fixed effects, as in ``"bwt ~ C(sex)"`` or ``"bwt + tarsus ~ C(sex)"``. Each
        trait has its own coefficients, and a record that lacks some of the traits is kept.
        A list, such as ``["bwt ~ C(sex)", "tarsus ~ age"]``, gives traits different effects.
        A formula is code: do not take one from a source that you do not trust.
    data
        A row per record. An individual may have several.
    pedigree
        Gives the additive effect, with its identical twins. Its genetic groups become fixed
        effects, measured from the first. Leave it out for a model with none, such as a sire model.
    id
        The column that names each record's individual in the pedigree and the matrices.
    random
        Columns whose values group the records, each with a variance of its own. The ``id``
        column gives a permanent-environment effect, and ``"herd:year"`` a group for each
        combination of two columns. Groups are independent, so a mother's effect is not inherited.
        For twins, the column of pairs gives the common environment of the ACE model.
    maternal
        Add the term ``"maternal"``: the effect of the mother's genes, which is correlated with
        the additive effect. A mother whom the pedigree does not give is taken to be a founder
        with no other offspring, so the record is kept. For her environment, add her column to
        ``random``; like any other, that leaves out the rows in which it is missing.
    dominance
        Add the term ``"dominance"``, from the pedigree. Its matrix ignores inbreeding.
    matrices
        Further terms by name, each with a relationship matrix whose rows and columns are labelled
        by id. It may be singular, and those in it who have no record are predicted. The variance
        is the matrix's coefficient, and its share allows for the matrix's mean diagonal. The
        individuals with records, times the matrices, times the traits, may be at most 10,000.
    residual_by
        A column whose groups each have a residual variance, named as in ``"residual[male]"``.
    variances_by
        The same for other terms, as in ``{"additive": "sex"}``. A term whose levels, or their
        relatives, are in several groups also gets covariances between the groups.
    weights
        A column of positive numbers. A record's residual variance is divided by its weight.
    variances
        Values to hold, by term, such as ``{"additive": 20, "residual": 40}``; matrices for
        several traits. A covariance is named as ``("additive", "maternal")``, or for two traits as
        ``("bwt", "tarsus", "additive")``. If all are given, the model only predicts.
    method
        ``"reml"`` or ``"ml"``.
    solver
        ``"sparse"`` iterates on the mixed-model equations. ``"dense"`` diagonalises :math:`A`,
        and fits one trait with one pedigree or matrix and nothing else. They give the same answers;
        ``"auto"`` takes the dense one where it applies and each individual has one record, for a
        matrix or for up to 500 individuals in a pedigree.
        With up to 100 records the sparse one climbs from several starts, and keeps the highest.

        ``"iterative"`` is for large pedigrees with many sires, such as those of wild and human
        populations, and takes any model without ``matrices``. Its estimates have a Monte Carlo
        error, which it reports. It gives no likelihood, and so no likelihood-ratio test, profile
        interval or bootstrap. ``"auto"`` takes it only if the sparse one has too little memory.
    max_iterations
        Of the sparse or the iterative solver. If it is set, ``"auto"`` never takes the dense one.
    probes, seed
        The number of sets of records that the iterative solver simulates, and their seed. The Monte
        Carlo error of an estimate is its standard error over the square root of ``probes``.
    progress
        Whether work of more than a few seconds shows how it is going.

    Raises
    ------
    InputError
        For faulty input, and for terms that these records cannot tell apart.

    Warns
    -----
    FitWarning
        If the iteration does not converge.
    InputNotice
        If a row is an exact copy of another, or ids repeat and ``random`` lacks the id column; and
        if a trait takes only two values, whose heritability is not that of a liability. Also
        if the fit will take minutes, or if ``"auto"`` has to take the iterative solver.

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
    method, solver = str(method).lower(), str(solver).lower()
    one_of("method", method, ("reml", "ml"))
    one_of("solver", solver, ("auto", "dense", "sparse", "iterative"))
    column_name("id", id)
    column_name("weights", weights)
    column_name("residual_by", residual_by)
    request = Request(
        pedigree, id, maternal, dominance, matrices, random, residual_by, variances_by
    )
    max_iterations = whole_number("max_iterations", max_iterations, least=0)
    probes, entropy = whole_number("probes", probes), int(generator(seed).integers(2**63))
    if not isinstance(variances, Mapping | pd.Series | None):
        raise InputError("variances maps terms to values, as in {'additive': 20, 'residual': 40}.")
    given = {} if variances is None else dict(variances.items())
    formulas: list[Any] = [*formula] if isinstance(formula, list | tuple) and formula else [formula]
    estimating = not set(request.sources) <= set(map(str, given))
    with watched("Preparing the model", progress):
        model = Model(formulas, data, request, weights, method, estimating)
    held = starting.held_values(model, given)
    if not np.isnan(held).any():  # the variances may be only ratios, far from the records' scale
        totals = held[model.parameters.is_variance].reshape(-1, len(model.traits)).sum(axis=0)
        model.rescale(np.sqrt(totals))
        held = starting.held_values(model, given)
    notice_repeats(data, model.design, model.terms, id)
    for name in model.binary if estimating and model.terms else []:
        notify(
            f"The trait {name!r} takes only two values, so its heritability is on the observed "
            "scale. That depends on the prevalence, and is lower than the heritability of an "
            "underlying liability, for which famlib has no threshold model."
        )

    with watched("The fit", progress):
        fitted = solving.solve(model, held, solver, max_iterations, probes, entropy)
    fitted.progress = progress
    if not fitted.maximum.converged:
        warn(
            "The fit stopped without converging, so its numbers are not estimates. Look at its "
            "history; raise max_iterations or drop a term. If a residual variance is falling to "
            "zero, look for duplicated records, or a trait that is constant within groups."
        )
    return AnimalFit(
        formula=model.formula,
        method=method,
        solver="dense" if fitted.diagonalised else "iterative" if fitted.probes else "sparse",
        n=len(model.y),
        omitted=model.design.omitted,
        aliased=model.aliased,
        converged=fitted.maximum.converged,
        boundary=fitted.boundary,
        _fitted=fitted,
    )
