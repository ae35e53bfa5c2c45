"""The history compares only runs that were made under the same conditions."""

from dataclasses import replace

import pytest

from polbench.analysis.measurement.validity import Validity
from polbench.reports import history, history_page
from polbench.store import Log

from support import report_cases as cases

USUAL = Validity(
    band_hz=(126e6, 146e6), digitizer="Scope 1", range_v=(0.4, 0.4), bench_files={"the ENR table": "a"}
)


@pytest.fixture
def log(tmp_path):
    with Log(tmp_path / "log.db", write=True) as log:
        yield log


def run_numbers(log):
    return [[entry.run.id for entry in series.entries] for series in history(log).series]


@pytest.mark.parametrize(
    ("validity", "reason"),
    [
        (replace(USUAL, band_hz=(130e6, 140e6)), "the band 130 to 140 MHz, and those the band 126 to 146"),
        (replace(USUAL, band_hz=(120e6, 150e6)), "the band 120 to 150 MHz"),
        (replace(USUAL, range_v=(2, 2)), "the range 2 V, and those the range 0.4 V"),
        (replace(USUAL, digitizer="Scope 2"), "Scope 2"),
        (replace(USUAL, bench_files={"the ENR table": "b"}), "files have changed: the ENR table"),
        (None, "An earlier release logged these runs"),
    ],
)
def test_other_conditions_make_another_series_and_no_step(log, validity, reason):
    for day in range(16):
        cases.add_result(log, day, validity=validity if day >= 8 else USUAL, change=day >= 8)
    found = history(log)
    assert [len(series.entries) for series in found.series] == [8, 8]
    assert not any(series.drifts["gain_balance"].steps for series in found.series)
    assert reason in "\n".join(found.summary()) and reason in history_page(found)


@pytest.mark.parametrize("validity", [USUAL, None])
def test_a_renamed_bench_keeps_its_series(log, validity):
    cases.add_result(log, 0, validity=validity)
    cases.add_result(log, 1, validity=validity, subject=replace(cases.SUBJECT, bench="New name"))
    assert run_numbers(log) == [[1, 2]]
    assert "on New name" in history(log).series[0].title


def test_results_of_an_earlier_release_are_split_by_what_their_runs_recorded(log):
    for day, serial in enumerate(["A", "B", "A"]):
        cases.add_result(log, day, serial=serial)
    assert run_numbers(log) == [[1, 3], [2]]


def test_another_voltmeter_splits_only_voltmeter_runs(log):
    for day, kind in enumerate(["fit", "vvm"] * 2):
        cases.add_result(log, day, kind=kind, validity=USUAL)
    with log.transaction() as db:
        db.execute("update instruments set serial = 'other' where name = 'voltmeter' and run_id > 2")
    assert run_numbers(log) == [[1, 3], [2], [4]]


def test_a_verification_goes_with_the_calibration_that_it_tested(log):
    other = replace(USUAL, range_v=(2, 2))
    cases.add_result(log, 0, validity=USUAL)
    cases.add_result(log, 1, validity=other, verdict="fail")
    cases.add_result(log, 2, kind="verify")
    cases.add_result(log, 3, validity=other)
    cases.add_result(log, 4, kind="verify")
    assert [[e.run.id for e in series.verifications] for series in history(log).series] == [[3], [5]]


def test_the_conditions_are_neither_an_input_file_nor_a_figure(log):
    cases.add_result(log, 0, validity=USUAL)
    assert log.result(1).validity == USUAL
    assert [file.role for file in log.files(1)] == ["data"]
    assert {row[0] for row in log.query("select figure from drift")} == set(log.result(1).figures)
