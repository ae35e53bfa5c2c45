"""A source's mount, turned by command lines that the bench file gives."""

import re
import time
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from ....formats import Count, Duration, Number
from ...options import Line, RotatorOptions
from ..base import wait_until
from ..commands import CommandDriver, CommandOptions

_ANGLE = "{angle}"
_NUMBER = r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*"
_CHECK_MOUNT = "Check that the mount is free to turn and has been homed, and `move` in the bench file."


def _has_angle(text: str) -> str:
    if text.count(_ANGLE) != 1:
        raise ValueError(f"write {_ANGLE} once, where the number stands, as in 'MOVE {_ANGLE}'")
    return text


class CommandRotator(CommandDriver):
    """Sends the user's line for a move, and then asks for the position until the mount is there."""

    class Options(CommandOptions, RotatorOptions):
        move: Annotated[Line, AfterValidator(_has_angle)]
        query: Line
        reply: Annotated[Line, AfterValidator(_has_angle)] = _ANGLE
        """The form of the answer to `query`."""
        stop: Line | None = None
        acknowledgement: Line | None = None
        """What the controller answers to `move`, `stop` and each line of `setup`, if it answers them."""
        units_per_degree: Annotated[Number, Field(ge=-1e9, le=1e9)] = 1.0
        """Of the controller's numbers. It is negative if they count from e2 towards e1."""
        decimals: Annotated[Count, Field(le=9)] = 3
        move_timeout_s: Annotated[Duration, Field(gt=0, le=3600)] = 120.0

        @model_validator(mode="after")
        def _check_resolution(self) -> Self:
            if 10.0**-self.decimals / 2 > self.tolerance_deg * abs(self.units_per_degree):
                raise ValueError(
                    "with these `decimals` and `units_per_degree`, an angle cannot be set within `tolerance`"
                )
            return self

    config: Options

    def set_angle(self, angle_deg: float) -> None:
        """The `setup` lines go before every move, so that they hold after a power cycle too."""
        config = self.config
        config.check_angle(angle_deg)
        # Adding zero turns -0 into 0, which some controllers need.
        number = f"{round(angle_deg * config.units_per_degree, config.decimals) + 0.0:.{config.decimals}f}"
        for line in (*config.setup, config.move.replace(_ANGLE, number)):
            self._send(line)
        last_deg, moved_at = None, time.monotonic()

        def has_arrived() -> bool:
            nonlocal last_deg, moved_at
            before_deg, last_deg = last_deg, self.read_angle_deg()
            if before_deg is None:
                return False
            # Twice, since a mount that overshoots passes the angle once before it stops.
            if config.is_at(before_deg, angle_deg) and config.is_at(last_deg, angle_deg):
                return True
            if last_deg != before_deg:
                moved_at = time.monotonic()
            elif time.monotonic() - moved_at > config.timeout_s:
                raise self.link.fault(f"it stands at {last_deg:g}°, not {angle_deg:g}°", _CHECK_MOUNT)
            return False

        if not wait_until(has_arrived, config.move_timeout_s):
            cause = f"after {config.move_timeout_s:g} s it is at {last_deg:g}°, not {angle_deg:g}°"
            raise self.link.fault(cause, "Raise `move_timeout` or `tolerance` in the bench file.")

    def read_angle_deg(self) -> float:
        """The reply to `query`, in degrees."""
        reply = self.ask(self.config.query)
        before, after = (re.escape(part.strip()) for part in self.config.reply.split(_ANGLE))
        if (found := re.fullmatch(before + _NUMBER + after, reply, re.IGNORECASE)) is None:
            cause = f"it answered {self.config.query!r} with {reply[:60]!r}"
            raise self.link.fault(cause, "Check its cable, and `reply` in the bench file.")
        return self.parse_numbers(found[1], 1)[0] / self.config.units_per_degree

    def make_safe(self) -> None:
        """Send `stop`, if there is one, so that a move does not go on after a fault."""
        if self.config.stop is not None:
            self.link.write_if_failed(self.config.stop)
            self._send(self.config.stop)

    def _send(self, line: str) -> None:
        expected = self.config.acknowledgement
        if expected is None:
            self.write(line)
        elif (reply := self.ask(line)).casefold() != expected.strip().casefold():
            cause = f"it answered {line!r} with {reply[:60]!r}"
            raise self.link.fault(cause, "Check that command, and `acknowledgement` in the bench file.")
