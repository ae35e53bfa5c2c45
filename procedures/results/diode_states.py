"""Which of a table's states are those of the internal diode."""

from dataclasses import replace

import numpy as np

from ...analysis import Calibration, CaptureTable, FlagKind
from ...analysis.merit.limits import LEAST_TRUSTED
from ...formats import InputError


def diode_off_state(table: CaptureTable, state: str, off: str | None) -> str:
    """The off state as it was named, or else the table's only state with no injection."""
    table.state(state)
    if off is not None:
        return off
    others = [other for other in table.states if other.name != state]
    names = [o.name for o in others if o.injected is not None and not np.nan_to_num(o.injected).any()]
    if len(names) != 1:
        listed = ", ".join(map(repr, names or [other.name for other in others]))
        raise InputError(f"Name the state that is {state!r} with the diode off: one of {listed}.", "off")
    return names[0]


def without_diode_injection(table: CaptureTable, state: str) -> CaptureTable:
    """The diode's own polarization is not known, whatever the table says, so no fit may use it."""
    diode = table.state(state)
    return replace(table, states=tuple(replace(s, injected=None) if s is diode else s for s in table.states))


def diode_warnings(calibration: Calibration) -> list[str]:
    """A sentence for each way in which a transfer found the diode changed."""
    return [
        f"The internal diode fails its test in {count} of {calibration.trusted.size} channels: {flag.reason}."
        for flag, count in calibration.flag_counts().items()
        if flag.kind is FlagKind.DIODE_CHANGED
    ]


def unusable_diode(calibration: Calibration) -> tuple[str, ...]:
    """A warning if the diode was read, but its response is known in too few channels for a transfer."""
    if (diode := calibration.internal_diode) is None:
        return ()
    known = np.isfinite(diode.response[calibration.trusted, 0, 0])
    if known.sum() >= LEAST_TRUSTED * known.size:
        return ()
    return (
        f"The internal diode's response is known in only {known.sum()} of {known.size} trusted channels, "
        "which is too few for a transfer. The notes say why.",
    )
