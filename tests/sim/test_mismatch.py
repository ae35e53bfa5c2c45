"""The simulated network, against scikit-rf, closed forms for its reflections, and thermodynamics."""

import numpy as np
import pytest
import skrf

from polbench.formats import InputError
from polbench.instruments.sim.network import Network, active, passive
from polbench.instruments.sim.wiring import ROUTES

from support.simulated import BAND_HZ, KR, assert_within_noise, db, make, record, spectra, tone, truth

EYE = np.eye(2)


def h(matrices):
    return matrices.conj().swapaxes(-1, -2)


def outer(vectors):
    return vectors[..., :, None] * vectors[..., None, :].conj()


def rf(s, frequency_hz=BAND_HZ):
    return skrf.Network(f=frequency_hz, f_unit="Hz", s=np.broadcast_to(s, (len(frequency_hz), *s.shape[-2:])))


def test_a_worked_example():
    """A splitter with 20 dB of return loss and isolation, on inputs with 12 dB. Summed bounce by bounce."""
    fixture = np.array([[0, 0.5, 0.5], [0.5, 0.1, 0.1], [0.5, 0.1, 0.1j]])
    network = Network(
        {
            "load": passive(np.zeros((1, 1))),
            "fixture": passive(fixture),
            "inputs": active(np.diag([0.25, 0.25j])),
        },
        [(("load", 0), ("fixture", 0)), (("fixture", 1), ("inputs", 0)), (("fixture", 2), ("inputs", 1))],
    )
    ends = [("fixture", 1), ("fixture", 2)]
    arriving = network.transfer(ends, [("load", 0)])[0, :, 0]
    assert arriving == pytest.approx([0.51281 + 0.01283j, 0.50031 + 0.00031j], abs=1e-5)
    change_k = 296 * (network.thermal_noise(ends)[0] - EYE)
    assert change_k == pytest.approx(
        np.array([[9.480, 4.483 + 10.040j], [4.483 - 10.040j, -19.861]]), abs=1e-3
    )


@pytest.mark.parametrize("route", ROUTES)
def test_a_route_is_its_parts_as_scikit_rf_connects_them(route):
    world = make(seed=4)
    frequency_hz = np.array([40e6, 116e6, 127.3e6, 136e6, 155e6, 364e6])
    parts = world.chain.fixture.network(ROUTES[route].switches, frequency_hz).parts
    joined = {name: rf(part.s, frequency_hz) for name, part in parts.items()}
    for name, network in joined.items():
        network.name = name
    ports = [skrf.circuit.Circuit.Port(joined["splitter"].frequency, f"port {n}") for n in range(3)]
    select, first, second = (joined[name] for name in ("select.A", "inputs.A", "inputs.B"))
    connections = [
        [(ports[0], 0), (select, 0)],
        [(ports[1], 0), (joined["cable 1"], 1)],
        [(ports[2], 0), (joined["cable 2"], 1)],
        [(first, 0), (joined["cable 1"], 0)],
        [(second, 0), (joined["cable 2"], 0)],
        [(joined["line 1"], 1), (first, 1)],
        [(joined["line 2"], 1), (second, 1)],
    ]
    for port, name in enumerate(("line 1", "line 2", "splitter", "hybrid"), 1):
        connections.append([(select, port), (joined[name], 0)])
    for port, name in ((2, "splitter"), (3, "hybrid")):
        connections += [[(joined[name], 1), (first, port)], [(joined[name], 2), (second, port)]]
    expected = skrf.circuit.Circuit(connections).s_external
    assert world.fixture_network(route, frequency_hz) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("seed", range(8))
def test_every_part_is_passive_and_the_whole_fixture_obeys_bosma(seed):
    world = make(seed=seed)
    chain = world.chain
    for route, setting_db in zip(ROUTES, (0, 0.25, 3, 110), strict=True):
        world.connect(route)
        world.set_attenuator({"solid-state": setting_db})
        rack = chain.network.rack_parts(chain.state(), 0)
        inside = chain.fixture.network(ROUTES[route].switches, np.linspace(100e6, 170e6, 8)).parts
        for part in (*rack.values(), *inside.values()):
            assert np.linalg.svd(part.s, compute_uv=False).max() < 1 + 1e-9
        fixture = rack["fixture"]
        assert np.abs(fixture.thermal_noise + fixture.s @ h(fixture.s) - np.eye(3)).max() < 1e-12


