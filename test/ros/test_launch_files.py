"""The installed launch files, under the real `ros2 launch`."""

import os
import re
import shutil
import signal

import pytest

pytest.importorskip("launch_ros", reason="launch_ros comes with a ROS install, not with the wheels")
pytest.importorskip("rclpy")

from ament_index_python.packages import get_packages_with_prefixes
from rcl_interfaces.srv import GetParameters
from ros_rig import yaw_deg
from sensor_msgs.msg import Imu

pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="the ros2 command is not on PATH")

BRINGUP = """
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, LogInfo
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node, SetParameter
from launch_ros.substitutions import FindPackageShare

def generate_launch_description():
    ours = PythonLaunchDescriptionSource([FindPackageShare("mekf_ros"), "/launch/mekf.launch.py"])
    return LaunchDescription([
        DeclareLaunchArgument("world_frame", default_value="odom"),
        *(SetParameter(name, 0.5) for name in ("odom_frame", "publish_rate", "model", "beta")),
        SetParameter("initial_bias", [0.0, 0.0, 1e-4]),
        IncludeLaunchDescription(ours),
        DeclareLaunchArgument("mode", default_value="mapping"),
        LogInfo(msg=["its own mode is ", LaunchConfiguration("mode")]),
        Node(package="mekf_ros", executable="mekf_node", name="second",
             namespace=LaunchConfiguration("namespace"),
             parameters=[{"mag_mounting": [0.0, 0.0, 1.0, 0.0]}]),
    ])
"""


def launch(rig, name, env=None, /, **arguments):
    pairs = [f"{key}:={value}" for key, value in {"namespace": rig.namespace, **arguments}.items()]
    file = ("mekf_ros", f"{name}.launch.py") if isinstance(name, str) else (name,)
    return rig.run("ros2", "launch", *file, *pairs, env=env)


@pytest.fixture
def stand_in_rviz(tmp_path):
    """An environment whose rviz2 prints how it was called, and the parameter files it got."""
    for folder in ("share/ament_index/resource_index/packages", "lib/rviz2"):
        (tmp_path / folder).mkdir(parents=True)
        (program := tmp_path / folder / "rviz2").touch(0o755)
    report = tmp_path / "rviz.txt"
    program.write_text(f'#!/bin/sh\n(echo "$@"; cat -- "$@"; echo end) >{report} 2>&-\n')
    prefixes = f"{tmp_path}:{os.environ['AMENT_PREFIX_PATH']}"
    return {**os.environ, "AMENT_PREFIX_PATH": prefixes}, report


def parameters(rig, *names, node="mekf"):
    return rig.call(GetParameters, f"{node}/get_parameters", names=list(names)).values


def test_live(rig, tmp_path):
    config = tmp_path / "imu_filter.yaml"
    config.write_text("imu_filter: {ros__parameters: {world_frame: nwu, variant: gekf}}")
    process = launch(rig, "mekf", config=config, variant="imekf")
    rig.connect()
    assert yaw_deg(rig.hold(1)[-1]) == pytest.approx(0, abs=1)
    assert parameters(rig, "variant")[0].string_value == "imekf"
    assert process.stop() == 0
    assert "ERROR" not in process.output


def test_the_name_the_clock_a_file_and_single_parameters(rig, tmp_path, stand_in_rviz):
    env, report = stand_in_rviz
    file = tmp_path / "robots.yaml"
    file.write_text(
        f"{rig.namespace}/attitude: {{ros__parameters: {{fixed_frame: left, yaw_offset: 1}}}}\n"
        "/right/attitude: {ros__parameters: {fixed_frame: right}}\n"
    )
    single = {"yaw_offset": "1e-4", "mag_mounting": "[0, 0, 1, 0]", "use_mag": "False"}
    options = {"params_file": file, "rviz": "true", "use_sim_time": "true", **single}
    rig.filter = launch(rig, "mekf", env, name="attitude", **options)
    names = ("fixed_frame", "use_sim_time", *single)
    frame, sim_time, offset, mounting, use_mag = parameters(rig, *names, node="attitude")
    assert (frame.string_value, sim_time.bool_value, use_mag.bool_value) == ("left", True, False)
    assert (offset.double_value, list(mounting.double_array_value)) == (1e-4, [0, 0, 1, 0])
    rig.wait_for(lambda: report.exists() and report.read_text().endswith("end\n"))
    assert "robot.rviz -f left" in report.read_text()
    assert "use_sim_time: true" in report.read_text()


