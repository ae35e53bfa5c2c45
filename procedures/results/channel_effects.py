"""Solving with regard to the channels' width: a delay between the outputs, filter edges and fine ripple."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ...analysis import Calibration, CaptureTable, Influence
from ...analysis.measurement.fine_spectrum import FineSpectrum, clearest_delay_s
from ...analysis.measurement.output_delay import OutputDelay, even_spacing_hz, find_delay, restored
from ...analysis.measurement.passband import Passband, find_passband
from ...analysis.measurement.ripple import find_echoes
from ...analysis.solution.channel_width import delay_influences, with_delay, with_echoes, with_edges
from ..plan import Purpose
from ..signals.capture_tables import imported_table
from ..signals.fine_spectra import fine_spectra
from .logged_run import LoggedRun


@dataclass(frozen=True, eq=False)
class ChannelEvidence:
    """What is known of a table's channels, beyond its J'."""

    passband: Passband | None = None
    """None unless the channels are polbench's own, and evenly spaced."""
    fine: Sequence[FineSpectrum] = ()
    fft_size: int | None = None

    def delay(self, table: CaptureTable) -> OutputDelay | None:
        """The delay that shrinks the table's J12."""
        if self.passband is not None and not self.passband.is_broad:
            return None
        return find_delay(table, clearest_delay_s(self.fine))


def table_evidence(table: CaptureTable) -> ChannelEvidence:
    """From a table alone."""
    if not all(state.channel_hz for state in table.states) or even_spacing_hz(table.frequency_hz) is None:
        return ChannelEvidence()
    return ChannelEvidence(find_passband(table))


def run_evidence(logged: LoggedRun, table: CaptureTable, purpose: Purpose) -> ChannelEvidence:
    """From the captures that gave the table's states for one purpose."""
    if (evidence := table_evidence(table)).passband is None:
        return evidence
    names = {s.name for s in table.states if s.injected is not None} or {s.name for s in table.states}
    captures = [capture for capture in logged.captures_for(purpose) if capture.state in names]
    if logged.bench is None:
        return ChannelEvidence(evidence.passband, fine_spectra(captures), captures[0].readback["fft_size"])
    # A bench's captures reach beyond the band, which gives the outermost channels their neighbours.
    passband = find_passband(imported_table(captures))
    rate_hz, channel_hz = logged.run.sample_rate_hz, table.states[0].channel_hz
    fft_size = round(rate_hz / channel_hz) if rate_hz and channel_hz else None
    return ChannelEvidence(passband, fine_spectra(captures), fft_size)


def solve_channels(
    solver: Callable[[CaptureTable, Sequence[Influence]], Calibration],
    table: CaptureTable,
    influences: Sequence[Influence],
    evidence: ChannelEvidence,
) -> Calibration:
    """Restore the table's coherence, solve it, and add what the channels' width still leaves."""
    delay, passband = evidence.delay(table), evidence.passband
    calibration = solver(restored(table, delay), [*influences, *delay_influences(table, delay)])
    calibration = with_delay(calibration, delay, evidence.fft_size)
    if passband is None or not passband.is_broad or (delay is not None and delay.is_too_long):
        return calibration
    channel_hz = float(passband.frequency_hz[1] - passband.frequency_hz[0])
    echoes = find_echoes(evidence.fine, channel_hz)
    return with_echoes(with_edges(calibration, passband), echoes, evidence.fft_size)
