"""The mixed model with every matrix written out in full."""

import numpy as np
import scipy.optimize


class DenseModel:
    """Records by traits ``y`` (NaN if missing), one X for all traits, and a kernel for each term.

    The last kernel is the residual's. Vectors hold all records of one trait, then of the next.
    """

    def __init__(self, y, x, kernels, method="reml"):
        self.t, self.kernels, self.reml = y.shape[1], kernels, method == "reml"
        self.seen = ~np.isnan(y.T.ravel())
        self.y = y.T.ravel()[self.seen]
        x = np.kron(np.eye(self.t), x)[self.seen]
        ranks = [np.linalg.matrix_rank(x[:, : j + 1]) for j in range(x.shape[1])]
        self.x = x[:, np.diff([0, *ranks]) > 0]

    def expand(self, matrix, kernel):
        return np.kron(matrix, kernel)[np.ix_(self.seen, self.seen)]

    def at(self, matrices):
        """Evaluate at a covariance matrix for each term, and return self."""
        self.matrices = np.reshape(matrices, (-1, self.t, self.t))
        v = sum(map(self.expand, self.matrices, self.kernels))
        self.v_inverse = np.linalg.inv(v)
        self.beta_covariance = np.linalg.inv(self.x.T @ self.v_inverse @ self.x)
        gls = self.beta_covariance @ self.x.T @ self.v_inverse
        self.beta = gls @ self.y
        self.p = self.v_inverse - self.v_inverse @ self.x @ gls
        self.py = self.p @ self.y
        deviance = len(self.y) * np.log(2 * np.pi) + np.linalg.slogdet(v)[1] + self.y @ self.py
        if self.reml:
            deviance -= np.linalg.slogdet(2 * np.pi * self.beta_covariance)[1]
        self.loglik = -deviance / 2
        return self

    def slopes(self):
        """The derivative of the log-likelihood by each term's matrix."""
        n = len(self.kernels[0])
        middle = np.zeros((n * self.t, n * self.t))
        traced = self.p if self.reml else self.v_inverse
        middle[np.ix_(self.seen, self.seen)] = np.outer(self.py, self.py) - traced
        return np.einsum("aibj,kij->kab", middle.reshape(self.t, n, self.t, n), self.kernels) / 2

    def information(self):
        """The average information, for the lower triangle of each matrix in turn."""
        variates = []
        for kernel in self.kernels:
            for i, j in zip(*np.tril_indices(self.t), strict=True):
                unit = np.zeros((self.t, self.t))
                unit[i, j] = unit[j, i] = 1
                variates.append(self.expand(unit, kernel) @ self.py)
        return np.array(variates) @ self.p @ np.transpose(variates) / 2

    def predict(self, term, relationship, incidence):
        """BLUPs and their standard errors of prediction, as levels by traits."""
        between = np.kron(self.matrices[term], relationship @ incidence.T)[:, self.seen]
        prior = np.kron(self.matrices[term].diagonal(), relationship.diagonal())
        error = prior - ((between @ self.p) * between).sum(axis=1)
        return (between @ self.py).reshape(self.t, -1).T, np.sqrt(error).reshape(self.t, -1).T

    def maximise(self):
        """Find the maximum for one trait, to rounding error, and return self.

        An optimiser only comes near, and tells which variances are 0. The score of the others is
        then solved by Newton's method, and the conditions for a maximum are asserted.
        """

        def objective(variances):
            return -self.at(variances).loglik, -self.slopes().ravel()

        count, total = len(self.kernels), self.y.var()
        bounds = [(1e-8 * total, None)] * count
        theta = scipy.optimize.minimize(
            objective, [total / count] * count, jac=True, bounds=bounds
        ).x
        free = theta > 1e-7 * total
        theta[~free] = 0
        for _ in range(20):
            score = self.at(theta).slopes().ravel()
            if abs(score[free]).max() * total < 1e-9:
                assert theta.min() >= 0 and (score[~free] < 0).all()
                return self
            traced = self.p if self.reml else self.v_inverse
            turned = [traced @ self.expand(1, kernel) for kernel in self.kernels]
            expected = np.array([[np.vdot(a.T, b) for a in turned] for b in turned]) / 2
            observed = 2 * self.information() - expected
            theta[free] += np.linalg.solve(observed[np.ix_(free, free)], score[free])
        raise AssertionError("Newton's method did not solve the score equations.")


def random_problem(seed, traits, size=16):
    """A small, awkward data set: inbreeding, repeated and missing records, weights, zero variances.

    Returns the arguments of ``fit_animal_model`` and the same model written out.
    """
    from famlib import simulate

    rng = np.random.default_rng(seed)
    pedigree = simulate.random_mating(size, 4, sires=3, seed=rng)
    n = 3 * size
    who = rng.choice(len(pedigree), n, replace=rng.random() < 0.5)
    data = pedigree.to_frame().iloc[who].reset_index(drop=True)
    data = data.assign(x=rng.normal(size=n), pen=rng.integers(8, size=n))
    data["w"] = rng.uniform(0.5, 3, n) if rng.random() < 0.5 else 1.0
    random = ["pen"] * (rng.random() < 0.6)
    kernels = [pedigree.relationship().to_numpy()[np.ix_(who, who)]]
    kernels += [same_group(data[name]) for name in random]
    kernels += [np.diag(1 / data["w"].to_numpy())]
    sizes = [*rng.choice([0, 0.5, 1, 3], len(kernels) - 1), 1]
    y = data[["x"]].to_numpy() + sum(
        np.linalg.cholesky(kernel + 1e-9 * np.eye(n))
        @ rng.normal(size=(n, traits))
        @ (np.eye(traits) + rng.uniform(-0.4, 0.4, (traits, traits)))
        * spread
        for kernel, spread in zip(kernels, sizes, strict=True)
    )
    if rng.random() < 0.5:
        y[:, 1:][rng.random((n, traits - 1)) < 0.2] = np.nan
    names = [f"y{k}" for k in range(traits)]
    data[names] = y
    method = "ml" if rng.random() < 0.3 else "reml"
    x = np.column_stack([np.ones(n), data["x"], data["sex"] == "male"])
    arguments = {
        "formula": " + ".join(names) + " ~ x + C(sex)",
        "data": data,
        "pedigree": pedigree,
        "random": random,
        "weights": "w",
        "method": method,
    }
    return arguments, DenseModel(y, x, kernels, method)


def same_group(labels):
    """The kernel of a grouping effect."""
    return 1.0 * np.equal.outer(np.asarray(labels), np.asarray(labels))
