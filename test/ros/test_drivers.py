"""Drivers that depart from the conventions: the node and `mekf run` make the same sense of them."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy")

from rclpy.serialization import serialize_message
from ros_rig import GRAVITY, START, imu, mag, seconds, xyzw
from sensor_msgs.msg import Imu

from mekf_ros.cli.main import main
from mekf_ros.filter.error_measures import attitude_error
from mekf_ros.messages.formats import FIELD, IMU
from mekf_ros.recordings.bags.sqlite_writer import SqliteWriter

STAMPS = START + np.arange(400) / 100


def flagged_field():
    for t in STAMPS:
        field = mag(t, Rotation.from_euler("z", -40, degrees=True).apply([0, 2e-5, -4e-5]))
        field.magnetic_field_covariance[0] = -1
        yield from (field, imu(t))


def flagged_imu():
    for t in STAMPS:
        message = imu(t, (0, 0, math.radians(40) * (START + 1 < t <= START + 2)))
        message.angular_velocity_covariance[0] = message.linear_acceleration_covariance[0] = -1
        yield message


def in_g():
    for t in STAMPS:
        roll = math.radians(30) * np.clip(t - START - 1, 0, 1)
        rate = math.radians(30) * (START + 1 < t <= START + 2)
        yield imu(t, (rate, 0, 0), (0, math.sin(roll), math.cos(roll)))


def in_turns():
    for t in STAMPS:
        yield imu(t, (0, 0, math.radians(40) * (START + 1 < t <= START + 2) + 1e-5), (0, 0, 0))
        yield imu(t + 0.004, (0, 0, 0), GRAVITY)


@pytest.mark.parametrize(
    ("driver", "angles", "warning"),
    [
        (flagged_field, (0, 0, 40), "covariance[0]"),
        (flagged_imu, (0, 0, 40), "covariance[0]"),
        (in_g, (30, 0, 0), "accel_unit"),
        (in_turns, (0, 0, 40), None),
    ],
)
def test_live_and_offline(rig, tmp_path, capsys, driver, angles, warning):
    messages = list(driver())
    use_mag = driver is flagged_field
    node = rig.start(use_mag=use_mag)
    rig.connect()
    last = xyzw(rig.send(messages)[-1].orientation)
    assert Rotation.from_quat(last).as_euler("xyz", degrees=True) == pytest.approx(angles, abs=1)

    (bag := tmp_path / "bag").mkdir()
    writer = SqliteWriter(bag)
    imus, fields = writer.add_topic("/imu/data_raw", IMU), writer.add_topic("/imu/mag", FIELD)
    writer.write(
        (
            imus if isinstance(each, Imu) else fields,
            round(1e9 * seconds(each)),
            serialize_message(each),
        )
        for each in messages
    )
    writer.finish({})
    writer.close()
    out = tmp_path / "out.csv"
    assert main(["run", str(bag), "--out", str(out), "-p", f"use_mag:={use_mag}"]) == 0
    offline = np.loadtxt(out, delimiter=",", skiprows=1, usecols=(1, 2, 3, 4))[-1]
    assert np.degrees(attitude_error(last, offline)) < 0.01
    if warning:
        rig.wait_for_log("WARN", warning)
        assert node.output.count(warning) == capsys.readouterr().err.count(warning) == 1
