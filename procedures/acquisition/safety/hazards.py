"""The instruments that have a safe state, and reaching it with no run and no whole bench."""

import threading
import time
import traceback
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any, Self

from ....formats import InputError, Text, TextFile
from ....formats.spelling import field_key, suggest
from ....formats.yaml import parse_yaml
from ....instruments import Bench, BenchBusy, BenchFault
from ....instruments.addresses import gpib_address
from ....instruments.bench_file import BenchFile
from ....instruments.bench_loading import instrument_driver, instrument_entry
from ....instruments.connection_checks import NEEDS_ISOLATOR
from ....instruments.options import Options
from ....instruments.registry import ROLES, open_instrument
from ....instruments.roles import Identity
from ...controls import Controls
from ..instrument_locks import briefly, lock_name

SAFE_ORDER = ("generator", "noise_source", "internal_diode", "tone_isolator", "voltmeter", "attenuator")
"""The roles that can have a safe state, sources first. A voltmeter has one only if it can switch a tone
of its own off. If it cannot, its `tone_isolator` is the source."""
RETRY_S = 2.0
"""The pause between tries at a source that does not answer. With a timeout of 5 s, a source is then off
about 7 s after its link returns, at the latest."""

_THROUGH = " through "
_TRIES, _TRY_WAIT_S = 4, 0.05
"""Quick tries, for an instrument that has not yet freed the port of a process that died."""
_HUNG_AFTER_TIMEOUTS, _HUNG_AFTER_S = 10, 60.0


@dataclass(frozen=True)
class Hazard:
    """A source, or the attenuator."""

    name: str
    """Its role, which is also its name in the bench file."""
    options: Options
    visa_library: str

    @property
    def is_source(self) -> bool:
        """Whether it emits."""
        return self.name != "attenuator"

    @property
    def address(self) -> str:
        """Where it is reached, with any adapter, as a record of an unsafe instrument says it."""
        return _THROUGH.join(filter(None, [self.options.address, self.options.prologix]))

    @property
    def place(self) -> tuple[str, object]:
        """Equal for two spellings of one `address`."""
        return lock_name(self.options), self.options.prologix and gpib_address(self.options.address)

    def at(self, address: str) -> Self:
        """The same instrument at another `address`."""
        own, _, adapter = address.partition(_THROUGH)
        return self.with_options(address=own, prologix=adapter or None)

    def with_options(self, **changes: Any) -> Self:
        """The same instrument with other values for some of its keys."""
        return replace(self, options=self.options.model_copy(update=changes))


Outcomes = dict[str, Identity | BenchFault]
"""By name: the unit that answered and is now safe, or why it may not be."""


