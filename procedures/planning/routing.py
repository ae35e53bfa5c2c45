"""What a plan asks of a bench: its connections, switch positions, instruments and operator."""

from ...formats import InputError
from ...instruments import Bench
from ...instruments.bench_file import Connection, Paths
from ..plan import Plan, Setting


def connections(bench: Bench, setting: Setting) -> dict[str, Connection]:
    """The route and the paths that a setting needs, by name."""
    names = [
        setting.source,
        setting.detector,
        *(["reference"] if setting.detector != "digitizer" else []),
        "swapped" if setting.swapped else "straight",
        "bypass" if setting.bypass else "receiver",
    ]
    if setting.route in bench.radiating:
        names.append("turned" if setting.turned_over else "upright")
    found = {f"path {name}": path for name in names if (path := getattr(bench.spec.paths, name))}
    if setting.route is None:
        return found
    return {f"route {setting.route}": bench.spec.routes[setting.route], **found}


def diode_route(bench: Bench) -> str | None:
    """The route to keep on the inputs while the internal diode is read. An installed receiver has none."""
    return "both" if "both" in bench.routes else next(iter(bench.routes), None)


def switch_positions(bench: Bench, setting: Setting) -> dict[str, int]:
    """The positions that a setting needs, by "box.switch". Raises `InputError` if two of them conflict."""
    positions: dict[str, int] = {}
    for name, connection in connections(bench, setting).items():
        for switch, position in connection.switches.items():
            if positions.setdefault(switch, position) != position:
                raise InputError(
                    f"{name} needs {switch} at {position}, but another connection of this step needs it at "
                    f"{positions[switch]}. Correct {bench.file.name}."
                )
    return positions


def positions_in_use(bench: Bench) -> dict[str, set[int]]:
    """Each switch's positions in any route or path."""
    paths = (getattr(bench.spec.paths, name) for name in Paths.model_fields)
    used: dict[str, set[int]] = {}
    for connection in filter(None, (*bench.spec.routes.values(), *paths)):
        for switch, position in connection.switches.items():
            used.setdefault(switch, set()).add(position)
    return used


def instruments_used(bench: Bench, plan: Plan) -> list[str]:
    """Those that a plan needs, and every source besides, since one left on would spoil the run."""
    idle = {
        "digitizer": not plan.has("capture"),
        "voltmeter": not plan.has("read", "sweep") and not bench.analyser,
        "rotator": all(step.setting.angle_deg is None for step in plan.steps),
    }
    return [name for name in bench.instruments if not idle.get(name)]


def operator_needs(bench: Bench, plan: Plan) -> list[str]:
    """Why a plan needs a person at the bench. Empty if it can run unattended."""
    needs = [
        f"{name} is manual"
        for name in instruments_used(bench, plan)
        if bench.instruments[name].options.needs_operator
    ]
    for setting in dict.fromkeys(step.setting for step in plan.steps if step.kind != "until"):
        needs += [f"{name} has a prompt" for name, link in connections(bench, setting).items() if link.prompt]
    if plan.has("prompt"):
        needs.append("the sequence has a prompt")
    return list(dict.fromkeys(needs))


def is_cabled_by_hand(bench: Bench) -> bool:
    """Whether a person makes the routes, so that each visit to one costs about a minute."""
    return any(bench.spec.routes[name].prompt for name in bench.routes)
