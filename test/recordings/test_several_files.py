"""Files and folders as one recording, and formats other than text."""

import gzip
import shutil
import struct

import numpy as np
import pytest
from sample_logs import (
    ACCEL,
    GYRO,
    MAG,
    NANOSECONDS,
    ROWS,
    TRUTH,
    UNIX,
    T,
    assert_is_the_tumble,
    readings,
    save,
    table,
)

from mekf_ros.errors import InputError
from mekf_ros.estimator.samples import Samples
from mekf_ros.recordings import open_recording, write_bag
from mekf_ros.recordings.tables import reader

SLOW = np.arange(0.013, 3.2, 0.05)
SWAY = 0.8 * np.sin(np.outer(T, [9, 11, 13]))


@pytest.fixture(params=[2000, 1 << 20], ids=["many blocks", "one block"])
def folder(request, monkeypatch, tmp_path):
    monkeypatch.setattr(reader, "_BLOCK", request.param)
    return tmp_path


def test_phyphox_with_each_sensors_own_stamps(folder):
    late = np.arange(-0.004, 3.0, 0.01)
    save(folder / "Gyroscope.csv", table(("Time (s)", T), ("^^ (rad/s)", GYRO)))
    save(folder / "Accelerometer.csv", table(("Time (s)", late), ("^^ (m/s^2)", readings(late)[1])))
    save(folder / "Linear Accelerometer.csv", table(("Time (s)", T), ("^^ (m/s^2)", SWAY)))
    save(
        folder / "Magnetometer.csv", table(("Time (s)", SLOW), ("^^ (µT)", readings(SLOW)[2] * 1e6))
    )
    save(folder / "meta" / "device.csv", "property,value\nversion,1\n")
    samples = open_recording(folder).load()
    np.testing.assert_allclose(samples.gyro, GYRO, atol=1e-9)
    np.testing.assert_allclose(samples.accel, ACCEL, atol=1e-3)  # unshifted, it would be 0.05 off
    np.testing.assert_allclose(samples.mag.t, SLOW)
    np.testing.assert_allclose(samples.mag.vectors, readings(SLOW)[2], 1e-9)
    assert samples.mag.position.tolist() == np.searchsorted(T, SLOW).tolist()


@pytest.mark.parametrize(("period", "used"), [(0.002, 300), (0.04, 75)])
def test_an_accelerometer_at_another_rate(period, used, folder):
    t = np.arange(-0.04, 3.0 - 1e-9, period)
    gyro = save(folder / "gyro.csv", table(("t", T), ("g*", GYRO)))
    accel = save(folder / "accel.csv", table(("t", t), ("a*", readings(t)[1])))
    force = open_recording([accel, gyro]).load().accel
    held = np.isfinite(force[:, 0])
    assert held.sum() == used
    np.testing.assert_allclose(force[held], ACCEL[held], atol=0.02)


@pytest.mark.parametrize("platform", ["android", "android without the total", "ios"])
def test_sensor_logger_whose_accelerometer_lacks_gravity(platform, folder):
    sign = -1 if platform == "ios" else 1
    files = {"Gyroscope": GYRO, "GyroscopeUncalibrated": GYRO + 0.1}
    files["Gravity"] = sign * (ACCEL - 0.1 * SWAY)
    files["Accelerometer"] = sign * 0.1 * SWAY
    if platform == "android":
        files["TotalAcceleration"] = ACCEL
    for name, values in files.items():
        parts = ("time", NANOSECONDS), ("seconds_elapsed", T), ("z|y|x", values[:, ::-1])
        save(folder / f"{name}.csv", table(*parts))
    save(
        folder / "Metadata.csv",
        f"version,platform,standardisation\n3,{platform.split()[0]},false\n",
    )
    save(folder / "Annotation.csv", "")
    assert_is_the_tumble(open_recording(folder).load(), UNIX)
    with pytest.raises(InputError, match="shows no gravity"):
        open_recording([folder / "Gyroscope.csv", folder / "Accelerometer.csv"])


