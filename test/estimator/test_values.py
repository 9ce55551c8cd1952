"""Readings that are broken, in another unit, or oddly mounted."""

import numpy as np
import pytest
import scenes
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scenes import PRESETS, G, apart, assert_sound, messages, scene_for
from scipy.spatial.transform import Rotation

from mekf_ros import Estimator
from mekf_ros.filter.variants import VARIANTS

pytestmark = pytest.mark.compiled  # offline; the live runs are plain
SENSORS = [
    ("robot", "gyro"),
    ("robot", "accel"),
    ("robot", "mag"),
    ("spacecraft", "gyro"),
    ("spacecraft", "sun"),
    ("spacecraft", "mag"),
    ("spacecraft", "mag_reference"),
    ("cubesat", "gyro"),
    ("cubesat", "sun"),
    ("cubesat", "mag"),
    ("car", "gyro"),
    ("car", "accel"),
]


@pytest.mark.parametrize(("preset", "sensor"), SENSORS)
def test_broken_readings_are_skipped_and_counted(preset, sensor):
    scene = scene_for(preset, duration=30.0)
    clean = scene.offline()
    broken = [[np.nan, 0, 1], [1, np.inf, 0], [1e30, 0, 0], [-1e308, 1e308, 0]]
    broken += [] if sensor == "gyro" else [[0, 0, 0]]
    values = scene.vectors[sensor] if sensor in scene.vectors else getattr(scene, sensor)
    values[100 : 100 + 10 * len(broken) : 10] = broken
    result, estimator = scene.live()
    assert sum(estimator.health().sensors[sensor].skipped.values()) == len(broken)
    assert apart(result.orientation[-1], clean.orientation[-1]) < 0.5
    assert apart(result.orientation[-1], scene.offline().orientation[-1]) < 1e-5
    assert_sound(result)


def test_estimate_ends_with_a_count_of_what_it_skipped(caplog):
    scene = scenes.robot(10.0)
    scene.vectors["mag"][100:103] = np.inf
    with caplog.at_level("INFO", "mekf_ros"):
        scene.offline()
    assert "mag: 3 of 500 samples skipped (not finite, zero or absurd)" in caplog.text


def test_every_other_field_sample_nan_is_no_problem():
    scene = scenes.robot()
    scene.vectors["mag"][::2, 0] = np.nan
    result, estimator = scene.live()
    assert scene.error(result)[-1] < 1.0
    assert estimator.health().state == "tracking"


def test_one_huge_field_sample_does_not_move_the_heading():
    scene = scenes.robot()
    scene.vectors["mag"][[0, 700]] = [1e6, 0.0, 0.0]
    assert scene.error(scene.offline())[scene.during(8.0)].max() < 2.0


@pytest.mark.parametrize("preset", PRESETS)
def test_gyro_in_degrees_names_gyro_unit_which_then_works(preset, caplog):
    scene = scene_for(preset, duration=40.0)
    clean = scene.offline()
    assert "gyro_unit" not in caplog.text
    scene.gyro = np.degrees(scene.gyro)
    assert_sound(scene.offline())
    assert "gyro_unit" in caplog.text
    assert apart(scene.offline(gyro_unit="deg/s").orientation, clean.orientation).max() < 1e-4


@pytest.mark.parametrize("rate", [0.1, 0.5, 3.0])
@pytest.mark.parametrize("use_mag", [True, False])
def test_gyro_in_degrees_is_noticed_on_a_level_robot(rate, use_mag, caplog):
    scene = scenes.robot(20.0, lambda t: np.tile([0, 0, rate], (len(t), 1)), start=(0, 0, 0))
    scene.gyro = np.degrees(scene.gyro)
    scene.offline(use_mag=use_mag)
    # Without a field to compare with, 6 rad/s about the vertical might be true.
    assert ("gyro_unit" in caplog.text) == (use_mag or rate > 0.1)


