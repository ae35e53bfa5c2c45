"""What a person does at a manual bench, done to the simulated one."""

import cmath
import math
import re

from ...formats import InputError
from .hardware import Diode
from .world import World

_NUMBER = r"(\d{1,4}(?:\.\d*)?)"
_ONLY_TO_READ = re.compile(r"Prompt \d+.*|Do these in order.*|(?:>>> )?\d+")
"""The parts of a pasted prompt that ask for nothing."""
EXAMPLES = (
    "isolate the tone; connect the tone; make a through; remove the through; "
    "connect input1; noise source on; attenuator to 3 dB; generator to 136 MHz and -5 dBm; output on; "
    "mount to 45 degrees; B/A; phase; temperature"
)


class Hands:
    """Takes a run's prompt, or just its telling words, and returns the reading that it asks for, if any."""

    def __init__(self, world: World) -> None:
        self.world = world
        self._frequency_hz, self._power_dbm, self._tone_on = world.chain.tuning.centre_hz, -110.0, False
        self._ratio = 0j

    def __call__(self, text: str) -> str:
        # A prompt can hold several instructions, and a person can type several on one line.
        parts = re.split(r"(?i)(?:\.\s|;)\s*(?=connect\b|switch\b|noise source\b|turn\b)", text)
        return "".join([self._do(part) for part in parts if not _ONLY_TO_READ.fullmatch(part.strip())])

    def _do(self, text: str) -> str:
        world, words = self.world, " ".join(text.lower().split())
        if found := re.search(r"\b(connect|isolate) the tone\b", words):
            world.pass_tone(found[1] == "connect")
        elif found := re.search(r"\b(make a|remove the) through\b", words):
            world.chain.is_through = found[1] == "make a"
        elif found := re.search(r"\bconnect (\w+)", words):
            world.connect(found[1])
        elif found := re.search(r"noise source (on|off)\b", words):
            world.power_noise_source(Diode.SUPPLY_V if found[1] == "on" else 0.0)
        elif found := re.search(rf"attenuator to {_NUMBER} ?db", words):
            world.set_attenuator({"solid-state": float(found[1])})
        elif found := re.search(rf"generator to {_NUMBER} ?mhz and ([-+]?\d{{1,3}}(?:\.\d*)?) ?dbm", words):
            self._frequency_hz, self._power_dbm = 1e6 * float(found[1]), float(found[2])
            self._set_tone()
        elif found := re.search(r"mount to ([-+]?\d{1,4}(?:\.\d*)?)", words):
            world.turn_source(float(found[1]))
        elif found := re.search(r"output (on|off)\b", words):
            self._tone_on = found[1] == "on"
            self._set_tone()
        elif "b/a" in words:
            return self._read_ratio_db()
        elif "phase" in words:
            return f"{math.degrees(cmath.phase(self._ratio)):.1f}"
        elif "temperature" in words:
            return f"{world.temperature_k():.1f} K"
        else:
            raise InputError(f"Cannot do {text[:60]!r}. Write it like one of: {EXAMPLES}.")
        return ""

    def _set_tone(self) -> None:
        self.world.set_tone(self._frequency_hz, self._power_dbm if self._tone_on else None)

    def _read_ratio_db(self) -> str:
        if (probes := self.world.probes(32)) is None:
            return "unlocked"
        self._ratio = probes.b_v / probes.a_v
        return f"{20 * math.log10(abs(self._ratio)):.2f}"
