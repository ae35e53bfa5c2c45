"""`apply --antenna`, against the simulator's network with an antenna in place of the fixture."""

import numpy as np
import pytest

from polbench.analysis import CaptureTable, State
from polbench.analysis.correction.samples import inverse_response
from polbench.formats import (
    format_calibration,
    format_captures,
    format_touchstone,
    parse_calibration,
    read_text,
)
from polbench.procedures import load_antenna, solve_table
from polbench.procedures.results.solving import solve_logged

from support import synthetic
from support.drawn_runs import drawn_bench, drawn_run
from support.user_files import column, read_rows, refusal, succeeds

BAND_HZ = np.linspace(126e6, 146e6, 81)
BACKGROUND_K, SOURCE_K = 150 * np.eye(2), synthetic.injection((0.6, 0.8j), 500)
K_PER_UNIT = 1 / (1.380649e-23 * 50)


def antenna(frequency_hz, coupling=0.05):
    turn = np.exp(-2j * np.pi * np.asarray(frequency_hz) * 30e-9)[:, None, None]
    return turn * np.array([[0.3, coupling], [coupling, -0.25j]])


def observe(folder, match="measured", coupling=0.05):
    with drawn_bench(folder / "bench", error_scale=0.01, match=match) as simulated:
        (folder / "c.json").write_text(format_calibration(solve_logged(drawn_run(simulated, "step-b", 1e10))))
        states = []
        for name, sky_k in (("on", BACKGROUND_K + SOURCE_K), ("off", BACKGROUND_K)):
            simulated.world.connect_antenna(lambda f: antenna(f, coupling), sky_k)
            states.append(State(name, simulated.world.coherency(BAND_HZ)[None], np.full((1, 81), 1e10)))
    (folder / "t.csv").write_text(format_captures(CaptureTable(BAND_HZ, tuple(states))))
    s = antenna(BAND_HZ, coupling)
    for name, part in (("a.s2p", s), ("a1.s1p", s[:, :1, :1]), ("a2.s1p", s[:, 1:, 1:])):
        (folder / name).write_text(format_touchstone(BAND_HZ, part))
    return folder / "c.json", folder / "t.csv"


def errors_k(text, true_k):
    """The errors of I, Q, U and V of the state on, and their stated uncertainties."""
    rows, j12 = read_rows(text, "on"), true_k[0, 1]
    truth = [
        true_k[0, 0].real + true_k[1, 1].real,
        true_k[0, 0].real - true_k[1, 1].real,
        2 * j12.real,
        2 * j12.imag,
    ]
    found, std = (
        K_PER_UNIT * np.array([column(rows, name + end) for name in "iquv"]).T for end in ("", "_std")
    )
    return np.abs(found - truth), std


@pytest.mark.parametrize(("coupling", "names"), [(0.05, ["a.s2p"]), (0.0, ["a1.s1p", "a2.s1p"])])
def test_an_antennas_own_reflections_are_corrected(tmp_path, coupling, names):
    files = observe(tmp_path, coupling=coupling)
    options = [word for name in names for word in ("--antenna", tmp_path / name)]
    error_k, std_k = errors_k(succeeds("apply", *files, "--off", "off", *options), SOURCE_K)
    assert error_k.max() < 2 and (error_k < 2 * std_k).all()
    assert errors_k(succeeds("apply", *files, "--off", "off"), SOURCE_K)[0].max() > 25


def test_an_input_match_that_is_not_known_widens_the_uncertainty(tmp_path):
    files = observe(tmp_path, "unknown")
    plain, told = (
        errors_k(succeeds("apply", *files, "--off", "off", *options), SOURCE_K)
        for options in ([], ["--antenna", tmp_path / "a.s2p"])
    )
    assert (told[0] < 2 * told[1]).all() and (told[1] > 1.2 * plain[1]).all()


def test_the_receivers_noise_that_the_antenna_returns_is_in_the_uncertainty(tmp_path):
    files = observe(tmp_path)
    text = succeeds("apply", *files, "--antenna", tmp_path / "a.s2p")
    error_k, std_k = errors_k(text, BACKGROUND_K + SOURCE_K)
    assert error_k.max() > 20 and (error_k < 2 * std_k).all()


def test_samples_get_the_same_correction(tmp_path):
    calibration = parse_calibration(read_text(observe(tmp_path)[0]))
    undo = inverse_response(calibration, BAND_HZ, load_antenna(calibration, tmp_path / "a.s2p"))
    rows = [read_rows((tmp_path / "t.csv").read_text(), state) for state in ("on", "off")]
    j11, j22, re, im = (
        column(rows[0], name) - column(rows[1], name) for name in ("j11", "j22", "j12_re", "j12_im")
    )
    shown = np.array([[j11, re + 1j * im], [re - 1j * im, j22]]).transpose(2, 0, 1)
    assert np.abs(K_PER_UNIT * undo @ shown @ synthetic.dagger(undo) - SOURCE_K).max() < 2


def test_files_that_make_no_antenna_are_refused_with_the_remedy(tmp_path):
    calibration, table = observe(tmp_path)
    assert "two ports" in refusal("apply", calibration, table, "--antenna", tmp_path / "a1.s1p")
    (tmp_path / "gain.s2p").write_text(format_touchstone(BAND_HZ, 10 * antenna(BAND_HZ)))
    assert "passive" in refusal("apply", calibration, table, "--antenna", tmp_path / "gain.s2p")
    (tmp_path / "short.s2p").write_text(format_touchstone(BAND_HZ[:40], antenna(BAND_HZ[:40])))
    assert "short.s2p" in refusal("apply", calibration, table, "--antenna", tmp_path / "short.s2p")
    calibration.write_text(format_calibration(solve_table(synthetic.table(synthetic.receiver()))))
    assert "input_match" in refusal("apply", calibration, table, "--antenna", tmp_path / "a.s2p")
