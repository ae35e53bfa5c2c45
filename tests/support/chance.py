"""Bounds for tests on random data, from the rate at which a sound product may fail them."""

import numpy as np
from scipy import stats

FALSE_ALARM = 1e-3
"""The share of seeds for which one check of a sound product fails. No seed is chosen to get a pass."""


def most_events(trials, rate):
    """The count that independent trials at this rate exceed with a probability under `FALSE_ALARM`."""
    return int(stats.binom.isf(FALSE_ALARM, trials, rate))


def rms_range(freedom):
    """Where the rms of that many standard normal values lies, but for a probability of `FALSE_ALARM`."""
    return np.sqrt(np.array(stats.chi2.interval(1 - FALSE_ALARM, freedom)) / freedom)
