import math
from datetime import date

import pytest

from polbench.formats import InputError, format_quantity, parse_quantity
from polbench.formats.dates import parse_date
from polbench.formats.quantities import parse_number

SPELLINGS = [
    ("Hz", 1.001e6, "1.001 MHz|1.001mhz| 1001 KHZ |1001000|1.001e6|1.0010 MS/s|1001 kSa/s|1.001 msps|1.001M"),
    ("Hz", 1.5e9, "1,5 GHz|1.5\xa0ghz|+1.5E+009 Hz|1500,0 MHz"),
    ("s", 0.05, "50 ms|50 MS|50000 µs|50000 us|5e7 ns|,05|0,050 s"),
    ("s", 43200, "12 h|720 min|0.5 d|0.5 Days"),
    ("dB", -3, "-3 dB|−3 DB|-3"),
    ("dBm", 20, "20 dBm|0.1 W|100 mW"),
    ("deg", 90, f"90°|90 deg|90|{math.pi / 2} rad"),
    ("K", 295.15, "295.15 K|22 °C|22 degC|22℃"),
    ("V", 0.05, "50 mV|0.05 v"),
    ("A", 0.06, "60 mA|0.06"),
    ("ohm", 1e6, "1 Mohm|1000 kΩ|1 M\u2126|1e6 Ohms"),
    ("%", 0.002, "0.2 %|0,2%|0.002"),
]


@pytest.mark.parametrize(("unit", "value", "spellings"), SPELLINGS)
def test_spellings_give_exactly_one_value(unit, value, spellings):
    assert {parse_quantity(text, unit) for text in spellings.split("|")} == {value}
    assert parse_quantity(format_quantity(value, unit), unit) == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "unit", "cause"),
    [
        ("136 mHz", "Hz", "milli"),
        ("1 MW", "dBm", "milli"),
        ("50 MV", "V", "milli"),
        ("1 mohm", "ohm", "milli"),
        ("5 m", "s", "unit"),
        ("02:30", "s", "unit"),
        ("3 dBm", "dB", "unit"),
        ("10² Hz", "Hz", "unit"),
        ("1,420 MHz", "Hz", "1.420 or 1420"),
        ("1,420,000", "Hz", "thousands"),
        ("1 420 MHz", "Hz", "thousands"),
        ("0 W", "dBm", "above zero"),
        ("nan", "Hz", "not a number"),
        ("", "Hz", "not a number"),
        ("1e308 GHz", "Hz", "too large"),
    ],
)
def test_refusals_give_the_cause(text, unit, cause):
    with pytest.raises(InputError, match=cause):
        parse_quantity(text, unit)


def test_a_plain_number_takes_no_unit():
    assert parse_number("1,420", decimal_comma=True) == 1.42
    with pytest.raises(InputError, match="no unit"):
        parse_number("5 V")


def test_quantities_are_shown_with_a_fitting_prefix():
    shown = [(136e6, "Hz"), (1420.405751e6, "Hz"), (0.05, "s"), (90, "s"), (-0.0, "dB"), (0.002, "%")]
    expected = ["136 MHz", "1.420405751 GHz", "50 ms", "1.5 min", "0 dB", "0.2 %"]
    assert [format_quantity(*pair) for pair in shown] == expected


def test_common_spellings_of_a_date():
    spellings = (
        "2027-03-31|2027/3/31|20270331|31.03.2027|31/03/2027|3/31/2027|31 March 2027|31-MAR-2027|"
        "March 31st, 2027|Wed, 31 Mar 2027|2027-03-31T12:00:00Z|20270331.13:53:54|"
        "20270331 1353|3/31/2027 1:05 PM"
    )
    assert {parse_date(text) for text in spellings.split("|")} == {date(2027, 3, 31)}
    assert parse_date("01.02.2027") == date(2027, 2, 1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("01/02/2027", "2027-01-02 or 2027-02-01"), ("31/03/27", "not a date"), ("2027-02-30", "not a date")],
)
def test_doubtful_dates_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_date(text)
