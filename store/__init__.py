"""The SQLite log of runs: its schema, migrations and queries. All of polbench's SQL is here."""

from .database import DatabaseMoved, StoreError
from .log import Log
from .overview import JobStatus, Overview
from .records import Capture, Event, Instrument, Reading, Result, Run, StoredFile, Subject
from .unsafe import Unsafe

__all__ = [
    "Capture",
    "DatabaseMoved",
    "Event",
    "Instrument",
    "JobStatus",
    "Log",
    "Overview",
    "Reading",
    "Result",
    "Run",
    "StoreError",
    "StoredFile",
    "Subject",
    "Unsafe",
]
