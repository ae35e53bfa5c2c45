"""Where the fixture's cables meet the receiver's inputs, in one setting of the bench.

What the bench's files give of each reflection is corrected for. The rest has a known size and any phase,
and becomes named errors of the incident wave and of the noise that comes with it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...analysis.arrays import Array, adjoint, product, unpack
from ...analysis.equations.mismatch import (
    PARTS,
    bounce_matrix,
    noise_wave_shifts_k,
    noise_wave_sizes_k,
    reflection_errors,
    thermal_excess,
)
from ...instruments import Bench
from ...instruments.reflection import Reflection
from ...instruments.transmission import FED
from ..plan import Setting

_HALF = 0.5**0.5
"""Routes share an error if they share their last switch. Half of the variance is taken as shared."""

Errors = Iterator[tuple[str, Array]]


@dataclass(frozen=True, eq=False)
class Junction:
    """At F frequencies. Each reflection has a measured part, and the rms `size` of its unknown part."""

    setting: Setting
    route: Array
    """(F, 2) the transmission from the attenuator's input, with it at 0 dB, to the inputs."""
    ends: Array
    """(F, 2, 2) G at the cables' ends, with a matched source."""
    ends_size: Array
    load: Array
    """(F, 2, 2) R of the receiver's inputs or, through the bypass, of the detectors."""
    load_size: Array
    port: Array
    """(F,) S11 of the route."""
    port_size: float
    source: Array
    """(F,) Γ of the source, as the route sees it through the attenuator."""
    source_size: Array
    attenuator_size: float
    inherited: Array
    """(F, 2) the rms error that mismatch left in `route` when that was measured."""

    @property
    def connection(self) -> str:
        """A name for the cabling, which settings share if they differ only in their source."""
        return connection_name(self.setting)

    @cached_property
    def g(self) -> Array:
        """(F, 2, 2) at the cables' ends, with the source's own reflection behind them."""
        echo = self.source / (1 - self.source * self.port)
        return self.ends + echo[:, None, None] * self.route[:, :, None] * self.route[:, None]

    @cached_property
    def _bounces(self) -> Array:
        return bounce_matrix(self.g, self.load)

    def arriving(self, matched: Array) -> Array:
        """The waves (F, 2) that reach the inputs, if matched loads would get `matched`."""
        return _times(self._bounces, matched / (1 - self.source * self.port)[:, None])

    def thermal_excess_k(self, ambient_k: float) -> Array:
        """(F, 2, 2) the fixture's own noise at the inputs, less that of matched loads."""
        return ambient_k * thermal_excess(self.g, self.load)

    def wave_errors(self, drive: Array) -> Errors:
        """How each unknown moves the arriving waves (F, 2), where `drive` (F,) enters the route."""
        wave = self.arriving(self.route)
        for errors in (self._load_errors(wave), self._end_errors(wave), self._source_errors(wave)):
            yield from ((name, drive[:, None] * error) for name, error in errors)

    def wave_error_size(self) -> Array:
        """(F, 2) the rms size of all those errors together, in the unit of `route`."""
        errors = self.wave_errors(np.ones(len(self.route)))
        return np.sqrt(sum(np.abs(error) ** 2 for _, error in errors))

    def noise_errors_k(self, receiver_k: float, ambient_k: float) -> Errors:
        """How each unknown moves the noise (F, 2, 2) at the inputs, for a receiver of that temperature."""
        returned = product(self._bounces, self.g)
        for name, error in self._load_changes():
            half = ambient_k * product(returned, error)
            yield name, half + adjoint(half)
        if self.setting.bypass:
            receiver_k = 0.0
        else:
            yield from noise_wave_shifts_k(returned, receiver_k, ambient_k)
        leaving_k, correlation_k = noise_wave_sizes_k(receiver_k, ambient_k)
        # The mean square of Y = T R + X: an error δG in the cables' ends adds δG Y and its adjoint.
        y_squared = ambient_k**2 * (np.abs(self.load) ** 2 + self.load_size**2) + correlation_k**2
        yield from self._noise_of_ends(y_squared, leaving_k)
        yield from self._noise_of_source(y_squared)

    def _load_changes(self) -> Errors:
        owner = "detectors'" if self.setting.bypass else "receiver's"
        return ((f"{owner} {name}", error) for name, error in reflection_errors(self.load_size))

    def _load_errors(self, wave: Array) -> Errors:
        returned = product(self._bounces, self.g)
        return ((name, _times(product(returned, error), wave)) for name, error in self._load_changes())

    def _end_errors(self, wave: Array) -> Errors:
        """The unknown part of G returns all that the load reflects, be that measured or not."""
        power = np.abs(wave) ** 2
        reflected = np.abs(_times(self.load, wave)) ** 2 + power @ self.load_size.T**2
        own_input = np.hypot(np.abs(np.diagonal(self.load, axis1=1, axis2=2)), np.diagonal(self.load_size))
        shared = _HALF * np.diagonal(self.ends_size) * own_input * wave
        variance = reflected @ self.ends_size.T**2 - np.abs(shared) ** 2
        own = np.sqrt(np.maximum(variance, 0) + self.inherited**2) * _phases(wave)
        for port, mask in enumerate(np.eye(2), 1):
            yield from _complex(f"{self._all_routes}, input {port}", shared * mask)
            yield from _complex(f"{self.connection}, input {port}", own * mask)

    def _source_errors(self, wave: Array) -> Errors:
        """Echoes between the source and the route scale both waves alike."""
        power = np.abs(self.route) ** 2
        seen = np.abs(self.port + (self.route * _times(self.load, wave)).sum(axis=1))
        unknown = self.port_size**2 + (power * (power @ self.load_size.T**2)).sum(axis=1)
        seen = np.sqrt(seen**2 + unknown)
        size = _HALF * np.hypot(self.source_size * seen, np.abs(self.source) * self.port_size)
        for routes in (self._all_routes, self.connection):
            yield from _complex(f"{routes}, {self.setting.source} source", size[:, None] * wave)
        yield from _complex(self._attenuator, (self.attenuator_size * seen)[:, None] * wave)

    def _noise_of_ends(self, y_squared: Array, leaving_k: float) -> Errors:
        size = self.ends_size
        first_order = size**2 @ y_squared
        second_order = leaving_k * (size + 2 * np.abs(self.g)) @ size.T
        variance = first_order + first_order.swapaxes(1, 2) + second_order**2
        for port, unit in enumerate(np.eye(4)[:2]):
            error = _HALF * np.sqrt(variance[:, port, port])[:, None, None] * unpack(unit)
            for routes in (self._all_routes, self.connection):
                yield f"{routes}, noise at input {port + 1}", error
        for part, unit in PARTS:
            half = unit * np.sqrt(variance) * [[0, 1], [0, 0]]
            yield f"{self.connection}, noise between the inputs, {part}", half + adjoint(half)

    def _noise_of_source(self, y_squared: Array) -> Errors:
        """An unknown Γ adds Γ s sᵀ to G. Its change when the source fires is put down to the off state."""
        sizes = {self._attenuator: np.full(len(self.route), self.attenuator_size)}
        if not self.setting.on:
            sizes[f"{self.connection}, source off"] = np.sqrt(2) * self.source_size
        returned = np.sqrt(np.einsum("fj,fjk->fk", np.abs(self.route) ** 2, y_squared))
        direction = self.route * np.conj(_lead(self.route))
        for name, size in sizes.items():
            for port, mask in enumerate(np.eye(2), 1):
                for part, unit in PARTS:
                    half = direction[:, :, None] * (unit * size[:, None] * returned * mask)[:, None]
                    yield f"{name}, noise from input {port}, {part}", half + adjoint(half)

    @property
    def _all_routes(self) -> str:
        return connection_name(self.setting, "all routes")

    @property
    def _attenuator(self) -> str:
        return f"{self.connection}, attenuator at {self.setting.attenuation_db:g} dB"


