"""`polbench init`."""

from pathlib import Path

import click

from .common import FOLDER


@click.command()
@click.argument("folder", metavar="DIR", type=FOLDER)
@click.option(
    "--template",
    type=click.Choice(["full-rack", "low-cost", "voltmeter-only"]),
    default="full-rack",
    help="The kind of bench.",
)
def init(folder: Path, template: str) -> None:
    """Write a commented bench file, the sequences, limits, a schedule and JSON Schemas into DIR."""
    from ..procedures import init_folder

    paths = init_folder(folder, template)
    click.echo(f"Wrote {len(paths)} files in {folder}. Next:")
    click.echo(f"  Put your receiver's band and your instruments' addresses in {folder / 'bench.yaml'}")
    if folder / "noise-source.enr" in paths:
        click.echo(f"  Put your noise source's ENR table in {folder / 'noise-source.enr'}")
    click.echo(f"  polbench check --bench {folder / 'bench.yaml'}")
