"""A satellite's telemetry through `mekf run` and `mekf calibrate`."""

import re
from pathlib import Path

import numpy as np
import pytest
import yaml

from mekf_ros.cli.main import main
from mekf_ros.recordings import write_bag
from mekf_ros.simulation.cubesat import TLE, Cubesat, fly_cubesat

pytest.importorskip("sgp4")
pytest.importorskip("matplotlib")
WITH_TLE = ["--config", "cubesat", "-p", "tle:=sat.tle"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sat.tle").write_text(TLE)


def downlink(duration, unit=1.0, **flaws):
    flight = fly_cubesat(Cubesat(rate=0.5, **flaws), 0, duration)
    samples, sun = flight.samples, np.full((len(flight.samples.t), 3), np.nan)
    sun[flight.sky.sunlit] = samples.sun.vectors
    rows = np.column_stack([samples.t, samples.gyro, unit * samples.mag.vectors, sun])
    np.savetxt("sat.csv", rows, delimiter=",", header="t,gx,gy,gz,mx,my,mz,sx,sy,sz", comments="")
    return flight


def calibration():
    parameters = yaml.safe_load(Path("mag.yaml").read_text())["/**"]["ros__parameters"]
    iron = np.array([parameters[f"mag_bias_{axis}"] for axis in "xyz"])
    return iron, np.reshape(parameters["mag_soft_iron"], (3, 3))


@pytest.mark.compiled
def test_the_summary_shows_residuals_eclipses_and_the_offset(capsys):
    flight = downlink(1800.0, start=0.0)
    assert main(["run", "sat.csv", *WITH_TLE, "--out", "out.csv", "--plot", "out.png"]) == 0
    said = capsys.readouterr().out
    assert 0.3 < float(re.search(r"mag: median ([\d.]+)°", said)[1]) < 1.2
    assert 0.8 < float(re.search(r"sun: median ([\d.]+)°", said)[1]) < 1.6
    assert "1, of 10 minutes" in said
    offset = yaml.safe_load(re.search(r"Mag offset (\[.*\])", said)[1])
    np.testing.assert_allclose(np.array(offset, float), flight.hard_iron, atol=0.5e-6)
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("command", [["run", "--out", "out"], ["calibrate", "--out", "out"]])
def test_a_damaged_tle_writes_nothing(command, capsys):
    downlink(20.0)
    Path("sat.tle").write_text(TLE.replace("97.45", "97.46"))
    assert main([*command, "sat.csv", *WITH_TLE]) == 2
    assert "checksum" in capsys.readouterr().err and not Path("out").exists()


@pytest.mark.parametrize("unit", [1e6, 4.4e7])
def test_an_orbit_is_calibrated_against_the_known_strength(unit):
    flight = downlink(5700.0, unit, mag_offset=100e-6, mag_matrix=0.05, mag_noise=0.1e-6)
    rows = np.loadtxt("sat.csv", delimiter=",", skiprows=1)
    rows[::50, 4:7] *= 3.0
    np.savetxt("sat.csv", rows, delimiter=",", header="t,gx,gy,gz,mx,my,mz,sx,sy,sz", comments="")
    assert main(["calibrate", "sat.csv", "-p", "tle:=sat.tle", "--out", "mag.yaml"]) == 0
    iron, soft_iron = calibration()
    np.testing.assert_allclose(iron / unit, flight.hard_iron, atol=0.1e-6)
    corrected = (unit * flight.samples.mag.vectors - iron) @ soft_iron.T
    gain = np.linalg.norm(corrected, axis=1) / np.linalg.norm(flight.sky.field, axis=1)
    assert gain.std() / gain.mean() < 0.005
    assert gain.mean() == pytest.approx(unit, rel=0.002 if unit == 1e6 else 0.1)


def test_a_bag_is_calibrated_by_the_tle_that_it_states(capsys):
    flight = fly_cubesat(Cubesat(rate=0.5), 0, 3000.0)
    write_bag([flight.samples], "bag", parameters={"tle": TLE})
    assert main(["calibrate", "bag", "--out", "mag.yaml"]) == 0
    assert "on average" in capsys.readouterr().out
    np.testing.assert_allclose(calibration()[0], flight.hard_iron, atol=0.5e-6)


def test_a_short_pass_without_a_turn_is_refused(capsys):
    downlink(300.0, motion="still", start=0.0)
    assert main(["calibrate", "sat.csv", *WITH_TLE, "--out", "mag.yaml"]) == 2
    assert "turned too little" in capsys.readouterr().err


def test_only_an_earlier_calibration_is_replaced(capsys):
    downlink(3000.0)
    command = ["calibrate", "sat.csv", *WITH_TLE, "--out", "mag.yaml"]
    own = "mekf:\n  ros__parameters:\n    mag_bias_x: 1.0\n    max_delay: 2.0\n"
    Path("mag.yaml").write_text(own)
    assert main(command) == 2
    assert "max_delay" in capsys.readouterr().err and Path("mag.yaml").read_text() == own
    assert main([*command, "--force"]) == 0
    assert main(command) == 0
