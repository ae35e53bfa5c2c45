"""One contract for each role, held by all its drivers, against simulated instruments on loopback.

What is checked is what reached the rig behind the instrument, not what the driver says.
"""

import cmath
import contextlib
import math
import re
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pytest

from polbench.formats import InputError
from polbench.instruments.drivers.base import wait_until
from polbench.instruments.errors import BenchFault, NotLocked, WrongInstrument
from polbench.instruments.link import Links
from polbench.instruments.registry import ROLES, driver_names, find_driver
from polbench.instruments.sim import models
from polbench.instruments.sim.scenario import RADIOS
from polbench.instruments.sim.server import serve

from support.scripted_instrument import open_driver
from support.stub_rig import StubRig


@dataclass(frozen=True)
class Case:
    role: str
    name: str
    model: object = None
    keys: dict = field(default_factory=dict)
    answers: bool = True
    variant: str = ""
    """Which model, where one driver has several."""
    stride: int = 1
    """Faults strike every message, or every so many where a driver sends a long list of like settings."""

    def __str__(self):
        parts = [self.role, self.name, self.keys.get("box"), self.keys.get("model"), self.variant]
        return "-".join(filter(None, parts))


def rc(model):
    return partial(models.MiniCircuitsRc, box="box", model=model)


B11713, A11713 = partial(models.Keysight11713, box="box"), partial(models.Hp11713A, box="box")
PAIR, COIL, SPDT = {"x": "8494", "y": "8496"}, {"coil": "24 V"}, {"model": "RC-8SPDT-A18"}
NOISE_BOX = {"on": "NOISE ON", "off": "NOISE OFF", "query": "NOISE?", "on_reply": "on", "off_reply": "off"}
NOISE_BOX |= {"identity_query": "*IDN?", "identity_match": "Noise box"}
SCOPE = {"sample_rate": "500 MHz", "record_length": "6000"}
SMALL = {"sample_rate": "400 MHz", "record_length": "10000"}
CLIP_AT_THE_SCREEN = ("rigol-dho", "siglent-sds", "tektronix", "rs-rtb")
STAGE = {"move": "MOVE {angle}", "query": "POS?", "reply": "POS {angle}", "stop": "STOP"}
STAGE |= {"identity_query": "*IDN?", "identity_match": "Rotator"}

