"""The guard: a run dies, hangs or gives up, and nobody does anything."""

import os
import signal
import sys
import time
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import pytest

from polbench.instruments import load_bench
from polbench.procedures import check_bench, resume_run
from polbench.procedures.acquisition.safety.guard import Guard, stall_timeout_s
from polbench.store.unsafe import list_unsafe, stall_messages

from support.benches import small_bench
from support.troubled_bench import Child, TroubledBench, steer, wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="a guard's process is found through /proc")
LIT = "{route: both, source: noise, attenuator: 3 dB, wait: 10 min}"
BRIEFLY_LIT = "{route: both, source: noise, wait: 1 ms}"


@pytest.fixture
def lab(tmp_path):
    with TroubledBench(tmp_path, retries=0, timeout_s=60) as lab:
        yield lab


def is_running(pid):
    with suppress(OSError):
        return b"guard_process" in Path(f"/proc/{pid}/cmdline").read_bytes()
    return False


def guards_of(pid):
    found = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            if int(stat.read_text().rsplit(")", 1)[1].split()[1]) == pid and is_running(stat.parent.name):
                found.append(int(stat.parent.name))
    return found


@contextmanager
def guarded(lab, child):
    """Wait until the child has a source on. The block ends only once the child's guard has."""
    wait_for(lab.world.sources_on)
    (guard,) = guards_of(child.pid)
    try:
        yield guard
        wait_for(lambda: not is_running(guard))
    finally:
        if is_running(guard):
            os.kill(guard, signal.SIGKILL)


def start(lab, *steps):
    return lab.start("run", lab.sequence(*steps), "--bench", lab.path, guarded=True)


def set_stall_timeout(lab, text):
    lab.path.write_text(f"{lab.path.read_text()}stall_timeout: {text}\n")


def lock_files(lab):
    return [*lab.folder.glob("*.lock"), *Path(os.environ["POLBENCH_LOCK_FOLDER"]).iterdir()]


def test_after_a_kill_the_guard_makes_the_bench_safe_records_it_and_goes(lab):
    before, child = lock_files(lab), start(lab, LIT)
    with guarded(lab, child):
        lab.path.unlink()  # the guard needs no file
        child.kill()
    lab.assert_safe()
    assert sum(lab.world.chain.inserted_db.values()) == 121
    assert lab.events("made safe") and lab.log.run(1).status == "interrupted" and not list_unsafe(lab.log)
    assert set(lock_files(lab)) <= set(before)


def test_a_killed_check_is_made_safe_though_its_guard_was_told_to_end_as_systemd_does(lab):
    sound = lab.world.digitize

    def digitize(*arguments):
        if lab.world.sources_on():
            wait_for(lambda: not lab.world.sources_on())
        return sound(*arguments)

    lab.world.digitize = digitize
    with Child(lab.folder, "check", "--bench", lab.path, guarded=True) as child, guarded(lab, child) as guard:
        wait_for(lambda: signal_is_caught(guard, signal.SIGTERM))
        os.kill(guard, signal.SIGTERM)
        child.kill()
    lab.assert_safe()


def signal_is_caught(pid, number):
    mask = Path(f"/proc/{pid}/status").read_text().split("SigCgt:")[1].split()[0]
    return int(mask, 16) >> (number - 1) & 1


def test_the_guard_leaves_a_prompt_resume_alone(lab):
    child = start(lab, LIT)
    with guarded(lab, child) as guard:
        child.kill()

        def stop_once_the_guard_has_gone():
            if lab.world.sources_on() and not still_on:
                wait_for(lambda: not is_running(guard))
                still_on.append(lab.world.sources_on())
                controls.stop.set()

        still_on, controls = [], steer(alive=stop_once_the_guard_has_gone)
        with pytest.raises(KeyboardInterrupt):
            resume_run(lab.log, controls=controls)
    assert still_on == [["noise_source"]] and not lab.events("fault")
    lab.assert_safe()


@pytest.mark.parametrize("ending", ["kill", "stop"])
def test_with_the_link_cut_the_guard_keeps_trying_until_it_is_back(lab, ending):
    child = start(lab, LIT)
    with guarded(lab, child) as guard:
        lab.servers["noise_source"].set_reachable(False)
        child.signal(signal.SIGKILL if ending == "kill" else signal.SIGTERM)
        assert child.wait() == (-signal.SIGKILL if ending == "kill" else 3)
        wait_for(lambda: list_unsafe(lab.log))
        assert (
            [item.instrument for item in list_unsafe(lab.log)] == lab.world.sources_on() == ["noise_source"]
        )
        assert is_running(guard)
        lab.servers["noise_source"].set_reachable(True)
    assert lab.world.sources_on() == list_unsafe(lab.log) == []


