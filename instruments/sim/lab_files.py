"""The characterisation files that a lab would own: the truth, with errors as large as they declare.

Each error is drawn once, and is common to all frequencies.
"""

import numpy as np

from ...formats import format_touchstone
from ...formats.rows import format_csv
from .chain import Chain
from .hardware import SECTIONS_DB, Array, declared, phasor
from .scenario import Scenario
from .wiring import ROUTES

ENR_FILE = "noise-source.enr"
ATTENUATOR_FILE = "attenuator.csv"
ENR_COVERAGE_FACTOR = 2
SOLID_STATE_MAXIMUM_DB = 110
_HALF_SPAN_HZ = 15e6


def route_file(route: str) -> str:
    """The name of a route's Touchstone file."""
    return f"{route}.s3p"


def lab_files(scenario: Scenario, chain: Chain) -> dict[str, str]:
    """The text of each file, by its name."""
    files = {}
    if scenario.driver("noise_source"):
        files[ENR_FILE] = _enr(scenario, chain)
    if scenario.driver("attenuator"):
        files[ATTENUATOR_FILE] = _attenuator(scenario, chain)
    if scenario.characterised:
        files |= {route_file(route): _route(scenario, chain, route) for route in ROUTES}
    return files


def _grid_hz(chain: Chain, points: int) -> Array:
    return chain.tuning.centre_hz + np.linspace(-_HALF_SPAN_HZ, _HALF_SPAN_HZ, points)


def _enr(scenario: Scenario, chain: Chain) -> str:
    frequency_hz, std_db = _grid_hz(chain, 3), declared(scenario)["enr_db"]
    enr_db = chain.diode.enr_db(frequency_hz) + scenario.rng("ENR file").normal(0, std_db)
    lines = [
        "[Filetype ENR]",
        "[Version 1.0]",
        "[Serialnumber SIM346]",
        f"! Simulated. Hz, ENR in dB, and its uncertainty in dB for k = {ENR_COVERAGE_FACTOR}",
    ]
    for hz, db in zip(frequency_hz, enr_db, strict=True):
        lines.append(f"{hz:.0f} {db:.6f} {ENR_COVERAGE_FACTOR * std_db:.6f}")
    return "\n".join(lines) + "\n"


def _sections_db(setting_db: int) -> dict[str, float]:
    """Largest first, and of equal sections the lowest numbered, as an 11713 chooses them."""
    inserted_db: dict[str, float] = {}
    for name in sorted(SECTIONS_DB, key=lambda name: -SECTIONS_DB[name]):
        if sum(inserted_db.values()) + SECTIONS_DB[name] <= setting_db:
            inserted_db[name] = SECTIONS_DB[name]
    return inserted_db


def _attenuator(scenario: Scenario, chain: Chain) -> str:
    driver = scenario.driver("attenuator")
    if driver in ("minicircuits-rcdat", "manual"):
        per_db = 1 if driver == "manual" else 4
        settings = [{"solid-state": n / per_db} for n in range(SOLID_STATE_MAXIMUM_DB * per_db + 1)]
    else:
        settings = [_sections_db(setting_db) for setting_db in range(sum(SECTIONS_DB.values()) + 1)]
    frequency_hz, rng = _grid_hz(chain, 3), scenario.rng("attenuator file")
    rows = []
    for inserted_db in settings:
        setting_db = sum(inserted_db.values())
        std_db = declared(scenario)["attenuator_db"] if setting_db else 0.0
        loss_db = chain.attenuator.loss_db(inserted_db, frequency_hz) + rng.normal(0, std_db)
        rows += [(setting_db, hz, round(db, 6), std_db) for hz, db in zip(frequency_hz, loss_db, strict=True)]
    return format_csv(("setting_db", "frequency_hz", "attenuation_db", "uncertainty_db"), rows)


def _route(scenario: Scenario, chain: Chain, route: str) -> str:
    frequency_hz = _grid_hz(chain, 121)
    rng, std = scenario.rng(f"{route} file"), declared(scenario)
    true = chain.fixture.transmission(ROUTES[route].switches, frequency_hz, as_known=True)
    measured = true * phasor(rng.normal(0, std["gain_db"], 2), rng.normal(0, std["phase_deg"], 2))
    if route in ("input1", "input2"):
        fed, unfed = (0, 1) if route == "input1" else (1, 0)
        measured[:, unfed] = true[:, unfed] + complex(*rng.normal(0, std["leakage"], 2)) * np.abs(
            true[:, fed]
        )
    s = np.zeros((frequency_hz.size, 3, 3), complex)
    s[:, 1:, 0] = s[:, 0, 1:] = measured
    comment = f"Simulated route {route}. Port 1 is the attenuator's input; ports 2 and 3 are inputs 1 and 2."
    return format_touchstone(frequency_hz, s, [comment])