def test_inside_a_robots_own_launch_file(rig, tmp_path):
    (file := tmp_path / "bringup.launch.py").write_text(BRINGUP)
    process = launch(rig, file)
    assert list(parameters(rig, "initial_bias")[0].double_array_value) == [0, 0, 1e-4]
    (mounting,) = parameters(rig, "mag_mounting", node="second")
    assert list(mounting.double_array_value) == [0, 0, 1, 0]
    assert "its own mode is mapping" in process.output
    assert process.stop() == 0


@pytest.mark.parametrize("name", ["mekf", "robot_replay"])
def test_rviz_that_is_not_installed_is_named_before_anything_starts(rig, name):
    if "rviz2" in get_packages_with_prefixes():
        pytest.skip("rviz2 is installed")
    process = launch(rig, name, rviz="true")
    assert process.wait() != 0
    assert "apt install" in process.output and "process started" not in process.output


def test_a_node_that_refuses_its_config_fails_the_launch(rig, tmp_path):
    (config := tmp_path / "bad.yaml").write_text("mekf: {ros__parameters: {mag_stddev: -1}}")
    process = launch(rig, "mekf", config=config, namespace="/")
    assert process.wait() != 0
    assert "mag_stddev must lie" in process.output


@pytest.mark.parametrize("moment", ["waiting for a subscriber", "playing"])
def test_ctrl_c_ends_a_replay_quietly(rig, tmp_path, moment):
    answers = rig.listen(Imu, "imu/data", raw=True)
    env = {**os.environ, "TMPDIR": str(tmp_path)}
    process = launch(rig, "car_replay", env)
    rig.wait_for(lambda: answers if moment == "playing" else moment in process.output, timeout=90)
    os.killpg(process.popen.pid, signal.SIGINT)  # as a terminal sends it
    assert process.wait() == 0
    assert "ERROR" not in process.output and "Traceback" not in process.output
    assert not list(tmp_path.glob("mekf-*"))


@pytest.mark.parametrize(
    ("name", "messages"), [("spacecraft", 6001), ("car", 30001), ("robot", 12001)]
)
def test_a_simulated_replay_loses_nothing_and_ends(rig, tmp_path, name, messages):
    process = launch(rig, f"{name}_replay", {**os.environ, "TMPDIR": str(tmp_path)}, rate=500)
    rig.wait_for(lambda: not process.running, timeout=180)
    assert process.wait() == 0
    assert f"answered {messages} of {messages}" in process.output
    assert "ERROR" not in process.output and str(tmp_path) not in process.output
    assert re.search(r"Error against truth: .*°", process.output)
    assert not list(tmp_path.glob("mekf-*"))


def test_a_psins_file_brings_its_own_site(rig, tmp_path):
    recording = tmp_path / "south.imu"
    rows = ["% PSINS SIMU", "0 0 0 0 0 0", "-33.5 151 40 0 10 9.8", "0.1 0.1 0.1 100 100 100"]
    recording.write_text("\n".join(rows + ["1 1 1 0 0 100"] * 6000))
    launch(rig, "car_replay", bag=recording, rate=1)
    latitude, altitude, mode = parameters(rig, "latitude_deg", "altitude", "mode")
    assert (latitude.double_value, altitude.double_value) == (-33.5, 40)
    assert mode.string_value == "alignment"


@pytest.mark.parametrize(
    ("name", "arguments", "cause"),
    [
        ("mekf", {"config": "robto"}, "'robot'"),
        ("mekf", {"variant": "imkef"}, "'imekf'"),
        ("mekf", {"use_magg": "false"}, "'use_mag'"),
        ("mekf", {"params_file": "absent.yaml"}, "absent.yaml"),
        ("car_replay", {"bag": "absent.imu"}, "absent.imu"),
    ],
)
def test_a_mistake_fails_the_launch(rig, name, arguments, cause):
    process = launch(rig, name, **arguments)
    assert process.wait() != 0
    assert cause in process.output
