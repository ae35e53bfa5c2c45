"""A scripted operator, who does to the simulated bench what the prompts say."""

import re

import numpy as np

from polbench.procedures import Controls


class Hands:
    """Keeps each prompt in `asked`, and in `hot` those that had it move a cable with a source on."""

    def __init__(self, simulated, ignores=()):
        self.world, self.ignores = simulated.world, ignores
        self.asked, self.hot = [], []
        self.tone, self.tone_on, self.ratio = (0.0, 0.0), False, 0j

    def controls(self):
        return Controls(operator=self)

    def __call__(self, text):
        self.asked.append(text)
        world = self.world
        if found := re.match(r"Connect (\w+):", text):
            self.hot += [text] * bool(world.sources_on())
            if found[1] not in self.ignores:
                world.connect(found[1])
        elif found := re.match(r"Switch the noise source (ON|OFF)", text):
            world.power_noise_source(28.0 if found[1] == "ON" else 0.0)
        elif found := re.match(r"Set the attenuator to (\S+) dB", text):
            world.set_attenuator({"solid-state": float(found[1])})
        elif found := re.match(r"Set the generator to (\S+) MHz and (\S+) dBm", text):
            self.tone = (1e6 * float(found[1]), float(found[2]))
            world.set_tone(self.tone[0], self.tone[1] if self.tone_on else None)
        elif found := re.match(r"Switch the generator's output (ON|OFF)", text):
            self.tone_on = found[1] == "ON"
            world.set_tone(self.tone[0], self.tone[1] if self.tone_on else None)
        elif "what is B/A" in text:
            if (probes := world.probes(32)) is None:
                return "unlocked"
            self.ratio = probes.b_v / probes.a_v
            return f"{20 * np.log10(abs(self.ratio)):.2f}"
        elif "phase of B" in text:
            return f"{np.angle(self.ratio, deg=True):.1f}"
        elif "temperature" in text:
            return f"{world.temperature_k():.1f} K"
        else:
            raise AssertionError(f"The operator does not understand: {text}")
        return ""
