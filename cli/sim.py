"""`polbench sim`."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from ..formats import InputError
from ..instruments import BenchFault
from ..instruments.sim import FAULTS, Scenario, SimulatedBench
from ..instruments.sim.operator import EXAMPLES, Hands
from ..instruments.sim.scenario import MATCH_KNOWLEDGE
from ..instruments.sim.templates import TEMPLATES
from .common import FILE, FOLDER, FREQUENCY, Quantity, stacked

scenario_options = stacked(
    click.option(
        "--seed",
        type=click.IntRange(min=0),
        default=0,
        help="The seed for the simulated bench's random errors and noise.",
    ),
    click.option("--dut", type=FILE, help="A Touchstone four-port, in place of the receiver's feed network."),
    click.option("--ports", default="1,2:3,4", help="The port numbers of that four-port, as inputs:outputs."),
    click.option(
        "--centre",
        "centre_hz",
        type=FREQUENCY,
        help="The centre frequency of the 20 MHz band.  [default: 136 MHz]",
    ),
    click.option(
        "--matched", is_flag=True, help="Make every port a perfect 50 ohms, so that nothing reflects."
    ),
    click.option(
        "--match",
        type=click.Choice(MATCH_KNOWLEDGE),
        default=MATCH_KNOWLEDGE[0],
        help="What the bench file states about the bench's reflections.",
    ),
    click.option(
        "--driver",
        "drivers",
        multiple=True,
        metavar="ROLE=NAME",
        callback=lambda _, __, texts: {role: name for role, _, name in (t.partition("=") for t in texts)},
        help="Simulate another instrument, such as digitizer=red-pitaya, or the radio "
        "digitizer=gnuradio-zmq.",
    ),
    click.option(
        "--fault",
        "faults",
        multiple=True,
        metavar="NAME[=VALUE]",
        help="A fault to simulate. You can give several; sim --help lists them.",
    ),
)


@click.command(epilog="\b\nFaults:\n" + "\n".join(f"  {name}: {text}" for name, text in FAULTS.items()))
@click.option(
    "--out",
    type=FOLDER,
    required=True,
    help="The folder for bench.yaml and its data files. bench.yaml appears when all servers are ready.",
)
@click.option(
    "--template",
    type=click.Choice(list(TEMPLATES)),
    default="full-rack",
    help="Serve the instruments of this template of init.",
)
@scenario_options
@click.option("--without", multiple=True, metavar="ROLE", help="Leave this role out of the bench.")
@click.option(
    "--uncharacterised",
    is_flag=True,
    help="Describe the fixture as ideal in the bench file, as on a new bench.",
)
@click.option(
    "--imbalance",
    nargs=2,
    type=float,
    default=(0, 0),
    metavar="DB DEG",
    help="An extra gain and phase on input 2 of the route both, which no file states.",
)
@click.option(
    "--lo",
    "lo_hz",
    type=FREQUENCY,
    help="The local oscillator frequency of a receiver that converts frequency.",
)
@click.option("--sideband", type=click.Choice(["upper", "lower"]), default="upper", help="With --lo.")
@click.option(
    "--source-offset",
    "source_offset_deg",
    type=Quantity("deg", "angle"),
    help="With a rotator, the source's hidden offset.  [default: drawn at random]",
)
@click.option(
    "--pads",
    "pad_db",
    type=Quantity("dB", "loss"),
    default="0 dB",
    help="A fixed attenuator at the end of each of the fixture's cables.",
)
@click.option(
    "--record-length",
    type=int,
    help="The number of samples for each trigger.  [default: what the digitizer has]",
)
@click.option("--internal-diode", is_flag=True, help="Give the receiver a noise diode of its own.")
@click.option("--realistic-delays", is_flag=True, help="Respond as slowly as real instruments do.")
def sim(
    out: Path,
    template: str,
    drivers: dict[str, str],
    uncharacterised: bool,
    imbalance: tuple[float, float],
    lo_hz: float | None,
    sideband: str,
    **scenario: Any,
) -> None:
    """Serve the simulated bench on 127.0.0.1 until Ctrl-C or SIGTERM.

    With a manual instrument, type here what the run asks you to do.

    On stopping it writes truth.json: its own c and N, on the range that the digitizer was last set to.
    With a rotator it also writes truth-feed.json, which includes the feed.
    """
    from .terminal.console import bench_controls

    drivers = TEMPLATES[template]["drivers"] | drivers
    scenario["without"] += tuple(role for role in TEMPLATES[template]["without"] if role not in drivers)
    scenario |= {"imbalance_db": imbalance[0], "imbalance_deg": imbalance[1]}
    scenario["conversion"] = (lo_hz, sideband) if lo_hz else None
    simulated = SimulatedBench(Scenario(drivers=drivers, characterised=not uncharacterised, **scenario), out)
    with bench_controls(progress=False, type_ahead=True) as controls, simulated:
        click.echo(f"Serving the simulated bench. Its bench file is {simulated.bench_path}. Ctrl-C stops it.")
        if "manual" in drivers.values() and controls.operator:
            _work_by_hand(Hands(simulated.world), controls.operator)
        elif "manual" in drivers.values():
            click.echo("warning: with no terminal here, nobody can operate the manual instruments.", err=True)
        while not controls.stop.wait(0.2):
            pass
        low_hz, high_hz = simulated.world.chain.tuning.band_hz
        step_hz = (high_hz - low_hz) / 200
        frequency_hz = [low_hz + step_hz * index for index in range(-10, 211)]
        simulated.write_truth(out / "truth.json", frequency_hz)
        if simulated.scenario.driver("rotator"):
            simulated.world.write_truth(out / "truth-feed.json", frequency_hz, with_feed=True)


def _work_by_hand(hands: Hands, ask: Callable[[str], str]) -> None:
    """Until a signal comes or the terminal closes."""
    click.echo(f"Start the run in another terminal. Paste its prompts here, or type: {EXAMPLES}.")
    with suppress(KeyboardInterrupt, BenchFault):
        while True:
            try:
                click.echo(hands(ask("At the bench:")) or "Done.")
            except InputError as error:
                click.echo(error, err=True)
