"""What robot mode does with each sample: add it to a sum, and update ten times a second."""

import math
from dataclasses import dataclass, replace

from mekf_ros.filter.algebra import (
    EYE,
    UP,
    ZERO,
    ZERO_MATRIX,
    Matrix,
    Vector,
    add,
    congruence,
    cross,
    diagonal_of,
    matrix_add,
    matrix_scale,
    norm,
    outer,
    scale,
    subtract,
)
from mekf_ros.filter.bank import mixture
from mekf_ros.filter.belief import UNKNOWN, Belief, block, reset_covariance, set_attitude
from mekf_ros.filter.consistency import TiltCorrections, add_correction
from mekf_ros.filter.dense import read_matrix, read_vector, write_vector
from mekf_ros.filter.fading import onset, share
from mekf_ros.filter.rotations import (
    Quaternion,
    about_z,
    conjugate,
    logarithm,
    matrix_of,
    multiply,
    rotate,
)
from mekf_ros.filter.states import ATTITUDE, YAW
from mekf_ros.jit.kernels import kernel, part
from mekf_ros.modes.mode import MAGNETIC, RELATIVE, TRUE, Mode
from mekf_ros.modes.robot.aided import Aided, pending_variance, reported_turn, update_aided
from mekf_ros.modes.robot.aids import Aids, check_aids, forget_readings, take_reading
from mekf_ros.modes.robot.bank import leader_of
from mekf_ros.modes.robot.heading import follow_reference, has_field, north_variance
from mekf_ros.modes.robot.hypothesis import Step
from mekf_ros.modes.robot.solution import (
    Solution,
    prepare_solution,
    update_unaided,
)
from mekf_ros.parameters.numeric import STANDARD_GRAVITY, NumericSettings
from mekf_ros.parameters.robot_tuning import FOR_SMOOTHING, STEP
from mekf_ros.sensors.accel import check_gravity, has_gravity
from mekf_ros.sensors.compass import FIELD, IRON, MAG_DELAY, add_field, begin_sum, close_sum
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.gyro_faults import GyroWatch, screen_rate, unseen_variance
from mekf_ros.sensors.gyro_noise import GyroNoise, angle_variance
from mekf_ros.sensors.mag import read_field
from mekf_ros.sensors.mag_faults import (
    MountingCheck,
    StuckCheck,
    check_mounting,
    is_repeat,
    restart_mounting_check,
)
from mekf_ros.sensors.table import (
    ACCEL,
    ATTITUDE_FIX,
    BODY_VELOCITY,
    FIX,
    MAG,
    MAG_REFERENCE,
    SUN,
    SUN_REFERENCE,
    WORLD_VELOCITY,
)
from mekf_ros.sensors.tally import Tally, note_vectors, note_verdict
from mekf_ros.sensors.turn_check import check_turn
from mekf_ros.sensors.zero_rate import measure_stationarity
from mekf_ros.states.imu_delta import (
    INSTANT,
    add_force,
    add_turn,
    begin_delta,
    close_delta,
    unscaled,
)
from mekf_ros.states.strapdown import ACCEL_BIAS, GYRO_MATRIX, tilt_variance

_ROUGH = 0.15**2  # rad²: a tilt is found, and iron known, once they leave less than this
_MODEL_NAMES = ("free", "wheeled", "multirotor")


