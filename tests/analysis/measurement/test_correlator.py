import tracemalloc

import numpy as np
import pytest
from scipy import signal

from polbench.analysis.errors import InputError
from polbench.analysis.measurement.channel_grid import to_radio_frequency
from polbench.analysis.measurement.correlator import (
    CHANNEL_CORRELATION,
    MAX_FFT_SIZE,
    Correlator,
    correlate,
)


def noise(count, dtype="f8", seed=0):
    """Partly correlated channels, the second delayed."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(count, 2))
    if np.dtype(dtype).kind == "c":
        x = x + 1j * rng.normal(size=(count, 2))
    x[:, 1] += np.roll(x[:, 0], 3)
    return (15 * x + (128 if np.dtype(dtype).kind == "u" else 0)).astype(dtype)


def assert_equals_scipy(samples, fft_size, **options):
    x = samples.astype(complex if samples.dtype.kind == "c" else float)
    settings = {"fs": 2e6, "nperseg": fft_size, "detrend": False, "return_onesided": x.dtype.kind != "c"}
    spectrum = correlate(samples, sample_rate_hz=2e6, fft_size=fft_size, **options)
    for row, column in np.ndindex(2, 2):
        frequency_hz, expected = signal.csd(x[:, column], x[:, row], **settings)
        order = np.argsort(frequency_hz)
        np.testing.assert_allclose(spectrum.frequency_hz, frequency_hz[order])
        np.testing.assert_allclose(spectrum.j[:, row, column], expected[order], rtol=1e-5)


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", ">i2", "i4", "i8", "f2", "f4", "f8", "c8", ">c8", "c16"])
@pytest.mark.parametrize("fft_size", [64, 51])
def test_equals_scipy(dtype, fft_size):
    assert_equals_scipy(noise(3001, dtype), fft_size)


@pytest.mark.parametrize("threads", [1, 3])
def test_long_records_equal_scipy_on_any_number_of_threads(threads):
    assert_equals_scipy(noise(400_001, "i2"), 1024, threads=threads)


@pytest.mark.parametrize("scales", [(1e-24, 1e-24), (1e22, 1e22), (1, 1e-6)])
def test_single_precision_samples_in_any_units(scales):
    assert_equals_scipy((noise(2000) * scales).astype("f4"), 64)


def test_any_memory_layout(tmp_path):
    samples = noise(2000, "i2")
    np.save(tmp_path / "samples.npy", samples)
    mapped = np.load(tmp_path / "samples.npy", mmap_mode="r")
    for layout in (np.asfortranarray(samples), samples[::-2, ::-1], mapped):
        assert_equals_scipy(layout, 32)


@pytest.mark.parametrize("fft_size", [32, 33])
def test_blocks_of_any_length_give_the_whole(fft_size):
    samples = noise(5000, "c16")
    correlator = Correlator(sample_rate_hz=1.0, fft_size=fft_size)
    for block in np.split(samples, np.sort(np.random.default_rng(1).integers(0, 5000, 200))):
        correlator.add(block)
    whole = correlate(samples, sample_rate_hz=1.0, fft_size=fft_size)
    np.testing.assert_allclose(correlator.result().j, whole.j, rtol=1e-12)
    np.testing.assert_allclose(correlator.result().n, whole.n)


def test_no_segment_spans_a_gap():
    records = [noise(100, seed=seed) for seed in range(3)]
    correlator = Correlator(sample_rate_hz=1.0, fft_size=32)
    for record in records:
        correlator.add(record)
        correlator.gap()
    apart = [correlate(record, sample_rate_hz=1.0, fft_size=32) for record in records]
    np.testing.assert_allclose(correlator.result().j, np.mean([each.j for each in apart], axis=0))
    np.testing.assert_allclose(correlator.result().n, 3 * apart[0].n)


def white_powers(trials, count, fft_size, dtype):
    """Each trial's J11 and J22 over their expected value, and n."""
    rng = np.random.default_rng(2)
    x = rng.normal(size=(trials, count, 2))
    if dtype is complex:
        x = x + 1j * rng.normal(size=x.shape)
    spectra = [correlate(trial, sample_rate_hz=1.0, fft_size=fft_size) for trial in x]
    power = np.concatenate([[each.j[:, k, k].real for each in spectra] for k in (0, 1)])
    return power / power.mean(axis=0), spectra[0].n


