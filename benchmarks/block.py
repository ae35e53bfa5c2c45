"""Reading a scope's record through our link, against pyvisa's own block reader."""

import numpy as np
import pyvisa

from polbench.analysis.arrays import Array
from polbench.instruments.link import Links
from polbench.instruments.sim.models import InfiniiVision
from polbench.instruments.sim.server import serve

from .row import Row, seconds
from support.stub_rig import StubRig

SIZE = 16_000_000
_SETUP = (
    *(":TIMebase:RANGe 0.032", ":WAVeform:FORMat BYTE", ":WAVeform:POINts:MODE RAW"),
    *(":DIGitize CHANnel1,CHANnel2", ":WAVeform:POINts MAXimum"),
)
_LEAST_SPEED_UP = 20
"""The target. A reader that stops at each line feed is far from it."""


class _Noise(StubRig):
    def digitize(self, count: int, sample_rate_hz: float, range_v: object, bits: int) -> Array:
        # Every byte value occurs, the line end among them, as in noise that fills the range.
        return np.random.default_rng(0).integers(-126, 126, (2, count), dtype=np.int16)


def measure(quick: bool) -> list[Row]:
    with serve(InfiniiVision(_Noise(), memory=SIZE)) as server:
        with Links() as links:
            link = links.open("digitizer", server.address, 30)
            link.ask(";".join((*_SETUP, "*OPC?")))
            block = link.ask_block(":WAVeform:DATA?", SIZE)
            ours_s = seconds(lambda: link.ask_block(":WAVeform:DATA?", SIZE), best_of=7)
        terminations = {"read_termination": "\n", "write_termination": "\n"}
        with pyvisa.ResourceManager("@py").open_resource(
            server.address, timeout=60_000, **terminations
        ) as scope:
            theirs = []
            theirs_s = seconds(
                lambda: theirs.append(scope.query_binary_values(":WAVeform:DATA?", "B", container=bytes)),
                best_of=1 if quick else 3,
            )
    return [
        Row(
            "reading a 16 MB block of noise from the simulator",
            f"`query_binary_values`: {theirs_s:.2f} s",
            f"{ours_s:.3f} s: {theirs_s / ours_s:.0f}×",
            f"{_LEAST_SPEED_UP}× or more",
            theirs_s / ours_s >= _LEAST_SPEED_UP and theirs[0] == block,
        )
    ]