def test_the_default_bench_has_ordinary_reflections():
    worlds = [make(seed=seed) for seed in range(12)]
    r = np.array([world.input_match(BAND_HZ) for world in worlds])
    s = np.array([[world.fixture_network(route, BAND_HZ) for route in ROUTES] for world in worlds])

    def spread_db(ratios):
        return np.percentile(-db(ratios), [5, 95])

    assert spread_db(r[..., [0, 1], [0, 1]]) == pytest.approx([11, 14], abs=0.7)
    assert spread_db(r[..., 0, 1]) == pytest.approx([30, 35], abs=1.5)
    assert spread_db(s[..., [1, 2], [1, 2]]) == pytest.approx([17, 21], abs=1)
    assert spread_db(s[:, 2:, :, 1, 2]) == pytest.approx([20, 24], abs=2)
    assert spread_db(s[..., 0, 0]) == pytest.approx([20, 26], abs=1)
    one_way_s = -np.angle(s[:, 0, -1, 1, 0] / s[:, 0, 0, 1, 0]) / (2 * np.pi * 20e6)
    assert 3e-9 < one_way_s.min() < 6e-9 < one_way_s.max() < 10.5e-9
    assert np.abs(np.angle(r[:, -1, 0, 0] / r[:, 0, 0, 0], deg=True)).min() > 10
    between_routes = np.abs(s[:, 0, :, 1, 1] - s[:, 2, :, 1, 1]).mean() / np.abs(s[..., 1, 1]).mean()
    assert 0.2 < between_routes < 0.9  # unrelated phases would give 4/π


def test_a_matched_bench_reflects_nothing():
    world = make("both", matched=True)
    assert not world.input_match(BAND_HZ).any()
    assert np.abs(world.fixture_network("both", BAND_HZ)[:, [0, 1, 1, 2], [0, 1, 2, 2]]).max() < 1e-15
    assert world.coherency(BAND_HZ) == pytest.approx(list(truth(world, BAND_HZ))[1], rel=1e-10, abs=0)


def seen_from_the_cable_ends(world, route, source, setting_db):
    """By scikit-rf: the transmission (F, 2) of a wave that the source emits, and the two-port behind it."""
    chain = world.chain
    loss_db = chain.attenuator.loss_db({"solid-state": setting_db}, BAND_HZ)
    emitter = np.array([[0, 1], [1, 0]]) + source.at(BAND_HZ)[:, None, None] * np.diag([0, 1])
    attenuator = chain.reflections.attenuator_s(setting_db, loss_db, BAND_HZ)
    ahead = skrf.network.connect(rf(emitter), 1, rf(attenuator), 0)
    s = skrf.network.connect(rf(world.fixture_network(route, BAND_HZ)), 0, ahead, 1).s
    return s[:, 1:, 0], s[:, 1:, 1:]


def expected_coherency(world, g, delivered_k):
    """J' for a source with S-matrix g, which would deliver `delivered_k` into matched loads."""
    receiver = world.chain.receiver
    c, noise = truth(world, BAND_HZ)
    m = np.linalg.inv(EYE - g @ world.input_match(BAND_HZ))
    correlation_k = receiver.correlation_k(BAND_HZ, receiver.forward_noise_k(BAND_HZ))
    x = (correlation_k[:, :, None] * EYE) @ h(np.linalg.inv(receiver.feed(BAND_HZ)))
    change_k = m @ (delivered_k + g @ np.diag(receiver.outgoing_k) @ h(g)) @ h(m) - receiver.ambient_k() * EYE
    return KR * c @ (change_k + m @ g @ x + h(m @ g @ x)) @ h(c) + noise


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(("supply_v", "setting_db"), [(0, 0), (28, 0), (28, 3)])
@pytest.mark.parametrize("path", ["straight", "swapped"])
def test_the_noise_follows_the_closed_form(route, supply_v, setting_db, path):
    world = make(route, path, seed=2)
    world.set_day(9)
    world.power_noise_source(supply_v)
    world.set_attenuator({"solid-state": setting_db})
    chain, ambient_k = world.chain, world.chain.receiver.ambient_k()
    source = chain.reflections.diode_on if supply_v else chain.reflections.diode_off
    t, g = seen_from_the_cable_ends(world, route, source, setting_db)
    if path == "swapped":
        t, g = t[:, ::-1], g[:, ::-1, ::-1]
    delivered_k = ambient_k * (EYE - g @ h(g))
    if supply_v:
        hot_k = 290 * (10 ** (chain.diode.enr_db(BAND_HZ) / 10) + 1)
        delivered_k += (hot_k - ambient_k * (1 - abs(source.at(BAND_HZ)) ** 2))[:, None, None] * outer(t)
    expected = expected_coherency(world, g, delivered_k)
    assert np.abs(world.coherency(BAND_HZ) - expected).max() < 1e-8 * np.abs(expected).max()


def test_the_receivers_outgoing_noise_is_partly_its_forward_noise():
    receiver = make(seed=5).chain.receiver
    forward_k = receiver.forward_noise_k(BAND_HZ)
    own_k = forward_k.diagonal(0, 1, 2).real
    assert own_k == pytest.approx(250 + 296 * (1 - 10**-0.07), abs=22)
    assert receiver.outgoing_k == pytest.approx(105, abs=45)
    coefficient = abs(receiver.correlation_k(BAND_HZ, forward_k)) / np.sqrt(receiver.outgoing_k * own_k)
    assert coefficient == pytest.approx(0.4, abs=0.1)


