"""A rig with no physics, which records what the simulated instruments do to it."""

import numpy as np

from polbench.instruments.sim.rig import Probes


class StubRig:
    """Each attribute is the latest state, and `calls` is the history, as (method, *arguments)."""

    def __init__(self):
        self.calls = []
        self.supply_v = 0.0
        self.inserted_db = {}
        self.switches = {}  # (box, switch): position
        self.frequency_hz = 0.0
        self.power_dbm = None
        self.angle_deg = 0.0
        self.triggers = 0
        self.codes = None  # of the last trigger
        # What the instruments see; tests may change these.
        self.locked = True  # False: no tone reaches input A, even with the generator on
        self.a_v = 0.1 + 0j
        self.ratio = 0.3 - 0.4j  # B/A, or a function of frequency
        self.amplitude_v = (0.05, 0.02)
        self.kelvin = 296.15

    @property
    def attenuation_db(self):
        return sum(self.inserted_db.values())

    def power_noise_source(self, supply_v):
        self.calls.append(("power_noise_source", supply_v))
        self.supply_v = supply_v

    def set_attenuator(self, inserted_db):
        self.calls.append(("set_attenuator", dict(inserted_db)))
        self.inserted_db = dict(inserted_db)

    def set_switch(self, box, switch, position):
        self.calls.append(("set_switch", box, switch, position))
        self.switches[box, switch] = position

    def set_tone(self, frequency_hz, power_dbm):
        self.calls.append(("set_tone", frequency_hz, power_dbm))
        self.frequency_hz, self.power_dbm = frequency_hz, power_dbm

    def turn_source(self, angle_deg):
        self.calls.append(("turn_source", angle_deg))
        self.angle_deg = angle_deg

    def probes(self, averages):
        self.calls.append(("probes", averages))
        if self.power_dbm is None or not self.locked:
            return None
        ratio = self.ratio(self.frequency_hz) if callable(self.ratio) else self.ratio
        return Probes(self.frequency_hz, self.a_v, self.a_v * ratio)

    def volts(self, count):
        """The last trigger's signal, (2, count): a cosine and a sine of period 100, a radian on each time."""
        phase = 2 * np.pi * np.arange(count) / 100 + self.triggers
        return np.array([self.amplitude_v[0] * np.cos(phase), self.amplitude_v[1] * np.sin(phase)])

    def digitize(self, count, sample_rate_hz, range_v, bits):
        self.calls.append(("digitize", count, sample_rate_hz, range_v, bits))
        self.triggers += 1
        top = 2 ** (bits - 1)
        period = np.clip(np.rint(self.volts(100) * top / np.array(range_v)[:, None]), -top, top - 1)
        self.codes = np.tile(period.astype(np.int16), count // 100 + 1)[:, :count]
        return self.codes

    def temperature_k(self):
        return self.kelvin
