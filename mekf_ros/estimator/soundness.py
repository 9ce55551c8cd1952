"""The last resort: a state that has gone bad is discarded, and never reported."""

from mekf_ros.estimator.engine import Engine
from mekf_ros.estimator.intake import ImuStep
from mekf_ros.estimator.timeline import process_step, renew_mode
from mekf_ros.filter.algebra import (
    EYE,
    Matrix,
    Vector,
    dot,
    is_positive,
    matrix_add,
    subtract,
    trace,
)
from mekf_ros.filter.rotations import Quaternion
from mekf_ros.jit.kernels import compiled_as, kernel
from mekf_ros.sensors.events import UNSOUND
from mekf_ros.sensors.table import GYRO
from mekf_ros.sensors.tally import note

_LARGEST_BIAS = 0.6  # rad/s from initial_bias: 35°/s, beyond the data sheets of MEMS gyros
_LARGEST_VARIANCE = 1e12  # rad²
_ROUNDING = 1e-13  # of a covariance's trace: a smaller eigenvalue may come out negative


@compiled_as(process_step)
def process_soundly(engine: Engine, step: ImuStep) -> None:
    """`process_step`. Where compiled code would go on with NaN, plain Python raises."""
    try:
        process_step(engine, step)
    except (ArithmeticError, ValueError):
        start_afresh(engine)


@kernel
def start_afresh(engine: Engine) -> None:
    renew_mode(engine)
    note(engine.context.tally, GYRO, UNSOUND)


@kernel
def sound_estimate(engine: Engine) -> tuple[Quaternion, Vector, Matrix]:
    """The mode's estimate, after a fresh start if it was not one that can be."""
    attitude, bias, covariance = engine.mode.estimate()
    x, y, z, w = attitude
    if 0.999999 < x * x + y * y + z * z + w * w < 1.000001:
        if covariance == engine.sound_covariance and bias == engine.sound_bias:
            return attitude, bias, covariance  # as between a robot's updates
        settings = engine.settings
        learnt, spread = subtract(bias, settings.initial_bias), trace(covariance)
        if (
            dot(learnt, learnt) < _LARGEST_BIAS**2 + 25.0 * settings.initial_bias_variance
            and 0.0 < spread < _LARGEST_VARIANCE
        ):
            if _is_clearly_positive(covariance, spread):
                engine.sound_bias, engine.sound_covariance = bias, covariance
                return attitude, bias, covariance
            covariance = matrix_add(covariance, EYE, _ROUNDING * spread)
            if is_positive(covariance):
                return attitude, bias, covariance
    start_afresh(engine)
    return engine.mode.estimate()


@kernel
def _is_clearly_positive(m: Matrix, spread: float) -> bool:
    """By the leading minors of m less its rounding, which takes no division."""
    margin = _ROUNDING * spread
    x, y, z = m[0] - margin, m[4] - margin, m[8] - margin
    minor = x * y - m[1] * m[1]
    determinant = z * minor - x * m[5] * m[5] - y * m[2] * m[2] + 2.0 * m[1] * m[2] * m[5]
    return x > 0.0 and minor > 0.0 and z > 0.0 and determinant > _ROUNDING * x * y * z
