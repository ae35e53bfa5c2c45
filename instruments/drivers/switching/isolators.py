"""What takes the tone of an analyser that cannot switch it off out of the bench: a switch, or a person."""

from ...options import IsolatorOptions
from ..manual import _ManualOptions, _ManualSource
from ..sources.relay import Relay
from ..sources.serial_relay import SerialRelay


class RelayIsolator(Relay):
    """A two-position switch of a switch box, which passes the tone in its on position."""

    class Options(Relay.Options, IsolatorOptions):
        enr: None = None  # pyright: ignore[reportIncompatibleVariableOverride]


class SerialRelayIsolator(SerialRelay):
    """A coaxial switch whose coil is fed through a relay board, and which passes the tone while it is."""

    class Options(SerialRelay.Options, IsolatorOptions):
        enr: None = None  # pyright: ignore[reportIncompatibleVariableOverride]


class ManualIsolator(_ManualSource):
    """A person who moves the cable on port 1."""

    class Options(_ManualOptions, IsolatorOptions):
        pass

    what = "the tone"

    def set_on(self, on: bool) -> None:
        """Ask for the cable to be put on or taken off."""
        if on:
            self._change("on", on, "Connect the tone: put the cable on the analyser's port 1")
        else:
            self._change("on", on, "Isolate the tone: take the cable off the analyser's port 1")
