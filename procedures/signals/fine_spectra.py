"""How a capture's `readback` says that polbench correlated it, and holds its finer spectrum."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...analysis.measurement.fine_spectrum import FineSpectrum
from ...store import Capture

_STEP_DB = 0.2
"""A byte then spans ±25 dB about the median. Rounding adds 1.3 % rms, far less than the noise."""
_BYTE = np.iinfo(np.int8)


def spectrum_readback(fft_size: int, fine: FineSpectrum | None) -> dict[str, Any]:
    """The keys to add to a capture's `readback`."""
    if fine is None or not ((median := np.median(fine.power, axis=0)) > 0).all():
        return {"fft_size": fft_size}
    with np.errstate(divide="ignore"):
        steps = np.rint(10 * np.log10(fine.power / median) / _STEP_DB)
    packed = {
        "first_hz": fine.first_hz,
        "spacing_hz": fine.spacing_hz,
        "n": fine.n,
        "delay_s": fine.delay_s,
        "coherence": fine.coherence,
        "median": median.tolist(),
        "step_db": _STEP_DB,
        "steps": base64.b64encode(steps.clip(_BYTE.min, _BYTE.max).astype(np.int8).tobytes()).decode(),
    }
    return {"fft_size": fft_size, "fine_spectrum": packed}


def fine_spectra(captures: Sequence[Capture]) -> list[FineSpectrum]:
    """Those of the captures that have one."""
    return [_unpacked(c.readback["fine_spectrum"]) for c in captures if "fine_spectrum" in c.readback]


def _unpacked(packed: dict[str, Any]) -> FineSpectrum:
    steps = np.frombuffer(base64.b64decode(packed["steps"]), np.int8).reshape(-1, 2)
    power = np.array(packed["median"]) * 10 ** (steps * float(packed["step_db"]) / 10)
    return FineSpectrum(
        packed["first_hz"], packed["spacing_hz"], power, packed["n"], packed["delay_s"], packed["coherence"]
    )
