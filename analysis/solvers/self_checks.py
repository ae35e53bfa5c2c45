"""The checks by which a calibration judges itself: precision, steady interference and drift."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import stdtrit

from ..arrays import Array, determinant, inverse, pack, product
from ..measurement.channel_flags import ChannelFlag, FlagKind
from ..measurement.excess_scatter import independent_channels
from ..solution.calibration import C_PARTS, N_POWERS, PARAMETER_COUNT, Calibration, to_parameters, unit_steps

_DB = 10 / np.log(10)

_SINGULAR_SIGMAS = 4
"""det c counts as zero within this. Noise lifts a singular c past it in exp(−4²/2) = 3e-4 of channels."""
_NEARLY_SINGULAR_SIGMAS = 10
"""Within this, det c and so the inverse of c are uncertain by over 10 %. It catches those other channels."""
_LEAST_ROW_SINE = 1e-4
"""Rows of c at a smaller angle than this are parallel, even in a table that has no noise."""
_MOST_NOISE_ERROR = 0.1
"""A relative error of c this large leaves cross-polarization near −20 dB, which is no calibration."""
_MOST_SCATTER_ERROR = 0.03
"""The same near −30 dB. It is stricter, because scatter does not average down over channels."""
_MOST_SCATTER_ERROR_OF_TWO_VISITS = 0.1
"""Scatter seen in two repeats is multiplied by 6.5 to cover 95 %, so 3 % would refuse a drift of 1°.
This limit is a scatter of 1.5 % as seen, while four repeats are allowed 1.8 %."""
_FAINT_GAIN_ERROR = 0.02
"""If an output's voltage gain is known better than this, a weak injection is not what hides det c."""

_NEIGHBOURHOOD = 9
"""The channels whose median is the usual N. A signal up to four channels wide cannot capture the median."""
_INTERFERENCE_RATIO = 1.3
"""N must be 1.1 dB above the usual, so that ripple in the band is not taken for a signal."""
_INTERFERENCE_SIGMAS = 8
"""It must also be this far above. A normal error gets there in under 1e-15 of channels."""

_NOTABLE_SCATTER = 0.5
"""Scatter that adds this share to a variance, in most channels, earns a note."""
_FEWEST_ROUNDS = 3
"""A line through two rounds leaves nothing to judge it by."""
_TREND_CHI2 = 20
"""Noise alone gives a trend this χ², of one degree of freedom, in 8e-6 of runs for each of three series."""
_JITTER_RATIO = 3
"""Rounds that miss the line by this many times the noise's variance have jitter of their own."""
_JITTER_QUANTILE = 0.998
"""Of Student's t. Jitter alone gives such a trend, up or down, in 0.4 % of runs for each series."""
_MOST_TRUSTED_DRIFT = 0.05
"""5 % of voltage gain, or 2.9° of phase. Up to this, the mean c is still of use."""

LOST_IN_NOISE = ChannelFlag(
    FlagKind.WEAK_INJECTION,
    "the signal is lost in the noise; inject a stronger signal, or integrate for longer",
)
_SINGULAR = ChannelFlag(
    FlagKind.SINGULAR_C,
    "the outputs do not distinguish the two inputs, so nothing can be corrected; look for a dead channel or "
    "a stuck switch",
)
_NEARLY_SINGULAR = ChannelFlag(
    FlagKind.SINGULAR_C,
    "c is nearly singular, and noise leaves its inverse uncertain by over 10 %; look for a dead channel or "
    "a stuck switch, or else integrate for longer",
)
_IMPRECISE = ChannelFlag(
    FlagKind.WEAK_INJECTION,
    "noise leaves c or its inverse uncertain by over 10 %; inject a stronger signal, or integrate for longer",
)
_UNSTABLE = ChannelFlag(
    FlagKind.UNSTABLE,
    "the repeats disagree enough to leave c uncertain by over 3 %; look for interference, "
    "a loose cable, a sticking switch or a receiver that is still warming up",
)
ROUGHLY_KNOWN_SCATTER = ChannelFlag(
    FlagKind.DRIFT,
    "the two visits to each route differ, and two cannot measure that well; the uncertainty of c has been "
    "grown to over 3 % to allow for it",
)
_STEADY_INTERFERENCE = ChannelFlag(
    FlagKind.INTERFERENCE,
    "N is higher than in the neighbouring channels, and is valid only while the interfering signal stays "
    "the same",
)


