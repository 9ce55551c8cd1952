"""The turn about the vertical between the velocity changes that an aid reads and the IMU feels.

Both velocities pass through one small Kalman filter, whose states are what the IMU cannot know:
a first velocity, a steady acceleration (its tilt) and a drift of that (its gyro's bias). What is
left of each is white, and matching the two is Wahba's problem. That needs no first guess, so it
finds north from any heading, and shows wheels that are mounted another way than was said.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    ZERO_MATRIX,
    Matrix,
    Vector,
    add,
    apply,
    congruence,
    matrix_add,
    matrix_scale,
    outer,
    product,
    row_of,
    subtract,
    transpose,
)
from mekf_ros.jit.kernels import Struct, kernel

_G = 9.80665
_FIRST_DOUBT: Matrix = (1e6, 0.0, 0.0, 0.0, 1e3, 0.0, 0.0, 0.0, (_G * 0.03) ** 2)
_NOISE: Matrix = (0.03**2, 0.0, 0.0, 0.0, (_G * 0.002) ** 2, 0.0, 0.0, 0.0, (_G * 0.001) ** 2)
_MEMORY = 20.0  # s
_JUMP = 16.0  # χ² of the two changes' difference in size
_LEAST_CORRELATION = 0.6
_RESTLESS = 3.0  # χ² of the IMU's change, beyond the aid's


@dataclass(slots=True)
class Match(Struct):
    count: float = 0.0  # fades with the sums
    time: float = 0.0
    covariance: Matrix = ZERO_MATRIX
    # Rows: velocity, acceleration and its drift.
    felt: Matrix = ZERO_MATRIX  # in the frame that the gyro carries
    read: Matrix = ZERO_MATRIX  # in the aid's frame
    noise: float = 0.0  # the aid's variance, as the sizes of the changes show it
    unread: float = 0.0  # that χ², over the last few readings
    # Weighted sums over the changes.
    profile: Matrix = ZERO_MATRIX  # read·feltᵀ
    felt_square: float = 0.0
    read_square: float = 0.0
    # The result: read ≈ Rz(angle)·felt / gain.
    angle: float = 0.0
    variance: float = math.inf
    least_gain: float = 1.0
    most_gain: float = 1.0
    lean: float = 0.0  # rad of tilt that would reconcile the two accelerations


@kernel
def restart(match: Match) -> None:
    match.count = match.unread = match.felt_square = match.read_square = 0.0
    match.felt = match.read = match.profile = ZERO_MATRIX
    match.variance = math.inf


@kernel
def is_restless(match: Match) -> bool:
    """Whether the IMU has plainly felt changes of velocity that the aid has not read."""
    return match.unread > _RESTLESS


@kernel
def read_acceleration(match: Match) -> float:
    """The most that the aid's level acceleration is likely to be."""
    if match.count == 0.0:
        return math.inf
    return math.hypot(match.read[3], match.read[4]) + 2.0 * math.sqrt(match.covariance[4])


@kernel
def _level_square(world_from_frame: Matrix, vector: Vector) -> float:
    east, north, _ = apply(world_from_frame, vector)
    return east * east + north * north


@kernel
def compare(
    match: Match,
    felt: Vector,
    read: Vector,
    frames: tuple[Matrix, Matrix],
    variance: float,
    time: float,
) -> None:
    """Take the integrated force and the aid's velocity. `frames` are world from each one's."""
    dt = max(time - match.time, 0.0) if match.count > 0.0 else 0.0
    transition = (1.0, dt, 0.5 * dt * dt, 0.0, 1.0, dt, 0.0, 0.0, 1.0)
    prior = matrix_add(congruence(transition, match.covariance), _NOISE, dt)
    if match.count == 0.0:
        prior = _FIRST_DOUBT
    felt_states, read_states = product(transition, match.felt), product(transition, match.read)
    felt, read = subtract(felt, row_of(felt_states, 0)), subtract(read, row_of(read_states, 0))
    felt_square, read_square = _level_square(frames[0], felt), _level_square(frames[1], read)

    variance = max(variance, match.noise)
    unlike = (math.sqrt(felt_square) - math.sqrt(read_square)) ** 2
    if match.count > 3.0:
        match.noise += 0.1 * (min(0.5 * unlike, 4.0 * variance) - match.noise)
    unread = (felt_square - 4.0 * read_square) / (prior[0] + variance)
    match.unread += 0.3 * (min(max(unread, 0.0), 4.0 * _RESTLESS) - match.unread)
    if unlike > _JUMP * (prior[0] + variance) + 0.1 * read_square:
        prior = (prior[0] + 30.0 * unlike,) + prior[1:]  # noqa: RUF005
    weight, column = 1.0 / (prior[0] + variance), row_of(prior, 0)
    match.covariance = matrix_add(prior, outer(column, column), -weight)
    match.felt = matrix_add(felt_states, outer(column, felt), weight)
    match.read = matrix_add(read_states, outer(column, read), weight)

    if match.count < 1.5:
        weight = 0.0  # the first two set the velocity and the acceleration
    kept = math.exp(-dt / _MEMORY)
    match.profile = matrix_add(matrix_scale(match.profile, kept), outer(read, felt), weight)
    match.felt_square = kept * match.felt_square + weight * felt_square
    match.read_square = kept * match.read_square + weight * read_square
    match.count, match.time = kept * match.count + 1.0, time
    _solve(match, frames[0], frames[1])


@kernel
def _solve(match: Match, world_from_felt: Matrix, world_from_read: Matrix) -> None:
    profile = product(product(world_from_read, match.profile), transpose(world_from_felt))
    cosine, sine = profile[0] + profile[4], profile[3] - profile[1]
    strength, felt, read = math.hypot(cosine, sine), match.felt_square, match.read_square
    if strength <= _LEAST_CORRELATION * math.sqrt(felt * read) or strength < 1.0:
        match.variance = math.inf
        return
    # Noise in either velocity pulls its own regression towards zero, so the gain lies between.
    match.least_gain, match.most_gain = strength / read, felt / strength
    misfit = (felt - strength * match.least_gain) * max(1.0 / match.least_gain, 1.0)
    misfit = min(misfit, felt + read - 2.0 * strength) / (2.0 * max(match.count - 3.0, 1.0))
    match.angle, match.variance = math.atan2(sine, cosine), max(misfit, 1.0) / strength

    x, y, _ = apply(world_from_felt, row_of(match.felt, 1))
    turned = (cosine * x - sine * y, sine * x + cosine * y, 0.0)
    east, north, _ = add(apply(world_from_read, row_of(match.read, 1)), turned, -1.0 / strength)
    match.lean = math.hypot(east, north) / _G
