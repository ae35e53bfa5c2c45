"""The scheduler on an injected clock, with a stand-in for the bench."""

import random
import re
import sqlite3
from bisect import bisect_left, bisect_right
from contextlib import closing, suppress
from datetime import date
from itertools import islice

import pytest

from polbench.formats import InputError
from polbench.instruments import BenchBusy, BenchFault
from polbench.procedures.schedule.schedule_file import load_schedule
from polbench.procedures.schedule.service import upcoming

from support.schedule_site import DAY, HOUR, MINUTE, NIGHTLY, Killed, Site, utc

# From the law, not from a time zone library: winter's offset in hours, and when summer time begins and ends.
ZONES = {
    "Europe/Berlin": (1, utc(2027, 3, 28, 1), utc(2027, 10, 31, 1)),
    "America/New_York": (-5, utc(2027, 3, 14, 7), utc(2027, 11, 7, 6)),
}


def first_instant_showing(zone, day, hour, minute):
    """When the zone's clocks first show that time, or jump past it."""
    winter_h, spring, autumn = ZONES[zone]
    if_winter = utc(day.year, day.month, day.day, hour, minute) - winter_h * HOUR
    if if_winter < spring or if_winter - HOUR >= autumn:
        return if_winter
    return max(if_winter - HOUR, spring)


@pytest.fixture
def site(tmp_path):
    sites = []
    yield lambda *args, **jobs: sites.append(Site(tmp_path, *args, **jobs)) or sites[-1]
    for made in sites:
        made.log.close()


@pytest.mark.parametrize("zone", ZONES)
@pytest.mark.parametrize("at_the_changes", ["up", "restarting", "down"])
def test_a_year_with_outages_runs_each_slot_as_promised(site, zone, at_the_changes):
    crons = {"half_two": "30 2 * * *", "half_one": "30 1 * * *", "sundays": "30 */2 * * 0"}
    timetables = {name: f"cron: '{cron}', timezone: {zone}" for name, cron in crons.items()}
    start, end, (_, spring, autumn) = utc(2027, 1, 1, 12), utc(2028, 1, 1, 12), ZONES[zone]
    days = [date(2026, 12, 20) + n * DAY for n in range(385)]
    sundays = [day for day in days if day.isoweekday() == 7]
    slots = {
        "half_two": [first_instant_showing(zone, day, 2, 30) for day in days],
        "half_one": [first_instant_showing(zone, day, 1, 30) for day in days],
        "sundays": [first_instant_showing(zone, day, h, 30) for day in sundays for h in range(0, 24, 2)],
        "interval": [utc(1970, 1, 1) + n * 31 * HOUR for n in range(16_100, 16_420)],
    }
    rng = random.Random(1)
    begins = [start + (11 * n + rng.random()) * DAY for n in range(1, 33)]
    outages = [
        (begin, begin + rng.choice([MINUTE, 7 * HOUR, DAY, 9 * DAY]))
        for begin in begins
        if min(abs(begin - spring), abs(begin - autumn)) > 10 * DAY
    ]
    if at_the_changes != "up":  # the rest of the year would only be the same again
        away = 3 * DAY
        outages = [(start + away, spring - away), (spring + away, autumn - away), (autumn + away, end)]
    for change in (spring, autumn):
        restarts = [(change + m * MINUTE, change + (m + 1) * MINUTE) for m in range(-85, 95, 10)]
        down = [(change - 2 * HOUR, change + 10 * MINUTE)]
        outages += {"up": [], "restarting": restarts, "down": down}[at_the_changes]
    edges = [start, *(time for outage in sorted(outages) for time in outage), end]
    uptimes = list(zip(edges[::2], edges[1::2], strict=True))

    year = site(**timetables, interval="every: 31 h")
    for up, down in uptimes:
        year.now = up
        year.serve(down)

    for name, times in slots.items():
        expected = {}
        for up, down in uptimes:
            expected.setdefault(times[bisect_right(times, up) - 1], up)
            expected |= {t: t for t in times[bisect_left(times, up) : bisect_right(times, down)]}
        assert (
            (200 if at_the_changes == "up" else 10)
            < len(expected)
            < len([t for t in times if start <= t <= end])
        )
        assert [(due, at) for job, due, at in year.worked if job == name] == sorted(expected.items())


@pytest.mark.parametrize("zone", ZONES)
def test_an_hourly_job_keeps_its_pace_through_both_changes(site, zone):
    hourly = site(job=f"cron: '15 * * * *', timezone: {zone}")
    for change in ZONES[zone][1:]:
        hourly.now, hourly.worked = change - 3 * HOUR + 20 * MINUTE, []
        hourly.serve(change + 3 * HOUR)
        assert hourly.dues() == [change + n * HOUR + 15 * MINUTE for n in range(-3, 3)]


def test_the_first_start_runs_the_latest_slot_and_many_missed_slots_are_made_up_once(site):
    here = site(job=NIGHTLY)
    assert [here.once(), here.once(), here.once(400 * DAY), here.once()] == [0, 0, 0, 0]
    assert here.dues() == [utc(2027, 6, 1, 2, 30), utc(2028, 7, 5, 2, 30)]


