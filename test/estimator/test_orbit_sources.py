"""The CubeSat's measurement models against finite differences, and the noise estimates."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from mekf_ros.filter.belief import Belief, set_attitude
from mekf_ros.filter.dense import STRIDE
from mekf_ros.filter.measurement import Measurement
from mekf_ros.filter.noise import CorrelatedNoise, learn_correlated_noise
from mekf_ros.filter.states import lay_out
from mekf_ros.sensors.orbit_mag import linearize_field
from mekf_ros.sensors.sun import linearize_sun
from mekf_ros.sensors.vector_source import VectorSource
from mekf_ros.states.earthshine import Earthshine
from mekf_ros.states.mag_calibration import MagCalibration

REFERENCE, ZENITH = np.array([0.48, 0.6, 0.64]), np.array([0.0, 0.51, 0.68])


def field(attitude, states):
    return (np.eye(3) + states[9:18].reshape(3, 3)) @ attitude.inv().apply(REFERENCE) + states[6:9]


def sun(attitude, states):
    up = ZENITH / np.linalg.norm(ZENITH)
    light = REFERENCE + (REFERENCE @ ZENITH) * (states[19:22] - states[18] * up)
    return attitude.inv().apply(light / np.linalg.norm(light))


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("read", [field, sun])
def test_the_residual_is_h_times_the_error(read, seed):
    random, calibration = np.random.default_rng(seed), MagCalibration()
    earthshine = Earthshine(zenith=tuple(ZENITH))
    belief, out = Belief(size=lay_out(calibration, earthshine)), Measurement()
    attitude = Rotation.from_quat(random.standard_normal(4))
    states, error = random.normal(0.0, [[0.1], [1e-6]], (2, belief.size))
    set_attitude(belief, tuple(attitude.as_quat()))
    np.frombuffer(belief.appended)[: belief.size] = states
    reading = read(Rotation.from_rotvec(error[:3]) * attitude, states + error)
    source = VectorSource(reading=tuple(reading), reference=tuple(REFERENCE))
    if read is field:
        linearize_field(source, calibration, belief, out)
    else:
        linearize_sun(source, earthshine, belief, out)
    jacobian = np.reshape(out.jacobian, (3, STRIDE))[:, : belief.size]
    assert np.linalg.norm(out.residual) > 1e-7
    np.testing.assert_allclose(jacobian @ error, out.residual, atol=1e-10)


@pytest.mark.parametrize("lasting", [0.0, 4.0])
def test_correlated_noise_is_told_from_white(lasting):
    random, noise, found = np.random.default_rng(0), CorrelatedNoise(hold=1.0), []
    slow = lfilter([np.sqrt(lasting * (1.0 - 0.98**2))], [1.0, -0.98], random.standard_normal(9000))
    for residual in slow + random.standard_normal(len(slow)):
        learn_correlated_noise(noise, (residual, 0.0, 0.0), 1, 1.0, 1.0)
        found.append(noise.variance)
    assert np.mean(found[1000:]) == pytest.approx(lasting, rel=0.25, abs=0.001)
