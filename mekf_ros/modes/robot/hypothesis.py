"""One filter of the bank: a motion model, and an idea of how good the IMU is."""

from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    UP,
    ZERO_MATRIX,
    Matrix,
    apply,
    congruence,
    diagonal,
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
from mekf_ros.states.imu_delta import ImuDelta
from mekf_ros.states.strapdown import (
    Strapdown,
    predict_attitude,
    walk_imu_errors,
)

# The IMU is as good as most; its bias may be anything; or it makes up part of every turn.
NOMINAL, WIDE_PRIOR, HIGH_NOISE = range(3)

SLIGHT_TURN = 0.005  # rad: a smaller correction of yaw leaves the covariance as good as unturned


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
    yaw: float = 0.0  # from the leader's
    nis: float = 0.0  # of its motion model, for each row
    field_evidence: float = 0.0  # nats, from the step at hand
    strapdown: Strapdown = part(Strapdown)
    motion: Motion = part(Motion)


@kernel
def predict(member: Hypothesis, step: Step, settings: NumericSettings, error_walk: float) -> None:
    """The attitude and the IMU's errors. S and bₐ walk by the share `error_walk`."""
    belief, strapdown, delta, tuning = member.belief, member.strapdown, step.delta, step.tuning
    member.field_evidence = 0.0
    predict_attitude(strapdown, belief, delta, step.measurement)
    if step.interrupted:
        lose_velocity(member.motion, belief, tuning)
    span, moved = delta.span, step.stationarity.moving * delta.span
    white = max(settings.angle_noise, step.stationarity.angle_noise)
    add_noise(belief, ATTITUDE, 3, white * span + tuning.moving_noise**2 * moved)
    if settings.bias_noise > 0.0:
        add_noise(belief, BIAS, 3, settings.bias_noise * span + tuning.moving_bias_walk**2 * moved)
    variances = settings.scale_variance, settings.accel_bias_variance
    walk_imu_errors(
        belief,
        variances,
        (error_walk * tuning.error_walk) ** 2 * moved,
        tuning.learnt_walk**2 * moved,
    )
    if delta.unseen != ZERO_MATRIX:
        add_noise_block(belief, ATTITUDE, ATTITUDE, congruence(strapdown.frame, delta.unseen))
    if member.role == HIGH_NOISE:  # lost, mistimed or false samples err along the rate
        rate, fault = apply(belief.rotation, strapdown.rate), tuning.gyro_fault**2 * span
        noise = matrix_add(diagonal(delta.rate_variance * fault / 3), outer(rate, rate), fault)
        add_noise_block(belief, ATTITUDE, ATTITUDE, noise)


@kernel
def fuse_motion(member: Hypothesis, step: Step, has_heading: bool) -> None:
    """With no source of heading, what this seems to show of yaw rests on the model alone."""
    belief, strapdown, motion = member.belief, member.strapdown, member.motion
    delta, tuning, measurement = step.delta, step.tuning, step.measurement
    gained = predict_velocity(motion.model, belief, strapdown, delta.span, tuning, measurement)
    linearize_velocity(motion, belief, strapdown, delta, tuning, gained, measurement)
    innovation = fuse(belief, measurement, GAUSSIAN, CORRECT_ALL if has_heading else UP)
    member.nis = innovation.nis / measurement.rows
    member.log_weight += tuning.velocity_weight * innovation.log_likelihood


@kernel
def fuse_zero_rate(
    member: Hypothesis, step: Step, settings: NumericSettings, has_heading: bool
) -> None:
    """Given a heading, the wide prior leaves the vertical bias to it: a slow turn may be real."""
    belief, rate = member.belief, member.strapdown.rate
    seen, tuning = step.stationarity, step.tuning
    if seen.age < tuning.rate_memory:  # any motion would seem steady
        return
    if not has_heading:
        if not may_be_bias(seen, belief, settings.initial_bias, tuning):
            return
        member.log_weight += tuning.lasting_weight * rest_likelihood(seen, belief, rate, tuning)
    rows = 2 if has_heading and member.role == WIDE_PRIOR else 3
    if linearize_zero_rate(seen, belief, rate, step.delta.span, tuning, rows, step.measurement):
        fuse(belief, step.measurement, GAUSSIAN, CORRECT_ALL)


@kernel
def fuse_field(member: Hypothesis, compass: Compass, step: Step) -> None:
    belief, tuning, measurement = member.belief, step.tuning, step.measurement
    linearize_field(compass, step.field, belief, member.strapdown.frame, tuning, measurement)
    walk_field(belief, measurement.residual, step.field.span, tuning)
    innovation = fuse(belief, measurement, GAUSSIAN, CORRECT_ALL)
    member.field_evidence = tuning.lasting_weight * innovation.log_likelihood
    member.log_weight += member.field_evidence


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
def turn_yaw(member: Hypothesis, angle: float) -> None:
    set_attitude(member.belief, multiply(about_z(angle), member.belief.attitude))
    _follow_yaw(member, angle, True)


@kernel
def reset_yaw(member: Hypothesis, angle: float, variance: float) -> None:
    """Turn about the vertical, and know of the new yaw only its `variance`."""
    turn_yaw(member, angle)
    reset_covariance(member.belief, YAW, 1, variance)


@kernel
def _follow_yaw(member: Hypothesis, angle: float, with_tilt: bool) -> None:
    belief = member.belief
    if angle != 0.0:
        turn_motion(member.motion, belief, angle)
    if abs(angle) > SLIGHT_TURN:
        turn = matrix_of(about_z(angle))
        mix(belief, RESIDUAL, turn, BIAS, ZERO_MATRIX)
        if with_tilt:
            mix(belief, ATTITUDE, turn, BIAS, ZERO_MATRIX)


@kernel
def corrected_frame(member: Hypothesis, step: Step) -> Matrix:
    """The member's world from the frame of the step's sums, after its corrections."""
    return product(member.belief.rotation, transpose(step.delta.rotation))
