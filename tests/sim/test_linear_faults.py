"""Skirts, echo, delay, crosstalk, mirrors, repeated samples and compression, as scipy measures them."""

import numpy as np
import pytest
from scipy import signal

from polbench.formats import InputError

from support.simulated import COUNT, KR, assert_within_noise, db, excess, make, record, spectra, tone, truth

CHANNEL_HZ = 500e6 / 512
UPPER, LOWER = (105e6, "upper"), (167e6, "lower")


def hot(*connections, **scenario):
    world = make(*connections, **scenario)
    world.power_noise_source(28)
    return world


def added_by(fault, *connections, **scenario):
    """The records of one bench without and with a fault. They hold the same noise."""
    return (record(hot(*connections, faults=faults, **scenario)) for faults in ([], [fault]))


def transfer(before, after, size):
    frequency_hz, cross = signal.csd(before, after, 500e6, nperseg=size)
    return frequency_hz, cross / signal.welch(before, 500e6, nperseg=size)[1]


@pytest.mark.parametrize("seed", range(3))
def test_skirts_start_inside_the_band_and_fall_as_stated(seed):
    def loss_db(frequency_hz):
        c = [make(seed=seed, faults=faults).receiver(frequency_hz) for faults in ([], ["filter-edges=5"])]
        return db(c[0] / c[1])[:, [0, 1], [0, 1]]

    for edge_hz, inwards in ((126e6, 1), (146e6, -1)):
        at_edge, one_in, four_in = loss_db(edge_hz + inwards * CHANNEL_HZ * np.array([0, 1, 4]))
        assert at_edge - one_in == pytest.approx(5, abs=0.01)
        assert at_edge / 5 == pytest.approx(2.5, abs=0.5)
        assert 0.4 < abs(at_edge[0] - at_edge[1]) < 1.6
        assert four_in.max() < 0.002


def test_skirts_filter_the_receivers_own_noise():
    worlds = make(), make(faults=["filter-edges"])
    frequency_hz, gain = transfer(*(world.digitize(COUNT, 500e6, (0.1, 0.1), 16) for world in worlds), 4096)
    skirts = abs(abs(frequency_hz - 136e6) - 8e6) < 0.7e6
    expected = worlds[1].receiver(frequency_hz[skirts]) / worlds[0].receiver(frequency_hz[skirts])
    assert db(expected).min() < -5
    assert db(gain[:, skirts].T) == pytest.approx(db(expected[:, [0, 1], [0, 1]]), abs=0.3)


def test_an_echo_comes_two_microseconds_late_in_one_output():
    clean, echoed = added_by("echo=10", "both")
    assert np.array_equal(clean[0], echoed[0])
    direct = signal.hilbert(clean[1] - clean[1].mean())
    added = signal.hilbert(echoed[1] - clean[1])
    response = abs(signal.correlate(added, direct)) / np.vdot(direct, direct).real
    assert signal.correlation_lags(COUNT, COUNT)[response.argmax()] / 500e6 == pytest.approx(2e-6, abs=4e-9)
    assert response.max() == pytest.approx(0.1, rel=0.03)

    frequency_hz = np.linspace(136e6, 136.5e6, 101)
    ripple = make(faults=["echo=10"]).receiver(frequency_hz) / make().receiver(frequency_hz)
    assert np.ptp(abs(ripple[:, 1, 1])) == pytest.approx(0.2, rel=0.001)


