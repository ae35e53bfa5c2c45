import os
import tempfile
from pathlib import Path

import pytest

# As the command line does, and before numpy loads: the matrices are too small for BLAS threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The tests start many processes, each of which would compile the whole package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# A guard outlives its run, and would switch off the bench of a later test that got the same port.
os.environ["POLBENCH_GUARD"] = "off"


@pytest.fixture(scope="session")
def shared_data():
    """Other people's measurements, which live beside the checkout and are not ours to ship."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        if os.environ.get("CI"):
            pytest.fail(f"{folder} is missing, and CI must not skip the tests on real data")
        pytest.skip("the real measurements in ../shared/data are not here")
    return folder


def pytest_configure(config):
    keep_locks_in_a_temporary_folder(config)
    pin_worker_to_a_core(config)


def keep_locks_in_a_temporary_folder(config):
    """The processes that the tests start inherit it, so even those that are killed leave no file behind."""
    folder = tempfile.TemporaryDirectory(prefix="polbench-test-locks-", ignore_cleanup_errors=True)
    os.environ["POLBENCH_LOCK_FOLDER"] = folder.name
    config.add_cleanup(folder.cleanup)


def pin_worker_to_a_core(config):
    """A core for each worker: its drivers and servers take turns, and waking another core is slow."""
    worker = getattr(config, "workerinput", None)
    if worker and hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        if len(cores) == worker["workercount"]:
            os.sched_setaffinity(0, {cores[int(worker["workerid"].removeprefix("gw")) % len(cores)]})
