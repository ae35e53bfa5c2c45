"""Noise from a mixer's image, a radio's I/Q image or a digitizer's alias, as errors of the injections.

A broadband source also fills the mirror band, which adds ρ c' J* c'ᴴ to the outputs. There the fixture and
the receiver c' are taken to have about the gains of the wanted band, but any phases. So the mirror adds up to
ρ of each output's power, and a correlation of any phase. Nothing can be corrected, since ρ is only a bound.

One bench may keep the worst phase across its whole band. So each effect is a bias, and its greatest size
counts as one standard uncertainty: with less, a 95 % interval would not hold once noise is added.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ...analysis import Calibration, CaptureTable, Influence, State, solve_fit
from ...analysis.arrays import Array, adjoint, inverse, pack, transform
from ...analysis.equations.mismatch import element
from ...formats import InputError
from ...instruments import Bench
from ...instruments.bench_file import Device
from .digitizer_facts import DigitizerFacts
from .injection import density_per_kelvin
from .known_states import Influenced

IMAGE = "image"
"""Its line in a budget, which holds aliases too."""
ASSUMED_IMAGE_REJECTION_DB = 15.0
"""A quadrature mixer that is 2 dB and 15° out of balance gives this. Two uncertainties then reach 12 dB."""
ASSUMED_IQ_REJECTION_DB = 30.0
"""A radio whose I and Q are 0.4 dB and 2.5° out of balance gives this, as one that corrects nothing may."""

_CLEAN_SPAN, _SKIRT_DB = 0.8, 40.0
"""A radio's filter is built for the middle 80 % of its span. Beyond, aliases rise this much to the edge."""
_HALF = 0.5**0.5
_LEAST_COUPLING = 0.1
"""A feed is not built for the mirror band, so there it is taken to isolate its inputs by 20 dB at best."""
_ROUTE_SPREAD = 0.2
"""How far a route's gain in the mirror band may be from that in the wanted one: 0.8 dB."""
_LEVEL_SPREAD = 0.1
"""The same for a setting of the attenuator: 0.4 dB."""
_RETURNED_NOISE = 0.3
"""A route's own noise in the mirror band, over the ambient: 2 |G| |R|, at 15 dB into a filter of 2 dB."""

Errors = Iterator[tuple[str, Array]]


def mirror_share(device: Device) -> float:
    """ρ: the power gain of the image and the alias together, over that of the wanted band."""
    rejections_db = (_image_rejection_db(device), device.alias_rejection_db)
    return sum(10 ** (-rejection_db / 10) for rejection_db in rejections_db if rejection_db is not None)


def _image_rejection_db(device: Device) -> float | None:
    if device.image_rejection_db is None and device.conversion:
        return ASSUMED_IMAGE_REJECTION_DB
    return device.image_rejection_db


def radio_share(table: CaptureTable, facts: DigitizerFacts) -> Array | float:
    """(F,) ρ of complex samples: their I/Q image, and the aliases near the ends of their span."""
    if facts.centre_hz is None:
        return 0.0
    offset_hz = table.frequency_hz - facts.centre_hz
    image = 10 ** (-(facts.iq_rejection_db or ASSUMED_IQ_REJECTION_DB) / 10)
    to_edge = (1 - np.abs(offset_hz) / facts.half_span_hz) / (1 - _CLEAN_SPAN)
    alias = np.where(to_edge < 1, 10 ** (-_SKIRT_DB * to_edge / 10), 0.0)
    return image * _mirror_over_own(table, offset_hz) + alias


def _mirror_over_own(table: CaptureTable, offset_hz: Array) -> Array:
    """(F,) by how much the channel across the centre is the stronger, where it is in the band. At least 1."""
    power = np.fmax.reduce(np.concatenate([pack(state.measured)[..., :2] for state in table.states]))
    seen = (power > 0).all(axis=1)
    ratio = np.ones(len(offset_hz))
    if seen.any():
        for own in power[seen].T:
            across = np.interp(-offset_hz[seen], offset_hz[seen], own, left=0, right=0)
            ratio[seen] = np.maximum(ratio[seen], across / own)
    return ratio


def with_mirror_bands(
    influenced: Influenced, bench: Bench, ambient_k: float, facts: DigitizerFacts, *, bypassed: bool
) -> Influenced:
    """A table of captures, with the influences of the images and aliases that they went through."""
    table, influences = influenced
    share = radio_share(table, facts) + (0.0 if bypassed else mirror_share(bench.spec.device))
    return table, [*influences, *mirror_influences(table, share, ambient_k * density_per_kelvin(bench))]


