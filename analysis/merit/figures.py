"""A figure of merit of one calibration, with its uncertainty and its budget."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..solution.calibration import C_PARTS, N_PARTS, Calibration, from_parameters, unit_steps
from ..solution.interpolation import covers, interpolate
from ..solution.shared_noise import SharedNoise, shared_noise, variance_of_mean
from .definitions import DEFINITIONS, FigureOfMerit, Needs

COVERAGE_FACTOR = 2.0
RANDOM, SCATTER = "noise", "repeat scatter"

_LOST_STD_DB = 20 / np.log(10) / 3
"""An amplitude that is uncertain by a third may well be zero, so its decibels measure only the noise."""
_NEGLIGIBLE = 1e-6
"""A line of the budget this far below the largest is rounding."""
_BATCH_CHANNELS = 4096
"""Batches that stay in the processor's cache run about twice as fast as one long one."""
_STEP = 1e-8
"""For derivatives, relative to the size of c or N: the square root of a float's precision."""


@dataclass(frozen=True, eq=False)
class Figure:
    """A quantity at F frequencies. NaN where the calibration cannot give it."""

    label: str
    unit: str
    frequency_hz: Array
    value: Array
    variances: Mapping[str, Array]
    """What each line of the budget adds to the variance."""
    decibels: int = 0
    """±20 if the value is that times log10 of an amplitude. Intervals are then taken on the amplitude."""
    interpolated_noise: tuple[SharedNoise, ...] = ()
    """Each interpolated or smoothed calibration's part of the variance from noise."""

    @property
    def std(self) -> Array:
        """(F,) the combined standard uncertainty, in `unit`."""
        return np.sqrt(np.sum(list(self.variances.values()), axis=0))

    def interval(self, k: float = COVERAGE_FACTOR) -> tuple[Array, Array]:
        """The coverage interval at each frequency.

        Args:
            k: The coverage factor, in standard uncertainties.

        Returns:
            The lower and the upper ends (F,), in `unit`. One is infinite where an amplitude may be zero.
        """
        if not self.decibels:
            return self.value - k * self.std, self.value + k * self.std
        relative = k * self.std * np.log(10) / 20
        with np.errstate(divide="ignore", invalid="ignore"):
            ends = self.value + self.decibels * np.log10([np.maximum(1 - relative, 0), 1 + relative])
        return ends.min(axis=0), ends.max(axis=0)

    def bound(self, where: Array) -> tuple[str, float] | None:
        """A bound in place of a value, if the amplitude is mostly under three times its uncertainty.

        Args:
            where: (F,) True for the channels to use.

        Returns:
            The sense and the median bound in dB, such as (">", 45.2). None if the value is clear.
        """
        where = where & np.isfinite(self.value)
        if not (self.decibels and where.any() and np.median(self.std[where]) > _LOST_STD_DB):
            return None
        low, high = (float(np.median(end[where])) for end in self.interval())
        return (">", low) if self.decibels < 0 else ("<", high)

    def band_mean(self, where: Array) -> tuple[float, float, float]:
        """The mean over some channels.

        Args:
            where: (F,) True for the channels to use.

        Returns:
            The mean, its combined standard uncertainty, and the statistical part alone, in `unit`. They
            are NaN where there is only a `bound`, since a mean of decibels would then measure the noise.
        """
        where = where & np.isfinite(self.value)
        if not where.any() or self.bound(where):
            return np.nan, np.nan, np.nan
        parts, values = self.mean_variances(where), self.value[where]
        mean = wrap_deg(np.unwrap(values, period=360).mean()) if self.unit == "deg" else values.mean()
        return (
            float(mean),
            float(np.sqrt(sum(parts.values()))),
            float(np.sqrt(parts[RANDOM] + parts[SCATTER])),
        )

    def mean_variances(self, where: Array) -> dict[str, float]:
        """The budget of `band_mean`. Only the noise averages down, over the channels that were measured.

        Args:
            where: (F,) True for the channels to use.

        Returns:
            What each line adds to the variance of the mean, in `unit` squared.
        """
        where = where & np.isfinite(self.value)
        parts = {name: float(variance[where].mean()) for name, variance in self.variances.items()}
        direct = self.variances[RANDOM] - sum(noise.variance for noise in self.interpolated_noise)
        shared = sum(float(noise.of_mean(where)) for noise in self.interpolated_noise)
        parts[RANDOM] = float(variance_of_mean(np.maximum(direct, 0), where)) + shared
        return parts

    def budget(self, where: Array) -> list[tuple[str, float]]:
        """The budget of a single channel.

        Args:
            where: (F,) True for the channels to use.

        Returns:
            Each line's name and its median standard uncertainty in `unit`, largest first.
        """
        where = where & np.isfinite(self.value) & np.isfinite(self.std)
        if not where.any():
            return []
        lines = [
            (name, float(np.sqrt(np.median(variance[where])))) for name, variance in self.variances.items()
        ]
        largest = max(std for _, std in lines)
        return sorted((line for line in lines if line[1] > _NEGLIGIBLE * largest), key=lambda line: -line[1])


def wrap_deg(angle_deg: Array) -> Array:
    """The same angles, from −180° up to 180°."""
    return (angle_deg + 180) % 360 - 180


