"""Wheels, or a Doppler log: the velocity of a point of the vehicle, in its own axes.

`vehicle_mounting` turns it into the IMU's axes, and R(t − τ) into the world's. What is left of the
mounting is two states. A mounting or a unit that is grossly wrong is mended by
the fit of the integrity test.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    UP,
    ZERO,
    Matrix,
    Vector,
    add,
    apply,
    congruence,
    cross,
    dot,
    matrix_add,
    norm,
    outer,
    product,
    row_of,
    scale,
    subtract,
)
from mekf_ros.filter.belief import Belief, reset_covariance
from mekf_ros.filter.gate import Gate
from mekf_ros.filter.integrity.changes import interrupt
from mekf_ros.filter.integrity.fit import Fit, finds_fault
from mekf_ros.filter.integrity.monitor import ADMITTED, EXCLUDED, PROBATION, retry, shows_fault
from mekf_ros.filter.measurement import Measurement, begin, set_slope, set_slopes
from mekf_ros.filter.rotations import IDENTITY, Quaternion, about_z, conjugate, matrix_of, rotate
from mekf_ros.filter.states import BIAS, states
from mekf_ros.jit.kernels import kernel, overwrite, part
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.parameters.robot_tuning import STEP
from mekf_ros.sensors.comparisons import Inertial, compare_body_velocity, note_diagnosis, report
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.table import BODY_VELOCITY
from mekf_ros.sensors.tally import Tally
from mekf_ros.sensors.velocity import (
    LAPSE,
    VelocityAid,
    is_noisy,
    linearize_shared,
    noise_of,
    point_velocity,
    set_calibration_prior,
    set_velocity_noise,
)
from mekf_ros.states.imu_delta import ImuDelta

_SCALE, _MOUNTING = 0.05, 0.08  # σ; the second in rad
_MENDED = 2.5  # times those, once they have been found and not given
_SMEAR = 0.12  # s of its own change by which a reading may err, as drivers average
_SIDESLIP = 0.005  # rad for each m/s² of a turn
_ROLLING = 16.0  # χ² of a speed
_STANDING_SPEED, _STANDING_RATE = 0.005, 0.001  # m/s, rad/s
_SKID, _VEER = 0.2, 0.005  # σ of the yaw rate: its share, and rad for each m
_RATE_MEMORY = 2.0  # s
_UPRIGHT = 0.9  # cosine
_PLAIN_TURN = 0.1  # rad/s: more than any gyro's bias


@kernel
def read_body_velocity(settings: NumericSettings, context: Context) -> tuple[Vector, Matrix, float]:
    """The reading at hand and its covariance in the IMU's axes, and its least variance."""
    noise = noise_of(context.reading.covariance, settings.body_velocity_stddev)
    mounting = matrix_of(settings.vehicle_mounting)
    reading = scale(context.reading.vector, settings.body_velocity_scale)
    return apply(mounting, reading), congruence(mounting, noise), min(noise[0], noise[4], noise[8])


@dataclass(slots=True)
class Wheels(VelocityAid):
    mounting_error: int = states(2)  # rad about the vertical, and about the vehicle's y axis
    left: Vector = ZERO  # that axis
    repair: Fit = part(Fit)  # what is undone in each reading, if it finds a fault
    was_mended: bool = False
    on_trial: bool = False  # after that, until they are admitted
    given: Quaternion = IDENTITY  # the settings that it was found under
    given_scale: float = 1.0
    # The yaw rate.
    yaw_rate: float = math.nan  # about the vehicle's z axis; once checked, about the vertical
    reads_turn: bool = False  # whether the step's can be used
    has_turned: bool = False
    misses_turns: bool = False  # as a driver does that leaves it at zero
    has_stood: bool = False
    rate_gap: float = 0.0  # the gyro's reading about the vertical less it: the recent mean,
    rate_scatter: float = 0.0  # and the variance about that
    compared_for: float = 0.0  # s
    turn_gate: Gate = part(Gate)

    @kernel
    def linearize(self, belief: Belief, out: Measurement) -> None:
        rotation = product(belief.rotation, self.turn)
        point, lift = point_velocity(self, belief, rotation)
        to_world = product(matrix_of(about_z(belief.appended[self.mounting_error])), rotation)
        # The reading turns with the body, so a delay shows only where it changes in the body.
        turning = cross(apply(rotation, self.rate), point)
        change = subtract(apply(belief.rotation, self.force), turning)
        pitched = apply(to_world, cross(self.left, self.reading))
        read = add(apply(to_world, self.reading), pitched, belief.appended[self.mounting_error + 1])
        linearize_shared(self, belief, rotation, read, point, lift, change, out)
        for row, turned in enumerate((point[1], -point[0])):
            set_slope(out, row, self.mounting_error, turned)
            set_slope(out, row, self.mounting_error + 1, -pitched[row])
        noise = matrix_add(congruence(rotation, self.stated), outer(change, change), _SMEAR**2)
        noise = matrix_add(noise, outer(turning, turning), _SIDESLIP**2 * dot(point, point))
        set_velocity_noise(self, noise, out)


@kernel
def set_wheels_prior(wheels: Wheels, belief: Belief) -> None:
    wider = _MENDED if finds_fault(wheels.repair) else 1.0
    set_calibration_prior(wheels, belief, wider * _SCALE)
    reset_covariance(belief, wheels.mounting_error, 2, (wider * _MOUNTING) ** 2)
    belief.appended[wheels.mounting_error] = belief.appended[wheels.mounting_error + 1] = 0.0