CASES = [
    Case("noise_source", "aimtti-pl", models.AimTtiPl),
    Case("noise_source", "rigol-dp800", models.RigolDp800),
    Case("noise_source", "siglent-spd", models.SiglentSpd),
    # It has no identity to give, so its faults are tested with its dialogue.
    Case("noise_source", "serial-relay", models.SerialRelay, answers=False),
    Case("noise_source", "relay", B11713, {"box": "keysight-11713", "switch": "S9", **COIL}),
    Case("noise_source", "relay", A11713, {"box": "hp-11713a", "switch": "S0"}, answers=False),
    Case("noise_source", "relay", rc(**SPDT), {"box": "minicircuits-rc", "switch": "H", **SPDT}),
    Case("noise_source", "commands", models.CommandNoiseSource, NOISE_BOX),
    Case("noise_source", "manual"),
    Case("internal_diode", "manual"),
    Case("attenuator", "keysight-11713", B11713, PAIR | COIL),
    Case("attenuator", "hp-11713a", A11713, PAIR, answers=False),
    Case("attenuator", "minicircuits-rcdat", models.MiniCircuitsRcdat, {"model": "RCDAT-6000-110"}),
    Case("attenuator", "manual", None, {"maximum": "60 dB", "step": "0.1 dB"}),
    *(
        Case("switches", "minicircuits-rc", rc(model), {"model": model})
        for model in ("RC-8SPDT-A18", "RC-1SP4T-A18", "RC-2SP6T-A12")
    ),
    Case("switches", "keysight-11713", B11713, COIL),
    Case("switches", "hp-11713a", A11713, answers=False),
    Case("switches", "manual", None, {"switches": {"feed": "3", "load": "2"}}),
    Case("generator", "scpi-generator", models.ScpiGenerator, {"model": "N5181"}),
    Case("generator", "manual"),
    Case("voltmeter", "hp-8508a", models.Hp8508A, {"lock_timeout": "0 s", "reading_time": "0 s"}),
    Case("voltmeter", "keysight-pna", models.KeysightPna, {"averages": "2"}),
    Case("voltmeter", "scpi-vna", models.CopperMountain, {"averages": "2"}, variant="cmt", stride=2),
    Case("voltmeter", "scpi-vna", models.KeysightEna, variant="ena", stride=5),
    Case("voltmeter", "scpi-vna", models.RohdeSchwarzZnb, variant="znb", stride=5),
    Case("voltmeter", "nanovna", models.NanoVna, {"power": "-20 dBm"}, answers=False),
    Case("voltmeter", "nanovna-v2", models.NanoVnaV2, {"power": "-20 dBm", "averages": "2"}, answers=False),
    Case("voltmeter", "manual"),
    Case("tone_isolator", "relay", rc(**SPDT), {"box": "minicircuits-rc", "switch": "G", **SPDT}),
    Case("tone_isolator", "serial-relay", models.SerialRelay, answers=False),
    Case("tone_isolator", "manual"),
    Case("digitizer", "keysight-infiniivision", partial(models.InfiniiVision, memory=6000), SCOPE),
    Case("digitizer", "rigol-ds1000z", models.RigolDs1000Z, SCOPE),
    Case("digitizer", "rigol-dho", models.RigolDho, SMALL, stride=7),
    Case("digitizer", "siglent-sds", partial(models.SiglentSds, page=6000), SMALL, variant="hd", stride=7),
    Case("digitizer", "siglent-sds", models.SiglentSdsPlus, SMALL, variant="plus", stride=31),
    Case("digitizer", "tektronix", models.TektronixMso, SMALL, variant="mso", stride=7),
    Case("digitizer", "tektronix", models.TektronixMdo, SMALL, variant="mdo", stride=31),
    Case("digitizer", "rs-rtb", models.RohdeSchwarzRtb, SMALL, stride=7),
    Case("digitizer", "red-pitaya", models.RedPitaya),
    Case("thermometer", "lakeshore", models.LakeShore),
    Case("thermometer", "manual", None, {"ask_every": "0 s"}),
    Case("rotator", "commands", models.CommandRotator, STAGE),
    Case("rotator", "manual"),
]


def cases(*roles, wired=False):
    chosen = [c for c in CASES if c.role in (roles or ROLES) and not (wired and not (c.model and c.answers))]
    return pytest.mark.parametrize("case", chosen, ids=str)


def person(rig, prompt):
    """Does what a prompt says, and reads the dials."""
    ratio = rig.ratio(rig.frequency_hz) if callable(rig.ratio) else rig.ratio
    if found := re.search("(?:noise source|internal diode) (ON|OFF)", prompt):
        rig.power_noise_source(28.0 * (found[1] == "ON"))
    elif found := re.search("(Connect|Isolate) the tone", prompt):
        rig.power_noise_source(28.0 * (found[1] == "Connect"))  # the stub has only one thing to switch
    elif found := re.search(r"attenuator to (\S+) dB", prompt):
        rig.set_attenuator({"dial": float(found[1])})
    elif found := re.search(r"switch (\w+) to position (\d+)", prompt):
        rig.set_switch("box", found[1], int(found[2]))
    elif found := re.search(r"generator to (\S+) MHz and (\S+) dBm", prompt):
        rig.dials = float(found[1]) * 1e6, float(found[2])
    elif found := re.search("output (ON|OFF)", prompt):
        frequency_hz, power_dbm = getattr(rig, "dials", (0, 0))
        rig.set_tone(frequency_hz, power_dbm if found[1] == "ON" else None)
    elif found := re.search(r"mount to (\S+) degrees", prompt):
        rig.turn_source(float(found[1]))
    elif "angle of the source" in prompt:
        return f"{rig.angle_deg}"
    elif "B/A in dB" in prompt:
        return f"{20 * math.log10(abs(ratio))}" if rig.locked else "unlocked"
    elif "in degrees" in prompt:
        return f"{math.degrees(cmath.phase(ratio))}"
    elif "temperature" in prompt:
        return f"{rig.kelvin} K"
    else:
        raise AssertionError(f"unexpected prompt: {prompt}")
    return ""


