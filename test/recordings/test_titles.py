"""Other programs' titles are read by rule, or refused with the flag that helps."""

import logging
from binascii import crc_hqx

import numpy as np
import pytest
from sample_logs import (
    ACCEL,
    DEG,
    GYRO,
    MAG,
    ROWS,
    TRUTH,
    UNIX,
    G,
    T,
    assert_is_the_tumble,
    save,
    table,
)
from sample_titles import ACCELS, FIELDS, FREE, GYROS, TOOLS
from scipy.spatial.transform import Rotation

from mekf_ros.errors import InputError
from mekf_ros.recordings import open_recording


@pytest.fixture
def load(tmp_path):
    def load(*parts, options=None, **form):
        path = save(tmp_path / "log.csv", table(*parts, **form))
        return open_recording(path, **options or {}).load()

    return load


def cases(spellings):
    return [(title, scale) for scale, titles in spellings.items() for title in titles]


@pytest.mark.parametrize("tool", TOOLS)
def test_a_tools_titles(tool, load):
    start, *parts = TOOLS[tool]
    assert_is_the_tumble(load(*parts), start)


@pytest.mark.parametrize(("title", "scale"), cases(GYROS))
def test_spellings_of_the_gyro(title, scale, load):
    assert_is_the_tumble(load(("t", T), (title, GYRO * scale), ("a*", ACCEL)))


@pytest.mark.parametrize(("title", "scale"), cases(ACCELS))
def test_spellings_of_the_accelerometer(title, scale, load):
    assert_is_the_tumble(load(("t", T), ("Gyro ^^", GYRO), (title, ACCEL * scale)))


@pytest.mark.parametrize(("title", "scale"), cases(FIELDS))
def test_spellings_of_the_magnetometer(title, scale, load):
    samples = load(("t", T), ("g*", GYRO), (title, MAG * scale))
    np.testing.assert_allclose(samples.mag.vectors, MAG, 1e-9)


@pytest.mark.parametrize(
    "title",
    [
        "pos_*_m",
        "* (m)",
        "max_*",
        "vel_*",
        "mag_bias_*",
        "mag_eci_*",
        "b*",
        "gyro_*_std",
        "accel_world_*",
        "*",
        "magnitude_*",
        "Delta Velocity ^^ (m/s)",
        "EarthAcceleration^^ (g)",
        "cmd_rate_*",
        "b_a_*",
        "Force ^^ (g)",
    ],
)
def test_other_quantities_are_left_alone(title, load):
    samples = load(("t", T), ("g*", GYRO), (title, ACCEL))
    assert (samples.accel, samples.mag, samples.sun, samples.truth) == (None,) * 4
    np.testing.assert_allclose(samples.gyro, GYRO, atol=1e-9)


@pytest.mark.parametrize(
    "comment",
    ["// Sample rate: 100.0Hz", "// Update Rate: 100Hz", "# fs = 100", "OutputRate:,0.1 kHz"],
)
def test_a_counter_and_a_stated_rate_show_lost_rows(comment, load):
    kept = ROWS != 50
    parts = ("Counter", (ROWS + 200) % 256), ("Gyr_^^", GYRO), ("Acc_^^", ACCEL)
    above = f"// Low-pass frequency: 20 Hz\n{comment}\n"
    samples = load(*((title, values[kept]) for title, values in parts), delimiter="\t", above=above)
    np.testing.assert_allclose(samples.t, T[kept], atol=1e-12)


def test_a_time_of_day_runs_on_past_midnight(load):
    stamps = [f"{('23:59:59', '00:00:00', '00:00:01')[row // 100]}.{row % 100:02}" for row in ROWS]
    assert_is_the_tumble(load(("time", stamps), ("g*", GYRO), ("a*", ACCEL)), 86_399)


def test_each_sensor_may_have_its_own_column_of_stamps(load):
    field = ("Time (s)", T + 0.004), ("Magnetic field * (µT)", MAG * 1e6)
    samples = load(*field, ("Time (s)", T), ("Gyroscope * (rad/s)", GYRO), ("a*", ACCEL))
    assert_is_the_tumble(samples)
    np.testing.assert_allclose(samples.mag.t, T + 0.004)


def test_one_line_says_what_was_taken(load, caplog):
    caplog.set_level(logging.INFO)
    load(*TOOLS["Time_ms"][1:])
    (line,) = caplog.messages
    assert "time 'Time_ms'; gyro 'GyroX'… in deg/s by its turns; accel 'AX'" in line


