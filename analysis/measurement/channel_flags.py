"""What was noticed about a channel: a sentence for the reader, and a kind that a program can test."""

from collections.abc import Callable, Iterable
from enum import StrEnum


class FlagKind(StrEnum):
    """The kinds of flag. Each value but `OTHER` is the text before the colon in a flag of that kind."""

    BAND_AVERAGE = "band average"
    CENTRE = "centre"
    """At the centre frequency of complex samples."""
    CLIPPING = "clipping"
    COMPRESSION = "compression"
    DEAD_INPUT = "dead input"
    DELAY = "delay"
    DIODE_CHANGED = "diode changed"
    DRIFT = "drift"
    FILTER_EDGE = "filter edge"
    INTERFERENCE = "interference"
    LOADS = "loads"
    MISSING_DATA = "missing data"
    NO_DIGITIZER = "no digitizer"
    POOR_FIT = "poor fit"
    RIPPLE = "ripple"
    SIGN_UNSETTLED = "sign unsettled"
    SINGULAR = "singular"
    """A calibration file holds a c that has no inverse."""
    SINGULAR_C = "singular c"
    """A solver found a c that has no inverse, or nearly none."""
    STEPS_DISAGREE = "steps disagree"
    UNPHYSICAL = "unphysical"
    UNSTABLE = "unstable"
    UNTESTED = "untested"
    VERIFICATION_MISSED = "verification missed"
    WEAK_INJECTION = "weak injection"
    WIDE_GAP = "wide gap"
    WRONG_ATTENUATOR_STEP = "wrong attenuator step"
    OTHER = "other"
    """A user's own text, or a kind from a later release."""


_SEPARATOR = ": "
_NAMED_KINDS = frozenset(FlagKind) - {FlagKind.OTHER}


class ChannelFlag(str):
    """The text "kind: reason", as files and reports show it, with its two parts as attributes.

    Args:
        kind: What sort of thing was noticed. The text of a flag of the kind `OTHER` is its reason alone.
        reason: The details, and the remedy.
    """

    kind: FlagKind
    reason: str

    def __new__(cls, kind: FlagKind, reason: str) -> "ChannelFlag":
        kind = FlagKind(kind)
        flag = super().__new__(cls, reason if kind is FlagKind.OTHER else f"{kind}{_SEPARATOR}{reason}")
        flag.kind, flag.reason = kind, reason
        return flag

    def __reduce__(self) -> tuple[Callable[..., "ChannelFlag"], tuple[FlagKind, str]]:
        return type(self), (self.kind, self.reason)

    @classmethod
    def parse(cls, text: str) -> "ChannelFlag":
        """Read a flag from its text.

        Args:
            text: A flag as a file holds it, or any text of a user's own.

        Returns:
            A flag that equals `text`. Its kind is `OTHER` unless the text is "kind: reason" of a known kind.
        """
        if isinstance(text, ChannelFlag):
            return text
        kind, separator, reason = text.partition(_SEPARATOR)
        if separator and kind in _NAMED_KINDS:
            return cls(FlagKind(kind), reason)
        return cls(FlagKind.OTHER, text)


NO_SOLUTION_IN_FILE = ChannelFlag(FlagKind.MISSING_DATA, "the file has no solution here")

FlagsByChannel = tuple[tuple[ChannelFlag, ...], ...]


def parse_flags(texts: Iterable[Iterable[str]]) -> FlagsByChannel:
    """Each channel's texts as flags."""
    return tuple(tuple(map(ChannelFlag.parse, channel)) if channel else () for channel in texts)
