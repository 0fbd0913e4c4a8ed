"""Henderson's mixed-model equations, and the REML likelihood, score and average information.

The model is equation 7.1, y = X beta + sum Z u + e, with a sum over *terms*. A term has
one or more correlated *effects* (direct and maternal, say), each with an incidence matrix, and a
relationship matrix A among its *levels*. G is the covariance matrix of one level's values.

Write G = Lambda Lambda', and a level's values as u = Lambda v. Across the levels, each entry of v
then has covariance A, whatever G is. R is the covariance matrix of e, which the chapter takes as
sigma_E^2 I. Equation 7.2 is then::

    C s = W' R^-1 y

    W = [X, Z Lambda, ...]
    C = W' R^-1 W + diag(0, A^-1, ...)

So s holds beta and v, where the chapter's holds beta and u. This C needs no inverse of G, and
exists when a variance is zero. P is the matrix of equation 5.4, and is never formed.

Shapes: n records, t traits, K parameters, and m vectors handled at once. A term has q levels and
E effects. The unknowns are *nodes*, each with t values: a column of X, or one effect of one level.

Read `Solution` first, and then `project` and `variates`. At first take t = E = 1, as the chapter
does: Lambda is then a standard deviation. Leave `link_loadings` and `traces` until last.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from famlib.linalg import times

_NEGLIGIBLE = 1e-16  # stands in for a zero variance, since derivatives need the inverse of Lambda


@dataclass(frozen=True, eq=False)
class Term:
    """One term of equation 7.1."""

    incidence: list[Any]  # Z for each effect: sparse, (n, q)
    inverse: Any  # of A: sparse, (q, q)
    logdet: float  # of A
    position: np.ndarray  # G is theta[position], (E t, E t), with the traits of each effect in turn


class MixedModel:
    """All of equation 7.1 that depends neither on the parameters theta nor on the values of y.

    Parameters
    ----------
    fixed
        Pairs of a sparse X, (n, columns), and a mask of the traits that it applies to, (t,).
    residual, group, weights
        Record r has the residual covariance matrix ``theta[residual[group[r]]] / weights[r]``.
    recorded
        Which traits each record has, (n, t).
    restricted
        Whether the likelihood is that of REML, or else the full one.
    """

    def __init__(
        self,
        fixed: list[tuple[Any, np.ndarray]],
        terms: list[Term],
        residual: np.ndarray,
        group: np.ndarray,
        weights: np.ndarray,
        recorded: np.ndarray,
        restricted: bool,
    ) -> None:
        self.fixed, self.terms, self.weights = fixed, terms, weights
        self.recorded, self.restricted = recorded, restricted
        #: The incidence matrices of each *part* of the model: each X, and then each term.
        self.parts = [[x] for x, _ in fixed] + [term.incidence for term in terms]
        ends = np.cumsum([0, *(len(part) * part[0].shape[1] for part in self.parts)])
        #: The nodes of each part. Those of one level lie together.
        self.nodes = [slice(first, last) for first, last in pairwise(ends)]
        self.term_nodes = self.nodes[len(fixed) :]
        self.size = int(ends[-1])

        # Records of one group that have the same traits are of one *kind*, and share their R.
        t = recorded.shape[1]
        code = group * 2.0**t + recorded @ 2.0 ** np.arange(t)  # a binary digit for each trait
        _, first, self.kind = np.unique(code, return_index=True, return_inverse=True)
        self.kind_traits = recorded[first]  # (kinds, t)
        self.kind_position = residual[group[first]]  # (kinds, t, t)
        self.kind_count = np.bincount(self.kind)


class Equations:
    """Equation 7.2 at one theta. A solver is a subclass that adds `solve` and what follows it.

    Without the `fixed` effects, every P below becomes the inverse of V, which ML needs. A fixed
    effect that is not used has zeros in W. The solver puts 1 on C's diagonal, which holds it at 0.
    """

    def __init__(self, model: MixedModel, theta: np.ndarray, fixed: bool = True) -> None:
        self.model, self.theta = model, theta
        #: Lambda for each part, (E t, E t). For an X it merely picks out the traits.
        self.loadings = [np.diag(1.0 * (traits & fixed)) for _, traits in model.fixed]
        #: The inverse of Lambda for each term.
        self.unloadings = []
        for term in model.terms:
            variances, axes = np.linalg.eigh(theta[term.position])
            deviations = np.sqrt(np.maximum(variances, _NEGLIGIBLE))
            self.loadings.append(axes * deviations)
            self.unloadings.append((axes / deviations).T)

        # With a row and column of the identity in R, a missing trait drops out.
        both = model.kind_traits[:, :, None] & model.kind_traits[:, None, :]
        residual = np.where(both, theta[model.kind_position], np.eye(both.shape[1]))
        root = np.linalg.cholesky(residual)
        whiten = np.linalg.inv(root)
        #: The inverse of R at weight 1 for each kind, (kinds, t, t), and for each record.
        self.precision = whiten.swapaxes(1, 2) @ whiten * both  # 0 again for missing traits
        self.record_precision = self.precision[model.kind] * model.weights[:, None, None]
        self._residual_logdets = 2 * np.log(root.diagonal(axis1=1, axis2=2)).sum(axis=1)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The s of equation 7.2 for right-hand sides of shape (nodes, t, m)."""
        raise NotImplementedError

    def logdet(self) -> float:
        """The logarithm of the determinant of C, for equation 7.4."""
        raise NotImplementedError

    def inverse_sums(self) -> np.ndarray:
        """What the `traces` of equation 7.6 need of the inverse of C: (kinds, L t, L t).

        Take the block of the inverse among one record's L links, and multiply it by the record's
        weight. This is the sum of those blocks over the records of each kind.
        """
        raise NotImplementedError

    def inverse_blocks(self, part: int) -> np.ndarray:
        """The block B of the inverse of C for each level of a part: (q, E t, E t).

        It is the variance of the error in v. That of u, for equation 7.3, is Lambda B Lambda'.
        """
        raise NotImplementedError

    def gather(self, y: np.ndarray) -> np.ndarray:
        """The W'y of equation 7.2: from (n, t, m) to (nodes, t, m)."""
        n, t, m = y.shape
        totals = []
        for part, loading in zip(self.model.parts, self.loadings, strict=True):
            by_level = np.hstack([z.T @ y.reshape(n, t * m) for z in part])  # (q, E t m)
            by_level = by_level.reshape(-1, len(loading), m)  # (q, E t, m)
            totals.append(times(loading.T, by_level).reshape(-1, t, m))
        return np.concatenate(totals)

    def fitted(self, solved: np.ndarray) -> np.ndarray:
        """The W s of equation 7.4: from (nodes, t, m) to (n, t, m)."""
        (n, t), m = self.model.recorded.shape, solved.shape[2]
        total = np.zeros((n, t * m))
        model = self.model
        for part, nodes, loading in zip(model.parts, model.nodes, self.loadings, strict=True):
            v = solved[nodes].reshape(-1, len(loading), m)  # (q, E t, m)
            u = times(loading, v).reshape(-1, len(part), t * m)  # (q, E, t m)
            for e, z in enumerate(part):
                total += z @ u[:, e]
        return total.reshape(n, t, m)

    def project(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Equations 7.2 and 7.4 for y of shape (n, t, m): s, y - W s, and P y = R^-1 (y - W s)."""
        solved = self.solve(self.gather(times(self.record_precision, y)))
        residuals = y - self.fitted(solved)
        return solved, residuals, times(self.record_precision, residuals)

    def variates(self, solved: np.ndarray, py: np.ndarray) -> np.ndarray:
        """The working variates V_k P y of equation 7.7, (n, t, K), from s and P y.

        V_k is the derivative of V by parameter k. For a term it holds Z A Z', but A is not needed.
        With a row for each level, the prediction is u = A Z'P y G, and so A Z'P y = v Lambda^-1.
        """
        model, (n, t) = self.model, py.shape
        variates = np.zeros((n, t, len(self.theta)))
        for term, nodes, unload in zip(model.terms, model.term_nodes, self.unloadings, strict=True):
            on_levels = np.dot(solved[nodes].reshape(-1, len(unload)), unload)  # A Z'P y, (q, E t)
            for e, z in enumerate(term.incidence):
                on_records = z @ on_levels  # (n, E t)
                # Entry (e t + i, c) of G is a parameter. Its variate gains column c, in trait i.
                for i in range(t):
                    variates[:, i, term.position[e * t + i]] += on_records
        # Entry (i, j) of R is a parameter. Its variate has trait j of P y / weight, in trait i.
        records, position = np.arange(n)[:, None], model.kind_position[model.kind]
        for i in range(t):
            variates[records, i, position[:, i]] = py / model.weights[:, None]
        return variates

    def link_loadings(self) -> np.ndarray:
        """A record's t rows of the W of equation 7.2, with only the columns of its links: (t, L t).

        The rows are zero except at a few nodes, to which the record is *linked*. For a term with
        one effect there is one link, to the record's own level. With a direct and a maternal effect
        there are four: the record meets two levels, and Lambda mixes the two nodes of each. Link
        (e, f) goes through effect e to node f of that level, and has block (e, f) of Lambda.

        Each X counts as one link, to the record's own x'beta. There are L links in all.
        """
        t = self.precision.shape[1]
        blocks: list[np.ndarray] = []
        for loading in self.loadings:
            blocks.extend(loading.reshape(-1, t, len(loading)))  # a band (t, E t) for each e
        return np.hstack(blocks)

    def traces(self) -> np.ndarray:
        """The tr(P V_k) of equation 7.6, (K,), by a route that suits any terms and traits.

        P is dense, but both kinds of trace follow from one product, B = R^-1 W C^-1.
        They need B only at each record's own links, and so the inverse of C only where C itself
        has entries.

        - For a term, P Z Lambda = B_v A^-1, where B_v is the term's columns of B.
          Multiplying by A, which V_k holds, cancels that inverse. What is left is
          Z' B_v Lambda^-1, whose diagonal blocks are added over the levels.
        - For the residual, V_k joins no two records. So only each record's own block of
          P = R^-1 - B W' R^-1 counts.

        Either way the result is a small matrix, shaped like G or R. Each of its entries is added to
        the trace of the parameter that has that position. With one effect and one trait, this is
        the chapter's formula rearranged by C C^-1 = I.
        """
        model, w, t = self.model, self.link_loadings(), self.precision.shape[1]
        b = self.precision @ w @ self.inverse_sums()  # B, added up by kind: (kinds, t, L t)
        traces = np.zeros(len(self.theta))

        first = t * len(model.fixed)  # the links to each X come first
        for term, unloading in zip(model.terms, self.unloadings, strict=True):
            E = len(term.incidence)
            last = first + E**2 * t
            own = b[:, :, first:last].sum(axis=0)  # over all records: (t, E E t)
            by_effect = np.vstack(np.hsplit(own, E))  # (E t, E t): link (e, f) in block (e, f)
            np.add.at(traces, term.position, by_effect @ unloading)
            first = last

        explained = b @ w.T @ self.precision  # (kinds, t, t)
        own_blocks = model.kind_count[:, None, None] * self.precision - explained
        np.add.at(traces, model.kind_position, own_blocks)
        return traces

    def log_determinants(self) -> float:
        """The log|V| + log|X'V^-1 X| of equation 5.4, as log|R| + log|A| + log|C|.

        Equation 7.4 also has q log|G|. Here Lambda has put that inside log|C|.
        """
        model = self.model
        residual = model.kind_count @ self._residual_logdets
        residual -= np.log(model.weights) @ model.recorded.sum(axis=1)
        related = sum(len(term.position) * term.logdet for term in model.terms)
        return residual + related + self.logdet()


class Solution:
    """The likelihood of records y, (n, t), at theta. Each part is computed when first asked for.

    ``solver(theta, fixed)`` returns the `Equations`.
    """

    def __init__(
        self, solver: Callable[[np.ndarray, bool], Equations], theta: np.ndarray, y: np.ndarray
    ) -> None:
        self.solver, self.theta, self.y = solver, theta, y
        self.equations = solver(theta, True)
        self.model = self.equations.model
        # ML has the inverse of V in its determinant and traces, where REML has P.
        self.traced = self.equations if self.model.restricted else solver(theta, False)
        found = self.equations.project(y[:, :, None])
        #: s, (nodes, t); and then y - W s and P y, each (n, t).
        self.solved, self.residuals, self.py = (each[:, :, 0] for each in found)

    def moved(self, theta: np.ndarray) -> Solution:
        """Equation 7.2 for the same records at another theta."""
        return Solution(self.solver, theta, self.y)

    @cached_property
    def loglik(self) -> float:
        """Equation 7.4, with its 2 pi term.

        y'P y is found as e'R^-1 e + v'A^-1 v, where e = y - W s. That sum is least at s, so a small
        error in s hardly changes it.
        """
        model = self.model
        squares = np.vdot(self.residuals, self.py)
        for term, nodes in zip(model.terms, model.term_nodes, strict=True):
            v = self.solved[nodes].reshape(-1, len(term.position))
            squares += np.vdot(v, term.inverse @ v)
        degrees = model.recorded.sum()
        if model.restricted:
            degrees -= sum(x.shape[1] * traits.sum() for x, traits in model.fixed)
        return float(-(degrees * np.log(2 * np.pi) + self.traced.log_determinants() + squares) / 2)

    @cached_property
    def variates(self) -> np.ndarray:
        """The working variates V_k P y of equations 7.5 and 7.7, (n, t, K)."""
        return self.equations.variates(self.solved, self.py)

    @cached_property
    def score(self) -> np.ndarray:
        """Equation 7.5: (y'P V_k P y - tr(P V_k)) / 2 for each parameter, (K,)."""
        squares = self.py.ravel() @ self.variates.reshape(self.py.size, -1)
        return (squares - self.traced.traces()) / 2

    @cached_property
    def information(self) -> np.ndarray:
        """Equation 7.7: the average information, (V_k P y)' P (V_l P y) / 2, (K, K)."""
        projected = self.equations.project(self.variates)[2]
        products = self.variates.reshape(self.py.size, -1).T @ projected.reshape(self.py.size, -1)
        return (products + products.T) / 4  # the average of the two is exactly symmetric
