"""Which units a run used."""

from collections.abc import Iterator, Mapping
from dataclasses import astuple

from ...instruments import Bench, WrongInstrument
from ...instruments.roles import Identity
from ...store import Instrument
from ...store.recorder import Recorder
from ...store.records import DIODE


def record_instruments(bench: Bench, identities: Mapping[str, Identity], recorder: Recorder) -> None:
    """Log who answers or, in a resumed run, require the same units."""
    found = {item.name: item for item in _instruments(bench, identities)}
    before = recorder.log.instruments(recorder.run_id)
    if not before:
        recorder.add_instruments(found.values())
    for old in before:
        if (new := found[old.name]).serial != old.serial or new.model != old.model:
            raise WrongInstrument(
                f"{old.name} is now {new.model} {new.serial}, but this run began with {old.model} "
                f"{old.serial}. Put that unit back, or start a new run.",
                instrument=old.name,
            )


def _instruments(bench: Bench, identities: Mapping[str, Identity]) -> Iterator[Instrument]:
    for name, identity in identities.items():
        keys = bench.instruments[name].options
        who: tuple[str, str, str, str] = astuple(identity)
        yield Instrument(name, keys.driver, keys.address, *who, keys.calibration_due, keys.calibrated)
        if name == "noise_source" and (enr := bench.enr):
            model, serial = enr.stated("Model"), enr.stated("Serialnumber")
            yield Instrument(DIODE, "", "", "", model, serial, "", enr.due, enr.calibrated)
