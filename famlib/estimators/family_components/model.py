"""Smith's model, written as blocks for the scoring engine.

A *character* is one trait in one position. The parameters are the distinct entries of the
matrices, over characters, of covariances within families, between families and, in the cousin
model, between cousinships.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from famlib.checks import check_limit
from famlib.core.scoring import Block
from famlib.estimators.family_components.summaries import (
    FamilySummaries,
    group_means,
    group_products,
)

_MOST_NUMBERS = 50_000_000  # in the blocks; scoring holds about five copies
_MOST_PARAMETERS = 1000
_FEWER = "Fit fewer traits or positions at a time"


class Model:
    """The parameters of a set of summaries, and the blocks that make up their likelihood.

    ``bases[level][k]`` is the matrix that parameter k multiplies at that level.
    """

    def __init__(self, summaries: FamilySummaries) -> None:
        self.summaries = summaries
        t = len(summaries.traits)
        self.characters = [(p, trait) for p in summaries.positions for trait in summaries.traits]
        self.labels = [p if t == 1 else f"{p}: {trait}" for p, trait in self.characters]
        self.repeated = np.repeat(summaries.df > 0, t)

        size = len(self.characters)
        pairs = [(i, j) for i in range(size) for j in range(i, size)]
        same = [(i, j) for i, j in pairs if i // t == j // t and self.repeated[i]]
        levels = {"within": same, "between": pairs}
        if summaries.cousinships is not None:
            levels["cousins"] = pairs
        entries = [(level, i, j) for level in levels for i, j in levels[level]]
        check_limit("variances and covariances", len(entries), _MOST_PARAMETERS, _FEWER + ".")
        self.bases = {level: np.zeros((len(entries), size, size)) for level in levels}
        self.names = []
        for k, (level, i, j) in enumerate(entries):
            self.bases[level][k, i, j] = self.bases[level][k, j, i] = 1
            self.names.append(f"{level}({', '.join(self.labels[c] for c in sorted({i, j}))})")

    def matrix(self, level: str, theta: np.ndarray) -> np.ndarray:
        """The matrix of one level at these parameters."""
        return np.tensordot(theta, self.bases[level], 1)

    def parameters(self, matrices: dict[str, np.ndarray]) -> np.ndarray:
        """The parameters that give these matrices."""
        return np.sum([np.tensordot(np.triu(self.bases[x]), matrices[x]) for x in self.bases], 0)

    def covariance(self, i: int, j: int, relation: str) -> np.ndarray:
        """The coefficients of the parameters in the covariance of two characters."""
        levels = list(self.bases)[("same person", "same family", "cousins").index(relation) :]
        return np.sum([self.bases[level][:, i, j] for level in levels], axis=0)

    @property
    def units(self) -> int:
        """The number of independent families or cousinships."""
        data = self.summaries
        filled = data.counts.sum(axis=1) > 0
        return int(filled.sum()) if data.cousinships is None else len(set(data.cousinships[filled]))

    @property
    def jacobian(self) -> float:
        """What turns the log-likelihood of the summaries into that of the records."""
        counts = np.maximum(self.summaries.counts, 1)
        return -len(self.summaries.traits) * float(np.log(counts).sum()) / 2

    def blocks(self, known: np.ndarray, design: np.ndarray) -> list[Block]:
        """The blocks, when the means of the characters are ``known + design @ beta``."""
        data, t = self.summaries, len(self.summaries.traits)
        blocks = []
        if (repeated := np.flatnonzero(data.df)).size:
            spans = [slice(p * t, (p + 1) * t) for p in repeated]
            basis = np.array([self.bases["within"][:, span, span] for span in spans])
            blocks.append(Block(basis, data.df[repeated], data.sums_of_products[repeated]))
        numbers = 0
        for counts, means in self._units():
            pattern = _patterns(counts)
            patterns, width = pattern.max() + 1, means.shape[1]
            numbers += patterns * len(self.names) * width**2
            what = f"numbers in the matrices of up to {width:,} means"
            advice = f"{_FEWER} or, for very large cousinships, use famlib.fit_animal_model."
            check_limit(what, numbers, _MOST_NUMBERS, advice, 40 * numbers)
            df, average, deviations = group_means(means, pattern, patterns)
            n = np.zeros((patterns, counts.shape[1]))
            n[pattern] = counts
            n = np.repeat(n, t, axis=1)
            character = np.arange(width) % len(self.characters)
            blocks.append(
                Block(
                    self._basis_of_means(n),
                    df,
                    group_products(deviations, pattern, patterns),
                    means=(n > 0) * (average - known[character]),
                    design=(n > 0)[:, :, None] * design[character],
                )
            )
        return blocks

    def _basis_of_means(self, counts: np.ndarray) -> np.ndarray:
        """Smith's (5.5), within / n + between, with zeros where a position is empty."""
        families = counts.shape[1] // len(self.characters)
        n = counts[:, None, :, None]
        within, between = (np.kron(np.eye(families), self.bases[x]) for x in ("within", "between"))
        basis = within / np.maximum(n, 1) + between
        if "cousins" in self.bases:
            basis += np.tile(self.bases["cousins"], (families, families))
        return basis * (n * n.swapaxes(2, 3) > 0)

    def _units(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield a row for each independent unit: a family, or a cousinship's families abreast."""
        data = self.summaries
        if data.cousinships is None:
            yield data.counts, data.means
            return
        order = np.lexsort((*data.counts.T, data.cousinships))
        sizes = np.bincount(data.cousinships)[data.cousinships[order]]
        for size in np.unique(sizes):
            rows = order[sizes == size]
            units = len(rows) // size
            yield data.counts[rows].reshape(units, -1), data.means[rows].reshape(units, -1)


def _patterns(counts: np.ndarray) -> np.ndarray:
    """Number the distinct rows, in time linear in their number."""
    code = np.zeros(len(counts), dtype=np.int64)
    for column in counts.T:
        code = pd.factorize(code * (column.max() + 1) + column)[0]
    return code
