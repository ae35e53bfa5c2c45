"""What a plan must keep to when its source radiates into the antenna."""

from ...formats import InputError
from ...instruments import Bench
from ..plan import Plan, Step

_MEASURING = ("capture", "read", "sweep")
_OF_THE_CABLES = ("verify", "fixture", "digitizer")
"""The purposes that take the bench's cables to be on the receiver's inputs."""


def sides(bench: Bench) -> list[str]:
    """The ways in which a bench can hold its source, as a sequence names them."""
    return ["upright", "turned"] if bench.spec.paths.turned else ["upright"]


def check_radiated_step(bench: Bench, step: Step) -> None:
    """Raise `InputError` unless a step on a radiating route can be taken."""
    setting = step.setting
    if setting.route not in bench.radiating:
        return
    if step.kind in ("read", "sweep") or setting.swapped or setting.bypass:
        raise InputError(
            f"the route {setting.route} radiates, so it cannot be used with the voltmeter, swapped cables "
            "or the bypass. Use another route."
        )
    if setting.on and setting.angle_deg is None:
        raise InputError(
            f"the route {setting.route} radiates, so its source needs an angle. Add angle: 0 deg"
        )
    if setting.turned_over and bench.spec.paths.turned is None:
        raise InputError(f"this needs the path turned. Add it to {bench.file.name}, as a prompt or switches.")
    if setting.angle_deg is not None and (rotator := bench.options("rotator")):
        rotator.check_angle(setting.angle_deg)


def check_one_plane(bench: Bench, plan: Plan) -> None:
    """Refuse a plan that measures on a radiating route and on any other, since no one c holds for both."""
    measuring = [
        s for s in plan.steps if s.kind in _MEASURING and s.purpose in ("calibrate", *_OF_THE_CABLES)
    ]
    routes = list(dict.fromkeys(step.setting.route for step in measuring))
    radiating = next((route for route in routes if route in bench.radiating), None)
    if radiating and len(routes) > 1:
        other = next(route for route in routes if route != radiating)
        raise InputError(
            f"The sequence {plan.name} measures on the route {radiating}, which radiates, and on the route "
            f"{other}. One calibration cannot be valid for both. Make them two runs."
        )
    if radiating and any(step.purpose != "calibrate" for step in measuring):
        raise InputError(
            f"The route {radiating} radiates, so its captures can only calibrate. To see whether such a "
            "calibration still holds, repeat it with a limit on its change."
        )
