"""`smooth=True`: every estimate from the whole recording."""

import numpy as np
import pytest
import scenes
from scenes import PRESETS, apart, assert_sound
from scipy.spatial.transform import Rotation

from mekf_ros import estimate
from mekf_ros.estimator.queues import Queues
from mekf_ros.estimator.row_loop import ROW, STAMP
from mekf_ros.estimator.samples import Stream
from mekf_ros.estimator.smoother import passes, taping
from mekf_ros.filter.error_measures import nees, rms
from mekf_ros.parameters.settings import load_settings
from mekf_ros.sensors.table import MAG
from mekf_ros.simulation.spacecraft import CASES, simulate_spacecraft

pytestmark = pytest.mark.compiled


def spread(result):
    return np.degrees(np.sqrt(np.trace(result.covariance, axis1=1, axis2=2)))


@pytest.mark.parametrize(("preset", "duration"), [("robot", 30), ("spacecraft", 120), ("car", 200)])
def test_the_start_is_as_good_as_the_middle(preset, duration):
    scene = scenes.scene_for(preset, duration=duration)
    filtered, result = scene.offline(), scene.offline(smooth=True)
    error, middle = scene.error(result), scene.during(0.4 * duration, 0.6 * duration)
    assert error[scene.during(0.0, 2.0)].max() < min(0.6, 3.0 * rms(error[middle]) + 0.1)
    assert rms(error) < 0.7 * rms(scene.error(filtered))
    assert np.mean(error < 3.0 * spread(result)) > 0.99
    if preset != "robot":  # whose constants differ with hindsight
        assert apart(result.orientation[-1], filtered.orientation[-1]) < 0.01
    assert_sound(result)


@pytest.mark.long
def test_the_covariance_is_honest_through_an_eclipse():
    case, scores = CASES["large"], []
    for seed in range(30):
        samples = simulate_spacecraft(case, seed, None, True)
        result = passes.Smoother(load_settings("spacecraft", case.parameters())).finish(samples)
        scores.append(nees(result.orientation, samples.truth.vectors, result.covariance).mean())
    assert 2.0 < np.mean(scores) < 4.0


def test_a_blind_spell_is_bridged_from_both_ends():
    scene = scenes.spacecraft(150.0)
    scene.gyro += np.random.default_rng(0).normal(0, 1e-3 * 10**0.5, scene.gyro.shape)
    scene.vectors = {"attitude": scene.truth.as_quat()}
    scene.vectors["attitude"][scene.during(30, 120) | (np.arange(1500) % 10 != 0)] = np.nan
    result = scene.offline(smooth=True, gyro_noise_density=1e-3)
    bridge = np.degrees(np.sqrt(3 * 1e-6 * 90 / 4))
    assert spread(result)[750] == pytest.approx(bridge, rel=0.1)
    assert spread(result)[1190] < 0.3 * bridge
    assert np.all(scene.error(result) < 3.0 * spread(result))


@pytest.mark.long
def test_a_heading_that_comes_late_or_pauses_holds_throughout():
    scene = scenes.robot(90.0)
    scene.vectors["mag"][scene.during(0.0, 15.0) | scene.during(40.0, 70.0)] = np.nan
    result = scene.offline(smooth=True)
    assert scene.error(result).max() < 1.5
    assert result.covariance[3450, 2, 2] < 0.5 * scene.offline().covariance[3450, 2, 2]


@pytest.mark.long
def test_learnt_errors_apply_from_the_first_sample():
    scene, iron = scenes.robot(60.0, bias=0.02), np.array([25e-6, -20e-6, 10e-6])
    scene.vectors["mag"] += iron
    result = scene.offline(smooth=True)
    np.testing.assert_allclose(result.mag_bias[0], iron, atol=1.5e-6)
    np.testing.assert_allclose(result.bias[0], 0.02, atol=1e-3)
    assert scene.error(result).max() < 3.0


