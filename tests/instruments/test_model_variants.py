"""Drivers against the other models and firmware versions that answer to the same commands."""

import contextlib
import io
import math
from datetime import datetime
from itertools import pairwise

import numpy as np
import pytest

from polbench.instruments.addresses import SerialSettings
from polbench.instruments.errors import BenchFault, WrongInstrument
from polbench.instruments.link import Links
from polbench.instruments.sim import models
from polbench.instruments.sim.serial_cable import SerialCable
from polbench.instruments.sim.server import serve

from support.scripted_instrument import ScriptedInstrument, make_options, open_driver
from support.stub_rig import StubRig


@contextlib.contextmanager
def driving(model, role, name, /, **keys):
    with serve(model) as server, Links() as links:
        yield open_driver(links, role, name, address=server.address, **keys)


class NoisyRig(StubRig):
    """Gaussian noise at 2 and at 4.5 standard deviations to the rails."""

    def digitize(self, count, sample_rate_hz, range_v, bits):
        noise = np.random.default_rng(len(self.calls)).normal(size=(2, count)) * [[8192 / 2], [8192 / 4.5]]
        self.calls.append("digitize")
        self.codes = np.clip(np.rint(noise), -8192, 8191).astype(np.int16)
        return self.codes


@pytest.mark.parametrize(
    ("os_version", "gain", "scale"),
    [
        ("2.00-15", 0.97, 1),
        ("2.05-37", 0.97, 1),
        ("2.07-48", 1, 1),
        *((version, gain, gain) for version in ("2.07-48", "3.00-57") for gain in (0.88, 0.97, 1.03)),
    ],
)
def test_a_red_pitaya_shows_clipping_on_every_os_and_keeps_its_scale(os_version, gain, scale):
    rig = NoisyRig()
    with driving(models.RedPitaya(rig, os_version, gain), "digitizer", "red-pitaya") as board:
        settings = board.configure((1, 1))
        records = [board.acquire() for _ in range(4)]
        assert board.read_settings() == settings
    clipped = np.mean([record.clipped for record in records], axis=0) / 16384
    # The count starts at 95 % of the range, which is 92 % of the way to the rails with the highest gain.
    assert 0.9 * math.erfc(2 / 2**0.5) < clipped[0] < 1.1 * math.erfc(2 * 0.92 / 2**0.5)
    assert clipped[1] < 3e-4
    volts = records[-1].codes * np.array(records[-1].volts_per_code)
    np.testing.assert_allclose(volts, scale * rig.codes.T / 8192, atol=0.51 / 8192)


@pytest.mark.parametrize(
    ("os_version", "board", "message"),
    [
        ("2.04-35", "STEMlab 125-10 v1.0", "125-10"),
        ("2.04-35", "SIGNALlab 250-12 v1.2", "250-12"),
        ("2.00-15", "SIGNALlab 250-12 v1.2", "clock of 250 MHz"),
        ("2.00-15", "SDRlab 122-16 v1.1", "clock of 122.88 MHz"),
    ],
)
def test_another_red_pitaya_board_is_refused(os_version, board, message):
    model = models.RedPitaya(StubRig(), os_version, board=board)
    with (
        pytest.raises(WrongInstrument, match=message),
        driving(model, "digitizer", "red-pitaya", sample_rate="15.625 MHz") as driver,
    ):
        driver.configure((1, 1))


def test_a_red_pitaya_that_restarts_is_not_taken_for_another_board():
    with serve(models.RedPitaya(StubRig())) as server, Links() as links:
        board = open_driver(links, "digitizer", "red-pitaya", address=server.address, sample_rate="62.5 MHz")
        server.inject("power-cycle", match="SRAT?", drops=False)
        with pytest.raises(BenchFault, match="ACQ:DEC reads back"):
            board.configure((1, 1))


