"""The built-in drivers, by role and by their names in a bench file.

Each table has its role's protocol as its type, so the type checker proves that every driver fills its role.
"""

from collections.abc import Mapping

from ..roles import (
    Attenuator,
    Device,
    Digitizer,
    Generator,
    Rotator,
    Source,
    SweepingVoltmeter,
    Switches,
    Thermometer,
    Voltmeter,
)
from .accessories.lakeshore import LakeShore
from .accessories.rotator import CommandRotator
from .commands import Commands
from .manual import (
    ManualAttenuator,
    ManualGenerator,
    ManualInternalDiode,
    ManualNoiseSource,
    ManualRotator,
    ManualSwitches,
    ManualThermometer,
    ManualVoltmeter,
)
from .radios.ad9361 import AD9361
from .radios.gnuradio_zmq import GnuRadioZmq
from .radios.soapysdr import SoapySdr
from .scopes.infiniivision import InfiniiVision
from .scopes.red_pitaya import RedPitaya
from .scopes.rigol_dho import RigolDHO
from .scopes.rigol_ds1000z import RigolDS1000Z
from .scopes.rs_rtb import RohdeSchwarzRTB
from .scopes.siglent_sds import SiglentSDS
from .scopes.tektronix import Tektronix
from .sources.aimtti_pl import AimTTiPL
from .sources.relay import Relay
from .sources.rigol_dp800 import RigolDP800
from .sources.scpi_generator import ScpiGenerator
from .sources.serial_relay import SerialRelay
from .sources.siglent_spd import SiglentSPD
from .switching.hp_11713a import HP11713AAttenuator, HP11713ASwitches
from .switching.isolators import ManualIsolator, RelayIsolator, SerialRelayIsolator
from .switching.keysight_11713 import Keysight11713Attenuator, Keysight11713Switches
from .switching.minicircuits import MiniCircuitsAttenuator, MiniCircuitsSwitches
from .voltmeters.hp_8508a import HP8508A
from .voltmeters.keysight_pna import KeysightPNA
from .voltmeters.nanovna import NanoVna, NanoVnaV2
from .voltmeters.scpi_vna import ScpiVna

_NOISE_SOURCE: dict[str, type[Source]] = {
    "aimtti-pl": AimTTiPL,
    "rigol-dp800": RigolDP800,
    "siglent-spd": SiglentSPD,
    "relay": Relay,
    "serial-relay": SerialRelay,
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
    "scpi-vna": ScpiVna,
    "nanovna": NanoVna,
    "nanovna-v2": NanoVnaV2,
    "manual": ManualVoltmeter,
}
_TONE_ISOLATOR: dict[str, type[Source]] = {
    "relay": RelayIsolator,
    "serial-relay": SerialRelayIsolator,
    "manual": ManualIsolator,
}
_DIGITIZER: dict[str, type[Digitizer]] = {
    "keysight-infiniivision": InfiniiVision,
    "rigol-ds1000z": RigolDS1000Z,
    "rigol-dho": RigolDHO,
    "siglent-sds": SiglentSDS,
    "tektronix": Tektronix,
    "rs-rtb": RohdeSchwarzRTB,
    "red-pitaya": RedPitaya,
    "soapysdr": SoapySdr,
    "ad9361": AD9361,
    "gnuradio-zmq": GnuRadioZmq,
}
_THERMOMETER: dict[str, type[Thermometer]] = {
    "lakeshore": LakeShore,
    "manual": ManualThermometer,
}
_ROTATOR: dict[str, type[Rotator]] = {
    "commands": CommandRotator,
    "manual": ManualRotator,
}

BUILT_IN: Mapping[str, Mapping[str, type[Device]]] = {
    "noise_source": _NOISE_SOURCE,
    "internal_diode": _NOISE_SOURCE | {"manual": ManualInternalDiode},
    "attenuator": _ATTENUATOR,
    "switches": _SWITCHES,
    "generator": _GENERATOR,
    "voltmeter": _VOLTMETER,
    "tone_isolator": _TONE_ISOLATOR,
    "digitizer": _DIGITIZER,
    "thermometer": _THERMOMETER,
    "rotator": _ROTATOR,
}
