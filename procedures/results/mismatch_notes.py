"""What a calibration assumed about mismatch, and what a pad or a measurement would gain."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...analysis import Calibration, figure
from ...analysis.arrays import Array
from ...analysis.equations.mismatch import MISMATCH
from ...analysis.merit.figures import COVERAGE_FACTOR
from ...analysis.solution.calibration import InputMatch
from ...instruments import Bench
from ...instruments.bench_file import BenchFile
from ...instruments.reflection import Reflection, measurement_error
from ...instruments.transmission import FED
from ..plan import Setting
from ..signals.junction import Junction, junction

_PAD_DB, _PAD_RETURN_LOSS_DB = 10.0, 30.0
_WORTH_ADVICE = 0.25
"""The share of the phase balance's variance from which mismatch is worth reducing."""
_WORTH_DOING = 0.7
"""A remedy is named if it leaves no more than this share of the mismatch's uncertainty."""
_BALANCES = ("gain_balance", "phase_balance")


def with_mismatch_notes(calibration: Calibration, bench: Bench, routes: Sequence[str]) -> Calibration:
    """A calibration from these routes, with the receiver's input match and with its assumptions in words."""
    match = bench.match
    inputs = InputMatch(
        match.inputs.at(calibration.frequency_hz), match.inputs.size, bench.spec.impedance_ohm
    )
    calibration = replace(calibration, input_match=inputs)
    if not any(item.group == MISMATCH for item in calibration.systematics):
        return calibration
    return calibration.noted(_assumptions(bench, routes), _advice(calibration, bench, routes))


def _assumptions(bench: Bench, routes: Sequence[str]) -> str:
    match, ends = bench.match, [bench.match.routes[route].ends.elements for route in routes]
    own = match.inputs.elements
    parts = {
        "the receiver's return loss": [own[0], own[3]],
        "the isolation of its inputs": [own[1], own[2]],
        "the fixture's return loss": [each[index] for each in ends for index in (0, 3)],
        "its isolation": [each[index] for each in ends for index in (1, 2)],
    }
    unmeasured = [f"{name} is {how}" for name, items in parts.items() if (how := _how_known(items))]
    if not unmeasured:
        return (
            "Mismatch is corrected from the measured reflections of the receiver and the fixture. The "
            "remaining error is included in the uncertainty. c and N are for a matched source."
        )
    return (
        "Mismatch is included in the uncertainty, because it could not be corrected in full: "
        f"{'; '.join(unmeasured)}. A verification on the same fixture cannot show this error. c and N are "
        "for a matched source."
    )


def _how_known(reflections: Sequence[Reflection]) -> str:
    """The worst of those that were not measured, in words. Empty if all were."""
    unmeasured = [item for item in reflections if item.basis != "measured"]
    if not unmeasured:
        return ""
    worst = max(unmeasured, key=lambda item: item.size)
    verb = "assumed to be" if worst.basis == "assumed" else "known only as"
    return f"{verb} {-20 * np.log10(worst.size):.3g} dB"


def _advice(calibration: Calibration, bench: Bench, routes: Sequence[str]) -> str:
    gain, phase = (figure(calibration, name) for name in _BALANCES)
    usable = calibration.trusted & np.isfinite(gain.std + phase.std)
    if (
        not usable.any()
        or not np.median(phase.variances[MISMATCH][usable] / phase.std[usable] ** 2) > _WORTH_ADVICE
    ):
        return ""
    gain_db, phase_deg = (
        COVERAGE_FACTOR * np.sqrt(np.median(item.variances[MISMATCH][usable])) for item in (gain, phase)
    )
    now = [junction(bench, Setting(route, on=True), calibration.frequency_hz[usable]) for route in routes]
    remedies: dict[str, Callable[[Junction], Junction]] = {
        f"A {_PAD_DB:g} dB pad of {_PAD_RETURN_LOSS_DB:g} dB return loss at the end of each cable": _padded,
        "Measuring the receiver's input match and the fixture's full S-parameters": partial(
            _measured, bench.spec
        ),
    }
    text = f"Mismatch adds ±{gain_db:.2g} dB to the gain balance and ±{phase_deg:.2g}° to the phase balance."
    for name, change in remedies.items():
        left = _balance_errors([change(at) for at in now]) / _balance_errors(now)
        if left.min() < _WORTH_DOING:
            text += f" {name} would leave about ±{left[0] * gain_db:.2g} dB and ±{left[1] * phase_deg:.2g}°."
    return text


def _balance_errors(junctions: Sequence[Junction]) -> Array:
    """About how far mismatch moves the gain balance and the phase balance, relative and in radians."""
    split = [at for at in junctions if _fed(at).all()]
    # Noise shows a phase only on a route that feeds both inputs. A voltmeter needs none.
    return np.array([_rms(_between_inputs(junctions).real), _rms(_between_inputs(split or junctions).imag)])


def _fed(at: Junction) -> Array:
    size = np.abs(at.route).mean(axis=0)
    return size > FED * size.max()


def _between_inputs(junctions: Sequence[Junction]) -> Array:
    """(K, F) for each unknown, the relative error at input 1 less that at input 2, averaged over routes."""
    routes_feeding = np.maximum(np.sum([_fed(at) for at in junctions], axis=0), 1)
    differences: dict[str, Array] = {}
    for at in junctions:
        weights = np.divide([1, -1] / routes_feeding, at.route, out=0j * at.route, where=_fed(at))
        for name, error in at.wave_errors(np.ones(len(at.route))):
            differences[name] = differences.get(name, 0) + (error * weights).sum(axis=1)
    return np.array(list(differences.values()))


def _rms(errors: Array) -> float:
    return float(np.sqrt((errors**2).sum(axis=0).mean()))


def _padded(at: Junction) -> Junction:
    """The fixture is measured again with its pads, so a reflection that was measured stays so."""
    once, own = 10 ** (-_PAD_DB / 20), 10 ** (-_PAD_RETURN_LOSS_DB / 20) * np.eye(2)
    if at.ends.any():
        ends, ends_size = once**2 * at.ends + own, at.ends_size
    else:
        ends, ends_size = at.ends, np.hypot(once**2 * at.ends_size, own)
    return replace(
        at, route=once * at.route, ends=ends, ends_size=ends_size, inherited=once**3 * at.inherited
    )


def _measured(spec: BenchFile, at: Junction) -> Junction:
    """Each unknown reflection keeps its size, but is now known."""

    def left(size: Array) -> Array:
        own, between = measurement_error(spec), measurement_error(spec, size[0, 1])
        return np.minimum(size, [[own, between], [between, own]])

    return replace(
        at,
        ends=at.ends + at.ends_size,
        ends_size=left(at.ends_size),
        load=at.load + at.load_size,
        load_size=left(at.load_size),
        port=at.port + at.port_size,
        port_size=min(at.port_size, measurement_error(spec)),
        inherited=0 * at.inherited,
    )
