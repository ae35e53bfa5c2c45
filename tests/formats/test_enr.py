from datetime import date

import pytest

from polbench.formats import InputError, TextFile, parse_enr, read_text

HEAD = "[Filetype ENR]\n[Version 1.0]\n[Calduedate 20270331.13:53:54]\n! Frequency (Hz), ENR (dB)\n"
REFLECTION = " 0.01 -20 0.02 170"


def parse(text, name="n.enr"):
    return parse_enr(TextFile(name, text))


@pytest.mark.parametrize(
    ("name", "frequency_hz", "enr_db"),
    [
        ("346C_rfims.txt", 1420e6, 14.3934),
        ("hp346c_leda.csv", 60e6, 14.8989),
        ("keysight_documented_example.enr", 1420e6, 14.6115),
    ],
)
def test_real_files_give_their_check_values(shared_data, name, frequency_hz, enr_db):
    table = parse_enr(read_text(shared_data / "enr" / name))
    assert table.at(frequency_hz) == pytest.approx(enr_db, abs=5e-5)
    assert table.uncertainty_at(frequency_hz) is None


@pytest.mark.parametrize("more", ["", REFLECTION, REFLECTION + " 0.005", REFLECTION + " 0.005 2 0.005 3"])
def test_every_keysight_column_count(more):
    table = parse(f"{HEAD}1e+009 15.5 0.1{more}\n# note\n\n3 GHz 14.5 dB 0.3{more}\n")
    assert table.at([1e9, 1.5e9]).tolist() == [15.5, 15.25]
    assert table.uncertainty_at(2e9) == pytest.approx(0.2)
    assert (table.due, table.header["Version"]) == (date(2027, 3, 31), "1.0")


@pytest.mark.parametrize(
    "text",
    [
        HEAD + "1500000000 15.5\n3000000000 14.25",
        HEAD + "1500000000,15.5\n3000000000, 14.25\n",
        HEAD + "1.5,GHz,15.5,dB\n3000MHZ,14.25DB ! note\n",
        HEAD + "1,5 GHz\t15,5\n3 ghz\t14,25\n",
        HEAD + "1500000000;15,5;\n3000000000;14,25;\n",
        "Our diode\n" + HEAD.lower() + " 1500000 kHz , 15.5 \n 0.003 THz 14.25\n",
        "frequency_mhz,enr_db\n1500,15.5\n3000,14.25\n",
        "ENR against frequency\nFrequency (GHz)  ENR (dB)\n1.5  15.5\n3  14.25\n",
        "ENR [dB];Freq/GHz\n15,5;1,5\n\n14,25;3\n",
        "Frequency\tENR\nGHz\tdB\n3\t14.25\n1.5\t15.5\n",
    ],
)
@pytest.mark.parametrize("name", ["n.enr", "n.txt"])
def test_saved_forms_give_the_same_table(text, name):
    table = parse(text, name)
    assert (table.frequency_hz.tolist(), table.enr_db.tolist()) == ([1.5e9, 3e9], [15.5, 14.25])
    assert table.uncertainty_db is None


@pytest.mark.parametrize("heading", ["uncertainty_db", "ENR Unc. (± dB)", "U (dB)"])
def test_a_plain_tables_uncertainty(heading):
    assert parse(f"f_ghz,enr,{heading}\n1,15,0.2\n").uncertainty_db.tolist() == [0.2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "1e9 15\n2e9", "line 6: the row has 1 fields"),
        (HEAD + "1e9 15 0.1\n2e9 15", "line 6: .*cut off"),
        (HEAD + "1e9 15.10\n2e9 15.20\n3e9 15.30\n4e9 1", "line 8: .*cut off inside"),
        (HEAD + "1e9 15 0.1 0.01 20", "line 5: the row has 5 fields"),
        (HEAD + "1e9 9460 K", "line 5: .*temperature"),
        (HEAD + "1e9 9460", "line 5: the ENR is not between"),
        (HEAD + "1e9,15,25", "line 5: the uncertainty is not between"),
        (HEAD + "1e9,,0.1", "line 5: a field is empty"),
        (HEAD + "1e9 nan", "line 5: 'nan' is not a number"),
        (HEAD + "1000000,15 0.2", "line 5: a comma here"),
        (HEAD + "1e9 15\n3e9 15\n2e9 15", "line 7: the frequency does not rise"),
        (HEAD + "1e9 15\n1e9 15", "line 6: the frequency does not rise"),
        (HEAD + "1e9 15\nl0e9 15", "line 6: .*not a row of numbers"),
        (HEAD.replace("20270331", "20271331") + "1e9 15", "line 3: Calduedate: .*not a date"),
        ("[Filetype LOSS]\n1e9 15", "line 1: .*not ENR"),
        (HEAD, "no rows"),
        ("frequency,enr\n1,15", "line 2: .*no unit"),
        ("f_ghz,enr (K)\n1,15", "line 1: the column enr_db is missing"),
        ("f_ghz,enr\n#REF!,15\n2,15", "line 2: .*not a number"),
        ("f_ghz,enr,unc\n1,15,0.1\n2,15,", "line 3: uncertainty_db is blank"),
        ("f_ghz,enr,error (%)\n1,15,2", "name it uncertainty_db"),
    ],
    ids=lambda value: value[-20:],
)
def test_refusals_name_file_line_and_cause(text, message):
    with pytest.raises(InputError, match=rf"^n\.enr.*{message}"):
        parse(text)


@pytest.mark.parametrize("method", ["at", "uncertainty_at"])
def test_no_extrapolation(method):
    with pytest.raises(InputError, match=r"n\.enr covers 1 GHz to 2 GHz, but is needed at 999 MHz to 2 GHz"):
        getattr(parse(HEAD + "1e9 15\n2e9 14\n"), method)([999e6, 2e9])