def unforeseen(what: str, error: BaseException, instrument: str | None = None) -> BenchFault:
    """The fault for an error of any other kind, such as a user's driver may raise."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return BenchFault(
        f"{what} raised {type(error).__name__}: {error} ({frame.filename}, line {frame.lineno}). "
        "If that file is your own driver, fix it. Otherwise, report this as a fault in polbench.",
        instrument=instrument,
    )


def hazards_of(bench: Bench) -> list[Hazard]:
    """Those of a loaded bench, sources first."""
    return [
        Hazard(name, bench.instruments[name].options, bench.spec.visa_library)
        for name in SAFE_ORDER
        if name in bench.instruments
        and (name != "voltmeter" or (bench.analyser and not bench.analyser.always_on))
    ]


def read_hazards(file: TextFile) -> tuple[list[Hazard], dict[str, InputError]]:
    """Those of a bench file, and the mistakes in the entries of any others.

    Nothing else is read, so a mistake elsewhere or a missing data file does not keep a source on.
    Raises `InputError` if the file is not YAML, or has no instruments.
    """
    document = parse_yaml(file)
    entries = document.validate(Any, ("instruments",)) if isinstance(document.data, dict) else None
    if not (entries and isinstance(entries, dict)):
        raise InputError(f"{file.name} has no instruments. Name a bench file.")
    library = document.validate(Text | None, ("visa_library",))
    library = library or BenchFile.model_fields["visa_library"].default
    hazards, mistakes = [], {}
    for key in entries:
        if field_key(key) not in ROLES:  # it may be a source, misspelt
            mistakes[key] = document.error(("instruments", key), f"unknown key. {suggest(key, list(ROLES))}")
    for name in SAFE_ORDER:
        location = ("instruments", name)
        if document.validate(Any, location) is None:
            continue
        try:
            options = instrument_driver(document, name, location).Options
            if name == "voltmeter" and options.sweeps and options.always_on:
                if document.validate(Any, ("instruments", "tone_isolator")) is None:
                    raise document.error((*location, "driver"), NEEDS_ISOLATOR)
            elif name != "voltmeter" or options.sweeps:
                hazards.append(Hazard(name, instrument_entry(document, name, location).options, library))
        except InputError as error:
            mistakes[name] = error
    return hazards, mistakes


def secure(hazards: Sequence[Hazard], controls: Controls, wait_s: float) -> Outcomes:
    """Make each safe, under its own lock. `wait_s` is how long to wait for another process that does so.

    The sources are tried side by side, so that one which does not answer holds no other up. The attenuator
    moves after them, and a person is asked last.
    """
    automatic = [hazard for hazard in hazards if not hazard.options.needs_operator]
    outcomes = _side_by_side([hazard for hazard in automatic if hazard.is_source], controls, wait_s)
    outcomes |= _side_by_side([hazard for hazard in automatic if not hazard.is_source], controls, wait_s)
    for hazard in hazards:
        if hazard.options.needs_operator:
            outcomes[hazard.name] = _try_once(hazard, controls)
    return outcomes


def _side_by_side(hazards: Sequence[Hazard], controls: Controls, wait_s: float) -> Outcomes:
    outcomes: Outcomes = {
        hazard.name: BenchFault(f"{hazard.name}: its driver does not respond.", instrument=hazard.name)
        for hazard in hazards
    }

    def secure_at(lock: str) -> None:
        sharing = [hazard for hazard in hazards if lock_name(hazard.options) == lock]
        with ExitStack() as held:
            try:
                held.enter_context(briefly(lock, wait_s))
            except BenchBusy as busy:
                outcomes.update({hazard.name: busy for hazard in sharing})
                return
            except BenchFault:
                pass  # a lock that cannot be made, as on a full disk, must not keep a source on
            for hazard in sharing:
                outcomes[hazard.name] = _try_quickly(hazard, controls)

    locks = {lock_name(hazard.options) for hazard in hazards}
    threads = [threading.Thread(target=secure_at, args=[lock], daemon=True) for lock in locks]
    for thread in threads:
        thread.start()
    timeouts_s = sum(hazard.options.timeout_s for hazard in hazards)
    deadline_s = time.monotonic() + wait_s + _HUNG_AFTER_S + _HUNG_AFTER_TIMEOUTS * timeouts_s
    for thread in threads:
        thread.join(max(deadline_s - time.monotonic(), 0))
    return dict(outcomes)


def _try_quickly(hazard: Hazard, controls: Controls) -> Identity | BenchFault:
    deadline_s = time.monotonic() + RETRY_S
    outcome = _try_once(hazard, controls)
    for tries in range(1, _TRIES):
        if isinstance(outcome, BenchFault) and time.monotonic() < deadline_s:
            time.sleep(_TRY_WAIT_S * tries)
            outcome = _try_once(hazard, controls)
    return outcome


def _try_once(hazard: Hazard, controls: Controls) -> Identity | BenchFault:
    from ....instruments.link import Links  # pyvisa and pymeasure are slow to import

    name, options = hazard.name, hazard.options
    try:
        with Links(hazard.visa_library, controls.trace) as links:
            driver = open_instrument(name, options.driver, options, links, controls.operator)
            driver.make_safe()
            return driver.identity
    except BenchFault as fault:
        return fault
    except InputError as error:
        return BenchFault(str(error), instrument=name)
    except KeyboardInterrupt:  # at a prompt; the others still get their turn
        return BenchFault(f"{name}: nobody confirmed that it is safe.", instrument=name)
    except (Exception, SystemExit) as error:
        return unforeseen(name, error, name)
