"""What a bench file and its data files say of reflections."""

import numpy as np
import pytest

from polbench.formats import InputError, TextFile, format_touchstone, parse_enr
from polbench.instruments import load_bench

from support.lab import example

FINE_HZ, AT_HZ = np.linspace(120e6, 150e6, 61), np.array([130.25e6])


def turning(frequency_hz, s, delay_s=10e-9):
    return np.exp(-2j * np.pi * frequency_hz * delay_s)[:, None, None] * np.array(s)


def bench(folder, changes, **files):
    for name, s in files.items():
        (folder / f"{name}.s{len(s)}p").write_text(format_touchstone(FINE_HZ, turning(FINE_HZ, s)))
    return load_bench(example(folder, changes=changes))


def sizes_db(two_port):
    return np.round(-20 * np.log10(two_port.size), 1).tolist()


@pytest.mark.parametrize(
    ("given", "expected_db"),
    [
        ({}, [[10, 20], [20, 10]]),
        ({"return_loss": "12 dB", "isolation": "35 dB"}, [[12, 35], [35, 12]]),
        ({"return_loss": "-12 dB"}, [[12, 20], [20, 12]]),
        ("14 dB", [[14, 20], [20, 14]]),
        ({"input1": "13 dB", "input2": {"return_loss": "16 dB"}}, [[13, 20], [20, 16]]),
    ],
)
def test_an_input_match_by_its_size(tmp_path, given, expected_db):
    inputs = bench(tmp_path, {"device/input_match": given}).match.inputs
    assert sizes_db(inputs) == expected_db and not inputs.at(AT_HZ).any()


def test_an_input_match_from_files(tmp_path):
    s = [[0.25, 0.02j], [0.03, -0.2j]]
    whole = bench(tmp_path, {"device/input_match": {"touchstone": "both.s2p"}}, both=s).match.inputs
    np.testing.assert_allclose(whole.at(AT_HZ), turning(AT_HZ, s), atol=1e-6)
    assert sizes_db(whole) == [[40, 60], [60, 40]]
    given = {"input1": "one.s1p", "input2": "15 dB"}
    half = bench(tmp_path, {"device/input_match": given}, one=[[0.25]]).match.inputs
    np.testing.assert_allclose(half.at(AT_HZ), turning(AT_HZ, [[0.25, 0], [0, 0]]), atol=1e-6)
    assert sizes_db(half) == [[40, 20], [20, 15]]


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"touchstone": "one.s1p"}, "has 1 ports, not 2"),
        ({"touchstone": "half.s2p"}, "no reflection for input 2"),
        ({"touchstone": "absent.s2p"}, "absent.s2p"),
        ({"touchstone": "half.s2p", "input1": "one.s1p"}, "either touchstone"),
        ({"return_loss": "0.25"}, "1 dB or more"),
    ],
)
def test_a_bad_input_match_is_refused_at_its_line(tmp_path, given, said):
    with pytest.raises(InputError, match=rf"line \d+.*input_match.*{said}"):
        bench(tmp_path, {"device/input_match": given}, one=[[0.2]], half=[[0.2, 0], [0.01, 0]])


@pytest.mark.parametrize("placeholder", [0, 1e-10, 1])
def test_a_placeholder_in_a_fixture_file_is_not_a_perfect_match(tmp_path, placeholder):
    s = np.full((3, 3), placeholder, float)
    s[1:, 0] = 0.7
    changes = {"routes/both/fixture": {"touchstone": "both.s3p"}}
    assert sizes_db(bench(tmp_path, changes, both=s).match.routes["both"].ends) == [[15, 20], [20, 15]]


def test_each_form_of_fixture_gives_the_reflections_at_its_own_ports(tmp_path):
    three = [[0.11, 0.6, 0.08], [0.6, 0.05, 0.65], [0.08, 0.65, 0.13j]]
    changes = {
        "routes/both/fixture": {"touchstone": "split.s3p", "ports": "2:3,1"},
        "routes/input2/fixture": {"touchstone": "arm.s2p", "feeds": "input2", "return_loss": "25 dB"},
        "routes/quadrature/fixture": {
            "input1": {"touchstone": "arm.s2p"},
            "input2": {"touchstone": "other.s2p"},
        },
    }
    found = bench(
        tmp_path, changes, split=three, arm=[[0.04, 0.7], [0.7, 0.1]], other=[[0.04, 0.6j], [0.6j, 0.2]]
    )
    expected = {
        "both": ([[0.13j, 0.08], [0.08, 0.11]], [[40, 52.4], [52.4, 40]]),  # 3 % of 0.08
        "input2": ([[0, 0], [0, 0.1]], [[25, 30], [30, 40]]),
        "quadrature": ([[0.1, 0], [0, 0.2]], [[40, 20], [20, 40]]),
        "input1": (np.zeros((2, 2)), [[15, 30], [30, 15]]),
    }
    for route, (s, unknown_db) in expected.items():
        np.testing.assert_allclose(found.match.routes[route].ends.at(AT_HZ), turning(AT_HZ, s), atol=1e-6)
        assert sizes_db(found.match.routes[route].ends) == unknown_db
    np.testing.assert_allclose(
        found.routes["quadrature"].at(AT_HZ), turning(AT_HZ, [[0.7, 0.6j]])[0], atol=1e-6
    )
    np.testing.assert_allclose(np.abs(found.match.routes["both"].source_port.at(AT_HZ)), 0.05, atol=1e-6)


def test_a_reflection_that_turns_too_fast_for_its_file_counts_by_its_size_alone(tmp_path):
    coarse_hz = np.linspace(120e6, 150e6, 7)
    (tmp_path / "far.s2p").write_text(format_touchstone(coarse_hz, turning(coarse_hz, np.eye(2) / 4, 130e-9)))
    inputs = bench(tmp_path, {"device/input_match": {"touchstone": "far.s2p"}}).match.inputs
    assert not inputs.at(AT_HZ).any() and sizes_db(inputs)[0][0] == 12


@pytest.mark.parametrize(
    "text",
    [
        "[Filetype ENR]\n1e8 15.2 0.1 0.05 90 0.07 180\n2e8 15.1 0.1 0.05 90 0.07 180 0.01\n",
        "frequency_mhz,enr_db,on_magnitude,on_phase_deg,off_magnitude,off_phase_deg\n"
        "100,15.2,0.05,90,0.07,180\n200,15.1,0.05,90,0.07,180\n",
    ],
)
def test_an_enr_file_gives_the_sources_reflection_on_and_off(text):
    np.testing.assert_allclose(
        parse_enr(TextFile("source.csv", text)).reflections, [[0.05j, -0.07]] * 2, atol=1e-12
    )


@pytest.mark.parametrize("second_row", ["2e8 15.1 0.1", "2e8 15.1 0.1 -26 90 -23 180"])
def test_an_enr_file_with_other_reflection_data_still_gives_its_enr(second_row):
    table = parse_enr(TextFile("source.enr", f"1e8 15.2 0.1 0.05 90 0.07 180\n{second_row}\n"))
    assert table.reflections is None and table.enr_db.tolist() == [15.2, 15.1]
