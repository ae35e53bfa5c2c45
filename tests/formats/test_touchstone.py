import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose, assert_array_equal

from polbench.formats import InputError, Network, TextFile, format_touchstone, parse_touchstone, read_text
from polbench.formats.network import parse_ports

SYMMETRIC = {21: (-7.959, -42.2), 12: (-7.959, -42.2), 11: (-4.437, 161.24)}
# File: its reference impedance, points, a frequency in MHz, and (dB, deg) of some S-parameters there.
REAL = {
    "ZX10Q-2-19_hybrid.s4p": (
        50,
        1591,
        1500,
        {
            21: (-3.115, -109.83),
            31: (-3.585, 160.06),
            24: (-3.586, 159.36),
            34: (-3.113, -109.41),
            41: (-42.524, -0.42),
        },
    ),
    "EP2C_splitter.S3P": (50, 169, 6000, {21: (-3.689, 119.56), 31: (-3.708, 116.81), 32: (-22.011, -39.22)}),
    "Agilent_E5071B_75ohm.s4p": (
        75,
        205,
        990,
        {21: (-1.668, -114.24), 31: (-47.285, -2.61), 41: (-82.905, -141.97)},
    ),
    "BFU520_transistor_noise.s2p": (
        50,
        37,
        1000,
        {21: (17.59, 89.52), 12: (-24.896, 48.68), 11: (-6.588, -156.95)},
    ),
    "attenuator_6dB.s2p": (
        50,
        1887,
        996.818664,
        {21: (-6.05, -28.02), 12: (-5.921, -29.52), 11: (-34.413, 74.04)},
    ),
    "cable.s2p": (50, 201, 1000, {21: (-0.221, -90.18), 12: (-0.219, -90.15), 11: (-33.042, -19.07)}),
    "v2_reference_full.ts": ([50, 75, 0.01, 0.01], 2, 5000, SYMMETRIC),
    "v2_noise.ts": ([50, 25], 2, 2000, {21: (11.053, 157), 12: (-27.959, 76), 11: (-0.446, -26)}),
    "v1_wrapped.s4p": (50, 3, 5000, SYMMETRIC),
    "v1_ri.s2p": (50, 3, 1000, {21: (-53.468, -98.13), 12: (-53.468, -98.13), 11: (-7.726, -17.14)}),
    "v1_khz_hparams.s2p": (1, 1, 0.002, {21: (7.024, -7.22), 12: (-31.988, 91.78), 11: (-14.654, -96.2)}),
    "utf8_bom.s2p": (50, 1, 1000, {21: (3.01, 135), 12: (3.01, -45), 11: (3.01, -45)}),
}
CLEAN = "! a\n# MHz S RI R 50\n100 0.1 0 0.5 0.5 0.25 0 0.2 0\n200 0.1 0 0 0.5 0.25 0 0.2 0\n"
V2 = "[Version] 2.0\n[Number of Ports] 2\n[Two-Port Data Order] 21_12\n[Number of Frequencies] 2\n" + CLEAN


def parse(text, name="a.s2p", **options):
    return parse_touchstone(TextFile(name, text), **options)


