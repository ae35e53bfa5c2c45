"""The capture table in memory: measured coherency matrices by state, repeat and frequency."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches

from ..arrays import Array
from ..equations.rotating_source import Orientation, SourceUncertainty
from ..errors import InputError
from .validity import Validity


@dataclass(frozen=True, eq=False)
class State:
    """Every repeat of one state of the inputs, over R repeats and F frequencies."""

    name: str
    measured: Array
    """J', complex (R, F, 2, 2), repeats in the order taken. NaN where a repeat lacks that frequency."""
    n: Array
    """Independent complex samples averaged, (R, F). NaN where it was not stated."""
    injected: Array | None = None
    """The known J, complex (F, 2, 2): zeros for "source off", NaN where unknown. None if never known."""
    clipped: Array | None = None
    """The share of each repeat's samples that were at full scale, (R,). None if it was not recorded."""
    is_tone: bool = False
    """True if the injection is a steady tone, whose own power does not fluctuate as noise does."""
    connection: str | None = None
    """A name for the cabling. Through mismatch, each has noise of its own, and so needs its own off state."""
    offset: Array | None = None
    """(F, 2, 2) the known part of that noise: J at the inputs, less that of matched loads."""
    channel_hz: float | None = None
    """The spacing of the channels, if J' is known to be from a Hann window as `Correlator` has it."""
    orientation: Orientation | None = None
    """For a rotating source. `injected` is then linear at that angle, along e1 and e2, at a rough level."""


@dataclass(frozen=True, eq=False)
class CaptureTable:
    """States on one ascending frequency axis."""

    frequency_hz: Array
    states: tuple[State, ...]
    validity: Validity = field(default_factory=Validity)
    """What is known of the receiver, the digitizer, its range and the unit of J'."""
    on_loads: bool = False
    """True if these are a bench's own captures, with its fixture and loads on the inputs."""
    source_uncertainty: SourceUncertainty = field(default_factory=SourceUncertainty)
    """What is declared of the source, where states have an `orientation`."""
    by_hand: bool = False
    """True if a person moved the cables between the repeats, so that these are few and minutes apart."""

    @property
    def has_angles(self) -> bool:
        """Whether any injection is that of a rotating source."""
        return any(state.orientation for state in self.states)

    def select(self, channels: Array) -> "CaptureTable":
        """Take some of the table's channels.

        Args:
            channels: A boolean mask (F,), or ascending indices.

        Returns:
            A table with the same states on those channels.
        """
        states = (
            replace(
                s,
                measured=s.measured[:, channels],
                n=s.n[:, channels],
                injected=None if s.injected is None else s.injected[channels],
                offset=None if s.offset is None else s.offset[channels],
            )
            for s in self.states
        )
        return replace(self, frequency_hz=self.frequency_hz[channels], states=tuple(states))

    def state(self, name: str) -> State:
        """Find a state.

        Args:
            name: Its exact name.

        Returns:
            The state of that name.

        Raises:
            InputError: If there is none. The message lists the names.
        """
        names = [state.name for state in self.states]
        if name in names:
            return self.states[names.index(name)]
        nearest = get_close_matches(name, names, n=1)
        hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
        raise InputError(f"There is no state {name!r}. {hint}The states are: {', '.join(map(repr, names))}.")


@dataclass(frozen=True, eq=False)
class Influence:
    """A quantity whose error is common to all channels and repeats, such as the noise source's ENR."""

    group: str
    """The line of the budget that it counts towards."""
    name: str
    shift: Mapping[str, Array]
    """By state name, how the injected J (F, 2, 2) moves when the quantity rises by its uncertainty."""
    load_k: float = 0.0
    """How the temperature of the loads moves with it."""
    ripples: bool = False
    """True if the error is not common to the channels, but may take any course across the band."""
