"""`mekf run` on the logs that people have, and on what they type."""

import os
import re
import shlex
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import mekf_ros
from mekf_ros.cli import run, run_report
from mekf_ros.cli.main import main
from mekf_ros.estimator.samples import Samples, Stream
from mekf_ros.recordings import write_bag
from mekf_ros.recordings.tables import reader

T = np.arange(200) / 50
TRUTH = Rotation.from_euler("xyz", [0.6, 0.4, 0.8] * np.sin(np.outer(T, [1.7, 2.1, 1.3])))
GYRO = np.vstack([[0, 0, 0], (TRUTH[:-1].inv() * TRUTH[1:]).as_rotvec() * 50])
ACCEL, MAG = TRUTH.inv().apply([0, 0, 9.80665]), TRUTH.inv().apply([0, 2e-5, -4e-5])
OURS = "t,gx,gy,gz,ax,ay,az,mx,my,mz"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(*columns, header=OURS, name="in.csv"):
    np.savetxt(name, np.column_stack(columns or (T, GYRO, ACCEL, MAG)), "%.17g", ",", header=header)


def mekf(line):
    return main(shlex.split(line))


def estimates(line):
    assert mekf(f"run {line} --out out.csv") == 0
    return np.loadtxt("out.csv", delimiter=",", skiprows=1)


def assert_tracks(table):
    errors = (Rotation.from_quat(table[:, 1:5]) * TRUTH.inv()).magnitude()
    assert np.degrees(errors[100:]).max() < 3.0


@pytest.mark.parametrize(
    ("line", "rows"),
    [
        ("fusion.csv", 3000),
        ("ximu3", 500),
        ("xsens.txt", 953),
        ("yei.txt", 1499),
        ("px4.ulg", 1298),
        ("ximu.csv --sample-rate 256", 3000),
        ("pololu.txt --columns t=10,gyro=4-6,accel=1-3,mag=7-9 "
         "--scale gyro=0.00875deg/s,accel=1/16384g", 1500),
    ],
)  # fmt: skip
def test_real_logs(line, rows, data_dir, capsys):
    name, *flags = shlex.split(line)
    if name.endswith(".ulg"):
        pytest.importorskip("pyulog")
    path = shlex.quote(str(data_dir / "logs" / name))
    if flags:
        assert mekf(f"run {path}") == 2
        message = capsys.readouterr().err
        assert all(flag in message for flag in flags[::2])
    assert mekf(f"convert {path} {' '.join(flags)} --out bag") == 0
    samples = mekf_ros.recordings.open_recording("bag").load()
    assert len(samples.t) == rows and 3.0 < np.ptp(samples.t) < 31.0
    assert np.median(np.linalg.norm(samples.accel, axis=1)) == pytest.approx(9.8, abs=0.4)
    assert 0.01 < np.abs(samples.gyro).max() < 20.0 and samples.mag is not None


def test_a_px4_log_agrees_with_its_own_tilt_in_either_world(data_dir, capsys):
    pytest.importorskip("pyulog")
    for world in ("enu", "ned"):
        assert main(["run", str(data_dir / "logs/px4.ulg"), "-p", f"world_frame:={world}"]) == 0
        assert float(re.search(r"own.*\s+tilt ([\d.]+)°", capsys.readouterr().out)[1]) < 1.0
    assert os.listdir() == []


def test_degrees_and_g_under_bare_titles_name_both(capsys):
    save(T, np.degrees(GYRO), ACCEL / 9.80665, MAG)
    told = estimates("in.csv")
    assert "-p gyro_unit:=deg/s -p accel_unit:=g" in capsys.readouterr().err
    assert_tracks(told)
    np.testing.assert_allclose(
        estimates("in.csv -p gyro_unit:=dps -p accel_unit:=G"), told, atol=1e-6
    )


def test_raw_counts_under_our_titles_are_refused(capsys):
    save(T, np.rint(np.degrees(GYRO) * 65.5), np.rint(ACCEL / 9.80665 * 8192), MAG)
    assert mekf("run in.csv") == 2
    flags = re.findall(r"--scale [^ ,]+", capsys.readouterr().err)
    assert_tracks(estimates(f"in.csv {' '.join(flags)}"))


def test_no_header_and_no_stamps_with_constant_dt():
    save(ACCEL, GYRO, MAG, header="")
    assert_tracks(estimates("in.csv --columns accel=1-3,gyro=4-6,mag=7-9 -p constant_dt:=0.02"))


def test_several_inputs_equal_one(capsys):
    save()
    for name, values in (("gyro", GYRO), ("accel", ACCEL), ("mag", MAG)):
        save(T, values, header="time,x,y,z", name=f"{name}.csv")
    np.testing.assert_array_equal(estimates("mag.csv gyro.csv accel.csv"), estimates("in.csv"))
    assert mekf("run mag.csv gyro.csv accel.csv --out accel.csv") == 2
    assert "also an input" in capsys.readouterr().err


