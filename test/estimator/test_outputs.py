"""Beside the attitude: the relative orientation, the heading's status, and corrected readings."""

import math

import numpy as np
import pytest
import scenes
from scenes import G, apart, messages
from scipy.spatial.transform import Rotation

from mekf_ros import Estimator, estimate
from mekf_ros.estimator.heading import HeadingGate, judge_heading
from mekf_ros.estimator.inbox import take
from mekf_ros.sensors.context import Reading
from mekf_ros.sensors.table import BODY_VELOCITY, WORLD_VELOCITY

ON_END = (0.3, -np.pi / 2, 2.0)
IRON = np.array([15e-6, -12e-6, 5e-6])


def rest_then_turning(t):
    return scenes.turning(t) * np.clip(t - 5.0, 0.0, 1.0)[:, None]


def drift(scene, relative):
    """Degrees by which the relative world has turned about the vertical since the first row."""
    world = Rotation.from_quat(relative) * scene.truth.inv()
    _, _, z, w = (world * world[0].inv()).as_quat().T
    return np.degrees(np.unwrap(np.angle((w + 1j * z) ** 2)))  # alike for q and −q


def assert_same_tilt(first, second):
    ups = [Rotation.from_quat(each).inv().apply([0, 0, 1]) for each in (first, second)]
    np.testing.assert_allclose(*ups, atol=1e-9)


def drive(scene, lateness=0, events=None, **parameters):
    """Live. Gives the estimator, and each row's orientation, relative one and its covariance."""
    estimator, rows = Estimator(**parameters), []
    for row, stamp in enumerate(scene.t):
        (events or {}).get(row, lambda _: None)(estimator)
        if row >= lateness:
            estimator.add_mag(scene.t[row - lateness], scene.vectors["mag"][row - lateness])
        answer = estimator.add_imu(stamp, scene.gyro[row], scene.accel[row])
        rows.append((answer.orientation, *estimator.relative()))
    return estimator, *map(np.array, zip(*rows))


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("start", [(0.2, -0.1, 1.0), (np.pi, 0.4, -2.0), ON_END])
def test_the_relative_yaw_starts_at_zero_and_does_not_step_as_iron_and_north_are_found(
    start, smooth
):
    scene = scenes.robot(16.0, rest_then_turning, start=start, bias=0.005)
    scene.vectors["mag"] += IRON
    scene.vectors["mag"][:100] = np.nan
    result = scene.offline(smooth=smooth)
    x_axis = Rotation.from_quat(result.relative_orientation[0]).apply([1, 0, 0])
    assert abs(x_axis[1]) < 1e-9 < x_axis[0]
    assert_same_tilt(result.relative_orientation, result.orientation)
    turned = drift(scene, result.relative_orientation)
    assert abs(np.diff(turned)).max() < 0.05
    assert abs(turned).max() < (0.3 if smooth else 1.5)
    assert smooth or np.ptp(drift(scene, result.orientation)) > 20.0


@pytest.mark.parametrize("lateness", [0, 8])
@pytest.mark.parametrize("event", ["reset", "loop", "clock set", "configure", "bad state"])
def test_the_relative_yaw_rides_out_restarts(event, lateness):
    def spoil(estimator):
        estimator._horizon.catch_up()
        estimator._engine.mode.belief.attitude = (math.nan,) * 4

    scene = scenes.robot(6.0, lambda t: 0.1 * scenes.turning(t), start=ON_END, bias=0.0)
    scene.t[200:] += {"loop": -1e3, "clock set": 1e8}.get(event, 0.0)
    actions = {
        "reset": Estimator.reset,
        "configure": lambda estimator: estimator.configure(yaw_offset=2.0),
        "bad state": spoil,
    }
    events = {200: actions[event]} if event in actions else {}
    _, orientation, relative, covariance = drive(scene, lateness, events)
    assert abs(np.diff(drift(scene, relative))).max() < 0.2
    assert_same_tilt(relative[220:], orientation[220:])
    assert np.linalg.eigvalsh(covariance.reshape(-1, 3, 3)).min() > 0.0