class Stand:
    """One instrument, served, with a rig behind it."""

    def __init__(self, case, stack):
        self.case, self.rig = case, StubRig()
        self.server = stack.enter_context(serve(case.model(self.rig))) if case.model else None
        self.links = stack.enter_context(Links())

    def open(self, **keys):
        """Opens on fresh connections, as recovery from a fault does."""
        self.links.close()
        return self.add(self.case, **keys)

    def add(self, case, **keys):
        keys = case.keys | keys | ({"address": self.server.address} if self.server else {})
        return open_driver(self.links, case.role, case.name, partial(person, self.rig), **keys)

    def sees(self, condition):
        """Only an instrument that never answers may still be at work when its driver returns."""
        return wait_until(condition, 0 if self.case.answers else 5)

    def noise_is_on(self):
        if self.case.name == "relay":
            return self.rig.switches["box", self.case.keys["switch"]] == 2
        return self.rig.supply_v > 27


@pytest.fixture
def stand(case):
    with contextlib.ExitStack() as stack:
        yield Stand(case, stack)


def test_every_driver_has_a_case():
    radios = {("digitizer", name) for name in RADIOS}  # test_radio_contract.py has their contract
    tested = {find_driver(*pair) for pair in {(c.role, c.name) for c in CASES} | radios}
    assert tested == {find_driver(role, name) for role in ROLES for name in driver_names(role)}


@cases("noise_source", "internal_diode", "tone_isolator")
def test_noise_source(stand):
    source = stand.open()
    assert not stand.noise_is_on()
    for on in (True, True, False, True):
        source.set_on(on)
        assert stand.sees(lambda on=on: stand.noise_is_on() == on)
        assert source.is_on() is on
    source = stand.open()
    source.make_safe()
    assert stand.sees(lambda: not stand.noise_is_on())
    assert source.is_on() is False


@cases("attenuator")
def test_attenuator(stand):
    attenuator = stand.open()
    settings_db = attenuator.config.settings_db()
    assert settings_db[0] == 0
    assert list(settings_db) == sorted(set(settings_db))
    for setting_db in settings_db[::-1]:
        attenuator.set_attenuation(setting_db)
        assert stand.sees(lambda setting_db=setting_db: stand.rig.attenuation_db == setting_db)
        assert attenuator.read_attenuation_db() == setting_db
    for missing_db in (-1, 3.14, settings_db[-1] + 1, math.nan):
        with pytest.raises(InputError, match="no setting"):
            attenuator.set_attenuation(missing_db)
    stand.open().make_safe()
    assert stand.sees(lambda: stand.rig.attenuation_db == settings_db[-1])


@cases("switches")
def test_switches(stand):
    box, wanted = stand.open(), {}
    for switch, positions in box.config.positions().items():
        for position in positions:
            box.set_position(switch, position)
            wanted[switch] = position
            assert stand.sees(lambda: all(stand.rig.switches["box", s] == p for s, p in wanted.items()))
            assert wanted.items() <= box.read_positions().items()
        for bad in ((switch, 0), (switch, len(positions) + 1), ("Z", 1)):
            with pytest.raises(InputError, match="has no"):
                box.set_position(*bad)
    box.make_safe()
    assert box.read_positions() == wanted


@cases("generator")
def test_generator(stand):
    generator = stand.open()
    generator.set_tone(1420405751.768, -17.5)
    assert stand.rig.power_dbm is None
    generator.set_on(True)
    for tone in (generator.read_tone(), (stand.rig.frequency_hz, stand.rig.power_dbm)):
        assert tone == pytest.approx((1420405751.768, -17.5), abs=0.01, rel=0)
    assert generator.is_on() is True
    generator = stand.open()
    generator.make_safe()
    assert stand.rig.power_dbm is None
    assert generator.is_on() is False