@pytest.mark.parametrize("preset", ["robot", "car"])
def test_acceleration_in_g_names_accel_unit_which_then_works(preset):
    scene = scene_for(preset, duration=15.0)
    clean = scene.offline()
    assert "accel_unit" in messages(scene.live(accel_unit="g")[1])
    scene.accel = scene.accel / G
    assert "accel_unit" in messages(scene.live(accel_unit="m/s^2")[1])
    assert apart(scene.offline(accel_unit="g").orientation, clean.orientation).max() < 1e-4


@pytest.mark.parametrize("preset", ["robot", "car"])
def test_acceleration_in_g_is_scaled_with_one_warning_unless_the_unit_is_set(preset, caplog):
    scene = scene_for(preset, duration=15.0)
    clean = scene.offline()
    scene.accel = scene.accel / G
    assert apart(scene.offline().orientation, clean.orientation).max() < 1e-4
    assert caplog.text.count("accel_unit") == 1
    estimator = scene.live()[1]
    assert "accel" not in messages(estimator)
    assert np.linalg.norm(estimator.resting_accel()) == pytest.approx(1.0, abs=0.01)


def test_motion_without_gravity_is_not_taken_for_g(caplog):
    scene = scenes.robot(15.0)
    scene.accel = np.random.default_rng(0).normal(0, 0.63, scene.accel.shape)
    scene.offline()
    assert "seems to be in g" not in caplog.text


@pytest.mark.parametrize("every", [1, 3])
def test_gyro_and_accelerometer_in_turns_lose_no_rotation(every):
    scene, estimator = scenes.robot(12.0, bias=0.0), Estimator(use_mag=False)
    for row, stamp in enumerate(scene.t):
        result = estimator.add_imu(stamp, scene.gyro[row], [0, 0, 0])
        if row % every == 0:
            estimator.add_imu(stamp + 0.001, [0, 0, 0], scene.accel[row])
    truth = Rotation.from_euler("z", -1.0) * scene.truth[-1]
    assert apart(result.orientation, truth.as_quat()) < 2.0
    assert estimator.health().problems == []


@pytest.mark.parametrize("preset", ["robot", "spacecraft", "cubesat"])
@pytest.mark.parametrize("factor", [1e4, 1e6, 1e9, None])
def test_the_unit_of_the_field_does_not_matter(preset, factor):
    scene = scene_for(preset)
    clean, field = scene.offline(), scene.vectors["mag"]
    field *= factor or 1.0 / np.linalg.norm(field, axis=1, keepdims=True)
    assert apart(scene.offline().orientation[-1], clean.orientation[-1]) < (1e-4 if factor else 0.1)


@pytest.mark.parametrize("preset", ["robot", "car"])
@pytest.mark.parametrize("start", [0.0, 10.0])
def test_lasting_lack_of_gravity_is_reported(preset, start):
    scene = scene_for(preset, duration=15.0)
    lacking = scene.during(start)
    scene.accel[lacking] = np.random.default_rng(0).normal(0, 0.05, (lacking.sum(), 3))
    result, estimator = scene.live()
    assert "no gravity" in messages(estimator)
    assert_sound(result)
    assert start == 0.0 or scene.tilt_error(result)[-1] < 1.0


@pytest.mark.parametrize("start", [(np.pi, 0, 0), (0, np.pi / 2, 0), (0.3, -np.pi / 2, 2)])
@pytest.mark.parametrize("motion", [scenes.still, scenes.turning])
def test_any_mounting_works(start, motion):
    scene = scenes.robot(15.0, motion, start=start)
    error = scene.error(scene.offline())
    assert error[0] < 4.0
    assert error[-1] < 1.0


@pytest.mark.parametrize(("preset", "sensor"), [("robot", "mag"), ("spacecraft", "sun")])
def test_a_mounting_parameter_rotates_a_sensor(preset, sensor):
    scene, imu_from_sensor = scene_for(preset), Rotation.from_rotvec([0.4, -2.0, 1.0])
    clean = scene.offline()
    scene.vectors[sensor] = imu_from_sensor.inv().apply(scene.vectors[sensor])
    result = scene.offline(**{f"{sensor}_mounting": imu_from_sensor.as_quat()})
    assert apart(result.orientation, clean.orientation).max() < 1e-4