def test_the_relative_yaw_has_the_variance_of_its_own_drift_however_seldom_it_is_asked_for():
    scene = scenes.robot(12.0, rest_then_turning, bias=0.005)
    _, _, relative, covariance = drive(scene)
    stddev = np.degrees(np.sqrt(covariance[:, 8]))
    assert np.all(np.diff(stddev) > -0.01) and stddev[0] < 0.01 < stddev[-1] < 10.0
    assert np.all(abs(drift(scene, relative)) < 3.0 * stddev + 0.01)
    assert apart(relative, scene.offline().relative_orientation).max() < 1e-6
    assert apart(scene.live()[1].relative()[0], relative[-1]) < 1e-9


@pytest.mark.parametrize("use_mag", [True, False])
def test_tare_makes_the_yaw_zero_and_keeps_north_and_all_that_was_learnt(use_mag):
    scene = scenes.robot(5.0, lambda t: 0.1 * scenes.turning(t))
    _, plain, *_ = drive(scene, use_mag=use_mag)
    _, tared, relative, _ = drive(scene, events={200: Estimator.tare}, use_mag=use_mag)
    assert abs(Rotation.from_quat(relative[200]).as_euler("xyz", degrees=True)[2]) < 0.2
    assert_same_tilt(tared, plain)
    if use_mag:
        np.testing.assert_array_equal(tared, plain)
    else:
        assert apart(tared[200], relative[200]) < 1.0 < 10.0 < apart(tared[200], plain[200])


def test_a_restart_of_the_driver_keeps_the_iron_and_the_bias():
    scene = scenes.robot(22.0, bias=0.01)
    scene.vectors["mag"] += IRON
    scene.t[1000:] -= 20.0
    result = scene.offline()
    np.testing.assert_allclose(result.mag_bias[1010], IRON, atol=2e-6)
    np.testing.assert_allclose(result.bias[1010], 0.01, atol=3e-3)
    assert np.flatnonzero(result.marks).tolist() == [1001]
    assert scene.error(result)[-1] < 3.0


def test_the_heading_is_known_from_one_moment_on_and_alike_live():
    scene, estimator, live = scenes.robot(16.0, rest_then_turning), Estimator(), []
    scene.vectors["mag"] += IRON
    for stamp, rate, force, field in zip(scene.t, scene.gyro, scene.accel, scene.vectors["mag"]):
        estimator.add_mag(stamp, field)
        estimator.add_imu(stamp, rate, force)
        live.append(estimator.heading_known)
    result = scene.offline()
    known = result.heading_known
    assert known.tolist() == live == sorted(live) and known[-1] and not known[250]
    assert scene.error(result)[known].max() < 10.0
    assert result.health.heading == "magnetic"
    assert scene.offline(smooth=True).heading_known.all()
    estimator.reset()
    assert not estimator.heading_known and estimator.health().heading == "unknown"


def test_the_heading_says_what_it_counts_from():
    scene = scenes.robot(3.0)
    assert scene.offline().health.heading == "unknown"
    without = scene.offline(use_mag=False)
    assert without.health.heading == "relative" and not without.heading_known.any()
    scene.vectors = {"attitude": scene.truth.as_quat()}
    assert scene.offline().health.heading == "true"


def test_a_stddev_that_hovers_at_the_threshold_does_not_flicker():
    gate, t = HeadingGate(), np.arange(0.0, 120.0, 0.1)
    stddev, known = 1.0 + 0.05 * np.sin(t) + 0.02 * np.sin(7.0 * t), []
    stddev[:100], stddev[-100:] = 0.5, 0.9
    for now, each in zip(t, stddev):
        judge_heading(gate, True, each**2, 1.0, now)
        known.append(gate.known)
    assert np.count_nonzero(np.diff(known)) == 3
    assert stddev[known].max() < 1.0


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize(("world", "axes"), [("enu", [1, 1, 1]), ("ned", [1, -1, -1])])
def test_acceleration_is_in_the_world_s_axes_without_gravity(world, axes, smooth):
    scene = scenes.robot(6.0, scenes.still, start=(0.5, 0.2, 0.0), bias=0.0)
    shake = np.outer(np.sin(4 * np.pi * scene.t) * scene.during(4.0), [0.0, 0.0, 2.0])
    scene.accel = (scene.accel + scene.truth.inv().apply(shake)) / G
    scene.accel[100] = np.nan
    result = scene.offline(world_frame=world, accel_unit="g", smooth=smooth)
    np.testing.assert_allclose(result.acceleration[150:], (shake * axes)[150:], atol=0.15)
    assert np.isnan(result.acceleration[100]).all()


