"""Run the benchmarks and print one Markdown table."""

import logging
import os
import platform
import sys
import tempfile
from importlib import import_module

import click
import numpy as np

SPEED = (
    "correlator",
    "fit",
    "block",
    "whole_run",
    "recording",
    "radio_stream",
    "log",
    "refusal",
    "many_channels",
    "start_up",
    "demo",
)
STUDIES = (
    *("accuracy", "end_to_end", "mismatch", "cross_polarization", "fixture", "by_hand"),
    *(
        "channels",
        "compression",
        "mirror_bands",
        "smoothing",
        "verify",
        "transfer",
        "rotating_source",
        "soak",
    ),
)


@click.command()
@click.argument("names", nargs=-1, type=click.Choice([*SPEED, *STUDIES, "speed"]))
@click.option(
    "--quick", is_flag=True, help="Smaller sizes and fewer trials. The figures are then not the manual's."
)
def main(names: tuple[str, ...], quick: bool) -> None:
    """Measure NAMES, by default everything. The exit status is 1 if a target is missed."""
    os.environ["POLBENCH_LOCK_FOLDER"] = click.get_current_context().with_resource(
        tempfile.TemporaryDirectory()
    )
    logging.getLogger("polbench").addHandler(logging.NullHandler())
    chosen = [each for name in names or (*SPEED, *STUDIES) for each in (SPEED if name == "speed" else [name])]
    versions = f"Python {platform.python_version()}, numpy {np.__version__}"
    print(f"{platform.machine()}, {os.cpu_count()} cores, {versions}\n")
    print("| What | Baseline | Measured | Target | Met |\n| --- | --- | --- | --- | --- |")
    missed = False
    for name in chosen:
        for row in import_module(f".{name}", __package__).measure(quick):
            cells = (row.what, row.baseline, row.measured, row.target, "yes" if row.met else "NO")
            print(f"| {' | '.join(cells)} |", flush=True)
            missed |= not row.met
    sys.exit(int(missed))


if __name__ == "__main__":
    main()
