"""Other programs' titles are read by rule, or refused with the flag that helps."""

import logging

import numpy as np
import pytest
from sample_logs import (
    ACCEL,
    DEG,
    GYRO,
    MAG,
    NANOSECONDS,
    ROWS,
    TRUTH,
    UNIX,
    G,
    T,
    assert_is_the_tumble,
    save,
    table,
)
from scipy.spatial.transform import Rotation

from mekf_ros.errors import InputError
from mekf_ros.recordings import open_recording

FREE = np.random.default_rng(0).normal(size=ACCEL.shape)
ZEROS = 0 * ACCEL


@pytest.fixture
def load(tmp_path):
    def load(*parts, options=None, **form):
        path = save(tmp_path / "log.csv", table(*parts, **form))
        return open_recording(path, **options or {}).load()

    return load


def clock(style):
    return [style.format(s=row // 100, ms=row % 100 * 10) for row in ROWS]


# fmt: off
TOOLS = {
    "EuRoC": (UNIX, ("#timestamp [ns]", NANOSECONDS), ("w_RS_S_* [rad s^-1]", GYRO),
              ("a_RS_S_* [m s^-2]", ACCEL), ("b_w_RS_S_* [rad s^-1]", ZEROS)),
    "rostopic": (UNIX, ("%time", NANOSECONDS + 5 * 10**6), ("field.header.seq", ROWS),
                 ("field.header.stamp", NANOSECONDS), ("field.header.frame_id", ["imu"] * len(T)),
                 ("field.angular_velocity.*", GYRO), ("field.angular_velocity_covariance@", ZEROS),
                 ("field.linear_acceleration.*", ACCEL)),
    "rostopic, unstamped": (UNIX, ("%time", NANOSECONDS), ("field.header.stamp", 0 * ROWS),
                            ("field.angular_velocity.*", GYRO), ("field.linear_acceleration.*", ACCEL)),
    "bagpy": (UNIX, ("Time", UNIX + T + 0.02), ("header.stamp.secs", UNIX + ROWS // 100),
              ("header.stamp.nsecs", ROWS % 100 * 10**7), ("angular_velocity.*", GYRO),
              ("linear_acceleration.*", ACCEL)),
    "PlotJuggler": (0, ("__time", T), ("/imu/data/angular_velocity/*", GYRO),
                    ("/imu/data/linear_acceleration/*", ACCEL), ("/odom/twist/twist/angular/*", FREE)),
    "WitMotion": (36_000, ("Time", clock(" 10:00:0{s}.{ms:03}")), ("Device name", ["WT901(COM3)"] * len(T)),
                  ("Chip Time()", ["null"] * len(T)), ("Acceleration ^^(g)", ACCEL / G),
                  ("Angular velocity ^^(°/s)", GYRO * DEG), ("Angle ^^(°)", TRUTH.as_euler("xyz") * DEG)),
    "WitMotion's app": (1_704_164_640, ("time", clock("2024-1-2 3:4:{s}:{ms}")),
                        ("Acc^^(g)", ACCEL / G), ("As^^(°/s)", GYRO * DEG)),
    "ulog2csv": (20, ("timestamp", 20 * 10**6 + ROWS * 10**4), ("gyro_rad[@]", GYRO),
                 ("gyro_integral_dt", 0 * ROWS + 10**4), ("accelerometer_timestamp_relative", 0 * ROWS),
                 ("accelerometer_m_s2[@]", ACCEL)),
    "Xsens": (0, ("PacketCounter", (65_500 + ROWS) % 65_536), ("SampleTimeFine", 5000 + 100 * ROWS),
              ("FreeAcc_^^", FREE), ("Acc_^^", ACCEL), ("Gyr_^^", GYRO)),
    "Xsens DOT": (0, ("PacketCounter", ROWS), ("SampleTimeFine", (2**32 - 10**6 + 10**4 * ROWS) % 2**32),
                  ("Acc_^^", ACCEL), ("Gyr_^^", GYRO * DEG)),
    "ArduPilot": (5, ("TimeUS", 5 * 10**6 + ROWS * 10**4), ("I", 0 * ROWS), ("Gyr^^", GYRO),
                  ("Acc^^", ACCEL), ("T", 0 * T + 40)),
    "MAVLink": (0, ("time_usec", ROWS * 10**4), ("*acc", ACCEL), ("*gyro", GYRO)),
    "Betaflight": (0, ("time (us)", ROWS * 10**4), ("gyroADC[@] (deg/s)", GYRO * DEG),
                   ("accSmooth[@] (g)", ACCEL / G), ("axisP[@]", FREE)),
    "Physics Toolbox": (0, ("time", T), ("gF*", ACCEL / G), ("a*", FREE), ("w*", GYRO)),
    "AndroSensor": (0, ("LINEAR ACCELERATION ^^ (m/s²)", FREE), ("ACCELEROMETER ^^ (m/s²)", ACCEL),
                    ("GRAVITY ^^ (m/s²)", ACCEL), ("GYROSCOPE ^^ (rad/s)", GYRO),
                    ("Time since start in ms", ROWS * 10)),
    "Core Motion": (0, ("timestamp", T), ("rotationRate.*", GYRO), ("gravity.*", -ACCEL / G - FREE / 200),
                    ("userAcceleration.*", FREE / 200)),
    "secs and nsecs": (UNIX, ("secs", UNIX + ROWS // 100), ("nsecs", ROWS % 100 * 10**7),
                       ("gyro_*", GYRO), ("accel_*", ACCEL)),
    "Time_ms": (0, ("Time_ms", ROWS * 10), ("A^^", ACCEL / G), ("Gyro^^", GYRO * DEG)),
    "T for temperature": (0, ("T", 21 + FREE[:, 0]), ("millis", ROWS * 10), ("g*", GYRO), ("a*", ACCEL)),
    "a clock in fields": (0, ("Millisecond", ROWS % 100 * 10), ("Elapsed", T), ("Gyro^^", GYRO), ("a*", ACCEL)),
    "German": (0, ("Zeit (s)", T), ("Drehrate ^^ (°/s)", GYRO * DEG), ("Beschleunigung ^^ (m/s²)", ACCEL)),
    "Chinese": (0, ("时间(s)", T), ("加速度^^(g)", ACCEL / G), ("角速度^^(°/s)", GYRO * DEG)),
    "raw beside calibrated": (0, ("t", T), ("gyro_raw_*", GYRO * 900), ("gyro_*", GYRO),
                              ("gyro_bias_*", ZEROS), ("acc_*", ACCEL), ("acc_*_filtered", ZEROS)),
    "angular acceleration": (0, ("t", T), ("angular_accel_*", FREE), ("angular_rate_*", GYRO), ("accel_*", ACCEL)),
}
GYROS = {
    1: ["gyro_*", "Gyro^^", "GYRO^^", "gyr*", "*_gyro", "imu.gyro.*", "omega_*", "ω*", "w_*", "AngVel^^",
        "angularvelocity*", "Rate ^^", "imu1_g*", "gyro[@]", "gyro_@", "^^ (rad/s)", "Gyro ^^ [rad/sec]",
        "gyro_*_radps", "rot_* (rad·s^-1)", "ROT_RATE_^^", "GYRO*"],
    DEG: ["gyro_*_deg_s", "Gyro^^dps", "gyro_dps_*", "G^^ [deg/sec]", "*-axis (deg/s)", "Gyro ^^ (Â°/s)",
          "Gyro ^^ (º/s)", "Gyroscope ^^ (degrees per second)", "gyr_*(dps)", "Gyro ^^ (\ufffd/s)", "Gy^^"],
    1000 * DEG: ["G_^^ [mdps]"],
    3600 * DEG: ["w* (deg/h)"],
}
ACCELS = {
    1: ["accel_*", "A^^", "Acc^^", "ACC*", "acc_*_mss", "Accel_^^_m_s2", "* (m/s^2)", "specific_force_*",
        "lin_acc_*", "Ac^^", "acceleration.*", "f_* [m/s/s]"],
    1 / G: ["acc_*_g", "Accel^^(G)", "^^_g", "G-Force ^^", "accel*", "G* (g)"],
    1000 / G: ["A_^^ [mg]", "Acc^^"],
    1 / 0.3048: ["Accel ^^ (ft/s^2)"],
}
FIELDS = {
    1: ["mag_*", "Mag^^", "compass_*", "H^^", "magnetic_field.*", "Magnetometer ^^ (a.u.)", "Mg^^"],
    1e6: ["Magnetic field ^^(μt)", "B* (µT)", "mag_*_uT", "^^ (uT)"],
    1e4: ["magnetometer_ga[@]", "Magnetometer ^^ (G)", "Mag ^^ [Gauss]"],
}
# fmt: on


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
    ["pos_*_m", "* (m)", "max_*", "vel_*", "mag_bias_*", "b*", "gyro_*_std", "accel_world_*", "*",
     "magnitude_*", "Delta Velocity ^^ (m/s)", "EarthAcceleration^^ (g)", "cmd_rate_*", "b_a_*", "Force ^^ (g)"],
)  # fmt: skip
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
        ("t", T), ("left_gyro_*", GYRO), ("right_gyro_*", GYRO)),
    r"--sample-rate.*constant_dt.*about (99|100|101)[.\d]* Hz": (
        ("Packet number", ROWS * 3 // 2), ("Gyro^^ (rad/s)", GYRO), ("a*", ACCEL)),
    "2 devices in turns": (("t", T), ("Device name", ["A", "B"] * 150), ("Gyro^^ (rad/s)", GYRO)),
    r"it has 'Gyro roll', 'Gyro pitch', 'Gyro yaw', 'time'.* and \d+ more": (
        *((f"a_rather_long_title_{number}b", T) for number in range(30)),
        ("time", T), ("Gyro roll|Gyro pitch|Gyro yaw", GYRO)),
}  # fmt: skip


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


def test_an_orientation_of_something_else_is_left_out(load):
    other = (TRUTH * Rotation.from_euler("x", 1.5)).as_quat()
    assert load(("t", T), ("g*", GYRO), ("a*", ACCEL), ("qx|qy|qz|qw", other)).truth is None


def test_a_fault_in_a_column_that_can_be_done_without_is_no_refusal(load):
    angles = TRUTH.as_euler("xyz").astype(object)
    angles[200] = "lost"
    samples = load(("t", T), ("g*", GYRO), ("a*", ACCEL), ("roll|pitch|yaw", angles), ("alt", T))
    assert_is_the_tumble(samples)
    assert len(samples.truth.t) == len(T) - 1
