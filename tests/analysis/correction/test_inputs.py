"""What is subtracted from data, which data are refused, and which results cannot be physical."""

from dataclasses import replace

import numpy as np
import pytest

from polbench.analysis import InputError, Validity, apply_calibration, solve_fit, solve_unpolarized
from polbench.procedures import correct_table

from support.synthetic import NOISE, dagger, injection, receiver, table

C = receiver()
LOADS = 296 * np.eye(2)
ANTENNA = 540 * np.eye(2) + injection((0.6, 0.8j), 120)
"""600 K at each input, with γ = 0.1."""


def calibrated(on_inputs=LOADS, arrangement="loads", load_k=296.0, **keys):
    fit = solve_fit(table(C, noise=NOISE + C @ on_inputs @ dagger(C), **{"n": 1e10, **keys}))
    return replace(fit, arrangement=arrangement, kelvin_per_unit=1.0, load_k=load_k)


def corrected(calibration, j, **options):
    sky = table(C, {"sky": j, "off": 50 * np.eye(2)}, channels=len(calibration.c), n=1e10)
    return apply_calibration(calibration, sky, **options)[0]


def kinds(result):
    return {flag.kind for flags in result.flags for flag in flags}


def test_intervals_cover_with_an_antenna_in_place_of_the_loads():
    rng = np.random.default_rng(0)
    calibration, sky = (
        calibrated(channels=3000, n=1e5, rng=rng),
        table(C, {"sky": ANTENNA}, channels=3000, rng=rng),
    )
    (result,) = apply_calibration(calibration, sky, inputs="antenna")
    found = result.columns()
    covered = [
        (found["dop_low"] <= 0.1) & (found["dop_high"] >= 0.1),
        abs(found["i"] - 1200) < 1.96 * found["i_std"],
    ]
    assert np.mean(covered, axis=1) == pytest.approx(0.95, abs=0.015)
    assert not kinds(result)


@pytest.mark.parametrize(("inputs", "flags"), [(None, {"loads"}), ("loads", set())])
def test_otherwise_the_loads_are_subtracted_and_flagged_unless_they_were_there(inputs, flags):
    result = corrected(calibrated(), ANTENNA, inputs=inputs)
    assert result.columns()["dop"] == pytest.approx(120 / (1200 - 592))
    assert kinds(result) == flags and result.trusted.all()


@pytest.mark.parametrize("inputs", [None, "antenna", "loads"])
def test_an_off_state_cancels_whatever_was_on_the_inputs(inputs):
    result = corrected(calibrated(load_k=0.0), ANTENNA, off="off", inputs=inputs)
    assert result.stokes[0, 0] == pytest.approx(1100) and not kinds(result)


@pytest.mark.parametrize("inputs", [None, "antenna"])
@pytest.mark.parametrize(("arrangement", "in_noise_k"), [("terminals", 0), ("sky", 100)])
def test_an_n_without_loads_is_subtracted_as_it_is(arrangement, in_noise_k, inputs):
    result = corrected(calibrated(in_noise_k * np.eye(2), arrangement, 0.0), ANTENNA, inputs=inputs)
    assert result.stokes[0, 0] == pytest.approx(1200 - 2 * in_noise_k) and not kinds(result)


@pytest.mark.parametrize(
    ("arrangement", "options", "words"),
    [
        ("loads", {"inputs": "antenna"}, "load_k"),
        (None, {"inputs": "antenna"}, "arrangement"),
        ("sky", {"inputs": "loads"}, "includes the sky"),
        ("loads", {"inputs": "sky"}, "'antenna' or 'loads'"),
        ("loads", {"inputs": "loads", "antenna": np.zeros_like}, "one of the two"),
    ],
)
def test_what_cannot_be_subtracted_is_refused(arrangement, options, words):
    with pytest.raises(InputError, match=words):
        corrected(calibrated(arrangement=arrangement, load_k=0.0), ANTENNA, **options)


