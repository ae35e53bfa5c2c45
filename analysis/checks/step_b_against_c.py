"""Step b against step c: two measurements of c that share only the fixture."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, inverse, product
from ..solution.calibration import (
    C_PARTS,
    PARAMETER_COUNT,
    Calibration,
    from_parameters,
)
from ..solution.interpolation import covers, interpolate
from .digitizer import is_measured_at, with_crosstalk, with_crosstalk_in_gains

_CHI2_95 = 5.991  # of a complex number's two parts
_MOST_NORMALISED_ERROR = 2
"""Chance takes one frequency's E_n past 1 once in 20, and past 2 with a probability of 0.05⁴ = 6e-6."""
_DIFFERENCE_STEP = 1e-7
"""As a share of c. Near the root of a float's precision, it balances rounding against curvature."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """One complex ratio of c's elements, by both steps."""

    label: str
    frequency_hz: Array
    injected: Array
    voltmeter: Array
    normalised_error: Array
    """E_n: the difference over the radius of its 95 % region, so that 1 or less is agreement."""
    crosstalk_db: float | None = None
    """The digitizer's crosstalk that E_n allows for. None if it was measured and removed."""

    @property
    def median_error(self) -> float:
        return float(np.median(self.normalised_error))

    @property
    def agrees(self) -> bool:
        """Whether the median E_n over the frequencies is 2 or less."""
        return self.median_error <= _MOST_NORMALISED_ERROR


def compare(
    injected: Calibration,
    voltmeter: Calibration,
    digitizer: Calibration | None = None,
    *,
    crosstalk_db: float = -np.inf,
) -> tuple[Comparison, ...]:
    """Compare c from injected noise (Tyler's step b) with c from the voltmeter (step c).

    The ratio within each row of c is compared, because a digitizer alters it only by its crosstalk.

    Args:
        injected: The calibration from step b.
        voltmeter: The calibration from step c.
        digitizer: The digitizer's own c. With it, the ratio of the two outputs' gains is compared too. If it
            is a whole matrix that is trusted throughout, its crosstalk is removed from step b as well.
        crosstalk_db: Otherwise, what each of the digitizer's channels may show of the other, in dB and at
            any phase. It widens the uncertainty of each difference. By default there is none.

    Returns:
        One comparison for each ratio, at the voltmeter's trusted frequencies, with its normalised error E_n.
        It is empty if the two have no frequency in common.
    """
    inside = covers(injected, voltmeter.frequency_hz) & voltmeter.trusted
    if not inside.any():
        return ()
    frequency_hz = voltmeter.frequency_hz[inside]
    b, c = (interpolate(calibration, frequency_hz) for calibration in (injected, voltmeter))
    if not b.solved.any():
        return ()
    # Dividing by each row's larger element keeps a ratio's errors linear when the cables are crossed.
    first, second = np.argmax(np.median(np.abs(c.c), axis=0), axis=-1)
    ratios = {
        f"c1{2 - first}/c1{first + 1}": lambda m: m[:, 0, 1 - first] / m[:, 0, first],
        f"c2{2 - second}/c2{second + 1}": lambda m: m[:, 1, 1 - second] / m[:, 1, second],
    }
    own = None
    if digitizer is not None and covers(digitizer, frequency_hz).all():
        own = interpolate(digitizer, frequency_hz)
    measured = digitizer is not None and is_measured_at(digitizer, frequency_hz)
    if not measured:
        b = with_crosstalk(b, crosstalk_db)
        own = with_crosstalk_in_gains(own, crosstalk_db) if own and own.extent == "diagonal" else None
    results = [_compare(label, b, c, ratio, own if measured else None) for label, ratio in ratios.items()]
    if own is not None:
        label = f"c2{second + 1}/c1{first + 1}, digitizer removed"
        results.append(_compare(label, b, c, lambda m: m[:, 1, second] / m[:, 0, first], own))
    allowed_db = None if measured else crosstalk_db
    return tuple(replace(result, crosstalk_db=allowed_db) for result in results if result.frequency_hz.size)


def _compare(
    label: str,
    b: Calibration,
    c: Calibration,
    ratio: Callable[[Array], Array],
    digitizer: Calibration | None = None,
) -> Comparison:
    parts = [b, c] if digitizer is None else [b, c, digitizer]

    def sides(matrices: list[Array]) -> tuple[Array, Array]:
        receiver = product(inverse(matrices[2]), matrices[0]) if digitizer else matrices[0]
        return ratio(receiver), ratio(matrices[1])

    covariance = np.zeros((len(b.c), 2, 2))
    shifts: dict[tuple[str, str], Array] = {}
    with np.errstate(divide="ignore", invalid="ignore"):
        injected, voltmeter = sides([part.c for part in parts])
        for part in parts:
            step = _DIFFERENCE_STEP * np.linalg.norm(part.c, axis=(1, 2))
            moved = (
                part.c + step[:, None, None] * unit
                for unit in from_parameters(np.eye(PARAMETER_COUNT)[C_PARTS])[0]
            )
            changes = [np.subtract(*sides([m if p is part else p.c for p in parts])) for m in moved]
            jacobian = (np.stack(changes, axis=-1) - (injected - voltmeter)[:, None]) / step[:, None]
            jacobian = np.stack([jacobian.real, jacobian.imag], axis=1)
            covariance += (
                jacobian
                @ (part.random_covariance + part.scatter_covariance)[:, C_PARTS, C_PARTS]
                @ jacobian.swapaxes(1, 2)
            )
            # What both steps share, above all the fixture, cancels here as it does in the difference.
            for item in part.systematics:
                key = (item.group, item.name)
                shifts[key] = shifts.get(key, 0) + jacobian @ item.shift[:, C_PARTS, None]
    covariance = covariance + sum(shift @ shift.swapaxes(1, 2) for shift in shifts.values())
    good = np.isfinite(injected) & np.isfinite(covariance).all(axis=(1, 2))
    difference = (injected - voltmeter)[good]
    vector = np.stack([np.real(difference), np.imag(difference)], axis=-1)
    chi2 = np.einsum("fa,fab,fb->f", vector, np.linalg.pinv(covariance[good]), vector)
    return Comparison(label, b.frequency_hz[good], injected[good], voltmeter[good], np.sqrt(chi2 / _CHI2_95))
