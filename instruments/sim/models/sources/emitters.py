"""Things that emit: a noise diode's supply, a noise box and a CW generator."""

from collections.abc import Mapping
from typing import Any, ClassVar

from ..base import Model, Reply, Session
from ..scpi import ScpiModel, Setting, command
from ..syntax import ScpiError, boolean, choice, integer, number

_DIODE_OHM = 1000.0


class AimTtiPl(ScpiModel):
    """An Aim-TTi PL303-P supply, feeding a noise diode that draws 28 mA at 28 V.

    It has no error queue: a bad header sets bit 32 of *ESR?, and a bad value sets bit 16 and leaves 100
    in EER?. Too low a current limit pulls the voltage down. Switching the output takes 50 ms.
    """

    terminator = b"\r\n"
    identity = "THURLBY THANDAR, PL303-P, {serial}, 3.05-4.06"
    settings: ClassVar[Mapping[str, Setting]] = {
        "volts": Setting("V#", number(0, 30), 0.1),
        "amps": Setting("I#", number(0, 3), 0.1),
        "on": Setting("OP#", integer(0, 1), 0),
        "range": Setting("IRANGE#", integer(1, 2), 2),
    }

    def _output_v(self) -> float:
        return min(self.get("volts"), self.get("amps") * _DIODE_OHM) * self.get("on")

    def apply(self) -> None:
        self.rig.power_noise_source(self._output_v())

    def put(self, name: str, value: Any, channel: int = 1) -> None:
        if name == "on" and value != self.get("on"):
            self.busy_s += 0.05
        super().put(name, value, channel)

    @command("V1V")
    def _set_and_verify(self, volts: str) -> None:
        self.put("volts", self.settings["volts"].parse(volts))

    @command("V1?")
    def _set_volts(self) -> str:
        return f"V1 {self.get('volts'):.3f}"

    @command("I1?")
    def _set_amps(self) -> str:
        return f"I1 {self.get('amps'):.4f}"

    @command("V1O?")
    def _measured_volts(self) -> str:
        return f"{self._output_v():.3f}V"

    @command("I1O?")
    def _measured_amps(self) -> str:
        return f"{self._output_v() / _DIODE_OHM:.4f}A"

    @command("EER?")
    def _execution_error(self) -> int:
        failed = any(code <= -200 for code in self.errors)
        self.errors.clear()
        return 100 if failed else 0

    @command("LOCAL")
    def _go_to_local(self) -> None:
        """There is no front panel to hand over to."""

    def describe_error(self, code: int) -> str:
        raise ScpiError(-113)


class CommandNoiseSource(Model):
    """An invented noise box: NOISE ON, NOISE OFF, NOISE? and *IDN?. Switching takes 10 ms.

    It ignores anything else in silence, so a refused command shows only in NOISE?.
    """

    def power_on(self) -> None:
        self._switch(False)

    def _switch(self, on: bool) -> None:
        self._on = on
        self.rig.power_noise_source(28.0 if on else 0.0)

    def can_refuse(self, message: str) -> bool:
        return message.upper() in ("NOISE ON", "NOISE OFF")

    def respond(self, message: str, session: Session, *, refuse: bool = False) -> Reply | None:
        message = message.upper()
        if message == "*IDN?":
            return Reply(f"polbench,Noise box,{self.serial},1.0".encode())
        if message == "NOISE?":
            return Reply(b"ON" if self._on else b"OFF")
        if self.can_refuse(message) and not refuse:
            self._switch(message == "NOISE ON")
            self.busy_s += 0.01
        return None


class ScpiGenerator(ScpiModel):
    """A CW generator for 9 kHz to 6 GHz and −130 to +20 dBm. Any change takes 10 ms to settle.

    A value out of range is refused with error −222. The level is rounded to 0.01 dB.
    """

    identity = "Agilent Technologies, N5181B, {serial}, B.01.86"
    settings: ClassVar[Mapping[str, Setting]] = {
        "frequency_hz": Setting("[SOURce#]:FREQuency[:CW][:FIXed]", number(9e3, 6e9, "HZ"), 1e9),
        "mode": Setting("[SOURce#]:FREQuency:MODE", choice("CW", "FIXed"), "CW"),
        "power_dbm": Setting(
            "[SOURce#]:POWer[:LEVel][:IMMediate][:AMPLitude]", number(-130, 20, "DBM"), -110.0
        ),
        "unit": Setting("UNIT:POWer", choice("DBM"), "DBM"),
        "on": Setting("OUTPut#[:STATe]", boolean, False),
        "modulation": Setting("OUTPut#:MODulation[:STATe]", boolean, True),
    }

    def put(self, name: str, value: Any, channel: int = 1) -> None:
        value = round(value, 2) if name == "power_dbm" else value
        if value != self.get(name):
            self.busy_s += 0.01
        super().put(name, value, channel)

    def apply(self) -> None:
        self.rig.set_tone(self.get("frequency_hz"), self.get("power_dbm") if self.get("on") else None)
