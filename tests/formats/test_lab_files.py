"""Tables and Touchstone files as laboratories and their programs write them."""

import numpy as np
import pytest

from polbench.analysis.errors import InputError
from polbench.formats import TextFile, parse_calibration, parse_captures, parse_enr, parse_touchstone
from polbench.instruments.attenuation import Attenuation
from polbench.instruments.bench_file import Uncertainty
from polbench.instruments.bench_loading import parse_bench


def enr(heading, value):
    return parse_enr(
        TextFile("enr.csv", f"Frequency (MHz),ENR (dB),{heading}\n100,15,{value}\n")
    ).uncertainty_db


def steps(heading, value):
    file = TextFile("steps.csv", f"Setting (dB),Attenuation (dB),{heading}\n10,10.1,{value}\n")
    return Attenuation.measured(file, Uncertainty()).table["uncertainty_db"]


@pytest.mark.parametrize("read", [enr, steps])
@pytest.mark.parametrize(
    ("heading", "value", "expected_db"),
    [
        ("Unc (dB)", "0.25", 0.25),
        ("Meas. uncertainty", "±0.25", 0.25),
        ("Uncertainty (%)", "10", 0.41393),
        ("Unc (%),Uncertainty (dB)", "10,0.41", 0.41),
        ("Unc (dB)\n-,-,-", "0.25", 0.25),
        ("unc_percent", "10", 0.41393),
        ("Uncertainty", "10 %", 0.41393),
        ("Uncertainty\n,dB,%", "10", 0.41393),
    ],
)
def test_an_uncertainty_is_used_in_its_own_unit(read, heading, value, expected_db):
    assert read(heading, value) == pytest.approx([expected_db], abs=1e-5)


@pytest.mark.parametrize("read", [enr, steps])
@pytest.mark.parametrize(
    "heading",
    ["U (k=2)", "Expanded uncertainty (dB)", "Error (dB)", "Uncertainty (K)", "U95", "Tol.", "+/- dB"],
)
def test_a_doubtful_uncertainty_is_asked_about(read, heading):
    with pytest.raises(InputError, match=r"uncertainty_db.*(name|rename) it"):
        read(heading, 0.25)


def test_a_logged_run_s_table_opens_despite_a_doubtful_column(caplog):
    file = TextFile("steps.csv", "setting,attenuation,error\n10,10.1,0.1\n")
    assert Attenuation.measured(file, Uncertainty(), stored=True).table["attenuation_db"] == [10.1]
    assert "'error' looks like an uncertainty" in caplog.text


@pytest.mark.parametrize("heading", ["Function", "Used", "Operator", "Uncorrected"])
def test_other_columns_are_passed_over(heading):
    assert enr(heading, 1) is None


def test_a_heading_in_db_over_cells_in_per_cent_is_refused():
    with pytest.raises(InputError, match="line 2: uncertainty_db is in per cent"):
        enr("Uncertainty (dB)", "2%")


def test_an_uncertainty_that_a_capture_table_cannot_use_gets_a_warning(caplog):
    parse_captures(TextFile("j.csv", "state,frequency_hz,j11,j22,j12_re,j12_im,sigma\na,1,1,1,0,0,0.1\n"))
    assert "'sigma' looks like an uncertainty" in caplog.text


@pytest.mark.parametrize(("last", "states"), [("Total,3,4,6,0,0", 1), ("Total,2,4,6,0,0", 2)])
def test_a_row_of_sums_is_no_state(last, states):
    text = f"state,frequency_hz,j11,j22,j12_re,j12_im\na,1,1,2,0,0\na,2,3,4,0,0\n{last}\n"
    assert len(parse_captures(TextFile("j.csv", text)).states) == states


@pytest.mark.parametrize(("last", "is_read"), [("13.5", True), ("13", True), ("1", False), ("13.", False)])
def test_a_last_number_that_may_only_lack_zeros_is_read(caplog, last, is_read):
    file = TextFile("enr.csv", f"frequency_ghz,enr_db\n1,14.11\n2,13.92\n3,13.75\n4,{last}")
    if is_read:
        assert parse_enr(file).enr_db[-1] == float(last)
        assert "fewer decimals" in caplog.text
    else:
        with pytest.raises(InputError, match="cut off"):
            parse_enr(file)


def test_minus_infinity_db_is_zero_but_only_as_a_magnitude():
    text = "# MHz S DB R 50\n100 -20 0 -6 90 -inf 0 -Inf 0\n"
    s = parse_touchstone(TextFile("a.s2p", text)).s[0]
    np.testing.assert_allclose(s, [[0.1, 0], [0.501187j, 0]], rtol=1e-6)
    for wrong in (text.replace("DB", "RI"), text.replace("90", "-inf"), text.replace("-inf", "inf")):
        with pytest.raises(InputError, match="not a finite number"):
            parse_touchstone(TextFile("a.s2p", wrong))


def ansys_load(*impedances):
    rows = (f"{k + 1} 0 0\n! Gamma ! 0 20\n! Port Impedance{each}\n" for k, each in enumerate(impedances))
    return parse_touchstone(TextFile("a.s1p", "!Data is not renormalized\n# GHZ S MA\n" + "".join(rows)))


@pytest.mark.parametrize(("ohm", "reflection"), [(50, 0), (75, 0.2)])
def test_a_constant_real_port_impedance_is_the_reference(ohm, reflection):
    assert ansys_load(f"{ohm}  0", f"{ohm}.0  -0").s.ravel() == pytest.approx([reflection] * 2)


@pytest.mark.parametrize("impedances", [("50 0", "51 0"), ("50 1", "50 1"), ("", "")])
def test_other_port_impedances_are_refused(impedances):
    with pytest.raises(InputError, match=r"Port Impedance.*renormalized"):
        ansys_load(*impedances)


def test_jones_text_is_refused_by_its_cause_where_a_run_needs_a_calibration():
    with pytest.raises(InputError, match=r"Jones text.*no N and no uncertainty"):
        parse_calibration(TextFile("rx.txt", "61000 1e8 1 0 0 0 0 0 1 0\n"))


def test_a_splitter_measured_as_two_two_ports():
    files = {
        f"{name}.s2p": "# MHz S DB R 50\n" + "".join(f"{f} -30 0 {s21} {s21} -30 0\n" for f in (50, 300))
        for name, s21 in (("left", "-3.1 25"), ("right", "-3.6 21"))
    }
    text = (
        "device: {band: [100 MHz, 200 MHz], max_input: 0 dBm}\ntemperature: 296 K\ninstruments: {}\nroutes:\n"
        "  both: {prompt: Split, fixture: {input1: {touchstone: left.s2p}, "
        "input2: {touchstone: right.s2p}}}\n"
    )
    route = parse_bench(TextFile("bench.yaml", text), lambda name: TextFile(name, files[name])).routes["both"]
    (s,) = route.at(band_hz := np.array([150e6]))
    assert [*20 * np.log10(abs(s)), *np.angle(s, deg=True)] == pytest.approx([-3.1, -3.6, 25, 21])
    assert route.std(band_hz)[0, :4] == pytest.approx([0.03, 0.03, 0.3, 0.3])


@pytest.mark.parametrize("read", [enr, steps])
@pytest.mark.parametrize("heading", ["MU (dB)", "Uc", "Worst case (dB)"])
def test_short_names_of_an_uncertainty_are_asked_about(read, heading):
    with pytest.raises(InputError, match="uncertainty_db"):
        read(heading, "0.3")


def test_a_column_in_another_unit_is_not_just_to_be_renamed():
    with pytest.raises(InputError, match="convert its values to dB"):
        enr("Uncertainty (K)", "30")
