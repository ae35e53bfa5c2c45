"""The methods that find c and N, and the fixture measurements.

Each solver gives a calibration with its uncertainty, and flags the channels that fail its checks.
"""
