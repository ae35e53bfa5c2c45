"""From repeats to one J' a state: screening, averaging, and what the scatter says."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, pack, unpack
from .capture_table import Influence, State
from .channel_flags import ChannelFlag, FlagKind
from .excess_scatter import chi2_median, overdispersion, small_sample_factor
from .sample_count import n_excess
from .wishart import standardize, whitener

CLIPPING_LIMIT = 3e-4
"""Clipping this share of Gaussian samples lowers the gain by the same share, or 0.003 dB."""

_MOST_ROUNDS = 32
"""More repeats than this are grouped, which bounds the memory and still gives a good variance."""
_MOST_SAMPLES = 1e14
"""Repeats that are identical count as this many samples, so that weights stay finite."""
_FEWEST_TO_SCREEN = 3
"""Of two repeats that disagree, neither can be called the wild one."""
_OUTLIER_RATIO = 40
_OUTLIER_CHI2 = 50
_NOTABLE_N_EXCESS = 1.1
"""A smaller factor changes an uncertainty by under 5 %. It is allowed for without a remark."""


@dataclass(frozen=True, eq=False)
class Remark:
    """A flag for the channels `where` (F,), which stay trusted only if `trust` is set."""

    flag: ChannelFlag
    where: Array
    trust: bool
    is_note: bool = False
    """True if it is about the whole table, so that a result which has notes takes it as one."""


@dataclass(frozen=True, eq=False)
class Pooled:
    """S states at F frequencies. A state that a channel lacks has n = 0 and zeros for its matrices."""

    names: tuple[str, ...]
    mean: Array
    """(F, S, 2, 2)"""
    n: Array
    """(F, S)"""
    injected: Array
    """(F, S, 2, 2), zeros where unknown."""
    offset: Array
    """(F, S, 2, 2) the noise that each state's connection is known to add at the inputs."""
    connections: tuple[str | None, ...]
    is_tone: Array
    """(S,)"""
    deviations: Array
    """(K, F, S, 2, 2): how far each of K rounds moves the mean. Their squares sum to the mean's variance."""
    n_is_known: bool
    """False when there was neither an n nor a repeat, so that `n` is only a relative weight."""
    remarks: tuple[Remark, ...]

    @property
    def incident(self) -> Array:
        """(F, S, 2, 2): all that is known to reach the inputs, beyond the noise of matched loads."""
        return self.injected + self.offset

    @property
    def is_off(self) -> Array:
        """(S,) whether a state has no injection."""
        return np.asarray(~self.injected.any(axis=(0, 2, 3)))

    @property
    def power(self) -> Array:
        """(F, 1, 2): each output's largest power."""
        return pack(self.mean)[..., :2].max(axis=1, keepdims=True)

    def shift(self, influence: Influence) -> Array:
        """(F, S, 2, 2): how an influence moves `incident`."""
        zero = np.zeros_like(self.injected[:, 0])
        return np.nan_to_num(np.stack([influence.shift.get(name, zero) for name in self.names], axis=1))


def pool(states: Sequence[State], *, known_only: bool = False) -> Pooled:
    """Average each state's repeats, leaving out what is missing, clipped or wild.

    With `known_only`, a state counts as missing wherever its injection is unknown.
    """
    remarks: list[Remark] = []
    goods = [_usable(state, known_only, remarks) for state in states]
    values = [np.where(good[..., None, None], s.measured, 0) for s, good in zip(states, goods, strict=True)]
    power = np.max([pack(value)[..., :2].max(axis=0) for value in values], axis=0)
    goods = _without_outliers(states, goods, power, remarks)
    counts, n_is_known = _sample_counts(states, values, goods, power)
    repeated = [len(value) for value in values if len(value) > 1]
    rounds = min(int(np.median(repeated)), _MOST_ROUNDS) if repeated else 1
    means, deviations = zip(
        *(_average(v, n, rounds) for v, n in zip(values, counts, strict=True)), strict=True
    )
    counts = _without_n_excess(states, counts, means, deviations, remarks)
    deviations = _with_borrowed_jitter(means, deviations, counts)
    injected = [np.zeros_like(means[0]) if s.injected is None else np.nan_to_num(s.injected) for s in states]
    return Pooled(
        names=tuple(state.name for state in states),
        mean=np.stack(means, axis=1),
        n=np.stack([n.sum(axis=0) for n in counts], axis=1),
        injected=np.stack(injected, axis=1),
        offset=np.stack([np.zeros_like(means[0]) if s.offset is None else s.offset for s in states], axis=1),
        connections=tuple(state.connection for state in states),
        is_tone=np.array([state.is_tone for state in states]),
        deviations=np.stack(deviations, axis=2),
        n_is_known=n_is_known,
        remarks=tuple(remarks),
    )


