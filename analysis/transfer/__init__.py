"""Carrying a calibration to the receiver's present gains, by its internal noise diode."""
