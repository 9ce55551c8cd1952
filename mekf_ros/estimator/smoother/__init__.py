"""The fixed-interval smoother: each estimate from all samples of a recording."""

from mekf_ros.estimator.smoother.passes import COST, Smoother, build

__all__ = ["COST", "Smoother", "build"]
