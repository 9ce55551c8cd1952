"""Mountings from a bag's /tf_static, and the aiding sensors' roles."""

import numpy as np
import pytest
import sample_bags as bags
from hypothesis import given
from hypothesis import strategies as st
from sample_bags import PERIOD, ROS1, ROS2, START, typesys, write_ros1, write_ros2
from scipy.spatial.transform import Rotation

from mekf_ros.cli.main import main
from mekf_ros.estimator.samples import Samples, Stream
from mekf_ros.messages.transforms import (
    TRANSFORMS,
    FrameTree,
    Transform,
    decode_transforms,
    encode_transforms,
)
from mekf_ros.recordings import open_recording, write_bag
from mekf_ros.sensors.table import AIDING

if TRANSFORMS not in ROS1.types:
    ROS1.register(
        typesys.get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TRANSFORMS)
    )
QUARTER_TURN = Rotation.from_euler("z", 90, degrees=True)


def description(store, *links):
    def kind(name):
        return store.types[f"geometry_msgs/msg/{name}"]

    return store.types[TRANSFORMS](
        [
            kind("TransformStamped")(
                bags._header(store, START, parent),
                child,
                kind("Transform")(kind("Vector3")(1.0, 2.0, 3.0), kind("Quaternion")(*rotation)),
            )
            for parent, child, rotation in links
        ]
    )


def robot(store):
    """North lies along the compass's x, which is the IMU's y."""
    base_from_imu = Rotation.from_euler("x", 1)
    yield "/tf_static", START, description(store, ("base", "imu_link", base_from_imu.as_quat()))
    compass = (base_from_imu * QUARTER_TURN).as_quat()
    yield (
        "/tf_static",
        START,
        description(store, ("base", "gps", [0, 0, 0, 1]), ("base", "compass", compass)),
    )
    for stamp in range(START, START + 100 * PERIOD, PERIOD):
        yield "/imu/mag", stamp, bags.field(stamp, (2e-5, 0, -4e-5), frame="compass", store=store)
        yield "/imu/data_raw", stamp, bags.imu(stamp, (0, 0, 0), store=store)


def last_yaw(bag, tmp_path, *options):
    assert main(["run", str(bag), "--out", str(tmp_path / "out.csv"), *options]) == 0
    last = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=100, usecols=(1, 2, 3, 4))
    return Rotation.from_quat(last).as_euler("xyz", degrees=True)[2]


@pytest.mark.parametrize("kind", ["ros2", "ros1", "converted"])
def test_a_magnetometer_described_only_in_tf_gives_the_right_heading(kind, tmp_path, capsys):
    write, store = (write_ros1, ROS1) if kind == "ros1" else (write_ros2, ROS2)
    bag = write(tmp_path / "a.bag", robot(store))
    if kind == "converted":
        assert main(["convert", str(bag), "--out", str(bag := tmp_path / "b")]) == 0
    assert last_yaw(bag, tmp_path) == pytest.approx(0, abs=1)
    assert capsys.readouterr().err.count("mag_mounting") == 1
    for parameter in ("mag_mounting:=[0, 0, 0, 1]", "use_tf:=false"):
        assert last_yaw(bag, tmp_path, "-p", parameter) == pytest.approx(90, abs=1)


@given(st.lists(st.tuples(st.text("ab", max_size=9), st.text("cd", max_size=9)), max_size=3))
def test_transforms_as_rosbags_serializes_them(pairs):
    links = [(parent, child, (0.0, 0.6, 0.0, 0.8)) for parent, child in pairs]
    stamp = divmod(START, 10**9)
    ours = [Transform(a, b, (1, 2, 3), rotation, stamp) for a, b, rotation in links]
    message = description(ROS2, *links)
    assert encode_transforms(ours) == bytes(ROS2.serialize_cdr(message, TRANSFORMS))
    big = bytes(ROS2.serialize_cdr(message, TRANSFORMS, little_endian=False))
    old = bytes(ROS1.serialize_ros1(description(ROS1, *links), TRANSFORMS))
    assert decode_transforms(big) == decode_transforms(old, ros1=True) == ours
    assert decode_transforms(big[:-1]) == ours[:-1]


@given(st.integers(0, 1000))
def test_any_two_frames_of_a_tree(seed):
    random = np.random.default_rng(seed)
    root_from, links = [Rotation.identity()], []
    for child in range(1, 8):
        parent, step = random.integers(child), Rotation.from_quat(random.standard_normal(4))
        root_from.append(root_from[parent] * step)
        links.append(Transform(str(parent), str(child), (0, 0, 0), tuple(step.as_quat())))
    a, b = random.integers(8, size=2)
    found = Rotation.from_quat(FrameTree(links).rotation(str(a), str(b)))
    assert (found.inv() * root_from[a].inv() * root_from[b]).magnitude() < 1e-9


def test_a_circle_or_an_unsound_transform_joins_nothing():
    links = [("a", "b", 1.0), ("b", "a", 1.0), ("a", "c", np.nan), ("a", "d", 0.0)]
    tree = FrameTree(
        Transform(parent, child, (0, 0, 0), (0, 0, 0, w)) for parent, child, w in links
    )
    assert [tree.rotation("a", frame) for frame in ("c", "d", "e", "")] == [None] * 4


@pytest.mark.parametrize("sensor", AIDING, ids=lambda sensor: sensor.name)
@pytest.mark.parametrize("with_covariance", [False, True])
def test_each_sensor_of_the_table_survives_a_bag(sensor, with_covariance, tmp_path):
    random, t = np.random.default_rng(0), np.array([1.0, 2.0])
    stated = random.random((2, 9)) if with_covariance else None
    stream = Stream(t, random.random((2, sensor.width)), covariance=stated)
    write_bag([Samples(t, np.ones((2, 3)), **{sensor.name: stream})], tmp_path / "bag")
    read = getattr(open_recording(tmp_path / "bag").load(), sensor.name)
    np.testing.assert_array_equal(read.vectors[:, : stream.vectors.shape[1]], stream.vectors)
    if with_covariance and sensor.topic.startswith("aiding/"):
        np.testing.assert_array_equal(read.covariance, stated)
    else:
        assert read.covariance is None or not read.covariance.any()


def test_odometry_and_fixes_are_taken_only_when_asked(data_dir, caplog):
    caplog.set_level("INFO")
    husky = data_dir / "bags" / "husky.bag"
    assert open_recording(husky).sensors == {"gyro", "accel"}
    assert "--topic body_velocity=/husky_velocity_controller/odom" in caplog.text
    topics = ["/husky_velocity_controller/odom", "fix=/fix", "truth=/imu/data"]
    samples = open_recording(husky, topics=topics).load()
    assert (len(samples.body_velocity.t), len(samples.fix.t)) == (3952, 989)
    np.testing.assert_array_equal(samples.truth.t, samples.t)
    assert np.linalg.norm(samples.truth.vectors, axis=1) == pytest.approx(1, abs=1e-3)
