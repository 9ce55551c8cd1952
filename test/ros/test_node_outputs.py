"""What the node publishes."""

import math
import sys

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped, Vector3Stamped
from rclpy.serialization import serialize_message
from ros_rig import GRAVITY, NORTH_ALONG_X, START, header, imu, mag, seconds, xyz, xyzw, yaw_deg
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import MagneticField
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from mekf_ros import Estimator

TILT = Rotation.from_euler("xyz", [20, -30, 50], degrees=True)
TILTED = {
    "accel": tuple(TILT.inv().apply(GRAVITY)),
    "field": tuple(TILT.inv().apply([0, 20e-6, -40e-6])),
}


def without(*modules):
    """The node's command, on a Python that cannot import the modules."""
    hide = f"import sys; sys.modules.update(dict.fromkeys({modules}))"
    return (sys.executable, "-c", f"{hide}; from mekf_ros.ros.main import main; sys.exit(main())")


def test_each_output_is_the_estimators(rig):
    rig.start(use_mag="false", fixed_frame="world")
    poses = rig.listen(PoseWithCovarianceStamped, "imu/pose")
    biases = rig.listen(Vector3Stamped, "imu/gyro_bias")
    rig.connect()
    sent = [imu(START + step / 50, (0.01, -0.02, 0.03), TILTED["accel"]) for step in range(150)]
    for message in sent:
        message.angular_velocity_covariance = np.arange(1.0, 10.0)
        message.linear_acceleration_covariance = np.arange(11.0, 20.0)
    answers = rig.send(sent)
    rig.wait_for(lambda: len(poses) == len(biases) == len(sent))

    estimator = Estimator(use_mag=False)
    for message, answer, pose, bias in zip(sent, answers, poses, biases):
        readings = xyz(message.angular_velocity), xyz(message.linear_acceleration)
        expected = estimator.add_imu(seconds(message), *readings)
        assert xyzw(answer.orientation) == xyzw(pose.pose.pose.orientation) == expected.orientation
        assert (bias.header, xyz(bias.vector)) == (message.header, expected.bias)
        assert pose.header == header(seconds(message), "world")
        covariance = np.zeros((6, 6))
        covariance[3:, 3:] = np.reshape(expected.covariance, (3, 3))
        assert list(pose.pose.covariance) == list(covariance.flat)
        message.orientation = answer.orientation
        message.orientation_covariance = np.array(expected.covariance)
        assert answer == message


def test_markers_debug_topics_and_gravity_removal(rig):
    rig.start(publish_debug_topics="true", remove_gravity_vector="true")
    markers = rig.listen(MarkerArray, "imu/markers")
    on_the_body = rig.listen(PoseWithCovarianceStamped, "imu/pose_body")
    angles = [rig.listen(Vector3Stamped, f"imu/rpy/{kind}") for kind in ("filtered", "raw")]
    rig.connect()
    rig.hold(3, **TILTED)
    rig.wait_for(
        lambda: rig.hold(0.02, **TILTED) and markers and seconds(markers[-1].markers[0]) > 103
    )

    assert xyz(rig.answers[-1].linear_acceleration) == pytest.approx([0, 0, 0], abs=0.02)
    for received in angles:
        assert np.degrees(xyz(received[-1].vector)) == pytest.approx([20, -30, 50], abs=0.2)
    pose = rig.wait_for(lambda: on_the_body)[-1]
    (answer,) = (each for each in rig.answers if each.header.stamp == pose.header.stamp)
    turn = Rotation.from_quat(xyzw(answer.orientation)).as_matrix()
    in_world = turn @ np.reshape(pose.pose.covariance, (6, 6))[3:, 3:] @ turn.T
    assert in_world.ravel() == pytest.approx(answer.orientation_covariance, abs=1e-12)
    drawn = {marker.ns: marker for marker in markers[-1].markers}
    assert {marker.header.frame_id for marker in drawn.values()} == {"odom"}
    assert (
        Rotation.from_quat(xyzw(drawn["body"].pose.orientation)) * TILT.inv()
    ).magnitude() < 0.01
    for sensor, in_world in (("accel", [0, 0, 1]), ("mag", np.array([0, 1, -2]) / math.sqrt(5))):
        for kind in ("measured", "expected"):
            arrow = drawn[f"{sensor}/{kind}"]
            tip = Rotation.from_quat(xyzw(arrow.pose.orientation)).apply(xyz(arrow.points[1]))
            assert tip / np.linalg.norm(tip) == pytest.approx(in_world, abs=0.01)


@pytest.mark.parametrize("reverse", [False, True])
def test_tf(rig, reverse):
    tf2_msgs = pytest.importorskip("tf2_msgs.msg")
    rig.start(publish_tf="true", reverse_tf=reverse, fixed_frame="world")
    received = rig.listen(tf2_msgs.TFMessage, "/tf")
    rig.connect()
    answer = rig.hold(1, **TILTED)[-1]
    rig.wait_for(lambda: len(received) == 50)
    (transform,) = received[-1].transforms
    rotation = Rotation.from_quat(xyzw(answer.orientation))
    frames = ["world", "imu_link"]
    if reverse:
        rotation, frames = rotation.inv(), frames[::-1]
    assert [transform.header.frame_id, transform.child_frame_id] == frames
    assert transform.header.stamp == answer.header.stamp
    difference = Rotation.from_quat(xyzw(transform.transform.rotation)) * rotation.inv()
    assert difference.magnitude() < 1e-9


