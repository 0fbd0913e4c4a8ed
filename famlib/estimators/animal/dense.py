"""The dense path: one trait, one related effect and the residual, by one eigendecomposition."""

from __future__ import annotations

import numpy as np

from famlib.checks import check_limit
from famlib.errors import InputError
from famlib.estimators.animal.matrices import Supplied
from famlib.estimators.animal.maximise import Maximum
from famlib.estimators.animal.model import Model
from famlib.estimators.animal.relationships import Inherited
from famlib.estimators.spectral.model import SpectralFit, SpectralModel

# The most records for which the dense path is quicker for one fit, is quicker for a bootstrap,
# and is allowed at all.
AUTOMATIC, RESAMPLED, MOST = 500, 3_000, 15_000


def suits(model: Model, most: int) -> bool:
    """Whether to choose the dense path: it must apply, and have at most so many records.

    It is always the quicker for a supplied matrix. It finds the highest peak, which is a false one
    at h2 = 1 if a repeated record is a copy, and in the full likelihood of a centred matrix.
    """
    if not _applies(model) or _repeats(model):
        return False
    relationship = model.terms[0].relationship
    if isinstance(relationship, Supplied):
        return model.method == "reml" or not relationship.is_singular
    return len(model.y) <= most


def _applies(model: Model) -> bool:
    related = len(model.terms) == 1 and isinstance(
        model.terms[0].relationship, Inherited | Supplied
    )
    return related and len(model.parameters) == 2


def _repeats(model: Model) -> bool:
    relationship, codes = model.terms[0].relationship, model.effects[0].codes
    genotypes = relationship.genotype(codes) if isinstance(relationship, Inherited) else codes
    return bool(np.bincount(genotypes).max() > 1)


def require(model: Model, held: bool) -> None:
    """Refuse a model that the dense path cannot fit."""
    if held or not _applies(model):
        raise InputError(
            "solver='dense' estimates the variances of one pedigree or matrix and of the residual, "
            "for one trait, and nothing else. Use solver='sparse' or 'auto' for this model."
        )
    n, advice = len(model.y), "Use solver='sparse' or 'auto', which give the same answers."
    check_limit("records for solver='dense'", n, MOST, advice, 32 * n**2)


def fit(model: Model) -> tuple[Maximum, tuple[SpectralModel, SpectralFit]]:
    """Find the maximum. Scaling a record by the root of its weight gives it weight one."""
    relationship, root = model.terms[0].relationship, np.sqrt(model.weights)
    assert isinstance(relationship, Inherited | Supplied)
    matrix = relationship.among(model.effects[0].codes)
    matrix *= root
    matrix *= root[:, None]
    spectral = SpectralModel(
        matrix,
        root[:, None] * model.fixed[0].matrix.toarray(),
        method=model.method,
    )
    found = spectral.fit(root * model.y[:, 0])
    loglik = float(found.loglik + np.log(root).sum())
    history = [np.r_[found.variances, loglik]]
    singular = isinstance(relationship, Supplied) and relationship.is_singular
    may_be_unbounded = _repeats(model) or (singular and model.method == "ml")
    unbounded = may_be_unbounded and found.variances[1] < 1e-12
    converged = bool(found.converged and not unbounded)
    maximum = Maximum(found.variances, loglik, found.average_information, converged, history)
    return maximum, (spectral, found)
