"""A channel's width: a delay between the outputs, filter edges, and ripple that is finer than a channel."""

import re
from dataclasses import replace

import numpy as np
import pytest

from polbench.analysis import FlagKind, apply_calibration, solve_fit
from polbench.analysis.measurement.fine_spectrum import clearest_delay_s
from polbench.analysis.measurement.ripple import find_echoes
from polbench.analysis.solution.channel_width import CHANNEL_WIDTH
from polbench.formats import RecordingOptions, TextFile, format_calibration, open_recording, parse_calibration
from polbench.instruments import load_bench
from polbench.procedures import assess, check_bench, import_run, run_sequence, solve_table, table_of_recording
from polbench.store import Log

from support import synthetic
from support import wide_channels as wide
from support.benches import QUICK, small_bench
from support.troubled_bench import TroubledBench

OPTIONS = {"sample_rate": "32 MHz", "centre_frequency": "100 MHz"}


def rms(values):
    return np.sqrt(np.mean(values**2))


def has_line(calibration):
    return any(item.group == CHANNEL_WIDTH for item in calibration.systematics)


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize("turns", [0.05, -0.15, 0.3])
def test_a_delay_is_calibrated_exactly(turns, declared):
    response = wide.delayed(turns)
    table = wide.table(response, n=1e6, declared=declared)
    calibration, (c, noise) = solve_table(table), wide.truth(response)
    assert not solve_fit(table).trusted.any()
    assert calibration.trusted.all()
    assert np.abs(calibration.c - synthetic.aligned(c, calibration.c)).max() < 1e-4
    assert np.abs(calibration.noise - noise).max() < 0.01
    assert calibration.delay_s == pytest.approx(turns / wide.CHANNEL_HZ, rel=1e-4)
    assert f"is {1000 * abs(turns):.0f} ns later" in " ".join(calibration.notes)


@pytest.mark.parametrize("turns", [0.05, 0.3])
def test_the_noise_that_restoring_adds_is_in_the_uncertainty(turns):
    response, rng = wide.delayed(turns), np.random.default_rng(0)
    calibrations = [solve_table(wide.table(response, rng)) for _ in range(8)]
    errors = np.vstack([wide.errors_in_u(one, *wide.truth(response)) for one in calibrations])
    assert all(one.trusted.all() for one in calibrations)
    assert errors.std(axis=0).max() < 1 + 3 / np.sqrt(2 * len(errors))


@pytest.mark.parametrize("turns", [0.4, 0.6, -0.7])
def test_the_loss_tells_a_long_delay_from_its_alias(turns):
    calibration = solve_table(wide.table(wide.delayed(turns), np.random.default_rng(0), n=1e6))
    (flag,) = calibration.flag_counts()
    assert flag.kind is FlagKind.DELAY and not calibration.trusted.any()
    assert calibration.output_delay.delay_s == pytest.approx(turns / wide.CHANNEL_HZ, abs=2e-9)


def test_a_finer_spectrum_shows_a_delay_that_leaves_no_coherence():
    rng = np.random.default_rng(0)
    spectra = wide.fine_spectra(wide.delayed(-2.3), rng, rounds=1)
    assert clearest_delay_s(spectra) == pytest.approx(-2.3e-6, abs=2e-9)


def test_a_users_table_is_left_alone_unless_it_shows_the_loss():
    rng = np.random.default_rng(0)
    unrelated = synthetic.receiver() * np.exp(rng.normal(size=(24, 2, 1, 2)) @ [0.5, 3j])
    for c in (wide.truth(wide.delayed(0.2))[0], wide.truth(wide.skirts(7))[0], unrelated):
        table = synthetic.table(c, channels=24, rng=rng, noise=synthetic.NOISE / 100)
        calibration = solve_table(table)
        assert np.array_equal(calibration.c, solve_fit(table).c, equal_nan=True)
        assert not has_line(calibration) and not calibration.has_flag(FlagKind.FILTER_EDGE).any()


def test_another_windows_loss_is_not_taken_for_hanns():
    table = wide.table(wide.delayed(0.05), window="boxcar", declared=False)
    assert solve_table(table).output_delay is None


