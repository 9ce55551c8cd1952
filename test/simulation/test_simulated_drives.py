import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mekf_ros.errors import InputError
from mekf_ros.simulation.vehicle import ANTENNA, LEVER_ARM, SITE, simulate_vehicle


@pytest.mark.parametrize("route", ["car", "rover", "aircraft"])
def test_the_force_adds_up_to_the_velocity_that_gnss_reads_late(route):
    samples = simulate_vehicle(route, 1, 50.0, mounting_error=(0, 0, 0), gnss_delay=0.3)
    truth, gnss = Rotation.from_quat(samples.truth.vectors), samples.world_velocity
    force = truth.apply(samples.accel) - (0, 0, 9.80665)
    swing = np.gradient(truth.apply(np.subtract(ANTENNA, LEVER_ARM)), 0.01, axis=0)
    integral = np.cumsum(force, axis=0) * 0.01 + swing
    error = gnss.vectors[2:] - integral[np.round((gnss.t[2:] - 0.3) * 100).astype(int)]
    assert np.abs(error[5:] - error[:-5]).max() < 0.6  # over a second: noise alone
    assert np.ptp(error[:, :2], axis=0).max() < 2.0  # the accelerometer's bias
    np.testing.assert_allclose(samples.fix.vectors[0], SITE, atol=1.0)


def test_the_car_runs_up_and_circles_with_wheels_that_read_high():
    samples = simulate_vehicle("car", 2, 100.0)
    wheels, gnss = samples.body_velocity, samples.world_velocity
    assert not wheels.vectors[wheels.t < 5.0].any()
    assert not wheels.vectors[:, 1:].any()
    assert wheels.vectors[wheels.t > 40.0, 0].mean() == pytest.approx(20.4, abs=0.02)
    ring = gnss.vectors[(gnss.t > 40.0) & (gnss.t < 90.0), :2]
    assert np.linalg.norm(ring[5:] - ring[:-5], axis=1).mean() == pytest.approx(3.0, abs=0.05)


def test_the_aircraft_drifts_with_the_wind_and_has_no_wheels():
    samples = simulate_vehicle("aircraft", 3, 90.0, 25.0)
    assert samples.body_velocity is None
    assert 12.0 < np.ptp(np.linalg.norm(samples.world_velocity.vectors, axis=1)) < 20.0


def test_an_unknown_route_is_refused():
    with pytest.raises(InputError, match="aircraft"):
        simulate_vehicle("boat")
