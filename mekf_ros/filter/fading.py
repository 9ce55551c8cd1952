"""Weights for fading means, and for switching softly."""

from mekf_ros.jit.kernels import kernel


@kernel
def share(span: float, memory: float) -> float:
    """The weight of the last `span` in a mean over `memory`."""
    return span / memory if span < memory else 1.0


@kernel
def onset(square: float, level: float) -> float:
    """Rises from 0 to 1 as the root of `square` passes `level`."""
    return square / (square + level * level)
