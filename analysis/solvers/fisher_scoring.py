"""Maximum-likelihood c and N from complex Wishart data, by Fisher scoring on all channels at once."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, adjoint, determinant, inverse, pack, product, trace, transform, unpack
from ..measurement.wishart import ORTHONORMAL, standardize, whitener
from ..solution.calibration import (
    C_IMAG,
    C_PARTS,
    C_REAL,
    N_PARTS,
    PARAMETER_COUNT,
    from_parameters,
    to_parameters,
)
from .solvability import weakest

_MOST_ITERATIONS = 60
_LONGEST_STEP = 0.3
"""As a share of c. The model is quadratic in c, so a longer linear step can overshoot."""
_SETTLED_CHI2 = 0.1
_SETTLED_STEP = 1e-3
"""The iteration ends at a step that is under both 0.3 standard deviations and this share of c."""
_ROUNDING_STEP = 1e-10
"""It also ends at this share of c, since data without noise have no standard deviation to go by."""
_LEAST_SPAN = 1e-4
"""Summed injections whose det J / (tr J)² is under this feed one polarization, and cannot be whitened."""
_START_RIDGE = 1e-5
"""Keeps the start's linear fit solvable, since three injections determine only part of M."""
_LEAST_START_SCALE = 1e-12
"""Keeps the starting c away from zero, where the model has no slope."""
_FISHER_RIDGE = 1e-14
"""Keeps one singular channel from stopping the solution of all."""
_PHASE_REFERENCE_SNR = 50
"""|c11|² over its variance. Below this its phase is uncertain by over 0.1 rad, too much for a reference."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """A solution, and the linear problem around it in standardized data of length 4 S.

    Its P parameters are the 12 of c and N, four for each contrast between connections, and any free levels.
    """

    parameters: Array
    """(F, P)"""
    white: Array
    """(F, S, 2, 2): the whitener of each state's model."""
    design: Array
    """(F, 4 S, P): how the data follow the parameters."""
    jacobian: Array
    """(F, P, 4 S): how the parameters follow the data. Its product with itself is F⁻¹."""
    residual: Array
    """(F, 4 S): the normalized residuals, each of unit variance if it is noise."""
    converged: Array
    """(F,)"""


@dataclass(frozen=True, eq=False)
class Variant:
    """How a fit departs from known levels and an unknown N."""

    level_weights: Array
    """(F, S, L): how each state's relative level follows L further parameters."""
    signal: Array
    """(F, S, 2, 2): the part of the injection that those levels multiply."""
    floor: Array | None = None
    """(F, 2, 2). If given, N is held at zero, and this stands for it in the weights alone."""

    def select(self, channels: Array) -> "Variant":
        """The same for some of the channels."""
        floor = None if self.floor is None else self.floor[channels]
        return Variant(self.level_weights[channels], self.signal[channels], floor)


def maximize(
    mean: Array, n: Array, injected: Array, contrasts: Array, variant: Variant | None = None
) -> Estimate:
    """Fit J' (F, S, 2, 2), each an average of n (F, S) samples, to c J c^H + N + Σ w D.

    `contrasts` (F, S, K) holds the weights w of K further noise matrices D, by which connections differ.
    """
    variant = variant or Variant(np.zeros((*n.shape, 0)), injected)
    power = pack(mean)[..., :2].max(axis=1, keepdims=True)
    x = (_start if variant.floor is None else _start_without_noise)(mean, n, injected, power)
    x = np.pad(x, ((0, 0), (0, 4 * contrasts.shape[-1] + variant.level_weights.shape[-1])))
    active = np.arange(len(x))
    for _ in range(_MOST_ITERATIONS):
        parts = [part[active] for part in (x, mean, n, injected, contrasts, power)]
        _, design, residual = _linearize(variant.select(active), *parts)
        score = residual[:, None] @ design
        step = _solve(design, x[active], score.swapaxes(1, 2))[..., 0]
        size = np.linalg.norm(step[:, C_PARTS], axis=-1) / np.linalg.norm(x[active, C_PARTS], axis=-1)
        x[active] += step / np.maximum(size / _LONGEST_STEP, 1)[:, None]
        settled = ((score[:, 0] * step).sum(axis=-1) < _SETTLED_CHI2) & (size < _SETTLED_STEP)
        done = settled | (size < _ROUNDING_STEP)
        active = active[~done]
        if not active.size:
            break
    converged = np.ones(len(x), bool)
    converged[active] = False
    white, design, residual = _linearize(variant, x, mean, n, injected, contrasts, power)
    jacobian = _solve(design, x, design.swapaxes(1, 2))
    x, jacobian = fix_phase(x, (jacobian[:, :2] ** 2).sum(axis=(1, 2)), jacobian, design.swapaxes(1, 2))
    return Estimate(x, white, design, jacobian, residual, converged)


