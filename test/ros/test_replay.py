"""`mekf play` and `mekf demo`, and that the node agrees with `mekf run`."""

import itertools
import os
import re
import signal
import time

import numpy as np
import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import PoseStamped
from ros_rig import MEKF, seconds, xyzw
from rosgraph_msgs.msg import Clock
from scipy.io import loadmat, savemat
from sensor_msgs.msg import Imu

from mekf_ros.cli.main import main
from mekf_ros.filter.error_measures import attitude_error
from mekf_ros.parameters.settings import PRESETS
from mekf_ros.recordings import bag_messages, write_bag
from mekf_ros.simulation.car import simulate_car


def play(rig, recording, rate, *options):
    namespace = ("-r", f"__ns:={rig.namespace}")
    timing = ("--rate", rate, "--delay", 1)
    return rig.run(*MEKF, "play", recording, *timing, *options, "--ros-args", *namespace)


def finish(rig, player):
    rig.wait_for(lambda: not player.running, timeout=60)
    assert player.wait() == 0, player.output


def assert_node_agrees_with_run(rig, tmp_path, recording, config, rate, **parameters):
    table = tmp_path / "run.csv"
    assert main(["run", str(recording), "--config", config, "--out", str(table)]) == 0
    rows = np.loadtxt(table, delimiter=",", skiprows=1)
    rig.start(use_sim_time="true", **parameters)
    answers = rig.listen(Imu, "imu/data")
    finish(rig, player := play(rig, recording, rate))
    rig.wait_for(lambda: len(answers) >= len(rows))
    assert [seconds(answer) for answer in answers] == pytest.approx(rows[:, 0], abs=1e-6)
    assert np.degrees(attitude_error(xyzw(answers[-1].orientation), rows[-1, 1:5])) < 0.01
    return player.output


@pytest.fixture
def car_bag(tmp_path):
    write_bag([simulate_car(duration=5)], tmp_path / "car", parameters={"latitude_deg": -20.5})
    return tmp_path / "car"


def test_spacecraft_at_20_times_real_time(rig, tmp_path):
    bag = tmp_path / "bag"
    assert main(["simulate", "spacecraft", "--duration", "40", "--out", str(bag)]) == 0
    assert_node_agrees_with_run(rig, tmp_path, bag, "spacecraft", 20, mode="spacecraft")


def test_the_real_car_converted(rig, tmp_path, data_dir):
    start, bag = tmp_path / "start.imu", tmp_path / "bag"
    with open(data_dir / "car" / "lasergyro.imu", "rb") as file:
        start.write_bytes(b"".join(itertools.islice(file, 4000)))
    assert main(["convert", str(start), "--out", str(bag)]) == 0
    site = bag_messages(bag).parameters
    assert_node_agrees_with_run(rig, tmp_path, bag, "car", 100, mode="alignment", **site)


def test_a_broad_trial(rig, tmp_path, data_dir):
    trial = loadmat(data_dir / "broad" / "07_undisturbed_fast_rotation_B.mat")
    rows, first = len(trial["imu_gyr"]), trial["movement"].argmax() - 1000
    part = {
        name: values[first : first + 2500] if len(values) == rows else values
        for name, values in trial.items()
        if not name.startswith("__")
    }
    savemat(tmp_path / "part.mat", part)
    assert_node_agrees_with_run(rig, tmp_path, tmp_path / "part.mat", "robot", 20)


def test_play_waits_for_a_subscriber_and_keeps_the_rate_and_the_clock(rig, car_bag):
    clock = rig.listen(Clock, "/clock")
    truth = rig.listen(PoseStamped, "truth/pose")
    player = play(rig, car_bag, 5)
    rig.wait_for(lambda: "waiting for a subscriber" in player.output)
    assert "latitude_deg:=-20.5" in player.output
    received, started = rig.listen(Imu, "imu/data_raw"), time.monotonic()
    rig.wait_for(lambda: len(received) == len(truth) == 501)
    assert time.monotonic() - started > 0.9 + 5 / 5  # the delay, then the recording
    finish(rig, player)
    times = [tick.clock.sec + tick.clock.nanosec * 1e-9 for tick in clock]
    assert times == sorted(times)
    assert len(times) > 10
    assert times[-1] - times[0] == pytest.approx(5, abs=0.5)


