"""Carrying out a plan on the instruments, and logging the raw data.

This is the only folder that moves a bench. It recovers from faults, and leaves the sources off.
"""
