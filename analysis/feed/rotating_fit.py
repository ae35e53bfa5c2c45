"""c and N of a feed and its receiver together, from a linear source at several angles."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace

import numpy as np

from ..arrays import Array, transform
from ..equations.coherency import Basis
from ..errors import InputError
from ..measurement.capture_table import CaptureTable, Influence
from ..measurement.validity import FEED
from ..solution.calibration import Calibration
from ..solvers.fit import FIT_SETTINGS, solve_fit
from .source_errors import ASSUMED, ellipticity_errors, in_use, mount_errors, offset_error
from .source_offset import FittedOffset, fit_offset, in_frames, source_frames

_NAMES = {
    "offset_deg": "the source's offset",
    "ellipticity_deg": "the source's ellipticity",
    "angle_deg": "each angle of the mount",
    "turn_over_deg": "the turn-over",
}
_INCLUDES_FEED = (
    "This calibration includes the feed. c is from the wave in front of the antenna to the outputs, in the "
    "direction of the source, and angles are measured from the mount's zero line. It does not hold at the "
    "receiver's connectors."
)
_HANDEDNESS = (
    "A linear source cannot determine handedness. The fit is equally good if the products are conjugated "
    "(which reverses V), or if the mount counts backwards (which reverses U and V). Check the sign of V "
    "once with a source of known handedness."
)


def solve_rotating_source(
    table: CaptureTable,
    influences: Sequence[Influence] = (),
    *,
    basis: Basis = "linear",
    no_noise: bool = False,
) -> Calibration:
    """Find c, N, the levels and the source's offset from states that have an `orientation`.

    The model is J' = a c R(θ ± θ0) J R(θ ± θ0)ᵀ c^H + N, with a free level a for each state and channel. The
    offset θ0 is fitted if some states are turned over, and is otherwise taken as zero. What the table's
    `source_uncertainty` leaves undeclared is assumed, and a note says so.

    Args:
        table: The states. Those with an `orientation` give their injection along e1 and e2, whatever the
            basis, and with no offset. The off state, and any other known injection, need none.
        influences: As for `solve_fit`. The source's and the mount's own are added.
        basis: What the columns of c stand for: e1 and e2, or right and left hand.
        no_noise: As for `solve_fit`.

    Returns:
        A calibration that includes the feed. Its `source` has the fitted offset under "fit".

    Raises:
        InputError: If the states do not determine c and N.
    """
    std = in_use(table.source_uncertainty)
    _require_three_angles(table)
    offset = fit_offset(table, std, no_noise=no_noise)
    if offset is not None and offset.std_deg > max(std["offset_deg"], ASSUMED["offset_deg"]):
        offset = None
    offset_deg = offset.value_deg if offset else 0.0
    own = _own_influences(in_frames(table, source_frames(table, offset_deg)), std, offset)
    frames = source_frames(table, offset_deg, basis)
    influences = [*_transformed(influences, frames), *_transformed(own, source_frames(table, 0.0, basis))]
    calibration = solve_fit(
        in_frames(_each_on_its_own(table), frames), influences, free_levels=True, no_noise=no_noise
    )
    settings = dict(calibration.source[FIT_SETTINGS])
    if offset:
        settings |= {"offset_deg": offset.value_deg, "offset_std_deg": offset.std_deg}
    calibration = replace(calibration, basis=basis, source={FIT_SETTINGS: settings, "plane": FEED})
    uncertainty = _uncertainty_note(table, std, offset, bool(np.isfinite(calibration.c_std).any()))
    return calibration.noted(_INCLUDES_FEED, _offset_note(table, std, offset), uncertainty, _HANDEDNESS)


def _require_three_angles(table: CaptureTable) -> None:
    """Other known injections may stand in for angles. The fit then names what is missing."""
    angles_deg = {round(state.orientation.angle_deg, 6) % 180 for state in table.states if state.orientation}
    others = [s for s in table.states if not s.orientation and s.injected is not None and s.injected.any()]
    if not angles_deg or (len(angles_deg) < 3 and not others):
        raise InputError(
            f"A rotating source needs three angles that differ, and these states have {len(angles_deg)}. "
            "Angles that are 180° apart count as one. Measure five or more, so that the fit can be tested."
        )


def _each_on_its_own(table: CaptureTable) -> CaptureTable:
    """States on one connection are taken to share their errors, but each angle has its own."""
    if len({state.connection for state in table.states if state.injected is not None}) > 1:
        return table
    return replace(table, states=tuple(replace(state, connection=None) for state in table.states))


def _own_influences(
    table: CaptureTable, std: Mapping[str, float], offset: FittedOffset | None
) -> list[Influence]:
    ellipticity, mount = ellipticity_errors(table, std["ellipticity_deg"]), mount_errors(table, std)
    if offset is None:
        return [offset_error(table, "offset, as declared", std["offset_deg"]), *ellipticity, *mount]
    # Part of each of the mount's errors was taken for offset, and so has been corrected.
    per_deg = offset_error(table, "", 1.0).shift
    left = (
        replace(e, shift={n: e.shift.get(n, 0) - offset.moved_deg[e.name] * s for n, s in per_deg.items()})
        for e in mount
    )
    return [offset_error(table, "noise in the fitted offset", offset.noise_std_deg), *ellipticity, *left]


def _transformed(influences: Sequence[Influence], frames: Mapping[str, Array]) -> list[Influence]:
    return [
        replace(item, shift={n: transform(frames[n], s) if n in frames else s for n, s in item.shift.items()})
        for item in influences
    ]


def _is_turned_over(table: CaptureTable) -> bool:
    return any(state.orientation and state.orientation.turned_over for state in table.states)


def _offset_note(table: CaptureTable, std: Mapping[str, float], offset: FittedOffset | None) -> str:
    if offset:
        return (
            f"Turning the source over shows an offset of {offset.value_deg:+.3f}° from the mount's zero line "
            f"(u = {offset.std_deg:.2g}°), which is corrected. An offset that is 90° greater would look the "
            "same, so check that the source is polarized along the zero line, and not across it."
        )
    cause, remedy = "The source was not turned over", "Turn it over and repeat the angles to measure that."
    if _is_turned_over(table):
        cause, remedy = "These states cannot show the offset", "Take the same angles on both sides."
    return (
        f"{cause}, so its offset is taken as zero. Any real offset is an error in every corrected angle. "
        f"{remedy}"
    )


def _uncertainty_note(
    table: CaptureTable, std: Mapping[str, float], offset: FittedOffset | None, has_budget: bool
) -> str:
    start = "The budget has" if has_budget else "Besides noise, the missing uncertainty would have"
    used = {"offset_deg": offset is None, "turn_over_deg": _is_turned_over(table)}
    parts = [
        f"{std[name]:g}° for {_NAMES[name]} ({'assumed' if declared is None else 'declared'})"
        for name, declared in asdict(table.source_uncertainty).items()
        if used.get(name, True)
    ]
    return (
        f"{start} standard uncertainties of {', '.join(parts[:-1])} and {parts[-1]}. The fit cannot "
        "measure the ellipticity of the source."
    )
