"""The reference of an analyser that measures S21.

Its input A is inside it. With no error correction it reads S21 times a gain and a phase of its own, which a
through shows. In the terms of a bench file, the path `reference` is one over the through's reading.
"""

import math

import numpy as np

from ..formats import InputError, Network
from .bench_file import BenchFile
from .transmission import Array, Transmission, remembering

S21_DRIVERS = frozenset({"scpi-vna", "nanovna", "nanovna-v2"})
"""By name, since a logged run is analysed without its drivers."""
NO_THROUGH = "the analyser's through"
"""The name of the reference, where nothing says what it is."""
_UNKNOWN_GAIN_DB = 6.0
"""An assumption. No maker specifies the gain of an analyser without its correction."""
_UNKNOWN_PHASE_DEG = 10.0
"""That of any path whose phase is left out. The result then has no absolute phase."""
_NO_LEAKAGE_DB = -300.0


def analyser_reference(spec: BenchFile, driver: str | None, through: Network | None) -> Transmission | None:
    """The path `reference` of an analyser, or None if the bench file's own stands.

    Args:
        spec: The bench file.
        driver: The name of the voltmeter's driver.
        through: What the analyser reads with its two cables joined, if that was measured.
    """
    is_stated = spec.paths.reference is not None and spec.paths.reference.transmission is not None
    if through is not None:
        if is_stated:
            raise InputError("the through takes the place of the path reference. Remove that transmission.")
        return _measured(spec, through)
    if is_stated or (driver or "").strip().lower() not in S21_DRIVERS:
        return None
    return Transmission(
        "tone paths",
        NO_THROUGH,
        lambda frequency_hz: np.ones((len(frequency_hz), 1)),
        lambda frequency_hz: _std(frequency_hz, _UNKNOWN_GAIN_DB, _UNKNOWN_PHASE_DEG),
        _NO_LEAKAGE_DB,
    )


def _measured(spec: BenchFile, through: Network) -> Transmission:
    if through.s.shape[1] != 2 or not np.abs(through.s[:, 1, 0]).all():
        raise InputError("a through is a .s2p file whose S21 is nowhere zero. Measure it again.")
    # The two ports reflect into each other through it. Half of that echo's power is gain, and half is phase.
    return_loss_db = spec.uncertainty.source_return_loss_db + spec.uncertainty.detector_return_loss_db
    echo = 10 ** (-return_loss_db / 20) / math.sqrt(2)
    return Transmission(
        "tone paths",
        "through",
        remembering(lambda frequency_hz: 1 / through.transmission(frequency_hz, (1,), (2,))[:, :, 0]),
        lambda frequency_hz: _std(frequency_hz, 20 * math.log10(1 + echo), math.degrees(echo)),
        _NO_LEAKAGE_DB,
        (float(through.frequency_hz[0]), float(through.frequency_hz[-1])),
    )


def _std(frequency_hz: Array, gain_db: float, phase_deg: float) -> Array:
    return np.tile([gain_db, gain_db, phase_deg, phase_deg, 0.0, 0.0], (len(frequency_hz), 1))
