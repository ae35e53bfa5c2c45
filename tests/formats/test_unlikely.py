"""A number without a unit that is unlikely in the default unit is named, and nothing else is."""

import json
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from polbench.formats import InputError, TextFile, format_captures, read_text
from polbench.instruments import load_bench
from polbench.procedures import assess, compile_sequence, solve
from polbench.procedures.results.limits_file import parse_limits
from polbench.procedures.schedule.schedule_file import load_schedule
from polbench.sequences import FOLDER, shipped_names
from polbench.store import Log

from support import synthetic
from support.benches import RELEASED_SEQUENCES, polbench, small_bench
from support.lab import example
from support.user_files import refusal

RELEASED = Path(__file__).parents[1] / "released"
DIGITIZER, FIXTURE = "instruments/digitizer", "routes/input1/fixture"
NO_THERMOMETER = {"instruments/thermometer": None}


def bench(folder, changes):
    return load_bench(example(folder, changes=changes))


@pytest.mark.parametrize(
    ("place", "value", "key", "meant"),
    [
        (f"{DIGITIZER}/range", 200, "digitizer.range", "200 mV"),
        (f"{DIGITIZER}/timeout", 2000, "digitizer.timeout", "2000 ms"),
        ("instruments/attenuator/settle", 50, "attenuator.settle", "50 ms"),
        ("instruments/generator/min_frequency", 100, "generator.min_frequency", "100 MHz"),
        ("instruments/noise_source/current_limit", 2, "noise_source.current_limit", "2 mA"),
        ("device/conversion", {"lo": 1370, "sideband": "upper"}, "conversion.lo", "1370 MHz"),
        ("device/max_input", 50, "device.max_input", "50 mW"),
        ("device/input_match", 1.5, "input_match.return_loss", "VSWR"),
        ("retry_wait", 100, "retry_wait", "100 ms"),
        ("temperature", 23, "temperature", "23 degC"),  # The thermometer is used, and this is not.
        (FIXTURE, {"input1": {"gain": "3.3 dB"}}, "fixture.input1.gain", "write -3.3 dB"),
    ],
)
def test_a_bench_warns_with_the_key_and_the_unit(tmp_path, place, value, key, meant):
    (warning,) = bench(tmp_path, {place: value}).warnings
    assert re.search(rf"bench.yaml, line \d+: \S*{key}: .*{meant}", warning)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"temperature": 23} | NO_THERMOMETER, "temperature: .* read as 23 K.*mean 23 degC"),
        ({"temperature": -10} | NO_THERMOMETER, "temperature: must be at least 1 K.*mean -10 degC"),
        ({"device/band": [126, 146]}, "device.band: .*mean 126 MHz to 146 MHz"),
        ({"device/band": [126, "146 MHz"]}, "Check also .*device.band: .*mean 126 MHz to 146 MHz"),
        ({f"{DIGITIZER}/sample_rate": 500}, "digitizer.sample_rate: .*mean 500 MHz"),
        ({f"{DIGITIZER}/record_length": "1M"}, "record_length: '1M' could be 1000000 or 1048576"),
        ({FIXTURE: {"input1": {"delay": 4.1}}}, "input1.delay: must be at most 1 s.*mean 4.1 ns"),
        ({FIXTURE: {"input1": {"delay": 0.4}}}, "input1.delay: .*mean 0.4 ns"),
        ({"instruments/noise_source/current_limit": 60}, "current_limit: must be at most 3 A.*mean 60 mA"),
        ({"instruments/generator/max_frequency": 6}, "(?s)rising order.*max_frequency: .*6 GHz"),
    ],
)
def test_what_would_give_a_wrong_result_or_none_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        bench(tmp_path, changes)


@pytest.mark.parametrize(
    "changes",
    [
        *({"temperature": text} | NO_THERMOMETER for text in ("4 K", "23 K", "23 degC", 296)),
        {"device/band": [126e6, 146e6], f"{DIGITIZER}/sample_rate": 5e8, f"{DIGITIZER}/range": 0.2},
        {"instruments/attenuator/settle": "50 s", "instruments/generator/settle": 0.05, "retry_wait": 0},
        {"uncertainty": {"temperature": 0.5}, "device/max_input": -10, "device/input_match": -14},
        {FIXTURE: {"input1": {"gain": -3.3, "delay": 4.1e-9, "phase": 400}}},
    ],
)
def test_a_unit_or_a_likely_number_is_taken_in_silence(tmp_path, changes):
    assert bench(tmp_path, changes).warnings == ()


def test_liquid_nitrogen_without_its_unit_still_works(tmp_path):
    loaded = bench(tmp_path, {"temperature": 77} | NO_THERMOMETER)
    assert loaded.spec.temperature_k == 77 and "write it with the unit" in loaded.warnings[0]


def test_a_sequence_is_checked_after_its_parameters_are_put_in(tmp_path):
    rack, path = bench(tmp_path, {}), tmp_path / "mine.yaml"
    path.write_text(
        "parameters: {pause: 1, f: 136 MHz}\nsteps:\n- wait: $pause\n"
        "- {route: both, voltmeter: {output: 1, frequencies: $f}}\n"
    )
    assert compile_sequence(path, rack).plan.warnings == ()
    (warning,) = compile_sequence(path, rack, {"pause": "5000"}).plan.warnings
    assert re.search(r"line 3: steps\[1\].wait: .*5000 ms", warning)
    with pytest.raises(InputError, match=r"Check also .*frequencies\[2\]: .*140 MHz"):
        compile_sequence(path, rack, {"f": "130 MHz, 140"})


