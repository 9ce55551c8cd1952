"""A sensor of the whole attitude: a star tracker, motion capture, visual odometry.

It reads Z = exp(v)·R·M, with mounting M and noise v. The residual log(Z·Mᵀ·R̂ᵀ) is δα + v at any
size, and is fused axis by axis. An axis with a very large variance is left out exactly: two axes
fix a direction, and one a heading.

A fix beyond the gate is false, unless such fixes last and agree with each other: then the estimate
is wrong. What the accepted residuals show beyond their variance is added to the noise.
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
    congruence,
    cross,
    decorrelate,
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
from mekf_ros.filter.dense import write_vector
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
from mekf_ros.filter.scalar_update import fuse, project
from mekf_ros.filter.states import ATTITUDE, BIAS
from mekf_ros.filter.variants import MEKF_REF
from mekf_ros.jit.kernels import Struct, kernel
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.context import Reading
from mekf_ros.sensors.events import MISFIT, RESTART
from mekf_ros.sensors.table import ATTITUDE_FIX, GYRO
from mekf_ros.sensors.tally import Tally, note, note_value, note_verdict

_LEFT_OUT = 1.0  # rad²: an axis as uncertain as this says nothing
_GATE = 30.0  # χ² with three degrees of freedom: one good fix in 700,000 fails
_LINEAR = 0.02  # rad: a larger residual is taken whole, not through the variant's Jacobian
_LOST = 0.1  # rad²: an estimate as far off and as unsure has nothing to add to a fix
_FEWEST_DOUBTERS = 3  # fixes that must agree to overrule the estimate
_AGREEMENT = 0.2  # rad between their residuals; false fixes scatter more
_LONGEST_PATIENCE = 8.0  # s that they must last; less if the estimate has held for less
_RELAPSE = 60.0  # s; a second restart this soon has shown that restarts do not help
_EXCESS_SHARE = 0.2  # of each fix in the mean excess
_EXCESS_MARGIN = 2.5  # times the variance, which chance does not keep up
_BIAS_FIXES = 10.0  # or seconds, if that is longer: how soon a lasting excess moves the bias
_MISFIT = 10.0  # times the stated variance, from which users are told
_LARGEST_DRIFT = 0.1  # rad/s


@dataclass(slots=True)
class Attitude(Struct):
    # The fix at hand.
    measured: Quaternion = IDENTITY  # the filter's world from the IMU
    axes: Matrix = EYE  # as rows, in the filter's world
    noise: Matrix = EYE  # about those axes
    pointer: Vector = ZERO  # the IMU direction whose heading counts, when one axis is left
    # Fixes gathered for one update, as errors of an attitude that the gyro carries.
    error_sum: Vector = ZERO
    gathered: float = 0.0
    # What `judge_attitude` makes of it.
    overrules: bool = False
    drift_variance: float = 0.0  # to add to the bias
    # How the fixes have been comparing with the estimate.
    excess: float = 0.0  # mean square residual beyond what is expected; negative when all is well
    error: Vector = ZERO  # the last residual, in the world
    expected: float = 0.0  # the variance of the last accepted one
    seen_at: float = -math.inf
    held_since: float = math.inf
    doubted_at: float = 0.0
    doubters: int = 0
    restarted_at: float = -math.inf


@kernel
def read_attitude(
    sensor: Attitude, settings: NumericSettings, reading: Reading, output_from_filter: Quaternion
) -> None:
    x, y, z = reading.vector
    filter_from_sensor = multiply(
        conjugate(output_from_filter), normalise((x, y, z, reading.scalar))
    )
    sensor.measured = multiply(filter_from_sensor, conjugate(settings.attitude_mounting))
    if reading.covariance[0] > 0.0:  # ROS states it about the world's axes
        sensor.axes, sensor.noise = matrix_of(output_from_filter), reading.covariance
    else:
        x, y, z = settings.attitude_stddev
        sensor.axes = transpose(matrix_of(filter_from_sensor))
        sensor.noise = (x * x, 0.0, 0.0, 0.0, y * y, 0.0, 0.0, 0.0, z * z)
    own_axes = transpose(matrix_of(settings.attitude_mounting))
    sensor.pointer = row_of(own_axes, 1 if _kept(sensor) == (1.0, 0.0, 0.0) else 0)


@kernel
def _kept(sensor: Attitude) -> Vector:
    """1 for each axis that is measured."""
    noise = sensor.noise
    x, y, z = noise[0] < _LEFT_OUT, noise[4] < _LEFT_OUT, noise[8] < _LEFT_OUT
    return (1.0 if x else 0.0, 1.0 if y else 0.0, 1.0 if z else 0.0)


@kernel
def shows_yaw(sensor: Attitude) -> bool:
    return norm(apply(diagonal_of(_kept(sensor)), apply(sensor.axes, UP))) > 0.9


@kernel
def is_whole(sensor: Attitude) -> bool:
    return _kept(sensor) == (1.0, 1.0, 1.0)


@kernel
def _observation(sensor: Attitude, attitude: Quaternion) -> tuple[Vector, Matrix, Matrix]:
    """The residual about the sensor's axes, its H and its noise; zeros for an axis left out."""
    kept, axes = _kept(sensor), sensor.axes
    count, mask = dot(kept, kept), diagonal_of(kept)
    step = multiply(sensor.measured, conjugate(attitude))
    slopes, error = product(mask, axes), logarithm(step)
    if count == 2.0:
        free = apply(transpose(axes), subtract((1.0, 1.0, 1.0), kept))
        expected = rotate(conjugate(step), free)
        axis = unit(cross(expected, free))
        error = scale(unit(error) if axis == ZERO else axis, angle_between(expected, free))
    elif count == 1.0:
        normal, expected = apply(transpose(axes), kept), rotate(attitude, sensor.pointer)
        rise, seen = dot(expected, normal), rotate(sensor.measured, sensor.pointer)
        flat = add(expected, normal, -rise)
        error = scale(normal, math.atan2(dot(cross(flat, seen), normal), dot(flat, seen)))
        slopes = outer(kept, add(normal, flat, -rise / max(dot(flat, flat), 1e-3)))
    return apply(mask, apply(axes, error)), slopes, congruence(mask, sensor.noise)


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
    count = dot(_kept(sensor), _kept(sensor))
    if count == 0.0:
        return False
    residual, slopes, noise = _observation(sensor, attitude)
    expected = matrix_add(congruence(slopes, covariance), noise, 1.0)
    spread = matrix_add(expected, EYE, max(sensor.excess, 0.0))
    chi2 = dot(residual, apply(inverse(spread), residual))
    square, interval = dot(residual, residual), max(now - sensor.seen_at, 1e-3)
    error = apply(transpose(sensor.axes), residual)
    change = norm(logarithm(multiply(exp(error), conjugate(exp(sensor.error)))))
    sensor.error, sensor.seen_at = error, now
    if sensor.gathered == 0.0:
        sensor.overrules, sensor.drift_variance = False, 0.0

    accepted = chi2 < _GATE or not settings.recovery
    if not accepted and _doubt_has_lasted(sensor, change, now):
        accepted = True
        sensor.drift_variance = min(change / interval, _LARGEST_DRIFT) ** 2
        if now - sensor.restarted_at < _RELAPSE:
            sensor.excess = square / count
        else:
            sensor.overrules, sensor.excess = True, 0.5 * change * change / count
            sensor.held_since = now
            note(tally, GYRO, RESTART)
        sensor.restarted_at = now
    elif not accepted and sensor.doubters > 1:  # however wrong, two such fixes show their noise
        scatter = 0.5 * change * change - _EXCESS_MARGIN * trace(expected)
        sensor.excess = max(sensor.excess, scatter / count)
    elif accepted and settings.recovery:
        # A large residual after a blind spell says nothing of the usual ones.
        usual, sensor.expected = min(trace(expected), sensor.expected), trace(expected)
        least, known = -_EXCESS_MARGIN * usual, max(sensor.excess, 0.0) * count
        shown = least + square * (usual + known) / (sensor.expected + known)
        sensor.excess += _EXCESS_SHARE * (shown / count - sensor.excess)
        sensor.excess = max(sensor.excess, least / count)
        sensor.drift_variance = max(sensor.excess, 0.0) / (_BIAS_FIXES * max(interval, 1.0)) ** 2
    if accepted:
        sensor.overrules |= square > _LOST and trace(covariance) > _LOST
        sensor.doubters, sensor.held_since = 0, min(sensor.held_since, now)
    if sensor.excess * count > _MISFIT * trace(noise) and not sensor.overrules:
        note_value(tally, ATTITUDE_FIX, MISFIT, math.sqrt(sensor.excess * count))
    note_verdict(tally, ATTITUDE_FIX, accepted, 1.0, chi2 / count)
    return accepted


