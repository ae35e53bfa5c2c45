"""`polbench sim`."""

from pathlib import Path
from typing import Any

import click

from ..instruments.sim import FAULTS, Scenario, SimulatedBench
from .common import FILE, FOLDER, FREQUENCY, stacked

scenario_options = stacked(
    click.option(
        "--seed", type=click.IntRange(min=0), default=0, help="Decides the bench's errors and its noise."
    ),
    click.option("--dut", type=FILE, help="A Touchstone four-port, in place of the receiver's feed network."),
    click.option("--ports", default="1,2:3,4", help="Its inputs:outputs."),
    click.option("--centre", "centre_hz", type=FREQUENCY, help="Of the 20 MHz band.  [default: 136 MHz]"),
    click.option(
        "--fault",
        "faults",
        multiple=True,
        metavar="NAME[=VALUE]",
        help="Can be given several times: see sim --help.",
    ),
)


@click.command(epilog="\b\nFaults:\n" + "\n".join(f"  {name}: {text}" for name, text in FAULTS.items()))
@click.option(
    "--out",
    type=FOLDER,
    required=True,
    help="Gets bench.yaml, once every server listens, and the lab's files.",
)
@scenario_options
@click.option(
    "--driver",
    "drivers",
    multiple=True,
    metavar="ROLE=NAME",
    help="Another instrument, such as digitizer=red-pitaya.",
)
@click.option("--without", multiple=True, metavar="ROLE", help="A role that the bench lacks.")
@click.option(
    "--uncharacterised", is_flag=True, help="Call the fixture ideal in the bench file, as on a new bench."
)
@click.option("--realistic-delays", is_flag=True, help="Take the time that real instruments do.")
def sim(out: Path, drivers: tuple[str, ...], uncharacterised: bool, **scenario: Any) -> None:
    """Serve the simulated bench on 127.0.0.1 until Ctrl-C or SIGTERM.

    On stopping it writes truth.json: its own c and N, on the range that the digitizer was last set to.
    """
    from ..instruments import load_bench
    from .console import bench_controls

    chosen = {role: name for role, _, name in (text.partition("=") for text in drivers)}
    simulated = SimulatedBench(Scenario(drivers=chosen, characterised=not uncharacterised, **scenario), out)
    with bench_controls(progress=False) as controls, simulated:
        click.echo(f"Serving the simulated bench. Its bench file is {simulated.bench_path}. Ctrl-C stops it.")
        while not controls.stop.wait(0.2):
            pass
        low_hz, high_hz = load_bench(simulated.bench_path).spec.device.band_hz
        step_hz = (high_hz - low_hz) / 200
        simulated.write_truth(out / "truth.json", [low_hz + step_hz * index for index in range(-10, 211)])
