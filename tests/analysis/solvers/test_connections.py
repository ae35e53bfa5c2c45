"""Each connection has noise of its own, which must not reach c."""

from dataclasses import replace

import numpy as np

from polbench.analysis import CaptureTable, solve_fit, solve_tyler

from support import synthetic
from support.chance import rms_range
from support.synthetic import STANDARD, injection, receiver

OWN_NOISE = {
    "input1": np.array([[25, 4j], [-4j, -10]]),
    "input2": np.array([[-15, 9], [9, 30]]),
    "both": np.array([[5, -8 - 6j], [-8 + 6j, -25]]),
}


def routes_table(*, labelled=True, **how):
    stated = {
        f"{route}{off}": STANDARD["off" if off else route] for route in OWN_NOISE for off in ("", " off")
    }
    actual = {name: j + OWN_NOISE[name.split()[0]] for name, j in stated.items()}
    table = synthetic.table(receiver(), stated, actual=actual, **how)
    states = (replace(s, connection=s.name.split()[0] if labelled else None) for s in table.states)
    return CaptureTable(table.frequency_hz, tuple(states))


def test_c_is_exact_whatever_noise_each_connection_adds():
    for solver in (solve_fit, solve_tyler):
        found = solver(routes_table(n=1e12))
        np.testing.assert_allclose(found.c[0], receiver(), atol=1e-6)
        assert found.trusted.all()
    assert not solve_fit(routes_table(labelled=False, n=1e8)).trusted.any()


def test_n_is_the_mean_of_the_connections_and_as_uncertain_as_they_differ():
    found, c = solve_fit(routes_table(n=1e12)), receiver()
    each = np.array([c @ own @ c.conj().T + synthetic.NOISE for own in OWN_NOISE.values()])
    np.testing.assert_allclose(found.noise[0], each.mean(axis=0), atol=1e-3)
    np.testing.assert_allclose(found.noise_std[0, 0, 0].real, each[:, 0, 0].real.std(ddof=1), rtol=1e-3)


def test_the_errors_of_c_and_chi_squared_are_as_stated():
    found = solve_fit(routes_table(channels=2000, rng=np.random.default_rng(1)))
    error = synthetic.parts(found.c - synthetic.aligned(receiver(), found.c))
    least, most = rms_range(2000)
    for part in (0, 2, 3, 4, 5, 6, 7):
        assert least < np.sqrt(np.mean((error / synthetic.parts(found.c_std + 1e-30j))[:, part] ** 2)) < most
    least, most = rms_range(5 * 2000)  # 24 numbers, less 7 of c and 4 for each of three N
    assert least < np.sqrt(found.reduced_chi2.mean()) < most


def test_a_channel_that_lacks_one_off_state_still_solves():
    table = routes_table(channels=3, n=1e4)
    table.state("input1 off").measured[:, 0] = table.state("both off").measured[:, 1] = np.nan
    found = solve_fit(table)
    assert found.trusted.all()
    np.testing.assert_allclose(found.c, np.tile(receiver(), (3, 1, 1)), atol=0.01)


def test_the_closed_form_takes_out_a_stated_leak():
    leak = 10 ** (-35 / 20)
    leaky = STANDARD | {"input1": injection((1, 1j * leak)), "input2": injection((-leak, 1))}
    found = solve_tyler(synthetic.table(receiver(-10), leaky, n=1e10))
    np.testing.assert_allclose(found.c[0], receiver(-10), atol=leak / 10)


def test_the_closed_form_takes_the_longer_of_two_equal_states():
    table = synthetic.table(receiver(-10), {"short": STANDARD["both"], **STANDARD})
    table.state("short").n[:] = 100
    long_only = solve_tyler(synthetic.table(receiver(-10)))
    np.testing.assert_allclose(solve_tyler(table).c_std, long_only.c_std, rtol=0.01, atol=1e-12)
