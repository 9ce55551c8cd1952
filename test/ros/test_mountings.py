"""Mountings from /tf_static, live."""

import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy")
pytest.importorskip("tf2_msgs")

from rclpy.duration import Duration
from ros_parameters import get, put
from ros_rig import GRAVITY, OWN_TF, yaw_deg

# Both hang from base_link, and the compass is a quarter turn off the IMU.
BASE_FROM_IMU = Rotation.from_euler("xyz", [180, 0, 30], degrees=True)
IMU_FROM_COMPASS = Rotation.from_euler("z", 90, degrees=True)
DESCRIPTION = (
    ("base_link", "imu_link", BASE_FROM_IMU.as_quat()),
    ("/base_link", "mast", (0, 0, 0, 1)),
    ("mast", "compass", (BASE_FROM_IMU * IMU_FROM_COMPASS).as_quat()),
)


def heading(rig):
    """North lies along the compass's x: yaw 0 with its mounting, and 90 without."""
    return yaw_deg(rig.hold(1, mag_frame="compass", accel=GRAVITY)[-1])


def described(rig):
    publisher = rig.describe(*DESCRIPTION)
    assert publisher.wait_for_all_acked(Duration(seconds=30))


def test_a_magnetometer_described_only_in_tf_gives_the_right_heading(rig):
    node = rig.start(*OWN_TF)
    described(rig)
    rig.connect()
    assert heading(rig) == pytest.approx(0, abs=1)
    described(rig)
    assert heading(rig) == pytest.approx(0, abs=1)
    taken = Rotation.from_quat(get(rig, "mag_mounting"))
    assert (taken * IMU_FROM_COMPASS.inv()).magnitude() < 1e-9
    rig.diagnostics()
    assert node.output.count("mag_mounting is") == 1 and node.warnings == []
    assert "afresh" not in node.output

    assert put(rig, "mag_mounting", [0, 0, 1, 0]).successful
    described(rig)
    heading(rig)
    assert list(get(rig, "mag_mounting")) == [0, 0, 1, 0]


def test_a_description_that_comes_late_mends_the_heading_at_once(rig):
    rig.start(*OWN_TF)
    rig.connect()
    assert heading(rig) == pytest.approx(90, abs=1)
    described(rig)
    assert heading(rig) == pytest.approx(0, abs=1)


def test_a_parameter_wins(rig):
    node = rig.start(*OWN_TF, mag_mounting="[0, 0, 0, 1]")
    described(rig)
    rig.connect()
    assert heading(rig) == pytest.approx(90, abs=1)
    assert "mag_mounting" not in node.output


def test_use_tf_turns_it_off(rig):
    rig.start(*OWN_TF, use_tf="false")
    rig.connect()
    assert "tf_static" not in rig.wait_for(lambda: heading(rig) and rig.filter.warnings)[0]
    assert not rig.node.get_subscriptions_info_by_topic("tf_static")
