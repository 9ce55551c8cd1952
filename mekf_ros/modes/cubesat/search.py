"""Where rival beliefs come from: a start, and readings that the leader cannot explain.

One direction leaves the turn about it open, and a magnetometer alone can go on fitting two
attitudes for many minutes. So a search is a ring of beliefs about that direction.
"""

import math

from mekf_ros.filter.algebra import (
    Vector,
    angle_between,
    apply,
    cross,
    dot,
    norm,
    scale,
    subtract,
    trace,
    unit,
)
from mekf_ros.filter.belief import (
    Belief,
    add_noise,
    add_noise_along,
    block,
    reset_covariance,
    set_attitude,
)
from mekf_ros.filter.rotations import exp, multiply
from mekf_ros.filter.states import ATTITUDE, BIAS
from mekf_ros.filter.tape import FRESH_START, record_break
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.cubesat.bank import SLOTS, add_rival
from mekf_ros.modes.cubesat.state import Satellite
from mekf_ros.modes.cubesat.states import reopen, true_rate
from mekf_ros.modes.cubesat.vectors import across
from mekf_ros.parameters.numeric import NumericSettings

_RING = SLOTS - 1
_RING_VARIANCE = 0.2  # rad²: neighbours overlap
_FIELD_RATE = 0.002  # rad/s in a low orbit; a belief that faced the wrong way took it for bias
_HANDICAP = -6.0  # nats, of a challenger
_RELAPSE = 120.0  # s
_GROSS = 0.25  # rad
_SPINNING = 0.1  # rad/s, at which a fraction of a second matters
_SLIP_VARIANCE = 0.1  # rad²


@kernel
def start_ring(satellite: Satellite, measured: Vector, reference: Vector) -> None:
    """In place of all beliefs. Both directions are unit vectors."""
    if satellite.decided:
        satellite.searching_since = satellite.time
    satellite.ring_at = satellite.time
    satellite.count, satellite.lost, satellite.decided = 1, False, False
    _face(satellite.belief, measured, reference, 0.0, _FIELD_RATE**2)
    for step in range(1, _RING):
        _face(add_rival(satellite, 0.0), measured, reference, 2.0 * math.pi * step / _RING, 0.0)


@kernel
def _face(
    belief: Belief, measured: Vector, reference: Vector, about: float, bias_variance: float
) -> None:
    """Turn a belief so that it sees the reference as measured, and then `about` that."""
    seen = apply(belief.rotation, measured)
    onto = exp(scale(across(seen, reference), angle_between(seen, reference)))
    reset_covariance(belief, ATTITUDE, 3, _RING_VARIANCE)
    set_attitude(belief, multiply(exp(scale(reference, about)), multiply(onto, belief.attitude)))
    _reopen_bias(belief, bias_variance)


@kernel
def _reopen_bias(belief: Belief, variance: float) -> None:
    if trace(block(belief, BIAS, BIAS)) < 3.0 * variance:
        add_noise(belief, BIAS, 3, variance)


@kernel
def challenge(
    satellite: Satellite,
    settings: NumericSettings,
    measured: Vector,
    reference: Vector,
    miss: float,
    of_field: bool,
) -> None:
    """Add a rival for each thing that may have gone wrong. If the sensor lies, they all lose.

    `miss` is the size of the innovation, the field's or else the sun's.
    """
    relapse = satellite.time - satellite.upset_at < _RELAPSE
    satellite.upsets = satellite.upsets + 1 if relapse else 1
    satellite.upset_at, satellite.overtaken = satellite.time, False
    gentle = (of_field or miss < _GROSS) and satellite.upsets % 3 != 0
    if of_field and not satellite.decided:  # mending the leader alone would choose it
        satellite.slipped = gentle and is_spinning(satellite)
        satellite.lost = not satellite.slipped
    elif gentle and satellite.decided:
        if of_field:
            slip(satellite, add_rival(satellite, _HANDICAP), measured, reference)
        missed = add_rival(satellite, _HANDICAP)  # a turn that the gyro missed, or a new bias
        add_noise(missed, ATTITUDE, 3, min(miss**2, _RING_VARIANCE))
        _reopen_bias(missed, min((0.1 * miss) ** 2, settings.initial_bias_variance))
        if of_field and settings.learn_mag_bias:  # something was switched on
            add_noise(add_rival(satellite, _HANDICAP), satellite.layout.iron, 3, miss**2)
    else:
        satellite.count = 1
        bias_variance = min((_FIELD_RATE * satellite.upsets) ** 2, settings.initial_bias_variance)
        for step in range(_RING):
            rival = add_rival(satellite, _HANDICAP)
            reopen(rival, satellite.layout, settings)
            _face(rival, measured, reference, 2.0 * math.pi * step / _RING, bias_variance)


@kernel
def is_spinning(satellite: Satellite) -> bool:
    return norm(subtract(satellite.rate, satellite.belief.bias)) > _SPINNING


@kernel
def slip(satellite: Satellite, belief: Belief, measured: Vector, reference: Vector) -> None:
    """For stamps that slipped: the body is further on in its spin, by what fits best."""
    axis = unit(apply(belief.rotation, true_rate(belief, satellite.layout, satellite.rate)))
    seen, wanted = cross(axis, apply(belief.rotation, measured)), cross(axis, reference)
    angle = math.atan2(dot(axis, cross(seen, wanted)), dot(seen, wanted))
    add_noise_along(belief, ATTITUDE, axis, _SLIP_VARIANCE)
    record_break(belief.tape, FRESH_START)
    set_attitude(belief, multiply(exp(scale(axis, angle)), belief.attitude))
