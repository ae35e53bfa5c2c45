"""Users' files in and out: text, quantities, YAML, tables, ENR, Touchstone and recordings."""

from ..analysis.errors import InputError
from .dates import parse_date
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
from .quantities import format_quantity, parse_number, parse_quantity
from .rows import format_csv, split_rows
from .spelling import field_key, suggest
from .tables import Column, Table, parse_table
from .text import TextFile, read_text, write_atomic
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
    "Flag",
    "Fraction",
    "Frequency",
    "Impedance",
    "InputError",
    "Model",
    "Number",
    "PowerDbm",
    "Table",
    "Temperature",
    "Text",
    "TextFile",
    "Voltage",
    "field_key",
    "format_csv",
    "format_quantity",
    "parse_date",
    "parse_number",
    "parse_quantity",
    "parse_table",
    "parse_yaml",
    "read_text",
    "split_rows",
    "suggest",
    "write_atomic",
]
