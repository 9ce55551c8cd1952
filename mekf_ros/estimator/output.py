"""The estimate as users get it: in their world frame, with a quaternion that keeps its sign."""

from mekf_ros.estimator.aiding.window import inertial_from_local
from mekf_ros.estimator.log import ACCEL, MAG, SUN
from mekf_ros.estimator.state import Engine
from mekf_ros.estimator.tuning import ALIGNMENT
from mekf_ros.filter.algebra import EYE, ZERO_MATRIX, Matrix, congruence, diagonal, matrix_add, unit
from mekf_ros.filter.belief import attitude_covariance, read_vector
from mekf_ros.filter.rotations import IDENTITY, Quaternion, conjugate, matrix_of, multiply
from mekf_ros.filter.wahba import add_direction, solve
from mekf_ros.jit.kernels import kernel


@kernel
def output_from_filter(engine: Engine) -> Quaternion:
    tuning = engine.tuning
    if tuning.mode != ALIGNMENT:
        return tuning.output_from_filter
    local = conjugate(inertial_from_local(tuning.earth_rate, engine.state.track.time))
    return multiply(tuning.output_from_filter, local)


@kernel
def report(engine: Engine) -> tuple[Quaternion, Matrix]:
    """World from sensor, and its covariance about the world axes."""
    state = engine.state
    belief = state.track.belief
    orientation, covariance = belief.attitude, attitude_covariance(belief)
    frame = output_from_filter(engine)
    if frame != IDENTITY:
        orientation = multiply(frame, orientation)
        covariance = congruence(matrix_of(frame), covariance)
    if engine.tuning.fixed_variance > 0.0:
        covariance = diagonal(engine.tuning.fixed_variance)
    elif state.unseen_variance > 0.0:
        covariance = matrix_add(covariance, EYE, state.unseen_variance)

    x, y, z, w = orientation
    last = engine.orientation
    if x * last[0] + y * last[1] + z * last[2] + w * last[3] < 0.0:
        orientation = (-x, -y, -z, -w)
    engine.orientation = orientation
    return orientation, covariance


def raw_orientation(engine: Engine) -> Quaternion | None:
    """The Wahba fit of the latest vectors alone, with gravity, then the sun, trusted most."""
    log, profile = engine.state.log, ZERO_MATRIX
    for sensor, variance in ((ACCEL, 1e-8), (SUN, 1e-4), (MAG, 1e-3)):
        measured, expected = (
            unit(read_vector(v, 3 * sensor)) for v in (log.measured, log.expected)
        )
        profile = add_direction(profile, measured, expected, variance)
    if profile == ZERO_MATRIX:
        return None
    # A whisper of the estimate settles the turn about a lone vector.
    profile = matrix_add(profile, engine.state.track.belief.rotation, 1e-2)
    return multiply(output_from_filter(engine), solve(profile))
