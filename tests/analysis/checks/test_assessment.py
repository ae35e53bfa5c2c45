"""The verdict of a verification: each of its tolerances decides alone."""

import numpy as np
import pytest

from polbench.analysis import Assessment, Tolerance, solve_fit, verify

from support.synthetic import STANDARD, injection, receiver, table

CIRCULAR = {"off": STANDARD["off"], "circular": injection((0.5**0.5, 0.5**0.5 * 1j))}


def passes(change, **tolerance):
    """Whether a receiver verifies after its inputs have changed by that matrix since the calibration."""
    calibration = solve_fit(table(receiver(), n=1e10))
    (check,) = verify(calibration, table(receiver() @ change, CIRCULAR, n=1e10))
    assessment = Assessment(calibration, checks=(check,), verifies="run 1", tolerance=Tolerance(**tolerance))
    assert assessment.verdict == ("pass" if assessment.within_tolerance(check) else "fail")
    return assessment.verdict == "pass"


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("tolerance", "limit_db"), [({}, 0.5), ({"gain_db": 2.0}, 2.0)])
def test_a_change_of_gain_alone_fails_beyond_its_tolerance(tolerance, limit_db, sign):
    """A gain that is common to both inputs leaves no cross-polarization."""
    inside, outside = (10 ** (sign * (limit_db + step_db) / 20) * np.eye(2) for step_db in (-0.02, 0.02))
    assert passes(inside, **tolerance)
    assert not passes(outside, **tolerance)


@pytest.mark.parametrize(("tolerance", "limit_db"), [({}, -40), ({"cross_polarization_db": -25.0}, -25)])
def test_a_change_of_phase_alone_fails_beyond_its_tolerance(tolerance, limit_db):
    """A phase φ between the inputs keeps the power, and puts sin²(φ/2) of it in the other hand."""
    phases = [2 * np.arcsin(10 ** ((limit_db + step_db) / 20)) for step_db in (-0.1, 0.1)]
    inside, outside = (np.diag([1, np.exp(1j * phase)]) for phase in phases)
    assert passes(inside, **tolerance)
    assert not passes(outside, **tolerance)
