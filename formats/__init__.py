"""Users' files in and out: text, quantities, YAML, tables, ENR, Touchstone and recordings."""

from ..analysis.errors import InputError
from .calibration import format_calibration, parse_calibration
from .captures import format_captures, parse_captures
from .dates import parse_date
from .enr import EnrTable, parse_enr
from .fields import (
    Angle,
    Count,
    Current,
    Date,
    Decibels,
    Duration,
    Flag,
    Fraction,
    Frequency,
    Impedance,
    Model,
    Number,
    PowerDbm,
    Temperature,
    Text,
    Voltage,
)
from .network import Network, parse_ports
from .quantities import format_quantity, parse_number, parse_quantity
from .recordings import Recording, RecordingOptions, correlate_recording, open_recording, write_sigmf
from .rows import format_csv, split_rows
from .spelling import field_key, suggest
from .tables import Column, Table, parse_table
from .text import TextFile, read_text, write_atomic
from .touchstone import format_touchstone, parse_touchstone
from .yaml import Document, parse_yaml

__all__ = [
    "Angle",
    "Column",
    "Count",
    "Current",
    "Date",
    "Decibels",
    "Document",
    "Duration",
    "EnrTable",
    "Flag",
    "Fraction",
    "Frequency",
    "Impedance",
    "InputError",
    "Model",
    "Network",
    "Number",
    "PowerDbm",
    "Recording",
    "RecordingOptions",
    "Table",
    "Temperature",
    "Text",
    "TextFile",
    "Voltage",
    "correlate_recording",
    "field_key",
    "format_calibration",
    "format_captures",
    "format_csv",
    "format_quantity",
    "format_touchstone",
    "open_recording",
    "parse_calibration",
    "parse_captures",
    "parse_date",
    "parse_enr",
    "parse_number",
    "parse_ports",
    "parse_quantity",
    "parse_table",
    "parse_touchstone",
    "parse_yaml",
    "read_text",
    "split_rows",
    "suggest",
    "write_atomic",
    "write_sigmf",
]
