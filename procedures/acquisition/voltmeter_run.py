"""Reading c directly with the voltmeter, now."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace

from ...analysis import Calibration
from ...formats import InputError
from ...instruments import Bench
from ...store import Log
from ..controls import Controls
from ..planning.compiler import CompiledSequence, compile_sequence
from ..results.logged_run import load_run
from ..results.solving import solve_logged
from .running import run_compiled


def direct_sequence(bench: Bench, frequencies_hz: Sequence[float], repeats: int) -> CompiledSequence:
    """The plan that `measure_directly` carries out."""
    if not len(frequencies_hz):
        raise InputError("There is no frequency to measure at. Give at least one.")
    parameters = {"repeats": str(repeats), "frequencies": [f"{f:.15g} Hz" for f in frequencies_hz]}
    try:
        return compile_sequence("vvm", bench, parameters)
    except InputError as error:
        # The user wrote no sequence, so its line would only distract.
        cause = str(error.__cause__ or error)
        if cause.split()[0].isalpha():  # a word, and not a file's name
            cause = cause[0].upper() + cause[1:]
        raise InputError(cause) from error


def measure_directly(
    bench: Bench,
    log: Log,
    frequencies_hz: Sequence[float],
    *,
    repeats: int = 2,
    watch: Callable[[Calibration], bool] | None = None,
    controls: Controls | None = None,
) -> int:
    """Read c with the voltmeter, and log it as a run.

    Args:
        bench: A bench with a voltmeter.
        log: A database that is open for writing.
        frequencies_hz: The frequencies to measure at, in Hz.
        repeats: How many times each reading is taken. Two or more show its noise.
        watch: Gets the calibration from each pass. Measuring goes on while it returns True and `controls`
            does not say stop. Every pass stays in the log, and the last is the run's result.
        controls: How to stop the run, follow its progress and reach an operator.

    Returns:
        The run's number. `conclude` then gives the result.

    Raises:
        InputError: The bench cannot measure at these frequencies.
        BenchFault: The bench is busy, or cannot go on.
    """
    controls = controls or Controls()
    compiled = direct_sequence(bench, frequencies_hz, repeats)
    if watch is None:
        return run_compiled(compiled, bench, log, controls)

    def again(run_id: int) -> bool:
        return watch(solve_logged(load_run(log, run_id), "vvm")) and not controls.stop.is_set()

    # Stopping waits for the end of a pass, so that the run ends on a whole c.
    return run_compiled(compiled, bench, log, replace(controls, stop=threading.Event()), again=again)
