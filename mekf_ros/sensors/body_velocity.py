"""Wheels, or a Doppler log: the velocity of a point of the vehicle, in its own axes.

`vehicle_mounting` turns it into the IMU's axes, and R(t − τ) into the world's. What is left of the
mounting, about the vertical, is a state μ. A mounting or a unit that is grossly wrong is mended by
the fit of the integrity test.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    Matrix,
    Vector,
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
from mekf_ros.filter.integrity.monitor import ADMITTED, EXCLUDED, retry, shows_fault
from mekf_ros.filter.measurement import Measurement, begin, set_slope, set_slopes
from mekf_ros.filter.rotations import IDENTITY, Quaternion, about_z, conjugate, matrix_of, rotate
from mekf_ros.filter.states import BIAS, states
from mekf_ros.jit.kernels import kernel, overwrite, part
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.comparisons import Inertial, compare_body_velocity, note_diagnosis, report
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.table import BODY_VELOCITY
from mekf_ros.sensors.tally import Tally
from mekf_ros.sensors.velocity import (
    VelocityAid,
    is_noisy,
    linearize_shared,
    noise_of,
    point_velocity,
    set_calibration_prior,
    set_velocity_noise,
)

_SCALE, _MOUNTING = 0.05, 0.08  # σ; the second in rad
_MENDED = 2.5  # times those, once they have been found and not given
_SMEAR = 0.12  # s of its own change by which a reading may err, as drivers average
_SETTLING = 50  # ticks of exclusion before the fit is taken
_ROLLING = 16.0  # χ² of a speed
_STANDING = 0.005  # m/s and rad/s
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
    mounting_error: int = states(1)
    repair: Fit = part(Fit)  # what is undone in each reading, if it finds a fault
    was_mended: bool = False
    given: Quaternion = IDENTITY  # the settings that it was found under
    given_scale: float = 1.0
    # A standstill.
    yaw_rate: float = math.nan
    reads_turns: bool = True  # false for a driver that leaves the yaw rate at zero
    has_turned: bool = False
    stands: bool = False
    standing_gate: Gate = part(Gate)

    @kernel
    def linearize(self, belief: Belief, out: Measurement) -> None:
        rotation = product(belief.rotation, self.turn)
        point, lift = point_velocity(self, belief, rotation)
        to_world = product(matrix_of(about_z(belief.appended[self.mounting_error])), rotation)
        # The reading turns with the body, so a delay shows only where it changes in the body.
        turning = cross(apply(rotation, self.rate), point)
        change = subtract(apply(belief.rotation, self.force), turning)
        read = apply(to_world, self.reading)
        linearize_shared(self, belief, rotation, read, point, lift, change, out)
        set_slope(out, 0, self.mounting_error, point[1])
        set_slope(out, 1, self.mounting_error, -point[0])
        noise = matrix_add(congruence(rotation, self.stated), outer(change, change), _SMEAR**2)
        set_velocity_noise(self, noise, out)


@kernel
def set_wheels_prior(wheels: Wheels, belief: Belief) -> None:
    wider = _MENDED if finds_fault(wheels.repair) else 1.0
    set_calibration_prior(wheels, belief, wider * _SCALE)
    reset_covariance(belief, wheels.mounting_error, 1, (wider * _MOUNTING) ** 2)
    belief.appended[wheels.mounting_error] = 0.0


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
    if compare_body_velocity(monitor, inertial, wheels.reading, left, wheels.variance):
        report(monitor, inertial, tally, BODY_VELOCITY)
        settled = monitor.changes.latest - monitor.status_since >= _SETTLING
        if mended and monitor.status == ADMITTED:
            diagnosis = tally.diagnoses[BODY_VELOCITY]
            overwrite(diagnosis.fit, repair)
            diagnosis.used, diagnosis.unresponsive = True, False
            note_diagnosis(tally, BODY_VELOCITY)
        elif mended and monitor.status == EXCLUDED:
            _try_repair(wheels, False)
        elif (
            settled and shows_fault(monitor) and finds_fault(fit) and not (fit.late or fit.mirrored)
        ):
            _try_repair(wheels, True)
    wheels.passes = monitor.status == ADMITTED or not (
        monitor.status == EXCLUDED or wheels.was_mended
    )


@kernel
def _try_repair(wheels: Wheels, by_fit: bool) -> None:
    """Undo the fit from now on, or nothing. Wheels that were ever mended wait to be admitted."""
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
def check_standstill(wheels: Wheels, gyro_rate: float) -> None:
    """A stop in translation is no stop in rotation: the yaw rate must be read, and zero too."""
    wheels.has_turned |= abs(wheels.yaw_rate) > 0.0
    wheels.reads_turns = wheels.has_turned or (wheels.reads_turns and gyro_rate < _PLAIN_TURN)
    stopped = norm(wheels.reading) < _STANDING and abs(wheels.yaw_rate) < 0.2 * _STANDING
    wheels.stands = stopped and wheels.reads_turns


@kernel
def linearize_standstill(belief: Belief, rate: Vector, variance: float, out: Measurement) -> None:
    """The rate about the vertical is bias. Gravity keeps the other axes."""
    up = row_of(belief.rotation, 2)
    begin(out, 1, (dot(up, rate), 0.0, 0.0), (variance, 0.0, 0.0))
    set_slopes(out, 0, BIAS, up)
