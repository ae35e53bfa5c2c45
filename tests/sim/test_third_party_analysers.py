"""Other people's clients against the simulated analysers, supplies, and Siglent and R&S oscilloscopes."""

import contextlib
import sys

import numpy as np
import pytest
import skrf
from pymeasure.instruments.agilent import AgilentE5062A
from pymeasure.instruments.siglenttechnologies import SDS1000XHD, SPD1305X
from skrf.vi.vna.cmt.cobalt import Cobalt
from skrf.vi.vna.nanovna import NanoVNAv2
from skrf.vi.vna.rohde_schwarz import ZVA

from polbench.instruments.sim import models
from polbench.instruments.sim.serial_cable import SerialCable
from polbench.instruments.sim.server import serve

from support.stub_rig import StubRig

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
needs_a_terminal = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
SWEEP = skrf.Frequency(100, 140, 11, unit="MHz")


def delay(frequency_hz):
    return 0.5 * np.exp(-2j * np.pi * frequency_hz * 3e-9)


@pytest.fixture
def rig():
    rig = StubRig()
    rig.ratio = delay
    return rig


@contextlib.contextmanager
def with_pymeasure(driver, model):
    with serve(model) as server:
        lines = {} if driver is SPD1305X else {"read_termination": "\n", "write_termination": "\n"}
        instrument = driver(server.address, visa_library="@py", **lines)
        with contextlib.closing(instrument.adapter.connection):
            yield instrument
    assert model.errors == []


@pytest.mark.parametrize(
    ("driver", "model"), [(Cobalt, models.CopperMountain), (ZVA, models.RohdeSchwarzZnb)]
)
def test_scikit_rf_reads_s21(rig, driver, model):
    with serve(model(rig)) as server:
        analyser = driver(server.address)
        with contextlib.closing(analyser._resource):
            analyser.ch1.frequency = SWEEP
            network = analyser.ch1.get_sdata(2, 1) if driver is Cobalt else analyser.ch1.get_active_trace()
    assert server.model.errors == []
    assert network.f == pytest.approx(SWEEP.f)
    assert network.s.ravel() == pytest.approx(delay(SWEEP.f))


def test_pymeasure_ena(rig):
    with with_pymeasure(AgilentE5062A, models.KeysightEna(rig)) as analyser:
        channel = analyser.ch_1
        channel.start_frequency, channel.stop_frequency, channel.scan_points = 100e6, 140e6, 11
        channel.tr_1.parameter, channel.trace_format, analyser.trigger_source = "S21", "POL", "BUS"
        analyser.trigger_single()
        real, imaginary = channel.data
        assert channel.frequencies == pytest.approx(SWEEP.f)
    assert real + 1j * imaginary == pytest.approx(delay(SWEEP.f))


@needs_a_terminal
def test_scikit_rf_nanovna_v2(rig):
    with serve(models.NanoVnaV2(rig)) as server, SerialCable(server.port) as cable:
        analyser = NanoVNAv2(cable.address)
        with contextlib.closing(analyser._resource):
            analyser.frequency = SWEEP
            assert analyser.id == "2"
            assert analyser.get_sdata(2, 1).s.ravel() == pytest.approx(delay(SWEEP.f))


@needs_a_terminal
def test_pynanovna(rig):
    hardware = pytest.importorskip("pynanovna.hardware.NanoVNA")
    with serve(models.NanoVna(rig)) as server, SerialCable(server.port) as cable:
        server.model.correction = 1  # this client asks for corrected data
        port = hardware.Interface("serial", "simulated")
        port.port = cable.address.removeprefix("ASRL").removesuffix("::INSTR")
        with port:
            analyser = hardware.NanoVNA(port)
            analyser.set_sweep(100_000_000, 140_000_000)
            frequency_hz = np.array(analyser.read_frequencies())
            analyser.read_values("data 0")
            s21 = [complex(*map(float, line.split())) for line in analyser.read_values("data 1")]
    assert frequency_hz == pytest.approx(np.linspace(100e6, 140e6, 101))
    assert s21 == pytest.approx(delay(frequency_hz))


def test_pymeasure_siglent_scope(rig):
    rig.amplitude_v = (0.05, 0.0045)  # its reader stops at a line feed, and no sample here has that byte
    with with_pymeasure(SDS1000XHD, models.SiglentSds(rig)) as scope:
        scope.channel_2.display_enabled, scope.channel_2.scale = True, 0.02
        scope.acquisition.memory_depth, scope.timebase.scale = "10K", 2e-6
        scope.trigger.mode, scope.wf_C2.source = "FTRIG", "C2"
        time_s, volts = scope.wf_C2.get_data()
    assert np.diff(time_s) == pytest.approx(2e-9)
    assert np.abs(volts - rig.volts(10_000)[1]).max() <= 0.02 / 480 / 2


def test_pymeasure_siglent_supply(rig):
    with with_pymeasure(SPD1305X, models.SiglentSpd(rig)) as supply:
        supply.ch_1.voltage_setpoint, supply.ch_1.current_limit = 28, 0.1
        supply.ch_1.enable_output(True)
        assert (supply.ch_1.voltage, rig.supply_v) == (28, 28)
        assert "OUTPUT_ENABLED" in repr(supply.system_status_code)


def test_qcodes_rigol_supply(rig):
    rigol = pytest.importorskip("qcodes.instrument_drivers.rigol")
    with (
        serve(models.RigolDp800(rig)) as server,
        contextlib.closing(
            rigol.RigolDP832("supply", server.address, visalib="@py", terminator="\n")
        ) as supply,
    ):
        supply.ch1.set_voltage(28)
        supply.ch1.state("on")
        assert (supply.ch1.voltage(), supply.ch2.voltage(), rig.supply_v) == (28, 0, 28)


def test_qcodes_copper_mountain(rig):
    driver = pytest.importorskip("qcodes.instrument_drivers.CopperMountain").CopperMountainM5180
    with (
        serve(models.CopperMountain(rig)) as server,
        contextlib.closing(driver("analyser", server.address, visalib="@py")) as analyser,
    ):
        analyser.start(100e6)
        analyser.stop(140e6)
        analyser.number_of_points(11)
        assert analyser.s21()[1] == pytest.approx(np.angle(delay(SWEEP.f)))


def test_rsinstrument_rtb(rig):
    module = pytest.importorskip("RsInstrument")
    with (
        serve(models.RohdeSchwarzRtb(rig)) as server,
        module.RsInstrument(server.address, options="SelectVisa=socket") as scope,
    ):
        for command in ("CHAN1:SCAL 0.2", "TIM:SCAL 1e-6", "SING", "CHAN1:DATA:POIN MAX", "FORM:BORD LSBF"):
            scope.write_str(command)
        volts = np.array(scope.query_bin_or_ascii_float_list("FORM REAL,32;:CHAN1:DATA?"))
    probe = 10
    assert np.abs(volts / probe - rig.volts(7500)[0]).max() <= 0.02 / 100 / 2 + 1e-8
