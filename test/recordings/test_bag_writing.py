"""Our bags, as rosbags reads them and as rosbag2's player needs them."""

import re

import numpy as np
import pytest
import yaml
from sample_bags import ROS2, rosbag2, typesys

from mekf_ros.errors import InputError
from mekf_ros.estimator.samples import Samples, Stream
from mekf_ros.messages.definitions import definition
from mekf_ros.messages.formats import FORMATS
from mekf_ros.messages.transforms import TRANSFORMS
from mekf_ros.recordings import bag_messages, open_recording, write_bag


def robot(t, position=True):
    t = np.asarray(t, float)
    numbers = np.arange(len(t), dtype=float)[:, None] + [0.0, 0.25, 0.5]
    mag = Stream(t[::2], -numbers[::2], np.arange(0, len(t), 2) if position else None)
    return Samples(t, numbers, 2 * numbers, mag)


def test_rosbags_reads_every_topic(tmp_path):
    t = np.array([1.0, 1.5])
    streams = {
        name: Stream(t[1:], np.array([[number, 2.0, 3.0]]))
        for number, name in enumerate(("mag_reference", "sun_reference", "mag", "sun", "true_bias"))
    }
    truth = Stream(t, np.array([[np.nan] * 4, [0.0, 0.6, 0.0, 0.8]]))
    write_bag([Samples(t, np.ones((2, 3)), truth=truth, **streams)], tmp_path / "bag", frame_id="b")
    with rosbag2.Reader(tmp_path / "bag") as reader:
        read = [(c.topic, ns, ROS2.deserialize_cdr(d, c.msgtype)) for c, ns, d in reader.messages()]
    assert [(topic, message.header.frame_id) for topic, _, message in read] == [
        ("/imu/data_raw", "b"),
        ("/imu/mag_reference", "odom"),
        ("/sun/reference", "odom"),
        ("/imu/mag", "b"),
        ("/sun/vector", "b"),
        ("/truth/pose", "odom"),
        ("/truth/gyro_bias", "b"),
        ("/imu/data_raw", "b"),
    ]
    assert [time for _, time, _ in read] == [10**9] + [1_500_000_000] * 7
    imu = read[-1][2]
    assert (imu.header.stamp.sec, imu.header.stamp.nanosec) == (1, 500_000_000)
    assert imu.angular_velocity.z == 1.0
    assert imu.orientation_covariance[0] == imu.linear_acceleration_covariance[0] == -1
    assert (read[3][2].magnetic_field.x, read[4][2].vector.x) == (2, 3)
    assert read[5][2].pose.orientation.y == 0.6


def test_metadata_suits_humble_and_parameters_survive(tmp_path):
    bag = tmp_path / "take #1?"
    write_bag([robot([0, 1])], bag, parameters={"latitude_deg": 1e-7})
    metadata = yaml.safe_load((bag / "metadata.yaml").read_text())["rosbag2_bagfile_information"]
    assert (metadata["version"], metadata["storage_identifier"]) == (8, "sqlite3")
    topics = metadata["topics_with_message_count"]
    assert {topic["topic_metadata"]["offered_qos_profiles"] for topic in topics} == {""}
    for path in (bag, bag / metadata["relative_file_paths"][0]):
        assert open_recording(path).parameters == {"latitude_deg": 1e-7}


STEADY = 100 + np.arange(600) / 100
BAD_STAMPS = {
    "zero": 0 * STEADY,
    "bursts": np.repeat(STEADY[::4], 4),
    "loop": np.tile(STEADY[:300], 2),
    "negative": STEADY - 103,
    "years ahead": STEADY + 1.7e9 * (STEADY > 102),
    "wild": np.where(np.arange(600) % 100 == 50, 2e9, STEADY),
    "wild at chunk ends": np.where(np.arange(600) % 200 % 199 == 0, 2e9, STEADY),
    "swapped": STEADY.reshape(-1, 2)[:, ::-1].ravel(),
}


