"""The step attenuators and switch lines that an 11713 of any letter drives."""

from functools import cache
from itertools import product
from typing import Literal, NamedTuple, Self

from pydantic import model_validator

from ...options import AttenuatorOptions, SwitchOptions


class Steps(NamedTuple):
    """One attenuator's range."""

    maximum_db: int
    step_db: int
    declared_as: str
    """Its name to an 11713B or C."""


STEPS = {
    "8494": Steps(11, 1, "AG8494g"),
    "8495g": Steps(70, 10, "AG8495g"),
    "8495k": Steps(70, 10, "AG8495k"),
    "8496": Steps(110, 10, "AG8496g"),
    "8497": Steps(90, 10, "AG8497k"),
    "84904": Steps(11, 1, "AG84904k"),
    "84905": Steps(60, 10, "AG84905m"),
    "84906": Steps(90, 10, "AG84906k"),
    "84907": Steps(70, 10, "AG84907k"),
    "84908": Steps(65, 5, "AG84908m"),
}
ModelName = Literal["8494", "8495g", "8495k", "8496", "8497", "84904", "84905", "84906", "84907", "84908"]


class PairOptions(AttenuatorOptions):
    """The attenuators on the connectors X and Y, in series."""

    x: ModelName | None = None
    y: ModelName | None = None

    @model_validator(mode="after")
    def _check_fitted(self) -> Self:
        if not self.fitted():
            raise ValueError("give the attenuator's model as x or y, such as x: 8494")
        return self

    def fitted(self) -> dict[str, str]:
        """The model on each connector that has one."""
        return {connector: model for connector, model in (("X", self.x), ("Y", self.y)) if model}

    def settings_db(self) -> tuple[float, ...]:
        """Every total that the two can make."""
        return tuple(map(float, sorted(_shares(tuple(self.fitted().values())))))

    def share_db(self, total_db: float) -> dict[str, int]:
        """Each connector's share. A total always takes the same sections, so that a measured table holds."""
        fitted = self.fitted()
        return dict(zip(fitted, _shares(tuple(fitted.values()))[round(total_db)], strict=True))


@cache
def _shares(models: tuple[str, ...]) -> dict[int, tuple[int, ...]]:
    steps = [STEPS[model] for model in models]
    coarse = max(range(len(steps)), key=lambda index: steps[index].step_db)
    every = product(*(range(0, each.maximum_db + 1, each.step_db) for each in steps))
    # The last share of a total wins: the one with most on the coarser attenuator.
    return {sum(share): share for share in sorted(every, key=lambda share: share[coarse])}


class LineOptions(SwitchOptions):
    """The lines S9 and S0. Position 1 is open, or B; position 2 is closed, or A."""

    def positions(self) -> dict[str, tuple[int, ...]]:
        """Two switches of two positions."""
        return {"S9": (1, 2), "S0": (1, 2)}
