"""Whether a bench can take a step, and how long a plan will last."""

import math
from datetime import date

import numpy as np

from ..formats import InputError, format_quantity
from ..formats.spelling import suggest
from ..instruments import Bench
from ..instruments.bench_file import Connection, Paths
from ..instruments.options import SwitchOptions
from .injection import drive
from .levels import attenuator_settings_db, input_level_dbm, tone_source
from .plan import Plan, Setting, Step

MARGIN_CHANNELS = 4
"""Kept beyond each edge of the band, so that a tone at the edge is caught whole."""


def connections(bench: Bench, setting: Setting) -> dict[str, Connection]:
    """The route and the paths that a setting needs, by name."""
    names = [
        setting.source,
        setting.detector,
        *(["reference"] if setting.detector != "digitizer" else []),
        "swapped" if setting.swapped else "straight",
        "bypass" if setting.bypass else "receiver",
    ]
    found = {f"path {name}": path for name in names if (path := getattr(bench.spec.paths, name))}
    return (
        found
        if setting.route is None
        else {f"route {setting.route}": bench.spec.routes[setting.route], **found}
    )


def switch_positions(bench: Bench, setting: Setting) -> dict[str, int]:
    positions: dict[str, int] = {}
    for name, connection in connections(bench, setting).items():
        for switch, position in connection.switches.items():
            if positions.setdefault(switch, position) != position:
                raise InputError(
                    f"{name} needs {switch} at {position}, but another connection of this step needs it at "
                    f"{positions[switch]}. Correct {bench.file.name}."
                )
    return positions


def positions_in_use(bench: Bench) -> dict[str, set[int]]:
    """Each switch's positions in any route or path."""
    paths = (getattr(bench.spec.paths, name) for name in Paths.model_fields)
    used: dict[str, set[int]] = {}
    for connection in filter(None, (*bench.spec.routes.values(), *paths)):
        for switch, position in connection.switches.items():
            used.setdefault(switch, set()).add(position)
    return used


