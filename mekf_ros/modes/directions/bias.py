"""Keeps the gyro's bias to what a gyro can have."""

from mekf_ros.filter.algebra import subtract
from mekf_ros.filter.belief import Belief, reset_covariance
from mekf_ros.filter.states import BIAS
from mekf_ros.jit.kernels import kernel
from mekf_ros.parameters.numeric import NumericSettings

_LARGEST_BIAS = 0.2  # rad/s about one axis, unless the prior allows more
_PRIOR_SIGMAS = 6.0


@kernel
def bound_bias(belief: Belief, settings: NumericSettings) -> bool:
    """Go back to the prior from beyond that, and say so.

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
