"""Where the instruments' locks are kept, and what a process that cannot take one is told."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from polbench.instruments import BenchBusy, BenchFault, load_bench
from polbench.procedures.acquisition.instrument_locks import exclusive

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