@cases("voltmeter")
def test_voltmeter(stand):
    stand.rig.ratio = lambda frequency_hz: 0.5 * np.exp(-2j * np.pi * frequency_hz * 3e-9)
    frequency_hz = np.linspace(100e6, 300e6, 5)
    voltmeter = stand.open()
    always_on = getattr(voltmeter.config, "always_on", False)
    assert always_on or stand.rig.power_dbm is None

    def read(tone_hz):
        stand.rig.set_tone(tone_hz, -10)
        return voltmeter.read_ratio(tone_hz)

    if always_on:
        ratio = voltmeter.sweep_ratio(frequency_hz, -20)
        assert voltmeter.sweep_ratio(frequency_hz[2:3], -20) == pytest.approx(ratio[2:3])
        assert (voltmeter.is_on(), stand.rig.frequency_hz) == (True, pytest.approx(50e3, abs=1))
        with pytest.raises(InputError, match="cannot change its level"):
            voltmeter.sweep_ratio(frequency_hz, -30)
    elif voltmeter.config.sweeps:
        ratio = voltmeter.sweep_ratio(frequency_hz, -20)
        assert (stand.rig.power_dbm, voltmeter.is_on()) == (None, False)
        stand.server.model.power_cycle()
        assert (stand.rig.power_dbm, voltmeter.is_on()) == (-5, True)
        assert voltmeter.sweep_ratio(frequency_hz[2:3], -20) == pytest.approx(ratio[2:3])
        with pytest.raises(InputError, match="even steps"):
            voltmeter.sweep_ratio(frequency_hz[[0, 1, 3]], -20)
    else:
        stand.rig.locked = False
        with pytest.raises(NotLocked, match="input A"):
            read(136e6)
        stand.rig.locked = True
        ratio = [read(tone_hz) for tone_hz in frequency_hz]
    assert ratio == pytest.approx(stand.rig.ratio(frequency_hz), rel=2e-4)  # an 8508A prints four digits


@cases("digitizer")
def test_digitizer(stand):
    digitizer, rig = stand.open(), stand.rig
    with pytest.raises(BenchFault, match="configure"):
        digitizer.acquire()
    settings = digitizer.configure((0.1, 0.03))
    assert settings.range_v[0] >= 0.1
    assert settings.range_v[1] >= 0.03
    for _ in range(3):
        triggers, record = rig.triggers, digitizer.acquire()
        assert rig.triggers == triggers + 1
        _, count, rate_hz, range_v, _ = rig.calls[-1]
        assert record.codes.shape == (count, 2)
        assert record.sample_rate_hz == settings.sample_rate_hz == pytest.approx(rate_hz)
        if stand.case.name in CLIP_AT_THE_SCREEN:
            assert all(0.9 < share < 1 for share in np.divide(settings.range_v, range_v))
        else:
            assert settings.range_v == pytest.approx(range_v)
        error_v = record.codes * np.array(record.volts_per_code) - rig.volts(count).T
        assert np.all(np.abs(error_v) <= 0.5001 * np.array(record.step_v))
        assert record.clipped == (0, 0)
    assert digitizer.read_settings() == settings
    assert stand.open().configure(settings.range_v) == settings

    digitizer = stand.open()
    assert digitizer.configure((1e3, 1e-9)).range_v[1] <= settings.range_v[1]
    digitizer.configure(settings.range_v)
    rig.amplitude_v = (0.9 * settings.range_v[0], 2 * settings.range_v[1])
    record = digitizer.acquire()
    assert record.clipped[0] == 0
    assert record.clipped[1] / len(record.codes) == pytest.approx(2 / 3, abs=0.03)  # |sin| > 1/2


@cases("digitizer")
@pytest.mark.parametrize("method", ["read_settings", "acquire"])
def test_a_digitizer_notices_a_power_cycle(stand, method):
    digitizer = stand.open()
    digitizer.configure((0.1, 0.1))
    stand.server.model.power_cycle()
    with pytest.raises(BenchFault):
        getattr(digitizer, method)()


class WideScope(models.InfiniiVision):
    """Clips beyond its screen, as the DSOX1102G's published preamble shows that a real one does."""

    codes_per_division = 25


@pytest.mark.parametrize(
    "case", [Case("digitizer", "keysight-infiniivision", partial(WideScope, memory=6000), SCOPE)], ids=str
)
def test_a_range_from_the_preamble_can_be_asked_for_again(stand):
    settings = stand.open().configure((0.1, 0.11))
    assert settings.range_v == pytest.approx((0.02 * 128 / 25, 0.05 * 128 / 25))
    assert stand.open().configure(settings.range_v) == settings


class QuirkyRigol(models.RigolDs1000Z):
    """Gives 1200 points in every preamble, as firmware 00.04.02 has, and each channel its own step."""

    def _preamble(self):
        fields = super()._preamble().split(",")
        fields[2], fields[7] = "1200", str(float(fields[7]) * {1: 1.033, 2: 1.02}[self.source()])
        return ",".join(fields)

    _preamble.headers = ("WAVeform:PREamble?",)


