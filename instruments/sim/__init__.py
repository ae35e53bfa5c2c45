"""The simulated bench: one physical model, behind servers that speak each instrument's protocol."""

from .bench import SimulatedBench
from .faults import FAULTS
from .scenario import Scenario
from .world import World

__all__ = ["FAULTS", "Scenario", "SimulatedBench", "World"]
