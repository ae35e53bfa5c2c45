"""Short ways to write what a driver sends and what it is answered."""

import contextlib
import socket
import threading

from polbench.instruments.link import Links

from support.scripted_instrument import ScriptedInstrument, open_driver

NO_ERROR = ("SYST:ERR?", '+0,"No error"')
DONE = [("*OPC?", "1"), NO_ERROR]


@contextlib.contextmanager
def dialogue(role, name, script, /, end="\n", greeting=b"", **keys):
    with ScriptedInstrument(script, end, greeting) as server, Links() as links:
        yield open_driver(links, role, name, address=server.address, **keys)


@contextlib.contextmanager
def byte_dialogue(role, name, script, /, **keys):
    """For instruments that do not speak in lines. A step is the bytes to expect, and the reply or None."""
    heard = []

    def play():
        with contextlib.suppress(OSError), listener.accept()[0] as client, client.makefile("rb") as received:
            for request, reply in script:
                heard.append(received.read(len(request)))
                client.sendall(reply or b"")
            heard.append(received.read())

    with socket.create_server(("127.0.0.1", 0)) as listener, Links() as links:
        listener.settimeout(10)
        player = threading.Thread(target=play, daemon=True)
        player.start()
        address = f"TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET"
        yield open_driver(links, role, name, address=address, **keys)
    player.join(10)
    assert heard == [*(request for request, _ in script), b""]


def hello(identity):
    return [("*IDN?", identity), "*CLS"]


def sent(*settings):
    """A setting is its header, the value that is sent, and the value that reads back."""
    return [f"{header} {value}" for header, value, _ in settings]


def read_back(*settings):
    return [(f"{header}?", reply) for header, _, reply in settings]


def sent_and_read_back(*settings):
    return [*sent(*settings), NO_ERROR, *read_back(*settings)]
