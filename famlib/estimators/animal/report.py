"""The printed form of a fit."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from famlib.estimators.animal import estimates, naming
from famlib.estimators.animal.inference import Fitted
from famlib.estimators.animal.relationships import Inherited
from famlib.estimators.animal.terms import has_permanent_effect, owners
from famlib.estimators.shared.results import Section, cautions, significant

MOST_SHOWN = 30  # fixed effects


def sections(fit: Fitted, fixed_effects: pd.DataFrame) -> Iterator[Section]:
    """The title, sentences and tables."""
    model, codes = fit.model, owners(fit.model.terms)
    kind = "Mixed" if codes is None else "Animal"
    yield f"{kind} model {model.formula}, by {model.method.upper()}"
    loglik = f"log-likelihood {fit.maximum.loglik + model.loglik_shift:.3f}"
    yield f"{len(model.y):,} records; {'iterative solver' if fit.probes else loglik}."
    if fit.probes and fit.estimated.any():
        yield (
            f"With {fit.probes:,} probes, each variance, share and correlation has a Monte Carlo "
            f"error of {fit.probes**-0.5:.2g} standard errors. There is no log-likelihood."
        )
    yield from cautions(model.design.omitted, fit.maximum.converged, model.aliased)
    if codes is not None and (individuals := len(np.unique(codes))) < len(codes):
        advice = (
            " Unless rows were copied by mistake, add the id column to random; without it, lasting "
            f"effects of an individual's environment count as {model.effects[0].source}."
        )
        permanent = has_permanent_effect(model.terms)
        yield f"The records are on {individuals:,} individuals." + advice * (not permanent)
    yield from _variances(fit)
    yield from _remarks(fit)
    if model.design.names:
        yield "Fixed effects", fixed_effects.head(MOST_SHOWN)
        if len(fixed_effects) > MOST_SHOWN:
            yield f"All {len(fixed_effects):,} are in fixed_effects."
    if model.group_columns:
        yield "Breeding values include the means of the genetic groups; one that is dropped is 0."


def _variances(fit: Fitted) -> Iterator[Section]:
    model, request, several = fit.model, fit.model.request, len(fit.model.traits) > 1
    shares = [estimates.share(fit, name, trait) for trait in model.traits for name in model.names]
    columns = {"share": [s.value for s in shares], "share se": [s.se for s in shares]}
    yield "Variances", estimates.variances(fit).assign(**columns)
    if several:
        title = "Correlations between traits" + " and effects" * bool(estimates.correlated(model))
        yield title, estimates.pairs_table(fit, estimates.correlation)
    elif estimates.correlated(model):
        table = estimates.pairs_table(fit, estimates.covariance)
        table[["correlation", "correlation se"]] = estimates.pairs_table(fit, estimates.correlation)
        yield "Covariances", table.droplevel([1, 2]).rename_axis(None)
    if not several and (request.pedigree is not None or len(request.matrices) == 1):
        whose = " from the pedigree alone" * bool(request.pedigree and request.matrices)
        yield f"Heritability{whose} {estimates.share(fit, 'additive', None)}."
    if request.maternal:
        yield "The total variance, of which these are shares, includes the maternal covariance."
    if request.variances_by:
        yield "A group's share is that within the group; the others are averages over the records."
    for name, scale in {each.source: each.scale for each in model.effects}.items():
        if abs(scale - 1) > 1e-9:
            yield f"The share of {name} allows for its mean diagonal of {significant(scale)}."


def _remarks(fit: Fitted) -> Iterator[str]:
    model, labels = fit.model, np.array(naming.labels(fit.model), object)
    for name in model.binary:
        yield f"{name} takes two values, so its shares are on the observed scale."
    inherited = model.terms[0].relationship if model.terms else None
    if isinstance(inherited, Inherited) and (unknown := inherited.added):
        yield f"Unknown mothers, each taken to be a founder with no other offspring: {unknown:,}."
    if names := ", ".join(labels[~(fit.estimated | fit.given)]):
        yield f"No records share these covariances, which are held at 0: {names}."
    for k, name in enumerate(model.names):
        if fit.given[own := model.parameters.between(k, k)].all():
            labels[own] = name
    if names := ", ".join(dict.fromkeys(labels[fit.given])):
        yield f"Held at the values given: {names}."
    if fit.boundary:
        zeros = estimates.variances(fit)["estimate"] == 0
        zero = len(model.traits) == 1 and zeros[list(fit.boundary)].all()
        yield (
            f"On the boundary ({'variance exactly 0' if zero else 'singular matrix'}): "
            f"{', '.join(fit.boundary)}. Standard errors are a poor guide there; use test() and "
            "profile_interval()" + ", which need solver='sparse'" * bool(fit.probes) + "."
        )
