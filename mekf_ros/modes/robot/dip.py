"""The one exception to "heading only": finding the bias after a start in motion.

Gravity alone cannot tell a loose bias from a slow manoeuvre, and the filter may settle on a
wrong one. The field's elevation is unknown but constant, so its changes show the drift.
"""

import math

from mekf_ros.filter.algebra import UP, cross, norm, scale, trace, unit
from mekf_ros.filter.belief import Belief, block, forget
from mekf_ros.filter.dense import write_vector
from mekf_ros.filter.states import ATTITUDE, BIAS
from mekf_ros.filter.update import fuse, project
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.robot.model import ELEVATION, uses_dip
from mekf_ros.modes.robot.state import RobotState

_LOOSE_BIAS = 1e-3**2  # (rad/s)², all axes together
_LONGEST = 60.0  # s after levelling
_UNEVENNESS = 0.06**2  # rad²: indoor fields, and iron that calibration has left
_GATE = 16.0


@kernel
def fuse_dip(robot: RobotState, belief: Belief, noise: float) -> None:
    """Fuse the summed field's elevation, for as long as that is called for."""
    field, gravity = robot.field, robot.gravity
    loose = trace(block(belief, BIAS, BIAS)) > _LOOSE_BIAS
    if not (loose and gravity.stirred and 0.0 < gravity.age < _LONGEST):
        if uses_dip(belief):
            forget(belief, ELEVATION, 1, 0.0)
        return
    x, y, z = field.total
    elevation = math.atan2(z, math.hypot(x, y))
    if not uses_dip(belief):
        belief.appended[ELEVATION] = elevation
        forget(belief, ELEVATION, 1, 1.0)
    write_vector(belief.jacobian, ATTITUDE, unit(cross(UP, field.total)))
    belief.jacobian[ELEVATION] = 1.0
    innovation, predicted = project(belief, elevation - belief.appended[ELEVATION])
    variance = predicted + noise + _UNEVENNESS
    if innovation * innovation < _GATE * variance:
        fuse(belief, innovation, variance)
    learnt = belief.appended[ELEVATION] + belief.correction[ELEVATION]
    field.reference = scale((0.0, math.cos(learnt), math.sin(learnt)), norm(field.reference))
