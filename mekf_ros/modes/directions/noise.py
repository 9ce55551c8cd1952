"""Widens the noise of sensors that do not fit their model: an offset, a skew, a wrong setting.

Innovations alone cannot tell such a sensor from a drifting gyro. The angle between two directions
can, as it does not depend on the attitude. So a sensor's weight falls to what its innovations
show, but only as far as the discord in that angle bears out.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, angle_between
from mekf_ros.jit.kernels import Struct, kernel
from mekf_ros.modes.directions.direction import MEAN_GATE, Direction, is_live, may_be_lying

_SAMPLES = 30.0  # in each mean
_MEMORY = 300.0  # s, of a peak: as the body turns, an error passes in and out of that angle
_MISFIT = 3.0  # times the variance as set
_MISFIT_FOR = 20.0  # s
_SURPRISE = 12.0  # nats; less is put down to chance
_UNSEEN = 4.0  # how much of an error may lie outside the angle
_SAMPLES_ALIKE = 3.0  # an error that lasts does not average out: it counts this many times


@dataclass(slots=True)
class Discord(Struct):
    """The angle between the two sensors' directions, less that between their references."""

    count: float = 0.0
    mean: float = 0.0
    square: float = 0.0
    compared_at: float = 0.0
    # Fading peaks, as variances, of what the noise as set does not explain.
    scatter: float = 0.0
    lasting: float = 0.0


@kernel
def learn_level(direction: Direction, chi2: float) -> None:
    """From the χ² that the gate was given."""
    if not may_be_lying(direction):
        square = 0.5 * chi2 * (direction.variance + direction.allowance)
        direction.level += (min(square, math.pi) - direction.level) / _SAMPLES
        faded = direction.peak * math.exp(-direction.interval / _MEMORY)
        direction.peak = max(direction.level - direction.variance, faded)


@kernel
def compare(discord: Discord, first: Direction, second: Direction, now: float) -> None:
    """Take the angle between the latest samples, if both are new."""
    if first.seen == ZERO or second.seen == ZERO:
        return
    if not (is_live(first, now) and is_live(second, now)):
        return
    error = angle_between(first.seen, second.seen) - angle_between(
        first.reference, second.reference
    )
    first.seen = second.seen = ZERO
    if may_be_lying(first) or may_be_lying(second):
        return
    noise = first.variance + second.variance
    most = 3.0 * math.sqrt(max(noise, discord.square))  # a stray sample counts for little
    error = min(max(error, -most), most)
    discord.count = min(discord.count + 1.0, 2.0 * _SAMPLES)
    share, chance = 1.0 / min(discord.count, _SAMPLES), _SURPRISE / discord.count
    discord.mean += share * (error - discord.mean)
    discord.square += share * (error * error - discord.square)

    fade = math.exp(-min(now - discord.compared_at, 10.0) / _MEMORY)
    discord.compared_at = now
    discord.lasting *= fade
    if discord.mean**2 > 2.0 * chance * noise:
        discord.lasting = max(discord.lasting, discord.mean**2 - 2.0 * chance * discord.scatter)
    discord.scatter = max(fade * discord.scatter, discord.lasting)
    if discord.square > noise * (1.0 + 2.0 * math.sqrt(chance) + 2.0 * chance):
        discord.scatter = max(discord.scatter, discord.square - noise)


@kernel
def share_blame(discord: Discord, first: Direction, second: Direction) -> None:
    """The second sensor is the likelier culprit: the first gets what it does not account for.

    The filter may be following the second's lasting error, so that the first only seems to be
    off. That part of the blame falls on both, and leaves their weights in proportion.
    """
    shown = max(second.peak, 2.0 * (second.swell - second.variance))
    first.excess = min(first.peak, _UNSEEN * max(discord.scatter - 2.0 * shown, 0.0))
    second.excess = min(shown, _UNSEEN * discord.scatter)
    if first.excess > 0.0:
        shared = first.excess * discord.lasting / discord.scatter
        second.excess = max(second.excess, shared * min(second.variance / first.variance, 1.0))


@kernel
def learn_swell(direction: Direction, size: float, strength: float) -> None:
    """From a reading's size, and its reference's strength: zero if that is not known.

    Their ratio should hold still at any attitude. Iron moves it as far as it moves the direction.
    """
    if strength == 0.0 or abs(size - 1.0) < 1e-3 or may_be_lying(direction):
        return
    direction.sized += 1.0
    share = max(1.0 / direction.sized, min(direction.interval / _MEMORY, 1.0 / _SAMPLES))
    departure = math.log(size / strength) - direction.log_gain
    direction.log_gain += share * departure
    direction.swell += share * ((1.0 - share) * departure * departure - direction.swell)


@kernel
def set_allowance(discord: Discord, direction: Direction, alone: bool, lenient: bool) -> None:
    """A sensor that nothing checks is not doubted for what creeps up within its leeway."""
    direction.allowance = discord.scatter
    if alone:
        most = math.inf if lenient else direction.leeway**2 / MEAN_GATE
        direction.allowance = max(direction.allowance, min(direction.peak, most + direction.excess))


@kernel
def is_misfit(direction: Direction, other: Direction, alone: bool) -> bool:
    """Whether to name this sensor. One that is dragged along by a worse one is not."""
    shown = direction.peak if alone else direction.excess
    worse = other.excess / other.variance > 2.0 * shown / direction.variance
    dragged = not alone and (worse or other.swell > 2.0 * other.variance)
    if shown > _MISFIT * direction.variance and not dragged:
        direction.misfit_for += min(direction.interval, 0.5 * _MISFIT_FOR)
    else:
        direction.misfit_for = 0.0
    return direction.misfit_for > _MISFIT_FOR


@kernel
def widened_variance(discord: Discord, direction: Direction) -> float:
    """For the update."""
    if direction.excess == 0.0:
        return direction.variance
    return direction.variance + direction.excess * (
        1.0 + _SAMPLES_ALIKE * discord.lasting / discord.scatter
    )
