"""A Pluto with both receivers in use, behind libiio's daemon."""

import re
from typing import cast

import numpy as np

from ...rig import RadioRig, RadioSetting
from ..base import Model, Reply, Session

_ENOENT, _EBADF, _ENODEV, _EINVAL, _EOPNOTSUPP = -2, -9, -19, -22, -95
_CONTROL, _TRANSMIT, _CAPTURE = "iio:device0", "iio:device2", "iio:device3"
_CHUNK_BYTES = 2**19
_BYTES_PER_S = 25e6
_AGC_RMS_CODES = 300
_RECEIVERS = ("INPUT voltage0", "INPUT voltage1")
_TRANSMITTERS = ("OUTPUT voltage0", "OUTPUT voltage1")
_COMMON = {
    "sampling_frequency": "30720000",
    "rf_bandwidth": "18000000",
    "rf_port_select": "A_BALANCED",
    "filter_fir_en": "0",
    "quadrature_tracking_en": "1",
    "rf_dc_offset_tracking_en": "1",
    "bb_dc_offset_tracking_en": "1",
}
_AT_POWER_ON = {
    **{f"INPUT voltage0 {name}": value for name, value in _COMMON.items()},
    **{f"{channel} gain_control_mode": "slow_attack" for channel in _RECEIVERS},
    **{f"{channel} hardwaregain": "71.000000 dB" for channel in _RECEIVERS},
    **{f"{channel} hardwaregain_available": "[-3 1 71]" for channel in _RECEIVERS},
    **{f"{channel} hardwaregain": "-10.000000 dB" for channel in _TRANSMITTERS},
    "INPUT out voltage_filter_fir_en": "0",
    "OUTPUT altvoltage0 frequency": "2400000000",
    "OUTPUT altvoltage1 frequency": "2450000000",
    "OUTPUT altvoltage1 powerdown": "0",
}
_WORDS = {
    "gain_control_mode": ("manual", "fast_attack", "slow_attack", "hybrid"),
    "rf_port_select": ("A_BALANCED", "B_BALANCED", "C_BALANCED"),
}
_LIMITS = {
    "sampling_frequency": (2083333, 61440000),
    "rf_bandwidth": (200e3, 56e6),
    "frequency": (70e6, 6e9),
    "hardwaregain": (-3, 71),
}
_DOCUMENT_TYPE = (
    "<!DOCTYPE context [<!ELEMENT context ANY><!ELEMENT context-attribute EMPTY><!ELEMENT device ANY>"
    "<!ELEMENT channel ANY><!ELEMENT attribute EMPTY><!ELEMENT scan-element EMPTY>"
    + "".join(
        f"<!ATTLIST {element} {' '.join(f'{name} CDATA #IMPLIED' for name in names.split())}>"
        for element, names in {
            "context": "name description",
            "context-attribute": "name value",
            "device": "id name",
            "channel": "id type",
            "attribute": "name",
            "scan-element": "index format",
        }.items()
    )
    + "]>"
)


