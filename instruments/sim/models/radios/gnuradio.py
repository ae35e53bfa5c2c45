"""A GNU Radio flowgraph: a two-channel radio, Streams to Vector, and a ZMQ PUB Sink that passes tags."""

import struct
import threading
import time
from typing import Any, Self

from .....formats import InputError
from ...rig import RadioRig, RadioSetting
from .sample_stream import BLOCK, SampleStream

_MESSAGE_ITEMS = (4096, 8191, 1500, 4095)
"""Messages vary in size."""
_POLL_MS = 20
_RELEASE_S = 5.0
"""How long the system may take to free a port that was closed."""


def _symbol(text: str) -> bytes:
    return struct.pack(">BH", 2, len(text)) + text.encode()


def _time_tag(index: int, time_s: float) -> bytes:
    """As a USRP source sends after an overflow: whole seconds and their fraction, in a tuple."""
    value = struct.pack(">BIBQBd", 12, 2, 11, int(time_s), 4, time_s % 1)
    return struct.pack("<Q", index) + _symbol("rx_time") + value + _symbol("usrp_source0")


class Flowgraph:
    """Publishes on a free port of 127.0.0.1 until it is closed.

    It sends only while it has a subscriber, and no faster than that one reads. Its count of items goes on
    with the clock in between, as that of a real sink does.
    """

    def __init__(self, rig: RadioRig, setting: RadioSetting) -> None:
        try:
            import zmq
        except ImportError as error:
            raise InputError(
                "The simulated flowgraph needs pyzmq. Install it with: pip install 'polbench[zmq]'"
            ) from error
        self._zmq: Any = zmq
        self._rig, self._setting = rig, setting
        self.address = "tcp://127.0.0.1:*"
        self._start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def restart(self) -> None:
        """Stop the flowgraph and run it again, which opens its radio anew."""
        self.close()
        self._rig.tune_radio()
        self._start()

    def close(self) -> None:
        """End the thread, and free the port."""
        self._stopping.set()
        self._thread.join()

    def _start(self) -> None:
        zmq = self._zmq
        context = zmq.Context()
        socket = context.socket(zmq.XPUB)
        for option, value in ((zmq.XPUB_VERBOSER, 1), (zmq.XPUB_NODROP, 1), (zmq.SNDHWM, 16)):
            socket.setsockopt(option, value)
        socket.setsockopt(zmq.SNDTIMEO, _POLL_MS)
        deadline = time.monotonic() + _RELEASE_S
        while True:
            try:
                socket.bind(self.address)
                break
            except zmq.ZMQError:
                if time.monotonic() > deadline:
                    context.destroy(linger=0)
                    raise
                time.sleep(_POLL_MS / 1e3)
        self.address = socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(context, socket), daemon=True)
        self._thread.start()

    def _run(self, context: Any, socket: Any) -> None:
        stream, started_s = SampleStream(self._rig), time.monotonic()
        subscribers, item, waiting = 0, 0, list[bytes]()
        try:
            while not self._stopping.is_set():
                if socket.poll(0 if subscribers else _POLL_MS):
                    subscribers += 1 if socket.recv()[0] else -1
                    item = max(item, round((time.monotonic() - started_s) * self._setting.rate_hz))
                    waiting.clear()
                elif subscribers and not waiting:
                    first, samples, overflowed = stream.read(BLOCK, self._setting)
                    tag = _time_tag(item, first / self._setting.rate_hz) if overflowed else b""
                    waiting, item = _messages(item, samples, tag), item + len(samples)
                elif subscribers:
                    try:
                        socket.send(waiting[0])
                        del waiting[0]
                    except self._zmq.Again:
                        continue
        finally:
            context.destroy(linger=0)


def _messages(item: int, samples: Any, tag: bytes) -> list[bytes]:
    """A block as messages. The tag, if any, is on the first item."""
    messages, start = [], 0
    while start < len(samples):
        end = start + _MESSAGE_ITEMS[len(messages) % len(_MESSAGE_ITEMS)]
        header = struct.pack("<HBQQ", 0x5FF0, 1, item + start, 1 if tag else 0)
        messages.append(header + tag + samples[start:end].astype("<c8", copy=False).tobytes())
        start, tag = end, b""
    return messages
