"""Maximum-likelihood c and N from complex Wishart data, by Fisher scoring on all channels at once."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, adjoint, determinant, inverse, pack, product, trace, transform, unpack
from ..measurement.wishart import ORTHONORMAL, standardize, whitener
from ..solution.calibration import from_parameters, to_parameters
from .solvability import weakest

_MOST_ITERATIONS = 60


@dataclass(frozen=True, eq=False)
class Estimate:
    """A solution, and the linear problem around it in standardized data of length 4 S."""

    parameters: Array
    """(F, 12)"""
    white: Array
    """(F, S, 2, 2): the whitener of each state's model."""
    design: Array
    """(F, 4 S, 12): how the data follow the parameters."""
    gain: Array
    """(F, 12, 4 S): how the parameters follow the data. Its product with itself is F⁻¹."""
    residual: Array
    """(F, 4 S)"""
    converged: Array


def maximize(mean: Array, n: Array, injected: Array) -> Estimate:
    """Fit J' (F, S, 2, 2), each an average of n (F, S) samples, to c J c^H + N."""
    power = pack(mean)[..., :2].max(axis=1, keepdims=True)
    x = _start(mean, n, injected, power)
    active = np.arange(len(x))
    for _ in range(_MOST_ITERATIONS):
        _, design, residual = _linearize(x[active], mean[active], n[active], injected[active], power[active])
        score = residual[:, None] @ design
        step = _solve(design, x[active], score.swapaxes(1, 2))[..., 0]
        size = np.linalg.norm(step[:, :8], axis=-1) / np.linalg.norm(x[active, :8], axis=-1)
        x[active] += step / np.maximum(size / 0.3, 1)[:, None]
        # A step under 0.3 σ and 1 % of c leaves an error of a hundredth of that.
        done = (((score[:, 0] * step).sum(axis=-1) < 0.1) & (size < 1e-3)) | (size < 1e-10)
        active = active[~done]
        if not active.size:
            break
    converged = np.ones(len(x), bool)
    converged[active] = False
    white, design, residual = _linearize(x, mean, n, injected, power)
    gain = _solve(design, x, design.swapaxes(1, 2))
    x, gain = fix_phase(x, (gain[:, :2] ** 2).sum(axis=(1, 2)), gain, design.swapaxes(1, 2))
    return Estimate(x, white, design, gain, residual, converged)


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
    spans_both = ((determinant(total).real > 1e-4 * trace(total) ** 2) & (trace(total) > 0))[:, None, None]
    level = np.maximum(trace(injected).max(axis=1), np.finfo(float).tiny)[:, None, None]
    white_in = whitener(np.where(spans_both, total, level * np.eye(2)), level[:, 0] * np.ones(2))
    white_out = whitener(np.where(spans_both, outputs.sum(axis=1), power * np.eye(2)), power[:, 0])
    inputs, outputs = transform(white_in[:, None], inputs), transform(white_out[:, None], outputs)

    coordinates = pack(inputs) * ORTHONORMAL
    gram = coordinates.swapaxes(1, 2) @ coordinates
    gram += 1e-5 * np.trace(gram, axis1=1, axis2=2)[:, None, None] * np.eye(4)
    duals = unpack(coordinates @ np.linalg.inv(gram) / ORTHONORMAL)
    m = outputs.reshape(len(n), -1, 4).swapaxes(1, 2) @ np.conj(duals).reshape(len(n), -1, 4)
    choi = m.reshape(-1, 2, 2, 2, 2).swapaxes(2, 3).reshape(-1, 4, 4)
    c = np.linalg.eigh(choi)[1][..., -1].reshape(-1, 2, 2)
    shape = pack(transform(c[:, None], inputs)) * ORTHONORMAL
    fitted = (shape * pack(outputs) * ORTHONORMAL).sum(axis=(1, 2))
    scale = np.maximum(np.abs(fitted) / np.maximum((shape**2).sum(axis=(1, 2)), 1e-12), 1e-12)
    c = product(product(inverse(white_out), c * np.sqrt(scale)[:, None, None]), white_in)
    return to_parameters(c, mean[base] - transform(c, injected[base]))


def _linearize(x: Array, mean: Array, n: Array, injected: Array, power: Array) -> tuple[Array, Array, Array]:
    c, noise = from_parameters(x)
    right = product(injected, adjoint(c)[:, None])
    model = product(c[:, None], right) + noise[:, None]
    white = whitener(model, power)
    right = product(right, adjoint(white)) * np.sqrt(n)[..., None, None]
    w11, w21, w22 = white[..., 0, 0].real, white[..., 1, 0], white[..., 1, 1].real
    # Rows are filled with the channel axis last, where they are contiguous.
    design = np.zeros((n.shape[1], 4, 12, len(n)))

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
    design = np.ascontiguousarray(np.moveaxis(design.reshape(-1, 12, len(n)), -1, 0))
    return white, design, standardize(white, n, mean - model).reshape(len(n), -1)


def _common_phase(x: Array) -> Array:
    """The change of the parameters when all of c turns by one radian, which J' cannot show."""
    c, noise = from_parameters(x)
    return to_parameters(1j * c, 0 * noise)


def _solve(design: Array, x: Array, right: Array) -> Array:
    """F⁻¹ `right`, with the common phase held still."""
    fisher = design.swapaxes(1, 2) @ design
    scale = np.sqrt(np.diagonal(fisher, axis1=1, axis2=2))
    # A real or imaginary part can have no effect by itself, so the two share one scale.
    scale = np.concatenate(
        [np.repeat(np.hypot(scale[:, 0:8:2], scale[:, 1:8:2]), 2, axis=1), scale[:, 8:]], axis=1
    )
    scale = np.where(scale > 0, scale, 1)
    still = _common_phase(x) * scale
    still /= np.linalg.norm(still, axis=-1, keepdims=True)
    fisher /= scale[:, :, None] * scale[:, None]
    fisher += still[:, :, None] * still[:, None] + 1e-14 * np.eye(12)
    return np.linalg.solve(fisher, right / scale[..., None]) / scale[..., None]


def fix_phase(x: Array, c11_variance: Array, gain: Array, *others: Array) -> tuple[Array, Array]:
    """Make c11 real and positive, or c21 where c11 is lost in the noise.

    Returns the parameters, and how they follow whatever they followed by `gain` (F, 12, K). That, and
    `others` of its shape, are turned in place.
    """
    c, noise = from_parameters(x)
    size = np.abs(c[:, :, 0])
    lost = (size[:, 0] ** 2 < 50 * c11_variance) & (size[:, 1] > size[:, 0])
    rows, real = np.arange(len(x)), np.where(lost, 4, 0)
    turn = np.exp(-1j * np.angle(x[rows, real] + 1j * x[rows, real + 1]))[:, None, None]
    x = to_parameters(c * turn, noise)
    x[rows, real + 1] = 0
    for matrix in (gain, *others):
        turned = (matrix[:, 0:8:2] + 1j * matrix[:, 1:8:2]) * turn
        matrix[:, 0:8:2], matrix[:, 1:8:2] = turned.real, turned.imag
    along = _common_phase(x) / np.where(x[rows, real] > 0, x[rows, real], 1)[:, None]
    return x, gain - along[:, :, None] * gain[rows, real + 1][:, None]