def test_hard_iron_is_subtracted_before_soft_iron_is_applied():
    scene, soft = scenes.robot(), np.array([[1.2, 0.1, 0], [0, 0.9, 0.2], [0, 0, 1.1]])
    clean = scene.offline()
    scene.vectors["mag"] = scene.vectors["mag"] @ np.linalg.inv(soft).T + [1e-5, -2e-5, 3e-5]
    result = scene.offline(
        mag_bias_x=1e-5, mag_bias_y=-2e-5, mag_bias_z=3e-5, mag_soft_iron=soft.ravel()
    )
    assert apart(result.orientation, clean.orientation).max() < 1e-4


hostile_numbers = st.one_of(st.floats(), st.floats(-60.0, 60.0), st.sampled_from([0.0, 1e-5, G]))
hostile_samples = st.tuples(
    st.integers(0, 199),
    st.sampled_from(["imu", "imu", "mag", "sun", "mag_reference", "sun_reference"]),
    st.one_of(hostile_numbers, st.floats(-0.2, 0.2)),
    st.tuples(*[hostile_numbers] * 3),
    st.tuples(*[hostile_numbers] * 3),
    st.sampled_from([1, 1, 2, 30]),
)


@pytest.mark.parametrize("preset", PRESETS)
@settings(max_examples=20, phases=[Phase.generate])  # shrinking would take minutes
@given(hostile=st.lists(hostile_samples, max_size=40), variant=st.sampled_from(VARIANTS))
def test_after_any_hostile_samples_thirty_clean_seconds_put_it_right(preset, hostile, variant):
    scene = scene_for(preset, duration={"robot": 34.0, "car": 32.0}.get(preset, 50.0))
    estimator, rows = Estimator(preset, variant=variant), []
    for row, stamp in enumerate(scene.t):
        for at, sensor, offset, vector, accel, repeats in hostile:
            for repeat in range(repeats if at == row else 0):
                when = stamp + offset + 0.01 * repeat
                if sensor == "imu":
                    rows.append(estimator.add_imu(when, vector, accel))
                elif preset != "robot" or "reference" not in sensor:  # a robot would keep it
                    getattr(estimator, f"add_{sensor}")(when, vector)
        for name, values in scene.vectors.items():
            getattr(estimator, f"add_{name}")(stamp, values[row])
        accel = None if scene.accel is None else scene.accel[row]
        rows.append(estimator.add_imu(stamp, scene.gyro[row], accel))
    orientation, bias, covariance = map(np.array, zip(*rows))
    assert_sound(scenes.Estimates(None, orientation, bias, covariance.reshape(-1, 3, 3)))
    error = (Rotation.from_quat(orientation[-1]) * scene.truth[-1].inv()).as_rotvec()
    # A parked car takes minutes to find north, and a CubeSat to learn its magnetometer. There the
    # error need only be within its stated spread.
    tilt_limit, yaw_limit = 4.0 * np.sqrt(
        [covariance[-1, 0] + covariance[-1, 4], covariance[-1, 8]]
    )
    tilt_limit = max(np.radians(4.0), tilt_limit * (preset == "cubesat"))
    yaw_limit = max(np.radians(4.0), yaw_limit * (preset in ("cubesat", "car")))
    assert np.hypot(*error[:2]) < tilt_limit, messages(estimator)
    assert abs(error[2]) < yaw_limit, messages(estimator)


def test_a_vanishing_orientation_stddev_leaves_the_covariance_positive():
    assert_sound(scenes.robot(1.0).offline(orientation_stddev=1e-200))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("preset", ["robot", "cubesat"])
def test_a_fix_at_an_absurd_height_is_skipped(preset):
    estimator = Estimator(preset)
    estimator.add_fix(1.7e9, (48.0, 11.0, 1e200))
    assert estimator.health().sensors["fix"].skipped == {"not finite, zero or absurd": 1}
