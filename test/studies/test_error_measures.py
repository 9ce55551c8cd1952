import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from mekf_ros.estimator.samples import Estimates
from mekf_ros.filter import error_measures as errors
from mekf_ros.studies.scores import score, summarise

turns = st.tuples(*[st.floats(-1.8, 1.8)] * 3)


@given(turns, turns, st.sampled_from([1.0, -1.0, 3.0]))
def test_the_error_is_the_turn_about_the_world_axes(start, turn, scale):
    estimate = Rotation.from_rotvec(start)
    truth = (Rotation.from_rotvec(turn) * estimate).as_quat()
    np.testing.assert_allclose(
        errors.error_vector(scale * estimate.as_quat(), truth), turn, atol=1e-12
    )


def test_extreme_errors():
    assert errors.attitude_error((1, 0, 0, 0), (0, 0, 0, 1)) == pytest.approx(math.pi)
    assert errors.attitude_error((5e-13, 0, 0, 1), (0, 0, 0, 1)) == pytest.approx(1e-12, abs=1e-20)
    assert math.isnan(errors.attitude_error((0, 0, 0, 1), [math.nan] * 4))


@pytest.mark.parametrize(
    ("error", "expected"),
    [([0, 0, 0], 0), ([2, 0, 0], 1), ([0, -2, 0], 2), ([0, 0, 2], math.inf), ([0, math.nan, 0], 2)],
)
def test_settling_means_staying(error, expected):
    assert errors.settling_time(np.arange(3.0), np.array(error), 1.0) == expected


def test_statistics_of_runs_with_known_errors():
    t = np.arange(2001.0)

    def run(degrees):
        error = np.radians(np.where(t < 100, 90.0, degrees))
        orientation = Rotation.from_rotvec(np.outer(error, (0, 0, 1))).as_quat()
        covariance = np.tile(np.diag([1, 1, math.radians(0.5) ** 2]), (len(t), 1, 1))
        bias = np.tile(np.radians([3, 4, 0]) / 3600, (len(t), 1))
        return score(Estimates(t, orientation, bias, covariance), np.eye(4)[3], np.zeros(3))

    summary = summarise([run(0.1), run(0.5), run(2.0)])
    assert summary["attitude_rmse_deg"] == pytest.approx(math.sqrt(4.26 / 3))
    assert summary["median_run_deg"] == pytest.approx(0.5)
    assert summary["runs_over_1_deg"] == 1
    assert summary["each_run"]["time_to_converge_s"].tolist() == [100, 100, math.inf]
    assert summary["bias_rmse_deg_per_h"] == pytest.approx(5)
    assert summary["mean_nees"] == pytest.approx(4.26 / 3 / 0.25)
    assert summary["over_time"]["attitude_rmse_deg"][[0, -1]] == pytest.approx([90, 1.19164], 1e-5)
