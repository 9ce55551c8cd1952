"""Stamps: late, early, equal, wild, looping and missing."""

import numpy as np
import pytest
import scenes
from scenes import PRESETS, apart, assert_sound, messages, scene_for

from mekf_ros import Estimator
from mekf_ros.estimator.batch import Batch
from mekf_ros.estimator.samples import Samples, Stream
from mekf_ros.parameters.settings import load_settings

pytestmark = pytest.mark.compiled  # offline; the live runs are plain
every_mode = pytest.mark.parametrize("preset", PRESETS)
with_vectors = pytest.mark.parametrize("preset", ["robot", "spacecraft", "cubesat"])


@every_mode
def test_live_and_offline_agree(preset):
    scene = scene_for(preset)
    live, offline = scene.live()[0], scene.offline()
    assert apart(live.orientation, offline.orientation).max() < 1e-5
    np.testing.assert_allclose(live.covariance, offline.covariance, rtol=1e-4, atol=1e-9)
    assert_sound(live)


def test_live_and_offline_agree_on_repeated_stamps():
    scene = scenes.spacecraft(10.0, every=1)
    scene.t[20::7] = scene.t[19:-1:7]
    assert apart(scene.live()[0].orientation, scene.offline().orientation).max() < 1e-5


def test_an_observation_between_two_gyro_stamps_is_used_there():
    estimator = Estimator("spacecraft", sun_reference=[1, 0, 0], mag_reference=[0, 0, 1])
    estimator.add_imu(0.0, [0, 0, 1])
    estimator.add_sun(0.25, [1, 0, 0])
    estimator.add_mag(0.25, [0, 0, 1])
    assert apart(estimator.add_imu(1.0, [0, 0, 1]).orientation, [0, 0, np.tan(0.375), 1]) < 0.01


def test_an_observation_later_than_max_delay_is_counted():
    _, estimator = scenes.robot(10.0).live(lateness=30, max_delay=0.3)
    assert estimator.health().sensors["mag"].accepted == 0
    assert "max_delay" in messages(estimator)


@pytest.mark.parametrize("offset", [-12.0, 0.1])
def test_a_time_offset_undoes_another_clock(offset):
    scene = scenes.robot(14.0)
    clean, field = scene.offline().orientation, scene.vectors["mag"]
    live = scene.live(skew=-offset, mag_time_offset=offset)[0]
    scene.vectors["mag"] = scene.t - offset, field
    for result in (live, scene.offline(mag_time_offset=offset)):
        assert apart(result.orientation, clean).max() < 1e-5


def test_a_time_offset_moves_readings_to_other_rows():
    scene = scenes.robot(6.0)
    field = scene.vectors["mag"]
    field[-100:] = np.nan
    clean = scene.offline().orientation
    scene.vectors["mag"] = np.roll(field, 100, axis=0)
    assert apart(scene.offline(mag_time_offset=-2.0).orientation, clean).max() < 1e-5


def test_a_slow_reference_is_carried_on_between_its_samples():
    scene = scenes.spacecraft(600.0)
    full = scene.offline()
    scene.vectors["mag_reference"][np.arange(len(scene.t)) % 100 != 0] = np.nan
    scene.vectors["sun_reference"][1:] = np.nan
    assert apart(full.orientation[-1], scene.offline().orientation[-1]) < 0.03


def test_chunks_give_what_the_whole_does_with_late_arrivals():
    scene, batch, parts = scenes.robot(10.0), Batch(load_settings("robot")), []
    scene.vectors["mag"][-7:] = np.nan
    rows = np.arange(len(scene.t))
    for chunk in np.array_split(rows, 31):
        sent = chunk[chunk >= 7] - 7
        mag = Stream(scene.t[sent], scene.vectors["mag"][sent], sent + 7 - chunk[0])
        parts.append(
            batch.feed(Samples(scene.t[chunk], scene.gyro[chunk], scene.accel[chunk], mag))
        )
    joined = np.vstack([part.orientation for part in [*parts, batch.finish()]])
    assert apart(joined, scene.offline().orientation).max() < 1e-6


@every_mode
@pytest.mark.parametrize("stamp", [0.0, 1.7e9])
def test_equal_stamps_name_constant_dt_which_then_works(preset, stamp):
    scene = scene_for(preset, duration=20.0)
    clean, period = scene.offline(), scene.t[1] - scene.t[0]
    scene.t = np.full_like(scene.t, stamp)
    with pytest.raises(ValueError, match=r"stamps.*constant_dt"):
        scene.offline()
    assert "constant_dt" in messages(scene.live()[1])
    for result in (scene.offline(constant_dt=period), scene.live(constant_dt=period)[0]):
        assert apart(result.orientation[-1], clean.orientation[-1]) < 0.01


