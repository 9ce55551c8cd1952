"""What wheels and GNSS share: the velocity y of some point of the body, read a little late.

    (1 + k)·y = v(t − τ) + R(t − τ)·(ω × l), level parts in the world's axes

The scale error k, the delay τ and the lever arm l are states. Slip, multipath and a dead encoder
all begin as a jump that the IMU did not feel, and are gated. If the jump lasts, the velocity takes
it, and the attitude never does.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    EYE,
    ZERO,
    ZERO_MATRIX,
    Matrix,
    Vector,
    add,
    apply,
    cross,
    diagonal_of,
    matrix_add,
    product,
    scale,
    skew,
    subtract,
)
from mekf_ros.filter.belief import Belief, reset_covariance, variance_of
from mekf_ros.filter.dense import read_vector
from mekf_ros.filter.gate import FUSE, REJECT, Gate
from mekf_ros.filter.integrity.changes import shown_variance
from mekf_ros.filter.integrity.monitor import ADMITTED, misfits
from mekf_ros.filter.measurement import (
    Measurement,
    begin,
    set_correlated_noise,
    set_slope,
    set_slope_block,
)
from mekf_ros.filter.noise import WhiteNoise, learn_white_noise
from mekf_ros.filter.rotations import conjugate, matrix_of, multiply
from mekf_ros.filter.states import ATTITUDE, states
from mekf_ros.filter.update import Innovation, innovation_of
from mekf_ros.jit.kernels import Struct, kernel, part
from mekf_ros.sensors.comparisons import VelocityMonitor
from mekf_ros.sensors.events import DELAYED, NOISY
from mekf_ros.sensors.tally import Tally, note_value
from mekf_ros.states.level_velocity import LEVEL_VELOCITY, level_velocity
from mekf_ros.states.track import Track, recall

COARSE = 1.0  # m²/s²: a reading as noisy as this is worth less than none
_FINEST = 1e-4  # m²/s²: no velocity agrees better with an IMU's
_LEVER_ARM, _DELAY = 1.0, 0.2  # σ, in m and s
_EARLIEST, _LATEST = -0.1, 1.5  # s of delay
_USUAL_DELAY = 0.5  # s: of more, users are told
LAPSE = 1.5  # s, after which an aid no longer vouches for the velocity
_SPREAD = 0.2  # s either way, over which the acceleration is taken
_NOISIER, _QUIET = 6.0, 0.05**2  # users are told of so many times the stated variance, or this
_GATE = 12.0  # χ² with two degrees of freedom


@dataclass(slots=True)
class VelocityAid(Struct):
    delay: int = states(1)  # s from the measurement to its stamp
    scale_error: int = states(1)
    lever_arm: int = states(3)  # m from the IMU to the point measured, in the IMU's axes
    monitor: VelocityMonitor = part(VelocityMonitor)
    gate: Gate = part(Gate)
    scatter: WhiteNoise = part(WhiteNoise)
    lasting: float = 2.0  # times more that its slow errors count in the filter than in a change
    # The readings of the step. `close_readings` makes the first two their means.
    reading: Vector = ZERO
    time: float = 0.0
    count: float = 0.0
    stated: Matrix = ZERO_MATRIX  # the latest one's covariance
    variance: float = _FINEST  # and that of its best axis
    # The motion when they were measured, by the leader's delay, in the IMU's present axes.
    taken_delay: float = 0.0
    turn: Matrix = EYE  # from its axes then
    rate: Vector = ZERO  # in those
    gained: Vector = ZERO  # ∫f dt since
    force: Vector = ZERO
    # What became of them.
    passes: bool = False  # the integrity test
    residual: Vector = ZERO
    verdict: int = FUSE  # of the gate
    judged_at: float = -math.inf
    used_at: float = -math.inf
    was_used: bool = False  # by the aided solution that is running

    @kernel
    def linearize(self, belief: Belief, out: Measurement) -> None:
        raise NotImplementedError


@kernel
def noise_of(stated: Matrix, stddev: float) -> Matrix:
    """A message's variances, or else the parameter's.

    Drivers mark an axis that they do not measure with a huge one. On a ground vehicle it is still
    near zero, and left huge it would swamp the other axes at the slightest tilt.
    """
    given = stddev * stddev
    x, y, z = stated[0] or given, stated[4] or given, stated[8] or given
    most = max(min(x, y, z), COARSE)
    return diagonal_of((min(x, most), min(y, most), min(z, most)))


@kernel
def add_reading(
    aid: VelocityAid, reading: Vector, noise: Matrix, variance: float, time: float
) -> bool:
    """Keep a reading whose best axis has this variance. False if that is too coarse to use."""
    if variance >= COARSE:
        return False
    if aid.count == 0.0:
        aid.reading, aid.time = ZERO, 0.0
    aid.reading, aid.time, aid.count = (
        add(aid.reading, reading, 1.0),
        aid.time + time,
        aid.count + 1,
    )
    aid.stated, aid.variance = noise, max(variance, _FINEST)
    return True


@kernel
def close_readings(aid: VelocityAid) -> None:
    aid.reading, aid.time = scale(aid.reading, 1.0 / aid.count), aid.time / aid.count


@kernel
def is_noisy(aid: VelocityAid) -> bool:
    """Too much so to start on."""
    return shown_variance(aid.monitor.changes) > COARSE


@kernel
def report_noise(aid: VelocityAid, sensor: int, tally: Tally) -> None:
    """Rough motion would pass for noise, and more so at the end of a lever arm."""
    changes = aid.monitor.changes
    variance, stated = shown_variance(changes) * aid.count, max(aid.variance, _QUIET)
    if variance > _NOISIER * stated + changes.felt_noise.variance * changes.interval**2:
        note_value(tally, sensor, NOISY, math.sqrt(variance))


@kernel
def report_delay(aid: VelocityAid, belief: Belief, sensor: int, tally: Tally) -> None:
    delay = belief.appended[aid.delay]
    least = delay - 3.0 * math.sqrt(variance_of(belief, aid.delay))
    if least > _USUAL_DELAY and aid.monitor.status == ADMITTED and not misfits(aid.monitor):
        note_value(tally, sensor, DELAYED, delay)


@kernel
def is_in_use(aid: VelocityAid, now: float) -> bool:
    return aid.was_used and now - aid.used_at < LAPSE


@kernel
def set_calibration_prior(aid: VelocityAid, belief: Belief, scale_stddev: float) -> None:
    reset_covariance(belief, aid.delay, 1, _DELAY**2)
    reset_covariance(belief, aid.scale_error, 1, scale_stddev**2)
    reset_covariance(belief, aid.lever_arm, 3, _LEVER_ARM**2)
    for state in range(aid.delay, aid.lever_arm + 3):
        belief.appended[state] = 0.0


@kernel
def look_back(aid: VelocityAid, track: Track, belief: Belief, now: float) -> None:
    """To when the step's readings were measured."""
    aid.taken_delay = min(max(belief.appended[aid.delay], _EARLIEST), _LATEST)
    age, to_body = now - aid.time + aid.taken_delay, conjugate(track.carried)
    carried, aid.rate, force_sum = recall(track, age)
    newer, axes = max(age - _SPREAD, 0.0), matrix_of(to_body)
    change = subtract(recall(track, newer)[2], recall(track, newer + 2.0 * _SPREAD)[2])
    aid.turn = matrix_of(multiply(to_body, carried))
    aid.gained = apply(axes, subtract(track.force_sum, force_sum))
    aid.force = apply(axes, scale(change, 0.5 / _SPREAD))


