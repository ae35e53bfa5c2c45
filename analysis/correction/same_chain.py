"""Refusing data that did not come through the chain that was calibrated."""

from dataclasses import replace

from ..errors import InputError
from ..measurement.validity import OF_THE_CHAIN, Difference, Validity, differences


def chain_differences(calibrated: Validity, data: Validity) -> tuple[Difference, ...]:
    """How the data's chain is known to differ. A name or a serial that one side leaves blank is unknown."""
    if calibrated.receiver and data.receiver:
        ours, theirs = calibrated.receiver, data.receiver
        if all(a.split() == b.split() for a, b in zip(ours, theirs, strict=True) if a and b):
            data = replace(data, receiver=None)
    return differences(calibrated, data, OF_THE_CHAIN)


def require_same_chain(calibrated: Validity, data: Validity) -> None:
    """Raise `InputError` if the data are known to be of another receiver, digitizer, range or unit."""
    if found := chain_differences(calibrated, data):
        raise InputError(
            f"{' '.join(map(str, found))} The result would be wrong. Use a calibration that was made with "
            "the same equipment and settings as these data, or force the use of this one if you know that "
            "the gain is the same.",
            "force",
        )
