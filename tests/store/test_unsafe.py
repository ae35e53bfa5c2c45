"""What the log keeps of instruments that may still be on, and how an older log comes by that table."""

import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from polbench.store import Log
from polbench.store.schema import VERSION
from polbench.store.unsafe import Unsafe, clear_unsafe, list_unsafe, record_unsafe

NOW = datetime(2030, 1, 2, 3, 4, 5, tzinfo=UTC)
LATER = NOW + timedelta(hours=1)


@pytest.fixture
def released(tmp_path):
    return Path(shutil.copy(Path(__file__).parents[1] / "released" / "version-1.db", tmp_path))


def test_a_version_1_database_migrates_and_keeps_unsafe_until_it_is_cleared(released):
    with Log(released, write=True) as log:
        assert log.query("pragma user_version")[0][0] == VERSION
        record_unsafe(log, 1, "noise_source", "here", NOW, "no reply")
        record_unsafe(log, 4, "generator", "", NOW, "nobody answered")
        record_unsafe(log, 1, "noise_source", "there", LATER, "refused")
    with Log(released, write=True) as log:
        diode, generator = list_unsafe(log)
        assert diode == Unsafe(1, "nightly", "noise_source", "there", NOW, "refused")
        clear_unsafe(log, diode, LATER, "off")
        assert list_unsafe(log) == [generator]
        record_unsafe(log, 1, "noise_source", "there", LATER, "again")
        assert [item.since for item in list_unsafe(log)] == [NOW, LATER]
        assert len(log.query("select * from unsafe")) == 3


@pytest.mark.parametrize("mode", [0o444, 0o644], ids=["read-only", "writable"])
def test_a_version_1_database_is_read_without_being_changed(released, mode):
    released.chmod(mode)
    before = released.read_bytes()
    with Log(released) as log:
        assert len(log.runs()) == 4 and list_unsafe(log) == []
    assert released.read_bytes() == before and list(released.parent.iterdir()) == [released]
