"""The simulated samples and tones, against kTB, the sign conventions and the simulator's own truth."""

import numpy as np
import pytest
from scipy import signal

from polbench.formats import InputError, format_touchstone

from support.simulated import (
    BAND_HZ,
    COUNT,
    KR,
    assert_within_noise,
    db,
    excess,
    make,
    record,
    spectra,
    tone,
    truth,
)


@pytest.mark.parametrize(
    ("scenario", "rate_hz", "to_input_hz", "conjugated"),
    [
        ({}, 500e6, lambda f: f, False),
        ({}, 200e6, lambda f: 200e6 - f, True),
        ({}, 110e6, lambda f: 110e6 + f, False),
        ({"conversion": (100e6, "upper")}, 500e6, lambda f: 100e6 + f, False),
        ({"conversion": (180e6, "lower")}, 500e6, lambda f: 180e6 - f, True),
        ({"conversion": (280e6, "lower")}, 200e6, lambda f: 80e6 + f, False),
    ],
    ids=["direct", "zone 2", "zone 3", "upper", "lower", "lower in zone 2"],
)
@pytest.mark.parametrize("route", ["input1", "quadrature"])
def test_samples_follow_the_truth(scenario, rate_hz, to_input_hz, conjugated, route):
    world = make(route, matched=True, **scenario)
    world.power_noise_source(28)
    baseband_hz, j = spectra(record(world, rate_hz), rate_hz)
    input_hz = to_input_hz(baseband_hz)
    keep = [i for i in np.argsort(input_hz) if 126e6 <= input_hz[i] <= 146e6]
    c, noise = truth(world, input_hz[keep])
    expected = c @ excess(world, route, input_hz[keep]) @ c.conj().swapaxes(1, 2) + noise
    assert_within_noise(j[keep].conj() if conjugated else j[keep], expected)


def test_cold_noise_is_ktb_of_loads_and_preamplifiers():
    world = make("both")
    frequency_hz, j = spectra(record(world, count=4 * COUNT))
    band = abs(frequency_hz - 136e6) < 10e6
    c, noise = truth(world, frequency_hz[band])
    assert_within_noise(j[band], noise, 4 * COUNT)
    at_input_k = (j[band].diagonal(0, 1, 2).real / (abs(c) ** 2).sum(axis=2)).mean(axis=0) / KR
    assert at_input_k == pytest.approx((296 + 250) * 10**0.07, rel=0.06)  # behind a 0.7 dB feed

    # Away from the passband there is only the digitizer: 0.6 of a code, and quantization.
    floor = (0.6**2 + 1 / 12) * (0.4 / 128) ** 2 / 250e6
    outside = (frequency_hz > 20e6) & (frequency_hz < 100e6)
    assert j[outside].diagonal(0, 1, 2).real.mean(axis=0) == pytest.approx(floor, rel=0.02, abs=0)


def test_the_attenuator_scales_only_the_excess():
    world = make("input1")
    cold = record(world)[0].var()
    world.power_noise_source(12)
    assert record(world)[0].var() == pytest.approx(cold, rel=0.06)
    world.power_noise_source(28)
    full = record(world)[0].var() - cold
    world.set_attenuator({"5": 10})
    assert (record(world)[0].var() - cold) / full == pytest.approx(0.1, rel=0.12)


@pytest.mark.parametrize("seed", range(5))
def test_the_receiver_is_like_tylers(seed):
    world = make(seed=seed)
    c, _ = truth(world, BAND_HZ)
    assert abs(db(c[:, 0, 0]) - 75).max() < 1.5
    assert abs(c[:, 0, 0] / c[:, 1, 1]) == pytest.approx(1.2, abs=0.1)
    assert abs(db(c[:, [0, 1], [1, 0]] / c[:, [0, 1], [0, 1]]) + 25).max() < 3
    assert world.truth(BAND_HZ)["delay_s"] == pytest.approx(2e-9, abs=0.6e-9)


