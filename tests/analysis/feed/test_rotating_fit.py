"""The fit to a rotating source, against the truth that made the tables."""

from dataclasses import replace

import numpy as np
import pytest

from polbench.analysis import FlagKind, InputError, SourceUncertainty, correct, solve_rotating_source, stokes

from support import rotating, synthetic
from support.synthetic import HYBRID, leak_db, receiver

C = receiver()


def rng(seed=0):
    return np.random.default_rng(seed)


@pytest.mark.parametrize(("c", "offset_deg"), [(C, 2.0), (HYBRID @ C, -35.0), (C[::-1], 0.0)])
def test_turning_the_source_over_gives_its_offset_and_c(c, offset_deg):
    found = solve_rotating_source(rotating.table(c, rng(), offset_deg=offset_deg))
    fit = found.source["fit"]
    assert abs(fit["offset_deg"] - offset_deg) < 4 * fit["offset_std_deg"] < 0.01
    assert found.trusted.all() and leak_db(found.c, c) < -70
    assert np.mean(found.reduced_chi2) == pytest.approx(1, abs=0.15)
    assert found.validity.plane == "feed" and "cannot determine handedness" in " ".join(found.notes)


@pytest.mark.parametrize("error", ["offset_deg", "ellipticity_deg"])
def test_without_the_turn_a_degree_of_error_leaves_minus_35_db_and_is_in_the_budget(error):
    keys = {"offset_deg": 0.0, error: 1.0, "sides": [False]}
    exact = solve_rotating_source(rotating.table(C, rng(), **keys))
    assert leak_db(exact.c, C) == pytest.approx(20 * np.log10(np.tan(np.radians(1))), abs=0.1)
    assert exact.trusted.all() and np.abs(rotating.polarization_errors(exact, C)).max() > 20

    found = solve_rotating_source(
        rotating.table(C, rng(), declared=replace(rotating.EXACT, **{error: 1}), **keys)
    )
    (line,) = (s for s in found.systematics if s.group.startswith("source"))
    # The truth is one standard uncertainty off, so knowing it would move c by the line's shift.
    moved = found.c + (line.shift[:, :8:2] + 1j * line.shift[:, 1:8:2]).reshape(-1, 2, 2)
    assert leak_db(moved, C) < -65 and "was not turned over" in " ".join(found.notes)


def test_what_is_not_declared_is_assumed_and_the_notes_say_which():
    declared = SourceUncertainty(ellipticity_deg=0.3)
    notes = solve_rotating_source(
        rotating.table(C, rng(), sides=[False], declared=declared, channels=2)
    ).notes
    assert "1° for the source's offset (assumed), 0.3° for the source's ellipticity (declared)" in " ".join(
        notes
    )


def test_errors_of_the_mount_are_in_the_uncertainty_of_c_and_of_the_offset():
    declared, errors, offsets = SourceUncertainty(1.0, 0.0, 0.3, 0.2), [], []
    for seed in range(40):
        own = rng(seed)
        keys = {"angle_std_deg": 0.3, "turn_over_deg": own.normal(0, 0.2), "angles_deg": (0, 30, 60, 90, 135)}
        found = solve_rotating_source(rotating.table(C, own, declared=declared, channels=2, **keys))
        assert found.trusted.all()
        errors.append(rotating.polarization_errors(found, C))
        offsets.append((found.source["fit"]["offset_deg"] - 2) / found.source["fit"]["offset_std_deg"])
    assert 0.8 < np.std(np.concatenate(errors)) < 1.2 and 0.7 < np.sqrt(np.mean(np.square(offsets))) < 1.45


def test_a_wrong_angle_is_a_poor_fit():
    table = rotating.table(C, rng(), declared=SourceUncertainty(), channels=4)
    assert solve_rotating_source(table).trusted.all()
    first, second = table.state("15 up"), table.state("30 up")
    states = tuple(replace(s, measured=first.measured) if s is second else s for s in table.states)
    assert solve_rotating_source(replace(table, states=states)).has_flag(FlagKind.POOR_FIT).all()


def test_in_the_circular_basis_the_corrected_stokes_parameters_are_the_same():
    table, j = rotating.table(HYBRID, rng(), channels=2), synthetic.injection(rotating.wave(20, 10), 1)
    shown = HYBRID @ j @ HYBRID.conj().T
    for basis in ("linear", "circular"):
        found = stokes(correct(solve_rotating_source(table, basis=basis).c, shown), basis)
        assert np.allclose(found / found[:, :1], stokes(j), atol=2e-3)


def test_strong_tones_need_no_off_state_and_no_n():
    table = rotating.table(C, rng(), off=False, level=3e7, n=100, angles_deg=(0, 45, 90, 135))
    table = replace(table, states=tuple(replace(s, n=np.nan * s.n) for s in table.states))
    found = solve_rotating_source(table, no_noise=True)
    assert found.trusted.all() and leak_db(found.c, C) < -60
    assert found.source["fit"]["offset_deg"] == pytest.approx(2, abs=0.03)


def test_states_that_cannot_show_the_offset_fall_back_on_the_declared_one():
    table = rotating.table(C, rng(), angles_deg=(0, 45, 90), declared=SourceUncertainty(), channels=2)
    table = replace(table, states=tuple(map(table.state, ("off", "0 up", "90 up", "45 over"))))
    found = solve_rotating_source(table)
    assert "offset_deg" not in found.source["fit"] and "cannot show the offset" in " ".join(found.notes)
    assert (
        found.has_flag(FlagKind.UNTESTED).all() and np.abs(rotating.polarization_errors(found, C)).max() < 3
    )


def test_two_angles_are_refused():
    with pytest.raises(InputError, match="three angles that differ, and these states have 2"):
        solve_rotating_source(rotating.table(C, rng(), angles_deg=(0, 90, 180), channels=1))


def test_a_result_with_no_uncertainty_claims_no_budget():
    table = rotating.table(C, rng(), angles_deg=(0, 45, 90), sides=[False], off=False, level=1e6)
    table = replace(table, states=tuple(replace(state, n=state.n * np.nan) for state in table.states))
    found = solve_rotating_source(replace(table, source_uncertainty=SourceUncertainty()), no_noise=True)
    notes = " ".join(found.notes)
    assert np.isnan(found.c_std).all() and "The budget has" not in notes
    assert "missing uncertainty would have standard uncertainties of 1° for the source's offset" in notes
