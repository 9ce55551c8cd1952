"""Robot mode with a sensor that is faulty or uncalibrated: one seeded scene for each kind."""

import numpy as np
import pytest
import scenes
from scenes import G, apart, still
from scipy.spatial.transform import Rotation

from mekf_ros.estimator.batch import filter_samples
from mekf_ros.parameters.settings import load_settings
from mekf_ros.sensors.mountings import SQUARE_TURNS
from mekf_ros.simulation.robot import simulate_robot

pytestmark = pytest.mark.compiled
long = pytest.mark.long


def driving(t):
    """A rest, then turns in the plane on slightly rough ground."""
    rates = [
        0.1 * np.sin(5.0 * t),
        0.1 * np.sin(7.0 * t),
        0.3 * np.sin(0.2 * t) + 0.2 * np.sin(0.5 * t),
    ]
    return np.column_stack(rates) * (t >= 2.0 * np.pi)[:, None]


def planar(duration=90.0, **options):
    return scenes.robot(duration, driving, start=(0, 0, 1), **options)


def covered(scene, result):
    stddev = np.degrees(np.sqrt(np.einsum("nii->ni", result.covariance)))
    return (abs(scene.error_vector(result)) < 3.0 * stddev).all(axis=1)


def test_a_sound_robot_gets_no_warning_and_a_yaw_stddev_near_its_error(caplog):
    scene = planar()
    result, late = scene.offline(), scene.during(45.0)
    error = np.sqrt(np.mean(scene.error_vector(result)[late, 2] ** 2))
    assert error < np.degrees(np.median(result.covariance[late, 2, 2]) ** 0.5) < 5.0 * error
    assert not caplog.text


@pytest.mark.parametrize("motion", ["ground", "handheld"])
@long
def test_a_start_in_motion_invents_no_bias(motion):
    samples = simulate_robot(motion, 2, 60.0, 50.0, (0, 0, 0), initial_rest=-1.0, mag_rate=0)
    result = filter_samples(samples, load_settings("robot", {"use_mag": False}))
    late, up = samples.t > 20.0, Rotation.from_quat(samples.truth.vectors).inv().apply([0, 0, 1])
    assert np.degrees(abs(np.cross(result.bias, up)[late])).max() < 0.5
    error = np.cross(Rotation.from_quat(result.orientation).inv().apply([0, 0, 1]), up)
    assert np.degrees(np.linalg.norm(error[late], axis=1)).max() < 2.0


@pytest.mark.parametrize("use_mag", [True, False])
@pytest.mark.parametrize(("push", "lasts"), [(3.0, 9.0), (1.5, 18.0)])
@long
def test_a_long_acceleration_after_a_rest_hardly_tilts(push, lasts, use_mag):
    def rattling(t):
        return driving(t - 10.0 + 2.0 * np.pi) * [1.0, 1.0, 0.0]

    scene = scenes.robot(50.0, rattling, start=(0, 0, 0))
    pushed = scene.during(10.0, 10.0 + lasts)
    scene.accel[pushed] += scene.truth[pushed].inv().apply([push, 0.0, 0.0])
    assert scene.tilt_error(scene.offline(use_mag=use_mag)).max() < 3.0


@pytest.mark.parametrize("bias", [-0.009, 0.005])
@long
def test_without_a_magnetometer_a_slow_turn_after_a_rest_is_no_step_in_the_bias(bias):
    turn = np.radians([0.0, 0.0, 1.0])
    scene = scenes.robot(140.0, lambda t: np.outer(t >= 20.0, turn), start=(0, 0, 0), bias=bias)
    assert scene.error(scene.offline(use_mag=False)).max() < 5.0


@pytest.mark.parametrize(
    ("iron", "limit"), [((5, 6, -2), 2.0), ((25, -35, 10), 3.0), ((-120, 80, 60), 3.0)]
)
@long
def test_hard_iron_is_learnt_in_the_plane_and_admitted_until_then(iron, limit):
    scene = planar(120.0)
    scene.vectors["mag"] += 1e-6 * np.array(iron)
    result = scene.offline()
    assert scene.error(result)[scene.during(100.0)].max() < limit
    assert scene.tilt_error(result)[scene.during(1.0)].max() < 2.0
    assert covered(scene, result).mean() > 0.9
    np.testing.assert_allclose(1e6 * result.mag_bias[-1, :2], iron[:2], atol=2.0)


