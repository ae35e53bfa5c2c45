"""A two-channel radio through SoapySDR: a B210, a LimeSDR or a bladeRF 2."""

from collections.abc import Generator
from contextlib import suppress
from ctypes import c_int, c_longlong, c_size_t, c_void_p
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, Field

from ....formats import Count, Text
from ...errors import WrongInstrument
from ...link import Links
from ...options import Line, Wait
from ...roles import DigitizerSettings, Identity, Operator
from .radio import Block, StreamingRadio, TunedRadioOptions, settings_at
from .soapy_library import ERRORS, HAS_TIME, OVERFLOW, RX, TX, SoapyError, load_soapy

_CHANNELS = (0, 1)
_START_DELAY_NS = 100_000_000
"""Both channels start at one time, which must still be ahead when the command arrives."""
_READ_SAMPLES = 2**16
_MOST_EMPTY_READS = 100
_BANDWIDTH_WITHIN = 0.25
"""Relative. Analogue filters come in coarse steps."""
_BLIND_STREAM_ARGUMENTS = {"bladerf": {"buflen": "65536"}}
"""Modules whose two-channel stream shows neither times nor overflows. They lose whole buffers, unseen."""
_SERIAL_KEYS = ("serial", "mboard_serial", "boardSerialNumber")
_FIRMWARE_KEYS = ("fw_version", "firmwareVersion")
_CHECK_RADIO = "Check its cable and its address, and that no other program has it open."
_CHECK_SETTING = "Change the bench file to a value that this radio can take."


def _arguments(text: str) -> dict[str, str]:
    pairs = (item.partition("=") for item in text.split(",") if item.strip())
    return {key.strip(): value.strip() for key, _, value in pairs}


def _check_address(address: str) -> str:
    """Without a driver, SoapySDR runs every module's search, and takes whichever radio answers first."""
    if not _arguments(address).get("driver"):
        raise ValueError(
            "name the SoapySDR module, and preferably the unit too, such as driver=uhd,serial=31E6C2A"
        )
    return address


