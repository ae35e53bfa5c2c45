"""An AD9361 with both receivers in use, such as a two-channel Pluto or an FMCOMMS2 or 3, through iiod."""

import re
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from ....formats import Count, Flag, Frequency
from ...addresses import is_socket
from ...errors import WrongInstrument
from ...options import Line
from ...roles import DigitizerSettings, Identity, Record
from ..digitizer import DigitizerDriver
from .iiod import Iiod, write_message
from .radio import TunedRadioOptions, radio_record, settings_at

PORT = 30431
_BITS = 12
_FORMAT = "le:S12/16>>0"
_FULL_SCALE = 2 ** (_BITS - 1)
_LEAD_SAMPLES = 1024
"""Dropped from the start of each buffer, in case the FPGA's queue still held older ones."""
_MOST_SAMPLES = 2**21 - _LEAD_SAMPLES
"""The kernel gives a buffer 16 MiB at most."""
_LEAST_RATE_HZ, _MOST_RATE_HZ = 25e6 / 12, 61.44e6
"""A lower rate needs a decimating filter to be loaded."""
_MOST_BANDWIDTH_HZ = 56e6
_TRANSMITTER_OFF = {
    "OUTPUT altvoltage1 powerdown": "1",
    "OUTPUT voltage0 hardwaregain": "-89.75",
    "OUTPUT voltage1 hardwaregain": "-89.75",
}
_NUMBER = r"[+-]?\d+(?:\.\d*)?"


def _check_address(address: str) -> str:
    """libiio searches the network for an address with no host, so that is never passed on."""
    if is_socket(address):
        return address
    found = re.fullmatch(r"(?:ip:)?([A-Za-z0-9][\w.-]*)(?::(\d{1,5}))?", address.strip())
    if not found or found[1].lower() in ("ip", "usb", "local", "serial"):
        raise ValueError("write the radio's network address as ip:host. A Pluto on USB is ip:192.168.2.1")
    return f"TCPIP::{found[1]}::{found[2] or PORT}::SOCKET"


def _check_rate(rate_hz: float) -> float:
    if not _LEAST_RATE_HZ < rate_hz <= _MOST_RATE_HZ:
        raise ValueError(
            "give a rate from 2.084 to 61.44 MHz. A lower one needs a decimating filter, which this driver "
            "does not load; for narrower channels, raise fft_size"
        )
    return rate_hz