def relative_error(c: Array, covariance: Array) -> Array:
    """(F,) the rms error of c (F, 2, 2) over its size, with each output scaled to the same gain.

    `covariance` (F, 12, 12) is that of the parameters.
    """
    variance = np.diagonal(covariance, axis1=-2, axis2=-1)[:, C_PARTS].reshape(-1, 2, 4).sum(axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt((variance / (np.abs(c) ** 2).sum(axis=-1)).mean(axis=-1))


def check_precision(calibration: Calibration, *, two_visits: bool = False) -> Calibration:
    """Remove a singular c, and flag one that noise or unsteady repeats leave very uncertain.

    `two_visits` says that there were only two repeats, and that a person moved the cables between them.
    """
    size, variance = _determinant_size(calibration)
    parallel_rows = size <= _LEAST_ROW_SINE * np.linalg.norm(calibration.c, axis=-1).prod(axis=-1)
    singular = (size**2 <= _SINGULAR_SIGMAS**2 * variance) | parallel_rows
    nearly_singular = (size**2 <= _NEARLY_SINGULAR_SIGMAS**2 * variance) & ~singular
    faint = _is_faint(calibration)
    calibration = calibration.without(LOST_IN_NOISE, singular & faint).without(_SINGULAR, singular & ~faint)

    noise_error = relative_error(calibration.c, calibration.random_covariance)
    scatter_error = relative_error(calibration.c, calibration.scatter_covariance)
    imprecise = (noise_error > _MOST_NOISE_ERROR) | (nearly_singular & faint)
    calibration = calibration.flagged(_NEARLY_SINGULAR, nearly_singular & ~imprecise)
    calibration = calibration.flagged(_IMPRECISE, imprecise)
    scatters = scatter_error > np.maximum(noise_error, _MOST_SCATTER_ERROR)
    tolerated = scatters & two_visits & (scatter_error <= _MOST_SCATTER_ERROR_OF_TWO_VISITS)
    calibration = calibration.flagged(ROUGHLY_KNOWN_SCATTER, tolerated, trust=True)
    return calibration.flagged(_UNSTABLE, scatters & ~tolerated)


def _determinant_size(calibration: Calibration) -> tuple[Array, Array]:
    """|det c| (F,), and its variance from noise."""
    c = calibration.c
    det = determinant(c)
    cofactors = np.stack([c[:, 1, 1], -c[:, 1, 0], -c[:, 0, 1], c[:, 0, 0]], axis=-1).reshape(-1, 2, 2)
    gradient = to_parameters(np.conj(cofactors) * np.exp(1j * np.angle(det))[:, None, None], 0 * c)[
        :, C_PARTS
    ]
    covariance = calibration.random_covariance[:, C_PARTS, C_PARTS]
    return np.abs(det), np.einsum("fa,fab,fb->f", gradient, covariance, gradient)


def _is_faint(calibration: Calibration) -> Array:
    """(F,) whether noise leaves the gain of both outputs uncertain.

    The rest of c cannot tell: a dead output leaves parts of it open however strong the injection is.
    """
    rows = to_parameters(calibration.c, 0 * calibration.c)[:, C_PARTS].reshape(-1, 2, 4)
    covariance = calibration.random_covariance[:, C_PARTS, C_PARTS].reshape(-1, 2, 4, 2, 4)
    variance = np.einsum("foa,foaob,fob->fo", rows, covariance, rows)
    return (variance > (_FAINT_GAIN_ERROR * (rows**2).sum(axis=-1)) ** 2).all(axis=-1)


def check_steady_interference(calibration: Calibration) -> Calibration:
    """Flag channels whose N stands well above their neighbours'. They stay trusted."""
    solved = calibration.solved
    if solved.sum() < _NEIGHBOURHOOD:
        return calibration
    power = pack(calibration.noise[solved])[:, :2]
    std = np.sqrt(np.diagonal(calibration.random_covariance, axis1=1, axis2=2)[solved][:, N_POWERS])
    reach = _NEIGHBOURHOOD // 2
    padded = np.pad(power, ((reach, reach), (0, 0)), "edge")
    usual = np.median(sliding_window_view(padded, _NEIGHBOURHOOD, axis=0), axis=-1)
    within_noise = power - usual < _INTERFERENCE_SIGMAS * std  # False where there is no uncertainty
    raised = np.zeros_like(solved)
    raised[solved] = ((power > _INTERFERENCE_RATIO * usual) & (usual > 0) & ~within_noise).any(axis=-1)
    return calibration.flagged(_STEADY_INTERFERENCE, raised, trust=True)


def check_drift(calibration: Calibration, round_deviations: Array) -> Calibration:
    """Flag a steady change of the outputs' gain or phase from round to round.

    `round_deviations` (K, F, 12) is how far each of K rounds moves the parameters.
    """
    if _scatters_in_most_channels(calibration):
        calibration = calibration.noted(
            "The repeats scatter more than noise explains, and the uncertainty has been increased to match."
        )
    usable = np.asarray(np.isfinite(round_deviations + calibration.parameters).all(axis=(0, 2)))
    if len(round_deviations) < _FEWEST_ROUNDS or not usable.any():
        return calibration
    change, is_significant = _trend(*_gains_and_phase_by_round(calibration, round_deviations, usable))
    if not is_significant.any():
        return calibration
    flag = ChannelFlag(
        FlagKind.DRIFT,
        f"during the run the outputs' gains moved {2 * _DB * change[0]:+.2f} and "
        f"{2 * _DB * change[1]:+.2f} dB and their phase {np.degrees(change[2]):+.2f}°; c is the mean",
    )
    return calibration.flagged(
        flag, calibration.solved, trust=bool(np.abs(change).max() < _MOST_TRUSTED_DRIFT)
    )


def _scatters_in_most_channels(calibration: Calibration) -> bool:
    scatter, random = (
        np.diagonal(part, axis1=1, axis2=2)[calibration.solved]
        for part in (calibration.scatter_covariance, calibration.random_covariance)
    )
    return bool(2 * (scatter > _NOTABLE_SCATTER * random).any(axis=1).sum() > len(scatter))


def _gains_and_phase_by_round(
    calibration: Calibration, round_deviations: Array, usable: Array
) -> tuple[Array, Array]:
    """The band's median of each output's relative voltage gain, and of the phase between them in radians.

    Returns the three series about their means (3, K), and one round's variance from noise (3,).
    """
    rounds = len(round_deviations)
    c_inverse, jacobian = inverse(calibration.c[usable]), np.empty((3, PARAMETER_COUNT, usable.sum()))
    for index, step in enumerate(unit_steps()[0]):  # one at a time, to bound the memory
        first, second = np.diagonal(product(step, c_inverse), axis1=1, axis2=2).T
        jacobian[:, index] = first.real, second.real, second.imag - first.imag
    series = np.median(np.einsum("qaf,kfa->qkf", jacobian, round_deviations[:, usable]), axis=-1)
    series = (series - series.mean(axis=1, keepdims=True)) * np.sqrt(rounds * (rounds - 1))
    covariance = calibration.random_covariance if usable.all() else calibration.random_covariance[usable]
    by_channel = np.einsum("qaf,fab,qbf->qf", jacobian, covariance, jacobian)
    return series, np.median(by_channel, axis=-1) * (rounds / independent_channels(usable.sum()))


def _trend(series: Array, noise_variance: Array) -> tuple[Array, Array]:
    """Each series' change from the first round to the last along a line, and whether it is significant."""
    rounds = series.shape[1]
    time = np.linspace(-0.5, 0.5, rounds)
    change = series @ time / (time @ time)
    residual_variance = ((series - change[:, None] * time) ** 2).sum(axis=1) / (rounds - 2)
    # A trend must stand clear of the noise, and of whatever jitter the line leaves.
    has_jitter = residual_variance > _JITTER_RATIO * noise_variance
    jitter_limit = np.where(has_jitter, stdtrit(rounds - 2, _JITTER_QUANTILE) ** 2 * residual_variance, 0)
    return change, change**2 * (time @ time) > np.maximum(_TREND_CHI2 * noise_variance, jitter_limit)