def test_apply_restores_the_coherence_of_data_in_any_channels(tmp_path):
    response = wide.delayed(0.1)
    text = format_calibration(solve_table(wide.table(response, n=1e8)))
    calibration = parse_calibration(TextFile("c.json", text))
    sky = wide.table(response, injections={"sky": synthetic.injection((0.6, 0.8j))}, declared=False)
    (result,) = apply_calibration(calibration, sky)
    assert result.stokes[:, 0] == pytest.approx(np.linalg.norm(result.stokes[:, 1:], axis=1), rel=1e-4)

    (unknown,) = apply_calibration(calibration, sky.select(np.arange(0, 24, 2)))
    miss = np.abs(unknown.stokes - result.stokes[::2])
    assert (miss <= np.sqrt(np.diagonal(unknown.covariance, axis1=1, axis2=2))).all() and miss.max() > 100

    volts = wide.samples(response, (0.6, 0.8j), np.random.default_rng(0), count=2**17)
    np.save(tmp_path / "sky.npy", volts * np.sqrt(wide.FFT_SIZE * wide.CHANNEL_HZ))
    recording = open_recording([tmp_path / "sky.npy"], RecordingOptions.model_validate(OPTIONS))
    for fft_size in (8, 16, 32, 128):
        table = table_of_recording(recording, "sky", fft_size)
        (result,) = apply_calibration(calibration, table.select(np.abs(table.frequency_hz - 100e6) < 10e6))
        assert result.trusted.all() == result.trusted.any() == (fft_size > 8)
        if fft_size > 8:
            mean = result.stokes.mean(axis=0)
            assert np.linalg.norm(mean[1:]) / mean[0] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("db_per_channel", [1, 3, 7, 20])
@pytest.mark.parametrize("corner", [8.0, 8.25, 8.5, 8.75, 11.4])
def test_no_trusted_channel_near_an_edge_is_beyond_its_uncertainty(db_per_channel, corner):
    def response(x):
        return wide.skirts(db_per_channel, (corner, corner + 0.2))(x) * wide.delayed(0.02)(x)

    # The table has no noise, so every error is a bias.
    calibration = solve_table(wide.table(response))
    errors = wide.errors_in_u(calibration, *wide.truth(response))
    assert np.abs(errors[calibration.trusted]).max() < 2
    assert calibration.trusted[np.abs(wide.CENTRES) < corner - 1.5].all()
    assert calibration.has_flag(FlagKind.FILTER_EDGE)[~calibration.trusted].all()


def test_a_flat_band_gains_no_flag_and_no_uncertainty():
    table = wide.table(wide.flat, np.random.default_rng(0))
    carrier = np.zeros((1, wide.CHANNELS, 2, 2))
    carrier[0, 9:12] = np.multiply.outer([500, 2000, 500], np.ones((2, 2)))
    jammed = replace(table, states=tuple(replace(s, measured=s.measured + carrier) for s in table.states))
    for calibration in map(solve_table, (table, jammed)):
        assert calibration.trusted.all()
        # Only the two end channels, which lack a neighbour, have the line.
        assert not any(item.shift[1:-1].any() for item in calibration.systematics if "slope" in item.name)


def test_a_tone_is_no_filter():
    table = wide.table(lambda x: wide.flat(x) * (np.abs(x - 0.3) < 0.04)[:, None])
    assert not solve_table(table).has_flag(FlagKind.FILTER_EDGE).any()


@pytest.mark.parametrize("turns", [0.3, 1.0, 2.05, 9.0])
def test_an_echo_is_measured_beside_an_edge_and_a_carrier(turns):
    def response(x):
        return wide.echo(0.05, turns)(x) * wide.skirts(7)(x)

    spectra = wide.fine_spectra(response, np.random.default_rng(0), rounds=6, carrier=30)
    (echo,) = find_echoes(spectra, wide.CHANNEL_HZ)
    assert echo.output == 1
    assert echo.delay_s == pytest.approx(turns / wide.CHANNEL_HZ, abs=2e-8)
    assert echo.size == pytest.approx(0.05, rel=0.3)


@pytest.mark.parametrize(
    ("response", "carrier"),
    [
        (wide.flat, 0),
        (wide.flat, 3),
        (wide.flat, 300),
        (wide.skirts(0.5), 0),
        (wide.skirts(1), 0),
        (wide.skirts(20), 0),
    ],
)
def test_carriers_and_edges_are_no_echo(response, carrier):
    spectra = wide.fine_spectra(response, np.random.default_rng(0), rounds=2, count=2**16, carrier=carrier)
    assert find_echoes(spectra, wide.CHANNEL_HZ) == []