def test_a_sensor_that_lacks_an_axis_is_mentioned(load, caplog):
    assert load(("t", T), ("g*", GYRO), ("MagX|MagY", MAG[:, :2])).mag is None
    assert "'MagX', 'MagY' not used" in caplog.text


def test_a_truth_that_lacks_a_column_is_mentioned(load, caplog):
    assert load(("t", T), ("g*", GYRO), ("true_q*", MAG)).truth is None
    assert "truth also needs true_qw" in caplog.text


def test_of_devices_in_turns_the_first_is_read(load, caplog):
    caplog.set_level(logging.INFO)
    both = [np.repeat(each, 2, axis=0) for each in (T, GYRO, ACCEL)]
    both[1][::2] += 0.5
    parts = zip(("Time", "Gyr^^", "Acc^^"), both)
    rates = ("GHz|AHz", np.full((600, 2), 1000))
    assert_is_the_tumble(load(*parts, ("I", [1, 0] * 300), rates))
    assert "the rows whose 'I' is 0" in caplog.text and "WARNING" not in caplog.text


def test_of_two_accelerometers_beside_one_gyro_the_first_is_read(load):
    accels = ("Accel_LN_^^ (m/s^2)", ACCEL), ("Accel_WR_^^ (m/s^2)", 1.01 * ACCEL)
    assert_is_the_tumble(load(("t", T), *accels, ("Gyro_^^ (rad/s)", GYRO)))


def test_scales_that_are_stated_above_the_titles(load):
    above = "GYROFLOW IMU LOG\ntimestamp,1644159993\ntscale,0.005\ngscale,0.001\nascale,{}\n"
    parts = ("t", 2 * ROWS), ("g*", GYRO * 1000), ("a*", ACCEL / G * 2000)
    assert_is_the_tumble(load(*parts, above=above.format(0.0005)))
    with pytest.raises(InputError, match="ascale must be a number"):
        load(*parts, above=above.format("two"))


@pytest.mark.parametrize(
    ("name", "columns"), [("$VNYMR", {}), ("$XY", {"gyro": "11-13", "accel": "8-10"})]
)
def test_sentences_that_end_in_a_checksum(name, columns, tmp_path):
    parts = ("name", [name] * len(T)), ("*", 0 * MAG), ("*", MAG * 1e4), ("*", ACCEL), ("*", GYRO)
    path = save(
        tmp_path / "log.txt", "1.5,2*00\n" + table(*parts, header=False).replace("\n", "*6E\r\n")
    )
    assert_is_the_tumble(open_recording(path, columns=columns, sample_rate=100).load())


def vectornav(checksum):
    rows = np.hstack([MAG * 1e4, ACCEL, GYRO])
    lines = ("VNMAR" + "".join(f",{value:+.10f}" for value in row) for row in rows)
    return [f"${line}*{checksum(line.encode())}\n" for line in lines]


def exclusive_or(data):
    return f"{np.bitwise_xor.reduce(list(data)):02X}"


@pytest.mark.parametrize("checksum", [exclusive_or, lambda data: f"{crc_hqx(data, 0):04X}"])
@pytest.mark.parametrize("row", [0, 100])
@pytest.mark.parametrize(
    "mangle", [lambda s: s.replace("-", ""), lambda s: s[:40] + s, lambda s: s[:30] + s[60:]]
)
def test_a_sentence_that_fails_its_checksum_is_skipped_in_its_place(
    checksum, row, mangle, tmp_path
):
    lines, expected = vectornav(checksum), GYRO.copy()
    lines[row], expected[row] = mangle(lines[row]), np.inf
    samples = open_recording(save(tmp_path / "log.txt", "".join(lines)), sample_rate=100).load()
    np.testing.assert_allclose(samples.gyro, expected, atol=1e-9)


@pytest.mark.parametrize("delimiter", ",;\t")
def test_sentences_that_cannot_be_checked_start_at_the_first_of_the_usual_length(
    delimiter, tmp_path
):
    lines = vectornav(lambda _: "XX")
    text = "".join([lines[0][:40] + lines[0], *lines]).replace(",", delimiter)
    assert_is_the_tumble(open_recording(save(tmp_path / "log.txt", text), sample_rate=100).load())


