"""Recalibration on a timetable.

Each slot of a job is verified or recalibrated once, its calibration is published, and failures are sent out.
"""