@every_mode
@pytest.mark.parametrize("sizes", [[4], [10], [2, 5, 3, 1]])
def test_bursts_lose_no_rotation(preset, sizes):
    count, period = 440, 0.01
    stamps = np.repeat(np.cumsum(sizes * count), sizes * count)[:count] * period
    estimator = Estimator(preset, initialization="given")
    for stamp in stamps:
        result = estimator.add_imu(stamp, [0.0, 0.0, 0.5])
    turned = 0.5 * period * (count - 1)
    slack = 0.05 if len(sizes) == 1 else np.degrees(0.5 * period * max(sizes))
    assert apart(result.orientation, [0, 0, np.sin(turned / 2), np.cos(turned / 2)]) < slack
    assert estimator.health().sensors["gyro"].skipped == {}


@every_mode
def test_a_loop_starts_afresh(preset):
    scene = scene_for(preset, duration=40.0)
    once, twice = scene.offline(), scene_for(preset, duration=40.0)
    twice.t, twice.gyro = np.tile(scene.t, 2), np.tile(scene.gyro, (2, 1))
    twice.accel = None if scene.accel is None else np.tile(scene.accel, (2, 1))
    twice.vectors = {name: np.tile(values, (2, 1)) for name, values in scene.vectors.items()}
    for result in (twice.offline(), twice.live()[0]):
        assert np.trace(result.covariance[len(scene.t) + 1]) > 10 * np.trace(once.covariance[-1])
        assert apart(result.orientation[-1], once.orientation[-1]) < 0.3
        assert_sound(result)


@every_mode
def test_a_clock_set_years_ahead_keeps_the_attitude(preset):
    scene = scene_for(preset)
    clean, jump = scene.offline(), len(scene.t) * 3 // 4 + 1
    scene.t[jump:] += 3e8
    for result in (scene.offline(), scene.live()[0]):
        # To a CubeSat it is a reboot, and the next vectors give the attitude anew.
        after, slack = (jump + 5, 1.0) if preset == "cubesat" else (jump + 1, 0.1)
        assert apart(result.orientation, clean.orientation)[after:].max() < slack


@every_mode
@pytest.mark.parametrize("offset", [1e9, 30.0, 2.0, -0.25, -5.0, -1e9, np.nan, np.inf])
def test_a_wild_stamp_costs_one_sample(preset, offset):
    scene = scene_for(preset, duration=30.0)
    clean, row = scene.offline(), len(scene.t) // 2 + 1
    scene.t[row] += offset
    result, estimator = scene.live()
    assert estimator.health().sensors["gyro"].skipped == {"wild or out-of-order stamp": 1}
    for each in (result, scene.offline()):
        assert apart(each.orientation, clean.orientation)[row + 1 :].max() < 0.5
        assert_sound(each)


@with_vectors
@pytest.mark.parametrize("gap", [0.6, 1.5, 8.0, 200.0])
def test_a_gap_widens_the_covariance_and_the_attitude_comes_back(preset, gap):
    scene = scene_for(preset, duration=gap + 40.0)
    scene.drop(scene.during(25.01, 25.0 + gap))
    result, first = scene.offline(), np.argmax(scene.t > 25.1)
    spread = np.sqrt(np.trace(result.covariance, axis1=1, axis2=2))
    assert spread[first] > 1.2 * spread[first - 1]
    assert np.all(scene.error(result)[first:] < 4.0 * np.degrees(spread[first:]))
    assert scene.error(result)[scene.during(gap + 30.0)].max() < 3.0


@with_vectors
@pytest.mark.parametrize(("skew", "side"), [(12.0, "ahead of"), (-12.0, "behind")])
def test_skewed_stamps_are_reported_and_output_goes_on(preset, skew, side):
    result, estimator = scene_for(preset, duration=30.0).live(skew=skew)
    assert f"mag stamps are 12 s {side} the IMU's" in messages(estimator)
    assert estimator.health().sensors["mag"].accepted == 0
    assert_sound(result)


def test_a_flood_while_the_imu_stalls_is_bounded_and_counted():
    estimator = Estimator()
    estimator.add_imu(0.0, [0, 0, 0], [0, 0, 9.8])
    for index in range(5000):
        estimator.add_mag(0.001 + index * 1e-6, scenes.FIELD)
    estimator.add_imu(0.01, [0, 0, 0], [0, 0, 9.8])
    assert estimator.health().sensors["mag"].skipped == {"queue full": 5000 - 2048}


def test_chunks_without_the_imu_are_bounded_and_counted():
    batch, none, count = Batch(load_settings("robot")), np.empty((0, 3)), 3000
    fields = np.tile(scenes.FIELD, (count, 1))
    for start in (0.0, 0.1):
        batch.feed(Samples(np.empty(0), none, mag=Stream(start + 1e-6 * np.arange(count), fields)))
    batch.finish(Samples(np.array([0.2]), np.zeros((1, 3))))
    mag = batch.health().sensors["mag"]
    assert (mag.received, mag.skipped) == (2 * count, {"queue full": 2 * count - 2048})