class Ad9361(Model):
    """It starts with automatic gain and a running transmitter, and takes no gain until the first is off.

    Each new rate or frequency tunes the radio again. The synthesizer has steps of 2 Hz. Data leaves at
    25 MB/s.
    """

    speaks_text = False
    receivers = 2

    def power_on(self) -> None:
        self.values = dict(_AT_POWER_ON)
        self._buffer_samples = 0

    def message_length(self, received: bytes) -> int:
        """A WRITE is followed by as many bytes as it announces."""
        length = received.find(b"\n") + 1
        if announced := re.fullmatch(rb"WRITE .* (\d+)\r?\n", received[:length]):
            length += int(announced[1])
        return length if length <= len(received) else 0

    def can_refuse(self, message: str) -> bool:
        return message.startswith(("WRITE", "OPEN"))

    def respond(self, message: str, session: Session, *, refuse: bool = False) -> Reply | None:
        line, _, value = message.partition("\n")
        if refuse:
            return _number(_EINVAL)
        match line.split():
            case [] | ["EXIT"]:
                return None
            case ["PRINT"]:
                return _text(self._context())
            case ["VERSION"]:
                return Reply(b"0.24.v0.24  ")
            case ["TIMEOUT", _] | ["SET", _, "BUFFERS_COUNT", _]:
                return _number(0)
            case ["READ", device, *words]:
                name = self._attribute(device, words)
                return _number(_ENOENT) if name is None else _text(f"{self.values[name]}\0")
            case ["WRITE", device, *words, _]:
                name = self._attribute(device, words)
                return _number(
                    _ENOENT if name is None else self._write(name, value.strip("\0\n ")) or len(value)
                )
            case ["OPEN", device, samples, "0000000f"] if device == _CAPTURE and samples.isdecimal():
                self._buffer_samples = int(samples)
                return _number(0)
            case ["READBUF", device, size] if device == _CAPTURE and size.isdecimal():
                return self._buffer(int(size))
            case ["CLOSE", device]:
                self._buffer_samples = 0
                return _number(0 if device == _CAPTURE else _ENODEV)
        return _number(_EINVAL)

    def _attribute(self, device: str, words: list[str]) -> str | None:
        return name if device == _CONTROL and (name := " ".join(words)) in self.values else None

    def _write(self, name: str, text: str) -> int:
        """Returns an error's number, or 0."""
        channel, _, key = name.rpartition(" ")
        if key in _WORDS:
            if text not in _WORDS[key]:
                return _EINVAL
            self.values[name] = text
            return 0
        if not re.fullmatch(r"-?\d+(\.\d*)?", text):
            return _EINVAL
        number, (least, most) = (
            float(text),
            (-89.75, 0) if channel in _TRANSMITTERS else _LIMITS.get(key, (0, 1)),
        )
        if not least <= number <= most:
            return _EINVAL
        if key != "hardwaregain":
            self.values[name] = str(int(number) // 2 * 2 if key == "frequency" else int(number))
        elif channel in _TRANSMITTERS:
            self.values[name] = f"{number:.6f} dB"
        elif self.values[f"{channel} gain_control_mode"] == "manual":
            self.values[name] = f"{int(number):.6f} dB"
        else:
            return _EOPNOTSUPP
        if name == "OUTPUT altvoltage0 frequency":
            cast(RadioRig, self.rig).tune_radio()
        return 0

    def _buffer(self, size: int) -> Reply:
        if size != 8 * self._buffer_samples or not size:
            return _number(_EBADF)
        rate_hz = float(self.values["INPUT voltage0 sampling_frequency"])
        centre_hz = float(self.values["OUTPUT altvoltage0 frequency"])
        first, second = (float(self.values[f"{channel} hardwaregain"].split()[0]) for channel in _RECEIVERS)
        codes = cast(RadioRig, self.rig).receive(size // 8, RadioSetting(rate_hz, centre_hz, (first, second)))
        for index, channel in enumerate(_RECEIVERS):
            if self.values[f"{channel} gain_control_mode"] != "manual":
                error_db = 20 * np.log10(_AGC_RMS_CODES / max(codes[:, 2 * index].std(), 1))
                gain_db = np.clip(round((first, second)[index] + error_db), *_LIMITS["hardwaregain"])
                self.values[f"{channel} hardwaregain"] = f"{gain_db:.6f} dB"
        data, parts = codes.astype("<i2").tobytes(), []
        for start in range(0, size, _CHUNK_BYTES):
            chunk = data[start : start + _CHUNK_BYTES]
            parts += [b"%d\n" % len(chunk), b"" if start else b"0000000f\n", chunk]
        self.busy_s += size / 8 / rate_hz + size / _BYTES_PER_S
        return Reply(b"".join(parts), is_block=True, is_terminated=False)

    def _context(self) -> str:
        channels: dict[tuple[str, str], str] = {}
        for direction, channel, key in map(str.split, self.values):
            channels[direction, channel] = (
                channels.get((direction, channel), "") + f'<attribute name="{key}"/>'
            )
        control = "".join(
            _channel(name, direction.lower(), inner) for (direction, name), inner in channels.items()
        )
        devices = {
            (_CONTROL, "ad9361-phy"): control,
            (_TRANSMIT, "cf-ad9361-dds-core-lpc"): self._scanned("output", 16),
            (_CAPTURE, "cf-ad9361-lpc"): self._scanned("input", 12),
        }
        stated = {
            "hw_model": "PlutoSDR Rev.C (Z7010-AD9361)",
            "hw_serial": self.serial,
            "fw_version": "v0.38",
        }
        return (
            f'<?xml version="1.0" encoding="utf-8"?>{_DOCUMENT_TYPE}<context name="local">'
            + "".join(f'<context-attribute name="{name}" value="{value}"/>' for name, value in stated.items())
            + "".join(
                f'<device id="{i}" name="{name}">{inner}</device>' for (i, name), inner in devices.items()
            )
            + "</context>"
        )

    def _scanned(self, direction: str, bits: int) -> str:
        return "".join(
            _channel(f"voltage{i}", direction, f'<scan-element index="{i}" format="le:S{bits}/16&gt;&gt;0"/>')
            for i in range(2 * self.receivers)
        )


def _channel(name: str, direction: str, inner: str) -> str:
    return f'<channel id="{name}" type="{direction}">{inner}</channel>'


def _number(value: int) -> Reply:
    return Reply(b"%d" % value)


def _text(value: str) -> Reply:
    return Reply(f"{len(value)}\n{value}".encode())
