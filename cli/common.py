"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from ..analysis.solution.methods import METHODS

_Command = TypeVar("_Command", bound=Callable[..., Any])

FILE = click.Path(dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)
DEFAULT_DATABASE = Path("logs", "polbench.db")


class Quantity(click.ParamType):
    """A value with its unit, such as 136MHz."""

    def __init__(self, unit: str, name: str) -> None:
        self.unit, self.name = unit, name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        """The value as a number in this type's unit."""
        number = self._parsed(value, param, ctx)
        self._warn_if_unlikely(param, value)
        return number

    def _parsed(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        from ..formats import InputError, parse_quantity

        try:
            return parse_quantity(value, self.unit) if isinstance(value, str) else value
        except InputError as error:
            self.fail(str(error), param, ctx)

    def _warn_if_unlikely(self, param: click.Parameter | None, *written: Any) -> None:
        from ..formats.recordings.options import LIKELY_SAMPLE_RATE
        from ..formats.unlikely import LIKELY

        likely = LIKELY_SAMPLE_RATE if param and param.name == "sample_rate_hz" else LIKELY[self.unit]
        if param and all(isinstance(text, str) for text in written) and (doubt := likely.doubt(*written)):
            warn(f"{param.opts[0]}: {doubt.text}")


class _Span(Quantity):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        ends = [self._parsed(end, param, ctx) for end in value.split(":")]
        if len(ends) != 2 or ends[0] > ends[1]:
            self.fail(f"{value!r} is not a span. Write LOW:HIGH, such as 130MHz:140MHz.", param, ctx)
        self._warn_if_unlikely(param, *value.split(":"))
        return tuple(ends)


FREQUENCY, SPAN = Quantity("Hz", "frequency"), _Span("Hz", "low:high")


def stacked(*options: Callable[[Any], Any]) -> Callable[[_Command], _Command]:
    """Several options as one decorator."""

    def decorate(command: _Command) -> _Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


database_option = click.option("--db", type=FILE, default=DEFAULT_DATABASE, help="The SQLite log.")
bench_option = click.option("--bench", "bench_path", type=FILE, required=True, help="The bench file.")
trace_option = click.option(
    "--trace",
    type=FILE,
    help="Append all instrument commands and replies to this file. Passwords are left out.",
)
run_option = click.option(
    "--run", "run_id", type=int, help="A run's number.  [default: the last complete one]"
)
out_option = click.option("--out", "-o", type=FILE, help="Write to this file, not to standard output.")
basis_option = click.option(
    "--basis",
    type=click.Choice(["linear", "circular"]),
    help="The polarization basis of the two inputs.  [default: as the run or the calibration says, else "
    "linear]",
)
monte_carlo_option = click.option(
    "--monte-carlo",
    "trials",
    type=int,
    metavar="TRIALS",
    help="Check the fit's uncertainty with this many trials.",
)

solve_options = stacked(
    click.option(
        "--method",
        type=click.Choice(list(METHODS), case_sensitive=False),
        default="fit",
        help="fit is a maximum-likelihood fit, tyler is the published closed form, and noise finds only N "
        "(step a).",
    ),
    click.option("--state", help="For unpolarized, partial and diode: the state with the source."),
    click.option("--off", help="The state to subtract from it."),
    click.option(
        "--dop", type=Quantity("%", "fraction"), help="For partial: the source's degree of polarization."
    ),
    click.option(
        "--reference",
        "reference_hz",
        type=SPAN,
        multiple=True,
        help="A band beside the signal that holds only noise. Its c and N are used for every channel.",
    ),
    click.option("--free-levels", is_flag=True, help="Fit each injection's level in each channel."),
    click.option(
        "--no-noise",
        is_flag=True,
        help="Assume that N is zero. Use this only for strong signals, such as tones.",
    ),
    click.option(
        "--internal-diode",
        metavar="STATE",
        help="The state with the internal diode on. Its response is kept for polbench transfer.",
    ),
    basis_option,
    click.option(
        "--arrangement", type=click.Choice(["loads", "terminals", "sky"]), help="What a table's N includes."
    ),
    click.option(
        "--smooth/--no-smooth",
        default=None,
        help="Fit a smooth model of c across frequency.  [default: as the run's bench file says, else no]",
    ),
)

recording_options = stacked(
    click.option(
        "--sample-rate",
        "sample_rate_hz",
        type=FREQUENCY,
        help="The sample rate, if the file does not state it.",
    ),
    click.option(
        "--centre-frequency",
        "centre_frequency_hz",
        type=FREQUENCY,
        help="The radio frequency that corresponds to 0 Hz in the samples.",
    ),
    click.option(
        "--sideband", type=click.Choice(["upper", "lower"]), help="Use lower if the spectrum is inverted."
    ),
    click.option("--sample-type", help="The sample type of a raw file, such as cf32_le or ri16_le."),
    click.option("--channels", help="The two channels, by name or number, such as CH1,CH3."),
    click.option(
        "--subband", type=click.IntRange(min=1), help="The sub-band of channelised data. The first is 1."
    ),
    click.option(
        "--format",
        type=click.Choice(["sigmf", "npy", "wav", "raw", "dada", "guppi", "vdif", "csv"]),
        help="The file format, if polbench does not recognise it.",
    ),
)


def open_with_options(paths: tuple[Path, ...], options: dict[str, Any]) -> Any:
    """A recording, from the values of `recording_options`."""
    from pydantic import ValidationError

    from ..formats import InputError, RecordingOptions, open_recording

    try:
        return open_recording(paths, RecordingOptions(**options))
    except ValidationError as error:
        first = error.errors()[0]
        flag = str(first["loc"][0]).replace("_", "-")
        raise InputError(f"--{flag}: {first['msg'].removeprefix('Value error, ')}") from None


def warn(message: str) -> None:
    """Print a warning, if there is one, to standard error."""
    if message:
        click.echo(f"warning: {message}", err=True)


def emit(content: str | bytes, out: Path | None, *sources: Path) -> None:
    """Write a result to `out`, which must not be one of its sources, or else to standard output."""
    from ..formats import write_atomic
    from ..formats.text import protect_sources
    from ..store.database import is_database

    if out is None:
        click.echo(content, nl=False)
    else:
        protect_sources(out, [out] if out.is_file() and is_database(out) else sources)
        write_atomic(out, content)
