"""Robot mode's slopes against finite differences of its own equations."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mekf_ros.filter.belief import Belief, set_attitude
from mekf_ros.filter.dense import square
from mekf_ros.filter.rotations import heading_error
from mekf_ros.filter.states import BIAS
from mekf_ros.modes.robot import step as sums
from mekf_ros.modes.robot.field import Field, field_row, seen_field
from mekf_ros.modes.robot.gravity import advance_velocity
from mekf_ros.modes.robot.heading import Heading
from mekf_ros.modes.robot.hypothesis import Hypothesis, carry
from mekf_ros.modes.robot.model import Model
from mekf_ros.modes.robot.states import BODY_VELOCITY, RESIDUAL, ROBOT_SIZE
from mekf_ros.modes.robot.sunlight import fuse_sun

G, NUDGE = 9.80665, 1e-6
seeds = pytest.mark.parametrize("seed", range(3))


def one_step(seed):
    """A step of a steady turn, and the belief that carried it."""
    random, step, carrier = np.random.default_rng(seed), sums.Step(), Belief(size=ROBOT_SIZE)
    set_attitude(carrier, tuple(random.normal(size=4)))
    start, rate = carrier.copy(), tuple(random.normal(size=3))
    sums.begin(step, carrier)
    for _ in range(20):
        sums.add_turn(step, carrier, rate, 0.005)
        back = Rotation.from_quat(carrier.attitude).inv()
        sums.add_rate(step, rate, 0.005)
        sums.add_force(step, carrier.rotation, tuple(back.apply([0, 0, G])), 0.005)
        sums.add_field(step, carrier.rotation, tuple(back.apply([0, 0.4, -0.9])), rate)
    sums.close(step, carrier)
    return step, start


def nudged(belief, error):
    belief = belief.copy()
    turned = Rotation.from_rotvec(error[:3]) * Rotation.from_quat(belief.attitude)
    set_attitude(belief, tuple(turned.as_quat()))
    belief.bias = tuple(belief.bias + error[3:6])
    for state in range(6, ROBOT_SIZE):
        belief.appended[state] += error[state]
    return belief


def differences(function, belief):
    nudges = NUDGE * np.eye(ROBOT_SIZE)
    columns = [function(nudged(belief, e)) - function(nudged(belief, -e)) for e in nudges]
    return np.transpose(columns) / (2.0 * NUDGE)


def transition(move, belief):
    """Column j of Φ is what the covariance eⱼ·eⱼᵀ becomes, in its own column."""
    columns = []
    for state in range(ROBOT_SIZE):
        probe = belief.copy()
        square(probe.covariance, ROBOT_SIZE)[state, state] = 1.0
        columns.append(square(move(probe).covariance, ROBOT_SIZE)[:, state].copy())
    return np.transpose(columns)


@seeds
def test_the_attitude_s_transition(seed):
    step, start = one_step(seed)

    def move(belief):
        carry(Hypothesis(belief), step)
        return belief

    def error(belief):
        turn = Rotation.from_quat(move(belief).attitude) * Rotation.from_quat(step.end).inv()
        return turn.as_rotvec()

    np.testing.assert_allclose(transition(move, start)[:3], differences(error, start), atol=1e-7)


@seeds
def test_the_velocity_s_transition(seed):
    """Within a step it is of first order: the gyro's errors reach r only through the tilt."""
    step, start = one_step(seed)

    def move(belief):
        hypothesis = Hypothesis(belief)
        carry(hypothesis, step)
        advance_velocity(hypothesis, step)
        return belief

    rows = slice(RESIDUAL, RESIDUAL + 2)
    slopes = transition(move, start)[rows]
    expected = differences(lambda belief: np.array(move(belief).appended[rows]), start)
    through_gyro = [*range(BIAS, BIAS + 3), *range(BODY_VELOCITY + 6, BODY_VELOCITY + 15)]
    expected[:, through_gyro] *= 2.0  # the tilt is taken at the step's end, not at its middle
    np.testing.assert_allclose(slopes, expected, atol=1e-6)


@seeds
@pytest.mark.parametrize("axis", np.eye(3))
def test_the_field_s_rows(seed, axis):
    step, belief = one_step(seed)
    start = Rotation.from_quat(step.start)

    def seen(belief):
        frame = Rotation.from_quat(belief.attitude) * start.inv()
        return axis @ frame.apply(seen_field(belief, step, Field(unit=1.0)))

    expected = -differences(seen, belief)
    field_row(belief, step, tuple(np.eye(3).ravel()), tuple(axis), (0.0, 0.4, -0.9))
    np.testing.assert_allclose(belief.jacobian[:ROBOT_SIZE], expected, atol=1e-7)


def test_the_sun_s_row():
    """With a prior of I, P·Hᵀ is the row itself."""
    sun, belief = np.array([0.8, 0.36, 0.48]), Belief(size=ROBOT_SIZE)
    slopes = -differences(
        lambda each: heading_error(Rotation.from_quat(each.attitude).apply(sun), sun), belief
    )
    square(belief.covariance, 3)[:] = np.eye(3)
    step = sums.Step(sun=tuple(sun), suns=1.0)
    fuse_sun(Hypothesis(belief), step, Heading(reference=tuple(sun)), Model(), 1e-6, False)
    np.testing.assert_allclose(belief.spread[:3], slopes[:3], atol=1e-7)
