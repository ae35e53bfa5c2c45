"""A receiver with an internal diode, on the bench and after its gains have changed."""

from dataclasses import replace

import numpy as np

from polbench.analysis import CaptureTable, State

from . import synthetic

DIODE = np.array([[900, 0.92 * 750 * np.exp(0.4j)], [0.92 * 750 * np.exp(-0.4j), 625]])
"""At the inputs: unbalanced, elliptical, and with a real diode's coherence."""
SKY = np.array([[60, 3 + 1j], [3 - 1j, 55]])


def frequencies_hz(channels):
    return np.linspace(1400e6, 1440e6, channels)


def receiver(frequency_hz):
    delay = np.exp(-2j * np.pi * (frequency_hz - 1420e6) * 9e-9)
    return np.stack([np.ones_like(delay), delay], axis=-1)[..., None] * synthetic.receiver(-18)


def gain_change(frequency_hz, gain_db=3.0, delay_s=4e-9):
    """(F, 2, 2): output 1 up and output 2 down by `gain_db`, and output 2 later."""
    second = 10 ** (-gain_db / 20) * np.exp(-2j * np.pi * frequency_hz * delay_s)
    return np.stack([np.full_like(second, 10 ** (gain_db / 20)), second], axis=-1)[..., None] * np.eye(2)


def _state(name, j, n, repeats, rng, injected=None):
    j = np.broadcast_to(j, (repeats, *j.shape)).astype(complex)
    measured = j if rng is None else synthetic.average(j, n, rng)
    known = None if injected is None else np.broadcast_to(injected, j.shape[1:]).astype(complex)
    return State(name, measured, np.full(j.shape[:2], float(n)), known)


def bench_table(frequency_hz, *, n=1e8, rng=None, diode=DIODE):
    c = receiver(frequency_hz)

    def shown(j):
        return c @ j @ synthetic.dagger(c) + synthetic.NOISE

    states = [_state(name, shown(j), n, 1, rng, j) for name, j in synthetic.STANDARD.items()]
    return CaptureTable(frequency_hz, (*states, _state("diode", shown(diode), n, 1, rng)))


def field_table(frequency_hz, change, *, n=1e8, repeats=1, rng=None, diode=DIODE, jitter=0.0):
    """`change` (F, 2, 2) acts behind the amplifiers. `jitter` is each capture's rms change of each gain."""
    c = receiver(frequency_hz)
    states = []
    for name, j in (("on", SKY + diode), ("off", SKY)):
        shown = change @ (c @ j @ synthetic.dagger(c) + synthetic.NOISE / 4) @ synthetic.dagger(change)
        state = _state(name, shown, n, repeats, rng)
        if jitter:
            gain = 1 + jitter * rng.normal(size=(repeats, 1, 2))
            state = replace(state, measured=state.measured * gain[..., :, None] * gain[..., None, :])
        states.append(state)
    return CaptureTable(frequency_hz, tuple(states))


def leak_db(found, truth):
    """The mean over channels of ‖E − tI‖² / (2|t|²), with E = found⁻¹ truth and t half its trace."""
    left = np.linalg.solve(found, truth)
    common = np.trace(left, axis1=1, axis2=2) / 2
    stray = (abs(left - common[:, None, None] * np.eye(2)) ** 2).sum(axis=(1, 2))
    return 10 * np.log10(np.mean(stray / (2 * abs(common) ** 2)) + 1e-300)
