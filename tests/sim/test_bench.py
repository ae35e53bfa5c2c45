"""The assembled simulated bench: its files, its servers and its variants."""

import json
import socket
from dataclasses import replace

import numpy as np
import pytest
import yaml

from polbench.formats import InputError, TextFile, parse_enr, parse_quantity, parse_touchstone, read_text
from polbench.instruments.sim import FAULTS, Scenario, SimulatedBench, World
from polbench.instruments.sim.bench_file import bench_file
from polbench.instruments.sim.lab_files import lab_files
from polbench.instruments.sim.wire_faults import WIRE_FAULTS

CENTRE_HZ = np.array([136e6])


def send(server, *messages):
    """The reply to the last message."""
    with (
        socket.create_connection(("127.0.0.1", server.port), timeout=5) as link,
        link.makefile("rb") as lines,
    ):
        link.sendall("".join(f"{message}\n" for message in messages).encode())
        replies = filter(None, (line.decode().strip() for line in lines))
        return next(replies)


def described(bench):
    return yaml.safe_load(bench.bench_path.read_text())


def transmission(path, frequency_hz):
    gain, phase, delay = (
        parse_quantity(path["transmission"][key], unit)
        for key, unit in (("gain", "dB"), ("phase", "deg"), ("delay", "s"))
    )
    return 10 ** (gain / 20) * np.exp(1j * (np.radians(phase) - 2 * np.pi * frequency_hz * delay))


def db_and_deg(ratio):
    return [20 * np.log10(abs(ratio)), np.angle(ratio, deg=True)]


