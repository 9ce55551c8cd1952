"""Robot mode's slopes against finite differences of its own equations."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mekf_ros.filter.belief import Belief, set_attitude
from mekf_ros.filter.dense import STRIDE
from mekf_ros.filter.measurement import Measurement
from mekf_ros.motion.free import linearize_free
from mekf_ros.motion.rotor import linearize_rotor, measure_drag
from mekf_ros.motion.states import DRAG, LEVER_ARM, RESIDUAL, THRUST_AXIS, VELOCITY
from mekf_ros.motion.vehicle import linearize_vehicle
from mekf_ros.motion.velocity import predict_velocity
from mekf_ros.parameters.robot_tuning import FREE, ROTOR, VEHICLE, RobotTuning
from mekf_ros.sensors import compass, zero_rate
from mekf_ros.sensors.compass import COMPASS_SIZE as SIZE
from mekf_ros.states import imu_delta
from mekf_ros.states.strapdown import ACCEL_BIAS, Strapdown, predict_attitude

G, NUDGE, TUNING = 9.80665, 1e-6, RobotTuning()
FIELD = (0.0, 0.4, -0.9)
seeds = pytest.mark.parametrize("seed", range(3))


def one_step(seed):
    """The sums of a step in a turn that quickens, and the belief at its start."""
    random, carrier = np.random.default_rng(seed), Belief(size=SIZE)
    delta, field = imu_delta.ImuDelta(), compass.FieldSum(span=0.1)
    set_attitude(carrier, tuple(Rotation.from_rotvec(random.normal(0, (0.2, 0.2, 2))).as_quat()))
    start, rate = carrier.copy(), random.normal(0.0, 0.5, 3)
    start.appended[compass.FIELD], start.appended[compass.FIELD + 1] = FIELD[1:]
    delta.last_rate = tuple(rate)
    imu_delta.begin_delta(delta, carrier)
    for _ in range(20):
        rate = 1.002 * rate
        imu_delta.add_turn(delta, carrier, tuple(rate), 0.005)
        back = Rotation.from_quat(carrier.attitude).inv()
        imu_delta.add_force(delta, carrier.rotation, tuple(back.apply([0, 0, G])), 0.005)
        compass.add_field(field, carrier.rotation, tuple(back.apply(FIELD)), tuple(rate))
    imu_delta.close_delta(delta, carrier, tuple(rate))
    compass.close_sum(field)
    return delta, field, start


def nudged(belief, error):
    belief = belief.copy()
    turned = Rotation.from_rotvec(error[:3]) * Rotation.from_quat(belief.attitude)
    set_attitude(belief, tuple(turned.as_quat()))
    belief.bias = tuple(belief.bias + error[3:6])
    for state in range(6, SIZE):
        belief.appended[state] += error[state]
    return belief


def differences(function, belief):
    nudges = NUDGE * np.eye(SIZE)
    columns = [function(nudged(belief, e)) - function(nudged(belief, -e)) for e in nudges]
    return np.transpose(columns) / (2.0 * NUDGE)


def slopes(measurement):
    return np.reshape(measurement.jacobian, (3, STRIDE))[: measurement.rows, :SIZE]


def carried(belief, delta):
    strapdown, transition = Strapdown(), Measurement()
    predict_attitude(strapdown, belief, delta, transition)
    return strapdown, transition


def observation_slopes(linearize, start, delta):
    """H as written, and as the residual falls with each state. `linearize` fills a Measurement."""

    def linearized(belief):
        measurement = Measurement()
        linearize(belief, carried(belief, delta)[0], measurement)
        return measurement

    def residual(belief):
        measurement = linearized(belief)
        return -np.array(measurement.residual[: measurement.rows])

    return slopes(linearized(start.copy())), differences(residual, start)


@seeds
def test_the_attitude_s_transition(seed):
    delta, _, start = one_step(seed)

    def error(belief):
        carried(belief, delta)
        turn = Rotation.from_quat(belief.attitude) * Rotation.from_quat(delta.end).inv()
        return turn.as_rotvec()

    written = np.eye(3, SIZE) + slopes(carried(start.copy(), delta)[1])
    np.testing.assert_allclose(written, differences(error, start), atol=1e-6)


@seeds
@pytest.mark.parametrize("model", [FREE, VEHICLE, ROTOR])
def test_the_velocity_s_transition(seed, model):
    """But for the gyro's errors, which reach it through the attitude a step later."""
    delta, _, start = one_step(seed)
    transition = Measurement()

    def gained(belief):
        strapdown = carried(belief, delta)[0]
        change = predict_velocity(model, belief, strapdown, delta.span, TUNING, transition)
        return np.array(change[: transition.rows])

    expected, states = differences(gained, start), np.r_[:3, ACCEL_BIAS:SIZE]
    gained(start)
    np.testing.assert_allclose(slopes(transition)[:, states], expected[:, states], atol=1e-6)
    assert (abs(expected[:, VELOCITY : VELOCITY + 3]).max() > 0.01) == (model != ROTOR)


