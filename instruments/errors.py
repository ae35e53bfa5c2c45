"""What goes wrong on a bench."""


class BenchFault(Exception):
    """An instrument or the wiring failed. The message names the instrument, the cause and the remedy.

    Args:
        *args: The message, as for any exception.
        instrument: The name in the bench file of the instrument that caused the fault: its role, or the
            name of a box of switches. A driver can leave it out, because a run fills it in. It stays None
            if no single instrument is the cause.
    """

    instrument: str | None = None

    def __init__(self, *args: object, instrument: str | None = None) -> None:
        super().__init__(*args)
        if instrument is not None:
            self.instrument = instrument


class WrongInstrument(BenchFault):
    """Something answers at the address, but not what the bench file names. Trying again cannot help."""


class NotLocked(BenchFault):
    """The voltmeter has no lock on the reference tone, so it has no reading."""


class SettingLost(BenchFault):
    """An instrument answers, but no longer holds a setting that the run gave it."""


class BenchBusy(BenchFault):
    """Another polbench process is driving one of the instruments. Nothing was contacted."""
