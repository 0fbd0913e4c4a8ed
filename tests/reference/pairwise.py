"""Equations (5) and (6) of Zhao, Grove and Quiaoit as printed: one dense X and F per pedigree.

Parameters are in the paper's order: correlation, mean, variance. Derivatives are numerical.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

FUNCTIONS = {
    "identity": lambda a: a,
    "log": np.exp,
    "logit": lambda a: 1 / (1 + np.exp(-a)),
    "hyperbolic": lambda a: (1 - np.exp(-a)) / (1 + np.exp(-a)),
}


@dataclass
class Family:
    y: np.ndarray
    x: np.ndarray  # covariates of the mean
    w: np.ndarray  # of the variance; no columns for a binary trait
    h: np.ndarray  # of the correlation
    pairs: list[tuple[int, int]]
    squared: np.ndarray  # pairs whose correlation is the square of what h gives


def jacobian(function, at, step=1e-5):
    return np.column_stack(
        [(function(at + e) - function(at - e)) / (2 * step) for e in step * np.eye(len(at))]
    )


@dataclass
class Dense:
    families: list[Family]
    mean_link: str = "identity"
    variance_link: str = "identity"
    correlation_link: str = "identity"
    times_mean: bool = False

    def expected(self, f, theta):
        delta, alpha, beta = np.split(theta, np.cumsum([f.h.shape[1], f.x.shape[1]]))
        mu = FUNCTIONS[self.mean_link](f.x @ alpha)
        if len(beta):
            variance = FUNCTIONS[self.variance_link](f.w @ beta) * (mu if self.times_mean else 1)
        else:
            variance = mu * (1 - mu)
        gamma = FUNCTIONS[self.correlation_link](f.h @ delta)
        tied = np.where(f.squared, gamma**2, gamma)
        zeta = tied * [np.sqrt(variance[j] * variance[k]) for j, k in f.pairs]
        return zeta, mu, variance, gamma

    def residuals(self, f, theta):
        zeta, mu, variance, _ = self.expected(f, theta)
        z = np.array([(f.y[j] - mu[j]) * (f.y[k] - mu[k]) for j, k in f.pairs])
        return np.concatenate([z - zeta, f.y - mu, (f.y - mu) ** 2 - variance])

    def design(self, f, theta):
        """X' for equations (5). A squared pair's row of h is multiplied by its slope."""
        slope = np.where(f.squared, 2 * self.expected(f, theta)[3], 1)
        return block_diag(f.h * slope[:, None], f.x, f.w).T

    def weighted_design(self, f, theta):
        """X' D W^-1 for equations (6), with the fourth moments of a normal trait."""
        zeta, _, variance, _ = self.expected(f, theta)
        n, p = len(f.y), len(f.pairs)
        v = np.diag(variance)
        for (j, k), covariance in zip(f.pairs, zeta, strict=True):
            v[j, k] = v[k, j] = covariance
        products = dict(enumerate(f.pairs))
        if f.w.shape[1]:
            products |= {p + n + j: (j, j) for j in range(n)}
        w = np.zeros((p + 2 * n, p + 2 * n))
        w[p : p + n, p : p + n] = v
        for row, (a, b) in products.items():
            for column, (c, d) in products.items():
                w[row, column] = v[a, c] * v[b, d] + v[a, d] * v[b, c]
        slopes = jacobian(lambda t: np.concatenate(self.expected(f, t)[:3]), theta)
        return slopes.T @ np.linalg.pinv(w)

    def terms(self, theta):
        return np.array([self.design(f, theta) @ self.residuals(f, theta) for f in self.families])

    def distance_to_root(self, theta):
        """Newton's step, which is zero at a solution."""
        derivative = jacobian(lambda t: self.terms(t).sum(axis=0), theta)
        return np.linalg.solve(derivative, self.terms(theta).sum(axis=0))

    def sandwich(self, theta):
        return _sandwich(self.terms, theta)

    def weighted(self, theta):
        """The sum of equations (6) at theta, and their sandwich with the weights held fixed."""
        held = [(self.weighted_design(f, theta), f) for f in self.families]

        def terms(t):
            return np.array([x @ self.residuals(f, t) for x, f in held])

        return terms(theta).sum(axis=0), _sandwich(terms, theta)


def _sandwich(terms, theta):
    inverse = np.linalg.inv(jacobian(lambda t: terms(t).sum(axis=0), theta))
    return inverse @ terms(theta).T @ terms(theta) @ inverse.T


def score_statistic(residuals, x, member, correlation, hypothesis, relationship, family):
    """The squared statistic whose roots are the score limits, for a model with one variance.

    Everything is dense. ``residuals`` are from least squares on ``x``. ``member`` and
    ``correlation`` have a symmetric 0-1 matrix and an estimate for each kind of pair, the kind in
    question first.
    """
    n, m = len(residuals), family.max() + 1
    modelled = sum(member) > 0
    q = member[0] / member[0].sum() - correlation[0] * np.eye(n) / n
    projection = np.eye(n) - x @ np.linalg.pinv(x)
    fitted_q = projection @ q @ projection

    def moments(rho):
        close = sum(r * kind for r, kind in zip([rho, *correlation[1:]], member, strict=True))
        slope = np.sum(close * relationship) / np.sum(relationship[modelled] ** 2)
        c = np.where(modelled, close, slope * relationship)
        np.fill_diagonal(c, 1)
        return np.trace(fitted_q @ c), 2 * np.trace(fitted_q @ c @ fitted_q @ c)

    z = residuals / np.sqrt(np.mean(residuals**2))
    expected = np.eye(n) + correlation[0] * member[0]
    errors = np.bincount(family, (q * (np.outer(z, z) - expected)).sum(axis=1))
    excess = max(errors @ errors / moments(correlation[0])[1] - 1, 0)
    mean, variance = moments(hypothesis)
    return mean**2 / (variance * (1 + excess * m / (m + 10)))
