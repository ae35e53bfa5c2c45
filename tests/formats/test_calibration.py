import copy
import json
from contextlib import suppress
from dataclasses import fields, replace

import numpy as np
import pytest

from polbench.analysis import Influence, figure, interpolate
from polbench.formats import InputError, TextFile, format_calibration, parse_calibration
from polbench.formats.calibration import format_npz
from polbench.formats.results import format_four_port, format_mueller, format_results
from polbench.procedures import SolveOptions, correct_table, format_corrected, solve_table

from support import synthetic
from support.user_files import mutations, strict_json

INJECTIONS = synthetic.STANDARD | {"half": synthetic.STANDARD["both"] / 2, "flat": 3000 * np.eye(2)}
TABLE = synthetic.table(
    synthetic.receiver(-6), INJECTIONS, channels=3, repeats=4, rng=np.random.default_rng(0), jitter=0.005
)
ENR = Influence("ENR", "the diode's ENR", {s.name: 0.02 * s.injected for s in TABLE.states}, 0.5)
OPTIONS = {"diode": SolveOptions("both", "off"), "unpolarized": SolveOptions("flat", "off")}
MINIMAL = {
    "format": "polbench-calibration",
    "version": 1,
    "frequency_hz": [1, 2],
    "c": [[[[1, 0], [0, 0]], [[0, 0], [0, 2]]], None],
}


def calibration(method="fit"):
    options = replace(OPTIONS.get(method, SolveOptions()), basis="circular", arrangement="loads")
    solved = solve_table(TABLE, method, options, [ENR]).without("gone: for good", np.array([0, 1, 0], bool))
    return replace(solved, source={"device": "Ω «1»", "range_v": [1, 2]}, kelvin_per_unit=2.0, load_k=290.0)


def parse(content):
    return parse_calibration(TextFile("c.json", content if isinstance(content, str) else json.dumps(content)))


@pytest.mark.parametrize("method", ["fit", "tyler", "diode", "unpolarized", "noise"])
def test_a_calibration_comes_back_whole(method):
    original = calibration(method)
    text = format_calibration(original)
    found, kept = parse(text), original.solved
    for name in (*(field.name for field in fields(original)), "covariance", "c_std", "noise_std", "delay_s"):
        one, other = getattr(original, name), getattr(found, name)
        if isinstance(one, np.ndarray):
            np.testing.assert_array_equal(one[kept], other[kept], name)
        elif name != "systematics":
            assert one == other, name
    assert strict_json(format_calibration(found)) == strict_json(text)


def test_the_documented_keys():
    original = calibration()
    content = strict_json(format_calibration(original))
    assert (content["format"], content["version"], content["method"]) == ("polbench-calibration", 1, "fit")
    assert content["c"][0][0][1] == [original.c[0, 0, 1].real, original.c[0, 0, 1].imag]
    assert content["c_std"][0][0][1] == pytest.approx(np.sqrt(np.diagonal(content["covariance"][0])[2:4]))
    assert np.shape(content["noise"][2]) == (2, 2, 2) and content["levels"] and content["budget"]
    assert [content[key][1] for key in ("c", "c_std", "noise", "flags")] == [*[None] * 3, ["gone: for good"]]


def test_a_minimal_file():
    found = parse(MINIMAL | {"comment": "passed over"})
    assert found.c[0].tolist() == [[1, 0], [0, 2j]]
    assert found.trusted.tolist() == [True, False] and "no solution" in found.flags[1][0]
    assert np.isnan(found.c_std).all() and np.isnan(found.noise).all()
    assert parse(MINIMAL | {"method": "partial"}).extent == "up-to-unitary"


