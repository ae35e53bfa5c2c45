from dataclasses import replace

import numpy as np
import pytest

from polbench.analysis import (
    DiodeStability,
    FlagKind,
    Validity,
    apply_calibration,
    figure,
    solve_fit,
    transfer_calibration,
    with_internal_diode,
)
from polbench.formats import InputError
from polbench.procedures import SolveOptions, solve_table

from support import synthetic
from support.diode_tables import (
    DIODE,
    bench_table,
    field_table,
    frequencies_hz,
    gain_change,
    leak_db,
    receiver,
)

STEADY = DiodeStability(0, 0, 0)
FEW, MANY = frequencies_hz(16), frequencies_hz(2000)


def on_bench(frequency_hz, **options):
    table = bench_table(frequency_hz, **options)
    return with_internal_diode(solve_fit(table), table, "diode", "off")


def transferred(calibration, table, stability=STEADY, **options):
    return transfer_calibration(calibration, table, "on", "off", stability=stability, **options)


def test_exact_data_give_the_new_c_and_the_off_state():
    change = gain_change(FEW)
    table = field_table(FEW, change)
    found = transferred(on_bench(FEW), table)
    assert found.trusted.all() and not any(found.flags)
    assert found.c == pytest.approx(change @ receiver(FEW), abs=1e-7)
    assert found.noise == pytest.approx(table.state("off").measured[0])
    on = apply_calibration(found, table)[0]
    assert on.stokes[:, 0] == pytest.approx(np.trace(DIODE).real)
    assert (found.method, found.arrangement, found.internal_diode) == ("transfer", "sky", None)


@pytest.mark.parametrize(("bench_n", "field_n"), [(1e8, 1e8), (1e5, 1e8), (1e8, 1e5)])
def test_the_intervals_hold_the_truth_whichever_reading_is_noisier(bench_n, field_n):
    rng, change = np.random.default_rng(0), gain_change(MANY)
    found = transferred(on_bench(MANY, n=bench_n, rng=rng), field_table(MANY, change, n=field_n, rng=rng))
    coverage = synthetic.coverage(found, change @ receiver(MANY))
    assert coverage.min() > 0.93 and coverage.max() < 0.98
    assert found.trusted.all() and not found.has_flag(FlagKind.DIODE_CHANGED).any()
    if bench_n == field_n:
        assert leak_db(found.c, change @ receiver(MANY)) < -65


@pytest.mark.parametrize(
    ("stability", "drift", "name", "size"),
    [
        (DiodeStability(0.2, 0, 0), 10 ** (0.2 / 20) * np.ones(2), "gain", 0.2),
        (DiodeStability(0, 0.1, 0), 10 ** (np.array([0.05, -0.05]) / 20), "gain_balance", 0.1),
        (DiodeStability(0, 0, 1), np.exp([0, np.radians(1) * 1j]), "phase_balance", 1),
    ],
)
def test_a_drift_of_the_diode_moves_the_result_by_what_the_budget_says(stability, drift, name, size):
    calibration, change = on_bench(FEW, n=1e14), gain_change(FEW)
    steady = figure(transferred(calibration, field_table(FEW, change, n=1e14), stability), name)
    drifted = field_table(FEW, change, diode=drift[:, None] * DIODE * drift.conj())
    moved = figure(transferred(calibration, drifted), name).value - steady.value
    # Coupling of −18 dB mixes the inputs, so a drift ahead of it is not quite one of the outputs.
    assert (steady.std > 0.999 * size).all() and (steady.std < 1.05 * size).all()
    assert abs(moved) == pytest.approx(np.full(16, size), rel=0.2)


def test_the_benchs_systematics_follow_the_gains():
    table = bench_table(FEW)
    enr = synthetic.influence("ENR", lambda _, j: 0.02 * j, len(FEW))
    before = with_internal_diode(solve_fit(table, [enr]), table, "diode", "off")
    after = transferred(before, field_table(FEW, gain_change(FEW)))
    assert figure(after, "gain").std == pytest.approx(np.full(16, 10 * np.log10(1.02)), rel=0.02)


