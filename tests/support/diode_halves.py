"""Real diode spectra, solved from each half of their integrations."""

import numpy as np

from polbench.analysis import CaptureTable, State, figure
from polbench.analysis.arrays import unpack
from polbench.procedures import SolveOptions, solve_table

SPECTRA = {
    "gbt_acs_695MHz_diode": ("diode_on", "diode_off"),
    "gbt_acs_725MHz_diode": ("diode_on", "diode_off"),
    "srt_w51_22GHz_feed0": ("sky_diode", "sky"),
    "srt_w51_22GHz_feed1": ("sky_diode", "sky"),
}


def solve_half(path, half, smooth):
    """From the earlier (0) or the later (1) integrations of channels 256 to 1791. There is no n."""
    on, off = SPECTRA[path.stem]
    with np.load(path) as data:
        order = 256 + np.argsort(data["freq_hz"][256:1792])
        states = []
        for name in (on, off):
            products = np.array_split(data[name], 2)[half][..., order].astype(float)
            j = unpack(np.moveaxis(products, 1, -1))
            states.append(State(name, j, np.full(j.shape[:2], np.nan)))
        table = CaptureTable(data["freq_hz"][order].astype(float), tuple(states))
    return solve_table(table, "diode", SolveOptions(state=on, off=off, smooth=smooth))


def prediction(single, smooth, other, name):
    """The rms by which `single` and `smooth` miss a figure of `other`, and the coverage of `smooth`."""
    both = single.trusted & other.trusted
    first, curve, second = (figure(calibration, name) for calibration in (single, smooth, other))
    misses = [((each.value - second.value + 180) % 360 - 180)[both] for each in (first, curve)]
    covered = np.abs(misses[1]) < 1.96 * np.hypot(curve.std, second.std)[both]
    return *(float(np.sqrt(np.mean(miss**2))) for miss in misses), float(covered.mean())
