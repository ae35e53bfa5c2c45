"""The report's equations, as properties of seeded random waves and receivers."""

import numpy as np
import pytest

from polbench.analysis.equations import coherency, error_bounds, receiver, uncorrected, waves
from polbench.analysis.errors import InputError
from polbench.analysis.measurement.channel_grid import to_radio_frequency
from polbench.analysis.measurement.correlator import correlate

pytestmark = pytest.mark.filterwarnings("error")
SHAPE = (20, 50)


@pytest.fixture
def rng():
    return np.random.default_rng(1970)


def close(actual, expected, atol=1e-10):
    np.testing.assert_allclose(*np.broadcast_arrays(actual, expected), rtol=1e-9, atol=atol, equal_nan=False)


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def hermitian(m):
    return m.conj().swapaxes(-1, -2)


def unitary(rng):
    return np.linalg.qr(gaussian(rng, *SHAPE, 2, 2))[0]


def random_receiver(rng, condition=None):
    """Any c of that condition number (by default, up to 100), nowhere near the identity."""
    condition = 10 ** rng.uniform(0, 2, SHAPE) if condition is None else np.full(SHAPE, condition)
    gains = np.stack([np.ones(SHAPE), 1 / condition], axis=-1) * rng.uniform(0.5, 5, (*SHAPE, 1))
    return unitary(rng) * gains[..., None, :] @ unitary(rng)


def wave(rng, dop=None, axes=None):
    """J with that degree of polarization, polarized along the first column of `axes`."""
    dop = rng.uniform(0.01, 1, SHAPE) if dop is None else np.broadcast_to(dop, SHAPE)
    axes = unitary(rng) if axes is None else axes
    return axes * np.stack([1 + dop, 1 - dop], axis=-1)[..., None, :] @ hermitian(axes)


@pytest.mark.parametrize(
    ("p", "s", "angle_deg", "ellipticity_deg"),
    [
        (0, (1, 1, 0, 0), 0, 0),
        (np.inf, (1, -1, 0, 0), 90, 0),
        (1, (1, 0, 1, 0), 45, 0),
        (-0.5j, (1, 0.6, 0, 0.8), 0, np.degrees(np.arctan(0.5))),
        (1j, (1, 0, 0, -1), 0, -45),
    ],
)
def test_named_polarizations(p, s, angle_deg, ellipticity_deg):
    field = waves.jones_vector(p)
    close(coherency.stokes(coherency.coherency_matrix([field])), s)
    close(waves.ellipse(p), (angle_deg, ellipticity_deg))
    close(waves.complex_polarization(field), p)
    assert waves.are_orthogonal(p, waves.orthogonal_polarization(p))
    assert not waves.are_orthogonal(p, p)


def test_the_ellipse_is_the_one_the_field_traces(rng):
    for field in gaussian(rng, 20, 2):
        x, y = (field[:, None] * np.exp(1j * np.linspace(0, np.pi, 20_000))).real
        radius = np.hypot(x, y)
        turn_to_e2 = np.sign(x[0] * y[1] - y[0] * x[1])
        angle = np.arctan(y / x)[radius.argmax()]
        traced = np.degrees([angle, turn_to_e2 * np.arctan(radius.min() / radius.max())])
        close(waves.ellipse(waves.complex_polarization(field)), traced, atol=0.05)


def test_an_antenna_receives_most_at_its_own_polarization(rng):
    gains, fields = gaussian(rng, *SHAPE, 2), gaussian(rng, *SHAPE, 2)
    p, p_a = waves.complex_polarization(fields), waves.antenna_polarization(gains)
    most = np.sum(abs(gains) ** 2, -1) * np.sum(abs(fields) ** 2, -1)
    close(waves.antenna_response(p, p_a), abs(waves.antenna_voltage(gains, fields)) ** 2 / most)
    close(waves.antenna_response(p_a, p_a), 1)
    close(waves.orthogonal_polarization(p) * p.conj(), -1)


def test_both_bases_give_the_same_stokes_parameters(rng):
    j = wave(rng)
    to_circular = np.array([[1, 1j], [1, -1j]]) / np.sqrt(2)
    circular = to_circular @ j @ hermitian(to_circular)
    close(coherency.stokes(circular, "circular"), coherency.stokes(j))
    close(coherency.from_stokes(coherency.stokes(j), "circular"), circular)
    close(coherency.from_stokes(coherency.stokes(j)), j)
    with pytest.raises(InputError, match="basis"):
        coherency.stokes(j, "elliptical")


