"""Measuring a fixture that is 0.5 dB and 10° from its description."""

import numpy as np
import pytest

from polbench.instruments import load_bench

from support.benches import relative_errors
from support.lab import BY_HAND, open_lab

HIDDEN = {"imbalance_db": -0.5, "imbalance_deg": 10}
BAND_HZ = np.linspace(126e6, 146e6, 21)


def adopt(lab, outcome):
    assert outcome.assessment.verdict == "valid", outcome.assessment.problems
    lab.path.with_name("fixture.csv").write_bytes(outcome.fixture_path.read_bytes())
    lab.edit({f"routes/{name}/fixture": {"measured": "fixture.csv"} for name in load_bench(lab.path).routes})


def imbalance_error(lab):
    """Of the route both, in dB and degrees, across the band."""
    ratio = load_bench(lab.path).routes["both"].at(BAND_HZ) / lab.world.fixture("both", BAND_HZ)
    ratio = ratio[:, 1] / ratio[:, 0]
    return 20 * np.log10(np.abs(ratio)), np.angle(ratio, deg=True)


@pytest.mark.parametrize(
    ("sequence", "parameters", "characterised"),
    [
        ("fixture-swap", {"records": "16"}, True),
        ("fixture-swap", {"records": "16"}, False),
        ("fixture-vvm", {"points": "3"}, False),
    ],
)
def test_a_hidden_imbalance_is_recovered(tmp_path, sequence, parameters, characterised):
    """Through mismatch only if the reflections are measured. test_mismatch.py has the other cases."""
    with open_lab(tmp_path, characterised=characterised, matched=not characterised, **HIDDEN) as lab:
        assert np.abs(imbalance_error(lab)[1]).min() > 2
        stated_db = load_bench(lab.path).routes["input1"].leakage_db
        adopt(lab, outcome := lab.run(sequence, parameters))
        # A swap cannot see leakage, so it must leave the bench's own figure as it was.
        leakage_db = load_bench(lab.path).routes["input1"].leakage_db
        assert leakage_db == (stated_db if sequence == "fixture-swap" else -70)
        gain_db, phase_deg = imbalance_error(lab)
        assert np.abs(gain_db).max() < 0.02
        assert np.abs(phase_deg).max() < 0.2
        assert ("path noise" in " ".join(outcome.assessment.warnings)) == (sequence == "fixture-vvm")
        contacts = lab.world.chain.contacts.positions
        assert (contacts["spdt.E"], contacts["spdt.F"]) == (1, 1)

        assessment = lab.run("full", {"repeats": "2", "records": "2", "points": "3"}).assessment
        calibration = assessment.calibration
        assert assessment.verdict == "valid", assessment.problems
        assert not any("not characterised" in warning for warning in assessment.warnings)
        # The fixture file's error is common to all channels, so each part of c counts once.
        assert np.sqrt((lab.pulls(calibration) ** 2).mean(axis=0)).max() < 3
        truth = np.array(lab.simulated.truth(calibration.frequency_hz)["c"]) @ [1, 1j]
        balance = (calibration.c[:, 1, 1] / calibration.c[:, 0, 0]) / (truth[:, 1, 1] / truth[:, 0, 0])
        assert abs(balance.mean() - 1) < 0.01
        # Noise cannot show the fixture's loss, so after a swap alone the common gain stays uncertain.
        if characterised:
            assert np.median(relative_errors(lab.simulated, calibration)) < 0.02
        # The voltmeter's own gain error stays in the common gain, and the pulls above hold it to its size.
        if sequence == "fixture-vvm":
            std, size = (np.linalg.norm(part, axis=(1, 2)) for part in (calibration.c_std, calibration.c))
            assert np.median(std / size) < 0.02


@pytest.mark.parametrize("seed", range(4))
def test_chance_alone_does_not_spoil_a_swap(tmp_path, seed):
    with open_lab(tmp_path, seed=seed, record_length=16_000, **BY_HAND, **HIDDEN) as lab:
        adopt(lab, lab.run("fixture-swap", {"records": "1"}))
        std = load_bench(lab.path).routes["both"].std(BAND_HZ)
        assert std[:, 3].max() < 2
        assert (np.abs(imbalance_error(lab)[1]) < 4 * std[:, 3]).all()
        assert lab.hands.hot == []


@pytest.mark.parametrize(
    ("sequence", "switch", "words"),
    [
        ("fixture-swap", "spdt.E", "did not change places"),
        ("fixture-swap", "inputs.A", "Run polbench check"),
        ("fixture-vvm", "spdt.E", "did not move"),
        ("fixture-vvm", "spdt.F", "did not move"),
    ],
)
def test_a_switch_that_does_not_move_gives_no_file(tmp_path, sequence, switch, words):
    with open_lab(tmp_path, faults=(f"stuck-switch={switch}",), **HIDDEN) as lab:
        outcome = lab.run(sequence, {"records": "1"} if sequence == "fixture-swap" else {"points": "2"})
    assert (outcome.assessment.verdict, outcome.fixture_path) == ("invalid", None)
    assert words in outcome.assessment.problems[0]


def test_an_operator_who_forgets_one_swap_of_two_gets_no_file(tmp_path):
    with open_lab(tmp_path, **BY_HAND, **HIDDEN) as lab:
        connect, swaps = lab.world.connect, []

        def forgetful(name):
            swaps.extend([name] * (name == "swapped"))
            if name != "swapped" or len(swaps) != 3:
                connect(name)

        lab.world.connect = forgetful
        outcome = lab.run("fixture-swap", {"repeats": "2", "records": "1"})  # by hand, one swap a repeat
    assert len(swaps) == 3  # once while ranging
    assert "did not change places" in outcome.assessment.problems[0]
