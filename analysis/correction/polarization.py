"""A measured polarization with its uncertainty, and the quantities that follow from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..equations.coherency import Basis, from_stokes
from ..equations.waves import ellipse_from_stokes
from ..errors import InputError
from ..measurement.channel_flags import ChannelFlag, FlagKind, FlagsByChannel, parse_flags
from ..measurement.excess_scatter import NORMAL_95
from ..solution.shared_noise import SharedNoise, variance_of_mean
from .physical import is_unphysical

_TOO_LOW = ChannelFlag(
    FlagKind.UNPHYSICAL,
    "J has a negative power in one polarization, far beyond its uncertainty; check what was on the inputs, "
    "and that the gain and the unit are the same as in the calibration",
)
_BELOW_REFERENCE = ChannelFlag(
    FlagKind.UNPHYSICAL,
    "this is far weaker in one polarization than what was subtracted, so J is only a difference and γ has no "
    "meaning",
)


@dataclass(frozen=True, eq=False)
class StokesErrors:
    """The errors of Stokes vectors, kept apart by how they behave in a band average."""

    random: Array
    """(F, 4, 4) from noise, which is nearly independent between the channels that were measured."""
    scatter: Array
    """(F, 4, 4), which may be common to all channels."""
    shifts: Array
    """(F, 4, K), one for each systematic."""
    interpolated_noise: SharedNoise | None = None
    """An interpolated or smoothed calibration's part of `random`."""

    @property
    def covariance(self) -> Array:
        """(F, 4, 4) of all the errors together."""
        return self.random + self.scatter + self.shifts @ self.shifts.swapaxes(1, 2)

    def averaged(self, channels: Array) -> "StokesErrors":
        """The errors of the mean over the channels of a boolean mask (F,), as one channel."""
        if (shared := self.interpolated_noise) is None:
            random = variance_of_mean(self.random, channels)
        else:
            random = variance_of_mean(self.random - shared.variance, channels) + shared.of_mean(channels)
        scatter, shifts = (part[channels].mean(axis=0, keepdims=True) for part in (self.scatter, self.shifts))
        return StokesErrors(random[None], scatter, shifts)


