"""The supply's link is cut while a scheduled run has the diode on."""

import threading

import pytest

from polbench.instruments.sim import Scenario, SimulatedBench
from polbench.procedures import Controls, load_schedule, run_schedule
from polbench.procedures.schedule import unsafe_watch
from polbench.store import Log

from support.benches import polbench
from support.schedule_lab import ScheduledBench, inbox
from support.troubled_bench import wait_for


@pytest.fixture
def lab(tmp_path, monkeypatch):
    with SimulatedBench(Scenario(record_length=30_000), tmp_path) as simulated, inbox() as server:
        lab = ScheduledBench(tmp_path, simulated)
        lab.supply, lab.messages = simulated.servers["noise_source"], server.messages
        monkeypatch.setenv("NOTIFY", server.url)
        (tmp_path / "lit.yaml").write_text(
            "steps: [{route: both, source: noise, wait: 1 ms}, {source: off, wait: 1 ms}]"
        )
        lab.write_jobs({"sequence": "lit.yaml", "parameters": {}, "publish": None, "notify": "NOTIFY"})
        lab.edit_bench(lambda bench: bench.update(retries=0))
        lab.cut = lambda progress: progress.step == 2 and lab.supply.set_reachable(False)
        yield lab


def titles(lab):
    return [message["title"] for message in lab.messages]


UNSAFE, SAFE = "polbench: nightly is NOT SAFE: a source may still be on", "polbench: nightly is safe again"


def test_under_cron_each_call_tries_again_and_each_change_is_told_once(lab):
    assert [lab.once(progress=lab.cut), lab.once(), lab.once()] == [3, 3, 3]
    assert titles(lab) == [UNSAFE] and "noise_source at TCPIP" in lab.messages[0]["message"]
    lab.supply.set_reachable(True)
    assert [lab.once(), lab.once()] == [0, 0]
    assert titles(lab) == [UNSAFE, SAFE] and not lab.world.sources_on() and len(lab.runs()) == 1


def test_a_start_with_a_damaged_schedule_file_tries_again_and_says_not_safe(lab):
    lab.once(progress=lab.cut)
    lab.schedule.write_text("database: logs/polbench.db\njobs: [notify: NOTIFY\n")
    assert [polbench("schedule", lab.schedule, "--once").status for _ in range(2)] == [3, 3]
    assert titles(lab) == [UNSAFE, "polbench: schedule.yaml is NOT SAFE, and cannot start"]
    lab.supply.set_reachable(True)
    assert polbench("schedule", lab.schedule, "--once").status == 2 and not lab.world.sources_on()


def test_a_service_keeps_trying_between_slots(lab, monkeypatch):
    monkeypatch.setattr(unsafe_watch, "RETRY_S", 0.05)
    controls = Controls(now=lambda: lab.now, progress=lab.cut)

    def mend_the_link():
        try:
            wait_for(lambda: lab.messages)
            lab.supply.set_reachable(True)
            wait_for(lambda: len(lab.messages) > 1)
        finally:
            controls.stop.set()

    thread = threading.Thread(target=mend_the_link)
    thread.start()
    with Log(lab.database, write=True) as log, pytest.raises(KeyboardInterrupt):
        run_schedule(load_schedule(lab.schedule), log, controls=controls)
    thread.join()
    assert titles(lab) == [UNSAFE, SAFE] and not lab.world.sources_on()