def test_a_data_sets_tree(folder):
    stamps = ("#timestamp [ns]", NANOSECONDS)
    imu = ("w_RS_S_* [rad s^-1]", GYRO), ("a_RS_S_* [m s^-2]", ACCEL)
    state = ("q_RS_x []|q_RS_y []|q_RS_z []|q_RS_w []", TRUTH.as_quat())
    save(folder / "mav0/imu0/data.csv", table(stamps, *imu))
    save(folder / "mav0/cam0/data.csv", table(stamps, ("filename", [f"{n}.png" for n in ROWS])))
    biases = ("b_w_RS_S_* [rad s^-1]", SWAY), ("b_a_RS_S_* [m s^-2]", SWAY)
    save(folder / "mav0/state/data.csv", table(("#timestamp", NANOSECONDS), state, *biases))
    samples = open_recording(folder).load()
    assert_is_the_tumble(samples, UNIX)
    np.testing.assert_allclose(samples.truth.vectors, TRUTH.as_quat(), atol=1e-9)


def part(rows):
    return table(("t", T[rows]), ("g*", GYRO[rows]), ("a*", ACCEL[rows]))


def test_parts_follow_each_other_by_their_stamps(folder):
    save(folder / "log10.csv", part(ROWS >= 150))
    save(folder / "log9.csv", part(ROWS < 150))
    save(folder / "out.csv", "t,qx,qy,qz,qw,roll,pitch,yaw,bx,by,bz\n0,0,0,0,1,0,0,0,0,0,0\n")
    recording = open_recording(folder)
    assert_is_the_tumble(recording.load())
    assert folder / "out.csv" not in recording.paths


def test_a_bag_with_a_text_log_and_a_wild_stamp(folder):
    write_bag([Samples(UNIX + T, GYRO, ACCEL)], folder / "bag")
    stamps = np.where(ROWS == 20, 9 * 10**12, NANOSECONDS // 10**6)
    field = save(folder / "compass.csv", table(("time", stamps), ("*", MAG)))
    samples = open_recording([folder / "bag", field]).load()
    assert_is_the_tumble(samples, UNIX)
    assert samples.mag.t[20] == 9e9 and np.abs(samples.mag.position - ROWS).max() == 1


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (part(ROWS), "same sensor over the same time"),
        (table(("t", T), ("Gyro^^ (rad/s)", GYRO)), "several files hold 'gyro'"),
        (table(("t", T + 5000), ("m*", MAG)), "another clock"),
        (table(("m*", MAG)), "b.csv, line 1: there is no column t"),
    ],
    ids=["twice", "two IMUs", "two clocks", "no stamps"],
)
def test_files_that_are_not_one_recording(second, cause, folder):
    save(folder / "a.csv", part(ROWS))
    save(folder / "b.csv", second)
    with pytest.raises(InputError, match=cause):
        open_recording(folder).load()


