"""The `attitude` sensor: a star tracker or motion capture."""

import numpy as np
import pytest
import scenes
from scenes import apart, assert_sound, messages
from scipy.spatial.transform import Rotation

from mekf_ros import Estimator
from mekf_ros.cli.main import main
from mekf_ros.filter.variants import VARIANTS

ARCSEC = np.radians(1 / 3600)
TRACKER = np.array([10, 10, 70]) * ARCSEC
ALIGNED = Rotation.identity()
MOUNTING = Rotation.from_rotvec([0.7, -1.9, 0.4])
both_modes = pytest.mark.parametrize("preset", ["robot", "spacecraft"])


def fixes(scene, stddev, every, mounting=ALIGNED, seed=0):
    """With random signs, and NaN between the fixes."""
    random, count = np.random.default_rng(seed), len(scene.t)
    noise = Rotation.from_rotvec(random.normal(size=(count, 3)) * stddev)
    seen = (scene.truth * mounting * noise).as_quat()
    seen *= random.choice([-1.0, 1.0], (count, 1))
    seen[np.arange(count) % every != 0] = np.nan
    return seen


def tracked(preset, duration=30.0, stddev=0.002, seed=0):
    """A scene with fixes at 2 Hz as its only source of heading, and the parameters for it."""
    scene = scenes.scene_for(preset, duration=duration)
    scene.vectors = {"attitude": fixes(scene, stddev, round(0.5 / scene.t[1]), seed=seed)}
    return scene, {"attitude_stddev": [0.002] * 3}


def turn_fixes(scene, rows, rotation):
    rows = rows & ~np.isnan(scene.vectors["attitude"][:, 0])
    turned = rotation * Rotation.from_quat(scene.vectors["attitude"][rows])
    scene.vectors["attitude"][rows] = turned.as_quat()


def test_a_star_tracker_with_false_fixes_is_as_good_as_a_plain_ekf_without():
    scene, random = scenes.spacecraft(1200.0), np.random.default_rng(1)
    scene.gyro += random.normal(0, 1e-4 * 10**0.5, scene.gyro.shape)
    scene.vectors = {"attitude": fixes(scene, TRACKER, 10, MOUNTING)}
    options = {
        "attitude_stddev": TRACKER,
        "attitude_mounting": MOUNTING.as_quat(),
        "gyro_noise_density": 1e-4,
    }
    plain = scene.offline(recovery=False, **options)
    scene.vectors["attitude"][1000::2000] = random.normal(size=(6, 4)) * 0.1 + [0, 0, 0, 1]
    result = scene.offline(**options)
    error, least = (np.sqrt(np.mean(scene.error(r)[100:] ** 2)) * 3600 for r in (result, plain))
    assert error < min(52.0, 1.03 * least)
    assert result.health.sensors["attitude"].rejected == 6
    assert result.health.restarts == 0
    off = np.radians(scene.error_vector(result))
    assert (
        2.5 < np.mean(np.einsum("ni,nij,nj->n", off, np.linalg.inv(result.covariance), off)) < 3.5
    )


@both_modes
@pytest.mark.parametrize("variant", VARIANTS)
def test_it_starts_the_filter_alone(preset, variant):
    scene, options = tracked(preset, 4.0)
    scene.accel = None
    result = scene.offline(variant=variant, **options)
    assert scene.error(result)[scene.during(0.15)].max() < 0.7
    assert_sound(result)


@both_modes
def test_other_sensors_are_not_missed(preset):
    scene, options = tracked(preset, 6.0)
    estimator = scene.live(**options)[1]
    assert estimator.health().state == "tracking", messages(estimator)


@both_modes
def test_late_fixes_take_effect_at_their_stamps(preset):
    scene, options = tracked(preset, 4.0)
    scene.vectors["attitude"][-6:] = np.nan
    (late, estimator), offline = scene.live(lateness=4, **options), scene.offline(**options)
    assert apart(late.orientation[-1], offline.orientation[-1]) < 0.02  # carried by the gyro
    estimator._horizon.catch_up()
    assert apart(estimator._engine.mode.belief.attitude, offline.orientation[-1]) < 1e-6


@both_modes
def test_a_blind_spell_is_bridged_and_admitted(preset):
    scene, options = tracked(preset, 50.0)
    scene.vectors["attitude"][scene.during(10.0, 40.0)] = np.nan
    result = scene.offline(**options)
    spread = np.degrees(np.sqrt(np.trace(result.covariance, axis1=1, axis2=2)))
    assert np.all(scene.error(result)[10:] < 3.0 * spread[10:])
    assert result.health.sensors["attitude"].rejected == 0


@both_modes
def test_a_false_first_fix_is_overruled(preset):
    scene, options = tracked(preset, 6.0)
    turn_fixes(scene, scene.t == 0.0, Rotation.from_rotvec([0.1, 0.2, 2.0]))
    assert scene.error(scene.offline(**options))[scene.during(3.0)].max() < 0.5


