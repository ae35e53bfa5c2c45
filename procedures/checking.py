"""Checking a bench before trusting it: who answers, what is due, and then the wiring."""

from collections.abc import Iterator

from ..formats import InputError
from ..instruments import Bench, BenchFault
from .controls import Controls
from .feasibility import bench_warnings, nyquist_zone
from .findings import Finding
from .plan import Plan, Setting, Step
from .rack import Rack, exclusive
from .running import require_operator
from .station import station
from .wiring import WiringCheck


def check_bench(bench: Bench, controls: Controls | None = None) -> list[Finding]:
    """Test every instrument and route, at the bench file's addresses only. Sources are left off."""
    controls = controls or Controls()
    routes = Plan(
        "check",
        tuple(Step(kind, Setting(route, on=True)) for route in bench.routes for kind in ("capture", "read")),
    )
    require_operator(bench, routes, controls)
    findings = [
        Finding("warning", "bench file", text)
        for text in bench_warnings(bench, routes, controls.now().date())
    ]
    with exclusive(bench):
        try:
            with station(bench, list(bench.instruments), controls, lambda *_: None) as held:
                for finding in _walk(held.rack, controls):
                    findings.append(finding)  # one by one, so that a fault keeps those before it
        except BenchFault as fault:
            findings.append(Finding("fault", "bench", str(fault)))
    return findings


def _walk(rack: Rack, controls: Controls) -> Iterator[Finding]:
    bench, faults = rack.bench, rack.open()
    for name, slot in bench.instruments.items():
        if name in faults:
            yield Finding("fault", name, str(faults[name]))
            continue
        who, due = rack.identities[name], slot.options.calibration_due
        parts = [
            f"{who.maker} {who.model}".strip(),
            who.serial and f"serial {who.serial}",
            due and f"calibration due {due}",
        ]
        yield Finding("ok", name, ", ".join(filter(None, parts)) or "it cannot identify itself")
    if faults:
        yield Finding("warning", "wiring", "Not checked, until every instrument answers.")
        return
    covered = "digitizer" in bench.instruments
    if covered:
        try:
            range_v = bench.options("digitizer").range_v or 1.0
            nyquist_zone(bench, rack.set_range((range_v, range_v)).sample_rate_hz)
        except InputError as error:
            covered = False
            yield Finding("fault", "sample rate", str(error))
    yield from WiringCheck(rack, controls).findings(with_digitizer=covered)