@pytest.mark.parametrize("case", [Case("digitizer", "rigol-ds1000z", QuirkyRigol, SCOPE)], ids=str)
def test_a_rigol_gives_its_whole_record_and_finds_its_range_again(stand):
    scope = stand.open()
    settings = scope.configure((0.09, 0.09))
    assert settings.range_v == pytest.approx(0.02 * 128 / 25 * np.array([1.033, 1.02]))
    assert len(scope.acquire().codes) == 6000
    assert stand.open().configure(settings.range_v) == settings
    assert stand.open().configure((0.105, 0.105)).range_v == pytest.approx((0.1058, 0.2611), abs=1e-4)


class ThinningScope(models.InfiniiVision):
    def get(self, name, channel=1):
        return "NORM" if name == "points_mode" else super().get(name, channel)


@pytest.mark.parametrize(
    "case",
    [Case("digitizer", "keysight-infiniivision", ThinningScope, SCOPE | {"record_length": "100000"})],
    ids=str,
)
def test_a_thinned_record_does_not_pass_for_a_slower_rate(stand):
    with pytest.raises(BenchFault, match="thinned"):
        stand.open().configure((0.1, 0.1))


@cases("thermometer")
def test_thermometer(stand):
    thermometer = stand.open()
    for stand.rig.kelvin in (296.15, 77.35):
        assert thermometer.read_temperature_k() == stand.rig.kelvin


@cases("rotator")
def test_rotator(stand):
    rotator = stand.open(minimum="-90 deg")
    for angle_deg in (165, 0, 0, -22.5):
        rotator.set_angle(angle_deg)
        assert stand.rig.angle_deg == rotator.read_angle_deg() == angle_deg
    with pytest.raises(InputError, match="outside the range of the rotator"):
        rotator.set_angle(-91)
    rotator = stand.open()
    rotator.make_safe()
    assert stand.rig.angle_deg == rotator.read_angle_deg() == -22.5


def work(stand, driver):
    """Something typical of the role. Returns whether the rig bears the driver out."""
    rig = stand.rig
    match stand.case.role:
        case "noise_source" | "tone_isolator":
            driver.set_on(True)
            return stand.noise_is_on()
        case "attenuator":
            driver.set_attenuation(17)
            return rig.attenuation_db == 17
        case "switches":
            switch = next(iter(driver.config.positions()))
            driver.set_position(switch, 2)
            return rig.switches["box", switch] == 2
        case "generator":
            driver.set_tone(136e6, -20)
            driver.set_on(True)
            return (rig.frequency_hz, rig.power_dbm) == (136e6, -20)
        case "voltmeter" if driver.config.sweeps:
            return np.allclose(driver.sweep_ratio(np.array([1e8, 2e8]), -20), rig.ratio) and not rig.power_dbm
        case "voltmeter":
            rig.set_tone(136e6, -20)
            return cmath.isclose(driver.read_ratio(136e6), rig.ratio, rel_tol=2e-4)
        case "rotator":
            # A move that is ignored in silence shows only by the wait.
            driver.config = driver.config.model_copy(update={"timeout_s": 0.05})
            driver.set_angle(target_deg := 30.0 - rig.angle_deg)
            return rig.angle_deg == target_deg
        case "digitizer":
            driver.configure((0.1, 0.1))
            record = driver.acquire()
            return np.allclose(
                record.codes * record.volts_per_code, rig.volts(len(record.codes)).T, atol=1e-3
            )
    return driver.read_temperature_k() == rig.kelvin


@cases(wired=True)
@pytest.mark.parametrize("kind", ["drop", "garble", "error"])
def test_a_fault_at_any_message_is_raised_or_harmless_and_reopening_recovers(stand, kind):
    # A Rigol is asked *OPC? after every command, and each kind of fault meets that on the other drivers.
    match = ":" if stand.case.name in ("rigol-ds1000z", "rigol-dho") else ""
    for struck, after in enumerate(range(0, 300, stand.case.stride)):
        stand.server.model.power_cycle()
        stand.server.inject(kind, after, match)
        try:
            sound = work(stand, stand.open())
        except BenchFault as fault:
            assert not isinstance(fault, WrongInstrument)
            assert stand.server.address in str(fault)
        else:
            assert sound
            if len(stand.server.injected) == struck:  # the work ended before the fault was due
                break
    else:
        pytest.fail("the work never ends")
    assert after > 0 or kind == "error"


