"""Checking a bench before trusting it: who answers, what is due, and then the wiring."""

from collections.abc import Iterator

from ...formats import InputError
from ...instruments import Bench, BenchFault
from ..acquisition.by_hand.checked_range import KEPT_FOR, keep_range, range_path
from ..acquisition.instrument_locks import exclusive
from ..acquisition.open_bench import OpenBench
from ..acquisition.ranging import FIRST_RANGE_V
from ..acquisition.recovery import recovering
from ..acquisition.running import require_operator
from ..controls import Controls
from ..plan import Plan, Setting, Step
from ..planning.bench_warnings import bench_warnings
from ..planning.duration import step_durations_s
from ..planning.prompts import planned_tasks
from ..planning.routing import is_cabled_by_hand, positions_in_use
from ..signals.bench_grid import bench_grid
from .findings import Finding
from .with_digitizer import WiringCheck
from .with_diode import diode_finding
from .with_rotator import radiating_findings, two_angles
from .with_voltmeter import VoltmeterCheck, uses_voltmeter


def check_bench(bench: Bench, controls: Controls | None = None) -> list[Finding]:
    """Test every instrument and route. Only the bench file's addresses are contacted, and sources are left
    off.

    Args:
        bench: The bench to test.
        controls: How to stop the check and reach an operator.

    Returns:
        The findings, in the order of the tests. An instrument that fails is a finding, and raises nothing.

    Raises:
        InputError: The bench needs an operator, and there is none.
        BenchBusy: Another process is driving the bench.
    """
    controls, plan = controls or Controls(), _outline(bench)
    bench.check_addresses(bench.instruments)
    require_operator(bench, plan, controls)
    findings = [
        Finding("warning", "bench file", t) for t in bench_warnings(bench, plan, controls.now().date())
    ]
    with exclusive(bench):
        try:
            with recovering(bench, list(bench.instruments), controls, lambda *_: None) as recovery:
                _expect_prompts(recovery.open_bench, plan, controls)
                for finding in _walk(recovery.open_bench, recovery.controls):
                    findings.append(finding)  # one by one, so that a fault keeps those before it
        except BenchFault as fault:
            findings.append(Finding("fault", "bench", str(fault)))
    return findings


def _outline(bench: Bench) -> Plan:
    """The connections that a check makes, for the warnings and the operator that they call for."""
    has, steps = bench.instruments.__contains__, []
    for route in bench.routes:
        if has("digitizer") and has("noise_source"):
            steps.append(Step("capture", Setting(route, "noise", True)))
        if has("digitizer") and has("generator"):
            steps.append(Step("capture", Setting(route, "generator", True)))
        if uses_voltmeter(bench) and route in ("input1", "input2"):
            steps += [
                Step("read", Setting(route, "generator", True, detector=d)) for d in ("output1", "output2")
            ]
    for route in bench.radiating if _has_source_and_digitizer(bench) else ():
        steps += [Step("capture", setting) for setting in two_angles(bench, route)]
    return Plan("check", tuple(steps))


def _has_source_and_digitizer(bench: Bench) -> bool:
    has = bench.instruments.__contains__
    return has("digitizer") and (has("noise_source") or has("generator"))


def _expect_prompts(open_bench: OpenBench, outline: Plan, controls: Controls) -> None:
    """They can be counted where the check only takes noise through each route."""
    bench = open_bench.bench
    is_plain = set(bench.instruments) <= {"noise_source", "digitizer", "thermometer"} and not bench.radiating
    if open_bench.prompter and is_plain and is_cabled_by_hand(bench):
        tasks = planned_tasks(bench, outline.steps, joined=controls.joins_prompts)
        work_s = sum(step_durations_s(bench, outline))
        open_bench.prompter.expect([task.duration_s for step in tasks for task in step], work_s)


def _range_finding(wiring: WiringCheck, controls: Controls) -> Finding:
    first_v, second_v = wiring.capturer.needed_v.tolist()
    try:
        keep_range(wiring.bench, (first_v, second_v), controls.now())
    except InputError as error:
        return Finding("warning", "range", f"Each run will have to find the range again. {error}")
    hours, path = KEPT_FOR.total_seconds() / 3600, range_path(wiring.bench)
    return Finding("ok", "range", f"kept in {path.name} for the runs of the next {hours:g} hours")


def _walk(open_bench: OpenBench, controls: Controls) -> Iterator[Finding]:
    for test in (_identities, _switches):
        found = list(test(open_bench))
        yield from found
        if any(finding.level == "fault" for finding in found):
            yield Finding("warning", "wiring", "Not checked, until every instrument works.")
            return
    if "thermometer" in open_bench.drivers:
        yield Finding("ok", "temperature", f"{open_bench.temperature_k():.1f} K")
    try:
        yield from _wiring(open_bench, controls)
    except InputError as error:
        yield Finding("fault", "bench file", f"The wiring cannot be checked: {error}")


def _identities(open_bench: OpenBench) -> Iterator[Finding]:
    faults = open_bench.open()
    for name, entry in open_bench.bench.instruments.items():
        if name in faults:
            yield Finding("fault", name, str(faults[name]))
            continue
        who, due = open_bench.identities[name], entry.options.calibration_due
        parts = [f"{who.maker} {who.model}".strip()]
        if who.serial:
            parts.append(f"serial {who.serial}")
        if due:
            parts.append(f"calibration due {due}")
        yield Finding("ok", name, ", ".join(filter(None, parts)) or "it cannot identify itself")


def _switches(open_bench: OpenBench) -> Iterator[Finding]:
    """With the sources off, drive each switch to every position that the bench file uses."""
    for name, positions in positions_in_use(open_bench.bench).items():
        box = name.split(".")[0]
        if open_bench.bench.instruments[box].options.needs_operator:
            continue
        for position in sorted(positions):
            try:
                open_bench.move({name: position})
            except BenchFault as fault:
                yield Finding("fault", f"switch {name}", f"It does not reach position {position}: {fault}")
                return


def _wiring(open_bench: OpenBench, controls: Controls) -> Iterator[Finding]:
    bench, wiring = open_bench.bench, None
    has = bench.instruments.__contains__
    if has("digitizer"):
        range_v = bench.digitizer.range_v or FIRST_RANGE_V
        rate_hz = open_bench.set_range((range_v, range_v)).sample_rate_hz
        try:
            bench_grid(bench, rate_hz)
        except InputError as error:
            yield Finding("fault", "sample rate", str(error))
            return
    if _has_source_and_digitizer(bench):
        for route in bench.radiating:
            yield from radiating_findings(open_bench, controls, route)
    if _has_source_and_digitizer(bench) and bench.routes:
        wiring = WiringCheck(open_bench, controls)
        found = list(wiring.findings())
        yield from found
        if any(finding.level == "fault" for finding in found):
            return
        if wiring.by_noise and is_cabled_by_hand(bench) and bench.digitizer.range_v is None:
            yield _range_finding(wiring, controls)
    reads_diode = has("digitizer") and has("internal_diode")
    if reads_diode:
        yield diode_finding(open_bench, controls)
    if uses_voltmeter(bench) and bench.routes:
        # A gain in fractions of full scale says nothing of what the voltmeter should read.
        noise_gain = wiring.noise_gain if wiring and bench.digitizer.in_volts else None
        check = VoltmeterCheck(open_bench, controls, noise_gain)
        yield from check.findings(with_routes=wiring is None)
    elif wiring is None and not reads_diode and not (bench.radiating and _has_source_and_digitizer(bench)):
        raise InputError("it needs a digitizer with a source, or a voltmeter and no frequency conversion.")
