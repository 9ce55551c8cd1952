"""A sensor of velocity: the readings that wait for the filter's step, and how it has behaved."""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    ZERO,
    ZERO_MATRIX,
    Matrix,
    Vector,
    add,
    blend,
    diagonal,
    norm,
    scale,
    subtract,
)
from mekf_ros.filter.belief import Belief
from mekf_ros.filter.states import states
from mekf_ros.jit.kernels import Struct, kernel, part
from mekf_ros.sensors.velocity.match import Match
from mekf_ros.sensors.velocity.state import Velocity
from mekf_ros.sensors.velocity.track import Moment

LAPSE = 1.5  # s, after which an aid no longer vouches for the velocity
SKIP, REJECT, USE = range(3)

_FINEST = 1e-4  # m²/s²: no velocity agrees better with an IMU's
_COARSEST = 1.0  # m²/s²: a reading as noisy as this is worth less than none
_SLACK = 3.0  # σ
_SLOPE_TIME = 0.1  # s


@dataclass(slots=True)
class Aid(Struct):
    delay: int = states(1)  # s from the measurement to its stamp
    lever_arm: int = states(3)  # m from the IMU to the point measured, in the IMU's axes
    sensor: int = 0
    match: Match = part(Match)
    # The readings since the last step.
    count: float = 0.0
    total: Vector = ZERO
    time_total: float = 0.0
    stated: Matrix = ZERO_MATRIX  # the latest one's covariance
    latest: Vector = ZERO
    heard_at: float = -math.inf
    changed_at: float = -math.inf  # when a reading last was new, and not nearly zero
    # Their mean, for the step at hand.
    samples: float = 0.0
    reading: Vector = ZERO
    age: float = 0.0
    steadied: Vector = ZERO  # stands still while the readings are only noisy
    slope: Vector = ZERO  # of that, up to the step before: this one's noise is in the innovation
    next_slope: Vector = ZERO
    closed_at: float = -math.inf
    verdict: int = SKIP
    jump: float = 0.0  # variance to add to the velocity before the update
    tilt_doubt: float = 0.0  # and to the tilt
    # How it has compared with the estimate.
    variance: float = _FINEST  # about the best axis: as stated, or as the innovations show
    learnt: float = 0.0
    innovation: Vector = ZERO
    judged_at: float = -math.inf
    used_at: float = -math.inf
    doubted: bool = False
    restless_at: float = -math.inf
    anchored_at: float = -math.inf
    trusted_at: float = -math.inf

    @kernel
    def noise_in_world(self, moment: Moment) -> Matrix:
        return self.stated

    @kernel
    def residual(
        self, velocity: Velocity, belief: Belief, moment: Moment, direction: Vector
    ) -> float:
        """The innovation along a level direction. Leaves its row of H in `belief.jacobian`."""
        raise NotImplementedError


@kernel
def noise_of(stated: Matrix, stddev: float) -> Matrix:
    """A message's variances, or else the parameter's.

    Drivers mark an axis that they do not measure with a huge one. On a ground vehicle it is still
    near zero, and left huge it would swamp the other axes at the slightest tilt.
    """
    if stated[0] <= 0.0:
        return diagonal(stddev * stddev)
    most = max(min(stated[0], stated[4], stated[8]), _COARSEST)
    x, y, z = min(stated[0], most), min(stated[4], most), min(stated[8], most)
    return (x, 0.0, 0.0, 0.0, y, 0.0, 0.0, 0.0, z)


@kernel
def take(aid: Aid, reading: Vector, noise: Matrix, variance: float, time: float) -> bool:
    """Keep a reading whose best axis has this variance. False if that is too coarse to use."""
    if variance >= _COARSEST:
        return False
    aid.variance = max(variance, aid.learnt, _FINEST)
    if aid.heard_at == -math.inf:
        aid.latest = aid.steadied = reading
    if reading != aid.latest and not is_nearly_zero(aid, reading):
        aid.changed_at = time
    aid.count, aid.total = aid.count + 1.0, add(aid.total, reading, 1.0)
    aid.time_total += time
    aid.stated, aid.latest, aid.heard_at = noise, reading, time
    return True


@kernel
def is_nearly_zero(aid: Aid, reading: Vector) -> bool:
    return norm(reading) < (_SLACK + 1.0) * math.sqrt(aid.variance)


@kernel
def is_coarse(aid: Aid) -> bool:
    return aid.variance >= _COARSEST


@kernel
def close(aid: Aid, now: float) -> None:
    """Average the readings for the step that ends `now`.

    H is built from `steadied`, which they drag on a slack line: noise in H passes for information.
    """
    aid.samples, aid.verdict = aid.count, SKIP
    if aid.count == 0.0:
        return
    aid.reading, aid.age = scale(aid.total, 1.0 / aid.count), now - aid.time_total / aid.count
    aid.count, aid.total, aid.time_total = 0.0, ZERO, 0.0
    pull, slack = subtract(aid.reading, aid.steadied), _SLACK * math.sqrt(aid.variance)
    move = scale(pull, 1.0 - slack / norm(pull)) if norm(pull) > slack else ZERO
    span = max(now - aid.closed_at, 1e-3)
    aid.steadied, aid.slope, aid.closed_at = add(aid.steadied, move, 1.0), aid.next_slope, now
    aid.next_slope = blend(aid.slope, scale(move, 1.0 / span), 1.0 / (1.0 + _SLOPE_TIME / span))
    if aid.doubted:  # a jump is no acceleration
        aid.slope = aid.next_slope = ZERO
