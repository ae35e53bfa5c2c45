"""What every benchmark reports."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One measurement beside its baseline and its target."""

    what: str
    baseline: str
    measured: str
    target: str
    met: bool
