"""Models with any kind of term, written out in full, and random small cases of them."""

import numpy as np
import pandas as pd
import scipy.linalg
import scipy.optimize

from famlib import Pedigree


class WrittenOut:
    """Records by traits ``y``, an X for each trait, and terms ``({effect: Z}, K)``.

    A residual is a term like any other. Vectors hold all records of one trait, then of the next.
    """

    def __init__(self, y, xs, terms, method="reml"):
        self.t, self.terms, self.reml = y.shape[1], terms, method == "reml"
        self.seen = ~np.isnan(y.T.ravel())
        self.y = y.T.ravel()[self.seen]
        x = scipy.linalg.block_diag(*xs)[self.seen]
        ranks = [np.linalg.matrix_rank(x[:, : j + 1]) for j in range(x.shape[1])]
        self.kept = np.diff([0, *ranks]) > 0
        self.x = x[:, self.kept]
        # For each term, a Z for each trait of each effect: the rows of the term's G.
        self.zs = [
            [np.kron(pick[:, None], z)[self.seen] for z in zs.values() for pick in np.eye(self.t)]
            for zs, _ in terms
        ]

    def matrices(self, covariances):
        """Each term's G, from a dict such as a fit's ``covariances``."""

        def block(e, f):
            if e == f or (e, f) in covariances:
                return np.asarray(covariances[e if e == f else (e, f)])
            return np.asarray(covariances[f, e]).T

        return [np.block([[block(e, f) for f in zs] for e in zs]) for zs, _ in self.terms]

    def variance(self, gs):
        parts = zip(gs, map(np.hstack, self.zs), self.terms, strict=True)
        return sum(z @ np.kron(g, k) @ z.T for g, z, (_, k) in parts)

    def at(self, gs):
        self.gs, self.v = gs, self.variance(gs)
        inverse = np.linalg.inv(self.v)
        self.beta_covariance = np.linalg.inv(self.x.T @ inverse @ self.x)
        self.gls = self.beta_covariance @ self.x.T @ inverse
        self.beta, self.p = self.gls @ self.y, inverse - inverse @ self.x @ self.gls
        self.py, self.traced = self.p @ self.y, self.p if self.reml else inverse
        deviance = np.linalg.slogdet(2 * np.pi * self.v)[1] + self.y @ self.py
        deviance -= self.reml * np.linalg.slogdet(2 * np.pi * self.beta_covariance)[1]
        self.loglik = -deviance / 2
        return self

    def slopes(self):
        """The derivative of the log-likelihood by each term's G."""
        middle = np.outer(self.py, self.py) - self.traced
        return [
            np.array([[np.vdot(middle @ b, a @ k) for b in zs] for a in zs]) / 2
            for zs, (_, k) in zip(self.zs, self.terms, strict=True)
        ]

    def information(self):
        """The average information, for the lower triangle of each G in turn."""
        variates = [
            (zs[a] @ k @ zs[b].T + (a != b) * zs[b] @ k @ zs[a].T) @ self.py
            for zs, (_, k) in zip(self.zs, self.terms, strict=True)
            for a, b in zip(*np.tril_indices(len(zs)), strict=True)
        ]
        return np.array(variates) @ self.p @ np.transpose(variates) / 2

    def predict(self, effect, trait, means=None):
        """An effect's BLUP at each level, plus ``means @ beta``, and its standard error."""
        term = next(k for k, (zs, _) in enumerate(self.terms) if effect in zs)
        (names, k), g = self.terms[term], self.gs[term]
        row = list(names).index(effect) * self.t + trait
        between = np.kron(g[row], k) @ np.hstack(self.zs[term]).T
        weights = between @ self.p + (0 if means is None else means[:, self.kept] @ self.gls)
        error = (weights @ self.v - 2 * between) * weights
        return weights @ self.y, np.sqrt(error.sum(axis=1) + g[row, row] * k.diagonal())


