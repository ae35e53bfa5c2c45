"""What the digitizers have in common: settings that are held, and records that are new."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import BenchFault
from ..roles import DigitizerSettings, Record
from .base import Driver

_COMPARED_SAMPLES = 4096


class DigitizerDriver(Driver, ABC):
    """A subclass's `configure` ends by calling `hold`."""

    _settings: DigitizerSettings | None = None
    _previous: NDArray[Any] | None = None

    @abstractmethod
    def take_record(self) -> Record:
        """Trigger once and read both channels."""

    def hold(self, settings: DigitizerSettings, watched: dict[str, str | float]) -> DigitizerSettings:
        """Keep these settings, and the values by header that `read_settings` must go on finding."""
        self._settings, self._watched = settings, watched
        return settings

    def read_settings(self) -> DigitizerSettings:
        """Raises `BenchFault` if any setting that matters has changed since `configure`."""
        settings = self._held()
        self.confirm_settings(self._watched)
        return settings

    def acquire(self) -> Record:
        """A new record of both channels, from one trigger."""
        self._held()
        record = self.take_record()
        # Noise never repeats, so this catches an instrument that ignores its trigger without a word.
        start = record.codes[:_COMPARED_SAMPLES].copy()
        if (
            self._previous is not None
            and np.array_equal(start, self._previous)
            and np.ptp(start, axis=0).any()
        ):
            raise self.link.fault("it sent the same record twice", "Check that it triggers, or restart it.")
        self._previous = start
        return record

    def _held(self) -> DigitizerSettings:
        if self._settings is None:
            raise BenchFault(self.link.describe("it has not been set up", "Call `configure` first."))
        return self._settings
