"""Figures of merit of a receiver, which follow from its calibration.

One table defines them. Band means, limits and the drift from run to run all read that table.
"""
