"""Where the instruments' locks are kept, and what a process that cannot take one is told."""

import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from polbench.instruments import BenchBusy, BenchFault, load_bench
from polbench.instruments.options import Options
from polbench.procedures.acquisition.instrument_locks import briefly, exclusive, lock_name
from polbench.store.file_locks import hold_lock

from support.lab import example


@pytest.fixture
def bench(tmp_path):
    """Taking its locks contacts nothing."""
    return load_bench(example(tmp_path, "voltmeter-only"))


def test_the_variable_chooses_the_folder_and_a_second_taker_finds_the_bench_busy(
    bench, tmp_path, monkeypatch
):
    monkeypatch.setenv("POLBENCH_LOCK_FOLDER", str(tmp_path / "locks"))
    with exclusive(bench):
        addresses = {entry.options.address for entry in bench.instruments.values()}
        assert len(list((tmp_path / "locks").glob("polbench-*.lock"))) == len(addresses)
        with pytest.raises(BenchBusy), exclusive(bench):
            pass
    assert list((tmp_path / "locks").iterdir()) == []


def test_the_ways_to_write_one_address_share_a_lock_and_other_addresses_do_not():
    instruments = [
        ["TCPIP::localhost::5025::SOCKET", "TCPIP0::127.0.0.1::5025::SOCKET", "tcpip::[::1]::5025::socket"],
        ["TCPIP::localhost::5026::SOCKET"],
        ["TCPIP::localhost.example::5025::SOCKET"],
        ["TCPIP::LocalHost::INSTR", "TCPIP0::127.0.0.1::inst0::INSTR", "TCPIP::localhost"],
        ["TCPIP::localhost::inst1::INSTR"],
        ["tcp://localhost:5555", "tcp://127.0.0.1:5555"],
        ["GPIB0::8::INSTR", "GPIB::8"],
        ["GPIB1::8::INSTR"],
    ]
    names = [{lock_name(Options(driver="any", address=a)) for a in same} for same in instruments]
    assert [len(each) for each in names] == [1] * len(instruments)
    assert len(set.union(*names)) == len(instruments)


def test_a_run_waits_for_a_process_that_only_switches_off_but_not_the_other_way_round(bench):
    name, holding, order = lock_name(bench.options("generator")), threading.Event(), []

    def switch_off():
        with briefly(name, 0):
            holding.set()
            time.sleep(0.1)
            order.append("off")

    with ThreadPoolExecutor(1) as pool:
        pool.submit(switch_off)
        assert holding.wait(30)
        with exclusive(bench):
            assert order == ["off"]
            with pytest.raises(BenchBusy), briefly(name, 30):
                pass


def test_deleting_the_file_never_lets_two_hold_a_lock(tmp_path):
    inside, most = [], []

    def contend(_):
        with hold_lock(tmp_path / "a.lock") as held:
            if held:
                inside.append(None)
                time.sleep(0)
                most.append(len(inside))
                inside.pop()

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(contend, range(2000)))
    assert set(most) == {1}


def test_an_unusable_folder_is_a_fault_and_not_a_busy_bench(bench, tmp_path, monkeypatch):
    monkeypatch.setenv("POLBENCH_LOCK_FOLDER", str(tmp_path / "bench.yaml" / "locks"))
    with pytest.raises(BenchFault, match="set POLBENCH_LOCK_FOLDER") as caught, exclusive(bench):
        pass
    assert not isinstance(caught.value, BenchBusy)


def test_the_suite_removes_its_lock_folder(tmp_path):
    (tmp_path / "conftest.py").write_bytes((Path(__file__).parents[2] / "conftest.py").read_bytes())
    (tmp_path / "test_litter.py").write_text(
        "import os, pathlib\n"
        "def test_litter():\n"
        "    folder = os.environ['POLBENCH_LOCK_FOLDER']\n"
        "    pathlib.Path(folder, 'polbench-0.lock').touch()\n"
        "    pathlib.Path('folder.txt').write_text(folder)\n"
    )
    environment = {**os.environ, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    subprocess.run([sys.executable, "-m", "pytest", "-q"], cwd=tmp_path, env=environment, check=True)
    assert not Path((tmp_path / "folder.txt").read_text()).exists()
