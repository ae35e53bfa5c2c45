"""Applying a calibration to coherency matrices or to voltage samples.

A corrected result carries the errors of both the data and the calibration.
"""
