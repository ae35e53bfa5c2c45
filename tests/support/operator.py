"""A scripted operator, who does to the simulated bench what the prompts say."""

from polbench.instruments.sim import operator
from polbench.procedures import Controls


class Hands(operator.Hands):
    """Keeps each prompt in `asked`, and in `hot` those that had it move a cable with a source on."""

    def __init__(self, simulated):
        super().__init__(simulated.world)
        self.asked, self.hot = [], []

    def controls(self):
        return Controls(operator=self)

    def __call__(self, text):
        self.asked.append(text)
        if text.startswith("Connect") and self.world.sources_on():
            self.hot.append(text)
        return super().__call__(text)
