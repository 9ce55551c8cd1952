from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from mekf_ros.errors import InputError
from mekf_ros.filter.error_measures import attitude_error
from mekf_ros.parameters.settings import load_settings
from mekf_ros.simulation import orbit
from mekf_ros.simulation.sampling import between, read_gyro
from mekf_ros.simulation.spacecraft import CASES, simulate_spacecraft
from mekf_ros.simulation.tumbling import tumble


def test_tumbling_matches_scipy_on_equation_34():
    inertia = np.diag([60.0, 53.0, 70.0])

    def slope(t, state):
        q, rate = state[:4], state[4:7]
        r = Rotation.from_quat(q).inv().apply(orbit.position(np.array([100.0 + t]))[0])
        torque = 3 * 3.986004418e14 * np.cross(r, inertia @ r) / np.linalg.norm(r) ** 5
        turning = 0.5 * np.append(q[3] * rate + np.cross(q[:3], rate), -q[:3] @ rate)
        return [*turning, *np.linalg.solve(inertia, torque - np.cross(rate, inertia @ rate)), *rate]

    start, rate, t = (0.5, -0.5, 0.5, 0.5), (0.02, -0.04, -0.02), 0.1 * np.arange(3001)
    exact = solve_ivp(
        slope, (0, t[-1]), [*start, *rate, 0, 0, 0], "DOP853", t, rtol=1e-12, atol=1e-13
    ).y.T
    attitudes, mean_rates = tumble(start, rate, 100.0, 0.1, len(t))
    assert attitude_error(attitudes, exact[:, :4]).max() < 1e-8
    np.testing.assert_allclose(mean_rates[1:], np.diff(exact[:, 7:], axis=0) / 0.1, atol=1e-10)


def test_gyro_errors_integrate_to_the_variance_of_equation_2():
    """One long step shows the σu² terms, which a short one hides."""
    dt, sigma_v, sigma_u = 10.0, 1e-4, 1e-4
    random = np.random.default_rng(0)
    gyro, bias = read_gyro(np.zeros((50_000, 3)), dt, np.ones(3), sigma_v, sigma_u, random)
    angle, walk = ((gyro[1:] - bias[:-1]) * dt).ravel(), np.diff(bias, axis=0).ravel()
    shared = sigma_u**2 * dt**2 / 2
    expected = [[sigma_v**2 * dt + sigma_u**2 * dt**3 / 3, shared], [shared, sigma_u**2 * dt]]
    np.testing.assert_allclose(np.cov(angle, walk), expected, rtol=0.02)
    assert bias[0].tolist() == [1, 1, 1]


def test_a_gyro_sample_covers_the_interval_that_ends_at_its_stamp():
    samples = simulate_spacecraft("large", 1, 300.0)
    truth = Rotation.from_quat(samples.truth.vectors)
    turns = (truth[:-1].inv() * truth[1:]).as_rotvec()
    noise = (samples.gyro - samples.true_bias.vectors)[1:] - turns / 0.1
    np.testing.assert_allclose(noise.std(axis=0), 1e-6, rtol=0.05)
    assert np.abs(noise.mean(axis=0)).max() < 8e-8


@pytest.mark.parametrize(("sensor", "stddev"), [("sun", 0.0175), ("mag", 0.0873)])
def test_vectors_are_the_references_seen_from_the_body(sensor, stddev):
    samples = simulate_spacecraft("large", 2, 300.0)
    stream, reference = getattr(samples, sensor), getattr(samples, f"{sensor}_reference").vectors
    np.testing.assert_array_equal(stream.t, np.arange(301))
    seen = Rotation.from_quat(samples.truth.vectors[::10]).apply(stream.vectors)
    noise = (seen - reference) / np.linalg.norm(reference, axis=1, keepdims=True)
    assert np.sqrt(np.mean(noise**2)) == pytest.approx(stddev, rel=0.08)


def test_starts_are_the_papers():
    severe = simulate_spacecraft("severe", 3, 1.0)
    assert severe.truth.vectors[0].tolist() == [1, 0, 0, 0]
    np.testing.assert_allclose(np.degrees(severe.true_bias.vectors[0]) * 3600, [100, 10, 10])
    runs = [simulate_spacecraft("large", seed, 1.0) for seed in range(200)]
    biases = np.degrees([run.true_bias.vectors[0] for run in runs]) * 3600
    assert biases.std() == pytest.approx(20, rel=0.1)
    angles = attitude_error([run.truth.vectors[0] for run in runs], (0, 0, 0, 1))
    assert np.mean(angles > np.pi / 2) > 0.5


def test_the_preset_describes_the_first_case():
    preset = load_settings("spacecraft").as_dict()
    stated = CASES["large"].parameters()
    assert stated == pytest.approx({name: preset[name] for name in stated}, rel=1e-9, abs=0)


def test_a_seed_fixes_the_run_whatever_its_length_or_other_sensors():
    short, long = (
        simulate_spacecraft("large", 4, 20.0),
        between(simulate_spacecraft("large", 4, 300.0), 0, 20.05),
    )
    np.testing.assert_array_equal(short.gyro, long.gyro)
    np.testing.assert_allclose(short.mag.vectors, long.mag.vectors, rtol=1e-9)
    noisier = simulate_spacecraft(replace(CASES["large"], sun_stddev=0.1), 4, 20.0)
    np.testing.assert_array_equal(noisier.mag.vectors, short.mag.vectors)
    assert not np.allclose(simulate_spacecraft("large", 5, 20.0).truth.vectors, short.truth.vectors)


def test_eclipse_hides_the_sun_and_nothing_else():
    assert len(simulate_spacecraft(duration=3000.0).sun.t) == 3001
    passing = simulate_spacecraft(duration=3000.0, eclipse=True)
    assert np.count_nonzero(np.diff(passing.sun.t) > 1) + (passing.sun.t[-1] < 3000) == 1
    starting = simulate_spacecraft(duration=1700.0, eclipse="start")
    assert 26 * 60 < starting.sun.t[0] < 27 * 60
    assert len(starting.mag.t) == len(starting.sun_reference.t) == 1701


@pytest.mark.parametrize(
    "bad",
    [{"case": "mild"}, {"seed": -1}, {"eclipse": "end"}]
    + [{"duration": value} for value in (0.0, -1.0, np.nan, np.inf, 1e9)],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        simulate_spacecraft(**{"duration": 1.0, **bad})
