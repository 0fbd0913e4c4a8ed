"""The score interval: the correlations that would make an estimate like ours unsurprising.

The error of an estimate is about l'z + z'Qz in the standardised residuals z (equation 4.12). If
z is normal with correlation matrix C, its variance is l'Cl + 2 tr(QCQC) (equation 4.13). Here
C = C0 + t C1, where t is the hypothesised correlation less the estimate. So the error's mean is
linear in t, its variance is quadratic, and the limits are the roots of a quadratic.

No matrix with a row and a column for each person is dense.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial import polynomial

from famlib.core.pairwise import Curve, Equations, Moments, linearise
from famlib.core.relationship import parent_average
from famlib.pedigree.genealogy import Genealogy

GENERATIONS = 3  # of ancestors through whom people count as related: as far as second cousins
PROBES = 64  # traces are exact if no pedigree has more records
_AT_ONCE = 1_000_000  # records times probes
_PRIOR_PEDIGREES = 10  # with this many, half of the scatter beyond a normal trait's is believed


class Correlations(NamedTuple):
    """A matrix that is ``close``, plus the relationship matrix times a heritability."""

    close: scipy.sparse.csr_array
    genes: scipy.sparse.csr_array
    heritability: np.ndarray  # traits by traits

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        ancestors = (self.genes.T @ x).reshape(len(self.heritability), -1)
        return self.close @ x + self.genes @ (self.heritability @ ancestors).reshape(-1, x.shape[1])


@dataclass(frozen=True, eq=False)
class Kinship:
    """How the records of a fit are related. Nothing is computed until an interval is wanted."""

    equations: Equations
    genealogy: Genealogy
    position: np.ndarray  # of each record, in the pedigree
    trait: np.ndarray  # of each record, numbered from 0

    @cached_property
    def _genes(self) -> tuple[scipy.sparse.csr_array, np.ndarray]:
        """G, with columns for each trait's ancestors; and the relationship of each modelled pair.

        G is L D^1/2 of A = L D L', cut short to keep it sparse, with rows scaled to length 1.
        """
        nodes, node = self.genealogy.genotypes(self.position)
        parents = parent_average(nodes.father, nodes.mother)
        flow = generation = scipy.sparse.eye_array(len(nodes), format="csr")[node[self.position]]
        for _ in range(GENERATIONS):
            generation = generation @ parents
            flow = flow + generation
        genes = flow @ scipy.sparse.diags_array(np.sqrt(1 - parents.sum(axis=1) / 2))
        genes = (scipy.sparse.diags_array((genes * genes).sum(axis=1) ** -0.5) @ genes).tocsr()
        related = (genes[self.equations.first] * genes[self.equations.second]).sum(axis=1)
        traits = range(self.trait.max() + 1)
        by_trait = [scipy.sparse.diags_array(1.0 * (self.trait == t)) @ genes for t in traits]
        return scipy.sparse.hstack(by_trait, format="csr"), related

    @cached_property
    def _layout(self) -> scipy.sparse.csr_array:
        """Where each entry of a symmetric matrix comes from, in (diagonal, pairs)."""
        i, j, own = self.equations.first, self.equations.second, np.arange(len(self.position))
        pair = len(own) + np.arange(len(i))
        places = np.concatenate([own, i, j]), np.concatenate([own, j, i])
        return scipy.sparse.csr_array((np.concatenate([own, pair, pair]), places))

    def symmetric(self, diagonal: np.ndarray, pairs: np.ndarray) -> scipy.sparse.csr_array:
        """The matrix with these entries for each record and for each modelled pair."""
        layout = self._layout
        entries = np.concatenate([diagonal, pairs])[layout.data]
        return scipy.sparse.csr_array((entries, layout.indices, layout.indptr), layout.shape)

    def correlations(self, diagonal: float, pairs: np.ndarray) -> Correlations:
        """The matrix with these correlations for the modelled pairs.

        Any other pair gets its relationship times a heritability, which is the least-squares
        slope of the modelled correlations on their relationships.
        """
        (genes, related), i, j = self._genes, self.equations.first, self.equations.second
        a, b, traits = self.trait[i], self.trait[j], self.trait.max() + 1
        x = related * (self.position[i] != self.position[j])
        cell = a * traits + b
        xy, xx = (np.bincount(cell, x * y, traits**2).reshape(traits, -1) for y in (pairs, x))
        slope = (xy + xy.T) / np.maximum(xx + xx.T, 1e-12)
        rest = diagonal - slope.diagonal()[self.trait], pairs - slope[a, b] * related
        return Correlations(self.symmetric(*rest), genes, slope)

    @cached_property
    def probes(self) -> scipy.sparse.csc_array:
        """Z, such that tr(Z'MZ) is tr(M) for any M that has no entries between pedigrees.

        Each record has an entry in one column, which it shares with members of other pedigrees.
        That keeps the work linear. In a pedigree with more records than there are columns, some
        relatives share one too. Scrambled signs make their cross terms nearly cancel.
        """
        family, n = self.equations.family, len(self.position)
        order = np.lexsort((self.trait, self.position, family))
        columns = np.arange(n) % min(np.bincount(family).max(), PROBES)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], n)
        return scipy.sparse.csc_array((signs, (order, columns)))


class ErrorMoments(NamedTuple):
    """The mean and the variance of an estimate's error, as coefficients of 1, t and t^2."""

    mean: np.ndarray
    variance: np.ndarray

    def limits(self, estimate: float, z: float) -> tuple[float, float]:
        """The correlations about the estimate for which mean^2 <= z^2 variance: equation 4.14."""
        excess = polynomial.polysub(polynomial.polypow(self.mean, 2), z**2 * self.variance)
        centre = np.clip(estimate - self.mean[0] / max(self.mean[1], 1e-6), -1, 1)
        if not polynomial.polyval(centre - estimate, excess) < 0:  # no possible value fits
            return np.nan, np.nan
        roots = polynomial.polyroots(excess)
        roots = estimate + roots[roots.imag == 0].real
        below, above = roots[roots < centre], roots[roots > centre]
        return float(below.max(initial=-1)), float(above.min(initial=1))


def error_moments(kinship: Kinship, at: Moments, gradient: np.ndarray) -> ErrorMoments:
    """For an average of correlations, which is given by its gradient in theta."""
    equations = kinship.equations
    form = linearise(equations, at, gradient)
    Q = kinship.symmetric(form.squares, form.products / 2)

    # C1 is the least change in the pairs' correlations that raises their average by 1.
    change = equations.correlation.covariates @ gradient[equations.blocks[2]]
    C = (
        kinship.correlations(1, at.correlation.value.clip(-1, 1)),
        kinship.correlations(0, at.correlation.slope * change / (gradient @ gradient)),
    )

    # Fitting the mean turns z into z - U V'z, and so Q into Q + B N B', where B has few columns.
    QU, unit = Q @ form.U, np.eye(form.U.shape[1])
    B, N = np.hstack([form.V, QU]), np.block([[form.U.T @ QU, -unit], [-unit, 0 * unit]])
    CB = [c @ B for c in C]
    NBCB = [N @ (B.T @ cb) for cb in CB]
    if np.bincount(equations.family).max() <= PROBES:
        # The probes are exact for Q. The other part links pedigrees, and is added by algebra.
        traces = _traces(lambda x: Q @ x, C, kinship.probes)
        for a, b in product(range(2), repeat=2):
            traces[a, b] += 2 * np.vdot(CB[a] @ N, Q @ CB[b]) + np.vdot(NBCB[a], NBCB[b].T)
    else:
        # The two parts can nearly cancel, which would magnify the probes' error in the first.
        traces = _traces(lambda x: Q @ x + B @ (N @ (B.T @ x)), C, kinship.probes)

    mean = np.array([np.trace(NBCB[0]), 1 + np.trace(NBCB[1])])
    variance = 2 * np.array([traces[0, 0], traces[0, 1] + traces[1, 0], traces[1, 1]])
    variance[:2] += [np.vdot(form.values, c @ form.values[:, None]) for c in C]

    m = equations.family.max() + 1
    excess = max(form.sandwich / variance[0] - 1, 0) if variance[0] > 0 else 0
    return ErrorMoments(mean, variance * (1 + excess * m / (m + _PRIOR_PEDIGREES)))


def _traces(
    times_Q: Curve, C: tuple[Correlations, ...], probes: scipy.sparse.csc_array
) -> np.ndarray:
    """tr(Q Ca Q Cb) for a and b in 0 and 1, from a few probes at a time."""
    traces, width = np.zeros((2, 2)), max(1, _AT_ONCE // probes.shape[0])
    for start in range(0, probes.shape[1], width):
        Z = probes[:, start : start + width].toarray(order="C")
        QZ = times_Q(Z)
        left, right = [c @ QZ for c in C], [times_Q(c @ Z) for c in C]
        traces += [[np.vdot(a, b) for b in right] for a in left]
    return traces