def _start(mean: Array, n: Array, injected: Array, power: Array) -> Array:
    """A start that assumes nothing about c.

    Whitening inputs and outputs by their summed excess leaves a unitary c. The linear fit for M, read as
    the matrix vec(c) vec(c)^H, then has c as its leading eigenvector even where M is not fully determined.
    """
    present = n > 0
    base = np.arange(len(n)), weakest(injected, present)
    inputs = (injected - injected[base][:, None]) * present[..., None, None]
    outputs = (mean - mean[base][:, None]) * present[..., None, None]
    total = inputs.sum(axis=1)
    spans_both = ((determinant(total).real > _LEAST_SPAN * trace(total) ** 2) & (trace(total) > 0))[
        :, None, None
    ]
    level = np.maximum(trace(injected).max(axis=1), np.finfo(float).tiny)[:, None, None]
    white_in = whitener(np.where(spans_both, total, level * np.eye(2)), level[:, 0] * np.ones(2))
    white_out = whitener(np.where(spans_both, outputs.sum(axis=1), power * np.eye(2)), power[:, 0])
    inputs, outputs = transform(white_in[:, None], inputs), transform(white_out[:, None], outputs)

    c = product(product(inverse(white_out), _leading_c(inputs, outputs)), white_in)
    return to_parameters(c, mean[base] - transform(c, injected[base]))


def _start_without_noise(mean: Array, n: Array, injected: Array, power: Array) -> Array:
    """As `_start`, given an off state that shows nothing."""
    one_more = ((0, 0), (0, 1), (0, 0), (0, 0))
    present = np.pad(n, one_more[:2], constant_values=1)
    x = _start(np.pad(mean, one_more), present, np.pad(injected, one_more), power)
    x[:, N_PARTS] = 0
    return x


def _leading_c(inputs: Array, outputs: Array) -> Array:
    """The c (F, 2, 2) nearest to the linear map from whitened inputs to outputs, both (F, S, 2, 2)."""
    coordinates = pack(inputs) * ORTHONORMAL
    gram = coordinates.swapaxes(1, 2) @ coordinates
    gram += _START_RIDGE * np.trace(gram, axis1=1, axis2=2)[:, None, None] * np.eye(4)
    duals = unpack(coordinates @ np.linalg.inv(gram) / ORTHONORMAL)
    m = outputs.reshape(len(inputs), -1, 4).swapaxes(1, 2) @ np.conj(duals).reshape(len(inputs), -1, 4)
    choi = m.reshape(-1, 2, 2, 2, 2).swapaxes(2, 3).reshape(-1, 4, 4)
    c = np.linalg.eigh(choi)[1][..., -1].reshape(-1, 2, 2)
    shape = pack(transform(c[:, None], inputs)) * ORTHONORMAL
    fitted = (shape * pack(outputs) * ORTHONORMAL).sum(axis=(1, 2))
    scale = np.maximum(
        np.abs(fitted) / np.maximum((shape**2).sum(axis=(1, 2)), _LEAST_START_SCALE), _LEAST_START_SCALE
    )
    return c * np.sqrt(scale)[:, None, None]


