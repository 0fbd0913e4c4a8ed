"""Pictures of a fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy

from famlib.estimators.animal.inference import Fitted

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
