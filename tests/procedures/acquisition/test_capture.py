"""Real samples, complex samples and spectra on their way to one J'."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from polbench.analysis import CaptureTable, State
from polbench.instruments import BenchFault, load_bench
from polbench.instruments.roles import DigitizerSettings, Record, Spectra
from polbench.procedures.acquisition.capture import Accumulator, acquire
from polbench.procedures.signals.digitizer_facts import bench_facts
from polbench.procedures.signals.mirror_bands import radio_share

from support.lab import example

RATE_HZ, SIZE = 10e6, 128  # the template sdr has these, about 408 MHz
SETTINGS = DigitizerSettings(RATE_HZ, (1, 1))
SPECTRA = Spectra(np.ones((SIZE, 2)), np.zeros(SIZE, complex), 10, (1, 1), RATE_HZ, 1280, (0, 0))


@pytest.fixture(scope="module")
def radio(tmp_path_factory):
    return load_bench(example(tmp_path_factory.mktemp("sdr"), "sdr"))


def record(codes, gaps=()):
    return Record(codes, (1, 1), (1, 1), RATE_HZ, (0, 0), gaps)


def spectrum_of(bench, *records):
    average = Accumulator(bench, SETTINGS)
    for each in records:
        average.add(each)
    return average.result()[0]


def test_no_fft_spans_a_gap(radio):
    """A tone in the middle of a channel fills three. A step in its phase would spread it over all."""
    tone = np.exp(2j * np.pi * 20 * np.arange(2048) / SIZE)[:, None] * [1, 1j]
    tone[1000:] *= -1
    broken, spanned = (spectrum_of(radio, record(tone, gaps)) for gaps in ((1000,), ()))
    own = np.abs(broken.frequency_hz - 408e6 - 20 * RATE_HZ / SIZE) < 1.5 * RATE_HZ / SIZE
    assert broken.j[own].sum(axis=0) * RATE_HZ / SIZE == pytest.approx(np.array([[1, -1j], [1j, 1]]))
    assert np.abs(broken.j[~own]).sum() < 1e-12 * np.abs(spanned.j[~own]).sum()


def test_complex_spectra_rise_from_the_lower_edge_and_are_weighted_by_their_averages(radio):
    ramp = np.arange(SIZE)[:, None] * np.ones(2)
    found = spectrum_of(radio, replace(SPECTRA, power=ramp), replace(SPECTRA, power=0 * ramp, averages=30))
    assert found.j[:, 1, 1] == pytest.approx((found.frequency_hz - 403e6) / (RATE_HZ / SIZE) / 4)
    assert (found.n == 40).all()


@pytest.mark.parametrize(
    ("template", "given", "message"),
    [
        ("sdr", record(np.zeros((256, 2))), "real samples.*complex samples"),
        ("low-cost", record(np.zeros((1024, 2), complex)), "ComplexDigitizerOptions"),
        ("low-cost", SPECTRA, "128 channels.*256 channels"),
        ("sdr", record(np.zeros((200, 2), complex), (100,)), "no 128 samples in a row"),
        ("sdr", None, "a NoneType.*a Record or a Spectra"),
    ],
)
def test_what_does_not_suit_the_driver_s_options_is_refused(tmp_path, template, given, message):
    bench, driver = load_bench(example(tmp_path, template)), SimpleNamespace(acquire=lambda: given)
    with pytest.raises(BenchFault, match=message):
        acquire(SimpleNamespace(bench=bench, digitizer=SETTINGS, drivers={"digitizer": driver}))


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("power", np.ones((2, SIZE)), r"\(channels, 2\)"),
        ("power", -np.ones((SIZE, 2), np.int32), "accumulator overflows"),
        ("cross", np.full(SIZE, 1.1j), "above the powers"),
        ("cross", np.zeros(SIZE), "complex numbers"),
        ("cross", np.full(SIZE, complex(np.nan)), "NaN"),
        ("averages", 0, "1 or more"),
    ],
)
def test_spectra_that_cannot_be_true_name_the_cause(field, value, message):
    with pytest.raises(BenchFault, match=message):
        replace(SPECTRA, **{field: value})


def test_the_image_grows_opposite_a_stronger_channel_and_aliases_at_the_edge(radio):
    power = np.array([1, 1, 1, 0.1, 1])[None, :, None, None] * np.eye(2)
    frequency_hz = 408e6 + np.array([-3e6, -1e6, 1e6, 3e6, 4.5e6])
    share = radio_share(
        CaptureTable(frequency_hz, (State("on", power, np.ones((1, 5))),)), bench_facts(radio)
    )
    assert share == pytest.approx([1e-3, 1e-3, 1e-3, 1e-2, 1e-3 + 1e-2])
