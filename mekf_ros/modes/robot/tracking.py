"""The attitude sensor on a robot. Its world need not face north, so the field's north is learnt."""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import UP, Matrix, diagonal
from mekf_ros.filter.belief import UNKNOWN
from mekf_ros.jit.kernels import Struct, kernel, part
from mekf_ros.modes.mode import Mode
from mekf_ros.modes.robot.contest import SLIPPING, pick
from mekf_ros.modes.robot.gravity import forget_velocity
from mekf_ros.modes.robot.heading import Heading
from mekf_ros.modes.robot.hypothesis import correct
from mekf_ros.modes.robot.pace import restart_pace
from mekf_ros.modes.robot.state import Fusion
from mekf_ros.modes.robot.step import Step
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.attitude import (
    Attitude,
    average_attitude,
    fuse_attitude,
    gather_attitude,
    is_whole,
    judge_attitude,
    read_attitude,
    shows_yaw,
)
from mekf_ros.sensors.context import Context

_NORTH_MEMORY = 300.0  # updates


@dataclass(slots=True)
class Tracking(Struct):
    sensor: Attitude = part(Attitude)
    leads: bool = False  # whether yaw counts from this sensor's world
    north: float = 0.0  # rad, by which that turns the field's reference
    comparisons: float = 0.0


@kernel
def take_fix(
    tracking: Tracking,
    carrier: Mode,
    covariance: Matrix,
    settings: NumericSettings,
    context: Context,
) -> bool:
    """Judge and keep the reading at hand. Returns whether it overrules the estimate."""
    sensor, attitude = tracking.sensor, carrier.belief.attitude
    read_attitude(sensor, settings, context.reading, settings.output_from_filter)
    first = settings.automatic and not tracking.leads and shows_yaw(sensor)
    spread = diagonal(UNKNOWN) if first else covariance
    if not judge_attitude(sensor, attitude, spread, settings, context.tally, carrier.time):
        return False
    gather_attitude(sensor, attitude)
    sensor.overrules |= first
    tracking.leads |= shows_yaw(sensor)
    return sensor.overrules


@kernel
def fuse_fixes(tracking: Tracking, fusion: Fusion, step: Step, settings: NumericSettings) -> None:
    """After the step's other updates."""
    sensor, levelling = tracking.sensor, fusion.levelling
    average_attitude(sensor, step.end)
    sensor.overrules |= is_whole(sensor) and (levelling.lost or levelling.active)
    best = -math.inf
    for role in range(3):
        hypothesis = pick(fusion.contest, role)
        likelihood, variant = fuse_attitude(sensor, hypothesis.belief, settings.variant)
        # A fix may not speak for a slipping gyro: a noisy one would.
        likelihood = min(likelihood, best) if role == SLIPPING else likelihood
        best = max(best, likelihood)
        hypothesis.score += fusion.model.heading_weight * likelihood
        correct(hypothesis, variant)
        if sensor.overrules:
            restart_pace(hypothesis.pace, hypothesis.pace.surge.energy)
            forget_velocity(hypothesis, fusion.model)
    if sensor.overrules and is_whole(sensor):
        levelling.lost, levelling.active, levelling.force = False, False, UP
        levelling.done = levelling.moved = True
    if shows_yaw(sensor):
        fusion.anchored, fusion.confirmed_at = True, fusion.time
        _follow_north(tracking, fusion.field.heading, fusion.time)


@kernel
def _follow_north(tracking: Tracking, heading: Heading, now: float) -> None:
    if tracking.sensor.overrules:
        tracking.comparisons = heading.error = 0.0
    elif now - heading.used_at < 1.0 and heading.error != 0.0:
        tracking.comparisons = min(tracking.comparisons + 1.0, _NORTH_MEMORY)
        tracking.north -= heading.error / tracking.comparisons
        heading.error = 0.0
