"""A sensor of the whole attitude: a star tracker, motion capture, visual odometry.

It reads Z = Wᵀ·exp(v)·R·M, with its world W, mounting M and noise v. The residual log(W·Z·Mᵀ·R̂ᵀ)
is δα + v at any size. An axis with a very large variance is left out exactly: two axes fix a
direction, and one a heading.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    EYE,
    UP,
    ZERO,
    ZERO_MATRIX,
    Matrix,
    Vector,
    add,
    angle_between,
    apply,
    blend,
    congruence,
    cross,
    diagonal_of,
    dot,
    inverse,
    matrix_add,
    norm,
    outer,
    product,
    row_of,
    scale,
    subtract,
    trace,
    transpose,
    unit,
)
from mekf_ros.filter.belief import (
    UNKNOWN,
    Belief,
    add_noise,
    add_noise_block,
    mix,
    reset_covariance,
    set_attitude,
    variance_of,
)
from mekf_ros.filter.gate import FUSE, REJECT, RESET, Gate
from mekf_ros.filter.measurement import (
    Measurement,
    begin,
    set_correlated_noise,
    set_slope,
    set_slope_block,
)
from mekf_ros.filter.noise import WhiteNoise, learn_white_noise
from mekf_ros.filter.rotations import (
    IDENTITY,
    Quaternion,
    conjugate,
    exp,
    logarithm,
    matrix_of,
    multiply,
    normalise,
    rotate,
)
from mekf_ros.filter.states import ABSENT, ATTITUDE, BIAS, states
from mekf_ros.filter.update import CORRECT_ALL, GAUSSIAN, Innovation, fuse
from mekf_ros.filter.variants import MEKF_REF
from mekf_ros.jit.kernels import Struct, kernel, part
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.context import Reading
from mekf_ros.sensors.events import FOLLOWED, MISFIT
from mekf_ros.sensors.table import ATTITUDE_FIX
from mekf_ros.sensors.tally import Tally, note, note_value, note_verdict

_LEFT_OUT = 1.0  # rad²: an axis as uncertain as this says nothing
_LINEAR = 0.02  # rad: a larger residual is taken whole, not through the variant's Jacobian
_LOST = 0.1  # rad²: an estimate as far off and as unsure has nothing to add to a fix
_APART = 0.05  # rad
_CALM = 0.3  # of the learnt variance: one step in fifty of true noise has so small a square
_MISFIT = 10.0  # times the stated variance, from which users are told
_MEAN_SHARE = 0.2  # of each residual in their mean, whose variance is then a ninth of theirs
_BIAS_FIXES = 10.0  # or seconds, if that is longer: how soon a lasting residual moves the bias
_LARGEST_DRIFT = 0.1  # rad/s


@dataclass(slots=True)
class Attitude(Struct):
    delay: int = states(1)  # s from the measurement to its stamp, in a mode that lays it out
    rate: Vector = ZERO  # in the world, for that
    gate: Gate = part(Gate)
    scatter: WhiteNoise = part(WhiteNoise)
    measurement: Measurement = part(Measurement)
    # The fix at hand.
    measured: Quaternion = IDENTITY  # the filter's world from the IMU
    axes: Matrix = EYE  # as rows, in the filter's world
    noise: Matrix = EYE  # about those axes, as stated
    kept: Vector = ZERO  # 1 for each of them that is measured
    pointer: Vector = ZERO  # the IMU direction whose heading counts, when one axis is left
    # Fixes gathered for one update, as errors of an attitude that the gyro carries.
    error_sum: Vector = ZERO
    gathered: float = 0.0
    count: float = 0.0  # with those that were left out
    # What `judge_attitude` makes of it.
    overrules: bool = False
    drift_variance: float = 0.0  # to add to the bias
    process_noise: float = 0.0  # and to the attitude
    extra_noise: float = 0.0  # rad² about each axis, beyond what is stated
    loss: float = GAUSSIAN
    predicted: float = 0.0  # the estimate's variance about each axis
    mean_error: Vector = ZERO
    seen_at: float = -math.inf


@kernel
def read_attitude(
    sensor: Attitude, settings: NumericSettings, reading: Reading, output_from_filter: Quaternion
) -> None:
    x, y, z = reading.vector
    filter_from_room = multiply(conjugate(output_from_filter), settings.attitude_world)
    filter_from_sensor = multiply(filter_from_room, normalise((x, y, z, reading.scalar)))
    sensor.measured = multiply(filter_from_sensor, conjugate(settings.attitude_mounting))
    if reading.covariance[0] > 0.0:  # ROS states it about the world's axes
        sensor.axes, noise = matrix_of(conjugate(filter_from_room)), reading.covariance
    else:
        x, y, z = settings.attitude_stddev
        sensor.axes = matrix_of(conjugate(filter_from_sensor))
        noise = diagonal_of((x * x, y * y, z * z))
    x, y, z = noise[0] < _LEFT_OUT, noise[4] < _LEFT_OUT, noise[8] < _LEFT_OUT
    sensor.noise, sensor.kept = noise, (1.0 * x, 1.0 * y, 1.0 * z)
    pointer = (0.0, 1.0, 0.0) if sensor.kept == (1.0, 0.0, 0.0) else (1.0, 0.0, 0.0)
    sensor.pointer = rotate(settings.attitude_mounting, pointer)


@kernel
def shows_yaw(sensor: Attitude) -> bool:
    return norm(apply(diagonal_of(sensor.kept), apply(sensor.axes, UP))) > 0.9


@kernel
def is_whole(sensor: Attitude) -> bool:
    return sensor.kept == (1.0, 1.0, 1.0)


@kernel
def attitude_error(sensor: Attitude, attitude: Quaternion) -> tuple[Vector, Matrix]:
    """The turn about the measured axes that brings `attitude` to the fix, in the world; and H."""
    kept, axes = sensor.kept, sensor.axes
    step = multiply(sensor.measured, conjugate(attitude))
    if is_whole(sensor):
        return logarithm(step), axes
    if dot(kept, kept) == 2.0:
        free = apply(transpose(axes), subtract((1.0, 1.0, 1.0), kept))
        expected = rotate(conjugate(step), free)
        axis = unit(cross(expected, free))
        axis = unit(logarithm(step)) if axis == ZERO else axis
        return scale(axis, angle_between(expected, free)), product(diagonal_of(kept), axes)
    normal, expected = apply(transpose(axes), kept), rotate(attitude, sensor.pointer)
    rise, seen = dot(expected, normal), rotate(sensor.measured, sensor.pointer)
    flat = add(expected, normal, -rise)
    error = scale(normal, math.atan2(dot(cross(flat, seen), normal), dot(flat, seen)))
    return error, outer(kept, add(normal, flat, -rise / max(dot(flat, flat), 1e-3)))


@kernel
def observe_attitude(sensor: Attitude, attitude: Quaternion) -> tuple[Vector, Matrix, Matrix]:
    """z, H and R about the sensor's axes. An axis that is left out has a zero z and H."""
    (error, slopes), (x, y, z) = attitude_error(sensor, attitude), sensor.kept
    mask, extra = diagonal_of(sensor.kept), sensor.extra_noise
    added = diagonal_of((extra + (1.0 - x), extra + (1.0 - y), extra + (1.0 - z)))
    residual = apply(mask, apply(sensor.axes, error))
    return residual, slopes, matrix_add(congruence(mask, sensor.noise), added, 1.0)