def test_the_corrected_sample_is_in_si_units_less_the_bias():
    scene = scenes.robot(8.0, scenes.still, bias=0.008)
    scene.gyro, scene.accel = np.degrees(scene.gyro), scene.accel / G
    estimator = scene.live(gyro_unit="deg/s", accel_unit="g")[1]
    estimator.add_imu(8.0, np.degrees([0.008] * 3), scene.accel[-1])
    sample = estimator.corrected_imu()
    np.testing.assert_allclose(sample.rate, 0.0, atol=1e-3)
    np.testing.assert_allclose(sample.force, sample.gravity, atol=0.1)
    assert sample.force_scale == G
    assert 0.2 < sample.rate_variance / (2e-4**2 * 50) < 5.0
    estimator.add_imu(8.02, [math.inf, 0, 0])
    assert np.isnan([estimator.corrected_imu().rate, estimator.corrected_imu().force]).all()


def test_a_spike_is_dropped_from_the_corrected_rate():
    scene, estimator = scenes.robot(2.0, scenes.still), Estimator()
    scene.gyro[50, 1] = 35.0
    for stamp, rate, force in zip(scene.t, scene.gyro, scene.accel):
        estimator.add_imu(stamp, rate, force)
        assert estimator.corrected_imu() == estimator.corrected_imu()
        assert np.abs(estimator.corrected_imu().rate).max() < 0.02


def queued(estimator, sensor):
    take(estimator._engine.inbox, sensor, reading := Reading())
    return reading


@pytest.mark.parametrize(
    ("given", "rate"), [((), math.nan), ((0.3,), 0.3), ((math.inf,), math.nan)]
)
def test_wheels_may_give_their_yaw_rate(given, rate):
    estimator = Estimator()
    estimator.add_body_velocity(0.0, (1.0, 0.0, 0.0, *given))
    np.testing.assert_equal(queued(estimator, BODY_VELOCITY).scalar, rate)
    wheels = np.tile((1.0, 0.0, 0.0, *given), (2, 1))
    result = estimate([0.0, 0.1], np.zeros((2, 3)), body_velocity=wheels)
    sensor = result.health.sensors["body_velocity"]
    assert (sensor.received, sensor.skipped) == (2, {})


@pytest.mark.parametrize("unstated", [0.0, -1.0, math.nan])
@pytest.mark.parametrize("axis", [0, 2])
def test_a_twist_keeps_the_variances_that_it_states(unstated, axis):
    estimator, variances = Estimator(), np.array([0.04, 0.09, 0.16])
    variances[axis] = unstated
    estimator.add_world_velocity(0.0, (1.0, 0.0, 0.0), np.diag(variances).ravel())
    variances[axis] = 0.0
    assert queued(estimator, WORLD_VELOCITY).covariance == tuple(np.diag(variances).ravel())


def test_a_parked_receiver_without_a_course_is_no_problem():
    scene = scenes.robot(10.0, scenes.still)
    velocity = scene.vectors["world_velocity"] = np.full((len(scene.t), 3), np.nan)
    velocity[::10] = (math.nan, math.nan, 0.0)
    velocity[:50:10] = 0.0
    estimator = scene.live()[1]
    assert messages(estimator) == ""
    for health in (estimator.health(), scene.offline().health):
        assert (health.state, health.sensors["world_velocity"].received) == ("tracking", 5)
