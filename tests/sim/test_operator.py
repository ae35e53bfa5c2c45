"""Working a manual bench from the simulator's terminal. Whole runs by hand are in test_benches."""

import pytest

from polbench.cli.sim import _work_by_hand
from polbench.instruments.sim import Scenario, World
from polbench.instruments.sim.operator import EXAMPLES, Hands


def test_the_examples_work_and_a_typing_error_does_not_end_the_session(capsys):
    world = World(
        Scenario(
            matched=True,
        )
    )
    lines = [
        "connect inpt1",
        "make tea",
        "B/A",
        "Connect  GENERATOR",
        "connect output1",
        *EXAMPLES.split("; "),
    ]

    def ask(_):
        if not lines:
            raise KeyboardInterrupt
        return lines.pop(0)

    _work_by_hand(Hands(world), ask)
    out, err = capsys.readouterr()
    assert "Did you mean 'input1'" in err and "Cannot do 'make tea'" in err
    _, unlocked, *done, ratio_db, _, temperature = out.splitlines()
    assert (unlocked, set(done)) == ("unlocked", {"Done."})
    # 75 dB of gain less the attenuator's 3 dB, with the losses and the gains' imbalance.
    assert float(ratio_db) == pytest.approx(72, abs=2)
    assert float(temperature.removesuffix(" K")) == pytest.approx(296, abs=2)
    assert world.sources_on() == ["noise_source", "generator"]
