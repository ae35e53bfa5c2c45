"""The bench file that describes a simulated bench, as its lab would have written it."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from . import match_files
from .antenna_range import COUPLING_DB, declared_for_source
from .chain import Chain
from .faults import parse_fault
from .hardware import declared
from .lab_files import (
    ATTENUATOR_FILE,
    ENR_COVERAGE_FACTOR,
    ENR_FILE,
    SOLID_STATE_MAXIMUM_DB,
    THROUGH_FILE,
    route_file,
)
from .models.radios.sample_stream import BLOCK
from .models.voltmeters.nanovna import TONE_DBM
from .radio import IQ_REJECTION_DB
from .scenario import DRIVERS, NANOVNAS, RADIOS, S21_ANALYSERS, Scenario
from .tuning import Tuning
from .wiring import (
    BOXES,
    ISOLATING_SWITCH,
    OFF_THE_RANGE,
    PATHS,
    RANGE_PATHS,
    RANGE_ROUTES,
    ROUTES,
    Connection,
)

BENCH_NAME = "Simulated bench"
_IMAGE_REJECTION_DB = 80.0
"""Declared for a mixer that has no image at all."""
_QUEUED_SAMPLES = 2 * BLOCK
"""A simulated radio holds one block back, and may be working out another."""
_SOAPY_MODULE = "./polbench_sim.so"
"""Where its user builds it. With a module named, SoapySDR loads no other."""
_COIL = {"coil": "24 V"}
_PAIR = {"x": 8494, "y": 8496}
_DRIVER_KEYS: Mapping[tuple[str, str], Mapping[str, Any]] = {
    ("noise_source", "commands"): {
        "on": "NOISE ON",
        "off": "NOISE OFF",
        "query": "NOISE?",
        "on_reply": "ON",
        "off_reply": "OFF",
        "identity_query": "*IDN?",
    },
    ("attenuator", "keysight-11713"): _PAIR | _COIL,
    ("attenuator", "hp-11713a"): _PAIR,
    ("attenuator", "minicircuits-rcdat"): {"model": f"RCDAT-6000-{SOLID_STATE_MAXIMUM_DB}"},
    ("attenuator", "manual"): {"maximum": f"{SOLID_STATE_MAXIMUM_DB} dB"},
    ("voltmeter", "keysight-pna"): {"min_power": "-90 dBm"},
    ("rotator", "commands"): {
        "move": "MOVE {angle}",
        "query": "POS?",
        "reply": "POS {angle}",
        "stop": "STOP",
        "identity_query": "*IDN?",
    },
    ("voltmeter", "scpi-vna"): {"min_power": "-55 dBm"},
    # These cannot be asked, and the serial number is what marks a run as simulated.
    ("voltmeter", "nanovna"): {"serial": "SIM00001"},
    ("voltmeter", "nanovna-v2"): {"serial": "SIM00001"},
    ("tone_isolator", "serial-relay"): {"serial": "SIM00002"},
    ("noise_source", "serial-relay"): {"serial": "SIM00001"},
    ("tone_isolator", "relay"): {
        "box": "minicircuits-rc",
        "model": BOXES["spdt"],
        "switch": ISOLATING_SWITCH,
    },
    ("thermometer", "lakeshore"): {"input": "A"},
}
_SETTLING = ("noise_source", "attenuator", "switches", "generator", "tone_isolator", "rotator")
_COMMENTS = {
    "name": "A simulated bench. Its addresses hold only while the simulator that wrote this file runs.",
    "levels": "Tones at the receiver's inputs, and with the receiver bypassed.",
    "temperature": "Of the fixture and loads.",
    "routes": "From the attenuator's input, with the attenuator at 0 dB, to the two inputs.",
    "paths": "The connections around a route.",
    "uncertainty": "Standard uncertainties (k = 1). The simulator draws its errors from those in this file.",
}


def bench_file(scenario: Scenario, chain: Chain, addresses: Mapping[str, str]) -> str:
    """The text of bench.yaml, given each served instrument's address by its name."""
    std = declared(scenario)
    sections: dict[str, Any] = {
        "name": BENCH_NAME,
        "laboratory": "Simulated laboratory",
        "device": _device(scenario, chain.tuning) | match_files.device_keys(scenario, chain),
        "levels": {"tone": "-90 dBm", "bypass": "-18 dBm" if scenario.driver("attenuator") else "-48 dBm"},
    }
    if not scenario.driver("thermometer"):
        error_k = scenario.rng("thermometer").normal(0, std["temperature_k"])
        sections["temperature"] = _quantity(chain.receiver.ambient_k() + error_k, "K")
    sections["instruments"] = _instruments(scenario, chain.tuning, addresses)
    sections["routes"] = {
        name: _how(scenario, name, route) | {"fixture": _fixture(scenario, chain, name)}
        for name, route in ROUTES.items()
        if name != "quadrature" or not _is_low_cost(scenario)
    }
    sections["paths"] = _paths(scenario, chain)
    if scenario.driver("rotator"):
        _add_range(scenario, sections["routes"], sections["paths"])
    sections["uncertainty"] = {
        "attenuator_phase": "0 deg",
        "swap_gain": "0 dB",
        "swap_phase": "0 deg",
        "temperature": _quantity(std["temperature_k"], "K"),
        "generator": _quantity(std["generator_db"], "dB"),
        "voltmeter_gain": _quantity(std["voltmeter_db"], "dB"),
        "voltmeter_phase": _quantity(std["voltmeter_deg"], "deg"),
        "voltmeter_linearity_gain": _quantity(std["linearity_db"], "dB"),
        "voltmeter_linearity_phase": _quantity(std["linearity_deg"], "deg"),
    } | match_files.uncertainty_keys(scenario, chain)
    return "\n".join(_section(key, value) for key, value in sections.items())


