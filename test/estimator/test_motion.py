"""Robot mode: frames, bias, acceleration, disturbed fields, and an honest covariance."""

import numpy as np
import pytest
import scenes
from scenes import FIELD, SUN, G, apart, assert_sound, messages, still
from scipy.spatial.transform import Rotation

from mekf_ros import estimate
from mekf_ros.estimator.batch import filter_samples
from mekf_ros.filter.error_measures import nees
from mekf_ros.filter.variants import VARIANTS
from mekf_ros.parameters.settings import load_settings
from mekf_ros.simulation.robot import simulate_robot

pytestmark = pytest.mark.compiled
long = pytest.mark.long
every_variant = pytest.mark.parametrize("variant", VARIANTS)


def yaw(result):
    return Rotation.from_quat(result.orientation).as_euler("xyz", degrees=True)[:, 2]


def standing(accel, mag=None, **parameters):
    rows = np.ones((100, 1))
    mag = None if mag is None else rows * mag
    return estimate(np.arange(100) / 50, rows * [0, 0, 0], rows * accel, mag, **parameters)


def yawing(rate):
    return lambda t: np.tile([0.0, 0.0, rate], (len(t), 1))


@pytest.mark.parametrize(
    ("frame", "up", "expected"), [("enu", 1, 90.0), ("nwu", 1, 0.0), ("ned", -1, 0.0)]
)
def test_level_with_x_towards_north(frame, up, expected):
    result = standing([0, 0, up * G], [20e-6, 0, -up * 44e-6], world_frame=frame)
    level = Rotation.from_euler("z", expected, degrees=True).as_quat()
    assert apart(result.orientation, level).max() < 1e-6


@pytest.mark.parametrize(("frame", "up"), [("enu", 1), ("nwu", 1), ("ned", -1)])
def test_without_a_magnetometer_yaw_starts_at_zero(frame, up):
    tilted = Rotation.from_euler("xyz", [0.4, -0.3, 0.0])
    result = standing(tilted.inv().apply([0, 0, up * G]), world_frame=frame)
    assert apart(result.orientation, tilted.as_quat()).max() < 1e-6


def test_yaw_offset_and_declination_turn_the_output():
    result = standing([0, 0, G], FIELD, yaw_offset=0.5, declination=0.2, orientation_stddev=0.1)
    np.testing.assert_allclose(yaw(result), np.degrees(0.3), atol=1e-6)
    np.testing.assert_allclose(result.covariance[-1], 0.01 * np.eye(3))


def test_a_given_yaw_is_kept_without_a_magnetometer():
    start = Rotation.from_euler("z", 1.0).as_quat()
    result = standing([0, 0, G], initialization="given", initial_orientation=start)
    assert apart(result.orientation, start).max() < 1e-6


@every_variant
@pytest.mark.parametrize("rate", [30.0, 1000.0])
@long
def test_every_variant_tracks_at_any_rate(variant, rate):
    scene = scenes.robot(15.0, rate=rate)
    result = scene.offline(variant=variant)
    assert scene.error(result)[scene.during(8.0)].max() < 1.5
    assert_sound(result)


@every_variant
@long
def test_yaw_variance_grows_once_the_magnetometer_stops(variant, caplog):
    scene = scenes.robot(120.0)
    scene.vectors["mag"][scene.during(20.0)] = np.nan
    variance = scene.offline(variant=variant).covariance[:, 2, 2]
    assert variance[-1] > variance[3000] > 1.5 * variance[1000]
    assert "mag samples have stopped" in caplog.text


@every_variant
@long
def test_gravity_gives_no_knowledge_of_yaw(variant):
    scene = scenes.robot(60.0, still)
    scene.vectors["mag"][:] = np.nan
    assert scene.offline(variant=variant).covariance[:, 2, 2].min() > 9.0


def test_bias_is_learnt_at_rest_without_a_magnetometer():
    scene = scenes.robot(60.0, still, start=(0, 0, 0), bias=np.array([0, 0, 0.01]))
    result = scene.offline(use_mag=False)
    assert result.bias[-1, 2] == pytest.approx(0.01, abs=2e-4)
    assert abs(yaw(result)[scene.during(5.0)]).max() < 0.3


