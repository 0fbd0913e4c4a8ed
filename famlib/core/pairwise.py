"""The pairwise estimating equations of Zhao, Grove and Quiaoit (1992), and their sandwich.

With residuals e = y - mu, three regressions leave their discrepancies orthogonal to their
covariates (equation 4.5)::

    mean          X' (y - mu)                           = 0     a row per person
    variance      W' (e^2 - sigma^2)                    = 0     a row per person
    correlation   K' (e_i e_j - rho_ij sigma_i sigma_j) = 0     a row per pair

The parameters theta = (beta, gamma, delta) and the discrepancies come in that order; the chapter
puts delta first. In shapes, n counts people, N pairs, m families and P parameters.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

Curve = Callable[[np.ndarray], np.ndarray]
# For each regression: which of the P equations its discrepancies enter, and with what weights.
Weights = list[tuple[slice, np.ndarray]]

MAX_STEPS = 50
LONGEST_STEP = 2.0  # on the scale of a non-linear predictor


class NoVariance(ArithmeticError):
    """Some variance is not positive. Its argument is the part at fault."""


class Link(NamedTuple):
    """How a moment depends on its weighted sum of covariates, as in equation 4.2."""

    name: str
    value: Curve  # from the predictor to the moment
    slope: Curve  # the derivative of that, as a function of the moment
    predictor: Curve  # from the moment back to the predictor


class Fitted(NamedTuple):
    """A regression's fitted values, their slopes in the predictor, and its rows' weights."""

    value: np.ndarray
    slope: np.ndarray
    weight: np.ndarray | float = 1.0  # other than 1 only for a correlation tied to another
    weight_slope: np.ndarray | None = None  # the slope of that weight in the predictor


@dataclass(frozen=True)
class Regression:
    """One of the three regressions. The columns of its covariates are orthonormal."""

    covariates: np.ndarray
    link: Link
    tolerance: ClassVar[float] = 1e-5  # of Newton's last step, which leaves about its square

    @property
    def is_linear(self) -> bool:
        return self.link.name == "identity"

    def fitted(self, coefficients: np.ndarray) -> Fitted:
        """The mean of equation 4.2, the exp(w'gamma) of 4.3, or the correlation of 4.4."""
        value = self.link.value(coefficients @ self.covariates.T)
        return Fitted(value, self.link.slope(value))

    def solve(
        self, target: np.ndarray, factor: np.ndarray, start: np.ndarray | None, kept: np.ndarray
    ) -> tuple[np.ndarray, list[float], bool]:
        """Newton's method for one line of equation 4.5, x' (target - factor * fitted) = 0.

        ``factor`` is 1 for the mean, the mu of equation 4.3 for the variance, and sigma_i sigma_j
        for the correlation. Only rows where ``kept`` is 1 count. Returns the coefficients, each
        step's largest change of the predictor, and whether the steps converged.
        """
        x = self.covariates
        coefficients = self.start(target, factor) if start is None else start
        steps: list[float] = []
        while x.size and len(steps) < MAX_STEPS:  # there may be no coefficients
            fit = self.fitted(coefficients)
            weight = kept * fit.weight
            total = (weight * (target - factor * fit.value)) @ x
            derivative = (x.T * (weight * factor * fit.slope)[..., None, :]) @ x  # x' diag() x
            try:
                step = np.linalg.solve(derivative, total[..., None])[..., 0]
            except np.linalg.LinAlgError:
                break
            size = float(np.abs(step @ x.T).max())
            if not np.isfinite(size):
                break
            steps.append(size)
            if self.is_linear or size < self.tolerance:
                return coefficients + step, steps, True
            cap = LONGEST_STEP / (1 + len(steps) / 10)  # ever tighter, so that steps cannot cycle
            coefficients = coefficients + step * min(1, cap / size)
        return coefficients, steps, not x.size

    def start(self, target: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """A start for equation 4.5: the overall average in every row, or 0 for a linear link."""
        with np.errstate(all="ignore"):
            level = self.link.predictor(target.sum() / factor.sum())
        if self.link.name == "identity" or not np.isfinite(level):
            return np.zeros(self.covariates.shape[1])
        return level * self.covariates.sum(axis=0)  # x is orthonormal, so x'1 fits a constant


class Solution(NamedTuple):
    """Parameters, whether they solve the equations, and the steps taken by each stage."""

    theta: np.ndarray
    converged: bool
    history: dict[str, list[float]]


class Moments(NamedTuple):
    """The model at some parameters."""

    discrepancies: tuple[np.ndarray, ...]  # of values (n,), squares (n,) and products (N,)
    sd: np.ndarray  # (n,)
    pair_sd: np.ndarray  # (N,): sigma_i sigma_j
    correlation: Fitted  # (N,)
    d_mean: np.ndarray  # the derivative of mu: a row for each beta, a column per person
    d_log_sd: np.ndarray  # of log sigma: a row for each beta and gamma


@dataclass(frozen=True)
class Equations:
    """A model for people in independent families, and for some pairs of them."""

    mean: Regression
    variance: Regression
    correlation: Regression
    factor: tuple[Curve, Curve]  # the factor of the variance that the mean fixes, and its slope
    first: np.ndarray  # (N,): the two members of each pair
    second: np.ndarray
    family: np.ndarray  # (n,): numbered from 0

    @property
    def blocks(self) -> tuple[slice, slice, slice]:
        """Where beta, gamma and delta lie in theta."""
        p, q = self.mean.covariates.shape[1], self.variance.covariates.shape[1]
        return slice(0, p), slice(p, p + q), slice(p + q, None)

    @property
    def size(self) -> int:
        """P, the number of parameters in equation 4.5."""
        return self.blocks[2].start + self.correlation.covariates.shape[1]

    @cached_property
    def families(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The family of each row of each regression."""
        return self.family, self.family, self.family[self.first]

    def solve(
        self, y: np.ndarray, start: np.ndarray | None = None, without: np.ndarray | None = None
    ) -> Solution:
        """Solve equation 4.5. Each line involves only those above it, so they are taken in turn.

        For the jackknife, ``without`` lists families to leave out, one at a time. ``start`` and
        every array below then have a leading axis, with a row for each of those families.
        """
        starts = [None if start is None else start[..., block] for block in self.blocks]
        people = pairs = np.ones(1)  # every row counts
        if without is not None:
            people = (self.family != without[..., None]).astype(float)
            pairs = people.take(self.first, -1)

        beta, mean_steps, mean_done = self.mean.solve(y, np.ones_like(y), starts[0], people)
        mu = self.mean.fitted(beta).value
        e, factor = y - mu, _positive("factor", self.factor[0](mu))
        if mean_done and np.abs(e).max() <= 1e-13 * np.abs(y).max():  # an exact fit
            raise NoVariance("mean")

        gamma, variance_steps, variance_done = self.variance.solve(e**2, factor, starts[1], people)
        sd = np.sqrt(_positive("variance", factor * self.variance.fitted(gamma).value))

        products, pair_sd = self._in_pairs(e), self._in_pairs(sd)
        delta, steps, done = self.correlation.solve(products, pair_sd, starts[2], pairs)

        theta = np.concatenate([beta, gamma, delta], axis=-1)
        history = {"mean": mean_steps, "variance": variance_steps, "correlation": steps}
        return Solution(theta, mean_done and variance_done and done, history)

    def moments(self, y: np.ndarray, theta: np.ndarray) -> Moments:
        """The discrepancies from equation 4.1 at ``theta``, and the pieces of their derivatives."""
        beta, gamma, delta = (theta[block] for block in self.blocks)
        mu, dispersion = self.mean.fitted(beta), self.variance.fitted(gamma)
        rho = self.correlation.fitted(delta)
        factor, factor_slope = (curve(mu.value) for curve in self.factor)
        e, variance = y - mu.value, factor * dispersion.value
        sd = np.sqrt(_positive("variance", variance))
        pair_sd = self._in_pairs(sd)
        discrepancies = e, e**2 - variance, self._in_pairs(e) - rho.value * pair_sd

        d_mean = self.mean.covariates.T * mu.slope
        through_mean = d_mean * (factor_slope / factor / 2)
        direct = self.variance.covariates.T * (dispersion.slope / dispersion.value / 2)
        return Moments(discrepancies, sd, pair_sd, rho, d_mean, np.vstack([through_mean, direct]))

    def weights(self, at: Moments) -> Weights:
        """The three blocks of M' in equation 4.6: each regression's own covariates."""
        k = self.correlation.covariates.T * at.correlation.weight
        blocks = self.mean.covariates.T, self.variance.covariates.T, k
        return list(zip(self.blocks, blocks, strict=True))

    def terms(self, at: Moments, weights: Weights) -> np.ndarray:
        """Each family's term g = M' r of equation 4.6, as the columns of a (P, m) array."""
        m = self.family.max() + 1
        g = np.zeros((self.size, m))
        for (rows, weight), r, family in zip(weights, at.discrepancies, self.families, strict=True):
            g[rows] += _sum_by(family, weight, r, m)
        return g

    def derivative(self, at: Moments, weights: Weights) -> np.ndarray:
        """J of equation 4.7, (P, P): minus the derivative of the sum of the terms in theta."""
        # Rows are equations, which values, squares and products pick out. Columns are parameters.
        (values, x), (squares, w), (products, k) = weights
        beta, gamma, delta = self.blocks
        of_sd = slice(0, gamma.stop)  # sigma depends on both beta and gamma
        i, j, n = self.first, self.second, len(self.family)
        e, rho = at.discrepancies[0], at.correlation
        J = np.zeros((self.size, self.size))

        J[values, beta] += x @ at.d_mean.T

        # A square, e^2 - sigma^2, moves with both of its parts.
        J[squares, beta] += (w * (2 * e)) @ at.d_mean.T
        J[squares, of_sd] += (w * (2 * at.sd**2)) @ at.d_log_sd.T

        # So does a product, through each member. Pairs are first added up by member, which
        # avoids an array with a row per pair and a column for each beta.
        covariance = rho.value * at.pair_sd
        partners = _sum_by(i, k, e[j], n) + _sum_by(j, k, e[i], n)
        covariances = _sum_by(i, k, covariance, n) + _sum_by(j, k, covariance, n)
        J[products, beta] += partners @ at.d_mean.T
        J[products, of_sd] += covariances @ at.d_log_sd.T
        J[products, delta] += (k * (rho.slope * at.pair_sd)) @ self.correlation.covariates
        if rho.weight_slope is not None:  # a tied pair's weight moves with delta too
            K = self.correlation.covariates
            J[delta, delta] -= (K.T * (rho.weight_slope * at.discrepancies[2])) @ K
        return J

    def _in_pairs(self, values: np.ndarray) -> np.ndarray:
        """The product of the two members' values, for each pair."""
        return values.take(self.first, -1) * values.take(self.second, -1)


def sandwich(equations: Equations, at: Moments) -> np.ndarray:
    """The covariance of the estimates by equation 4.7: inv(J) (sum of g g') inv(J)'."""
    weights = equations.weights(at)
    errors = bread(equations.derivative(at, weights)) @ equations.terms(at, weights)  # (P, m)
    return errors @ errors.T


class Form(NamedTuple):
    """An estimate's error, l'z + z'Qz apart from a constant, in standardised residuals z."""

    values: np.ndarray  # (n,): l
    squares: np.ndarray  # (n,): the diagonal of Q
    products: np.ndarray  # (N,): twice its entry for each pair
    U: np.ndarray  # (n, p): how each of the mean's p coefficients moves z
    V: np.ndarray  # (n, p): how z moves each. So estimating the mean turns z into z - U V'z
    sandwich: float  # the error's variance, judged by the scatter between families


def linearise(equations: Equations, at: Moments, gradient: np.ndarray) -> Form:
    """Equation 4.12, for the function of theta that has this gradient, with J at its mean."""
    weights, beta = equations.weights(at), equations.blocks[0]
    # J is linear in the discrepancies, whose mean is zero.
    on_average = at._replace(discrepancies=tuple(0 * r for r in at.discrepancies))
    inverse = bread(equations.derivative(on_average, weights))
    influence = gradient @ inverse  # of each equation on the estimate
    values, squares, products = (influence[rows] @ weight for rows, weight in weights)
    errors = influence @ equations.terms(at, weights)
    rows, x = weights[0]
    U, V = (at.d_mean / at.sd).T, (inverse[beta, rows] @ x * at.sd).T
    return Form(values * at.sd, squares * at.sd**2, products * at.pair_sd, U, V, errors @ errors)


def bread(derivative: np.ndarray) -> np.ndarray:
    """inv(J) of equation 4.7. J is scaled by its diagonal first, so that units do not matter."""
    size = np.sqrt(np.abs(derivative.diagonal()))
    scale = np.outer(size, size)
    return np.linalg.inv(derivative / scale) / scale


def _positive(part: str, values: np.ndarray) -> np.ndarray:
    if values.min() <= 0:
        raise NoVariance(part)
    return values


def _sum_by(group: np.ndarray, rows: np.ndarray, factor: np.ndarray, groups: int) -> np.ndarray:
    """Add up the columns of ``rows * factor`` within each group."""
    sums = [np.bincount(group, row * factor, groups) for row in rows]
    return np.array(sums).reshape(-1, groups)
