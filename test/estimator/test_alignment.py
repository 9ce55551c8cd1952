"""Alignment mode on a car that drives off, at an unknown site, or with a gyro that falls short."""

import functools
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mekf_ros import Estimator, estimate
from mekf_ros.recordings import open_recording
from mekf_ros.simulation import velocity_faults as faults
from mekf_ros.simulation.car import simulate_car
from mekf_ros.simulation.journey import simulate_journey

pytestmark = pytest.mark.long

PER_HOUR = math.radians(1.0) / 3600.0


journey = functools.cache(functools.partial(simulate_journey, rate=25.0))
parked = functools.cache(simulate_car)


def align(samples, gyro=None, accel=None, **options):
    """The result, the error about east, north and up, and the yaw's σ, in degrees."""
    for name, value in options.items():
        options[name] = (value.t, value.vectors) if hasattr(value, "vectors") else value
    gyro, accel = (
        (samples.gyro if gyro is None else gyro),
        samples.accel if accel is None else accel,
    )
    result = estimate(samples.t, gyro, accel, config="car", **options)
    error = Rotation.from_quat(result.orientation) * Rotation.from_quat(samples.truth.vectors).inv()
    return result, np.degrees(error.as_rotvec()), np.degrees(np.sqrt(result.covariance[:, 2, 2]))


def tilt(error):
    return np.hypot(error[:, 0], error[:, 1])


@pytest.mark.parametrize(("axis", "push", "lasts"), [(0, 1.0, 15), (1, -1.0, 15), (1, 0.15, 40)])
def test_the_real_car_keeps_its_heading_when_it_drives_off(data_dir, axis, push, lasts):
    samples = open_recording(data_dir / "car" / "lasergyro.imu").load()
    t, gyro, accel = samples.t[:50_000], samples.gyro[:50_000], samples.accel[:50_000]
    accel[(t > 300.0) & (t <= 300.0 + lasts), axis] += push
    result = estimate(t, gyro, accel, config="car", latitude_deg=34.246048)
    assert np.abs(np.degrees(result.rpy[t > 300.0, 2]) + 90.587).max() < 0.05
    assert (result.health.state, result.health.restarts) == ("tracking", 0)


def test_the_gyro_holds_the_attitude_over_a_drive_and_alignment_then_resumes(caplog):
    samples = journey(0, 700.0, 200.0)
    result, error, sigma = align(samples, latitude_deg=48.0)
    assert np.abs(error[samples.t > 200.0, 2]).max() < 0.1
    assert tilt(error)[samples.t > 200.0].max() < 0.06
    assert sigma[-1] < 0.7 * sigma[samples.t > 430.0][0]
    assert result.health.state == "tracking"
    assert "the vehicle moves" in caplog.text


@pytest.mark.parametrize("aid", ["body_velocity", "world_velocity"])
def test_a_velocity_keeps_the_tilt_on_the_way(aid, caplog):
    samples = journey(0, 700.0, 200.0)
    _, error, _ = align(samples, latitude_deg=48.0, **{aid: getattr(samples, aid)})
    assert np.abs(error[samples.t > 200.0, 2]).max() < 0.2
    assert tilt(error)[samples.t > 200.0].max() < 0.012
    assert not caplog.text


def test_the_smoother_has_north_from_the_start_of_a_journey():
    samples = journey(0, 700.0, 200.0)
    _, error, _ = align(samples, fix=samples.fix, body_velocity=samples.body_velocity, smooth=True)
    assert np.abs(error).max() < 0.1


def test_gnss_aligns_a_car_that_is_already_moving():
    samples = journey(2, 200.0, -20.0)
    _, error, sigma = align(samples, world_velocity=samples.world_velocity, fix=samples.fix)
    later = samples.t > 30.0
    assert tilt(error)[later].max() < 0.15
    assert np.all(np.abs(error[later, 2]) < np.minimum(3.0 * sigma[later], 1.0))


@pytest.mark.parametrize("fault", ["zeros", "frozen", "slip", "multipath"])
def test_a_false_velocity_does_not_cost_the_heading(fault):
    samples = journey(0, 700.0, 200.0)
    wheels, random = samples.body_velocity, np.random.default_rng(0)
    aid = {
        "zeros": {"body_velocity": faults.zeroed(wheels)},
        "frozen": {"body_velocity": faults.frozen(wheels, 240.0)},
        "slip": {"body_velocity": faults.slipping(wheels, 300.0, 306.0, 4.0)},
        "multipath": {"world_velocity": faults.with_multipath(samples.world_velocity, random)},
    }[fault]
    result, error, _ = align(samples, latitude_deg=48.0, **aid)
    assert np.abs(error[samples.t > 200.0]).max() < 0.3
    assert result.health.restarts == 0


