"""Robot mode on public recordings, and the compiled build against the plain one."""

import importlib
from pathlib import Path

import numpy as np
import pytest
import scenes
from scipy.spatial.transform import Rotation

from mekf_ros.estimator.batch import filter_samples
from mekf_ros.filter.error_measures import error_vector, rms
from mekf_ros.jit.build import Workload, expect
from mekf_ros.parameters.settings import load_settings
from mekf_ros.recordings import open_recording


@pytest.mark.parametrize("preset", scenes.PRESETS)
def test_compiled_and_plain_python_agree(preset, monkeypatch):
    pytest.importorskip("numba")
    scene, results = scenes.scene_for(preset, duration=20.0), []
    for rows_so_far in (-(10**9), 10**9):
        monkeypatch.setattr(Workload, "rows", rows_so_far)
        results.append(scene.offline())
    plain, compiled = results
    np.testing.assert_allclose(compiled.orientation, plain.orientation, atol=1e-8)
    np.testing.assert_allclose(compiled.covariance, plain.covariance, rtol=1e-5, atol=1e-9)


def test_broad_beats_vqf(data_dir):
    pytest.importorskip("numba")
    vqf = pytest.importorskip("vqf")
    scores = []
    for path in sorted((data_dir / "broad").glob("*.mat")):
        recording = open_recording(path)
        samples = recording.load()
        truth = samples.truth.vectors
        rows = recording.movement & np.isfinite(truth[:, 0])
        readings = map(np.ascontiguousarray, (samples.gyro, samples.accel, samples.mag.vectors))
        theirs = vqf.VQF(samples.t[1] - samples.t[0]).updateBatch(*readings)["quat9D"]
        ours = filter_samples(samples, load_settings()).orientation
        errors = [error_vector(q[rows], truth[rows]) for q in (ours, theirs[:, [1, 2, 3, 0]])]
        scores.append([[rms(np.linalg.norm(e[:, :n], axis=1)) for n in (3, 2)] for e in errors])
    (total, inclination), (vqf_total, vqf_inclination) = np.degrees(np.mean(scores, axis=0))
    assert total < min(1.65, vqf_total)
    assert inclination < vqf_inclination


def test_other_people_s_imus_beat_vqf_with_an_honest_covariance(data_dir, monkeypatch):
    pytest.importorskip("numba")
    pytest.importorskip("vqf")
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    imus, scores = importlib.import_module("imus"), importlib.import_module("imu_scores")
    recordings = [scores.load(path) for path in sorted((data_dir / "imus").glob("*.npz"))]
    expect()
    ours, peer = imus.ours(recordings), imus.best_vqf(recordings)
    assert np.all(scores.ratios(ours, peer) < (0.55, 0.45))
    assert max(scores.ratios({source: row}, peer).max() for source, row in ours.items()) < 1.05
    rows = np.array(list(ours.values()))
    assert rows[:, scores.COVERAGE].mean() > 0.9
    assert np.median(rows[:, scores.SPREAD]) < 2.5


def test_husky_tilt_follows_the_imu_s_own(data_dir):
    topics = ["imu=/imu/data", "truth=/imu/data"]
    samples = open_recording(data_dir / "bags/husky.bag", topics=topics).load()
    ours = Rotation.from_quat(filter_samples(samples, load_settings()).orientation)
    own = Rotation.from_quat(samples.truth.vectors)
    apart = np.cross(ours.inv().apply([0, 0, 1]), own.inv().apply([0, 0, 1]))
    assert np.degrees(rms(np.linalg.norm(apart, axis=1))) < 0.5
