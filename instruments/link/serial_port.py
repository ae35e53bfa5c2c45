"""A serial port. pyvisa-py reads one a byte at a time and cannot clear it, so pyserial is used directly."""

import contextlib
import os
import time
from dataclasses import replace

import serial

from ..addresses import SerialSettings
from .transport import ByteStream, CannotConnect, explain

_POLL_S = 0.02
"""The port's own timeout. It stays fixed, because pyserial sets the whole port up again at each change."""
_QUIET_S = 0.05
"""A reply that is still arriving has no pause this long: it is 1.5 characters at 300 baud."""
_PARITIES = {"none": serial.PARITY_NONE, "odd": serial.PARITY_ODD, "even": serial.PARITY_EVEN}
_CHECK_PORT = (
    "Check the port's name and its cable, and that no other program has it open. "
    "On Linux, your user must be in the port's group, which is usually dialout."
)


class SerialPort(ByteStream):
    """A port by its name in the operating system, with no flow control."""

    def __init__(self, device: str, settings: SerialSettings) -> None:
        super().__init__()
        if os.path.realpath(device).startswith("/dev/pts/"):
            # A virtual port, such as socat makes, passes whole bytes. Linux refuses to give it other framing.
            settings = replace(settings, data_bits=8, parity="none")
        self._device, self._settings = device, settings
        self._port: serial.SerialBase | None = None

    def open(self, timeout_s: float) -> None:
        """Opening also drops what the computer had received before."""
        if self._port is not None:
            return
        try:
            self._port = serial.serial_for_url(
                self._device,
                baudrate=self._settings.baud,
                bytesize=self._settings.data_bits,
                parity=_PARITIES[self._settings.parity],
                stopbits=self._settings.stop_bits,
                timeout=_POLL_S,
                write_timeout=timeout_s,
            )
        except Exception as error:  # termios.error, for one, is no OSError
            raise CannotConnect(explain(error), _CHECK_PORT) from error

    def close(self) -> None:
        """Never raises."""
        port, self._port = self._port, None
        if port is not None:
            with contextlib.suppress(Exception):
                port.close()

    def check_open(self) -> None:
        """A USB port that was unplugged fails when it is asked how much has arrived."""
        self._waiting()

    def clear(self, timeout_s: float) -> None:
        """Read until the port is quiet, since an old reply may still be on its way."""
        self._unread.clear()
        started = heard = time.monotonic()
        while (now := time.monotonic()) < min(heard + _QUIET_S, started + timeout_s):
            if self.receive(_POLL_S):
                heard = now

    def write(self, data: bytes, timeout_s: float) -> None:
        """The timeout is the one that the port was opened with."""
        self._opened().write(data)

    def receive(self, wait_s: float) -> bytes:
        """It waits for one poll, whatever `wait_s` is."""
        return self._opened().read(max(1, self._waiting()))

    def _waiting(self) -> int:
        return self._opened().in_waiting  # pyright: ignore[reportAttributeAccessIssue]

    def _opened(self) -> serial.SerialBase:
        if self._port is None:
            raise ConnectionError("the link is closed")
        return self._port