def test_configs_stack_and_the_later_wins():
    save()
    Path("a.yaml").write_text("/**: {ros__parameters: {yaw_offset: 1.0, orientation_stddev: 0.5}}")
    Path("b.yaml").write_text("/**: {ros__parameters: {yaw_offset: 2.0}}")
    stacked = estimates("in.csv --config a.yaml --config b.yaml")
    expected = estimates("in.csv -p yaw_offset:=2 -p orientation_stddev:=0.5")
    np.testing.assert_array_equal(stacked, expected)


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_no_usable_accelerometer_sample_is_a_refusal(value, capsys):
    save(T, GYRO, np.full_like(ACCEL, value), MAG)
    assert mekf("run in.csv --out out.csv") == 2
    assert "no accelerometer sample" in capsys.readouterr().err and os.listdir() == ["in.csv"]
    assert mekf("run in.csv -p initialization:=given") == 0


def test_a_spacecrafts_bag_suggests_the_preset(capsys):
    sun, reference = Stream(T, TRUTH.inv().apply([1, 0, 0])), Stream(T, 0 * MAG + [1, 0, 0])
    write_bag([Samples(T, GYRO, None, Stream(T, MAG), sun, sun_reference=reference)], "bag")
    mekf("run bag")
    assert "--config spacecraft" in capsys.readouterr().err
    assert mekf("run bag --config spacecraft") == 0
    assert "--config spacecraft" not in capsys.readouterr().err


def test_tilt_and_heading_are_scored_apart(capsys):
    save()
    ours = Rotation.from_quat(estimates("in.csv")[:, 1:5])
    truth = Rotation.from_euler("xz", [4, -179], degrees=True) * ours
    save(T, GYRO, ACCEL, MAG, truth.as_quat(), header=f"{OURS},true_qx,true_qy,true_qz,true_qw")
    assert mekf("run in.csv") == 0
    scores = "tilt 4.000° RMS; heading 179.000° RMS, or 0.000° RMS about a mean offset of 179.0°"
    assert scores in capsys.readouterr().out


def test_smoothing_in_chunks_gives_what_python_gives_and_scores_every_row(monkeypatch, capsys):
    monkeypatch.setattr(reader, "_BLOCK", 5000)
    monkeypatch.setattr(run, "_LOT", 64)
    monkeypatch.setattr(run_report, "_TRUTH_KEPT", 10)
    save(T, GYRO, ACCEL, MAG, TRUTH.as_quat(), header=f"{OURS},true_qx,true_qy,true_qz,true_qw")
    expected = mekf_ros.estimate(T, GYRO, ACCEL, MAG, smooth=True)
    np.testing.assert_allclose(
        estimates("in.csv --smooth")[:, 1:5], expected.orientation, atol=1e-9
    )
    assert f"over {len(T)} rows" in capsys.readouterr().out


def test_a_name_with_dollar_signs_stays_text():
    pytest.importorskip("matplotlib")
    save(name="run$1_$2.csv")
    assert len(estimates("'run$1_$2.csv' --plot plot.svg")) == len(T)
    assert "run$1_$2.csv" in Path("plot.svg").read_text()


def test_a_dash_is_standard_output(capsys):
    save()
    assert mekf("run in.csv --out -") == 0
    table = np.loadtxt(capsys.readouterr().out.splitlines()[1:], delimiter=",")
    assert os.listdir() == ["in.csv"]
    np.testing.assert_array_equal(table, estimates("in.csv"))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("convert in.csv --out -", "standard output"),
        ("convert in.csv --out x.mcap", "ros2 bag convert"),
        ("convert in.csv --out x.csv", "rosbag2 folder"),
        ("run in.csv --out x.parquet", "CSV only"),
        ("run in.csv --scale gyro=furlongs", "gyro=0.07deg/s"),
        ("run in.csv --scale gyro=1/0", "gyro=0.07deg/s"),
        ("run in.csv --sample-rate 0", "positive"),
        ("run in.csv --columns gyro=2-5", "gyro=2-4"),
        ("run in.csv --columns t=99", "no column '99'"),
    ],
)
def test_a_slip_is_refused(line, cause, capsys):
    save()
    assert mekf(line) == 2
    assert cause in capsys.readouterr().err and os.listdir() == ["in.csv"]


def test_the_version_is_the_manifests(capsys):
    with pytest.raises(SystemExit):
        mekf("--version")
    manifest = ElementTree.parse(Path(__file__).parents[2] / "package.xml")
    assert capsys.readouterr().out == f"mekf {manifest.findtext('version')}\n"