def tabular(father, mother, twin):
    """A by the tabular method. A later identical twin copies the row of the first."""
    a = np.zeros((len(father) + 1,) * 2)
    for i, (f, m, first) in enumerate(zip(father, mother, twin, strict=True)):
        a[i, :i] = a[:i, i] = a[first, :i] if first != i else (a[f, :i] + a[m, :i]) / 2
        a[i, i] = a[first, first] if first != i else 1 + a[f, m] / 2
    return a


FEATURES = ["twins", "maternal", "dominance", "matrices", "groups", "residual_by", "variances_by"]
FEATURES += ["formulas", "weights", "gaps", "ml"]


class Case:
    """A pedigree of four generations with some of the `FEATURES`, and records from known variances.

    `arguments` are for ``fit_animal_model``, `truth` for its ``variances``, and `dense` is the same
    model written out. Some parents are unknown, some individuals have no record and some have two.
    """

    def __init__(self, seed, features, traits, size=12):
        rng, q = np.random.default_rng(seed), 4 * size
        ids = np.array([f"i{k}" for k in range(q)])
        father, mother, twin = np.full(q, -1), np.full(q, -1), np.arange(q)
        male, origin = np.arange(q) % size < size // 2, rng.integers(2, size=(q, 2))
        for i in range(size, q):
            first = (i // size - 1) * size
            if i % 2 and male[i] == male[i - 1]:  # a full sib, or an identical twin
                father[i], mother[i], origin[i] = father[i - 1], mother[i - 1], origin[i - 1]
                twin[i] -= "twins" in features and min(father[i], mother[i]) >= 0 and i % 4 == 1
            else:
                father[i] = first + rng.integers(size // 2) if rng.random() < 0.9 else -1
                mother[i] = first + size - 1 - rng.integers(size // 2) if rng.random() < 0.9 else -1
        groups = ["g0", "g1"] if "groups" in features else []
        unknown = np.array(groups or ["0", "0"])[origin]
        rows = pd.DataFrame({"id": ids, "sex": np.where(male, "male", "female")})
        for k, (name, parent) in enumerate([("father", father), ("mother", mother)]):
            rows[name] = np.where(parent >= 0, ids[parent], unknown[:, k])
        rows["mztwin"] = np.where(np.bincount(twin, minlength=q)[twin] > 1, ids[twin], None)
        pedigree = Pedigree.from_frame(rows, groups=groups)
        assert list(pedigree.ids) == list(ids)

        # With only a pair or two of repeats, a singular residual matrix has an infinite likelihood.
        who = np.r_[rng.permutation(q)[: q - size // 2], rng.integers(q, size=2 * size)]
        n, own = len(who), np.eye(q)[who]
        data = rows.iloc[who].reset_index(drop=True)[["id", "sex"]]
        data = data.assign(x=rng.normal(size=n), pen=rng.integers(6, size=n), site=np.arange(n) % 2)
        data["w"] = rng.uniform(0.5, 3, n) if "weights" in features else 1.0
        by = {"residual": "site"} if "residual_by" in features else {}
        if "variances_by" in features:
            sources = ["additive", "pen", *{"maternal", "dominance"} & set(features)]
            by[rng.choice(sorted(sources + ["low"] * ("matrices" in features)))] = "sex"

        def divided(name, z):
            if name not in by:
                return {name: z}
            values = data[by[name]].to_numpy()
            return {f"{name}[{v}]": z * (values == v)[:, None] for v in np.unique(values)}

        # Everyone's unknown mother comes first, as a founder.
        extra = np.full(q, -1)
        dam = np.where(mother >= 0, mother + q, twin)
        a = tabular(
            np.r_[extra, np.where(father >= 0, father + q, -1)],
            np.r_[extra, dam],
            np.r_[np.arange(q), twin + q],
        )
        inherited = divided("additive", np.eye(2 * q)[who + q])
        if "maternal" in features:
            inherited |= divided("maternal", np.eye(2 * q)[dam[who]])
        terms = [(inherited, a[:-1, :-1])]
        if "dominance" in features:
            f, m = (np.where(parent >= 0, parent + q, -1) for parent in (father, mother))
            d = (a[f][:, f] * a[m][:, m] + a[f][:, m] * a[m][:, f]) / 4
            terms.append((divided("dominance", own), np.where(twin[:, None] == twin, 1, d)))
        matrices = {}
        for name, count in {"low": q // 3, "full": 2 * q}.items() if "matrices" in features else ():
            markers = rng.normal(size=(q, count))
            kernel = markers @ markers.T / count * rng.uniform(0.3, 3)
            order = rng.permutation(q)
            matrices[name] = pd.DataFrame(kernel, ids, ids).iloc[:, order]
            terms.append((divided(name, own), kernel))
        terms.append((divided("pen", np.eye(6)[data["pen"]]), np.eye(6)))
        noise = divided("residual", np.diag(data["w"] ** -0.5))
        terms += [({name: z}, np.eye(n)) for name, z in noise.items()]

        fractions = np.r_[np.eye(2)[origin[:, 1]], np.zeros((q, 2))]
        for i in range(q):
            sire = fractions[q + father[i]] if father[i] >= 0 else np.eye(2)[origin[i, 0]]
            fractions[q + i] = (sire + fractions[dam[i]]) / 2
        self.fractions = fractions[q:, ::-1]  # the first group is the last column
        shared = [z @ fractions[:, ::-1] for z in inherited.values()] if groups else []
        names = [f"y{k}" for k in range(traits)]
        formula = " + ".join(names) + " ~ x"
        xs = [np.column_stack([np.ones(n), data["x"], *shared])] * traits
        if "formulas" in features:
            formula = [f"{name} ~ {'C(site)' if k else 'x'}" for k, name in enumerate(names)]
            xs[1:] = [np.column_stack([np.ones(n), data["site"], *shared])] * (traits - 1)

        self.truth = {}
        for zs, _ in terms:
            root = rng.normal(size=(len(zs), traits, 3 * len(zs) * traits))
            root /= np.sqrt(root.shape[2])
            for e, first in enumerate(zs):
                for f, second in list(enumerate(zs))[e:]:
                    self.truth[first if e == f else (first, second)] = root[e] @ root[f].T
        complete = WrittenOut(np.zeros((n, traits)), xs, terms)
        root = np.linalg.cholesky(complete.variance(complete.matrices(self.truth)))
        y = (root @ rng.normal(size=n * traits)).reshape(traits, n).T * [1, 30, 0.1][:traits] + 5
        scale = np.array([1, 30, 0.1][:traits])
        self.truth = {key: g * np.outer(scale, scale) for key, g in self.truth.items()}
        if "gaps" in features:
            y[:, 1:][rng.random((n, traits - 1)) < 0.2] = np.nan
        data[names] = y
        method = "ml" if "ml" in features else "reml"
        self.dense, self.xs, self.ids = WrittenOut(y, xs, terms, method), xs, ids
        self.arguments = {
            "formula": formula,
            "data": data,
            "pedigree": pedigree,
            "random": ["pen"],
            "maternal": "maternal" in features,
            "dominance": "dominance" in features,
            "matrices": matrices,
            "variances_by": by,
            "weights": "w",
            "method": method,
        }


def greatest(dense, roots, start):
    """The greatest log-likelihood among the matrices ``r @ r.T for r in roots(p)``.

    An optimiser comes near; the equations for a stationary point are then solved, and checked.
    """

    def matrices(p):
        return [np.atleast_2d(r) @ np.atleast_2d(r).T for r in roots(p)]

    def objective(p):
        slopes = dense.at(matrices(p)).slopes()
        changes = [matrices(p + 1e-20j * unit) for unit in np.eye(len(p))]
        gradient = [sum(map(np.vdot, slopes, change)).imag * 1e20 for change in changes]
        return -dense.loglik, -np.array(gradient)

    near = scipy.optimize.minimize(objective, np.array(start, float), jac=True, tol=1e-3).x
    least, slope = objective(scipy.optimize.root(lambda p: objective(p)[1], near).x)
    assert abs(slope).max() < 1e-6
    return -least