def figure(calibration: Calibration, name: str) -> Figure:
    """A figure of merit at each of a calibration's frequencies.

    Args:
        calibration: From any method. Noise temperatures need one that knows its unit in kelvin.
        name: One of `FIGURES`.

    Returns:
        The values (F,) with their budget. They are NaN if the method does not determine this figure.
        Noise temperatures leave out the loads.
    """
    return _figure(calibration, name)[0]


def figure_change(calibration: Calibration, baseline: Calibration, name: str) -> Figure:
    """How far a figure of merit has moved since a baseline.

    Args:
        calibration: The later calibration, at F frequencies.
        baseline: The earlier one, which is interpolated to those frequencies.
        name: One of `FIGURES`.

    Returns:
        The differences (F,), NaN where the baseline has no trusted value. Systematic errors cancel in
        their uncertainty if both calibrations rest on the same characterisation of the bench.
    """
    now, now_shifts = _figure(calibration, name)
    inside = covers(baseline, calibration.frequency_hz)
    frequency_hz = np.where(inside, calibration.frequency_hz, baseline.frequency_hz[0])
    before = interpolate(baseline, frequency_hz, keep_phase=True)
    then, then_shifts = _figure(before, name)
    variances = {key: now.variances[key] + then.variances[key] for key in (RANDOM, SCATTER)}
    same = calibration.source.get("characterisation", "unknown") == baseline.source.get("characterisation")
    for key in {**now_shifts, **then_shifts}:
        a, b = now_shifts.get(key, 0.0), then_shifts.get(key, 0.0)
        variances[key[0]] = variances.get(key[0], 0) + np.square(a - b if same else np.hypot(a, b))
    change = np.where(inside & before.trusted, now.value - then.value, np.nan)
    value = wrap_deg(change) if now.unit == "deg" else change
    return replace(
        now,
        label=f"Change in {now.label[0].lower()}{now.label[1:]}",
        value=value,
        variances=variances,
        decibels=0,
        interpolated_noise=now.interpolated_noise + then.interpolated_noise,
    )


def _figure(calibration: Calibration, name: str) -> tuple[Figure, dict[tuple[str, str], Array]]:
    """The figure, and how each systematic moves it."""
    definition = DEFINITIONS[name]
    with np.errstate(all="ignore"):
        value, jacobian = _linearized(definition, calibration.parameters, _scale(definition, calibration))

    def variance(covariance: Array) -> Array:
        return np.maximum((jacobian[:, None] @ covariance @ jacobian[..., None])[:, 0, 0], 0)

    without_loads = Needs.NOISE in definition.needs and calibration.load_k > 0
    if without_loads:
        value = value - calibration.load_k
    shifts = {}
    variances = {
        RANDOM: variance(calibration.random_covariance),
        SCATTER: variance(calibration.scatter_covariance),
    }
    for item in calibration.systematics:
        shift = (jacobian * item.shift).sum(axis=1) - (item.load_k if without_loads else 0.0)
        shifts[item.group, item.name] = shift
        variances[item.group] = variances.get(item.group, 0) + shift**2
    label, unit, shared = definition.label, definition.unit, shared_noise(calibration, variance)
    if definition.needs_volts and calibration.validity.is_relative:
        label += ", relative"
    noise = () if shared is None else (shared,)
    return Figure(label, unit, calibration.frequency_hz, value, variances, definition.decibels, noise), shifts


def _scale(definition: FigureOfMerit, calibration: Calibration) -> float:
    """What turns the function's value into the figure's unit. NaN if the calibration cannot give it."""
    if not calibration.is_oriented or (Needs.COUPLING in definition.needs and calibration.extent != "all"):
        return np.nan
    if Needs.NOISE in definition.needs:
        return calibration.kelvin_per_unit or np.nan
    return 1.0


def _linearized(definition: FigureOfMerit, parameters: Array, scale: float) -> tuple[Array, Array]:
    """The values (F,), and their Jacobian (F, 12) by central differences."""
    function = definition.function
    if function is None:
        raise KeyError(definition.name)
    if len(parameters) > _BATCH_CHANNELS:
        batches = np.array_split(parameters, -(-len(parameters) // _BATCH_CHANNELS))
        values, jacobians = zip(*(_linearized(definition, batch, scale) for batch in batches), strict=True)
        return np.concatenate(values), np.concatenate(jacobians)
    if np.isnan(scale):
        return np.full(len(parameters), np.nan), np.full_like(parameters, np.nan)
    (c, noise), (c_steps, noise_steps) = from_parameters(parameters), unit_steps()
    jacobian = np.zeros_like(parameters)
    parts = (C_PARTS, N_PARTS) if Needs.NOISE in definition.needs else (C_PARTS,)
    for part in parts:
        step = _STEP * np.linalg.norm(parameters[:, part], axis=1)
        for index in range(part.start, part.stop):
            if part == C_PARTS:
                change = step[:, None, None] * c_steps[index]
                above, below = function(c + change, noise), function(c - change, noise)
            else:
                change = step[:, None, None] * noise_steps[index]
                above, below = function(c, noise + change), function(c, noise - change)
            difference = wrap_deg(above - below) if definition.is_phase else above - below
            jacobian[:, index] = scale * difference / (2 * step)
    return scale * function(c, noise), jacobian
