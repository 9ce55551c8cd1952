"""One filter of the bank: a motion model, and an idea of how good the IMU is."""

from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    ZERO_MATRIX,
    Matrix,
    apply,
    congruence,
    diagonal,
    dot,
    matrix_add,
    outer,
    product,
    transpose,
)
from mekf_ros.filter.bank import Member
from mekf_ros.filter.belief import (
    add_noise,
    add_noise_block,
    mix,
    reset_covariance,
    set_attitude,
)
from mekf_ros.filter.dense import read_vector
from mekf_ros.filter.fading import onset
from mekf_ros.filter.measurement import Measurement
from mekf_ros.filter.rotations import about_z, matrix_of, multiply
from mekf_ros.filter.states import ATTITUDE, BIAS, YAW
from mekf_ros.filter.update import CORRECT_ALL, GAUSSIAN, fuse, retract
from mekf_ros.filter.variants import MEKF_REF, QRIEKF
from mekf_ros.jit.kernels import Struct, kernel, part
from mekf_ros.motion.states import RESIDUAL, Motion
from mekf_ros.motion.velocity import (
    follow_correction,
    linearize_velocity,
    lose_velocity,
    predict_velocity,
    turn_motion,
)
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.parameters.robot_tuning import RobotTuning
from mekf_ros.sensors.compass import Compass, FieldSum, linearize_field, walk_field
from mekf_ros.sensors.zero_rate import (
    Stationarity,
    linearize_zero_rate,
    may_be_bias,
    rest_likelihood,
)
from mekf_ros.starts.iron_search import TURNING
from mekf_ros.states.imu_delta import ImuDelta
from mekf_ros.states.strapdown import ACCEL_BIAS, GYRO_MATRIX, Strapdown, predict_attitude

# The IMU is as good as most; its bias may be anything; or it makes up part of every turn.
NOMINAL, WIDE_PRIOR, HIGH_NOISE = range(3)

_SLIGHT_TURN = 0.005  # rad: a smaller correction of yaw leaves the covariance as good as unturned


@dataclass(slots=True)
class Step(Struct):
    """What every filter is given at an update."""

    tuning: RobotTuning = part(RobotTuning)
    delta: ImuDelta = part(ImuDelta)
    field: FieldSum = part(FieldSum)
    stationarity: Stationarity = part(Stationarity)
    measurement: Measurement = part(Measurement)  # room for the one at hand
    time: float = 0.0  # at its end
    interrupted: bool = False  # by a gap
    has_force: bool = False  # with gravity in it
    has_field: bool = False  # that says something new
    field_failed: bool = False  # whether what the field has taught so far is void


@dataclass(slots=True)
class Hypothesis(Member):
    role: int = NOMINAL
    nis: float = 0.0  # of its motion model, for each row
    strapdown: Strapdown = part(Strapdown)
    motion: Motion = part(Motion)


@kernel
def predict(member: Hypothesis, step: Step, settings: NumericSettings) -> None:
    """The attitude and the IMU's errors."""
    belief, strapdown, delta, tuning = member.belief, member.strapdown, step.delta, step.tuning
    predict_attitude(strapdown, belief, delta, step.measurement)
    if step.interrupted:
        lose_velocity(member.motion, belief, tuning)
    span, moving = delta.span, step.stationarity.moving
    density = max(settings.angle_noise, step.stationarity.angle_noise)
    density += moving * (
        tuning.moving_noise**2 + tuning.vibration_gain * step.stationarity.angle_noise
    )
    add_noise(belief, ATTITUDE, 3, density * span)
    if delta.unseen != ZERO_MATRIX:
        add_noise_block(belief, ATTITUDE, ATTITUDE, congruence(strapdown.frame, delta.unseen))
    if settings.bias_noise > 0.0:
        add_noise(
            belief, BIAS, 3, (settings.bias_noise + moving * tuning.moving_bias_walk**2) * span
        )
    add_noise(
        belief, GYRO_MATRIX, 9, settings.scale_variance * tuning.matrix_walk**2 * moving * span
    )
    learnt = read_vector(belief.appended, ACCEL_BIAS)
    walk = settings.accel_bias_variance * tuning.accel_bias_walk**2 + tuning.learnt_walk**2 * dot(
        learnt, learnt
    )
    add_noise(belief, ACCEL_BIAS, 3, walk * moving * span)
    if member.role == HIGH_NOISE:  # lost, mistimed or false samples err along the rate
        rate, fault = apply(belief.rotation, strapdown.rate), tuning.gyro_fault**2 * span
        noise = matrix_add(diagonal(delta.rate_variance * fault / 3), outer(rate, rate), fault)
        add_noise_block(belief, ATTITUDE, ATTITUDE, noise)
        if settings.bias_noise > 0.0:
            add_noise(belief, BIAS, 3, tuning.fault_bias**2 * span * strapdown.spin)


