"""First guesses from one direction, which leaves the turn about it open."""

import math

from mekf_ros.filter.algebra import Vector, angle_between, apply, cross, dot, scale, unit
from mekf_ros.filter.belief import Belief, add_noise_along, reset_covariance, set_attitude
from mekf_ros.filter.rotations import exp, multiply
from mekf_ros.filter.states import ATTITUDE
from mekf_ros.filter.tape import FRESH_START, record_break
from mekf_ros.jit.kernels import kernel
from mekf_ros.sensors.vector_source import normal_to

RING = 6  # beliefs, evenly spaced about the direction
RING_VARIANCE = 0.2  # rad²: neighbours overlap


@kernel
def place_on_ring(belief: Belief, measured: Vector, reference: Vector, place: int) -> None:
    """Turn a belief so that it sees the reference as measured, and then about the reference."""
    seen = apply(belief.rotation, measured)
    onto = exp(scale(normal_to(seen, reference), angle_between(seen, reference)))
    about = exp(scale(reference, 2.0 * math.pi * place / RING))
    reset_covariance(belief, ATTITUDE, 3, RING_VARIANCE)
    set_attitude(belief, multiply(about, multiply(onto, belief.attitude)))


@kernel
def find_spin_phase(belief: Belief, rate: Vector, measured: Vector, reference: Vector) -> None:
    """For stamps that jumped: the body is further on in its spin, by the angle that fits best."""
    axis = unit(apply(belief.rotation, rate))
    angle = angle_about(axis, apply(belief.rotation, measured), reference)
    add_noise_along(belief, ATTITUDE, axis, 0.5 * RING_VARIANCE)
    record_break(belief.tape, FRESH_START)
    set_attitude(belief, multiply(exp(scale(axis, angle)), belief.attitude))


@kernel
def angle_about(axis: Vector, start: Vector, end: Vector) -> float:
    """The turn about a unit axis that brings one direction nearest to another."""
    start, end = cross(axis, start), cross(axis, end)
    return math.atan2(dot(axis, cross(start, end)), dot(start, end))
