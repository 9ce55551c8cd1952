"""The installed launch files, under the real `ros2 launch`."""

import os
import shutil

import pytest

pytest.importorskip("launch_ros", reason="launch_ros comes with a ROS install, not with the wheels")
pytest.importorskip("rclpy")

from rcl_interfaces.srv import GetParameters
from ros_rig import yaw_deg
from sensor_msgs.msg import Imu


def launch(rig, name, env=None, **arguments):
    if not shutil.which("ros2"):
        pytest.skip("the ros2 command is not on PATH")
    pairs = [f"{key}:={value}" for key, value in {"namespace": rig.namespace, **arguments}.items()]
    return rig.run("ros2", "launch", "mekf_ros", f"{name}.launch.py", *pairs, env=env)


def parameters(rig, *names):
    return rig.call(GetParameters, "mekf/get_parameters", names=list(names)).values


def test_live(rig, tmp_path):
    config = tmp_path / "imu_filter.yaml"
    config.write_text("imu_filter: {ros__parameters: {world_frame: nwu, variant: gekf}}")
    process = launch(rig, "mekf", config=config, variant="imekf")
    rig.connect()
    assert yaw_deg(rig.hold(1)[-1]) == pytest.approx(0, abs=1)
    assert parameters(rig, "variant")[0].string_value == "imekf"
    assert process.stop() == 0
    assert "ERROR" not in process.output


@pytest.mark.parametrize(
    ("name", "rate", "messages"), [("spacecraft", 100, 6001), ("car", 10, 30001)]
)
def test_a_simulated_replay_loses_nothing_and_ends(rig, tmp_path, name, rate, messages):
    """At 1 kHz, which the rig can follow: the player waits for the node, not for its listeners."""
    for module in ("rosbags", "ppigrf"):
        pytest.importorskip(module)
    answers = rig.listen(Imu, "imu/data", raw=True)
    process = launch(rig, f"{name}_replay", {**os.environ, "TMPDIR": str(tmp_path)}, rate=rate)
    rig.wait_for(lambda: not process.running, timeout=180)
    rig.wait_for(lambda: len(answers) == messages)
    assert process.wait() == 0
    assert "ERROR" not in process.output
    assert not list(tmp_path.glob("mekf-*"))


def test_a_psins_file_brings_its_own_site(rig, tmp_path):
    pytest.importorskip("rosbags")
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
        ("car_replay", {"bag": "absent.imu"}, "absent.imu"),
    ],
)
def test_a_mistake_fails_the_launch(rig, name, arguments, cause):
    process = launch(rig, name, **arguments)
    assert process.wait() != 0
    assert cause in process.output
