"""Linear parts joined port to port, and the waves that then flow between them.

Each part sends out b = S a + n, where a are the waves that come in and n those that it emits. A link makes
the wave out of one port the wave into another: a = C b. So b = (I − S C)⁻¹ n.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .hardware import Array

Port = tuple[str, int]
"""A part's name, and one of its ports, counted from 0."""


def adjoint(matrices: Array) -> Array:
    """The conjugate transpose of each matrix in (..., M, N)."""
    return matrices.conj().swapaxes(-1, -2)


def cholesky(matrices: Array) -> Array:
    """Lower triangular L with L Lᴴ equal to each matrix in (F, 2, 2), which may be singular."""
    factor = np.zeros(matrices.shape, complex)
    first = np.sqrt(np.real(matrices[:, 0, 0]).clip(0))
    factor[:, 0, 0] = first
    np.divide(matrices[:, 1, 0], first, out=factor[:, 1, 0], where=first > 0)
    factor[:, 1, 1] = np.sqrt((np.real(matrices[:, 1, 1]) - np.abs(factor[:, 1, 0]) ** 2).clip(0))
    return factor


@dataclass(frozen=True, eq=False)
class Part:
    """A part with P ports. Each array is (F, P, P), or (P, P) if it is the same at all frequencies."""

    s: Array
    thermal_noise: Array
    """⟨n nᴴ⟩ for each kelvin of the room's temperature."""


def passive(s: Array) -> Part:
    """A part at the room's temperature, which emits what it absorbs: I − S Sᴴ (Bosma's theorem)."""
    return Part(s, np.eye(s.shape[-1]) - s @ adjoint(s))


def active(s: Array) -> Part:
    """A part whose noise does not follow from the room's temperature, and is for the caller to add."""
    return Part(s, np.zeros(s.shape[-2:]))


class Network:
    """Parts and the links between them, solved at F frequencies. A port with no link is matched, at 0 K."""

    def __init__(self, parts: Mapping[str, Part], links: Iterable[tuple[Port, Port]]) -> None:
        self.parts = parts
        ports = [(name, number) for name, part in parts.items() for number in range(part.s.shape[-1])]
        self._index = {port: index for index, port in enumerate(ports)}
        self._s = _block_diagonal([part.s for part in parts.values()])
        self._thermal_noise = _block_diagonal([part.thermal_noise for part in parts.values()])
        system = np.tile(np.eye(len(ports), dtype=complex), (len(self._s), 1, 1))
        ends = np.array([self._indices(link) for link in links])
        # Multiplying S by C only exchanges the columns of linked ports.
        system[:, :, ends.ravel()] -= self._s[:, :, ends[:, ::-1].ravel()]
        self._out_per_emitted = np.linalg.inv(system)

    def _indices(self, ports: Sequence[Port]) -> list[int]:
        return [self._index[port] for port in ports]

    def transfer(self, out_of: Sequence[Port], emitted_at: Sequence[Port]) -> Array:
        """(F, M, P): the waves out of M ports, for a unit wave emitted at each of P ports."""
        return self._out_per_emitted[:, self._indices(out_of)][:, :, self._indices(emitted_at)]

    def thermal_noise(self, out_of: Sequence[Port]) -> Array:
        """(F, P, P): the coherency of the waves out of P ports, for each kelvin of the room's temperature."""
        rows = self._out_per_emitted[:, self._indices(out_of)]
        return rows @ self._thermal_noise @ adjoint(rows)

    def as_part(self, ports: Sequence[Port]) -> Part:
        """The whole network as one part, seen from these ports, which have no links."""
        indices = self._indices(ports)
        return Part(self._out_per_emitted[:, indices] @ self._s[:, :, indices], self.thermal_noise(ports))


def _block_diagonal(blocks: Sequence[Array]) -> Array:
    frequencies = max((len(block) for block in blocks if block.ndim == 3), default=1)
    size = sum(block.shape[-1] for block in blocks)
    whole, start = np.zeros((frequencies, size, size), complex), 0
    for block in blocks:
        stop = start + block.shape[-1]
        whole[:, start:stop, start:stop] = block
        start = stop
    return whole
