"""Spacecraft mode on sensors that break its model for hours: a few of the benchmark's runs."""

import importlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mekf_ros.estimator.batch import Batch
from mekf_ros.filter.error_measures import attitude_error
from mekf_ros.filter.variants import VARIANTS
from mekf_ros.parameters.settings import load_settings
from mekf_ros.recordings import open_recording
from mekf_ros.simulation.cubesat import MOTIONS, Cubesat, fly_cubesat
from mekf_ros.simulation.spacecraft import simulate_spacecraft

pytest.importorskip("sgp4")
pytestmark = pytest.mark.long

with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    model_errors = importlib.import_module("model_errors")


def decades(least, most):
    return st.floats(np.log(least), np.log(most)).map(np.exp)


FLAWED = st.builds(
    Cubesat,
    rate=decades(0.05, 1.0),
    motion=st.sampled_from(MOTIONS),
    spin=decades(0.005, 1.0),
    gyro_noise_density=decades(1e-5, 3e-3),
    gyro_bias_random_walk=decades(1e-7, 1e-4),
    gyro_bias=decades(1e-4, 0.08),
    gyro_matrix=decades(1e-4, 0.05),
    mag_noise=decades(3e-8, 5e-6),
    mag_offset=decades(1e-7, 2e-4),
    mag_matrix=decades(1e-3, 0.2),
    mag_mounting=decades(1e-3, 3.0),
    sun_stddev=decades(1e-3, 0.2),
    sun_mounting=decades(1e-3, 3.0),
)


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(
    cubesat=FLAWED,
    seed=st.integers(0, 1000),
    variant=st.sampled_from(VARIANTS),
    recovery=st.booleans(),
    mag_stddev=decades(1e-3, 0.1),
    has_sun=st.booleans(),
)
def test_no_flaw_breaks_the_filter(cubesat, seed, has_sun, **parameters):
    samples = fly_cubesat(cubesat, seed, 7200.0).with_references()
    outcome = model_errors.outcome(samples if has_sun else replace(samples, sun=None), **parameters)
    assert outcome.sound


@pytest.mark.parametrize("name", model_errors.SCENES)
def test_recovery_is_never_much_worse_than_none(name):
    samples = model_errors.scene(name, (0, 0))
    without, recovered = (
        model_errors.outcome(samples, recovery=False),
        model_errors.outcome(samples),
    )
    assert without.sound and recovered.sound
    assert recovered.error <= model_errors.MOST_RATIO * without.error
    assert recovered.health.restarts <= 8


@pytest.mark.parametrize(
    ("flaw", "named"),
    [
        ({}, set()),
        ({"mag_offset": 3e-6}, {"mag_misfit"}),
        ({"mag_noise": 3e-6}, {"mag_misfit"}),
        ({"sun_stddev": 0.1}, {"sun_misfit"}),
        ({"gyro_bias_random_walk": 5e-5}, {"gyro_widened"}),
    ],
)
def test_the_sensor_at_fault_is_named(flaw, named):
    flight = fly_cubesat(replace(model_errors.SOUND, start=3300.0, **flaw), 1, 3000.0)
    assert model_errors.outcome(flight.with_references()).problems == named


def test_a_missed_turn_about_the_field_is_not_blamed_on_the_sun():
    """The magnetometer cannot show it, so it bears out the gyro."""
    samples = simulate_spacecraft("large", 1, 1500.0)
    row, gyro = np.searchsorted(samples.t, 700.0), samples.gyro.copy()
    field = samples.mag.vectors[np.searchsorted(samples.mag.t, 700.0)]
    gyro[row : row + 20] += 0.6 * field / np.linalg.norm(field) / (samples.t[20] - samples.t[0])
    batch = Batch(load_settings("spacecraft", {}))
    last = batch.finish(replace(samples, gyro=gyro)).orientation[-1:]
    assert set(batch.problems) == {"gyro_restart"}
    assert np.degrees(attitude_error(last, samples.truth.vectors[-1:])) < 0.5


def test_restarts_that_do_not_help_stop():
    """A magnetometer alone, mounted at right angles to what the filter is told."""
    cubesat = replace(model_errors.SOUND, mag_mounting=np.pi / 2, spin=0.3, rate=1.0)
    samples = replace(fly_cubesat(cubesat, 2, 11400.0).with_references(), sun=None)
    outcome = model_errors.outcome(samples)
    assert outcome.sound and "mag_misfit" in outcome.problems
    assert outcome.health.restarts <= 8


def test_a_real_satellite_with_a_raw_magnetometer(data_dir, caplog):
    samples = open_recording(data_dir / "spacecraft/suchai3_with_references.csv").load()
    batch = Batch(load_settings("spacecraft"))
    assert model_errors.is_sound(batch.finish(samples))
    assert "mag is off by" in caplog.text
    assert "impossible state" not in caplog.text