def test_a_small_step_back_of_the_clock_repeats_nothing_and_is_no_news(site):
    here = site(job=NIGHTLY)
    here.serve(utc(2027, 6, 3, 12))
    before = here.dues()
    here.now = before[-1] - MINUTE / 2
    here.serve(utc(2027, 6, 4, 12))
    assert (here.dues(), here.told) == ([*before, utc(2027, 6, 4, 2, 30)], [])


@pytest.mark.parametrize("ahead", [15 * HOUR, 10 * DAY, 4000 * DAY])
def test_a_clock_that_was_ahead_for_one_call_suspends_no_slot_and_is_told_once(site, caplog, ahead):
    here = site(job=NIGHTLY)
    here.once(), here.once(ahead), here.once(-ahead), here.once(10 * MINUTE)
    assert (len(here.worked), here.told) == (2, ["clock"])
    here.serve(utc(2027, 6, 13, 12))
    assert here.dues()[2:] == [utc(2027, 6, day, 2, 30) for day in range(2, 14)]
    assert (here.told, caplog.text.count("The clock has gone back")) == (["clock"], 1)


def test_a_clock_that_is_put_right_during_a_slot_does_not_leave_the_service_asleep(site):
    here = site(utc(2027, 6, 11, 12), job=NIGHTLY)
    here.script["job"] = [lambda: setattr(here, "now", utc(2027, 6, 1, 12)) or ("passed", "")]
    here.serve(utc(2027, 6, 2, 12))
    assert ([due.day for due in here.dues()], here.told) == ([11, 1, 2], ["clock"])


def test_a_clock_that_was_years_ahead_holds_nothing_up(site):
    here = site(utc(2099, 1, 1, 12), job=NIGHTLY)
    here.once()
    here.now = utc(2027, 6, 1, 12)
    here.serve(utc(2027, 6, 2, 12))
    assert here.dues()[1:] == [utc(2027, 6, 1, 2, 30), utc(2027, 6, 2, 2, 30)]


def test_a_second_scheduler_leaves_a_slot_in_progress_alone(site):
    here = site(job=NIGHTLY)
    here.script["job"] = [lambda: ("passed", f"{here.once()}")]
    assert here.once() == here.once() == 0
    assert len(here.worked) == 1


def test_a_killed_slot_is_finished_first_or_else_overtaken(site):
    here = site(other="every: 1 h", job=NIGHTLY)
    here.script["job"] = [Killed(), "passed", Killed()]
    with pytest.raises(Killed):
        here.once()
    here.once(HOUR)
    assert [job for job, *_ in here.worked] == ["other", "job", "job", "other"]
    with pytest.raises(Killed):
        here.once(DAY)
    here.once(DAY)
    here.once()
    assert [due.day for due in here.dues("job")] == [1, 1, 2, 3]
    outcomes = here.log.query("select outcome from slots where job = 'job' order by due_at")
    assert [row[0] for row in outcomes] == ["passed", "overtaken", "passed"]


@pytest.mark.parametrize(
    ("step", "status"),
    [("limit", 1), (InputError("x"), 2), (BenchFault("x"), 3), (KeyError("x"), 3), (SystemExit(0), 3)],
)
def test_a_failing_job_has_its_status_and_does_not_stop_the_others(site, step, status):
    here = site(bad=NIGHTLY, good=NIGHTLY)
    here.script["bad"] = [step]
    assert (here.once(), here.once()) == (status, 0)
    assert [job for job, *_ in here.worked] == ["bad", "good"]


def test_recovery_is_told_only_after_trouble_and_across_restarts(site):
    here = site(job=NIGHTLY)
    here.script["job"] = [
        "passed",
        "passed",
        "fault",
        "fault",
        Killed(),
        "passed",
        "passed",
        "limit",
        "passed",
    ]
    for _ in range(9):
        with suppress(Killed):
            here.once(DAY)
    assert here.told == ["failure", "failure", "failure", "recovery", "limit", "recovery"]


@pytest.mark.parametrize("step", ["busy", Killed()])
def test_a_job_that_never_gets_to_finish_is_reported(site, step):
    here = site(job="every: 1 h")
    here.script["job"] = [step] * 3
    for _ in range(3):
        with suppress(Killed):
            here.once(HOUR)
    assert here.told == ["failure", "failure"]
    here.once()
    assert here.told[2:] == (["recovery"] if step == "busy" else ["crash", "recovery"])


def test_the_service_sends_a_message_again_until_it_is_taken_and_then_no_more(site):
    here = site(job=NIGHTLY)
    here.script["job"], back = ["fault"], here.now + HOUR
    here.mail.is_up = lambda: here.now >= back
    here.serve(here.now + 3 * HOUR)
    here.once()
    assert (here.told, here.mail.tries, len(here.worked)) == (["failure"], 7, 1)
    assert here.log.query("select sent_at from notifications")[0][0].startswith("2027-06-01T13:00")