def test_the_delayed_channel_lags_in_time():
    world = make("both")
    world.power_noise_source(28)
    first, second = signal.hilbert(record(world, 2e9, count=2**19))
    lags = np.arange(-12, 13)
    envelope = [abs(np.vdot(first, np.roll(second, -lag))) for lag in lags]
    curve = np.polyfit(lags / 2e9, envelope, 2)
    assert -curve[1] / (2 * curve[0]) == pytest.approx(world.truth(BAND_HZ)["delay_s"], abs=0.5e-9)


@pytest.mark.parametrize("seed", range(5))
def test_the_fixture_is_unequal_and_leaks(seed):
    world = make(seed=seed)
    one, two, both, hybrid = (
        world.fixture(r, [136e6])[0] for r in ("input1", "input2", "both", "quadrature")
    )
    assert -110 < db(one[1] / one[0]) < -77
    assert -110 < db(two[0] / two[1]) < -77
    assert 0.1 < abs(db(both[1] / both[0])) < 0.5
    assert 2 < abs(np.angle(both[1] / both[0], deg=True)) < 8
    assert np.angle(hybrid[1] / hybrid[0], deg=True) == pytest.approx(-90, abs=8)
    assert np.linalg.norm(both) < 1
    assert (np.diff(np.unwrap(np.angle(world.fixture("input1", BAND_HZ)[:, 0]))) < 0).all()


def test_the_leak_reaches_the_voltmeter():
    world = make("input1", "generator", "bypass", "output2", error_scale=0)
    world.set_tone(136e6, 10)
    leak = world.probes(2**20).b_v
    world.connect("output1")
    fed, unfed = world.fixture("input1", [136e6])[0]
    assert db(leak / world.probes(1).b_v) == pytest.approx(db(unfed / fed), abs=0.5)


@pytest.mark.parametrize(("rate_hz", "seen_hz"), [(500e6, 137.123e6), (200e6, 62.877e6)])
def test_a_tone_has_its_power_and_aliases(rate_hz, seen_hz):
    world = make("quadrature", "generator", error_scale=0, matched=True)
    world.set_tone(137.123e6, -80)
    measured = tone(record(world, rate_hz), seen_hz, rate_hz)
    c, _ = truth(world, [137.123e6])
    source_v = np.sqrt(50 * 1e-11) * 10 ** (world.chain.cables["generator"].gain_db / 20)
    expected = c[0] @ world.fixture("quadrature", [137.123e6])[0] * source_v
    assert abs(measured) == pytest.approx(abs(expected), rel=0.03)
    expected = expected if seen_hz > 100e6 else expected.conj()
    assert measured[1] / measured[0] == pytest.approx(expected[1] / expected[0], rel=0.04)


def test_swapping_exchanges_the_inputs():
    world = make("quadrature", "generator", "bypass")
    world.set_tone(136e6, -5)
    straight = tone(record(world), 136e6)
    world.connect("swapped")
    swapped = tone(record(world), 136e6)
    s1, s2 = world.fixture("quadrature", [136e6])[0]
    assert (straight[1] / straight[0]) / (swapped[1] / swapped[0]) == pytest.approx((s2 / s1) ** 2, rel=0.005)


def test_voltmeter_noise_falls_with_averages():
    world = make("input1", "generator", "output2")
    assert world.probes(1) is None
    world.set_tone(136e6, -80)
    few, many = (np.std([world.probes(n).b_v for _ in range(100)]) for n in (1, 100))
    assert few / many == pytest.approx(10, rel=0.3)


def test_records_are_independent_and_repeat_with_the_seed():
    world = make("both")
    first, second = record(world), record(world)
    one, two = (np.fft.rfft(volts[0] - volts[0].mean()) for volts in (first, second))
    at_any_lag = np.fft.irfft(one * two.conj()) / (COUNT * first[0].var())
    assert abs(at_any_lag).max() < 6 / np.sqrt(COUNT * 25e6 / 250e6)
    assert np.array_equal(record(make("both")), first)
    assert not np.array_equal(record(make("both", seed=1)), first)


