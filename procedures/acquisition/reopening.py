"""Never mixing captures from the two sides of a gap in which the receiver or the digitizer's phase moved."""

from ...instruments import BenchFault
from ..plan import Plan, Step
from ..results.radio_effects import PHASE_JUMPS, PHASE_REPEATS
from .engine import Engine
from .resume_check import Move, find_jump, find_move

_MEASURING = ("capture", "read", "sweep")
_SETBACKS_PER_RETRY = 3
"""As a multiple of the bench file's `retries`: how often a run may lose ground without getting further."""


def resume_at(engine: Engine) -> int:
    """The step at which a run goes on: the next one, or the first if the receiver moved in the gap."""
    recorder, plan = engine.recorder, engine.plan
    start = max(recorder.log.steps_done(recorder.run_id), default=-1) + 1
    # With nothing left to measure there is nothing to mix, whatever happened in the gap.
    if start and (engine.phase_can_jump or Plan(plan.name, plan.steps[start:]).has(*_MEASURING)):
        return _after_gap(engine, start, "The receiver changed during the interruption")
    return start


def walk_unmixed(engine: Engine, start: int = 0) -> None:
    """Walk the plan. If the digitizer's phase can jump, look for that after each reopening and at the end."""
    retries = engine.recovery.open_bench.bench.spec.retries
    furthest, last, setbacks = -1, -1, 0
    while True:
        stopped = engine.walk(start)
        jump = find_jump(engine) if stopped is None and engine.phase_can_jump else None
        if stopped is None and jump is None:
            return
        reached = len(engine.plan.steps) if stopped is None else stopped
        if reached > furthest:
            furthest, setbacks = reached, 0
        elif reached <= last:
            setbacks += 1
        last = reached
        if setbacks > _SETBACKS_PER_RETRY * retries:
            raise BenchFault(
                "The run cannot finish, because the digitizer is opened again too often or its phase keeps "
                "jumping. Fix the faults that the run logged, or use a shorter sequence.",
                instrument="digitizer",
            )
        if jump:
            start = _after_move(engine, jump, "The signal changed between two repeats")
        else:
            start = _after_gap(engine, reached, "The signal changed when the digitizer was opened again")


def _after_gap(engine: Engine, start: int, lead: str) -> int:
    move = _steady_check(engine)
    return start if move is None else _after_move(engine, move, lead)


def _after_move(engine: Engine, move: Move, lead: str) -> int:
    if move.is_seen:
        kind = PHASE_JUMPS if move.in_phase and engine.phase_can_jump else "receiver moved"
        engine.recovery.note(kind, f"{lead}: {move.text}. The earlier steps are taken again.")
    else:
        engine.recovery.note("started again", f"The earlier steps are taken again: {move.text}.")
    return _start_again(engine)


def _start_again(engine: Engine) -> int:
    engine.recorder.start_again()
    if engine.plan.has("prompt"):
        first = Step("prompt", engine.plan.steps[0].setting, "Put the bench back as the run began")
        engine.hold(first, "starting again")
    return 0


def _steady_check(engine: Engine) -> Move | None:
    """`find_move`, all within one opening. A fault during it opens the digitizer once more."""
    open_bench = engine.recovery.open_bench
    for _ in range(open_bench.bench.spec.retries + 1):
        opening = open_bench.openings
        move = find_move(engine, engine.recorder.log, engine.recorder.run_id)
        if move or opening == open_bench.openings or not engine.phase_can_jump:
            return move
    return Move("faults kept interrupting the check of the phase", is_seen=False)


def try_reopenings(engine: Engine) -> None:
    """After a calibration, open the digitizer again as often as the bench file asks, and log the outcome."""
    recovery = engine.recovery
    if not (engine.phase_can_jump and engine.plan.has("capture", purpose="calibrate")):
        return
    times = recovery.open_bench.bench.digitizer.test_reopenings
    for count in range(1, times + 1):
        recovery.ready = False
        recovery.attempt("opening the digitizer again", lambda: None)
        if move := _steady_check(engine):
            kind = PHASE_JUMPS if move.in_phase else "test of reopening"
            recovery.note(kind, f"The test of reopening failed at try {count} of {times}: {move.text}.")
            if move.is_seen:
                # The digitizer is now in another state, so the calibration so far describes nothing.
                walk_unmixed(engine, _start_again(engine))
            return
    if times:
        recovery.note(
            PHASE_REPEATS,
            f"The phase between the digitizer's channels was the same after each of {times} reopenings. A "
            f"random phase flip would pass that test once in {2**times:.3g} runs. A power cycle was not "
            "tested.",
        )
