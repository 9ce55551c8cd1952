"""Every kind of bag gives the same samples, and a damaged one gives what is left of them."""

import shutil
import sqlite3
import struct
from contextlib import closing, suppress

import numpy as np
import pytest
import sample_bags as bags
import yaml
from sample_bags import PERIOD, ROS1, START, drive, gyro_of, write_ros1, write_ros2

from mekf_ros.errors import InputError
from mekf_ros.estimator.samples import Samples, Stream
from mekf_ros.recordings import bag_messages, open_recording, write_bag
from mekf_ros.recordings.bags import cdr, compression, reader

ROWS = 400


def assert_is_the_drive(samples, rows=ROWS):
    np.testing.assert_array_equal(samples.gyro, [gyro_of(row) for row in range(rows)])
    np.testing.assert_allclose(samples.t, (START + PERIOD * np.arange(rows)) / 1e9, 0, 3e-7)
    np.testing.assert_array_equal(samples.accel, [[0, 0, 9.81]] * rows)
    np.testing.assert_array_equal(samples.mag.position[: rows // 4], 4 * np.arange(rows // 4))
    np.testing.assert_array_equal(samples.mag.vectors[-1], [0.0, 2e-5, -4e-5])


def storage_file(bag):
    return bag if bag.is_file() else next(f for f in bag.iterdir() if f.name != "metadata.yaml")


KINDS = {
    **{
        f"{storage}-{mode}": lambda path, rows, s=storage, m=mode: write_ros2(
            path, drive(rows), s, m
        )
        for storage in ("sqlite3", "mcap")
        for mode in ("none", "file", "message")
    },
    "mcap-storage": lambda path, rows: write_ros2(path, drive(rows), "mcap", "storage"),
    "big-endian": lambda path, rows: write_ros2(path, drive(rows), little_endian=False),
    **{
        f"ros1-{method}": lambda path, rows, m=method: write_ros1(
            path.with_suffix(".bag"), drive(rows, ROS1), m
        )
        for method in (None, "bz2", "lz4")
    },
}


@pytest.mark.parametrize("kind", KINDS)
def test_folder_and_bare_file(kind, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(reader, "_CHUNK_MESSAGES", 100)
    bag = KINDS[kind](tmp_path / "bag", range(ROWS))
    before = sorted(tmp_path.rglob("*"))
    for path in (bag, storage_file(bag)):
        assert_is_the_drive(open_recording(path).load())
        assert sorted(topic.messages for topic in bag_messages(path).topics) == [ROWS // 4, ROWS]
    assert not caplog.records
    assert sorted(tmp_path.rglob("*")) == before


def test_humbles_sqlite_has_no_definitions(tmp_path):
    bag = write_ros2(tmp_path / "bag", drive(range(ROWS)))
    with closing(sqlite3.connect(storage_file(bag))) as database:
        database.executescript("DROP TABLE message_definitions; DROP TABLE metadata")
    assert_is_the_drive(open_recording(storage_file(bag).rename(tmp_path / "a #?%20.db3")).load())


def test_mcap_without_chunks_or_summary(tmp_path):
    def record(opcode, body):
        return struct.pack("<BQ", opcode, len(body)) + body

    def text(value):
        return struct.pack("<I", len(value)) + value.encode()

    parts, channels = [b"\x89MCAP0\r\n", record(1, text("ros2") + text(""))], {}
    for topic, time, message in drive(range(ROWS)):
        kind = message.__msgtype__
        if topic not in channels:
            number = channels[topic] = struct.pack("<H", len(channels) + 1)
            parts.append(record(3, number + text(kind) + text("") + text("")))
            parts.append(record(4, 2 * number + text(topic) + text("cdr") + text("")))
        data = bytes(bags.ROS2.serialize_cdr(message, kind))
        parts.append(record(5, channels[topic] + struct.pack("<IQQ", 0, time, time) + data))
    (tmp_path / "a.mcap").write_bytes(b"".join([*parts, record(2, bytes(20)), parts[0]]))
    assert_is_the_drive(open_recording(tmp_path / "a.mcap").load())


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
def test_split_bag_with_and_without_metadata(storage, tmp_path, caplog):
    folder, names = tmp_path / "split", []
    folder.mkdir()
    for part in range(12):
        bag = write_ros2(
            tmp_path / f"split_{part}", drive(range(20 * part, 20 * part + 20)), storage
        )
        names.append(shutil.move(storage_file(bag), folder))
    metadata = yaml.safe_load((bag / "metadata.yaml").read_text())
    metadata["rosbag2_bagfile_information"]["relative_file_paths"] = names
    (folder / "metadata.yaml").write_text(yaml.safe_dump(metadata))
    assert_is_the_drive(open_recording(folder).load(), 240)
    assert not caplog.records

    (folder / "metadata.yaml").unlink()
    with open(names[-1], "wb"):  # the recorder died as it opened this part
        pass
    assert_is_the_drive(open_recording(folder).load(), 220)
    assert "metadata.yaml" in caplog.text and "split_11" in caplog.text


@pytest.mark.parametrize("write", [write_ros2, write_ros1])
def test_topics_written_one_after_the_other_are_merged(write, tmp_path):
    messages = drive(range(ROWS), ROS1 if write is write_ros1 else bags.ROS2)
    bag = write(tmp_path / "a.bag", sorted(messages, key=lambda message: message[0]))
    assert_is_the_drive(open_recording(bag).load())


@pytest.mark.parametrize("kind", ["sqlite3-none", "mcap-none", "ros1-None"])
def test_log_times_that_loop_are_not_shuffled(kind, tmp_path):
    bag = KINDS[kind](tmp_path / "bag", [*range(100), *range(100)])
    samples = open_recording(bag).load()
    np.testing.assert_array_equal(samples.gyro, 2 * [gyro_of(row) for row in range(100)])
    assert samples.mag.position.tolist() == list(range(0, 200, 4))


@pytest.mark.parametrize(
    "kind", ["sqlite3-none", "sqlite3-file", "mcap-none", "mcap-storage", "ros1-None", "ros1-lz4"]
)
def test_cut_short(kind, tmp_path, caplog):
    bag = KINDS[kind](tmp_path / "bag", range(2000))
    data = storage_file(bag).read_bytes()
    storage_file(bag).write_bytes(data[: len(data) // (3 if kind == "mcap-storage" else 2) + 99])
    samples = open_recording(bag).load()
    assert 300 < len(samples.t) < 2000
    assert_is_the_drive(samples, len(samples.t))
    assert "cut short" in caplog.text


def test_ros1_bag_that_was_never_closed(tmp_path, caplog):
    data = bytearray(write_ros1(tmp_path / "a.bag", drive(range(ROWS), ROS1)).read_bytes())
    index = data.index(b"index_pos=") + 10
    data[index : index + 8] = bytes(8)
    size = data.rindex(b"size=", 0, data.rindex(b"compression=") + 60) + 5
    end = size + 8 + struct.unpack_from("<I", data, size)[0]
    data[size : size + 8] = bytes(8)  # the last chunk's two lengths are filled in on closing
    (tmp_path / "a.bag.active").write_bytes(data[:end])
    assert_is_the_drive(open_recording(tmp_path / "a.bag.active").load())
    assert "cut short" in caplog.text


def test_messages_still_in_the_write_ahead_log(tmp_path):
    bag = write_ros2(tmp_path / "bag", drive(range(ROWS)))
    with closing(sqlite3.connect(storage_file(bag))) as database:
        late = database.execute("SELECT * FROM messages WHERE id > 100").fetchall()
        database.executescript("DELETE FROM messages WHERE id > 100; PRAGMA journal_mode = WAL")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", late)
        database.commit()
        shutil.copytree(bag, tmp_path / "killed")
    assert_is_the_drive(open_recording(tmp_path / "killed").load())


@pytest.mark.parametrize("kind", ["sqlite3-none", "mcap-none", "mcap-message", "ros1-None"])
def test_any_damage_gives_samples_or_a_refusal(kind, tmp_path):
    path = storage_file(KINDS[kind](tmp_path / "bag", range(8)))
    sound, random, read = path.read_bytes(), np.random.default_rng(0), 0
    places = np.flatnonzero(np.frombuffer(sound, np.uint8))
    for trial in range(150):
        data = bytearray(sound)
        for place in random.choice(places, 6):
            data[place] = random.integers(256)
        path.write_bytes(data[: random.integers(len(data))] if trial % 3 == 0 else data)
        with suppress(InputError):
            read += len(open_recording(path).load().t) > 0
    assert read > 30


def test_a_chunk_that_unpacks_beyond_the_limit(tmp_path, monkeypatch):
    bag = KINDS["mcap-storage"](tmp_path / "bag", range(ROWS))
    monkeypatch.setattr(compression, "MAX_BLOCK", 1000)
    with pytest.raises(InputError, match="limit"):
        open_recording(bag).load()


def test_unusable_readings_are_infinite_and_stamps_untouched(tmp_path):
    messages = [
        bags.imu(5 * 10**9, [1, 2, 3], frame="a"),
        bags.imu(0, [np.nan, 2, 3], frame="a_much_longer_frame"),
        bags.imu(-(10**9), [1, 2, 3], accel_variance=-1.0, frame=""),
    ]
    bag = write_ros2(tmp_path / "bag", [("/imu", n, m) for n, m in enumerate(messages)])
    samples = open_recording(bag).load()
    assert samples.t.tolist() == [5, 0, -1]
    assert np.isinf(samples.gyro).all(axis=1).tolist() == [False, True, False]
    assert np.isinf(samples.accel).all(axis=1).tolist() == [False, False, False]


def bag_of(path, **topics):
    makers = {"imu": lambda t: bags.imu(t, [0, 0, 0]), "field": bags.field, "vector": bags.vector}
    messages = [
        (name, START, makers[kind](START + number * 10**9))
        for kind, names in topics.items()
        for number, name in enumerate(names)
    ]
    return write_ros2(path / "bag", messages)


def test_the_only_topic_of_a_type_is_used_and_named(tmp_path, caplog):
    caplog.set_level("INFO")
    bag = bag_of(tmp_path, imu=["/xsens"], field=["/compass"], vector=["/imu/rpy"])
    assert open_recording(bag).sensors == {"gyro", "accel", "mag"}
    assert "/xsens" in caplog.text and "/compass" in caplog.text


def test_standard_names_win_in_any_namespace(tmp_path):
    bag = bag_of(
        tmp_path,
        imu=["/a/imu/data", "/a/imu/data_raw"],
        field=["/a/imu/mag_reference", "/a/imu/mag"],
        vector=["/a/sun/reference", "/css", "/a/imu/gyro_bias"],
    )
    samples = open_recording(bag).load()
    stamps = [samples.t, samples.mag.t, samples.sun.t, samples.mag_reference.t]
    assert (np.concatenate(stamps) - START / 1e9).tolist() == [1, 1, 1, 0]


def test_several_topics_are_listed_and_one_can_be_chosen(tmp_path):
    bag = bag_of(tmp_path, imu=["/left", "/right"], field=["/m1", "/m2"])
    with pytest.raises(InputError, match=r"(?s)/m1.*/m2.*--topic mag=NAME"):
        open_recording(bag)
    with pytest.raises(InputError, match=r"(?s)/left.*/right.*--topic imu=NAME"):
        open_recording(bag, topics=["mag=none"])
    samples = open_recording(bag, topics=["right", "mag=none"]).load()
    assert samples.t == START / 1e9 + 1 and samples.mag is None
    for request, cause in (("/lift", "/left"), ("imu=/m1", "MagneticField"), ("x=/m1", "'x'")):
        with pytest.raises(InputError, match=cause):
            open_recording(bag, topics=[request])


def test_what_is_no_bag_is_named(tmp_path):
    with pytest.raises(InputError, match=r"(?s)no sensor_msgs/msg/Imu.*/compass"):
        open_recording(bag_of(tmp_path, field=["/compass"]))
    with pytest.raises(InputError, match="one of the bags in it: bag"):
        open_recording(tmp_path)
    (tmp_path / "a.mcap").write_text("t,gx,gy,gz")
    with pytest.raises(InputError, match="not a bag"):
        open_recording(tmp_path / "a.mcap")


def test_husky_as_rosbags_reads_it(data_dir):
    path = data_dir / "bags" / "husky.bag"
    with bags.rosbag1.Reader(path) as theirs:
        expected = [
            (c.topic, c.msgtype, time, bytes(bags.ROS2.ros1_to_cdr(data, c.msgtype)))
            for c, time, data in theirs.messages()
        ]
    ours = list(bag_messages(path))
    assert [message[2] for message in ours] == [message[2] for message in expected]
    assert sorted(ours) == sorted(expected)


@pytest.mark.parametrize("form", ["sqlite3", "mcap", "ros1"])
@pytest.mark.parametrize("topics", [[], ["imu=/state"]])
def test_an_imu_and_a_field_within_another_message(form, topics, tmp_path, monkeypatch):
    typesys, is_ros1 = bags.typesys, form == "ros1"
    store = typesys.get_typestore(typesys.Stores["ROS1_NOETIC" if is_ros1 else "ROS2_HUMBLE"])
    fields = (
        "std_msgs/Header header\nstring[] notes\nsensor_msgs/Imu imu\nsensor_msgs/MagneticField mag"
    )
    store.register(typesys.get_types_from_msg(fields, "acme/msg/State"))
    monkeypatch.setattr(bags, "ROS1" if is_ros1 else "ROS2", store)
    messages = []
    for row in range(5):
        stamp = bags.START + row * bags.PERIOD
        field = bags.field(stamp, store=store)
        imu = bags.imu(0, bags.gyro_of(row), store=store)  # with no stamp of its own
        state = store.types["acme/msg/State"](field.header, ["x" * row], imu, field)
        messages.append(("/state", stamp, state))
    if is_ros1:
        path = bags.write_ros1(tmp_path / "a.bag", messages)
    else:
        path = bags.write_ros2(tmp_path / "bag", messages, form)
    samples = open_recording(path, topics=topics).load()
    np.testing.assert_allclose(samples.t - 1.7e9, np.arange(5) / 100, atol=1e-6)
    assert samples.gyro.tolist() == [bags.gyro_of(row) for row in range(5)]
    assert samples.mag.vectors.tolist() == [[0.0, 2e-5, -4e-5]] * 5


def test_xcdr2_aligns_doubles_to_four_bytes():
    head = b"\0\7\0\0" + struct.pack("<iII", 12, 500_000_000, 5) + b"abcd\0\0\0\0"
    stamps, values = cdr.decode(
        [head + struct.pack("<3d", 1, 2, 3)], "geometry_msgs/msg/Vector3Stamped"
    )
    assert (stamps.tolist(), values.tolist()) == ([12.5], [[1, 2, 3]])


@pytest.mark.parametrize("width", [3, 4])
def test_a_yaw_rate_passes_through_a_bag_and_none_is_made_up(width, tmp_path):
    t, wheels = np.arange(2.0), np.array([[1, 0, 0, 0.5], [1, 0, 0, np.nan]])
    write_bag(
        [Samples(t, np.ones((2, 3)), body_velocity=Stream(t, wheels[:, :width]))], tmp_path / "b"
    )
    wheels[:, width:] = np.nan
    np.testing.assert_array_equal(
        open_recording(tmp_path / "b").load().body_velocity.vectors, wheels
    )
