"""`mekf run` and `mekf convert`, as a user runs them."""

import os
import re
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import mekf_ros
from mekf_ros.cli.main import COMMANDS, main
from mekf_ros.estimator.samples import Samples, Stream
from mekf_ros.recordings import open_recording, write_bag
from mekf_ros.recordings.tables import reader

T = 1.7e9 + np.arange(400) / 100
TRUTH = Rotation.from_euler("ZYX", [[0.5 + 0.2 * n / 100, 0.1, -0.2] for n in range(len(T))])
GYRO = TRUTH.inv().apply([0, 0, 0.2])
ACCEL = TRUTH.inv().apply([0, 0, 9.81])
MAG = TRUTH.inv().apply([0, 2e-5, -4e-5])


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save_csv(t=T, gyro=GYRO, header="t,gx,gy,gz,ax,ay,az,mx,my,mz"):
    np.savetxt("in.csv", np.column_stack([t, gyro, ACCEL, MAG]), "%.17g", ",", header=header)


def mekf(line):
    return main(line.split())


def read(path="out.csv"):
    return np.loadtxt(path, delimiter=",", skiprows=1)


def start(line, **options):
    root = str(Path(mekf_ros.__file__).parents[1])
    path = os.pathsep.join(filter(None, [root, os.environ.get("PYTHONPATH")]))
    return subprocess.Popen(
        [sys.executable, "-B", *line.split()],
        env={**os.environ, "PYTHONPATH": path},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def test_run_gives_what_the_python_interface_gives(monkeypatch):
    monkeypatch.setattr(reader, "_BLOCK", 5000)
    save_csv()
    assert mekf("run in.csv --config robot -p variant:=imekf -p constant_dt:=0 --out out.csv") == 0
    expected, table = mekf_ros.estimate(T, GYRO, ACCEL, MAG, variant="imekf"), read()
    header = "t,qx,qy,qz,qw,roll,pitch,yaw,bx,by,bz,pxx,pxy,pxz,pyy,pyz,pzz,mbx,mby,mbz,"
    assert Path("out.csv").read_text().startswith(header)
    rows, columns = np.triu_indices(3)
    np.testing.assert_array_equal(table[:, 0], T)
    np.testing.assert_allclose(table[:, 1:5], expected.orientation, atol=1e-11)
    np.testing.assert_allclose(table[:, 8:11], expected.bias, atol=1e-11)
    np.testing.assert_allclose(table[:, 11:17], expected.covariance[:, rows, columns], 1e-9)
    np.testing.assert_allclose(table[:, 17:20], expected.mag_bias, 1e-9)
    np.testing.assert_allclose(table[-1, 5:8], TRUTH[-1].as_euler("xyz"), atol=0.01)


ROW = np.arange(len(T))


@pytest.mark.parametrize(
    "t",
    [T, np.tile(T[:200], 2), T - 1.6e9 * (ROW < 200), np.where(ROW == 99, 5.0, T)],
    ids=["clean", "loop", "clock set", "wild"],
)
def test_a_converted_file_gives_the_same_estimates(t):
    save_csv(t)
    assert mekf("convert in.csv --out bag") == 0
    assert mekf("run in.csv --out out.csv") == mekf("run bag --out bag.csv") == 0
    np.testing.assert_allclose(read("bag.csv"), read(), rtol=0, atol=1e-9)
    assert read().shape == (len(T), 24)


def test_stamps_of_zero_need_constant_dt(capsys):
    save_csv(0 * T)
    assert mekf("convert in.csv --out bag") == 0
    assert mekf("run bag --out out.csv") == 2
    assert "constant_dt" in capsys.readouterr().err and not os.path.exists("out.csv")
    assert mekf("run bag --out out.csv -p constant_dt:=0.01") == 0
    assert read()[-1, 7] == pytest.approx(TRUTH[-1].as_euler("xyz")[2], abs=0.01)


def test_the_closing_count(capsys):
    save_csv(gyro=np.where(ROW[:, None] % 100 == 50, np.nan, GYRO))
    assert mekf("run in.csv --out out.csv") == 0
    assert "gyro: 4 of 400 samples skipped (not finite" in capsys.readouterr().err


def test_a_stated_unit_is_not_converted_twice(capsys):
    save_csv(gyro=np.degrees(GYRO), header="t,gx_dps,gy_dps,gz_dps,ax,ay,az,mx,my,mz")
    assert mekf("run in.csv --out out.csv -p gyro_unit:=deg/s -p use_mag:=false") == 0
    assert read()[-1, 7] - read()[-101, 7] == pytest.approx(0.2, abs=0.01)
    assert "gyro_unit is not used" in capsys.readouterr().err


def test_errors_against_truth_and_the_plot(capsys):
    pytest.importorskip("matplotlib")
    truth = Stream(
        T[200::10], (Rotation.from_euler("z", 10, degrees=True) * TRUTH[200::10]).as_quat()
    )
    write_bag([Samples(T, GYRO, ACCEL, Stream(T, MAG), truth=truth)], "bag")
    assert mekf("run bag --out out.csv --plot out.png") == 0
    error = re.search(r"([\d.]+)° RMS over 20 rows", capsys.readouterr().out)
    assert float(error[1]) == pytest.approx(10, abs=0.5)
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_another_frame_without_a_mounting_gives_one_warning(capsys):
    write_bag([Samples(T, GYRO, ACCEL, Stream(T, MAG))], "first", frames={"mag": "compass"})
    assert mekf("convert first --out bag") == mekf("run bag --out out.csv") == 0
    assert len(re.findall("'compass'.*mag_mounting", capsys.readouterr().err)) == 1
    assert mekf("run bag --out out.csv -p mag_mounting:=[0,0,1,0]") == 0
    assert "compass" not in capsys.readouterr().err


def test_a_psins_site_travels_with_its_bag(capsys):
    rows = "0 0 0 0 0 0\n-33.5 10 120 0 10 9.8\n1 1 1 1 1 1\n" + "0 0 0 0 0 10000\n" * 3
    Path("in.imu").write_text(rows)
    assert mekf("convert in.imu --out bag") == 0
    assert open_recording("bag").parameters == {"latitude_deg": -33.5, "altitude": 120}
    Path("site.yaml").write_text("/**: {ros__parameters: {mode: alignment, latitude_deg: 50}}")
    assert mekf("run bag --config site.yaml --out out.csv") == 0
    assert "latitude_deg to 50.0, but the recording states -33.5" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run absent.csv --out out.csv", "absent.csv does not exist"),
        ("run in.csv --out out.csv -p use_mga:=true", "did you mean 'use_mag'"),
        ("run in.csv --out out.csv --config robto", "did you mean 'robot'"),
        ("run in.csv --out out.csv --plot plot.doc", "must end in"),
        ("run in.csv --out out.csv --columns gx", "NAME=TITLE"),
        ("run in.csv --out out.csv --topic /imu", "is for bags"),
        ("run bag --out out.csv --time-unit ms", "for CSV files"),
        ("run in.csv --out ./in.csv", "also an input"),
        ("run in.csv --out link.csv", "also an input"),
        ("run in.csv --config own.yaml --out own.yaml", "also an input"),
        ("run bag --out bag/bag_0.db3", "is a bag"),
        ("run in.csv --out bag/metadata.yaml", "is a bag"),
        ("calibrate in.csv --out in.csv", "also an input"),
        ("convert in.csv --out bag", "exists already"),
        ("convert bag --out bag", "also an input"),
        ("convert in.csv --out . --force", "other things than a bag"),
    ],
)
def test_bad_input_exits_with_2_and_changes_nothing(line, cause, capsys):
    def files():
        return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}

    save_csv()
    write_bag([Samples(T, GYRO)], "bag")
    Path("own.yaml").write_text("/**: {ros__parameters: {use_mag: false}}")
    Path("link.csv").symlink_to("in.csv")
    before = files()
    assert mekf(line) == 2
    assert cause in capsys.readouterr().err
    assert files() == before


@pytest.mark.parametrize("command", ["run in.csv --out out.csv", "convert in.csv --out bag"])
def test_a_write_that_fails_leaves_nothing(command):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    save_csv()
    process = start(f"-m mekf_ros.cli.main {command}", preexec_fn=limit_files)
    error = process.communicate(timeout=60)[1]
    assert process.returncode == 2 and "cannot write" in error and "Traceback" not in error
    assert os.listdir() == ["in.csv"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_nothing(number):
    Path("in.csv").write_text("t,gx,gy,gz\n" + "0,0,0,0\n" * 3_000_000)
    process = start(
        "-m mekf_ros.cli.main convert in.csv --out bag",
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while process.poll() is None and not list(Path().glob(".*/bag/*")):
        time.sleep(0.01)
    process.send_signal(number)
    error = process.communicate(timeout=60)[1]
    assert process.returncode == 128 + number and "Traceback" not in error
    assert os.listdir() == ["in.csv"]


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_imports_nothing_heavy(command):
    process = start(f"-X importtime -m mekf_ros.cli.main {command} --help")
    imports = process.communicate(timeout=60)[1]
    assert process.returncode == 0
    assert not re.search(r"\b(numpy|scipy|numba|rclpy|rosbags|matplotlib)\b", imports)
