"""Robot mode on public recordings, beside VQF."""

import importlib
from pathlib import Path

import numpy as np
import pytest

from mekf_ros.estimator.batch import filter_samples
from mekf_ros.filter.error_measures import error_vector, rms
from mekf_ros.parameters.settings import load_settings
from mekf_ros.recordings import open_recording

pytestmark = pytest.mark.long


@pytest.fixture
def benchmark(monkeypatch):
    """Imports a module of benchmarks/."""
    pytest.importorskip("vqf")
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module


def test_broad_beats_vqf(data_dir):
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


@pytest.mark.parametrize(
    ("folder", "limits", "worst"), [("imus", (0.48, 0.33), 1.05), ("imus/more", (0.45, 0.45), 1.15)]
)
def test_other_people_s_imus_beat_vqf_with_an_honest_covariance(
    folder, limits, worst, data_dir, benchmark
):
    imus, scores = benchmark("imus"), benchmark("imu_scores")
    recordings = [scores.load(path) for path in sorted((data_dir / folder).glob("*.npz"))]
    ours, peer = imus.ours(recordings), imus.best_vqf(recordings)
    assert np.all(scores.ratios(ours, peer) < limits)
    assert max(scores.ratios({source: row}, peer).max() for source, row in ours.items()) < worst
    rows = np.array(list(ours.values()))
    assert rows[:, scores.COVERAGE].mean() > 0.93
    assert np.median(rows[:, scores.SPREAD]) < 2.5


def test_the_husky_keeps_its_yaw_and_tilt_with_no_heading_source(data_dir, benchmark):
    husky = benchmark("husky")
    samples = husky.load(data_dir / "bags/husky.bag")
    ours, theirs = husky.unaided(samples).values()
    assert husky.wander(samples, ours) < 1.3 * husky.wander(samples, theirs)
    assert husky.tilt_from_own(samples, ours) < 0.5
