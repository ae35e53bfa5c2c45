"""The reflections of the small parts around the fixture: sources, attenuator and detectors."""

from dataclasses import dataclass

import numpy as np

from .hardware import Array, delayed, phasor
from .scenario import Scenario


@dataclass(frozen=True)
class Reflection:
    """A reflection or a leak of constant size, whose phase turns with frequency."""

    at_0_hz: complex = 0j
    delay_s: float = 0.0
    """There and back."""

    def at(self, frequency_hz: Array) -> Array:
        """Its complex voltage ratio (F,)."""
        return self.at_0_hz * delayed(frequency_hz, self.delay_s)


class ReflectionDraws:
    """Draws one part's reflections from the seed. On a matched bench, all are zero."""

    def __init__(self, scenario: Scenario, part: str) -> None:
        self._rng, self._matched = scenario.rng(f"{part} match"), scenario.matched

    def draw(self, loss_db: tuple[float, float], delay_ns: tuple[float, float] = (0, 0)) -> Reflection:
        """One with any phase, and with a return loss and a delay within these limits."""
        if self._matched:
            return Reflection()
        rng = self._rng
        return Reflection(phasor(-rng.uniform(*loss_db), rng.uniform(0, 360)), 1e-9 * rng.uniform(*delay_ns))


class Reflections:
    """Those outside the fixture and the receiver."""

    def __init__(self, scenario: Scenario) -> None:
        draw = ReflectionDraws(scenario, "rack").draw
        self.diode_on, self.diode_off = (draw((23.1, 30.4), (0.5, 1.5)) for _ in range(2))
        self.tone_path = draw((25, 27), (4, 6))
        self.attenuator = [draw((39, 41), (0.5, 1.5)) for _ in range(2)]
        """Of its input and its output."""
        self.detectors = {
            switch: {position: draw((29, 31), (4, 6)) for position in (1, 2)}
            for switch in ("spdt.B", "spdt.C")
        }
        """Of each output's cable, by its switch and that switch's position: digitizer or voltmeter."""

    def attenuator_s(self, setting_db: float, loss_db: Array, frequency_hz: Array) -> Array:
        """(F, 2, 2), given its true loss (F,). At 0 dB it is a plain link, as the fixture has that state."""
        through = 10 ** (-loss_db / 20)
        s = through[:, None, None] * np.array([[0, 1], [1, 0]], complex)
        if setting_db:
            # Other sections are in the path at each setting, so the phases differ from one to the next.
            turns = np.exp(1j * setting_db * np.array([1.0, 2.4]))
            for port, reflection in enumerate(self.attenuator):
                s[:, port, port] = turns[port] * reflection.at(frequency_hz)
        return s
