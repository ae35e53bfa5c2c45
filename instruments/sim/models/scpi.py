"""An instrument with a SCPI command tree, an error queue and the common commands."""

import functools
import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

from .base import Model, Reply, Session
from .syntax import ERRORS, ScpiError, header_pattern, integer, parse_message

_Method = TypeVar("_Method", bound=Callable[..., Any])
_QUEUE_LENGTH = 30


def command(*headers: str) -> Callable[[_Method], _Method]:
    """Make a method handle these headers. It gets their numeric suffixes, then the arguments as text."""

    def mark(method: _Method) -> _Method:
        vars(method)["headers"] = headers
        return method

    return mark


@dataclass(frozen=True)
class Setting:
    """A value with a command and a query, held once for each numeric suffix of its header."""

    header: str
    parse: Callable[[str], Any]
    default: Any


class ScpiModel(Model):
    """Subclasses list their `settings`, and mark other commands with `@command`.

    A command that fails sends no reply and queues an error; the rest of its message still runs.
    """

    identity: ClassVar[str]
    """The reply to *IDN?, with {serial} in it."""
    settings: ClassVar[Mapping[str, Setting]] = {}
    channels = 1
    """The largest numeric suffix."""

    def power_on(self) -> None:
        self.errors: list[int] = []
        self.event_status = 128
        self.reset()

    def reset(self) -> None:
        """Take the preset state."""
        self._values: dict[tuple[str, int], Any] = {}
        self.apply()

    def apply(self) -> None:
        """Tell the rig what it needs to know, after any setting has changed."""

    def get(self, name: str, channel: int = 1) -> Any:
        """The value of a setting."""
        return self._values.get((name, channel), self.settings[name].default)

    def put(self, name: str, value: Any, channel: int = 1) -> None:
        """Change a setting."""
        self._values[name, channel] = value
        self.apply()

    def show(self, value: Any) -> str:
        """A value as this instrument prints it."""
        if isinstance(value, float):
            return f"{value:+.11E}"
        return str(int(value) if isinstance(value, bool) else value)

    def can_refuse(self, message: str) -> bool:
        return any(_is_refusable(header) for header, _ in parse_message(message))

    def respond(self, message: str, session: Session, *, refuse: bool = False) -> Reply | None:
        replies: list[Reply] = []
        for header, arguments in parse_message(message):
            try:
                if refuse and _is_refusable(header):
                    refuse = False
                    raise ScpiError(-200)
                result = self._execute(header, arguments)
            except ScpiError as error:
                self.report(error.code)
                continue
            if result is not None:
                replies.append(result if isinstance(result, Reply) else Reply(self.show(result).encode()))
        if not replies:
            return None
        return Reply(b";".join([reply.data for reply in replies]), any(reply.is_block for reply in replies))

    def report(self, code: int) -> None:
        """Queue an error, and set its bit in the event status register."""
        self.event_status |= 32 if code > -200 else 16
        if len(self.errors) < _QUEUE_LENGTH:
            self.errors.append(code)
        else:
            self.errors[-1] = -350

    def _execute(self, header: str, arguments: list[str]) -> Any:
        for pattern, name, signature in _methods(type(self)):
            if match := pattern.fullmatch(header):
                values = [*self._suffixes(match), *arguments]
                try:
                    signature.bind(self, *values)
                except TypeError:
                    raise ScpiError(-108 if len(values) >= len(signature.parameters) else -109) from None
                return getattr(self, name)(*values)
        for name, setting in self.settings.items():
            if match := header_pattern(setting.header).fullmatch(header.removesuffix("?")):
                channel = (self._suffixes(match) or [1])[0]
                if len(arguments) != (0 if header.endswith("?") else 1):
                    raise ScpiError(-108 if arguments else -109)
                if not arguments:
                    return self.get(name, channel)
                return self.put(name, setting.parse(arguments[0]), channel)
        raise ScpiError(-113)

    def _suffixes(self, match: re.Match[str]) -> list[int]:
        suffixes = [int(digits or 1) for digits in match.groups()]
        if not all(1 <= suffix <= self.channels for suffix in suffixes):
            raise ScpiError(-114)
        return suffixes

    @command("*IDN?")
    def _identify(self) -> str:
        return self.identity.format_map(vars(self))

    @command("*RST")
    def _preset(self) -> None:
        self.reset()

    @command("*CLS")
    def _clear(self) -> None:
        self.errors.clear()
        self.event_status = 0

    @command("*ESR?")
    def _read_event_status(self) -> int:
        status, self.event_status = self.event_status, 0
        return status

    @command("*ESE", "*SRE")
    def _enable_service_request(self, mask: str) -> None:
        integer(0, 255)(mask)  # a socket has no service request line

    @command("*OPC")
    def _mark_complete(self) -> None:
        self.event_status |= 1

    @command("*OPC?")
    def _is_complete(self) -> int:
        return 1

    @command("*WAI")
    def _wait(self) -> None:
        """Commands already run one after another."""

    @command("*TST?")
    def _self_test(self) -> int:
        return 0

    @command("SYSTem:ERRor[:NEXT]?")
    def _next_error(self) -> str:
        return self.describe_error(self.errors.pop(0) if self.errors else 0)

    def describe_error(self, code: int) -> str:
        """An entry of the error queue, where 0 means that it is empty."""
        return f'{code:+d},"{ERRORS.get(code, "No error")}"'


def _is_refusable(header: str) -> bool:
    return not header.endswith("?") and header not in (":*CLS", ":*WAI", ":*OPC")


@functools.cache
def _methods(model: type) -> list[tuple[re.Pattern[str], str, inspect.Signature]]:
    return [
        (header_pattern(header), name, inspect.signature(method))
        for name, method in inspect.getmembers(model, inspect.isfunction)
        for header in getattr(method, "headers", ())
    ]
