"""The public call for Smith's method."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from famlib.checks import is_covariance, one_of, whole_number
from famlib.errors import InputError, warn
from famlib.estimators.family_components.climb import MAX_ITERATIONS, estimate
from famlib.estimators.family_components.model import Model
from famlib.estimators.family_components.results import FamilyComponentsFit
from famlib.estimators.family_components.summaries import (
    FamilySummaries,
    labels,
    select,
    summarise,
)
from famlib.tables.columns import listed


def fit_family_components(
    data: pd.DataFrame | FamilySummaries,
    traits: str | Sequence[str] | None = None,
    *,
    family: str | None = None,
    position: str | None = None,
    cousinship: str | None = None,
    positions: Sequence[Any] | None = None,
    constraints: str | Sequence[str] = (),
    method: Literal["safeguarded", "plain"] = "safeguarded",
    start: Mapping[str, ArrayLike] | None = None,
    max_iterations: int = MAX_ITERATIONS,
) -> FamilyComponentsFit:
    r"""Estimate correlations between family positions by maximum likelihood (Smith's method).

    The traits of member i in position p of family f are

    .. math:: y_{fpi} = \mu_p + b_{fp} + e_{fpi}.

    The family effects :math:`b_f` of all positions have covariance :math:`\Sigma_B`, and the
    personal deviations have covariance :math:`\Sigma_W`, which is 0 for a position that never has
    two members. Two members of a family have correlation

    .. math::

        \rho_{pq} = \Sigma_{B,pq} / \sqrt{(\Sigma_W + \Sigma_B)_{pp} (\Sigma_W + \Sigma_B)_{qq}}.

    Families are independent and the traits normal. With hardly more families than traits and
    positions, the likelihood may be unbounded; the fit then warns, or finds a local peak. See
    :doc:`/book/smith`.

    Parameters
    ----------
    data
        A row per person, or a `FamilySummaries`. A row that lacks a trait is left out and counted.
    traits
        The columns to analyse. For summaries the default is all traits.
    family, position
        The columns that give each person's family, and place in it (mother, son, ...). Without
        `position` everybody is a ``"sibling"``.
    cousinship
        A column that groups the families into cousinships, which adds a third matrix of
        components. Family labels may start again in each cousinship.
    positions
        The positions to use, in order. The default is all, sorted.
    constraints
        Linear equations in ``mean(p)``, ``variance(p)`` (of one person), ``covariance(p, q)``
        (of two), and the components ``within(p)``, ``between(p, q)`` and ``cousins(p, q)``.
        For example ``"mean(mother) = mean(daughter)"``, ``"covariance(father, mother) = 0"`` or
        ``"covariance(mother, son) = 0.25 * variance(son)"``. Write ``mother: height`` for one
        trait; a bare position stands for all traits and pairs of traits. Put quotation marks
        round a name that has a comma, colon or bracket.
    method
        ``"safeguarded"`` never lowers the likelihood and keeps the matrices positive
        semidefinite. ``"plain"`` is the paper's iteration, which does neither and may fail.
    start
        Starting matrices, under the keys ``"within"``, ``"between"`` and ``"cousins"``. The
        default is `FamilySummaries.preliminary`. The safeguarded method first moves them to the
        nearest point that meets the constraints and is clear of the boundary. Without `start`,
        and with fewer than ten families for each trait in each position, it also climbs from up to
        four other points and keeps the highest peak.
    max_iterations
        After this many steps without convergence, the fit warns and has ``converged`` false.

    Examples
    --------
    >>> import pandas as pd
    >>> import famlib
    >>> data = pd.DataFrame({
    ...     "family": [1, 1, 1, 2, 2, 2, 3, 3, 4, 4, 4, 5, 5, 5],
    ...     "role": ["mother", "son", "son"] * 2 + ["mother", "son"] + ["mother", "son", "son"] * 2,
    ...     "score": [3, 4, 6, 7, 8, 7, 6, 3, 2, 4, 3, 4, 7, 5],
    ... })
    >>> fit = famlib.fit_family_components(
    ...     data, traits=["score"], family="family", position="role",
    ...     constraints=["variance(mother) = variance(son)"],
    ... )
    >>> round(fit.correlation(("mother", "score"), ("son", "score")).value, 2)
    0.55
    """
    one_of("method", method, ("safeguarded", "plain"))
    whole_number("max_iterations", max_iterations, least=0)
    if not isinstance(start, Mapping | None):
        raise InputError("start maps names to matrices, as in {'within': 1.0, 'between': 0.5}.")
    traits, constraints = listed(traits), tuple(listed(constraints))
    positions = None if positions is None else labels(positions, "positions")
    omitted: Mapping[str, int] = {}
    if isinstance(data, FamilySummaries):
        if (family, position, cousinship) != (None, None, None):
            raise InputError("Summaries have no columns: drop family, position and cousinship.")
        summaries = select(data, positions, traits) if positions or traits else data
    elif not traits or family is None:
        raise InputError("Name the columns, as in traits=['height'], family='family'.")
    else:
        summaries, omitted = summarise(data, traits, family, position, cousinship, positions)
    model = Model(summaries)
    if model.units < 2:
        unit = "family" if summaries.cousinships is None else "cousinship"
        raise InputError(f"There is only one {unit}, and the variance between them needs several.")
    solution = estimate(model, constraints, method, start, max_iterations)
    path = solution.path
    loglik = path.last.loglik + model.jacobian
    converged = path.converged and not np.isnan(loglik)
    if not converged:
        advice = "The default method is safer."
        if method != "plain" and len(path.points) > max_iterations:
            advice = "Raise max_iterations."
        elif method != "plain":
            advice = "With too few families, or a trait computed from others, no maximum exists."
        warn(f"The iteration did not converge to a maximum; see the history. {advice}")
    elif method == "plain" and (impossible := _indefinite(model, path.last.theta)):
        warn(f"No population has these estimates: the {impossible[0]} matrix is indefinite.")

    variances = sum(basis.trace(axis1=1, axis2=2) for basis in model.bases.values()) > 0
    estimated = solution.components.free.any(axis=1)
    zero = np.flatnonzero(variances & estimated & (path.last.theta == 0))
    boundary = tuple(dict.fromkeys([*path.boundary, *(model.names[k] for k in zero)]))
    return FamilyComponentsFit(
        summaries, method, constraints, loglik, converged, boundary, omitted, model, solution
    )


def _indefinite(model: Model, theta: np.ndarray) -> list[str]:
    matrices = {level: model.matrix(level, theta) for level in model.bases}
    total = np.sum(list(matrices.values()), axis=0).diagonal()
    return [level for level, x in matrices.items() if not is_covariance(x, variances=total)]
