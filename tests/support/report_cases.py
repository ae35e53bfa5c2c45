"""Logs and assessments of every kind, for the tests of the reports."""

from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import numpy as np

from polbench import analysis
from polbench.analysis import Assessment, Influence, Limit, Readings
from polbench.store import Capture, Event, Instrument, Result, StoredFile, Subject
from polbench.store.recorder import record_run, save_result

from support import synthetic

START = datetime(2026, 3, 1, 2, 0, tzinfo=UTC)
SUBJECT = Subject("Bench 2", "Receiver laboratory", "VHF polarimeter", "0042")
DELAY_S = 3e-9
TEST_STATES = {
    "off": synthetic.injection((0, 0)),
    "circular": synthetic.injection(np.array([1, 1j]) / 2**0.5),
    "tilted": synthetic.injection((0.9, -0.436)),
}


def add_run(log, *, subject=SUBJECT, serial="MY123", status="complete", at=START, text="full", bare=False):
    """A run whose every free text is `text`. A bare one has no instruments, files, captures or events."""
    files = [] if bare else [StoredFile("data", f"{text}.enr", "15.2")]
    with record_run(log, sequence=text, subject=subject, files=files, software="0.1", started_at=at) as run:
        if not bare:
            run.add_instruments(
                [
                    Instrument("digitizer", "scope", "", "Keysight", text, serial, "7.2", date(2027, 1, 1)),
                    Instrument("voltmeter", "8508a", "", "HP", "8508A", "2741A", "", date(2026, 2, 28)),
                ]
            )
            run.set_digitizer(1e9, (0.4, 0.8))
            one = np.ones(1)
            run.add_captures(
                Capture(step, "off", at, one, np.eye(2)[None], one, temperature_k=kelvin)
                for step, kelvin in enumerate((295.1, 295.6))
            )
            run.add_event(Event(at, "retry", text))
        run.mark(status, at + timedelta(minutes=5), "" if status == "complete" else text)
    return run.run_id


def receiver(channels, delay_s=DELAY_S, coupling_db=-25.0):
    c = np.tile(synthetic.receiver(coupling_db), (channels, 1, 1))
    c[:, 1] *= np.exp(-2j * np.pi * 1e4 * np.arange(channels) * delay_s)[:, None]
    return c


def captures(channels=48, injections=None, **shape):
    levels = {f"both {db} dB": synthetic.STANDARD["both"] * 10 ** (-db / 10) for db in (3, 6)}
    injections = injections or synthetic.STANDARD | levels
    rng = np.random.default_rng(1)
    return synthetic.table(
        receiver(channels, **shape), injections, channels=channels, n=1e6, repeats=3, rng=rng
    )


def fitted(channels=48, **shape):
    """With an ENR that is uncertain by 2 %."""
    table = captures(channels, **shape)
    enr = Influence("ENR", "ENR", {state.name: 0.02 * state.injected for state in table.states})
    return replace(analysis.solve_fit(table, [enr]), kelvin_per_unit=1.0, load_k=295.0, arrangement="loads")


def voltmeter(channels=(0, 12, 24, 36, 47)):
    at, output, fed, _ = np.array([(f, *rest) for f in channels for rest in np.ndindex(2, 2, 3)]).T
    noise = [1e-3, 1e-3j] @ np.random.default_rng(2).normal(size=(2, at.size))
    ratio = receiver(48)[at, output, fed] + noise
    return analysis.solve_voltmeter(Readings(130e6 + 1e4 * at, output, np.eye(2, dtype=complex)[fed], ratio))


def full():
    calibration, tone = fitted(), voltmeter()
    index = np.arange(48)
    calibration = calibration.without("interference: a burst", (index >= 20) & (index < 23))
    calibration = calibration.flagged("interference: steady", index == 40, trust=True)
    bypass = synthetic.table(np.eye(2), channels=48, n=1e6, rng=np.random.default_rng(3))
    digitizer = analysis.solve_diode(bypass, "both", "off")
    limits = [Limit("isolation", minimum=20), Limit("gain_balance", -3, 3, (130e6, 130.1e6))]
    return Assessment(
        calibration,
        warnings=("The room was warm.",),
        voltmeter=tone,
        digitizer=digitizer,
        comparisons=analysis.compare(calibration, tone, digitizer),
        checks=analysis.verify(calibration, captures(injections=TEST_STATES)),
        rule="ilac-g8",
        judgements=analysis.judge(calibration, limits),
        monte_carlo=analysis.check_by_monte_carlo(analysis.solve_fit(captures()), captures(), trials=100),
    )


def verification(**shape):
    calibration = fitted()
    checks = analysis.verify(calibration, captures(injections=TEST_STATES, **shape))
    return Assessment(calibration, checks=checks, verifies="run 1")


def without_uncertainty():
    table = synthetic.table(receiver(8), channels=8, n=np.nan)
    return Assessment(analysis.solve_diode(table, "both", "off"))


KINDS = {
    "full": full,
    "failed": lambda: Assessment(None, problems=("The digitizer stopped answering.",)),
    "fixture": lambda: Assessment(None),
    "vvm": lambda: Assessment(voltmeter()),
    "one frequency": lambda: Assessment(voltmeter([3])),
    "noise": lambda: Assessment(analysis.solve_noise(captures())),
    "diode": lambda: Assessment(analysis.solve_diode(captures(), "both", "off")),
    "unpolarized": lambda: Assessment(analysis.solve_unpolarized(captures(), "off")),
    "no kelvins": lambda: Assessment(analysis.solve_tyler(captures())),
    "no uncertainty": without_uncertainty,
    "no coupling": lambda: Assessment(fitted(coupling_db=-120)),
    "unsolved": lambda: Assessment(fitted().without("weak: nothing", np.ones(48, bool)), ("No solution.",)),
    "untrusted": lambda: Assessment(fitted().flagged("compression: too much"), ("Compressed.",)),
    "verify": verification,
    "stale": lambda: verification(delay_s=1e-7),
}


def add_result(
    log, day, *, kind="fit", verdict="pass", report=None, kelvins=295.0, change=0.0, validity=None, **run
):
    """A receiver whose gain balance drifts 0.01 dB a day and whose phase moves 0.5° a kelvin."""
    noise = np.random.default_rng(day).normal(size=5)
    figures = {
        "gain_balance": (2 + 0.01 * day + change + 0.002 * noise[0], 0.05, 0.002),
        "phase_balance": ((0.5 * (kelvins - 295) + 0.02 * noise[1]) % 360 - 180, 0.5, 0.02),
        "delay": (3e-9 + 1e-11 * noise[2], np.nan, np.nan),
        "isolation1": (25 + 0.02 * noise[3], 0.1, 0.02),
        "noise_temperature1": (250 + noise[4], 8, 1),
        "cross_polarization": (-45.0, np.nan, np.nan),
        "ixr": (np.nan, np.nan, np.nan),
    }
    run_id = add_run(log, at=START + timedelta(days=day), **run)
    report = report or f"reports/run {run_id}.html"
    save_result(log, Result(run_id, kind, verdict, kelvins, figures, report, validity))


def add_month(log, **run):
    """With a step of 0.3 dB on day 20."""
    for day in range(30):
        add_result(log, day, kelvins=295 + 3 * np.sin(day), change=0.3 * (day >= 20), **run)
