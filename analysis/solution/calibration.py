"""The result of every solver: c and N at each frequency, with what is known of their errors."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ..arrays import Array, matrix2, pack, unpack
from ..equations.coherency import Basis
from ..errors import InputError
from ..measurement.channel_flags import ChannelFlag, FlagKind, FlagsByChannel, parse_flags
from ..measurement.output_delay import OutputDelay
from ..measurement.validity import VOLTS_SQUARED, Validity, from_source
from .delay import fit_delay_s
from .internal_diode import InternalDiode
from .methods import Extent, Method, method_named

PARAMETERS = (
    *(f"c{element}_{part}" for element in ("11", "12", "21", "22") for part in ("re", "im")),
    *("n11", "n22", "n12_re", "n12_im"),
)
"""The order of the twelve real numbers in a covariance or a systematic shift."""
PARAMETER_COUNT = len(PARAMETERS)
C_PARTS, N_PARTS = slice(0, 8), slice(8, 12)
C_REAL, C_IMAG = slice(0, 8, 2), slice(1, 8, 2)
N_POWERS = slice(8, 10)
_DIAGONAL_REAL = [PARAMETERS.index("c11_re"), PARAMETERS.index("c22_re")]

_CLEAR_SIGMAS = 3
"""An element's phase counts towards the delay beyond this. Noise alone gets there in 1 % of channels."""

SMOOTHING = "smoothing"
"""The line of the budget that only a smooth model has."""

Arrangement = Literal["loads", "terminals", "sky"]

NOISE_MEANING: Mapping[str, str] = {
    "loads": "N is the noise of the receiver plus that of the matched loads on its inputs.",
    "terminals": "N is the noise of the receiver alone. The signal was injected at the antenna terminals.",
    "sky": "N is the noise of the receiver plus that of the sky.",
}
EXTENT_MEANING: Mapping[str, str] = {
    "all": "",
    "diagonal": (
        "Cross-coupling was not measured: it is taken as zero, and the uncertainty does not include it."
    ),
    "up-to-unitary": (
        "c is known only up to a unitary matrix and a scale. The degree of polarization is correct, but the "
        "angle and the handedness are unknown."
    ),
    "noise-only": "Only N was measured: c is unknown.",
}


def to_parameters(c: Array, noise: Array) -> Array:
    """c and N as (..., 12) real numbers."""
    parts = np.stack([c.real, c.imag], axis=-1).reshape(*c.shape[:-2], 8)
    return np.concatenate([parts, pack(noise)], axis=-1)


def from_parameters(x: Array) -> tuple[Array, Array]:
    """The c and N that `to_parameters` flattened."""
    return (x[..., C_REAL] + 1j * x[..., C_IMAG]).reshape(*x.shape[:-1], 2, 2), unpack(x[..., N_PARTS])


def unit_steps() -> tuple[Array, Array]:
    """The changes of c and of N, each (12, 1, 2, 2), when each parameter in turn rises by one."""
    return from_parameters(np.eye(PARAMETER_COUNT)[:, None])


@dataclass(frozen=True, eq=False)
class Systematic:
    """How the solution moves when one named quantity rises by its standard uncertainty."""

    group: str
    name: str
    shift: Array
    """(F, 12), in the order of `PARAMETERS`."""
    load_k: float = 0.0
    ripples: bool = False
    """True if `shift` gives only the error's size, and it may take any course across the band."""


@dataclass(frozen=True, eq=False)
class InputMatch:
    """The S-matrix of the receiver's two inputs, at a calibration's frequencies."""

    s: Array
    """Complex (F, 2, 2). An element that was not measured is zero."""
    size: Array
    """(2, 2) the rms size of each element's unknown part."""
    impedance_ohm: float = 50.0


@dataclass(frozen=True, eq=False)
class SingleChannels:
    """What a smooth model of c was fitted to, at a calibration's frequencies."""

    c: Array
    """Complex (F, 2, 2)."""
    random_covariance: Array
    """(F, 12, 12). Smoothing adds no data, so this gives the noise of a mean over a wide band.

    It is grown to match if the channels share more noise than `CHANNEL_CORRELATION` allows for.
    """


@dataclass(frozen=True)
class Level:
    """One level of step a, against the strongest, averaged over the band."""

    state: str
    stated_db: float
    error_db: float
    """Measured less stated."""
    std_db: float


