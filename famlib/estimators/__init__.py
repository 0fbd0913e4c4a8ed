"""One file or folder for each method: a DataFrame in, checks, a call to the core, a result."""

import sys

from famlib.estimators.shared import bootstrap, results
from famlib.estimators.spectral import result as spectral_results

# Released programs and notebooks import these three modules from here.
sys.modules[f"{__name__}.bootstrap"] = bootstrap
sys.modules[f"{__name__}.results"] = results
sys.modules[f"{__name__}.spectral_results"] = spectral_results
