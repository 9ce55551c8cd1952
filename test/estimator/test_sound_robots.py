"""Ordinary robots with sound sensors, whose motion shows less than a filter would like."""

import numpy as np
import pytest
import scenes
from scenes import FIELD, messages, still
from scipy.spatial.transform import Rotation

from mekf_ros import estimate
from mekf_ros.simulation.robot import simulate_robot

pytestmark = pytest.mark.compiled
LEVEL = (0, 0, 0)


def yaw_stddev(result):
    return np.degrees(np.sqrt(result.covariance[:, 2, 2]))


def swinging(amplitude, frequency):
    """About y, after 5 s at rest."""
    return lambda t: np.outer(
        (t > 5) * amplitude * frequency * np.sin(frequency * (t - 5)), [0, 1, 0]
    )


def place_on_a_lever(scene, lever):
    """Adds the acceleration of an IMU that is not at the pivot. Returns its path."""
    path, period = scene.truth.apply(lever), scene.t[1] - scene.t[0]
    acceleration = np.gradient(np.gradient(path, period, axis=0), period, axis=0)
    scene.accel += scene.truth.inv().apply(acceleration)
    return path


def test_a_slow_swing_on_an_arm_hardly_tilts():
    scene = scenes.robot(60.0, swinging(0.6, 1.0), start=LEVEL)
    place_on_a_lever(scene, [0.5, 0.0, 0.0])
    assert np.sqrt(np.mean(scene.tilt_error(scene.offline(use_mag=False)) ** 2)) < 1.5


@pytest.mark.parametrize("yaw", [-2.0, 0.5, 2.5])
@pytest.mark.long
def test_a_swing_in_one_plane_teaches_no_hard_iron(yaw):
    scene = scenes.robot(90.0, swinging(0.25, 2.0), start=(0, 0, yaw))
    path = place_on_a_lever(scene, [0.0, 0.0, -1.0])
    gradient = np.random.default_rng(0).normal(0.0, 1.5e-6, (3, 3))
    scene.vectors["mag"] += scene.truth.inv().apply((path - path[0]) @ gradient)
    scene.vectors["mag"] *= [1.02, 0.98, 1.01]
    result = scene.offline()
    assert scene.error(result)[scene.during(10.0)].max() < 10.0


@pytest.mark.long
def test_a_robot_that_always_curves_teaches_no_vertical_bias():
    def weaving(t):
        curve = 0.012 + 0.08 * np.sin(0.3 * t) + 0.03 * np.sin(1.1 * t)
        return np.column_stack([0.02 * np.sin(9 * t), 0.02 * np.sin(13 * t), curve])

    scene = scenes.robot(120.0, weaving, start=LEVEL, bias=0.0)
    assert abs(scene.offline(use_mag=False).bias[:, 2]).max() < 0.25 * 0.012


@pytest.mark.parametrize("use_mag", [True, False])
def test_a_model_that_a_simulator_has_moved_is_level_again_within_15_s(use_mag):
    scene = scenes.robot(45.0, still, start=LEVEL)
    moved = scene.during(20.0)
    turn = Rotation.from_euler("xyz", [0.3, -0.2, 0.0])
    scene.accel[moved] = turn.inv().apply(scene.accel[moved])
    scene.vectors["mag"][moved] = turn.inv().apply(scene.vectors["mag"][moved])
    scene.truth = Rotation.from_quat(np.where(moved[:, None], turn.as_quat(), [0, 0, 0, 1]))
    assert scene.tilt_error(scene.offline(use_mag=use_mag))[scene.during(35.0)].max() < 2.0


def test_a_frozen_gyro_is_named_and_the_attitude_comes_back(caplog):
    scene = scenes.robot(40.0)
    frozen = scene.during(15.0, 17.0)
    scene.gyro[frozen] = scene.gyro[frozen][0]
    assert scene.error(scene.offline())[scene.during(30.0)].max() < 2.0
    assert "gyro is stuck" in caplog.text


@pytest.mark.parametrize(
    "profile", [lambda t: np.clip(t - 2.0, 0.0, 6.0), lambda t: 4.0 * np.sin(0.5 * t)]
)
def test_a_steady_spin_or_a_rounded_peak_is_no_clipping(profile, caplog):
    scene = scenes.robot(20.0, lambda t: np.outer(profile(t), [0, 0, 1]), 100.0, start=LEVEL)
    scene.gyro = np.radians(np.degrees(scene.gyro).round())
    scene.offline()
    assert "clips" not in caplog.text


