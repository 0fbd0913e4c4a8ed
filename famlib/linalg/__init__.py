"""Two solvers for the mixed-model equations: sparse factorisation, and conjugate gradients."""

from famlib.linalg.factor import Factor, Pattern, times
from famlib.linalg.iteration import Iteration

__all__ = ["Factor", "Iteration", "Pattern", "times"]
