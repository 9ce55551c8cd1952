"""Alignment mode: the sliding window's vector pair as the filter's one observation."""

from mekf_ros.estimator.aiding.directions import offer, update
from mekf_ros.estimator.aiding.window import empty, integrate, slide
from mekf_ros.estimator.log import (
    ACCEL,
    GYRO,
    INVALID,
    WRONG_UNIT,
    note,
)
from mekf_ros.estimator.state import Engine
from mekf_ros.estimator.units import check_gravity
from mekf_ros.filter.algebra import (
    Matrix,
    apply,
    matrix_add,
    norm,
    scale,
    transpose,
)
from mekf_ros.filter.rotations import conjugate, multiply, normalise
from mekf_ros.jit.kernels import kernel


@kernel
def align(engine: Engine, before: Matrix, dt: float) -> None:
    """Take the waiting force; `before` is the rotation at the start of its step."""
    state, tuning = engine.state, engine.tuning
    track, window, belief = state.track, state.track.window, state.track.belief
    size = norm(state.force) / tuning.gravity
    check_gravity(state.gravity_check, state.log, size, dt)
    if not 0.4 < size < 3.0:
        note(state.log, ACCEL, INVALID)
        return
    force = scale(apply(matrix_add(before, belief.rotation, 1.0), state.force), 0.5)
    if not integrate(window, force, dt, tuning.window):
        return
    track.gravity.samples = window.samples
    seen, reference, span = slide(
        window, engine.window_history, tuning.earth_rate, track.time, tuning.window
    )
    if span < 0.99 * tuning.window and not (tuning.automatic or tuning.recovery):
        return  # the paper waits for a full window
    # Sway adds a velocity to the integral, so a window not yet full is that much noisier.
    variance = tuning.gravity_variance * max(tuning.window / span, 1.0) ** 2
    offer(track.gravity, apply(transpose(belief.rotation), seen), reference, variance, track.time)
    carried_from_sensor = multiply(conjugate(window.world_from_carried), belief.attitude)
    if update(track, tuning, state.log, track.gravity, track.mag):
        empty(window)
        if norm(state.gyro_angle) > 0.1 + 10.0 * norm(tuning.earth_rate) * state.log.now:
            note(state.log, GYRO, WRONG_UNIT)  # too far for a parked vehicle
    window.world_from_carried = normalise(multiply(belief.attitude, conjugate(carried_from_sensor)))
