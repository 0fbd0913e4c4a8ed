import os
from pathlib import Path

import pytest

# Workers and kernels inherit this. The matrices are small, and each core has a process already.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of other people's data, which the project does not ship."""
    folder = os.environ.get("FAMLIB_REFERENCE_DATA")
    if not folder:
        pytest.skip("FAMLIB_REFERENCE_DATA does not name a folder of third-party reference data")
    return Path(folder)


@pytest.fixture(scope="session")
def root():
    """The top of the checkout."""
    return Path(__file__).parents[1]
