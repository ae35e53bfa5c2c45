"""What the step attenuator really attenuates, relative to its 0 dB setting."""

from dataclasses import dataclass

import numpy as np

from ..formats import InputError, TextFile
from ..formats.frequency_span import covered
from ..formats.tables import Column, Table, parse_table, uncertainty_column
from .bench_file import Uncertainty
from .transmission import Array, Deviation, exact, off_by

_TABLE_STD_DB = 0.02
_MEANING = "It must be a standard uncertainty, so divide an expanded one by its k."


@dataclass(frozen=True, eq=False)
class Attenuation:
    """From a measured table or, without one, as the settings say."""

    uncertainty: Uncertainty
    table: Table | None = None
    name: str = ""

    @classmethod
    def measured(cls, file: TextFile, uncertainty: Uncertainty, *, stored: bool = False) -> "Attenuation":
        """From a table of `setting_db` and `attenuation_db`, and optionally frequency and uncertainty."""
        columns = [
            Column("setting_db", aliases=("setting",)),
            Column("attenuation_db", aliases=("attenuation",)),
            Column("frequency_hz", "frequency", required=False),
            uncertainty_column("attenuation", "standard", "std", also=("std", "sigma"), meaning=_MEANING),
        ]
        table = parse_table(file, columns, stored=stored)
        keys = np.column_stack(
            [table.filled(name) for name in ("setting_db", "frequency_hz") if name in table]
        )
        first = np.isin(np.arange(len(keys)), np.unique(keys, axis=0, return_index=True)[1])
        table.refuse(~first, "this repeats a setting and frequency. Keep one row.")
        table.refuse(
            np.abs(table.filled("attenuation_db") - keys[:, 0]) > 5 + 0.1 * keys[:, 0],
            "the attenuation is far from the setting. Write the loss as a positive number of dB.",
        )
        if "uncertainty_db" in table:
            table.refuse(table.filled("uncertainty_db") < 0, "an uncertainty cannot be negative.")
        return cls(uncertainty, table, file.name)

    @property
    def span_hz(self) -> tuple[float, float]:
        if self.table is None or "frequency_hz" not in self.table:
            return 0.0, np.inf
        return float(self.table["frequency_hz"].min()), float(self.table["frequency_hz"].max())

    def at(self, setting_db: float, frequency_hz: Array, deviation: Deviation = exact) -> Array:
        """(F,) the voltage transmission of a setting."""
        if setting_db == 0:
            return np.ones(len(frequency_hz), complex)
        loss_db = np.full(len(frequency_hz), setting_db)
        std_db = self.uncertainty.attenuator_db + self.uncertainty.attenuator_per_10db_db * setting_db / 10
        if self.table is not None:
            loss_db = self._column(self.table, "attenuation_db", setting_db, frequency_hz)
            if (self.table["setting_db"] == 0).any():
                # The loss at 0 dB belongs to the fixture, so a table of total loss serves as well.
                loss_db = loss_db - self._column(self.table, "attenuation_db", 0, frequency_hz)
            stated = "uncertainty_db" in self.table
            std_db = (
                self._column(self.table, "uncertainty_db", setting_db, frequency_hz)
                if stated
                else _TABLE_STD_DB
            )
        name = f"{setting_db:g} dB"
        phase_deg = deviation("attenuator", f"{name}, phase") * self.uncertainty.attenuator_phase_deg
        return off_by(-loss_db - deviation("attenuator", name) * std_db, phase_deg)

    def _column(self, table: Table, name: str, setting_db: float, frequency_hz: Array) -> Array:
        rows = np.abs(table["setting_db"] - setting_db) < 1e-6
        if not rows.any():
            raise InputError(
                f"{self.name} has no row for {setting_db:g} dB. Add one, or use another setting."
            )
        values = table.filled(name)[rows]
        if "frequency_hz" not in table:
            return np.full(len(frequency_hz), values[0])
        order = np.argsort(table["frequency_hz"][rows])
        known_hz = table["frequency_hz"][rows][order]
        frequency_hz = covered(f"{self.name} at {setting_db:g} dB", known_hz, frequency_hz)
        return np.interp(frequency_hz, known_hz, values[order])