def test_loads_cannot_be_taken_out_with_a_c_of_unknown_scale():
    captures = table(C, {"source": 1000 * np.eye(2), "off": 0 * LOADS})
    calibration = replace(solve_unpolarized(captures, "source", "off"), kelvin_per_unit=1.0, load_k=296.0)
    with pytest.raises(InputError, match="scale"):
        corrected(calibration, ANTENNA, inputs="antenna")


SOURCE = {"device": "A", "device_serial": "1", "digitizer": "Scope 7", "range_v": [0.4, 0.4], "unit": "V²/Hz"}


@pytest.mark.parametrize(
    "other",
    [
        {"receiver": ("B", "")},
        {"receiver": ("A", "2")},
        {"digitizer": "Scope 8"},
        {"range_v": (0.4, 2.0)},
        {"unit": "counts²/Hz"},
        {"unit": "ADU"},
        {"unit": "mV^2/Hz"},
    ],
)
def test_data_of_another_chain_are_refused_unless_forced(other):
    calibration, sky = replace(calibrated(), source=SOURCE), replace(table(C), validity=Validity(**other))
    with pytest.raises(InputError, match="The calibration is for"):
        apply_calibration(calibration, sky.select(np.array([0])))
    assert len(apply_calibration(calibration, sky, force=True)) == 4


@pytest.mark.parametrize(
    "same",
    [
        {"receiver": ("A", "")},
        {"receiver": ("", "1\xa0")},
        {"range_v": (0.4000001, 0.4), "basis": "circular"},
        *({"unit": unit} for unit in ("V^2/Hz", "v2 hz-1", "volts squared per Hz", "arbitrary²/Hz", "mine")),
    ],
)
def test_what_is_unknown_or_spelled_otherwise_is_not_refused(same):
    sky = replace(table(C), validity=Validity(**same))
    assert len(apply_calibration(replace(calibrated(), source=SOURCE), sky)) == 4


@pytest.mark.parametrize("n", [3, 30, 1e4, 1e10])
@pytest.mark.parametrize("off", [None, "off"])
def test_no_sound_result_is_called_unphysical(n, off):
    rng = np.random.default_rng(0)
    calibration = calibrated(channels=1000, n=1e4, rng=rng)
    states = {"off": LOADS, "blank": LOADS, "polarized": LOADS + injection((0.6, 0.8j), 1e5)}
    sky = table(C, states, channels=1000, n=n, rng=rng)
    for result in apply_calibration(calibration, sky, off, inputs="loads"):
        assert "unphysical" not in kinds(result) | kinds(result.band_average())


def test_a_small_drift_of_gain_on_an_empty_sky_is_not_called_unphysical():
    sky = table(0.98 * C, {"blank": LOADS}, noise=0.98**2 * NOISE, n=1e10)
    assert not kinds(apply_calibration(calibrated(), sky, inputs="loads")[0])


@pytest.mark.parametrize("j", [50 * np.eye(2), np.diag([2000, 50])], ids=["negative I", "γ above 1"])
def test_a_sky_colder_than_the_subtracted_loads_is_unphysical_and_so_is_its_average(j, caplog):
    calibration, sky = calibrated(channels=3), table(C, {"sky": j}, channels=3, n=1e6)
    for average in (False, True):
        (result,) = correct_table(calibration, sky, average=average)
        assert kinds(result) == {"loads", "unphysical"} and not result.trusted.any()
        assert result.stokes[:, 0] == pytest.approx(np.trace(j) - 592)
    assert "far from physical" in caplog.text
    assert not kinds(correct_table(calibration, sky, inputs="antenna")[0])


def test_a_state_far_below_its_off_state_is_flagged_but_stays_trusted():
    sky = table(C, {"absorbed": LOADS, "off": 3 * LOADS}, n=1e6)
    result = apply_calibration(calibrated(), sky, "off")[0]
    assert kinds(result) == {"unphysical"} and result.trusted.all()
