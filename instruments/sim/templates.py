"""The simulated benches that stand in for the templates of `polbench init`."""

from collections.abc import Mapping
from typing import Any

TEMPLATES: Mapping[str, Mapping[str, Any]] = {
    "full-rack": {"drivers": {}, "without": ()},
    "low-cost": {
        "drivers": {"noise_source": "manual", "switches": "manual", "digitizer": "rigol-ds1000z"},
        "without": ("attenuator", "generator", "voltmeter", "thermometer"),
    },
    "sdr": {
        "drivers": {"noise_source": "manual", "switches": "manual", "digitizer": "gnuradio-zmq"},
        "without": ("attenuator", "generator", "voltmeter", "thermometer"),
    },
    "voltmeter-only": {"drivers": {}, "without": ("noise_source", "attenuator", "digitizer", "thermometer")},
    "vna": {
        "drivers": {"voltmeter": "nanovna", "switches": "manual"},
        "without": ("noise_source", "attenuator", "digitizer", "thermometer"),
    },
    "antenna-range": {
        "drivers": {
            "noise_source": "manual",
            "switches": "manual",
            "digitizer": "rigol-ds1000z",
            "rotator": "manual",
        },
        "without": ("attenuator", "generator", "voltmeter", "thermometer"),
    },
}
"""The fields of a `Scenario` that give it the same instruments."""