def test_a_gap_while_parked_leaves_the_yaw_known():
    scene = scenes.robot(20.0, still, start=LEVEL)
    scene.drop(scene.during(10.0, 11.0))
    result = scene.offline(use_mag=False)
    assert scene.error(result)[-1] < yaw_stddev(result)[-1] < 5.0


def test_a_stale_calibration_is_admitted_until_a_turn_has_tested_it():
    scene = scenes.robot(50.0, lambda t: scenes.turning(t) * (t > 10.0)[:, None], start=LEVEL)
    result = scene.offline(mag_bias_x=12e-6)
    error, stddev = abs(scene.error_vector(result)[:, 2]), yaw_stddev(result)
    assert error[scene.during(5.0, 10.0)].min() > 25.0
    assert (error < 3.0 * stddev)[scene.during(1.0)].mean() > 0.95
    assert error[-1] < 2.0


def test_a_sound_calibration_s_stddev_never_leaps():
    scene = scenes.robot(40.0, lambda t: scenes.turning(t) * (t > 10.0)[:, None], start=LEVEL)
    scene.vectors["mag"] += [20e-6, 0.0, 0.0]
    stddev = yaw_stddev(scene.offline(mag_bias_x=20e-6))[scene.during(5.0)]
    assert stddev.max() < 1.1 * stddev[0]
    assert stddev[-1] < 3.0


@pytest.mark.parametrize(("upward", "is_named"), [(-1.0, False), (1.0, True)])
def test_a_field_whose_dip_contradicts_the_site_is_named(upward, is_named):
    scene = scenes.robot(20.0, rate=25.0)
    scene.vectors["mag"] = scene.truth.inv().apply(abs(FIELD) * [1.0, 1.0, upward])
    scene.vectors["fix"] = np.tile([48.0, 11.0, 500.0], (len(scene.t), 1))
    scene.t += 1.75e9
    assert ("dip" in messages(scene.live()[1])) == is_named


@pytest.mark.parametrize(
    ("motion", "duration", "model"),
    [("ground", 30.0, "wheeled"), ("drone", 40.0, "multirotor"), ("handheld", 30.0, "free")],
)
def test_the_data_choose_the_motion_model_and_platform_overrules_them(motion, duration, model):
    samples = simulate_robot(motion, 0, duration, 50.0)
    readings = samples.t, samples.gyro, samples.accel
    assert estimate(*readings, use_mag=False).health.platform == model
    assert estimate(*readings, use_mag=False, platform="free").health.platform == "free"


@pytest.mark.parametrize("seed", range(3))
def test_a_steady_turn_with_a_large_bias_teaches_no_iron(seed):
    def turn(t):
        return np.tile([0.0, 0.0, 0.3], (len(t), 1))

    scene = scenes.robot(60.0, turn, bias=np.radians([0.0, 0.0, 5.0]), seed=seed)
    result = scene.offline()
    assert np.linalg.norm(result.mag_bias[-1]) < 0.1 * np.linalg.norm(FIELD)
    assert scene.error(result)[scene.during(40.0)].max() < 2.0


def test_a_field_that_drifts_widens_the_yaw():
    scene = scenes.robot(120.0, scenes.turning)
    drift = np.outer((scene.t - 40.0).clip(0.0) / 80.0, [10e-6, 10e-6, 10e-6])
    scene.vectors["mag"] += scene.truth.inv().apply(drift)
    result = scene.offline()
    assert 8.0 < scene.error(result)[-1] < 3.0 * yaw_stddev(result)[-1]


def test_a_long_run_up_that_drags_the_tilt_widens_its_covariance():
    scene = scenes.robot(80.0, lambda t: 0.05 * np.sin(np.outer(t, [5, 7, 3])), start=LEVEL)
    pushed = scene.during(30.0, 60.0)
    scene.accel[pushed] += scene.truth[pushed].inv().apply([0.5, 0.0, 0.0])
    result = scene.offline(use_mag=False)
    stddev = np.degrees(np.sqrt(result.covariance[:, 0, 0] + result.covariance[:, 1, 1]))
    dragged = scene.during(42.0, 52.0)
    assert scene.tilt_error(result)[dragged].min() > 1.0
    assert stddev[dragged].mean() > 2.0 * stddev[scene.during(25.0, 30.0)].mean()
    assert np.all(scene.tilt_error(result)[dragged] < 3.0 * stddev[dragged])