def test_power_survives_any_sample_rate_and_length():
    world = make("both")
    world.power_noise_source(28)
    expected = record(world).var(axis=1)
    for rate_hz, count in ((1e3, 20_001), (20e6, 20_000), (136e6, 50_001)):
        assert record(world, rate_hz, count=count).var(axis=1) == pytest.approx(expected, rel=0.08)


def test_codes_clip_at_the_rails():
    world = make("input1")
    world.power_noise_source(28)
    sigma_v = record(world)[0].std()
    codes = world.digitize(COUNT, 500e6, (sigma_v, 1.0), 14)
    assert (codes.dtype, codes[0].min(), codes[0].max()) == (np.int16, -8192, 8191)
    assert np.isin(codes[0], (-8192, 8191)).mean() == pytest.approx(0.3173, abs=0.015)
    assert abs(codes[1]).max() < 1000


def test_a_measured_feed_keeps_its_row_ratios_and_emits_what_it_absorbs(tmp_path):
    feed = np.array([[0.3, 0.2j], [-0.1, 0.4]])
    s = np.zeros((2, 4, 4), complex)
    s[:, 2:, :2] = feed
    path = tmp_path / "feed.s4p"
    path.write_text(format_touchstone([1e9, 2e9], s))
    world = make(dut=path, centre_hz=1.5e9)
    c, noise = truth(world, [1.5e9])
    assert c[0] / c[0].diagonal()[:, None] == pytest.approx(feed / feed.diagonal()[:, None])
    gains = abs(c[0].diagonal() / feed.diagonal())
    assert noise[0].diagonal().real / gains**2 / KR == pytest.approx(296 + 250, abs=25)
    with pytest.raises(InputError, match="Move the band's centre"):
        make(dut=path)
    with pytest.raises(InputError, match="two inputs"):
        make(dut=path, centre_hz=1.5e9, ports="1:2,3")


def test_a_stuck_switch_ignores_its_drive_until_cleared():
    world = make("input1", faults=["stuck-switch=inputs.B"])
    cold = record(world)[1].var()
    world.connect("input2")
    world.power_noise_source(28)
    assert record(world)[1].var() < 1.1 * cold
    world.clear_fault("stuck-switch")
    assert record(world)[1].var() > 8 * cold


@pytest.mark.parametrize("seed", range(4))
def test_a_seeded_switch_sticks_part_way(seed):
    world = make(faults=["stuck-switch"], seed=seed)
    world.power_noise_source(28)
    moves = []
    for route in ["input1", "input2", "both"] * 4:
        before = world.hot_switchings
        world.connect(route)
        moves.append(world.hot_switchings - before)
    assert (moves[0], moves[-1]) == (3, 2)


@pytest.mark.parametrize(
    ("fault", "range_v", "change_db"),
    [("attenuator-step", 0.4, -0.7), ("clipping", 400, 60), ("low-level=20", 0.04, -20)],
)
def test_faults_change_the_level(fault, range_v, change_db):
    world = make("both", "generator")
    world.set_attenuator({"2": 2})
    world.set_tone(136e6, -70)
    before = tone(record(world), 136e6)
    world.set_fault(fault)
    assert db(tone(record(world, range_v=range_v), 136e6) / before) == pytest.approx(change_db, abs=0.1)


def test_compression_takes_more_from_a_strong_signal():
    def loss_db(supply_v):
        worlds = make("input1", matched=True), make("input1", faults=["compression"], matched=True)
        for world in worlds:
            world.power_noise_source(supply_v)
        return db(record(worlds[0])[0].std() / record(worlds[1])[0].std())

    assert loss_db(28) == pytest.approx(0.5, abs=0.15)
    assert loss_db(0) < 0.06


