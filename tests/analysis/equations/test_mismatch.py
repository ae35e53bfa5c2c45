"""The echoes between a source and the receiver, against a sum over bounces and a worked example."""

import numpy as np

from polbench.analysis.equations.mismatch import bounce_matrix, thermal_excess

G, R = np.array([[0.1, 0.1], [0.1, 0.1j]]), np.diag([0.25, 0.25j])


def test_the_arriving_wave_is_the_sum_of_all_its_echoes():
    echoes = sum(np.linalg.matrix_power(G @ R, count) for count in range(30))
    np.testing.assert_allclose(bounce_matrix(G, R), echoes, atol=1e-15)
    np.testing.assert_allclose(
        bounce_matrix(G, R) @ [0.5, 0.5], [0.51281 + 0.01283j, 0.50031 + 0.00031j], atol=1e-5
    )


def test_a_fixture_at_room_temperature_differs_from_matched_loads():
    expected_k = [[9.480, 4.483 + 10.040j], [4.483 - 10.040j, -19.861]]
    np.testing.assert_allclose(296 * thermal_excess(G, R), expected_k, atol=1e-3)


def test_a_conjugate_match_takes_just_the_available_power():
    g = np.diag([0.3j, -0.5])
    incident = thermal_excess(g, g.conj()) + np.eye(2)
    np.testing.assert_allclose(np.diagonal(incident) * (1 - np.abs(np.diagonal(g)) ** 2), 1)
