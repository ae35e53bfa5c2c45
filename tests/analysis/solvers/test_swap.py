"""The fixture from swapped cables, on tables whose channels are independent."""

import numpy as np
import pytest

from polbench.analysis.solvers.cable_swap import solve_swap

from support.synthetic import WAVES, injection, receiver, table

CHANNELS = 60
ACROSS = np.linspace(-1, 1, CHANNELS)


def errors_db(imbalance_db, seed):
    """The error of the imbalance that is found in each channel, and its stated uncertainty."""
    both = 0.5**0.5 * np.column_stack([np.ones(CHANNELS), 10 ** (imbalance_db / 20) * np.exp(0.2j)])
    injections = {name: injection(wave) for name, wave in WAVES.items()} | {
        "off swapped": injection((0, 0)),
        "both": np.array([injection(wave) for wave in both]),
        "both swapped": np.array([injection(wave[::-1]) for wave in both]),
    }
    captures = table(receiver(), injections, channels=CHANNELS, rng=np.random.default_rng(seed))
    routes = {name: name for name in ("input1", "input2", "both")}
    stated = {name: np.tile(np.array(WAVES[name], complex), (CHANNELS, 1)) for name in routes}
    found = solve_swap(captures, routes, {"both": "both swapped"}, ("off", "off swapped"), stated)["both"]
    found_db = 20 * np.log10(np.abs(found.transmission[:, 1] / found.transmission[:, 0]))
    return found_db - imbalance_db, np.hypot(*found.gain_std_db.T)


def test_a_smooth_fixture_is_found_better_than_one_channel_shows_it():
    errors, std = errors_db(0.5 + 0.1 * ACROSS + 0.2 * ACROSS**2, seed=1)
    assert np.abs(errors).max() < std.min() / 2


@pytest.mark.parametrize("ripple_db", [0.01, 0.02, 0.04, 0.08, 0.3])
def test_ripple_is_kept_or_else_covered_by_the_uncertainty(ripple_db):
    errors, std = errors_db(0.5 + ripple_db * np.sin(25 * ACROSS), seed=2)
    assert (np.abs(errors) < 1.96 * std).mean() >= 0.95
    assert std.max() < 0.06
