"""One filter of the contest, and how the gyro carries it through a step.

The rate is ω = (I − S)·(ω̃ − β), with the scale and axis errors S. So over a step
δα gains −∫R̂ dt·(δβ + δS·ω).
"""

from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    EYE,
    ZERO,
    ZERO_MATRIX,
    Matrix,
    Vector,
    add,
    apply,
    congruence,
    dot,
    matrix_add,
    product,
    row_of,
    scale,
    subtract,
    transpose,
)
from mekf_ros.filter.belief import (
    Belief,
    add_noise,
    add_noise_block,
    mix,
    reset_covariance,
    set_attitude,
)
from mekf_ros.filter.dense import read_matrix, read_vector, write_vector
from mekf_ros.filter.rotations import about_z, conjugate, exp, matrix_of, multiply
from mekf_ros.filter.scalar_update import couple
from mekf_ros.filter.states import ATTITUDE, BIAS, YAW
from mekf_ros.filter.update import retract
from mekf_ros.filter.variants import MEKF_REF, QRIEKF
from mekf_ros.jit.kernels import Struct, kernel, part
from mekf_ros.modes.robot.model import Model, onset
from mekf_ros.modes.robot.pace import Pace, tip_pace, turn_pace
from mekf_ros.modes.robot.states import AIDED_VELOCITY, GYRO_MATRIX, RESIDUAL, SWAY
from mekf_ros.modes.robot.step import Step
from mekf_ros.modes.robot.unrest import Unrest
from mekf_ros.parameters.numeric import NumericSettings

_MOVING = 0.03  # rad/s
_SLIGHT_TURN = 0.005  # rad: a smaller correction of yaw leaves the covariance as good as unturned


@dataclass(slots=True)
class Hypothesis(Struct):
    belief: Belief = part(Belief)
    score: float = 0.0  # log-likelihood, the best being 0
    pace: Pace = part(Pace)
    allowed_unevenness: float = 0.0  # the most that its yaw variance has been widened for
    # Of the step at hand, in its own world frame.
    before: Matrix = EYE  # the rotation at the start
    frame: Matrix = EYE  # turns the step's sums into that frame
    turned: Matrix = ZERO_MATRIX  # ∫R̂ dt
    rate: Vector = ZERO  # the mean, without bias
    spin: float = 0.0  # the mean square of that
    moving: float = 0.0  # 0 at rest, 1 in motion


@kernel
def carry(hypothesis: Hypothesis, step: Step) -> None:
    """Follow the step's turn, with this hypothesis's own bias and scale."""
    belief = hypothesis.belief
    hypothesis.rate = rate = subtract(step.rate, belief.bias)
    hypothesis.spin = step.flutter + dot(rate, rate)
    hypothesis.moving = onset(hypothesis.spin, _MOVING)
    matrix = matrix_add(read_matrix(belief.appended, GYRO_MATRIX), step.gyro_matrix, -1.0)
    excess = add(subtract(belief.bias, step.bias), apply(matrix, rate), 1.0)
    half = exp(scale(apply(step.turned, excess), -0.5))
    midway = multiply(multiply(belief.attitude, conjugate(step.start)), half)
    hypothesis.before, hypothesis.frame = belief.rotation, matrix_of(midway)
    hypothesis.turned = turned = product(hypothesis.frame, step.turned)
    set_attitude(belief, multiply(multiply(midway, half), step.end))
    for axis in range(3):
        write_vector(belief.jacobian, BIAS, scale(row_of(turned, axis), -1.0))
        for row in range(3):
            slope = scale(rate, -turned[3 * axis + row])
            write_vector(belief.jacobian, GYRO_MATRIX + 3 * row, slope)
        couple(belief, ATTITUDE + axis)


@kernel
def add_gyro_noise(
    hypothesis: Hypothesis,
    step: Step,
    unrest: Unrest,
    model: Model,
    settings: NumericSettings,
    flawed: float,
) -> None:
    """`flawed` is the share that applies of the errors that motion brings out in real gyros."""
    belief, moving = hypothesis.belief, hypothesis.moving * flawed
    noise = max(settings.angle_noise, unrest.angle_noise)
    noise += moving * (model.moving_noise**2 + model.roughness_gain * unrest.angle_noise)
    add_noise(belief, ATTITUDE, 3, noise * step.span)
    if settings.bias_noise > 0.0:
        add_noise(
            belief, BIAS, 3, (settings.bias_noise + moving * model.moving_walk**2) * step.span
        )
    if step.slip != ZERO_MATRIX:
        add_noise_block(belief, ATTITUDE, ATTITUDE, congruence(hypothesis.frame, step.slip))


@kernel
def correct(hypothesis: Hypothesis, variant: int) -> None:
    """Apply the step's updates."""
    belief = hypothesis.belief
    correction = read_vector(belief.correction, ATTITUDE)
    retract(belief, variant, True)
    tip_pace(hypothesis.pace, correction)
    # The other variants hold their errors in the body, and have turned them already.
    _follow_yaw(hypothesis, correction[2], variant == MEKF_REF or variant == QRIEKF)  # noqa: SIM109


@kernel
def face(hypothesis: Hypothesis, angle: float, variance: float) -> None:
    """Turn about the vertical, and know of the new yaw only its `variance`."""
    belief = hypothesis.belief
    set_attitude(belief, multiply(about_z(angle), belief.attitude))
    _follow_yaw(hypothesis, angle, True)
    reset_covariance(belief, YAW, 1, variance)


@kernel
def present_frame(hypothesis: Hypothesis, step: Step) -> Matrix:
    """`frame`, with the corrections since."""
    return product(hypothesis.belief.rotation, transpose(step.rotation))


@kernel
def _follow_yaw(hypothesis: Hypothesis, angle: float, with_tilt: bool) -> None:
    """Turn all that is horizontal along, or gravity would seem to show the yaw."""
    belief, turn = hypothesis.belief, matrix_of(about_z(angle))
    turn_pace(hypothesis.pace, turn)
    if with_tilt and abs(angle) > _SLIGHT_TURN:
        mix(belief, ATTITUDE, turn, BIAS, ZERO_MATRIX)
    for pair in (RESIDUAL, SWAY, AIDED_VELOCITY):  # a turn about z leaves the next state as it is
        if pair >= belief.size:
            break
        write_vector(belief.appended, pair, apply(turn, read_vector(belief.appended, pair)))
        if abs(angle) > _SLIGHT_TURN:
            mix(belief, pair, turn, BIAS, ZERO_MATRIX)