@long
def test_hard_iron_is_learnt_again_when_a_payload_changes_it():
    scene = scenes.robot(100.0)
    scene.vectors["mag"] += [20e-6, 0.0, -10e-6]
    scene.vectors["mag"][scene.during(40.0)] += [-10e-6, 25e-6, 5e-6]
    result = scene.offline()
    assert scene.error(result)[scene.during(85.0)].max() < 2.0
    np.testing.assert_allclose(1e6 * result.mag_bias[-1], [10.0, 25.0, -5.0], atol=1.5)


def test_hard_iron_is_given_in_the_magnetometer_s_own_axes_and_unit():
    scene, mounting = scenes.robot(40.0), Rotation.from_rotvec([0.4, -2.0, 1.0])
    scene.vectors["mag"] = 1e6 * mounting.inv().apply(scene.vectors["mag"]) + [30.0, -20.0, 10.0]
    options = {"mag_mounting": mounting.as_quat(), "mag_bias_x": 25.0}
    np.testing.assert_allclose(scene.offline(**options).mag_bias[-1], [30, -20, 10], atol=1.5)
    assert np.all(scene.offline(**options, learn_mag_bias=False).mag_bias == [25.0, 0.0, 0.0])


def test_at_rest_only_a_calibration_makes_the_heading_sure():
    scene = scenes.robot(10.0, still)
    assert np.degrees(scene.offline().covariance[-1, 2, 2] ** 0.5) > 30.0
    assert np.degrees(scene.offline(learn_mag_bias=False).covariance[-1, 2, 2] ** 0.5) < 5.0
    untested = scene.offline(mag_bias_x=1e-9)  # it may be stale
    assert 10.0 < np.degrees(untested.covariance[-1, 2, 2] ** 0.5) < 20.0


@pytest.mark.parametrize("scene", [planar, scenes.robot])
@pytest.mark.parametrize(
    "matrix", [[[0, 1, 0], [1, 0, 0], [0, 0, -1]], [[1, 0, 0], [0, 0, -1], [0, 1, 0]]]
)
@long
def test_swapped_axes_spare_the_tilt_and_name_the_mounting_that_then_works(scene, matrix):
    scene = scene(60.0)
    scene.vectors["mag"] = scene.vectors["mag"] @ np.array(matrix) + [8e-6, -5e-6, 3e-6]
    result = scene.offline()
    assert scene.tilt_error(result)[scene.during(5.0)].max() < 2.0
    assert result.covariance[-1, 2, 2] > 1.0
    (message,) = (
        each.message for each in result.health.problems if "mag_mounting to" in each.message
    )
    mounting = [float(part) for part in message.partition("[")[2].rstrip("]").split(",")]
    assert scene.error(scene.offline(mag_mounting=mounting))[-1] < 2.0


def test_there_are_24_square_mountings():
    matrices = Rotation.from_quat(SQUARE_TURNS).as_matrix()
    np.testing.assert_allclose(matrices, matrices.round(), atol=1e-12)
    assert len(np.unique(matrices.round().astype(int), axis=0)) == len(SQUARE_TURNS) == 24


@pytest.mark.parametrize("freezes", [0.0, 30.0])
@long
def test_a_frozen_magnetometer_is_reported_and_the_gyro_carries_the_heading(freezes, caplog):
    scene = planar()
    frozen = scene.during(freezes)
    scene.vectors["mag"][frozen] = scene.vectors["mag"][frozen][0]
    result = scene.offline()
    assert "mag is stuck" in caplog.text
    assert scene.tilt_error(result)[scene.during(2.0)].max() < 1.0
    assert scene.error(result)[-1] < (3.0 if freezes else 10.0)


def test_each_spike_is_dropped_counted_and_reported(caplog):
    scene, random = planar(40.0, rate=100.0), np.random.default_rng(1)
    clean = scene.offline()
    rows = np.arange(150, 3900, 250)
    sizes = random.choice([-35.0, -4.4, 2.2, 17.0], len(rows))
    scene.gyro[rows, random.integers(0, 3, len(rows))] += sizes
    result = scene.offline()
    assert apart(result.orientation, clean.orientation).max() < 0.5
    assert result.health.sensors["gyro"].skipped == {"spike": len(rows)}
    assert "spikes" in caplog.text


def test_a_sudden_turn_that_lasts_is_no_spike():
    scene = scenes.robot(
        6.0, lambda t: np.outer((t >= 3.0) & (t < 4.0), [0, 0, 3.0]), start=(0, 0, 0)
    )
    result = scene.offline(use_mag=False)
    assert scene.error(result)[-1] < 1.0
    assert not result.health.sensors["gyro"].skipped


