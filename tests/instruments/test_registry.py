"""Finding drivers, users' own among them, and checking their keys."""

import re
import sys
from pathlib import Path

import pytest
from pydantic import ValidationError

from polbench.formats import InputError
from polbench.instruments.link import Links
from polbench.instruments.registry import ROLES, driver_names, find_driver

from support.scripted_instrument import ScriptedInstrument, make_options, open_driver

DOCS = Path(__file__).parents[2] / "docs"
MANUAL = (DOCS / "instruments.md").read_text(encoding="utf-8")
DRIVER_PAGES = MANUAL + "".join(
    (DOCS / f"{page}.md").read_text(encoding="utf-8")
    for page in ("analysers", "oscilloscopes", "supplies", "radios")
)


@pytest.fixture
def example(tmp_path, monkeypatch):
    """The manual's worked example, as the module lab_drivers."""
    (source,) = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)
    assert len(source.splitlines()) < 40
    (tmp_path / "lab_drivers.py").write_text(source, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    sys.modules.pop("lab_drivers", None)


def use_example(name):
    no_error = ("SYST:ERR?", '0,"No error"')
    script = [("*IDN?", "Keithley Instruments Inc.,Model 2260B-30-36,1234,1.0"), "*CLS"]
    script += ["VOLT 24", "OUTP 1", no_error, ("VOLT?", "+24.000"), ("OUTP?", "1")]
    script += [("MEAS:VOLT?", "+9.1"), ("MEAS:VOLT?", "+23.9"), ("OUTP?", "1")]
    script += ["OUTP 0", no_error, ("OUTP?", "0"), ("MEAS:VOLT?", "+0.1")]
    with ScriptedInstrument(script) as server, Links() as links:
        source = open_driver(links, "noise_source", name, address=server.address, voltage="24 V")
        source.set_on(True)
        assert source.is_on()
        source.make_safe()


def test_the_worked_example_by_module_and_class(example):
    use_example("lab_drivers:ScpiSupply")


def test_an_entry_point(example):
    info = example / "lab_drivers-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-drivers\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[polbench.drivers]\nscpi-supply = lab_drivers:ScpiSupply\nbroken = lab_drivers:Gone\n"
    )
    assert driver_names("noise_source")[-2:] == ["manual", "scpi-supply"]
    assert "scpi-supply" not in driver_names("generator")
    use_example("scpi-supply")
    with pytest.raises(InputError, match="'broken' cannot be loaded"):
        find_driver("noise_source", "broken")


@pytest.mark.parametrize(
    ("role", "name", "message"),
    [
        ("voltmeter", "hp-8508", "hp-8508a"),
        ("volt_meter", "manual", "no role.*voltmeter"),
        ("digitizer", "manual", "no digitizer driver 'manual'"),
        ("generator", "no_such_module:Driver", "cannot be loaded.*PYTHONPATH"),
        ("generator", "lab_drivers:ScpiSupply", "lacks read_tone, set_tone"),
        ("noise_source", "polbench.instruments.drivers.manual:ManualGenerator", "NoiseSourceOptions"),
    ],
)
def test_a_driver_that_will_not_do(example, role, name, message):
    with pytest.raises(InputError, match=message):
        find_driver(role, name)


@pytest.mark.parametrize(("role", "name"), [(role, name) for role in ROLES for name in driver_names(role)])
def test_a_built_in_driver_fills_its_role_and_the_manual_has_its_keys(role, name):
    driver = find_driver(role, name)
    assert find_driver(role, f"{driver.__module__}:{driver.__name__}") is driver
    for word in (name, *(field.alias or key for key, field in driver.Options.model_fields.items())):
        assert f"`{word}`" in DRIVER_PAGES


RELAY = {"box": "minicircuits-rc", "switch": "A"}
SCOPE = {"sample_rate": "500 MHz", "record_length": "1000"}


@pytest.mark.parametrize(
    ("role", "name", "keys", "message"),
    [
        ("noise_source", "commands", {"on": "ON\nRST", "off": "OFF"}, "one line"),
        ("noise_source", "commands", {"on": "X", "off": "X"}, "must differ"),
        ("noise_source", "commands", {"on": "1", "off": "0", "identity_match": "A"}, "identity_query"),
        ("rotator", "commands", {"move": "GO", "query": "P?"}, "where the number stands"),
        (
            "rotator",
            "commands",
            {"move": "GO {angle}", "query": "P?", "decimals": "0"},
            "cannot be set within",
        ),
        ("noise_source", "relay", RELAY, "needs `model`"),
        ("noise_source", "relay", RELAY | {"model": "RC-1SP4T-A18"}, "two-position"),
        ("noise_source", "relay", RELAY | {"model": "RC-1SPDT-A18", "coil": "5 V"}, "takes no `coil`"),
        ("noise_source", "aimtti-pl", {"settle": "-1 s"}, "greater than or equal to 0"),
        ("attenuator", "hp-11713a", {}, "x or y"),
        ("attenuator", "hp-11713a", {"x": "84908"}, "on an 11713A"),
        ("attenuator", "keysight-11713", {"x": "8494", "coil": "12 V"}, "5 V, 15 V or 24 V"),
        ("attenuator", "minicircuits-rcdat", {"model": "RC4DAT-6G-95"}, "RCDAT-6000-90"),
        ("switches", "minicircuits-rc", {"model": "RC-9SPDT"}, "RC-8SPDT-A18"),
        ("generator", "scpi-generator", {"power": "20 dBm"}, "max_power"),
        ("voltmeter", "hp-8508a", {"averages": "10"}, "1, 2, 4"),
        ("voltmeter", "keysight-pna", {"ratio": 'B/A,1";OUTP 1'}, "two receivers"),
        ("digitizer", "keysight-infiniivision", SCOPE, "more than half"),
        ("digitizer", "keysight-infiniivision", SCOPE | {"fft_size": "33"}, "multiple of 2"),
        ("digitizer", "rigol-ds1000z", {"record_length": "100000"}, "600000"),
        ("digitizer", "rigol-ds1000z", {"channels": ["2", "2"]}, "different"),
        ("digitizer", "red-pitaya", {"sample_rate": "100 MHz"}, "125 MHz divided"),
        ("thermometer", "lakeshore", {"input": "A;*RST"}, "front panel"),
    ],
)
def test_keys_that_are_refused(role, name, keys, message):
    with pytest.raises(ValidationError, match=message):
        make_options(role, name, address="unused", **keys)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"x": "8494", "y": "8496"}, range(122)),
        ({"x": "8495k", "y": "8494"}, range(82)),
        ({"y": "8495g"}, range(0, 71, 10)),
    ],
)
def test_the_settings_of_a_pair_of_attenuators(keys, expected):
    assert make_options("attenuator", "hp-11713a", address="unused", **keys).settings_db() == tuple(expected)


@pytest.mark.parametrize(
    ("role", "name", "released"),
    [
        ("noise_source", "aimtti-pl", "aimtti_pl:AimTTiPL"),
        ("digitizer", "rigol-ds1000z", "rigol_ds1000z:RigolDS1000Z"),
        ("voltmeter", "hp-8508a", "hp_8508a:HP8508A"),
        ("switches", "minicircuits-rc", "minicircuits:MiniCircuitsSwitches"),
        ("thermometer", "lakeshore", "lakeshore:LakeShore"),
    ],
)
def test_a_built_in_driver_is_still_found_by_its_released_path(role, name, released):
    assert find_driver(role, f"polbench.instruments.drivers.{released}") is find_driver(role, name)
