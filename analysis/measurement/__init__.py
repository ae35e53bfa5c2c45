"""From samples to one J' for each state, with the noise on it.

The correlator, the capture table, and the averaging and screening of repeats are here.
"""