def _linearize(
    variant: Variant, x: Array, mean: Array, n: Array, injected: Array, contrasts: Array, power: Array
) -> tuple[Array, Array, Array]:
    """`white`, `design` and `residual` of an `Estimate` at the parameters x (F, P)."""
    c, noise = from_parameters(x)
    first_level = PARAMETER_COUNT + 4 * contrasts.shape[-1]
    if has_levels := x.shape[1] > first_level:
        injected = injected + (variant.level_weights @ x[:, first_level:, None])[..., None] * variant.signal
    right = product(injected, adjoint(c)[:, None])
    model = product(c[:, None], right) + noise[:, None]
    model += unpack(contrasts @ x[:, PARAMETER_COUNT:first_level].reshape(len(x), -1, 4))
    white = whitener(model if variant.floor is None else model + variant.floor[:, None], power)
    right = product(right, adjoint(white)) * np.sqrt(n)[..., None, None]
    w11, w21, w22 = white[..., 0, 0].real, white[..., 1, 0], white[..., 1, 1].real
    # Rows are filled with the channel axis last, where they are contiguous.
    design = np.zeros((n.shape[1], 4, x.shape[1], len(n)))

    def fill(column: int, h11: Array | float, h22: Array, h12: Array | float) -> None:
        for row, value in enumerate((h11, h22, np.sqrt(2) * np.real(h12), np.sqrt(2) * np.imag(h12))):
            design[:, row, column] = np.transpose(value)

    # The whitened change for element (a, b) of c is column a of W times row b of `right`, plus its adjoint.
    for b in range(2):
        for part, unit in enumerate((1, 1j)):
            r1, r2 = unit * right[..., b, 0], unit * right[..., b, 1]
            fill(2 * b + part, 2 * w11 * np.real(r1), 2 * np.real(w21 * r2), w11 * r2 + np.conj(w21 * r1))
            fill(4 + 2 * b + part, 0.0, 2 * w22 * np.real(r2), w22 * np.conj(r1))
    root = np.sqrt(n)
    fill(8, root * w11**2, root * np.abs(w21) ** 2, root * w11 * np.conj(w21))
    fill(9, 0.0, root * w22**2, 0.0)
    fill(10, 0.0, 2 * root * w22 * w21.real, root * w11 * w22)
    fill(11, 0.0, -2 * root * w22 * w21.imag, 1j * root * w11 * w22)
    for index, weight in enumerate(contrasts.T):
        first = PARAMETER_COUNT + 4 * index
        design[:, :, first : first + 4] = design[:, :, N_PARTS] * weight[:, None, None]
    if variant.floor is not None:
        design[:, :, N_PARTS] = 0
    if has_levels:
        per_level = standardize(white, n, transform(c[:, None], variant.signal))
        design[:, :, first_level:] = np.einsum("fsk,fsl->sklf", per_level, variant.level_weights)
    design = np.ascontiguousarray(np.moveaxis(design.reshape(-1, x.shape[1], len(n)), -1, 0))
    return white, design, standardize(white, n, mean - model).reshape(len(n), -1)


def _common_phase(x: Array) -> Array:
    """The change of the parameters when all of c turns by one radian, which J' cannot show."""
    change = np.zeros_like(x)
    change[:, C_REAL], change[:, C_IMAG] = -x[:, C_IMAG], x[:, C_REAL]
    return change


def _solve(design: Array, x: Array, right: Array) -> Array:
    """F⁻¹ `right`, with the common phase held still."""
    fisher = design.swapaxes(1, 2) @ design
    scale = np.sqrt(np.diagonal(fisher, axis1=1, axis2=2))
    # A real or imaginary part can have no effect by itself, so the two share one scale.
    scale = np.concatenate(
        [np.repeat(np.hypot(scale[:, C_REAL], scale[:, C_IMAG]), 2, axis=1), scale[:, N_PARTS.start :]],
        axis=1,
    )
    scale = np.where(scale > 0, scale, 1)
    still = _common_phase(x) * scale
    still /= np.linalg.norm(still, axis=-1, keepdims=True)
    fisher /= scale[:, :, None] * scale[:, None]
    fisher += still[:, :, None] * still[:, None] + _FISHER_RIDGE * np.eye(x.shape[1])
    return np.linalg.solve(fisher, right / scale[..., None]) / scale[..., None]


def fix_phase(x: Array, c11_variance: Array, jacobian: Array, *others: Array) -> tuple[Array, Array]:
    """Make c11 real and positive, or c21 where c11 is lost in the noise.

    Returns the parameters, and how they follow whatever they followed by `jacobian` (F, P, K). That, and
    `others` of its shape, are turned in place.
    """
    c, noise = from_parameters(x)
    size = np.abs(c[:, :, 0])
    lost = (size[:, 0] ** 2 < _PHASE_REFERENCE_SNR * c11_variance) & (size[:, 1] > size[:, 0])
    rows, real = np.arange(len(x)), np.where(lost, 4, 0)
    turn = np.exp(-1j * np.angle(x[rows, real] + 1j * x[rows, real + 1]))[:, None, None]
    x = np.column_stack([to_parameters(c * turn, noise), x[:, PARAMETER_COUNT:]])
    x[rows, real + 1] = 0
    for matrix in (jacobian, *others):
        turned = (matrix[:, C_REAL] + 1j * matrix[:, C_IMAG]) * turn
        matrix[:, C_REAL], matrix[:, C_IMAG] = turned.real, turned.imag
    along = _common_phase(x) / np.where(x[rows, real] > 0, x[rows, real], 1)[:, None]
    return x, jacobian - along[:, :, None] * jacobian[rows, real + 1][:, None]