class SoapySdr(StreamingRadio):
    """It never sets up a stream to transmit."""

    class Options(TunedRadioOptions):
        streams: ClassVar[bool] = True

        address: Annotated[Line, AfterValidator(_check_address)]
        discard_s: Wait = 0.25
        """At the start of each capture, to empty the radio's queue and let it settle."""
        bits: Annotated[Count, Field(ge=2, le=24)] = 12
        """Of the radio's converters."""
        stream_arguments: Line | None = None
        """For the module, such as alignPhase=true."""
        library: Text | None = None
        """The path of SoapySDR's library, if the system does not find it."""
        module: Text | None = None
        """The path of the radio's module. If it is given, no other module is loaded."""

    config: Options

    @classmethod
    def open(cls, label: str, options: Options, links: Links, operator: Operator | None) -> Self:
        """Open the radio. The arguments are those of `Driver.open`."""
        return cls(label, options, links)

    def __init__(self, label: str, options: Options, links: Links) -> None:
        self._soapy = load_soapy(options.library)
        if options.module:
            self._soapy.load_module(options.module)
        self._device = self._stream = None
        self._values: dict[tuple[str, int, int], Any] = {}
        super().__init__(label, options, links)
        try:
            self._device = self._soapy.call("makeStrArgs", options.address)
        except SoapyError as error:
            remedy = f"{_CHECK_RADIO} Its SoapySDR module must be installed."
            raise self.fault(f"cannot be opened ({error})", remedy) from error
        address, info = _arguments(options.address), self._call("getHardwareInfo")
        self._module = address["driver"].lower()
        serial = next((info[key] for key in _SERIAL_KEYS if info.get(key)), address.get("serial", ""))
        firmware = next((info[key] for key in _FIRMWARE_KEYS if key in info), "")
        self.identity = Identity(self._call("getDriverKey"), self._call("getHardwareKey"), serial, firmware)
        if self._call("getNumChannels", RX) < len(_CHANNELS):
            remedy = "Use a radio with two. For a Pluto, use the driver ad9361."
            raise self.fault("it has only one receiver", remedy, WrongInstrument)

    def close(self) -> None:
        """Close the stream and the radio, each even if the other fails."""
        stream, device, self._stream, self._device = self._stream, self._device, None, None
        with suppress(SoapyError):
            if stream:
                self._soapy.call("closeStream", device, stream)
        with suppress(SoapyError):
            if device:
                self._soapy.call("unmake", device)

    def _call(self, name: str, *arguments: Any) -> Any:
        self.check_in_use()
        shown = ", ".join(repr(item) for item in arguments if isinstance(item, int | float | str | dict))
        if name != "readStream":
            self.note(">", f"{name}({'' if 'Stream' in name else shown})")
        try:
            result = self._soapy.call(name, self._device, *arguments)
        except SoapyError as error:
            raise self.fault(f"{name} failed ({error})", _CHECK_RADIO) from error
        if name.startswith(("get", "has")) and isinstance(result, int | float | str | dict):
            self.note("<", repr(result))
        return result

    def _set(self, name: str, direction: int, channel: int, value: Any, tolerance: float = 0.0) -> None:
        """A module that lacks a setting reports success, and one out of range is clamped, so read back."""
        self._call(f"set{name}", direction, channel, value, *([None] if name == "Frequency" else []))
        found = self._values[name, direction, channel] = self._call(f"get{name}", direction, channel)
        if found != value and not (tolerance and abs(found - value) <= tolerance):
            raise self.fault(
                f"{name} of channel {channel + 1} reads back as {found}, not {value}", _CHECK_SETTING
            )

    def make_safe(self) -> None:
        """Give every transmitter its least gain, so that its oscillator leaks as little as it can."""
        for channel in range(self._call("getNumChannels", TX)):
            self._set("Gain", TX, channel, self._call("getGainRange", TX, channel).minimum, 1.0)

    def configure(self, range_v: tuple[float, float]) -> DigitizerSettings:
        """It is tuned only the first time, since tuning can change the phase between the channels."""
        config = self.config
        if self._settings is None:
            self._tune()
        limits = self._call("getGainRange", RX, 0)
        gains_db = config.gains_db(range_v, limits.minimum, limits.maximum)
        for channel, gain_db in enumerate(gains_db):
            self._set("Gain", RX, channel, float(gain_db), config.gain_within_db)
        self._settings = settings_at(config, gains_db)
        return self._settings

    def _tune(self) -> None:
        config = self.config
        # Not IQBalanceMode: its setter in the C library 0.8.1 writes a correction in place of the mode.
        modes = {"GainMode": False, "DCOffsetMode": config.dc_tracking}
        bandwidth_hz = config.bandwidth_hz or config.sample_rate_hz
        for channel in _CHANNELS:
            self._set("SampleRate", RX, channel, config.sample_rate_hz, config.rate_within_hz)
            if config.antenna:
                self._set("Antenna", RX, channel, config.antenna)
            self._set("Frequency", RX, channel, config.centre_frequency_hz, config.centre_within_hz)
            self._set("Bandwidth", RX, channel, bandwidth_hz, _BANDWIDTH_WITHIN * bandwidth_hz)
            for name, on in modes.items():
                if self._call(f"has{name}", RX, channel):
                    self._set(name, RX, channel, on)
        self.make_safe()
        # The channels share an oscillator and a clock, so setting one may have moved the other by a little.
        self._values = {key: self._call(f"get{key[0]}", *key[1:]) for key in self._values}
        arguments = _BLIND_STREAM_ARGUMENTS.get(self._module, {}) | _arguments(config.stream_arguments or "")
        self._stream = self._call("setupStream", RX, "CF32", (c_size_t * 2)(*_CHANNELS), 2, arguments)

    def read_settings(self) -> DigitizerSettings:
        """Raises `BenchFault` if anything that was set has changed."""
        settings = self.held()
        for (name, direction, channel), value in self._values.items():
            if (found := self._call(f"get{name}", direction, channel)) != value:
                raise self.fault(f"{name} of channel {channel + 1} is now {found}, not {value}", _CHECK_RADIO)
        return settings

    def blocks(self) -> Generator[Block, None, None]:
        """A stream that is started for this, at a time that is still to come if the radio has a clock."""
        is_blind = self._module in _BLIND_STREAM_ARGUMENTS
        start_ns = None
        if not is_blind and self._call("hasHardwareTime", ""):
            start_ns = self._call("getHardwareTime", "") + _START_DELAY_NS
        # A blind module's buffer holds the samples of both channels.
        count = self._call("getStreamMTU", self._stream) // 2 if is_blind else _READ_SAMPLES
        if status := self._call(
            "activateStream", self._stream, 0 if start_ns is None else HAS_TIME, start_ns or 0, 0
        ):
            raise self.fault(f"its stream does not start ({ERRORS.get(status, status)})", _CHECK_RADIO)
        try:
            yield from self._read(count, is_blind)
        finally:
            with suppress(SoapyError):  # a radio that has failed shows it at the next call
                if self._stream:
                    self._soapy.call("deactivateStream", self._device, self._stream, 0, 0)

    def _read(self, count: int, is_blind: bool) -> Generator[Block, None, None]:
        buffers, flags, time_ns = np.empty((2, count), np.complex64), c_int(), c_longlong()
        pointers = (c_void_p * 2)(*(row.ctypes.data for row in buffers))
        timeout_us = min(round(1e6 * self.config.timeout_s) + _START_DELAY_NS // 1000, 2**31 - 1)
        sample_ns, due_ns, overflowed, empty_reads = 1e9 / self.config.sample_rate_hz, None, False, 0
        while True:
            flags.value = 0
            got = self._call("readStream", self._stream, pointers, count, flags, time_ns, timeout_us)
            empty_reads = 0 if got > 0 else empty_reads + 1
            if got in (0, OVERFLOW) and empty_reads < _MOST_EMPTY_READS:
                overflowed |= got == OVERFLOW
                continue
            if got <= 0:
                raise self.fault(f"its stream stopped ({ERRORS.get(got, 'it only overflows')})", _CHECK_RADIO)
            # Some modules report no overflow, and a loss then shows only as a jump in time.
            has_time = bool(flags.value & HAS_TIME)
            jumped = has_time and due_ns is not None and abs(time_ns.value - due_ns) > sample_ns / 2
            yield buffers[:, :got].T, not (overflowed or jumped or is_blind)
            due_ns, overflowed = time_ns.value + round(got * sample_ns) if has_time else None, False
