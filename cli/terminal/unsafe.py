"""What every command that drives a bench does about sources that an earlier run may have left on."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from ...store import Unsafe


def unsafe_lines(items: Sequence["Unsafe"], database: Path) -> str:
    """What may still be on, and what to do about it."""
    path = f'"{database}"' if " " in str(database) else database
    remedy = (
        "polbench tries again at every start. If you have made the bench safe yourself, say so with: "
        f"polbench off --by-hand --db {path}"
    )
    return "\n".join([*map(str, items), remedy])


@contextmanager
def minding_unsafe(database: Path) -> Iterator[None]:
    """Try what may still be on before the block. If any remains after it, the ending is a bench fault."""
    from ...formats import InputError
    from ...instruments import BenchFault
    from ...procedures import restore_safety
    from ...procedures.acquisition.safety.off import recorded_unsafe
    from ...store import StoreError
    from ..common import warn
    from .console import bench_controls

    ending, left = None, []
    try:
        with bench_controls(progress=False) as controls:
            with suppress(StoreError):  # the command itself says what is wrong with its database
                left = restore_safety(database, controls) if database.is_file() else []
            for item in left:
                warn(f"{item} {item.message}")
            controls.pause()
        yield
    except (InputError, BenchFault, OSError, click.ClickException, KeyboardInterrupt) as error:
        ending = error
    if items := recorded_unsafe(database):
        said = "Interrupted." if isinstance(ending, KeyboardInterrupt) else str(ending or "")
        raise BenchFault(f"{said}\n{unsafe_lines(items, database)}".strip()) from ending
    if ending is not None:
        raise ending


def safety_first(command: Callable[..., int]) -> Callable[..., int]:
    """Put a whole command under `minding_unsafe` for its `db`, unless it is a dry run."""

    @wraps(command)
    def minded(**options: Any) -> int:
        with nullcontext() if options.get("dry_run") else minding_unsafe(options["db"]):
            return command(**options)

    return minded
