"""Calibrating the feed with the receiver, from a rotating source.

Public names are exported by `polbench.analysis`.
"""
