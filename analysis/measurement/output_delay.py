"""A delay between the outputs turns J12 within each channel, and so shrinks it. This undoes that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, determinant, matrix2, trace
from .capture_table import CaptureTable, State
from .channel_flags import ChannelFlag, FlagKind
from .correlator import CHANNEL_CORRELATION
from .repeats import Pooled, pool
from .window import narrowing_advice, narrowing_needed, share_kept

LEAST_LOSS = 2e-4
"""A smaller loss of coherence leaves errors under −80 dB, and is left alone."""
LEAST_KEPT = 0.5
"""At a delay of 0.32 over the channel spacing. Beyond it, J12 is too noisy and too touchy to restore."""
_ADVISED_LOSS = 0.02
_OVERSAMPLING = 8
_CLEAR_PEAK = 20
"""Noise alone gives one delay this many times its mean power with a probability of 2e-9."""
_LEAST_STRAIGHTNESS = 0.7
"""The share of J12 that must follow one delay. Channels with unrelated phases have no delay."""
_FEWEST_CHANNELS, _FEWEST_AS_PROOF = 3, 8
_EVEN_SPACING = 1e-3
_FULLY_POLARIZED = 1e-4
"""det J over (tr J)², below which an injection is one wave."""
_LOSS_TOLERANCE = 0.2
"""A table shows a Hann window's loss if it is within this share of it. No window gives three times more."""
_MOST_COHERENCE = 0.9999


@dataclass(frozen=True)
class OutputDelay:
    """The delay between the outputs, as Hann channels of some spacing showed it."""

    delay_s: float
    """The slope of arg J12 against ω: positive if output 2 is late."""
    channel_hz: float

    @property
    def turns(self) -> float:
        """How far the phase turns from one channel to the next."""
        return self.delay_s * self.channel_hz

    @property
    def kept(self) -> float:
        """The share of J12 that such a channel keeps."""
        return float(share_kept(self.turns))

    @property
    def is_negligible(self) -> bool:
        return 1 - self.kept < LEAST_LOSS

    @property
    def is_too_long(self) -> bool:
        return self.kept < LEAST_KEPT

    def has_spacing(self, spacing_hz: float | None) -> bool:
        """Whether channels of this spacing are those that showed the delay, and so have its window."""
        return spacing_hz is not None and abs(spacing_hz / self.channel_hz - 1) < _EVEN_SPACING

    def __str__(self) -> str:
        late, early = (2, 1) if self.delay_s > 0 else (1, 2)
        return (
            f"output {late} is {1e9 * abs(self.delay_s):.0f} ns later than output {early}, so each channel "
            f"loses {100 * (1 - self.kept):.3g} % of their coherence"
        )

    def remedy(self, fft_size: int | None) -> str:
        """As part of a sentence."""
        factor = narrowing_needed(self.turns, _ADVISED_LOSS)
        return f"{narrowing_advice(factor, fft_size)}, or make the two paths equally long"

    def flag(self, fft_size: int | None) -> ChannelFlag:
        """For a delay that is too long."""
        return ChannelFlag(FlagKind.DELAY, f"{self}, which is too much to correct; {self.remedy(fft_size)}")


def coherence(cross: Array, j: Array) -> Array:
    """`cross` (...) over the geometric mean of the two powers in `j` (..., 2, 2). Zero where one is."""
    scale = np.sqrt(np.abs(j[..., 0, 0].real)) * np.sqrt(np.abs(j[..., 1, 1].real))
    return np.divide(cross, scale, out=np.zeros_like(cross), where=scale > 0)


def strongest_delay(values: Array, variance: Array, spacing_hz: float) -> tuple[float, float] | None:
    """The delay in seconds that best lines up evenly spaced complex values (F,), and their mean size then.

    It is within half a turn a channel. None if noise of this variance (F,) could have given it.
    """
    size = 1 << int(_OVERSAMPLING * len(values) - 1).bit_length()
    turns = np.fft.fftfreq(size)[np.argmax(np.abs(np.fft.fft(values, size)))]
    radians = 2 * np.pi * np.arange(len(values))
    weight = np.abs(values)
    if np.count_nonzero(weight) < _FEWEST_CHANNELS:
        return None
    radians -= np.average(radians, weights=weight)
    total = 0j
    for _ in range(3):
        flat = values * np.exp(-1j * radians * turns)
        total = flat.sum()
        turns += radians @ np.imag(flat * np.exp(-1j * np.angle(total))) / (weight @ radians**2)
    if abs(total) ** 2 <= _CLEAR_PEAK * CHANNEL_CORRELATION * variance.sum():
        return None
    return float(turns / spacing_hz), float(abs(total) / len(values))


def even_spacing_hz(frequency_hz: Array) -> float | None:
    """The spacing of frequencies (F,), or None if they are not evenly spaced."""
    steps_hz = np.diff(frequency_hz)
    if not steps_hz.size or np.ptp(steps_hz) > _EVEN_SPACING * steps_hz.mean():
        return None
    return float(steps_hz.mean())


