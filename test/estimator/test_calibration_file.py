"""Keeping what was learnt of the sensors for the next start."""

import os

import numpy as np
import pytest
import scenes

from mekf_ros import Estimator
from mekf_ros.parameters.settings import load_settings, read_config

IRON = np.array([25e-6, -30e-6, 10e-6])


def uncalibrated(duration, motion=scenes.turning, seed=0):
    scene = scenes.robot(duration, motion, 25.0, bias=np.radians([2.0, -1.0, 3.0]), seed=seed)
    scene.vectors["mag"] += IRON
    return scene


@pytest.fixture(scope="module")
def taught():
    return uncalibrated(40.0).live()[1]


def test_the_next_start_is_right_at_once(taught, tmp_path):
    path = taught.save_calibration(tmp_path / "new" / "imu.yaml")
    saved = load_settings(path)
    np.testing.assert_allclose(np.degrees(saved.initial_bias), [2.0, -1.0, 3.0], atol=0.2)
    np.testing.assert_allclose(
        [saved.mag_bias_x, saved.mag_bias_y, saved.mag_bias_z], IRON, atol=2e-6
    )
    assert {"initial_gyro_errors", "initial_accel_bias"} <= saved.given
    scene = uncalibrated(2.0, scenes.still, seed=1)
    assert scene.error(scene.offline())[-1] > 30.0
    options = {"calibration_file": str(path)}
    for result in (scene.offline(**options), scene.live(**options)[0]):
        assert scene.error(result)[-1] < 3.0


def test_a_stale_file_does_not_trap_the_filter(taught, tmp_path):
    path = str(taught.save_calibration(tmp_path / "imu.yaml"))
    scene = scenes.robot(50.0, rate=25.0, bias=-0.02)
    result = scene.offline(calibration_file=path)
    assert scene.error(result)[scene.during(40.0)].max() < 2.0
    assert abs(result.mag_bias[-1]).max() < 2e-6
    scene = scenes.robot(15.0, scenes.still, 25.0, start=(0, 0, 0), bias=-0.05)
    result = scene.offline(calibration_file=path, use_mag=False)
    np.testing.assert_allclose(result.bias[-1], -0.05, atol=1e-3)


def test_the_gyro_s_errors_and_the_accelerometer_s_bias_are_applied_as_documented():
    errors = np.array([[0.03, 0.01, 0.0], [0.0, -0.02, 0.01], [-0.02, 0.0, 0.04]])
    scene = scenes.robot(6.0, start=(0, 0, 0), bias=0.0)
    clean = scene.offline(use_mag=False)
    scene.gyro = scene.gyro @ np.linalg.inv(np.eye(3) - errors).T
    scene.accel += [0.3, -0.2, 0.1]
    result = scene.offline(
        use_mag=False, initial_gyro_errors=errors.ravel(), initial_accel_bias=[0.3, -0.2, 0.1]
    )
    assert scenes.apart(result.orientation, clean.orientation).max() < 0.15


def test_iron_that_no_turn_has_shown_is_not_saved():
    _, estimator = uncalibrated(3.0, scenes.still).live(mag_bias_y=1e-6)
    assert [estimator.calibration()[f"mag_bias_{axis}"] for axis in "xyz"] == [0.0, 1e-6, 0.0]


def test_other_parameters_in_the_file_stay(taught, tmp_path):
    path = tmp_path / "imu.yaml"
    path.write_text("mekf:\n  ros__parameters:\n    declination: 0.1\n    mag_bias_x: 1.0\n")
    assert read_config(taught.save_calibration(path)) == {
        **taught.calibration(),
        "declination": 0.1,
    }
    path.write_text(shared := path.read_text() + "other:\n  ros__parameters:\n    speed: 1\n")
    with pytest.raises(ValueError, match="several sections"):
        taught.save_calibration(path)
    assert path.read_text() == shared


@pytest.mark.parametrize("text", ["\x00{[", "/**:\n  ros__parameters:\n    initial_bias: [1]\n"])
def test_a_broken_file_is_ignored_with_a_warning_and_kept_aside(text, taught, tmp_path, caplog):
    path = tmp_path / "imu.yaml"
    path.write_text(text)
    assert Estimator(calibration_file=str(path)).settings.initial_bias == [0.0, 0.0, 0.0]
    assert "calibration_file is ignored" in caplog.text
    assert read_config(taught.save_calibration(path)) == taught.calibration()
    assert (tmp_path / "imu.yaml.bak").read_text() == text


def test_a_failed_save_names_its_cause_and_leaves_the_old_file(taught, tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="set calibration_file"):
        taught.save_calibration()
    with pytest.raises(ValueError, match="nothing has been learnt"):
        Estimator(calibration_file=str(tmp_path / "imu.yaml")).save_calibration()
    path = taught.save_calibration(tmp_path / "imu.yaml")
    path.write_text(before := path.read_text() + "# mine\n")

    def disk_full(_):
        raise OSError(28, os.strerror(28))

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(ValueError, match="No space left"):
        taught.save_calibration(path)
    assert [each.read_text() for each in tmp_path.iterdir()] == [before]
