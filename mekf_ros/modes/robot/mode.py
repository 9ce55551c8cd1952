"""What robot mode does with each sample: add it to a sum, and update ten times a second."""

import math
from dataclasses import dataclass, replace

from mekf_ros.filter.algebra import (
    EYE,
    ZERO,
    ZERO_MATRIX,
    Matrix,
    Vector,
    add,
    apply,
    congruence,
    matrix_add,
    matrix_scale,
    scale,
    unit,
)
from mekf_ros.filter.belief import UNKNOWN, Belief, add_noise, block, reset_covariance, set_attitude
from mekf_ros.filter.dense import read_vector, write_vector
from mekf_ros.filter.rotations import Quaternion, conjugate, rotate
from mekf_ros.filter.states import ATTITUDE, YAW
from mekf_ros.jit.kernels import kernel, part
from mekf_ros.modes.mode import MAGNETIC, RELATIVE, TRUE, Mode
from mekf_ros.modes.robot.contest import pick
from mekf_ros.modes.robot.gravity import forget_velocity, tilt_variance
from mekf_ros.modes.robot.hypothesis import carry
from mekf_ros.modes.robot.levelling import LOST_TILT, is_pressing
from mekf_ros.modes.robot.mixture import admit, inflation, mix_hypotheses
from mekf_ros.modes.robot.model import UPDATE_PERIOD
from mekf_ros.modes.robot.priors import open_contest
from mekf_ros.modes.robot.site import follow_reference
from mekf_ros.modes.robot.state import Fusion, leader_of
from mekf_ros.modes.robot.states import ACCEL_BIAS, IRON
from mekf_ros.modes.robot.step import (
    INSTANT,
    Step,
    add_field,
    add_force,
    add_rate,
    add_turn,
    begin,
    close,
    unscaled,
)
from mekf_ros.modes.robot.tracking import Tracking, fuse_fixes, take_fix
from mekf_ros.modes.robot.update import update
from mekf_ros.modes.robot.vehicle import VEHICLE_SENSORS, interrupt_aids, take_velocity
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.gyro_faults import GyroWatch, clipped_variance, screen_rate
from mekf_ros.sensors.mag import read_field
from mekf_ros.sensors.sun import read_sun
from mekf_ros.sensors.table import ACCEL, ATTITUDE_FIX, MAG, MAG_REFERENCE, SUN, SUN_REFERENCE
from mekf_ros.sensors.turn_check import check_turn

_KNOWN_IRON = 0.15**2  # rad² of heading that it may still hide
_ROUGH_TILT = math.radians(8.0) ** 2


