"""Any radio that GNU Radio runs, through a ZeroMQ PUB sink."""

import math
import re
import time
from collections.abc import Generator, Iterator
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, Field

from ....formats import Count, InputError, Number, format_quantity
from ...errors import WrongInstrument
from ...link import Links
from ...options import Line, Wait
from ...roles import DigitizerSettings, Identity, Operator
from .gnuradio_messages import BadMessage, Message, Tag, not_pairs, parse_message
from .radio import Block, Gain, RadioOptions, StreamingRadio, settings_at

_BREAK_TAGS = ("rx_time", "rx_rate", "rx_freq")
"""A radio's source block sends these when it starts, after an overflow, and when it is tuned."""
_QUEUED_MESSAGES = 500
"""At GNU Radio's usual 4096 items each, that is 33 MB, or 0.1 s at 20 MS/s."""
_DOUBLED_IN_A_ROW = 8
"""So many messages that each count twice their pairs are single samples, and not a pattern of losses."""
_LONG_IDLE_S = 2.0
_MOST_OVERSHOOT = 3.0
"""Of full scale. A radio's mixer and filters take a clipped sample beyond it, but not so far."""
_CHECK_FLOWGRAPH = "Check that the flowgraph runs, and that it ends in a ZMQ PUB Sink with this address."


def _check_address(address: str) -> str:
    found = re.fullmatch(r"(?:tcp://)?([A-Za-z0-9][\w.-]*|\*):(\d{1,5})/?", address.strip(), re.IGNORECASE)
    if not found or not 0 < int(found[2]) < 2**16:
        raise ValueError("write the sink's address as tcp://host:port, such as tcp://127.0.0.1:5555")
    if found[1] in ("*", "0.0.0.0"):
        raise ValueError(f"name the computer that runs the flowgraph, such as tcp://127.0.0.1:{found[2]}")
    return f"tcp://{found[1]}:{found[2]}"


def _check_no_test(count: int) -> int:
    if count:
        raise ValueError("polbench cannot restart a flowgraph. Restart it yourself, and then run verify")
    return count


