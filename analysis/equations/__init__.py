"""Tyler's equations as functions: waves, coherency matrices, and what a receiver does to them.

Nothing here knows of noise on a measurement, or of uncertainty.
"""