def test_other_channels_are_interpolated_and_those_outside_left_out():
    field_hz = np.linspace(1391e6, 1433e6, 43)
    found = transferred(on_bench(FEW), field_table(field_hz, gain_change(field_hz)))
    inside = field_hz[field_hz >= 1400e6]
    assert np.array_equal(found.frequency_hz, inside) and found.trusted.all()
    assert leak_db(found.c, gain_change(inside) @ receiver(inside)) < -100


def test_a_diode_that_has_lost_coherence_takes_the_trust_away():
    rng = np.random.default_rng(0)
    table = field_table(MANY, gain_change(MANY), n=1e4, rng=rng, diode=DIODE * [[1, 0.99], [0.99, 1]])
    found = transferred(on_bench(MANY, rng=rng), table)
    assert found.has_flag(FlagKind.DIODE_CHANGED).all() and not found.trusted.any()


def test_slight_new_coupling_is_flagged():
    change = np.array([[1, 0.003], [0, 1]]) @ gain_change(FEW, delay_s=0)
    found = transferred(on_bench(FEW, n=1e10), field_table(FEW, change, n=1e10))
    assert found.has_flag(FlagKind.DIODE_CHANGED).mean() > 0.8 and found.trusted.all()


@pytest.mark.parametrize("options", [{"n": 3e3}, {"n": 1e6, "repeats": 12, "jitter": 0.003}])
def test_a_noisy_or_unsteady_reading_of_a_sound_diode_passes(options):
    rng, frequency_hz = np.random.default_rng(0), frequencies_hz(200)
    calibration = on_bench(frequency_hz, rng=rng)
    for _ in range(10):
        table = field_table(frequency_hz, gain_change(frequency_hz), rng=rng, **options)
        assert transferred(calibration, table).trusted.all()


@pytest.mark.parametrize(
    ("diode", "cause"), [(0 * DIODE, "lost in the noise"), (900 * np.eye(2), "not coherent")]
)
def test_a_dead_diode_or_two_independent_ones_give_no_solution(monkeypatch, diode, cause):
    monkeypatch.setattr(synthetic, "receiver", lambda _: np.eye(2))
    rng = np.random.default_rng(0)
    found = transferred(on_bench(FEW, rng=rng), field_table(FEW, gain_change(FEW), rng=rng, diode=diode))
    assert not found.solved.any() and all(cause in flags[0] for flags in found.flags)
    with pytest.raises(InputError, match="no response of an internal diode"):
        transferred(on_bench(FEW, rng=rng, diode=diode), field_table(FEW, gain_change(FEW)))


def test_the_result_holds_for_the_new_chain_and_only_the_receiver_must_be_the_same():
    source = {"device": "A", "range_v": [1, 1], "unit": "V²/Hz", "digitizer": "scope", "run": 7}
    calibration, table = replace(on_bench(FEW), source=source), field_table(FEW, gain_change(FEW))
    found = transferred(calibration, replace(table, validity=Validity(unit="counts²/Hz")))
    assert (found.validity.unit, found.validity.range_v, found.validity.digitizer) == (
        "counts²/Hz",
        None,
        None,
    )
    assert found.source["transferred_from"] == {"run": 7} and "run" not in found.source
    other = replace(table, validity=Validity(receiver=("B", "")))
    with pytest.raises(InputError, match="receiver 'A', not 'B'"):
        transferred(calibration, other)
    assert transferred(calibration, other, force=True).trusted.all()
    with pytest.raises(InputError, match="itself a transfer"):
        transferred(found, table)


