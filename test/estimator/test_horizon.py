"""Late readings, live: the filter runs behind, and the gyro carries its estimate to the present."""

import numpy as np
import pytest
import scenes
from scenes import apart, assert_sound, messages, scene_for

from mekf_ros import Estimator
from mekf_ros.estimator import horizon
from mekf_ros.filter.error_measures import rms

with_vectors = pytest.mark.parametrize("preset", ["robot", "spacecraft", "cubesat"])


@pytest.fixture
def steps_taken(monkeypatch):
    """The stamps of all steps that go through the filter, replays included."""
    stamps, process = [], horizon.process_soundly

    def counted(engine, step):
        stamps.append(step.stamp)
        process(engine, step)

    monkeypatch.setattr(horizon, "process_soundly", counted)
    return stamps


@with_vectors
@pytest.mark.parametrize("lateness", [1, 2, 20, -20])
def test_at_the_horizon_it_is_as_if_on_time_and_the_present_is_near(preset, lateness):
    scene = scene_for(preset, duration=4.0 if preset == "robot" else 20.0)
    for values in scene.vectors.values():
        values[:20] = values[-25:] = np.nan
    on_time, (late, estimator) = scene.live()[0], scene.live(lateness)
    assert apart(on_time.orientation[-1], late.orientation[-1]) < 0.1
    assert np.trace(late.covariance[-1]) > 0.9 * np.trace(on_time.covariance[-1])
    assert_sound(late)
    estimator._horizon.catch_up()
    assert apart(on_time.orientation[-1], estimator._engine.mode.belief.attitude) < 1e-7


def test_a_reading_that_follows_its_own_imu_sample_changes_only_the_rows_of_updates():
    scene = scenes.robot(3.0, rate=200.0)
    differences = apart(scene.live()[0].orientation, scene.live(1)[0].orientation)
    assert np.mean(differences < 1e-7) > 0.9


@with_vectors
def test_lateness_costs_few_steps_little_error_and_no_warning(preset, steps_taken):
    scene = scene_for(preset, duration=15.0 if preset == "robot" else 60.0)
    late, estimator = scene.live(8)
    assert len(steps_taken) < 1.05 * len(scene.t)
    assert messages(estimator) == ""
    settled, spread = scene.during(scene.t[-1] / 3), np.trace(late.covariance, axis1=1, axis2=2)
    assert rms(scene.error(late)[settled]) < 1.2 * rms(scene.error(scene.live()[0])[settled])
    assert np.mean(scene.error(late)[settled] < 3.0 * np.degrees(np.sqrt(spread[settled]))) > 0.95


@pytest.mark.parametrize("seed", range(3))
def test_readings_in_any_order_are_all_used_and_the_lag_shrinks_again(seed, steps_taken):
    scene, estimator = scenes.spacecraft(150.0, every=2), Estimator("spacecraft")
    random = np.random.default_rng(seed)
    arrivals = [(stamp, "imu", row) for row, stamp in enumerate(scene.t)]
    for name in scene.vectors:
        delays = random.exponential(0.5, len(scene.t)).clip(0.2, 4.0) * scene.during(5.0, 50.0)
        arrivals += [
            (stamp + delays[row] - 0.01, name, row)
            for row, stamp in enumerate(scene.t)
            if row % 2 == 0
        ]
    for _, name, row in sorted(arrivals):
        if name == "imu":
            answer = estimator.add_imu(scene.t[row], scene.gyro[row])
        else:
            getattr(estimator, f"add_{name}")(scene.t[row], scene.vectors[name][row])
    assert steps_taken[-1] == scene.t[-1]
    assert len(steps_taken) < 1.5 * len(scene.t)
    assert estimator.health().sensors["sun"].skipped == {}
    assert apart(answer.orientation, scene.offline().orientation[-1]) < 1e-7


def test_the_first_late_reading_shows_in_the_next_estimate():
    estimator = Estimator("spacecraft", sun_reference=[1, 0, 0], mag_reference=[0, 0, 1])
    for stamp in (0.0, 1.0):
        estimator.add_imu(stamp, [0, 0, 1])
    estimator.add_sun(0.25, [1, 0, 0])
    estimator.add_mag(0.25, [0, 0, 1])
    assert apart(estimator.add_imu(1.25, [0, 0, 1]).orientation, [0, 0, np.tan(0.5), 1]) < 0.01


@pytest.mark.parametrize("fault", ["spike", "gap", "wild stamp", "bursts", "clock set", "loop"])
def test_a_fault_of_the_imu_shows_no_more_for_the_lag(fault):
    scene = scenes.robot(10.0)
    if fault == "spike":
        scene.gyro[400] = 30.0
    elif fault == "gap":
        scene.drop(scene.during(8.0, 8.3))
    elif fault == "wild stamp":
        scene.t[400] += 100.0
    elif fault == "bursts":
        scene.t[0::2] = scene.t[1::2]
    else:
        scene.t[400:] += 1e8 if fault == "clock set" else -1e3
    on_time, late = scene.live()[0], scene.live(10)[0]
    spread = np.degrees(np.sqrt(np.trace(late.covariance, axis1=1, axis2=2)))
    assert np.all((scene.error(late) < np.maximum(scene.error(on_time) + 1.0, 3.0 * spread))[300:])
    assert scene.error(late)[-1] < scene.error(on_time)[-1] + 1.0
    assert_sound(late)
