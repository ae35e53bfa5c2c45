"""What goes wrong on a bench."""


class BenchFault(Exception):
    """An instrument or the wiring failed. The message names the instrument, the cause and the remedy."""


class WrongInstrument(BenchFault):
    """Something answers at the address, but not what the bench file names. Trying again cannot help."""


class NotLocked(BenchFault):
    """The voltmeter has no lock on the reference tone, so it has no reading."""
