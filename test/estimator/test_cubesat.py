"""The cubesat preset on telemetry as it is. benchmarks/cubesat.py has the full-size checks."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import apart, assert_sound
from scipy.spatial.transform import Rotation

from mekf_ros import estimate
from mekf_ros.environment.frames import gcrs_from_itrs, turned_back
from mekf_ros.environment.tle import Orbit
from mekf_ros.estimator.batch import Batch
from mekf_ros.filter.error_measures import error_vector, rms
from mekf_ros.filter.variants import VARIANTS
from mekf_ros.parameters.settings import load_settings
from mekf_ros.simulation.cubesat import CLOUDY, MOTIONS, TLE, Cubesat, fly_cubesat

pytest.importorskip("sgp4")
long = pytest.mark.long
pytestmark = pytest.mark.compiled
SUNRISE, SUNSET = 3300.0, 1190.0  # s after the TLE's epoch


class Telemetry:
    """A flight as rows that a test can spoil."""

    def __init__(self, duration, seed=0, **flaws):
        self.flight = fly_cubesat(
            Cubesat(**{"rate": 1.0, "start": SUNRISE, **flaws}), seed, duration
        )
        samples = self.flight.samples
        self.t, self.gyro, self.mag = samples.t.copy(), samples.gyro, samples.mag.vectors
        self.truth, self.sun = samples.truth.vectors, np.full_like(self.mag, np.nan)
        self.sun[self.flight.sky.sunlit] = samples.sun.vectors

    def during(self, start, end=np.inf):
        return (self.t - self.t[0] >= start) & (self.t - self.t[0] < end)

    def keep(self, rows):
        for name in ("t", "gyro", "mag", "sun", "truth"):
            setattr(self, name, getattr(self, name)[rows])

    def run(self, **options):
        options = {"sun": self.sun, "tle": TLE, **options}
        self.result = estimate(self.t, self.gyro, mag=self.mag, config="cubesat", **options)
        assert_sound(self.result)
        self.sigma = np.degrees(np.sqrt(np.trace(self.result.covariance, axis1=1, axis2=2)))
        return apart(self.result.orientation, self.truth)

    def covered(self, rows):
        """The share of those rows that is within 3σ about every axis."""
        error = error_vector(self.result.orientation, self.truth)
        return (error**2 < 9.0 * np.einsum("nii->ni", self.result.covariance)).all(1)[rows].mean()


def blamed(caplog):
    """The sensors that warnings name, but for a wait or an eclipse."""
    waits = ("samples have", "samples are", "alone has fitted", "is not used until", "compiling")
    said = [each for each in caplog.messages if not any(wait in each for wait in waits)]
    return {each.split()[0] for each in said}


@pytest.mark.parametrize(("offset", "unit"), [(2e-6, 1.0), (100e-6, 1e9), (60e-6, 4.4e7)])
def test_the_offset_is_learnt_in_any_unit(offset, unit):
    scene = Telemetry(900.0, mag_offset=offset, gyro_bias=0.05)
    scene.mag = scene.mag * unit
    assert scene.run()[scene.during(700.0)].max() < 1.5
    np.testing.assert_allclose(scene.result.mag_bias[-1] / unit, scene.flight.hard_iron, atol=1e-6)
    assert scene.result.health.state == "tracking"


def test_references_that_are_only_directions_will_do():
    scene = Telemetry(900.0, mag_offset=3e-6)
    field, sun = scene.flight.sky.field, scene.flight.sky.sun
    directions = field / np.linalg.norm(field, axis=1, keepdims=True)
    error = scene.run(tle="", mag_reference=directions, sun_reference=sun)
    assert error[scene.during(700.0)].max() < 1.5


@long
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("spin", [0.04, 1.0])
def test_a_magnetometer_alone_is_right_or_admits_its_doubt(seed, spin):
    scene = Telemetry(3000.0, seed, start=None, spin=spin, gyro_bias=0.03)
    error = scene.run(sun=None)
    assert np.all(error < 5.0 + 4.0 * scene.sigma)
    assert error[-1] < 4.0


@long
@pytest.mark.parametrize("run", [14, 28, 58])
def test_a_shape_learnt_in_the_search_does_not_hold_a_wrong_attitude(run):
    scene = Telemetry(6000.0, (11, run), start=None, rate=2.0)
    error = scene.run(sun=None)
    assert not np.any((error > 30.0) & (scene.sigma < 7.0))


def test_a_search_is_not_reported_as_tracking(caplog):
    scene = Telemetry(150.0, start=SUNSET, mag_offset=1e-6, motion="still")
    scene.run()
    assert scene.result.health.state == "starting" and scene.sigma[-1] > 30.0
    assert "more than one attitude" in caplog.text


@long
def test_samples_ten_seconds_apart():
    scene = Telemetry(3400.0, rate=0.1)
    assert np.median(scene.run()[scene.during(2400.0)]) < 1.0


@long
@pytest.mark.parametrize("pause", [40.0, 900.0, 5000.0])
def test_the_calibration_outlasts_a_gap_between_passes(pause):
    scene = Telemetry(1400.0 + pause, mag_offset=80e-6)
    scene.keep(~scene.during(1000.0, 1000.0 + pause))
    error = scene.run()
    assert np.all(error < 5.0 + 4.0 * scene.sigma)
    assert error[-200:].max() < 3.0 or np.isnan(scene.sun[-1, 0])
    assert abs(scene.result.mag_bias[1000:] - scene.flight.hard_iron).max() < 3e-6


@long
def test_packets_sent_twice_and_a_clock_that_slips_on_a_fast_spinner():
    scene = Telemetry(2400.0, start=0.0, spin=1.0)
    scene.keep(np.sort(np.append(np.arange(len(scene.t)), np.arange(5, 2400, 7))))
    checked = scene.during(1700.0)
    scene.t[scene.during(1500.0, 1520.0)] += 100.0
    scene.t[scene.during(1650.0)] += 1.0
    assert np.median(scene.run()[checked]) < 2.0


@long
@pytest.mark.parametrize("fault", ["torquer", "heater", "missed turn", "bias step", "albedo"])
def test_faults_are_ridden_out(fault):
    scene = Telemetry(2400.0, start=0.0 if fault in ("torquer", "heater") else SUNRISE)
    if fault == "torquer":
        scene.mag[scene.during(1500.0, 1520.0)] += 40e-6
    elif fault == "heater":
        scene.mag[scene.during(1500.0)] += [5e-6, -3e-6, 0.0]
    elif fault == "missed turn":
        scene.gyro[1500] += [1.0, 0.0, -1.5]
    elif fault == "bias step":
        scene.gyro[1500:] += [0.02, -0.01, 0.0]
    else:
        scene.sun[scene.during(1500.0, 1530.0)] += [0.4, 0.3, 0.0]
    assert scene.run()[scene.during(1800.0)].max() < 3.0


def test_a_star_tracker_starts_it_and_calibrates_the_rest():
    scene = Telemetry(500.0, start=SUNSET, mag_offset=50e-6)
    fixes = np.where(scene.during(0.0, 400.0)[:, None], scene.truth, np.nan)
    error = scene.run(attitude=fixes)
    assert error[scene.during(5.0, 400.0)].max() < 0.1 and error[-1] < 1.0
    np.testing.assert_allclose(scene.result.mag_bias[-1], scene.flight.hard_iron, atol=2e-6)


@long
@pytest.mark.parametrize(("spin", "share"), [(0.04, 0.9), (0.006, 0.85)])
def test_earthshine_is_learnt_and_no_sensor_is_blamed(spin, share, caplog):
    scene = Telemetry(3400.0, spin=spin, albedo=CLOUDY)
    late = scene.during(1500.0)
    assert rms(scene.run()[late]) < 1.5 and scene.covered(late) > share
    assert not blamed(caplog)


@long
def test_earthshine_is_learnt_from_fixes_too():
    scene = Telemetry(2400.0, albedo=CLOUDY)
    t = scene.t[::10]
    x, y, z = turned_back(gcrs_from_itrs(t), Orbit(TLE).positions(t)).T
    angles = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
    fixes = np.column_stack([*angles, np.linalg.norm([x, y, z], axis=0) - 6.37e6])
    assert rms(scene.run(tle="", fix=(t, fixes))[scene.during(1500.0)]) < 1.5


@long
def test_allowing_for_earthshine_costs_a_fine_sun_sensor_nothing():
    scene = Telemetry(3000.0, sun_stddev=0.002)
    sky, late = scene.flight.sky, scene.during(1500.0)
    with_no_position = scene.run(tle="", mag_reference=sky.field, sun_reference=sky.sun)
    assert rms(scene.run()[late]) < 1.1 * rms(with_no_position[late])


@pytest.mark.parametrize(("start", "first_row"), [(0.0, 0), (0.0, 2), (300.0, 0)])
def test_readings_that_coils_have_spoilt_are_left_out(start, first_row):
    scene = Telemetry(700.0, coil_duty=0.5, coil_start=start)
    scene.keep(slice(first_row, None))
    assert scene.run()[scene.during(550.0)].max() < 1.5
    np.testing.assert_allclose(scene.result.mag_bias[-1], scene.flight.hard_iron, atol=1e-6)
    (skipped,) = scene.result.health.sensors["mag"].skipped.values()
    assert skipped == pytest.approx(0.5 * (700.0 - start), rel=0.15)


@long
@pytest.mark.parametrize("command", ["bang-bang", "smooth"])
@pytest.mark.parametrize("start", [0.0, 1200.0])
def test_with_coils_always_on_the_magnetometer_alone_is_named(command, start, caplog):
    scene = Telemetry(5000.0, coil_duty=float(command == "bang-bang"), coil_start=start)
    if command == "smooth":
        waves = np.sin(np.outer(scene.t - scene.t[0], [0.02, 0.05, 0.11]))
        scene.mag += 8e-6 * waves * scene.during(start)[:, None]
    scene.run()
    assert scene.covered(scene.during(1500.0)) > 0.85
    assert blamed(caplog) == {"mag"} and "magnetorquers" in caplog.text


MOUNTED = Rotation.from_rotvec([0.3, 0.4, 0.2])
MISWIRED = {
    "conjugated": ("attitude", lambda q: q * [-1, -1, -1, 1]),
    "w first": ("attitude", lambda q: np.roll(q, 1, axis=1)),
    "mounted": ("attitude", lambda q: (Rotation.from_quat(q) * MOUNTED).as_quat()),
    "negated sun": ("sun", np.negative),
    "mounted sun": ("sun", MOUNTED.apply),
}


@long
@pytest.mark.parametrize("start", [0.0, 1200.0])
@pytest.mark.parametrize("fault", MISWIRED)
def test_a_miswired_aid_is_excluded_and_does_no_harm(fault, start, caplog):
    scene, (aid, spoil) = Telemetry(1800.0), MISWIRED[fault]
    without = scene.run(**{aid: None})
    sound = scene.truth if aid == "attitude" else scene.sun
    caplog.clear()
    error = scene.run(**{aid: np.where(scene.during(start)[:, None], spoil(sound), sound)})
    assert rms(error[-300:]) < 1.3 * rms(without[-300:]) + 0.1
    assert scene.result.health.sensors[aid].status == "excluded"
    assert blamed(caplog) == {aid}


@long
def test_a_mended_star_tracker_is_admitted_again():
    scene = Telemetry(1800.0)
    fixes = np.where(scene.during(400.0, 700.0)[:, None], [-1, -1, -1, 1], 1) * scene.truth
    assert scene.run(attitude=fixes)[-100:].max() < 0.1
    assert scene.result.health.sensors["attitude"].status == "admitted"


@long
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("has_sun", [True, False])
def test_facing_down_it_is_never_far_off_and_sure(seed, has_sun):
    offset = 30e-6 if has_sun else 5e-6
    scene = Telemetry(6000.0, seed, start=None, motion="nadir", mag_offset=offset)
    error = scene.run(sun=scene.sun if has_sun else None)
    assert np.mean((error > 30.0) & (scene.sigma < 7.0)) < 0.01


@long
def test_smoothing_helps():
    scene = Telemetry(3000.0, start=0.0)
    late = scene.during(600.0)
    assert scene.run(smooth=True)[late].mean() < 0.8 * scene.run()[late].mean()


@long
@settings(max_examples=15)
@given(
    seed=st.integers(0, 1000),
    variant=st.sampled_from(VARIANTS),
    recovery=st.booleans(),
    motion=st.sampled_from(MOTIONS),
    rate=st.sampled_from([0.05, 0.5]),
    spin=st.sampled_from([0.01, 0.3, 2.0]),
    mag_offset=st.sampled_from([0.0, 2e-5, 1e-3]),
    mag_matrix=st.sampled_from([0.0, 0.3]),
    mag_mounting=st.sampled_from([0.0, 2.0]),
    sun_mounting=st.sampled_from([0.0, 2.0]),
)
def test_no_flaw_breaks_it(seed, variant, recovery, **flaws):
    scene = Telemetry(6000.0, seed, start=None, **flaws)
    batch = Batch(load_settings("cubesat", {"tle": TLE, "variant": variant, "recovery": recovery}))
    result = batch.finish(scene.flight.samples)
    assert_sound(result)
    assert abs(result.bias).max() < 0.35 and "gyro_unsound" not in batch.problems


@long
@pytest.mark.parametrize("check", ["half_orbit", "nasa42", "offsets"])
def test_targets_are_met(monkeypatch, request, check):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    data = None if check == "offsets" else request.getfixturevalue("data_dir")
    findings = list(importlib.import_module("cubesat").CHECKS[check](data, [(0, 0), (0, 1)]))
    assert findings and [each for each in findings if not each.met] == []