@pytest.mark.parametrize("gyro_range", [0.0, 4.363])
@pytest.mark.parametrize("use_mag", [True, False])
def test_clipping_names_the_range_and_widens_the_covariance(gyro_range, use_mag, caplog):
    def spin(t):
        return driving(t) + np.outer(np.sin(np.pi * np.clip((t - 20.0) / 2.0, 0, 1)), [0, 0, 7.0])

    scene = scenes.robot(40.0, spin, 200.0, start=(0, 0, 0))
    scene.gyro = scene.gyro.clip(-4.363, 4.363)
    result = scene.offline(gyro_range=gyro_range, use_mag=use_mag)
    assert "4.36 rad/s (250°/s)" in caplog.text
    assert "gyro_range" in caplog.text
    assert covered(scene, result).mean() > 0.95
    assert (scene.error if use_mag else scene.tilt_error)(result)[-1] < 2.0


@pytest.mark.parametrize("gyro_range", [0.0, 4.363])
def test_most_of_the_turn_that_a_clipped_swing_hides_is_made_up(gyro_range):
    def swing(t):
        return driving(t) + np.outer(np.sin(np.pi * np.clip((t - 20.0) / 0.4, 0, 1)), [0, 0, 6.0])

    scene = scenes.robot(22.0, swing, 200.0, start=(0, 0, 0))
    hidden = np.degrees((scene.gyro[:, 2] - 4.363).clip(0.0).sum() / 200.0)
    scene.gyro = scene.gyro.clip(-4.363, 4.363)
    error = scene.error(scene.offline(gyro_range=gyro_range, use_mag=False))
    assert hidden > 8.0
    assert error[scene.during(20.5, 20.6)].max() < 0.3 * hidden


def test_a_fast_gyro_that_repeats_samples_is_not_said_to_clip(caplog):
    scene = scenes.robot(20.0, lambda t: 5.0 * scenes.turning(3.0 * t), 200.0)
    scene.gyro = np.repeat(scene.gyro[::5], 5, axis=0)
    scene.offline()
    assert "clips" not in caplog.text


@pytest.mark.parametrize("factors", [(1.03, 1.03, 1.03), (0.97, 1.03, 0.99)])
@long
def test_three_percent_of_scale_error_is_learnt_within_a_minute(factors, caplog):
    samples = simulate_robot("handheld", 1, 90.0, 100.0)
    samples.gyro[:] *= factors
    result = filter_samples(samples, load_settings())
    assert apart(result.orientation, samples.truth.vectors)[samples.t > 65.0].max() < 2.0
    assert not caplog.text


@pytest.mark.parametrize("bias", [(0.4, 0.0, 0.0), (-0.25, 0.3, 0.1)])
@long
def test_the_accelerometer_s_bias_is_learnt_as_the_robot_turns(bias):
    scene = planar(120.0)
    scene.accel += bias
    result = scene.offline()
    assert scene.tilt_error(result)[scene.during(0.5, 6.0)].min() > np.degrees(0.3 / G)
    assert scene.tilt_error(result)[scene.during(80.0)].max() < 0.75
    assert covered(scene, result)[scene.during(40.0)].mean() > 0.9


@pytest.mark.parametrize("packet", [0.0, 0.016])
@pytest.mark.parametrize("spacing", [5e-5, 1e-6])
@long
def test_stamps_of_arrival_lose_no_turn_to_stalls(packet, spacing):
    scene = scenes.robot(30.0, lambda t: 3.0 * scenes.turning(4.0 * t), 200.0)
    arrival = np.ceil(scene.t / packet + 1e-9) * packet if packet else scene.t.copy()
    for start in (8.0, 13.3, 13.9, 21.0):
        arrival[(arrival > start) & (arrival < start + 0.11)] = start + 0.11
    ramp = spacing * np.arange(len(arrival))
    scene.t = np.maximum.accumulate(arrival - ramp) + ramp
    result = scene.offline()
    assert scene.error(result)[1200:].max() < 2.0
    assert not result.health.sensors["gyro"].skipped


def test_samples_lost_between_bunches_are_still_a_gap(caplog):
    scene = scenes.robot(30.0, rate=200.0)
    scene.drop(scene.during(12.0, 12.3))
    ramp = 5e-5 * np.arange(len(scene.t))
    scene.t = np.maximum.accumulate(np.ceil(scene.t / 0.016) * 0.016 - ramp) + ramp
    assert scene.error(scene.offline())[scene.during(20.0)].max() < 2.0
    assert "gap of 0.3" in caplog.text or "gap of 0.29" in caplog.text
