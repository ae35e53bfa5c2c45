"""Compression and noise, put on a capture table of exact values."""

from dataclasses import replace

import numpy as np

from . import synthetic


def compressed(table, loss_db):
    """Each output's gain is 1 / (1 + k P) for its total power P, and `loss_db` (2,) down at the largest P."""
    powers = [np.diagonal(s.measured, axis1=2, axis2=3).real.mean(axis=(0, 1)) for s in table.states]
    k = (10 ** (np.asarray(loss_db) / 10) - 1) / np.max(powers, axis=0)
    gains = [(1 + k * power) ** -0.5 for power in powers]
    states = (
        replace(s, measured=s.measured * np.outer(g, g)) for s, g in zip(table.states, gains, strict=True)
    )
    return replace(table, states=tuple(states))


def with_noise(table, n, repeats, rng, *, stated_n=None, jitter=0.0):
    """Repeats of n samples each. `jitter` is the rms change of each output's voltage gain, band-wide."""
    states = []
    for state in table.states:
        exact = np.broadcast_to(state.measured[0], (repeats, *state.measured.shape[1:]))
        gain = 1 + jitter * rng.normal(size=(repeats, 1, 2))
        measured = synthetic.average(exact, n, rng) * gain[..., :, None] * gain[..., None, :]
        states.append(
            replace(state, measured=measured, n=np.full(exact.shape[:2], stated_n or n), clipped=None)
        )
    return replace(table, states=tuple(states))
