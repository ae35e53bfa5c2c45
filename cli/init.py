"""`polbench init`."""

from pathlib import Path

import click

from .common import FOLDER

_FIRST_COMMANDS = {
    "full-rack": ("run sequences/full.yaml",),
    "low-cost": ("run sequences/step-b.yaml",),
    "sdr": ("run sequences/step-b.yaml",),
    "voltmeter-only": ("vvm",),
    "vna": ("vvm",),
    "antenna-range": ("run sequences/rotating-source.yaml",),
}
_MEASURED_BY_SWAP = ("full-rack", "low-cost", "sdr")


@click.command()
@click.argument("folder", metavar="DIR", type=FOLDER)
@click.option(
    "--template",
    type=click.Choice(list(_FIRST_COMMANDS)),
    default="full-rack",
    help="The kind of bench.",
)
def init(folder: Path, template: str) -> None:
    """Write a commented bench file, the sequences, limits, a schedule and JSON Schemas into DIR."""
    from ..procedures import init_folder

    paths = init_folder(folder, template)
    steps = ["Put your receiver's band and your instruments' addresses in bench.yaml"]
    if folder / "noise-source.enr" in paths:
        steps.append("Put your noise source's ENR table in noise-source.enr")
    if template == "vna":
        steps.append("Put your pad's loss there too, under paths: generator")
        steps.append(
            "polbench vvm --bench bench.yaml --through through.s2p, then remove the # before through:"
        )
    steps.append("polbench check --bench bench.yaml")
    if template in _MEASURED_BY_SWAP:
        steps += [
            "Give each route in bench.yaml its loss, such as  fixture: {loss: 0.5 dB}",
            "polbench run sequences/fixture-swap.yaml --bench bench.yaml",
            "Copy its fixture file to fixture.csv, and give each route  fixture: {measured: fixture.csv}",
        ]
    for command in _FIRST_COMMANDS[template]:
        limits = " --limits limits.yaml" if template in _MEASURED_BY_SWAP else ""
        steps.append(f"polbench {command} --bench bench.yaml{limits}")
    click.echo(f"Wrote {len(paths)} files in {folder}. Next, in that folder:")
    click.echo("\n".join(f"  {number}. {step}" for number, step in enumerate(steps, 1)))
    if folder / "schedule.yaml" not in paths:
        click.echo("There is no schedule, because this bench needs an operator.")
