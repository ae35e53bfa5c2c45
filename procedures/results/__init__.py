"""From a logged run to its calibration, its verdict and its files.

Everything is rebuilt from the database alone, so any run can be solved again.
"""