@kernel
def _doubt_has_lasted(sensor: Attitude, change: float, now: float) -> bool:
    if sensor.doubters == 0 or change > _AGREEMENT:
        sensor.doubters, sensor.doubted_at = 0, now
    sensor.doubters += 1
    patience = min(sensor.doubted_at - sensor.held_since, _LONGEST_PATIENCE)
    return sensor.doubters >= _FEWEST_DOUBTERS and now - sensor.doubted_at >= patience


@kernel
def gather_attitude(sensor: Attitude, carried: Quaternion) -> None:
    """Keep an accepted fix for a later update."""
    error = apply(transpose(sensor.axes), _observation(sensor, carried)[0])
    if dot(error, error) > _LOST:  # too large to average
        sensor.error_sum, sensor.gathered = ZERO, 0.0
    sensor.error_sum, sensor.gathered = add(sensor.error_sum, error, 1.0), sensor.gathered + 1.0


@kernel
def average_attitude(sensor: Attitude, carried: Quaternion) -> None:
    """Make the gathered fixes one, at the present."""
    sensor.measured = multiply(exp(scale(sensor.error_sum, 1.0 / sensor.gathered)), carried)
    mask = diagonal_of(_kept(sensor))
    shrink = matrix_add(EYE, mask, 1.0 / math.sqrt(sensor.gathered) - 1.0)
    sensor.noise = congruence(shrink, sensor.noise)
    sensor.error_sum, sensor.gathered = ZERO, 0.0


