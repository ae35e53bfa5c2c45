"""What the lab knows of the bench's reflections: measurements with errors, or data-sheet limits."""

import math
from typing import Any

import numpy as np

from .chain import Chain
from .hardware import Array, declared
from .scenario import Scenario
from .wiring import ROUTES

INPUT_MATCH_FILE = "inputs.s2p"
_TRACKING, _FLOOR = 3.0, 0.1
"""The relative error of a transmission, and the least error that it has, over that of a reflection."""
_PERFECT_DB = 100
"""The most return loss or isolation that is declared."""
_LEAST_UNCERTAINTY_DB = -200.0
_MOST_UNCERTAINTY = 0.02
"""Of a measured reflection. More could make a passive part look active."""
_POINTS = 81


def is_measured(scenario: Scenario) -> bool:
    """Whether the lab's files hold reflections. A matched bench has none to measure."""
    return scenario.match == "measured" and not scenario.matched


def _uncertainty(scenario: Scenario) -> float:
    return min(declared(scenario)["reflection"], _MOST_UNCERTAINTY)


def as_measured(scenario: Scenario, file: str, true: Array) -> Array:
    """Reflections (F, K) or S-matrices (F, P, P), with a complex error on each that all frequencies share.

    An analyser's directivity adds to a reflection. Its error in a transmission is in proportion instead,
    down to a floor.
    """
    real, imaginary = scenario.rng(f"{file} reflections").normal(size=(2, *true.shape[1:]))
    scale = np.ones(true.shape[1:])
    if true.ndim == 3:
        scale = np.clip(_TRACKING * np.abs(true).mean(axis=0), _FLOOR, 1)
        np.fill_diagonal(scale, 1)
    return true + _uncertainty(scenario) * scale * (real + 1j * imaginary) / math.sqrt(2)


def _limit(ratios: Any) -> str:
    """The worst of some voltage ratios as a data sheet gives it: a loss, rounded down to a whole dB."""
    worst = float(np.abs(ratios).max())
    return f"{min(math.floor(-20 * math.log10(worst)), _PERFECT_DB) if worst else _PERFECT_DB} dB"


def _limits(s: Array) -> dict[str, Any]:
    """Of an S-matrix (F, P, P): the return loss of every port, and the isolation of the last two."""
    return {"return_loss": _limit(s.diagonal(0, 1, 2)), "isolation": _limit(s[:, -1, -2])}


def _band_hz(chain: Chain) -> Array:
    return np.linspace(*chain.tuning.band_hz, _POINTS)


def device_keys(scenario: Scenario, chain: Chain) -> dict[str, Any]:
    """What the bench file's `device` says of the receiver's inputs."""
    if scenario.match == "unknown":
        return {}
    if is_measured(scenario):
        return {"input_match": {"touchstone": INPUT_MATCH_FILE}}
    return {"input_match": _limits(chain.receiver.input_match(_band_hz(chain)))}


def fixture_keys(scenario: Scenario, chain: Chain, route: str) -> dict[str, Any]:
    """What a route's `fixture` says of its reflections, where no Touchstone file does."""
    if scenario.match == "unknown" or (is_measured(scenario) and scenario.characterised):
        return {}
    s = chain.fixture.s(ROUTES[route].switches, _band_hz(chain), as_known=True)
    if scenario.pad_db:
        return _limits(s[:, 1:, 1:]) | {"source_port_return_loss": _limit(s[:, 0, 0])}
    return _limits(s)


def uncertainty_keys(scenario: Scenario, chain: Chain) -> dict[str, Any]:
    """What the bench file's `uncertainty` says of reflections."""
    if scenario.match == "unknown":
        return {}
    keys, parts = {}, chain.reflections
    if is_measured(scenario):
        rms = max(_uncertainty(scenario), 10 ** (_LEAST_UNCERTAINTY_DB / 20))
        keys["reflection"] = f"{20 * math.log10(rms):.4g} dB"
    groups = {
        "source_return_loss": [parts.diode_on, parts.diode_off, parts.tone_path],
        "attenuator_return_loss": parts.attenuator,
        "detector_return_loss": [one for output in parts.detectors.values() for one in output.values()],
    }
    keys |= {key: _limit([one.at_0_hz for one in group]) for key, group in groups.items()}
    return keys | {"output_return_loss": f"{_PERFECT_DB} dB"}
