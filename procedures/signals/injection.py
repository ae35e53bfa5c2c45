"""What a setting puts into the receiver, according to the bench's files."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ...analysis.arrays import Array, outer
from ...instruments import Bench
from ...instruments.transmission import Error, exact, off_by
from ..plan import Setting

BOLTZMANN_J_PER_K = 1.380649e-23
TEMPERATURE = ("temperature", "temperature")


def density_per_kelvin(bench: Bench) -> float:
    """One kelvin, in V²/Hz."""
    return BOLTZMANN_J_PER_K * bench.spec.impedance_ohm


def transmission(bench: Bench, setting: Setting, frequency_hz: Array, error: Error = exact) -> Array:
    """(F, 2) from the selected source to the receiver's inputs."""
    assert setting.route is not None
    s = bench.routes[setting.route].at(frequency_hz, error) * bench.paths[setting.source].at(
        frequency_hz, error
    )
    s = s * bench.attenuation.at(setting.attenuation_db, frequency_hz, error)[:, None]
    return s[:, ::-1] if setting.swapped else s


def injected(
    bench: Bench,
    setting: Setting,
    frequency_hz: Array,
    ambient_k: float,
    tone_width_hz: float,
    error: Error = exact,
) -> Array:
    """The injected J in V²/Hz, (F, 2, 2). A tone's power is spread over `tone_width_hz`."""
    declared = bench.spec.uncertainty
    ambient_k += error(*TEMPERATURE) * declared.temperature_k
    if not setting.on:
        return np.zeros((len(frequency_hz), 2, 2), complex)
    if setting.source == "noise":
        excess = density_per_kelvin(bench) * (bench.source_temperature_k(frequency_hz, error) - ambient_k)
    else:
        power_dbm = (setting.power_dbm or 0) + error("generator", "generator level") * declared.generator_db
        excess = np.full(
            len(frequency_hz), bench.spec.impedance_ohm * 10 ** (power_dbm / 10 - 3) / tone_width_hz
        )
    return excess[:, None, None] * outer(transmission(bench, setting, frequency_hz, error))


def voltmeter_factor(bench: Bench, setting: Setting, frequency_hz: Array, error: Error = exact) -> Array:
    """(F,) all that B/A holds besides the route's fixture and the receiver."""
    declared, paths = bench.spec.uncertainty, bench.paths
    chain = paths["generator"].at(frequency_hz, error) * paths[setting.detector].at(frequency_hz, error)
    chain = chain[:, 0] / paths["reference"].at(frequency_hz, error)[:, 0]
    reading = f"route {setting.route}, {setting.detector}" + ", swapped" * setting.swapped
    gain_db = error("voltmeter", "gain") * declared.voltmeter_gain_db
    gain_db += error("voltmeter", f"{reading}, gain") * declared.voltmeter_linearity_gain_db
    phase_deg = error("voltmeter", "phase") * declared.voltmeter_phase_deg
    phase_deg += error("voltmeter", f"{reading}, phase") * declared.voltmeter_linearity_phase_deg
    return (
        chain * bench.attenuation.at(setting.attenuation_db, frequency_hz, error) * off_by(gain_db, phase_deg)
    )


def drive(bench: Bench, setting: Setting, frequency_hz: Array, error: Error = exact) -> Array:
    """(F, 2) such that B/A is a row of c times this."""
    assert setting.route is not None
    s = bench.routes[setting.route].at(frequency_hz, error)
    return (s[:, ::-1] if setting.swapped else s) * voltmeter_factor(bench, setting, frequency_hz, error)[
        :, None
    ]


def unmeasured_phases(bench: Bench, settings: Iterable[Setting]) -> list[str]:
    """The routes and paths in these voltmeter readings whose phase the bench file only guesses."""
    band_hz = np.linspace(*bench.spec.device.band_hz, 9)
    parts = {bench.paths["generator"], bench.paths["reference"]}
    for setting in settings:
        parts |= {bench.routes[setting.route or ""], bench.paths[setting.detector]}
    return sorted(part.name for part in parts if part.guesses(band_hz)[1])


def shifts(model: Callable[[Error], Array]) -> Iterator[tuple[tuple[str, str], Array]]:
    """For each uncertain quantity that a model asks about: its group and name, and what one u of it does."""
    asked: dict[tuple[str, str], float] = {}
    size = np.abs(model(lambda group, name: asked.setdefault((group, name), 0.0))).max()
    for key in asked:
        above, below = (model(lambda *name, key=key, by=by: by * (name == key)) for by in (0.01, -0.01))
        shift = (above - below) / 0.02
        if np.abs(shift).max() > 1e-11 * size:
            yield key, shift
