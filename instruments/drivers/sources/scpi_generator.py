"""Any CW generator that takes SCPI's frequency, power and output commands."""

from ...options import GeneratorOptions, Line
from ...roles import FREQUENCY_TOLERANCE_HZ, POWER_TOLERANCE_DB, Identity
from ..base import Driver, format_number


class ScpiGenerator(Driver):
    """It is not reset, since a preset switches some generators on."""

    class Options(GeneratorOptions):
        model: Line | None = None
        setup: tuple[Line, ...] = ()

    config: Options
    usual_port = 5025
    _set_up = False

    def identify(self) -> Identity:
        """Any maker will do, so only the key `model` can show that this is the wrong instrument."""
        identity = super().identify()
        if (self.config.model or "").casefold() not in identity.model.casefold():
            raise self.wrong_instrument(f"{identity.maker} {identity.model}, not {self.config.model}")
        return identity

    def set_tone(self, frequency_hz: float, power_dbm: float) -> None:
        """Set the frequency and the power, and leave the output as it is."""
        if not self._set_up:
            for line in self.config.setup:
                self.write(line)
            self._set_up = True
        self.write(f":FREQ {format_number(frequency_hz)} Hz")
        self.write(f":POW {format_number(power_dbm)} dBm")
        self._finish()
        found_hz, found_dbm = self.read_tone()
        self.confirm("the frequency in Hz", found_hz, frequency_hz, FREQUENCY_TOLERANCE_HZ)
        self.confirm("the power in dBm", found_dbm, power_dbm, POWER_TOLERANCE_DB)
        self.settle()

    def read_tone(self) -> tuple[float, float]:
        """Frequency in Hz and power in dBm."""
        return self.ask_number(":FREQ?"), self.ask_number(":POW?")

    def set_on(self, on: bool) -> None:
        """Switch the RF output."""
        self.write(":OUTP ON" if on else ":OUTP OFF")
        self._finish()
        self.confirm("the output", self.is_on(), on)
        self.settle()

    def is_on(self) -> bool:
        """Whether the RF output is on."""
        return self.ask_flag(":OUTP?")

    def make_safe(self) -> None:
        """Switch the RF output off."""
        self.link.write_if_failed(":OUTP OFF")
        self.set_on(False)

    def _finish(self) -> None:
        self.wait_for_completion()
        self.check_errors()
