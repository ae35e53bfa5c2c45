"""The group of commands, and the exit status of every ending."""

import logging
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import NoReturn

import click

from .. import __version__

OUTSIDE_LIMITS, BAD_INPUT, BENCH_FAULT, OWN_FAULT, INTERRUPTED = 1, 2, 3, 70, 130

# Kept here, and not read from the commands, so that --help imports none of them.
COMMANDS = {
    "demo": "Calibrate a simulated bench, from instruments to report.",
    "sim": "Serve the simulated bench on loopback until stopped.",
    "init": "Write a bench file, sequences and a schedule to edit.",
    "check": "Test a bench's instruments and wiring.",
    "run": "Run a sequence and write its report.",
    "resume": "Finish an interrupted run.",
    "off": "Switch every source of a bench off.",
    "vvm": "Read c directly with the vector voltmeter.",
    "schedule": "Recalibrate on a timetable.",
    "status": "Show the jobs, and anything unsafe or overdue.",
    "runs": "List the runs in a database.",
    "archive": "Move old runs to another database.",
    "solve": "Find c and N from a run or a capture table.",
    "report": "Write a run's report.",
    "history": "Show drift over runs, and write the index page.",
    "correlate": "Turn a recording into a capture table.",
    "import": "Log recordings or a capture table as a run.",
    "apply": "Correct a capture table or a recording.",
    "transfer": "Update a calibration's gains with the internal diode.",
    "export": "Write captures or results in a standard format.",
}
# The library's arguments whose option is not simply their own name.
_FLAGS = {"kind": "--format", "verifies": "--calibration", "centre_hz": "--centre", "database": "--db"}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        name = "import_" if cmd_name == "import" else cmd_name
        return getattr(import_module(f".{name}", __package__), name)

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:  # click would exit with 1, which here means outside limits
            return BAD_INPUT
        except KeyboardInterrupt:
            raise click.Abort from None  # click's own handler writes to a terminal that may have closed
        except ValueError as error:
            if flags := self._flags(ctx, getattr(error, "arguments", ())):
                error.args = (f"{error} See {' and '.join(flags)}.",)
            raise

    def _flags(self, ctx: click.Context, arguments: Sequence[str]) -> list[str]:
        """The running command's options for the arguments that an `InputError` names."""
        command = self.get_command(ctx, ctx.invoked_subcommand or "") if arguments else None
        offered = [flag for option in command.params for flag in option.opts] if command else []
        wanted = (_FLAGS.get(argument, f"--{argument.replace('_', '-')}") for argument in arguments)
        return [flag for flag in wanted if flag in offered]

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__, prog_name="polbench")
def polbench() -> None:
    """Calibrate two-channel radio polarimeters on a bench.

    Exit status: 0 done and within limits, 1 outside limits, 2 bad input, 3 bench fault or invalid
    calibration, 130 interrupted.
    """


class _ToStderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        text = self.format(record)
        if resumable := getattr(record, "resumable", None):
            text += f" To finish it: {_resume_command(*resumable)}"
        _say(f"warning: {text}" if record.levelno >= logging.WARNING else text)


def _resume_command(run_id: int, database: os.PathLike[str]) -> str:
    path = f'"{database}"' if " " in str(database) else database
    return f"polbench resume {run_id} --db {path}"


def _say(text: str) -> None:
    # print, not a stream held from before, so that a progress bar can keep its place.
    with suppress(OSError):  # a closed terminal or a full disk must not end a run, or change its status
        print(text, file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command line, and exit with its status.

    Args:
        arguments: The words after `polbench`; by default those of this process.
    """
    # The matrices are tiny, so a BLAS thread pool only competes with the correlator.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace", **({} if stream.isatty() else {"encoding": "utf-8"}))
    logger, handler = logging.getLogger("polbench"), _ToStderr()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            # Absurd data makes numpy warn in its own words. The channel's flag says it in ours.
            warnings.filterwarnings("ignore", category=RuntimeWarning, module="polbench")
            sys.exit(_status(arguments))
    finally:
        logger.removeHandler(handler)
        for stream in filter(None, (sys.stdout, sys.stderr)):
            try:
                stream.flush()
            except OSError:  # Python would try again as it ends, and then exit with 120
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _status(arguments: Sequence[str] | None) -> int:
    try:
        return polbench.main(arguments, "polbench", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return BAD_INPUT
    except (click.Abort, KeyboardInterrupt):
        _say("Interrupted.")
        return INTERRUPTED
    except Exception as error:
        from ..analysis.errors import InputError
        from ..instruments.errors import BenchFault

        if not isinstance(error, InputError | BenchFault | OSError):
            _say(f"{traceback.format_exc()}error: this is a fault in polbench itself. Please report it.")
            return OWN_FAULT  # Python's own status, 1, would read as "outside limits"
        _say(f"error: {error}")
        return BENCH_FAULT if isinstance(error, BenchFault) else BAD_INPUT