def mirror_influences(table: CaptureTable, share: Array | float, ambient: float) -> list[Influence]:
    """What a mirror band of relative power gain `share` does to the states whose injection is known.

    `ambient` is the fixture's temperature, in the unit of the injections. A table of tones has no mirror.
    """
    known = [state for state in table.states if state.injected is not None]
    noisy = [state for state in known if np.any(state.injected) and not state.is_tone]
    if not np.any(share) or not noisy:
        return []
    c, share = _rough_c(table), np.reshape(share, (-1, 1, 1))
    undo, coupling = inverse(c), np.maximum(np.abs(c) ** 2, _LEAST_COUPLING**2)
    moved: dict[str, dict[str, Array]] = {}
    for state in noisy:
        for name, error in _source_errors(state, coupling):
            moved.setdefault(name, {})[state.name] = share * transform(undo, error)
    returned = np.full((len(c), 2), _RETURNED_NOISE * ambient)
    for state in known:
        for name, error in _any_matrix(f"{_cabling(state)}, own noise", returned, returned):
            moved.setdefault(name, {})[state.name] = share * error
    return [Influence(IMAGE, name, shift, ripples=True) for name, shift in moved.items()]


def _rough_c(table: CaptureTable) -> Array:
    """(F, 2, 2) with rows of unit length: how the outputs mix the inputs. It is I where that is not known.

    The mirror's phases are free at the outputs, so behind a hybrid it may look like any polarization.
    """
    c = np.full((len(table.frequency_hz), 2, 2), np.nan)
    with suppress(InputError):
        c = solve_fit(table).c
    with np.errstate(divide="ignore", invalid="ignore"):
        c = c / np.linalg.norm(c, axis=-1, keepdims=True)
    return np.where(np.isfinite(inverse(c)).all(axis=(1, 2), keepdims=True), c, np.eye(2))


def _source_errors(state: State, coupling: Array) -> Errors:
    """What the source adds to the outputs (F, 2, 2) for ρ = 1. `coupling` (F, 2, 2) is |c'|²."""
    sent = np.abs(np.diagonal(np.asarray(state.injected), axis1=1, axis2=2))
    paths = coupling * sent[:, None]
    power = paths.sum(axis=-1)
    # The outputs may reject the mirror alike or not, so half of the variance is shared.
    yield "power at both outputs", _HALF * power[:, :, None] * np.eye(2)
    for port in range(2):
        yield f"power at output {port + 1}", _HALF * power[:, :, None] * element(port, port)
    # The paths from the two inputs to one output meet at any phase.
    beat = 2 * np.sqrt(paths.prod(axis=-1))
    yield from _any_matrix(_cabling(state), np.hypot(beat, _ROUTE_SPREAD * power), power)
    yield from _any_matrix(f"state {state.name}", _LEVEL_SPREAD * power, _LEVEL_SPREAD * power)


def _any_matrix(name: str, diagonal: Array, correlated: Array) -> Errors:
    """Four errors (F, 2, 2): of two powers (F, 2), and of the correlation of two others at any phase."""
    for port in range(2):
        yield f"{name}, power {port + 1}", diagonal[:, :, None] * element(port, port)
    for part, unit in (("in phase", 1), ("in quadrature", 1j)):
        half = unit * np.sqrt(correlated.prod(axis=-1))[:, None, None] * element(0, 1)
        yield f"{name}, correlation {part}", half + adjoint(half)


def _cabling(state: State) -> str:
    return f"route {state.connection}" if state.connection else f"routes of {state.name}"


def with_mirror_notes(
    calibration: Calibration, bench: Bench, facts: DigitizerFacts | None = None
) -> Calibration:
    """The calibration with a note on the rejections that its line "image" rests on, if it has that line."""
    if not any(item.group == IMAGE for item in calibration.systematics):
        return calibration
    device, facts = bench.spec.device, facts or DigitizerFacts()
    stated = {
        "image": device.image_rejection_db,
        "alias": device.alias_rejection_db,
        "I/Q": facts.iq_rejection_db,
    }
    declared = [f"an {name} rejection of {db:g} dB" for name, db in stated.items() if db is not None]
    sentences = []
    if facts.centre_hz is not None and facts.iq_rejection_db is None:
        sentences.append(
            f"The radio's I/Q image is assumed to be {ASSUMED_IQ_REJECTION_DB:g} dB down in the "
            "uncertainty. Give the true figure as iq_rejection under digitizer."
        )
    if device.conversion and device.image_rejection_db is None:
        sentences.append(
            "The bench file does not say how well the receiver rejects its mixer's image, so "
            f"{ASSUMED_IMAGE_REJECTION_DB:g} dB is assumed in the uncertainty. If the rejection is lower, "
            "the uncertainty is too small. Give the true figure as image_rejection under device."
        )
    if declared:
        sentences.append(f"The uncertainty allows for {' and '.join(declared)}, as declared.")
    offset_hz = np.abs(calibration.frequency_hz - (facts.centre_hz or 0.0))
    if facts.centre_hz is not None and offset_hz.max() > _CLEAN_SPAN * facts.half_span_hz:
        sentences.append(
            f"The band reaches beyond the middle {100 * _CLEAN_SPAN:g} % of the radio's span, where the "
            "uncertainty allows for aliases. A higher sample_rate avoids that."
        )
    elif device.alias_rejection_db is None:
        sentences.append(
            "Aliases are assumed to be filtered out, because the bench file gives no alias_rejection."
        )
    sentences.append("c is for the wanted band alone, and N includes the noise of all bands.")
    return calibration.noted(" ".join(sentences))
