"""Plain dense versions of what the breeding designs compute by short cuts."""

import numpy as np
import pandas as pd


def indicators(labels):
    return pd.get_dummies(np.asarray(labels)).to_numpy(float)


def projection(v, x):
    w = np.linalg.inv(v)
    return w - w @ x @ np.linalg.solve(x.T @ w @ x, x.T @ w)


def reml(theta, matrices, x, y):
    v = np.tensordot(theta, matrices, 1)
    determinants = np.linalg.slogdet(v)[1] + np.linalg.slogdet(x.T @ np.linalg.solve(v, x))[1]
    constant = (len(y) - x.shape[1]) * np.log(2 * np.pi)
    return -(constant + determinants + y @ projection(v, x) @ y) / 2


def information(theta, matrices, x):
    slopes = projection(np.tensordot(theta, matrices, 1), x) @ np.asarray(matrices)
    return np.einsum("kij,lji->kl", slopes, slopes) / 2


def score(theta, matrices, x, y):
    p = projection(np.tensordot(theta, matrices, 1), x)
    return np.array([y @ p @ m @ p @ y - np.vdot(p, m) for m in matrices]) / 2


def gradient(function, theta, step=1e-5):
    moves = step * np.eye(len(theta))
    return np.array([function(theta + h) - function(theta - h) for h in moves]) / (2 * step)


def conditional(v, y, earlier, later):
    """The deviations of y[later] from their expectation given y[earlier], and their covariance."""
    across = v[np.ix_(earlier, later)]
    regression = np.linalg.solve(v[np.ix_(earlier, earlier)], across).T
    return y[later] - regression @ y[earlier], v[np.ix_(later, later)] - regression @ across
