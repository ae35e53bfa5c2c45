"""The SQLite log of runs: its schema, migrations and queries. All of polbench's SQL is here."""

from .database import StoreError
from .log import Log
from .records import Capture, Event, Instrument, Reading, Result, Run, StoredFile, Subject

__all__ = [
    "Capture",
    "Event",
    "Instrument",
    "Log",
    "Reading",
    "Result",
    "Run",
    "StoreError",
    "StoredFile",
    "Subject",
]
