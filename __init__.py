"""Unattended bench calibration of two-channel radio polarimeters.

The API is in the subpackages: `analysis`, `formats`, `store`, `instruments`, `procedures` and `reports`.
"""

__version__ = "0.1.0"
