"""What a simulated lab's files say of its reflections."""

import io
from collections import defaultdict

import numpy as np
import pytest
import skrf
import yaml

from polbench.instruments.sim import Scenario, World
from polbench.instruments.sim.bench_file import bench_file
from polbench.instruments.sim.lab_files import lab_files

from support.simulated import BAND_HZ, db

REFLECTIONS = ([0, 1, 1, 2, 2], [0, 1, 2, 1, 2])
PERFECT = {"return_loss": "100 dB", "isolation": "100 dB"}


def lab(**keys):
    scenario = Scenario(without={"attenuator"}, **keys)
    world = World(scenario)
    bench = yaml.safe_load(bench_file(scenario, world.chain, defaultdict(str)))
    return world, bench, lab_files(scenario, world.chain)


def network(files, name):
    file = io.StringIO(files[name])
    file.name = name
    return skrf.io.Touchstone(file).get_sparameter_arrays()


def enr_rows(files):
    return np.loadtxt(files["noise-source.enr"].splitlines(), comments=["!", "["])


def loss_db(text):
    return float(text.removesuffix(" dB"))


def errors_of(**keys):
    """Of every measured reflection: (F, terms) for each of three files."""
    world, _, files = lab(**keys)
    frequency_hz, s = network(files, "inputs.s2p")
    route = network(files, "both.s3p")[1] - world.fixture_network("both", frequency_hz)
    rows, parts = enr_rows(files), world.chain.reflections
    source = rows[:, [3, 5]] * np.exp(1j * np.radians(rows[:, [4, 6]]))
    return [
        (s - world.input_match(frequency_hz)).diagonal(0, 1, 2),
        route.diagonal(0, 1, 2),
        source - np.stack([parts.diode_on.at(rows[:, 0]), parts.diode_off.at(rows[:, 0])], axis=1),
    ]


def test_measured_reflections_have_the_declared_error_at_all_frequencies():
    labs = [errors_of(seed=seed, error_scale=2) for seed in range(20)]
    assert all(np.abs(errors - errors[0]).max() < 1e-6 for errors in labs[0])
    drawn = np.array([np.concatenate([errors[0] for errors in files]) for files in labs])
    for part in (drawn.real, drawn.imag):
        assert np.sqrt(2 * (part**2).mean()) == pytest.approx(0.004, rel=4 / np.sqrt(2 * part.size))
    assert max(np.abs(errors).max() for errors in errors_of(error_scale=0)) < 1e-6


@pytest.mark.parametrize(("error_scale", "expected_db"), [(1, -53.98), (100, -33.98), (0, -200)])
def test_a_lab_that_has_measured_names_its_files(error_scale, expected_db):
    _, bench, _ = lab(error_scale=error_scale)
    assert bench["device"]["input_match"] == {"touchstone": "inputs.s2p"}
    assert loss_db(bench["uncertainty"]["reflection"]) == expected_db
    assert "return_loss" not in bench["routes"]["both"]["fixture"]


def test_data_sheet_limits_are_the_worst_values_rounded_down():
    world, bench, files = lab(match="return-loss")
    r, s = world.input_match(BAND_HZ), world.fixture_network("both", BAND_HZ)
    inputs, fixture, stated = (
        bench["device"]["input_match"],
        bench["routes"]["both"]["fixture"],
        bench["uncertainty"],
    )
    parts = world.chain.reflections
    for text, true in (
        (inputs["return_loss"], r.diagonal(0, 1, 2)),
        (inputs["isolation"], r[:, 0, 1]),
        (fixture["return_loss"], s.diagonal(0, 1, 2)),
        (fixture["isolation"], s[:, 1, 2]),
        (
            stated["source_return_loss"],
            [one.at(BAND_HZ) for one in (parts.diode_on, parts.diode_off, parts.tone_path)],
        ),
    ):
        assert loss_db(text) == np.floor(-db(true).max())
    assert loss_db(stated["attenuator_return_loss"]) in (39, 40)
    assert loss_db(stated["detector_return_loss"]) in (29, 30)
    assert stated["output_return_loss"] == "100 dB"
    assert not network(files, "both.s3p")[1][:, *REFLECTIONS].any()
    assert "inputs.s2p" not in files
    assert enr_rows(files).shape[1] == 3


@pytest.mark.parametrize("matched", [False, True])
def test_a_lab_that_knows_nothing_says_nothing(matched):
    _, bench, files = lab(match="unknown", matched=matched)
    assert not [
        word for word in ("input_match", "return_loss", "isolation", "reflection") if word in str(bench)
    ]
    assert files == lab(match="return-loss", matched=matched)[2]


def test_routes_with_no_files_have_limits():
    _, bench, files = lab(characterised=False)
    assert set(bench["routes"]["input1"]["fixture"]) == {"return_loss", "isolation"}
    assert set(files) == {"noise-source.enr", "inputs.s2p"}


def test_a_matched_bench_declares_that_it_is():
    _, bench, files = lab(matched=True, characterised=False)
    assert bench["device"]["input_match"] == bench["routes"]["both"]["fixture"] == PERFECT
    assert [text for key, text in bench["uncertainty"].items() if "return_loss" in key] == ["100 dB"] * 4
    assert set(files) == {"noise-source.enr"}
    assert lab(matched=True)[1]["routes"]["both"]["fixture"].items() > PERFECT.items()


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, {}),
        ({"faults": ("alias",)}, {"alias_rejection": "15 dB"}),
        ({"conversion": (105e6, "upper")}, {"image_rejection": "80 dB"}),
        ({"conversion": (105e6, "upper"), "faults": ("image=13",)}, {"image_rejection": "13 dB"}),
    ],
)
def test_an_image_or_an_alias_is_declared(keys, expected):
    assert {key: text for key, text in lab(**keys)[1]["device"].items() if "rejection" in key} == expected
