import codecs
import os
import sys

import pytest

from polbench.formats import InputError, TextFile, read_text, write_atomic

TEXT = "name: 25 °C – é\nrate: 5 µs\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (b"", "cp1252"),
    ],
)
def test_every_saved_form_gives_the_same_text(tmp_path, mark, encoding, line_end):
    (tmp_path / "a").write_bytes(mark + TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "a").text == TEXT


def test_one_windows_byte_does_not_spoil_utf8_elsewhere(tmp_path):
    (tmp_path / "a").write_bytes("45° ".encode() + "45°".encode("cp1252"))
    assert read_text(tmp_path / "a").text == "45° 45°"


def test_the_computers_own_code_page_comes_first(tmp_path, monkeypatch):
    monkeypatch.setattr("locale.getencoding", lambda: "cp1251")
    (tmp_path / "a").write_bytes("небо".encode("cp1251"))
    assert read_text(tmp_path / "a").text == "небо"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04\x14\x00", "line 1: this is binary"),
        (b"a\n" * 5000 + b"\0\0\0", "line 5001: this is binary"),
        ("a\nb\n".encode("utf-16")[:-1], "line 2: .*cut off"),
        (b"a" * 20_001, "limit of 20000 bytes"),
    ],
    ids=["workbook", "zeros", "cut", "large"],
)
def test_what_is_not_text_is_refused(tmp_path, content, cause):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(InputError, match=rf"a\.csv.*{cause}"):
        read_text(tmp_path / "a.csv", max_bytes=20_000)


@pytest.mark.parametrize(("name", "cause"), [("gone", "no such file"), (".", "folder"), ("a\0", "file name")])
def test_what_is_not_a_file_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / name)


def test_lines_are_numbered_across_blocks():
    lines = [f"{index}" * (index % 7) for index in range(30_000)]
    assert list(TextFile("a", "\n".join(lines)).lines()) == list(enumerate(lines, 1))


def test_writing_makes_folders_and_leaves_nothing_else(tmp_path):
    write_atomic(tmp_path / "new" / "a", "é\n")
    (tmp_path / "plain").write_text("")
    assert [path.read_bytes() for path in (tmp_path / "new").iterdir()] == ["é\n".encode()]
    assert (tmp_path / "new" / "a").stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    write_atomic(tmp_path / "a", b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        write_atomic(tmp_path / "a", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_a_folder_is_not_overwritten(tmp_path):
    with pytest.raises(InputError, match="cannot write"):
        write_atomic(tmp_path, "a")


@pytest.mark.skipif(sys.platform == "win32", reason="needs links and permission bits")
def test_a_link_and_its_targets_permissions_survive(tmp_path):
    (tmp_path / "a").touch(mode=0o600)
    (tmp_path / "link").symlink_to("a")
    write_atomic(tmp_path / "link", "new")
    assert (tmp_path / "a").read_text() == "new"
    assert (tmp_path / "a").stat().st_mode & 0o777 == 0o600
