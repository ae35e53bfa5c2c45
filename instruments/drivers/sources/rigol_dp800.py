"""A noise diode on a Rigol DP800 power supply."""

from ..base import format_number
from .supply import Supply


class RigolDP800(Supply):
    """Most commands act on the selected channel, so ours is selected and confirmed before each use."""

    model_pattern = r"RIGOL.*,DP8\d\d"
    usual_port = 5555

    def set_levels(self) -> None:
        """A channel refuses a level beyond its range."""
        self._select()
        for header, value in (
            (":SOUR:VOLT", self.config.voltage_v),
            (":SOUR:CURR", self.config.current_limit_a),
        ):
            self.write(f"{header} {format_number(value)}")
            self.confirm_level(header, self.ask_number(f"{header}?"), value)

    def output_command(self, on: bool) -> str:
        """It names the channel, so that it is right even where nothing can be confirmed."""
        return f":OUTP:STAT CH{self.config.channel},{'ON' if on else 'OFF'}"

    def read_output(self) -> bool:
        """Whether our channel is switched on."""
        self._select()
        return self.ask_flag(":OUTP:STAT?")

    def measure_v(self) -> float:
        """Of the channel that `read_output` has just selected."""
        return self.ask_number(":MEAS:VOLT:DC?")

    def _select(self) -> None:
        self.send_settings({":INST:NSEL": self.config.channel})
