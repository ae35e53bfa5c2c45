import codecs
import os
import sys

import pytest

from polbench.formats import InputError, TextFile, read_text, text, write_atomic
from polbench.formats.text import stream_text

TEXT = "name: 25 °C – é\nrate: 5 µs\n"


@pytest.fixture(params=["whole", "streamed"])
def read(request, tmp_path, monkeypatch):
    """From bytes to text. The stream's chunks end within characters and between CR and LF."""
    monkeypatch.setattr(text, "_BLOCK_SIZE", 5)

    def read(content):
        (tmp_path / "a.csv").write_bytes(content)
        if request.param == "whole":
            return read_text(tmp_path / "a.csv").text
        return "".join(block for _, block in stream_text(tmp_path / "a.csv").blocks())

    return read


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
def test_every_saved_form_gives_the_same_text(read, mark, encoding, line_end):
    assert read(mark + (TEXT.replace("\n", line_end) + "\x1a").encode(encoding)) == TEXT


def test_one_windows_byte_does_not_spoil_utf8_elsewhere(read):
    assert read("45° ".encode() + "45°".encode("cp1252")) == "45° 45°"


def test_the_computers_own_code_page_comes_first_unless_the_file_is_utf8(read, monkeypatch):
    monkeypatch.setattr("locale.getencoding", lambda: "cp1251")
    assert read("небо".encode("cp1251")) == read("небо".encode()) == "небо"


def test_two_names_stay_two_in_the_wrong_code_page(read):
    # In code page 1251 the first two letters of one are the UTF-8 for the first byte of the other.
    assert len(set(read("Від\nід".encode("cp1251")).split())) == 2


@pytest.mark.parametrize(("name", "encoding"), [("Łódź", "cp1250"), ("небо", "cp1251"), ("空", "cp932")])
def test_a_guessed_code_page_gets_one_warning(read, caplog, name, encoding):
    read(f"{name},1\n{name},2\n".encode(encoding))
    (warning,) = caplog.messages
    assert "a.csv, line 1: " in warning and "save the file as UTF-8" in warning
    assert f"'{name.encode(encoding).decode('cp1252')},1'" in warning


@pytest.mark.parametrize("content", ["небо".encode(), "! é\n # é\n5 µs, ±2 °C".encode("cp1252")])
def test_no_warning_where_the_code_page_does_not_matter(read, caplog, content):
    read(content)
    assert not caplog.messages


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04\x14\x00", "line 1: this is binary"),
        (b"a\n" * 2500 + b"\0\0\0", "line 2501: this is binary"),
        ("a\rb\r".encode("utf-16")[:-1], "line 2: .*UTF-16 text .*cut off"),
    ],
    ids=["workbook", "zeros", "cut"],
)
def test_what_is_not_text_is_refused(read, content, cause):
    with pytest.raises(InputError, match=rf"a\.csv.*{cause}"):
        read(content)


def test_a_stream_does_not_hold_an_endless_line(tmp_path):
    (tmp_path / "a").write_bytes(b"a\n" + b"a" * 1_000_000)
    with pytest.raises(InputError, match=r"line 2: .*longer than the limit"):
        list(stream_text(tmp_path / "a").blocks())


@pytest.mark.skipif(sys.platform == "win32", reason="needs a named pipe")
def test_a_pipe_is_not_streamed(tmp_path):
    os.mkfifo(tmp_path / "a")
    with pytest.raises(InputError, match="only once"):
        stream_text(tmp_path / "a")


@pytest.mark.parametrize(("name", "cause"), [("gone", "no such file"), (".", "folder"), ("a\0", "file name")])
@pytest.mark.parametrize("reader", [read_text, stream_text])
def test_what_is_not_a_file_is_refused(tmp_path, reader, name, cause):
    with pytest.raises(InputError, match=cause):
        reader(tmp_path / name)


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