@pytest.mark.parametrize("position", [True, False])
@pytest.mark.parametrize("fault", BAD_STAMPS)
def test_bad_stamps_keep_their_order_and_play_in_the_usual_time(fault, position, tmp_path):
    t = BAD_STAMPS[fault]
    chunks = [robot(part, position) for part in np.split(t, 3)]
    write_bag(chunks, tmp_path / "bag")
    samples = open_recording(tmp_path / "bag").load()
    np.testing.assert_allclose(samples.t, t, 0, 1e-9)
    np.testing.assert_array_equal(samples.gyro, np.vstack([chunk.gyro for chunk in chunks]))
    assert len(samples.mag.t) == 300
    if position:
        np.testing.assert_array_equal(samples.mag.position, np.arange(0, 600, 2))
        np.testing.assert_allclose(samples.mag.t, t[::2], 0, 1e-9)
    times = [time for _, _, time, _ in bag_messages(tmp_path / "bag")]
    assert times[0] >= 0  # rosbag2 reads from time zero on
    assert 5e9 < times[-1] - times[0] < 17e9


def test_a_chunk_without_the_imu_adds_no_pause(tmp_path):
    early = Stream(np.array([1.7e9]), np.ones((1, 3)), np.zeros(1, int))
    chunks = [Samples(np.empty(0), np.empty((0, 3)), mag=early), robot([1.7e9 + 1, 1.7e9 + 2])]
    write_bag(chunks, tmp_path / "bag")
    times = [time - 17 * 10**17 for _, _, time, _ in bag_messages(tmp_path / "bag")]
    assert times == [0, 10**9, 10**9, 2 * 10**9]


def test_stamps_that_ros_cannot_hold_are_reported(tmp_path, caplog):
    write_bag([robot([1, np.nan, 1e300, 2.0**31 + 1, 2])], tmp_path / "bag")
    assert open_recording(tmp_path / "bag").load().gyro[:, 0].tolist() == [0, 2, 3, 4]
    assert "no finite stamp" in caplog.text and "wrap" in caplog.text


def test_only_a_bag_is_overwritten_and_only_when_asked(tmp_path):
    bag = tmp_path / "bag"
    write_bag([robot([1, 2])], bag)
    with pytest.raises(InputError, match="--force"):
        write_bag([robot([3, 4])], bag)
    assert open_recording(bag).load().t.tolist() == [1, 2]
    (bag / "old_1.mcap").touch()
    (bag / "notes.txt").touch()
    write_bag([robot([3, 4])], bag, overwrite=True)
    assert open_recording(bag).load().t.tolist() == [3, 4]
    assert {file.name for file in bag.iterdir()} == {"bag_0.db3", "metadata.yaml", "notes.txt"}
    with pytest.raises(InputError, match="other things"):
        write_bag([robot([3, 4])], tmp_path, overwrite=True)


def test_a_single_file_is_not_taken_for_a_folder(tmp_path):
    with pytest.raises(InputError, match=r"folder of sqlite3.*ros2 bag convert"):
        write_bag([robot([1, 2])], tmp_path / "x.mcap")
    assert not list(tmp_path.iterdir())


def test_reindex_finds_the_file_and_the_name_without_a_number_still_opens(tmp_path):
    write_bag([robot([1, 2])], bag := tmp_path / "bag")
    (file,) = bag.glob("*.db3")
    assert re.fullmatch(r".+_(\d+)\.([a-zA-Z0-9])+", file.name)  # rosbag2's reindexer.cpp
    file.rename(bag / "bag.db3")
    metadata = bag / "metadata.yaml"
    metadata.write_text(metadata.read_text().replace(file.name, "bag.db3"))
    assert open_recording(bag).load().t.tolist() == [1, 2]


@pytest.mark.parametrize("kind", [*FORMATS, TRANSFORMS])
def test_the_definitions_that_bags_carry_are_ros_own(kind):
    ours = typesys.get_typestore(typesys.Stores.EMPTY)
    ours.register(typesys.get_types_from_msg(definition(kind), kind))
    assert ours.hash_rihs01(kind) == ROS2.hash_rihs01(kind)