@cases(wired=True)
def test_a_reply_that_comes_late(stand):
    stand.server.inject("late-reply", late_s=60)
    with pytest.raises(BenchFault, match="no reply"):
        stand.open(timeout="20 ms")


@cases("digitizer")
def test_a_truncated_block(stand):
    digitizer = stand.open()
    digitizer.configure((0.1, 0.1))
    stand.server.inject("truncate")
    digitizer.link.timeout_s = 0.3
    with pytest.raises(BenchFault, match="cut short"):
        digitizer.acquire()


@cases("noise_source", "generator", "attenuator", wired=True)
def test_make_safe_acts_even_over_a_failed_link(stand):
    driver = stand.open()
    assert work(stand, driver)
    driver.link.fault("a test says so", "")
    with pytest.raises(BenchFault, match="can no longer be used"):
        driver.make_safe()
    safe = {
        "noise_source": lambda: not stand.noise_is_on(),
        "generator": lambda: stand.rig.power_dbm is None,
        "attenuator": lambda: stand.rig.attenuation_db >= 110,
    }
    assert wait_until(safe[stand.case.role], 5)


@pytest.mark.parametrize("case", [c for c in CASES if c.name in ("keysight-pna", "scpi-vna")], ids=str)
def test_a_sweep_that_fails_ends_its_tone(stand):
    analyser = stand.open()
    stand.server.inject("error", match="IMM" if stand.case.variant == "znb" else "SING")
    with pytest.raises(BenchFault, match="reports the error"):
        analyser.sweep_ratio(np.array([1e8]), -20)
    assert wait_until(lambda: stand.rig.power_dbm is None, 5)


@cases(wired=True)
def test_another_serial_number_is_the_wrong_instrument(stand):
    assert stand.open(serial=stand.open().identity.serial.lower()).identity.serial.startswith("SIM")
    with pytest.raises(WrongInstrument, match="serial number is 'SIM"):
        stand.open(serial="1234")


@cases(wired=True)
def test_another_model_is_the_wrong_instrument(case):
    other = models.AimTtiPl if case.role == "thermometer" else models.LakeShore
    if case.keys.get("model", "").startswith("RC"):
        other = rc("RC-2SPDT-A18")
    with contextlib.ExitStack() as stack, pytest.raises(WrongInstrument, match="Correct the address"):
        Stand(replace(case, model=other), stack).open()


@pytest.mark.parametrize("case", [c for c in CASES if c.role == "attenuator" and "11713" in c.name], ids=str)
def test_one_11713_in_three_roles(stand):
    coil = COIL if stand.case.answers else {}
    relay = Case("noise_source", "relay", keys={"box": stand.case.name, "switch": "S0", **coil})
    switches = Case("switches", stand.case.name, keys=coil)
    attenuator = stand.open()
    attenuator.set_attenuation(35)
    assert stand.sees(lambda: stand.rig.attenuation_db == 35)
    stand.rig.calls.clear()
    source = stand.add(relay)
    source.set_on(True)
    box = stand.add(switches)
    box.set_position("S9", 2)
    assert stand.add(stand.case).read_attenuation_db() == 35
    assert box.read_positions() == {"S9": 2, "S0": 2}
    source.make_safe()
    assert stand.sees(lambda: stand.rig.switches == {("box", "S9"): 2, ("box", "S0"): 1})
    assert {sum(call[1].values()) for call in stand.rig.calls if call[0] == "set_attenuator"} == {35}


@pytest.mark.parametrize("case", [Case("switches", "keysight-11713", B11713, COIL)], ids=str)
def test_two_coil_voltages_on_one_bank_are_refused(stand):
    stand.open()
    with pytest.raises(InputError, match="one supply"):
        stand.add(stand.case, coil="5 V")


@cases("switches", wired=True)
def test_a_stuck_switch(stand):
    box = stand.open()
    stand.server.model.jam(next(iter(box.config.positions())))
    with pytest.raises(BenchFault, match=r"switch \w+ reads back"):
        work(stand, box)
