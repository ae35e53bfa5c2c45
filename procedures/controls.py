"""How a caller steers and watches a run."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import TextIO

from ..instruments.roles import Operator

_WAIT_SLICE_S = 0.25
"""Long waits are cut into slices, because Windows delivers no Ctrl-C during one."""


@dataclass(frozen=True)
class Progress:
    """Sent before each step, and once after the last."""

    step: int
    """Counted from 1."""
    steps: int
    doing: str
    """The step, in words."""
    share_done: float
    """Of the run's time, from 0 to 1."""
    left_s: float
    """An estimate."""


class Prompt(str):
    """The text that an operator gets from a run. An operator that wants only the text can ignore the rest."""

    number: int = 0
    """Counted from 1."""
    total: int | None = None
    """How many prompts the run is expected to have, if that is known."""
    left_s: float | None = None
    """An estimate for the rest of the run, with the operator's time."""
    instructions: tuple[str, ...] = ()
    """With `Controls.joins_prompts`: what to do, in this order. Empty if the text is all that there is."""
    is_done: Callable[[], bool] | None = None
    """With `Controls.joins_prompts`: call this repeatedly. Once it is True, the digitizer has seen the source
    switch, and the operator may return without an answer."""


@dataclass(frozen=True)
class Controls:
    """What a run needs from its caller. The defaults suit an unattended one."""

    stop: threading.Event = field(default_factory=threading.Event)
    """Set it to end the run at the next record, with `KeyboardInterrupt`. Signals are the caller's."""
    operator: Operator | None = None
    """Without one, a plan that needs a person is refused."""
    trace: TextIO | None = None
    """Gets the wire dialogue."""
    progress: Callable[[Progress], None] = lambda _: None
    now: Callable[[], datetime] = lambda: datetime.now(UTC)
    alive: Callable[[], None] = lambda: None
    """Is called at each step and record, and several times a second during a wait. It can feed a watchdog."""
    guarded: bool = False
    """Start a guard: a process that switches the sources off if this one dies. It also ends a run that makes
    no progress, if necessary by killing this process. The commands that drive a bench ask for one."""
    joins_prompts: bool = False
    """The operator can take several instructions in one `Prompt`. The commands do this at a terminal."""

    def pause(self, duration_s: float = 0.0) -> None:
        """Wait, unless told to stop.

        Args:
            duration_s: Seconds to wait. With zero, this only looks at `stop`.

        Raises:
            KeyboardInterrupt: `stop` is set.
        """
        while not self.stop.wait(min(duration_s, _WAIT_SLICE_S)):
            self.alive()
            if (duration_s := duration_s - _WAIT_SLICE_S) <= 0:
                return
        raise KeyboardInterrupt