@dataclass(slots=True)
class Robot(Mode):
    """`belief` holds only the reported attitude and bias, which the gyro carries."""

    sensors = (
        *(ACCEL, MAG, MAG_REFERENCE, FIX),
        *(SUN, SUN_REFERENCE, ATTITUDE_FIX, BODY_VELOCITY, WORLD_VELOCITY),
    )

    keeps_calibration: bool = True
    step: Step = part(Step)
    unaided: Solution = part(Solution)
    aids: Aids = part(Aids)
    aided: Aided = part(Aided)
    watch: GyroWatch = part(GyroWatch)
    gyro_noise: GyroNoise = part(GyroNoise)
    stuck: StuckCheck = part(StuckCheck)
    mounting: MountingCheck = part(MountingCheck)
    given_iron: Vector = ZERO  # the settings under which the field is being used
    given_correction: Matrix = ZERO_MATRIX
    field_at: float = -math.inf
    # As reported.
    covariance: Matrix = ZERO_MATRIX
    north_variance: float = 0.0
    corrections: TiltCorrections = part(TiltCorrections)
    iron: Vector = ZERO
    gap_noise: float = 0.0  # rad²/s, while a gap is bridged
    gap_start: float = 0.0
    hurry: bool = False  # a sample is waiting that gives the first tilt or heading

    def prepare(self, settings: NumericSettings) -> None:
        Mode.prepare(self, settings)
        if settings.automatic and not settings.use_mag:
            reset_covariance(self.belief, YAW, 1, 1e-8)
        self.covariance = block(self.belief, ATTITUDE, ATTITUDE)
        self.agility = self.step.tuning.agility
        self.step.delta.gyro_matrix = settings.initial_gyro_errors
        self.step.stationarity.force = self.resting_up(settings)
        self.unaided.bank.members[0].belief = self.belief.copy()
        prepare_solution(self.unaided, self.step, settings)
        begin_delta(self.step.delta, self.belief)

    def allow_for_hindsight(self) -> None:
        self.step.tuning = replace(self.step.tuning, **FOR_SMOOTHING)

    def knows_iron(self) -> bool:
        heading = self.solution().heading
        return heading.search.turned_for > 0.0 and heading.iron_variance < _ROUGH

    def learnt_parameters(self) -> dict[str, tuple[float, ...]]:
        matrix = read_matrix(self.leader().appended, GYRO_MATRIX)
        return {
            "initial_gyro_errors": tuple(min(max(x, -0.5), 0.5) for x in matrix),
            "initial_accel_bias": self.accel_bias(),
        }

    def platform(self) -> str:
        return _MODEL_NAMES[leader_of(self.unaided.bank).motion.model]

    def silences(self, settings: NumericSettings, silent: set[int]) -> dict[int, str]:
        if ATTITUDE_FIX not in silent:
            return {}
        effect = "so yaw drifts; " if {SUN, WORLD_VELOCITY} <= silent else ""
        return {
            ACCEL: "so nothing corrects the tilt",
            MAG: f"{effect}set use_mag to false if there is no magnetometer",
        }

    @kernel
    def solution(self) -> Solution:
        """The one that is reported."""
        return self.aided.solution if self.aided.reported else self.unaided

    @kernel
    def begin_step(self, settings: NumericSettings, context: Context, doubt: float) -> None:
        self.gap_noise = doubt
        rate = screen_rate(self.watch, context.tally, context.gyro.rate)
        context.gyro.rate = unscaled(self.step.delta, rate)

    @kernel
    def advance(self, rate: Vector, dt: float) -> None:
        add_turn(self.step.delta, self.belief, rate, dt)
        self.time += dt

    @kernel
    def observe(self, settings: NumericSettings, context: Context) -> None:
        if context.reading.sensor == MAG:
            field = read_field(settings, context)
            if field != ZERO:
                self.hurry |= self.step.field.last == ZERO
                rate = subtract(context.gyro.rate, self.belief.bias)
                add_field(self.step.field, self.belief.rotation, field, rate)
        else:
            self.hurry |= take_reading(self.aids, self.step, self.belief, settings, context)

    @kernel
    def end_step(self, settings: NumericSettings, context: Context, dt: float) -> None:
        delta, accel, rotation = self.step.delta, context.accel, self.belief.rotation
        delta.angle_variance += angle_variance(self.gyro_noise, context.gyro.rate, dt)
        unseen = unseen_variance(self.watch, context.tally, settings.gyro_range, dt)
        if unseen != ZERO:
            in_world = congruence(rotation, diagonal_of(unseen))
            delta.unseen = matrix_add(delta.unseen, in_world, 1.0)
            self.covariance = matrix_add(self.covariance, in_world, 1.0)
        if accel.due:
            check_turn(context.turn_check, context.tally, accel.force, context.gyro.angle)
            add_force(delta, rotation, accel.force, max(dt, INSTANT))
            levelling = self.unaided.levelling
            if levelling.active:  # the first steps are short, each a tenth as long as all before it
                is_due = delta.covered > 0.1 * levelling.time
                self.hurry |= is_due and has_gravity(norm(accel.force) / STANDARD_GRAVITY)
        if delta.span > STEP - 0.5 * dt or self.hurry:
            _update(self, settings, context)

    @kernel
    def before_gap(self) -> None:
        self.watch.seen = self.gyro_noise.seen = 0
        self.gap_start = self.time

    @kernel
    def after_gap(self, lost: bool) -> None:
        """The next update takes the turn that was guessed, and no force or field."""
        variance = UNKNOWN if lost else self.gap_noise * (self.time - self.gap_start)
        delta = self.step.delta
        delta.unseen = matrix_add(delta.unseen, EYE, variance)
        self.covariance = matrix_add(self.covariance, EYE, variance)
        self.hurry = self.step.interrupted = True

    @kernel
    def estimate(self) -> tuple[Quaternion, Vector, Matrix]:
        return self.belief.attitude, self.belief.bias, self.covariance

    @kernel
    def leader(self) -> Belief:
        return leader_of(self.solution().bank).belief

    @kernel
    def admitted(self, covariance: Matrix, attitude: Quaternion, rate: Vector) -> Matrix:
        """Add what the filter has no states for: errors that last, latency, and a bent field."""
        tuning, heading, usual = self.step.tuning, self.solution().heading, 1.0
        if has_field(heading, self.step.time):
            usual = onset(heading.compass.unevenness, tuning.uneven)
        least = 1.0 if self.aided.reported else tuning.clean_factor  # aids leave no such slack
        factor = least + usual * (1.0 - least)
        late = scale(rotate(attitude, rate), tuning.latency)
        covariance = matrix_add(matrix_scale(covariance, factor), outer(late, late), usual)
        tilt = scale(cross(UP, rotate(attitude, self.accel_bias())), 1.0 / STANDARD_GRAVITY)
        covariance = matrix_add(covariance, outer(tilt, tilt), tuning.unlearnt**2)
        return matrix_add(covariance, outer(UP, UP), self.north_variance)

    @kernel
    def yaw_reference(self, settings: NumericSettings) -> int:
        heading = self.solution().heading
        if not heading.anchored:
            return RELATIVE
        by_field_alone = heading.compass.unit > 0.0 and heading.aided_at == -math.inf
        has_declination = (
            settings.declination_given or heading.supplied or heading.site_field != ZERO
        )
        return MAGNETIC if by_field_alone and not has_declination else TRUE

    @kernel
    def true_rate(self, rate: Vector) -> Vector:
        return subtract(unscaled(self.step.delta, rate), self.belief.bias)

    @kernel
    def accel_bias(self) -> Vector:
        return read_vector(self.leader().appended, ACCEL_BIAS)

    @kernel
    def learnt_iron(self) -> Vector:
        return self.iron


