"""imu/data_relative, imu/heading, output_frame and ~/tare: what robot_localization relies on."""

import json
import math
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy")

from rclpy.duration import Duration
from ros_drive import BASE_FROM_IMU, LATENESS, Drive
from ros_parameters import put
from ros_rig import GRAVITY, OWN_TF, description, imu, seconds, xyz, xyzw, yaw_deg
from sensor_msgs.msg import Imu, MagneticField
from std_srvs.srv import Trigger

from mekf_ros.parameters.settings import load_settings
from mekf_ros.ros.topics import INPUTS

CONFIG = Path(__file__).resolve().parents[2] / "config"
ON_END = BASE_FROM_IMU["on end"]
STAMPS_BACK = 1000  # s
# The real node, which also says when it does any work for the two topics.
TELLING_NODE = """
import sys
from mekf_ros.estimator.live import Estimator
def telling(name, method):
    return lambda self: print("called", name, flush=True) or method(self)
for name in ("relative", "corrected_imu"):
    setattr(Estimator, name, telling(name, getattr(Estimator, name)))
Estimator.heading_known = property(telling("heading_known", Estimator.heading_known.fget))
from mekf_ros.ros.main import main
sys.exit(main())
"""


def mounting(base_from_imu):
    return json.dumps(base_from_imu.inv().as_quat().tolist())


def connect(rig):
    rig.relative, rig.headings = (
        rig.listen(Imu, f"imu/{name}") for name in ("data_relative", "heading")
    )
    rig.connect()


def relative(rig):
    rig.wait_for(lambda: len(rig.relative) == len(rig.answers))
    return rig.relative


def play(rig, aids, messages):
    waiting = []
    for _, sensor, message in messages:
        if sensor in aids:
            rig.send(waiting)
            waiting.clear()
            aids[sensor].publish(message)
        else:
            waiting.append(message)
    rig.send(waiting)


def yaw_errors(drive, stamps, messages):
    return drive.yaw_error_deg(stamps, [xyzw(each.orientation) for each in messages])


def drive_with(rig, folder, recipe, drive, sensors, restart):
    """The IMU's driver restarts, and the stamps with it. Gives the diagnostics from before that."""
    file = folder / "recipe.yaml"
    file.write_text((CONFIG / f"{recipe}.yaml").read_text().replace("\nmekf:", "\n/**/mekf:"))
    own = {"vehicle_mounting": mounting(drive.base_from_imu), "calibration_file": folder / "new"}
    rig.start("--params-file", file, use_tf="false", **own)
    connect(rig)
    messages = [each for each in drive.messages() if each[1] in ("gyro", "mag", *sensors)]
    kinds = {sensor: type(message) for _, sensor, message in messages}
    aids = {sensor: rig.publisher(kinds[sensor], INPUTS[sensor]) for sensor in sensors}
    play(rig, aids, [each for each in messages if each[0] < drive.start + restart])
    statuses = rig.diagnostics()
    later = [each for each in messages if each[0] >= drive.start + restart]
    for _, _, message in later:
        message.header.stamp.sec -= STAMPS_BACK
    play(rig, aids, later)
    return statuses


def check_odom(rig, drive):
    """Both the relative yaw and the integral of its rate are smooth and hardly drift."""
    outputs = relative(rig)
    assert {each.header.frame_id for each in outputs + rig.answers} == {"base_link"}
    assert yaw_deg(outputs[0]) == pytest.approx(0, abs=1e-6)
    error = np.unwrap(yaw_errors(drive, drive.t, outputs), period=360.0)
    assert np.abs(np.diff(error)).max() < 0.5 and np.abs(error - error[0]).max() < 2.0
    turns = np.diff(drive.t) * [each.angular_velocity.z for each in outputs[1:]]
    true_turns = (drive.truth[:-1].inv() * drive.truth[1:]).as_rotvec()[:, 2]
    assert np.degrees(np.abs(np.cumsum(turns - true_turns))).max() < 2.0
    up, absolute_up = (
        Rotation.from_quat(xyzw(topic[-1].orientation)).inv().apply([0, 0, 1])
        for topic in (outputs, rig.answers)
    )
    assert up == pytest.approx(absolute_up, abs=1e-6)
    assert up == pytest.approx(drive.truth[-1].inv().apply([0, 0, 1]), abs=0.02)


