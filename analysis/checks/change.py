"""One change since a calibration, and the rule that judges it against a tolerance."""

import math
from dataclasses import dataclass
from typing import Literal

from ..merit.limits import NOT_JUDGED

Quantity = Literal["cross-polarization", "gain", "degree of polarization", "noise"]

FAIL_SIGMAS = 4
"""Noise alone goes this far in 6e-5 of tests, or 3e-4 in two dimensions. A run makes about fifteen."""
_PASS_SIGMAS = 3
"""Noise hides this much of a change in 0.13 % of tests."""
_MOST_FROM_CALIBRATION = 0.8
"""Of the variance that can be borne. Beyond it, a longer verification is a poor remedy or none."""
_LEAST_RATIO = 1e-12


@dataclass(frozen=True)
class Tolerance:
    """How far a receiver may change before its calibration counts as stale."""

    cross_polarization_db: float = -40.0
    gain_db: float = 0.5
    polarization_percent: float = 2.0
    """For the degree of polarization, in percent of full polarization."""
    noise_percent: float = 15.0
    """For N, in percent of the receiver's noise temperature, which leaves out the loads."""
    least_noise_k: float = 5.0
    """The tolerance on N is never less than this, since the loads' own temperature wanders."""


@dataclass(frozen=True)
class Change:
    """How far one quantity has moved over the band.

    Cross-polarization is a ratio of amplitudes here, gain a ratio of powers less one, and the degree of
    polarization a fraction. Noise is in kelvin, or in the unit of J where the calibration knows no kelvin.
    """

    quantity: Quantity
    subject: str
    """A state's name; or for noise, the input."""
    value: float
    """As measured. It has a sign, unless it has two components."""
    size: float
    """The size of the band's mean, less `allowance`."""
    proven: float
    """What single channels show beyond all doubt, where a change cancels in the mean or fills only a part."""
    own_std: float
    """From this run's noise."""
    calibration_std: float
    """From the calibration's noise."""
    allowance: float
    """What the systematic errors that the two runs do not share could explain."""
    is_needed: bool = True
    """False on a route that the fit did not use. That may fail a run, but need not be resolved for a pass."""
    receiver_noise: float = 0.0
    """For noise: the receiver's own when it was calibrated, in the unit of `value`."""
    is_in_kelvin: bool = False

    @property
    def label(self) -> str:
        """Such as "gain of verify both"."""
        return f"{self.quantity} {'' if self.quantity == 'noise' else 'of '}{self.subject}"

    @property
    def std(self) -> float:
        """The standard uncertainty from the noise of both runs."""
        return math.hypot(self.own_std, self.calibration_std)

    def limit(self, tolerance: Tolerance) -> float:
        """The largest size that is within a tolerance, in the unit of `value`."""
        if self.quantity == "cross-polarization":
            return 10 ** (tolerance.cross_polarization_db / 20)
        if self.quantity == "gain":
            return abs(10 ** (math.copysign(tolerance.gain_db, self.value) / 10) - 1)
        if self.quantity == "degree of polarization":
            return tolerance.polarization_percent / 100
        least = tolerance.least_noise_k if self.is_in_kelvin else math.ulp(1.0)
        return max(tolerance.noise_percent / 100 * self.receiver_noise, least)

    def share_of(self, tolerance: Tolerance) -> float:
        """How much of a tolerance the change takes up: 1 at the limit."""
        return max(self.size, self.proven) / self.limit(tolerance)

    def outcome(self, tolerance: Tolerance) -> str:
        """`pass`, `fail`, or `not judged` where noise leaves it open.

        A pass is within the limit, and surely under twice it. A fail is beyond it, and surely over half.
        """
        limit = self.limit(tolerance)
        if self.proven > limit or self.size > max(limit, limit / 2 + FAIL_SIGMAS * self.std):
            return "fail"
        return "pass" if self.size <= min(limit, 2 * limit - _PASS_SIGMAS * self.std) else NOT_JUDGED

    def records_needed(self, tolerance: Tolerance) -> tuple[float, float]:
        """How many times as many records would decide it: in the verification, and in the calibration."""
        limit = self.limit(tolerance)
        # The first lets an unchanged receiver pass. The second leaves no gap between pass and fail.
        std = limit / FAIL_SIGMAS if self.std > limit / FAIL_SIGMAS else limit / (2 * FAIL_SIGMAS)
        own, theirs = (self.own_std / std) ** 2, (self.calibration_std / std) ** 2
        return (own / (1 - theirs), 1.0) if theirs < _MOST_FROM_CALIBRATION else (2 * own, 2 * theirs)

    def in_words(self, amount: float | None = None) -> str:
        """The value with its unit, such as "+0.12 dB". Or another amount, as a size with no sign."""
        sign = "+" if amount is None else ""
        signed = self.value if amount is None else amount
        if self.quantity == "cross-polarization":
            return f"{20 * math.log10(max(signed, _LEAST_RATIO)):.1f} dB"
        if self.quantity == "gain":
            return f"{10 * math.log10(max(1 + signed, _LEAST_RATIO)):{sign}.2f} dB"
        if self.quantity == "degree of polarization":
            return f"{100 * signed:{sign}.2f} %"
        return f"{signed:{sign}.1f} K" if self.is_in_kelvin else f"{signed:{sign}.3g}"

    def limit_in_words(self, tolerance: Tolerance) -> str:
        """The limit with its unit."""
        if self.quantity == "gain":
            return f"{tolerance.gain_db:.2f} dB"
        return self.in_words(self.limit(tolerance))
