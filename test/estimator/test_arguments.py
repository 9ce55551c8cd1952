"""What `estimate` takes and gives: stamps of any kind, sensors with their own, angles, health."""

import datetime

import numpy as np
import pytest
import scenes
from scenes import apart
from scipy.spatial.transform import Rotation

from mekf_ros import estimate

EPOCH = np.datetime64("2024-03-01T12:00:00", "ms")


@pytest.fixture(scope="module")
def scene():
    return scenes.robot(4.0)


def durations(t):
    return np.rint(t * 1000).astype("timedelta64[ms]")


def pandas():
    return pytest.importorskip("pandas")


@pytest.mark.parametrize(
    "convert",
    [
        durations,
        lambda t: durations(t).astype("timedelta64[ns]"),
        lambda t: durations(t).tolist(),
        lambda t: EPOCH + durations(t),
        lambda t: (EPOCH + durations(t)).tolist(),
        lambda t: [
            d.replace(tzinfo=datetime.timezone.utc) for d in (EPOCH + durations(t)).tolist()
        ],
        lambda t: pandas().Series(EPOCH + durations(t)),
        lambda t: pandas().DatetimeIndex(EPOCH + durations(t), tz="Asia/Tokyo"),
        lambda t: pandas().Series(pandas().DatetimeIndex(EPOCH + durations(t), tz="UTC")),
        lambda t: pandas().to_timedelta(t, unit="s"),
    ],
)
def test_dates_and_durations_become_seconds(scene, convert):
    t = convert(scene.t)
    result = estimate(t, scene.gyro, scene.accel, (t, scene.vectors["mag"]))
    np.testing.assert_allclose(result.t - result.t[0], scene.t, atol=1e-6)
    assert apart(result.orientation, scene.offline().orientation).max() < 0.01


def test_dates_are_unix_time(scene):
    assert estimate(EPOCH + durations(scene.t), scene.gyro).t[0] == 1709294400.0


def test_plain_milliseconds_get_a_warning(scene, caplog):
    scene.offline()
    assert "milliseconds" not in caplog.text
    estimate(scene.t * 1000, scene.gyro, scene.accel)
    assert "20 s apart; if it is in milliseconds" in caplog.text


def test_a_pair_equals_rows_padded_with_nan(scene):
    mag, accel = np.full((2, len(scene.t), 3), np.nan)
    mag[::5], accel[::2] = scene.vectors["mag"][::5], scene.accel[::2]
    padded = estimate(scene.t, scene.gyro, accel, mag)
    paired = estimate(scene.t, scene.gyro, (scene.t[::2], accel[::2]), (scene.t[::5], mag[::5]))
    np.testing.assert_allclose(paired.orientation, padded.orientation, atol=1e-12)


def test_a_wild_gyro_stamp_does_not_hold_a_pair_back(scene):
    t = scene.t.copy()
    t[50] = 1e9
    result = estimate(t, scene.gyro, scene.accel, (scene.t, scene.vectors["mag"]))
    assert result.health.sensors["mag"].skipped == {}


@pytest.mark.parametrize(
    ("mag", "message"),
    [
        ((np.arange(3), np.ones((4, 3))), r"mag must have shape \(3, 3\) to match its stamps"),
        ((durations(np.arange(3)), np.ones((3, 3))), "are durations, but t holds dates"),
    ],
)
def test_an_unusable_pair_is_named(scene, mag, message):
    with pytest.raises(ValueError, match=message):
        estimate(EPOCH + durations(scene.t), scene.gyro, mag=mag)


def test_the_result_has_angles_iron_and_health(scene):
    result = scene.offline(mag_bias_x=1e-7)
    angles = Rotation.from_quat(result.orientation).as_euler("xyz")
    np.testing.assert_allclose(result.rpy, angles, atol=1e-9)
    np.testing.assert_allclose(result.mag_bias[0], [1e-7, 0, 0])
    assert result.health.sensors["gyro"].accepted == len(scene.t)
