"""What goes wrong between a driver and the node."""

import math
import signal

import pytest

pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Vector3Stamped
from rclpy.qos import qos_profile_sensor_data
from ros_rig import START, header, imu, mag, seconds, vector, yaw_deg
from sensor_msgs.msg import Imu, NavSatFix

QUARTER_TURN_ABOUT_Z = f"[0, 0, {math.sqrt(0.5)}, {math.sqrt(0.5)}]"


def echo(rig, publisher):
    """Best effort may lose a message, so send until one is answered."""
    before = len(rig.answers)

    def answered():
        rig.t += 0.01
        publisher.publish(imu(rig.t))
        return len(rig.answers) > before

    rig.wait_for(answered)


def test_a_best_effort_publisher_is_received(rig):
    rig.start()
    rig.connect(qos_profile_sensor_data)
    echo(rig, rig.imu)
    for _ in range(50):
        answers = rig.hold(0.02)
    assert yaw_deg(answers[-1]) == pytest.approx(90, abs=1)


def test_reliable_and_best_effort_publishers_may_share_the_topic(rig):
    rig.start()
    rig.connect()
    rig.hold(0.1)
    echo(rig, rig.publisher(Imu, "imu/data_raw", qos_profile_sensor_data))
    echo(rig, rig.imu)
    stamps = [seconds(answer) for answer in rig.answers]
    assert len(stamps) == len(set(stamps))


def test_a_qos_override_subscribes_best_effort_from_the_start(rig):
    topic = f"{rig.namespace}/imu/data_raw"
    rig.start("-p", f"qos_overrides.{topic}.subscription.reliability:=best_effort")
    (endpoint,) = rig.wait_for(lambda: rig.node.get_subscriptions_info_by_topic(topic))
    assert endpoint.qos_profile.reliability == qos_profile_sensor_data.reliability


def test_no_imu_and_wrong_types_get_throttled_warnings_with_the_resolved_names(rig):
    rig.node.create_publisher(Vector3Stamped, "compass", 1)
    rig.node.create_publisher(Imu, "elsewhere", 1)
    node = rig.start("-r", "imu/data_raw:=driver/imu", "-r", "imu/mag:=compass")
    wrong = (f"{rig.namespace}/compass", "geometry_msgs/msg/Vector3Stamped", "MagneticField")
    rig.wait_for_log("WARN", *wrong)
    line = rig.wait_for_log("WARN", f"{rig.namespace}/driver/imu", "no sensor_msgs/msg/Imu")
    assert f"{rig.namespace}/elsewhere" in line
    attitude = rig.diagnostics()["attitude"]
    assert (attitude["state"], attitude["level"]) == ("starting", DiagnosticStatus.ERROR)
    assert len(node.warnings) == 2


def test_a_remap_that_connects_nothing_or_feeds_the_output_back_is_named(rig):
    rig.node.create_publisher(NavSatFix, "fix", 1)
    remaps = ("-r", "aiding/fix:=ublox/fix", "-r", "aiding/attitude:=imu/data")
    node = rig.start(*remaps, "-r", "imu/mag:=compass", use_mag="false")
    line = rig.wait_for_log("WARN", f"{rig.namespace}/ublox/fix", "no publisher", "aiding/fix")
    assert f"{rig.namespace}/fix" in line
    rig.wait_for_log("WARN", f"{rig.namespace}/imu/data:", "own output", "aiding/attitude")
    assert rig.diagnostics()["fix"]["level"] == DiagnosticStatus.WARN
    assert node.output.count("no publisher") == 1


@pytest.mark.parametrize("seconds_of_field", [0, 2], ids=["missing", "stopped"])
def test_output_goes_on_without_the_magnetometer(rig, seconds_of_field):
    rig.start()
    rig.connect()
    rig.hold(seconds_of_field)
    answers = rig.hold(6, field=None, gyro=(0, 0, 0.3))
    assert len(answers) == 300
    assert answers[-1].orientation_covariance[8] > answers[50].orientation_covariance[8]
    rig.wait_for_log("WARN", f"{rig.namespace}/imu/mag", "use_mag")


def test_gyro_at_400_hz_and_magnetometer_at_150_hz_give_one_output_each(rig):
    rig.start()
    rig.connect()
    sent = [imu(START + step / 400) for step in range(800)]
    fields = [mag(START + step / 150) for step in range(300)]
    answers = rig.send(sorted(sent + fields, key=seconds))
    assert [answer.header for answer in answers] == [message.header for message in sent]
    assert yaw_deg(answers[-1]) == pytest.approx(90, abs=1)


def test_mountings_turn_sensors_in_other_frames(rig):
    node = rig.start(mag_mounting=QUARTER_TURN_ABOUT_Z)
    rig.connect()
    answers = rig.hold(2, mag_frame="compass")  # north along its x, so along the IMU's y
    assert yaw_deg(answers[-1]) == pytest.approx(0, abs=1)
    rig.diagnostics()
    assert node.warnings == []


def test_the_sun_sensor_has_a_mounting_too(rig):
    rig.start(use_mag="false", sun_mounting=QUARTER_TURN_ABOUT_Z, sun_reference="[1, 0, 0]")
    sun = rig.publisher(Vector3Stamped, "sun/vector")
    rig.connect()
    for _ in range(20):
        sun.publish(Vector3Stamped(header=header(rig.t, "sun"), vector=vector((1, 0, 0))))
        answers = rig.hold(0.1, field=None)
    assert yaw_deg(answers[-1]) == pytest.approx(-90, abs=1)


def test_another_frame_without_a_mounting_gets_one_warning(rig):
    node = rig.start()
    rig.connect()
    rig.hold(1, mag_frame="compass")
    rig.wait_for_log("WARN", "compass", "imu_link", "mag_mounting")
    rig.hold(1, mag_frame="compass")
    assert rig.diagnostics()["mag"]["level"] == DiagnosticStatus.OK
    assert node.output.count("mag_mounting") == 1


def test_a_passing_problem_is_reported_however_fast_the_data_come(rig):
    rig.start(use_mag="false")
    rig.connect()
    times = [START + step / 10 + 5 * (step > 50) for step in range(200)]
    rig.send([imu(t, gyro=(0, 0, 0.5)) for t in times])
    rig.wait_for_log("WARN", f"{rig.namespace}/imu/data_raw", "gap")


def test_there_is_no_tf_by_default(rig):
    rig.start()
    rig.connect()
    rig.hold(0.1)
    # The graph learns of a node later than its data flows; /diagnostics is its last publisher.
    rig.wait_for(lambda: ("mekf", rig.namespace) in rig.node.get_node_names_and_namespaces())

    def topics():
        return dict(rig.node.get_publisher_names_and_types_by_node("mekf", rig.namespace))

    rig.wait_for(lambda: {f"{rig.namespace}/imu/data", "/diagnostics"} <= topics().keys())
    assert "/tf" not in topics()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_node_cleanly_while_data_flows(rig, number):
    node = rig.start()
    rig.connect()
    rig.hold(0.1)
    for step in range(1000):
        rig.imu.publish(imu(rig.t + step / 1000))
    node.popen.send_signal(number)
    assert node.stop(number) == 0
    assert "ERROR" not in node.output
