"""What robot mode does with each sample: add it to a sum, and update ten times a second."""

from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, add, apply, subtract, unit
from mekf_ros.filter.belief import UNKNOWN, forget, propagate
from mekf_ros.filter.dense import write_vector
from mekf_ros.filter.states import ATTITUDE
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.robot.field import add_field, clear_field
from mekf_ros.modes.robot.gravity import add_force, clear_force, forget_velocity, tilt_variance
from mekf_ros.modes.robot.gyro import add_rate, clear_gyro, read_errors, unscaled
from mekf_ros.modes.robot.levelling import LOST_TILT, level
from mekf_ros.modes.robot.model import UPDATE_PERIOD
from mekf_ros.modes.robot.state import RobotState, prepare_robot
from mekf_ros.modes.robot.tilt import update_tilt
from mekf_ros.modes.robot.yaw import update_from_mag, update_from_sun
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.mag import read_field
from mekf_ros.sensors.sun import read_sun
from mekf_ros.sensors.table import ACCEL, MAG, MAG_REFERENCE, SUN, SUN_REFERENCE
from mekf_ros.sensors.turn_check import check_turn


@dataclass
class Robot(RobotState):
    sensors = (ACCEL, MAG, SUN, MAG_REFERENCE, SUN_REFERENCE)

    agility: float = 4.0

    def prepare(self, settings: NumericSettings) -> None:
        super().prepare(settings)
        prepare_robot(self, settings)

    def silences(self, settings: NumericSettings, silent: set[int]) -> dict[int, str]:
        effect = "so yaw drifts; " if SUN in silent else ""
        return {
            ACCEL: "so nothing corrects the tilt",
            MAG: f"{effect}set use_mag to false if there is no magnetometer",
        }

    @kernel
    def begin_step(self, settings: NumericSettings, context: Context, doubt: float) -> None:
        belief = self.belief
        belief.angle_noise = max(settings.angle_noise, self.gyro.noise) + doubt
        belief.bias_noise = settings.bias_noise
        self.before = belief.rotation
        context.gyro.rate = unscaled(self.gyro, belief, context.gyro.rate)

    @kernel
    def observe(self, settings: NumericSettings, context: Context) -> None:
        belief, sensor = self.belief, context.reading.sensor
        if sensor == MAG:
            field = read_field(settings, context)
            if field != ZERO:
                add_field(self.field, belief, field, subtract(context.gyro.rate, belief.bias))
                write_vector(context.tally.measured, 3 * MAG, field)
                self.mag_reference = context.references.mag.direction
                self.hurry |= not self.mag.seen
        elif sensor == SUN:
            sun, reference = read_sun(settings, context)
            if reference != ZERO:
                self.sun_total = add(self.sun_total, apply(belief.rotation, unit(sun)), 1.0)
                self.sun_samples += 1.0
                write_vector(context.tally.measured, 3 * SUN, sun)
                self.sun_reference = reference
                self.hurry |= not self.sun.seen

    @kernel
    def end_step(self, settings: NumericSettings, context: Context, dt: float) -> None:
        belief, accel, tally = self.belief, context.accel, context.tally
        add_rate(self.gyro, context.gyro.rate, dt)
        self.span += dt
        if accel.due:
            check_turn(context.turn_check, tally, accel.force, context.gyro.angle)
            lost = tilt_variance(belief) > LOST_TILT and not self.levelling.active
            if not (lost and level(self, settings, accel.force)):
                add_force(self.gravity, belief, self.before, accel.force, dt)
        if self.span > 0.99 * UPDATE_PERIOD:
            update_tilt(self, settings, context)
        elif not self.hurry:
            return
        if tilt_variance(belief) <= LOST_TILT:
            if self.sun_samples > 0.0:
                update_from_sun(self, settings, tally)
            if self.field.samples > 0.0:
                update_from_mag(self, settings, tally)
        read_errors(self.gyro, belief)
        _clear_headings(self)

    @kernel
    def after_gap(self, lost: bool) -> None:
        """Drop the sums that span it."""
        propagate(self.belief)
        if lost:
            forget(self.belief, ATTITUDE, 3, UNKNOWN)
        self.span, self.gyro.seen = 0.0, 0
        clear_gyro(self.gyro)
        clear_force(self.gravity)
        forget_velocity(self.gravity, self.belief)
        _clear_headings(self)


@kernel
def _clear_headings(robot: RobotState) -> None:
    robot.sun_total, robot.sun_samples, robot.hurry = ZERO, 0.0, False
    clear_field(robot.field)
