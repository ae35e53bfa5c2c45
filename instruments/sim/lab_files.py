"""The characterisation files that a lab would own: the truth, with errors as large as they declare.

Each error is drawn once, and is common to all frequencies.
"""

import numpy as np

from ...formats import format_touchstone
from ...formats.rows import format_csv
from .chain import Chain
from .hardware import SECTIONS_DB, Array, declared, phasor
from .match_files import INPUT_MATCH_FILE, as_measured, is_measured
from .scenario import S21_ANALYSERS, Scenario
from .wiring import ROUTES

ENR_FILE = "noise-source.enr"
ATTENUATOR_FILE = "attenuator.csv"
THROUGH_FILE = "through.s2p"
ENR_COVERAGE_FACTOR = 2
SOLID_STATE_MAXIMUM_DB = 110
_HALF_SPAN_HZ = 15e6
_TOUCHSTONE_POINTS = 121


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
    if scenario.characterised and scenario.driver("voltmeter") in S21_ANALYSERS:
        files[THROUGH_FILE] = _through(scenario, chain)
    if is_measured(scenario):
        files[INPUT_MATCH_FILE] = _input_match(scenario, chain)
    return files


def _grid_hz(chain: Chain, points: int) -> Array:
    return chain.tuning.centre_hz + np.linspace(-_HALF_SPAN_HZ, _HALF_SPAN_HZ, points)


def _enr(scenario: Scenario, chain: Chain) -> str:
    # A reflection's phase turns by up to 0.5° in each step of 1 MHz.
    frequency_hz = _grid_hz(chain, 31 if is_measured(scenario) else 3)
    std_db = declared(scenario)["enr_db"]
    enr_db = chain.diode.enr_db(frequency_hz) + scenario.rng("ENR file").normal(0, std_db)
    lines = [
        "[Filetype ENR]",
        "[Version 1.0]",
        "[Serialnumber SIM346]",
        f"! Simulated. Hz, ENR in dB, and its uncertainty in dB for k = {ENR_COVERAGE_FACTOR}",
    ]
    rows = [
        f"{hz:.0f} {db:.6f} {ENR_COVERAGE_FACTOR * std_db:.6f}"
        for hz, db in zip(frequency_hz, enr_db, strict=True)
    ]
    if is_measured(scenario):
        lines.append("! Then the reflection's magnitude and phase in degrees, with the source on and off")
        states = (chain.reflections.diode_on, chain.reflections.diode_off)
        true = np.stack([state.at(frequency_hz) for state in states], axis=-1)
        for index, on_and_off in enumerate(as_measured(scenario, ENR_FILE, true)):
            for reflection in on_and_off:
                rows[index] += f" {abs(reflection):.7f} {np.angle(reflection, deg=True):.4f}"
    return "\n".join(lines + rows) + "\n"


def _input_match(scenario: Scenario, chain: Chain) -> str:
    frequency_hz = _grid_hz(chain, _TOUCHSTONE_POINTS)
    s = as_measured(scenario, INPUT_MATCH_FILE, chain.receiver.input_match(frequency_hz))
    return format_touchstone(frequency_hz, s, ["Simulated receiver. Ports 1 and 2 are its inputs 1 and 2."])


def _through(scenario: Scenario, chain: Chain) -> str:
    frequency_hz, std = _grid_hz(chain, _TOUCHSTONE_POINTS), declared(scenario)
    error = phasor(*scenario.rng("through file").normal(0, (std["gain_db"], std["phase_deg"])))
    s = np.zeros((_TOUCHSTONE_POINTS, 2, 2), complex)
    s[:, 1, 0] = error / chain.cables["reference"].at(frequency_hz)
    return format_touchstone(frequency_hz, s, ["Simulated. What the analyser reads with its cables joined."])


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
    frequency_hz = _grid_hz(chain, _TOUCHSTONE_POINTS)
    rng, std = scenario.rng(f"{route} file"), declared(scenario)
    true_s = chain.fixture.s(ROUTES[route].switches, frequency_hz, as_known=True)
    true = true_s[:, 1:, 0]
    measured = true * phasor(rng.normal(0, std["gain_db"], 2), rng.normal(0, std["phase_deg"], 2))
    if route in ("input1", "input2"):
        fed, unfed = (0, 1) if route == "input1" else (1, 0)
        measured[:, unfed] = true[:, unfed] + complex(*rng.normal(0, std["leakage"], 2)) * np.abs(
            true[:, fed]
        )
    # A reflection of exactly zero means that it was not measured.
    s = as_measured(scenario, route_file(route), true_s) if is_measured(scenario) else np.zeros_like(true_s)
    s[:, 1:, 0] = s[:, 0, 1:] = measured
    comment = f"Simulated route {route}. Port 1 is the attenuator's input; ports 2 and 3 are inputs 1 and 2."
    return format_touchstone(frequency_hz, s, [comment])