class GnuRadioZmq(StreamingRadio):
    """Nothing can be set or read back, so the bench file declares what the flowgraph does."""

    class Options(RadioOptions):
        streams: ClassVar[bool] = True

        address: Annotated[Line, AfterValidator(_check_address)]
        discard_s: Wait = 0.25
        """At the start of each capture, to empty the flowgraph's buffers and the radio's."""
        gain_db: Gain = 0.0
        """What the flowgraph sets. It is only recorded."""
        bits: Annotated[Count, Field(ge=2, le=24)] = 12
        """Of the radio's converters."""
        full_scale: Annotated[Number, Field(gt=0)] = 1.0
        """The size of I or Q at which they clip."""
        test_reopenings: Annotated[Count, AfterValidator(_check_no_test)] = 0

    config: Options

    @classmethod
    def open(cls, label: str, options: Options, links: Links, operator: Operator | None) -> Self:
        """Connect to the sink. The arguments are those of `Driver.open`."""
        return cls(label, options, links)

    def __init__(self, label: str, options: Options, links: Links) -> None:
        try:
            import zmq
        except ImportError as error:
            raise InputError(
                "The driver gnuradio-zmq needs pyzmq. Install it with: pip install 'polbench[zmq]'"
            ) from error
        self._zmq: Any = zmq
        self._context = zmq.Context()
        super().__init__(label, options, links)
        self.identity = Identity("GNU Radio", "ZeroMQ stream", options.serial or "")
        self.full_scale = options.full_scale
        self._next_index, self._heard_at_s = 0, math.inf
        self._tuning: dict[str, Any] = {}
        # It subscribes to nothing. Its connection ends when the flowgraph does, even between captures.
        self._watcher = self._context.socket(zmq.SUB)
        self._events = self._watcher.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        )
        self._watcher.connect(options.address)
        if not self._events.poll(self._timeout_ms):
            raise self.fault(f"cannot connect within {options.timeout_s:g} s", _CHECK_FLOWGRAPH)
        if self._next_event() != zmq.EVENT_HANDSHAKE_SUCCEEDED:
            raise self.fault("what answers is not a PUB sink", _CHECK_FLOWGRAPH)

    @property
    def _timeout_ms(self) -> int:
        return math.ceil(1e3 * self.config.timeout_s)

    def _next_event(self) -> int:
        from zmq.utils.monitor import recv_monitor_message

        return recv_monitor_message(self._events)["event"]

    def close(self) -> None:
        """The flowgraph goes on running."""
        self._context.destroy(linger=0)

    def make_safe(self) -> None:
        """Nothing: only the flowgraph can switch a transmitter."""

    def configure(self, range_v: tuple[float, float]) -> DigitizerSettings:
        """The settings are the declared ones, whatever is asked for."""
        self._settings = settings_at(self.config, [self.config.gain_db] * 2)
        return self.read_settings()

    def read_settings(self) -> DigitizerSettings:
        """Raises `BenchFault` if the flowgraph has stopped since it was opened, even if it runs again."""
        settings = self.held()
        if self._events.poll(0):
            raise self.fault("the flowgraph was stopped, or its connection was lost", _CHECK_FLOWGRAPH)
        return settings

    def check_peak(self, peak: float) -> None:
        """Samples on another scale would be taken for clipping, which less gain does not mend."""
        super().check_peak(peak)
        if peak > _MOST_OVERSHOOT * self.full_scale:
            raise self.fault(
                f"its samples reach {peak:.3g}, though full_scale is {self.full_scale:g}",
                "Set full_scale to the size of I or Q at which the radio clips, after any scaling in the "
                "flowgraph.",
            )

    def blocks(self) -> Generator[Block, None, None]:
        """On a new subscription, since an old one would hold old samples."""
        self.read_settings()
        zmq, socket = self._zmq, self._context.socket(self._zmq.SUB)
        try:
            socket.setsockopt(zmq.RCVHWM, _QUEUED_MESSAGES)
            socket.setsockopt(zmq.RCVTIMEO, self._timeout_ms)
            socket.setsockopt(zmq.SUBSCRIBE, b"")
            socket.connect(self.config.address)
            self.note(">", "subscribe")
            doubled, last_count = 0, 0
            while True:
                frame = socket.recv(copy=False)
                if frame.more:  # the sink's optional key
                    continue
                message = parse_message(frame.buffer)
                lost = message.index - self._next_index
                doubled = doubled + 1 if lost == last_count > 0 else 0
                if doubled == _DOUBLED_IN_A_ROW:
                    raise not_pairs()
                self._follow(message)
                last_count = len(message.samples)
                yield from self._between_breaks(message, follows=not lost)
        except zmq.Again as error:
            raise self.fault(
                f"no samples came within {self.config.timeout_s:g} s", _CHECK_FLOWGRAPH
            ) from error
        except BadMessage as error:
            raise self.fault(*error.args) from error
        finally:
            socket.close(linger=0)

    def _follow(self, message: Message) -> None:
        """Keep the place in the stream. A flowgraph that starts again counts from zero."""
        now_s = time.monotonic()
        idle_s, age_s = now_s - self._heard_at_s, message.index / self.config.sample_rate_hz
        if message.index < self._next_index or _LONG_IDLE_S < idle_s > age_s:
            raise self.fault(
                f"its count shows that the flowgraph started again {format_quantity(age_s, 's')} ago",
                "Leave it running. If it did not, check that the sink is complex, with a vector length of 2.",
            )
        self._next_index, self._heard_at_s = message.index + len(message.samples), now_s

    def _between_breaks(self, message: Message, *, follows: bool) -> Iterator[Block]:
        start = 0
        tags = sorted((tag for tag in message.tags if tag.key in _BREAK_TAGS), key=lambda tag: tag.index)
        if tags:
            self._check_tuning(tags)
        for tag in tags:
            end = max(tag.index - message.index, start)
            yield message.samples[start:end], follows
            start, follows = end, False
        yield message.samples[start:], follows

    def _check_tuning(self, tags: list[Tag]) -> None:
        """A tag comes only once, so a retry would go on at the wrong frequency. These faults are final."""
        for tag in tags:
            if tag.key != "rx_time" and self._tuning.setdefault(tag.key, tag.value) != tag.value:
                raise self.fault(
                    f"its tag {tag.key} changed from {self._tuning[tag.key]} to {tag.value}",
                    "Tune the radio back, and do not tune it during a run.",
                    WrongInstrument,
                )
        config, tuned_hz, rate_hz = self.config, self._tuning.get("rx_freq"), self._tuning.get("rx_rate")
        if not isinstance(tuned_hz, int | float):
            return
        # A flowgraph that decimates may pick any part of the radio's span.
        spare_hz = max(rate_hz - config.sample_rate_hz, 0) if isinstance(rate_hz, int | float) else 0
        channel_hz = config.sample_rate_hz / config.fft_size
        if abs(tuned_hz - config.centre_frequency_hz) > (spare_hz + channel_hz) / 2:
            raise self.fault(
                f"its tag rx_freq says that the radio is tuned to {tuned_hz / 1e6:.9g} MHz, not to "
                f"{config.centre_frequency_hz / 1e6:.9g} MHz",
                "Tune it back, or correct centre_frequency. If the flowgraph shifts the frequency, remove "
                "that tag with a Tag Gate.",
                WrongInstrument,
            )