def test_a_sensor_whose_numbers_cannot_be_read_is_named(load, caplog):
    field = np.char.add((MAG * 1e6).astype(str), " uT")
    assert load(("t", T), ("g*", GYRO), ("Compass ^^", field)).mag is None
    assert "'Compass X'… is not used" in caplog.text


@pytest.mark.parametrize("swing", [0.05, 1.0])
def test_a_watch_has_gravity_apart_and_apples_sign(swing, load):
    user = swing * np.cross(ACCEL, [1, 0, 0]) / np.linalg.norm(ACCEL[:, 1:], axis=1)[:, None]
    parts = ("rotationRate^^", GYRO), ("gravity^^", -ACCEL / G), ("acceleration^^", -user)
    samples = load(("seconds_elapsed", T), *parts)
    np.testing.assert_allclose(samples.accel, ACCEL + G * user, atol=1e-6)


@pytest.mark.parametrize("columns", [{}, {"gyro": "2-4", "accel": "5-7"}])
def test_a_running_foot_is_in_degrees_and_si(columns, load):
    swing = np.maximum(np.sin(9 * T) + 0.8, 0)[:, None]
    gyro = swing * np.sin(18 * T)[:, None] * [40, 300, 20] + 0.1 * FREE
    accel = STILL + np.sqrt(swing) * [12, 3, 4]
    samples = load(
        ("t", T),
        ("gyr_*", gyro),
        ("acc_*", accel),
        options={"columns": columns, "tell_units": ["gyro", "accel"]},
    )
    np.testing.assert_allclose(
        np.hstack([samples.gyro * DEG, samples.accel]), np.hstack([gyro, accel])
    )


def test_a_yaw_rate_is_the_fourth_value_of_a_velocity_and_may_be_absent(load):
    rates = np.where(ROWS % 2, "", "90")
    parts = ("t", T), ("g*", GYRO), ("v*", 3.6 + 0 * MAG), ("vyaw (deg/s)", rates)
    wheels = load(*parts, options={"scales": {"body_velocity": "km/h"}}).body_velocity.vectors
    np.testing.assert_allclose(wheels, [[1, 1, 1, np.pi / 2], [1, 1, 1, np.nan]] * 150)


def test_a_mapped_title_whose_bracket_touches_the_word(load):
    columns = {f"g{axis}": f"Tour {axis.upper()}(°/s)" for axis in "xyz"}
    parts = ("t", T), ("Tour ^^(°/s)", GYRO * DEG), ("a*", ACCEL)
    assert_is_the_tumble(load(*parts, options={"columns": columns}))


@pytest.mark.parametrize("step", [10.5, 30, 600])
def test_unix_seconds_far_apart_are_seconds(step, load):
    t = UNIX + step * ROWS
    assert load(("t", t), ("g*", GYRO), ("m*", MAG)).t.tolist() == t.tolist()