def limits(*entries, **options):
    return parse_limits(TextFile("limits.yaml", json.dumps({"limits": entries})), **options)


def test_a_limit_that_every_receiver_would_pass_is_refused():
    entry = {"quantity": "isolation", "min": "-18 dB"}
    with pytest.raises(InputError, match=r"limits\[1\].min: .*would pass.*min: 18 dB"):
        limits(entry)
    assert "would pass" in limits(entry, stored=True).warnings[0]
    assert limits(entry | {"change": "yes"}, entry | {"quantity": "gain"}, entry | {"min": 18}).warnings == ()
    assert "130 MHz to 140 MHz" in limits(entry | {"min": 18, "band": [130, 140]}).warnings[0]


def test_listing_a_schedule_shows_the_warnings_of_all_its_files(tmp_path):
    path = example(tmp_path, changes={"instruments/attenuator/settle": 50})
    job = {"name": "a", "every": 24, "bench": path.name, "sequence": "step-b", "verify_first": "yes"}
    (tmp_path / "schedule.yaml").write_text(json.dumps({"jobs": [job | {"max_temperature_change": 2}]}))
    ended = polbench("schedule", tmp_path / "schedule.yaml", "--list", "--db", tmp_path / "log.db")
    every, settle = ended.err.splitlines()
    assert ended.status == 0 and re.search(r"every: .*24 h", every) and "50 ms" in settle


@pytest.fixture
def table(tmp_path):
    (path := tmp_path / "t.csv").write_text(
        format_captures(synthetic.table(synthetic.receiver(), channels=3))
    )
    return path


def test_an_import_list_keeps_its_warning(tmp_path, table):
    command = "import", tmp_path / "list.yaml", "--db", tmp_path / "log.db"
    command[1].write_text("table: t.csv\ntemperature: 23\n")
    assert "23 degC" in polbench(*command).out
    assert "23 degC" in (tmp_path / "log-run-1.html").read_text("utf-8")
    command[1].write_text("table: t.csv\nband: [126, 146]\n")
    assert "126 MHz to 146 MHz" in refusal(*command)


def test_options_warn_too(tmp_path, table):
    assert polbench("solve", table, "--out", tmp_path / "c.json").status == 0
    apply = "apply", tmp_path / "c.json", table, "--band"
    assert re.search("--band: .*126 MHz to 146 MHz", polbench(*apply, "126:146").err)
    assert "unlikely" not in polbench(*apply, "126e6:146MHz").err
    assert re.search("--dop: .*mean 30 %", polbench("solve", table, "--method", "partial", "--dop", 30).err)
    correlate = "correlate", tmp_path / "none.npy", "--sample-rate"
    assert re.search("--sample-rate: .*2.4 MHz", polbench(*correlate, 2.4).err)
    assert "unlikely" not in polbench(*correlate, 8000).err


def test_a_warning_reaches_the_dry_run_the_notes_and_the_report(tmp_path):
    with small_bench(tmp_path):
        path = tmp_path / "bench" / "bench.yaml"
        path.write_text(path.read_text("utf-8") + "retry_wait: 100\n", "utf-8")
        command = "run", "step-a", "--bench", path, "--db", tmp_path / "log.db", "--set", "repeats=1"
        assert polbench(*command, "--dry-run").err.count("100 ms") == 1
        ended = polbench(*command, "--set", "records=1")
    assert "100 ms" in ended.err and "100 ms" in ended.out
    assert any("100 ms" in note for note in json.loads((tmp_path / "log-run-1.json").read_text())["notes"])
    assert "100 ms" in (tmp_path / "log-run-1.html").read_text("utf-8")


def test_a_logged_run_opens_whatever_its_files_say(tmp_path):
    database = shutil.copy(RELEASED / "version-1.db", tmp_path)
    with Log(database, write=True) as log:
        assert not any("unlikely" in warning for warning in assess(log, 1).warnings)
        text = next(file.text for file in log.files(1) if file.role == "bench")
    celsius = re.sub(r"(?m)^temperature:.*\n|^  thermometer:.*\n(    .*\n)*", "", text) + "temperature: 23\n"
    with closing(sqlite3.connect(database)) as connection, connection:
        connection.execute("update files set text = ? where text = ?", [celsius, text])
    assert "thermometer" not in celsius and any("23 degC" in note for note in solve(database, run=1).notes)


def test_shipped_and_released_files_are_silent(tmp_path, caplog):
    benches = {
        path.stem: load_bench(example(tmp_path, path.stem)) for path in (FOLDER / "benches").glob("*.yaml")
    }
    assert len(benches) > 2 and not any(each.warnings for each in benches.values())
    compiled = 0
    for sequence in (*shipped_names(), *RELEASED_SEQUENCES.glob("*.yaml")):
        try:
            assert compile_sequence(sequence, benches["full-rack"]).plan.warnings == (), sequence
            compiled += 1
        except InputError as error:  # it needs another bench
            assert "unlikely" not in str(error), sequence
    assert compiled > 12
    for path in (FOLDER / "unattended").glob("*.yaml"):
        if "limits" in path.name:
            assert parse_limits(read_text(path)).warnings == ()
        else:
            load_schedule(path)
    assert not caplog.records
