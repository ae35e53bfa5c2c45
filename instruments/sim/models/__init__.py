"""Simulated instruments, each speaking its real protocol. `serve` puts one on a port."""

from .ad9361 import Ad9361
from .base import Model
from .gnuradio import Flowgraph
from .hp8508a import Hp8508A
from .hp11713 import Hp11713A, Keysight11713, Keysight11713C
from .infiniivision import InfiniiVision
from .lakeshore import LakeShore
from .minicircuits import MiniCircuitsRc, MiniCircuitsRcdat
from .nanovna import NanoVna, NanoVnaV2
from .pna import KeysightPna
from .redpitaya import RedPitaya
from .rigol import RigolDs1000Z
from .rigol_dho import RigolDho
from .rotator import CommandRotator
from .rs_rtb import RohdeSchwarzRtb
from .scpi_vna import CopperMountain, KeysightEna, RohdeSchwarzZnb
from .serial_relay import SerialRelay
from .siglent_sds import SiglentSds, SiglentSdsPlus
from .soapy import SoapyRadio
from .sources import AimTtiPl, CommandNoiseSource, ScpiGenerator
from .supplies import RigolDp800, SiglentSpd
from .tektronix import TektronixMdo, TektronixMso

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
