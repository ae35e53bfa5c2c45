"""The receiver's figures of merit, each with its uncertainty and its budget."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, inverse, transform
from ..equations.receiver import condition_number
from ..measurement.correlator import CHANNEL_CORRELATION
from ..solution.calibration import Calibration, from_parameters
from ..solution.interpolation import covers, interpolate

COVERAGE_FACTOR = 2.0
RANDOM, SCATTER = "noise", "repeat scatter"

Function = Callable[[Array, Array], Array]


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

    @property
    def std(self) -> Array:
        return np.sqrt(np.sum(list(self.variances.values()), axis=0))

    def interval(self, k: float = COVERAGE_FACTOR) -> tuple[Array, Array]:
        """The ends at k standard uncertainties. One is infinite where an amplitude may be zero."""
        if not self.decibels:
            return self.value - k * self.std, self.value + k * self.std
        relative = k * self.std * np.log(10) / 20
        with np.errstate(divide="ignore", invalid="ignore"):
            ends = self.value + self.decibels * np.log10([np.maximum(1 - relative, 0), 1 + relative])
        return ends.min(axis=0), ends.max(axis=0)

    def bound(self, where: Array) -> tuple[str, float] | None:
        """Such as (">", 45.2), if the amplitude is mostly under three times its uncertainty. Else None."""
        where = where & np.isfinite(self.value)
        if not (self.decibels and where.any() and np.median(self.std[where]) > 20 / np.log(10) / 3):
            return None
        low, high = (float(np.median(end[where])) for end in self.interval())
        return (">", low) if self.decibels < 0 else ("<", high)

    def band_mean(self, where: Array) -> tuple[float, float, float]:
        """The mean over some channels, with its combined and its statistical standard uncertainty.

        NaN where there is only a `bound`, since a mean of decibels would then measure the noise.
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
        """What each line of the budget adds to the variance of `band_mean`. Only the noise averages down."""
        where = where & np.isfinite(self.value)
        parts = {name: float(variance[where].mean()) for name, variance in self.variances.items()}
        parts[RANDOM] *= min(1, CHANNEL_CORRELATION / int(where.sum()))
        return parts

    def budget(self, where: Array) -> list[tuple[str, float]]:
        """Each line's median standard uncertainty over some channels, largest first."""
        where = where & np.isfinite(self.value) & np.isfinite(self.std)
        if not where.any():
            return []
        lines = [
            (name, float(np.sqrt(np.median(variance[where])))) for name, variance in self.variances.items()
        ]
        largest = max(std for _, std in lines)
        return sorted((line for line in lines if line[1] > 1e-6 * largest), key=lambda line: -line[1])


def wrap_deg(angle_deg: Array) -> Array:
    return (angle_deg + 180) % 360 - 180


def _db(amplitude: Array) -> Array:
    return 20 * np.log10(np.abs(amplitude))


def _ixr_db(c: Array, _: Array) -> Array:
    kappa = condition_number(c)
    return -_db((kappa - 1) / (kappa + 1))


def _element(row: int, column: int) -> dict[str, tuple[str, str, int, Function]]:
    name = f"c{row + 1}{column + 1}"
    return {
        f"{name}_gain": (f"|{name}|", "dB", 20, lambda c, _: _db(c[:, row, column])),
        f"{name}_phase": (f"Phase of {name}", "deg", 0, lambda c, _: np.angle(c[:, row, column], deg=True)),
    }


def _noise(i: int) -> Function:
    return lambda c, noise: transform(inverse(c), noise)[:, i, i].real


# name: label, unit, Figure.decibels, and the value from c and N
_FIGURES: dict[str, tuple[str, str, int, Function]] = {
    **_element(0, 0),
    **_element(0, 1),
    **_element(1, 0),
    **_element(1, 1),
    "gain": ("Mean gain", "dB", 20, lambda c, _: _db(np.linalg.norm(c, axis=(1, 2)) / np.sqrt(2))),
    "gain_balance": ("Gain balance |c11/c22|", "dB", 20, lambda c, _: _db(c[:, 0, 0] / c[:, 1, 1])),
    "phase_balance": (
        "Phase balance arg(c11/c22)",
        "deg",
        0,
        lambda c, _: np.angle(c[:, 0, 0] / c[:, 1, 1], True),
    ),
    "isolation1": ("Isolation of output 1 |c11/c12|", "dB", -20, lambda c, _: _db(c[:, 0, 0] / c[:, 0, 1])),
    "isolation2": ("Isolation of output 2 |c22/c21|", "dB", -20, lambda c, _: _db(c[:, 1, 1] / c[:, 1, 0])),
    "ixr": ("IXR", "dB", -20, _ixr_db),
    "noise_temperature1": ("Noise temperature at input 1", "K", 0, _noise(0)),
    "noise_temperature2": ("Noise temperature at input 2", "K", 0, _noise(1)),
}
FIGURES = tuple(_FIGURES)
_WITHOUT_COUPLING = (
    "c11_gain",
    "c22_gain",
    "c11_phase",
    "c22_phase",
    "gain",
    "gain_balance",
    "phase_balance",
)


def figure(calibration: Calibration, name: str) -> Figure:
    """One of `FIGURES`. Noise temperatures leave out the loads, and need a calibration that knows kelvins."""
    return _figure(calibration, name)[0]


def figure_change(calibration: Calibration, baseline: Calibration, name: str) -> Figure:
    """A figure less the baseline's. Systematic errors cancel if both rest on the same characterisation."""
    now, now_shifts = _figure(calibration, name)
    inside = covers(baseline, calibration.frequency_hz)
    before = interpolate(baseline, np.where(inside, calibration.frequency_hz, baseline.frequency_hz[0]))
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
    )


def _figure(calibration: Calibration, name: str) -> tuple[Figure, dict[tuple[str, str], Array]]:
    label, unit, decibels, function = _FIGURES[name]
    x = calibration.parameters
    known = calibration.extent == "all" or (calibration.extent == "diagonal" and name in _WITHOUT_COUPLING)
    scale = (calibration.kelvin_per_unit or np.nan if unit == "K" else 1.0) if known else np.nan
    size = np.repeat([np.linalg.norm(x[:, :8], axis=1), np.linalg.norm(x[:, 8:], axis=1)], [8, 4], axis=0)
    with np.errstate(all="ignore"):
        value = scale * function(*from_parameters(x))
        slope = np.zeros_like(x)
        for index in range(12 if unit == "K" else 8):
            step = 1e-8 * size[index]
            above, below = (
                function(*from_parameters(x + s * step[:, None] * np.eye(12)[index])) for s in (1, -1)
            )
            slope[:, index] = (
                scale * (wrap_deg(above - below) if unit == "deg" else above - below) / (2 * step)
            )

    def variance(covariance: Array) -> Array:
        return np.maximum(np.einsum("fa,fab,fb->f", slope, covariance, slope), 0)

    loads = unit == "K" and calibration.load_k > 0
    shifts = {
        (s.group, s.name): (slope * s.shift).sum(axis=1) - loads * s.load_k for s in calibration.systematics
    }
    variances = {
        RANDOM: variance(calibration.random_covariance),
        SCATTER: variance(calibration.scatter_covariance),
    }
    for (group, _), shift in shifts.items():
        variances[group] = variances.get(group, 0) + shift**2
    value = value - loads * calibration.load_k
    return Figure(label, unit, calibration.frequency_hz, value, variances, decibels), shifts