class AD9361(DigitizerDriver):
    """Each record is one buffer that is opened for it, so it is new and has no gap."""

    class Options(TunedRadioOptions):
        address: Annotated[Line, AfterValidator(_check_address)]
        sample_rate_hz: Annotated[Frequency, AfterValidator(_check_rate)]
        record_length: Annotated[Count, Field(ge=32, le=_MOST_SAMPLES)] = 2**20
        iq_tracking: Flag = False
        """It adapts to the signal, so the radio may then differ from one state to the next."""

    config: Options
    line_end = "\r\n"

    def identify(self) -> Identity:
        """From the daemon's description, which must show both receivers."""
        self._iiod, self._values = Iiod(self.link), dict[str, str]()
        context = self._iiod.context()
        control, capture = (context.devices.get(name) for name in ("ad9361-phy", "cf-ad9361-lpc"))
        if control is None or capture is None:
            raise self.wrong_instrument(f"no AD9361, but has {', '.join(context.devices) or 'no devices'}")
        formats = [element.get("format") for element in capture.iter("scan-element")]
        if formats == [_FORMAT] * 2:
            remedy = "Switch its second one on, as the manual's page on radios describes."
            raise self.link.fault("it has only one receiver in use", remedy, WrongInstrument)
        if formats != [_FORMAT] * 4:
            raise self.wrong_instrument(f"a radio whose samples are {formats}")
        self._control, self._capture = control.get("id", ""), capture.get("id", "")
        stated = context.attributes.get
        firmware = stated("fw_version") or stated("local,kernel", "")
        return Identity("Analog Devices", stated("hw_model", "AD9361"), stated("hw_serial", ""), firmware)

    def make_safe(self) -> None:
        """Power down the transmitter's oscillator, and give both transmitters their least gain."""
        for name, value in _TRANSMITTER_OFF.items():
            self.link.write_if_failed(write_message(f"{self._control} {name}", value))
        for name, value in _TRANSMITTER_OFF.items():
            self._set(name, value)

    def configure(self, range_v: tuple[float, float]) -> DigitizerSettings:
        """It is tuned only the first time, since tuning can change the phase between the channels."""
        if self._settings is None:
            self._tune()
        limits = self._read("INPUT voltage0 hardwaregain_available")
        if not (found := re.fullmatch(rf"\[({_NUMBER}) {_NUMBER} ({_NUMBER})\]", limits)):
            raise self.link.garbled(limits)
        gains_db = self.config.gains_db(range_v, float(found[1]), float(found[2]))
        for channel, gain_db in enumerate(gains_db):
            self._set(f"INPUT voltage{channel} hardwaregain", f"{gain_db:g}", self.config.gain_within_db)
        return self.hold(settings_at(self.config, gains_db), {})

    def _tune(self) -> None:
        config = self.config
        for channel in range(2):  # first, since a gain that is set under automatic control is lost
            self._set(f"INPUT voltage{channel} gain_control_mode", "manual")
        # A filter that another program has loaded was made for another rate.
        if self._read("INPUT voltage0 filter_fir_en") != "0":
            self._iiod.write(f"{self._control} INPUT voltage0 sampling_frequency", "3000000")
        self._set("INPUT voltage0 filter_fir_en", "0")
        self._set("INPUT voltage0 sampling_frequency", f"{config.sample_rate_hz:.0f}", config.rate_within_hz)
        bandwidth_hz = config.bandwidth_hz or min(config.sample_rate_hz, _MOST_BANDWIDTH_HZ)
        self._set("INPUT voltage0 rf_bandwidth", f"{bandwidth_hz:.0f}")
        self._set("INPUT voltage0 rf_port_select", config.antenna or "A_BALANCED")
        self._set(
            "OUTPUT altvoltage0 frequency", f"{config.centre_frequency_hz:.0f}", config.centre_within_hz
        )
        self._set("INPUT voltage0 quadrature_tracking_en", f"{config.iq_tracking:d}")
        for stage in ("rf", "bb"):
            self._set(f"INPUT voltage0 {stage}_dc_offset_tracking_en", f"{config.dc_tracking:d}")
        self.make_safe()  # a new rate calibrates the transmitter too, which may wake it
        self._iiod.command(f"TIMEOUT {round(1e3 * (config.timeout_s + self._record_s))}")
        self._iiod.command(f"SET {self._capture} BUFFERS_COUNT 1")

    @property
    def _record_s(self) -> float:
        return self.config.record_length / self.config.sample_rate_hz

    def _read(self, name: str) -> str:
        return self._iiod.read(f"{self._control} {name}")

    def _set(self, name: str, value: str, tolerance: float = 0.0) -> None:
        """Write an attribute, read it back, and keep the reply for `read_settings`."""
        self._iiod.write(f"{self._control} {name}", value)
        self._values[name] = reply = self._read(name)
        if not re.fullmatch(_NUMBER, value):
            self.confirm(name, reply, value)
        elif found := re.fullmatch(rf"({_NUMBER})(?: dB)?", reply):
            self.confirm(name, float(found[1]), float(value), tolerance)
        else:
            raise self.link.garbled(reply)

    def read_settings(self) -> DigitizerSettings:
        """Raises `BenchFault` if anything that was set has changed, the transmitter's state included."""
        settings = super().read_settings()
        for name, value in self._values.items():
            self.confirm(name, self._read(name), value)
        return settings

    def take_record(self) -> Record:
        """One buffer of I1, Q1, I2 and Q2."""
        count = self.config.record_length + _LEAD_SAMPLES
        data = self._iiod.read_buffer(self._capture, count, 4, self._record_s)
        codes = np.frombuffer(data, "<i2").reshape(count, 4)[_LEAD_SAMPLES:]
        if codes.min() < -_FULL_SCALE or codes.max() >= _FULL_SCALE:
            raise self.link.fault("its samples are not signed 12-bit codes", "Restart it.")
        samples = codes.astype(np.float32).view(np.complex64)
        return radio_record(samples, self.config.sample_rate_hz, _BITS, full_scale=_FULL_SCALE)
