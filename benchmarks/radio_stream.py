"""A logged run on a replayed two-channel complex stream of 20 MS/s, through the driver gnuradio-zmq."""

import multiprocessing
import re
import struct
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

from polbench.instruments import load_bench
from polbench.procedures import Controls, run_sequence
from polbench.store import Log

from .row import Row

RATE_HZ = 20e6
RECORD_LENGTH, FFT_SIZE = 2**20, 512
"""The driver's defaults."""
_MESSAGE_ITEMS = 4096
"""What fills one of GNU Radio's buffers of 64 kB."""
_REPLAYED_MESSAGES = 64
_RMS, _COHERENCE = 0.1, 0.6j
_LEAST_SHARE = 0.9
_MOST_GROWTH_MB = 100
"""The queues from the socket to the correlator hold this much when full. A second of samples is 320 MB."""
_MOST_ERROR = 0.01
"""Of J' over the band. The replayed samples themselves leave 0.2 %."""
_BENCH = """\
device: {{band: [400 MHz, 416 MHz], max_input: 0 dBm}}
temperature: 296 K
instruments:
  digitizer: {{driver: gnuradio-zmq, address: "{address}", sample_rate: 20 MHz, centre_frequency: 408 MHz}}
routes: {{both: {{fixture: ideal}}}}
"""


@dataclass(frozen=True)
class _Result:
    share: float
    cpu_ns_per_sample: float
    peak_mb: float
    error: float


def measure(quick: bool) -> list[Row]:
    """The replay and each run are processes of their own, and all share the computer's cores."""
    short_s, long_s = (2, 5) if quick else (5, 30)
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    replay = context.Process(target=_replay, args=(theirs,), daemon=True)
    replay.start()
    try:
        address, results = ours.recv(), []
        for duration_s in (short_s, long_s):
            with ProcessPoolExecutor(1, context) as pool:
                results.append(pool.submit(_integrate, address, duration_s).result())
    finally:
        ours.close()
        replay.join()
    short, long = results
    what = f"a {long_s} s capture of a two-channel complex stream at 20 MS/s"
    return [
        Row(
            what,
            "real time: 50 ns a sample",
            f"{100 * long.share:.1f} % of its samples, in {long.cpu_ns_per_sample:.0f} ns of CPU time each; "
            f"J' right to {100 * long.error:.1f} %",
            f"{100 * _LEAST_SHARE:g} % or more",
            long.share >= _LEAST_SHARE and long.error < _MOST_ERROR,
        ),
        Row(
            f"{what}: peak memory",
            f"{short_s} s: {short.peak_mb:.0f} MB",
            f"{long.peak_mb:.0f} MB",
            f"within {_MOST_GROWTH_MB} MB",
            long.peak_mb - short.peak_mb < _MOST_GROWTH_MB,
        ),
    ]


def _replay(parent: Connection) -> None:
    """Publish by the clock until the parent hangs up. Like a radio, it drops what it cannot send in time."""
    import zmq

    first, own = (
        np.random.default_rng(0)
        .normal(0, _RMS / 2**0.5, (2, _REPLAYED_MESSAGES, 2 * _MESSAGE_ITEMS))
        .view(complex)
    )
    second = np.conj(_COHERENCE) * first + (1 - abs(_COHERENCE) ** 2) ** 0.5 * own
    header = struct.Struct("<HBQQ")
    messages = [
        bytearray(header.size) + pairs.tobytes() for pairs in np.stack([first, second], -1).astype("<c8")
    ]
    with zmq.Context() as context, context.socket(zmq.PUB) as socket:
        socket.setsockopt(zmq.LINGER, 0)
        parent.send(f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}")
        started_s, sent = time.monotonic(), 0
        while not parent.poll(0.002):
            due = int((time.monotonic() - started_s) * RATE_HZ / _MESSAGE_ITEMS)
            for number in range(max(sent, due - socket.sndhwm), due):
                message = messages[number % _REPLAYED_MESSAGES]
                header.pack_into(message, 0, 0x5FF0, 1, number * _MESSAGE_ITEMS, 0)
                socket.send(message)
            sent = due


def _integrate(address: str, duration_s: float) -> _Result:
    """The share counts all that was sent from the start of the step until its capture was in the log."""
    clocks = []
    controls = Controls(progress=lambda _: clocks.append((time.monotonic(), time.process_time())))
    capture_keys = f"state: stream, records: {round(duration_s * RATE_HZ / RECORD_LENGTH)}"
    with tempfile.TemporaryDirectory() as name, Log(Path(name, "polbench.db"), write=True) as log:
        bench, sequence = Path(name, "bench.yaml"), Path(name, "stream.yaml")
        bench.write_text(_BENCH.format(address=address))
        sequence.write_text(f"steps:\n  - {{route: both, source: off, capture: {{{capture_keys}}}}}\n")
        (capture,) = log.captures(run_sequence(sequence, load_bench(bench), log, controls=controls))
    wall_s, cpu_s = np.subtract(clocks[-1], clocks[0])
    # From n, which leaves out what gaps cost. Half-overlapped Hann segments are each worth 18/19.
    integrated = float(capture.n.mean()) * 19 / 18 * FFT_SIZE / 2
    expected = np.array([[1, _COHERENCE], [np.conj(_COHERENCE), 1]])
    error = np.abs(capture.j.mean(axis=0) * RATE_HZ / _RMS**2 - expected).max()
    return _Result(integrated / (wall_s * RATE_HZ), 1e9 * cpu_s / integrated, _peak_mb(), float(error))


def _peak_mb() -> float:
    """Of this process alone, where `getrusage` would begin at its parent's. Only Linux tells it."""
    status = Path("/proc/self/status")
    found = re.search(r"VmHWM:\s*(\d+) kB", status.read_text() if status.exists() else "")
    return int(found[1]) / 1e3 if found else np.nan