@dataclass(frozen=True, eq=False)
class Polarization:
    """One state after correction, at F frequencies."""

    state: str
    frequency_hz: Array
    stokes: Array
    """(F, 4) I, Q, U, V. Unless `oriented`, Q, U and V refer to unknown axes."""
    errors: StokesErrors
    lengthening: StokesErrors
    """The errors that on average lengthen (Q, U, V). One that only turns the vector does not."""
    flags: FlagsByChannel
    """For each channel, the calibration's flags and those of this state's data."""
    trusted: Array
    """(F,) False where there is no result, or where a flag means that it may be wrong."""
    oriented: bool = True
    """False if the calibration leaves angle and handedness unknown."""
    basis: Basis = "linear"
    leeway: Array | None = None
    """(F, 4) the Stokes vector that a sound result may fall short by. With None, nothing is tested."""
    is_difference: bool = False
    """True if what was subtracted may hold a signal, so that a right result can be negative."""
    only_unphysical: Array | None = None
    """(F,) the channels that are not trusted for their value alone. Leaving them out would bias a mean."""

    def __post_init__(self) -> None:
        # A user's program may give plain text.
        object.__setattr__(self, "flags", parse_flags(self.flags))

    @cached_property
    def covariance(self) -> Array:
        """(F, 4, 4) of the Stokes parameters, the calibration's errors included."""
        return self.errors.covariance

    @property
    def averageable(self) -> Array:
        """(F,) the channels that `band_average` uses: trusted, or in doubt only for being unphysical."""
        usable = self.trusted if self.only_unphysical is None else self.trusted | self.only_unphysical
        return usable & np.isfinite(self.stokes).all(axis=1)

    def band_average(self, band_hz: tuple[float, float] = (-np.inf, np.inf)) -> "Polarization":
        """The mean of the trusted channels in a band, as one channel with the flags that they all have.

        Unless `oriented`, only I is kept. A channel whose only fault is to be unphysical is included, and the
        mean is tested in its place.

        Args:
            band_hz: The lowest and the highest frequency to include. The default is the whole band.

        Returns:
            A result with one channel, at the mean frequency. Its noise has averaged down, but its systematic
            errors have not.

        Raises:
            InputError: If the band has no trusted channel.
        """
        inside = (self.frequency_hz >= band_hz[0]) & (self.frequency_hz <= band_hz[1])
        channels = inside & self.averageable
        if not channels.any():
            raise InputError(f"State {self.state!r} has no trusted channel to average in that band.")
        left_out, mean = inside.sum() - channels.sum(), self.stokes[channels].mean(axis=0, keepdims=True)
        first, *others = (self.flags[channel] for channel in np.flatnonzero(channels))
        flags = [flag for flag in first if all(flag in other for other in others)]
        flags = [flag for flag in flags if flag.kind != FlagKind.UNPHYSICAL]
        if left_out:
            flags.append(
                ChannelFlag(FlagKind.BAND_AVERAGE, f"{left_out} of {inside.sum()} channels are left out")
            )
        if not self.oriented and channels.sum() > 1:
            mean[:, 1:] = np.nan
            flags.append(
                ChannelFlag(
                    FlagKind.BAND_AVERAGE,
                    "γ is left blank, because this method does not find the polarization axes, which can "
                    "differ between channels and cancel in a mean; take γ from the single channels",
                )
            )
        average = replace(
            self,
            frequency_hz=self.frequency_hz[channels].mean(keepdims=True),
            stokes=mean,
            errors=self.errors.averaged(channels),
            lengthening=self.lengthening.averaged(channels),
            flags=(tuple(flags),),
            trusted=np.ones(1, bool),
            leeway=None if self.leeway is None else self.leeway[channels].mean(axis=0, keepdims=True),
            only_unphysical=None,
        )
        return flag_unphysical(average)

    def columns(self) -> dict[str, Array]:
        """Work out every quantity that follows from the Stokes parameters.

        Returns:
            An array (F,) for each column of `polbench apply`, by name. Powers are in the unit of `stokes`,
            angles in degrees, and a name with `_std` is a standard uncertainty. What is unknown or
            meaningless is NaN.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            j = from_stokes(self.stokes, self.basis)
            std = np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2))
            oriented = {
                "j11": j[:, 0, 0].real,
                "j22": j[:, 1, 1].real,
                "j12_re": j[:, 0, 1].real,
                "j12_im": j[:, 0, 1].imag,
                **dict(zip("quv", self.stokes[:, 1:].T, strict=True)),
                **dict(zip(("q_std", "u_std", "v_std"), std[:, 1:].T, strict=True)),
                **self._ellipse(),
            }
            values = {
                **{name: value if self.oriented else np.nan * value for name, value in oriented.items()},
                "i": self.stokes[:, 0],
                "i_std": std[:, 0],
                **self._degree(),
            }
        return {name: values[name] for name in COLUMNS}

    def _std(self, gradient: Array) -> Array:
        return np.sqrt(np.maximum(np.einsum("fa,fab,fb->f", gradient, self.covariance, gradient), 0))

    def _degree(self) -> dict[str, Array]:
        power = np.where(self.stokes[:, 0] > 0, self.stokes[:, 0], np.nan)
        length = np.linalg.norm(self.stokes[:, 1:], axis=-1)
        along = np.where(length[:, None] > 0, self.stokes[:, 1:] / length[:, None], [1.0, 0, 0])
        raw = length / power
        std = self._std(np.column_stack([-raw, along])) / power
        # Errors across the vector can only lengthen it, so their variance comes off its square.
        spread = self.lengthening.covariance[:, 1:, 1:]
        across = np.trace(spread, axis1=1, axis2=2) - np.einsum("fa,fab,fb->f", along, spread, along)

        def debiased(degree: Array) -> Array:
            return np.sqrt(np.maximum(np.maximum(degree, 0) ** 2 - across / power**2, 0))

        return {
            "dop": raw,
            "dop_std": std,
            "dop_debiased": debiased(raw),
            "dop_low": debiased(raw - NORMAL_95 * std),
            "dop_high": np.maximum(debiased(raw + NORMAL_95 * std), NORMAL_95 * std),
            "polarized": raw * power,
            "polarized_std": self._std(np.column_stack([0 * raw, along])),
            "unpolarized": (1 - raw) * power,
            "unpolarized_std": self._std(np.column_stack([1 + 0 * raw, -along])),
        }

    def _ellipse(self) -> dict[str, Array]:
        _, q, u, v = self.stokes.T
        angle_deg, ellipticity_deg = ellipse_from_stokes(self.stokes)
        linear = np.hypot(q, u)
        angle_gradient = np.column_stack([0 * q, -u, q, 0 * q]) / (2 * linear**2)[:, None]
        ellipticity_gradient = (
            np.column_stack([0 * q, -q * v / linear, -u * v / linear, linear])
            / (2 * (linear**2 + v**2))[:, None]
        )
        return {
            "angle_deg": angle_deg,
            "angle_std_deg": np.degrees(self._std(angle_gradient)),
            "ellipticity_deg": ellipticity_deg,
            "ellipticity_std_deg": np.degrees(self._std(ellipticity_gradient)),
        }


def flag_unphysical(result: Polarization) -> Polarization:
    """Flag the channels whose J is far from physical. They lose their trust, unless J is a difference."""
    if result.leeway is None:
        return result
    where = is_unphysical(result.stokes + result.leeway, result.covariance)
    flag = _BELOW_REFERENCE if result.is_difference else _TOO_LOW
    flags = tuple((*old, flag) if hit else old for old, hit in zip(result.flags, where, strict=True))
    lost = where & result.trusted & (not result.is_difference)
    return replace(result, flags=flags, trusted=result.trusted & ~lost, only_unphysical=lost)


COLUMNS = (
    *("j11", "j22", "j12_re", "j12_im", "i", "q", "u", "v", "dop", "dop_std"),
    *("dop_debiased", "dop_low", "dop_high", "i_std", "q_std", "u_std", "v_std"),
    *("polarized", "polarized_std", "unpolarized", "unpolarized_std"),
    *("angle_deg", "angle_std_deg", "ellipticity_deg", "ellipticity_std_deg"),
)