def test_a_wave_splits_into_two_parts(rng):
    dop, axes = rng.uniform(0.01, 1, SHAPE), unitary(rng)
    j, state = wave(rng, dop, axes), wave(rng, 1, axes) / 2
    close(coherency.degree_of_polarization(j), dop)
    close(coherency.polarization_state(j), state)
    close(coherency.polarized_part(j), 2 * dop[..., None, None] * state)
    close(coherency.unpolarized_part(j), (1 - dop)[..., None, None] * np.eye(2))
    close(coherency.degree_of_polarization(wave(rng, 1e-10)), 1e-10, atol=1e-14)


def test_distort_is_what_c_does_to_the_fields(rng):
    c, fields = gaussian(rng, 5, 2, 2), gaussian(rng, 5, 100, 2)
    outputs = np.einsum("fik,fsk->fsi", c, fields)
    close(receiver.distort(c, coherency.coherency_matrix(fields)), coherency.coherency_matrix(outputs))
    close(receiver.distort(c, np.zeros((2, 2)), noise=3), 3 * np.eye(2))


def test_correct_undoes_distort(rng):
    c, j, noise = random_receiver(rng), wave(rng), wave(rng)
    close(receiver.correct(c, receiver.distort(c, j, noise), noise), j)


@pytest.mark.parametrize("basis", ["linear", "circular"])
def test_matrix_forms_act_as_c_does(rng, basis):
    c, j = random_receiver(rng), wave(rng)
    seen, m = c @ j @ hermitian(c), receiver.coherency_transform(c)
    close(m @ j.reshape(*SHAPE, 4, 1), seen.reshape(*SHAPE, 4, 1))
    close(np.linalg.det(m), abs(np.linalg.det(c)) ** 4)
    s = coherency.stokes(j, basis)[..., None]
    close(receiver.mueller(c, basis) @ s, coherency.stokes(seen, basis)[..., None])


@pytest.mark.parametrize("p1", [0, np.inf, -1j, 0.3 + 2j])
def test_each_output_responds_most_to_its_own_polarization(rng, p1):
    c = random_receiver(rng)
    inputs = waves.jones_vector([p1, waves.orthogonal_polarization(p1)])
    components = waves.jones_vector(receiver.output_polarizations(c, p1)) @ hermitian(inputs)
    close(abs(np.sum(c * components, axis=-1)), np.linalg.norm(c, axis=-1))


def test_orthogonal_outputs_need_not_be_unitary(rng):
    unequal, skewed = unitary(rng) * [[1], [2]], unitary(rng) * [1, 2]
    assert receiver.is_unitary(3 * unitary(rng)).all()
    assert receiver.has_orthogonal_outputs(unequal).all()
    assert not receiver.is_unitary(unequal).any()
    assert not receiver.has_orthogonal_outputs(skewed).any()


def test_a_fully_polarized_wave_stays_so_and_a_unitary_c_keeps_gamma(rng):
    dop = rng.uniform(0, 1, SHAPE)
    close(uncorrected.apparent_dop(random_receiver(rng), wave(rng, 1)), 1)
    close(uncorrected.apparent_dop(3 * unitary(rng), wave(rng, dop)), dop)


def test_apparent_quantities_agree_with_the_eigenvalues(rng):
    c, j = random_receiver(rng), wave(rng)
    low, high = np.moveaxis(np.linalg.eigvalsh(c @ j @ hermitian(c)), -1, 0)
    close(uncorrected.apparent_power(c, j), low + high)
    close(uncorrected.apparent_determinant(c, j), low * high)
    close(uncorrected.apparent_dop(c, j), (high - low) / (high + low))


def test_the_three_parts(rng):
    c, axes = random_receiver(rng), unitary(rng)
    j = wave(rng, 0.4, axes)
    first, second, third = uncorrected.apparent_parts(c, j)
    dop = uncorrected.apparent_dop(c, j)[..., None, None]
    close(first, (1 - dop) / 2 * np.eye(2))
    close(second, dop * wave(rng, 1, axes) / 2)
    close(first + second + third, coherency.normalize(c @ j @ hermitian(c)))
    close(uncorrected.apparent_parts(2 * np.eye(2), j)[2], 0)
    close(
        uncorrected.apparent_parts(np.diag([2, 1]), np.eye(2)),
        [np.diag(d) for d in [(0.2, 0.2), (0, 0), (0.6, 0)]],
    )


def test_the_unpolarized_share_is_not_one_less_apparent_gamma():
    c, j = np.diag([2, 1]), np.diag([2, 1])
    close(uncorrected.unpolarized_share(c, j), 5 / 9)
    close(1 - uncorrected.apparent_dop(c, j), 2 / 9)


