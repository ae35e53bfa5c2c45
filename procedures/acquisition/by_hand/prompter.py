"""Putting a run's prompts to the operator, with their number and the time that is left."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from ....instruments.roles import Operator
from ...controls import Prompt


class Prompter:
    """Stands between the operator and all that asks for something, manual drivers included."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self._asked = 0
        self._ahead_s: list[float] = []
        self._work_left_s = 0.0
        self._instructions: Sequence[str] = ()
        self._is_done: Callable[[], bool] | None = None
        self.waited_s = 0.0
        """The time that the operator has taken so far."""

    def expect(self, ahead_s: Sequence[float], work_left_s: float) -> None:
        """Say how long each coming prompt should take, and how long the instruments still need."""
        self._ahead_s, self._work_left_s = list(ahead_s), work_left_s

    @contextmanager
    def asking(
        self, instructions: Sequence[str] = (), is_done: Callable[[], bool] | None = None
    ) -> Iterator[None]:
        """In this block a prompt shows these instructions in place of its own, and carries `is_done`.

        The manual driver still does the asking, so it knows that its state is in doubt if no answer comes.
        """
        self._instructions, self._is_done = instructions, is_done
        try:
            yield
        finally:
            self._instructions, self._is_done = (), None

    def __call__(self, text: str) -> str:
        if self._instructions:
            text = f"{'. '.join(self._instructions)}, then press Enter."
        prompt = Prompt(text)
        self._asked += 1
        prompt.number, prompt.is_done = self._asked, self._is_done
        prompt.instructions = tuple(self._instructions)
        if self._ahead_s:
            prompt.total = self._asked + len(self._ahead_s) - 1
            prompt.left_s = self._work_left_s + sum(self._ahead_s)
            del self._ahead_s[0]
        began_s = time.monotonic()
        try:
            return self._operator(prompt)
        finally:
            self.waited_s += time.monotonic() - began_s
