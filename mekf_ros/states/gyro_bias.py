"""The gyro's bias: its bound, and the process noise that the settings leave out.

In a consistent filter the corrections are white, and each has the variance that its update removed.
So their fading sum is tested against the fading sum of those variances.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import dot, subtract, trace
from mekf_ros.filter.belief import Belief, add_noise, block, rescale, reset_covariance, variance_of
from mekf_ros.filter.dense import read_vector
from mekf_ros.filter.states import ATTITUDE, BIAS, CORE_SIZE
from mekf_ros.jit.kernels import Floats, Struct, buffer, kernel
from mekf_ros.parameters.numeric import NumericSettings

_LARGEST_BIAS = 0.2  # rad/s about one axis, unless the prior allows more
_PRIOR_SIGMAS = 6.0
_DRIFT_MEMORY = 120.0  # s
_DRIFT_LIMIT = 30.0  # χ² with one degree of freedom
_FIRST_WALK, _MOST_WALK = 1e-5**2, 5e-5**2  # σu² of a MEMS gyro
_USUAL_DRIFT, _MOST_DRIFT = 1.5, 10.0  # χ² for each axis
_WIDENING = 5.0  # of the σ
_WIDEST_BIAS = 1e-3  # (rad/s)², summed over the axes
_NOISE_MEMORY = 3000.0  # s: longer than an eclipse


@kernel
def bound_bias(belief: Belief, settings: NumericSettings) -> bool:
    """Go back to the prior from a bias that no gyro has, and say so.

    A direction that stands still in a turning body, as a swamped magnetometer's does, is
    explained best by a bias as large as the rate. A Gaussian prior yields to that in the end.
    """
    x, y, z = subtract(belief.bias, settings.initial_bias)
    largest = max(_LARGEST_BIAS, _PRIOR_SIGMAS * settings.initial_bias_stddev)
    if max(abs(x), abs(y), abs(z)) <= largest:
        return False
    reset_covariance(belief, BIAS, 3, settings.initial_bias_variance)
    belief.bias = settings.initial_bias
    return True


@dataclass(slots=True)
class GyroDrift(Struct):
    # For each state of attitude and bias.
    sums: Floats = buffer(CORE_SIZE)
    variances: Floats = buffer(CORE_SIZE)
    updated_at: float = 0.0
    # Beyond the settings.
    angle_noise: float = 0.0
    bias_noise: float = 0.0
    widened_at: float = -math.inf
    added_at: float = 0.0


@kernel
def before_update(drift: GyroDrift, belief: Belief, now: float) -> None:
    kept, drift.updated_at = math.exp((drift.updated_at - now) / _DRIFT_MEMORY), now
    for i in range(CORE_SIZE):
        drift.sums[i] *= kept
        drift.variances[i] = drift.variances[i] * kept * kept + variance_of(belief, i)


@kernel
def _add_correction(drift: GyroDrift, belief: Belief) -> None:
    for i in range(CORE_SIZE):
        drift.sums[i] += belief.correction[i]
        drift.variances[i] -= variance_of(belief, i)


@kernel
def has_drifted(drift: GyroDrift, belief: Belief) -> bool:
    """For a gyro whose noise is stated. Call between an update and its retraction."""
    _add_correction(drift, belief)
    for i in range(CORE_SIZE):
        if drift.sums[i] ** 2 > _DRIFT_LIMIT * drift.variances[i] > 0.0:
            clear_drift(drift)
            return True
    return False


@kernel
def adapt_bias_walk(drift: GyroDrift, belief: Belief, least: float, now: float) -> None:
    """For one whose noise is to be learnt, in place of `has_drifted`."""
    _add_correction(drift, belief)
    share, drift.added_at = min((now - drift.added_at) / _DRIFT_MEMORY, 0.05), now
    total, (x, y, z) = read_vector(drift.sums, BIAS), read_vector(drift.variances, BIAS)
    if x + y + z > 0.0:
        excess = min(dot(total, total) / (x + y + z), _MOST_DRIFT) - _USUAL_DRIFT
        learnt = min(drift.bias_noise * math.exp(share * excess), _MOST_WALK)
        drift.bias_noise = max(learnt, least, 1e-20)


@kernel
def reset_bias_walk(drift: GyroDrift) -> None:
    clear_drift(drift)
    drift.bias_noise = _FIRST_WALK


@kernel
def clear_drift(drift: GyroDrift) -> None:
    for i in range(CORE_SIZE):
        drift.sums[i] = drift.variances[i] = 0.0


@kernel
def allow_for_drift(drift: GyroDrift, belief: Belief, now: float) -> None:
    """The first time, the prior was too tight. After that, the bias walks further than was set."""
    variance, since = trace(block(belief, BIAS, BIAS)), now - drift.widened_at
    rescale(belief, ATTITUDE, 3, _WIDENING)
    if variance < _WIDEST_BIAS:
        rescale(belief, BIAS, 3, _WIDENING)
        if since < _NOISE_MEMORY:
            drift.bias_noise += variance / max(since, _WIDENING * _DRIFT_MEMORY)
    drift.widened_at = now


@kernel
def add_drift_noise(drift: GyroDrift, belief: Belief, now: float) -> None:
    elapsed, drift.added_at = max(now - drift.added_at, 0.0), now
    if drift.angle_noise + drift.bias_noise > 0.0:
        add_noise(belief, ATTITUDE, 3, drift.angle_noise * elapsed)
        add_noise(belief, BIAS, 3, drift.bias_noise * min(elapsed, _NOISE_MEMORY))
        kept = math.exp(-elapsed / _NOISE_MEMORY)
        drift.angle_noise *= kept
        drift.bias_noise *= kept
