"""Whether a force that stays off the vertical is an acceleration or a wrong tilt.

Acceleration across gravity adds to the force's size, and does not last. A wrong tilt leaves the
size alone, and stays.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import UP, ZERO, Vector, angle_between, blend, dot, norm, scale
from mekf_ros.jit.kernels import Struct, kernel
from mekf_ros.parameters.numeric import STANDARD_GRAVITY

_SMOOTHING, _SIZE_MEMORY = 0.6, 10.0  # s
# Each lean, and the seconds for which it may last.
_GROSS, _GROSS_PATIENCE = math.radians(30.0), 2.5
_CLEAR, _CLEAR_PATIENCE = math.radians(8.0), 7.0
_SLIGHT, _SLIGHT_PATIENCE = math.radians(2.0), 12.0


@dataclass
class Lean(Struct):
    force: Vector = (0.0, 0.0, STANDARD_GRAVITY)  # smoothed, in the world frame
    resting_size: float = STANDARD_GRAVITY  # as this accelerometer reads it
    side: Vector = ZERO  # the horizontal part, when the lean began
    gross_for: float = 0.0
    clear_for: float = 0.0
    slight_for: float = 0.0


@kernel
def is_tilt_wrong(lean: Lean, force: Vector, tilt_variance: float, span: float) -> bool:
    """Take in the mean `force` over `span`."""
    smooth = lean.force = blend(lean.force, force, min(span / _SMOOTHING, 1.0))
    angle, size = angle_between(smooth, UP), norm(smooth)
    if angle < _SLIGHT:
        lean.resting_size += (size - lean.resting_size) * min(span / _SIZE_MEMORY, 1.0)

    gross = angle > _GROSS and smooth[2] < 0.88 * lean.resting_size
    lean.gross_for = lean.gross_for + span if gross else 0.0
    clear = angle > _CLEAR and size - lean.resting_size < 0.25 * (size - smooth[2])
    lean.clear_for = lean.clear_for + span if clear else 0.0
    # A long curve leans too, but to a side that turns.
    side = (smooth[0], smooth[1], 0.0)
    slight = angle > _SLIGHT and angle * angle > 9.0 * tilt_variance
    if slight and dot(side, lean.side) > 0.8 * norm(side) * norm(lean.side):
        lean.slight_for += span
    else:
        lean.slight_for, lean.side = 0.0, side
    return (
        lean.gross_for > _GROSS_PATIENCE
        or lean.clear_for > _CLEAR_PATIENCE
        or lean.slight_for > _SLIGHT_PATIENCE
    )


@kernel
def clear_lean(lean: Lean) -> None:
    lean.force = scale(UP, lean.resting_size)
    lean.gross_for = lean.clear_for = lean.slight_for = 0.0
