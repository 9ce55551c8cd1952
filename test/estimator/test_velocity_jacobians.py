"""The velocity's transition and both aids' rows of H, against finite differences."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mekf_ros.filter.belief import Belief, set_attitude
from mekf_ros.filter.dense import square
from mekf_ros.filter.states import lay_out
from mekf_ros.sensors.body_velocity import BodyVelocity
from mekf_ros.sensors.velocity.state import Velocity, accelerate, shift_pivot, tie_to_yaw
from mekf_ros.sensors.velocity.track import Moment, Track, blur, recall, remember
from mekf_ros.sensors.world_velocity import WorldVelocity

STEP, ACCEL_BIAS = 1e-6, 6
RATE = (0.2, -0.1, 0.5)


def scene(seed):
    random = np.random.default_rng(seed)
    velocity, wheels, gnss = Velocity(pivot=(4.0, -7.0, 0.0)), BodyVelocity(), WorldVelocity()
    belief = Belief(size=lay_out(velocity, wheels, gnss, start=ACCEL_BIAS + 3))
    set_attitude(belief, tuple(random.normal(size=4)))
    np.frombuffer(belief.appended)[6 : belief.size] = random.normal(0.0, 0.05, belief.size - 6)
    belief.appended[velocity.level], belief.appended[velocity.level + 1] = random.normal(0, 3, 2)
    track, turn = Track(), tuple(Rotation.from_rotvec(0.1 * np.array(RATE)).as_quat())
    for _ in range(20):
        remember(track, turn, RATE, tuple(random.normal(0.0, 0.5, 3)), 0.1)
    return random, belief, velocity, wheels, gnss, track


def perturbed(belief, velocity, error):
    """The truth that has this error: e turns with the yaw."""
    truth = belief.copy()
    attitude = Rotation.from_rotvec(error[:3]) * Rotation.from_quat(belief.attitude)
    set_attitude(truth, tuple(attitude.as_quat()))
    values, level = np.frombuffer(truth.appended), slice(velocity.level, velocity.level + 2)
    values[6 : belief.size] += error[6:]
    values[level] = about_z(error[2]).apply([*values[level], 0.0])[:2]
    return truth


def about_z(angle):
    return Rotation.from_rotvec((0.0, 0.0, angle))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["wheels", "gnss"])
def test_a_row_of_h_is_the_slope_of_the_residual(name, seed):
    random, belief, velocity, wheels, gnss, track = scene(seed)
    aid, moment = {"wheels": wheels, "gnss": gnss}[name], Moment()
    direction = about_z(random.uniform(0, 6)).apply((1.0, 0.0, 0.0))
    aid.reading = aid.steadied = velocity.pivot if aid is gnss else tuple(random.normal(0, 5, 3))

    def residual(belief, direction):
        recall(track, belief.rotation, 0.25 + belief.appended[aid.delay], moment)
        return aid.residual(velocity, belief, moment, tuple(direction))

    # Wheels that agree with the IMU change as the force, less the turn of the velocity, says.
    residual(belief.copy(), direction)
    values = np.frombuffer(belief.appended)
    mounting, lever = (values[at : at + 3] for at in (wheels.mounting_error, wheels.lever_arm))
    in_body = (1.0 + values[wheels.scale_error]) * np.array(aid.reading)
    in_body += np.cross(mounting, aid.reading) - np.cross(RATE, lever)
    aid.slope = tuple(moment.force @ np.reshape(moment.rotation, (3, 3)) - np.cross(RATE, in_body))

    at_estimate = residual(belief, direction)
    row = np.frombuffer(belief.jacobian)[: belief.size].copy()
    belief.jacobian = Belief().jacobian
    for state, error in enumerate(STEP * np.eye(belief.size)):
        at_truth = residual(perturbed(belief, velocity, error), about_z(error[2]).apply(direction))
        assert (at_estimate - at_truth) / STEP == pytest.approx(row[state], abs=1e-4), state


@pytest.mark.parametrize("seed", range(3))
def test_the_covariance_follows_an_error_through_a_step(seed):
    """With P = δ·δᵀ, the step must leave P = δ'·δ'ᵀ. The gyro turns the yaw by an error too."""
    random, belief, velocity, *_ = scene(seed)
    error, missed = STEP * random.normal(size=belief.size), 0.7
    truth, level = perturbed(belief, velocity, error), slice(velocity.level, velocity.level + 2)
    covariance = square(belief.covariance, belief.size)
    covariance[:] = np.outer(error, error)
    force, shift = random.normal(0.0, 5.0, 3), (1.5, -2.0, 0.0)

    tie_to_yaw(velocity, belief, 1.0)
    transition = np.eye(belief.size)
    transition[2, 3] = missed
    covariance[:] = transition @ covariance @ transition.T
    tie_to_yaw(velocity, belief, -1.0)
    turn = about_z(missed * error[3])
    set_attitude(truth, tuple((turn * Rotation.from_quat(truth.attitude)).as_quat()))
    for each in (belief, truth):
        turned = 0.1 * np.reshape(each.rotation, (3, 3))
        gained = turned @ (force - np.frombuffer(each.appended)[ACCEL_BIAS : ACCEL_BIAS + 3])
        shift_pivot(velocity, each, shift)
        accelerate(velocity, each, tuple(gained), ACCEL_BIAS, tuple(turned.ravel()))

    back = about_z(-error[2] - missed * error[3])
    apart = back.apply([*truth.appended[level], 0.0])[:2] - belief.appended[level]
    np.testing.assert_allclose(covariance[level, 0] / error[0], apart, rtol=1e-4)


def test_the_blurred_past_is_the_mean_of_the_sharp_ones():
    _, belief, *_, track = scene(0)
    moment, sharp = Moment(), []
    for age in np.linspace(0.1, 0.9, 801):
        recall(track, belief.rotation, age, moment)
        sharp.append(moment.gained)
    blur(track, moment, 0.5, 0.4)
    np.testing.assert_allclose(moment.gained, np.mean(sharp, axis=0), atol=3e-3)
