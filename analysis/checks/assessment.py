"""Everything that a run shows, and the one verdict that follows from it."""

from dataclasses import dataclass, field, replace
from typing import Literal

from ..merit.limits import NOT_JUDGED, Judgement
from ..solution.calibration import Calibration
from ..solvers.cable_swap import MeasuredFixture
from .change import Change, Tolerance
from .monte_carlo import MonteCarlo
from .step_b_against_c import Comparison
from .verification import StateCheck

INVALID, VALID = "invalid", "valid"
PASSING = (VALID, "pass", "conditional pass")
"""The verdicts under which a calibration may be used."""

Standing = Literal["passed", "limit", "fault"]
"""What a verdict means to whoever acts on it: all is well, the receiver is at fault, or the bench is."""

_BEST_FIRST = ("pass", "conditional pass", NOT_JUDGED, "conditional fail", "fail")
_FAILING = ("conditional fail", "fail")


@dataclass(frozen=True, eq=False)
class Assessment:
    """A run's calibration with its checks. A run that only verifies carries the calibration it tested."""

    calibration: Calibration | None
    problems: tuple[str, ...] = ()
    """Why the run cannot be relied on. These are the bench's or the measurement's, not the device's."""
    warnings: tuple[str, ...] = ()
    voltmeter: Calibration | None = None
    """Step c, where `calibration` is from step b."""
    digitizer: Calibration | None = None
    """The digitizer's own gain and skew, measured through the bypass."""
    comparisons: tuple[Comparison, ...] = ()
    checks: tuple[StateCheck, ...] = ()
    verifies: str | None = None
    """For a run that only verifies, where its calibration came from."""
    tolerance: Tolerance = field(default_factory=Tolerance)
    rule: str | None = None
    """The decision rule, if there are limits."""
    judgements: tuple[Judgement, ...] = ()
    monte_carlo: MonteCarlo | None = None
    fixture: MeasuredFixture | None = None
    """From a run of fixture-swap or fixture-vvm."""
    digitizer_matrix: Calibration | None = None
    """The digitizer's whole matrix, crosstalk included, if the bypass also fed one input at a time."""
    changes: tuple[Change, ...] = ()
    """For a run that only verifies, what has moved since the calibration. These decide its verdict."""

    def within_tolerance(self, check: StateCheck) -> bool:
        """Whether a verified state meets `tolerance`.

        Args:
            check: One of `checks`.

        Returns:
            True if none of its `changes` fails or is undecided. Where it has none, True if both its
            cross-polarization and its gain error are within the tolerance as they stand.
        """
        limit = self.tolerance
        if own := [change for change in self.changes if change.subject == check.state]:
            return not any(change in self.failed + self.undecided for change in own)
        return check.after_db <= limit.cross_polarization_db and abs(check.gain_error_db) <= limit.gain_db

    @property
    def failed(self) -> tuple[Change, ...]:
        """The changes that are clearly beyond the tolerance, the furthest first."""
        failed = (change for change in self.changes if change.outcome(self.tolerance) == "fail")
        return tuple(sorted(failed, key=lambda change: -change.share_of(self.tolerance)))

    @property
    def undecided(self) -> tuple[Change, ...]:
        """The changes that a pass needs, but that are too noisy to judge."""
        return tuple(c for c in self.changes if c.is_needed and c.outcome(self.tolerance) == NOT_JUDGED)

    @property
    def verification_summary(self) -> str:
        """One phrase on what failed, or else on what came nearest to its tolerance. Empty with no changes."""
        if not self.changes:
            return ""
        needed = self.undecided or [change for change in self.changes if change.is_needed]
        worst = {change.quantity: change for change in reversed(self.failed)}
        shown = [change for change in self.failed if change is worst[change.quantity]]
        lead = "changed" if shown else "undecided" if self.undecided else "nearest to its tolerance"
        shown = shown or [max(needed, key=lambda change: change.share_of(self.tolerance))]
        parts = (f"{c.label} {c.in_words()} (tolerance {c.limit_in_words(self.tolerance)})" for c in shown)
        return f"{lead}: {', '.join(parts)}"

    def with_judgements(self, rule: str, judgements: tuple[Judgement, ...]) -> "Assessment":
        """Add the outcome of the limits.

        Args:
            rule: The decision rule's name.
            judgements: As `judge` gave them.

        Returns:
            A copy, in which each limit that could not be judged is also one of the `problems`. Beside a
            limit that fails, it is one of the `warnings`, since the item fails whatever it would show.
        """
        unjudged = tuple(item.complaint for item in judgements if item.outcome == NOT_JUDGED)
        judged = replace(self, rule=rule, judgements=judgements)
        if any(item.outcome in _FAILING for item in judgements):
            return replace(judged, warnings=self.warnings + unjudged)
        return replace(judged, problems=self.problems + unjudged)

    @property
    def verdict(self) -> str:
        """`invalid`; else one of the four outcomes of a limit; or `valid` where there are no limits."""
        outcome = max((item.outcome for item in self.judgements), key=_BEST_FIRST.index, default=VALID)
        if self.problems or outcome == NOT_JUDGED:
            return INVALID
        if self.changes:
            return "fail" if self.failed else INVALID if self.undecided else "pass"
        if self.verifies is not None:
            return "pass" if all(map(self.within_tolerance, self.checks)) else "fail"
        return outcome


def standing(verdict: str, accepted: tuple[str, ...] = PASSING) -> Standing:
    """What a verdict means, for exit statuses and the schedule, if only the `accepted` ones pass."""
    if verdict == INVALID:
        return "fault"
    return "passed" if verdict in accepted else "limit"