@pytest.mark.parametrize(("rate", "bias"), [(0.0, np.radians(5.0)), (0.1, 0.0), (-0.3, 0.0)])
def test_without_a_magnetometer_a_steady_rate_is_bias_only_up_to_five_degrees(rate, bias):
    scene = scenes.robot(20.0, yawing(rate), start=(0, 0, 0), bias=bias)
    assert scene.error(scene.offline(use_mag=False))[-1] < 2.0


def test_a_bias_learnt_in_a_turn_is_mended_at_rest():
    scene = scenes.robot(60.0, lambda t: yawing(0.05)(t) * (t < 10)[:, None], start=(0, 0, 0))
    assert scene.offline(use_mag=False).bias[-1, 2] == pytest.approx(0.002, abs=2e-4)


@pytest.mark.parametrize("degrees_per_second", [0.1, 0.5, 1.5, 5.0])
@pytest.mark.parametrize("begins", [0.0, 30.0])
@long
def test_a_slow_turn_is_not_taken_for_bias(degrees_per_second, begins):
    turn = yawing(np.radians(degrees_per_second))
    scene = scenes.robot(150.0, lambda t: turn(t) * (t >= begins)[:, None], start=(0, 0, 0))
    result = scene.offline()
    assert scene.error(result)[scene.during(5.0)].max() < 2.0
    assert np.degrees(abs(result.bias[-1, 2] - 0.002)) < 0.075


@pytest.mark.parametrize("motion", [still, yawing(0.3), scenes.turning])
@pytest.mark.parametrize("axis", [(0, 0, 1), (1, -1, 1)])
@long
def test_five_degrees_a_second_of_bias_on_a_body_that_turns_from_the_start(motion, axis):
    scene = scenes.robot(80.0, motion, bias=np.radians(5) * np.array(axis))
    assert scene.error(scene.offline())[scene.during(40.0)].max() < 2.0


@pytest.mark.parametrize("motion", ["ground", "handheld", "drone"])
@pytest.mark.parametrize("axis", [(0, 0, 1), (1, -1, 1)])
@long
def test_five_degrees_a_second_of_bias_on_a_body_that_sets_off(motion, axis):
    samples = simulate_robot(motion, 1, 80.0, 50.0, np.radians(5) * np.array(axis))
    result = filter_samples(samples, load_settings())
    worst = apart(result.orientation, samples.truth.vectors)[samples.t >= 40.0].max()
    assert worst < (3.0 if motion == "drone" else 2.0)


@pytest.mark.parametrize(("motion", "limit"), [("ground", 2.0), ("handheld", 2.0), ("drone", 6.0)])
@long
def test_five_degrees_a_second_of_bias_after_a_start_in_motion(motion, limit):
    worst = []
    for seed in range(3):
        samples = simulate_robot(motion, seed, 60.0, 50.0, np.radians([3, 0, -4]), initial_rest=-20)
        result = filter_samples(samples, load_settings())
        worst.append(apart(result.orientation, samples.truth.vectors)[samples.t >= 40.0].max())
    assert np.median(worst) < limit


@pytest.mark.parametrize("seed", [4, 14])
def test_the_bias_that_a_rest_has_shown_is_kept_on_setting_off(seed):
    samples = simulate_robot("drone", (2027, seed), 12.0)
    result = filter_samples(samples, load_settings())
    error = np.degrees(result.bias - samples.true_bias.vectors)[samples.t > 4.0]
    assert abs(error[:, :2]).max() < 0.1


@long
@pytest.mark.xfail(strict=True, reason="a known limit: slow sweeps pass in part for tilt")
def test_a_multirotor_s_tilts_are_not_taken_for_a_slipping_gyro():
    worst = []
    for seed in range(5):
        samples = simulate_robot("drone", seed, 90.0, 50.0, mag_rate=0)
        result = filter_samples(samples, load_settings("robot", {"use_mag": False}))
        ours, true = (
            Rotation.from_quat(each).inv().apply([0.0, 0.0, 1.0])
            for each in (result.orientation, samples.truth.vectors)
        )
        worst.append(np.degrees(np.linalg.norm(ours - true, axis=1)).max())
    assert np.median(worst) < 2.5


@pytest.mark.parametrize(("begins", "lasts"), [(3.0, 4.0), (20.0, 4.0), (20.0, 8.0)])
@pytest.mark.parametrize("use_mag", [True, False])
def test_braking_hardly_tilts(begins, lasts, use_mag):
    scene = scenes.robot(60.0, still, start=(0, 0, 0))
    scene.accel[scene.during(begins, begins + lasts), 0] -= 3.0
    assert scene.tilt_error(scene.offline(use_mag=use_mag)).max() < 3.0