@both_modes
def test_a_short_lie_is_rejected_and_a_missed_turn_mended(preset):
    scene, options = tracked(preset, 45.0)
    turn_fixes(scene, scene.during(15.0, 20.0), Rotation.from_rotvec([0.0, 0.1, 0.5]))
    missed, turn = scene.during(30.0), Rotation.from_rotvec([0.0, 0.0, 1.5])
    turn_fixes(scene, missed, turn)
    scene.truth = Rotation.from_rotvec(missed[:, None] * turn.as_rotvec()) * scene.truth
    error = scene.error(scene.offline(**options))
    assert error[scene.during(5.0, 30.0) | scene.during(40.0)].max() < 0.6


@both_modes
@pytest.mark.parametrize("seed", [0, 1, 5])
def test_understated_noise_is_measured_and_named(preset, seed, caplog):
    scene, _ = tracked(preset, 60.0, stddev=0.01, seed=seed)
    result = scene.offline(attitude_stddev=[1e-4] * 3)
    assert np.sqrt(np.mean(scene.error(result)[scene.during(15.0)] ** 2)) < 1.3
    assert "attitude_stddev" in caplog.text
    assert result.health.restarts <= 2


def test_a_bias_far_beyond_its_prior_is_learnt():
    scene, options = tracked("spacecraft", 120.0)
    scene.gyro += [0.02, -0.01, 0.01]
    assert scene.error(scene.offline(**options))[scene.during(60.0)].max() < 0.5


def test_the_field_s_north_is_learnt_in_the_sensor_s_world_and_holds_the_heading():
    scene = scenes.robot(60.0)
    scene.truth = Rotation.from_rotvec([0.0, 0.0, 2.0]) * scene.truth
    scene.vectors["attitude"] = fixes(scene, 0.01, 1)
    scene.vectors["attitude"][~scene.during(3.0, 25.0)] = np.nan
    result = scene.offline()
    assert scene.error(result)[scene.during(4.0)].max() < 1.0
    assert result.health.restarts == 0


def test_two_antennas_give_the_heading_and_leave_the_tilt_alone():
    scene = scenes.robot(
        20.0, lambda t: np.tile([0.0, 0.02, 0.1], (len(t), 1)), start=(0.3, -0.2, 2.5)
    )
    with_a_compass = scene.tilt_error(scene.offline()).max()
    headings = scene.truth.as_euler("xyz")[:, 2:] * [0, 0, 1]
    scene.vectors = {"attitude": Rotation.from_rotvec(headings).as_quat()}
    scene.vectors["attitude"][np.arange(len(scene.t)) % 10 != 0] = np.nan
    result = scene.offline(attitude_stddev=[1e6, 1e6, 0.005])
    assert abs(scene.error_vector(result)[:, 2]).max() < 0.3
    assert scene.tilt_error(result).max() < with_a_compass + 0.2


def test_an_axis_left_out_may_hold_anything():
    scene = scenes.spacecraft(60.0)
    scene.vectors["attitude"] = fixes(scene, [0.0, 0.0, 3.0], 10)
    result = scene.offline(attitude_stddev=[1e-4, 1e-4, 1e3])
    boresight = Rotation.from_quat(result.orientation).apply([0, 0, 1])
    assert abs(boresight - scene.truth.apply([0, 0, 1]))[100:].max() < 1e-3
    assert scene.error(result)[-1] < 0.1


@pytest.mark.parametrize("frame", ["nwu", "ned"])
def test_fixes_are_in_the_output_s_world(frame):
    scene, options = tracked("robot", 3.0, stddev=0.0)
    scene.accel, options = None, {**options, "world_frame": frame, "yaw_offset": 0.4}
    assert scene.error(scene.offline(**options))[scene.during(0.15)].max() < 0.5


def test_a_message_s_covariance_is_about_the_world_s_axes():
    stated = 1e-6 * np.array([[4.0, 1.0, 0.0], [1.0, 9.0, -2.0], [0.0, -2.0, 1.0]])
    for covariance, expected in ((stated, stated), (np.zeros(9), 1e-4 * np.eye(3))):
        estimator = Estimator("spacecraft", attitude_stddev=[0.01] * 3)
        estimator.add_attitude(0.0, MOUNTING.as_quat(), covariance.ravel())
        reported = estimator.add_imu(0.0, [0, 0, 0]).covariance
        np.testing.assert_allclose(np.reshape(reported, (3, 3)), expected, rtol=1e-3, atol=1e-9)


def test_through_a_csv_file_and_a_bag(tmp_path):
    scene, options = tracked("spacecraft", 10.0)
    table = np.column_stack([scene.t, scene.gyro, scene.vectors["attitude"]])
    source, bag, out = (str(tmp_path / name) for name in ("in.csv", "bag", "out.csv"))
    np.savetxt(source, table, delimiter=",", header="t,gx,gy,gz,aqx,aqy,aqz,aqw", comments="")
    assert main(["convert", source, "--out", bag]) == 0
    for recording in (source, bag):
        stddev = f"attitude_stddev:={options['attitude_stddev']}"
        assert main(["run", recording, "--config", "spacecraft", "-p", stddev, "--out", out]) == 0
        written = np.loadtxt(out, delimiter=",", skiprows=1)[:, 1:5]
        assert apart(written, scene.offline(**options).orientation).max() < 1e-6