STILL = np.tile([0, 0, G], (len(T), 1)) + 0.01 * FREE
YAWING = np.outer(np.sin(T), [0, 0, 0.8])
COUNTS = ("Gyro^^", np.rint(GYRO * DEG * 131)), ("Acc^^", np.rint(ACCEL / G * 16384))
REFUSED = {
    "rad/s or deg/s.*--scale gyro=.*gyro_unit": (("t", T), ("Gyro^^", YAWING), ("a*", STILL)),
    r"--scale gyro=0.007\d*deg/s.*--scale accel=1/16384g": (("t", T), *COUNTS),
    "shows no gravity": (("t", T), ("Gyro^^ (rad/s)", GYRO), ("Acc^^", FREE)),
    "could both be 'gyro'.*--columns gx=left_gyro_x,": (
        ("t", T),
        ("left_gyro_*", GYRO),
        ("right_gyro_*", GYRO),
    ),
    r"--sample-rate.*constant_dt.*about (99|100|101)[.\d]* Hz": (
        ("Packet number", ROWS * 3 // 2),
        ("Gyro^^ (rad/s)", GYRO),
        ("a*", ACCEL),
    ),
    r"line 2: '01/02/2024 10:00' .*--sample-rate": (
        ("Time", ["01/02/2024 10:00"] * len(T)),
        ("Gyro^^ (rad/s)", GYRO),
    ),
    r"it has 'Gyro roll', 'Gyro pitch', 'Gyro yaw', 'time'.* and \d+ more": (
        *((f"a_rather_long_title_{number}b", T) for number in range(30)),
        ("time", T),
        ("Gyro roll|Gyro pitch|Gyro yaw", GYRO),
    ),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_leads_to_the_flag(cause, load):
    with pytest.raises(InputError, match=cause):
        load(*REFUSED[cause])


def test_a_spin_that_no_body_makes_is_in_degrees(load):
    samples = load(("t", T), ("Gyro^^", YAWING * DEG), ("a*", STILL))
    np.testing.assert_allclose(samples.gyro, YAWING, atol=1e-9)


def test_the_magnetometer_tells_a_planar_robots_unit_through_hard_iron(load):
    field = Rotation.from_euler("z", 0.8 * np.cos(T)[:, None]).apply([0, 20, -40]) + np.array(
        [45, -30, 0]
    )
    samples = load(("t", T), ("Gyro^^", YAWING), ("a*", STILL), ("m*", field))
    np.testing.assert_allclose(samples.gyro, YAWING, atol=1e-9)


def test_no_header_no_stamps_and_raw_counts(load):
    with pytest.raises(InputError, match=r"--columns gyro=1-3,accel=4-6.*--sample-rate.*--scale"):
        load(*COUNTS, header=False, delimiter=" ")
    scales = {"gyro": "1/131 deg/s", "accel": "0.061035mg"}
    options = {"columns": {"gyro": "1-3", "ax": "4", "ay": "5", "az": "6"}, "scales": scales}
    samples = load(*COUNTS, header=False, above="84,-3\n", options={**options, "sample_rate": 100})
    assert samples.t.tolist() == T.tolist()
    np.testing.assert_allclose(samples.gyro, GYRO, atol=1e-4)
    np.testing.assert_allclose(samples.accel, ACCEL, atol=1e-3)


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("delimiter", [",", " ", "\t"])
def test_a_bare_dump_is_the_field_for_a_calibration(header, delimiter, load):
    samples = load(("*", MAG), header=header, delimiter=delimiter, options={"needs": "mag"})
    np.testing.assert_allclose(samples.mag.vectors, MAG, 1e-9)


NED = Rotation.from_rotvec(np.pi * np.sqrt([0.5, 0.5, 0])) * TRUTH
ORIENTATIONS = {
    "true_qx|true_qy|true_qz|true_qw": TRUTH.as_quat(),
    "True Qx|True Qy|True Qz|True Qw": TRUTH.as_quat(),
    "Quat_w|Quat_x|Quat_y|Quat_z": np.roll(TRUTH.as_quat(), 1, axis=1),
    "orientation.x|orientation.y|orientation.z|orientation.w": TRUTH.as_quat(),
    "q[0]|q[1]|q[2]|q[3]": np.roll(NED.as_quat(), 1, axis=1),
    "q1|q2|q3|q4": TRUTH.as_quat(),
    "qw|qx|qy|qz": np.roll(TRUTH.inv().as_quat(), 1, axis=1),
    "Roll|Pitch|Yaw": TRUTH.as_euler("xyz", degrees=True),
    "roll_rad|pitch_rad|yaw_rad": NED.as_euler("xyz"),
}


@pytest.mark.parametrize("titles", ORIENTATIONS)
def test_an_orientation_in_any_convention_is_the_truth(titles, load):
    truth = load(("t", T), ("g*", GYRO), ("a*", ACCEL), (titles, ORIENTATIONS[titles])).truth
    assert (Rotation.from_quat(truth.vectors) * TRUTH.inv()).magnitude().max() < 1e-8


def test_an_orientation_of_something_else_or_never_filled_in_is_left_out(load):
    other = (TRUTH * Rotation.from_euler("x", 1.5)).as_quat()
    for values in (other, np.tile([0, 0, 0, 1], (len(T), 1))):
        assert load(("t", T), ("g*", GYRO), ("a*", ACCEL), ("qx|qy|qz|qw", values)).truth is None


def test_a_fault_in_a_column_that_can_be_done_without_is_no_refusal(load):
    angles = TRUTH.as_euler("xyz").astype(object)
    angles[200] = "lost"
    samples = load(("t", T), ("g*", GYRO), ("a*", ACCEL), ("roll|pitch|yaw", angles), ("alt", T))
    assert_is_the_tumble(samples)
    assert len(samples.truth.t) == len(T) - 1
