"""A run's report, for every kind of assessment."""

import re
from dataclasses import replace
from html import unescape
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest

from polbench.analysis import Assessment, Limit, judge
from polbench.reports import run_report
from polbench.reports.charts import BLUE, RED, Axis, Trace, chart
from polbench.reports.notation import measured, spans
from polbench.reports.spectra import _limits
from polbench.store import Log, Subject

from support import report_cases as cases

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


@pytest.fixture
def log(tmp_path):
    with Log(tmp_path / "log.db", write=True) as log:
        yield log


def words(page):
    return " ".join(unescape(re.sub(r"<style.*?</style>|<[^>]*>", " ", page, flags=re.DOTALL)).split())


def headline(page, label):
    value, spread = re.search(rf"{label} (\S+?)(?:°| \w+) ± ([\d.]+)", words(page)).groups()
    return float(value.replace("−", "-")), float(spread)


def tags(page):
    found, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: found.append((tag, dict(attributes)))
    parser.feed(page)
    return found


# kind: what its report must say, and what it must not
EXPECTED = {
    "full": (
        ["conditional pass", "w = 1 U", "130.2 to 130.22 MHz", "Monte Carlo", "step c", "matched loads"],
        [],
    ),
    "failed": (["invalid", "The digitizer stopped answering."], ["Results"]),
    "fixture": (["does not calibrate the receiver"], ["may be used"]),
    "vvm": (["Isolation 1", "vector voltmeter"], ["Noise temp", "N11"]),
    "one frequency": (["At 130.03 MHz", "The matrix c"], ["Delay", "Against frequency"]),
    "noise": (["Output noise N11 dB re 1", "c is unknown"], ["Gain balance", "may be used", "The matrix c"]),
    "diode": (["Gain balance", "Cross-coupling was not measured"], ["Isolation", "may be used"]),
    "unpolarized": (["up to a unitary", "one of many"], ["Phase balance"]),
    "no kelvins": (["Output noise N22", "closed form"], ["Noise temp"]),
    "no uncertainty": (["No uncertainty was evaluated"], ["Uncertainty budget"]),
    "no coupling": (["Isolation 1 > "], []),
    "unsolved": (["No channel is trusted", "weak: nothing 48"], ["Mean gain"]),
    "untrusted": (["No channel is trusted", "† Not trusted"], []),
    "verify": (["Verification report", "still holds", "at most −40 dB"], ["Uncertainty budget"]),
    "stale": (["Recalibrate."], ["still holds"]),
}


@pytest.mark.parametrize("kind", cases.KINDS)
def test_every_kind_of_assessment_is_reported(log, kind):
    run_id = cases.add_run(log, bare=kind == "no kelvins")
    page = run_report(log, run_id, cases.KINDS[kind]())
    text, (said, unsaid) = words(page), EXPECTED[kind]
    assert [
        phrase for phrase in (*said, log.run(run_id).uuid, "DRAFT", "End of report") if phrase not in text
    ] == []
    assert [phrase for phrase in (*unsaid, "SIMULATED") if phrase in text] == []
    assert not re.search(r"\b(nan|inf)\b", page)
    ids = [attributes["id"] for _, attributes in tags(page) if "id" in attributes]
    assert len(ids) == len(set(ids))
    assert set(re.findall(r'(?:url\(|href=")#([\w-]+)', page)) <= set(ids)


def test_the_headlines_hold_the_truth(log):
    page = run_report(log, cases.add_run(log), Assessment(cases.fitted()))
    truth = {"Gain balance": 20 * np.log10(1 / 0.8), "Isolation 1": 25, "Delay, 2 behind 1": 3}
    for label, expected in truth.items():
        value, spread = headline(page, label)
        assert abs(value - expected) < 1.5 * spread < 0.5
    # 2 % of power is 0.086 dB, which no averaging over channels shrinks, and k is 2.
    assert headline(page, "Mean gain")[1] == 0.17
    assert re.search(r"Mean gain u Share ENR [^.]*\.086\d dB 100 %.*? noise source's ENR", words(page))


def test_a_mean_comes_with_the_span_of_its_channels(log):
    page = run_report(log, cases.add_run(log), Assessment(cases.fitted(49, delay_s=1e-7)))
    ends = re.search(r"Phase balance \S+ ± \S+ from (\S+) to (\S+)", words(page)).groups()
    expected = np.degrees(2 * np.pi * np.array([0, 0.48e6]) * 1e-7 - 0.5)
    assert [float(end.replace("−", "-")) for end in ends] == pytest.approx(expected, abs=0.6)


def test_a_phase_that_turns_is_given_at_the_centre_of_the_band(log):
    page = run_report(log, cases.add_run(log), Assessment(cases.fitted(49, delay_s=4e-6)))
    expected = np.angle(np.exp(1j * (2 * np.pi * 0.24e6 * 4e-6 - 0.5)), deg=True)
    assert headline(page, "Phase balance")[0] == pytest.approx(expected, abs=0.1)
    assert "at 130.24 MHz" in words(page)


def test_the_record_marks_what_is_simulated_and_overdue(log):
    page = run_report(log, cases.add_run(log, serial="SIM001"), Assessment(None))
    assert re.search(r'@top-right \{ content: "SIMULATED', page)
    text = words(page)
    assert "2026-02-28 overdue" in text
    assert "2027-01-01 overdue" not in text
    for fact in ("Receiver laboratory", "0042", "295.10 to 295.60 K", "0.4 V and 0.8 V", "full.enr"):
        assert fact in text


