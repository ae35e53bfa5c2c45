"""How soon input that is past a limit of size is refused."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from polbench.formats import InputError, TextFile, read_text
from polbench.instruments import load_bench
from polbench.procedures import compile_sequence

from .row import Row, seconds
from support.lab import example
from support.oversized import ENDLESS_STEPS, OVERSIZED, write_endless_sequences

_MOST_S = 2
"""The target: soon enough that nobody takes the program for hung."""
_HUGE_BYTES = 2**30

_Cases = dict[str, Callable[[], object]]


def measure(quick: bool) -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        return [
            _slowest("files that are past a limit", _files(Path(name)), quick),
            _slowest("sequences that would unfold past a limit", _sequences(Path(name)), quick),
        ]


def _files(folder: Path) -> _Cases:
    huge = folder / "huge.csv"
    with huge.open("wb") as stream:
        stream.truncate(_HUGE_BYTES)
    cases = {case: partial(parse, TextFile(name, make())) for case, (parse, name, make) in OVERSIZED.items()}
    return {**cases, "file size": partial(read_text, huge)}


def _sequences(folder: Path) -> _Cases:
    write_endless_sequences(folder)
    bench, cases = load_bench(example(folder)), {}
    for number, step in enumerate(ENDLESS_STEPS):
        path = folder / f"case{number}.yaml"
        path.write_text(f"steps:\n  - route: both\n  - {step}\n", "utf-8")
        cases[f"`{step}`"] = partial(compile_sequence, path, bench)
    return cases


def _slowest(what: str, cases: _Cases, quick: bool) -> Row:
    times_s = {case: seconds(partial(_refuse, work), 1 if quick else 3) for case, work in cases.items()}
    case, time_s = max(times_s.items(), key=lambda item: item[1])
    return Row(
        f"refusing the slowest of {len(cases)} {what}",
        "",
        f"{time_s:.2f} s ({case})",
        f"under {_MOST_S} s",
        time_s < _MOST_S,
    )


def _refuse(work: Callable[[], object]) -> None:
    try:
        work()
    except InputError as error:
        if "limit" in str(error) or "at most" in str(error):
            return
        raise
    raise RuntimeError("Input that is past a limit was accepted.")
