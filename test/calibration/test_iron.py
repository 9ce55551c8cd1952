"""Known iron is found as far as the motion determines it, and no further."""

import dataclasses

import numpy as np
import pytest
from turning import turning

from mekf_ros.calibration import report
from mekf_ros.calibration.iron import calibrate
from mekf_ros.calibration.readings import Readings, collect
from mekf_ros.errors import InputError
from mekf_ros.estimator.samples import Stream
from mekf_ros.recordings import open_recording

FAULTS = {
    "none": {},
    "no noise": {"noise": 0.0},
    "spikes": {"spikes": 0.1},
    "a disturbance": {"disturbed": 0.2},
    "a long rest": {"rest": 600, "spikes": 0.02},
    "tesla": {"unit": 1e-6},
}


def fitted(case):
    return calibrate(collect([case.samples]))


@pytest.mark.parametrize(("seed", "fault"), list(enumerate(FAULTS, 100)))
def test_tumbling_gives_all_the_iron(seed, fault):
    case = turning("tumble", seed, **FAULTS[fault])
    fit = fitted(case)
    assert fit.axis is None and fit.soft_terms == (5, 5)
    assert np.linalg.norm(fit.hard_iron - case.hard_iron) < 0.01 * fit.radius
    np.testing.assert_allclose(fit.soft_iron, case.soft_iron, atol=0.01)
    assert fit.spread_after < 0.012 < 0.1 < fit.spread_before
    assert fit.coverage > 0.7


@pytest.mark.parametrize(("seed", "fault"), list(enumerate(FAULTS, 200)))
def test_a_ground_robot_in_any_mounting_gets_its_plane_only(seed, fault):
    case = turning("circles", seed, **FAULTS[fault])
    fit = fitted(case)
    up = case.attitude[0].inv().apply([0, 0, 1])
    assert abs(fit.axis @ up) > np.cos(np.radians(0.2))
    assert abs(fit.hard_iron @ fit.axis) < 1e-9 * fit.radius
    assert case.heading_error(fit.correct) < 0.5 < 10 < case.heading_error(lambda raw: raw)
    assert np.ptp(fit.correct(case.clean) @ up) < 0.02 * fit.radius  # the dip holds, too
    assert "one axis only" in report.limitations(fit)[0]


def test_a_little_tilt_gives_a_fit_with_a_warning():
    case = turning("rocking", 303)
    fit = fitted(case)
    assert fit.axis is None and "turn the sensor" in report.limitations(fit)[0]
    assert case.heading_error(fit.correct) < 0.3 * case.heading_error(lambda raw: raw)


def test_the_gyros_bias_does_not_tilt_the_axis_of_a_steady_turn():
    case = turning("steady_circles", 300)
    assert case.heading_error(fitted(case).correct) < 0.5


def test_the_field_alone_gives_a_plane_with_a_warning(caplog):
    case = turning("circles", 301)
    fit = calibrate(
        Readings(case.samples.mag.vectors, np.empty((0, 3)), np.empty((0, 3)), np.empty(0))
    )
    assert fit.axis is not None and fit.spread_after < 0.03
    assert "without a gyro" in caplog.text


def test_unusable_readings_are_passed_over():
    case = turning("tumble", 302)
    field = case.samples.mag.vectors
    field[::2], field[1::10], field[3::50], field[5::50] = np.nan, 0.0, np.inf, 1e25
    np.testing.assert_allclose(fitted(case).hard_iron, case.hard_iron, atol=0.5)


@pytest.mark.parametrize("motion", ["rest", "jiggle", "arc"])
def test_too_little_motion_is_refused(motion):
    with pytest.raises(InputError, match="turned too little"):
        fitted(turning(motion, 400, seconds=40))


@pytest.mark.parametrize("steps", [1, 2])
def test_a_stuck_or_flickering_sensor_is_refused(steps):
    field = np.array([10.0, 20.0, -40.0]) + np.random.default_rng(0).integers(steps, size=(500, 3))
    with pytest.raises(InputError, match="turned too little"):
        calibrate(Readings(field, np.empty((0, 3)), np.empty((0, 3)), np.empty(0)))


def test_iron_added_to_a_real_sensor_is_taken_out_again(data_dir):
    samples = open_recording(data_dir / "broad" / "01_undisturbed_slow_rotation_A.mat").load()
    distortion = np.array([[1.1, 0.05, -0.03], [0.05, 0.9, 0.08], [-0.03, 0.08, 1.0]])
    raw = samples.mag.vectors @ distortion + [4e-5, -2e-5, 7e-5]
    fit = calibrate(collect([dataclasses.replace(samples, mag=Stream(samples.t, raw))]))
    change = np.linalg.norm(fit.correct(raw) - samples.mag.vectors, axis=1)
    assert np.mean(change) < 0.035 * fit.radius  # the trial's own calibration is good to about 2%
