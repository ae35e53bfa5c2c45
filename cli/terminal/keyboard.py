"""Showing a prompt at the terminal, and waiting for Enter or for the digitizer to see the change."""

import math
import select
import sys
import time
from collections.abc import Callable
from contextlib import suppress

from ...procedures import Prompt

_POLL_S = 0.1
_LATE_ENTER_S = 2.0
"""After a prompt that ended without Enter, one that is pressed from habit must not answer the next."""


class Keyboard:
    """With `type_ahead`, lines that were typed or pasted before a prompt count as answers."""

    def __init__(self, *, type_ahead: bool = False) -> None:
        self._type_ahead, self._ended_itself_s = type_ahead, -math.inf

    def ask(self, text: str) -> str:
        """Show a prompt, and return the line that is typed. It is empty if the prompt ended itself."""
        prompt = text if isinstance(text, Prompt) else Prompt(text)
        time.sleep(max(self._ended_itself_s + _LATE_ENTER_S - time.monotonic(), 0))
        if not self._type_ahead:
            _forget_keys()
        print(f"\n{prompt_text(prompt)} ", end="", file=sys.stderr, flush=True)
        if prompt.is_done and _is_seen_before_a_key(prompt.is_done):
            print("Seen.", file=sys.stderr, flush=True)
            self._ended_itself_s = time.monotonic()
            return ""
        return input()


def prompt_text(prompt: Prompt) -> str:
    """The lines to show."""
    lines = []
    if prompt.total and prompt.left_s is not None:
        minutes = round(prompt.left_s / 60)
        left = f"about {minutes} min" if minutes else "under a minute"
        lines.append(f"Prompt {prompt.number} of {prompt.total}, {left} left")
    elif prompt.number:
        lines.append(f"Prompt {prompt.number}")
    if len(prompt.instructions) > 1:
        lines += [f">>> {number}. {text}." for number, text in enumerate(prompt.instructions, 1)]
        lines.append("Do these in order, then press Enter.")
    elif prompt.is_done:
        instruction = prompt.removesuffix(", then press Enter.")
        lines.append(f">>> {instruction}. If polbench does not see it, press Enter.")
    else:
        lines.append(f">>> {prompt}")
    return "\n".join(lines)


def _is_seen_before_a_key(is_done: Callable[[], bool]) -> bool:
    while not _has_input(_POLL_S):
        if is_done():
            return True
    return False


def _has_input(wait_s: float) -> bool:
    if sys.platform == "win32":
        import msvcrt

        time.sleep(wait_s)
        return msvcrt.kbhit()
    return bool(select.select([sys.stdin], [], [], wait_s)[0])


def _forget_keys() -> None:
    """An Enter pressed twice must not confirm the next instruction unread."""
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        with suppress(termios.error, OSError):
            termios.tcflush(sys.stdin.fileno(), termios.TCIFLUSH)
