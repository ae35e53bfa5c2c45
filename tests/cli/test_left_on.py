"""A source that could not be switched off: it is remembered, shown and tried again. And `polbench off`."""

import json
import re
import threading
import time

import pytest

from polbench.cli.terminal import windows_console
from polbench.cli.terminal.windows_console import stop_on_console_events
from polbench.instruments import BenchFault, load_bench
from polbench.instruments.link import Links
from polbench.instruments.registry import open_instrument
from polbench.procedures import Controls, restore_safety, run_sequence, switch_off
from polbench.procedures.acquisition import recovery
from polbench.procedures.acquisition.instrument_locks import exclusive
from polbench.procedures.acquisition.safety import hazards
from polbench.procedures.acquisition.safety.unsafe_state import note_safe
from polbench.store.unsafe import killed_runs, list_unsafe

from support.benches import polbench
from support.troubled_bench import TroubledBench, steer, wait_for

LIT = "{route: both, source: noise, wait: 1 ms}"
DARK = "{source: off, wait: 1 ms}"


@pytest.fixture(autouse=True)
def no_waits_between_tries(monkeypatch):
    monkeypatch.setattr(hazards, "_TRY_WAIT_S", 0)
    monkeypatch.setattr("polbench.procedures.acquisition.open_bench._SAFE_WAIT_STEP_S", 0)


@pytest.fixture
def lab(tmp_path):
    with TroubledBench(tmp_path, retries=0) as lab:
        yield lab


def cut_with_the_diode_on(lab):
    with pytest.raises(BenchFault, match="NOT SAFE"):
        lab.run(lab.sequence(LIT, DARK), at={2: lambda: lab.servers["noise_source"].set_reachable(False)})
    assert lab.world.sources_on() == unsafe(lab) == ["noise_source"]


def unsafe(lab):
    return [item.instrument for item in list_unsafe(lab.log)]


def light(lab, *names):
    """As somebody at the front panel would."""
    for name in names:
        options = load_bench(lab.path).options(name)
        with Links() as links:
            open_instrument(name, options.driver, options, links, None).set_on(True)


def address(lab, name):
    return load_bench(lab.path).options(name).address


@pytest.mark.parametrize(
    "command",
    [
        ("run", "step-b", "--bench", "lost.yaml"),
        ("vvm", "--bench", "lost.yaml"),
        ("resume", 99),
        ("schedule", "lost.yaml"),
    ],
    ids=lambda command: command[0],
)
def test_every_start_tries_again_even_one_that_is_refused(lab, command):
    cut_with_the_diode_on(lab)
    ended = polbench(*command, "--db", lab.db)
    assert ended.status == 3 and re.search(r"(lost.yaml|no run 99)(.|\n)*NOT SAFE: noise_source", ended.err)
    lab.servers["noise_source"].set_reachable(True)
    ended = polbench(*command, "--db", lab.db)
    assert ended.status == 2 and "NOT SAFE" not in ended.err
    assert lab.world.sources_on() == unsafe(lab) == []


def test_runs_shows_it_and_what_only_looks_contacts_nothing(lab):
    cut_with_the_diode_on(lab)
    lab.servers["noise_source"].set_reachable(True)
    assert polbench("run", "step-b", "--bench", lab.path, "--db", lab.db, "--dry-run").status == 0
    assert f"NOT SAFE: noise_source at {address(lab, 'noise_source')}" in polbench("runs", "--db", lab.db).out
    assert json.loads(polbench("runs", "--db", lab.db, "--json").out)[0]["unsafe"] == ["noise_source"]
    assert lab.world.sources_on()
    assert polbench("off", "--bench", lab.path, "--db", lab.db).status == 0
    assert "NOT SAFE" not in polbench("runs", "--db", lab.db).out and not lab.world.sources_on()


def test_further_runs_that_cannot_reach_it_add_no_records_and_a_good_one_clears_it(lab):
    cut_with_the_diode_on(lab)
    with pytest.raises(BenchFault, match="NOT SAFE"):
        lab.run(lab.sequence(DARK))
    assert unsafe(lab) == ["noise_source"]
    lab.servers["noise_source"].set_reachable(True)
    lab.run(lab.sequence(DARK))
    assert unsafe(lab) == []


def test_a_mistyped_address_is_forgotten_once_it_is_corrected(lab):
    right, wrong = address(lab, "noise_source"), address(lab, "thermometer")
    lab.edit(right, wrong)
    assert polbench("run", lab.sequence(DARK), "--bench", lab.path, "--db", lab.db).status == 3
    lab.path.write_text(lab.path.read_text().replace(wrong, right, 1))
    assert polbench("run", lab.sequence(DARK), "--bench", lab.path, "--db", lab.db).status == 0


