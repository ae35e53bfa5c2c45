"""The range that `check` found, kept beside the bench file so that a run need not walk the routes for it."""

import hashlib
import json
from datetime import datetime, timedelta
from pathlib import Path

from ....formats import write_atomic
from ....instruments import Bench

KEPT_FOR = timedelta(hours=24)


def range_path(bench: Bench) -> Path:
    """Where it is kept."""
    return Path(bench.file.name).with_name("checked-range.json")


def keep_range(bench: Bench, needed_v: tuple[float, float], now: datetime) -> None:
    """Keep the peak volts that the noise source needs on any route. Raises `InputError` if it cannot."""
    content = {"needed_v": needed_v, "checked_at": now.isoformat(), "chain": _chain(bench)}
    write_atomic(range_path(bench), json.dumps(content, indent=1) + "\n")


def checked_range(bench: Bench, now: datetime) -> tuple[float, float] | None:
    """What was kept, if it is recent and of this receiver, source and digitizer.

    It only saves time, so a file that is missing or damaged is no error.
    """
    try:
        content = json.loads(range_path(bench).read_text("utf-8"))
        first, second = map(float, content["needed_v"])
        is_recent = timedelta(0) <= now - datetime.fromisoformat(content["checked_at"]) <= KEPT_FOR
        is_usable = content["chain"] == _chain(bench) and 0 < first < 1e6 and 0 < second < 1e6
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return (first, second) if is_recent and is_usable else None


def _chain(bench: Bench) -> str:
    """What decides the level. A route's fixture is left out, since the user edits that after the check."""
    device, options = bench.spec.device, (bench.options("digitizer"), bench.options("noise_source"))
    facts = (device.name, device.serial, device.band_hz, device.conversion, sorted(bench.routes), options)
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
