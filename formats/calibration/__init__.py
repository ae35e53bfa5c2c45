"""The calibration file: one record, in two encodings.

`record` says what the file holds, and is the only place to add a key. `as_json` and `as_npz` encode whatever
it says, and `files` chooses between them.
"""

from .as_json import format_calibration
from .as_npz import format_npz
from .files import (
    is_calibration_file,
    parse_calibration,
    read_calibration,
    read_calibration_file,
    write_calibration,
)

__all__ = [
    "format_calibration",
    "format_npz",
    "is_calibration_file",
    "parse_calibration",
    "read_calibration",
    "read_calibration_file",
    "write_calibration",
]