@pytest.mark.parametrize("direction", [(1, 0, 0), (0, -1, 0), (0.6, 0, 0.8), (0, 0, -1)])
@pytest.mark.parametrize("motion", [still, scenes.turning])
@long
def test_a_disturbance_leaves_tilt_untouched_and_heading_held(direction, motion):
    scene = scenes.robot(70.0, motion)
    clean, near = scene.offline(), scene.during(25.0, 45.0)
    scene.vectors["mag"][near] += scene.truth[near].inv().apply(30e-6 * np.array(direction))
    result = scene.offline()
    assert abs(scene.tilt_error(result) - scene.tilt_error(clean)).max() < 0.2
    assert scene.error(result)[scene.during(20.0)].max() < 2.0


@pytest.mark.parametrize("motion", [still, scenes.turning])
@long
def test_a_lasting_new_field_is_adopted(motion, caplog):
    scene = scenes.robot(80.0, motion)
    moved = scene.during(20.0)
    scene.vectors["mag"][moved] += scene.truth[moved].inv().apply([30e-6, 0, 0])
    turn = scene.error_vector(scene.offline())[:, 2]
    assert abs(turn[scene.during(20.0, 39.0)]).max() < 2.0  # as long as the old one had held
    assert turn[-1] == pytest.approx(np.degrees(np.arctan2(30, 20)), abs=1.0)
    assert "new field" in caplog.text


@pytest.mark.parametrize("axis", [(1, 0, 0), (0, 0, 1), (0.6, 0.0, 0.8)])
@pytest.mark.parametrize("degrees", [20, 90, 180])
@pytest.mark.parametrize("motion", [still, scenes.turning])
@long
def test_a_turn_that_the_gyro_missed_is_mended(axis, degrees, motion):
    scene = scenes.robot(50.0, motion, start=(0, 0, 0))
    scene.gyro[scene.during(30.0, 30.2)] += np.radians(degrees) / 0.2 * np.array(axis)
    assert scene.error(scene.offline())[scene.during(45.0)].max() < 5.0


@pytest.mark.parametrize("motion", [still, scenes.turning])
@long
def test_a_step_in_the_bias_is_learnt(motion):
    scene = scenes.robot(120.0, motion)
    scene.gyro[scene.during(40.0)] += np.radians([1.0, -2.0, 3.0])
    assert scene.error(scene.offline())[scene.during(100.0)].max() < 2.0


@long
def test_a_step_in_the_bias_of_a_vehicle_on_its_way_is_learnt():
    errors = []
    for seed in range(6):
        samples = simulate_robot("ground", (31, seed), rate=50.0)
        samples.gyro[samples.t >= 40.0] += np.random.default_rng(seed).normal(0.0, 0.02, 3)
        result = filter_samples(samples, load_settings())
        errors.append(apart(result.orientation, samples.truth.vectors)[samples.t >= 60.0].mean())
    assert np.mean(errors) < 6.0


def test_a_cheap_gyro_s_scale_error_is_learnt():
    scene = scenes.robot(120.0)
    scene.gyro *= [1.02, 0.98, 1.03]
    assert scene.error(scene.offline())[scene.during(80.0)].max() < 2.0


def test_the_sun_gives_heading_without_a_magnetometer():
    scene = scenes.robot()
    scene.vectors = {"sun": scene.truth.inv().apply(SUN)}
    result, estimator = scene.live(use_mag=False, sun_reference=SUN)
    assert scene.error(result)[scene.during(5.0)].max() < 1.0
    assert estimator.health().state == "tracking", messages(estimator)


@pytest.mark.parametrize(
    ("motion", "least"), [("rest", 1.5), ("ground", 1.5), ("drone", 1.0), ("handheld", 0.5)]
)
@long
def test_the_covariance_is_honest(motion, least):
    scores = []
    for seed in range(6):
        samples = simulate_robot(motion, seed, 90.0, 50.0)
        result = filter_samples(samples, load_settings())
        scores.append(nees(result.orientation, samples.truth.vectors, result.covariance).mean())
    assert least < np.mean(scores) < 5.0
