"""Shared by the tests of each recording format."""

import random

import numpy as np

from polbench.formats.recordings import RecordingOptions, open_recording


def open_with(*paths, **options):
    return open_recording(paths, RecordingOptions.model_validate(options))


def read_all(recording):
    return np.concatenate(list(recording.blocks()))


def check_values(recording):
    """J11, J22 and J12 at zero lag."""
    a, b = read_all(recording).astype(complex).T
    return [np.mean(a * a.conj()), np.mean(b * b.conj()), np.mean(a * b.conj())]


def damaged(path, trials, within):
    """Rewrite a file `trials` times, each with a seeded change somewhere in its first bytes."""
    good, rng = path.read_bytes(), random.Random(0)
    pieces = [b"", b"0", b"9", b"-", b",", b"\n", b'"', b"(", b"e999", b"nan", b"\0\0", b"\xff\xff"]
    for _ in range(trials):
        where = rng.randrange(min(within, len(good)))
        piece = rng.choice([rng.choice(pieces), rng.randbytes(1)])
        rest = rng.choice([len(piece)] * 6 + [0, 1, 20, len(good)])
        path.write_bytes(good[:where] + piece + good[where + rest :])
        yield