@kernel
def point_velocity(aid: VelocityAid, belief: Belief, rotation: Matrix) -> tuple[Vector, float]:
    """The right side of the equation, for R(t − τ); and the upward part that a tilt would level."""
    swing = apply(rotation, cross(aid.rate, read_vector(belief.appended, aid.lever_arm)))
    east, north, up = add(
        level_velocity(belief), subtract(swing, apply(belief.rotation, aid.gained)), 1.0
    )
    return (east, north, 0.0), -up


@kernel
def linearize_shared(
    aid: VelocityAid,
    belief: Belief,
    rotation: Matrix,
    read: Vector,
    point: Vector,
    lift: float,
    acceleration: Vector,
    out: Measurement,
) -> None:
    """z, and H by all but the aid's own states. More delay takes `acceleration` from `point`."""
    gain, later = (
        1.0 + belief.appended[aid.scale_error],
        belief.appended[aid.delay] - aid.taken_delay,
    )
    east, north, _ = add(subtract(scale(read, gain), point), acceleration, later)
    aid.residual = (east, north, 0.0)
    begin(out, 2, aid.residual, ZERO)
    set_slope(out, 0, ATTITUDE + 1, -(lift + gain * read[2]))
    set_slope(out, 1, ATTITUDE, lift + gain * read[2])
    set_slope_block(out, aid.lever_arm, product(rotation, skew(aid.rate)))
    for row in range(2):
        set_slope(out, row, LEVEL_VELOCITY + row, 1.0)
        set_slope(out, row, aid.delay, -acceleration[row])
        set_slope(out, row, aid.scale_error, -point[row] / max(gain, 0.5))  # free of y's noise


@kernel
def velocity_variance(aid: VelocityAid) -> float:
    """As stated, or as the residuals have shown it, or as errors that last make it."""
    changes = aid.monitor.changes
    lasting = changes.wander + aid.lasting * max(changes.wander - shown_variance(changes), 0.0)
    return max(aid.variance, aid.scatter.variance, min(lasting, COARSE))


@kernel
def set_velocity_noise(aid: VelocityAid, in_world: Matrix, out: Measurement) -> None:
    extra = velocity_variance(aid) - aid.variance + _FINEST
    set_correlated_noise(out, matrix_add(in_world, EYE, extra))


@kernel
def judge_velocity(
    aid: VelocityAid, belief: Belief, measurement: Measurement, patience: float, now: float
) -> Innovation:
    """Set the verdict. A jump must last for `patience` seconds to be taken."""
    aid.linearize(belief, measurement)
    innovation = innovation_of(belief, measurement)
    aid.gate.limit, aid.gate.patience, aid.gate.passing_since = _GATE, patience, -math.inf
    aid.verdict = aid.gate.judge(innovation, now)
    learn_white_noise(aid.scatter, aid.residual, 2, aid.variance)
    if aid.scatter.variance > COARSE:  # and no further, so that sound readings are soon used again
        aid.scatter.variance, aid.verdict = COARSE, REJECT
    return innovation
