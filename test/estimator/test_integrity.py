"""A robot's aids do no harm. `benchmarks/harm.py` has the full draws.

The tests that are not marked run without numba too.
"""

import functools
import importlib
import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mekf_ros.estimator.batch import Batch
from mekf_ros.estimator.samples import Samples, Stream
from mekf_ros.parameters.settings import load_settings
from mekf_ros.simulation import velocity_faults as faults
from mekf_ros.simulation.robot import simulate_robot
from mekf_ros.simulation.routes import hover, multirotor
from mekf_ros.simulation.vehicle import simulate_vehicle


@pytest.fixture
def harm(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module("harm")


@functools.cache
def drive(route, duration=130.0):
    return simulate_vehicle(route, 7, duration, 20.0, size=0.3)


class Run:
    def __init__(self, samples, parameters=None, **aids):
        batch = Batch(load_settings("robot", {"use_mag": "mag" in aids, **(parameters or {})}))
        self.result = batch.finish(Samples(samples.t, samples.gyro, samples.accel, **aids))
        self.warnings = " | ".join(problem.message for problem in batch.problems.values())
        self.sensors = batch.health().sensors
        self.status = {name: each.status for name, each in self.sensors.items()}
        error = Rotation.from_quat(self.result.orientation)
        _, _, z, w = (error * Rotation.from_quat(samples.truth.vectors).inv()).as_quat().T
        self.yaw = np.degrees(np.angle((w + 1j * z) ** 2))
        self.tilt = np.degrees(2.0 * np.arccos(np.hypot(w, z).clip(max=1.0)))
        self.yaw_sigma = np.degrees(np.sqrt(self.result.covariance[:, 2, 2]))


@pytest.mark.long
def test_a_corrupt_aid_is_named_and_does_no_harm(harm):
    found = {str(draw): harm.harm(draw) for draw in itertools.islice(harm.draws(), 50)}
    failed = {draw: flaws for draw, flaws in found.items() if flaws}
    assert len(failed) <= 0.1 * len(found), failed


@pytest.mark.long
def test_no_sound_aid_is_excluded(harm):
    for scene, aids in harm.AIDS.items():
        samples = harm.scene_of(scene, 0)
        streams = {aid: getattr(samples, aid) for aid in aids}
        run = Run(samples, sun_reference=Stream(samples.t[:1], harm.SUN[None]), **streams)
        assert (run.result.marks >> 1 == 0).all(), scene
        assert {run.status[aid] for aid in aids} == {"admitted"}, scene


def test_motion_capture_with_y_up_is_excluded_and_its_world_is_given():
    samples = simulate_robot("handheld", 1, 22.0, 20.0, initial_rest=1.0)
    seen = Rotation.from_euler("x", -90, degrees=True) * Rotation.from_quat(samples.truth.vectors)
    run = Run(samples, attitude=Stream(samples.t, seen.as_quat()))
    assert run.warnings.startswith("attitude has a world that is turned by 90°")
    assert run.warnings.endswith("set attitude_world to [0.7071, 0.0, 0.0, 0.7071]")
    np.testing.assert_allclose(run.tilt[100:], Run(samples).tilt[100:], atol=0.05)
    assert run.yaw_sigma[-1] > 90.0
    world = {"attitude_world": [0.7071, 0.0, 0.0, 0.7071]}
    mended = Run(samples, world, attitude=Stream(samples.t, seen.as_quat()))
    assert (mended.status["attitude"], mended.warnings) == ("admitted", "")
    assert max(mended.tilt[-1], abs(mended.yaw[-1])) < 0.5


def test_a_frozen_sensor_is_named_and_admitted_again():
    samples = simulate_robot("handheld", 2, 55.0, 20.0, initial_rest=1.0)
    run = Run(samples, attitude=faults.frozen(samples.truth, 10.0, 38.0))
    assert "attitude is frozen" in run.warnings
    assert "gyro " not in run.warnings.replace("gyro's", "")
    assert run.status["attitude"] == "admitted"
    assert max(run.tilt[-1], abs(run.yaw[-1])) < 0.5


def test_gnss_in_ned_never_turns_the_compass():
    samples = drive("car", 65.0)
    gnss = Stream(
        samples.world_velocity.t, samples.world_velocity.vectors[:, [1, 0, 2]] * (1, 1, -1)
    )
    run = Run(samples, mag=samples.mag, world_velocity=gnss)
    assert "world_velocity is mirrored" in run.warnings
    assert run.warnings.endswith("set world_velocity_frame to ned")
    assert abs(run.yaw - Run(samples, mag=samples.mag).yaw).max() < 1.0
    mended = Run(samples, {"world_velocity_frame": "ned"}, mag=samples.mag, world_velocity=gnss)
    assert abs(mended.yaw[-1]) < 2.0


@pytest.mark.parametrize("columns", [3, 4])
@pytest.mark.parametrize("speed", [0.0, 0.1])
def test_a_slow_turn_with_sound_wheels_is_no_bias(speed, columns):
    def route(t, random):
        moving = np.clip(t / 2.0, 0.0, 1.0)
        attitude = Rotation.from_rotvec(
            np.outer(np.cumsum(0.04 * moving) * (t[1] - t[0]), (0, 0, 1))
        )
        return attitude, attitude.apply(np.outer(speed * moving, (1.0, 0.0, 0.0)))

    samples = simulate_vehicle(route, 1, 35.0, 20.0, initial_rest=10.0, size=0.1, yaw_rate=True)
    wheels = Stream(samples.body_velocity.t, samples.body_velocity.vectors[:, :columns])
    assert np.ptp(np.unwrap(Run(samples, body_velocity=wheels).yaw[40:], period=360.0)) < 2.0


@pytest.mark.long
def test_gnss_is_used_again_after_a_burst_of_noise():
    samples = drive("car")
    t, vectors = samples.world_velocity.t, samples.world_velocity.vectors
    noise = (
        np.random.default_rng(0).normal(0.0, 10.0, vectors.shape) * (abs(t - 57.5) < 7.5)[:, None]
    )
    run = Run(samples, world_velocity=Stream(t, vectors + noise))
    assert "world_velocity scatters" in run.warnings
    assert run.sensors["world_velocity"].rejected < 5 * 40
    assert run.tilt[-200:].max() < 0.6


@pytest.mark.long
def test_a_magnetometer_whose_iron_shows_after_gnss_has_found_north_is_used():
    samples = drive("car", 200.0)
    mag = Stream(samples.mag.t, samples.mag.vectors + np.array([12e-6, -12e-6, 5e-6]))
    run = Run(samples, mag=mag, world_velocity=faults.silent(samples.world_velocity, 120.0))
    np.testing.assert_allclose(run.result.mag_bias[-1, :2], (12e-6, -12e-6), atol=1.5e-6)
    assert abs(run.yaw[-1]) < 3.0


@pytest.mark.long
def test_antennas_that_are_across_the_vehicle_yield_to_gnss():
    samples = drive("car")
    yaw = Rotation.from_quat(samples.truth.vectors).as_euler("xyz")[:, 2] + np.pi / 2
    seen = Stream(samples.t, Rotation.from_rotvec(np.outer(yaw, (0, 0, 1))).as_quat())
    run = Run(
        samples,
        {"attitude_stddev": [1e3, 1e3, 0.005]},
        attitude=seen,
        world_velocity=samples.world_velocity,
    )
    assert "attitude_mounting, that is turned by" in run.warnings
    assert run.status["world_velocity"] == "admitted"
    assert abs(run.yaw[-400:]).max() < 3.0


@pytest.mark.long
@pytest.mark.parametrize("route", [hover, multirotor])
@pytest.mark.parametrize("seed", range(3))
def test_gnss_errors_that_last_do_not_turn_a_multirotors_compass(route, seed):
    samples = simulate_vehicle(route, seed, 100.0, 50.0, size=0.1)
    gnss = faults.with_wander(samples.world_velocity, np.random.default_rng(seed), 0.2, 3.0)
    compass = {"mag": samples.mag, "fix": samples.fix}
    added = abs(Run(samples, world_velocity=gnss, **compass).yaw) - abs(Run(samples, **compass).yaw)
    assert added.max() < 10.0


@pytest.mark.long
def test_gnss_that_is_turned_about_a_level_axis_is_excluded():
    """Its level part is nearly right, but its upward part changes where the IMU feels nothing."""
    samples = drive("car")
    turned = Rotation.from_rotvec((0.7, 0.0, 0.0)).apply(samples.world_velocity.vectors)
    run = Run(samples, world_velocity=Stream(samples.world_velocity.t, turned))
    assert run.status["world_velocity"] == "excluded"
    np.testing.assert_allclose(run.tilt[-1000:], Run(samples).tilt[-1000:], atol=0.05)


@pytest.mark.long
@pytest.mark.parametrize("up", [0.0, -1.0])
def test_gnss_needs_no_upward_part(up):
    samples = drive("multirotor")
    gnss = Stream(samples.world_velocity.t, samples.world_velocity.vectors * (1.0, 1.0, up))
    run = Run(samples, world_velocity=gnss)
    assert (run.status["world_velocity"], run.warnings) == ("admitted", "")


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_multipath_is_left_to_the_gate(seed):
    samples = drive("car")
    gnss = faults.with_multipath(samples.world_velocity, np.random.default_rng(seed))
    run = Run(samples, world_velocity=gnss)
    assert (run.result.marks >> 1 == 0).all()
    assert run.tilt[-1000:].mean() < 0.3


@pytest.mark.long
@pytest.mark.parametrize(("lag", "told"), [(0.3, False), (0.6, True)])
def test_a_long_delay_is_allowed_for_and_told(lag, told):
    samples = drive("car")
    late = Stream(samples.world_velocity.t + lag, samples.world_velocity.vectors)
    run = Run(samples, world_velocity=late)
    assert run.warnings.startswith("world_velocity is stamped about 0.7 s late") == told
    assert run.status["world_velocity"] == "admitted"
    assert abs(run.yaw[-400:]).max() < 1.5


@pytest.mark.long
def test_a_gyro_whose_bias_is_still_being_learnt_excludes_no_attitude_sensor():
    samples = simulate_vehicle("car", 7, 30.0, 20.0, initial_rest=-100.0)
    run = Run(replace(samples, gyro=samples.gyro + 0.05), attitude=samples.truth)
    assert (run.result.marks >> 1 == 0).all()


def test_a_poor_gyro_on_a_fast_arm_does_not_lock_a_sound_attitude_sensor_out(data_dir):
    with np.load(data_dir / "imus" / "more" / "abb__MPU9150_V1000_3.npz") as file:
        rows = np.isfinite(file["truth"]).all(axis=1)
        keys = ("t", "gyro", "accel", "truth")
        t, gyro, accel, truth = (file[key][rows].astype(float) for key in keys)
    samples = Samples(t, gyro, accel, truth=Stream(t, truth))
    run = Run(samples, attitude=Stream(t[::10], truth[::10]))
    assert "attitude" not in run.warnings
    assert np.mean(run.tilt) < 1.5


@pytest.mark.long
def test_when_all_aids_misfit_at_once_the_gyro_is_at_fault():
    samples = drive("car")
    gyro = samples.gyro + np.outer(abs(samples.t - 75.0) < 5.0, (0.0, 0.0, 0.3))
    aids = {"body_velocity": samples.body_velocity, "world_velocity": samples.world_velocity}
    run = Run(replace(samples, gyro=gyro), **aids)
    assert "excluded" not in run.warnings
