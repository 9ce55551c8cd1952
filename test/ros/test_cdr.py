"""The hand-packed messages against ROS's own serializer."""

import contextlib
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

pytest.importorskip("rclpy")

from rclpy.serialization import deserialize_message, serialize_message
from ros_rig import imu, mag
from sensor_msgs.msg import Imu

from mekf_ros.messages import cdr, formats

_FIELD = cdr.Codec(formats.FIELD)
_IMU = cdr.Codec(formats.IMU)
_VECTOR = cdr.Codec(formats.VECTOR)


@pytest.mark.parametrize("frame", ["x" * length for length in range(17)] + ["größe"])
def test_both_directions_for_every_padding(frame):
    message = imu(-3.25, (1, 2, 3), (4, 5, 6), frame)
    stamp, decoded_frame, values = _IMU.decode(serialize_message(message))
    assert (cdr.seconds(stamp), cdr.text(decoded_frame)) == (-3.25, frame)
    assert values[formats.GYRO][:3] + values[formats.ACCEL][:3] == (1, 2, 3, 4, 5, 6)
    assert deserialize_message(_IMU.encode(stamp, decoded_frame, *values), Imu) == message
    assert _FIELD.decode(serialize_message(mag(1, (7, 8, 9), frame)))[2][:3] == (
        7,
        8,
        9,
    )


@pytest.mark.parametrize(
    "data",
    [
        b"\0\0\0\0" + struct.pack(">iII8s4x3d", 1, 2, 8, b"imu_one", 3, 4, 5),
        b"\0\7\0\0" + struct.pack("<iII8s3d", 1, 2, 8, b"imu_one", 3, 4, 5),
    ],
    ids=["big-endian", "CDR2"],
)
def test_other_encodings(data):
    assert _VECTOR.decode(data) == ((1, 2), b"imu_one", (3, 4, 5))


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 50), st.binary(max_size=8), st.integers(0, 60))
def test_damaged_bytes_decode_or_are_refused(at, damage, length):
    sound = _VECTOR.encode((1, 2), b"imu", 3, 4, 5)
    with contextlib.suppress(cdr.MalformedMessageError):
        assert len(_VECTOR.decode((sound[:at] + damage + sound[at:])[:length])[2]) == 3
