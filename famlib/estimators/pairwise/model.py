"""All that a fit knows apart from the trait's values, so that refitting repeats none of it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy

from famlib.core.pairwise import Equations
from famlib.estimators.pairwise.pairs import Pairs
from famlib.estimators.pairwise.score import Kinship
from famlib.estimators.shared.design import Design


def orthonormalise(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Q with orthonormal columns and T, such that ``matrix @ T = Q``.

    The equations are solved for Q, so a covariate's units and origin cost no accuracy.
    """
    if np.count_nonzero(matrix) <= len(matrix) and np.count_nonzero(matrix, axis=1).max() <= 1:
        scale = np.einsum("ij,ij->j", matrix, matrix) ** -0.5  # indicators are already orthogonal
        return matrix * scale, np.diag(scale)
    q, r = scipy.linalg.qr(matrix, mode="economic", check_finite=False)
    return q, np.linalg.inv(r)


@dataclass(frozen=True, eq=False)
class Model:
    """The equations, with the names and counts that turn their solution into a result."""

    equations: Equations
    kinship: Kinship
    to_coefficients: np.ndarray  # the formulas' coefficients are this times the equations' theta
    designs: dict[str, Design]  # by regression; a binary trait has none for the variance
    pairs: Pairs
    source: np.ndarray  # the relationship whose coefficients each relationship uses
    rows: np.ndarray  # each record's position in the data
    data_rows: int
    title: str

    @cached_property
    def labels(self) -> list[tuple[str, str]]:
        """Each coefficient's regression and name."""
        return [(part, name) for part, design in self.designs.items() for name in design.names]

    @cached_property
    def index(self) -> pd.MultiIndex:
        """The labels, as the index of a table."""
        return pd.MultiIndex.from_tuples(self.labels, names=["regression", "name"])

    @cached_property
    def relationships(self) -> pd.Index:
        """The kinds of pair, as the index of a table."""
        if self.pairs.keys:
            return pd.MultiIndex.from_tuples(
                self.pairs.keys, names=["relationship", "first", "second"]
            )
        return pd.Index(self.pairs.names, name="relationship")

    @cached_property
    def places(self) -> dict[object, list[int]]:
        """The rows of that table for each way to name one, or all of a relationship's."""
        places: dict[object, list[int]] = {name: [k] for k, name in enumerate(self.pairs.names)}
        for k, (relationship, first, second) in enumerate(self.pairs.keys):
            places.setdefault(relationship, []).append(k)
            places.setdefault((relationship, second, first), [k])  # unless it has a row of its own
            places[relationship, first, second] = [k]
        return places

    @cached_property
    def pair_counts(self) -> np.ndarray:
        """The number of pairs of each relationship."""
        return np.bincount(self.pairs.kind, minlength=len(self.pairs.names))

    @cached_property
    def averaging(self) -> np.ndarray:
        """The matrix that takes a value for each pair to an average for each relationship."""
        member = self.pairs.kind == np.arange(len(self.pairs.names))[:, None]
        return member / np.maximum(self.pair_counts, 1)[:, None]

    @cached_property
    def effective_pedigrees(self) -> dict[str, float]:
        """For each relationship, (sum of n)² / (sum of n²) over the pedigrees' numbers of pairs."""
        family, kind = self.equations.families[2], self.source[self.pairs.kind]
        counts = {name: np.bincount(family[kind == k]) for k, name in enumerate(self.pairs.names)}
        return {name: float(n.sum() ** 2 / (n @ n)) for name, n in counts.items() if len(n)}

    @cached_property
    def _lone_directions(self) -> np.ndarray:
        """Orthonormal rows: the directions in theta that a single pedigree determines.

        That pedigree's term of the equations is then zero, and so would be the sandwich.
        """
        eq = self.equations
        matrices = (eq.mean.covariates, eq.variance.covariates, eq.correlation.covariates)
        found = [np.empty((0, len(self.labels)))]
        for q, family, block in zip(matrices, eq.families, eq.blocks, strict=True):
            leverage = np.bincount(family, np.einsum("ij,ij->i", q, q))
            for candidate in np.flatnonzero(leverage > 1 - 1e-9):
                own = q[family == candidate]
                _, shares, vectors = np.linalg.svd(own, full_matrices=False)
                found.append(np.zeros((int(np.sum(shares > 1 - 1e-9)), len(self.labels))))
                found[-1][:, block] = vectors[shares > 1 - 1e-9]
        return np.vstack(found)

    def rests_on_one_pedigree(self, gradients: np.ndarray) -> np.ndarray:
        """Which functions of theta, each given by its gradient, can have no standard error."""
        lone = np.linalg.norm(gradients @ self._lone_directions.T, axis=1)
        return lone > 1e-6 * np.linalg.norm(gradients, axis=1)

    @cached_property
    def without_se(self) -> list[str]:
        """The coefficients that rest on one pedigree."""
        lone = self.rests_on_one_pedigree(self.to_coefficients)
        return [" ".join(self.labels[k]) for k in np.flatnonzero(lone)]
