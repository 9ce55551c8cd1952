"""The test of an aid's integrity, with the truth as its reference: its verdicts and its advice."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mekf_ros.calibration.aid_check import check_aid
from mekf_ros.estimator.samples import Estimates, Stream
from mekf_ros.filter.integrity import changes, fit
from mekf_ros.parameters.settings import load_settings
from mekf_ros.simulation.robot import simulate_robot
from mekf_ros.simulation.vehicle import simulate_vehicle

SUN = np.array([0.8, 0.36, 0.48])
ODD = Rotation.from_rotvec((0.4, -0.9, 0.3))
Y_UP = Rotation.from_euler("x", -90, degrees=True)
QUARTER = Rotation.from_euler("z", 90, degrees=True)


@functools.cache
def scene(name, route):
    if name in ("body_velocity", "world_velocity"):
        return simulate_vehicle(route, 3, 130.0, 20.0)
    samples = simulate_robot("handheld", 3, 50.0, 50.0)
    sun = Rotation.from_quat(samples.truth.vectors).inv().apply(SUN)
    reference = Stream(samples.t[:1], SUN[None])
    return replace(
        samples, attitude=samples.truth, sun=Stream(samples.t, sun), sun_reference=reference
    )


def check(name, spoil=lambda y: y, lag=0.0, has_north=True, route="rover", **parameters):
    samples, stream = scene(name, route), getattr(scene(name, route), name)
    spread = np.tile(0.01**2 * np.eye(3), (len(samples.t), 1, 1))
    reference = Estimates(samples.t, samples.truth.vectors, samples.true_bias.vectors, spread)
    samples = replace(samples, **{name: Stream(stream.t + lag, spoil(stream.vectors))})
    settings = load_settings("robot", parameters)
    return check_aid(name, samples, reference, settings, has_north=has_north)


def turned(world, body):
    return lambda q: (world * Rotation.from_quat(q) * body).as_quat()


@pytest.mark.parametrize("name", ["body_velocity", "world_velocity", "attitude", "sun", "mag"])
def test_a_sound_aid_passes_and_a_frozen_one_is_named(name):
    assert check(name).verdict == "ok"
    frozen = check(name, lambda y: np.tile(y[len(y) // 7], (len(y), 1)))
    assert frozen.verdict == "fault"
    assert "frozen" in frozen.findings[0]


@pytest.mark.parametrize(
    ("name", "fault", "parameters"),
    [
        ("body_velocity", {"spoil": QUARTER.apply}, "vehicle_mounting"),
        ("body_velocity", {"spoil": lambda y: 3.6 * y}, "body_velocity_scale"),
        ("body_velocity", {"spoil": lambda y: 0.1 * y}, "body_velocity_scale"),
        ("body_velocity", {"lag": 2.5, "route": "car"}, "body_velocity_time_offset"),
        ("world_velocity", {"spoil": lambda y: y[:, [1, 0, 2]]}, "world_velocity_frame"),
        ("world_velocity", {"spoil": QUARTER.inv().apply}, "world_velocity_frame"),
        ("world_velocity", {"lag": -18.0}, "world_velocity_time_offset"),
        ("attitude", {"lag": 0.07}, "attitude_time_offset"),
        ("attitude", {"spoil": turned(Rotation.identity(), ODD)}, "attitude_mounting"),
        ("attitude", {"spoil": turned(ODD, Rotation.identity())}, "attitude_world"),
        (
            "attitude",
            {"spoil": turned(Y_UP, Y_UP.inv()), "has_north": False},
            "attitude_mounting attitude_world",
        ),
        ("sun", {"spoil": ODD.apply}, "sun_mounting"),
        ("sun", {"lag": 7.0}, "sun_time_offset"),
    ],
)
def test_the_parameters_that_it_gives_mend_the_fault(name, fault, parameters):
    found = check(name, **fault)
    assert found.verdict == "fault"
    assert sorted(found.parameters) == parameters.split()
    mended = check(name, **fault, **found.parameters)
    assert (mended.verdict, mended.fit.holds) == ("ok", True)


def test_an_inverse_quaternion_is_named():
    assert "inverse" in check("attitude", lambda q: q * (-1, -1, -1, 1)).findings[0]


def test_a_robot_at_rest_tests_no_velocity():
    samples = simulate_robot("rest", 1, 20.0, 20.0)
    samples = replace(samples, world_velocity=Stream(samples.t, np.ones((len(samples.t), 3))))
    spread = np.zeros((len(samples.t), 3, 3))
    reference = Estimates(samples.t, samples.truth.vectors, samples.true_bias.vectors, spread)
    assert check_aid("world_velocity", samples, reference, load_settings()).verdict == "untested"


def test_the_best_match_is_the_sum_of_the_signed_singular_values():
    for profile in np.random.default_rng(0).normal(size=(20, 3, 3)):
        values = np.linalg.svd(profile, compute_uv=False)
        expected = values @ (1.0, 1.0, np.sign(np.linalg.det(profile)))
        assert fit._best_match(tuple(profile.ravel()), (0.0, 0.0, 0.0)) == pytest.approx(expected)


def test_the_sums_by_numpy_equal_those_by_loops():
    history, both = changes.Changes(latest=250), (fit.Correlations(), fit.Correlations())
    rows = np.frombuffer(history.history).reshape(-1, changes.ROW)
    rows[:] = np.random.default_rng(0).normal(size=rows.shape)
    rows[:, changes.FLOOR] = rows[:, changes.FLOOR].clip(0.0)
    for _ in range(2):
        fit.correlate(both[0], history, 0.9)
        fit._correlate(both[1], history, 0.9)
    np.testing.assert_allclose(both[0].sums, both[1].sums, atol=1e-12)