@seeds
@pytest.mark.parametrize("model", [FREE, VEHICLE])
def test_the_observation_of_the_residual(seed, model):
    delta, _, start = one_step(seed)

    def linearize(belief, strapdown, out):
        if model == FREE:
            linearize_free(belief, strapdown, delta, out)
        else:
            linearize_vehicle(belief, out)

    np.testing.assert_allclose(*observation_slopes(linearize, start, delta), atol=1e-6)


@seeds
def test_a_rotor_s_drag(seed):
    """At a residual that agrees with the drag, and for changes of the axis across itself."""
    delta, _, start = one_step(seed)
    axis = np.add(delta.force, (0.05, -0.03, 0.0))
    axis /= np.linalg.norm(axis)
    for index, value in enumerate(axis):
        start.appended[THRUST_AXIS + index] = value
    moved = start.copy()
    airspeed = measure_drag(moved, carried(moved, delta)[0], delta, TUNING).airspeed
    start.appended[RESIDUAL], start.appended[RESIDUAL + 1], _ = airspeed

    def linearize(belief, strapdown, out):
        linearize_rotor(belief, strapdown, measure_drag(belief, strapdown, delta, TUNING), out)

    written, expected = observation_slopes(linearize, start, delta)
    states = np.r_[RESIDUAL, RESIDUAL + 1, DRAG, LEVER_ARM : LEVER_ARM + 3]
    np.testing.assert_allclose(written[:, states], expected[:, states], atol=1e-5)
    bias, thrust = slice(ACCEL_BIAS, ACCEL_BIAS + 3), slice(THRUST_AXIS, THRUST_AXIS + 3)
    np.testing.assert_allclose(written[:, bias], expected[:, bias], atol=0.06)  # of 4
    across = np.eye(3) - np.outer(axis, axis)
    np.testing.assert_allclose(written[:, thrust] @ across, expected[:, thrust] @ across, atol=0.05)


@seeds
def test_the_field(seed):
    """But for the gyro's errors within the step."""
    delta, field, start = one_step(seed)

    def linearize(belief, strapdown, out):
        compass.linearize_field(
            compass.Compass(unit=1.0), field, belief, strapdown.frame, TUNING, out
        )

    written, expected = observation_slopes(linearize, start, delta)
    states = np.r_[:3, ACCEL_BIAS:SIZE]
    np.testing.assert_allclose(written[:, states], expected[:, states], atol=1e-5)


def test_the_zero_rate():
    delta, _, start = one_step(0)
    delta.rate, start.covariance[3 * (STRIDE + 1)] = (0.0, 0.0, 0.0), 1.0

    def linearize(belief, strapdown, out):
        seen = zero_rate.Stationarity()
        assert zero_rate.linearize_zero_rate(seen, belief, strapdown.rate, 0.1, TUNING, 3, out)

    np.testing.assert_allclose(*observation_slopes(linearize, start, delta), atol=1e-6)