def test_planned_waits_and_an_operator_are_no_hang_and_the_guard_goes_with_the_run(lab, monkeypatch):
    monkeypatch.setenv("POLBENCH_GUARD", "on")
    set_stall_timeout(lab, "2 s")
    guards = []

    def slow_operator(_):
        guards.extend(guards_of(os.getpid()))
        time.sleep(2.6)
        return ""

    lab.run(lab.sequence("{prompt: Open the lid}", "{wait: 2.6 s}"), operator=slow_operator, guarded=True)
    assert lab.log.run(1).status == "complete" and not stall_messages(lab.log, 1)
    assert len(guards) == 1 and not is_running(guards[0])


@pytest.mark.parametrize("how", ["blocked", "stopped"])
def test_a_run_that_makes_no_progress_is_ended_and_its_process_spared(lab, how):
    set_stall_timeout(lab, "3 s")
    if how == "blocked":
        lab.stall("thermometer", "KRDG?", late_s=600)
    child = start(lab, LIT if how == "stopped" else "{route: both, source: noise, capture: {state: lit}}")
    with guarded(lab, child):
        if how == "stopped":
            child.signal(signal.SIGSTOP)
        assert child.wait() == 3
    assert "no progress for 3 s" in child.output and "Traceback" not in child.output
    assert len(stall_messages(lab.log, 1)) == 1 and lab.log.run(1).status == "failed"
    lab.assert_safe()


def test_a_run_that_cannot_be_interrupted_is_killed(lab, monkeypatch):
    (lab.folder / "stuck.py").write_text(
        "import signal, time\n"
        "from polbench.instruments.drivers.sources.aimtti_pl import AimTTiPL\n"
        "class Supply(AimTTiPL):\n"
        "    def set_on(self, on):\n"
        "        super().set_on(on)\n"
        "        if on:\n"
        "            signal.signal(signal.SIGURG, signal.SIG_IGN)\n"
        "            time.sleep(600)\n"
    )
    monkeypatch.syspath_prepend(lab.folder)  # which the child takes over, and must pass to its guard
    lab.edit("driver: aimtti-pl", "driver: stuck:Supply")
    set_stall_timeout(lab, "2 s")
    child = start(lab, BRIEFLY_LIT)
    with guarded(lab, child):
        assert child.wait() == -signal.SIGKILL
    assert len(stall_messages(lab.log, 1)) == 1 and lab.events("made safe")
    lab.assert_safe()


def test_the_default_stall_timeout_is_longer_than_any_wait_that_the_bench_states(lab):
    assert stall_timeout_s(load_bench(lab.path)) == 600
    assert stall_timeout_s(load_bench(lab.path), longest_sweep_s=2000) > 2000
    lab.edit("timeout: 60", "timeout: 3600")
    assert stall_timeout_s(load_bench(lab.path)) > 3600


@pytest.mark.parametrize(
    ("role", "keys", "one_call_s"),
    [
        ("rotator", {"move_timeout_s": 1800.0}, 1800),
        ("digitizer", {"record_length": 48_000_000, "sample_rate_hz": 48e3}, 1000),
        ("voltmeter", {"averages": 1000, "reading_time_s": 1.0}, 1000),
    ],
)
def test_a_slow_move_a_long_record_and_much_averaging_are_no_hang(tmp_path, role, keys, one_call_s):
    with small_bench(tmp_path, drivers={"rotator": "commands"}) as simulated:
        bench = load_bench(simulated.bench_path)
    entry = replace(bench.instruments[role], options=bench.options(role).model_copy(update=keys))
    slow = replace(bench, instruments={**bench.instruments, role: entry})
    assert stall_timeout_s(slow) > one_call_s


def test_each_capture_of_a_check_is_progress(lab, monkeypatch):
    heard, at_each_record, sound = [], [], lab.world.digitize
    monkeypatch.setattr(Guard, "_alive", lambda _: heard.append(1))

    def digitize(*arguments):
        at_each_record.append(len(heard))
        return sound(*arguments)

    lab.world.digitize = digitize
    check_bench(load_bench(lab.path))
    assert len(set(at_each_record)) > 0.9 * len(at_each_record)  # the few that find the range count as one


def test_a_killed_vvm_has_its_tone_switched_off(lab):
    in_a_reading = lab.stall("voltmeter", "TRAN", late_s=600)
    child = lab.start("vvm", "--bench", lab.path, "--watch", guarded=True)
    in_a_reading()
    with guarded(lab, child):
        assert lab.world.sources_on() == ["generator"]
        child.kill()
    lab.assert_safe()
    assert lab.events("made safe") and not list_unsafe(lab.log)