def connection_name(setting: Setting, route: str | None = None) -> str:
    """Such as "both, swapped". `route` replaces the setting's own."""
    parts = [route or setting.route or ""]
    if setting.swapped:
        parts.append("swapped")
    if setting.bypass:
        parts.append("bypass")
    return ", ".join(parts)


def junction(bench: Bench, setting: Setting, frequency_hz: Array) -> Junction:
    """What the bench's files say of a setting's reflections."""
    assert setting.route is not None
    declared, count = bench.spec.uncertainty, len(frequency_hz)
    transmission, match = bench.routes[setting.route], bench.match.routes[setting.route]
    order = slice(None, None, -1 if setting.swapped else 1)
    load, load_size = bench.match.inputs.at(frequency_hz), bench.match.inputs.size
    if setting.bypass:
        load, load_size = 0 * load, 10 ** (-declared.detector_return_loss_db / 20) * np.eye(2)
    source, source_size = _source(bench, setting, frequency_hz)
    inherited = transmission.mismatch(frequency_hz) if transmission.mismatch else np.zeros((count, 2))
    return Junction(
        setting=setting,
        route=transmission.at(frequency_hz)[:, order],
        ends=match.ends.at(frequency_hz)[:, order, order],
        ends_size=match.ends.size[order, order],
        load=load,
        load_size=load_size,
        port=match.source_port.at(frequency_hz),
        port_size=match.source_port.size,
        source=source,
        source_size=source_size,
        attenuator_size=10 ** (-declared.attenuator_return_loss_db / 20) if setting.attenuation_db else 0.0,
        inherited=inherited[:, order],
    )


def own_reflection(bench: Bench, setting: Setting) -> Reflection:
    """That of the source which a setting connects, at its own connector."""
    if setting.source == "generator":
        return bench.match.generator
    return bench.match.noise_on if setting.on else bench.match.noise_off


def _source(bench: Bench, setting: Setting, frequency_hz: Array) -> tuple[Array, Array]:
    """The measured part of Γ (F,) at the route's input, and the size of the rest (F,)."""
    reflection, path = own_reflection(bench, setting), bench.paths[setting.source]
    there_and_back = (
        path.at(frequency_hz)[:, 0] * bench.attenuation.at(setting.attenuation_db, frequency_hz)
    ) ** 2
    known, size = reflection.at(frequency_hz) * there_and_back, reflection.size * np.abs(there_and_back)
    # The phase of Γ is of use only if that of every cable between it and the inputs is known too.
    port = bench.match.routes[setting.route or ""].source_port
    if port.measured is None or path.guesses(frequency_hz)[1]:
        return 0 * known, np.hypot(np.abs(known), size)
    return known, size


def _times(matrix: Array, wave: Array) -> Array:
    return (matrix * wave[:, None]).sum(axis=-1)


def _complex(name: str, error: Array) -> Errors:
    return ((f"{name}, {part}", unit * error) for part, unit in PARTS)


def _lead(wave: Array) -> Array:
    """(F, 1) the phase of the stronger wave, as a unit phasor."""
    return np.exp(1j * np.angle(wave[:, [np.argmax(np.abs(wave).mean(axis=0))]]))


def _phases(wave: Array) -> Array:
    """(F, 2) unit phasors that turn with each wave. Leakage has no steady phase, and takes the other's."""
    size = np.abs(wave).mean(axis=0)
    return np.where(size > FED * size.max(), np.exp(1j * np.angle(wave)), _lead(wave))