def _section(key: str, value: Any) -> str:
    comment = f"# {_COMMENTS[key]}\n" if key in _COMMENTS else ""
    flow = None if key in ("device", "routes", "paths") else False
    return comment + yaml.safe_dump({key: value}, sort_keys=False, default_flow_style=flow, width=110)


def _quantity(value: float, unit: str) -> str:
    return f"{np.format_float_positional(value, precision=6, trim='-')} {unit}"


def _device(scenario: Scenario, tuning: Tuning) -> dict[str, Any]:
    feed = f" with {Path(scenario.dut).name}" if scenario.dut else ""
    device: dict[str, Any] = {
        "name": f"Simulated receiver{feed}",
        "serial": f"SIM{scenario.seed}",
        "band": [_quantity(edge_hz / 1e6, "MHz") for edge_hz in tuning.band_hz],
        "max_input": "-10 dBm",
        "basis": "linear",
        "arrangement": "loads",
    }
    if tuning.lo_hz:
        sideband = "lower" if tuning.lower_sideband else "upper"
        device["conversion"] = {"lo": _quantity(tuning.lo_hz / 1e6, "MHz"), "sideband": sideband}
        device["image_rejection"] = _quantity(_IMAGE_REJECTION_DB, "dB")
    for name, down_db in map(parse_fault, scenario.faults):
        if name in ("image", "alias"):
            device[f"{name}_rejection"] = _quantity(down_db, "dB")
    return device


def _instruments(scenario: Scenario, tuning: Tuning, addresses: Mapping[str, str]) -> dict[str, Any]:
    def entry(role: str, name: str, driver: str) -> dict[str, Any]:
        keys: dict[str, Any] = {"driver": driver}
        if driver != "manual":
            keys |= {"address": addresses[name], "timeout": _quantity(scenario.timeout_in_use_s(), "s")}
        if role in _SETTLING and not scenario.realistic_delays:
            keys["settle"] = "0 ms"
        return keys | dict(_DRIVER_KEYS.get((role, driver), {}))

    instruments: dict[str, Any] = {}
    for role in DRIVERS:
        if role == "switches" and scenario.is_switched():
            instruments[role] = {
                box: entry(role, box, "minicircuits-rc") | {"model": model} for box, model in BOXES.items()
            }
            if scenario.source_selector() == "relays.S9":
                instruments[role]["relays"] = entry(role, "attenuator", "hp-11713a")
        elif role != "switches" and (driver := scenario.driver(role)):
            instruments[role] = entry(role, role, driver) | _role_keys(scenario, tuning, role)
    if scenario.internal_diode:
        instruments["internal_diode"] = entry("noise_source", "internal_diode", "aimtti-pl")
    return instruments


def _role_keys(scenario: Scenario, tuning: Tuning, role: str) -> dict[str, Any]:
    if role == "noise_source":
        keys: dict[str, Any] = {"enr": ENR_FILE, "enr_coverage_factor": ENR_COVERAGE_FACTOR}
        if scenario.driver(role) == "relay":
            listens = scenario.driver("attenuator") == "hp-11713a"
            keys |= {"box": "hp-11713a"} if listens else {"box": "keysight-11713"} | _COIL
            keys["switch"] = "S0"
        return keys
    if role == "attenuator":
        return {"table": ATTENUATOR_FILE}
    if role == "generator" or (role == "voltmeter" and scenario.has_analyser()):
        keys = {"power": "-5 dBm" if scenario.driver("attenuator") else "10 dBm"}
        if scenario.driver(role) in NANOVNAS:
            keys["power"] = _quantity(TONE_DBM, "dBm")
        if scenario.driver(role) in S21_ANALYSERS and scenario.characterised:
            keys["through"] = THROUGH_FILE
        return keys
    if role == "digitizer":
        return {
            "sample_rate": _quantity(tuning.sample_rate_hz / 1e6, "MHz"),
            "record_length": tuning.record_length,
            "fft_size": tuning.fft_size,
        } | _radio_keys(scenario, tuning)
    return {}


