"""Pictures of a fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy

from famlib.checks import optional
from famlib.estimators.animal import estimates
from famlib.estimators.animal.inference import Fitted
from famlib.estimators.shared.results import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def variance_plot(fit: Fitted, level: float) -> Figure:
    """A bar for each term's share of the variance, with its error; a panel for each trait."""
    names, traits = fit.model.names, fit.model.traits
    found = [[estimates.share(fit, name, trait) for name in names] for trait in traits]
    # On the logit scale, a share near 0 would get all of 0 to 1.
    limits = np.array([[Estimate(s.value, s.se).interval(level) for s in row] for row in found])
    limits = limits.clip(0)
    size = (7, (0.9 + 0.35 * len(names)) * len(traits))
    figure, panels = optional("matplotlib.pyplot").subplots(
        len(traits), figsize=size, squeeze=False, layout="constrained"
    )
    for axes, trait, shares, ends in zip(panels[:, 0], traits, found, limits, strict=True):
        places = np.arange(len(names))
        axes.barh(places, [share.value for share in shares], height=0.6, alpha=0.6)
        axes.hlines(places, *ends.T, color=axes.xaxis.label.get_color())
        axes.set_yticks(places, names, parse_math=False)
        axes.set_xlim(0, max(1, *(share.value for share in shares)))
        axes.invert_yaxis()
        label = f"Share of the variance of {trait}, with its {100 * level:g}% interval"
        axes.set_xlabel(label, parse_math=False)
    return figure


def residual_plot(fit: Fitted, trait: int) -> Figure:
    """Residuals against fitted values, beside their normal quantile plot."""
    model, used = fit.model, fit.model.recorded[:, trait]
    residuals = fit.solution.residuals[used, trait] * model.scale[trait]
    fitted, n = model.design.responses[used, trait] - residuals, len(residuals)
    residuals *= np.sqrt(model.weights[used] * model.weight_unit)
    figure, (left, right) = optional("matplotlib.pyplot").subplots(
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
