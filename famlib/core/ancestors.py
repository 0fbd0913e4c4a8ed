"""What the records of its ancestors tell about a record, when generations do not overlap.

Breeding values follow ``a[t+1] = Z[t] a[t] + w[t+1]`` (equation 5.20). The *transmission* matrix
Z[t], (children, candidates), has a half for each parent, and the Mendelian sampling terms w are
independent. A *deviation* is a record less its prediction from the records of earlier generations.
Lists hold one array for each generation, the founders first, and records have mean zero.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

Arrays = list[np.ndarray]


def reduction(heritability: float, generations: int) -> float:
    """Δ[t], by the recursion of equation 5.2, which follows Thompson's (28).

    It is the change in a record's variance, as a share of the total, that comes of knowing the
    records of that many generations of unrelated ancestors.
    """
    change = 0.0
    for _ in range(generations):
        genetic, total = heritability + change, 1 + change  # a parent's, given its own ancestors
        change = change / 2 - genetic**2 / total / 2
    return change


def limiting_reduction(heritability: float) -> float:
    """The limit of Δ[t], which is Thompson's d*, by the closed form of equation 5.3."""
    root = (1 + 4 * heritability * (1 - heritability)) ** 0.5
    return (root - 1 - 2 * heritability) / 4


def approximate_deviations(
    records: Arrays, transmissions: Sequence[Any], additive: float, residual: float
) -> tuple[Arrays, Arrays]:
    """The deviations and their variances by equation 5.23, which is Thompson's (28).

    The deviations of one generation are treated as independent, with the variance of equation 5.2.
    """
    total = additive + residual
    variances = [
        np.full(len(y), total * (1 + reduction(additive / total, t))) for t, y in enumerate(records)
    ]
    deviations = [records[0]]
    for t, z in enumerate(transmissions):
        environment = residual * deviations[t] / variances[t]  # the best guess at each residual
        deviations.append(records[t + 1] - z @ (records[t] - environment))
    return deviations, variances


def exact_deviations(
    records: Arrays,
    transmissions: Sequence[Any],
    mendelian: Sequence[np.ndarray],
    additive: float,
    residual: float,
) -> tuple[Arrays, Arrays]:
    """The deviations and their variances by equation 5.24, which carries whole matrices.

    `mendelian` holds the variances of w as shares of the additive variance. `genetic` is H[t], the
    covariance matrix of one generation's breeding values given the records before it.
    """
    genetic = additive * np.eye(len(records[0]))
    deviations, variances = [records[0]], [genetic.diagonal() + residual]
    for t, z in enumerate(transmissions):
        weight = np.linalg.inv(genetic + residual * np.eye(len(genetic)))
        environment = residual * weight @ deviations[t]
        deviations.append(records[t + 1] - z @ (records[t] - environment))
        unknown = residual * genetic @ weight  # H - H V^-1 H: what their records leave unknown
        # Z unknown Z', with the sparse Z always on the left; and the new Mendelian terms.
        genetic = z @ (z @ unknown).T + additive * np.diag(mendelian[t + 1])
        variances.append(genetic.diagonal() + residual)
    return deviations, variances