@pytest.mark.parametrize(
    ("aid", "matrix"),
    [
        ("world_velocity", [[0, 1, 0], [1, 0, 0], [0, 0, -1]]),
        ("world_velocity", 3.6 * np.eye(3)),
        ("body_velocity", -np.eye(3)),
    ],
)
def test_a_miswired_velocity_is_excluded_and_does_no_harm(aid, matrix, caplog):
    samples = journey(0, 700.0, 200.0)
    stream = getattr(samples, aid)
    result, error, _ = align(
        samples, latitude_deg=48.0, **{aid: (stream.t, stream.vectors @ matrix)}
    )
    assert result.health.sensors[aid].status == "excluded"
    assert f"{aid} is" in caplog.text and result.health.restarts == 0
    assert np.abs(error[samples.t > 260.0]).max() < 0.15


def test_a_cruise_as_smooth_as_a_stay_is_not_taken_for_one():
    """At 20 m/s to the north, the Earth's curve would pass for 3.7° of heading."""

    def northwards(t, random):
        speed = np.clip(t, 0.0, 20.0)
        return Rotation.from_rotvec(np.zeros((len(t), 3))), np.outer(speed, (0.0, 1.0, 0.0))

    samples = simulate_journey(0, 600.0, 200.0, rate=10.0, route=northwards)
    assert np.abs(align(samples, latitude_deg=48.0)[1][samples.t > 200.0, 2]).max() < 0.15


def test_a_vehicle_that_always_sways_hard_still_aligns():
    samples = parked(3, 300.0, 48.0)
    rocking = Rotation.from_quat(samples.truth.vectors).inv()
    rocking = rocking.apply(np.outer(0.4 * np.cos(4.0 * samples.t), (1.0, 0.0, 0.0)))
    result, error, _ = align(samples, accel=samples.accel + rocking, latitude_deg=48.0)
    assert abs(error[-1, 2]) < 0.3
    assert result.health.state == "tracking"


@pytest.mark.parametrize("latitude", [48.0, -20.0])
def test_a_missing_latitude_is_named_and_the_gyro_is_not_blamed(latitude, caplog):
    result, error, sigma = align(parked(3, 300.0, latitude))
    assert [problem.key for problem in result.health.problems] == ["fix_no_site"]
    assert "latitude_deg" in caplog.text
    assert "gyro" not in caplog.text
    assert abs(error[-1, 2]) < sigma[-1]


@pytest.mark.parametrize("arrival", [1.0, 60.0])
def test_a_fix_supplies_the_site(arrival, caplog):
    fix = ([arrival], [[-20.0, 130.0, 0.0]])
    result, error, _ = align(parked(3, 300.0, -20.0), fix=fix)
    assert abs(error[-1, 2]) < 0.1
    assert result.health.state == "tracking"
    assert ("latitude_deg" in caplog.text) == (arrival > 3.0)


def test_the_site_outlives_a_reset_and_fixes_off_the_globe_are_skipped():
    samples, estimator = parked(3, 300.0, 48.0), Estimator("car")
    for fix in ([48.0, 11.0, 0.0], [0.0, 0.0, 0.0], [480000000.0, 11.0, 0.0], [np.nan, 11.0, 0.0]):
        estimator.add_fix(0.0, fix)
    assert sum(estimator.health().sensors["fix"].skipped.values()) == 3
    for row in range(600):
        estimator.add_imu(samples.t[row], samples.gyro[row], samples.accel[row])
        if row == 100:
            estimator.reset()
    assert estimator.health().problems == []


@pytest.mark.parametrize("bias", [(1.0, 1.0, 1.0), (-1.0, 0.3, 0.0), (0.2, -1.0, 0.0)])
def test_an_undeclared_bias_is_found_against_the_earths_rate(bias, caplog):
    samples = parked(3, 300.0, 48.0)
    in_body = Rotation.from_quat(samples.truth.vectors[0]).inv().apply(bias)
    _, error, sigma = align(samples, samples.gyro + PER_HOUR * in_body, latitude_deg=48.0)
    assert 1.0 < abs(error[-1, 2]) < 3.0 * sigma[-1] < 40.0
    assert "the Earth's level rate" in caplog.text


@pytest.mark.parametrize("declared", [0.0, 100.0])
def test_a_gyro_that_cannot_find_north_is_told_so(declared, caplog):
    samples = parked(3, 300.0, 48.0)
    gyro = samples.gyro + PER_HOUR * np.array([100.0, -60.0, 80.0])
    _, error, sigma = align(
        samples, gyro, latitude_deg=48.0, initial_bias_stddev=declared * PER_HOUR
    )
    assert "this gyro cannot find north" in caplog.text
    assert sigma[samples.t > 30.0].min() > 90.0
    assert tilt(error)[samples.t > 60.0].max() < 0.5


@pytest.mark.parametrize("seed", range(3))
def test_a_sound_gyro_raises_no_warning(seed, caplog):
    align(simulate_journey(seed, 900.0, 900.0, rate=10.0), latitude_deg=48.0)
    assert not caplog.text