def test_keys_and_choices_in_any_letter_case():
    found = parse({key.upper(): value for key, value in MINIMAL.items()} | {" Basis": "Circular"})
    assert found.basis == "circular"
    assert parse(MINIMAL | {"method": " Unpolarized"}).extent == "up-to-unitary"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": "other"}, "not a calibration file"),
        ({"version": 2}, "Upgrade"),
        ({"version": "1"}, 'Write "version": 1'),
        ({"frequency_hz": [2, 1]}, "must ascend"),
        ({"frequency_hz": ["1", "2"]}, r"frequency_hz\[1\]"),
        ({"c": []}, "c: must have the shape"),
        ({"c": [[[1, 0], [0, 1]], None]}, r"c\[1\]"),
        ({"c": [[[[1, 0], [0]], [[0, 0], [0, 2]]], None]}, "c: must have the shape"),
        ({"c": [[[[True, 0], [0, 0]], [[0, 0], [0, 2]]], None]}, r"c\[1\]\[1\]\[1\]\[1\]"),
        ({"noise": MINIMAL["c"]}, "Hermitian"),
        ({"trusted": ["false", "false"]}, "trusted"),
        ({"flags": ["odd", "odd"]}, "flags"),
        ({"flags": [[]]}, "one entry for each"),
        ({"C": MINIMAL["c"]}, "repeated"),
        ({"basis": "round"}, "basis"),
        ({"load_k": float("nan")}, "NaN"),
        ({"random_covariance": [(-np.eye(12)).tolist()] * 2}, "negative variance"),
    ],
)
def test_what_is_wrong_is_named(change, cause):
    with pytest.raises(InputError, match=f"^c.json.*{cause}"):
        parse(MINIMAL | change)


@pytest.mark.parametrize(
    ("ending", "cause"),
    [
        ("", "line 1"),
        (', "c": []}', "repeated"),
        (', "source": {"a": 1e999}}', "range"),
        (', "a": ' + "[" * 10**5, "JSON"),
    ],
    ids=["cut off", "repeated key", "overflow", "nested"],
)
def test_broken_json(ending, cause):
    with pytest.raises(InputError, match=cause):
        parse(json.dumps(MINIMAL)[:-1] + ending)


def with_one_value_changed(content, rng):
    values = [
        None,
        True,
        0,
        -1,
        1e300,
        1e149,
        1e-320,
        10**400,
        "",
        "nan",
        "\ud800",
        [],
        [None],
        [[]],
        {},
        [None] * 3,
    ]
    content = parent = copy.deepcopy(content)
    key = rng.choice(list(content))
    while isinstance(child := parent[key], dict | list) and child and rng.random() < 0.8:
        parent, key = child, rng.choice(list(child)) if isinstance(child, dict) else rng.integers(len(child))
    if rng.random() < 0.2:
        del parent[key]
    else:
        parent[key] = values[rng.integers(len(values))]
    return content


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # absurd numbers may overflow, and come out blank
def test_a_damaged_file_is_refused_or_can_be_used():
    rng, content = np.random.default_rng(0), json.loads(format_calibration(calibration()))
    small = json.dumps({key: content[key] for key in (*MINIMAL, "c_std", "noise", "flags")})
    damaged = [with_one_value_changed(content, rng) for _ in range(200)]
    damaged += mutations(
        small, ["", "null", "0", "-1e999", "1e140", "[", "]", ",", '"', "NaN", "{}"], 100, rng
    )
    table = replace(TABLE, frequency_hz=TABLE.frequency_hz - [0, 5e3, 0], states=TABLE.states[3:4])
    accepted = 0
    for each in damaged:
        try:
            found = parse(each)
        except InputError as error:
            assert str(error).startswith("c.json")
            continue
        accepted += 1
        strict_json(format_calibration(found))
        for export in (format_results, format_mueller, format_four_port, format_npz):
            with suppress(InputError):
                export(found)
        with suppress(InputError):
            assert format_corrected(correct_table(found, table, average=accepted % 2 == 0)).count("\n") > 1
    assert 30 < accepted < 270


def test_an_interpolated_calibration_still_shares_its_noise_once_it_is_saved():
    solved = solve_table(synthetic.table(synthetic.receiver(), synthetic.STANDARD, channels=6))
    finer = interpolate(solved, np.linspace(*solved.frequency_hz[[0, -1]], 60))
    stds = [
        figure(each, "gain").band_mean(each.trusted)[1] for each in (solved, parse(format_calibration(finer)))
    ]
    assert stds[1] == pytest.approx(stds[0], rel=0.2)