@pytest.mark.parametrize("condition", [1 + 1e-9, 1.0118, 2, 1e6])
def test_condition_number_and_ixr(rng, condition):
    c = random_receiver(rng, condition)
    np.testing.assert_allclose(receiver.condition_number(c) - 1, condition - 1, rtol=1e-5)
    np.testing.assert_allclose(
        receiver.ixr_db(c), 20 * np.log10((condition + 1) / (condition - 1)), rtol=1e-6
    )


def test_degenerate_input_gives_nan_or_infinity_without_a_warning():
    c = np.array([np.eye(2), np.ones((2, 2)), np.zeros((2, 2)), np.full((2, 2), np.nan)], dtype=complex)
    np.testing.assert_array_equal(receiver.condition_number(c), [1, np.inf, np.nan, np.nan])
    np.testing.assert_array_equal(receiver.ixr_db(c), [np.inf, 0, np.nan, np.nan])
    np.testing.assert_array_equal(coherency.degree_of_polarization(c), [0, 1, np.nan, np.nan])
    assert not np.isfinite(receiver.correct(c, np.eye(2))[1:]).any()
    assert np.isnan(waves.ellipse_from_stokes([1, 0, 0, 0])).all()


@pytest.mark.parametrize("dop", [0.01, 0.3, 0.8, 1])
def test_the_exact_bound_is_never_exceeded_and_is_reached(rng, dop):
    c = random_receiver(rng)
    epsilon = receiver.instrumental_polarization(c)
    least, greatest = error_bounds.apparent_dop_range(dop, epsilon)
    seen = uncorrected.apparent_dop(c, wave(rng, dop))
    assert np.all((least - 1e-10 <= seen) & (seen <= greatest + 1e-10))
    favoured = hermitian(np.linalg.svd(c)[2])
    high, low = (
        uncorrected.apparent_dop(c, wave(rng, dop, axes)) for axes in (favoured, favoured[..., ::-1])
    )
    close(high, greatest)
    close(low, least)
    close(error_bounds.exact_error_bound(dop, epsilon), np.maximum(abs(high - dop), abs(low - dop)) / dop)
    close(error_bounds.tyler_error_bound(dop, epsilon), high / dop - 1)


def test_the_published_bound_is_too_small():
    assert error_bounds.exact_error_bound(0.8, 0.1) == pytest.approx(0.04891, abs=5e-6)
    assert error_bounds.tyler_error_bound(0.8, 0.1) == pytest.approx(0.04167, abs=5e-6)
    as_printed = 2 * 0.1 * 0.25 * (0.3 + 0.25 / 2) / (1 - 0.1 + 2 * 0.1 * 0.3 + 0.25)
    close(error_bounds.tyler_error_bound(0.8, 0.1, fraction=0.3), as_printed)


@pytest.mark.parametrize("sideband", ["upper", "lower"])
@pytest.mark.parametrize("zone", [1, 2, 3, 4, "complex"])
def test_a_right_hand_wave_has_positive_v_through_the_correlator(sideband, zone):
    rate_hz, lo_hz, oversampling = 64.0, 1000.0, 128
    sign = 1 if sideband == "upper" else -1
    tone_hz = lo_hz + sign * (11 if zone == "complex" else (zone - 1) * rate_hz / 2 + 11)
    t = np.arange(256 * oversampling)[:, None] / (rate_hz * oversampling)
    # The field turns from e1 towards e2: clockwise, looking along the propagation.
    field = np.hstack([np.cos(2 * np.pi * tone_hz * t), np.sin(2 * np.pi * tone_hz * t)])
    mixed = np.fft.fft(field * np.exp(-2j * np.pi * sign * lo_hz * t), axis=0)
    mixed[abs(np.fft.fftfreq(len(t), t[1, 0])) > 500] = 0
    samples = np.fft.ifft(mixed, axis=0)[::oversampling]
    spectrum = to_radio_frequency(
        correlate(samples if zone == "complex" else samples.real, sample_rate_hz=rate_hz, fft_size=64),
        sample_rate_hz=rate_hz,
        nyquist_zone=1 if zone == "complex" else zone,
        lo_hz=lo_hz,
        sideband=sideband,
    )
    s = coherency.stokes(spectrum.j)
    peak = s[:, 0].argmax()
    assert np.all(np.diff(spectrum.frequency_hz) > 0)
    assert spectrum.frequency_hz[peak] == tone_hz
    close(s[peak] / s[peak, 0], [1, 0, 0, 1])
