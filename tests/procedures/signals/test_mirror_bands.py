"""An image or an alias in the budget, on tables from receivers that have one."""

import re
from dataclasses import replace

import numpy as np
import pytest

from polbench.analysis import FlagKind, figure, solve_fit, verify
from polbench.instruments import load_bench
from polbench.procedures.signals.mirror_bands import mirror_influences, mirror_share, with_mirror_notes

from support import synthetic
from support.lab import example
from support.mirrored import AMBIENT_K, EVERY_ROUTE, mirrored

MIXER = {"device/conversion": {"lo": "105 MHz", "sideband": "upper"}}


def declared(table, rejection_db):
    return mirror_influences(table, 10 ** (-rejection_db / 10), AMBIENT_K)


@pytest.mark.parametrize(
    ("n", "kind"), [(1e10, {}), (1e10, {"hybrid": True}), (1e4, {}), (1e10, {"spare_db": 20})]
)
def test_a_declared_mirror_is_covered_and_raises_no_alarm(n, kind):
    rng = np.random.default_rng(1)
    benches = mirrored(rng, 300, 13, **kind)
    table, fresh = benches.table(rng, n), benches.table(rng, n, EVERY_ROUTE)
    calibration = solve_fit(table, declared(table, 13))
    assert calibration.trusted.all()
    assert benches.least_coverage(calibration) >= 0.93
    assert [check.is_explained for check in verify(calibration, fresh, declared(fresh, 13))] == [True] * 4
    assert benches.least_coverage(solve_fit(table)) < 0.5


def test_a_mirror_far_above_its_declared_level_is_a_poor_fit():
    rng = np.random.default_rng(2)
    table = mirrored(rng, 50, 13).table(rng, 1e10)
    assert solve_fit(table, declared(table, 30)).has_flag(FlagKind.POOR_FIT).mean() > 0.8


def test_a_stuck_switch_is_not_excused_by_a_mirror():
    stated = synthetic.STANDARD | {"quadrature": synthetic.injection((0.5**0.5, 0.5**0.5 * 1j))}
    table = synthetic.table(synthetic.receiver(), stated, actual={"quadrature": stated["both"]}, n=1e6)
    assert not solve_fit(table, declared(table, 15)).trusted.any()


def test_the_line_is_about_as_large_as_the_added_power():
    table = synthetic.table(synthetic.receiver(), n=1e10)
    calibration = solve_fit(table, declared(table, 20))
    gain, phase = (
        figure(calibration, name).variances["image"] ** 0.5 for name in ("c11_gain", "phase_balance")
    )
    assert gain == pytest.approx(10 * np.log10(1.01), rel=0.15)
    assert phase == pytest.approx(np.degrees(0.01), rel=0.15)
    assert all(item.ripples for item in calibration.systematics)


def test_tones_have_no_mirror():
    table = synthetic.table(synthetic.receiver())
    tones = tuple(replace(state, is_tone=state.name != "off") for state in table.states)
    assert declared(replace(table, states=tones), 15) == []


@pytest.mark.parametrize(
    ("keys", "share", "words"),
    [
        ({}, 0, None),
        (MIXER, 10**-1.5, "15 dB is assumed.*image_rejection.*no alias_rejection"),
        (
            {**MIXER, "device/image_rejection": "-30 dB"},
            1e-3,
            "^The uncertainty allows for an image rejection of 30",
        ),
        ({"device/alias_rejection": "20 dB"}, 0.01, "an alias rejection of 20 dB, as declared. c is"),
        (
            {**MIXER, "device/alias_rejection": "20 dB"},
            10**-1.5 + 0.01,
            "15 dB is assumed.*alias rejection of 20",
        ),
    ],
)
def test_the_note_says_what_was_declared_or_assumed(tmp_path, keys, share, words):
    bench, table = load_bench(example(tmp_path, changes=keys)), synthetic.table(synthetic.receiver())
    assert mirror_share(bench.spec.device) == pytest.approx(share)
    notes = with_mirror_notes(solve_fit(table, mirror_influences(table, share, AMBIENT_K)), bench).notes
    assert [bool(re.search(words, note)) for note in notes] == ([True] if words else [])
