"""A short `full` over each transport but the raw socket, against the simulator's truth."""

import contextlib

import numpy as np
import pytest

from polbench.instruments import BenchBusy, load_bench
from polbench.instruments.sim.serial_cable import SerialCable
from polbench.procedures.acquisition.instrument_locks import exclusive

from support.benches import QUICK, relative_errors
from support.front_ends import HiSlip, Prologix, Talker, Vxi11
from support.lab import example, open_lab

ROLES = ("noise_source", "attenuator", "generator", "voltmeter", "digitizer", "thermometer")
LISTENER = {"attenuator": "hp-11713a", "noise_source": "relay"}


def calibrate(lab, keys_by_name):
    lab.edit(
        {f"instruments/{n}/{key}": value for n, keys in keys_by_name.items() for key, value in keys.items()}
    )
    assessment = lab.run("full", {**QUICK, "points": "2", "levels": "0 dB, 3 dB"}).assessment
    assert assessment.verdict == "valid", assessment.problems
    assert np.median(relative_errors(lab.simulated, assessment.calibration)) < 0.02
    assert (lab.pulls(assessment.calibration) < 3).mean() > 0.95
    direct = assessment.voltmeter
    np.testing.assert_allclose(direct.c, lab.world.receiver(direct.frequency_hz), rtol=0.03)
    assert (lab.world.sources_on(), lab.world.hot_switchings) == ([], 0)


@pytest.mark.parametrize(
    ("kind", "drivers", "on_serial"),
    [(Vxi11, {}, False), (HiSlip, {}, False), (Prologix, LISTENER, False), (Prologix, LISTENER, True)],
    ids=["vxi11", "hislip", "prologix-lan", "prologix-usb"],
)
def test_full_behind_a_front_end(tmp_path, kind, drivers, on_serial):
    with open_lab(tmp_path, drivers=drivers) as lab, contextlib.ExitStack() as stack:
        servers = lab.simulated.servers
        models = {name: servers[name].model for name in ROLES}
        if drivers:
            models["switches/relays"] = servers["relays"].model
        numbers = {model: number for number, model in enumerate(dict.fromkeys(models.values()), 1)}
        talkers = {number: Talker(model) for model, number in numbers.items()}
        front_end = stack.enter_context(kind(talkers))
        if on_serial:
            front_end.address = stack.enter_context(SerialCable(front_end.port)).address
        calibrate(lab, {name: front_end.keys(numbers[model]) for name, model in models.items()})
    assert all(talker.heard and not talker.errors for talker in talkers.values())


def test_full_on_serial_ports(tmp_path):
    """The thermometer stays on its socket: on a serial port it would pause before each query."""
    with open_lab(tmp_path) as lab, contextlib.ExitStack() as stack:
        cables = {n: stack.enter_context(SerialCable(lab.simulated.servers[n].port)) for n in ROLES[:-1]}
        calibrate(lab, {name: {"address": cable.address, "baud": 115200} for name, cable in cables.items()})


def test_two_benches_cannot_use_one_adapter_at_once(tmp_path):
    def bench(name, number, adapter_port):
        (tmp_path / name).mkdir()
        changes = {"instruments/voltmeter/address": f"GPIB0::{number}::INSTR"}
        changes["instruments/voltmeter/prologix"] = f"TCPIP::127.0.0.1::{adapter_port}::SOCKET"
        for role in ("generator", "switches/spdt"):
            changes[f"instruments/{role}/address"] = f"TCPIP::{name}.invalid::23::SOCKET"
        return load_bench(example(tmp_path / name, "voltmeter-only", changes))

    with exclusive(bench("first", 8, 1234)):
        with pytest.raises(BenchBusy, match="1234"), exclusive(bench("same", 9, 1234)):
            pass
        with exclusive(bench("other", 8, 1235)):
            pass
