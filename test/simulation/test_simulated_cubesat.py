"""The simulated CubeSat's sensors agree with its truth."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mekf_ros.simulation.cubesat import MOTIONS, Cubesat, fly_cubesat, simulate_cubesat

pytest.importorskip("sgp4")


@pytest.mark.parametrize("motion", MOTIONS)
def test_readings_are_the_truth_with_the_stated_errors(motion):
    flight = fly_cubesat(Cubesat(motion=motion, start=0.0), 3, 1000.0)
    samples = flight.samples
    truth = Rotation.from_quat(samples.truth.vectors)
    rate_at_stamp = (truth[:-2].inv() * truth[2:]).as_rotvec()
    noise = (samples.gyro - samples.true_bias.vectors)[1:-1] - rate_at_stamp
    np.testing.assert_allclose(noise.std(axis=0), 1e-4 * 2**0.5, rtol=0.06)
    assert abs(noise.mean(axis=0)).max() < 1.5e-5
    noise = samples.mag.vectors - truth.inv().apply(flight.sky.field) - flight.hard_iron
    np.testing.assert_allclose(np.sqrt(np.mean(noise**2, axis=0)), 0.3e-6, rtol=0.06)
    assert np.linalg.norm(flight.hard_iron) == pytest.approx(30e-6)


def test_the_sun_is_lost_for_35_minutes_after_the_first_20():
    t = simulate_cubesat(duration=3600.0).sun.t
    last_lit = np.argmax(np.diff(t))
    assert (t[last_lit : last_lit + 2] - t[0]) / 60 == pytest.approx([20, 55], abs=1)