def _usable(state: State, known_only: bool, remarks: list[Remark]) -> Array:
    """(R, F) which repeats have data and did not clip. What it finds is added to `remarks`."""
    good = np.isfinite(state.measured).all(axis=(-2, -1)) & ~(state.n <= 0) & ~np.isinf(state.n)
    if known_only and state.injected is not None:
        good &= np.isfinite(state.injected).all(axis=(-2, -1))
    if state.clipped is None or not (clipped := state.clipped > CLIPPING_LIMIT).any():
        return good
    everywhere = np.ones(good.shape[1], bool)
    if clipped.all():
        flag = ChannelFlag(
            FlagKind.CLIPPING,
            f"up to {100 * state.clipped.max():.2g} % of the samples of {state.name!r} are at full "
            "scale; use a larger range or attenuate the outputs",
        )
        remarks.append(Remark(flag, everywhere, trust=False))
        return good
    flag = ChannelFlag(
        FlagKind.CLIPPING,
        f"{clipped.sum()} of {clipped.size} repeats of {state.name!r} clipped and are left out",
    )
    remarks.append(Remark(flag, everywhere, trust=True))
    return good & ~clipped[:, None]


def _median(values: Array, axis: int | None = None) -> Array:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # an empty channel has no median
        return np.asarray(np.nanmedian(values, axis=axis))


def _without_outliers(
    states: Sequence[State], goods: list[Array], power: Array, remarks: list[Remark]
) -> list[Array]:
    """Drop repeats that lie far beyond both the noise and the other repeats' scatter."""
    distances: dict[int, Array] = {}
    for index, (state, good) in enumerate(zip(states, goods, strict=True)):
        if len(good) >= _FEWEST_TO_SCREEN:
            values = np.where(good[..., None], pack(state.measured), np.nan)
            centre = np.nan_to_num(_median(values, axis=0))
            change = standardize(whitener(unpack(centre), power), np.ones(1), unpack(values - centre))
            distances[index] = np.where(
                good.sum(axis=0) >= _FEWEST_TO_SCREEN, (change**2).sum(axis=-1), np.nan
            )
    if not distances:
        return goods
    in_channel = _median(np.concatenate(list(distances.values())), axis=0)
    kept = list(goods)
    for index, distance in distances.items():
        usual = np.fmax(np.fmax(in_channel, _median(distance)), 1 / _MOST_SAMPLES)
        wild = _is_outlier(distance, usual, states[index].n)
        # Only a minority can be outliers. Anything more is scatter, and the uncertainty must show it.
        wild &= 2 * wild.sum(axis=0) < goods[index].sum(axis=0)
        kept[index] = goods[index] & ~wild
        flag = ChannelFlag(
            FlagKind.INTERFERENCE,
            f"a repeat of {states[index].name!r} differs greatly from the others and is left out",
        )
        remarks.append(Remark(flag, wild.any(axis=0), trust=True))
    return kept


def _is_outlier(distance: Array, usual: Array, n: Array) -> Array:
    """Whether a repeat's squared distance from the median is far beyond the usual one, and beyond noise.

    For noise, `distance * n` is about χ² of four degrees of freedom, which passes 50 with a probability of
    4e-10. Forty times its median is further out still. Where n is unknown, that ratio alone decides.
    """
    within_noise = distance * n < _OUTLIER_CHI2
    return (distance > _OUTLIER_RATIO * usual) & ~within_noise


def _sample_counts(
    states: Sequence[State], values: list[Array], goods: list[Array], power: Array
) -> tuple[list[Array], bool]:
    """n for every repeat: as stated, else from the state's scatter, else as in the other states."""
    counts = []
    for state, value, good in zip(states, values, goods, strict=True):
        n = np.where(good, state.n, 0.0)
        if np.isnan(n).any():
            n = np.where(np.isnan(n), _n_from_scatter(value, good, power), n)
        counts.append(n)
    known = np.concatenate([n[n > 0] for n in counts])
    fallback = float(np.median(known)) if known.size else 1.0
    return [np.nan_to_num(n, nan=fallback) for n in counts], bool(known.size)


