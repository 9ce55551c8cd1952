"""The relative orientation: the output's tilt, with a yaw that only the gyro changes.

Its world is the output's, turned about the vertical. Whenever the filter corrects its attitude,
that world takes the opposite turn. So there is nothing to do between corrections.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    ZERO,
    Matrix,
    Vector,
    apply,
    congruence,
    dot,
    row_of,
    subtract,
)
from mekf_ros.filter.belief import UNKNOWN, block
from mekf_ros.filter.rotations import (
    IDENTITY,
    Quaternion,
    about_z,
    conjugate,
    matrix_of,
    multiply,
    nearer_sign,
)
from mekf_ros.filter.states import BIAS
from mekf_ros.jit.kernels import Struct, kernel
from mekf_ros.modes.mode import Mode
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.context import Context

_LEAST_VARIANCE = 1e-9  # rad²: to ROS, a variance of zero is one that is not known


@dataclass(slots=True)
class RelativeFrame(Struct):
    from_output: Quaternion = IDENTITY
    orientation: Quaternion = IDENTITY  # the last one reported
    started: bool = False  # whether a tilt has ever been known; until then the yaw is kept at 0
    levelled: bool = False  # whether it is known now; until it is, the gyro carries the last one
    # The yaw's drift up to `time`, by its cause.
    time: float = 0.0
    walk_variance: float = 0.0  # rad², from the gyro's noise and from gaps
    bias_drift: float = 0.0  # rad: the integral of `bias_stddev`, since that error lasts
    turn: float = 0.0  # rad, net: the error of scale is in proportion
    # How it goes on.
    bias_stddev: float = 0.0  # about the vertical
    angle_noise: float = 0.0
    gyro_angle: Vector = ZERO


@kernel
def yaw_part(q: Quaternion) -> Quaternion:
    """The turn about z that is nearest to `q`."""
    size = math.sqrt(q[2] * q[2] + q[3] * q[3])
    return (0.0, 0.0, q[2] / size, q[3] / size) if size > 0.0 else IDENTITY


@kernel
def yaw_cancelling(orientation: Quaternion) -> Quaternion:
    """The turn about z that makes the yaw of `orientation` 0."""
    rotation = matrix_of(orientation)
    return about_z(-math.atan2(rotation[3], rotation[0]))


@kernel
def output_attitude(mode: Mode, settings: NumericSettings, attitude: Quaternion) -> Quaternion:
    return multiply(mode.output_from_filter(settings), attitude)


@kernel
def absorb_correction(
    frame: RelativeFrame,
    mode: Mode,
    settings: NumericSettings,
    context: Context,
    before: Quaternion,
) -> None:
    """The mode has changed its attitude from `before`, though the body has not turned."""
    after = output_attitude(mode, settings, mode.belief.attitude)
    kept = multiply(frame.from_output, output_attitude(mode, settings, before))
    offset = multiply(kept, conjugate(after))
    x, y, z, w = offset
    if not 0.99 < x * x + y * y + z * z + w * w < 1.01:  # the mode is about to be discarded
        return
    if not frame.levelled:
        covariance = mode.estimate()[2]
        frame.levelled = covariance[0] + covariance[4] < 1.5 * UNKNOWN
    if frame.started:
        frame.from_output = yaw_part(offset) if frame.levelled else offset
    else:
        frame.from_output, frame.started = yaw_cancelling(after), frame.levelled

    now, up, belief = context.tally.now, row_of(matrix_of(after), 2), mode.leader()
    frame.walk_variance += frame.angle_noise * (now - frame.time)
    frame.bias_drift += frame.bias_stddev * (now - frame.time)
    frame.turn += dot(up, subtract(context.gyro.angle, frame.gyro_angle))
    frame.time, frame.gyro_angle = now, context.gyro.angle
    bias_variance = dot(up, apply(block(belief, BIAS, BIAS), up))
    if 0.0 <= bias_variance + belief.angle_noise < math.inf:
        frame.bias_stddev = math.sqrt(abs(bias_variance))
        frame.angle_noise = max(belief.angle_noise, settings.angle_noise)


@kernel
def resume_from(
    frame: RelativeFrame, mode: Mode, settings: NumericSettings, relative: Quaternion
) -> None:
    """Have a mode that starts afresh go on from the orientation `relative`."""
    attitude = output_attitude(mode, settings, mode.belief.attitude)
    frame.from_output, frame.levelled = multiply(relative, conjugate(attitude)), False


@kernel
def relative_orientation(frame: RelativeFrame, output: Quaternion) -> Quaternion:
    frame.orientation = nearer_sign(multiply(frame.from_output, output), frame.orientation)
    return frame.orientation


def relative_covariance(
    frame: RelativeFrame, settings: NumericSettings, now: float, output: Matrix, unseen: float
) -> Matrix:
    """The tilt's from the `output`'s covariance, and the yaw's from its own drift."""
    xx, xy, _, _, yy, *_ = congruence(matrix_of(yaw_part(frame.from_output)), output)
    span = now - frame.time
    drift = (
        frame.walk_variance
        + frame.angle_noise * span
        + (frame.bias_drift + frame.bias_stddev * span) ** 2
        + settings.scale_variance * frame.turn**2
    )
    return (xx, xy, 0.0, xy, yy, 0.0, 0.0, 0.0, drift + unseen + _LEAST_VARIANCE)
