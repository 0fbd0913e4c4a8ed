"""A fit for the eye: its printed form, its history and the residual plot."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy

from famlib.estimators.animal.inference import Fitted
from famlib.estimators.animal.terms import has_permanent_effect
from famlib.estimators.shared.results import Section, left_out
from famlib.tables.columns import list_some

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from famlib.estimators.animal.result import AnimalFit

_MOST_SHOWN = 30  # fixed effects


def sections(fit: AnimalFit) -> Iterator[Section]:
    """The title, sentences and tables of the printed form."""
    model = fit._fitted.model
    kind = "Animal" if "additive" in model.names else "Mixed"
    yield f"{kind} model {fit.formula}, by {fit.method.upper()}"
    if not fit.converged:
        yield "NOT CONVERGED: these numbers are the last iteration's, and are not estimates."
    yield f"{fit.n:,} records; log-likelihood {fit.loglik:.3f}."
    yield from left_out(fit.omitted)
    if kind == "Animal" and (individuals := len(np.unique(model.terms[0].codes))) < fit.n:
        own = has_permanent_effect(model.terms)
        yield f"The records are on {individuals:,} individuals." + (not own) * (
            " Unless rows were copied by mistake, add the id column to random; without it, lasting "
            "effects of an individual's environment count as additive."
        )
    shares = [fit.share(name, trait) for trait in model.traits for name in model.names]
    columns = {"share": [s.value for s in shares], "share se": [s.se for s in shares]}
    yield "Variances", fit.variances.assign(**columns)
    if len(model.traits) > 1:
        yield "Correlations between traits", fit.correlations
        unknown = [
            f"{term}({model.traits[i]}, {model.traits[j]})"
            for k, term in enumerate(model.names)
            for i, j in combinations(range(len(model.traits)), 2)
            if not fit._is_known(k, i, j)
        ]
        if unknown:
            yield f"No records share these covariances, which are held at 0: {', '.join(unknown)}."
    elif kind == "Animal":
        yield f"Heritability {fit.heritability}."
    if fit._held:
        yield f"Held at the values given: {', '.join(fit._held)}."
    if fit.boundary:
        what = "variance exactly 0" if len(model.traits) == 1 else "singular matrix"
        yield (
            f"On the boundary ({what}): {', '.join(fit.boundary)}. Standard errors are a poor "
            "guide there; use test() and profile_interval()."
        )
    if model.design.names:
        yield "Fixed effects", fit.fixed_effects.head(_MOST_SHOWN)
        if len(fit.fixed_effects) > _MOST_SHOWN:
            yield f"All {len(fit.fixed_effects):,} are in fixed_effects."
    if fit.aliased:
        yield f"Aliased and dropped: {list_some(fit.aliased, _MOST_SHOWN)}."


def history(fit: Fitted) -> pd.DataFrame:
    """A row for each iteration, in the user's units."""
    model, labels = fit.model, fit.model.names
    if len(model.traits) > 1:
        pairs = [(b, a) for i, a in enumerate(model.traits) for b in model.traits[: i + 1]]
        labels = [f"{name}({a}, {b})" for name in model.names for a, b in pairs]
    path = np.array(fit.maximum.history)
    path = np.c_[path[:, :-1] * model.units, path[:, -1] + model.loglik_shift]
    return pd.DataFrame(path, columns=[*labels, "loglik"]).rename_axis("iteration")


def residual_plot(fit: Fitted, trait: int) -> Figure:
    """Residuals against fitted values, beside their normal quantile plot."""
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("The residual plot needs matplotlib: pip install matplotlib") from None

    model, used = fit.model, fit.model.recorded[:, trait]
    residuals = fit.solution.residuals[used, trait] * model.scale[trait]
    fitted, n = model.design.responses[used, trait] - residuals, len(residuals)
    residuals *= np.sqrt(model.weights[used] * model.weight_unit)
    figure, (left, right) = pyplot.subplots(
        1, 2, figsize=(7, 3.2), sharey=True, layout="constrained"
    )
    quantiles = scipy.special.ndtri((np.arange(n) + 0.5) / n)
    for axes, x, y in (left, fitted, residuals), (right, quantiles, np.sort(residuals)):
        axes.plot(x, y, ".", markersize=4, alpha=0.5, rasterized=n > 5000)
    left.axhline(0, color="grey", linewidth=1)
    right.plot(quantiles[[0, -1]], residuals.std() * quantiles[[0, -1]], color="grey", linewidth=1)
    left.set_xlabel(f"Fitted {model.traits[trait]}", parse_math=False)
    left.set_ylabel("Residual")
    right.set_xlabel("Normal quantile")
    return figure
