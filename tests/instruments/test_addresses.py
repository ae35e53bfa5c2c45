"""Addresses that VISA cannot use are refused before anything is contacted, with the one that was meant."""

import pytest

from polbench.formats import InputError
from polbench.instruments import load_bench
from polbench.instruments.drivers.sources.scpi_generator import ScpiGenerator
from polbench.instruments.registry import find_driver
from polbench.procedures import compile_sequence

from support.benches import polbench
from support.lab import example
from support.scripted_instrument import make_options

RELAY = {"box": "minicircuits-rc", "model": "RC-1SPDT-A18", "switch": "A"}
COMMANDS = {"on": "1", "off": "0"}


def mistake(address, role="generator", name="scpi-generator", library="", **keys):
    return find_driver(role, name).address_mistake(make_options(role, name, address=address, **keys), library)


@pytest.mark.parametrize(
    ("address", "driver", "keys", "meant"),
    [
        ("127.0.0.1", (), {}, "TCPIP::127.0.0.1::5025::SOCKET"),
        ("127.0.0.1", ("digitizer", "rigol-ds1000z"), {}, "TCPIP::127.0.0.1::5555::SOCKET"),
        ("127.0.0.1", ("noise_source", "relay"), RELAY, "TCPIP::127.0.0.1::23::SOCKET"),
        ("127.0.0.1", ("noise_source", "commands"), COMMANDS, "TCPIP::127.0.0.1::INSTR"),
        ("127.0.0.1", ("voltmeter", "hp-8508a"), {}, "`prologix: TCPIP::127.0.0.1::1234::SOCKET`"),
        ("127.0.0.1:7000", ("voltmeter", "hp-8508a"), {}, "TCPIP::127.0.0.1::7000::SOCKET"),
        ("localhost", (), {}, "TCPIP::localhost::5025::SOCKET"),
        ("http://rp-f0.invalid/", ("digitizer", "red-pitaya"), {}, "TCPIP::rp-f0.invalid::5000::SOCKET"),
        ("127.0.0.1:7000", (), {}, "TCPIP::127.0.0.1::7000::SOCKET"),
        ("tcp://localhost:7000", (), {}, "TCPIP::localhost::7000::SOCKET"),
        ("TCPIP0::127.0.0.1::7000", (), {}, "TCPIP::127.0.0.1::7000::SOCKET"),
        ("TCPIP::127.0.0.1:7000::SOCKET", (), {}, "TCPIP::127.0.0.1::7000::SOCKET"),
        ("19", (), {}, "GPIB0::19::INSTR"),
        ("COM3", (), {}, "ASRL3::INSTR"),
        ("/dev/ttyUSB0", (), {}, "ASRL/dev/ttyUSB0::INSTR"),
        ("LAN::127.0.0.1::SOCKET", (), {}, "such as TCPIP::host::5025::SOCKET"),
    ],
)
def test_the_address_that_was_meant(address, driver, keys, meant):
    assert meant in mistake(address, *driver, **keys)


@pytest.mark.parametrize(
    "address",
    [
        *("TCPIP::localhost::5025::SOCKET", "TCPIP0::localhost::inst0::INSTR", "TCPIP::localhost"),
        *(
            "TCPIP::127.0.0.1::hislip0::INSTR",
            "TCPIP::127.0.0.1::gpib0,8::INSTR",
            "GPIB::8",
            "GPIB0::8::2::INSTR",
        ),
        *("ASRL3", "ASRL/dev/ttyUSB0::INSTR", "USB0::0x0957::0x1796::MY1::INSTR"),
    ],
)
def test_visa_addresses_pass(address):
    assert mistake(address) is None


def test_an_alias_needs_a_vendors_library_and_an_ip_address_is_no_alias():
    assert [mistake(alias, library="@ivi") for alias in ("sig-gen", "COM3")] == [None, None]
    assert "probably mean" in mistake("127.0.0.1", library="@ivi")


def test_a_driver_that_opens_its_own_connection_may_take_any_address():
    class Own(ScpiGenerator):
        @classmethod
        def open(cls, label, options, links, operator):
            raise NotImplementedError

    assert Own.address_mistake(make_options("generator", "scpi-generator", address="127.0.0.1"), "") is None


@pytest.mark.parametrize("command", [["run", "full", "--dry-run"], ["run", "full"], ["check"], ["vvm"]])
def test_every_command_lists_the_mistakes_and_raises_no_alarm(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("polbench.instruments.link.Links.open", lambda *_, **__: pytest.fail("contacted"))
    changes = {"instruments/generator/address": "127.0.0.1", "instruments/attenuator/address": "localhost:7"}
    ended = polbench(*command, "--bench", example(tmp_path, changes=changes))
    assert ended.status == 2
    assert "TCPIP::127.0.0.1::5025::SOCKET" in ended.err
    assert "TCPIP::localhost::7::SOCKET" in ended.err
    assert "NOT SAFE" not in ended.out + ended.err


def test_a_mistake_in_an_instrument_that_a_sequence_leaves_alone_does_not_stop_it(tmp_path):
    bench = load_bench(example(tmp_path, changes={"instruments/voltmeter/address": "unknown"}))
    assert compile_sequence("steps-ab", bench).plan.steps
    with pytest.raises(InputError, match=r"bench.yaml.*\d+.*voltmeter.*not a VISA address"):
        compile_sequence("full", bench)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"prologix": "127.0.0.1"}, "mean TCPIP::127.0.0.1::1234::SOCKET"),
        ({"prologix": "PRLGX-TCPIP0::127.0.0.1::INTFC"}, "mean TCPIP::127.0.0.1::1234::SOCKET"),
        ({"prologix": "COM4"}, "mean ASRL4::INSTR"),
        ({"prologix": "yes"}, "adapter's VISA address"),
        ({"prologix": "ASRL4::INSTR", "address": "12"}, "GPIB0::12::INSTR"),
        ({"prologix": "ASRL4::INSTR", "address": "GPIB0::31::INSTR"}, "from 0 to 30"),
        ({"parity": "mark"}, "odd"),
    ],
)
def test_mistakes_in_the_keys_of_a_connection(tmp_path, keys, message):
    changes = {f"instruments/voltmeter/{key}": value for key, value in keys.items()}
    with pytest.raises(InputError, match=message):
        load_bench(example(tmp_path, "voltmeter-only", changes))
