"""A loopback server that plays a script, and a short way to open a driver."""

import contextlib
import socket
import threading

from polbench.instruments.registry import find_driver, open_instrument

# What a role needs from a bench file, with no waiting.
_ROLE_KEYS = {
    "noise_source": {"enr": "source.enr", "settle": "0 s"},
    "attenuator": {"settle": "0 s"},
    "switches": {"settle": "0 s"},
    "generator": {"settle": "0 s"},
    "tone_isolator": {"settle": "0 s"},
}


def make_options(role, name, /, **keys):
    """The options for keys as a bench file gives them."""
    return find_driver(role, name).Options.model_validate(
        {"driver": name, **_ROLE_KEYS.get(role, {}), **keys}
    )


def open_driver(links, role, name, /, operator=None, **keys):
    return open_instrument(role, name, make_options(role, name, **keys), links, operator)


def block(payload, digits=8):
    return f"#{digits}{len(payload):0{digits}d}".encode() + payload


class ScriptedInstrument:
    """Takes one client. Leaving the `with` fails unless exactly the script was played.

    A step is a command, or (command, reply). A text reply gets the line end, bytes go as they are,
    and a function is called with the socket.
    """

    def __init__(self, script, line_end="\n", greeting=b""):
        self._script = [(step, None) if isinstance(step, str) else step for step in script]
        self._end = line_end.encode()
        self._greeting = greeting
        self._heard = []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.settimeout(10)
        self.port = self._listener.getsockname()[1]
        self.address = f"TCPIP::127.0.0.1::{self.port}::SOCKET"
        self._thread = threading.Thread(target=self._play, daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, error, *_):
        self._thread.join(10)
        self._listener.close()
        expected = [command.encode() + self._end for command, _ in self._script]
        assert self._heard == (expected if error is None else expected[: len(self._heard)])

    def _play(self):
        replies = (reply for _, reply in self._script)
        with (
            contextlib.suppress(OSError),
            self._listener.accept()[0] as client,
            client.makefile("rb") as lines,
        ):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.sendall(self._greeting)
            for line in lines:
                self._heard.append(line)
                reply = next(replies, None)
                if callable(reply):
                    reply(client)
                elif reply is not None:
                    client.sendall(reply.encode() + self._end if isinstance(reply, str) else reply)
