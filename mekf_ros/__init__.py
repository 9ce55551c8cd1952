"""Attitude estimation with the multiplicative EKF: `estimate` for arrays, `Estimator` live."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mekf_ros.estimator.estimate import estimate
    from mekf_ros.estimator.live import Estimator
    from mekf_ros.recordings.read import read

__all__ = ["Estimator", "estimate", "read"]
_HOMES = {
    "Estimator": "estimator.live",
    "estimate": "estimator.estimate",
    "read": "recordings.read",
}


def __getattr__(name: str) -> Any:
    # Lazy, so that `mekf --help` does not wait for numpy.
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
