"""Drivers that other people wrote for the real instruments, run against the simulated ones."""

import contextlib
import importlib
import sys
import time
import types

import numpy as np
import pytest
from pymeasure.adapters import VISAAdapter
from pymeasure.instruments.aimtti.aimttiPL import PL303P
from pymeasure.instruments.hp import hp11713a
from pymeasure.instruments.keysight import KeysightDSOX1102G
from pymeasure.instruments.redpitaya import RedPitayaScpi

from polbench.instruments.sim import models
from polbench.instruments.sim.server import serve

from support.stub_rig import StubRig

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
LINES = {"read_termination": "\n", "write_termination": "\n"}


@contextlib.contextmanager
def driving(driver, model, **options):
    with serve(model) as server:
        instrument = driver(server.address, visa_library="@py", **options)
        with contextlib.closing(instrument.adapter.connection):
            yield instrument


def test_pymeasure_11713a():
    rig = StubRig()
    with serve(models.Hp11713A(rig, box="k")) as server:
        # A socket has no END line, which the class would ask for if it opened the address itself.
        adapter = VISAAdapter(server.address, visa_library="@py", **LINES)
        driver = hp11713a.HP11713A(adapter)
        driver.ATTENUATOR_X, driver.ATTENUATOR_Y = hp11713a.Attenuator_11dB, hp11713a.Attenuator_110dB
        driver.attenuation_x(5)
        driver.attenuation_y(60)
        driver.ch_0.enabled = True
        deadline = time.monotonic() + 10
        while rig.switches["k", "S0"] != 2 and time.monotonic() < deadline:
            time.sleep(0.001)
        adapter.connection.close()
    assert rig.inserted_db == {"1": 1, "4": 4, "6": 20, "8": 40}
    assert rig.switches["k", "S0"] == 2


def test_pymeasure_dsox():
    rig = StubRig()
    with driving(KeysightDSOX1102G, models.InfiniiVision(rig), **LINES) as scope:
        scope.ch2.setup(coupling="dc", display=True, offset=0, probe_attenuation=1, scale=0.01)
        scope.timebase_range = 1e-6
        scope.digitize("channel2")
        volts, preamble = scope.download_data("channel2", points=2000)
        assert scope.check_errors() == []
    assert (preamble["points"], preamble["xincrement"]) == (2000, 0.5e-9)
    assert np.abs(volts - rig.volts(2000)[1]).max() <= 0.08 / 256 / 2


def test_pymeasure_red_pitaya():
    rig = StubRig()
    with driving(RedPitayaScpi, models.RedPitaya(rig)) as board:
        board.acquisition_reset()
        board.decimation = 4
        board.acq_units = "VOLTS"
        board.acquisition_start()
        board.acq_trigger_source = "NOW"
        assert (board.acq_buffer_filled, board.decimation, board.buffer_length) == (True, 4, 16384)
        volts = board.ain2.get_data()
        assert board.check_errors() == []
    assert np.abs(volts - rig.volts(16384)[1]).max() <= 2**-14 + 1e-6


def test_pymeasure_power_supply():
    rig = StubRig()
    with driving(PL303P, models.AimTtiPl(rig), read_termination="\r\n", write_termination="\n") as supply:
        supply.ch_1.voltage_setpoint = 28
        supply.ch_1.output_enabled = True
        assert (supply.ch_1.voltage_setpoint, supply.ch_1.voltage, rig.supply_v) == (28, 28, 28)


@pytest.mark.parametrize(
    ("name", "model", "ports"),
    [("MiniCircuitsRCSPDT", "RC-8SPDT-A18", [1, 2]), ("MiniCircuitsRCSP4T", "RC-2SP4T-A18", [3, 4])],
)
def test_qcodes_switches(name, model, ports, monkeypatch):
    pytest.importorskip("qcodes")
    # The package imports .NET for its USB classes, which the Ethernet ones do not use.
    monkeypatch.setitem(sys.modules, "clr", types.ModuleType("clr"))
    driver = getattr(importlib.import_module("qcodes.instrument_drivers.Minicircuits"), name)
    rig = StubRig()
    with (
        serve(models.MiniCircuitsRc(rig, box="k", model=model)) as server,
        contextlib.closing(driver("box", "127.0.0.1", server.port)) as box,
    ):
        box.channel_a.switch(ports[0])
        box.channel_b.switch(ports[1])
        assert [box.channel_a.switch(), box.channel_b.switch()] == ports
        assert box.IDN()["model"] == model
    assert [rig.switches["k", switch] for switch in "AB"] == ports