def test_a_limit_that_cannot_be_judged_explains_the_verdict(log):
    calibration = cases.voltmeter()
    judgements = judge(calibration, [Limit("noise_temperature", maximum=300)])
    page = run_report(log, cases.add_run(log), Assessment(calibration, rule="simple", judgements=judgements))
    assert re.search("invalid Do not use.*? input 1 could not be judged.*? Limits .*? ≤ 300 K", words(page))


def test_a_failure_names_its_limit_and_draws_it_unless_the_run_is_invalid(log):
    calibration, run_id = cases.fitted(), cases.add_run(log)
    limits = [Limit("isolation", minimum=30), Limit("ixr", minimum=3), Limit("gain_balance", -3, 3)]
    assessment = Assessment(calibration, rule="ilac-g8", judgements=judge(calibration, limits))
    page = run_report(log, run_id, assessment)
    assert re.search(
        r"guard band \(the margin for uncertainty\)\. "
        r"Isolation of output 1 \S+ 2\d\.\d+ ± .*? limit is ≥ 30 dB",
        words(page),
    )
    drawn = [part for part in page.split("<figure>")[1:] if "stroke-dasharray" in part and RED in part]
    assert [words(part).split()[0] for part in drawn] == ["Isolation"]
    assert '"badge pass"' in page

    page = run_report(log, run_id, replace(assessment, problems=("Steps b and c disagree.",)))
    assert '"badge pass"' not in page and '"badge fail"' not in page
    assert re.search(r'@top-right \{ content: "INVALID', page)


def test_a_phase_limit_is_drawn_in_the_turn_that_the_plot_shows():
    trace = Trace("", BLUE, np.arange(3.0), np.array([-185.0, -180, -175]))
    (limit,) = _limits([Limit("phase_balance", 170, 190)], [trace], 1)
    assert set(limit.y[np.isfinite(limit.y)]) == {-190, -170}


def test_the_table_of_c_holds_the_truth(log):
    page = run_report(log, cases.add_run(log), Assessment(cases.fitted()))
    row = re.search(r"The matrix c.*?<tr>(<td.*?)</tr>", page, re.DOTALL)[1]
    _, gain, phase, *others = (words(cell).replace("−", "-") for cell in row.split("</td>")[:-1])
    c = cases.receiver(48)[0].ravel()
    truth = np.column_stack([20 * np.log10(np.abs(c)), np.angle(c / c[0], deg=True)]).ravel()
    assert phase == "0"
    for cell, expected in zip([gain, *others], np.delete(truth, 1), strict=True):
        value, spread = map(float, cell.split(" ± "))
        assert abs(value - expected) < 1.5 * spread < 5


def test_users_text_stays_text(log):
    text = '_</style></title><script>alert("$\\frac$")</script><b x=\'{{ 7*7 }}'
    run_id = cases.add_run(
        log, subject=Subject(text, text, text, text), text=text, serial=text, status="failed"
    )
    whole = cases.full()
    assessment = replace(
        whole,
        calibration=replace(whole.calibration.flagged(text).noted(text), units={"noise": text}),
        problems=(text,),
        warnings=(text,),
        checks=tuple(replace(check, state=text) for check in whole.checks),
    )
    page = run_report(log, run_id, assessment)
    assert not [tag for tag, attributes in tags(page) if tag == "script" or (tag == "b" and attributes)]
    assert page.count("</style>") == page.count("</title>") == 1
    assert words(page).count(text) >= 15


def test_thousands_of_channels_make_a_small_file(log):
    calibration = cases.fitted(4096).flagged("interference: a comb", np.arange(4096) % 3 == 0)
    assert len(run_report(log, cases.add_run(log), Assessment(calibration)).encode()) < 300_000


def test_thinning_a_trace_keeps_a_spike_of_one_channel():
    x, y = np.arange(4096.0), np.zeros(4096)
    y[1234] = 1
    picture = chart("t", "", "", Axis("", x), [Trace("", BLUE, x, y)])[0].picture
    path = next(a["d"] for tag, a in tags(picture) if tag == "path" and BLUE in a.get("style", ""))
    heights = np.array(re.findall(r"[ML] \S+ (\S+)", path), float)
    assert np.ptp(heights) > 80  # points, of a frame about 105 high


def test_the_callers_matplotlib_settings_neither_matter_nor_change(log):
    run_id, assessment = cases.add_run(log), cases.verification()
    plain = run_report(log, run_id, assessment)
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        assert run_report(log, run_id, assessment) == plain
        assert matplotlib.rcParams["text.usetex"]
        assert matplotlib.rcParams["svg.fonttype"] == "path"


@pytest.mark.parametrize(
    ("value", "uncertainty", "text"),
    [
        (1.23456, 0.0123, "1.235 ± 0.012"),
        (1.23456, 0.0996, "1.23 ± 0.10"),
        (12345.6, 234, "12350 ± 230"),
        (-0.0004, 0.12, "0.00 ± 0.12"),
        (-2.5, np.nan, "−2.5"),
        (np.nan, 1, "–"),
    ],
)
def test_values_are_rounded_to_two_digits_of_their_uncertainty(value, uncertainty, text):
    assert measured(value, uncertainty) == text


def test_spans_of_channels():
    where = np.array([1, 1, 0, 1, 0, 1], bool)
    assert spans(1e6 * np.arange(1, 7), where, most=2) == "1 to 2 MHz, 4 MHz, and 1 more"
