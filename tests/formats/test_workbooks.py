"""Tables in Excel workbooks."""

import zipfile
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from openpyxl import Workbook

from polbench.analysis.errors import InputError
from polbench.formats import TextFile, parse_captures, parse_enr, parse_touchstone, read_text, workbooks
from polbench.instruments import load_bench
from polbench.instruments.bench_loading import parse_bench

from support.recording_helpers import open_with, read_all

ENR = [["Frequency (MHz)", "ENR (dB)", "Uncertainty"], [10, 15.25, 0.1], [500, 15, 0.1], [2000, 14.125, 0.2]]
STEPS = [["Setting (dB)", "Attenuation (dB)"], [0, 0.5], [10, 10.75]]


@pytest.fixture(autouse=True)
def in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def save(change=None, name="lab.xlsx", **sheets):
    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if change:
        change(book)
    book.save(name)
    return name


def edit_xml(name, old, new):
    with zipfile.ZipFile(name) as archive:
        parts = {member: archive.read(member) for member in archive.namelist()}
    assert any(old in data for data in parts.values())
    with zipfile.ZipFile(name, "w") as archive:
        for member, data in parts.items():
            archive.writestr(member, data.replace(old, new))


def check(name):
    enr = parse_enr(read_text(name))
    assert (list(enr.frequency_hz), list(enr.enr_db)) == ([1e7, 5e8, 2e9], [15.25, 15, 14.125])
    assert list(enr.uncertainty_db) == [0.1, 0.1, 0.2]
    return enr


FORMS = {
    "plain": ENR,
    "margins": [[], [], *([None, None, *row] for row in ENR)],
    "numbers as text": [ENR[0], *([str(cell).replace(".", ",") for cell in row] for row in ENR[1:])],
    "units in a row": [["Frequency", "ENR", "Unc."], ["MHz", "dB", "dB"], *ENR[1:]],
    "line breaks": [["Frequency\n(MHz)", "ENR\n(dB)", "Uncertainty"], *ENR[1:]],
    "notes": [*ENR[:2], [*ENR[2], None, 'see "log", p. 3', "=B3*2"], [], ENR[3], [], ["Signed", "A. N."]],
    "no headings": [[row[0] * 1e6, *row[1:]] for row in ENR[1:]],
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(form):
    check(save(Data=FORMS[form], Empty=[]))


def test_a_certificate_with_a_merged_title_a_date_and_rounded_display():
    def dress(book):
        book["ENR"].merge_cells("A1:C2")
        book["ENR"]["B7"].number_format = '0.0" dB"'

    rows = [["Noise source, ENR against frequency"], [], ["Cal due date", date(2031, 2, 3)], *ENR]
    assert check(save(dress, "certificate.dat", Cover=[["Report", 17]], ENR=rows)).due == date(2031, 2, 3)


def test_a_wrong_stated_size_loses_no_rows():
    edit_xml(save(Data=ENR), b'ref="A1:C4"', b'ref="A1:B2"')
    check("lab.xlsx")


@pytest.mark.parametrize(("value", "shown"), [(0.1, "0.0%"), (10, '0" %"')])
def test_a_per_cent_format_is_not_taken_for_db(value, shown):
    def dress(book):
        book["Data"]["C2"].number_format = shown

    enr = parse_enr(read_text(save(dress, Data=[ENR[0], [10, 15, value], ENR[2]])))
    assert enr.uncertainty_db == pytest.approx([0.41393, 0.1], abs=1e-5)


def test_a_formula_counts_only_with_its_result():
    name = save(Data=[*ENR[:2], [500, "=B2-0.25", 0.1], ENR[3]])
    for result in (b"<v />", b"<v>0</v>"):
        edit_xml(name, b"</f><v />", b"</f>" + result)
        with pytest.raises(InputError, match=r"sheet 'Data', row 3: enr_db is a formula whose result"):
            check(name)
    edit_xml(name, b"</f><v>0</v>", b"</f><v>15</v>")
    check(name)


def test_two_sheets_that_fit_need_a_name_unless_one_is_hidden():
    old = [ENR[0], [10, 16, 0.1]]
    with pytest.raises(InputError, match=r"'Old', 'New' each hold.*lab\.xlsx#Old"):
        check(save(Old=old, New=ENR))
    check("lab.xlsx#new")
    with pytest.raises(InputError, match=r"no sheet 'Newer'.*'Old', 'New'"):
        check("lab.xlsx#Newer")
    check(save(lambda book: setattr(book["Old"], "sheet_state", "hidden"), Old=old, New=ENR))


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([ENR[0], [10, date(2026, 2, 15), 0.1]], "row 2: enr_db: '2026-02-15' is not a plain number"),
        ([*ENR[:2], ["#REF!", 15, 0.1]], "row 3: frequency_hz: '#REF!'"),
        ([*ENR[:2], [500, None, 0.1]], "row 3: enr_db is blank"),
    ],
)
def test_a_bad_cell_is_refused_with_its_sheet_and_row(rows, cause):
    with pytest.raises(InputError, match=f"sheet 'Data', {cause}"):
        check(save(Cover=[["Report"]], Data=rows))


