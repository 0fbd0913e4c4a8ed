"""The exact likelihood of one random effect, after one eigendecomposition."""

from famlib.estimators.spectral.model import SpectralModel
from famlib.estimators.spectral.result import SpectralFit

__all__ = ["SpectralFit", "SpectralModel"]
