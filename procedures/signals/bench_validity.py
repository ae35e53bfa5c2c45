"""What a calibration on a bench would hold for, from the bench's files alone."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

from ...analysis.measurement.validity import Validity
from ...formats.spelling import field_key
from ...instruments import Bench
from ...instruments.options import CONNECTION_KEYS
from .digitizer_facts import bench_facts

_LEAVES_C_ALONE = (
    *CONNECTION_KEYS,
    *("timeout", "calibrat", "acquisition_time", "record_length", "serial", "settle"),
    *("discard", "library", "module", "test_reopenings"),
)
"""How the digitizer's keys begin that do not change its gain or its channels. Any other key may."""
_STANDARDS = {
    ("noise_source", "enr"): "the ENR table",
    ("noise_source", "enr_coverage_factor"): "the ENR's coverage factor",
    ("rotator", "units_per_degree"): "the rotator's units",
    ("attenuator", "table"): "the attenuator's table",
}


def bench_validity(bench: Bench) -> Validity:
    """The digitizer's identity, range and channels are known only once it answers, and so only to a run."""
    device, facts = bench.spec.device, bench_facts(bench)
    return Validity(
        receiver=(device.name, device.serial),
        band_hz=device.band_hz,
        unit=facts.unit,
        centre_hz=facts.centre_hz,
        basis=device.basis,
        arrangement=device.arrangement,
        bench_files={name: _digest(bench, part) for name, part in _parts(bench) if part not in (None, {})},
    )


def _parts(bench: Bench) -> Iterator[tuple[str, Any]]:
    """Defaults are left out, so that a key which a later release adds changes no digest."""
    spec = bench.spec.model_dump(mode="json", exclude_defaults=True)
    for name, route in spec.get("routes", {}).items():
        yield f"the fixture of {name}", route.get("fixture")
        yield f"the source of {name}", route.get("radiates")
    for name, path in spec.get("paths", {}).items():
        yield f"the path {name}", path.get("transmission")
    for key in ("conversion", "input_match", "image_rejection_db", "alias_rejection_db"):
        yield f"the receiver's {key.removesuffix('_db')}", spec["device"].get(key)
    yield "the declared uncertainties", spec.get("uncertainty")
    yield "the impedance", spec.get("impedance_ohm")
    for role, block in spec["instruments"].items():
        for key, value in ((field_key(key), value) for key, value in block.items()):
            if (role, key) in _STANDARDS:
                yield _STANDARDS[role, key], value
            elif role == "digitizer" and not key.startswith(_LEAVES_C_ALONE):
                yield f"the digitizer's {key}", value


def _digest(bench: Bench, part: Any) -> str:
    """A file counts by its text, so that it may be renamed, or saved on another system."""

    def with_files(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: with_files(item) for key, item in value.items()}
        is_file = isinstance(value, str) and value in bench.data_files
        return bench.data_files[value].text.split() if is_file else value

    return hashlib.sha256(json.dumps(with_files(part), sort_keys=True).encode()).hexdigest()[:16]