@kernel
def review_wheels(
    wheels: Wheels, inertial: Inertial, settings: NumericSettings, tally: Tally
) -> None:
    """Mend and test the step's reading."""
    monitor, repair, fit = wheels.monitor, wheels.repair, wheels.monitor.fit
    if (
        settings.vehicle_mounting != wheels.given
        or settings.body_velocity_scale != wheels.given_scale
    ):
        wheels.given, wheels.given_scale = settings.vehicle_mounting, settings.body_velocity_scale
        wheels.passes = False
        _try_repair(wheels, False)
        return
    mended = finds_fault(repair)
    if mended:
        wheels.reading = scale(
            rotate(conjugate(repair.rotation), wheels.reading), 1.0 / repair.gain
        )
    left = rotate(settings.vehicle_mounting, (0.0, 1.0, 0.0))
    wheels.left = rotate(conjugate(repair.rotation), left) if mended else left
    if compare_body_velocity(monitor, inertial, wheels.reading, left, wheels.variance):
        report(monitor, inertial, tally, BODY_VELOCITY)
        if mended and monitor.status == ADMITTED:
            diagnosis = tally.diagnoses[BODY_VELOCITY]
            overwrite(diagnosis.fit, repair)
            diagnosis.used, diagnosis.unresponsive, diagnosis.world = True, False, monitor.world
            note_diagnosis(tally, BODY_VELOCITY)
        elif mended and monitor.status == EXCLUDED:
            _try_repair(wheels, False)
        elif shows_fault(monitor) and finds_fault(fit) and not (fit.late or fit.mirrored):
            _try_repair(wheels, True)
    wheels.on_trial = wheels.was_mended and monitor.status == PROBATION
    wheels.passes = monitor.status != EXCLUDED and finds_fault(repair) == mended


@kernel
def _try_repair(wheels: Wheels, by_fit: bool) -> None:
    """Undo the fit from now on, or nothing."""
    overwrite(wheels.repair, wheels.monitor.fit)
    repair = wheels.repair
    repair.turned, repair.scaled = repair.turned and by_fit, repair.scaled and by_fit
    repair.late = repair.mirrored = False
    wheels.was_mended |= by_fit
    retry(wheels.monitor)
    interrupt(wheels.monitor.changes)


@kernel
def is_rolling(wheels: Wheels) -> bool:
    """Zeros prove nothing: the encoder may be dead, or the robot carried."""
    return dot(wheels.reading, wheels.reading) > _ROLLING * wheels.variance and not is_noisy(wheels)


@kernel
def check_yaw_rate(
    wheels: Wheels, inertial: Inertial, delta: ImuDelta, settings: NumericSettings
) -> None:
    """A zero counts at a standstill, or once the driver has shown that it fills it in."""
    up = rotate(conjugate(inertial.attitude), UP)
    upright = dot(up, rotate(settings.vehicle_mounting, UP))
    wheels.has_turned |= abs(wheels.yaw_rate) > 0.0
    wheels.misses_turns |= abs(dot(up, inertial.rate)) > _PLAIN_TURN
    wheels.reads_turn = abs(wheels.yaw_rate) < _PLAIN_TURN and (
        (wheels.has_turned and abs(upright) > _UPRIGHT)
        or (is_standing(wheels) and (wheels.has_turned or not wheels.misses_turns))
    )
    wheels.yaw_rate *= math.copysign(1.0, upright)
    wheels.compared_for = (
        min(wheels.compared_for + delta.span, _RATE_MEMORY) if wheels.reads_turn else 0.0
    )
    if wheels.reads_turn:
        change, share = (
            dot(up, delta.rate) - wheels.yaw_rate - wheels.rate_gap,
            delta.span / wheels.compared_for,
        )
        wheels.rate_gap += share * change
        wheels.rate_scatter += share * ((1.0 - share) * change * change - wheels.rate_scatter)


@kernel
def is_standing(wheels: Wheels) -> bool:
    """A stop in translation is no stop in rotation."""
    return norm(wheels.reading) < _STANDING_SPEED and abs(wheels.yaw_rate) < _STANDING_RATE


@kernel
def is_turning(wheels: Wheels, now: float) -> bool:
    is_fresh = wheels.passes and now - wheels.time < LAPSE
    return is_fresh and abs(wheels.yaw_rate) > _STANDING_RATE


@kernel
def rolling_gap(wheels: Wheels) -> tuple[float, float]:
    """The gyro's bias about the vertical as moving wheels show it, and a variance that lasts.

    Tyres skid in a turn, and no two have one radius.
    """
    variance = (_SKID * wheels.yaw_rate) ** 2 + _VEER**2 * dot(wheels.reading, wheels.reading)
    variance += wheels.rate_scatter * STEP / _RATE_MEMORY
    return wheels.rate_gap, variance if wheels.compared_for >= _RATE_MEMORY else math.inf


@kernel
def linearize_vertical_bias(belief: Belief, bias: float, variance: float, out: Measurement) -> None:
    up = row_of(belief.rotation, 2)
    begin(out, 1, (bias - dot(up, belief.bias), 0.0, 0.0), (variance, 0.0, 0.0))
    set_slopes(out, 0, BIAS, up)
