"""The faults that a simulated bench can have, and how they are written."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from ...formats import InputError
from ...formats.spelling import suggest
from .wiring import AT_POWER_ON


class _Kind(NamedTuple):
    description: str
    default: float | None = None
    """None where the fault takes no number."""
    most: float = 1.0
    above: float = 0.0


_KINDS = {
    "drop": _Kind("a connection is reset; =P per message", 0.002),
    "late-reply": _Kind("a reply comes after the timeout; =P per reply", 0.002),
    "garble": _Kind("a text reply is corrupted; =P per reply", 0.002),
    "truncate": _Kind("a binary block stops short; =P per block", 0.015),
    "error": _Kind("an instrument refuses a command; =P per command", 0.004),
    "power-cycle": _Kind("an instrument loses its settings; =P per message", 0.001),
    "stuck-switch": _Kind(
        "contacts do not move during the run, but read back well; =box.switch from the start"
    ),
    "jammed-switch": _Kind("a switch does not move, and its read-back shows it; =box.switch"),
    "loss-of-lock": _Kind("the voltmeter unlocks for a few readings; =P per reading", 0.01),
    "no-lock": _Kind("no tone reaches the voltmeter's input A"),
    "interference": _Kind("a narrow carrier in some records; =P per record", 0.05),
    "steady-interference": _Kind("a narrow carrier in every record"),
    "gain-drift": _Kind("channel 2 drifts slowly; =percent, and as many degrees, in 150 records", 2.0, 20.0),
    "gain-jitter": _Kind("each channel's complex gain varies from record to record; =percent rms", 1.0, 20.0),
    "reconnection": _Kind("cables connected by hand vary; =degrees rms, and a tenth as many dB", 0.2, 10.0),
    "compression": _Kind("the receiver compresses; =dB, roughly, on the noise source at 0 dB", 0.5, 10.0),
    "filter-edges": _Kind("the receiver's filter skirts start inside the band; =dB per channel", 7.0, 40.0),
    "echo": _Kind("output 2 has an echo 2 microseconds late; =percent of the voltage", 5.0, 50.0),
    "output-delay": _Kind("output 2 is late against output 1; =ns", 50.0, 2000.0),
    "crosstalk": _Kind("each of the digitizer's channels leaks into the other; =dB down", 40.0, 120.0),
    "image": _Kind("noise at the mixer's image frequency gets through; =dB down", 15.0, 120.0),
    "alias": _Kind("noise from the next Nyquist zone gets through; =dB down", 15.0, 120.0),
    "iq-image": _Kind(
        "a radio's I and Q are out of balance; =dB by which the image is down", 25.0, 120.0, 10.0
    ),
    "phase-flip": _Kind("a radio's channel 2 turns by 180 degrees; =P per opening", 0.5),
    "overflow": _Kind("a radio's stream loses samples; =P per block", 0.1),
    "repeated-samples": _Kind("records repeat samples; =factor by which n is too high", 1.5, 10.0, above=1.0),
    "attenuator-step": _Kind("the 2 dB section is off, and the table does not know; =dB", 0.7, 10.0),
    "dead-channel": _Kind("one of the receiver's outputs is dead; =1 or 2", 2.0, 2.0),
    "dead-noise-source": _Kind("the noise diode does not turn on"),
    "crossed-cables": _Kind("the cables on the receiver's outputs have changed places"),
    "clipping": _Kind("far too much gain for any range; =dB", 60.0, 100.0),
    "low-level": _Kind("far too little gain for any range; =dB", 60.0, 100.0),
}

FAULTS: Mapping[str, str] = {name: kind.description for name, kind in _KINDS.items()}
"""Each fault's name and description. What follows "=" is its optional value, where P is a probability."""


def check_fault_name(name: str) -> None:
    """Raise `InputError` unless there is such a fault."""
    if name not in _KINDS:
        raise InputError(f"There is no fault {name!r}. {suggest(name, list(_KINDS))}")


def parse_fault(spec: str) -> tuple[str, Any]:
    """The name and value in "name" or "name=value". The value is a number, a switch or None."""
    name, equals, text = (part.strip() for part in spec.partition("="))
    check_fault_name(name)
    kind = _KINDS[name]
    if not equals:
        return name, kind.default
    if name.endswith("-switch"):
        if text not in AT_POWER_ON:
            raise InputError(f"There is no switch {text!r} for {name}. {suggest(text, list(AT_POWER_ON))}")
        return name, text
    if kind.default is None:
        raise InputError(f"The fault {name} takes no value. Leave out '={text}'.")
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if name == "dead-channel" and value not in (1, 2):
        raise InputError(f"There is no channel {text!r} to be dead. Give 1 or 2.")
    if not kind.above < value <= kind.most:
        raise InputError(
            f"The fault {name} cannot be {text!r}. Give a number above {kind.above:g}, up to {kind.most:g}."
        )
    return name, value