def nyquist_zone(bench: Bench, sample_rate_hz: float) -> int:
    """The zone, from 1, in which the digitizer sees the band. Raises `InputError` if it spans two."""
    device = bench.spec.device
    low, high = device.band_hz
    if conversion := device.conversion:
        sign = 1 if conversion.sideband == "upper" else -1
        low, high = sorted(sign * (f - conversion.lo_hz) for f in (low, high))
        if low <= 0:
            side = "above" if sign > 0 else "below"
            raise InputError(
                f"With the {conversion.sideband} sideband the whole band must lie {side} the LO. "
                "Correct conversion."
            )
    half_hz = sample_rate_hz / 2
    # The window spreads a digitizer's offset, and a zone's mirror image, over two channels.
    margin_hz = 3 * sample_rate_hz / bench.options("digitizer").fft_size
    zone = int(low // half_hz)
    if low - margin_hz < zone * half_hz or high + margin_hz > (zone + 1) * half_hz:
        edge = format_quantity(round((low + high) / 2 / half_hz) * half_hz, "Hz")
        a, b, rate = (format_quantity(f, "Hz") for f in (low, high, sample_rate_hz))
        raise InputError(
            f"A sample rate of {rate} cannot cover the band, which reaches the digitizer from {a} to "
            f"{b}: it comes within three channels of {edge}, where the spectrum folds onto itself. "
            "Choose another sample_rate, a larger fft_size or a narrower band."
        )
    return zone + 1


def require(bench: Bench, role: str, what: str, otherwise: str = "") -> None:
    if role not in bench.instruments:
        raise InputError(f"{what} needs the role {role}, which {bench.file.name} lacks. Add it{otherwise}.")


def check_step(bench: Bench, step: Step) -> None:
    """Raise `InputError` unless the bench can take a step, and safely."""
    setting, paths = step.setting, bench.spec.paths
    if setting.route is None and (setting.on or step.kind in ("capture", "read", "sweep")):
        raise InputError(f"no route has been set. Add route: NAME first. {suggest('', list(bench.routes))}")
    for needed, name in ((setting.swapped, "swapped"), (setting.bypass, "bypass")):
        if needed and getattr(paths, name) is None:
            raise InputError(
                f"this needs the path {name}. Add it to {bench.file.name}, as switches or as a prompt."
            )
    if setting.detector != "digitizer" and not (paths.output1 and paths.output2):
        raise InputError(f"the voltmeter needs the paths output1 and output2. Add them to {bench.file.name}.")
    switch_positions(bench, setting)
    settings_db = attenuator_settings_db(bench)
    nearest = min(settings_db, key=lambda db: abs(db - setting.attenuation_db))
    if abs(nearest - setting.attenuation_db) > 1e-6:
        require(bench, "attenuator", f"{setting.attenuation_db:g} dB", ", or run step-b, which needs none")
        raise InputError(
            f"the attenuator has no setting of {setting.attenuation_db:g} dB. The nearest is {nearest:g} dB."
        )
    if step.kind == "capture":
        nyquist_zone(bench, bench.options("digitizer").sample_rate_hz)
        if setting.bypass != (step.purpose == "digitizer") and step.purpose != "fixture":
            raise InputError(
                "captures with the receiver bypassed, and only those, must have purpose: digitizer."
            )
        if step.purpose == "digitizer" and bench.spec.device.conversion:
            raise InputError(
                "the bypass skips the receiver's frequency conversion, so it would measure the digitizer "
                "at the wrong frequencies. Run steps-ab: its c includes the digitizer."
            )
    if setting.on:
        _check_signal(bench, step)


def _check_signal(bench: Bench, step: Step) -> None:
    setting, device = step.setting, bench.spec.device
    frequencies_hz = tuple(np.linspace(*device.band_hz, 9))
    if setting.source == "noise":
        require(bench, "noise_source", "Noise", ", or run step-b-tone")
    else:
        frequencies_hz = step.frequencies_hz or (setting.frequency_hz or 0.0,)
        source = tone_source(bench) if step.kind == "sweep" else bench.options("generator")
        limits = {
            "tone's source": source,
            **({"voltmeter": bench.options("voltmeter")} if step.kind == "read" else {}),
        }
        for name, options in limits.items():
            _check_range(name, frequencies_hz, options.min_frequency_hz, options.max_frequency_hz, "Hz")
        if step.kind == "capture":
            _check_range("device's band", frequencies_hz, *device.band_hz, "Hz")
        elif step.kind in ("read", "sweep"):
            drive(bench, setting, np.array(frequencies_hz))  # refuses a file that does not reach so far
        _check_range(
            "tone's source", (setting.power_dbm or 0.0,), source.min_power_dbm, source.max_power_dbm, "dBm"
        )
    if (level_dbm := input_level_dbm(bench, setting, frequencies_hz)) > device.max_input_dbm + 1e-9:
        raise InputError(
            f"this would put {level_dbm:.1f} dBm into the receiver, above its max_input of "
            f"{device.max_input_dbm:g} dBm. Add {math.ceil(level_dbm - device.max_input_dbm)} dB of "
            "attenuation."
        )


def _check_range(name: str, values: tuple[float, ...], low: float, high: float, unit: str) -> None:
    for value in (min(values), max(values)):
        if not low - 1e-9 * abs(low) <= value <= high + 1e-9 * abs(high):
            asked, least, most = (format_quantity(v, unit) for v in (value, low, high))
            remedy = "Change the attenuation or the level." if unit == "dBm" else "Choose another frequency."
            raise InputError(f"{asked} is outside the range of the {name}, {least} to {most}. {remedy}")


def instruments_used(bench: Bench, plan: Plan) -> list[str]:
    """Those that a plan needs, and every source besides, since one left on would spoil the run."""
    voltmeter = bench.options("voltmeter")
    idle = {
        "digitizer": not plan.has("capture"),
        "voltmeter": not plan.has("read", "sweep") and not (voltmeter and voltmeter.sweeps),
    }
    return [name for name in bench.instruments if not idle.get(name)]


def operator_needs(bench: Bench, plan: Plan) -> list[str]:
    """Why a plan needs a person at the bench. Empty if it can run unattended."""
    needs = [
        f"{name} is manual" for name in instruments_used(bench, plan) if bench.options(name).needs_operator
    ]
    for setting in dict.fromkeys(step.setting for step in plan.steps if step.kind != "until"):
        needs += [f"{name} has a prompt" for name, link in connections(bench, setting).items() if link.prompt]
    return list(dict.fromkeys(needs + ["the sequence has a prompt"] * plan.has("prompt")))


def bench_warnings(bench: Bench, plan: Plan, today: date) -> list[str]:
    """What makes a plan's result worse than it need be."""
    settings = {step.setting for step in plan.steps if step.setting.on and step.purpose != "fixture"}
    warnings = _guesses(bench, settings)
    dues = {name: slot.options.calibration_due for name, slot in bench.instruments.items()}
    dues["the ENR table"] = bench.enr.due if bench.enr else None
    return warnings + overdue(dues, today)


def overdue(dues: dict[str, date | None], today: date) -> list[str]:
    return [
        f"The calibration of {name} was due on {due}." for name, due in dues.items() if due and due < today
    ]


def _guesses(bench: Bench, settings: set[Setting]) -> list[str]:
    band_hz = np.linspace(*bench.spec.device.band_hz, 9)
    routes, on_tone = set(), set()
    for setting in {Setting(s.route, detector=s.detector) for s in settings}:
        route = bench.routes[setting.route or ""]
        gain, phase = route.guesses(band_hz)
        size = np.abs(route.at(band_hz)).mean(axis=0)
        # Noise does not show the phase of a route that feeds one input.
        if gain or (phase and size.min() > 0.1 * size.max()):
            routes.add(setting.route)
        if setting.detector != "digitizer":
            chain = (route, *(bench.paths[name] for name in ("generator", "reference", setting.detector)))
            on_tone |= {part.name for part in chain if any(part.guesses(band_hz))}
    warnings = []
    if routes:
        remedy = "fixture-swap or fixture-vvm" if "digitizer" in bench.instruments else "fixture-vvm"
        warnings.append(
            f"The fixture is not characterised on the route{'s' * (len(routes) > 1)} "
            f"{', '.join(sorted(routes))}. Its errors go straight into c, so the uncertainty is large. "
            f"Measure it with the sequence {remedy}."
        )
    if on_tone:
        warnings.append(
            f"Step c has no measured gain or phase for {', '.join(sorted(on_tone))}. Its c includes those "
            "cables, whose common phase can be far beyond the stated uncertainty. Give their transmission."
        )
    return warnings


def step_durations_s(bench: Bench, plan: Plan) -> list[float]:
    """An estimate for each step, from the times in the bench file. The operator's time is not counted."""

    def setting(name: str, key: str) -> float:
        return getattr(bench.options(name), key, 0.0)

    move_s = max(
        (s.options.settle_s for s in bench.instruments.values() if isinstance(s.options, SwitchOptions)),
        default=0,
    )
    positions = {s: switch_positions(bench, s).items() for s in {step.setting for step in plan.steps}}
    durations = []
    for before, step in zip((None, *plan.steps), plan.steps, strict=False):
        work_s = {
            "capture": step.records * setting("digitizer", "acquisition_time_s"),
            "read": setting("voltmeter", "reading_time_s"),
            "sweep": len(step.frequencies_hz) * setting("voltmeter", "reading_time_s"),
            "wait": step.duration_s,
        }.get(step.kind, 0.0)
        if before is None or before.setting != step.setting:
            moves = len(positions[step.setting] - (positions[before.setting] if before else set()))
            source = "noise_source" if step.setting.source == "noise" else "generator"
            stepped = before is None or before.setting.attenuation_db != step.setting.attenuation_db
            work_s += (
                moves * move_s + stepped * setting("attenuator", "settle_s") + 2 * setting(source, "settle_s")
            )
        durations.append(work_s)
    return durations
