"""A free body: a hand, an arm, a leg or a boat.

Its u walks alike in every direction. The IMU swings about a point that moves less: r = R·(ω × l).
"""

from mekf_ros.filter.algebra import EYE, ZERO, Vector, apply, cross, product, scale, skew, subtract
from mekf_ros.filter.belief import Belief
from mekf_ros.filter.dense import read_vector
from mekf_ros.filter.measurement import Measurement, begin, set_slope_block
from mekf_ros.jit.kernels import kernel
from mekf_ros.motion.states import LEVER_ARM, RESIDUAL
from mekf_ros.states.imu_delta import ImuDelta
from mekf_ros.states.strapdown import Strapdown


@kernel
def linearize_free(
    belief: Belief, strapdown: Strapdown, delta: ImuDelta, out: Measurement
) -> Vector:
    """Write z and H. Returns the change of r over the step that the swing explains."""
    lever_arm = read_vector(belief.appended, LEVER_ARM)
    swing = apply(belief.rotation, cross(delta.last_rate, lever_arm))
    begin(out, 2, subtract(swing, read_vector(belief.appended, RESIDUAL)), ZERO)
    set_slope_block(out, RESIDUAL, EYE)
    set_slope_block(out, LEVER_ARM, product(belief.rotation, skew(scale(delta.last_rate, -1.0))))
    return subtract(swing, apply(strapdown.before, cross(delta.first_rate, lever_arm)))
