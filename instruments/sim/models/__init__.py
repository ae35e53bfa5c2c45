"""Simulated instruments, each speaking its real protocol. `serve` puts one on a port."""

from .accessories.lakeshore import LakeShore
from .accessories.rotator import CommandRotator
from .base import Model
from .radios.ad9361 import Ad9361
from .radios.gnuradio import Flowgraph
from .radios.soapy import SoapyRadio
from .scopes.infiniivision import InfiniiVision
from .scopes.redpitaya import RedPitaya
from .scopes.rigol import RigolDs1000Z
from .scopes.rigol_dho import RigolDho
from .scopes.rs_rtb import RohdeSchwarzRtb
from .scopes.siglent_sds import SiglentSds, SiglentSdsPlus
from .scopes.tektronix import TektronixMdo, TektronixMso
from .sources.emitters import AimTtiPl, CommandNoiseSource, ScpiGenerator
from .sources.serial_relay import SerialRelay
from .sources.supplies import RigolDp800, SiglentSpd
from .switching.hp11713 import Hp11713A, Keysight11713, Keysight11713C
from .switching.minicircuits import MiniCircuitsRc, MiniCircuitsRcdat
from .voltmeters.hp8508a import Hp8508A
from .voltmeters.nanovna import NanoVna, NanoVnaV2
from .voltmeters.pna import KeysightPna
from .voltmeters.scpi_vna import CopperMountain, KeysightEna, RohdeSchwarzZnb

__all__ = [
    "Ad9361",
    "AimTtiPl",
    "CommandNoiseSource",
    "CommandRotator",
    "CopperMountain",
    "Flowgraph",
    "Hp8508A",
    "Hp11713A",
    "InfiniiVision",
    "Keysight11713",
    "Keysight11713C",
    "KeysightEna",
    "KeysightPna",
    "LakeShore",
    "MiniCircuitsRc",
    "MiniCircuitsRcdat",
    "Model",
    "NanoVna",
    "NanoVnaV2",
    "RedPitaya",
    "RigolDho",
    "RigolDp800",
    "RigolDs1000Z",
    "RohdeSchwarzRtb",
    "RohdeSchwarzZnb",
    "ScpiGenerator",
    "SerialRelay",
    "SiglentSds",
    "SiglentSdsPlus",
    "SiglentSpd",
    "SoapyRadio",
    "TektronixMdo",
    "TektronixMso",
]