def test_indoors_odom_rides_out_a_restart_of_the_driver(rig, tmp_path):
    drive = Drive("on its side", duration=30.0, rate=50.0)
    statuses = drive_with(rig, tmp_path, "indoor", drive, ["body_velocity"], restart=22.0)
    check_odom(rig, drive)
    assert rig.headings == [] and statuses["attitude"]["heading"] == "relative"


def test_outdoors_it_also_rides_out_iron_and_north_and_the_heading_is_right(rig, tmp_path):
    drive, restart = Drive("on end", duration=54.0, rate=50.0), 51.0
    irons = rig.listen(MagneticField, "imu/mag_bias")
    statuses = drive_with(rig, tmp_path, "outdoor", drive, list(LATENESS), restart)
    check_odom(rig, drive)
    errors = yaw_errors(drive, drive.t, rig.answers)
    assert np.abs(np.diff(errors)).max() > 10.0  # imu/data did jump
    restarted = next(at for at, each in enumerate(irons) if seconds(each) < drive.start)
    learnt, kept = xyz(irons[restarted - 1].magnetic_field), xyz(irons[-1].magnetic_field)
    assert math.hypot(*learnt) > 10e-6 and kept == pytest.approx(learnt, abs=1e-6)

    stamps = np.array([seconds(each) for each in rig.headings])
    stamps[stamps < drive.start] += STAMPS_BACK
    assert np.abs(yaw_errors(drive, stamps, rig.headings)).max() < 3.0
    before = stamps[stamps < drive.start + restart]
    assert len(before) > 50 and np.diff(before).max() < 0.03  # it does not flicker
    assert statuses["attitude"]["heading"] == "true" and "mag_reference" not in statuses
    assert statuses["attitude"]["platform"] == "wheeled"
    assert statuses["world_velocity"]["status"] == "admitted"


@pytest.mark.parametrize("recipe", ["indoor", "outdoor"])
def test_each_recipe_is_whole(recipe, caplog):
    file = CONFIG / f"{recipe}.yaml"
    assert "declination" not in load_settings(file).given and not caplog.text
    ekfs = [
        each["ros__parameters"]
        for name, each in yaml.safe_load(file.read_text()).items()
        if name.startswith("ekf")
    ]
    for ekf in ekfs:
        assert {len(value) for name, value in ekf.items() if name.endswith("_config")} == {15}
        assert np.array(ekf["process_noise_covariance"]).dtype == float
        assert len(ekf["process_noise_covariance"]) == 15 * 15
        # A restart of the node sets this yaw to 0, so no EKF may fuse it.
        assert ekf["imu0"] == "imu/data_relative" and not ekf["imu0_config"][5]


def test_the_heading_waits_for_the_iron_and_diagnostics_say_so(rig):
    rig.start()
    connect(rig)
    rig.hold(4)
    attitude = rig.diagnostics()["attitude"]
    assert attitude["heading"] == "unknown" and "heading is unknown" in attitude["message"]
    assert rig.headings == []


def test_the_heading_is_imu_data_once_known_and_follows_the_threshold(rig):
    rig.start(learn_mag_bias="false")
    connect(rig)
    last = rig.hold(4)[-1]
    rig.wait_for(lambda: rig.headings and rig.headings[-1].header == last.header)
    assert rig.headings[-1].orientation == last.orientation
    assert rig.diagnostics()["attitude"]["heading"] == "magnetic"
    assert put(rig, "heading_threshold", 1e-6).successful
    rig.hold(1)
    rig.diagnostics(lambda statuses: statuses["attitude"]["heading"] == "unknown")
    assert rig.headings[-1].header == last.header


def test_a_reset_keeps_the_relative_yaw_and_a_tare_keeps_north_and_the_bias(rig):
    rig.start(learn_mag_bias="false")
    connect(rig)
    rig.hold(1, field=None, gyro=(0, 0, 0.5))
    turned = yaw_deg(relative(rig)[-1])
    assert turned > 20
    assert rig.call(Trigger, "mekf/reset").success
    rig.hold(0.02)
    assert yaw_deg(relative(rig)[-1]) == pytest.approx(turned, abs=0.1)

    rig.hold(8, gyro=(0.004, 0, 0.004))
    assert rig.call(Trigger, "mekf/tare").success
    answer = rig.hold(0.02, gyro=(0.004, 0, 0.004))[-1]
    assert yaw_deg(relative(rig)[-1]) == pytest.approx(0, abs=0.01)
    assert xyz(rig.relative[-1].angular_velocity) == pytest.approx((0, 0, 0), abs=1e-3)
    assert yaw_deg(answer) == pytest.approx(90, abs=1)


