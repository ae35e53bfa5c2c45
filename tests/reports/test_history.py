"""The history of runs and its index page."""

import json
import re
from dataclasses import replace
from html import unescape
from urllib.parse import unquote, urlsplit

import pytest

from polbench.analysis import InputError
from polbench.cli.schedule import index_page
from polbench.reports import history, history_page
from polbench.store import Log, Subject

from support import report_cases as cases
from support.benches import polbench

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


@pytest.fixture
def log(tmp_path):
    with Log(tmp_path / "log.db", write=True) as log:
        yield log


def links(page):
    return [unescape(link) for link in re.findall(r'<a href="([^#"][^"]*)"', page)]


def test_drift_step_and_interval_are_found(log):
    cases.add_month(log)
    cases.add_result(log, 30, verdict="invalid", change=9)
    cases.add_result(log, 31, kind="verify", change=9)
    found = history(log)
    (series,) = found.series
    assert len(series.entries) == 30
    assert series.drifts["gain_balance"].per_day == pytest.approx(0.01, rel=0.03)
    assert series.drifts["phase_balance"].per_kelvin == pytest.approx(0.5, rel=0.03)
    assert series.interval.days == pytest.approx(15, rel=0.1)
    assert series.interval.kelvins == pytest.approx(2, rel=0.03)
    assert history(log, gain_tolerance_db=0.3).series[0].interval.days == pytest.approx(30, rel=0.1)
    for text in ("\n".join(found.summary()), page := history_page(found)):
        assert re.findall(r"at run \d+ \(.*?\)", text) == ["at run 21 (2026-03-21)"]
        assert "Recalibrate every 14 days" in text
    assert page.count("<svg") == 11  # five figures twice, and the verification
    assert "SIMULATED" not in page
    assert re.search(r"last verified in <a [^>]*>run 32</a>, 2026-04-01 <span[^>]*>pass<", page)
    assert ">01 Mar<" in page  # not "Mar 2026", among days


def test_the_index_replaces_its_own_page_and_no_other(log):
    cases.add_result(log, 0)
    assert [polbench("history", "--db", log.path).status for _ in range(2)] == [0, 0]
    (page := log.path.with_name("index.html")).write_text("<h1>Our laboratory</h1>")
    ended = polbench("history", "--db", log.path)
    assert ended.status == 2 and "not overwritten" in ended.err
    with pytest.raises(InputError, match="not overwritten"):
        index_page(log)
    assert page.read_text() == "<h1>Our laboratory</h1>"


def test_devices_methods_and_simulations_are_never_mixed(log):
    cases.add_result(log, 0)
    cases.add_result(log, 1, kind="vvm")
    cases.add_result(log, 2, serial="SIM1")
    for day, field in enumerate(("device", "device_serial"), 3):
        cases.add_result(log, day, subject=replace(cases.SUBJECT, **{field: "other"}))
    found = history(log)
    assert [len(series.entries) for series in found.series] == [1] * 5
    assert all(series.interval.days is None for series in found.series)
    assert "PARTLY SIMULATED" in history_page(found)
    assert [row[0] for row in history(log, device="other").rows()] == [4, 5]


def test_every_run_is_listed_in_rows_that_strict_json_takes(log):
    cases.add_result(log, 0, kelvins=295.0)
    cases.add_run(log, status="failed")
    cases.add_run(log, status="running", bare=True)
    found = history(log)
    rows = [dict(zip(found.columns, row, strict=True)) for row in found.rows()]
    assert json.loads(json.dumps(rows, allow_nan=False)) == rows
    assert [row["status"] for row in rows] == ["complete", "failed", "interrupted"]
    assert rows[0]["delay_ns"] == pytest.approx(3, abs=0.05)
    assert rows[0]["ixr_db"] is None
    assert ">interrupted<" in history_page(found)


def test_runs_are_fitted_in_order_of_time(log):
    for day in (4, 0, 9, 2):
        cases.add_result(log, day)
    assert [entry.run.id for entry in history(log).series[0].entries] == [2, 4, 1, 3]


def test_an_empty_log_has_a_page(log):
    assert history(log).rows() == history(log).summary() == []
    assert "no usable calibration" in history_page(history(log))


def test_bad_arguments_are_explained(log):
    cases.add_result(log, 0)
    with pytest.raises(InputError, match="VHF polarimeter"):
        history(log, device="VHF")
    with pytest.raises(InputError, match="above zero"):
        history(log, phase_tolerance_deg=float("nan"))


@pytest.mark.parametrize("report", ["javascript:alert(1)", 'a b#c?d%20"é.html', "https://host/x.html"])
def test_links_are_paths_whatever_the_name(log, report):
    text = "<script>alert(1)</script>"
    cases.add_result(log, 0, report=report, subject=Subject(text, text, text, text), text=text)
    for base in ("", "../logs"):
        page = history_page(history(log), base)
        assert "<script" not in page
        link = urlsplit(links(page)[0])
        assert (link.scheme, link.netloc, link.query, link.fragment) == ("", "", "", "")
        assert unquote(link.path) == f"{base}/{report}".lstrip("/").replace("//", "/")


def test_a_report_elsewhere_is_linked_as_a_file(log, tmp_path):
    cases.add_result(log, 0, report=str(tmp_path / "a b.html"))
    assert links(history_page(history(log), "logs"))[0] == (tmp_path / "a b.html").as_uri()


def test_the_number_of_queries_does_not_grow_with_the_runs(log, monkeypatch):
    for day in range(8):
        cases.add_result(log, day)
    queries, query = [], log.query
    monkeypatch.setattr(log, "query", lambda *arguments: queries.append(arguments) or query(*arguments))
    history(log)
    assert len(queries) == 6
