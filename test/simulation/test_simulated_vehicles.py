import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mekf_ros.errors import InputError
from mekf_ros.simulation.car import simulate_car
from mekf_ros.simulation.motions import MOTIONS
from mekf_ros.simulation.robot import FIELD, simulate_robot

PERFECT = {
    "gyro_bias": (0, 0, 0),
    "gyro_noise_density": 0,
    "gyro_bias_random_walk": 0,
    "accel_noise_density": 0,
    "accel_bias_stddev": 0,
    "mag_noise": 0,
}


@pytest.mark.parametrize("latitude", [34.0, -60.0])
def test_the_car_senses_the_earths_turn_and_gravity(latitude):
    samples = simulate_car(1, 200.0, latitude)
    truth = Rotation.from_quat(samples.truth.vectors)
    swaying = (truth[:-1].inv() * truth[1:]).as_rotvec() / 0.01
    spin = truth[1:].apply(samples.gyro[1:] - swaying).mean(axis=0)
    pole = np.array([0, np.cos(np.radians(latitude)), np.sin(np.radians(latitude))])
    np.testing.assert_allclose(spin, 7.292115e-5 * pole, atol=1e-7)
    gravity = 9.7803 * (1 + 0.0053 * pole[2] ** 2) - 380 * 3.1e-6
    np.testing.assert_allclose(truth.apply(samples.accel).mean(axis=0), [0, 0, gravity], atol=2e-3)


def test_the_car_sways_and_goes_nowhere():
    samples = simulate_car(2, 200.0)
    truth = Rotation.from_quat(samples.truth.vectors)
    about_x, about_y, about_z = np.ptp(np.degrees((truth[0].inv() * truth).as_rotvec()), axis=0)
    assert 1.5 > about_y > about_x > 0.1 > about_z
    force = truth.apply(samples.accel)
    velocity = np.cumsum(force - force.mean(axis=0), axis=0) * 0.01
    assert np.all((np.ptp(velocity, axis=0) > 0.005) & (np.ptp(velocity, axis=0) < 0.1))


@pytest.mark.parametrize("motion", MOTIONS)
def test_perfect_robot_sensors_agree_with_the_truth(motion):
    samples = simulate_robot(motion, 3, 30.0, 200.0, **PERFECT)
    truth = Rotation.from_quat(samples.truth.vectors)
    turns = samples.gyro / 200.0
    coning = np.cross(turns[:-1], turns[1:]) / 12
    np.testing.assert_allclose(
        turns[1:] + coning, (truth[:-1].inv() * truth[1:]).as_rotvec(), atol=3e-7
    )
    np.testing.assert_allclose(truth.apply(samples.mag.vectors) - FIELD, 0, atol=1e-15)
    acceleration = truth.apply(samples.accel) - (0, 0, 9.80665)
    np.testing.assert_allclose(acceleration[samples.t < 4.9], 0, atol=1e-9)
    speed = np.linalg.norm(np.cumsum(acceleration, axis=0) / 200.0, axis=1).max()
    assert speed < 1e-9 if motion == "rest" else 0.3 < speed < 10.0


def test_robot_noise_is_as_asked():
    samples = simulate_robot("rest", 4, 60.0, 400.0, (0.1, 0, 0), mag_rate=50.0)
    np.testing.assert_allclose(samples.gyro.mean(axis=0), (0.1, 0, 0), atol=3e-4)
    np.testing.assert_allclose(samples.gyro.std(axis=0), 2e-4 * 20, rtol=0.03)
    np.testing.assert_allclose(samples.accel.std(axis=0), 2e-3 * 20, rtol=0.03)
    np.testing.assert_allclose(np.diff(samples.mag.t), 0.02)
    assert simulate_robot("rest", duration=1.0, mag_rate=0).mag is None


def test_an_unknown_motion_is_refused():
    with pytest.raises(InputError, match="handheld"):
        simulate_robot("walking")