@kernel
def stated_variance(sensor: Attitude) -> float:
    """The mean over the axes that are measured."""
    noise, kept = sensor.noise, sensor.kept
    return dot(kept, (noise[0], noise[4], noise[8])) / max(dot(kept, kept), 1.0)


@kernel
def judge_attitude(
    sensor: Attitude,
    attitude: Quaternion,
    covariance: Matrix,
    settings: NumericSettings,
    tally: Tally,
    now: float,
) -> bool:
    """Whether to fuse the fix at hand into an estimate with this covariance."""
    rows = int(dot(sensor.kept, sensor.kept))
    if rows == 0:
        return False
    residual, slopes, noise = observe_attitude(sensor, attitude)
    predicted, verdict = congruence(slopes, covariance), FUSE
    nis = dot(residual, apply(inverse(matrix_add(predicted, noise, 1.0)), residual))
    error = _unwrapped(apply(transpose(sensor.axes), residual), sensor.gate.residual)
    interval = max(now - sensor.seen_at, 1e-3)
    drift = norm(subtract(error, sensor.gate.residual)) / interval
    if settings.recovery:
        verdict = sensor.gate.judge(Innovation(error, ZERO, nis, 0.0), now)
        _learn_noise(sensor, error, rows, trace(predicted) / rows, verdict)
        sensor.loss = sensor.gate.limit
    sensor.overrules = False
    sensor.drift_variance = sensor.process_noise / (_BIAS_FIXES * max(interval, 1.0)) ** 2
    if verdict == RESET:
        sensor.overrules, sensor.drift_variance = True, min(drift, _LARGEST_DRIFT) ** 2
        note(tally, ATTITUDE_FIX, FOLLOWED)
    elif verdict == FUSE:
        sensor.overrules |= dot(error, error) > _LOST and trace(covariance) > _LOST
    unexplained = min(sensor.extra_noise, dot(error, error) / rows - _MISFIT * sensor.predicted)
    is_settled = sensor.scatter.count >= sensor.scatter.memory  # at first it holds the gyro's bias
    if is_settled and unexplained > _MISFIT * stated_variance(sensor):
        note_value(tally, ATTITUDE_FIX, MISFIT, math.sqrt(sensor.extra_noise * rows))
    sensor.seen_at = now
    note_verdict(tally, ATTITUDE_FIX, verdict != REJECT, max(sensor.count, 1.0), nis / rows)
    return verdict != REJECT


@kernel
def _unwrapped(error: Vector, last: Vector) -> Vector:
    """Near 180° a rotation vector flips: of the two that mean this turn, the nearer to the last."""
    other = add(error, unit(error), -math.tau)
    return other if norm(subtract(other, last)) < 1.0 < norm(error) - 1.0 else error


