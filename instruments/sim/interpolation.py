"""Polynomial interpolation across frequency, so that a network is solved at few frequencies.

The frequency axis is cut into numbered spans of 40 MHz. Span 0 is centred on the band, and ends where the
slopes of `Tuning.across` level off, so that every response is smooth within each span.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from .hardware import Array
from .tuning import HALF_BAND_HZ

_SPAN_HZ = 4 * HALF_BAND_HZ
_NODES = 24
"""Chebyshev nodes in a span. They follow a delay of 40 ns to 1e-14; later echoes are very weak."""
_ORDERS = np.arange(_NODES)
_ANGLES = np.pi * (_ORDERS + 0.5) / _NODES
_TO_COEFFICIENTS = np.linalg.inv(np.cos(np.outer(_ANGLES, _ORDERS)))


def nodes_hz(centre_hz: float, span: int) -> Array:
    """The frequencies (N,) at which `interpolate` needs a span's values."""
    return centre_hz + _SPAN_HZ * (span + np.cos(_ANGLES) / 2)


def interpolate(frequency_hz: Array, centre_hz: float, at_nodes: Callable[[int], Array]) -> Array:
    """Complex values (F, M, P) at any frequencies (F,), given `at_nodes(span)`, which is (N, M, P)."""
    spans, weights = _weights(((frequency_hz - centre_hz) / _SPAN_HZ).tobytes())
    result = np.empty((frequency_hz.size, *at_nodes(0).shape[1:]), complex)
    for span in set(spans.tolist()):
        inside, values = spans == span, np.ascontiguousarray(at_nodes(int(span)))
        # Here and below, einsum keeps off BLAS, whose threads cost more than so small a product.
        result[inside] = np.einsum("fn,nmp->fmp", weights[inside], values.view(float)).view(complex)
    return result


@lru_cache(32)
def _weights(positions: bytes) -> tuple[Array, Array]:
    """For positions in spans from the centre: the span (F,) of each, and the weights (F, N) of its nodes."""
    position = np.frombuffer(positions)
    spans = np.rint(position)
    polynomials = np.cos(np.arccos(2 * (position - spans))[:, None] * _ORDERS)
    return spans, np.einsum("fk,kn->fn", polynomials, _TO_COEFFICIENTS)
