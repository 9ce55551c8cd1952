"""The bound against least squares over a whole run, solved at once."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mekf_ros.filter.error_measures import error_vector
from mekf_ros.parameters.settings import load_settings
from mekf_ros.simulation.spacecraft import CASES, simulate_spacecraft
from mekf_ros.studies.monte_carlo import spacecraft_bound


@pytest.mark.parametrize("eclipse", [False, "start"])
def test_the_bound_is_the_best_linear_estimate(eclipse):
    case = CASES["large"].with_sensors(gyro_noise_density=0.0, gyro_bias_random_walk=0.0)
    samples = simulate_spacecraft(case, 1, 300.0, eclipse)
    truth = Rotation.from_quat(samples.truth.vectors)
    turned = 0.1 * np.cumsum(truth.as_matrix(), axis=0)
    turned -= 0.05 * (truth.as_matrix() + truth[0].as_matrix())

    # The unknowns are the errors of the first attitude and of the bias.
    prior = np.repeat([case.initial_orientation_stddev, case.initial_bias_stddev], 3)
    design = [np.diag(1 / prior)]
    residual = [np.append(np.zeros(3), -samples.true_bias.vectors[0]) / prior]
    for name, stddev in (("sun", case.sun_stddev), ("mag", case.mag_stddev)):
        stream, references = getattr(samples, name), getattr(samples, f"{name}_reference").vectors
        for second, measured in zip(stream.t.astype(int), stream.vectors):
            reference = references[second] / np.linalg.norm(references[second])
            carry = np.hstack([np.eye(3), -turned[10 * second]])
            design.append(np.cross(np.eye(3), reference) @ carry / stddev)
            seen = truth[10 * second].apply(measured / np.linalg.norm(measured))
            residual.append((seen - reference) / stddev)
    design, residual = np.vstack(design), np.concatenate(residual)
    covariance = np.linalg.inv(design.T @ design)
    solution = covariance @ design.T @ residual

    bound = spacecraft_bound(samples, load_settings("spacecraft", case.parameters()))
    error = error_vector(samples.truth.vectors[-1], bound.orientation[-1])
    np.testing.assert_allclose(error, carry @ solution, atol=1e-5)
    np.testing.assert_allclose(
        bound.bias[-1] - samples.true_bias.vectors[-1], solution[3:], atol=1e-7
    )
    np.testing.assert_allclose(bound.covariance[-1], carry @ covariance @ carry.T, rtol=1e-5)