def _radio_keys(scenario: Scenario, tuning: Tuning) -> dict[str, Any]:
    if (driver := scenario.driver("digitizer")) not in RADIOS:
        return {}
    setting, faults = tuning.radio_setting(), dict(map(parse_fault, scenario.faults))
    keys: dict[str, Any] = {
        "centre_frequency": _quantity(setting.centre_hz / 1e6, "MHz"),
        "iq_rejection": _quantity(faults.get("iq-image", IQ_REJECTION_DB), "dB"),
    }
    if driver != "ad9361":
        keys["discard"] = _quantity(_QUEUED_SAMPLES / setting.rate_hz * 1e3, "ms")
    if driver == "gnuradio-zmq":
        keys |= {"gain": _quantity(setting.gain_db[0], "dB"), "serial": "SIM00001"}
    if driver == "soapysdr":
        keys["module"] = _SOAPY_MODULE
    return keys


def _how(scenario: Scenario, name: str, connection: Connection) -> dict[str, Any]:
    if not scenario.is_switched():
        return {"prompt": f"Connect {name}: {connection.by_hand}"}
    renamed = {"spdt.A": scenario.source_selector()}
    return {"switches": {renamed.get(switch, switch): at for switch, at in connection.switches.items()}}


def _add_range(scenario: Scenario, routes: dict[str, Any], paths: dict[str, Any]) -> None:
    if scenario.is_switched():
        for route in routes.values():
            route["switches"] |= OFF_THE_RANGE
    declared_std = declared_for_source(scenario).items()
    std = {name: _quantity(value, "dB" if name == "gain" else "deg") for name, value in declared_std}
    radiates = {"radiates": {"gain": _quantity(COUPLING_DB, "dB"), "uncertainty": std}}
    routes |= {name: _how(scenario, name, route) | radiates for name, route in RANGE_ROUTES.items()}
    paths |= {name: _how(scenario, name, path) for name, path in RANGE_PATHS.items()}


def _gain_and_phase(gain_db: float, phase_deg: float) -> dict[str, Any]:
    return {"gain": _quantity(gain_db, "dB"), "phase": _quantity(phase_deg, "deg")}


def _fixture(scenario: Scenario, chain: Chain, route: str) -> Any:
    limits = match_files.fixture_keys(scenario, chain, route)
    if not scenario.characterised:
        return limits or "ideal"
    std = declared(scenario)
    # No leakage at all cannot be written in dB.
    leakage = _quantity(20 * math.log10(max(std["leakage"], 1e-10)), "dB")
    uncertainty = _gain_and_phase(std["gain_db"], std["phase_deg"]) | {"leakage": leakage}
    return {"touchstone": route_file(route), "ports": "1:2,3", "uncertainty": uncertainty} | limits


def _paths(scenario: Scenario, chain: Chain) -> dict[str, Any]:
    has_voltmeter = scenario.driver("voltmeter") is not None
    wanted = dict.fromkeys(("output1", "output2"), has_voltmeter) | {
        "reference": has_voltmeter and scenario.driver("voltmeter") not in S21_ANALYSERS,
        "noise": scenario.driver("noise_source"),
        "generator": scenario.driver("generator") or scenario.has_analyser(),
        "digitizer": scenario.driver("digitizer"),
    }
    paths = {name: _how(scenario, name, path) for name, path in PATHS.items()} | {"reference": {}}
    std = declared(scenario)
    for name, cable in chain.cables.items():
        error_db, error_deg = scenario.rng(f"{name} file").normal(0, (std["gain_db"], std["phase_deg"]))
        paths[name]["transmission"] = _gain_and_phase(cable.gain_db + error_db, error_deg) | {
            "delay": _quantity(cable.delay_s * 1e9, "ns"),
            "uncertainty": _gain_and_phase(std["gain_db"], std["phase_deg"]),
        }
    if not (scenario.is_switched() or scenario.driver("noise_source") or scenario.driver("digitizer")):
        # There is nothing else to connect, so nobody need be asked for these.
        del paths["generator"]["prompt"]
        wanted |= dict.fromkeys(("straight", "swapped", "receiver", "bypass"), False)
    if _is_low_cost(scenario):
        wanted |= dict.fromkeys(("noise", "digitizer", "receiver", "bypass"), False)
    return {name: path for name, path in paths.items() if wanted.get(name, True)}


def _is_low_cost(scenario: Scenario) -> bool:
    """Like that template, such a bench has a splitter and two cables, and no hybrid or bypass."""
    others = ("attenuator", "generator", "voltmeter", "rotator")
    return not scenario.is_switched() and not any(map(scenario.driver, others))
