"""When numba is used, and what happens where it or its cache is of no use."""

import os
import subprocess
import sys

import numpy as np
import pytest
import scenes

# Filters a recording that is said to be ten minutes at 200 Hz, and prints how.
_RUN = """
import sys
import numpy as np
from mekf_ros.estimator.row_loop import schedule
from mekf_ros.jit import build

build.Workload.rows = int(sys.argv[1])
for _ in range(2):
    rows = np.array([2])
    build.quickest(schedule, 120_000)(np.arange(3.0), np.array([0.9]), rows, 1.0)
    assert rows[0] == 1
backend = sys.modules.get("mekf_ros.jit.numba_backend")
print("compiled" if backend and backend._dispatchers else "plain")
"""


def run(rows, **environment):
    environment = {**os.environ, **{name: str(value) for name, value in environment.items()}}
    done = subprocess.run(
        [sys.executable, "-c", _RUN, str(rows)], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), done.stderr


def test_a_numba_that_raises_on_import_leaves_plain_python_and_one_warning(tmp_path):
    (tmp_path / "numba.py").write_text("raise AttributeError('coverage has no types')")
    path = os.pathsep.join([str(tmp_path), *sys.path])
    assert run(10**6, PYTHONPATH=path) == (
        "plain",
        "running without numba: coverage has no types\n",
    )


@pytest.mark.long
def test_only_a_cache_that_loads_is_trusted_and_a_cold_one_is_named_once(tmp_path):
    def is_plain_with_a_hint():
        how, said = run(120_000, NUMBA_CACHE_DIR=tmp_path)
        return how == "plain" and said.count("mekf compile") == 1

    assert is_plain_with_a_hint()
    assert run(10**6, NUMBA_CACHE_DIR=tmp_path)[0] == "compiled"
    assert run(120_000, NUMBA_CACHE_DIR=tmp_path) == ("compiled", "")
    (index,) = tmp_path.rglob("*.nbi")
    version = pytest.importorskip("numba").__version__.encode()
    index.write_bytes(index.read_bytes().replace(version, b"9" * len(version), 1))
    assert is_plain_with_a_hint()


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("preset", scenes.PRESETS)
def test_plain_and_compiled_agree_through_bad_samples(preset, smooth, on_both):
    scene = scenes.scene_for(preset, duration=12.0)
    rows = len(scene.t)
    scene.t[rows // 8] += 50.0
    scene.gyro[rows // 6] = np.inf
    scene.drop(scene.during(5.0, 5.7))
    scene.t[3 * rows // 4 :] += 1e6
    plain, compiled = on_both(lambda: scene.offline(smooth=smooth))
    for name in ("orientation", "relative_orientation"):
        assert scenes.apart(getattr(plain, name), getattr(compiled, name)).max() < 1e-5
    for name in ("bias", "covariance", "acceleration", "heading_known", "marks"):
        np.testing.assert_allclose(getattr(plain, name), getattr(compiled, name), 1e-4, 1e-6)
    assert plain.health.skipped_summary() == compiled.health.skipped_summary()