@pytest.mark.parametrize("name", REAL)
def test_real_files_give_their_check_values(shared_data, name):
    reference_ohm, points, frequency_mhz, expected = REAL[name]
    network = parse_touchstone(read_text(next(shared_data.glob(f"touchstone*/{name}"))))
    # We refer everything to 50 ohm, and scikit-rf takes it back to the file's own impedances.
    s = skrf.network.renormalize_s(network.at([frequency_mhz * 1e6]), 50, np.array(reference_ohm))[0]
    assert len(network.frequency_hz) == points
    for ports, (level_db, phase_deg) in expected.items():
        value = s[ports // 10 - 1, ports % 10 - 1]
        assert 20 * np.log10(abs(value)) == pytest.approx(level_db, abs=5e-4)
        assert np.angle(value, deg=True) == pytest.approx(phase_deg, abs=5e-3)


def test_a_real_hybrids_paths(shared_data):
    network = parse_touchstone(read_text(shared_data / "touchstone" / "ZX10Q-2-19_hybrid.s4p"))
    c = network.transmission([1500e6], *parse_ports("1,4:2,3"))[0]
    assert_allclose(np.angle(c, deg=True), [[-109.83, 159.36], [160.06, -109.41]], atol=5e-3)
    assert np.linalg.cond(c) == pytest.approx(1.0118, abs=5e-5)


FORMS = {
    "clean": CLEAN,
    "option order": CLEAN.replace("MHz S RI R 50", "r 50.0 ri mhz s ! note"),
    "defaults": CLEAN.replace("MHz S RI R 50", "RI").replace("100", ".1").replace("200", ".2"),
    "decimal commas": CLEAN.replace(".", ",").replace(" ", "\t"),
    "semicolons": CLEAN.replace(".", ",").replace(" ", ";"),
    "title and empty rows": "Cable 3\n" + CLEAN.replace("\n", "\n\n  "),
    "wrapped": CLEAN.replace(" 0.25", "\n 0.25"),
    "noise": CLEAN + "200 1 0.1 20 0.3\n300 1 0.1 20 0.3\n",
    "version 2": V2.replace("100", "[Reference] 50\n50\n[Network Data]\n100").upper() + "[End]\n",
    "other order": V2.replace("21_12", "12_21")
    .replace("0.5 0.5 0.25 0", "0.25 0 0.5 0.5")
    .replace("0 0.5 0.25 0", "0.25 0 0 0.5"),
}


@pytest.mark.parametrize("form", FORMS)
def test_saved_forms_give_the_same_network(form):
    network = parse(FORMS[form], "A.S2P")
    assert_array_equal(network.frequency_hz, [1e8, 2e8])
    assert_array_equal(network.s, [[[0.1, 0.25], [0.5 + 0.5j, 0.2]], [[0.1, 0.25], [0.5j, 0.2]]])


@pytest.mark.parametrize("half", ["Lower", "Upper"])
def test_half_a_matrix(half):
    text = f"[Version] 2.0\n# RI\n[Number of Ports] 2\n[Matrix Format] {half}\n1 .1 0 .2 0 .3 0\n"
    assert_array_equal(parse(text, "a.ts").s[0], [[0.1, 0.2], [0.2, 0.3]])


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("parameter", "values", "ohms"),
    [  # 25 ohm in series, then 100 ohm to ground; by columns, with each value's power of ohms.
        ("Z", [125, 100, 100, 100], [1, 1, 1, 1]),
        ("Y", [0.04, -0.04, -0.04, 0.05], [-1, -1, -1, -1]),
        ("H", [25, -1, 1, 0.01], [1, 0, 0, -1]),
        ("G", [0.008, 0.8, -0.8, 20], [-1, 0, 0, 1]),
    ],
)
def test_other_parameters_of_a_known_circuit(version, parameter, values, ohms):
    stored = np.array(values) / (75.0 ** np.array(ohms) if version == 1 else 1)
    head = "" if version == 1 else "[Version] 2.0\n[Two-Port Data Order] 21_12\n"
    s = parse(f"{head}# {parameter} RI R 75\n1 {' '.join(f'{value} 0' for value in stored)}\n").s[0]
    # In a 50 ohm system it shows 175/3 ohm at port 1 and 300/7 ohm at port 2.
    assert_allclose(s, np.array([[1, 8], [8, -1]]) / 13, atol=1e-14)


def test_a_through_line_is_one_at_any_impedance():
    assert_allclose(parse("# RI R 75\n1 0 0 1 0 1 0 0 0\n").s[0], [[0, 1], [1, 0]], atol=1e-15)


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        (CLEAN[:-7], "a.s2p", "line 4: .*cut off"),
        (CLEAN + "300 1 0 1 0", "a.s2p", "line 5: .*cut off"),
        ("# RI" + "".join(f"\n{f} 0.25 0.25" for f in range(4))[:-1], "a.s1p", "line 5: .*cut off inside"),
        (V2.replace("ies] 2", "ies] 3"), "a.ts", "line 8: 3 frequencies are announced but 2 found"),
        (CLEAN, "a.s4p", "line 4: a 4-port needs 33 numbers"),
        ("# RI\n1 0 0\n2 0 0\n3 0 0\n", "a.s2p", "line 3: a 2-port needs 9 numbers"),
        (CLEAN, "a.txt", "number of ports is unknown"),
        (CLEAN.replace("200", "50"), "a.s2p", "line 4: the frequency must be above"),
        (CLEAN.replace("200", "100"), "a.s2p", "line 4: the frequency must be above"),
        (CLEAN.replace("0.5 0.5", "nan 0.5"), "a.s2p", "line 3: .*not a finite number"),
        (CLEAN.replace("0.5 0.5", "O.5 0.5"), "a.s2p", "line 3: .*'O.5' is not a number"),
        (CLEAN.replace("RI", "MA").replace("0.25", "-3"), "a.s2p", "line 3: a magnitude is negative"),
        (CLEAN.replace("RI", "DB").replace("0.25", "9999"), "a.s2p", "line 3: a value is too large"),
        (CLEAN.replace("#", "!"), "a.s2p", "line 3: there is no option line"),
        (CLEAN.replace("RI", "RI DB"), "a.s2p", "line 2: .*twice"),
        (CLEAN.replace("RI", "IR"), "a.s2p", "line 2: 'ir' is not an option"),
        (CLEAN.replace("R 50", "R 0"), "a.s2p", "line 2: .*not above zero"),
        (CLEAN + CLEAN, "a.s2p", "line 6: .*two files joined"),
        ("!Data is not renormalized\n" + CLEAN, "a.s2p", "line 1: .*renormalized"),
        ("[Mixed-Mode Order] D1,2 C1,2\n" + V2, "a.ts", "line 1: mixed-mode"),
        ("[Reference] 50\n" + V2, "a.ts", "line 1: give one reference impedance for each"),
        (V2.replace("[Two", "![Two"), "a.ts", "line 7: .*S21 cannot be distinguished from S12"),
        ("", "a.s2p", "no network data"),
    ],
    ids=lambda value: value[-16:],
)
def test_refusals_name_file_line_and_cause(text, name, message):
    with pytest.raises(InputError, match=f"^{name}.*{message}"):
        parse(text, name)


