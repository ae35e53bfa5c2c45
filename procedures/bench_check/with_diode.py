"""Whether the receiver's internal diode switches, and reaches both outputs coherently."""

import numpy as np

from ..acquisition.open_bench import OpenBench
from ..controls import Controls
from ..plan import Setting
from ..planning.routing import diode_route
from .findings import Finding
from .quick_capture import QuickCapturer

_LEAST_COHERENCE = 0.3
"""One diode gives about 0.9. With none, noise leaves under this unless the diode is barely detected."""


def diode_finding(open_bench: OpenBench, controls: Controls) -> Finding:
    """Take the diode off and on."""
    setting = Setting(diode_route(open_bench.bench), diode=True)
    capture = QuickCapturer(open_bench, controls, [setting]).capture(setting)
    if not capture.detected.all():
        outputs = " or ".join(f"output {index + 1}" for index in np.flatnonzero(~capture.detected))
        text = f"It does not raise the noise of {outputs}. Check its supply, and the cables of the outputs."
        return Finding("fault", "internal_diode", text)
    if capture.clipping.any():
        return Finding("fault", "internal_diode", "It makes the digitizer clip. Use a larger range.")
    coherence = np.abs(capture.excess[:, 0, 1]).mean() / np.sqrt(capture.power.prod())
    if coherence < _LEAST_COHERENCE:
        text = f"Its coherence between the outputs is only {coherence:.2f}. One diode must feed both inputs."
        return Finding("warning", "internal_diode", text)
    first, second = 10 * np.log10(1 + capture.power)
    return Finding("ok", "internal_diode", f"It raises the outputs by {first:.1f} and {second:.1f} dB.")