@pytest.mark.parametrize(("delay_ns", "conversion"), [(50, None), (2000, None), (2000, LOWER)])
def test_a_late_output_is_the_same_signal_shifted(delay_ns, conversion):
    world = hot("both", matched=True, faults=[f"output-delay={delay_ns}"], conversion=conversion)
    first, second = record(world)
    input_hz, j = in_band(world, conversion, np.array([first, np.roll(second, -delay_ns // 2)]))
    world.clear_fault("output-delay")
    c, noise = truth(world, input_hz)
    assert_within_noise(j, c @ excess(world, "both", input_hz) @ c.conj().swapaxes(1, 2) + noise)

    channels_hz = np.arange(130, 150) * CHANNEL_HZ
    worlds = (make(faults=faults, conversion=conversion) for faults in ([], [f"output-delay={delay_ns}"]))
    before_s, after_s = (world.truth(channels_hz)["delay_s"] for world in worlds)
    assert after_s - before_s == pytest.approx(delay_ns * 1e-9, abs=1e-12)


def test_crosstalk_reaches_the_digitizer_through_the_bypass_but_not_the_voltmeter():
    leaks = []
    for route, fed in (("input1", 0), ("input2", 1)):
        world = make(route, "generator", "bypass", faults=["crosstalk=30"])
        world.set_tone(136e6, -5)
        seen = tone(record(world), 136e6)
        leaks.append(seen[1 - fed] / seen[fed])
    assert db(np.array(leaks)) == pytest.approx(-30, abs=0.35)  # the channels' gains differ by up to 0.25 dB
    assert db(np.prod(leaks)) == pytest.approx(-60, abs=0.1)
    assert abs(np.angle(leaks[0] / leaks[1], deg=True)) > 15

    worlds = [make("input1", "generator", "output2", faults=faults) for faults in ([], ["crosstalk=30"])]
    for world in worlds:
        world.set_tone(136e6, -60)
    assert worlds[0].probes(1) == worlds[1].probes(1)


@pytest.mark.parametrize("conversion", [None, LOWER])
def test_samples_with_crosstalk_and_a_delay_follow_the_truth(conversion):
    world = hot("quadrature", matched=True, faults=["crosstalk=10", "output-delay=10"], conversion=conversion)
    input_hz, j = in_band(world, conversion)
    c, noise = truth(world, input_hz)
    assert_within_noise(j, c @ excess(world, "quadrature", input_hz) @ c.conj().swapaxes(1, 2) + noise)


def in_band(world, conversion, volts=None):
    """Ascending input frequencies, and J there."""
    frequency_hz, j = spectra(record(world) if volts is None else volts)
    if conversion == LOWER:
        frequency_hz, j = LOWER[0] - frequency_hz[::-1], j[::-1].conj()
    elif conversion:
        frequency_hz = frequency_hz + UPPER[0]
    band = abs(frequency_hz - 136e6) < 10e6
    return frequency_hz[band], j[band]


MIRRORS = [("image", UPPER, 74e6), ("image", LOWER, 198e6), ("alias", None, 364e6)]


@pytest.mark.parametrize(("fault", "conversion", "mirror_hz"), MIRRORS)
def test_a_mirror_adds_to_n_and_leaves_c(fault, conversion, mirror_hz):
    world = make("both", matched=True, faults=[f"{fault}=6"], conversion=conversion)
    input_hz, j = in_band(world, conversion)
    (c, noise), (clean_c, clean_noise) = truth(world, input_hz), truth(make(conversion=conversion), input_hz)
    assert_within_noise(j, noise)
    assert np.array_equal(c, clean_c)
    floor = (0.6**2 + 1 / 12) * (0.4 / 128) ** 2 / 250e6
    ratio = (noise.diagonal(0, 1, 2) - floor) / (clean_noise.diagonal(0, 1, 2) - floor)
    assert ratio == pytest.approx(1 + 10**-0.6, rel=0.002)


@pytest.mark.parametrize(("fault", "conversion", "mirror_hz"), MIRRORS)
def test_a_mirror_brings_the_source_through_the_fixture_conjugated(fault, conversion, mirror_hz):
    """The receiver's unknown phases cancel between two routes, and leave those of the fixture."""
    correlations = []
    for route in ("both", "quadrature"):
        world = hot(route, matched=True, faults=[f"{fault}=1"], conversion=conversion)
        input_hz, j = in_band(world, conversion)
        c, noise = truth(world, input_hz)
        extra = (j - noise - c @ excess(world, route, input_hz) @ c.conj().swapaxes(1, 2)).mean(axis=0)
        at_mirror = excess(world, route, np.array([mirror_hz]))[0]
        expected = 10**-0.1 * (abs(c.diagonal(0, 1, 2)) ** 2).mean(axis=0) * at_mirror.diagonal().real
        assert extra.diagonal().real == pytest.approx(expected, rel=0.2)  # the feed couples at −25 dB
        assert expected.min() > 1000 * KR
        correlations.append(extra[0, 1] / at_mirror[0, 1].conj())
    assert np.angle(correlations[0] / correlations[1], deg=True) == pytest.approx(0, abs=15)


def test_an_image_needs_a_mixer():
    with pytest.raises(InputError, match="no mixer"):
        make(faults=["image"])


@pytest.mark.parametrize("factor", [1.5, 3.4])
def test_repeated_samples_add_variance_that_is_independent_between_channels(factor):
    def scatter(world):
        records = np.array([record(world, count=2**14) for _ in range(40)])
        power = signal.welch(records, nperseg=512)[1][:, :, 5:-5:3]
        return power / power.mean(axis=0) - 1

    sound, repeated = scatter(make()), scatter(make(faults=[f"repeated-samples={factor}"]))
    assert repeated.var() / sound.var() == pytest.approx(factor, rel=0.1)
    assert repeated.mean(axis=2).var() * repeated.shape[2] / repeated.var() == pytest.approx(1, abs=0.5)
    with pytest.raises(InputError, match="above 1"):
        make(faults=["repeated-samples=0.5"])


@pytest.mark.parametrize("stated_db", [0.3, 0.8])
@pytest.mark.parametrize("seed", range(3))
def test_compression_takes_about_what_it_says_from_the_strongest_noise(stated_db, seed):
    losses_db = []
    for channel, route in enumerate(("input1", "input2")):
        records = np.array(list(added_by(f"compression={stated_db}", route, seed=seed)))
        frequency_hz, power = signal.welch(records[:, channel], 500e6, nperseg=512)
        linear, compressed = power[:, abs(frequency_hz - 136e6) < 10e6].sum(axis=1)
        losses_db.append(10 * np.log10(linear / compressed))
    assert np.mean(losses_db) == pytest.approx(stated_db, rel=0.2)
