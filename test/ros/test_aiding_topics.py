"""Each message type of the aiding sensors, from a real publisher into the node."""

import json
import sys

import numpy as np
import pytest

pytest.importorskip("rclpy")

from geometry_msgs import msg as geometry
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import serialize_message
from ros_rig import header, vector
from sensor_msgs.msg import Imu, NavSatFix, NavSatStatus

from mekf_ros.messages import cdr, formats
from mekf_ros.ros.readings import aiding_reading
from mekf_ros.sensors.table import AIDING, BY_NAME

# The real node, which also prints what it hands to the estimator.
TELLING_NODE = """
import json, sys
from mekf_ros.estimator.live import Estimator
def telling(name, add):
    def tell(self, *given):
        print("got", json.dumps([name, *given]), flush=True)
        add(self, *given)
    return tell
for name in ("attitude", "body_velocity", "world_velocity", "fix"):
    if add := getattr(Estimator, f"add_{name}", None):
        setattr(Estimator, f"add_{name}", telling(name, add))
from mekf_ros.ros.main import main
sys.exit(main())
"""
SENSORS = [sensor for sensor in AIDING if sensor.topic.startswith("aiding/")]
SIX_BY_SIX = np.arange(1.0, 37.0)
LINEAR, ANGULAR = (SIX_BY_SIX.reshape(6, 6)[part, part].ravel().tolist() for part in np.s_[:3, 3:])
TURN, SPEED, PLACE = [0.0, 0.6, 0.0, 0.8], [1.0, 2.0, 3.0], [48.0, 11.0, 500.0]
YAW_RATE = 0.3


def examples():
    """For each type: a message, and the reading and covariance in it."""
    turn = geometry.Quaternion(**dict(zip("xyzw", TURN)))
    pose, twist = geometry.Pose(orientation=turn), geometry.Twist(linear=vector(SPEED))
    twist.angular = vector((0.1, 0.2, YAW_RATE))
    unsure_pose = geometry.PoseWithCovariance(pose=pose, covariance=SIX_BY_SIX)
    unsure_twist = geometry.TwistWithCovariance(twist=twist, covariance=SIX_BY_SIX)
    place = dict(zip(("latitude", "longitude", "altitude"), PLACE))
    messages = [
        (geometry.QuaternionStamped(quaternion=turn), TURN),
        (geometry.PoseStamped(pose=pose), TURN),
        (geometry.PoseWithCovarianceStamped(pose=unsure_pose), TURN, ANGULAR),
        (Imu(orientation=turn, orientation_covariance=ANGULAR), TURN, ANGULAR),
        (geometry.Vector3Stamped(vector=vector(SPEED)), SPEED),
        (geometry.TwistStamped(twist=twist), SPEED),
        (geometry.TwistWithCovarianceStamped(twist=unsure_twist), SPEED, LINEAR),
        (Odometry(child_frame_id="imu_link", twist=unsure_twist), SPEED, LINEAR),
        (NavSatFix(position_covariance=LINEAR, **place), PLACE, LINEAR),
    ]
    return {type(each[0]).__name__: each for each in messages}


def handed(node):
    return [json.loads(line[4:]) for line in node.output.splitlines() if line.startswith("got ")]


def test_each_type_in_turn_as_drivers_come_and_go(rig):
    node = rig.start(command=(sys.executable, "-c", TELLING_NODE), use_mag="false")
    rig.connect()
    for turn in range(max(len(sensor.types) for sensor in SENSORS)):
        expected, publishers = [], []
        for sensor in [sensor for sensor in SENSORS if turn < len(sensor.types)]:
            message, *contents = examples()[sensor.types[turn].rpartition("/")[2]]
            message.header = header(turn + 100)
            if sensor.name == "body_velocity":
                contents[0] = [*contents[0], YAW_RATE]
            publishers.append((rig.publisher(type(message), sensor.topic), message))
            expected.append([sensor.name, turn + 100, *contents])
        rig.t = turn + 100
        for publisher, message in publishers:
            publisher.publish(message)
        rig.hold(1, field=None)
        rig.wait_for(lambda wanted=expected: all(each in handed(node) for each in wanted))
        for publisher, _ in publishers:
            rig.node.destroy_publisher(publisher)
    assert len(handed(node)) == sum(len(sensor.types) for sensor in SENSORS)


def test_no_fix_is_no_reading_and_best_effort_odometry_is_received(rig):
    node = rig.start(command=(sys.executable, "-c", TELLING_NODE), use_mag="false")
    rig.node.create_publisher(geometry.PointStamped, "aiding/velocity", 1)
    fixes = rig.publisher(NavSatFix, "aiding/fix")
    wheels = rig.publisher(Odometry, "aiding/odometry", qos_profile_sensor_data)
    rig.connect()
    for t, status in enumerate((NavSatStatus.STATUS_NO_FIX, NavSatStatus.STATUS_GBAS_FIX), 99):
        fixes.publish(NavSatFix(header=header(t), status=NavSatStatus(status=status), latitude=1.0))

    def both_arrived():
        wheels.publish(Odometry(header=header(rig.t, "odom"), child_frame_id="base_link"))
        rig.hold(0.02, field=None)
        return {each[0] for each in handed(node)} == {"fix", "body_velocity"}

    rig.wait_for(both_arrived)
    assert [each[1] for each in handed(node) if each[0] == "fix"] == [100]
    rig.wait_for_log("WARN", "aiding/odometry", "'base_link'", "vehicle_mounting")
    rig.wait_for_log("WARN", "aiding/velocity", "PointStamped", "TwistStamped or")


def reading_of(sensor, kind, message):
    values = cdr.Codec(kind).decode(serialize_message(message))[2]
    return aiding_reading(BY_NAME[sensor], formats.FORMATS[kind], values)[0]


@pytest.mark.parametrize(
    ("yaw_rate", "variance", "width"), [(0.3, 0, 4), (0, -1, 3), (0, 1e6, 3), (np.nan, 0, 3)]
)
def test_a_yaw_rate_that_is_not_measured_is_left_out(yaw_rate, variance, width):
    message = Odometry()
    message.twist.twist.angular.z, message.twist.covariance[35] = float(yaw_rate), variance
    assert len(reading_of("body_velocity", formats.ODOMETRY, message)) == width


def test_an_imu_that_has_no_orientation_is_no_attitude():
    message = Imu(orientation_covariance=[-1.0] + [0.0] * 8)
    assert np.isinf(reading_of("attitude", formats.IMU, message)).all()
