"""Limits where channels have lost their trust: by the receiver's fault, and by the bench's."""

from dataclasses import replace

import numpy as np
import pytest

from polbench.analysis import Limit, judge, solve_fit
from polbench.analysis.merit.limits import RULES

from support.synthetic import NOISE, STANDARD, receiver, table

CHANNELS, STRETCH = 40, slice(20, 26)
GAIN = Limit("gain", minimum=-6)  # the receiver's is −0.9 dB


def solved(loss_db=(0, 0), noise=0, stretch=STRETCH):
    """With each output so far down in the stretch, and so much more noise there."""
    c, n = np.tile(receiver(), (CHANNELS, 1, 1)), np.tile(NOISE, (CHANNELS, 1, 1))
    c[stretch] *= 10 ** (-np.array(loss_db)[:, None] / 20)
    n[stretch] += noise
    return solve_fit(table(c, channels=CHANNELS, noise=n, n=1e4, rng=np.random.default_rng(0)))


def outcomes(calibration, limit, *more):
    return {judgement.outcome for judgement in judge(calibration, [limit], *more)}


@pytest.mark.parametrize("loss_db", [20, 25, 30, 60])
def test_a_dead_stretch_fails_a_minimum_gain_under_every_rule(loss_db):
    calibration = solved((loss_db, loss_db))
    for rule in RULES:
        (judgement,) = judge(calibration, [GAIN], rule)
        assert judgement.outcome == "fail"
        assert judgement.frequency_hz in calibration.frequency_hz[STRETCH]


def test_a_dead_stretch_fails_only_what_it_is_evidence_against():
    dead = replace(solved((60, 60)), kelvin_per_unit=1.0)
    f = dead.frequency_hz
    assert "no signal in 6 of 40 channels" in judge(dead, [GAIN])[0].remark
    assert outcomes(dead, Limit("noise_temperature", maximum=2000)) == {"fail"}
    assert outcomes(dead, replace(GAIN, band_hz=(f[21], f[24]))) == {"fail"}
    assert outcomes(dead, replace(GAIN, band_hz=(f[0], f[19]))) == {"pass"}
    for limit in (Limit("gain", maximum=6), Limit("isolation", 15), Limit("gain_balance", -5, 5)):
        assert outcomes(dead, limit) == {"conditional pass"}


@pytest.mark.parametrize(
    "limit", [GAIN, Limit("gain_balance", -5, 5), Limit("ixr", 10), Limit("isolation", 15)], ids=str
)
def test_a_stretch_with_one_dead_output_fails(limit):
    assert outcomes(solved(), limit) == {"pass"}
    assert outcomes(solved((0, 60)), limit) == {"fail"}


def test_a_stretch_that_died_since_the_baseline_is_a_change_of_gain():
    change, dead = Limit("gain", -1, 1, change=True), solved((60, 60))
    assert outcomes(dead, change, "simple", solved()) == {"fail"}
    assert outcomes(dead, change, "simple", dead) == {"conditional pass"}


@pytest.mark.parametrize("power", [1e5, 1e6, 1e8])
def test_a_tone_that_drowns_the_injection_is_not_the_receivers_fault(power):
    calibration = solved(noise=power * np.ones((2, 2)), stretch=slice(20, 23))
    assert not calibration.trusted.all()
    assert outcomes(calibration, GAIN) == {"conditional pass"}


def test_nor_is_a_broad_interferer():
    skirts = np.array([1e4, 1e7, 1e8, 1e8, 1e7, 1e4])[:, None, None]
    calibration = solved(noise=skirts * np.eye(2))
    assert not calibration.solved[21:25].any()
    assert outcomes(calibration, GAIN) == {"conditional pass"}


def test_nor_is_an_injection_that_fades_away():
    rng = np.random.default_rng(1)
    levels = 10 ** (-0.3 * np.maximum(np.arange(CHANNELS) - 27, 0))[:, None, None]
    faded = table(receiver(), {k: j * levels for k, j in STANDARD.items()}, channels=CHANNELS, n=1e4, rng=rng)
    calibration = solve_fit(faded)
    assert not calibration.solved[-3:].any()
    assert outcomes(calibration, GAIN) <= {"conditional pass", "not judged"}


def test_nor_is_a_band_with_no_signal_anywhere():
    assert outcomes(solved((60, 60), stretch=slice(None)), GAIN) == {"not judged"}


def test_a_low_gain_in_a_channel_that_is_wrong_for_another_reason_is_no_evidence():
    low = solved((10, 10))
    where = np.isin(np.arange(CHANNELS), range(20, 26))
    assert outcomes(low.flagged("filter edge: steep", where), GAIN) == {"fail"}
    assert outcomes(low.flagged("clipping: too much", where), GAIN) == {"conditional pass"}


def test_a_filters_edges_leave_a_limit_conditional_but_not_unjudged():
    sound, wide = solved((0, 0)), np.arange(CHANNELS) < 0.4 * CHANNELS
    assert outcomes(sound.flagged("filter edge: steep", wide), GAIN) == {"conditional pass"}
    assert outcomes(sound.flagged("clipping: too much", wide), GAIN) == {"not judged"}