@dataclass(slots=True)
class Robot(Mode):
    """`belief` holds only the reported attitude and bias; the filters are in `fusion`."""

    sensors = (ACCEL, MAG, SUN, MAG_REFERENCE, SUN_REFERENCE, ATTITUDE_FIX, *VEHICLE_SENSORS)

    agility: float = 4.0
    watch: GyroWatch = part(GyroWatch)
    step: Step = part(Step)
    fusion: Fusion = part(Fusion)
    tracking: Tracking = part(Tracking)
    covariance: Matrix = ZERO_MATRIX  # as reported
    iron: Vector = ZERO
    doubt: float = 0.0  # rad²/s, while a gap is bridged
    gap_start: float = 0.0
    sun_reference: Vector = ZERO  # in the output's world
    hurry: bool = False  # a sample is waiting that gives the first tilt or heading

    def prepare(self, settings: NumericSettings) -> None:
        Mode.prepare(self, settings)
        belief, fusion = self.belief, self.fusion
        fusion.given_accel_bias = settings.initial_accel_bias
        fusion.anchored = not settings.automatic
        if settings.automatic and not settings.use_mag:
            reset_covariance(belief, YAW, 1, 1e-8)
        self.covariance = block(belief, ATTITUDE, ATTITUDE)
        self.step.gyro_matrix = settings.initial_gyro_errors
        fusion.levelling.lost = tilt_variance(belief) > LOST_TILT
        begin(self.step, belief)

        open_contest(fusion.contest, fusion.model, settings, belief)

    def knows_iron(self) -> bool:
        return self.fusion.search.turned_for > 0.0 and self.fusion.iron_variance < _KNOWN_IRON

    def learnt_parameters(self) -> dict[str, tuple[float, ...]]:
        values = self.leader().appended
        return {
            "initial_gyro_errors": tuple(min(max(x, -0.5), 0.5) for x in self.step.gyro_matrix),
            "initial_accel_bias": read_vector(values, ACCEL_BIAS),
        }

    def allow_for_hindsight(self) -> None:
        """A doubt of the first heading is noise on yaw, which a smoother would show as a jump.

        And the sway can be freer, as it need not be told from a tilt at once.
        """
        model = self.fusion.model
        self.fusion.model = replace(
            model, north_error=0.2 * model.north_error, sway_size=3.0 * model.sway_size
        )

    def silences(self, settings: NumericSettings, silent: set[int]) -> dict[int, str]:
        if ATTITUDE_FIX not in silent:
            return {}
        effect = "so yaw drifts; " if SUN in silent and not self.fusion.aiding.gnss_expected else ""
        return {
            ACCEL: "so nothing corrects the tilt",
            MAG: f"{effect}set use_mag to false if there is no magnetometer",
        }

    @kernel
    def begin_step(self, settings: NumericSettings, context: Context, doubt: float) -> None:
        self.doubt = doubt
        held = self.watch.jump
        rate = screen_rate(self.watch, context.tally, context.gyro.rate)
        if held != ZERO and rate != context.gyro.rate:
            self.step.lurch = add(self.step.lurch, held, 1.0)
        context.gyro.rate = unscaled(self.step, rate)

    @kernel
    def advance(self, rate: Vector, dt: float) -> None:
        add_turn(self.step, self.belief, rate, dt)
        self.time += dt

    @kernel
    def observe(self, settings: NumericSettings, context: Context) -> None:
        step, rotation, sensor = self.step, self.belief.rotation, context.reading.sensor
        if sensor == MAG:
            field = read_field(settings, context)
            if field != ZERO:
                self.hurry |= step.last_field == ZERO
                add_field(step, rotation, field, context.gyro.rate)
                write_vector(context.tally.measured, 3 * MAG, field)
        elif sensor == SUN:
            sun, reference = read_sun(settings, context)
            if reference != ZERO:
                self.hurry |= self.sun_reference == ZERO
                step.sun, step.suns = (
                    add(step.sun, apply(rotation, unit(sun)), 1.0),
                    step.suns + 1.0,
                )
                write_vector(context.tally.measured, 3 * SUN, sun)
                self.sun_reference = reference
        elif sensor == ATTITUDE_FIX:
            own = matrix_scale(self.covariance, 1.0 / inflation(self.fusion))
            self.hurry |= take_fix(self.tracking, self, own, settings, context)
        elif sensor in VEHICLE_SENSORS:
            take_velocity(self.fusion, settings, context, self.fusion.time + step.span)

    @kernel
    def end_step(self, settings: NumericSettings, context: Context, dt: float) -> None:
        step, accel, rotation = self.step, context.accel, self.belief.rotation
        add_rate(step, context.gyro.rate, dt)
        x, y, z = clipped = clipped_variance(self.watch, context.tally, settings.gyro_range, dt)
        if clipped != ZERO:
            hidden = congruence(rotation, (x, 0.0, 0.0, 0.0, y, 0.0, 0.0, 0.0, z))
            step.slip = matrix_add(step.slip, hidden, 1.0)
            self.covariance = matrix_add(self.covariance, hidden, 1.0)
        if accel.due:
            check_turn(context.turn_check, context.tally, accel.force, context.gyro.angle)
            add_force(step, rotation, accel.force, max(dt, INSTANT))
            self.hurry |= self.searching and is_pressing(self.fusion.levelling, step)
        if step.span > 0.99 * UPDATE_PERIOD or self.hurry:
            _update(self, settings, context)

    @kernel
    def before_gap(self) -> None:
        self.watch.seen = self.step.rates_seen = 0
        self.gap_start = self.time

    @kernel
    def after_gap(self, lost: bool) -> None:
        """Carry the hypotheses over it, and drop the sums that span it."""
        step = self.step
        close(step, self.belief)
        for role in range(3):
            hypothesis = pick(self.fusion.contest, role)
            carry(hypothesis, step)
            add_noise(hypothesis.belief, ATTITUDE, 3, self.doubt * (self.time - self.gap_start))
            if lost:
                reset_covariance(hypothesis.belief, ATTITUDE, 3, UNKNOWN)
            forget_velocity(hypothesis, self.fusion.model)
        self.fusion.time += step.span
        interrupt_aids(self.fusion)
        self.covariance = matrix_add(
            self.covariance, EYE, self.doubt * (self.time - self.gap_start)
        )
        leader = leader_of(self.fusion).belief
        set_attitude(self.belief, leader.attitude)
        levelling = self.fusion.levelling
        levelling.lost = levelling.lost or levelling.active or tilt_variance(leader) > LOST_TILT
        levelling.active = False
        self.searching |= tilt_variance(leader) > _ROUGH_TILT
        begin(step, self.belief)

    @kernel
    def estimate(self) -> tuple[Quaternion, Vector, Matrix]:
        return self.belief.attitude, self.belief.bias, self.covariance

    @kernel
    def leader(self) -> Belief:
        return leader_of(self.fusion).belief

    @kernel
    def admitted(self, covariance: Matrix, attitude: Quaternion, rate: Vector) -> Matrix:
        return admit(self.fusion, covariance, rotate(attitude, rate))

    @kernel
    def yaw_reference(self, settings: NumericSettings) -> int:
        fusion = self.fusion
        if not (
            settings.use_mag or fusion.confirmed_at > -math.inf or fusion.aiding.gnss.north_found
        ):
            return RELATIVE
        from_field = fusion.confirmed_at == -math.inf and not fusion.aiding.gnss.north_found
        declined = settings.declination_given or fusion.field.expected != ZERO
        return MAGNETIC if from_field and not declined else TRUE

    @kernel
    def true_rate(self, rate: Vector) -> Vector:
        return add(unscaled(self.step, rate), self.belief.bias, -1.0)

    @kernel
    def learnt_iron(self) -> Vector:
        return self.iron


@kernel
def _update(robot: Robot, settings: NumericSettings, context: Context) -> None:
    fusion, step = robot.fusion, robot.step
    filter_from_output = conjugate(settings.output_from_filter)
    fusion.sun.reference = rotate(filter_from_output, robot.sun_reference)
    follow_reference(fusion, settings, context.references.mag, robot.tracking.north)

    close(step, robot.belief)
    update(fusion, step, settings, context)
    if robot.tracking.sensor.gathered > 0.0:
        fuse_fixes(robot.tracking, fusion, step, settings)
    robot.covariance = mix_hypotheses(fusion, step, settings, robot.belief)
    leader = leader_of(fusion).belief
    robot.iron = scale(read_vector(leader.appended, IRON), fusion.field.unit)
    robot.searching = fusion.levelling.lost or tilt_variance(leader) > _ROUGH_TILT
    robot.found |= not robot.searching
    robot.hurry = False
    begin(step, robot.belief)
