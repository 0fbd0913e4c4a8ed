"""The dense path: one trait, with additive and residual variances, by one eigendecomposition."""

from __future__ import annotations

import numpy as np

from famlib.errors import InputError
from famlib.estimators.animal.maximise import Maximum
from famlib.estimators.animal.model import Model
from famlib.estimators.spectral.model import SpectralFit, SpectralModel

# The most records for which the dense path is quicker for one fit, is quicker for a bootstrap,
# and is allowed at all.
AUTOMATIC, RESAMPLED, MOST = 500, 3_000, 15_000


def suits(model: Model, most: int) -> bool:
    """Whether to choose the dense path: it must apply, and have at most so many records.

    It finds the highest peak, which is a false one at h2 = 1 if a repeated record is a copy.
    """
    return _applies(model) and len(model.y) <= most and not _repeats(model)


def _applies(model: Model) -> bool:
    return len(model.traits) == 1 and model.names == ["additive", "residual"]


def _repeats(model: Model) -> bool:
    return bool(np.bincount(model.terms[0].codes).max() > 1)


def require(model: Model, held: bool) -> None:
    """Refuse a model that the dense path cannot fit."""
    if held or not _applies(model):
        raise InputError(
            "solver='dense' estimates the additive and residual variances of one trait and "
            "nothing else. Use solver='sparse' or 'auto' for this model."
        )
    if (n := len(model.y)) > MOST:
        raise InputError(
            f"solver='dense' would need about {32 * n**2 / 1e9:,.0f} GB for {n:,} records; its "
            f"limit is {MOST:,}. Use solver='sparse' or 'auto', which give the same answers."
        )


def fit(model: Model) -> tuple[Maximum, tuple[SpectralModel, SpectralFit]]:
    """Find the maximum. Scaling a record by the root of its weight gives it weight one."""
    term, root = model.terms[0], np.sqrt(model.weights)
    assert term.pedigree is not None
    relationship = term.pedigree.relationship(term.levels[term.codes]).to_numpy()
    spectral = SpectralModel(
        relationship * np.outer(root, root),
        root[:, None] * model.fixed[0].matrix.toarray(),
        method=model.method,
    )
    found = spectral.fit(root * model.y[:, 0])
    loglik = float(found.loglik + np.log(root).sum())
    history = [np.r_[found.variances, loglik]]
    unbounded = _repeats(model) and found.variances[1] < 1e-12
    converged = bool(found.converged and not unbounded)
    maximum = Maximum(found.variances, loglik, found.average_information, converged, history)
    return maximum, (spectral, found)
