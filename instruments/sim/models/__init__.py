"""Simulated instruments, each speaking its real protocol. `serve` puts one on a port."""

from .base import Model
from .hp8508a import Hp8508A
from .hp11713 import Hp11713A, Keysight11713, Keysight11713C
from .infiniivision import InfiniiVision
from .lakeshore import LakeShore
from .minicircuits import MiniCircuitsRc, MiniCircuitsRcdat
from .pna import KeysightPna
from .redpitaya import RedPitaya
from .rigol import RigolDs1000Z
from .sources import AimTtiPl, CommandNoiseSource, ScpiGenerator

__all__ = [
    "AimTtiPl",
    "CommandNoiseSource",
    "Hp8508A",
    "Hp11713A",
    "InfiniiVision",
    "Keysight11713",
    "Keysight11713C",
    "KeysightPna",
    "LakeShore",
    "MiniCircuitsRc",
    "MiniCircuitsRcdat",
    "Model",
    "RedPitaya",
    "RigolDs1000Z",
    "ScpiGenerator",
]
