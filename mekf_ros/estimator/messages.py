"""What users are told about each event in the log."""

from mekf_ros.estimator import log as events

SKIP_REASONS = {
    events.INVALID: "not finite, zero or absurd",
    events.BAD_STAMP: "wild or out-of-order stamp",
    events.LATE: "stamped too far behind the IMU",
    events.EARLY: "stamped too far ahead of the IMU",
    events.OVERFLOW: "queue full",
    events.NO_REFERENCE: "no reference",
}
_SKEW = "stamps are {size:.3g} s {side} the IMU's: put both on one clock"
_REFERENCE_TOPICS = {"mag": "imu/mag_reference", "sun": "sun/reference"}
# Event: key and message.
PROBLEMS = {
    events.REJECTED: ("rejected", "contradicts the estimate and is being rejected; {hint}"),
    events.INVALID: ("invalid", "readings are not finite, zero or absurd, and are skipped"),
    events.LATE: ("late", _SKEW + ", or raise max_delay"),
    events.EARLY: ("early", _SKEW),
    events.OVERFLOW: ("overflow", "samples come faster than the IMU's let them be used"),
    events.NO_REFERENCE: (
        "no_reference",
        "has no current reference: publish {reference_topic}, or set {name}_reference",
    ),
    events.BAD_STAMP: ("bad_stamp", "samples with wild or out-of-order stamps are skipped"),
    events.FROZEN: (
        "frozen",
        "stamps are zero or do not advance: fix the driver, or set constant_dt to the period",
    ),
    events.GAP: ("gap", "had a gap of {size:.3g} s; the covariance was widened"),
    events.CLOCK_SET: ("clock_set", "stamps jumped by {skew:.6g} s; the jump was not integrated"),
    events.LOOP: ("loop", "stamps went back by {size:.6g} s, as in a looping bag; started afresh"),
    events.WRONG_UNIT: ("unit", "seems to be in another unit: check {name}_unit ({units})"),
    events.NO_GRAVITY: (
        "no_gravity",
        "shows no gravity, so tilt is not corrected: free fall, a driver that removes gravity, "
        "or a wrong accel_unit",
    ),
    events.NEW_FIELD: ("new_field", "shows a lasting new field, which was adopted"),
    events.RESTART: ("restart", "and the observations disagreed; the attitude was solved anew"),
    events.WIDENED: (
        "widened",
        "drifts more than its settings allow, so the covariance was widened: check "
        "initial_bias_stddev and gyro_bias_random_walk",
    ),
}
_HINTS = {
    "accel": "the body is accelerating or being shaken",
    "mag": "look for a disturbance, or check mag_stddev, mag_mounting and the calibration",
    "sun": "check sun_stddev, sun_mounting and the reference",
}
_UNITS = {"gyro": "rad/s or deg/s", "accel": "m/s^2 or g"}


def fill_in(message: str, sensor: str, skew: float) -> str:
    """A message of `PROBLEMS` for one sensor. `skew` is the offset or gap that it quotes."""
    return f"{sensor} " + message.format(
        name=sensor,
        skew=skew,
        size=abs(skew),
        side="behind" if skew < 0.0 else "ahead of",
        hint=_HINTS.get(sensor),
        units=_UNITS.get(sensor),
        reference_topic=_REFERENCE_TOPICS.get(sensor),
    )
