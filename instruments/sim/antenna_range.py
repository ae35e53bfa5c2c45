"""An antenna range: a linear source on a rotating mount, and the feed that receives it."""

from dataclasses import dataclass

import numpy as np

from .hardware import Array, delayed, phasor
from .reflections import ReflectionDraws
from .scenario import Scenario
from .tuning import Tuning

COUPLING_DB = -3.0
"""From the attenuator's input to the wave that the feed intercepts, as the lab states it."""
LEVEL_SCATTER_DB = 0.3
"""The rms by which the level changes from one position of the mount to another. The lab does not know it."""

_DECLARED = {"gain": 0.2, "offset": 1.0, "ellipticity": 0.02, "angle": 0.02, "turn_over": 0.02}
"""In dB and degrees: a wire grid on a motorized stage, whose wires were lined up by eye."""
_ECHO_S = 15e-9
_ECHO_SHARE = 0.25
"""Of the level's variance. It comes from an echo between source and feed, and so changes with frequency."""


def declared_for_source(scenario: Scenario) -> dict[str, float]:
    """The standard uncertainties that the lab states for its source, and that its errors are drawn from."""
    return {name: min(scenario.error_scale * value, 10.0) for name, value in _DECLARED.items()}


@dataclass(frozen=True)
class Mount:
    """Where the source stands, and whether the range is in use."""

    is_connected: bool = False
    """If so, the attenuator feeds the source, and the receiver's inputs are on the feed."""
    angle_deg: float = 0.0
    is_turned_over: bool = False


class AntennaRange:
    """The walls, the feed and the idle source are all at the room's temperature."""

    def __init__(self, scenario: Scenario, tuning: Tuning) -> None:
        self._scenario, self._tuning, self._std = scenario, tuning, declared_for_source(scenario)
        rng = scenario.rng("source")
        errors = {name: rng.normal(0, std) for name, std in self._std.items()}
        self.offset_deg = (
            errors["offset"] if scenario.source_offset_deg is None else scenario.source_offset_deg
        )
        self._gain_db = COUPLING_DB + errors["gain"]
        self._ellipticity = np.radians(errors["ellipticity"])
        self._turn_over_deg = errors["turn_over"]

        rng = scenario.rng("feed")
        self._gains = phasor(-rng.uniform(0.6, 1.1, 2), rng.uniform(-20, 20, 2))
        self._delay_s = rng.uniform(2e-9, 3e-9, 2)
        self._leaks = phasor(rng.uniform(-24, -20, 2), rng.uniform(0, 360, 2))
        self._leak_slope_deg = rng.uniform(-20, 20, 2)
        draw = ReflectionDraws(scenario, "feed").draw
        self._reflections = [draw((13, 16), (4, 6)) for _ in range(2)]
        self._coupling = draw((28, 32), (4, 6))

    def feed_s(self, frequency_hz: Array) -> Array:
        """The S-matrix (F, 2, 2) at the ends of the feed's two cables."""
        s = np.empty((frequency_hz.size, 2, 2), complex)
        s[:, 0, 0], s[:, 1, 1] = (reflection.at(frequency_hz) for reflection in self._reflections)
        s[:, 0, 1] = s[:, 1, 0] = self._coupling.at(frequency_hz)
        return s

    def feed_gain(self, frequency_hz: Array) -> Array:
        """(F, 2, 2), from the wave's horizontal and vertical parts to matched loads on the two cables."""
        matrix = np.ones((frequency_hz.size, 2, 2), complex)
        across = self._tuning.across(frequency_hz)[:, None]
        matrix[:, [0, 1], [1, 0]] = self._leaks * phasor(0.0, self._leak_slope_deg * across)
        offset_hz = frequency_hz[:, None] - self._tuning.centre_hz
        return (self._gains * delayed(offset_hz, self._delay_s))[:, :, None] * matrix

    def wave(self, mount: Mount, frequency_hz: Array) -> Array:
        """(F, 2) the horizontal and vertical parts at the feed, for a unit wave out of the attenuator."""
        reading = f"{mount.angle_deg:.2f}"
        own_deg = self._turn_over_deg - self.offset_deg if mount.is_turned_over else self.offset_deg
        encoder_deg = self._scenario.rng(f"mount at {reading}").normal(0, self._std["angle"])
        tilt = np.radians(mount.angle_deg + encoder_deg + own_deg)
        along, across = np.array([np.cos(tilt), np.sin(tilt)]), np.array([-np.sin(tilt), np.cos(tilt)])
        field = np.cos(self._ellipticity) * along + 1j * np.sin(self._ellipticity) * across

        steady, *echo = self._scenario.rng(f"level at {reading} {mount.is_turned_over}").normal(size=3)
        ripple = np.real(complex(*echo) * delayed(frequency_hz, _ECHO_S))
        level_db = LEVEL_SCATTER_DB * (np.sqrt(1 - _ECHO_SHARE) * steady + np.sqrt(_ECHO_SHARE) * ripple)
        return phasor(self._gain_db + level_db)[:, None] * field