def delay_line(frequency_hz):
    transmission = np.exp(-2j * np.pi * np.asarray(frequency_hz) * 10e-9)
    return transmission[..., None, None] * np.array([[0, 1], [1, 0]])


def test_a_delay_is_interpolated_without_loss_or_extrapolation():
    grid, wanted = np.arange(10) * 30e6, np.linspace(0, 270e6, 101)
    network = Network("a", grid, delay_line(grid))
    assert_allclose(network.transmission(wanted, [1], [2]), delay_line(wanted)[:, 1:, :1], atol=1e-13)
    with pytest.raises(InputError, match="a covers 0 Hz to 270 MHz, but is needed at 271 MHz"):
        network.at(271e6)


def test_points_too_far_apart_for_the_phase_are_refused():
    grid = np.arange(10) * 55e6
    network = Network("a", grid, delay_line(grid))
    assert_array_equal(network.transmission(grid, [1], [2]), network.s[:, 1:, :1])
    with pytest.raises(InputError, match="near 60 MHz the phase turns"):
        network.transmission([55e6, 60e6], [1], [2])


@pytest.mark.parametrize(
    ("inputs", "outputs", "cause"), [([0], [2], "no port 0"), ([1], [3], "no port 3"), ([1], [1], "twice")]
)
def test_bad_ports(inputs, outputs, cause):
    with pytest.raises(InputError, match=cause):
        parse(CLEAN).transmission([1e8], inputs, outputs)


@pytest.mark.parametrize("text", ["1,4", "1,4:2,4", "0:1", "1,:2", "a:b", "1:2:3"])
def test_bad_choices_of_ports(text):
    with pytest.raises(InputError, match="port"):
        parse_ports(text)


@pytest.mark.parametrize("ports", [1, 2, 4, 5])
def test_what_we_write_is_read_back_by_us_and_by_scikit_rf(tmp_path, ports):
    rng = np.random.default_rng(ports)
    frequency_hz = np.sort(rng.random(3)) * 1e9
    s = rng.normal(size=(3, ports, ports, 2)) @ [1, 1j]
    path = tmp_path / f"c.s{ports}p"
    comments = ["45° é\n# GHz DB\r1 2 3\u2028 4", "Port Impedance 1 0", "Data is not renormalized"]
    path.write_text(format_touchstone(frequency_hz, s, comments), encoding="ascii")
    theirs = skrf.Network()
    theirs.read_touchstone(str(path))
    assert_array_equal(theirs.z0, 50)
    assert_array_equal(theirs.s, s)
    ours = parse_touchstone(read_text(path))
    assert_array_equal(ours.frequency_hz, frequency_hz)
    assert_array_equal(ours.s, s)


@pytest.mark.parametrize(("frequency_hz", "value"), [([1, 2], np.nan), ([2, 1], 0), ([-1, 1], 0), ([1], 0)])
def test_what_touchstone_cannot_hold_is_not_written(frequency_hz, value):
    with pytest.raises(InputError, match="Touchstone file"):
        format_touchstone(frequency_hz, np.full((2, 1, 1), value))