@pytest.mark.parametrize("preset", ["robot", "spacecraft"])
@pytest.mark.parametrize("jump", [-100.0, 500.0], ids=["loop", "long gap"])
def test_nothing_crosses_a_restart(preset, jump):
    first = scenes.scene_for(preset, duration=12.0)
    second = scenes.scene_for(preset, duration=12.0, start=(1.0, 0.5, -2.0), seed=1)
    both = estimate(
        np.append(first.t, second.t + jump),
        np.vstack([first.gyro, second.gyro]),
        None if first.accel is None else np.vstack([first.accel, second.accel]),
        **{name: np.vstack([first.vectors[name], second.vectors[name]]) for name in first.vectors},
        config=preset,
        smooth=True,
    )
    alone = first.offline(smooth=True).orientation
    assert apart(both.orientation[: len(alone)], alone)[:-5].max() < 0.01
    assert apart(both.orientation[len(alone) + 2 :], second.truth[2:].as_quat()).max() < 3.0
    assert_sound(both)


def test_a_missed_turn_does_not_spoil_what_came_before():
    scene = scenes.spacecraft(100.0)
    scene.gyro[scene.during(60.0, 60.2)] += np.radians(90) / 0.2 * np.array([0.0, 0.6, 0.8])
    result = scene.offline(smooth=True)
    assert result.health.restarts == 1
    assert scene.error(result)[scene.during(0.0, 60.0) | scene.during(70.0)].max() < 2.0


@pytest.mark.parametrize("preset", ["robot", "spacecraft"])
def test_stretches_and_a_full_tape_change_nothing(preset, monkeypatch):
    scene = scenes.scene_for(preset, duration=12.0)
    whole = scene.offline(smooth=True)
    monkeypatch.setattr(passes, "_STRETCH", 47)
    monkeypatch.setattr(taping, "_FIRST_ROOM", 2000)
    pieces = scene.offline(smooth=True)
    np.testing.assert_allclose(pieces.orientation, whole.orientation, atol=1e-8)
    np.testing.assert_allclose(pieces.covariance, whole.covariance, rtol=1e-5, atol=1e-10)


def test_a_long_recording_keeps_every_reading():
    t = np.arange(60_000) / 100.0
    rates, queues = np.zeros((len(t), 3)), Queues()
    queues.add(MAG, Stream(t, rates), np.arange(len(t)), lambda *_: None)
    assert queues.trim(len(t)) == {}
    for stamps in np.split(t, 6):
        readings, _ = queues.take(len(stamps))
        np.testing.assert_array_equal(readings[:, STAMP], stamps)
        np.testing.assert_array_equal(readings[:, ROW], np.arange(len(stamps)))


@pytest.mark.long
def test_half_an_hour_uses_every_reading_and_is_no_worse_than_filtered():
    scene = scenes.robot(1800.0, rate=100.0)
    filtered, result = scene.offline(), scene.offline(smooth=True)
    mag = result.health.sensors["mag"]
    assert mag.received == len(scene.t)
    assert mag.accepted > 0.99 * mag.received
    assert rms(scene.error(result)) < rms(scene.error(filtered))


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("rows", [0, 1, 3])
def test_with_nothing_to_go_on_it_is_the_filter(preset, rows):
    arguments = np.arange(rows) / 10, np.ones((rows, 3))
    result = estimate(*arguments, config=preset, smooth=True)
    expected = estimate(*arguments, config=preset).orientation
    np.testing.assert_allclose(result.orientation, expected, atol=1e-12)


def test_too_long_a_recording_is_refused(monkeypatch):
    monkeypatch.setattr(passes, "MOST_ROWS", 100)
    with pytest.raises(ValueError, match=r"at most 100 IMU samples.*in parts"):
        scenes.robot(3.0).offline(smooth=True)


def test_the_output_s_world_is_kept():
    scene = scenes.robot(8.0)
    plain, turned = (scene.offline(smooth=True, yaw_offset=angle) for angle in (0.0, 1.0))
    expected = Rotation.from_rotvec([0, 0, 1.0]) * Rotation.from_quat(plain.orientation)
    assert apart(turned.orientation, expected.as_quat()).max() < 1e-5
