"""Instruments by role, their drivers over one VISA link, and the bench file that names them.

To write a driver, see `roles`, `options` and `drivers.base`. The simulated bench is in `sim`.
"""

from .bench import Bench
from .bench_loading import load_bench
from .errors import BenchBusy, BenchFault, NotLocked, WrongInstrument

__all__ = ["Bench", "BenchBusy", "BenchFault", "NotLocked", "WrongInstrument", "load_bench"]
