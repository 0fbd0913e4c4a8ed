"""Smith's model the slow way: the normal density of the records, and a general optimiser."""

import numpy as np
import pandas as pd
from scipy import linalg, optimize


def simulate(rng, counts, within, between, *, cousins=None, cousinships=None):
    """Records with columns family, cousinship, role (p0, p1, ...) and traits y0, y1, ..."""
    m, p = counts.shape
    t = len(between) // p
    clan = np.arange(m) if cousinships is None else cousinships

    def draw(matrix, size):
        root = np.linalg.cholesky(matrix + 1e-12 * np.eye(p * t))
        return (rng.normal(size=(size, p * t)) @ root.T).reshape(size, p, t)

    family, role = np.divmod(np.repeat(np.arange(m * p), counts.ravel()), p)
    y = draw(between, m)[family, role] + draw(within, len(role))[np.arange(len(role)), role]
    if cousins is not None:
        y += draw(cousins, m)[clan[family], role]
    keys = {"family": family, "cousinship": clan[family], "role": [f"p{r}" for r in role]}
    return pd.DataFrame(keys | {f"y{u}": y[:, u] for u in range(t)})


class Dense:
    """One long vector of all traits of all people, and its covariance matrix."""

    def __init__(self, data):
        y = data.filter(regex="^y").to_numpy()
        self.y, self.traits = y.ravel(), y.shape[1]
        role = pd.factorize(data["role"], sort=True)[0]
        self.character = (role[:, None] * self.traits + np.arange(self.traits)).ravel()
        self.incidence = np.eye(self.character.max() + 1)[self.character]
        self.repeated = data.groupby(["role", "family"]).size().groupby("role").max().to_numpy() > 1
        self.own = linalg.block_diag(*[np.full((self.traits,) * 2, r) for r in self.repeated])
        groups = {"within": range(len(y)), "between": data["family"], "cousins": data["cousinship"]}
        codes = {level: np.repeat(np.array(x), self.traits) for level, x in groups.items()}
        self.shared = {level: x[:, None] == x for level, x in codes.items()}

    def covariance(self, matrices):
        pairs = np.ix_(self.character, self.character)
        return sum(np.asarray(x)[pairs] * self.shared[level] for level, x in matrices.items())

    def evaluate(self, matrices, mean_design=None):
        """The log-likelihood at the best means, those means, and its gradient for each matrix."""
        design = np.eye(self.incidence.shape[1]) if mean_design is None else mean_design
        x, v = self.incidence @ design, self.covariance(matrices)
        weight = np.linalg.inv(v)
        beta = np.linalg.solve(x.T @ weight @ x, x.T @ weight @ self.y)
        residual = self.y - x @ beta
        loglik = -(np.linalg.slogdet(2 * np.pi * v)[1] + residual @ weight @ residual) / 2
        slope = (np.outer(weight @ residual, weight @ residual) - weight) / 2
        z = self.incidence
        return loglik, design @ beta, {k: z.T @ (slope * self.shared[k]) @ z for k in matrices}

    def units(self, levels):
        """For each parameter in turn, the matrices in which it is 1 and all others are 0."""
        size, t = self.incidence.shape[1], self.traits
        for level in levels:
            for i, j in zip(*np.triu_indices(size), strict=True):
                if level != "within" or (i // t == j // t and self.repeated[i // t]):
                    unit = {name: np.zeros((size, size)) for name in levels}
                    unit[level][i, j] = unit[level][j, i] = 1
                    yield unit

    def errors(self, matrices):
        """The inverses of the expected information on the means and on the components."""
        weight = np.linalg.inv(self.covariance(matrices))
        slopes = np.array([weight @ self.covariance(unit) for unit in self.units(matrices)])
        information = np.tensordot(slopes, slopes, ([1, 2], [2, 1])) / 2
        return np.linalg.inv(self.incidence.T @ weight @ self.incidence), np.linalg.inv(information)

    def step(self, matrices):
        """The change in the components in one step of Fisher scoring."""
        slopes = self.evaluate(matrices)[2]
        score = [sum((slopes[k] * unit[k]).sum() for k in unit) for unit in self.units(matrices)]
        return self.errors(matrices)[1] @ score

    def shortfall(self, matrices, slopes=None):
        """How far some matrices are from the conditions for a maximum among semidefinite ones.

        At a maximum each gradient is negative semidefinite, and zero along its matrix.
        """
        slopes = self.evaluate(matrices)[2] if slopes is None else slopes
        worst = 0.0
        for level, matrix in matrices.items():
            slope = slopes[level] * (self.own if level == "within" else 1)
            outside = -np.linalg.eigvalsh(matrix)[0]
            worst = max(worst, outside, np.linalg.eigvalsh(slope)[-1], abs(slope @ matrix).max())
        return worst

    def maximise(self, rng, *, levels=("within", "between"), zero=None, mean_design=None, starts=3):
        """The best of some climbs over Cholesky factors, subject to ``zero(matrices) == 0``.

        Wherever the optimiser stops, its log-likelihood is a lower bound for the maximum.
        """
        size, own = self.incidence.shape[1], self.own
        used = np.tril([own if level == "within" else np.ones_like(own) for level in levels]) > 0

        def unpack(x):
            factors = np.zeros(used.shape)
            factors[used] = x
            return factors, dict(zip(levels, factors @ factors.swapaxes(1, 2), strict=True))

        def loss(x):
            factors, matrices = unpack(x)
            try:
                np.linalg.cholesky(self.covariance(matrices))
                loglik, _, slopes = self.evaluate(matrices, mean_design)
            except np.linalg.LinAlgError:
                return 1e10, np.zeros_like(x)
            return -loglik, -2 * (np.array(list(slopes.values())) @ factors)[used]

        constraints = [{"type": "eq", "fun": lambda x: zero(unpack(x)[1])}] if zero else []
        best = -np.inf
        for _ in range(starts):
            start = (np.eye(size) + 0.5 * rng.normal(size=used.shape))[used]
            options = {"ftol": 1e-12, "maxiter": 300}
            found = optimize.minimize(
                loss, start, jac=True, method="SLSQP", constraints=constraints, options=options
            )
            if not zero or np.abs(zero(unpack(found.x)[1])).max() < 1e-9:
                best = max(best, -loss(found.x)[0])
        return best
