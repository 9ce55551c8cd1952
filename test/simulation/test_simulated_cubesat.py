"""The simulated CubeSat's sensors agree with its truth."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mekf_ros.cli.main import main
from mekf_ros.environment.earth import EARTH_RADIUS
from mekf_ros.recordings import open_recording
from mekf_ros.simulation.cubesat import CLOUDY, MOTIONS, Cubesat, fly_cubesat, simulate_cubesat
from mekf_ros.simulation.earthshine import earthshine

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


def test_from_afar_the_earth_shines_as_a_lambert_sphere():
    phase, distance = np.linspace(0.0, 2.5, 6), 100.0 * EARTH_RADIUS
    positions = distance * np.column_stack([np.cos(phase), np.sin(phase), np.zeros(6)])
    sun, random = np.tile([1.0, 0.0, 0.0], (6, 1)), np.random.default_rng(0)
    light = earthshine(10.0 * np.arange(6), positions, sun, (0.3, 0.3), random)
    law = 2 / 3 * 0.3 * (np.sin(phase) + (np.pi - phase) * np.cos(phase)) / np.pi
    np.testing.assert_allclose(-1e4 * light, law[:, None] * positions / distance, atol=0.005)


def test_clouds_move_the_albedo_within_its_bounds():
    overhead, t = np.tile([1.0, 0.0, 0.0], (300, 1)), 1e3 * np.arange(300)
    light = earthshine(
        t, 1.01 * EARTH_RADIUS * overhead, overhead, CLOUDY, np.random.default_rng(0)
    )
    albedo = -light[:, 0] * 1.01**2
    assert 0.1 < albedo.min() < 0.15 and 0.45 < albedo.max() < 0.5


def test_the_command_adds_earthshine_and_coils(tmp_path):
    bag, plain = str(tmp_path / "bag"), simulate_cubesat(duration=20.0)
    command = ["simulate", "cubesat", "--out", bag, "--duration", "20", "--earthshine"]
    assert main([*command, "--coil-duty", "1.5"]) == 2
    assert main([*command, "--coil-duty", "0.5"]) == 0
    samples = open_recording(bag).load()
    is_on = (plain.t - plain.t[0]) % 4.0 < 2.0
    coils = abs(samples.mag.vectors - plain.mag.vectors)
    np.testing.assert_allclose(coils, np.outer(is_on, [10e-6] * 3), atol=1e-12)
    assert np.linalg.norm(samples.sun.vectors - plain.sun.vectors, axis=1).min() > 0.02
