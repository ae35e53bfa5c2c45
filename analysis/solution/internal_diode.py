"""What a calibration keeps of the receiver's own noise diode."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, matrix2, pack
from .delay import fit_delay_s

LOG_AMPLITUDES, PHASE, COHERENCE = slice(0, 2), 2, 3
"""The places of ln √D11 and ln √D22, arg D12, and |D12| / √(D11 D22) in a diode's covariance."""


@dataclass(frozen=True, eq=False)
class InternalDiode:
    """D = J'(diode on) − J'(diode off), at a calibration's frequencies."""

    response: Array
    """D, Hermitian (F, 2, 2), in the unit of J'. NaN where it was not measured well enough."""
    random_covariance: Array
    """(F, 4, 4) of the numbers of `polar`, from noise alone. A change of the gains leaves it as it is."""
    scatter_covariance: Array
    """(F, 4, 4) added where repeats scatter more than noise explains."""


def polar(response: Array) -> Array:
    """D (F, 2, 2) as four numbers (F, 4). The gains move the first three, and cannot move the last."""
    with np.errstate(divide="ignore", invalid="ignore"):
        amplitudes = np.sqrt(pack(response)[:, :2])
        cross = response[:, 0, 1]
        return np.column_stack([np.log(amplitudes), np.angle(cross), np.abs(cross) / amplitudes.prod(axis=1)])


def diode_between(
    diode: InternalDiode, own_hz: Array, frequency_hz: Array, below: Array, above: Array, share: Array
) -> InternalDiode:
    """The diode at frequencies (F,) that are `share` of the way from its channels `below` to `above`."""

    def blend(values: Array) -> Array:
        weight = share.reshape(-1, *[1] * (values.ndim - 1))
        return (1 - weight) * values[below] + weight * values[above]

    response = diode.response
    delay_s = fit_delay_s(own_hz, np.nan_to_num(response[:, 0, 1])) or 0.0
    flat = response[:, 0, 1] * np.exp(-2j * np.pi * delay_s * own_hz)
    cross = blend(flat) * np.exp(2j * np.pi * delay_s * frequency_hz)
    return InternalDiode(
        matrix2(blend(response[:, 0, 0]), cross, cross.conj(), blend(response[:, 1, 1])),
        blend(diode.random_covariance),
        blend(diode.scatter_covariance),
    )
