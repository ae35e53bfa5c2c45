"""Hung holders, crashes, retries and requests, and what `status` says of them."""

from contextlib import suppress

import pytest

from polbench.formats import InputError
from polbench.instruments import BenchFault
from polbench.procedures import schedule_status
from polbench.procedures.schedule import scheduler
from polbench.procedures.schedule.status import remember_jobs
from polbench.store.slots import hold_job

from support.schedule_site import DAY, HOUR, MINUTE, NIGHTLY, Killed, Site, utc

RETRYING = f"{NIGHTLY}, retry_after: 30 min"


@pytest.fixture(autouse=True)
def no_second_look(monkeypatch):
    monkeypatch.setattr(scheduler, "_SECOND_LOOK_S", 0)


@pytest.fixture
def site(tmp_path):
    sites = []
    yield lambda *args, **jobs: sites.append(Site(tmp_path, *args, **jobs)) or sites[-1]
    for made in sites:
        made.log.close()


def status_of(here):
    remember_jobs(here.log, here.jobs, here.now)
    return schedule_status(here.log, here.now)


def test_a_holder_that_hangs_in_its_slot_is_told_once_and_so_is_the_recovery(site):
    here, seen = site(job=NIGHTLY), []

    def hang():
        for later in (50 * MINUTE, 20 * MINUTE, DAY, DAY):
            seen.append((here.once(later), len(here.told), status_of(here).jobs[0].state))
        return "passed", ""

    here.script["job"] = [hang]
    here.once()
    assert seen == [(0, 0, "in progress"), *[(3, 1, "overdue")] * 3]
    assert here.mail.messages[0].title == "polbench: job is held by a hung process"
    assert "since 2027-06-01 12:00 UTC" in here.mail.messages[0].body
    here.once(), here.once(DAY)
    assert here.told == ["hung", "recovery"]


def test_a_holder_that_hangs_before_its_slot_is_told_at_each_new_hang(site):
    here = site(job=NIGHTLY)
    for _ in range(2):
        here.once()
        with hold_job(here.log, "job"):
            assert [here.once(3 * DAY), here.once(DAY)] == [3, 3]
    assert here.told == ["hung", "recovery", "hung"]


def test_a_slot_that_was_taken_up_again_after_hours_has_not_hung(site):
    here = site(job=NIGHTLY)
    here.script["job"] = [KeyboardInterrupt(), lambda: ("passed", f"{here.once(MINUTE)}")]
    with pytest.raises(KeyboardInterrupt):
        here.once()
    assert (here.once(5 * HOUR), here.told) == (0, [])


def test_a_crash_is_told_once_however_often_it_recurs_in_a_slot(site):
    here = site(job=NIGHTLY)
    here.script["job"] = [Killed()] * 3
    for _ in range(3):
        with suppress(Killed):
            here.once(MINUTE)
    assert "Its process died" in status_of(here).problems[0]
    assert (here.once(), len(here.worked), here.told) == (0, 4, ["crash"])
    assert not status_of(here).problems


@pytest.mark.parametrize("step", [KeyboardInterrupt(), "busy"])
def test_a_clean_stop_and_a_busy_bench_are_no_crash(site, step):
    here = site(job=NIGHTLY)
    here.script["job"] = [step]
    with suppress(KeyboardInterrupt):
        here.once()
    assert (here.once(MINUTE), len(here.worked), here.told) == (0, 2, [])


@pytest.mark.parametrize("as_service", [True, False])
@pytest.mark.parametrize(
    ("steps", "minutes", "told"),
    [
        ([BenchFault("x"), InputError("y"), "passed"], [0, 30, 60], ["failure", "recovery"]),
        (["fault"] * 9, [0, 30, 60, 90], ["failure"]),
        (["fault", "limit"], [0, 30], ["failure", "limit"]),
        (["limit"], [0], ["limit"]),
        (["passed"], [0], []),
    ],
)
def test_a_failed_slot_is_tried_again_after_the_stated_time(site, as_service, steps, minutes, told):
    here = site(job=RETRYING)
    here.script["job"], start = list(steps), here.now
    if as_service:
        here.serve(start + 3 * HOUR)
    else:
        for _ in range(18):
            here.once()
            here.now += 10 * MINUTE
    assert [(at - start) / MINUTE for *_, at in here.worked] == minutes
    assert (set(here.dues()), here.told) == ({utc(2027, 6, 1, 2, 30)}, told)


def test_a_retry_is_announced_and_shown_and_gives_way_to_the_next_slot(site):
    here = site(utc(2027, 6, 2, 1, 45), job=RETRYING)
    here.script["job"] = ["fault"] * 2
    here.once()
    assert "tried again at 2027-06-02 02:15:00 UTC" in here.mail.messages[0].body
    assert status_of(here).jobs[0].next_slot_at == utc(2027, 6, 2, 2, 15)
    here.serve(utc(2027, 6, 2, 12))
    assert [(at.hour, at.minute) for *_, at in here.worked] == [(1, 45), (2, 15), (2, 30)]


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ("max_retries: 2", "needs retry_after"),
        ("retry_after: 2 h", "shorter than every"),
        ("retry_after: 5 min, max_retries: 0", "at least 1"),
        ("heartbeat: 'https://monitor.invalid/secret'", "only the name of an environment variable"),
    ],
)
def test_mistakes_in_the_keys_for_retries_and_the_heartbeat(site, keys, complaint):
    with pytest.raises(InputError, match=f"line 2.*{complaint}") as caught:
        site(job=f"every: 1 h, {keys}")
    assert "secret" not in str(caught.value)


def test_a_request_runs_one_job_and_leaves_the_timetable_as_it_is(site):
    here = site(job=NIGHTLY, other=NIGHTLY)
    here.once()
    assert [here.scheduler().run_now(here.jobs[0]) for _ in range(2)] == [0, 0]
    with hold_job(here.log, "job"):
        assert here.scheduler().run_now(here.jobs[0]) == 3
    here.serve(here.now + DAY)
    assert [due.hour for due in here.dues("job")] == [2, 12, 12, 2]
    assert (len(here.dues("other")), here.told) == (2, [])


def test_a_job_is_overdue_only_when_nobody_takes_its_slot(site):
    here = site(first=NIGHTLY, second=NIGHTLY)
    here.once()
    here.now = utc(2027, 6, 2, 2, 44)
    assert not status_of(here).problems
    here.now += 20 * MINUTE
    assert [job.overdue for job in status_of(here).jobs] == [True, True]
    assert "slot of 2027-06-02 02:30 UTC is overdue by 34 min" in status_of(here).problems[0]
    states = []
    here.script["first"] = [lambda: states.extend(job.state for job in status_of(here).jobs) or ("limit", "")]
    here.once()
    assert states == ["in progress", "waiting"]
    assert [(job.last.outcome, job.next_slot_at.day) for job in status_of(here).jobs] == [
        ("limit", 3),
        ("passed", 3),
    ]


def test_a_job_that_left_its_schedule_is_not_overdue(site):
    here = site(first=NIGHTLY, second=NIGHTLY)
    here.once()
    status_of(here)
    remember_jobs(here.log, here.jobs[:1], here.now)
    assert [job.name for job in schedule_status(here.log, here.now).jobs] == ["first"]
    here.jobs[0].file.unlink()
    assert [job.state for job in schedule_status(here.log, here.now + 9 * DAY).jobs] == ["not scheduled"]
