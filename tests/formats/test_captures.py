import csv
import io

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from polbench.analysis.arrays import unpack
from polbench.analysis.measurement.capture_table import CaptureTable, State
from polbench.formats import InputError, TextFile, format_captures, parse_captures
from polbench.formats.rows import format_csv, split_rows

CLEAN = """\
state,frequency_hz,j11,j22,j12_re,j12_im,n,in_j11,in_j22,in_j12_re,in_j12_im
on,2002000,5.5,6,0.5,-1.125,100,1,1,0,1
off,1001000,1,2,0,0,100,0,0,0,0
on,1001000,3,4,0.25,-1,100,1,1,0,1
on,1001000,7,8,0.75,-2,0,1,1,0,1
sky,2002000,9,9,1e-3,0,,,,,
"""
HEADER = CLEAN.split("\n")[0]


def parse(text):
    return parse_captures(TextFile("t.csv", text))


def assert_same(actual, expected):
    assert_array_equal(actual.frequency_hz, expected.frequency_hz)
    assert [state.name for state in actual.states] == [state.name for state in expected.states]
    for ours, theirs in zip(actual.states, expected.states, strict=True):
        assert_array_equal(ours.measured, theirs.measured)
        assert_array_equal(ours.n, theirs.n)
        assert_array_equal(ours.injected, theirs.injected)


def each_row(change):
    return "".join(change(line.split(",")) + "\n" for line in CLEAN.splitlines())


def in_unit(heading, low, high):
    return CLEAN.replace("frequency_hz", heading).replace("1001000", low).replace("2002000", high)


def test_rows_become_states_repeats_and_frequencies():
    table = parse(CLEAN)
    on, off, sky = table.states
    assert (on.name, off.name, sky.name) == ("on", "off", "sky")
    assert_array_equal(table.frequency_hz, [1001000, 2002000])
    assert_array_equal(on.measured[0, 0], [[3, 0.25 - 1j], [0.25 + 1j, 4]])
    assert_array_equal(on.measured[..., 0, 0], [[3, 5.5], [7, np.nan]])
    assert_array_equal(on.n, [[100, 100], [0, np.nan]])
    assert_array_equal(on.injected[1], [[1, 1j], [-1j, 1]])
    assert_array_equal(off.injected[:, 0, 0], [0, np.nan])
    assert sky.injected is None


FORMS = {
    "semicolons, decimal commas": each_row(";".join).replace(".", ","),
    "tabs, decimal commas": each_row("\t".join).replace(".", ","),
    "quoted decimal commas": each_row(lambda row: ",".join(f'"{cell}"' for cell in row)).replace(".", ","),
    "declared": "sep=;\n" + each_row(";".join),
    "spaces": each_row(lambda row: "  ".join(cell or "nan" for cell in row)),
    "title": 'Receiver 3, "as found"; state, frequency\n2027-03-31\n\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "comments": "# state, frequency_hz, j11, j22, j12_re, j12_im\n" + CLEAN.replace("sky", "# a note\nsky"),
    "header as a comment": "# " + CLEAN,
    "case": CLEAN.replace(HEADER, HEADER.upper().replace("_", " ")),
    "padding": each_row(" , ".join),
    "order": each_row(lambda row: ",".join(row[::-1])),
    "other columns": each_row(lambda row: ",".join(["note", *row, ""])),
    "no last line end": CLEAN.rstrip(),
    "kHz": in_unit("freq [kHz]", "1001", "2002"),
    "MHz": in_unit("frequency_mhz", "1.001", "2.002"),
    "GHz": in_unit("Frequency (GHz)", "0.001001", "2.002e-3"),
    "units in cells": in_unit("frequency", "1.001 MHz", "2002 kHz"),
    "units in a row": in_unit("frequency", "1.001", "2.002").replace("\n", "\n,MHz,,,,,,,,,\n", 1),
}


@pytest.mark.parametrize("form", FORMS)
def test_saved_forms_give_the_same_table(form):
    assert_same(parse(FORMS[form]), parse(CLEAN))


@pytest.mark.parametrize("cell", ["", "nan", "-inf", "#N/A"])
def test_a_missing_value_spoils_only_its_row(cell):
    measured = parse(CLEAN.replace("0.25", cell)).state("on").measured
    assert np.isnan(measured[0, 0]).all()
    assert (measured[1, 0, 0, 0], measured[0, 1, 0, 0]) == (7, 5.5)


