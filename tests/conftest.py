import os
from pathlib import Path

import pytest

# As the command line does, and before numpy loads: the matrices are too small for BLAS threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def shared_data():
    """Other people's measurements, which live beside the checkout and are not ours to ship."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        if os.environ.get("CI"):
            pytest.fail(f"{folder} is missing, and CI must not skip the tests on real data")
        pytest.skip("the real measurements in ../shared/data are not here")
    return folder