def test_through_the_bypass_the_detectors_reflect_and_emit():
    world = make("quadrature", "bypass")
    chain = world.chain
    _, g = seen_from_the_cable_ends(world, "quadrature", chain.reflections.diode_off, 0)
    d = np.stack([at[1].at(BAND_HZ) for at in chain.reflections.detectors.values()], 1)[:, :, None] * EYE
    m = np.linalg.inv(EYE - g @ d)
    expected = m @ (EYE - g @ h(g) + g @ (EYE - d @ h(d)) @ h(g)) @ h(m)
    assert np.abs(chain.network.arrivals(chain.state(), BAND_HZ).thermal_noise - expected).max() < 1e-8


@pytest.mark.parametrize("faults", [[], ["alias=3", "crosstalk=15"]])
def test_samples_follow_the_mismatched_coherency(faults):
    world = make("quadrature", faults=faults)
    world.power_noise_source(28)
    frequency_hz, j = spectra(record(world, count=2**19))
    band = abs(frequency_hz - 136e6) < 10e6
    assert_within_noise(j[band], world.coherency(frequency_hz[band]), 2**19)


@pytest.mark.parametrize("path", ["receiver", "bypass"])
def test_the_voltmeters_tone_is_reflected_too(path):
    world = make("quadrature", "generator", path, error_scale=0)
    world.set_attenuator({"solid-state": 6})
    world.set_tone(136e6, -30)
    chain = world.chain
    t, g = seen_from_the_cable_ends(world, "quadrature", chain.reflections.tone_path, 6)
    detectors = np.stack(
        [by_position[2].at(BAND_HZ) for by_position in chain.reflections.detectors.values()], 1
    )
    load = world.input_match(BAND_HZ) if path == "receiver" else detectors[:, :, None] * EYE
    gain = world.receiver(BAND_HZ) if path == "receiver" else EYE
    expected = (gain @ np.linalg.solve(EYE - g @ load, t[:, :, None]))[10, :, 0]
    unreflected = (gain @ t[:, :, None])[10, :, 0]
    cables = {name: cable.at(136e6) for name, cable in chain.cables.items()}
    measured = []
    for output in ("output1", "output2"):
        world.connect(output)
        probes = world.probes(2**24)
        measured.append(
            probes.b_v / cables[output] / (probes.a_v / cables["reference"] * cables["generator"])
        )
    assert measured == pytest.approx(expected, rel=1e-5)
    assert np.abs(measured / unreflected - 1).max() > 1e-3


def test_the_digitizers_tone_is_reflected_too():
    world = make("quadrature", "generator")
    world.set_tone(136e6, -65)
    measured = tone(record(world, range_v=0.8), 136e6)
    t, g = seen_from_the_cable_ends(world, "quadrature", world.chain.reflections.tone_path, 0)
    c, _ = truth(world, BAND_HZ)
    expected = (c @ np.linalg.solve(EYE - g @ world.input_match(BAND_HZ), t[:, :, None]))[10, :, 0]
    assert measured[1] / measured[0] == pytest.approx(expected[1] / expected[0], rel=0.005)


def test_an_antenna_takes_the_place_of_the_fixture():
    def s(frequency_hz):
        return np.exp(-2j * np.pi * frequency_hz * 30e-9)[:, None, None] * np.array(
            [[0.3, 0.05], [0.05, 0.4j]]
        )

    sky_k = np.array([[900, 300 + 200j], [300 - 200j, 500]])
    world = make("both")
    world.power_noise_source(28)
    with_fixture = world.coherency(BAND_HZ)
    world.connect_antenna(s, sky_k)
    expected = expected_coherency(world, s(BAND_HZ), sky_k)
    assert world.coherency(BAND_HZ) == pytest.approx(expected, rel=1e-9, abs=0)
    frequency_hz, j = spectra(record(world))
    band = abs(frequency_hz - 136e6) < 10e6
    assert_within_noise(j[band], world.coherency(frequency_hz[band]))

    world.connect_antenna(0 * EYE, world.chain.receiver.ambient_k() * EYE)
    assert world.coherency(BAND_HZ) == pytest.approx(list(truth(world, BAND_HZ))[1], rel=1e-9, abs=0)
    world.disconnect_antenna()
    assert np.array_equal(world.coherency(BAND_HZ), with_fixture)


@pytest.mark.parametrize(
    ("s", "coherency_k", "message"),
    [
        (1.1 * EYE, EYE, "passive"),
        (0 * EYE, [[1, 2], [2, 1]], "negative eigenvalue"),
        (0 * EYE, [[1, 0.5j], [0.5j, 1]], "Hermitian"),
        ([0.1, 0.1], EYE, "shape"),
        (0 * EYE, np.nan * EYE, "finite"),
    ],
)
def test_an_impossible_antenna_is_refused(s, coherency_k, message):
    with pytest.raises(InputError, match=message):
        make().connect_antenna(s, coherency_k)
