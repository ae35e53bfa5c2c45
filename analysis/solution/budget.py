"""Reshaping a calibration's list of systematics, without changing what it says."""

from dataclasses import replace

import numpy as np

from .calibration import PARAMETER_COUNT, Calibration, Systematic


def without_group(calibration: Calibration, group: str) -> Calibration:
    """The calibration as it would be without one line of its budget."""
    return replace(calibration, systematics=tuple(s for s in calibration.systematics if s.group != group))


def condensed(calibration: Calibration, group: str) -> Calibration:
    """A group of many rippling systematics as twelve at most, with the same covariance.

    They are the columns of its symmetric square root, which changes smoothly with frequency and from run to
    run. So they still interpolate, and still cancel in a change since a baseline.
    """
    members = [item.shift for item in calibration.systematics if item.group == group]
    if not members:
        return calibration
    shifts = np.stack(members, axis=-1)
    size = np.linalg.norm(shifts, axis=-1, keepdims=True)
    left, values, _ = np.linalg.svd(shifts / np.where(size > 0, size, 1), full_matrices=False)
    root = size * (left * values[:, None]) @ left.swapaxes(1, 2)
    columns = [
        Systematic(group, f"{calibration.method}, part {index + 1}", root[..., index], ripples=True)
        for index in range(PARAMETER_COUNT)
        if size[:, index].any()
    ]
    return replace(calibration, systematics=(*without_group(calibration, group).systematics, *columns))
