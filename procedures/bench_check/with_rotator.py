"""Checking a radiating route: whether the source reaches the antenna, and turns with its mount."""

from collections.abc import Iterator
from dataclasses import replace

from ...instruments import Bench
from ..acquisition.open_bench import OpenBench
from ..controls import Controls
from ..plan import Setting
from ..signals.tone_level import centre_tone, required_generator
from .findings import Finding
from .quick_capture import QuickCapturer

_TURN_DEG = 90.0


def two_angles(bench: Bench, route: str) -> list[Setting]:
    """The source on a radiating route, at two angles that are as nearly orthogonal as the mount allows."""
    rotator = bench.options("rotator")
    assert rotator is not None  # a bench with such a route is refused without one
    first_deg = max(rotator.minimum_deg, min(0.0, rotator.maximum_deg - _TURN_DEG))
    angles_deg = first_deg, min(first_deg + _TURN_DEG, rotator.maximum_deg)
    by_noise = "noise_source" in bench.instruments
    source = Setting(on=True) if by_noise else centre_tone(bench, required_generator(bench))
    return [replace(source, route=route, angle_deg=angle_deg) for angle_deg in angles_deg]


def radiating_findings(open_bench: OpenBench, controls: Controls, route: str) -> Iterator[Finding]:
    """What two captures show of a radiating route."""
    settings, subject = two_angles(open_bench.bench, route), f"route {route}"
    capturer = QuickCapturer(open_bench, controls, reversed(settings))
    first, second = (capturer.capture(setting) for setting in settings)
    angles = " and ".join(f"{setting.angle_deg:g}°" for setting in settings)
    if not (first.detected.any() and second.detected.any()):
        remedy = (
            "Check that the source turns on and points at the antenna, and that the antenna is connected."
        )
        yield Finding("fault", subject, f"The source is not seen at both {angles}. {remedy}")
    elif first.clipping.any() or second.clipping.any():
        remedy = "Attenuate the source, or set a larger range."
        yield Finding("fault", "clipping", f"Clipping: the route {route} overdrives the digitizer. {remedy}")
    elif first.resembles(second):
        remedy = "Check that the source turns with its mount, and that both outputs work."
        yield Finding("fault", subject, f"The outputs show the same polarization at {angles}. {remedy}")
    else:
        yield Finding("ok", subject, f"the source is seen at {angles}, and its polarization turns")