def test_a_bench_takes_two_tables_from_one_workbook_and_keeps_them_as_text():
    save(ENR=ENR, Steps=STEPS)
    Path("bench.yaml").write_text(
        "device: {band: [100 MHz, 200 MHz], max_input: 0 dBm}\n"
        "temperature: 296 K\nroutes: {both: {prompt: Feed both}}\n"
        "instruments:\n  noise_source: {driver: manual, enr: lab.xlsx#ENR}\n"
        "  attenuator: {driver: manual, maximum: 10 dB, step: 10 dB, table: lab.xlsx}\n"
    )
    bench = load_bench("bench.yaml")
    Path("lab.xlsx").unlink()
    kept = {name: TextFile(file.name, file.text) for name, file in bench.data_files.items()}
    again = parse_bench(bench.file, kept.__getitem__, drivers=False, stored=True)
    assert again.enr.at(500e6) == 15
    assert abs(again.attenuation.at(10, np.array([1e8]))) == pytest.approx(10 ** (-10.25 / 20))


def test_a_capture_table_whose_states_are_merged_cells():
    rows = [["state", "frequency_mhz", "j11", "j22", "j12_re", "j12_im", "n"]]
    rows += [["sky, cold", 100, 1 / 3, 2, 0, 1e-17, 50], [None, 101, 3, 4, 0, 0, 50]]
    table = parse_captures(read_text(save(lambda book: book["J"].merge_cells("A2:A3"), J=rows)))
    expected = [[[1 / 3, 1e-17j], [-1e-17j, 2]], [[3, 0], [0, 4]]]
    np.testing.assert_array_equal(table.state("sky, cold").measured[0], expected)


def test_an_oscilloscope_s_table():
    volts = np.random.default_rng(0).normal(size=(20, 2)).round(4)
    rows = [["Time (us)", "CH1 (V)", "CH2 (V)"], *([2 * k, *row] for k, row in enumerate(volts.tolist()))]
    recording = open_with(save(Settings=[["Range", 2]], Trace=rows))
    assert (recording.sample_rate_hz, recording.unit) == (5e5, "V")
    np.testing.assert_array_equal(read_all(recording), volts)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.xls", bytes.fromhex("d0cf11e0a1b11ae1") + bytes(99), r"old Excel file.*Save it as \.xlsx"),
        (
            "a.ods",
            b"PK\3\4" + bytes(26) + b"mimetypeapplication/vnd.oasis.opendocument.spreadsheet",
            r"\.ods",
        ),
        ("a.xlsx", b"PK\3\4" + bytes(99), "damaged or cut off"),
    ],
    ids=["xls", "ods", "damaged"],
)
def test_what_is_not_read_is_named(name, content, cause):
    Path(name).write_bytes(content)
    for read in (read_text, open_with):
        with pytest.raises(InputError, match=cause):
            read(name)


def test_only_tables_come_from_workbooks():
    for read in (load_bench, lambda name: parse_touchstone(read_text(name))):
        with pytest.raises(InputError, match="this is a workbook"):
            read(save(Data=ENR))


@pytest.mark.parametrize("limit", ["MAX_CELLS", "MAX_UNPACKED_BYTES"])
def test_limits(monkeypatch, limit):
    monkeypatch.setattr(workbooks, limit, 11)
    with pytest.raises(InputError, match="above the limit"):
        read_text(save(Data=ENR))