def test_a_gzip_file_cut_short_or_damaged(tmp_path, caplog):
    packed, path = gzip.compress(part(ROWS).encode()), tmp_path / "log.csv.gz"
    path.write_bytes(packed[: len(packed) // 2])
    t = open_recording(path).load().t
    assert len(t) > 100 and t.tolist() == T[: len(t)].tolist() and "cut short" in caplog.text
    path.write_bytes(packed[:-8] + bytes(8))
    with pytest.raises(InputError, match="damaged"):
        open_recording(path).load()


@pytest.mark.parametrize(
    ("name", "start", "advice"),
    [
        ("00000012.BIN", b"\xa3\x95\x80\x80YFMT\0", "ArduPilot.*mavlogdump"),
        ("flight.tlog", b"\0\x05\xd1", "MAVLink.*mavlogdump"),
        ("LOG1.BFL", b"H Product:Blackbox flight data recorder", "blackbox_decode"),
        ("walk.mtb", b"\xfa\xff\x0d\0", "MT Manager"),
        ("log.parquet", b"PAR1\x15\0", "read_parquet"),
        ("log.npz", b"PK\x03\x04", "numpy"),
        ("logs.tar.gz", gzip.compress(bytes(257) + b"ustar"), "archive"),
        ("old.bag.gz", gzip.compress(b"#ROSBAG V2.0\n"), "unpack it"),
        ("log.ulg", b"nothing", "not a ULog"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_format_is_named_with_the_way_to_convert_it(name, start, advice, tmp_path):
    (tmp_path / name).write_bytes(start)
    with pytest.raises(InputError, match=advice):
        open_recording(tmp_path / name)


def test_a_ulog_whose_damage_loops_its_parser_is_refused(tmp_path):
    pytest.importorskip("pyulog")
    header, skipped = b"ULog\x01\x12\x35\x01" + bytes(8), b"\x04\x00?1234"
    (tmp_path / "a.ulg").write_bytes(header + skipped + b"\x07\x00\x00")
    with pytest.raises(InputError, match="damaged ULog"):
        open_recording(tmp_path / "a.ulg")


def ulog(topics):
    """From (name, instance, fields), where each field is (type, name, values)."""

    def message(kind, payload):
        return struct.pack("<HB", len(payload), ord(kind)) + payload

    def form(name, fields):
        return message("F", f"{name}:{''.join(f'{k} {n};' for k, n, _ in fields)}".encode())

    codes, head, body = {"uint64_t": "<u8", "uint8_t": "u1", "double": "<f8"}, b"", b""
    for number, (name, instance, fields) in enumerate(topics):
        head += form(name, fields)
        if name == "vehicle_gnss":
            head += form("sensor_gnss", fields[1][2])
            fields = [fields[0], *fields[1][2]]
        body += message("A", struct.pack("<BH", instance, number) + name.encode())
        for row in range(len(fields[0][2])):
            cells = [np.asarray(v[row], codes[k.split("[")[0]]).tobytes() for k, _, v in fields]
            body += message("D", struct.pack("<H", number) + b"".join(cells))
    return b"ULog\x01\x12\x35\x01" + bytes(8) + head + body


@pytest.mark.parametrize("name", ["sensor_gnss", "vehicle_gnss"])
def test_a_new_ulog_with_a_second_compass_that_ends_in_zeros(name, tmp_path, caplog):
    pytest.importorskip("pyulog")
    stamps, ones = ("uint64_t", "timestamp", 10**4 * ROWS), np.ones(len(T))
    names = "latitude", "longitude", "altitude_ellipsoid", "vel_east", "vel_north", "vel_down"
    gnss = [stamps, *(("double", each, ones * n) for n, each in enumerate(names, 1))]
    gnss += [("uint8_t", "fix_type", 3 * ones), ("uint64_t", "time_utc_usec", NANOSECONDS // 1000)]
    imu = [stamps, ("double[3]", "gyro_rad", GYRO), ("double[3]", "accelerometer_m_s2", ACCEL)]
    topics = [
        ("sensor_combined", 0, imu),
        (name, 0, gnss if name == "sensor_gnss" else [stamps, ("sensor_gnss", "receiver", gnss)]),
        ("vehicle_magnetometer", 1, [stamps, ("double[3]", "magnetometer_ga", MAG * 1e4)]),
    ]
    (tmp_path / "a.ulg").write_bytes(ulog(topics) + bytes(20_000_000))
    samples = open_recording(tmp_path / "a.ulg").load()
    assert_is_the_tumble(samples)
    np.testing.assert_allclose(samples.mag.vectors, MAG)
    assert (samples.fix.vectors == [1, 2, 3]).all() and "ends in zeros" in caplog.text
    assert (samples.world_velocity.vectors == [4, 5, -6]).all()
    np.testing.assert_allclose(samples.fix.t, UNIX + T, rtol=0, atol=1e-5)


@pytest.mark.parametrize("padding", [b"\0", b"\n"])
def test_megabytes_of_padding_end_a_text_log(padding, tmp_path):
    path = tmp_path / "log.csv.gz"
    path.write_bytes(gzip.compress(part(ROWS).encode() + padding * 8_000_000, 1))
    assert_is_the_tumble(open_recording(path).load())


def test_a_ulog_packed_or_not_equals_its_csv_export(data_dir, tmp_path):
    export = pytest.importorskip("pyulog.ulog2csv").convert_ulog2csv
    path = shutil.copy(data_dir / "logs/px4.ulg", tmp_path)
    (tmp_path / "px4.ulg.gz").write_bytes(gzip.compress((tmp_path / "px4.ulg").read_bytes(), 1))
    topics = "sensor_combined,sensor_gyro,sensor_mag,vehicle_magnetometer,vehicle_attitude,"
    topics += "estimator_innovations,estimator_sensor_bias,vehicle_local_position"
    (tmp_path / "csv").mkdir()
    export(path, topics, str(tmp_path / "csv"), ",", None, None)
    exported = open_recording(tmp_path / "csv")
    assert exported.sensors == {"gyro", "accel", "mag", "truth"}
    expected = exported.load()
    for name in ("px4.ulg", "px4.ulg.gz"):
        samples = open_recording(tmp_path / name).load()
        for part in ("t", "gyro", "accel"):
            np.testing.assert_allclose(getattr(samples, part), getattr(expected, part), 1e-6)
        np.testing.assert_allclose(samples.mag.vectors, expected.mag.vectors, 1e-6)
        np.testing.assert_allclose(samples.truth.vectors, expected.truth.vectors, atol=1e-6)
