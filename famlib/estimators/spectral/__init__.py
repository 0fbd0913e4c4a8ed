"""The exact likelihood of one random effect, after one eigendecomposition."""

from famlib.estimators.spectral.model import SpectralModel

__all__ = ["SpectralModel"]
