import io
from dataclasses import replace

import numpy as np
import pytest

from polbench.analysis import solve_fit
from polbench.formats import InputError, TextFile, parse_touchstone
from polbench.formats.calibration import format_npz
from polbench.formats.results import format_four_port, format_mueller, format_results

from support import synthetic
from support.user_files import column, read_rows

C = synthetic.receiver(-10)


@pytest.fixture(scope="module")
def calibration():
    """Three channels, of which the second has no solution."""
    return solve_fit(synthetic.table(C, channels=3)).without(
        "=gone, for good", np.array([False, True, False])
    )


def test_results_hold_c_n_and_the_figures(calibration):
    first, second, _ = read_rows(format_results(calibration))
    expected = {
        "c12_im": C[0, 1].imag,
        "c21_re": C[1, 0].real,
        "c21_re_std": calibration.c_std[0, 1, 0].real,
        "n22": 540,
        "n12_im": 5,
        "gain_balance_db": -20 * np.log10(0.8),
        "phase_balance_deg": -np.degrees(0.5),
        "isolation1_db": 10,
        "trusted": 1,
    }
    assert {name: float(first[name]) for name in expected} == pytest.approx(expected, rel=1e-6)
    filled = {name: cell for name, cell in second.items() if cell}
    assert filled == {"frequency_hz": "130010000.0", "trusted": "0", "flags": "'=gone, for good"}


@pytest.mark.parametrize(("basis", "order"), [("linear", [0, 1, 2, 3]), ("circular", [0, 2, 3, 1])])
def test_the_mueller_matrix_is_that_of_the_textbooks(calibration, basis, order):
    """M = A (c ⊗ c*) A⁻¹, where A takes (J11, J12, J21, J22) to (I, Q, U, V)."""
    a = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, -1j, 1j, 0]])[order]
    rows = read_rows(format_mueller(replace(calibration, basis=basis)))
    found = np.array([[column(rows, f"m_{out}{into}") for into in "iquv"] for out in "iquv"])
    assert found[..., 0] == pytest.approx(a @ np.kron(C, C.conj()) @ np.linalg.inv(a), abs=1e-6)
    assert np.isnan(found[..., 1]).all()


def test_the_four_port_leaves_out_what_is_not_trusted_and_keeps_notes_as_comments(calibration):
    text = format_four_port(calibration.flagged("odd", [False, False, True]).noted("a\n# GHz Y MA R 1"))
    assert "2 channels that are not trusted" in text
    network = parse_touchstone(TextFile("c.s4p", text))
    assert network.frequency_hz.tolist() == [130e6]
    assert network.s[0, 2:, :2] == pytest.approx(C, abs=1e-6)
    with pytest.raises(InputError, match="no trusted"):
        format_four_port(calibration.flagged("odd"))


def test_npz_keeps_text_as_text_and_gaps_as_nan(calibration):
    with np.load(io.BytesIO(format_npz(calibration)), allow_pickle=False) as archive:
        assert archive["flags"].tolist() == ["", "=gone, for good", ""]
        assert archive["notes"].dtype.kind == "U"
        assert np.isnan(archive["c"]).all(axis=(1, 2)).tolist() == [False, True, False]
