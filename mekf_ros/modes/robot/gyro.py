"""What a MEMS gyro gets wrong besides its bias: scale, axes, and more noise than it is said to.

A 0.3% scale error drifts 0.5°/s in a 3 rad/s turn, far more than the learnt bias does. With it in
the state the gyro can carry the heading through a minute of disturbed field.
"""

from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, ZERO_MATRIX, Matrix, Vector, apply, dot, scale, subtract
from mekf_ros.filter.belief import Belief, widen
from mekf_ros.filter.dense import read_vector, write_vector
from mekf_ros.filter.states import ATTITUDE, BIAS
from mekf_ros.filter.update import couple
from mekf_ros.jit.kernels import Struct, kernel
from mekf_ros.modes.directions.recovery import Restarts
from mekf_ros.modes.robot.model import GYRO_MATRIX, Model
from mekf_ros.parameters.numeric import NumericSettings

_NOISE_MEMORY = 1.0  # s
_LEAST_MEMORY = 300.0  # s
_BRISK = 0.25**2  # (rad/s)²
_MOVING = 0.1**2  # (rad/s)²
_RELAPSE = 60.0  # s


@dataclass
class Gyro(Struct):
    errors: Matrix = ZERO_MATRIX  # the GYRO_MATRIX states
    noise: float = 0.0  # σv², as measured
    rough: float = 0.0  # all that the second differences show
    least: float = 0.0  # the recent minimum of that
    calm: float = 0.0  # the same, discounted in brisk motion
    noise_time: float = 0.0
    seen: int = 0
    last: Vector = ZERO
    change: Vector = ZERO
    # Since the last update.
    turn: Vector = ZERO  # bias included
    spin: float = 0.0  # ∫|ω|² dt
    roughness: float = 0.0


@kernel
def unscaled(gyro: Gyro, belief: Belief, rate: Vector) -> Vector:
    """The rate with its scale and axes put right, still biased."""
    bias = belief.bias
    error = apply(gyro.errors, (rate[0] - bias[0], rate[1] - bias[1], rate[2] - bias[2]))
    return (rate[0] - error[0], rate[1] - error[1], rate[2] - error[2])


@kernel
def add_rate(gyro: Gyro, rate: Vector, dt: float) -> None:
    x, y, z = rate
    last, before, turn = gyro.last, gyro.change, gyro.turn
    change = (x - last[0], y - last[1], z - last[2])
    if gyro.seen < 2:
        gyro.seen += 1
    else:
        # Smooth motion drops out of a second difference; white noise comes through six-fold.
        bend = (change[0] - before[0], change[1] - before[1], change[2] - before[2])
        gyro.roughness += dot(bend, bend) * dt * dt
    gyro.last, gyro.change = rate, change
    gyro.turn = (turn[0] + x * dt, turn[1] + y * dt, turn[2] + z * dt)
    gyro.spin += (x * x + y * y + z * z) * dt


@kernel
def propagate_gyro(gyro: Gyro, belief: Belief, model: Model, turned: Matrix, span: float) -> Vector:
    """Widen the attitude for the last `span`, over which ∫R̂ dt was `turned`.

    Returns the mean rate, bias included.
    """
    mean = scale(gyro.turn, 1.0 / span)
    bias = belief.bias
    rate = (mean[0] - bias[0], mean[1] - bias[1], mean[2] - bias[2])
    for axis in range(3):
        for row in range(3):
            write_vector(
                belief.jacobian, GYRO_MATRIX + 3 * row, scale(rate, -turned[3 * axis + row])
            )
        couple(belief, ATTITUDE + axis)
    spin = max(gyro.spin / span - dot(mean, mean), 0.0) + dot(rate, rate)  # mean square rate
    widen(belief, ATTITUDE, 3, model.turn_noise**2 * spin * span)
    if belief.bias_noise > 0.0:
        widen(belief, BIAS, 3, model.moving_walk**2 * min(spin / _MOVING, 1.0) * span)
    _measure_noise(gyro, spin, span)
    clear_gyro(gyro)
    return mean


@kernel
def _measure_noise(gyro: Gyro, spin: float, span: float) -> None:
    """Roughness is noise or aliased vibration on a calm body, but mostly motion on a brisk one."""
    gyro.noise_time = min(gyro.noise_time + span, max(_NOISE_MEMORY, span))
    share, measured = span / gyro.noise_time, gyro.roughness / (18.0 * span)
    gyro.rough += (measured - gyro.rough) * share
    gyro.calm += (measured / (1.0 + spin / _BRISK) - gyro.calm) * share
    rising = gyro.least * (1.0 + span / _LEAST_MEMORY)
    gyro.least = min(gyro.rough, rising) if gyro.noise_time >= _NOISE_MEMORY else gyro.rough
    gyro.noise = max(gyro.calm, gyro.least)


@kernel
def doubt_gyro(
    belief: Belief, restarts: Restarts, settings: NumericSettings, error: float, now: float
) -> None:
    """At a restart that undoes an `error`, allow for a gyro that drifted that far.

    Once may be a knock. Twice running, bias or scale has changed.
    """
    since = max(now - restarts.latest, 1.0)
    if settings.initial_bias_variance > 0.0 or settings.bias_noise > 0.0:
        drift = error / since if since < _RELAPSE else min(abs(error), 0.5) / _RELAPSE
        learnt = subtract(belief.bias, settings.initial_bias)  # perhaps from the bad data
        widen(belief, BIAS, 3, min(drift * drift + 0.25 * dot(learnt, learnt), 0.04))
    if since < _RELAPSE:
        widen(belief, GYRO_MATRIX, 9, 10.0 * settings.scale_variance)
    restarts.latest = now


@kernel
def clear_gyro(gyro: Gyro) -> None:
    gyro.turn, gyro.spin, gyro.roughness = ZERO, 0.0, 0.0


@kernel
def read_errors(gyro: Gyro, belief: Belief) -> None:
    values = belief.appended
    gyro.errors = (
        read_vector(values, GYRO_MATRIX)
        + read_vector(values, GYRO_MATRIX + 3)
        + read_vector(values, GYRO_MATRIX + 6)
    )