def test_a_long_outage_ends_in_one_message_with_the_newest_first(site):
    here = site(job=NIGHTLY)
    here.script["job"], here.mail.is_up = [BenchFault(f"Fault {n}.") for n in range(13)], lambda: False
    for _ in range(14):
        here.once(DAY)
    here.mail.is_up = lambda: True
    here.once(), here.once()
    (message,) = here.mail.messages
    assert message.title == "polbench: job has recovered (and 13 earlier, undelivered)"
    assert re.findall(r"job failed\. Fault (\d+)", message.body) == [str(n) for n in range(12, 2, -1)]
    assert "not shown: 3, the first at 2027-06-02 12:00 UTC" in message.body


def test_a_message_that_quotes_a_name_that_is_no_unicode_still_ends_its_slot(site):
    here = site(job=NIGHTLY)
    here.script["job"] = [InputError("M\udcfcller.yaml is missing.")] * 2
    assert (here.once(), here.once(), here.told) == (2, 0, ["failure"])


@pytest.mark.parametrize(
    ("fault", "tries", "told"),
    [(BenchBusy("In use."), 2, []), (BenchFault("The bench is busy."), 1, ["failure"])],
)
def test_a_busy_bench_is_known_by_its_exception_and_not_by_its_words(site, fault, tries, told):
    here = site(job=NIGHTLY)
    here.script["job"] = [fault]
    here.serve(here.now + HOUR)
    assert (len(here.worked), here.told) == (tries, told)


def test_a_busy_bench_is_tried_each_minute_and_reported_after_an_hour(site):
    here = site(job=NIGHTLY)
    here.script["job"] = ["busy"] * 3
    here.serve(here.now + 2 * HOUR)
    assert ([at.minute for *_, at in here.worked], here.told) == ([0, 1, 2, 3], [])
    here.script["job"] = ["busy"] * 100
    here.serve(here.now + DAY)
    assert (len(here.worked), here.told) == (4 + 60, ["failure"])


@pytest.mark.parametrize("mail_down", [0 * MINUTE, 25 * MINUTE])
def test_the_service_outlasts_a_database_that_cannot_be_written(site, mail_down):
    here = site(job=NIGHTLY)
    back = here.now + mail_down
    here.mail.is_up = lambda: here.now >= back
    here.log.query("pragma busy_timeout = 0")
    with closing(sqlite3.connect(here.log.path)) as other:
        other.execute("begin immediate")
        end = here.now + HOUR

        def wait_until(wake):
            here.now = wake
            if wake == end:
                other.rollback()
            if wake > end:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            here.scheduler().serve(wait_until)
    assert here.worked == [("job", utc(2027, 6, 1, 2, 30), end)]
    assert here.told == ["failure", "recovery"]
    assert len(here.log.query("select * from notifications where sent_at is not null")) == 2


def test_upcoming_shows_what_is_due_and_then_all_jobs_in_order(site):
    here = site(night=NIGHTLY, often="every: 12 h")

    def listed():
        return [(job.name, t.day, t.hour) for t, job in islice(upcoming(here.jobs, here.now, here.log), 3)]

    assert listed() == [("night", 1, 2), ("often", 1, 12), ("often", 2, 0)]
    here.once()
    assert listed() == [("often", 2, 0), ("night", 2, 2), ("often", 2, 12)]


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ("cron: 30 2 * * *", "needs a timezone"),
        ("cron: 30 25 * * *, timezone: UTC", "bad hour"),
        ("cron: 30 2 * *, timezone: UTC", "five fields"),
        ("cron: 0 0 30 2 *, timezone: UTC", "bad day-of-month"),
        ("cron: '0 0 */30 2 1#3', timezone: UTC", "no date matches"),
        ("cron: 30 2 * * *, timezone: Europe/Berln", "Did you mean 'Europe/Berlin'"),
        ("cron: 30 2 * * *, timezone: Europe", "no such time zone"),
        (f"{NIGHTLY}, every: 1 h", "either the key cron"),
        ("every: 0 s", "at least 1"),
        ("every: 1 h, max_age: 1 d", "need verify_first"),
        ("every: 1 h, verify_first: yes, max_temperature_change: 2 degC", "write it in K"),
    ],
)
def test_mistakes_in_a_schedule_are_refused_with_their_line(site, keys, complaint):
    with pytest.raises(InputError, match=f"line 2.*{complaint}"):
        site(job=keys)


@pytest.mark.parametrize(("name", "complaint"), [("a", "another job is named"), ("b", "publishes there too")])
def test_jobs_may_not_collide(tmp_path, name, complaint):
    job = "- {{name: {}, every: 1 h, bench: {}, publish: c.json}}\n"
    (tmp_path / "s.yaml").write_text("jobs:\n" + job.format("a", "one.yaml") + job.format(name, "two.yaml"))
    with pytest.raises(InputError, match=f"line 3.*{complaint}"):
        load_schedule(tmp_path / "s.yaml")