def test_publish_tf_without_tf2_msgs_names_the_package(rig):
    node = rig.start(command=without("tf2_msgs"), publish_tf="true")
    assert node.wait() == 2
    assert "tf2_msgs" in node.output


def test_it_runs_with_the_standard_executor_and_no_optional_package(rig):
    absent = ("rclpy.experimental", "tf2_msgs", "numba", "rosbags", "ppigrf", "matplotlib", "tqdm")
    node = rig.start(command=without(*absent))
    rig.connect()
    assert yaw_deg(rig.hold(2)[-1]) == pytest.approx(90, abs=1)
    assert rig.diagnostics()["attitude"]["state"] == "tracking"
    assert node.stop() == 0


def test_a_burst_loses_nothing(rig):
    rig.start(use_mag="false")
    rig.connect()
    for data in [serialize_message(imu(START + step / 1000)) for step in range(3000)]:
        rig.imu.publish(data)
    rig.wait_for(lambda: len(rig.answers) == 3000)
    assert np.diff([seconds(answer) for answer in rig.answers]) == pytest.approx(0.001)


def test_the_hard_iron_goes_out_with_the_fields_own_header(rig):
    rig.start(mag_bias_y=3e-6, mag_mounting="[0, 0, 1, 0]")
    irons = rig.listen(MagneticField, "imu/mag_bias")
    rig.connect()
    rig.hold(0.1, mag_frame="compass")
    rig.wait_for(lambda: len(irons) == 5)
    assert irons[0].header == header(START, "compass")
    assert xyz(irons[0].magnetic_field) == pytest.approx((0, 3e-6, 0), abs=1e-9)


def test_reset_starts_afresh(rig):
    rig.start(use_mag="false")
    rig.connect()
    assert yaw_deg(rig.hold(1, gyro=(0, 0, 1))[-1]) > 45
    assert rig.call(Trigger, "mekf/reset").success
    assert yaw_deg(rig.hold(0.1)[-1]) == pytest.approx(0, abs=0.1)


def test_diagnostics_go_on_when_the_inputs_and_the_simulated_clock_stop(rig):
    rig.start(use_sim_time="true", learn_mag_bias="false")  # or unknown iron keeps yaw wide
    clock = rig.publisher(Clock, "/clock")
    rig.connect()
    clock.publish(Clock(clock=header(42).stamp))  # early, or the IMU may count as silent by then
    rig.send([mag(START - 0.01, (math.nan, 0, 0))])
    rig.hold(4)

    def is_stamped_by_the_clock(statuses):
        clock.publish(Clock(clock=header(42).stamp))
        return statuses["attitude"]["stamp"] == 42

    statuses = rig.diagnostics(is_stamped_by_the_clock)
    assert statuses["attitude"]["state"] == "tracking"
    assert {status["level"] for status in statuses.values()} == {DiagnosticStatus.OK}
    assert 0 < float(statuses["attitude"]["attitude_stddev"]) < 0.2
    field = statuses["mag"]
    assert float(field["rate"]) == pytest.approx(50, rel=0.05)
    assert (field["rejected"], field["skipped"]) == ("0", "1")
    assert int(field["accepted"]) > 150
    assert float(field["innovation"]) < 1

    statuses = rig.diagnostics(lambda statuses: statuses["attitude"]["state"] == "degraded")
    assert statuses["gyro"]["level"] == DiagnosticStatus.ERROR
    assert float(statuses["gyro"]["age"]) >= 3
    assert float(statuses["gyro"]["rate"]) == 0


def test_hostile_messages_are_answered_without_nan_and_then_forgotten(rig):
    rig.start()
    everything_else = [
        rig.listen(MarkerArray, "imu/markers"),
        rig.listen(PoseWithCovarianceStamped, "imu/pose"),
    ]
    rig.connect()
    rig.hold(1)
    hostile = []
    for value in (math.nan, math.inf, -1e308, 1e-320, 0.0):
        rig.t += 0.02
        hostile += [mag(rig.t, [value] * 3), imu(rig.t, [value] * 3, [value] * 3)]
    hostile += [imu(t) for t in (0, -(2**31), 2**31 - 1)]
    hostile += [imu(rig.t + 0.001, frame=frame) for frame in ("", "é" * 5000)]
    unfinished = imu(rig.t + 0.002)
    unfinished.header.stamp.nanosec = 2**32 - 1
    unfinished.angular_velocity_covariance[:] = math.nan
    absent = imu(rig.t + 0.003, accel=(0, 0, 0))
    absent.linear_acceleration_covariance[0] = -1
    answers = rig.send([*hostile, unfinished, absent])
    for data in (b"\0\1\0\0", serialize_message(imu(rig.t))[:100], b"\0\1\0\0" + b"\xff" * 400):
        rig.imu.publish(data)

    for answer in answers:
        assert math.hypot(*xyzw(answer.orientation)) == pytest.approx(1)
        assert np.isfinite(xyz(answer.angular_velocity) + xyz(answer.linear_acceleration)).all()
        assert np.isfinite(
            [answer.orientation_covariance, answer.angular_velocity_covariance]
        ).all()
    assert answers[0].angular_velocity_covariance[0] == -1
    rig.t += 0.02
    assert yaw_deg(rig.hold(3, NORTH_ALONG_X)[-1]) == pytest.approx(90, abs=1)
    rig.wait_for_log("imu/data_raw", "not a valid sensor_msgs/msg/Imu")
    assert all(everything_else)
