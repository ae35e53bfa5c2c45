"""A fault says which instrument caused it, and what is done about it does not depend on its wording."""

from itertools import count

import pytest

from polbench.instruments import BenchFault
from polbench.instruments.drivers.accessories.lakeshore import LakeShore
from polbench.instruments.drivers.scopes.infiniivision import InfiniiVision
from polbench.instruments.drivers.switching.minicircuits import MiniCircuitsSwitches
from polbench.instruments.roles import Identity
from polbench.procedures.acquisition.open_drivers import OpenDrivers

from support.troubled_bench import TroubledBench

RETRIES = 4  # the default


def fail(monkeypatch, driver, method, messages):
    """Make a driver raise a plain fault for each message, as a user's driver would, and then work."""
    original, messages = getattr(driver, method), iter(messages)

    def failing(*arguments):
        if (message := next(messages, None)) is not None:
            raise BenchFault(message)
        return original(*arguments)

    monkeypatch.setattr(driver, method, failing)


@pytest.mark.parametrize("wording", ["It failed.", "Failure {} at the sensor.", "Probe {} reads back badly."])
def test_one_instrument_gets_the_same_retries_however_its_faults_are_worded(tmp_path, monkeypatch, wording):
    fail(monkeypatch, LakeShore, "read_temperature_k", map(wording.format, count()))
    with TroubledBench(tmp_path) as lab:
        with pytest.raises(BenchFault) as caught:
            lab.run()
        assert caught.value.instrument == "thermometer"
        assert len(lab.events("fault")) == 1 + RETRIES


def test_two_instruments_have_their_own_retries_though_their_faults_read_alike(tmp_path, monkeypatch):
    def start_failing():
        fail(monkeypatch, InfiniiVision, "acquire", ["It failed."] * 3)
        fail(monkeypatch, LakeShore, "read_temperature_k", ["It failed."] * 3)

    with TroubledBench(tmp_path) as lab:
        lab.run(at={2: start_failing})
        assert len(lab.events("fault")) == 6 > 1 + RETRIES
        assert len(lab.events("recovered")) == 1


def test_a_fault_while_connecting_names_the_box(tmp_path, monkeypatch):
    identify = MiniCircuitsSwitches.identify

    with TroubledBench(tmp_path) as lab:

        def refuse_one_box(driver):
            if f"::{lab.servers['inputs'].port}::" in driver.config.address:
                raise BenchFault("It failed.")
            return identify(driver)

        monkeypatch.setattr(MiniCircuitsSwitches, "identify", refuse_one_box)
        with pytest.raises(BenchFault) as caught:
            lab.run()
        assert caught.value.instrument == "inputs"


class UsersDriver:
    def __init__(self, firmware="", **attributes):
        self.identity = Identity(firmware=firmware)
        vars(self).update(attributes)

    def make_safe(self):
        raise BenchFault("Its supply failed.", instrument="noise_source")


def test_a_driver_may_name_the_instrument_itself():
    drivers = OpenDrivers()
    drivers.add("attenuator", UsersDriver())
    with pytest.raises(BenchFault, match=r"^Its supply failed\.$") as caught:
        drivers["attenuator"].make_safe()
    assert caught.value.instrument == "noise_source"


@pytest.mark.parametrize(
    ("driver", "only_listens"),
    [
        (UsersDriver(), True),
        (UsersDriver("1.0"), False),
        (UsersDriver("1.0", only_listens=True), True),
        (UsersDriver(only_listens=False), False),
    ],
)
def test_a_driver_says_whether_it_only_listens_or_else_its_firmware_does(driver, only_listens):
    drivers = OpenDrivers()
    drivers.add("attenuator", driver)
    assert drivers.only_listens("attenuator") is only_listens