def test_a_unit_is_known_by_its_serial_number_at_a_new_address_but_another_channel_is_not(lab):
    cut_with_the_diode_on(lab)
    lab.servers["noise_source"].set_reachable(True)
    with lab.log.transaction() as db:
        db.execute("update unsafe set address = ?", [address(lab, "thermometer")])
    assert [item.instrument for item in restore_safety(lab.db)] == ["noise_source"]
    (source,) = [h for h in hazards.hazards_of(load_bench(lab.path)) if h.name == "noise_source"]
    outcomes = hazards.secure([source], Controls(), 0)
    note_safe(lab.log, [source.with_options(channel=2)], outcomes, Controls().now(), "test")
    assert unsafe(lab) == ["noise_source"]
    switch_off(lab.path, lab.db)
    assert unsafe(lab) == []


def test_another_unit_at_the_old_address_is_left_alone_until_a_person_clears_the_record(lab):
    cut_with_the_diode_on(lab)
    lab.servers["noise_source"].set_reachable(True)
    with lab.log.transaction() as db:
        db.execute("update instruments set serial = 'ours' where name = 'noise_source'")
    assert restore_safety(lab.db) and lab.world.sources_on()
    assert polbench("off", "--by-hand", "--db", lab.db).status == 0
    assert unsafe(lab) == [] and lab.world.sources_on()


def test_a_source_goes_off_even_if_the_database_cannot_be_written(lab):
    cut_with_the_diode_on(lab)
    lab.servers["noise_source"].set_reachable(True)
    lab.db.chmod(0o444)
    assert restore_safety(lab.db) == [] == lab.world.sources_on()


@pytest.mark.parametrize("by", ["start", "off", "cut start"])
def test_a_run_that_died_with_its_guard_is_seen_to(lab, by):
    lab.run(lab.sequence(LIT))
    with lab.log.transaction() as db:
        db.execute("update runs set status = 'running', finished_at = null")
    light(lab, "noise_source")
    assert "Run 1 was killed" in polbench("runs", "--db", lab.db).err
    lab.servers["noise_source"].set_reachable(by != "cut start")
    if by == "off":
        switch_off(lab.path, lab.db)
    else:
        restore_safety(lab.db)
    assert killed_runs(lab.log) == []
    assert lab.world.sources_on() == unsafe(lab) == ["noise_source"] * (by == "cut start")


def test_an_older_run_that_was_resumed_and_then_killed_is_seen_to(lab):
    lab.interrupt(2, lab.sequence(DARK, LIT))
    lab.run(lab.sequence(DARK))
    lab.resume()
    with lab.log.transaction() as db:
        db.execute("update runs set status = 'running', finished_at = null where id = 1")
    light(lab, "noise_source")
    assert restore_safety(lab.db) == [] == lab.world.sources_on()


def test_a_kill_that_a_later_run_followed_is_no_longer_of_concern(lab):
    for _ in range(2):
        lab.run(lab.sequence(DARK))
    with lab.log.transaction() as db:
        db.execute("update runs set status = 'running' where id = 1")
    lab.servers["noise_source"].set_reachable(False)
    assert restore_safety(lab.db) == []


def test_a_source_goes_off_during_a_long_wait_for_a_retry(tmp_path, monkeypatch):
    monkeypatch.setattr(recovery, "RETRY_S", 0.01)
    with TroubledBench(tmp_path, retries=1) as lab:
        lab.edit("retry_wait: 0 ms", "retry_wait: 5 min")
        supply, end_s = lab.servers["noise_source"], time.monotonic() + 60

        def mend_and_stop():
            if lab.events("fault"):
                supply.set_reachable(True)
                assert time.monotonic() < end_s
                if not lab.world.sources_on():
                    controls.stop.set()

        controls = steer(at={2: lambda: supply.set_reachable(False)}, alive=mend_and_stop)
        with pytest.raises(KeyboardInterrupt):
            run_sequence(lab.sequence(LIT, DARK), load_bench(lab.path), lab.log, controls=controls)
        assert not lab.events("recovered")


def test_off_switches_every_source_off_and_nothing_else_whatever_else_the_file_says(lab, monkeypatch):
    monkeypatch.chdir(lab.folder)
    light(lab, "noise_source", "generator")
    others = {address(lab, name) for name in lab.servers if name not in ("noise_source", "generator")}
    lab.edit("fft_size", "fft_sighs")
    next(lab.path.parent.glob("*.enr")).unlink()
    ended = polbench("off", "--bench", lab.path, "--trace", "trace.txt")
    assert (ended.status, ended.out.split()) == (0, ["generator", "off", "noise_source", "off"])
    assert lab.world.sources_on() == [] and not (lab.folder / "logs").exists()
    assert not [other for other in others if other in (lab.folder / "trace.txt").read_text()]