@kernel
def fuse_motion(member: Hypothesis, step: Step, has_heading: bool) -> None:
    """With no source of heading, what this seems to show of yaw rests on the model alone."""
    belief, strapdown, motion = member.belief, member.strapdown, member.motion
    delta, tuning, measurement = step.delta, step.tuning, step.measurement
    gained = predict_velocity(motion.model, belief, strapdown, delta.span, tuning, measurement)
    linearize_velocity(motion, belief, strapdown, delta, tuning, gained, measurement)
    blind = tuning.blind_wide if member.role == WIDE_PRIOR else tuning.blind
    consider = CORRECT_ALL if has_heading else (0.0, 0.0, blind)
    innovation = fuse(belief, measurement, GAUSSIAN, consider)
    member.nis = innovation.nis / measurement.rows
    member.log_weight += tuning.velocity_weight * innovation.log_likelihood


@kernel
def fuse_zero_rate(
    member: Hypothesis, step: Step, settings: NumericSettings, has_heading: bool
) -> None:
    """Given a heading, the wide prior leaves the vertical bias to it: a slow turn may be real."""
    belief, rate, seen, tuning = (
        member.belief,
        member.strapdown.rate,
        step.stationarity,
        step.tuning,
    )
    if not (has_heading or may_be_bias(seen, belief, settings.initial_bias, tuning)):
        return
    if not has_heading:
        member.log_weight += tuning.rest_weight * rest_likelihood(seen, belief, rate, tuning)
    rows = 2 if has_heading and member.role == WIDE_PRIOR else 3
    if linearize_zero_rate(seen, belief, rate, step.delta.span, tuning, rows, step.measurement):
        fuse(belief, step.measurement, GAUSSIAN, CORRECT_ALL)


@kernel
def fuse_field(member: Hypothesis, compass: Compass, step: Step, settings: NumericSettings) -> None:
    belief, strapdown, tuning, measurement = (
        member.belief,
        member.strapdown,
        step.tuning,
        step.measurement,
    )
    linearize_field(compass, step.field, belief, strapdown.frame, tuning, measurement)
    turning = onset(strapdown.spin, TURNING) if settings.learn_mag_bias else 0.0
    walk_field(belief, measurement.residual, step.field.span, tuning, turning)
    innovation = fuse(belief, measurement, GAUSSIAN, CORRECT_ALL)
    member.log_weight += tuning.field_weight * innovation.log_likelihood


@kernel
def correct(member: Hypothesis, step: Step, variant: int) -> None:
    """Apply the step's updates."""
    belief = member.belief
    correction = read_vector(belief.correction, ATTITUDE)
    retract(belief, variant, True)
    follow_correction(member.motion, belief, member.strapdown, step.delta, step.tuning, correction)
    # The other variants hold their errors in the body, and have turned them already.
    _follow_yaw(member, correction[2], variant == MEKF_REF or variant == QRIEKF)  # noqa: SIM109


@kernel
def reset_yaw(member: Hypothesis, angle: float, variance: float) -> None:
    """Turn about the vertical, and know of the new yaw only its `variance`."""
    belief = member.belief
    set_attitude(belief, multiply(about_z(angle), belief.attitude))
    _follow_yaw(member, angle, True)
    reset_covariance(belief, YAW, 1, variance)


@kernel
def _follow_yaw(member: Hypothesis, angle: float, with_tilt: bool) -> None:
    belief = member.belief
    if angle != 0.0:
        turn_motion(member.motion, belief, angle)
    if abs(angle) > _SLIGHT_TURN:
        turn = matrix_of(about_z(angle))
        mix(belief, RESIDUAL, turn, BIAS, ZERO_MATRIX)
        if with_tilt:
            mix(belief, ATTITUDE, turn, BIAS, ZERO_MATRIX)


@kernel
def corrected_frame(member: Hypothesis, step: Step) -> Matrix:
    """The member's world from the frame of the step's sums, after its corrections."""
    return product(member.belief.rotation, transpose(step.delta.rotation))