@kernel
def _learn_noise(
    sensor: Attitude, error: Vector, rows: int, predicted: float, verdict: int
) -> None:
    """Scatter beyond what is expected is the sensor's noise, and a lasting residual the gyro's."""
    stated = stated_variance(sensor)
    usual = stated + min(predicted, sensor.predicted)
    known = usual + sensor.extra_noise
    error = scale(error, math.sqrt(known / (stated + predicted + sensor.extra_noise)))  # if blind
    if verdict == RESET:  # the step to these fixes was no noise
        sensor.scatter.count = sensor.scatter.variance = 0.0
    if (
        norm(subtract(error, sensor.scatter.residual)) ** 2
        < _CALM ** (3 / rows) * sensor.scatter.variance
    ):
        sensor.scatter.variance *= 0.5  # it was learnt while the estimate was far less sure
    learn_white_noise(sensor.scatter, error, rows, usual)
    sensor.extra_noise, sensor.predicted = (
        max(sensor.scatter.variance - 2.0 * usual, 0.0),
        predicted,
    )
    sensor.mean_error = blend(sensor.mean_error, error, _MEAN_SHARE) if verdict == FUSE else ZERO
    sensor.process_noise = max(dot(sensor.mean_error, sensor.mean_error) / rows - known, 0.0)


@kernel
def gather_attitude(sensor: Attitude, carried: Quaternion) -> None:
    """Keep a fix for a later update. Of two that disagree, the nearer to `carried` stays."""
    error, sensor.count = attitude_error(sensor, carried)[0], sensor.count + 1.0
    if sensor.gathered > 0.0:
        mean = scale(sensor.error_sum, 1.0 / sensor.gathered)
        spread = _APART**2 + 2.0 * sensor.gate.limit * (
            stated_variance(sensor) + sensor.extra_noise
        )
        if norm(subtract(error, mean)) ** 2 > spread:
            if norm(error) > norm(mean):
                return
            sensor.error_sum, sensor.gathered = ZERO, 0.0
    sensor.error_sum, sensor.gathered = add(sensor.error_sum, error, 1.0), sensor.gathered + 1.0


@kernel
def average_attitude(sensor: Attitude, carried: Quaternion) -> None:
    """Make the gathered fixes one, at the present."""
    sensor.measured = multiply(exp(scale(sensor.error_sum, 1.0 / sensor.gathered)), carried)
    shrink = matrix_add(EYE, diagonal_of(sensor.kept), 1.0 / math.sqrt(sensor.gathered) - 1.0)
    sensor.noise = congruence(shrink, sensor.noise)
    sensor.error_sum, sensor.gathered = ZERO, 0.0


@kernel
def delayed(sensor: Attitude, belief: Belief) -> Quaternion:
    """The belief's attitude when the fix was measured."""
    if sensor.delay == ABSENT:
        return belief.attitude
    return multiply(exp(scale(sensor.rate, -belief.appended[sensor.delay])), belief.attitude)


@kernel
def fuse_attitude(sensor: Attitude, belief: Belief, variant: int) -> tuple[float, int]:
    """Add the fix to `belief.correction`. Returns its log-likelihood and the variant to retract."""
    if sensor.overrules:
        _reset(sensor, belief)
    if sensor.process_noise > 0.0:
        _add_measured_noise(sensor, belief, sensor.process_noise)
    if sensor.drift_variance > 0.0 and variance_of(belief, BIAS) > 0.0:
        add_noise(belief, BIAS, 3, sensor.drift_variance)
    residual, slopes, noise = observe_attitude(sensor, delayed(sensor, belief))
    measurement = sensor.measurement
    begin(measurement, 3, residual, ZERO)
    set_slope_block(measurement, ATTITUDE, slopes)
    for row in range(0 if sensor.delay == ABSENT else 3):
        set_slope(measurement, row, sensor.delay, -dot(row_of(slopes, row), sensor.rate))
    set_correlated_noise(measurement, noise)
    likelihood = fuse(belief, measurement, sensor.loss, CORRECT_ALL).log_likelihood
    return likelihood, variant if norm(residual) < _LINEAR else MEKF_REF


@kernel
def _reset(sensor: Attitude, belief: Belief) -> None:
    """Turn by the whole residual, and forget what was known about the measured axes."""
    turn = exp(attitude_error(sensor, belief.attitude)[0])
    set_attitude(belief, multiply(turn, belief.attitude))
    if is_whole(sensor):
        reset_covariance(belief, ATTITUDE, 3, UNKNOWN)
    else:
        mix(belief, ATTITUDE, matrix_of(turn), BIAS, ZERO_MATRIX)
        _add_measured_noise(sensor, belief, UNKNOWN)


@kernel
def _add_measured_noise(sensor: Attitude, belief: Belief, variance: float) -> None:
    added = diagonal_of(scale(sensor.kept, variance))
    add_noise_block(belief, ATTITUDE, ATTITUDE, congruence(transpose(sensor.axes), added))
