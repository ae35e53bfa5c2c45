"""A source that never answers must not pass for off when its connection is accepted and then dropped."""

import socket
import threading
import time

import pytest

from polbench.instruments import BenchFault
from polbench.instruments.link import Links

from support.scripted_instrument import open_driver

SOURCES = {"relay": {"box": "hp-11713a", "switch": "S0"}, "commands": {"on": "ON", "off": "OFF"}}


@pytest.mark.parametrize("drops", [True, False])
@pytest.mark.parametrize("driver", SOURCES)
def test_off_counts_only_on_a_connection_that_stays(driver, drops):
    def gateway():
        client, _ = listener.accept()
        with client:
            if drops:
                time.sleep(0.05)
            else:
                done.wait()

    def switch_off():
        address = f"TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET"
        open_driver(
            links, "noise_source", driver, address=address, settle="0 s", **SOURCES[driver]
        ).make_safe()

    done = threading.Event()
    with socket.create_server(("127.0.0.1", 0)) as listener, Links() as links:
        threading.Thread(target=gateway, daemon=True).start()
        try:
            if drops:
                with pytest.raises(BenchFault, match="connection"):
                    switch_off()
            else:
                switch_off()
        finally:
            done.set()