def _n_from_scatter(values: Array, good: Array, power: Array) -> float:
    repeats = good.sum(axis=0)
    if not (several := repeats > 1).any():
        return np.nan
    mean = values.sum(axis=0) / np.maximum(repeats, 1)[:, None, None]
    # Only the cross term counts. Gain changes barely move it, and are added where they belong, later.
    squares = (standardize(whitener(mean, power), good.astype(float), values - mean)[..., 2:] ** 2).sum(
        axis=(0, 2)
    )
    freedom = 2 * (repeats[several] - 1)
    variance = np.median(squares[several] / chi2_median(freedom)) * small_sample_factor(freedom.sum())
    return 1 / max(float(variance), 1 / _MOST_SAMPLES)


def _without_n_excess(
    states: Sequence[State],
    counts: list[Array],
    means: Sequence[Array],
    deviations: Sequence[Array],
    remarks: list[Remark],
) -> list[Array]:
    """The counts, lowered if the repeats show more noise than a stated n allows."""
    is_stated = [bool((state.n > 0).any()) for state in states]
    # A tone scatters less than noise of its power would, so it cannot be judged.
    rounds = [
        np.minimum((n > 0).sum(axis=0), len(deviations[0])) * (stated and not state.is_tone)
        for state, n, stated in zip(states, counts, is_stated, strict=True)
    ]
    factor = n_excess(
        np.stack(means, axis=1),
        np.stack([n.sum(axis=0) for n in counts], axis=1),
        np.stack(deviations, axis=2),
        np.stack(rounds, axis=1),
    )
    if factor >= _NOTABLE_N_EXCESS:
        text = (
            f"The stated n seems {factor:.2f} times too high: the repeats have that much more variance, "
            "independently in each channel. The uncertainty from noise has been increased to match."
        )
        everywhere = np.ones(len(means[0]), bool)
        remarks.append(Remark(ChannelFlag(FlagKind.OTHER, text), everywhere, trust=True, is_note=True))
    return [n / factor if stated else n for n, stated in zip(counts, is_stated, strict=True)]


def _with_borrowed_jitter(
    means: Sequence[Array], deviations: Sequence[Array], counts: Sequence[Array]
) -> Sequence[Array]:
    """A state with one repeat cannot show gain jitter, so it takes that of the state with the most."""
    donor = max(range(len(counts)), key=lambda index: len(counts[index]))
    if len(counts[donor]) < 2 or all(len(n) > 1 for n in counts):
        return deviations
    power, n = pack(means[donor])[:, :2], counts[donor].sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        changes = np.nan_to_num(pack(deviations[donor])[..., :2] / power, posinf=0, neginf=0)
        noise = np.abs(means[donor]) ** 2 / (power[:, :, None] * power[:, None] * n[:, None, None])
    gains = changes / 2 * np.sqrt(len(counts[donor]) * (1 - 1 / overdispersion(changes, noise)))
    borrowed = list(deviations)
    for shift, index in enumerate((i for i, n in enumerate(counts) if len(n) == 1), 1):
        # Each takes the rounds in another order, since its own jitter is not the donor's.
        own = np.roll(gains, shift, axis=0)
        borrowed[index] = means[index] * (own[..., :, None] + own[..., None, :])
    return borrowed


def _average(values: Array, n: Array, rounds: int) -> tuple[Array, Array]:
    """One state's mean (F, 2, 2), weighted by n (R, F), and its round deviations (K, F, 2, 2)."""
    weight = (n / np.maximum(n.sum(axis=0), np.finfo(float).tiny))[..., None, None]
    mean = (weight * values).sum(axis=0)
    # Repeats of one round stay together across states, because a gain change can be common to them.
    round_of = np.arange(len(values)) * rounds // len(values)
    weighted = weight * (values - mean)
    deviations = np.stack([weighted[round_of == k].sum(axis=0) for k in range(rounds)])
    present = np.sum([(n[round_of == k] > 0).any(axis=0) for k in range(rounds)], axis=0)
    return mean, deviations * np.sqrt(present / np.maximum(present - 1, 1))[:, None, None]
