"""What each hypothesis believes at the start."""

import math

from mekf_ros.filter.belief import Belief, add_noise, reset_covariance
from mekf_ros.filter.dense import write_vector
from mekf_ros.filter.states import BIAS
from mekf_ros.modes.robot.contest import Contest
from mekf_ros.modes.robot.doubts import reopen
from mekf_ros.modes.robot.gravity import forget_velocity
from mekf_ros.modes.robot.model import Model
from mekf_ros.modes.robot.states import ACCEL_BIAS, BODY_VELOCITY, FIELD, GYRO_MATRIX
from mekf_ros.parameters.numeric import NumericSettings

_USUAL_BIAS = math.radians(0.3) ** 2  # of a MEMS gyro that was calibrated at the factory
_WIDE_SCALE = 1.5**2  # times the variance, in one that was not


def open_contest(contest: Contest, model: Model, settings: NumericSettings, belief: Belief) -> None:
    """`belief` has the attitude, and the wide prior of the bias."""
    usual = contest.trusting.belief = belief.copy()
    usual.size = FIELD
    forget_velocity(contest.trusting, model)
    add_noise(usual, BODY_VELOCITY, 3, model.speed**2)
    write_vector(usual.appended, ACCEL_BIAS, settings.initial_accel_bias)
    add_noise(usual, ACCEL_BIAS, 3, settings.accel_bias_variance)
    for index, value in enumerate(settings.initial_gyro_errors):
        usual.appended[GYRO_MATRIX + index] = value
    add_noise(usual, GYRO_MATRIX, 9, settings.scale_variance)

    contest.doubting = contest.trusting.copy()
    contest.doubting.score = math.log(model.wide_odds)
    wide = (
        _WIDE_SCALE * settings.scale_variance,
        model.wide_accel_bias**2 * settings.accel_bias_variance,
    )
    reopen(contest.doubting.belief, *wide)
    reset_covariance(usual, BIAS, 3, min(settings.initial_bias_variance, _USUAL_BIAS))
    contest.slipping = contest.trusting.copy()
    contest.slipping.score = -model.slip_handicap