def imported(folder, response, fft_size):
    rng, entries = np.random.default_rng(0), []
    for name, wave in synthetic.WAVES.items():
        volts = wide.samples(response, wave, rng, count=2**18) * np.sqrt(wide.FFT_SIZE * wide.CHANNEL_HZ)
        np.save(folder / f"{name}.npy", volts)
        entries.append(f"{{file: {name}.npy, state: {name}, injection: {name}, level: 3000}}")
    (folder / "list.yaml").write_text(
        f"fft_size: {fft_size}\nband: [88 MHz, 111 MHz]\noptions: {OPTIONS}\n"
        f"recordings: [{', '.join(entries)}]"
    )
    with Log(folder / "polbench.db", write=True) as log:
        result = assess(log, import_run(folder / "list.yaml", log))
    positions = (result.calibration.frequency_hz - 100e6) / wide.CHANNEL_HZ
    return result, wide.errors_in_u(result.calibration, *wide.truth(response, positions))


def test_imported_recordings_with_edges_and_a_delay(tmp_path):
    result, errors = imported(tmp_path, lambda x: wide.skirts(7)(x) * wide.delayed(0.1)(x), 32)
    trusted = result.calibration.trusted
    assert result.verdict == "valid" and 0.5 < trusted.mean() < 0.8
    assert rms(errors[trusted]) < 1.2 and np.abs(errors[trusted]).max() < 4


def test_the_advice_on_an_echo_gives_a_right_calibration(tmp_path):
    result, errors = imported(tmp_path, wide.echo(0.05, 2.05), 32)
    assert rms(errors) < 1.2 and result.calibration.has_flag(FlagKind.RIPPLE).all()
    advised = int(re.search(r"fft_size to (\d+)", " ".join(result.warnings))[1])
    result, errors = imported(tmp_path, wide.echo(0.05, 2.05), advised)
    assert result.verdict == "valid" and not result.calibration.has_flag(FlagKind.RIPPLE).any()
    assert rms(errors[result.calibration.trusted]) < 1.1


def test_a_run_with_all_three_is_valid_and_right_and_verifies(tmp_path):
    faults = ("filter-edges", "echo", "output-delay")
    with small_bench(tmp_path, faults=faults) as simulated, Log(tmp_path / "p.db", write=True) as log:
        bench = load_bench(simulated.bench_path)
        run = run_sequence("step-b", bench, log, parameters={"repeats": "3", "records": "2"})
        result = assess(log, run)
        # These short records cannot resolve the default tolerance.
        options = {"verifies": run, "limits": TextFile("limits.yaml", "verify: {cross_polarization: -30 dB}")}
        later = assess(log, run_sequence("verify", bench, log, parameters={"records": "2"}, **options))
        calibration = result.calibration
        truth = simulated.truth(calibration.frequency_hz)
    errors = wide.errors_in_u(calibration, *(np.array(truth[key]) @ [1, 1j] for key in ("c", "noise")))
    assert result.verdict == "valid" and calibration.trusted.mean() < 0.8
    assert rms(errors[calibration.trusted]) < 1.3
    assert calibration.delay_s == pytest.approx(52e-9, abs=1.5e-9)
    assert {FlagKind.FILTER_EDGE, FlagKind.RIPPLE} <= {flag.kind for flag in calibration.flag_counts()}
    assert later.verdict == "pass" and all(check.is_explained for check in later.checks)


def test_check_and_run_name_a_delay_that_is_too_long(tmp_path):
    with (
        small_bench(tmp_path, faults=("output-delay=900",), match="unknown") as simulated,
        Log(tmp_path / "p.db", write=True) as log,
    ):
        bench = load_bench(simulated.bench_path)
        (fault,) = (finding for finding in check_bench(bench) if finding.level == "fault")
        (problem,) = assess(log, run_sequence("step-b", bench, log, parameters=QUICK)).problems
    for message in (fault.message, problem):
        assert re.search(r"output 2 is 90\d ns later.*fft_size to 8192", message)
        assert "switch" not in message and "interference" not in message


@pytest.mark.parametrize("phase_deg", [0, 10])
def test_a_resumed_run_sees_a_jump_through_a_delay(tmp_path, phase_deg):
    with TroubledBench(tmp_path, faults=("output-delay=150",)) as lab:
        lab.interrupt(6)
        lab.world.jump(0, phase_deg)
        lab.resume()
        assert len(lab.events("receiver moved")) == bool(phase_deg)
        lab.assert_right()
