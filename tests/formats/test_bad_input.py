"""Damaged files give a result or our own error, and oversized ones are refused cheaply."""

import random
import tracemalloc
import warnings
from typing import Literal

import pytest

from polbench import formats as f
from polbench.formats.dates import parse_date
from polbench.formats.network import parse_ports
from polbench.formats.quantities import parse_number
from polbench.formats.rows import split_rows
from polbench.formats.yaml import parse_yaml

from support.oversized import CAPTURES, OVERSIZED
from support.work import calls_made


class Settings(f.Model):
    rate_hz: f.Frequency
    levels_db: list[f.Decibels]
    due: f.Date
    blocks: dict[str, dict[str, f.Count | f.Flag | Literal["all"]]]


def parse_settings(file):
    return parse_yaml(file).validate(Settings)


SAMPLES = {
    "a.yaml": (
        parse_settings,
        "rate: 1.5 MHz\nlevels: [0, 3 dB]\ndue: 2027-03-31\n"
        "blocks:\n  a: &a {x: 1}\n  b:\n    <<: *a\n    y: 'on'\n",
    ),
    "a.csv": (
        f.parse_captures,
        CAPTURES + 'a,1,1.5,2,0,1,9,1,1,0,1\na,1,1,2,0,1,9,1,1,0,1\n"b",2,1,2,0,1,,,,,\n',
    ),
    "a.enr": (
        f.parse_enr,
        "[Filetype ENR]\n[Calduedate 20270331]\n! note\n1 GHz 15.5 dB 0.1\n2e9, 15.25, 0.2\n",
    ),
    "a.txt": (f.parse_enr, "Device=346\nFrequency;ENR;Unc\nGHz;dB;dB\n1,5;15,5;0,1\n2;15;0,2\n"),
    "a.s2p": (
        f.parse_touchstone,
        "! a\n# MHz H DB R 75\n1 0 1 2 3 4 5 6 7\n2 0 1 2 3\n 4 5 6 7\n1 1 1 1 1\n",
    ),
    "a.ts": (
        f.parse_touchstone,
        "[Version] 2.0\n# Z RI\n[Number of Ports] 1\n[Reference] 25\n[Matrix Format] Upper\n"
        "[Network Data]\n1 1 0\n2 0 1\n[End]\n",
    ),
}
PIECES = [
    *",;\t \n\"'#![]{}:&*<>|-+.%@=?\\/_e0179é²٣\x0c\x85\u2028",
    *(
        "",
        "",
        "\n\n",
        "nan",
        "inf",
        "1e308",
        "-1e308",
        "1e-320",
        "1e9999",
        "9" * 30,
        "1,000",
        "-1",
        "GHz",
        "dB",
    ),
    *("sep=;\n", "---\n", "!!", "\\U99999999", "\\ud800", "[End]\n", "[Network Data]\n", "R", "null"),
]


def damaged(text, rng):
    for _ in range(rng.choice([1, 1, 2, 5])):
        start = rng.randrange(len(text) + 1)
        end = start + rng.choice([0, 0, 1, 1, 3, 20, 1000])
        text = text[:start] + rng.choice([rng.choice(PIECES)] * 5 + [text[start:end] * 2]) + text[end:]
    return text


def outcomes(parser, inputs):
    """Which of "read" and "refused" occurred. Any other exception, or a warning, fails the test."""
    seen = set()
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        for value in inputs:
            try:
                parser(value)
                seen.add("read")
            except f.InputError:
                seen.add("refused")
    return seen


@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_files(name):
    parser, text = SAMPLES[name]
    rng = random.Random(name)
    files = (f.TextFile(name, damaged(text, rng)) for _ in range(500))
    assert outcomes(parser, files) == {"read", "refused"}


@pytest.mark.parametrize(
    ("parser", "text"),
    [
        (parse_date, "31 March 2027"),
        (parse_date, "2027-03-31 12:00"),
        (parse_ports, "1,4:2,3"),
        (parse_number, "-1.5e3"),
        (lambda text: f.parse_quantity(text, "Hz"), "1.5 GHz"),
        (lambda text: f.parse_quantity(text, "dBm"), "1.5 mW"),
        (lambda text: list(split_rows(f.TextFile("a", text))), 'a;"b"\n1,5;2\n'),
    ],
)
def test_damaged_values(parser, text):
    rng = random.Random(text)
    assert outcomes(parser, (damaged(text, rng) for _ in range(1000))) == {"read", "refused"}


def test_damaged_bytes(tmp_path):
    def read(content):
        (tmp_path / "a").write_bytes(content)
        f.read_text(tmp_path / "a").text.encode()

    rng = random.Random(1)
    heads = [b"", b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff", b"\xff\xfe\0\0", b"a\0b\0"]
    contents = (rng.choice(heads) + rng.randbytes(rng.randrange(12)) for _ in range(500))
    assert outcomes(read, contents) == {"read", "refused"}


def assert_cheap_refusal(action):
    """In memory and in work. `python -m benchmarks refusal` measures the time."""

    def refuse():
        with pytest.raises(f.InputError, match="limit"):
            action()

    tracemalloc.start()
    try:
        calls = calls_made(refuse)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert calls < 500_000  # under one for each item of the long files
    assert peak < 20e6


@pytest.mark.parametrize("case", OVERSIZED)
def test_past_a_limit_the_refusal_is_cheap(case):
    parser, name, make = OVERSIZED[case]
    file = f.TextFile(name, make())
    assert_cheap_refusal(lambda: parser(file))


@pytest.mark.parametrize(("name", "mebibytes"), [("a.csv", 256), ("a.YAML", 1), ("a.enr", 1), ("a.s4p", 64)])
def test_an_oversized_file_is_not_read(tmp_path, name, mebibytes):
    with (tmp_path / name).open("wb") as stream:
        stream.truncate(mebibytes * 2**20 + 1)
    assert_cheap_refusal(lambda: f.read_text(tmp_path / name))