@dataclass(frozen=True, eq=False)
class Calibration:
    """J' = c J c^H + N at F ascending frequencies. What was not solved is NaN."""

    method: str
    frequency_hz: Array
    """(F,)"""
    c: Array
    """Complex (F, 2, 2): row i is output i's voltage gain from each input."""
    noise: Array
    """N, Hermitian (F, 2, 2), in the unit of J'."""
    random_covariance: Array
    """(F, 12, 12) from noise alone, or NaN. It averages down over channels as `shared_noise` says."""
    scatter_covariance: Array
    """(F, 12, 12) added where repeats scatter more than noise explains. It does not average down."""
    flags: FlagsByChannel
    """For each channel, what was noticed, as the text "kind: reason" with a `kind` to test."""
    trusted: Array
    """(F,) False where there is no solution, or where a flag means that it may be wrong."""
    systematics: tuple[Systematic, ...] = ()
    extent: Extent = "all"
    """How much of c the method can determine."""
    reduced_chi2: Array | None = None
    """(F,) goodness of fit, near 1 when the model and the declared uncertainties explain the data."""
    levels: tuple[Level, ...] = ()
    notes: tuple[str, ...] = ()
    basis: Basis = "linear"
    arrangement: Arrangement | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    kelvin_per_unit: float | None = None
    """The temperature that one unit of injected J stands for, where that is known."""
    load_k: float = 0.0
    """The temperature of the loads, where N includes them."""
    source: Mapping[str, Any] = field(default_factory=dict)
    """Where it came from."""
    input_match: InputMatch | None = None
    """From a bench's files. c is for a matched source, and this gives c for an antenna that is not."""
    output_delay: OutputDelay | None = None
    """The delay that the captures' J12 showed. c and N are free of the loss of coherence that it causes."""
    channel_position: Array | None = None
    """(F,) once interpolated, where each frequency lies among the measured channels, whose noise it shares.

    2.5 is midway between the third and the fourth.
    """
    internal_diode: InternalDiode | None = None
    """The response of the receiver's own noise diode, by which c can be transferred to later gains."""
    single_channels: SingleChannels | None = None
    """Set if c is a smooth model, whose errors are then alike in neighbouring channels."""

    def __post_init__(self) -> None:
        # A user's program may give plain text.
        object.__setattr__(self, "flags", parse_flags(self.flags))

    @property
    def solved_by(self) -> Method:
        """The record of `method`, which says what the method determines."""
        return method_named(self.method)

    @property
    def validity(self) -> Validity:
        """What it holds for. A file from an earlier release, or a user's own, leaves some of that unknown."""
        stated = from_source(self.source)
        described = replace(stated, basis=self.basis, arrangement=self.arrangement)
        if stated.band_hz is None:  # the band's edges lie under a channel beyond the outer ones
            margin_hz = float(np.max(np.diff(self.frequency_hz), initial=0.0))
            low_hz, high_hz = map(float, self.frequency_hz[[0, -1]])
            described = replace(described, band_hz=(low_hz - margin_hz, high_hz + margin_hz))
        if not self.solved_by.uses_digitizer:
            of_digitizer = ("channel_width_hz", "digitizer", "range_v", "unit", "centre_hz", "one_opening")
            return replace(described, **dict.fromkeys(of_digitizer))
        return replace(described, unit=stated.unit or (VOLTS_SQUARED if self.kelvin_per_unit else None))

    @property
    def is_oriented(self) -> bool:
        """Whether c fixes the angle and handedness of a wave, and so the phase between the outputs."""
        return self.extent in ("all", "diagonal")

    @property
    def parameters(self) -> Array:
        """c and N as real numbers (F, 12), in the order of `PARAMETERS`."""
        return to_parameters(self.c, self.noise)

    @cached_property
    def covariance(self) -> Array:
        """The combined covariance, (F, 12, 12)."""
        total = self.random_covariance + self.scatter_covariance
        if self.systematics:
            shifts = np.stack([systematic.shift for systematic in self.systematics], axis=-1)
            total = total + shifts @ shifts.swapaxes(-1, -2)
        return total

    @cached_property
    def ripple_covariance(self) -> Array:
        """(F, 12, 12) the part of `covariance` from systematics that may take any course across the band."""
        shifts = np.array([item.shift for item in self.systematics if item.ripples])
        shifts = shifts.reshape(-1, len(self.frequency_hz), PARAMETER_COUNT).transpose(1, 2, 0)
        return shifts @ shifts.swapaxes(1, 2)

    @property
    def _std(self) -> Array:
        std = np.sqrt(np.maximum(np.diagonal(self.covariance, axis1=-2, axis2=-1), 0))
        return np.where(np.isfinite(self.parameters), std, np.nan)

    @property
    def c_std(self) -> Array:
        """Combined standard uncertainty of the real and imaginary parts, as one complex (F, 2, 2)."""
        return from_parameters(self._std)[0]

    @property
    def noise_std(self) -> Array:
        """As `c_std`, for N."""
        n11, n22, re, im = self._std[:, N_PARTS].T
        return matrix2(n11, re + 1j * im, re + 1j * im, n22)

    @property
    def solved(self) -> Array:
        """(F,) True where the method gave its result."""
        result = self.noise if self.extent == "noise-only" else self.c
        return np.asarray(np.isfinite(result).all(axis=(-2, -1)))

    @property
    def delay_s(self) -> float | None:
        """The slope of arg(c11/c22) against ω. None where the method or the noise hides that phase."""
        if not self.is_oriented:
            return None
        diagonal = np.diagonal(self.c, axis1=-2, axis2=-1)
        variance = np.diagonal(self.random_covariance, axis1=-2, axis2=-1)[:, _DIAGONAL_REAL]
        clear = self.solved & ~(np.abs(diagonal) ** 2 <= _CLEAR_SIGMAS**2 * variance).any(axis=-1)
        if 2 * (clear & self.trusted).sum() > clear.sum():
            clear &= self.trusted
        return fit_delay_s(self.frequency_hz[clear], (diagonal[:, 0] * np.conj(diagonal[:, 1]))[clear])

    @property
    def unsmoothed(self) -> "Calibration":
        """The calibration with each channel's own c. Without a smooth model, that is this calibration."""
        if (single := self.single_channels) is None:
            return self
        return replace(
            self,
            c=np.where(np.isfinite(self.c), single.c, self.c),
            random_covariance=single.random_covariance,
            systematics=tuple(item for item in self.systematics if item.group != SMOOTHING),
            single_channels=None,
        )

    def propagated(self, jacobian: Array, change_c: Callable[[Array], Array] | None = None) -> "Calibration":
        """Carry every error through a change of c and N. The caller then sets N, if that changes.

        Args:
            jacobian: (F, 12, 12) how the new parameters follow the old.
            change_c: Gives the new c (F, 2, 2) from the old, if c changes.

        Returns:
            A calibration with the new c, covariances and systematic shifts, and single channels to match.
        """

        def carried(covariance: Array) -> Array:
            return jacobian @ covariance @ jacobian.swapaxes(1, 2)

        change_c, single = change_c or np.asarray, self.single_channels
        return replace(
            self,
            c=change_c(self.c),
            random_covariance=carried(self.random_covariance),
            scatter_covariance=carried(self.scatter_covariance),
            systematics=tuple(
                replace(s, shift=(jacobian @ s.shift[..., None])[..., 0]) for s in self.systematics
            ),
            single_channels=single and SingleChannels(change_c(single.c), carried(single.random_covariance)),
        )

    def has_flag(self, kind: FlagKind) -> Array:
        """Find the channels that carry a kind of flag.

        Args:
            kind: The kind to look for.

        Returns:
            A boolean array (F,).

        Raises:
            InputError: If there is no such kind.
        """
        if kind not in tuple(FlagKind):
            raise InputError(f"There is no kind of flag {kind!r}. The kinds are: {', '.join(FlagKind)}.")
        return np.array([any(flag.kind == kind for flag in flags) for flags in self.flags], bool)

    def flagged(self, reason: str, where: Any = True, *, trust: bool = False) -> "Calibration":
        """Flag some channels.

        Args:
            reason: A `ChannelFlag`, or plain text. Text of the form "kind: reason" takes that kind, and any
                other the kind `OTHER`.
            where: A boolean mask (F,), or one truth value for all channels.
            trust: If set, the channels keep the trust that they have. Otherwise they lose it.

        Returns:
            A calibration with the flag added and the same c and N.
        """
        where = np.broadcast_to(where, self.trusted.shape)
        if not where.any():
            return self
        flag = ChannelFlag.parse(reason)
        flags = tuple((*old, flag) if hit else old for old, hit in zip(self.flags, where, strict=True))
        return replace(self, flags=flags, trusted=self.trusted & (trust | ~where))

    def without(self, reason: str, where: Array) -> "Calibration":
        """Remove the solution of some channels, and say why.

        Args:
            reason: A `ChannelFlag`, or plain text. Text of the form "kind: reason" takes that kind, and any
                other the kind `OTHER`.
            where: A boolean mask (F,).

        Returns:
            A calibration in which those channels are flagged and not trusted, and their c and N are NaN.
        """
        if not where.any():
            return self
        blank = where[:, None, None]
        return replace(
            self.flagged(reason, where),
            c=np.where(blank, complex(np.nan, np.nan), self.c),
            noise=np.where(blank, complex(np.nan, np.nan), self.noise),
        )

    def noted(self, *notes: str) -> "Calibration":
        """Add notes, which apply to the whole band.

        Args:
            *notes: Sentences. An empty one is skipped.

        Returns:
            A calibration with these notes after its own.
        """
        return replace(self, notes=(*self.notes, *(note for note in notes if note)))

    def flag_counts(self) -> dict[ChannelFlag, int]:
        """Count the flags.

        Returns:
            For each different text, the number of channels that carry it, commonest first.
        """
        return dict(Counter(flag for flags in self.flags for flag in flags).most_common())
