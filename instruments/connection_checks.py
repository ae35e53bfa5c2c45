"""Whether the instruments of a bench can make the routes and paths that its file describes."""

from collections.abc import Mapping
from itertools import combinations

from ..formats.spelling import suggest
from ..formats.yaml import Document
from .bench import Bench
from .bench_file import Connection, Paths
from .options import SwitchOptions

_Connections = Mapping[tuple[str, ...], Connection | None]
"""Each route and path, by its place in the bench file."""
NEEDS_ISOLATOR = (
    "this analyser cannot switch its tone off, so a switch or the operator must isolate it. Under "
    "instruments, add tone_isolator: {driver: manual}, or a tone_isolator with the driver relay."
)
_RELAY_JOBS = {
    "noise_source": "powers the noise source",
    "internal_diode": "powers the internal diode",
    "tone_isolator": "isolates the tone",
}


def check_connections(document: Document, bench: Bench) -> None:
    """Raise `InputError` at the line of the first connection that cannot be made as it is written."""
    connections: _Connections = {
        **{("routes", name): route for name, route in bench.spec.routes.items()},
        **{("paths", name): getattr(bench.spec.paths, name) for name in Paths.model_fields},
    }
    _check_switches_exist(document, bench, connections)
    _check_relays_are_free(document, bench, connections)
    if bench.analyser and bench.analyser.always_on and "tone_isolator" not in bench.instruments:
        raise document.error(("instruments", "voltmeter", "driver"), NEEDS_ISOLATOR)
    _check_alternatives(document, bench, connections)
    _check_accessories(document, bench)


def _check_switches_exist(document: Document, bench: Bench, connections: _Connections) -> None:
    switches = {
        f"{box}.{switch}": positions
        for box, entry in bench.instruments.items()
        if isinstance(entry.options, SwitchOptions)
        for switch, positions in entry.options.positions().items()
    }
    for location, connection in connections.items():
        for name, position in connection.switches.items() if connection else ():
            if name not in switches:
                hint = (
                    suggest(name, list(switches)) if switches else "Add its box under instruments: switches."
                )
                raise document.error((*location, "switches", name), f"there is no such switch. {hint}")
            if position not in switches[name]:
                valid = ", ".join(map(str, switches[name]))
                raise document.error(
                    (*location, "switches", name), f"it has no position {position}. Use one of {valid}."
                )


def _check_relays_are_free(document: Document, bench: Bench, connections: _Connections) -> None:
    """A route that moved a source's relay would switch that source on."""
    relay_jobs = [
        (f"{box}.{getattr(source, 'switch', '')}", job)
        for role, job in _RELAY_JOBS.items()
        if (source := bench.options(role))
        for box, entry in bench.instruments.items()
        if entry.role == "switches" and entry.options.address == source.address
    ]
    for relay, job in relay_jobs:
        for location, connection in connections.items():
            if connection and relay in connection.switches:
                raise document.error((*location, "switches", relay), f"this switch {job}. Use another.")


def _check_accessories(document: Document, bench: Bench) -> None:
    has = bench.instruments.__contains__
    if bench.radiating and not has("rotator"):
        raise document.error(
            ("routes", next(iter(bench.radiating)), "radiates"),
            "its source must be turned. Add a rotator under instruments, such as rotator: {driver: manual}",
        )
    if bench.spec.routes and has("digitizer") and not has("thermometer") and bench.spec.temperature_k is None:
        raise document.error(
            (), "there is no thermometer, so state the fixture's temperature: add temperature: 296 K"
        )


def _check_alternatives(document: Document, bench: Bench, connections: _Connections) -> None:
    """Where nothing would move between two connections, one would be measured in the other's name."""
    made = {location for location, link in connections.items() if link and (link.switches or link.prompt)}
    undone = [("swapped", "straight"), ("bypass", "receiver"), ("turned", "upright")]
    rivals = [("upright", "turned"), ("straight", "swapped"), ("receiver", "bypass"), ("output1", "output2")]
    if bench.enr and (bench.options("generator") or bench.analyser):
        undone += [("generator", "noise"), ("noise", "generator")]
        if ("paths", "noise") in made:  # or else a combiner joins the sources
            rivals.append(("noise", "generator"))
    for there, back in undone:
        if ("paths", there) in made and ("paths", back) not in made:
            raise document.error(
                ("paths", there), f"nothing undoes this. Add the path {back}, with switches or a prompt."
            )
    pairs = [(("paths", a), ("paths", b)) for a, b in rivals]
    for first, second in (*combinations([("routes", name) for name in bench.spec.routes], 2), *pairs):
        if (a := connections[first]) and (b := connections[second]) and not _undo_each_other(a, b):
            remedy = "Give each its own position of one switch, or each its own prompt."
            raise document.error(second, f"nothing distinguishes this from {first[1]}. {remedy}")


def _undo_each_other(a: Connection, b: Connection) -> bool:
    """A switch or a prompt that only one of them has would stay as that one left it."""
    moves = any(b.switches.get(name, position) != position for name, position in a.switches.items())
    return moves or bool(a.prompt and b.prompt and a.prompt != b.prompt)
