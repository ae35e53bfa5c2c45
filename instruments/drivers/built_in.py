"""The built-in drivers, by role and by their names in a bench file.

Each table has its role's protocol as its type, so the type checker proves that every driver fills its role.
"""

from collections.abc import Mapping

from ..roles import (
    Attenuator,
    Device,
    Digitizer,
    Generator,
    Source,
    SweepingVoltmeter,
    Switches,
    Thermometer,
    Voltmeter,
)
from .aimtti_pl import AimTTiPL
from .commands import Commands
from .hp_8508a import HP8508A
from .hp_11713a import HP11713AAttenuator, HP11713ASwitches
from .infiniivision import InfiniiVision
from .keysight_11713 import Keysight11713Attenuator, Keysight11713Switches
from .keysight_pna import KeysightPNA
from .lakeshore import LakeShore
from .manual import (
    ManualAttenuator,
    ManualGenerator,
    ManualNoiseSource,
    ManualSwitches,
    ManualThermometer,
    ManualVoltmeter,
)
from .minicircuits import MiniCircuitsAttenuator, MiniCircuitsSwitches
from .red_pitaya import RedPitaya
from .relay import Relay
from .rigol_ds1000z import RigolDS1000Z
from .scpi_generator import ScpiGenerator

_NOISE_SOURCE: dict[str, type[Source]] = {
    "aimtti-pl": AimTTiPL,
    "relay": Relay,
    "commands": Commands,
    "manual": ManualNoiseSource,
}
_ATTENUATOR: dict[str, type[Attenuator]] = {
    "keysight-11713": Keysight11713Attenuator,
    "hp-11713a": HP11713AAttenuator,
    "minicircuits-rcdat": MiniCircuitsAttenuator,
    "manual": ManualAttenuator,
}
_SWITCHES: dict[str, type[Switches]] = {
    "minicircuits-rc": MiniCircuitsSwitches,
    "keysight-11713": Keysight11713Switches,
    "hp-11713a": HP11713ASwitches,
    "manual": ManualSwitches,
}
_GENERATOR: dict[str, type[Generator]] = {
    "scpi-generator": ScpiGenerator,
    "manual": ManualGenerator,
}
_VOLTMETER: dict[str, type[Voltmeter | SweepingVoltmeter]] = {
    "hp-8508a": HP8508A,
    "keysight-pna": KeysightPNA,
    "manual": ManualVoltmeter,
}
_DIGITIZER: dict[str, type[Digitizer]] = {
    "keysight-infiniivision": InfiniiVision,
    "rigol-ds1000z": RigolDS1000Z,
    "red-pitaya": RedPitaya,
}
_THERMOMETER: dict[str, type[Thermometer]] = {
    "lakeshore": LakeShore,
    "manual": ManualThermometer,
}

BUILT_IN: Mapping[str, Mapping[str, type[Device]]] = {
    "noise_source": _NOISE_SOURCE,
    "attenuator": _ATTENUATOR,
    "switches": _SWITCHES,
    "generator": _GENERATOR,
    "voltmeter": _VOLTMETER,
    "digitizer": _DIGITIZER,
    "thermometer": _THERMOMETER,
}
