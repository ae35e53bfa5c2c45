"""What a user's digitizer driver returns is checked before it is correlated."""

import numpy as np
import pytest

from polbench.instruments import BenchFault
from polbench.instruments.roles import DigitizerSettings, Record

SOUND = {
    "codes": np.zeros((64, 2), np.int8),
    "volts_per_code": (0.01, 0.01),
    "step_v": (0.01, 0.01),
    "sample_rate_hz": 1e9,
    "clipped": (0, 0),
}


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("codes", np.array([[0, complex(0, np.nan)]]), "NaN or infinite"),
        ("gaps", (10, 10), "rising indices"),
        ("gaps", (64,), "within the record"),
        ("gaps", (1.5,), "rising indices"),
        ("codes", np.zeros((64, 2), object), "type object"),
        ("codes", [[0, 0]], "list.*numpy array"),
        ("codes", np.zeros((2, 64)), r"\(2, 64\).*\(samples, 2\)"),
        ("codes", np.zeros(64), "shape"),
        ("codes", np.zeros((0, 2)), "shape"),
        ("codes", np.array([[0, np.nan]]), "NaN or infinite"),
        ("codes", np.array([[np.inf, 0]]), "NaN or infinite"),
        ("volts_per_code", (0.01, np.nan), "volts_per_code.*finite"),
        ("volts_per_code", (0.01, 0), "not zero"),
        ("step_v", (1, 1, 1), "each channel"),
        ("sample_rate_hz", "1e9", "sample_rate_hz"),
        ("clipped", None, "clipped"),
    ],
)
def test_a_record_that_cannot_be_correlated_names_the_cause(field, value, message):
    with pytest.raises(BenchFault, match=message) as caught:
        Record(**SOUND | {field: value})
    assert caught.value.instrument == "digitizer"


@pytest.mark.parametrize("dtype", ["i1", "u1", ">i2", "f4", "f8"])
def test_real_samples_of_any_width_are_taken(dtype):
    codes = np.ones((2, 64), dtype).T
    assert Record(**SOUND | {"codes": codes}).codes is codes


def test_settings_must_be_numbers():
    with pytest.raises(BenchFault, match="range_v"):
        DigitizerSettings(1e9, (0.4, np.nan))
