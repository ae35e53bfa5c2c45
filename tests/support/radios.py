"""What the tests of radios need from outside, and a rig whose samples say when they were taken."""

import ctypes.util
import os
import shutil
import subprocess
import tempfile
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from polbench.instruments.sim import models


def require(present, what):
    if not present:
        if os.environ.get("CI"):
            pytest.fail(f"{what} is missing, and CI must not skip this test")
        pytest.skip(f"this needs {what}")


def soapy_module():
    """The path of our module for the real library. A driver that is given it loads no other module."""
    require(shutil.which("g++") and Path("/usr/include/SoapySDR").is_dir(), "g++ and libsoapysdr-dev")
    return str(Path(_built_module().name, "polbench_sim.so"))


@cache  # the library takes a module of one name only once
def _built_module():
    folder = tempfile.TemporaryDirectory(prefix="polbench-soapy-", ignore_cleanup_errors=True)
    source = Path(models.__file__).with_name("radios") / "soapy_module.cpp"
    command = ["g++", "-shared", "-fPIC", source, "-lSoapySDR", "-o", "polbench_sim.so"]
    subprocess.run(command, cwd=folder.name, check=True)
    return folder


def require_pyadi():
    require(find_spec("adi") and ctypes.util.find_library("iio"), "pyadi-iio, pylibiio 0.25 and libiio0")


class CountingRig:
    """Channel 1 counts its samples, with 1000 to a step of Q. Channel 2 is `level` − j."""

    def __init__(self):
        self.level = 1
        self.settings = []
        self.tunings = self.taken = 0
        self.overflows = iter(())

    def receive(self, count, setting):
        self.settings.append(setting)
        # A radio that has no stream gives no place in one, so its count goes on from the last block.
        index = (setting.first_sample or self.taken) + np.arange(count)
        self.taken = index[-1] + 1
        parts = np.broadcast_arrays(index % 1000, index // 1000 % 2000, self.level, -1)
        return np.column_stack(parts).astype(np.int16)

    def tune_radio(self):
        self.tunings += 1

    def radio_overflows(self):
        return next(self.overflows, False)


def codes(record):
    """A record in the converter's own codes."""
    return record.codes * np.array(record.volts_per_code) * 2048


def counted(record):
    """The index that `CountingRig` gave each sample."""
    first = codes(record)[:, 0]
    return np.rint(first.real + 1000 * first.imag).astype(int)
