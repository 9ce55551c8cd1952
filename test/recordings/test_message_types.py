"""Every message type that a sensor can have, held against rosbags' serializers."""

import dataclasses

import numpy as np
import pytest
from sample_bags import ROS1, ROS2

from mekf_ros.messages import formats
from mekf_ros.messages.cdr import Codec
from mekf_ros.recordings.bags import cdr

FRAMES = ["x" * length for length in range(9)]
BLOCKS = {
    "position": np.s_[:, :],
    "orientation": np.s_[:, :],
    "pose": np.s_[3:, 3:],
    "twist": np.s_[:3, :3],
}
# The path to the reading, and to its covariance.
PATHS = {
    formats.IMU: ("orientation", "orientation_covariance"),
    formats.FIELD: ("magnetic_field", None),
    formats.FIX: ("", "position_covariance"),
    formats.VECTOR: ("vector", None),
    formats.QUATERNION: ("quaternion", None),
    formats.POSE: ("pose.orientation", None),
    formats.POSE_WITH_COVARIANCE: ("pose.pose.orientation", "pose.covariance"),
    formats.TWIST: ("twist.linear", None),
    formats.TWIST_WITH_COVARIANCE: ("twist.twist.linear", "twist.covariance"),
    formats.ODOMETRY: ("twist.twist.linear", "twist.covariance"),
}


def filled(store, kind, frame, child, random):
    """A message whose doubles all differ."""
    given = {"frame_id": frame, "child_frame_id": child, "sec": 12, "nanosec": 500_000_000}

    def value(name, description):
        sort, detail = description
        if sort.name == "NAME":
            return filled(store, detail, frame, child, random)
        if sort.name == "ARRAY":
            return random.random(detail[1])
        return random.random() if detail[0] == "float64" else given.get(name, 1)

    return store.types[kind](*(value(*field) for field in store.fielddefs[kind][1]))


def stated(message):
    """The reading and its covariance, found by the fields' names."""
    reading, covariance = PATHS[message.__msgtype__]

    def at(path):
        found = message
        for name in path.split("."):
            found = getattr(found, name)
        return found

    names = ("latitude", "longitude", "altitude")
    values = dataclasses.astuple(at(reading))[:-1] if reading else [at(name) for name in names]
    if not covariance:
        return list(values), []
    matrix = at(covariance).reshape(int(len(at(covariance)) ** 0.5), -1)
    return list(values), matrix[BLOCKS[covariance.replace("_", ".").split(".")[0]]].ravel().tolist()


def taken(kind, doubles):
    form = formats.FORMATS[kind]
    return list(doubles[form.reading]), [doubles[at] for at in form.covariance]


@pytest.mark.parametrize("encoding", ["little", "big", "ros1"])
@pytest.mark.parametrize("kind", formats.FORMATS)
def test_decoding_for_every_padding(kind, encoding):
    store, random = ROS1 if encoding == "ros1" else ROS2, np.random.default_rng(0)
    messages = [filled(store, kind, a, b, random) for a in FRAMES for b in FRAMES[::3]]
    if encoding == "ros1":
        payloads = [cdr.from_ros1(bytes(ROS1.serialize_ros1(m, kind)), kind) for m in messages]
    else:
        little = encoding == "little"
        payloads = [bytes(ROS2.serialize_cdr(m, kind, little_endian=little)) for m in messages]
    stamps, doubles = cdr.decode([*payloads, payloads[0][:-9]], kind)
    assert stamps[:-1].tolist() == [12.5] * len(messages) and np.isnan(stamps[-1])
    for message, payload, row in zip(messages, payloads, doubles):
        frame = getattr(message, "child_frame_id", message.header.frame_id)
        stamp, live_frame, live = Codec(kind).decode(payload)
        assert taken(kind, row) == taken(kind, live) == stated(message)
        assert (stamp, live_frame.decode()) == ((12, 500_000_000), frame)
        assert cdr.frame_id(payload, kind) == frame


@pytest.mark.parametrize("kind", formats.FORMATS)
def test_encoding_for_every_padding(kind):
    doubles = np.random.default_rng(0).random((1, formats.FORMATS[kind].doubles))
    for sensor, world in zip(FRAMES, np.roll(FRAMES, 2)):
        (payload,) = cdr.encode(np.array([12_500_000_000]), kind, sensor, world, doubles)
        message = ROS2.deserialize_cdr(payload, kind)
        assert stated(message) == taken(kind, doubles[0])
        assert message.header.frame_id == (world if formats.FORMATS[kind].names_world else sensor)
        assert getattr(message, "child_frame_id", sensor) == sensor


@pytest.mark.parametrize(
    ("status", "place", "expected"),
    [
        (0, (1, 2, np.nan), (1, 2, 0)),
        (-1, (1, 2, 3), None),
        (-2, (1, 2, 3), (1, 2, 3)),
        (-2, (0, 0, 0), None),
    ],
    ids=["no height", "no fix", "status never set", "nothing set"],
)
def test_what_counts_as_a_fix(status, place, expected):
    fix = filled(ROS2, formats.FIX, "gps", "", np.random.default_rng(0))
    fix.status.status, (fix.latitude, fix.longitude, fix.altitude) = status, place
    payload = bytes(ROS2.serialize_cdr(fix, formats.FIX))
    assert Codec(formats.FIX).decode(payload)[2][:3] == (expected or ())
    in_bulk = cdr.decode([payload], formats.FIX)[1][0, :3]
    np.testing.assert_array_equal(in_bulk, expected or [np.nan] * 3)
