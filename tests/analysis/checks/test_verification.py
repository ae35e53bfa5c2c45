"""Testing a calibration on known states."""

import numpy as np
import pytest

from polbench.analysis import solve_fit, verify

from support.synthetic import STANDARD, injection, receiver, table


def test_verify_finds_the_cross_polarization_of_a_phase_error():
    calibration = solve_fit(table(receiver(), n=1e10))
    moved = np.diag([1, np.exp(1j * np.radians(2))]) @ np.diag(np.diag(receiver()))
    straight = solve_fit(table(np.diag(np.diag(receiver())), n=1e10))
    states = {"off": STANDARD["off"], "circular": injection((0.5**0.5, 0.5**0.5 * 1j))}
    (sound,), (stale,) = (
        verify(calibration, table(receiver(), states)),
        verify(straight, table(moved, states)),
    )
    assert sound.before_db > -20 and sound.after_db < -120
    assert stale.after_db == pytest.approx(20 * np.log10(np.sin(np.radians(1))), abs=1e-3)


def test_verify_sees_a_gain_error_in_part_of_the_band():
    c = np.where(np.arange(20) < 8, 0.5, 1)[:, None, None] * receiver()
    checks = verify(solve_fit(table(receiver(), channels=20, n=1e8)), table(c, channels=20, n=1e8))
    assert [check.gain_error_db for check in checks] == pytest.approx([-6.02] * 3, abs=0.02)