def test_n_is_exact_for_white_noise():
    """A Gaussian quadratic form x'Ax has mean tr A and variance 2 tr A²; A is read off the correlator."""
    basis = np.eye(40)
    forms = np.array(
        [
            [correlate(np.c_[a, b], sample_rate_hz=1.0, fft_size=16).j[:, 0, 1].real for b in basis]
            for a in basis
        ]
    )
    expected = np.trace(forms) ** 2 / (2 * np.sum(forms**2, axis=(0, 1)))
    np.testing.assert_allclose(correlate(noise(40), sample_rate_hz=1.0, fft_size=16).n, expected)
    assert expected[0] == pytest.approx(expected[4] / 2, rel=0.01)


def test_n_and_channel_correlation_predict_the_scatter():
    power, n = white_powers(2000, 1024, 64, complex)
    assert np.mean(power.var(axis=0) * n) == pytest.approx(1, rel=0.02)
    # The variance of 4,000 values has a standard error of 2.2 %.
    assert power.mean(axis=1).var() * n.sum() == pytest.approx(CHANNEL_CORRELATION, rel=0.07)


def test_a_long_stream_loses_no_precision_and_takes_no_memory():
    block = np.tile(noise(32, "i2"), (2**13, 1))
    correlator = Correlator(sample_rate_hz=1.0, fft_size=64)
    correlator.add(block)
    tracemalloc.start()
    for _ in range(20):
        correlator.add(block)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    one = correlate(block[:64].astype(float), sample_rate_hz=1.0, fft_size=64)
    np.testing.assert_allclose(correlator.result().j, one.j, rtol=1e-5)
    assert peak < 16e6


@pytest.mark.parametrize(
    ("samples", "options", "cause"),
    [
        (np.ones(100), {}, "shape"),
        (np.ones((2, 100)), {}, "shape"),
        ([[1, 2], [3]], {}, "shape"),
        (np.full((100, 2), "a"), {}, "numbers"),
        (np.ones((15, 2)), {}, "too few"),
        (np.ones((0, 2)), {}, "too few"),
        (np.full((100, 2), 1e200), {}, "too large"),
        (np.ones((100, 2)), {"fft_size": MAX_FFT_SIZE + 1}, "FFT size"),
        (np.ones((100, 2)), {"fft_size": 16.5}, "FFT size"),
        (np.ones((100, 2)), {"sample_rate_hz": np.nan}, "sample rate"),
        (np.ones((100, 2)), {"threads": 0}, "threads"),
    ],
)
def test_bad_input_is_refused(samples, options, cause):
    with pytest.raises(InputError, match=cause):
        correlate(samples, **{"sample_rate_hz": 1.0, "fft_size": 16, **options})


@pytest.mark.parametrize("where", [0, 50, 99])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_refused_block_changes_nothing(where, value):
    good, bad = noise(96, "f4"), noise(100, "f4")
    bad[where, 1] = value
    correlator = Correlator(sample_rate_hz=1.0, fft_size=16)
    correlator.add(good)
    with pytest.raises(InputError, match="NaN"):
        correlator.add(bad)
    with pytest.raises(InputError, match="Real and complex"):
        correlator.add(noise(100, "c8"))
    np.testing.assert_array_equal(correlator.result().j, correlate(good, sample_rate_hz=1.0, fft_size=16).j)


@pytest.mark.parametrize(
    ("dtype", "options", "cause"),
    [
        ("f8", {"sideband": "both"}, "sideband"),
        ("f8", {"nyquist_zone": 0}, "zone"),
        ("f8", {"sideband": "lower"}, "below 0 Hz"),
        ("c8", {"nyquist_zone": 2}, "centre frequency"),
    ],
)
def test_impossible_frequency_plans_are_refused(dtype, options, cause):
    spectrum = correlate(noise(64, dtype), sample_rate_hz=1.0, fft_size=16)
    with pytest.raises(InputError, match=cause):
        to_radio_frequency(spectrum, sample_rate_hz=1.0, **options)