@kernel
def fuse_attitude(sensor: Attitude, belief: Belief, variant: int) -> tuple[float, int]:
    """Add the fix to `belief.correction`. Returns its log-likelihood, and the variant to retract.

    Sensor and gyro get half of the excess each, as nothing tells whose it is.
    """
    kept, excess = _kept(sensor), 0.5 * max(sensor.excess, 0.0)
    if sensor.overrules:
        _jump(sensor, belief)
    residual, slopes, noise = _observation(sensor, belief.attitude)
    if excess > 0.0:
        _widen_measured(sensor, belief, excess)
    if variance_of(belief, BIAS) > 0.0:
        add_noise(belief, BIAS, 3, sensor.drift_variance)

    unwind, variances = decorrelate(matrix_add(noise, EYE, excess))
    white, slopes, likelihood = apply(unwind, residual), product(unwind, slopes), 0.0
    for axis in range(3):
        if kept[axis] > 0.0:
            write_vector(belief.jacobian, ATTITUDE, row_of(slopes, axis))
            innovation, predicted = project(belief, white[axis])
            variance = predicted + variances[axis]
            fuse(belief, innovation, variance)
            likelihood -= 0.5 * (math.log(variance) + min(innovation**2 / variance, _GATE))
    return likelihood, variant if norm(residual) < _LINEAR else MEKF_REF


@kernel
def _jump(sensor: Attitude, belief: Belief) -> None:
    """Turn by the whole residual, and forget what was known about the measured axes."""
    turn = exp(apply(transpose(sensor.axes), _observation(sensor, belief.attitude)[0]))
    set_attitude(belief, multiply(turn, belief.attitude))
    if is_whole(sensor):
        reset_covariance(belief, ATTITUDE, 3, UNKNOWN)
    else:
        mix(belief, ATTITUDE, matrix_of(turn), BIAS, ZERO_MATRIX)
        _widen_measured(sensor, belief, UNKNOWN)


@kernel
def _widen_measured(sensor: Attitude, belief: Belief, variance: float) -> None:
    added = diagonal_of(scale(_kept(sensor), variance))
    add_noise_block(belief, ATTITUDE, ATTITUDE, congruence(transpose(sensor.axes), added))
