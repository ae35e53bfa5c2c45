"""What was on the receiver's inputs, and so which N to subtract."""

from dataclasses import replace
from typing import Literal, get_args

import numpy as np

from ..errors import InputError
from ..measurement.capture_table import CaptureTable
from ..measurement.validity import FEED
from ..solution.calibration import Calibration
from ..solution.load_noise import at_terminals
from .antenna import Antenna

Inputs = Literal["antenna", "loads"]


def stated_inputs(inputs: Inputs | None, antenna: Antenna | None) -> Inputs | None:
    """What the caller has said was on the inputs. An antenna's S-parameters say that it was an antenna."""
    if inputs not in (None, *get_args(Inputs)):
        raise InputError(f"The inputs are 'antenna' or 'loads', not {inputs!r}.", "inputs")
    if antenna is not None and inputs == "loads":
        raise InputError(
            "An antenna's S-parameters cannot be used with loads on the inputs. Leave out one of the two.",
            "antenna",
            "inputs",
        )
    return inputs if antenna is None else "antenna"


def holds_loads(calibration: Calibration) -> bool:
    """Whether N is known to include the noise of matched loads."""
    has_noise = bool((np.abs(calibration.noise) > 0).any())
    return has_noise and (calibration.load_k > 0 or calibration.arrangement == "loads")


def loads_in_doubt(calibration: Calibration, table: CaptureTable, inputs: Inputs | None) -> str:
    """Words for the loads' noise in N, if nothing says that the table has it too. Otherwise empty."""
    if inputs is not None or table.on_loads or not holds_loads(calibration):
        return ""
    return f"the loads' {calibration.load_k:.0f} K" if calibration.load_k > 0 else "the loads' noise"


def for_inputs(calibration: Calibration, inputs: Inputs | None) -> Calibration:
    """The calibration with the N to subtract from data that had this on the inputs."""
    if inputs == "loads" and calibration.validity.plane == FEED:
        raise InputError(
            "This calibration includes the feed, which data taken on loads did not pass through. Use one "
            "that was made at the connectors.",
            "inputs",
        )
    if inputs == "loads" and calibration.arrangement == "sky":
        raise InputError(
            "This calibration's N includes the sky, but data taken on loads do not. Name an off state.",
            "off",
        )
    if inputs != "antenna" or not (np.abs(calibration.noise) > 0).any():
        return calibration
    if not holds_loads(calibration):
        if calibration.arrangement is None:
            raise InputError(
                "This calibration does not say whether its N includes the noise of loads, which an antenna "
                "would replace. Name an off state, or solve it again with its arrangement stated.",
                "off",
            )
        return calibration
    if not calibration.is_oriented:
        raise InputError(
            f"The method {calibration.method} leaves the scale of c unknown, so the loads' noise cannot be "
            "taken out of its N. Name an off state.",
            "off",
        )
    if not (calibration.load_k > 0 and calibration.kelvin_per_unit):
        raise InputError(
            "This calibration's N includes the loads' noise, but it does not know how much that is. Name an "
            "off state, or give load_k and kelvin_per_unit in the calibration file.",
            "off",
        )
    return replace(at_terminals(calibration), arrangement="terminals")
