"""The three kinds of lock between real users. Only root can become them."""

import itertools
import multiprocessing
import os
import signal
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

from polbench.instruments import BenchBusy, load_bench
from polbench.procedures.acquisition.instrument_locks import exclusive
from polbench.store import StoreError
from polbench.store.run_locks import claim, is_claimed
from polbench.store.slots import hold_job

from support.lab import example

pytestmark = pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid() != 0, reason="needs root")
PERSON, SERVICE, ROOT = 54321, 54322, 0


@pytest.fixture
def shared(tmp_path, monkeypatch):
    """A folder like /tmp, where nobody may delete another's file. pytest's own is closed to other users."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o1777)
        monkeypatch.setenv("POLBENCH_LOCK_FOLDER", str(folder / "locks"))
        bench = load_bench(example(tmp_path, "voltmeter-only"))  # taking its locks contacts nothing
        yield SimpleNamespace(path=folder / "log.db", folder=folder, bench=bench)


def take_all(shared, stack):
    """Which of the instruments', the run's and the job's locks could be taken."""
    taken = []
    for lock, refusal in ((exclusive(shared.bench), BenchBusy), (claim(shared.path, "run"), StoreError)):
        try:
            stack.enter_context(lock)
            taken.append(True)
        except refusal:
            taken.append(False)
    return [*taken, stack.enter_context(hold_job(shared, "nightly"))]


@contextmanager
def as_user(uid, shared, *, killed=False):
    """A process of that user, with a strict umask, that holds what it can get until the block ends."""

    def hold():
        os.setgroups([])
        os.setgid(uid)
        os.setuid(uid)
        os.umask(0o077)
        with ExitStack() as stack:
            theirs.send((is_claimed(shared.path, "run"), take_all(shared, stack)))
            theirs.recv()

    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    process = context.Process(target=hold, daemon=True)
    process.start()
    theirs.close()
    try:
        yield ours.recv()
    finally:
        if killed:
            process.kill()
        else:
            ours.send(None)
        process.join()
    assert process.exitcode == (-signal.SIGKILL if killed else 0)


def files(shared):
    return [path for path in shared.folder.rglob("*") if path.is_file()]


@pytest.mark.parametrize("killed", [False, True], ids=["ended", "killed"])
@pytest.mark.parametrize("order", list(itertools.permutations([PERSON, SERVICE, ROOT])), ids=str)
def test_users_take_turns_in_any_order_and_no_files_pile_up(shared, order, killed):
    counts = []
    for uid in order:
        with as_user(uid, shared, killed=killed) as (seems_alive, taken):
            assert not seems_alive and all(taken)
        counts.append(len(files(shared)))
    assert len(set(counts)) == 1 and bool(counts[0]) == killed
    with as_user(order[0], shared):
        pass
    assert files(shared) == []


@pytest.mark.parametrize(("first", "second"), [(PERSON, SERVICE), (ROOT, PERSON), (SERVICE, ROOT)])
def test_one_user_keeps_another_out(shared, monkeypatch, first, second):
    monkeypatch.setattr("polbench.store.run_locks._CLAIM_WAIT_S", 0)
    with as_user(second, shared, killed=True):
        pass  # so the first holds files that are the second's own
    with as_user(first, shared), as_user(second, shared) as (seems_alive, taken):
        assert seems_alive and not any(taken)
