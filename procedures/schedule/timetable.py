"""When a job's slots fall. Every time that goes in or comes out is an instant, and comes out in UTC."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo

from cronsim import CronSim, CronSimError

from ...formats import InputError

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LARGEST_CLOCK_CHANGE = timedelta(hours=2)


@dataclass(frozen=True)
class Every:
    """Whole multiples of an interval since 1970, so that all schedulers agree and restarts shift nothing."""

    interval: timedelta
    zone: tzinfo
    """Only for showing times."""

    def latest(self, time: datetime) -> datetime:
        """The last slot at or before a time."""
        return _EPOCH + (time - _EPOCH) // self.interval * self.interval

    def after(self, time: datetime) -> datetime:
        """The first slot after a time."""
        return self.latest(time) + self.interval


@dataclass(frozen=True)
class Cron:
    """A time that a clock change skips falls at the change; one that it repeats, at its first passing.

    An expression for every hour goes on through both changes at its usual pace.
    """

    expression: str
    zone: tzinfo

    def __post_init__(self) -> None:
        remedy = "Give minute, hour, day of month, month and day of week, such as '30 2 * * *'."
        if len(self.expression.split()) != 5:
            raise InputError(f"a cron expression has five fields. {remedy}")
        try:
            next(CronSim(self.expression, _EPOCH))
        except CronSimError as error:
            raise InputError(f"{str(error).lower()}. {remedy}") from None
        except StopIteration:
            raise InputError(f"no date matches this expression. {remedy}") from None

    def latest(self, time: datetime) -> datetime:
        """The last slot at or before a time."""
        # In a repeated hour, a slot may have passed although the clock shows an earlier time.
        return next(slot for slot in self._walk(time + _LARGEST_CLOCK_CHANGE, True) if slot <= time)

    def after(self, time: datetime) -> datetime:
        """The first slot after a time."""
        return next(slot for slot in self._walk(time, False) if slot > time)

    def _walk(self, start: datetime, reverse: bool) -> Iterator[datetime]:
        local = start.astimezone(self.zone)
        if self.expression.split()[1] == "*":
            return (slot.astimezone(UTC) for slot in CronSim(self.expression, local, reverse))
        # Given the zone, cronsim would skip and double the slots of '30 */2 * * *'.
        return map(self._instant, CronSim(self.expression, local.replace(tzinfo=None), reverse))

    def _instant(self, shown: datetime) -> datetime:
        while True:
            instant = shown.replace(tzinfo=self.zone, fold=0).astimezone(UTC)
            if instant.astimezone(self.zone).replace(tzinfo=None) == shown:
                return instant
            shown += timedelta(minutes=1)
