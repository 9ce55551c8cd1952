"""Attitude estimation with the multiplicative EKF: `estimate` for arrays, `Estimator` live."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mekf_ros.estimator.estimate import estimate
    from mekf_ros.estimator.live import Estimator

__all__ = ["Estimator", "estimate"]


def __getattr__(name: str) -> Any:
    # Lazy, so that `mekf --help` does not wait for numpy.
    if name == "estimate":
        from mekf_ros.estimator.estimate import estimate

        return estimate
    if name == "Estimator":
        from mekf_ros.estimator.live import Estimator

        return Estimator
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
