"""Users' files in and out: text, quantities, YAML, tables, ENR, Touchstone and recordings."""

from ..analysis.errors import InputError
from .calibration import (
    format_calibration,
    parse_calibration,
    read_calibration,
    read_calibration_file,
    write_calibration,
)
from .captures import format_captures, parse_captures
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
from .network import Network
from .quantities import format_quantity, parse_quantity
from .recordings import Recording, RecordingOptions, correlate_recording, open_recording, write_sigmf
from .text import TextFile, read_text, write_atomic
from .touchstone import format_touchstone, parse_touchstone

__all__ = [
    "Angle",
    "Count",
    "Current",
    "Date",
    "Decibels",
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
    "Temperature",
    "Text",
    "TextFile",
    "Voltage",
    "correlate_recording",
    "format_calibration",
    "format_captures",
    "format_quantity",
    "format_touchstone",
    "open_recording",
    "parse_calibration",
    "parse_captures",
    "parse_enr",
    "parse_quantity",
    "parse_touchstone",
    "read_calibration",
    "read_calibration_file",
    "read_text",
    "write_atomic",
    "write_calibration",
    "write_sigmf",
]
