"""A radio for SoapySDR. The module in soapy_module.cpp passes each of the library's calls on as one line."""

from typing import cast

from ...rig import RadioRig, RadioSetting
from ..base import Model, Reply, Session
from .sample_stream import BLOCK, SampleStream

_RX, _TX = "1", "0"
_HAS_TIME, _OVERFLOW = 4, -4
_GAINS_DB = {_RX: (0.0, 76.0), _TX: (0.0, 89.75)}
_LIMITS = {"SampleRate": (200e3, 30.72e6), "Frequency": (70e6, 6e9), "Bandwidth": (200e3, 56e6)}
_ANTENNAS = ("TX/RX", "RX2")
_AT_POWER_ON = {
    **{"SampleRate": 1e6, "Frequency": 100e6, "Bandwidth": 56e6, "Gain": 30.0, "Antenna": "RX2"},
    **{"GainMode": 1.0, "DCOffsetMode": 1.0},
}


class SoapyRadio(Model):
    """Like a B210: its two channels start only at a time, and a value out of range is clamped in silence.

    Like worse radios, it starts with automatic gain, and its queue keeps old samples. Each opening tunes it
    anew. A reply that begins with ! becomes an exception.
    """

    receivers = 2
    needs_timed_start = True
    reports_overflows = True
    """If False, as on a LimeSDR, a loss shows only as a jump in time."""

    def power_on(self) -> None:
        self.values = {(name, d, c): v for name, v in _AT_POWER_ON.items() for d in (_RX, _TX) for c in "01"}
        self._stream = SampleStream(cast(RadioRig, self.rig))
        self._active, self._after_overflow = False, None

    def can_refuse(self, message: str) -> bool:
        return message.startswith(("set", "activate"))

    def respond(self, message: str, session: Session, *, refuse: bool = False) -> Reply | None:
        answer = "!the device is busy" if refuse else self._answer(message.split())
        return answer if isinstance(answer, Reply) else Reply(str(answer).encode())

    def _answer(self, words: list[str]) -> object:
        match words:
            case ["open"]:
                cast(RadioRig, self.rig).tune_radio()
                return self.serial
            case ["channels", direction]:
                return self.receivers if direction == _RX else 2
            case ["gains", direction]:
                return "{} {}".format(*_GAINS_DB[direction])
            case ["time"]:
                return self._nanoseconds(self._stream.index)
            case ["get", name, direction, channel] if (name, direction, channel) in self.values:
                return self.values[name, direction, channel]
            case ["set", name, direction, channel, text] if (name, direction, channel) in self.values:
                return self._set(name, direction, channel, text)
            case ["setup", direction, "CF32", "0", "1", *_] if direction == _RX:
                return 0
            case ["activate", flags, time_ns]:
                is_ahead = int(flags) == _HAS_TIME and int(time_ns) > self._nanoseconds(self._stream.index)
                self._active = is_ahead or not self.needs_timed_start
                return 0 if self._active else "!two channels must start at a time that is still to come"
            case ["deactivate"]:
                self._active = False
                return 0
            case ["read", count]:
                return self._read(int(count)) if self._active else "!the stream is not active"
        return f"!it cannot {' '.join(words)}"

    def _set(self, name: str, direction: str, channel: str, text: str) -> object:
        if name == "Antenna":
            if text not in _ANTENNAS:
                return f"!there is no antenna {text}"
            self.values[name, direction, channel] = text
        elif name != "Gain" or direction == _TX or not self.values["GainMode", direction, channel]:
            least, most = _GAINS_DB[direction] if name == "Gain" else _LIMITS.get(name, (0.0, 1.0))
            self.values[name, direction, channel] = min(max(float(text), least), most)
        return 0

    def _number(self, name: str, channel: str = "0") -> float:
        return float(self.values[name, _RX, channel])

    def _nanoseconds(self, index: int) -> int:
        return round(1e9 * index / self._number("SampleRate"))

    def _read(self, count: int) -> Reply:
        """A line with the count or an error, and the time. Then all of channel 1, and all of channel 2."""
        gains_db = (self._number("Gain"), self._number("Gain", "1"))
        setting = RadioSetting(self._number("SampleRate"), self._number("Frequency"), gains_db)
        if self._after_overflow is None:
            first, samples, overflowed = self._stream.read(min(count, BLOCK), setting)
            if overflowed and self.reports_overflows:
                self._after_overflow = first, samples
                return Reply(b"%d 0" % _OVERFLOW)
        else:
            (first, samples), self._after_overflow = self._after_overflow, None
        samples = samples[:count]
        self.busy_s += len(samples) / setting.rate_hz
        line = b"%d %d\n" % (len(samples), self._nanoseconds(first))
        return Reply(line + samples.T.tobytes(), is_block=True, is_terminated=False)
