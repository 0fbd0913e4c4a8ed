"""The exact likelihood of one random effect, after one eigendecomposition."""

from __future__ import annotations

from functools import partial
from numbers import Real

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from famlib.checks import Seed, as_finite, generator, one_of, whole_number
from famlib.core import spectral
from famlib.errors import InputError
from famlib.estimators.shared import bootstrap
from famlib.estimators.shared.bootstrap import Bootstrap, Statistic
from famlib.estimators.spectral.inputs import as_records, as_relationship, require_enough
from famlib.estimators.spectral.profile import Profile
from famlib.estimators.spectral.result import Rotated, SpectralFit, Step, scaled_heritability

_ROUNDING = 1e-13  # eigenvalues below this share of their mean are rounding error
_BATCH_NUMBERS = 2**19  # simulated records held at once by one worker


class SpectralModel:
    """The likelihood of ``y ~ N(X beta, V)``, with ``V = additive * A + residual * I``.

    If ``A = U diag(lambda) U'``, the rotated records ``z = U'y`` are independent, with variances
    ``additive * lambda + residual``. The decomposition is made once, and serves every set of
    records on these individuals. :doc:`/book/geyer` derives the methods; for a table of records,
    :func:`famlib.fit_animal_model` is the easier way in.

    In every method, ``y`` is a vector in the order of ``A``, or a matrix with a replicate in each
    row, or what :meth:`rotate` made of either, which brings the cost down to O(n). ``theta`` is
    ``(*beta, additive, residual)``, and may also have a row for each replicate.

    Parameters
    ----------
    relationship
        The matrix ``A`` among the records, such as ``pedigree.relationship(data["id"])``.
    design
        ``X``, of full column rank. The default is a column of ones.
    method
        What :meth:`fit`, :meth:`profile` and :meth:`bootstrap` maximise: ``"ml"`` or ``"reml"``.
        The methods that take ``theta`` always concern the full likelihood.
    scale
        Heritability is ``scale * additive / (scale * additive + residual)``. The default is the
        mean of the matrix's diagonal, which makes that a share of the records' variance. For a
        matrix that could be a pedigree's (no negative entry, and a diagonal from 1 to under 2) it
        is 1, so that heritability refers to the founders, as in :func:`famlib.fit_animal_model`.

    Examples
    --------
    >>> import famlib
    >>> ped, data = famlib.papers.geyer.load()
    >>> model = SpectralModel(ped.relationship(data["id"]))
    >>> print(model.one_step([5, 1, 1], data["y"]).theta.round(3))
    [5.09  0.965 1.001]
    >>> fit = model.fit(data["y"])
    >>> print(np.round(fit.log_ratio.interval(), 2))
    [-0.65  0.59]
    >>> print(np.round(model.bootstrap(fit, seed=1).interval(), 1))
    [0.3 0.7]
    """

    def __init__(
        self,
        relationship: ArrayLike,
        design: ArrayLike | None = None,
        *,
        method: str = "ml",
        scale: float | None = None,
    ) -> None:
        one_of("method", method, ("ml", "reml"))
        matrix = as_relationship(relationship)
        n = len(matrix)
        self._ids = relationship.index if isinstance(relationship, pd.DataFrame) else None
        self._check_order("design", design)
        x = np.ones(n) if design is None else as_finite("design", design)
        x = x[:, None] if x.ndim == 1 else x
        if x.ndim != 2 or len(x) != n:
            raise InputError(f"design needs a row for each of {n} records; its shape is {x.shape}.")
        require_enough(*x.shape)
        values, self._vectors = scipy.linalg.eigh(matrix, driver="evd")
        if values[-1] <= 0 or values[0] < -1e-8 * values[-1]:
            raise InputError("The relationship matrix must be positive semidefinite and not zero.")
        if not (scale is None or (isinstance(scale, Real) and 0 < scale < np.inf)):
            raise InputError(f"scale must be a positive number, not {scale!r}.")
        self._scale = float(scale or spectral.matrix_scale(matrix))
        self._values = np.maximum(values, _ROUNDING * values.mean())
        self._directions = np.column_stack([self._values, np.ones(n)])  # dV by each variance
        self._design = self._vectors.T @ x
        self._profile = Profile(self._values, self._design, method == "reml")

    def rotate(self, y: ArrayLike) -> Rotated:
        """Return ``y`` with its rotation ``U'y`` done once, for use in the other methods."""
        if isinstance(y, Rotated) and y._vectors is self._vectors:
            return y
        self._check_order("y", y)
        return Rotated(as_records(y, len(self._values)) @ self._vectors, self._vectors)

    def loglik(self, theta: ArrayLike, y: ArrayLike) -> np.ndarray:
        """Return ``-(n log 2 pi + log|V| + r' V^-1 r) / 2``, where ``r = y - X beta``."""
        return spectral.loglik(*self._residuals(theta, y))

    def score(self, theta: ArrayLike, y: ArrayLike) -> np.ndarray:
        """Return the gradient of :meth:`loglik`."""
        return spectral.score(*self._residuals(theta, y), self._design, self._directions)

    def information(self, theta: ArrayLike, y: ArrayLike, *, observed: bool = True) -> np.ndarray:
        """Return minus the Hessian of :meth:`loglik`, or else its expectation."""
        r, omega = self._residuals(theta, y)
        return spectral.information(r, omega, self._design, self._directions, observed)

    def one_step(self, start: ArrayLike, y: ArrayLike) -> Step:
        """Return the one-step estimator, as a named pair ``(theta, constrained)``.

        ``theta = start + information^-1 score`` is the top of the parabola fitted to the
        log-likelihood at ``start``. If that has a negative variance, ``theta`` is the parabola's
        highest point among non-negative variances and ``constrained`` is true. Where the
        log-likelihood does not curve downwards there is no top, and the expected information is
        used.
        """
        starts, y = np.atleast_2d(as_finite("start", start)), self.rotate(y)
        curvatures = (self.information(starts, y, observed=kind) for kind in (True, False))
        found = spectral.newton_step(starts, self.score(starts, y), *curvatures)
        return Step(*(part if 2 in (y._z.ndim, np.ndim(start)) else part[0] for part in found))

    def fit(self, y: ArrayLike) -> SpectralFit:
        """Maximise the likelihood over non-negative variances. It needs no starting point."""
        z = self.rotate(y)._z
        parts = self._profile.maximise(np.atleast_2d(z))
        return SpectralFit(*(part if z.ndim == 2 else part[0] for part in parts), scale=self._scale)

    def profile(self, heritability: ArrayLike, y: ArrayLike) -> np.ndarray:
        """Return the log-likelihood at each heritability, maximised over all else."""
        h, z = as_finite("heritability", heritability), self.rotate(y)._z
        if not ((h >= 0) & (h <= 1)).all():
            raise InputError("heritability must lie between 0 and 1.")
        additive = h * self._values.mean() / self._scale
        residuals = self._profile.least_squares(np.atleast_2d(z))[1]
        heights = self._profile.heights(residuals, np.ravel(additive / (additive + 1 - h)))
        return heights.reshape(z.shape[:-1] + h.shape)

    def simulate(self, theta: ArrayLike, replicates: int, *, seed: Seed = None) -> Rotated:
        """Draw a row of records for each replicate, kept rotated; ``np.asarray`` gives them."""
        shape = whole_number("replicates", replicates), len(self._values)
        mean, omega = self._moments(theta, shape)
        # Rotating the noise gives the same fits whichever eigenvectors LAPACK chose.
        noise = generator(seed).standard_normal(shape) @ self._vectors
        return Rotated(mean + np.sqrt(omega) * noise, self._vectors)

    def bootstrap(
        self,
        fit: SpectralFit,
        replicates: int = 999,
        *,
        statistic: str | Statistic = "heritability",
        seed: Seed = None,
        n_jobs: int = 1,
        progress: bool = True,
    ) -> Bootstrap:
        """Simulate from a fit and refit. The result's ``interval()`` is the bootstrap-t one.

        ``statistic`` is ``"heritability"``, ``"log_ratio"``, or a function that takes the fits'
        ``variances`` and ``covariance`` and returns a monotone function of heritability with its
        SE. The result depends on ``seed`` and not on ``n_jobs``, the number of joblib workers.
        A run that lasts more than two seconds shows a progress bar.
        """
        measure = bootstrap.find_statistic(statistic)
        if not isinstance(fit, SpectralFit) or fit.variances.ndim != 1:
            raise InputError("bootstrap takes the fit to one set of records: model.fit(y).")
        if statistic == "heritability":
            measure = partial(scaled_heritability, self._scale)
        theta = np.r_[0 * fit.beta, fit.variances]  # no estimate of a variance depends on beta

        def task(rng: np.random.Generator, count: int) -> np.ndarray:
            fits = self.fit(self.simulate(theta, count, seed=rng))
            rows = np.column_stack(measure(fits.variances, fits.covariance))
            return np.where(fits.converged[:, None], rows, np.nan)

        batch = max(1, _BATCH_NUMBERS // len(self._values))
        values, ses = bootstrap.run_replicates(
            task, replicates, batch=batch, seed=seed, n_jobs=n_jobs, progress=progress
        ).T
        estimate, se = map(float, measure(fit.variances, fit.covariance))
        return Bootstrap(estimate, se, values, ses, bootstrap.bounds_of(measure))

    def _check_order(self, name: str, values: ArrayLike | None) -> None:
        """Values are taken by position, so labels that tell of another order are refused."""
        if self._ids is None or not isinstance(values, pd.Series | pd.DataFrame):
            return
        theirs, ours = (list(map(str, labels)) for labels in (values.index, self._ids))
        if theirs != ours and sorted(theirs) == sorted(ours):
            raise InputError(
                f"{name} is labelled by the ids of the relationship matrix, but in another order. "
                f"Reorder it with .loc, or pass {name}.to_numpy() if its labels are not ids."
            )

    def _moments(self, theta: ArrayLike, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of each rotated record, for records of this shape."""
        theta, size = as_finite("theta", theta), self._design.shape[1] + 2
        if theta.shape[-1:] != (size,) or theta.ndim > 2:
            raise InputError(
                f"theta must hold {size} numbers: the fixed effects, then the additive and the "
                "residual variance."
            )
        if theta.ndim == len(shape) == 2 and len(theta) not in (1, shape[0]):
            raise InputError(f"theta has {len(theta)} rows, but there are {shape[0]} replicates.")
        omega = theta[..., -2:] @ self._directions.T
        if not (omega > 0).all():
            raise InputError("These variances do not give a positive definite covariance matrix.")
        return np.dot(theta[..., :-2], self._design.T), omega

    def _residuals(self, theta: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Each rotated record less its mean, and its variance."""
        z = self.rotate(y)._z
        mean, omega = self._moments(theta, z.shape)
        r = z - mean
        return r, np.broadcast_to(omega, r.shape)
