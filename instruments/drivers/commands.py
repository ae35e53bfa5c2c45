"""Instruments driven by command lines that the bench file gives, and a noise source of that kind."""

from typing import Literal, Self

from pydantic import model_validator

from ..link import Link
from ..options import Line, NoiseSourceOptions, Options
from ..roles import Identity
from .base import Driver


class CommandOptions(Options):
    """The keys that every such instrument has."""

    setup: tuple[Line, ...] = ()
    identity_query: Line | None = None
    identity_match: Line | None = None
    line_end: Literal["lf", "crlf"] = "lf"

    @model_validator(mode="after")
    def _check_identity(self) -> Self:
        if self.identity_match is not None and self.identity_query is None:
            raise ValueError("`identity_match` needs an `identity_query`, such as '*IDN?'")
        return self


class CommandDriver(Driver):
    """Identifies itself as its `CommandOptions` say."""

    def identify(self) -> Identity:
        """A reply in the form of `*IDN?` is split into its fields; any other is taken as the model."""
        self.link.line_end = "\r\n" if self.config.line_end == "crlf" else "\n"
        stated = self.config.serial or ""
        if self.config.identity_query is None:
            return Identity(serial=stated)
        self.link.clear()
        reply = self.ask(self.config.identity_query)
        if (self.config.identity_match or "").casefold() not in reply.casefold():
            raise self.wrong_instrument(repr(reply))
        fields = [field.strip() for field in reply.split(",", 3)]
        return Identity(*fields) if len(fields) == 4 else Identity(model=reply, serial=stated)


class Commands(CommandDriver):
    """Sends the user's lines exactly as written. Only the two queries may be answered."""

    class Options(CommandOptions, NoiseSourceOptions):
        on: Line
        off: Line
        query: Line | None = None
        on_reply: Line = "1"
        off_reply: Line = "0"

        @model_validator(mode="after")
        def _check_commands(self) -> Self:
            if self.on == self.off or self.on_reply.casefold() == self.off_reply.casefold():
                raise ValueError("`on` must differ from `off`, and `on_reply` from `off_reply`")
            return self

    config: Options

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        self._on = False
        if options.query is None:
            self.make_safe()  # the only way to know the state of a source that cannot be asked

    def set_on(self, on: bool) -> None:
        """The `setup` lines go before every `on`, so that they hold after a power cycle too."""
        for line in (*self.config.setup, self.config.on) if on else (self.config.off,):
            self.write(line)
        self._on = on
        self.settle()
        self.confirm("the output", self.is_on(), on)

    def is_on(self) -> bool:
        """The reply to `query`, or without one, what was last sent."""
        if self.config.query is None:
            self.link.check()
            return self._on
        reply = self.ask(self.config.query)
        states = {
            self.config.on_reply.strip().casefold(): True,
            self.config.off_reply.strip().casefold(): False,
        }
        if reply.casefold() not in states:
            cause = f"it answered {self.config.query!r} with {reply[:60]!r}"
            raise self.link.fault(cause, "Check its cable, and `on_reply` and `off_reply` in the bench file.")
        return states[reply.casefold()]

    def make_safe(self) -> None:
        """Send `off`."""
        self.link.write_if_failed(self.config.off)
        self.set_on(False)
        if self.config.query is None:
            self.link.check_accepted()
