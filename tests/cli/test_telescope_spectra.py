"""Real telescopes' spectra as capture tables, against figures worked out from them independently."""

import numpy as np
import pytest

from support.user_files import J_COLUMNS, column, read_rows, solved, succeeds


def capture_table(source, path, states, width):
    """Channels 256 to 1791 in bins of `width`. Each integration is a repeat, and there is no n."""

    def binned(values):
        return values[..., 256:1792].astype(float).reshape(*values.shape[:-1], -1, width).mean(axis=-1)

    with np.load(source) as data, path.open("w") as file:
        print("state", "frequency_hz", *J_COLUMNS, sep=",", file=file)
        for state in states:
            for integration in binned(data[state]):
                rows = np.column_stack([binned(data["freq_hz"]), *integration])
                np.savetxt(file, rows, fmt=f"{state},%.1f,%.8g,%.8g,%.8g,%.8g")
    return path


@pytest.mark.parametrize("width", [32, 1])
@pytest.mark.parametrize(
    ("name", "on", "off", "delay_ns"),
    [
        ("gbt_acs_695MHz_diode", "diode_on", "diode_off", -6.10),
        ("gbt_acs_725MHz_diode", "diode_on", "diode_off", -4.76),
        ("srt_w51_22GHz_feed0", "sky_diode", "sky", 0.23),
        ("srt_w51_22GHz_feed1", "sky_diode", "sky", 0.36),
    ],
)
def test_a_noise_diode_gives_the_delay(shared_data, tmp_path, name, on, off, delay_ns, width):
    table = capture_table(shared_data / "spectra" / f"{name}.npz", tmp_path / "t.csv", (on, off), width)
    result = solved(table, "--method", "diode", "--state", on, "--off", off)
    assert 1e9 * result["delay_s"] == pytest.approx(delay_ns, abs=0.005)


@pytest.mark.parametrize(("feed", "dop", "diode_dop"), [(0, 0.0162, 0.9993), (1, 0.0075, 0.9962)])
def test_w51_is_nearly_unpolarized_once_orthonormalized(shared_data, tmp_path, feed, dop, diode_dop):
    source = shared_data / "spectra" / f"srt_w51_22GHz_feed{feed}.npz"
    table = capture_table(source, tmp_path / "t.csv", ("source", "sky", "source_diode", "sky_diode"), 32)
    succeeds(
        "solve",
        table,
        "--method",
        "unpolarized",
        "--state",
        "source",
        "--off",
        "sky",
        "-o",
        tmp_path / "c.json",
    )
    w51 = read_rows(succeeds("apply", tmp_path / "c.json", table, "--off", "sky_diode"), "source_diode")
    diode = read_rows(succeeds("apply", tmp_path / "c.json", table), "sky_diode")
    assert np.median(column(w51, "dop")) == pytest.approx(dop, abs=1e-4)
    assert np.median(column(diode, "dop")) == pytest.approx(diode_dop, abs=1e-4)
    assert (column(w51, "dop_debiased") < column(w51, "dop")).all()
    assert (column(w51, "dop_low") <= column(w51, "dop_debiased")).all()
    assert (column(w51, "dop_debiased") < column(w51, "dop_high")).all()
