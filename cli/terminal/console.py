"""What a command that drives a bench needs of the terminal: signals, prompts and progress."""

import math
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ...formats import InputError
from ...instruments import BenchFault
from ...procedures import Controls, Progress
from .keyboard import Keyboard
from .windows_console import stop_on_console_events

_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]
_LINE_EVERY_S = 2.0
_POLL_S = 0.1
"""How soon a wait notices Ctrl-C."""


def clock(duration_s: float) -> str:
    """A duration as hours:minutes:seconds."""
    minutes, seconds = divmod(round(duration_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


@contextmanager
def bench_controls(
    trace: Path | None = None, *, progress: bool = True, guarded: bool = True, type_ahead: bool = False
) -> Iterator[Controls]:
    """Controls that Ctrl-C and SIGTERM stop, however often they come, without cutting the clean-up short."""
    stop, asking = _Flag(), _Flag()
    keyboard = Keyboard(type_ahead=type_ahead)
    display = _Bar() if sys.stderr.isatty() else _Lines()

    def on_signal(*_: object) -> None:
        stop.set()
        if asking.is_set():
            asking.clear()
            raise KeyboardInterrupt

    def operator(text: str) -> str:
        try:
            asking.set()
            display.close()
            return keyboard.ask(text)
        except (EOFError, OSError):
            raise BenchFault("The terminal has closed.") from None
        finally:
            asking.clear()

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                if signal.getsignal(number) is not signal.SIG_IGN or number == signal.SIGINT:  # nohup
                    stack.callback(signal.signal, number, signal.signal(number, on_signal))
        stack.enter_context(stop_on_console_events(stop))
        stack.callback(display.close)
        try:
            file = stack.enter_context(trace.open("a", encoding="utf-8")) if trace else None
        except OSError as error:
            raise InputError(
                f"The trace {trace} cannot be written: {error.strerror}. Choose another path."
            ) from error
        at_terminal = sys.stdin is not None and sys.stdin.isatty()
        show = display.show if progress else lambda _: None
        yield Controls(
            stop, operator if at_terminal else None, file, show, guarded=guarded, joins_prompts=True
        )


class _Flag(threading.Event):
    """An event with no lock, since a signal's handler may run while its own thread holds that lock."""

    _raised = False

    def set(self) -> None:
        self._raised = True

    def clear(self) -> None:
        self._raised = False

    def is_set(self) -> bool:
        return self._raised

    def wait(self, timeout: float | None = None) -> bool:
        end_s = time.monotonic() + (math.inf if timeout is None else timeout)
        while not self._raised and (left_s := end_s - time.monotonic()) > 0:
            time.sleep(min(left_s, _POLL_S))
        return self._raised


class _Lines:
    """A line now and then, for a log file."""

    _last_s = -_LINE_EVERY_S

    def show(self, progress: Progress) -> None:
        if time.monotonic() - self._last_s >= _LINE_EVERY_S or progress.share_done == 1:
            self._last_s = time.monotonic()
            with suppress(OSError):  # a closed pipe must not end a run
                print(
                    f"[{progress.step}/{progress.steps}] {clock(progress.left_s)} left: {progress.doing}",
                    file=sys.stderr,
                )

    def close(self) -> None:
        pass


class _Bar:
    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, TaskProgressColumn, TextColumn
        from rich.progress import Progress as Bars
        from rich.table import Column

        left = TextColumn("{task.fields[left]} left")
        doing = TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1))
        columns = (BarColumn(24), TaskProgressColumn(), left, doing)
        self._bars = Bars(
            *columns, console=Console(stderr=True), transient=True, expand=True, redirect_stdout=False
        )
        self._task = self._bars.add_task("", total=1, left="")

    def show(self, progress: Progress) -> None:
        self._bars.update(
            self._task, completed=progress.share_done, description=progress.doing, left=clock(progress.left_s)
        )
        if progress.share_done < 1:
            with suppress(OSError):  # a closed terminal must not end a run
                self._bars.start()
        else:
            self.close()

    def close(self) -> None:
        if self._bars.live.is_started:
            with suppress(OSError):
                self._bars.stop()
