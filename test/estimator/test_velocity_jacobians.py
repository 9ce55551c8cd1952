"""The aids' H, and the level velocity's transition, against finite differences."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mekf_ros.filter.belief import Belief, set_attitude
from mekf_ros.filter.dense import STRIDE, square
from mekf_ros.filter.measurement import Measurement
from mekf_ros.filter.states import ATTITUDE, CORE_SIZE, YAW
from mekf_ros.modes.robot.aids import Aids
from mekf_ros.sensors.attitude import delayed, fuse_attitude, observe_attitude
from mekf_ros.sensors.body_velocity import linearize_vertical_bias
from mekf_ros.sensors.sun_bearing import linearize_sun
from mekf_ros.states.imu_delta import ImuDelta
from mekf_ros.states.level_velocity import LEVEL_VELOCITY, level_velocity, predict_level_velocity
from mekf_ros.states.strapdown import ACCEL_BIAS, Strapdown
from mekf_ros.states.track import Track, extend, recall

SIZE = Aids().size
TRUE = Rotation.from_rotvec((0.2, -0.3, 1.1))
LEVEL = slice(LEVEL_VELOCITY, LEVEL_VELOCITY + 2)
VELOCITY = np.array([4.0, -3.0, 0.0])
STEP = 1e-6


def belief_at(error=None):
    """Its velocity turns with the yaw."""
    error = np.zeros(SIZE) if error is None else error
    belief = Belief(size=SIZE, bias=tuple(error[3:CORE_SIZE]))
    set_attitude(belief, tuple((Rotation.from_rotvec(error[:3]) * TRUE).as_quat()))
    values = np.frombuffer(belief.appended)
    values[CORE_SIZE:SIZE] = error[CORE_SIZE:]
    values[LEVEL] = Rotation.from_rotvec((0, 0, error[YAW])).apply(VELOCITY)[:2] + error[LEVEL]
    return belief


def by_differences(function):
    steps = STEP * np.eye(SIZE)
    return np.transpose([function(belief_at(h)) - function(belief_at(-h)) for h in steps]) / (
        2 * STEP
    )


def check(linearize, states=slice(None)):
    """The residual must be zero at the truth, and fall by H for each step of the estimate."""
    out = Measurement()

    def residual(belief):
        linearize(belief, out)
        return np.array(out.residual[: out.rows])

    expected = -by_differences(residual)
    np.testing.assert_allclose(residual(belief_at()), 0.0, atol=1e-9)
    slopes = np.reshape(out.jacobian, (3, STRIDE))[: out.rows, :SIZE]
    np.testing.assert_allclose(slopes[:, states], expected[:, states], atol=1e-5)


def late(aid):
    """Read 0.2 s ago, in a turn; with a coarse noise, so that R leaves the rows unmixed."""
    back = Rotation.from_rotvec((0.01, 0.02, -0.06))
    aid.turn, aid.rate = tuple(back.as_matrix().ravel()), (-0.05, -0.1, 0.3)
    aid.gained, aid.force = (tuple(TRUE.inv().apply(v)) for v in ((0, 0, 1.96), (0.8, 0.5, 9.8)))
    aid.stated, aid.variance = tuple(1e9 * np.eye(3).ravel()), 1e9
    return TRUE * back


def test_gnss():
    gnss = Aids().gnss
    late(gnss)
    gnss.reading = gnss.steadied = tuple(VELOCITY)
    check(gnss.linearize)


def test_wheels():
    wheels = Aids().wheels
    then = late(wheels)
    wheels.reading, wheels.left = (
        tuple(then.inv().apply(np.add(VELOCITY, (0, 0, 0.4)))),
        (0.0, 1.0, 0.0),
    )
    check(wheels.linearize)


def test_the_wheels_yaw_rate():
    check(lambda belief, out: linearize_vertical_bias(belief, 0.0, 1.0, out))


def test_the_sun():
    sun = Aids().sun
    sun.reference, sun.variance = (0.6, -0.48, 0.64), 1.0
    sun.reading = tuple(TRUE.inv().apply(sun.reference))
    check(lambda belief, out: linearize_sun(sun, belief, out))


@pytest.mark.parametrize("kept", [(1.0, 1.0, 1.0), (1.0, 1.0, 0.0), (0.0, 0.0, 1.0)])
def test_an_attitude_sensor(kept):
    sensor = Aids().tracker
    sensor.measured, sensor.kept, sensor.pointer = tuple(TRUE.as_quat()), kept, (1.0, 0.0, 0.0)
    sensor.axes, sensor.rate = (
        tuple(Rotation.from_rotvec((0.3, 0.1, 0)).as_matrix().ravel()),
        (1, 2, 3),
    )
    expected = -by_differences(lambda b: np.array(observe_attitude(sensor, delayed(sensor, b))[0]))
    fuse_attitude(sensor, belief_at(), 0)
    slopes = np.reshape(sensor.measurement.jacobian, (3, STRIDE))[:, :SIZE]
    np.testing.assert_allclose(slopes, expected, atol=1e-5)


def test_the_level_velocity_takes_the_errors_of_tilt_and_bias():
    span, force = 0.1, np.array([1.0, -2.0, 9.0])

    def predict(belief):
        turned = span * np.reshape(belief.rotation, (3, 3))
        impulse = turned @ (force - belief.appended[ACCEL_BIAS : ACCEL_BIAS + 3])
        strapdown = Strapdown(turned=tuple(turned.ravel()), impulse=tuple(impulse))
        delta = ImuDelta(span=span, covered=span, forces=1.0)
        predict_level_velocity(belief, strapdown, delta, Measurement())
        return np.array(level_velocity(belief)[:2])

    expected, belief = by_differences(predict), belief_at()
    square(belief.covariance, SIZE)[:] = np.eye(SIZE)
    predict(belief)
    states = [ATTITUDE, ATTITUDE + 1, *range(ACCEL_BIAS, ACCEL_BIAS + 3)]
    np.testing.assert_allclose(
        square(belief.covariance, SIZE)[LEVEL, states], expected[:, states], atol=1e-6
    )


def test_the_track_recalls_a_steady_turn():
    track, rate = Track(), np.array([0.1, -0.2, 0.5])
    for _ in range(30):
        extend(
            track,
            tuple(Rotation.from_rotvec(0.1 * rate).as_quat()),
            tuple(rate),
            tuple(0.1 * rate),
            0.1,
        )
    carried, _, force_sum = recall(track, 0.73)
    assert (Rotation.from_quat(carried) * Rotation.from_rotvec(-2.27 * rate)).magnitude() < 1e-9
    np.testing.assert_allclose(force_sum, 2.27 * rate)
