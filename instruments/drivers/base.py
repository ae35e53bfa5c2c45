"""What drivers have in common: identity, strict replies, read-back and bounded waits."""

import math
import re
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self

from pymeasure.instruments import Instrument

from ...formats import InputError
from ...formats.spelling import suggest
from ..errors import BenchFault, WrongInstrument
from ..link import Link, Links, address_mistake
from ..options import SAME_SETTING_DB, AttenuatorOptions, SwitchOptions
from ..roles import Identity, Operator

CHECK_PANEL = "Check that the bench file suits this model, and that nobody is using its front panel."

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_SCPI_INFINITY = 9.9e37
_READ_BACK_TOLERANCE = 1e-6
"""Relative. Many instruments reply with only seven digits."""
_SHORTEST_POLL_S, _POLL_SHARE = 0.0005, 0.02
"""A pause between polls is this share of the time waited so far, so a long wait sends few queries."""


class Driver(Instrument):
    """A pymeasure instrument on a `Link`. A subclass adds `Options` and the methods of its role."""

    model_pattern: ClassVar[str] = ""
    """A regular expression that "maker,model" from `*IDN?` must contain, in either case."""
    line_end: ClassVar[str] = "\n"
    usual_port: ClassVar[int | None] = None
    """The instrument's TCP port, to suggest where a bench file gives only a host."""
    gpib_only: ClassVar[bool] = False

    def __init__(self, link: Link, options: Any) -> None:
        super().__init__(link, link.label, includeSCPI=False)
        link.line_end = self.line_end
        self.link = link
        self.config = options
        """The instrument's keys in the bench file. pymeasure has a meaning of its own for `options`."""
        self.identity = self.identify()

    @classmethod
    def open(cls, label: str, options: Any, links: Links, operator: Operator | None) -> Self:
        """Connect to the instrument and check its identity.

        Args:
            label: The instrument's name in messages.
            options: Its keys in the bench file, as an instance of the driver's `Options`.
            links: The bench's connections, from which the driver takes its link.
            operator: Asks a person to do something. It is None in an unattended run.

        Returns:
            The open driver.
        """
        link = links.open(
            label,
            options.address,
            options.timeout_s,
            serial=options.serial_settings(),
            prologix=options.prologix,
        )
        return cls(link, options)

    @classmethod
    def address_mistake(cls, options: Any, visa_library: str) -> str | None:
        """Say what is wrong with the address, without contacting anything.

        Args:
            options: The instrument's keys in the bench file.
            visa_library: The bench file's, which may be empty.

        Returns:
            The cause and the remedy, or None if the address may be right. A driver with an `open` of its own
            may take any address.
        """
        if cls.open.__func__ is not Driver.open.__func__:
            return None
        return address_mistake(options.address, visa_library, cls.usual_port, gpib_only=cls.gpib_only)

    def identify(self) -> Identity:
        """Ask `*IDN?`, check the model, and clear errors that others left.

        Returns:
            The four fields of the reply.

        Raises:
            WrongInstrument: The maker and model do not match `model_pattern`.
        """
        self.link.clear()
        reply = self.ask("*IDN?")
        if reply.startswith("-99 Unrecognized"):
            raise self.wrong_instrument("a Mini-Circuits unit")
        fields = [field.strip() for field in reply.split(",", 3)]
        if len(fields) < 4 or not all(re.fullmatch(r"[A-Za-z0-9][\w .&/()+-]*", f) for f in fields[:2]):
            raise self.link.garbled(reply)
        if not re.search(self.model_pattern, ",".join(fields[:2]), re.IGNORECASE):
            raise self.wrong_instrument(repr(reply))
        self.write("*CLS")
        return Identity(*fields)

    def wrong_instrument(self, found: str) -> BenchFault:
        """End the link because another kind of instrument answers.

        Args:
            found: What answered, in words.

        Returns:
            The fault to raise.
        """
        remedy = "Correct the address, the driver or the model in the bench file."
        return self.link.fault(f"the instrument there is {found}", remedy, WrongInstrument)

    def make_safe(self) -> None:
        """Nothing, for an instrument that neither emits nor attenuates."""

    def ask(self, command: str, query_delay: float | None = None) -> str:
        """Send a query and read its reply.

        Args:
            command: One line, without its line end.
            query_delay: Seconds to add to the timeout. They are not slept.

        Returns:
            The reply, without white space at its ends.
        """
        return self.link.ask(command, query_delay or 0.0)

    def ask_number(self, command: str) -> float:
        """Send a query whose reply is one number.

        Args:
            command: The query.

        Returns:
            The number, which is finite.
        """
        return self.parse_numbers(self.ask(command), 1)[0]

    def ask_integer(self, command: str, low: int, high: int) -> int:
        """Send a query whose reply is a whole number.

        Args:
            command: The query.
            low: The least valid reply.
            high: The greatest valid reply.

        Returns:
            The number.
        """
        value = self.ask_number(command)
        if not (value.is_integer() and low <= value <= high):
            raise self.link.garbled(f"{value:g}")
        return int(value)

    def ask_flag(self, command: str) -> bool:
        """Send a query whose reply is 1 or 0, or ON or OFF.

        Args:
            command: The query.

        Returns:
            True for 1 or ON.
        """
        return self.parse_flag(self.ask(command))

    def ask_each(self, queries: Sequence[str]) -> Iterable[str]:
        """Send several queries. A driver whose instrument allows it may put them in one message.

        Args:
            queries: The queries.

        Returns:
            The reply to each, in order.
        """
        return map(self.ask, queries)

    def parse_flag(self, reply: str) -> bool:
        """Read a reply as a flag.

        Args:
            reply: 1 or 0, or ON or OFF. Anything else is a fault.

        Returns:
            True for 1 or ON.
        """
        if reply.upper() not in ("1", "+1", "ON", "0", "+0", "OFF"):
            raise self.link.garbled(reply)
        return reply.upper() in ("1", "+1", "ON")

    def parse_numbers(self, reply: str, count: int) -> list[float]:
        """Read a reply as numbers. SCPI's codes for infinity and not-a-number are faults.

        Args:
            reply: Numbers with commas or semicolons between them.
            count: How many there must be.

        Returns:
            The numbers, all finite.
        """
        fields = [field.strip() for field in re.split("[,;]", reply)]
        if len(fields) != count or not all(_NUMBER.fullmatch(field) for field in fields):
            raise self.link.garbled(reply)
        values = [float(field) for field in fields]
        if any(abs(value) >= _SCPI_INFINITY for value in values):
            raise self.link.fault(f"it has no valid reading ({reply})", "Check its inputs for overload.")
        return values

    def check_errors(self) -> list[Any]:
        """Raise the first entry of the error queue, which pymeasure would only log."""
        reply = self.ask("SYST:ERR?")
        code = re.match(r"([+-]?\d+)\s*,", reply)
        if code is None:
            raise self.link.garbled(reply)
        if int(code[1]) != 0:
            raise self.link.fault(f"it reports the error {reply}", CHECK_PANEL)
        return []

    def wait_for_completion(self, work_s: float = 0.0) -> None:
        """Ask `*OPC?`, and wait for the reply.

        Args:
            work_s: Seconds to allow beyond the timeout.
        """
        reply = self.ask("*OPC?", work_s)
        if reply not in ("1", "+1"):
            raise self.link.garbled(reply)

    def confirm(self, what: str, found: Any, wanted: Any, tolerance: float = 0.0) -> None:
        """Raise `BenchFault` unless a setting reads back as it was set.

        Args:
            what: The setting's name in the message.
            found: What was read back.
            wanted: What was set.
            tolerance: The largest difference to accept between numbers, in their own unit.
        """
        if found != wanted and not (tolerance and abs(found - wanted) <= tolerance):
            raise self.link.fault(f"{what} reads back as {found!r}, not {wanted!r}", CHECK_PANEL)

    def send_settings(self, settings: Mapping[str, str | float]) -> None:
        """Send settings in order, then check for errors and read all of them back.

        Args:
            settings: Values by their SCPI headers, as for `confirm_settings`.
        """
        for header, value in settings.items():
            self.write(f"{header} {value if isinstance(value, str) else format_number(value)}")
        self.check_errors()
        self.confirm_settings(settings)

    def confirm_settings(self, settings: Mapping[str, str | float]) -> None:
        """Query each header, and raise `BenchFault` unless it has its value.

        Args:
            settings: Values by their SCPI headers. Give a word in its short form; the reply may be in either
                form.
        """
        replies = self.ask_each([f"{header}?" for header in settings])
        for (header, value), reply in zip(settings.items(), replies, strict=True):
            if isinstance(value, bool):
                self.confirm(header, self.parse_flag(reply), value)
            elif isinstance(value, str):
                self.confirm(header, reply[: len(value)].upper(), value.upper())
            else:
                self.confirm(
                    header, self.parse_numbers(reply, 1)[0], value, _READ_BACK_TOLERANCE * abs(value)
                )

    def settle(self) -> None:
        """Wait for the bench file's `settle`, as a source does after each change."""
        if self.config.settle_s:
            time.sleep(self.config.settle_s)


