"""A state that goes bad is discarded and reported, plain and compiled."""

import math

import numpy as np
import pytest
import scenes
from scenes import PRESETS, assert_sound

from mekf_ros.estimator.batch import Batch
from mekf_ros.estimator.samples import Samples, Stream
from mekf_ros.filter.belief import Belief
from mekf_ros.parameters.settings import load_settings


def spoil(belief, how):
    if how == "bias":
        belief.bias = (50.0, 0.0, 0.0)
    elif how == "infinite":
        belief.bias = (math.inf, 0.0, 0.0)
    elif how == "attitude":
        belief.attitude = (0.0, 0.0, 0.0, 0.0)
    else:
        np.frombuffer(belief.covariance)[:] *= {"nan": math.nan, "negative": -1e6}[how]


def stretch(scene, rows):
    streams = {name: Stream(scene.t[rows], each[rows]) for name, each in scene.vectors.items()}
    accel = None if scene.accel is None else scene.accel[rows]
    return Samples(scene.t[rows], scene.gyro[rows], accel, **streams)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("how", ["bias", "infinite", "attitude", "nan", "negative"])
@pytest.mark.parametrize("preset", PRESETS)
def test_a_bad_state_starts_afresh_and_says_so(preset, how, backend, caplog):
    scene = scenes.scene_for(preset, duration=8.0)
    half, batch = len(scene.t) // 2 + 2, Batch(load_settings(preset))
    batch.finish(stretch(scene, slice(half)))
    for each in batch._engine.mode.walk():
        if isinstance(each, Belief):
            spoil(each, how)
    result = batch.finish(stretch(scene, slice(half, None)))
    assert_sound(result)
    assert abs(result.bias).max() < 0.6
    assert "started afresh" in caplog.text
    assert batch.health().restarts >= 1