@kernel
def _update(robot: Robot, settings: NumericSettings, context: Context) -> None:
    step, tally, unaided = robot.step, context.tally, robot.unaided
    close_delta(step.delta, robot.belief, context.gyro.rate)
    step.time += step.delta.span
    measure_stationarity(step.stationarity, step.delta, step.tuning)
    step.has_force = _screen_force(robot, context)
    step.has_field = _screen_field(robot, settings, tally)
    if context.references.mag.direction != ZERO:
        follow_reference(unaided.heading, unaided.bank, settings, context.references.mag, step.time)
    update_unaided(unaided, step, settings, tally)
    if robot.aids.heard:
        if robot.aided.running and context.references.mag.direction != ZERO:
            aided = robot.aided.solution
            follow_reference(aided.heading, aided.bank, settings, context.references.mag, step.time)
        check_aids(robot.aids, unaided, step, settings, tally)
        update_aided(robot.aided, robot.aids, unaided, step, settings, tally)
        forget_readings(robot.aids)
    _report(robot, settings, tally)
    robot.hurry = step.interrupted = False
    begin_delta(step.delta, robot.belief)
    begin_sum(step.field, robot.leader().appended[MAG_DELAY])


@kernel
def _screen_force(robot: Robot, context: Context) -> bool:
    """Whether the step has a force with gravity in it."""
    delta = robot.step.delta
    if delta.forces == 0.0:
        return False
    size = norm(delta.impulse) / (STANDARD_GRAVITY * delta.span)
    usable = check_gravity(context.accel, context.tally, size, delta.span)
    levelling = robot.solution().levelling  # its first force must be one of gravity
    usable &= has_gravity(size) or not levelling.active or levelling.time > 0.0
    note_vectors(context.tally, ACCEL, context.accel.force, UP)
    note_verdict(context.tally, ACCEL, usable, delta.forces, leader_of(robot.unaided.bank).nis)
    return usable and not robot.step.interrupted