def test_a_dead_noise_source_is_as_good_as_off():
    world = make("both", faults=["dead-noise-source"])
    world.power_noise_source(28)
    assert np.array_equal(record(world), record(make("both")))
    assert world.sources_on() == ["noise_source"]


def test_dead_and_crossed_outputs():
    healthy = make().receiver(BAND_HZ)
    assert make(faults=["crossed-cables"]).receiver(BAND_HZ) == pytest.approx(healthy[:, ::-1])
    world = make("both", faults=["dead-channel=1"])
    dead_v, live_v = record(world).std(axis=1)
    assert dead_v < 0.4 / 128 < live_v / 3
    c, _ = truth(world, BAND_HZ)
    assert np.angle(c[:, 1, 0]) == pytest.approx(0)


def test_interference_is_narrow_and_comes_and_goes():
    def peak(world):
        frequency_hz, j = spectra(record(world, count=2**14))
        power = j[abs(frequency_hz - 136e6) < 10e6].trace(0, 1, 2).real
        return power.max() / np.median(power) > 1.7

    for fault, least, most in (("interference=0.5", 3, 17), ("steady-interference", 20, 20)):
        world = make(faults=[fault])
        assert least <= sum(peak(world) for _ in range(20)) <= most
    assert not peak(make())


def test_drift_jitter_and_jump():
    world = make("both", "generator", faults=["gain-drift"])
    before = world.receiver([136e6])[0, 1, 1]
    for _ in range(150):
        record(world, count=64)
    drift = world.receiver([136e6])[0, 1, 1] / before
    assert (abs(drift), np.angle(drift, deg=True)) == pytest.approx((1.02, 2.0), rel=0.015)
    assert abs(drift) > 1.018
    world.jump(6.0206, 90)
    assert world.receiver([136e6])[0, 1, 1] / before == pytest.approx(2j * drift, rel=1e-4)

    world = make("both", "generator", faults=["gain-jitter=5"])
    world.set_tone(136e6, -70)
    levels = [record(world, count=4096, range_v=0.8)[0].std() for _ in range(60)]
    assert np.std(levels) / np.mean(levels) == pytest.approx(0.05, rel=0.3)


def test_lock_is_lost_for_a_few_probes():
    world = make(faults=["loss-of-lock=0.1"])
    world.set_tone(136e6, -5)
    locks = "".join("-" if world.probes(1) is None else "L" for _ in range(150))
    gaps = [gap for gap in locks.split("L")[:-1] if gap]
    assert gaps and all(2 <= len(gap) <= 5 for gap in gaps)
    world.set_fault("no-lock")
    assert world.probes(1) is None


@pytest.mark.parametrize("seed", range(10))
def test_a_month_of_ageing_needs_a_few_recalibrations(seed):
    world = make(seed=seed)

    def ratio(day):
        world.set_day(day)
        c = world.receiver([136e6])[0]
        return c[0, 0] / c[1, 1]

    untouched = world.truth(BAND_HZ)
    last, crossings, temperatures = ratio(0), 0, []
    assert world.truth(BAND_HZ) == untouched
    for day in range(1, 31):
        change = ratio(day) / last
        temperatures.append(world.temperature_k())
        if abs(db(change)) > 0.15 or abs(np.angle(change, deg=True)) > 1.5:
            last, crossings = ratio(day), crossings + 1
    assert 3 <= crossings <= 5
    assert 2 < np.ptp(temperatures) < 6


def test_the_world_watches_sources_and_levels():
    world = make("input1", "generator", "bypass", error_scale=0, matched=True)
    world.set_tone(136e6, 0)
    assert (world.sources_on(), world.hot_switchings, world.highest_input_dbm) == (["generator"], 0, -np.inf)
    world.connect("receiver")
    world.set_tone(136e6, None)
    assert (world.sources_on(), world.hot_switchings) == ([], 1)
    assert world.highest_input_dbm == pytest.approx(-7, abs=0.6)
