"""What a setting puts into the receiver, according to the bench's files."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from ...analysis.arrays import Array, adjoint, outer
from ...analysis.equations.mismatch import MISMATCH, PARTS
from ...analysis.equations.rotating_source import linear_wave
from ...instruments import Bench
from ...instruments.transmission import Deviation, exact, off_by
from ..plan import Setting
from .junction import Junction, junction

BOLTZMANN_J_PER_K = 1.380649e-23
TEMPERATURE = ("temperature", "temperature")
_STEP = 0.01
"""For derivatives, in standard uncertainties: small enough to be linear even for an ideal fixture's 10°."""
_ROUNDING = 1e-11


def density_per_kelvin(bench: Bench) -> float:
    """One kelvin, in V²/Hz."""
    return BOLTZMANN_J_PER_K * bench.spec.impedance_ohm


def transmission(bench: Bench, setting: Setting, frequency_hz: Array, deviation: Deviation = exact) -> Array:
    """(F, 2) from the selected source to matched loads in place of the receiver's inputs."""
    return (
        _route(bench, setting, frequency_hz, deviation)
        * _to_route(bench, setting, frequency_hz, deviation)[:, None]
    )


def _route(bench: Bench, setting: Setting, frequency_hz: Array, deviation: Deviation) -> Array:
    assert setting.route is not None
    if setting.route in bench.radiating:  # the wave's parts along e1 and e2 stand for the two inputs
        return bench.radiating[setting.route].at(frequency_hz, deviation) * linear_wave(
            setting.angle_deg or 0
        )
    s = bench.routes[setting.route].at(frequency_hz, deviation)
    return s[:, ::-1] if setting.swapped else s


def _to_route(bench: Bench, setting: Setting, frequency_hz: Array, deviation: Deviation = exact) -> Array:
    """(F,) the transmission of the source's path and the attenuator."""
    path = bench.paths[setting.source].at(frequency_hz, deviation)[:, 0]
    return path * bench.attenuation.at(setting.attenuation_db, frequency_hz, deviation)


def injected(
    bench: Bench,
    setting: Setting,
    frequency_hz: Array,
    ambient_k: float,
    tone_width_hz: float,
    deviation: Deviation = exact,
    *,
    at: Junction | None = None,
) -> Array:
    """The injected J in V²/Hz, (F, 2, 2). A tone's power is spread over `tone_width_hz`.

    `at` is the setting's junction, for callers that already have it.
    """
    if not setting.on:
        return np.zeros((len(frequency_hz), 2, 2), complex)
    wave = transmission(bench, setting, frequency_hz, deviation)
    if setting.route not in bench.radiating:
        wave = (at or junction(bench, setting, frequency_hz)).arriving(wave)
    density = _source_density(bench, setting, frequency_hz, ambient_k, tone_width_hz, deviation)
    return density[:, None, None] * outer(wave)


def _source_density(
    bench: Bench,
    setting: Setting,
    frequency_hz: Array,
    ambient_k: float,
    tone_width_hz: float,
    deviation: Deviation = exact,
) -> Array:
    """(F,) in V²/Hz: what the source sends into a matched load, beyond a passive one's noise."""
    declared = bench.spec.uncertainty
    if setting.source == "generator":
        power_dbm = (setting.power_dbm or 0) + deviation(
            "generator", "generator level"
        ) * declared.generator_db
        return np.full(
            len(frequency_hz), bench.spec.impedance_ohm * 10 ** (power_dbm / 10 - 3) / tone_width_hz
        )
    ambient_k += deviation(*TEMPERATURE) * declared.temperature_k
    passive_k = ambient_k * (1 - np.abs(bench.match.noise_on.at(frequency_hz)) ** 2)
    return density_per_kelvin(bench) * (bench.source_temperature_k(frequency_hz, deviation) - passive_k)


def mismatch_shifts(
    bench: Bench, at: Junction, frequency_hz: Array, ambient_k: float, tone_width_hz: float, receiver_k: float
) -> dict[str, Array]:
    """How each unknown of a junction moves J at the inputs, (F, 2, 2) in V²/Hz, by its name."""
    setting, per_kelvin = at.setting, density_per_kelvin(bench)
    moved = {name: per_kelvin * error for name, error in at.noise_errors_k(receiver_k, ambient_k)}
    if setting.on:
        density = _source_density(bench, setting, frequency_hz, ambient_k, tone_width_hz)
        entering = np.sqrt(np.maximum(density, 0)) * _to_route(bench, setting, frequency_hz)
        wave = entering[:, None] * at.arriving(at.route)
        for name, error in at.wave_errors(entering):
            half = error[:, :, None] * np.conj(wave)[:, None]
            moved[name] = moved.get(name, 0) + half + adjoint(half)
    size = max(np.abs(shift).max() for shift in moved.values())
    return {name: shift for name, shift in moved.items() if np.abs(shift).max() > _ROUNDING * size}