@kernel
def _screen_field(robot: Robot, settings: NumericSettings, tally: Tally) -> bool:
    """Whether the step has a field from a magnetometer that is alive and rightly mounted."""
    step, total = robot.step, robot.step.field
    step.field_failed = (
        settings.hard_iron != robot.given_iron or settings.mag_correction != robot.given_correction
    )
    if step.field_failed:
        robot.given_iron, robot.given_correction = settings.hard_iron, settings.mag_correction
        restart_mounting_check(robot.mounting)
    rate = subtract(step.delta.rate, step.delta.bias)
    turn = scale(rate, step.delta.span)
    robot.mounting.turn = add(robot.mounting.turn, turn, 1.0)
    if total.count == 0.0:
        return False
    close_sum(total)
    write_vector(tally.measured, 3 * MAG, total.last)
    total.span, robot.field_at = min(max(step.time - robot.field_at, STEP), 1.0), step.time
    if is_repeat(robot.stuck, tally, total.changed, total.reading, rate, total.span, total.count):
        return False
    if not check_mounting(robot.mounting, settings, tally, total.reading, turn):
        note_verdict(tally, MAG, False, total.count, math.inf)
        step.field_failed = True
        return False
    return not step.interrupted


@kernel
def _report(robot: Robot, settings: NumericSettings, tally: Tally) -> None:
    """Set the carrier, and all that users are told, from the bank's mixture."""
    step, solution, leader = robot.step, robot.solution(), robot.leader()
    compass, tuning = solution.heading.compass, step.tuning
    attitude, robot.belief.bias, covariance = mixture(solution.bank)
    angle = reported_turn(robot.aided, robot.aids, attitude)
    if angle != 0.0:
        turn = about_z(angle)
        attitude, covariance = multiply(turn, attitude), congruence(matrix_of(turn), covariance)
    correction = logarithm(multiply(attitude, conjugate(robot.belief.attitude)))
    kept = 1.0 - share(step.delta.span, tuning.false_memory)
    if solution.levelling.active:
        correction, kept = ZERO, 0.0
    add_correction(robot.corrections, correction, covariance, kept)
    set_attitude(robot.belief, attitude)
    # The sums serve both solutions, so no aid may reach them.
    step.delta.gyro_matrix = read_matrix(leader_of(robot.unaided.bank).belief.appended, GYRO_MATRIX)
    robot.north_variance = north_variance(solution.heading, solution.bank, step, settings)
    robot.north_variance += pending_variance(robot.aided, robot.aids, solution)
    covariance = robot.admitted(covariance, attitude, subtract(step.delta.rate, leader.bias))
    pull = robot.corrections.total
    robot.covariance = matrix_add(covariance, outer(pull, pull), 1.0)
    robot.iron = scale(read_vector(leader.appended, IRON), compass.unit)
    field = add(scale(compass.north, leader.appended[FIELD]), UP, leader.appended[FIELD + 1])
    write_vector(tally.expected, 3 * MAG, field)
    robot.agility = tuning.rest_agility + tuning.agility * step.stationarity.moving**2
    robot.searching = solution.levelling.active or tilt_variance(leader) > _ROUGH
    robot.found |= not robot.searching
