"""The gyro's errors of scale and axes, S: the rate is ω = (I − S)·(ω̃ − β).

Nine states, row by row. Over a step the attitude's error gains −∫R̂ dt·δS·ω.
"""

from mekf_ros.filter.algebra import Matrix, Vector, add, apply, scale, subtract
from mekf_ros.filter.belief import Belief
from mekf_ros.filter.dense import read_matrix
from mekf_ros.filter.measurement import Measurement, set_slopes
from mekf_ros.jit.kernels import kernel


@kernel
def corrected_rate(belief: Belief, start: int, reading: Vector) -> Vector:
    rate = subtract(reading, belief.bias)
    return add(rate, apply(read_matrix(belief.appended, start), rate), -1.0)


@kernel
def set_attitude_slopes(transition: Measurement, start: int, turned: Matrix, rate: Vector) -> None:
    """`turned` is ∫R̂ dt, and `rate` the mean of ω̃ − β."""
    for axis in range(3):
        for row in range(3):
            set_slopes(transition, axis, start + 3 * row, scale(rate, -turned[3 * axis + row]))