def format_number(value: float) -> str:
    """Fifteen digits, where pymeasure's usual formats keep six or seven."""
    return f"{value:.15g}"


def wait_until(done: Callable[[], bool], timeout_s: float) -> bool:
    """Poll until a condition holds. The pauses add about 2 % to the wait, or 0.5 ms.

    Args:
        done: Tests the condition. It is called at least once.
        timeout_s: How long to go on, in seconds.

    Returns:
        Whether the condition came true in time.
    """
    start = time.monotonic()
    while not done():
        waited_s = time.monotonic() - start
        if waited_s >= timeout_s:
            return False
        time.sleep(max(_SHORTEST_POLL_S, _POLL_SHARE * waited_s))
    return True


def exact_setting(label: str, options: AttenuatorOptions, attenuation_db: float) -> float:
    """The attenuator's setting of this value. A value between two settings is refused, not rounded."""
    nearest = min(options.settings_db(), key=lambda setting: abs(setting - attenuation_db))
    if not math.isclose(nearest, attenuation_db, abs_tol=SAME_SETTING_DB):
        raise InputError(f"{label} has no setting of {attenuation_db:g} dB. The nearest is {nearest:g} dB.")
    return nearest


def even_steps(maximum_db: float, step_db: float) -> tuple[float, ...]:
    """The settings from 0 to the maximum."""
    steps = int(maximum_db / step_db + 1e-6)  # a rounding error must not cost the last step
    return tuple(round(index * step_db, 6) for index in range(steps + 1))


def check_position(label: str, options: SwitchOptions, switch: str, position: int) -> None:
    """Refuse a switch or a position that the box does not have."""
    positions = options.positions()
    if switch not in positions:
        raise InputError(f"{label} has no switch {switch!r}. {suggest(switch, list(positions))}")
    if position not in positions[switch]:
        valid = ", ".join(map(str, positions[switch]))
        raise InputError(f"{label} has no position {position} on switch {switch}. Use one of {valid}.")
