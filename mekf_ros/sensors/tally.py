"""The record that every sensor keeps: counts of its events, and its innovations."""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import EYE, Matrix, Vector
from mekf_ros.filter.dense import write_vector
from mekf_ros.filter.integrity.fit import Fit
from mekf_ros.jit.kernels import Floats, Parts, Struct, buffer, kernel, part, parts
from mekf_ros.sensors.events import ACCEPTED, EVENT_COUNT, REJECTED
from mekf_ros.sensors.table import SENSORS

# What the test of its integrity has made of an aid. Other sensors stay UNTESTED.
UNTESTED, PROBATION, ADMITTED, EXCLUDED = range(4)
_SLOTS = len(SENSORS) * EVENT_COUNT


@dataclass(slots=True)
class Diagnosis(Struct):
    """Why an aid does not fit, for `advice.py` to put into words."""

    fit: Fit = part(Fit)
    unresponsive: bool = False  # its readings stay as they are while the IMU moves
    apart: bool = False  # its direction is not the reference's
    world: Matrix = EYE  # the aid's world from the reference's, once the fit is undone
    has_north: bool = False  # whether the reference's yaw counts in that
    used: bool = False  # whether it was mended and is in use


@dataclass(slots=True)
class Tally(Struct):
    now: float = 0.0  # seconds of data so far; runs on through loops and clock jumps
    # By sensor and event.
    counts: Floats = buffer(_SLOTS)
    latest: Floats = buffer(_SLOTS, -math.inf)
    values: Floats = buffer(_SLOTS)  # what the message quotes
    # By sensor.
    status: Floats = buffer(len(SENSORS))
    diagnoses: Parts[Diagnosis] = parts(Diagnosis, len(SENSORS))
    innovation: Floats = buffer(len(SENSORS))
    measured: Floats = buffer(3 * len(SENSORS))
    expected: Floats = buffer(3 * len(SENSORS))


@kernel
def note(tally: Tally, sensor: int, event: int) -> None:
    slot = sensor * EVENT_COUNT + event
    tally.counts[slot] += 1.0
    tally.latest[slot] = tally.now


@kernel
def note_value(tally: Tally, sensor: int, event: int, value: float) -> None:
    note(tally, sensor, event)
    tally.values[sensor * EVENT_COUNT + event] = value


@kernel
def note_verdict(tally: Tally, sensor: int, accepted: bool, samples: float, chi2: float) -> None:
    """Count the samples behind one observation, whose χ² is for each degree of freedom."""
    slot = sensor * EVENT_COUNT + (ACCEPTED if accepted else REJECTED)
    tally.counts[slot] += samples
    tally.latest[slot] = tally.now
    tally.innovation[sensor] += 0.05 * (min(chi2, 1e3) - tally.innovation[sensor])


@kernel
def note_vectors(tally: Tally, sensor: int, measured: Vector, expected_in_world: Vector) -> None:
    write_vector(tally.measured, 3 * sensor, measured)
    write_vector(tally.expected, 3 * sensor, expected_in_world)