def test_read_gives_what_estimate_needs_for_the_same_answer():
    wheels = Stream(
        T[::5] - 0.07, np.zeros((40, 4)), np.arange(0, 200, 5), np.tile(np.eye(3).ravel(), (40, 1))
    )
    samples = Samples(T, GYRO, ACCEL, Stream(T + 2, MAG, np.arange(200)), body_velocity=wheels)
    write_bag([samples], "bag", parameters={"declination": 0.02})
    table = estimates("bag -p mag_time_offset:=-2")
    assert_tracks(table)
    result = mekf_ros.estimate(**mekf_ros.read("bag", mag_time_offset=-2))
    ours = [result.orientation, result.heading_known, result.acceleration]
    np.testing.assert_allclose(
        table[:, [1, 2, 3, 4, 20, 21, 22, 23]], np.column_stack(ours), atol=1e-9
    )
    assert Path("out.csv").read_text().split("\n")[0].endswith(",mbz,heading_known,awx,awy,awz")


def tumble(t, rates):
    truth = Rotation.from_euler("xyz", [0.6, 0.4, 0.8] * np.sin(np.outer(t, rates)))
    gyro = np.vstack([[0, 0, 0], (truth[:-1].inv() * truth[1:]).as_rotvec() / (t[1] - t[0])])
    return gyro, truth.inv().apply([0, 0, 9.80665]), truth.inv().apply([0, 2e-5, -4e-5])


@pytest.mark.parametrize("stranger", [None, "accel", "mag"])
def test_sensors_of_two_outings_point_to_check_and_of_one_give_no_warning(stranger, capsys):
    t = np.arange(400) / 25
    (gyro, accel, _), other = tumble(t, [1.7, 2.1, 1.3]), tumble(t, [1.1, 1.5, 2.4])
    columns = [t * 1e9 + 1.7e18, gyro, other[1] if stranger == "accel" else accel]
    columns += [other[2]] * (stranger == "mag")
    save(*columns, header=OURS if stranger == "mag" else OURS[:19])
    assert mekf("run in.csv") == 0
    warnings = [line for line in capsys.readouterr().err.splitlines() if "warning" in line]
    if stranger:
        assert re.search(f"warning: {stranger} and the gyro contradict.*mekf check", warnings[-1])
    else:
        assert warnings == []


@pytest.mark.parametrize(
    ("gyro", "accel", "cause"),
    [(GYRO * 1e9, ACCEL, "beyond any gyro's range"), (GYRO, 2 * GYRO, "TotalAcceleration.csv")],
)
def test_an_absurd_gyro_or_no_gravity_is_a_refusal(gyro, accel, cause, capsys):
    write_bag([Samples(T, gyro, accel)], "bag")
    assert mekf("run bag --out out.csv") == 2
    assert cause in capsys.readouterr().err and os.listdir() == ["bag"]


def test_an_aid_that_is_rejected_throughout_points_to_check(capsys):
    t = np.arange(750) / 25
    gyro, accel, _ = tumble(t, [1.7, 2.1, 1.3])
    frozen = Stream(t, np.tile([0.0, 0.0, 0.0, 1.0], (len(t), 1)))
    write_bag([Samples(t, gyro, accel, attitude=frozen)], "bag")
    assert mekf("run bag") == 0
    assert re.search("attitude and the gyro contradict.*mekf check", capsys.readouterr().err)


def test_a_row_with_no_stamp_is_left_out():
    save(np.where(T == 1.0, np.nan, T), GYRO, ACCEL, MAG)
    assert estimates("in.csv")[:, 0].tolist() == T[T != 1.0].tolist()


def test_the_plot_keeps_a_gap_and_does_not_split_an_angle(monkeypatch):
    pytest.importorskip("matplotlib")
    figures = []
    monkeypatch.setattr("mekf_ros.plots.estimates.save", lambda figure, _: figures.append(figure))
    upside_down = np.column_stack([0 * T, 0.3 * np.sin(5 * T), 0 * T - 9.8])
    rolling = np.outer(-0.15 * np.cos(5 * T), [1, 0, 0])
    save(T + 16 * (T >= 2), rolling, upside_down, header=OURS[:19])
    assert mekf("run in.csv --plot a.png") == 0
    roll, *_, sigma = figures[0].axes
    t, angle = roll.lines[0].get_data()
    assert np.nanmax(t) == pytest.approx(19.98) and np.isnan(t).sum() == np.isnan(angle).sum() == 1
    assert np.nanmin(np.abs(angle)) < 180 < np.nanmax(np.abs(angle)) < np.nanmin(np.abs(angle)) + 10
    assert "gap" in roll.get_legend_handles_labels()[1]
    assert sigma.get_legend_handles_labels()[1] == ["tilt", "yaw"]
