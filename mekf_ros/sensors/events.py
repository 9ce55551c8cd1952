"""What can happen to a sensor's samples, and what users are told of it.

A message follows the sensor's name, and may quote `value`: the number noted with the event.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from mekf_ros.sensors.mountings import as_text
from mekf_ros.sensors.table import BY_NAME, Sensor


class Event(NamedTuple):
    key: str
    message: str  # empty for one that is no problem
    skipped_as: str  # the reason given for a sample that it costs


EVENTS: list[Event] = []


def _event(key: str, message: str = "", skipped_as: str = "") -> int:
    EVENTS.append(Event(key, message, skipped_as))
    return len(EVENTS) - 1


_SKEW = "stamps are {size:.3g} s {side} the IMU's: put both on one clock"

# fmt: off
RECEIVED = _event("received")
ACCEPTED = _event("accepted")
REJECTED = _event("rejected", "contradicts the estimate and is being rejected; {hint}")
INVALID = _event("invalid", "readings are not finite, zero or absurd, and are skipped",
                 "not finite, zero or absurd")
LATE = _event("late", _SKEW + ", or raise max_delay", "stamped too far behind the IMU")
EARLY = _event("early", _SKEW, "stamped too far ahead of the IMU")
OVERFLOW = _event("overflow", "samples come faster than the IMU's let them be used", "queue full")
NO_REFERENCE = _event(
    "no_reference", "has no current reference: publish {reference_topic}, or set {name}_reference; "
    "in orbit, set tle", "no reference")
BAD_STAMP = _event("bad_stamp", "samples with wild or out-of-order stamps are skipped",
                   "wild or out-of-order stamp")
FROZEN = _event(
    "frozen", "stamps are zero or do not advance: fix the driver, or set constant_dt to the period")
GAP = _event("gap", "had a gap of {size:.3g} s; the covariance was widened")
CLOCK_SET = _event("clock_set", "stamps jumped by {value:.6g} s; the jump was not integrated")
LOOP = _event("loop", "stamps went back by {size:.6g} s, as in a looping bag; started afresh")
WRONG_UNIT = _event("unit", "seems to be in another unit: check {name}_unit ({units})")
IN_G = _event("in_g", "seems to be in g, and is scaled to m/s^2; set accel_unit to settle it")
UNSOUND = _event(
    "unsound", "and the other sensors drove the filter to an impossible state, so it started "
    "afresh: check the units, mountings and noise settings")
NO_GRAVITY = _event(
    "no_gravity", "shows no gravity, so tilt is not corrected: free fall, a driver that removes "
    "gravity, or a wrong accel_unit")
SPIKE = _event("spike", "has spikes, which are dropped: check its wiring and its driver", "spike")
CLIPPED = _event(
    "clipped", "clips at {value:.3g} rad/s ({degrees:.0f}°/s), so the covariance was widened: "
    "choose a wider range in its driver, and state it in gyro_range")
STUCK = _event(
    "stuck", "is stuck: its reading stays the same through a turn, so the gyro carries the "
    "heading; check its driver, or set use_mag to false", "stuck")
REPEATING = _event(
    "stuck", "is stuck: its reading does not change, so the covariance was widened; check its "
    "driver and its wiring")
_MISMOUNTED = "does not turn as the gyro does, and is not used: its axes are not the IMU's; set "
MISMOUNTED = _event("mounting", _MISMOUNTED + "{name}_mounting")
MOUNTING_FOUND = _event("mounting_found", _MISMOUNTED + "{name}_mounting to {mounting}")
NEW_FIELD = _event("new_field", "shows a lasting new field, which was adopted")
RESTART = _event("restart", "and the observations disagreed; the attitude was solved anew")
WIDENED = _event(
    "widened", "drifts more than its settings allow, so the covariance was widened: check "
    "initial_bias_stddev and gyro_bias_random_walk")
NOISY = _event(
    "noisy", "scatters by {value:.2g} m/s, far more than is stated, and counts for less: look for "
    "the cause, or raise {name}_stddev")
DELAYED = _event(
    "delayed", "is stamped about {value:.1f} s late, which the filter allows for: lower "
    "{name}_time_offset by that")
FOLLOWED = _event(
    "followed", "has moved away from the gyro's attitude and stayed there, so the estimate was "
    "moved to it; {hint}")
MOVING = _event(
    "moving", "shows that the vehicle moves, so the gyro alone holds the attitude until it parks")
NO_SITE = _event(
    "no_site", "is missing and latitude_deg is not set, so the latitude is taken as {value:.1f}°: "
    "set latitude_deg, or publish aiding/fix")
WRONG_EARTH_RATE = _event(
    "earth_rate", "measures the Earth's level rate {value:+.2g}°/h off, so north is less sure: "
    "check latitude_deg, or state the bias in initial_bias and initial_bias_stddev")
NO_NORTH = _event(
    "no_north", "errs by {size:.2g}°/h, too much for the Earth's level rate at this latitude_deg: "
    "this gyro cannot find north. Use mode robot, with GNSS or a magnetometer")
MISFIT = _event(
    "misfit", "is off by about {value:.2g} rad, far more than its noise setting; {hint}")
IN_SHADOW = _event("shadow", skipped_as="in the Earth's shadow")
NO_OFFSET = _event(
    "no_offset", "is not used until its offset shows, which takes a turn of the body or of the "
    "field; mekf calibrate on earlier data spares the wait")
WRONG_DIP = _event(
    "dip", "shows a field that dips {degrees:+.0f}° from the one at the fix, so its heading is not "
    "to be trusted: check its axes and mag_mounting, or the field that the simulator gives")
COIL_PULSES = _event("coil_pulses", skipped_as="bent by a magnetorquer or another current")
COILS_ON = _event(
    "coils_on", "has a strength that keeps departing from the Earth's, as beside magnetorquers "
    "that are always on, so it counts for little: pause the coils while it reads")
AMBIGUOUS = _event(
    "ambiguous", "alone has fitted more than one attitude for over a minute; the covariance spans "
    "them until the data choose")
CONTRADICTS = _event(
    "excluded", "is excluded: it contradicts the IMU. More motion may show why; mekf check looks "
    "for the cause in a recording")
# These say why, in words that advice.py takes from the fit.
MIRRORED, TURNED, SCALED, LAGGING, UNRESPONSIVE, UNRELATED = DIAGNOSES = tuple(
    _event(key, "{advice}")
    for key in ("mirrored", "turned", "scaled", "lagging", "unresponsive", "unrelated"))
# fmt: on
EVENT_COUNT = len(EVENTS)

_UNITS = {"gyro": "rad/s or deg/s", "accel": "m/s^2 or g"}


def describe(event: Event, sensor: Sensor, value: float, advice: str = "") -> str:
    reference = BY_NAME.get(f"{sensor.name}_reference")
    return f"{sensor.name} " + event.message.format(
        name=sensor.name,
        value=value,
        advice=advice,
        size=abs(value),
        degrees=math.degrees(value),
        mounting=as_text(int(value)) if event is EVENTS[MOUNTING_FOUND] else "",
        side="behind" if value < 0.0 else "ahead of",
        hint=sensor.hint,
        units=_UNITS.get(sensor.name),
        reference_topic=reference and reference.topic,
    )
