"""Bench files, and the fixture and attenuator files that they name. Nothing here opens an instrument."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polbench.formats import InputError
from polbench.instruments import load_bench
from polbench.instruments.transmission import format_fixture
from polbench.procedures import compile_sequence
from polbench.procedures.signals.injection import shifts
from polbench.sequences import FOLDER

from support.damaged_yaml import mutants
from support.lab import example

AT_HZ = np.array([125e6, 150e6])


def route(folder, fixture):
    return load_bench(example(folder, changes={"routes/both/fixture": fixture})).routes["both"]


def with_table(folder, text):
    (folder / "steps.csv").write_text(text)
    return load_bench(example(folder, changes={"instruments/attenuator/table": "steps.csv"})).attenuation


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("max_input:", "max_imput:", "device.max_imput: unknown key. Did you mean 'max_input'"),
        ("basis: linear", "basis: linar", "device.basis: .*Did you mean 'linear'"),
        ("[126 MHz, 146 MHz]", "[146 MHz, 126 MHz]", "device.band: .*lowest, highest"),
        ("  thermometer:", "  thermomter:", "instruments.thermomter: .*Did you mean 'thermometer'"),
        ("driver: hp-8508a", "driver: hp8508", "instruments.voltmeter.driver: .*Did you mean 'hp-8508a'"),
        ("fft_size: 512", "fftsize: 512", "instruments.digitizer.fftsize: .*Did you mean 'fft_size'"),
        ("sample_rate: 500 MHz", "sample_rate: 500 dB", "instruments.digitizer.sample_rate: "),
        ("{select.A: 2,", "{selct.A: 2,", "routes.input2.switches.selct.A: .*Did you mean 'select.A'"),
        ("{select.A: 2,", "{select.A: 5,", "routes.input2.switches.select.A: it has no position 5"),
        ("enr: noise-source.enr", "enr: other.enr", "instruments.noise_source.enr: .*no such file"),
        ("  swapped: {switches: {spdt.E: 2}}", "  swaped: {}", "paths.swaped: .*Did you mean 'swapped'"),
        (
            "swapped: {switches: {spdt.E: 2}}",
            "swapped: {switches: {spdt.E: 1}}",
            "paths.*nothing distinguishes",
        ),
        ("{gain: -6 dB}}  ", "{gian: -6 dB}}  ", "paths.reference.transmission.gian: .*Did you mean 'gain'"),
    ],
)
def test_an_error_names_the_file_the_line_the_key_and_the_nearest_spelling(tmp_path, old, new, message):
    path = example(tmp_path)
    text = path.read_text()
    path.write_text(text.replace(old, new, 1))
    line = text[: text.index(old)].count("\n") + 1
    with pytest.raises(InputError, match=f"bench.yaml, line {line}: {message}"):
        load_bench(path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"paths/straight": None}, "paths.swapped: nothing undoes this. Add the path straight"),
        ({"paths/noise": None}, "paths.generator: nothing undoes this. Add the path noise"),
        ({"routes/input2/switches": {"select.A": 1, "inputs.A": 1, "inputs.B": 4}}, "this from input1"),
        # In each of these, the first connection would stay as the second had left it.
        (
            {"routes/both/switches": {"select.A": 1, "inputs.A": 1, "inputs.B": 4, "spdt.G": 2}},
            "this from input1",
        ),
        ({"routes/input1/switches": None, "routes/input2/prompt": "Move it"}, "this from input1"),
        (
            {"paths/straight/switches": {"spdt.G": 1}},
            "paths.swapped: nothing distinguishes this from straight",
        ),
        ({"paths/noise/switches": {"spdt.G": 1}}, "paths.generator: nothing distinguishes this from noise"),
        ({"paths/output1/switches": None}, "paths.output2: nothing distinguishes this from output1"),
        ({"instruments/thermometer": None}, "add temperature"),
        ({"instruments/thermometer": None, "instruments/noise_source": None}, "add temperature"),
        ({"routes/spare": {"prompt": "Connect it"}}, "cannot know what the route 'spare' feeds"),
        ({"routes/both/fixture": "both.s3p"}, "touchstone: FILE"),
        ({"routes/both/fixture": {"ideal": "both", "measured": "a.csv"}}, "only one of"),
        ({"routes/both/fixture": {"feeds": "input1"}}, "Add touchstone"),
        ({"device/band": ["0.9 GHz", "1.1 GHz"]}, "never extrapolated"),
    ],
)
def test_a_bench_that_would_measure_the_wrong_thing_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        load_bench(example(tmp_path, changes=changes))


def test_a_stated_fixture_is_gain_phase_and_delay(tmp_path):
    arms = {"input1": {"gain": "-6.0206 dB", "delay": "2 ns"}, "input2": {"gain": "0 dB", "phase": "180 deg"}}
    # 2 ns is a quarter of a cycle at 125 MHz, and a delay lags.
    np.testing.assert_allclose(route(tmp_path, arms).at(AT_HZ)[0], [-0.5j, -1], atol=1e-6)


@pytest.mark.parametrize(
    ("fixture", "std", "guessed"),
    [
        ("ideal", [0.5, 10, 1], (True, True)),
        ({"uncertainty": {"gain": "0.05 dB", "phase": "2 deg"}}, [0.05, 2, 0], (False, False)),
        ({"input1": {"gain": "-3 dB"}, "input2": {"gain": "-3 dB"}}, [0.1, 10, 0], (False, True)),
        ({"input1": {"gain": "-3 dB", "delay": "1 ns"}}, [0.1, 1, 0], (False, False)),
    ],
)
def test_what_a_fixture_leaves_unsaid_is_uncertain(tmp_path, fixture, std, guessed):
    both = route(tmp_path, fixture)
    assert both.std(AT_HZ)[0, [0, 2, 4]].tolist() == std
    assert both.guesses(AT_HZ) == guessed
    moved = dict(shifts(lambda error: both.at(AT_HZ, error)))
    relative = moved["fixture", "route both, input 1, phase"][0, 0] / both.at(AT_HZ)[0, 0]
    assert relative == pytest.approx(1j * np.radians(std[1]), rel=1e-4)


def test_a_two_port_can_feed_one_input(tmp_path):
    rows = "".join(f"{mhz} 0 0 .5 -10 .5 -10 0 0\n" for mhz in (100, 200))
    (tmp_path / "arm.s2p").write_text("# MHz S MA R 50\n" + rows)
    s = route(tmp_path, {"touchstone": "arm.s2p", "feeds": "input2"}).at(AT_HZ)[0]
    np.testing.assert_allclose(s, [0, 0.5 * np.exp(-1j * np.radians(10))])
    with pytest.raises(InputError, match=r"routes\.both\.fixture"):
        route(tmp_path, {"touchstone": "arm.s2p"})


def test_a_measured_fixture_is_interpolated_through_its_cables_turning_phase(tmp_path):
    def true(f):
        return np.exp(-2j * np.pi * f[:, None] * np.array([70e-9, 71e-9])) * [0.7, 0.6]

    known_hz = np.linspace(120e6, 150e6, 7)
    text = format_fixture(known_hz, {"both": (true(known_hz), np.full((7, 6), 0.03))})
    (tmp_path / "fixture.csv").write_text(text)
    both = route(tmp_path, {"measured": "fixture.csv", "uncertainty": {"gain": "0.04 dB"}})
    between_hz = known_hz[:-1] + 2e6
    np.testing.assert_allclose(both.at(between_hz), true(between_hz))
    assert both.std(between_hz)[0, :3] == pytest.approx([0.05, 0.05, 0.03])
    for damaged, message in (
        (text.replace("both", "bth"), "no route 'both'. Did you mean 'bth'"),
        (text + text.splitlines()[2], "line 9: this repeats"),
        ("\n".join(text.splitlines()[:4]), "never extrapolated"),
        (text.replace("0.03", "-0.03"), "line 2: an uncertainty cannot be negative"),
    ):
        (tmp_path / "fixture.csv").write_text(damaged)
        with pytest.raises(InputError, match=message):
            route(tmp_path, {"measured": "fixture.csv"})


def test_an_attenuator_table_is_interpolated_and_taken_relative_to_0_db(tmp_path):
    steps = with_table(
        tmp_path,
        "Setting (dB);Frequency (MHz);Attenuation (dB);Uncertainty (dB)\n"
        "0;100;0,5;0\n0;200;0,7;0\n10;200;11,1;0,04\n10;100;10,5;0,04\n",
    )
    assert 20 * np.log10(np.abs(steps.at(10, AT_HZ))) == pytest.approx([-10.1, -10.2])
    assert 20 * np.log10(np.abs(steps.at(10, AT_HZ, lambda *_: 1))) == pytest.approx([-10.14, -10.24])


def test_without_a_table_the_uncertainty_grows_with_the_setting(tmp_path):
    steps = load_bench(example(tmp_path)).attenuation
    assert 20 * np.log10(np.abs(steps.at(30, AT_HZ, lambda *_: 1)[0])) == pytest.approx(-30.4)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("10,-10.1\n", "line 2: .*positive number"),
        ("3,3\n3,3.1\n", "line 3: this repeats"),
        ("3,\n", "line 2"),
    ],
)
def test_a_wrong_attenuator_table_is_refused(tmp_path, rows, message):
    with pytest.raises(InputError, match=f"attenuator.table: .*steps.csv, {message}"):
        with_table(tmp_path, "setting_db,attenuation_db\n" + rows)


def test_a_setting_that_the_table_lacks_is_refused_before_the_run(tmp_path):
    with_table(tmp_path, "setting_db,attenuation_db\n3,3.1\n10,10.1\n")
    with pytest.raises(InputError, match=r"steps\.csv has no row for 5 dB"):
        compile_sequence("step-a", load_bench(tmp_path / "bench.yaml"))


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(sorted((FOLDER / "benches").glob("*.yaml"))).flatmap(mutants))
def test_any_damaged_bench_gives_a_plan_or_an_input_error(tmp_path_factory, text):
    folder = tmp_path_factory.getbasetemp() / "damaged-bench"
    folder.mkdir(exist_ok=True)
    (path := example(folder)).write_text(text, "utf-8")
    with suppress(InputError):
        bench = load_bench(path)
        name = "step-c" if "voltmeter" in bench.instruments else "step-b"
        assert compile_sequence(name, bench, {"repeats": "1"}).plan.steps