def test_play_gives_a_robots_own_topics_to_the_filter(rig, data_dir):
    rig.start(use_mag="false", vehicle_mounting="[-0.5, 0.5, 0.5, 0.5]")
    answers = rig.listen(Imu, "imu/data")
    topics = ("--topic", "/husky_velocity_controller/odom", "--topic", "/fix")
    player = play(rig, data_dir / "bags" / "husky.bag", 20, *topics)
    statuses = rig.diagnostics(lambda each: len(answers) > 600 and "body_velocity" in each)
    assert int(statuses["body_velocity"]["accepted"]) > 0 and "fix" in statuses
    assert f"playing /imu/data as {rig.namespace}/imu/data_raw" in player.output
    assert np.all(np.diff([seconds(answer) for answer in answers]) > 0)
    assert player.stop() == 128 + signal.SIGINT
    assert "Traceback" not in player.output


def test_a_car_with_odometry_and_gnss(rig, tmp_path):
    bag = tmp_path / "bag"
    assert (
        main(["simulate", "robot", "--motion", "car", "--duration", "12", "--out", str(bag)]) == 0
    )
    output = assert_node_agrees_with_run(rig, tmp_path, bag, "robot", 100)
    assert "answered 1201 of 1201" in output and "Error against truth" in output


def test_a_simulated_cubesat_brings_its_tle(rig, tmp_path):
    pytest.importorskip("sgp4")
    bag = tmp_path / "bag"
    assert main(["simulate", "cubesat", "--duration", "100", "--out", str(bag)]) == 0
    parameters = {**PRESETS["cubesat"], "tle": bag / "orbit.tle"}
    assert_node_agrees_with_run(rig, tmp_path, bag, "cubesat", 1000, **parameters)


def test_a_real_satellites_offset_magnetometer_is_survived_and_named(rig, tmp_path, data_dir):
    with open(data_dir / "spacecraft" / "suchai3_with_references.csv") as file:
        (tmp_path / "start.csv").write_text("".join(itertools.islice(file, 1201)))
    rig.start(mode="spacecraft")
    answers = rig.listen(Imu, "imu/data")
    finish(rig, play(rig, tmp_path / "start.csv", 10_000))
    rig.wait_for(lambda: len(answers) == 1200)
    assert np.linalg.norm([xyzw(each.orientation) for each in answers], axis=1) == pytest.approx(1)
    covariances = np.reshape([each.orientation_covariance for each in answers], (-1, 3, 3))
    assert np.linalg.eigvalsh(covariances).min() > 0
    rig.wait_for_log("WARN", "imu/mag", "magnetometer's calibration")


@pytest.mark.parametrize("rate", ["0", "-1", "nan", "fast"])
def test_play_refuses_a_bad_rate(rate, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["play", "bag", f"--rate={rate}"])
    assert "above 0" in capsys.readouterr().err


def test_play_refuses_a_missing_bag(tmp_path, capsys):
    assert main(["play", str(tmp_path / "absent")]) == 2
    assert "absent" in capsys.readouterr().err


def test_demo_reports_its_errors_and_saves_a_plot(rig, tmp_path):
    pytest.importorskip("matplotlib")
    demo = rig.run(*MEKF, "demo", "--rate", "1000", cwd=tmp_path)
    finish(rig, demo)
    assert "6001 of 6001" in demo.output
    error, sigma = map(float, re.search(r"^ +600 +(\S+) +(\S+)$", demo.output, re.M).groups())
    assert error < 3 * sigma < 1
    assert (tmp_path / "mekf_demo_spacecraft.png").read_bytes().startswith(b"\x89PNG")
    assert not demo.group_is_alive


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_demo_leaves_nothing_behind(rig, tmp_path, number):
    pytest.importorskip("matplotlib")
    (folder := tmp_path / "scratch").mkdir()
    environment = {**os.environ, "TMPDIR": str(folder)}
    demo = rig.run(*MEKF, "demo", "--rate", 1, cwd=folder, env=environment)
    rig.wait_for(lambda: "waiting for a subscriber" in demo.output, timeout=60)
    assert demo.stop(number) == 128 + number
    assert not demo.group_is_alive
    assert "Traceback" not in demo.output
    assert not list(folder.iterdir())
