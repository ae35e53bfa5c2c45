"""Users' files for the command-line tests, written and read without the product's own formats."""

import csv
import io
import json
import re

import numpy as np

from support import synthetic
from support.benches import polbench

J_COLUMNS = ("j11", "j22", "j12_re", "j12_im")
RATE_HZ = 1e6


def succeeds(*arguments):
    ended = polbench(*arguments)
    assert ended.status == 0, ended
    return ended.out


def refusal(*arguments):
    """The message of a command that ends as bad input must."""
    ended = polbench(*arguments)
    assert (ended.status, ended.out) == (2, ""), ended
    return ended.err


def strict_json(text):
    def refuse(name):
        raise AssertionError(f"{name} is not JSON")

    return json.loads(text, parse_constant=refuse)


def solved(source, *options):
    return strict_json(succeeds("solve", source, "--json", *options))


def matrices(channels):
    return np.array([np.full((2, 2, 2), np.nan) if m is None else m for m in channels]) @ [1, 1j]


def write_calibration(path, frequency_hz, c, **keys):
    """A calibration file as one would write it by hand."""
    content = {"format": "polbench-calibration", "version": 1, "frequency_hz": list(map(float, frequency_hz))}
    for key, value in {"c": c, **keys}.items():
        if isinstance(value, np.ndarray):
            value = np.broadcast_to(value, (len(frequency_hz), 2, 2))
            value = np.stack([value.real, value.imag], axis=-1).tolist()
        content[key] = value
    path.write_text(json.dumps(content))
    return path


def elements(j, prefix=""):
    values = (j[0, 0].real, j[1, 1].real, j[0, 1].real, j[0, 1].imag)
    return {prefix + name: float(value) for name, value in zip(J_COLUMNS, values, strict=True)}


def table_rows(table):
    return [
        {"state": state.name, "frequency_hz": float(f), **elements(j[k]), "n": float(n[k])}
        | ({} if state.injected is None else elements(state.injected[k], "in_"))
        for state in table.states
        for j, n in zip(state.measured, state.n, strict=True)
        for k, f in enumerate(table.frequency_hz)
    ]


def write_rows(path, rows, without=()):
    names = [name for name in dict.fromkeys(name for row in rows for name in row) if name not in without]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, names, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
    return path


def read_rows(text, state=None):
    return [row for row in csv.DictReader(io.StringIO(text)) if state in (None, row.get("state"))]


def column(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


def j_of(rows):
    j11, j22, real, imaginary = (column(rows, name) for name in J_COLUMNS)
    return np.moveaxis(np.array([[j11, real + 1j * imaginary], [real - 1j * imaginary, j22]]), -1, 0)


def sloping_c(offset_hz, delay_s=2e-6):
    """A receiver whose second output lags, and whose first rises across a band of 1 MHz."""
    rows = np.stack([1 + 0.3 * offset_hz / RATE_HZ + 0j, np.exp(-2j * np.pi * offset_hz * delay_s)], axis=-1)
    return rows[..., None] * synthetic.receiver(-15)


def gaussian(j, count, rng):
    """Complex samples (count, 2) whose coherency matrix is j."""
    values, vectors = np.linalg.eigh(j)
    white = (rng.normal(size=(count, 2)) + 1j * rng.normal(size=(count, 2))) / 2**0.5
    return white @ (vectors * np.sqrt(np.maximum(values, 0))).T


def through(c_at, samples):
    """Complex samples after a receiver, which is a function of frequency in the samples."""
    c = c_at(np.fft.fftfreq(len(samples), 1 / RATE_HZ))
    return np.fft.ifft(np.einsum("fab,fb->fa", c, np.fft.fft(samples, axis=0)), axis=0)


def mutations(text, pieces, trials, rng):
    """The text with one word, number or mark replaced, again and again."""
    tokens = re.findall(r"[\w.+-]+|\s+|.", text)
    for _ in range(trials):
        at = rng.integers(len(tokens))
        yield "".join(
            [*tokens[:at], pieces[rng.integers(len(pieces))], *tokens[at + rng.choice([1, 1, 1, 0, 3]) :]]
        )