@pytest.mark.parametrize(
    ("role", "name", "keys", "move"),
    [
        ("attenuator", "keysight-11713", {"x": "8494"}, lambda unit: unit.make_safe()),
        ("switches", "keysight-11713", {}, lambda unit: unit.set_position("S9", 2)),
        ("noise_source", "relay", {"box": "keysight-11713", "switch": "S9"}, lambda unit: unit.make_safe()),
    ],
)
def test_5_volt_coils_never_get_the_24_volts_that_an_11713c_starts_with(role, name, keys, move):
    model = models.Keysight11713C(StubRig())
    with serve(model) as server, Links() as links:
        unit = open_driver(links, role, name, address=server.address, coil="5 V", **keys)
        move(unit)
        assert model.driven_at <= {"P5"} == {model.get("supply")}
        model.power_cycle()
        for _ in range(2):  # the second try goes over the failed link
            with pytest.raises(BenchFault, match="coil supply reads back as 'P24'"):
                move(unit)
        server.catch_up()
        assert model.driven_at <= {"P5"}


@pytest.mark.parametrize("keys", [{"coil": "15 V"}, {"coil": "24 V", "bank": "2"}])
def test_an_11713b_has_one_bank_and_one_supply(keys):
    with (
        pytest.raises(WrongInstrument, match="need an 11713C"),
        driving(models.Keysight11713(StubRig()), "switches", "keysight-11713", **keys),
    ):
        pass


def test_switches_on_an_11713a_wait_longer_than_the_70_ms_of_its_manual():
    def settle_s(role, name, **keys):
        options = type(make_options(role, name, address="GPIB0::28::INSTR", **keys))
        return options.model_validate({"driver": name, "address": "GPIB0::28::INSTR", **keys}).settle_s

    relay = {"enr": "source.enr", "box": "hp-11713a", "switch": "S0"}
    assert settle_s("switches", "hp-11713a") == settle_s("noise_source", "relay", **relay) > 0.07
    assert settle_s("noise_source", "relay", settle="10 ms", **relay) == 0.01


def test_an_8508a_that_refuses_its_timeout_commands_is_still_read():
    rig = StubRig()
    rig.set_tone(136e6, -10)
    with serve(models.Hp8508A(rig)) as server, Links() as links:
        server.inject("error", match="MEAS:TIME")
        voltmeter = open_driver(links, "voltmeter", "hp-8508a", address=server.address)
        assert voltmeter.read_ratio(136e6) == pytest.approx(rig.ratio, rel=1e-3)
        assert len(server.injected) == 1


def test_a_lake_shore_on_a_serial_port_gets_its_settings_line_ends_and_pauses():
    options = make_options("thermometer", "lakeshore", address="ASRL3::INSTR")
    assert options.serial_settings() == SerialSettings(57600, 7, "odd", 1)
    script = [("*IDN?", "LSCI,MODEL218S,1,1"), "*CLS", ("KRDG? 1", "+296.15"), ("RDGST? 1", "000")]
    keys, trace = {"input": "1"}, io.StringIO()
    with (
        ScriptedInstrument(script, "\r\n") as server,
        SerialCable(server.port) as cable,
        Links(trace=trace) as links,
    ):
        thermometer = open_driver(links, "thermometer", "lakeshore", address=cable.address, **keys)
        assert thermometer.read_temperature_k() == 296.15
    sent = [
        datetime.fromisoformat(line.split()[0]) for line in trace.getvalue().splitlines() if " > " in line
    ]
    assert min((later - earlier).total_seconds() for earlier, later in pairwise(sent)) >= 0.049


@pytest.mark.parametrize(
    ("model", "accepted"),
    [
        *((model, True) for model in ("DSO-X 2024A", "DSOX1204G", "EDU-X 1002A", "MSO6054A", "DSO7104B")),
        *((model, False) for model in ("DSO9104A", "DSOX92004A", "DSO81204B", "DSO1024A")),
    ],
)
def test_only_an_infiniivision_is_taken_for_one(model, accepted):
    script = [("*IDN?", f"Agilent Technologies,{model},MY1,1.0")] + (["*CLS"] if accepted else [])
    keys = {"sample_rate": "1 GHz", "record_length": "6000"}
    with (
        ScriptedInstrument(script) as server,
        Links() as links,
        contextlib.nullcontext() if accepted else pytest.raises(WrongInstrument),
    ):
        open_driver(links, "digitizer", "keysight-infiniivision", address=server.address, **keys)