def test_off_counts_an_analyser_as_a_source(tmp_path):
    with TroubledBench(tmp_path, drivers={"voltmeter": "keysight-pna"}) as lab:
        lab.servers["voltmeter"].model.power_cycle()
        assert lab.world.sources_on()
        assert switch_off(load_bench(lab.path))["voltmeter"] is None and not lab.world.sources_on()


@pytest.mark.parametrize("trouble", ["cut", "driver", "role"])
def test_off_names_a_source_that_may_be_on_and_switches_the_other_off(lab, trouble):
    light(lab, "noise_source", "generator")
    if trouble == "cut":
        lab.servers["generator"].set_reachable(False)
    elif trouble == "role":
        lab.edit("  generator:", "  generators:")
    else:
        lab.edit("driver: scpi-generator", "driver: scpi-generater")
    ended = polbench("off", "--bench", lab.path, "--db", lab.db)
    assert ended.status == 3 and "could not make generator" in ended.err
    assert lab.world.sources_on() == ["generator"]


def test_a_silent_source_does_not_hold_the_other_up(tmp_path):
    with TroubledBench(tmp_path, timeout_s=600) as lab:
        light(lab, "noise_source")
        with lab.servers["generator"].model.lock:
            thread = threading.Thread(target=switch_off, args=[lab.path])
            thread.start()
            wait_for(lambda: not lab.world.sources_on())
        thread.join()


def test_off_works_where_no_lock_can_be_made(lab, monkeypatch):
    light(lab, "noise_source")
    monkeypatch.setenv("POLBENCH_LOCK_FOLDER", str(lab.path / "locks"))
    assert not any(switch_off(lab.path).values()) and not lab.world.sources_on()


def test_a_record_keeps_the_adapter_and_tells_its_instruments_apart(lab):
    source = hazards.hazards_of(load_bench(lab.path))[0]
    first, same, other = (
        source.with_options(address=address, prologix=f"TCPIP::{host}::1234::SOCKET")
        for address, host in (
            ("GPIB0::5::INSTR", "localhost"),
            ("GPIB::5::INSTR", "127.0.0.1"),
            ("GPIB0::6::INSTR", "localhost"),
        )
    )
    assert source.at(first.address) == first and first.at(source.address) == source
    assert first.place == same.place != other.place


def test_off_does_not_interfere_with_a_run(lab):
    light(lab, "noise_source")
    with exclusive(load_bench(lab.path)):
        ended = polbench("off", "--bench", lab.path, "--db", lab.db)
    assert ended.status == 3 and "busy" in ended.out and lab.world.sources_on()


@pytest.mark.parametrize("text", ["", "jobs: []", "- a", "name: [", "instruments: 3"])
def test_off_does_not_call_another_kind_of_file_a_safe_bench(tmp_path, text):
    (tmp_path / "a.yaml").write_text(text)
    assert polbench("off", "--bench", tmp_path / "a.yaml", "--db", tmp_path / "a.db").status == 2


@pytest.mark.parametrize("event", [windows_console.CLOSE, windows_console.LOG_OFF, windows_console.SHUT_DOWN])
def test_windows_is_kept_waiting_until_the_sources_are_off(lab, event):
    """The stand-in calls the handler in a thread, as Windows does, which ends the process when it returns."""
    handlers, at_the_end, controls = [], [], Controls()

    def install(handler):
        handlers.append(handler)
        return handlers.clear

    def close_the_console(handler):
        wait_for(lab.world.sources_on)
        at_the_end.append((handler(event), lab.world.sources_on(), lab.log.run(1).status))

    with pytest.raises(KeyboardInterrupt), stop_on_console_events(controls.stop, install):
        assert handlers[0](0) is False and not controls.stop.is_set()  # Ctrl-C is left to Python
        windows = threading.Thread(target=close_the_console, args=handlers[:])
        windows.start()
        run_sequence(
            lab.sequence(LIT.replace("1 ms", "1 min")), load_bench(lab.path), lab.log, controls=controls
        )
    windows.join()
    assert at_the_end == [(True, [], "interrupted")] and handlers == []


def test_resume_names_a_bare_address_and_switches_off_at_the_stored_one(lab):
    lab.interrupt(2)
    light(lab, "noise_source")
    stored = address(lab, "noise_source")
    lab.edit(stored, f"127.0.0.1:{stored.split('::')[2]}")
    ended = polbench("resume", "--db", lab.db, "--bench", lab.path)
    assert ended.status == 2 and "bench.yaml, line" in ended.err and stored in ended.err
    assert lab.world.sources_on() == list_unsafe(lab.log) == []
