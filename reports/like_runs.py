"""Which runs of one receiver can be compared with each other, and why the others cannot."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from ..analysis.measurement.validity import ASPECTS, CONNECTORS, Validity, differences, in_words
from ..analysis.solution.methods import VOLTMETER
from ..store import Log, Result


@dataclass(frozen=True)
class Conditions:
    """What a run's logged figures hold for."""

    validity: Validity
    is_inferred: bool
    """True if an earlier release logged them, as means over whichever channels it trusted."""
    voltmeter: str | None = None
    """For step c, the unit that took the digitizer's place."""


def logged_conditions(log: Log, results: Iterable[Result]) -> dict[int, Conditions]:
    """The conditions of each of a log's results, by the run's number."""
    inferred, voltmeters = log.inferred_validities(), log.identities("voltmeter")
    return {
        result.run_id: Conditions(
            result.validity or inferred.get(result.run_id, Validity()),
            result.validity is None,
            voltmeters.get(result.run_id) if result.kind == VOLTMETER.name else None,
        )
        for result in results
    }


def contrast(these: Conditions, those: Conditions) -> list[str]:
    """Sentences that say how some runs differ from others. There are none if they can be compared."""
    if these.is_inferred != those.is_inferred:
        which = "these" if these.is_inferred else "those"
        return [f"An earlier release logged {which} runs, and did not record the frequency of their results."]
    # Runs that do not name their plane must not join those that include the feed.
    ours, theirs = (replace(c.validity, plane=c.validity.plane or CONNECTORS) for c in (these, those))
    # Both ways, since a band within another is still another band.
    found = {item.aspect: item for item in (*differences(ours, theirs), *differences(theirs, ours))}
    sentences = []
    for aspect in ASPECTS:
        if aspect not in found:
            continue
        if words := in_words(ours, aspect):
            sentences.append(f"These runs have {words}, and those {in_words(theirs, aspect)}.")
        else:
            sentences.append(found[aspect].text.replace(" since the calibration", ""))
    if these.voltmeter and those.voltmeter and these.voltmeter != those.voltmeter:
        sentences.append(f"These runs have the voltmeter {these.voltmeter!r}, and those {those.voltmeter!r}.")
    return sentences


def like_groups(conditions: Sequence[Conditions]) -> list[list[int]]:
    """The indices of the runs that can be compared, in the order of each group's first run."""
    groups: list[list[int]] = []
    seen: dict[str, list[int]] = {}
    for index, own in enumerate(conditions):
        if (key := repr(own)) not in seen:
            alike = (group for group in groups if not contrast(own, conditions[group[0]]))
            seen[key] = next(alike, [])
            if not seen[key]:
                groups.append(seen[key])
        seen[key].append(index)
    return groups
