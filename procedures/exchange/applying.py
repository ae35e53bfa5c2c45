"""Applying a calibration to users' tables and recordings."""

import logging
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...analysis import (
    Calibration,
    CaptureTable,
    ChannelFlag,
    FlagKind,
    Polarization,
    State,
    Validity,
    apply_calibration,
)
from ...analysis.arrays import Array, matrix2
from ...analysis.correction.antenna import Antenna, require_input_match
from ...analysis.correction.inputs import Inputs, loads_in_doubt, stated_inputs
from ...analysis.correction.same_chain import chain_differences, require_same_chain
from ...analysis.correction.samples import filter_voltages, inverse_response
from ...analysis.measurement.channel_grid import ChannelGrid
from ...analysis.measurement.correlator import MAX_FFT_SIZE, MIN_FFT_SIZE
from ...analysis.measurement.validity import FEED
from ...formats import (
    InputError,
    Recording,
    correlate_recording,
    parse_touchstone,
    read_text,
    write_sigmf,
)
from ...formats.captures import state_name
from ...formats.recordings.sigmf_writer import sigmf_pair
from ...formats.text import protect_sources
from .choosing import announce
from .importing import DEFAULT_FFT_SIZE, within_band

_log = logging.getLogger(__name__)
_FEWEST_SEGMENTS = 16
"""A short recording gets a smaller FFT, so that each channel is still an average."""
_BINS_PER_CHANNEL = 16
"""This many bins to a calibrated channel keep the filter's own smoothing out of the result."""
_LENGTH_PER_DELAY = 300
"""In a filter this many times longer than the delay between the outputs, its taper costs 0.001 dB."""
_FILTER_SIZES = (64, MAX_FFT_SIZE // 4)
"""The fewest and the most bins of that filter."""


def load_antenna(calibration: Calibration, *paths: str | os.PathLike[str]) -> Antenna:
    """Read an antenna's S-parameters, as measured at the ends of its two cables.

    Args:
        calibration: The receiver's. The files are converted to the impedance of its input match.
        paths: One two-port Touchstone file, with the cable to input 1 as port 1; or a one-port file for
            each cable, which takes them to be uncoupled.

    Returns:
        A function from frequencies (F,) in Hz to the S-matrix (F, 2, 2), for `correct_table`.

    Raises:
        InputError: A file cannot be read, or the files do not make two ports.
    """
    impedance_ohm = require_input_match(calibration).impedance_ohm
    networks = [parse_touchstone(read_text(path), impedance_ohm=impedance_ohm) for path in paths]
    ports = [network.s.shape[1] for network in networks]
    if ports == [2]:
        return networks[0].at
    if ports != [1, 1]:
        raise InputError(
            "An antenna has two ports. Give one .s2p file, or a .s1p file for each of its cables.", "antenna"
        )
    first, second = networks
    return lambda frequency_hz: matrix2(
        first.at(frequency_hz)[:, 0, 0], 0, 0, second.at(frequency_hz)[:, 0, 0]
    )


def table_of_recording(recording: Recording, state: str, fft_size: int | None = None) -> CaptureTable:
    """Correlate a recording.

    Args:
        recording: Two channels of samples, from `open_recording`.
        state: The name to give the table's state.
        fft_size: Samples to a segment. By default it is 1024, or for a short recording the largest power of
            two that fits in it sixteen times.

    Returns:
        A capture table with one state, whose injection is unknown. Its `validity` has the unit.
    """
    state = state_name(state)
    if fft_size is None:
        largest = 2 ** (recording.samples.bit_length() - 1) // _FEWEST_SEGMENTS
        fft_size = int(np.clip(largest, MIN_FFT_SIZE, DEFAULT_FFT_SIZE))
        if fft_size < DEFAULT_FFT_SIZE:
            _log.info(
                "The recording has only %d samples, so the FFT size is %d.", recording.samples, fft_size
            )
    spectrum = correlate_recording(recording, fft_size=fft_size)
    measured = State(
        state, spectrum.j[None], spectrum.n[None], channel_hz=recording.sample_rate_hz / fft_size
    )
    return CaptureTable(spectrum.frequency_hz, (measured,), _conditions(recording))


def correct_table(
    calibration: Calibration,
    table: CaptureTable,
    *,
    off: str | None = None,
    band_hz: tuple[float, float] | None = None,
    average: bool = False,
    inputs: Inputs | None = None,
    antenna: Antenna | None = None,
    force: bool = False,
) -> list[Polarization]:
    """Correct every state of a capture table, and log which calibration was used.

    Args:
        calibration: The receiver's calibration.
        table: What was measured through that receiver.
        off: The name of a state to subtract, in place of the calibration's N.
        band_hz: The lowest and the highest frequency to keep, in Hz. By default all are kept.
        average: Give the mean of each state's trusted channels, in place of the channels.
        inputs: What was on the receiver's inputs: "antenna", for which the loads' noise is taken out of N, or
            "loads". With None, N is subtracted whole, with a warning if it holds loads.
        antenna: The S-parameters of what was on the inputs, from `load_antenna`. By default it is matched.
            This implies that `inputs` is "antenna".
        force: Only warn if the table is known to be of another receiver, digitizer, range or unit.

    Returns:
        The polarization of each state at the receiver's input.

    Raises:
        InputError: The table does not suit the calibration, or there is no trusted channel to average.
    """
    _introduce(calibration, table.validity, force)
    table, inputs = within_band(table, band_hz) if band_hz else table, stated_inputs(inputs, antenna)
    results = apply_calibration(calibration, table, off, inputs=inputs, antenna=antenna, force=force)
    if off is None:
        _say_what_is_subtracted(calibration, table, inputs)
    if average:
        results = _averages(results)
    elif doubtful := sum((~result.trusted).sum() for result in results):
        _log.warning("%d rows cannot be trusted, and are marked in the columns trusted and flags.", doubtful)
    unphysical = [
        f for result in results for row in result.flags for f in row if f.kind == FlagKind.UNPHYSICAL
    ]
    if unphysical:
        _log.warning(
            "Rows that are far from physical: %d. In each, %s.", len(unphysical), unphysical[0].reason
        )
    return results


def _conditions(recording: Recording) -> Validity:
    """With the centre of complex samples, since a calibration of a radio holds only for its own."""
    centre_hz = recording.centre_frequency_hz if recording.is_complex else None
    return replace(recording.validity, centre_hz=centre_hz)


def _introduce(calibration: Calibration, data: Validity, force: bool) -> None:
    """Say which calibration this is, and refuse data of another chain unless forced."""
    announce(calibration)
    if not force:
        require_same_chain(calibration.validity, data)
    for difference in chain_differences(calibration.validity, data):
        _log.warning("%s The calibration is applied anyway.", difference)


def _say_what_is_subtracted(calibration: Calibration, table: CaptureTable, inputs: Inputs | None) -> None:
    if loads := loads_in_doubt(calibration, table, inputs):
        _log.warning(
            "N includes %s, and all of N is subtracted. If an antenna was connected instead of the loads, I "
            "is too low and γ too high. Say whether the inputs had an antenna or loads on them, or name an "
            "off state.",
            loads,
            extra={"arguments": ("inputs", "off")},
        )
    elif calibration.validity.plane == FEED and (abs(calibration.noise) > 0).any():
        _log.warning(
            "N includes all that the antenna saw during the calibration, and all of N is subtracted. If the "
            "antenna now sees something else, I and γ are wrong. Name an off state.",
            extra={"arguments": ("off",)},
        )
    elif inputs == "antenna" and calibration.arrangement == "sky":
        _log.info("N includes the sky at the time of the calibration, so the result is the change from that.")
    elif inputs == "loads" and calibration.arrangement == "terminals":
        _log.info("N is the receiver's alone, so the loads' own noise is part of the result.")


def _averages(results: list[Polarization]) -> list[Polarization]:
    if doubtful := sum((~result.averageable).sum() for result in results):
        _log.warning("%d rows cannot be trusted, and are left out of the averages.", doubtful)
    if not any(result.averageable.any() for result in results):
        raise InputError(
            "No channel can be trusted, so there is no average. The single channels show why.", "average"
        )
    return [
        result.band_average() if result.averageable.any() else _blank_average(result) for result in results
    ]


def _blank_average(result: Polarization) -> Polarization:
    """A row for a state with nothing to average, so that it does not cost the others theirs."""
    everywhere = np.ones_like(result.trusted)
    return replace(
        result,
        frequency_hz=result.frequency_hz.mean(keepdims=True),
        stokes=np.full((1, 4), np.nan),
        errors=result.errors.averaged(everywhere),
        lengthening=result.lengthening.averaged(everywhere),
        flags=((ChannelFlag(FlagKind.BAND_AVERAGE, "no channel can be trusted"),),),
        trusted=np.zeros(1, bool),
        leeway=None,
        only_unphysical=None,
    )


def correct_recording(
    calibration: Calibration,
    recording: Recording,
    out: str | os.PathLike[str],
    *,
    antenna: Antenna | None = None,
    force: bool = False,
) -> Path:
    """Write a recording's two calibrated voltage streams as SigMF.

    What lies outside the calibration, or in channels that it does not trust, is removed.

    Args:
        calibration: The receiver's calibration, at two or more frequencies.
        recording: Two channels of samples taken through that receiver, from `open_recording`.
        out: The name of the SigMF files to write.
        antenna: The S-parameters of what was on the inputs, from `load_antenna`. By default it is matched.
        force: Only warn if the recording is known to be in another unit than the calibration's.

    Returns:
        The path of the metadata file.

    Raises:
        InputError: The recording does not suit the calibration, or `out` would replace the recording.
    """
    _introduce(calibration, _conditions(recording), force)
    for path in sigmf_pair(out):
        protect_sources(path, (*recording.paths, *recording.sample_paths))
    if len(calibration.frequency_hz) < 2:
        raise InputError(
            "A calibration at one frequency cannot correct a band of samples. Calibrate the whole band."
        )
    rate_hz, spacing_hz = recording.sample_rate_hz, np.median(np.diff(calibration.frequency_hz))
    delay_s = abs(calibration.output_delay.delay_s) if calibration.output_delay else 0.0
    length_s = max(_BINS_PER_CHANNEL / spacing_hz, _LENGTH_PER_DELAY * delay_s)
    size = int(np.clip(2 ** np.ceil(np.log2(length_s * rate_hz)), *_FILTER_SIZES))
    offset_hz = (np.fft.fftfreq if recording.is_complex else np.fft.rfftfreq)(size, 1 / rate_hz)
    blocks, zero_hz = _rising_samples(recording, recording.grid(size))
    response = inverse_response(calibration, zero_hz + offset_hz, antenna)
    if removed := 1 - response.any(axis=(1, 2)).mean():
        _log.warning(
            "%.3g %% of the recording's band has no trusted calibration, and is removed.", 100 * removed
        )
    description = (
        f"Two polarizations, corrected by polbench with a calibration by the method {calibration.method}."
    )
    return write_sigmf(
        out,
        filter_voltages(response, blocks),
        sample_rate_hz=rate_hz,
        centre_frequency_hz=None if recording.centre_frequency_hz is None else zero_hz,
        description=" ".join([description, *calibration.notes]),
    )


def _rising_samples(recording: Recording, grid: ChannelGrid) -> tuple[Iterator[Array], float]:
    """The samples with radio frequency rising, as SigMF has it, and what 0 Hz in them then stands for."""
    blocks, sampled_hz = recording.blocks(), 0.0
    if grid.is_reversed and recording.is_complex:
        blocks = map(np.conj, blocks)
    elif grid.is_reversed:
        blocks, sampled_hz = _mirrored(blocks), grid.sample_rate_hz / 2
    return blocks, float(grid.radio_hz(np.array(sampled_hz)))


def _mirrored(blocks: Iterator[Array]) -> Iterator[Array]:
    """Changing the sign of every other real sample takes f to half the sample rate less f."""
    position = 0
    for block in blocks:
        mirrored = block.astype(float)
        mirrored[(position + 1) % 2 :: 2] *= -1
        position += len(block)
        yield mirrored
