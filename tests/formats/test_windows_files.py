"""What Windows does with open files and with drives, played on any system."""

import ntpath
from pathlib import Path

import pytest

from polbench.formats import InputError, paths, write_atomic


@pytest.fixture
def held_open(monkeypatch):
    """A list whose one number is how many more renames meet a file that another program holds."""
    left, replace = [0], Path.replace

    def refusing(source, target):
        if left[0] <= 0:
            return replace(source, target)
        left[0] -= 1
        error = PermissionError(13, "Access is denied")
        error.winerror = 5
        raise error

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr(paths.time, "sleep", lambda _: None)
    return left


def test_a_file_that_is_held_open_for_a_moment_is_replaced(tmp_path, held_open):
    held_open[0] = 5
    write_atomic(tmp_path / "current.json", "new")
    assert (tmp_path / "current.json").read_text() == "new"


def test_a_file_that_stays_open_is_kept_and_the_cause_is_named(tmp_path, held_open):
    write_atomic(tmp_path / "current.json", "old")
    held_open[0] = 10_000
    with pytest.raises(InputError, match=r"current.json.*another program.*Close"):
        write_atomic(tmp_path / "current.json", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_link_to_another_drive_is_absolute(monkeypatch):
    monkeypatch.setattr(paths, "os_path", ntpath)
    assert paths.path_from(r"C:\pages", r"C:\lab\runs") == r"..\lab\runs"
    assert paths.path_from(r"D:\pages", r"C:\lab\runs") == r"C:\lab\runs"