def touchstone(text):
    """The transmission in the middle of a route's file."""
    rows = np.array(" ".join(text.splitlines()[2:]).split(), float).reshape(-1, 19)
    return rows[len(rows) // 2, 1:].view(complex)[[3, 6]]


def test_the_default_bench_serves_what_its_file_says(tmp_path):
    with SimulatedBench(Scenario(), tmp_path / "new") as bench:
        instruments = described(bench)["instruments"]
        instruments |= instruments.pop("switches")
        assert {name: entry["address"] for name, entry in instruments.items()} == {
            name: server.address for name, server in bench.servers.items()
        }
        assert len(bench.servers) == 9
        assert bench.world.sources_on() == []
        send(bench.servers["noise_source"], "V1 28", "OP1 1", "*OPC?")
        assert bench.world.sources_on() == ["noise_source"]
        bench.write_truth(tmp_path / "truth.json", [140e6, 130e6])
    truth = json.loads((tmp_path / "truth.json").read_text())
    assert truth == bench.truth([130e6, 140e6])
    assert (truth["method"], truth["flags"]) == ("truth", [[], []])
    assert all(c[0][0][0] > 0 and c[0][0][1] == 0 for c in truth["c"])
    with pytest.raises(OSError):
        send(bench.servers["thermometer"], "*IDN?")


def test_it_replaces_its_own_bench_file_but_not_a_labs(tmp_path):
    for seed in (1, 2):
        with SimulatedBench(Scenario(seed=seed), tmp_path) as bench:
            assert described(bench)["device"]["serial"] == f"SIM{seed}"
    bench.bench_path.write_text("name: Rack 2\n")
    with pytest.raises(InputError, match="another folder"), SimulatedBench(Scenario(), tmp_path):
        pass
    assert bench.bench_path.read_text() == "name: Rack 2\n"


def test_perfect_files_give_the_receiver_from_the_voltmeter(tmp_path):
    with SimulatedBench(Scenario(error_scale=0, matched=True), tmp_path) as bench:
        paths, world = described(bench)["paths"], bench.world
    table = np.loadtxt(tmp_path / "attenuator.csv", delimiter=",", skiprows=1)
    (loss_db,) = table[(table[:, 0] == 47) & (table[:, 1] == 136e6), 2]
    world.set_attenuator({"1": 1, "2": 2, "3": 4, "7": 40})
    world.connect("generator")
    world.set_tone(136e6, -5)
    outputs, inputs = np.empty((2, 2, 2), complex)
    for column, route in enumerate(("input1", "quadrature")):
        world.connect(route)
        network = parse_touchstone(read_text(tmp_path / f"{route}.s3p"))
        inputs[:, column] = network.transmission(CENTRE_HZ, [1], [2, 3])[0, :, 0] * 10 ** (-loss_db / 20)
        for row, output in enumerate(("output1", "output2")):
            world.connect(output)
            probes = world.probes(1024)
            source_v = (
                probes.a_v / transmission(paths["reference"], 136e6) * transmission(paths["generator"], 136e6)
            )
            outputs[row, column] = probes.b_v / transmission(paths[output], 136e6) / source_v
    assert outputs @ np.linalg.inv(inputs) == pytest.approx(world.receiver(CENTRE_HZ)[0], rel=1e-4)


def errors_of(seed):
    """The errors of one lab in units of what it declares, which is twice the default."""
    scenario = Scenario(seed=seed, error_scale=2, drivers={"switches": "manual"})
    world = World(scenario)
    chain, files = world.chain, lab_files(scenario, world.chain)
    enr = parse_enr(TextFile("source.enr", files["noise-source.enr"]))
    assert enr.uncertainty_db == pytest.approx(0.1)
    errors = [(enr.at(CENTRE_HZ) - chain.diode.enr_db(CENTRE_HZ))[0] / 0.05]
    errors.append((world.temperature_k() - chain.receiver.ambient_k()) / 0.2)
    rows = [row.split(",") for row in files["attenuator.csv"].splitlines()]
    assert [float(cell) for cell in rows[2]] == [0, 136e6, 0, 0]
    for setting, sections in ((4, {"3": 4}), (50, {"7": 40, "5": 10})):
        _, _, stated_db, std_db = map(float, rows[3 * setting + 2])
        errors.append((stated_db - chain.attenuator.loss_db(sections, CENTRE_HZ)[0]) / std_db)
    for ratio in touchstone(files["both.s3p"]) / world.fixture("both", CENTRE_HZ)[0]:
        errors += list(np.divide(db_and_deg(ratio), (0.02, 0.2)))
    true = world.fixture("input2", CENTRE_HZ)[0]
    leak = (touchstone(files["input2.s3p"]) - true)[0] / abs(true[1]) / (2 * 10**-4.5)
    errors += [leak.real, leak.imag]

    for name in ("input1", "generator", "bypass", "output1"):
        world.connect(name)
    world.set_tone(136e6, 0)
    probes = world.probes(1024)
    cables = {name: cable.at(136e6) for name, cable in chain.cables.items()}
    source_v = probes.a_v / cables["reference"]
    errors.append(db_and_deg(source_v / 0.05**0.5)[0] / 0.2)
    b_v = source_v * cables["generator"] * world.fixture("input1", CENTRE_HZ)[0, 0] * cables["output1"]
    errors += list(db_and_deg(probes.b_v / b_v) / np.hypot((0.1, 0.6), (0.04, 0.3)))
    text = bench_file(
        scenario,
        chain,
        dict.fromkeys(
            ("noise_source", "attenuator", "generator", "voltmeter", "digitizer", "thermometer"), ""
        ),
    )
    paths = yaml.safe_load(text[text.index("  output2:") : text.index("  straight:")])
    assert paths["output2"]["transmission"]["uncertainty"] == {"gain": "0.02 dB", "phase": "0.2 deg"}
    return errors + list(
        np.divide(db_and_deg(transmission(paths["output2"], 136e6) / cables["output2"]), (0.02, 0.2))
    )


def test_errors_are_independent_and_as_large_as_declared():
    labs = 80
    errors = np.array([errors_of(seed) for seed in range(labs)])
    assert abs(errors.mean(axis=0)).max() < 4 / np.sqrt(labs)
    assert abs(errors.std(axis=0) - 1).max() < 4 / np.sqrt(2 * labs)
    assert errors.std() == pytest.approx(1, abs=4 / np.sqrt(2 * errors.size))
    assert abs(np.corrcoef(errors.T) - np.eye(errors.shape[1])).max() < 4.2 / np.sqrt(labs)


def test_a_hidden_imbalance_is_in_the_bench_and_not_in_its_files():
    plain, hidden = Scenario(), Scenario(imbalance_db=0.5, imbalance_deg=10)
    matched = [World(replace(scenario, matched=True)) for scenario in (plain, hidden)]
    ratio = matched[1].fixture("both", CENTRE_HZ)[0] / matched[0].fixture("both", CENTRE_HZ)[0]
    assert np.ravel(db_and_deg(ratio)) == pytest.approx([0, 0.5, 0, 10], abs=0.005)
    assert lab_files(hidden, World(hidden).chain) == lab_files(plain, World(plain).chain)


def test_an_11713a_can_select_the_source_and_power_the_diode(tmp_path):
    scenario = Scenario(drivers={"attenuator": "hp-11713a", "noise_source": "relay"})
    with SimulatedBench(scenario, tmp_path) as bench:
        assert described(bench)["paths"]["generator"]["switches"] == {"relays.S9": 2}
        assert bench.servers["relays"] is bench.servers["attenuator"] is bench.servers["noise_source"]
        bench.servers["relays"].model.respond("A90", None)
        send(bench.servers["spdt"], "SETA=0")
        assert bench.world.sources_on() == ["noise_source"]
        assert bench.world.chain.contacts.positions["spdt.A"] == 2


def test_a_bench_worked_by_hand_has_prompts_and_no_servers(tmp_path):
    drivers = dict.fromkeys(("switches", "generator", "voltmeter"), "manual")
    without = {"digitizer", "noise_source", "attenuator", "thermometer"}
    with SimulatedBench(
        Scenario(drivers=drivers, without=without, characterised=False, match="unknown"), tmp_path
    ) as bench:
        file = described(bench)
    assert (bench.servers, [path.name for path in tmp_path.iterdir()]) == ({}, ["bench.yaml"])
    assert [entry["driver"] for entry in file["instruments"].values()] == ["manual", "manual"]
    assert parse_quantity(file["temperature"], "K") == pytest.approx(bench.world.temperature_k())
    assert {route["fixture"] for route in file["routes"].values()} == {"ideal"}
    assert not {"noise", "digitizer"} & set(file["paths"])
    assert all(route["prompt"].startswith(f"Connect {name}:") for name, route in file["routes"].items())


@pytest.mark.parametrize("digitizer", ["keysight-infiniivision", "rigol-ds1000z", "red-pitaya"])
@pytest.mark.parametrize("centre_hz", [None, 250e6, 1000e6, 1420e6, 1500e6, 5000e6])
def test_the_band_lies_in_one_nyquist_zone(digitizer, centre_hz):
    tuning = World(Scenario(drivers={"digitizer": digitizer}, centre_hz=centre_hz)).chain.tuning
    low, high = (np.array(tuning.band_hz) - tuning.lo_hz) // (tuning.sample_rate_hz / 2)
    assert low == high >= 0
    if centre_hz is None or (centre_hz < 2e9 and digitizer == "keysight-infiniivision"):
        assert tuning.lo_hz == 0


@pytest.mark.parametrize(("fault", "read_back"), [("jammed-switch", "0"), ("stuck-switch", "3")])
def test_only_a_jam_shows_in_the_read_back(tmp_path, fault, read_back):
    with SimulatedBench(Scenario(faults=(f"{fault}=select.A",)), tmp_path) as bench:
        assert send(bench.servers["select"], "SP4TA:STATE:3") == "1"
        assert send(bench.servers["select"], "SP4TA:STATE?") == read_back
        assert bench.world.chain.contacts.positions["select.A"] != 3


def test_wire_faults_start_and_stop_while_it_runs(tmp_path):
    assert set(WIRE_FAULTS) < set(FAULTS)
    with SimulatedBench(Scenario(faults=("error=1",)), tmp_path) as bench:
        assert described(bench)["instruments"]["digitizer"]["timeout"] == "1 s"
        assert send(bench.servers["spdt"], "SETB=1") == "0"
        bench.world.clear_fault("error")
        assert send(bench.servers["spdt"], "SETB=1") == "1"
        bench.world.set_fault("error=1")
        assert send(bench.servers["spdt"], "SETB=0") == "0"


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"faults": ("gain-drfit",)}, "Did you mean 'gain-drift'"),
        ({"faults": ("drop=2",)}, "up to 1"),
        ({"faults": ("clipping=nan",)}, "Give a number"),
        ({"faults": ("no-lock=1",)}, "takes no value"),
        ({"faults": ("dead-channel=1.5",)}, "1 or 2"),
        ({"faults": ("stuck-switch=selct.A",)}, "Did you mean 'select.A'"),
        ({"faults": ("jammed-switch",), "drivers": {"switches": "manual"}}, "no switch box"),
        ({"without": {"voltmetre"}}, "Did you mean 'voltmeter'"),
        ({"drivers": {"digitizer": "manual"}}, "red-pitaya"),
        ({"drivers": {"digitizer": "red-pitaya"}, "record_length": 4096}, "16384"),
        ({"conversion": (150e6, "upper")}, "below the centre"),
        ({"conversion": (150e6, "middle")}, "upper or lower"),
        ({"match": "guessed"}, "return-loss"),
        ({"seed": -1}, "seed"),
        ({"centre_hz": float("nan")}, "centre_hz"),
        ({"dut": "missing.s4p"}, "missing.s4p"),
    ],
)
def test_bad_scenarios_are_refused_before_anything_is_written(tmp_path, scenario, message):
    with pytest.raises(InputError, match=message):
        SimulatedBench(Scenario(**scenario), tmp_path)
    assert not list(tmp_path.iterdir())