def find_delay(table: CaptureTable, hint_s: float | None = None) -> OutputDelay | None:
    """The delay that shrinks a table's J12, or None if it shows none.

    The phase gives it only within whole turns a channel. `hint_s`, from a finer spectrum, settles those, or
    else the loss itself does. A table whose window is unknown must show just the loss of a Hann window.
    """
    spacing_hz = even_spacing_hz(table.frequency_hz)
    states = [state for state in table.states if state.injected is not None] or list(table.states)
    if spacing_hz is None or any(state.is_tone for state in states):
        return None
    if hint_s is not None and (hinted := OutputDelay(hint_s, spacing_hz)).is_too_long:
        return hinted
    is_hann = all(state.channel_hz for state in states)
    if not is_hann and len(table.frequency_hz) < _FEWEST_AS_PROOF:
        return None
    pooled = pool(states)
    excess, values, variance = _excess(pooled)
    index = int(np.argmax(np.median(np.abs(values), axis=0)))
    found = strongest_delay(values[:, index], variance[:, index], spacing_hz)
    if found is None or found[1] < _LEAST_STRAIGHTNESS * np.abs(values[:, index]).mean():
        return None
    nearest = OutputDelay(found[0], spacing_hz)
    if is_hann and hint_s is not None:
        return nearest
    shown = _shown_share(excess[:, index], pooled.injected[:, index])
    further = OutputDelay(found[0] - np.copysign(1 / spacing_hz, found[0]), spacing_hz)
    if shown is not None and further.kept / 2 < shown < min(
        2 * further.kept, (further.kept + nearest.kept) / 2
    ):
        return further if is_hann or _is_loss_of(further, shown) else None
    if is_hann or (shown is not None and not nearest.is_negligible and _is_loss_of(nearest, shown)):
        return nearest
    return None


def _excess(pooled: Pooled) -> tuple[Array, Array, Array]:
    """Each state less the weakest (F, S, 2, 2), its J12 as a coherence (F, S), and the noise's variance."""
    weakest = int(np.argmin(np.median(trace(pooled.mean), axis=0)))
    excess = pooled.mean - pooled.mean[:, [weakest]] * (len(pooled.names) > 1)
    present = (pooled.n > 0) & (pooled.n[:, [weakest]] > 0)
    values = np.where(present, coherence(excess[..., 0, 1], pooled.mean), 0)
    variance = np.where(present & pooled.n_is_known, 1 / np.where(present, pooled.n, 1), 0)
    return excess, values, variance


def _shown_share(excess: Array, injected: Array) -> float | None:
    """The coherence of a state's excess (F, 2, 2), which any c leaves at 1 if one wave was injected."""
    power = trace(injected)
    one_wave = (power > 0) & (np.abs(determinant(injected)) <= _FULLY_POLARIZED * power**2)
    if not one_wave.any():
        return None
    return float(np.median(np.abs(coherence(excess[:, 0, 1], excess))[one_wave]))


def _is_loss_of(delay: OutputDelay, shown: float) -> bool:
    return abs(shown - delay.kept) < _LOSS_TOLERANCE * min(1 - delay.kept, delay.kept)


def restoring(kept: float) -> Array:
    """(2, 2) the factors on the elements of J' that undo a loss of coherence."""
    return np.array([[1, 1 / kept], [1 / kept, 1]])


def restored(table: CaptureTable, delay: OutputDelay | None) -> CaptureTable:
    """The table as channels of no width would give it. Its n is lowered, since J12's noise grows too."""
    if delay is None or delay.is_negligible or delay.is_too_long:
        return table
    return replace(table, states=tuple(_restored(state, delay.kept) for state in table.states))


def _restored(state: State, kept: float) -> State:
    mean = np.nansum(state.measured, axis=0)
    shown = np.abs(coherence(mean[:, 0, 1], mean))
    growth = _noise_growth(float(np.quantile(shown, 0.75)), kept)
    return replace(state, measured=state.measured * restoring(kept), n=state.n / growth)


def _noise_growth(shown: float, kept: float) -> float:
    """The most by which restored J' varies more than a Wishart matrix of that mean, in any direction.

    With unit powers and a real coherence γ, the eigenvalues 1 ± γ vary independently and in proportion to
    themselves. Restoring mixes the two, which is worst for the smaller.
    """
    true = min(shown / kept, _MOST_COHERENCE)
    same, other = (1 + 1 / kept) / 2, (1 - 1 / kept) / 2
    mixing = np.array([[same, other], [other, same]]) * [1 + shown, 1 - shown] / [[1 + true], [1 - true]]
    return float(np.linalg.norm(mixing, 2) ** 2)


def cross_terms(states: Sequence[State]) -> dict[str, Array]:
    """By name, the part (F, 2, 2) of each known injection that is off the diagonal."""
    return {s.name: s.injected * matrix2(0, 1, 1, 0) for s in states if s.injected is not None}
