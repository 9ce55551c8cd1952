"""Bags written by rosbags alone, so that our readers are held against another implementation."""

import numpy as np
import pytest

rosbag1 = pytest.importorskip("rosbags.rosbag1")
rosbag2 = pytest.importorskip("rosbags.rosbag2")
typesys = pytest.importorskip("rosbags.typesys")

ROS1 = typesys.get_typestore(typesys.Stores.ROS1_NOETIC)
ROS2 = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
START = 1_700_000_000 * 10**9
PERIOD = 10_000_000


def gyro_of(row):
    return [0.001 * row, -0.25, np.sin(row)]


def _header(store, stamp, frame):
    time = store.types["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9))
    return store.types["std_msgs/msg/Header"](*[7] * (store is ROS1), time, frame)


def _vector(store, values):
    return store.types["geometry_msgs/msg/Vector3"](*map(float, values))


def imu(stamp, gyro, *, frame="imu_link", accel_variance=0.0, store=ROS2):
    orientation = store.types["geometry_msgs/msg/Quaternion"](0.0, 0.6, 0.0, 0.8)
    return store.types["sensor_msgs/msg/Imu"](
        *(_header(store, stamp, frame), orientation, np.zeros(9)),
        *(_vector(store, gyro), np.zeros(9)),
        *(_vector(store, [0, 0, 9.81]), np.full(9, accel_variance)),
    )


def field(stamp, values=(0.0, 2e-5, -4e-5), *, frame="imu_link", store=ROS2):
    kind = store.types["sensor_msgs/msg/MagneticField"]
    return kind(_header(store, stamp, frame), _vector(store, values), np.zeros(9))


def vector(stamp, values=(1.0, 0.0, 0.0)):
    kind = ROS2.types["geometry_msgs/msg/Vector3Stamped"]
    return kind(_header(ROS2, stamp, "imu_link"), _vector(ROS2, values))


def drive(rows, store=ROS2):
    """(topic, log time, message): an IMU, and before every fourth row a magnetometer."""
    for row in rows:
        stamp = START + row * PERIOD
        if row % 4 == 0:
            yield "/imu/mag", stamp + 1, field(stamp, store=store)
        yield "/imu/data_raw", stamp + 2, imu(stamp, gyro_of(row), store=store)


def write_ros2(path, messages, storage="sqlite3", compression="none", little_endian=True):
    writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage.upper()])
    writer.set_compression(
        rosbag2.CompressionMode[compression.upper()], rosbag2.CompressionFormat.ZSTD
    )
    return _write(
        writer, messages, ROS2, lambda m, t: ROS2.serialize_cdr(m, t, little_endian=little_endian)
    )


def write_ros1(path, messages, compression=None):
    writer = rosbag1.Writer(path)
    writer.chunk_threshold = 20_000
    if compression:
        writer.set_compression(writer.CompressionFormat[compression.upper()])
    return _write(writer, messages, ROS1, ROS1.serialize_ros1)


def _write(writer, messages, store, serialize):
    connections = {}
    with writer:
        for topic, time, message in messages:
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(connections[topic], time, serialize(message, kind))
    return writer.path