def voltmeter_factor(
    bench: Bench, setting: Setting, frequency_hz: Array, deviation: Deviation = exact
) -> Array:
    """(F,) all that B/A holds besides the route's fixture, the receiver and the voltmeter's nonlinearity."""
    declared, paths = bench.spec.uncertainty, bench.paths
    chain = paths["generator"].at(frequency_hz, deviation) * paths[setting.detector].at(
        frequency_hz, deviation
    )
    chain = chain[:, 0] / paths["reference"].at(frequency_hz, deviation)[:, 0]
    gain_db = deviation("voltmeter", "gain") * declared.voltmeter_gain_db
    phase_deg = deviation("voltmeter", "phase") * declared.voltmeter_phase_deg
    attenuator = bench.attenuation.at(setting.attenuation_db, frequency_hz, deviation)
    return chain * attenuator * off_by(gain_db, phase_deg)


def _nonlinearity(bench: Bench, setting: Setting, deviation: Deviation) -> complex:
    """The voltmeter's error at this reading's own level."""
    declared, reading = bench.spec.uncertainty, f"route {setting.route}, {setting.detector}"
    if setting.swapped:
        reading += ", swapped"
    return off_by(
        deviation("voltmeter", f"{reading}, gain") * declared.voltmeter_linearity_gain_db,
        deviation("voltmeter", f"{reading}, phase") * declared.voltmeter_linearity_phase_deg,
    )


def drive(
    bench: Bench,
    setting: Setting,
    frequency_hz: Array,
    deviation: Deviation = exact,
    *,
    at: Junction | None = None,
) -> Array:
    """(F, 2) such that B/A is a row of c times this. `at` is as for `injected`."""
    wave = (at or junction(bench, setting, frequency_hz)).arriving(
        _route(bench, setting, frequency_hz, deviation)
    )
    factor = voltmeter_factor(bench, setting, frequency_hz, deviation)
    return wave * (factor * _nonlinearity(bench, setting, deviation))[:, None]


def drive_shifts(
    bench: Bench, setting: Setting, frequency_hz: Array
) -> Iterator[tuple[tuple[str, str], Array]]:
    """For each uncertain quantity in a voltmeter's reading: its group and name, and how it moves `drive`."""
    at, declared = junction(bench, setting, frequency_hz), bench.spec.uncertainty
    model = partial(drive, bench, setting, frequency_hz, at=at)
    yield from shifts(model)
    for name, error in at.wave_errors(voltmeter_factor(bench, setting, frequency_hz)):
        yield (MISMATCH, name), error
    echo = 10 ** (-(declared.output_return_loss_db + declared.detector_return_loss_db) / 20) * model()
    for part, unit in PARTS:
        yield (MISMATCH, f"{setting.detector} and the voltmeter, {part}"), unit * echo


def unmeasured_phases(bench: Bench, settings: Iterable[Setting]) -> list[str]:
    """The routes and paths in these voltmeter readings whose phase the bench file only guesses."""
    band_hz = np.linspace(*bench.spec.device.band_hz, 9)
    parts = {bench.paths["generator"], bench.paths["reference"]}
    for setting in settings:
        parts |= {bench.routes[setting.route or ""], bench.paths[setting.detector]}
    return sorted(part.name for part in parts if part.guesses(band_hz)[1])


def shifts(model: Callable[[Deviation], Array]) -> Iterator[tuple[tuple[str, str], Array]]:
    """For each uncertain quantity that a model asks about: its group and name, and what one u of it does."""
    asked: dict[tuple[str, str], float] = {}
    size = np.abs(model(lambda group, name: asked.setdefault((group, name), 0.0))).max()
    for key in asked:
        above, below = (model(_only(key, step)) for step in (_STEP, -_STEP))
        shift = (above - below) / (2 * _STEP)
        if np.abs(shift).max() > _ROUNDING * size:
            yield key, shift


def _only(key: tuple[str, str], step: float) -> Deviation:
    return lambda group, name: step if (group, name) == key else 0.0