def test_an_injection_rounded_to_three_digits_is_accepted():
    assert parse(CLEAN.replace("1,1,0,1\n", "0.750,0.250,0.434,0\n")).state("on").injected[0, 0, 1] == 0.434


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",3,4,", ",-3,4,", "line 4: j11 is a power and cannot be negative"),
        ("-2,0,", "-2,-1,", "line 5: n is .* cannot be negative"),
        ("0,0,0,0\n", "0,0,,0\n", "line 3: the injection is partly filled in"),
        ("0,0,0,0\n", "1,1,1.1,0\n", "line 3: no signal has this injected J"),
        ("0,0,0,0\n", "-1,-1,0,0\n", "line 3: no signal has this injected J"),
        ("-2,0,1,1", "-2,0,2,1", "line 5: the injection differs from that on line 4"),
        ("-2,0,1,1,0,1", "-2,0,,,,", "line 5: the injection differs"),
        ("0,,,,,\n", "", "line 6: the row has 6 of the header's 11 cells. Is the file cut off"),
        ("5.5", "5,5", "line 2: the row has 12 cells"),
        ("5.5", '"5,500"', "line 2: '5,500' is ambiguous"),
        ("5.5", "5_5", "line 2: j11: '5_5'"),
        ("5.5", "#DIV/0!", "line 2: j11: '#DIV/0!' is not a number"),
        ("off,", '"off,', "line 3: a quotation mark is not closed"),
        ("off,", ",", "line 3: the state is blank"),
        ("off,1001000", "off,", "line 3: frequency_hz is blank"),
        ("sky", f"{HEADER}\nsky", "line 6: .* is not a number"),
        (",j22,", ",power,", "line 1: the column j22 is missing"),
        (",n,", ",J11,", "line 1: the column j11 is repeated"),
        ("in_j12_im", "in_j12_i", "line 1: .*Is 'in_j12_i' meant"),
        ("frequency_hz", "frequency", "line 2: .*has no unit"),
        ("frequency_hz", "frequency (mHz)", "line 2: .*milli"),
        (CLEAN, HEADER, "line 1: there are no rows"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_file_line_and_cause(old, new, message):
    with pytest.raises(InputError, match=rf"^t\.csv, {message}"):
        parse(CLEAN.replace(old, new))


def test_a_point_among_decimal_commas_may_be_a_thousands_separator():
    with pytest.raises(InputError, match=r"line 3: '4\.096' is ambiguous"):
        parse(FORMS["semicolons, decimal commas"].replace("0;0;100", "0;0;4.096"))


def test_a_file_that_stops_inside_its_last_number():
    text = "state,f_hz,j11,j22,j12_re,j12_im,n" + "\na,1,1,1,0,0,4096" * 4
    assert parse(text).states[0].n.tolist() == [[4096]] * 4
    with pytest.raises(InputError, match=r"line 5: .*cut off inside its last number"):
        parse(text[:-1])


NAMES = ["=1+1", "-3", "+x", "@a", "'=b", "''-c", "'d", 'a,"b";c', "two\nlines", "#1", "45° é", "010", "nan"]


def test_a_table_comes_back_exactly():
    rng = np.random.default_rng(1)
    states = []
    for name in NAMES:
        values = rng.lognormal(0, 30, (3, 5, 4)) * [1, 1, -1, 1]
        missing = rng.random((3, 5)) < 0.3
        missing[:, 4], missing[2, 0] = True, False
        values[missing] = np.nan
        injected = unpack(rng.random((5, 4)) + np.array([2, 2, 0, 0])) if "a" in name else None
        states.append(State(name, unpack(values), np.where(missing, np.nan, rng.random((3, 5))), injected))
    table = CaptureTable(np.sort(rng.normal(0, 1e8, 5)), tuple(states))
    assert_same(parse(format_captures(table)), table)


def test_padding_is_not_written():
    assert len(format_captures(parse(CLEAN)).splitlines()) == len(CLEAN.splitlines())


def test_formulas_stay_text_and_numbers_stay_numbers():
    text = format_csv(["=h"], [["=1+1", " @a", "-3", -3, np.float64(-0.1), np.nan, None]])
    assert list(csv.reader(io.StringIO(text))) == [["'=h"], ["'=1+1", "' @a", "'-3", "-3", "-0.1", "", ""]]


@pytest.mark.parametrize("row", ["1.5,2.5", "1.5, 2.5", "1,5;2,5", "1,5\t2,5", " 1,5  2,5", '"1,5","2,5"'])
def test_the_delimiter_is_found_without_a_header(row):
    rows = list(split_rows(TextFile("a", f"A title, with; marks\n\n{row}\n{row}\n")))
    assert [(line, [cell.replace(",", ".") for cell in cells]) for line, cells in rows[1:]] == [
        (3, ["1.5", "2.5"]),
        (4, ["1.5", "2.5"]),
    ]
