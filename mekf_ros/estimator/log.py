"""Counts of what happened to each sensor's samples, which `health` puts into words."""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import Vector
from mekf_ros.filter.belief import write_vector
from mekf_ros.jit.kernels import Struct, buffer, kernel

SENSORS = ("gyro", "accel", "mag", "sun", "mag_reference", "sun_reference")
GYRO, ACCEL, MAG, SUN, MAG_REFERENCE, SUN_REFERENCE = range(6)

EVENTS = 18
(
    RECEIVED,
    ACCEPTED,
    REJECTED,
    INVALID,
    LATE,
    EARLY,
    OVERFLOW,
    NO_REFERENCE,
    BAD_STAMP,
    FROZEN,
    GAP,
    CLOCK_SET,
    LOOP,
    WRONG_UNIT,
    NO_GRAVITY,
    NEW_FIELD,
    RESTART,
    WIDENED,
) = range(EVENTS)


@dataclass
class Log(Struct):
    now: float = 0.0  # seconds of data so far; runs on through loops and clock jumps
    # By sensor and event.
    counts: list[float] = buffer(len(SENSORS) * EVENTS)
    latest: list[float] = buffer(len(SENSORS) * EVENTS, -math.inf)
    # By sensor.
    skew: list[float] = buffer(len(SENSORS))  # the last unusable stamp minus the IMU's
    innovation: list[float] = buffer(len(SENSORS))
    measured: list[float] = buffer(3 * len(SENSORS))
    expected: list[float] = buffer(3 * len(SENSORS))


@kernel
def note(log: Log, sensor: int, event: int) -> None:
    slot = sensor * EVENTS + event
    log.counts[slot] += 1.0
    log.latest[slot] = log.now


@kernel
def note_verdict(log: Log, sensor: int, accepted: bool, samples: float, chi2: float) -> None:
    """Count the samples behind one observation, whose χ² is for each degree of freedom."""
    slot = sensor * EVENTS + (ACCEPTED if accepted else REJECTED)
    log.counts[slot] += samples
    log.latest[slot] = log.now
    log.innovation[sensor] += 0.05 * (min(chi2, 1e3) - log.innovation[sensor])


@kernel
def note_vectors(log: Log, sensor: int, measured: Vector, expected_in_world: Vector) -> None:
    write_vector(log.measured, 3 * sensor, measured)
    write_vector(log.expected, 3 * sensor, expected_in_world)
