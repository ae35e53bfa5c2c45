"""Signal levels: choosing a tone's, and keeping every one safe."""

import math
from dataclasses import replace

import numpy as np

from ...formats import InputError
from ...instruments import Bench
from ...instruments.options import GeneratorOptions, SweepingVoltmeterOptions
from ..plan import Setting
from .bench_grid import across_band_hz
from .injection import BOLTZMANN_J_PER_K, transmission

ToneSource = GeneratorOptions | SweepingVoltmeterOptions
ROOM_K = 296.0
"""Stands in for the fixture's temperature, where a level need only be roughly right."""


def tone_source(bench: Bench) -> ToneSource | None:
    """The keys of whatever makes the voltmeter's tone, or None if nothing does."""
    return bench.analyser or bench.options("generator")


def required_generator(bench: Bench) -> GeneratorOptions:
    """The generator's keys. Raises `InputError` if the bench has none."""
    if (generator := bench.options("generator")) is None:
        raise InputError(f"a tone needs the role generator, which {bench.file.name} lacks. Add it.")
    return generator


def attenuator_settings_db(bench: Bench) -> tuple[float, ...]:
    """The attenuator's nominal settings in rising order. A bench without one has only 0 dB."""
    attenuator = bench.options("attenuator")
    return attenuator.settings_db() if attenuator else (0.0,)


def tone_level(
    bench: Bench,
    source: ToneSource,
    bypass: bool,
    attenuation_db: float | None,
    power_dbm: float | None,
) -> tuple[float, float]:
    """The attenuation and the power, with those that are None chosen to give the bench's level."""
    if attenuation_db is not None and power_dbm is not None:
        return attenuation_db, power_dbm
    levels, device = bench.spec.levels, bench.spec.device
    level_dbm = min(levels.bypass_dbm, device.max_input_dbm) if bypass else levels.tone_dbm
    if level_dbm is None:
        raise InputError(
            f"{bench.file.name} does not say how strong a tone the receiver accepts without compressing. "
            "Add, for example, levels: {tone: -60 dBm}"
        )
    # One choice serves every route, so that the attenuator's error cancels in the row ratios.
    band_hz = across_band_hz(bench)
    gain = max(np.abs(transmission(bench, Setting(r, "generator"), band_hz)).max() for r in bench.spec.routes)
    allowed_dbm = level_dbm - 20 * math.log10(gain)
    wanted_dbm = source.power_dbm if power_dbm is None else power_dbm
    if attenuation_db is None:
        settings_db = attenuator_settings_db(bench)
        attenuation_db = next((db for db in settings_db if wanted_dbm - db <= allowed_dbm), settings_db[-1])
    if power_dbm is None:
        power_dbm = min(wanted_dbm, _down_to_a_tenth(allowed_dbm + attenuation_db))
    return attenuation_db, power_dbm


def _down_to_a_tenth(power_dbm: float) -> float:
    """Every generator resolves 0.1 dB. The small addition keeps a rounding error from costing a step."""
    return math.floor(10 * power_dbm + 1e-6) / 10


def centre_tone(bench: Bench, source: ToneSource) -> Setting:
    """A tone in the middle of the band at the bench's level, on no route yet."""
    attenuation_db, power_dbm = tone_level(bench, source, False, None, None)
    return Setting(None, "generator", True, attenuation_db, sum(bench.spec.device.band_hz) / 2, power_dbm)


def input_level_dbm(bench: Bench, setting: Setting, frequency_hz: tuple[float, ...]) -> float:
    """The most power that a setting puts into either input, even if the bypass should fail to switch."""
    setting = replace(setting, angle_deg=None)  # a feed may send all of a wave at any angle to one input
    gain_db = 20 * math.log10(np.abs(transmission(bench, setting, np.array(frequency_hz))).max())
    if setting.source == "generator":
        return (setting.power_dbm or 0) + gain_db
    # A noise source delivers its whole range, not only the receiver's band.
    assert bench.enr is not None
    hottest_k = bench.source_temperature_k(bench.enr.frequency_hz).max()
    return 10 * math.log10(BOLTZMANN_J_PER_K * hottest_k * bench.enr.frequency_hz[-1]) + 30 + gain_db