def test_readings_are_in_si_with_covariances_and_imu_data_stays_the_drivers(rig):
    rig.start(use_mag="false", gyro_unit="deg/s", accel_unit="g", initial_bias="[0, 0, 0.1]")
    connect(rig)
    sent = [imu(100 + step / 50, (0, 0, 90), (0, 0, 1)) for step in range(5)]
    for message in sent:
        message.angular_velocity_covariance = np.diag([1.0, 4.0, 0.0]).ravel()
    answer, output = rig.send(sent[:4])[-1], relative(rig)[-1]
    assert xyz(answer.angular_velocity) + xyz(answer.linear_acceleration) == (0, 0, 90, 0, 0, 1)
    assert not answer.linear_acceleration_covariance.any()
    assert xyz(output.angular_velocity) == pytest.approx((0, 0, math.pi / 2 - 0.1), abs=1e-3)
    assert xyz(output.linear_acceleration) == pytest.approx(GRAVITY, abs=1e-3)
    variances = output.angular_velocity_covariance[::4]
    assert variances[:2] == pytest.approx(np.radians([1, 2]) ** 2) and variances[2] > 0
    assert (output.linear_acceleration_covariance[::4] > 0).all()

    assert put(rig, "remove_gyro_bias", True).successful
    (answer,) = rig.send(sent[4:])
    assert answer.angular_velocity == relative(rig)[-1].angular_velocity
    assert xyz(answer.linear_acceleration) == (0, 0, 1)


def test_a_stray_nan_or_flag_never_says_no_reading_but_a_dead_sensor_does(rig):
    rig.start(use_mag="false")
    connect(rig)
    rig.hold(0.2, field=None)
    flagged = imu(rig.t)
    flagged.angular_velocity.z, flagged.angular_velocity_covariance[0] = 0.1, -1.0
    rig.t += 0.02
    rig.send([flagged])
    rig.hold(1, field=None, accel=(math.nan, 0, 0))
    _, stray, *_, dead = outputs = relative(rig)[10:]
    assert all(each.angular_velocity_covariance[0] > 0 for each in outputs)
    assert xyz(stray.linear_acceleration) == pytest.approx(GRAVITY, abs=0.01)
    assert stray.linear_acceleration_covariance[0] > 0
    assert dead.linear_acceleration_covariance[0] == -1


def test_output_frame_comes_from_the_description_even_if_that_is_found_second(rig):
    pytest.importorskip("tf2_msgs")
    node = rig.start(*OWN_TF, use_mag="false", output_frame="base_link")
    connect(rig)
    publisher = rig.describe(("base_link", "wheel", (0, 0, 0, 1)))
    assert publisher.wait_for_all_acked(Duration(seconds=30))
    message = imu(100, *ON_END.inv().apply([(0, 0, 0.3), GRAVITY]))
    message.angular_velocity_covariance = np.diag([1.0, 2.0, 3.0]).ravel()
    rig.imu.publish(message)
    rig.pause(0.1)
    publisher.publish(description(("base_link", "imu_link", ON_END.as_quat())))
    (answer,) = rig.wait_for(lambda: rig.answers)
    for output in (answer, relative(rig)[0]):
        assert output.header.frame_id == "base_link"
        assert Rotation.from_quat(xyzw(output.orientation)).magnitude() < 1e-6
        assert xyz(output.angular_velocity) == pytest.approx((0, 0, 0.3))
        assert xyz(output.linear_acceleration) == pytest.approx(GRAVITY, abs=1e-6)
        assert output.angular_velocity_covariance[::4] == pytest.approx([3, 2, 1])
    assert node.warnings == []


def test_an_output_frame_that_nothing_describes_gets_one_warning(rig):
    node = rig.start(*OWN_TF, use_mag="false", output_frame="base_link")
    rig.connect()
    assert rig.hold(1, field=None)[-1].header.frame_id == "base_link"
    (warning,) = node.warnings
    assert all(word in warning for word in ("base_link", "imu_link", "vehicle_mounting"))


def test_the_topics_cost_nothing_without_a_subscriber(rig):
    node = rig.start(command=(sys.executable, "-c", TELLING_NODE), learn_mag_bias="false")
    rig.connect()
    rig.hold(3)
    assert "called" not in node.output
    outputs = rig.listen(Imu, "imu/data_relative")
    rig.wait_for(lambda: rig.hold(0.02) and outputs)
    assert "called relative" in node.output and "heading_known" not in node.output
