"""What robot mode holds from one update to the next."""

from __future__ import annotations

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, ZERO_MATRIX, Matrix, Vector
from mekf_ros.filter.belief import variance_of
from mekf_ros.filter.states import YAW
from mekf_ros.jit.kernels import Struct, kernel, part
from mekf_ros.modes.robot.aiding import Aiding
from mekf_ros.modes.robot.contest import Contest, leading_role, pick
from mekf_ros.modes.robot.field import Field
from mekf_ros.modes.robot.heading import LOST_YAW, Heading
from mekf_ros.modes.robot.hypothesis import Hypothesis
from mekf_ros.modes.robot.iron import Search
from mekf_ros.modes.robot.levelling import Levelling
from mekf_ros.modes.robot.model import Model, onset
from mekf_ros.modes.robot.unrest import Unrest
from mekf_ros.sensors.mag_faults import MountingCheck, StuckCheck

_HEADING_MEMORY = 5.0  # s for which a source of heading counts as present


@dataclass(slots=True)
class Fusion(Struct):
    model: Model = part(Model)
    contest: Contest = part(Contest)
    unrest: Unrest = part(Unrest)
    levelling: Levelling = part(Levelling)
    aiding: Aiding = part(Aiding)
    time: float = 0.0
    cancelled_for: float = 0.0  # s for which a steady rate has undone the bias
    false_turn: bool = False  # the magnetometer has shown the same
    # Heading.
    anchored: bool = False  # whether yaw counts from north, not from the start
    confirmed_at: float = -math.inf  # when a source other than the field last agreed with it
    sun: Heading = part(Heading)
    # The magnetometer.
    field: Field = part(Field)
    search: Search = part(Search)
    stuck: StuckCheck = part(StuckCheck)
    mounting: MountingCheck = part(MountingCheck)
    heard_at: float = -math.inf
    sound_for: float = 0.0  # s for which the present field has held
    absurd_for: float = 0.0
    iron_variance: float = 0.0  # rad²: what unknown iron adds to the reported yaw's
    given_accel_bias: Vector = ZERO
    given_iron: Vector = ZERO  # the settings under which iron is being learnt
    given_correction: Matrix = ZERO_MATRIX


@kernel
def leader_of(fusion: Fusion) -> Hypothesis:
    return pick(fusion.contest, leading_role(fusion.contest))


@kernel
def is_lost(fusion: Fusion) -> bool:
    """Whether there is no heading to go on."""
    return not fusion.anchored or variance_of(leader_of(fusion).belief, YAW) > LOST_YAW


@kernel
def is_confirmed(fusion: Fusion) -> bool:
    return fusion.time - fusion.confirmed_at < _HEADING_MEMORY


@kernel
def has_field(fusion: Fusion) -> bool:
    return fusion.time - fusion.field.heading.used_at < _HEADING_MEMORY


@kernel
def suspicion(fusion: Fusion) -> float:
    """1, falling to 0 where the field runs so evenly that it vouches for gyro and tilt too."""
    return onset(fusion.field.unevenness, fusion.model.even) if has_field(fusion) else 1.0


@kernel
def has_heading(fusion: Fusion) -> bool:
    return is_confirmed(fusion) or has_field(fusion)
