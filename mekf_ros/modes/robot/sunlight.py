"""The sun as a source of heading. Where it agrees with the estimate, it outranks the field."""

import math

from mekf_ros.filter.algebra import apply
from mekf_ros.filter.dense import write_vector
from mekf_ros.filter.rotations import heading_error
from mekf_ros.filter.scalar_update import fuse, project, withhold
from mekf_ros.filter.states import ATTITUDE, YAW
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.robot.contest import pick
from mekf_ros.modes.robot.heading import FACED, PATIENCE, Heading, has_bearing, watch
from mekf_ros.modes.robot.hypothesis import Hypothesis, face, present_frame
from mekf_ros.modes.robot.model import Model
from mekf_ros.modes.robot.state import Fusion, has_field, is_lost
from mekf_ros.modes.robot.step import Step
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.events import RESTART
from mekf_ros.sensors.table import GYRO, SUN
from mekf_ros.sensors.tally import Tally, note, note_verdict

_TRUSTED_FIELD = 0.1**2  # rad²


@kernel
def fuse_sun(
    hypothesis: Hypothesis, step: Step, sun: Heading, model: Model, variance: float, leads: bool
) -> float:
    """Fuse the sun's bearing, where one reading has `variance`. Returns the log-likelihood."""
    belief, (x, y, z) = hypothesis.belief, sun.reference
    flat = x * x + y * y
    # A tilt about the bearing swings the vertical part sideways.
    belief.jacobian[ATTITUDE], belief.jacobian[ATTITUDE + 1] = -z * x / flat, -z * y / flat
    belief.jacobian[YAW] = 1.0
    error = heading_error(apply(hypothesis.frame, step.sun), sun.reference)
    innovation, total = project(belief, error)
    total += variance / (step.suns * flat)
    if leads:
        sun.error, sun.variance = innovation, total
    total += model.heading_noise * max(innovation * innovation - 9.0 * total, 0.0)
    fuse(belief, innovation, total)
    withhold(belief, innovation, total, (1.0, 1.0, 0.0))
    return -0.5 * (math.log(total) + innovation * innovation / total)


@kernel
def review_sun(
    fusion: Fusion, step: Step, settings: NumericSettings, tally: Tally, fused: bool
) -> None:
    """Face the sun if there is no heading, or if it keeps disagreeing and no sound field agrees."""
    sun = fusion.sun
    write_vector(tally.expected, 3 * SUN, sun.reference)
    usable = has_bearing(sun.reference) and not fusion.levelling.lost
    if fused:
        watch(sun, min(fusion.time - sun.used_at, 1.0))
        # A field whose iron is unknown has no say.
        contested = has_field(fusion) and fusion.field.hidden < _TRUSTED_FIELD
        contested &= fusion.field.heading.off_for == 0.0
        turns = sun.off_for > PATIENCE and settings.recovery and not contested
        if turns:
            note(tally, GYRO, RESTART)
    else:
        turns = usable and is_lost(fusion)
    if turns:
        for role in range(3):
            hypothesis = pick(fusion.contest, role)
            seen = apply(present_frame(hypothesis, step), step.sun)
            face(hypothesis, heading_error(seen, sun.reference), FACED)
        sun.offset, sun.off_for, fusion.anchored = 0.0, 0.0, True
    if usable:
        sun.used_at = fusion.time
        if sun.off_for == 0.0:
            fusion.confirmed_at = fusion.time
    chi2 = sun.error**2 / sun.variance if fused else 1.0
    note_verdict(tally, SUN, usable and sun.off_for == 0.0, step.suns, chi2)