@pytest.mark.parametrize("is_known", [True, False])
def test_the_coherence_that_a_longer_delay_costs_is_no_change_of_the_diode(is_known):
    def through_hann(table, delay_s):
        spacing_hz = FEW[1] - FEW[0]
        window = np.sin(np.linspace(0, np.pi, 10_000, endpoint=False)) ** 2
        lag = round(delay_s * spacing_hz * window.size)
        kept = window[lag:] @ window[:-lag] / (window @ window)
        states = (
            replace(
                s, measured=s.measured * [[1, kept], [kept, 1]], channel_hz=spacing_hz if is_known else None
            )
            for s in table.states
        )
        return replace(table, states=tuple(states))

    table = through_hann(bench_table(FEW, n=1e6), 9e-9)
    calibration = solve_table(table, options=SolveOptions(internal_diode="diode"))
    change = gain_change(FEW, delay_s=40e-9)
    found = transferred(calibration, through_hann(field_table(FEW, change, n=1e6), 49e-9))
    assert found.trusted.all() and not found.has_flag(FlagKind.DIODE_CHANGED).any()
    assert leak_db(found.c, change @ receiver(FEW)) < -60


def test_a_drift_ahead_of_a_hybrid_is_covered_and_not_flagged(monkeypatch):
    monkeypatch.setattr(synthetic, "receiver", lambda _: synthetic.HYBRID)
    drift, change = np.exp([0, np.radians(1) * 1j]), gain_change(FEW, delay_s=0)
    table = field_table(FEW, change, n=1e12, diode=drift[:, None] * DIODE * drift.conj())
    found = transferred(on_bench(FEW, n=1e12), table, DiodeStability(0, 0, 1))
    assert synthetic.coverage(found, change @ receiver(FEW)).min() == 1 and not any(found.flags)
    assert leak_db(found.c, change @ receiver(FEW)) > -50


def test_what_a_delay_may_explain_does_not_turn_noise_into_a_change():
    rng, frequency_hz = np.random.default_rng(0), 1400e6 + 1e6 * np.arange(500)
    table = field_table(frequency_hz, gain_change(frequency_hz, delay_s=15e-9), n=1e5, rng=rng)
    assert not any(transferred(on_bench(frequency_hz, n=1e5, rng=rng), table).flags)


@pytest.mark.parametrize(("kept", "is_sound"), [(1, True), (0.95, False)])
def test_without_n_the_channels_own_scatter_judges_the_coherence(kept, is_sound):
    rng, frequency_hz = np.random.default_rng(0), frequencies_hz(200)
    diode = DIODE * [[1, kept], [kept, 1]]
    table = field_table(frequency_hz, gain_change(frequency_hz), n=1e3, rng=rng, diode=diode)
    table = replace(table, states=tuple(replace(state, n=state.n * np.nan) for state in table.states))
    found = transferred(on_bench(frequency_hz), table)
    assert (found.trusted == is_sound).all() and "There is no uncertainty" in " ".join(found.notes)


def test_a_weak_diode_is_not_called_incoherent():
    rng, frequency_hz = np.random.default_rng(0), frequencies_hz(50)
    table = field_table(frequency_hz, gain_change(frequency_hz), n=1e4, rng=rng, diode=DIODE / 100)
    reasons = " ".join(flag.reason for flag in transferred(on_bench(frequency_hz), table).flag_counts())
    assert "lost in the noise" in reasons and "not coherent" not in reasons


def test_a_crossed_receiver_keeps_its_real_element_and_its_coverage(monkeypatch):
    monkeypatch.setattr(synthetic, "receiver", lambda _: np.array([[0, 1], [0.9j, 0.01]]))
    rng, frequency_hz = np.random.default_rng(0), frequencies_hz(500)
    change, before = gain_change(frequency_hz), on_bench(frequency_hz, rng=rng)
    found = transferred(before, field_table(frequency_hz, change, rng=rng))
    assert (found.c[:, 1, 0].imag == 0).all() and leak_db(found.c, change @ receiver(frequency_hz)) < -65
    assert synthetic.coverage(found, change @ receiver(frequency_hz)).min() > 0.9
