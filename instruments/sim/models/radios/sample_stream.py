"""The endless samples of a simulated radio, which are worked out only when someone reads them."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...rig import RadioRig, RadioSetting

BLOCK = 2**15
"""The samples that a queue holds."""
_FULL_SCALE = 2048
_LOST_SAMPLES = 1001


class SampleStream:
    """A queue holds one block back. So the first block after a pause shows the bench as it was before."""

    def __init__(self, rig: RadioRig) -> None:
        self._rig = rig
        self.index = 0
        """Of the next sample that the radio takes."""
        self._queued: tuple[int, NDArray[Any], bool] | None = None

    def read(self, count: int, setting: RadioSetting) -> tuple[int, NDArray[Any], bool]:
        """The first sample's index, complex64 samples (n, 2), and whether an overflow came before them."""
        block = self._queued or self._take(count, setting)
        self._queued = self._take(count, setting)
        return block

    def _take(self, count: int, setting: RadioSetting) -> tuple[int, NDArray[Any], bool]:
        overflowed = self._rig.radio_overflows()
        first = self.index + (_LOST_SAMPLES if overflowed else 0)
        codes = self._rig.receive(count, replace(setting, first_sample=first))
        self.index = first + count
        return first, (codes.astype(np.float32) / _FULL_SCALE).view(np.complex64), overflowed
