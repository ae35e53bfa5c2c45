"""Tests of a calibration against data that its fit has not seen.

The assessment gathers them with the limits, and is the one place that decides a run's verdict.
"""
