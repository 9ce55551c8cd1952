"""Each variant against the printed equations, and those against finite differences."""

import numpy as np
import printed_filter as printed
import pytest
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from mekf_ros import estimate
from mekf_ros.filter.variants import VARIANTS

every_variant = pytest.mark.parametrize("variant", VARIANTS)


def jacobian(function, size=6, step=1e-5):
    return np.column_stack([(function(d) - function(-d)) / (2 * step) for d in step * np.eye(size)])


def some_state(seed=0):
    random = np.random.default_rng(seed)
    a = Rotation.from_rotvec(random.normal(size=3)).as_matrix()
    return a, 0.2 * random.normal(size=3), random.normal(size=3)


@every_variant
def test_printed_f_and_g_are_the_derivatives_of_the_error(variant):
    a, bias, gyro = some_state()

    def error_rate(values, dt=1e-4):
        true_a, true_bias = printed.retract(variant, a, bias, values[:6])
        after, before = (
            printed.error_state(
                variant,
                printed.attitude_matrix(time * (gyro - bias)) @ a,
                bias,
                printed.attitude_matrix(time * (gyro - true_bias - values[6:9])) @ true_a,
                true_bias + time * values[9:],
            )
            for time in (dt, -dt)
        )
        return (after - before) / (2 * dt)

    expected = np.hstack(printed.process_matrices(variant, a, bias, gyro))
    np.testing.assert_allclose(jacobian(error_rate, 12), expected, atol=1e-5)


@every_variant
def test_printed_h_is_the_derivative_of_the_innovation(variant):
    a, bias, _ = some_state()
    reference = np.array([0.6, 0.0, 0.8])

    def innovation(step):
        true_a, _ = printed.retract(variant, a, bias, step)
        return printed.observation(variant, a, true_a @ reference, reference)[1]

    expected, _ = printed.observation(variant, a, a @ reference, reference)
    np.testing.assert_allclose(jacobian(innovation), expected, atol=1e-8)


def tumble(count=600, dt=0.1):
    """A fast tumble from 125° off, with a bias large enough to tell the variants apart."""
    random = np.random.default_rng(1)
    t = dt * np.arange(count)
    rate = 0.1 * np.column_stack([np.sin(0.1 * t), np.cos(0.07 * t), np.full(count, -0.5)])
    truth = [Rotation.from_rotvec(np.radians(125) * np.array([0.6, -0.64, 0.48]))]
    for row in rate[1:]:
        truth.append(truth[-1] * Rotation.from_rotvec(row * dt))
    truth = Rotation.concatenate(truth)
    references = {
        "sun": np.tile([1.0, 0.0, 0.0], (count, 1)),
        "mag": np.column_stack([np.cos(1 + 0.01 * t), np.sin(1 + 0.01 * t), np.zeros(count)]),
    }
    vectors = {}
    for name, stddev in (("sun", 0.0175), ("mag", 0.0873)):
        seen = truth.inv().apply(references[name]) + random.normal(0, stddev, (count, 3))
        vectors[name] = seen / np.linalg.norm(seen, axis=1, keepdims=True)
        vectors[name][np.arange(count) % 10 != 0] = np.nan
    return t, rate + np.array([0.01, -0.005, 0.002]), vectors, references


def run_printed(variant, t, gyro, vectors, references, bias_stddev):
    a, bias = np.eye(3), np.zeros(3)
    covariance = block_diag(np.radians(150) ** 2 * np.eye(3), bias_stddev**2 * np.eye(3))
    noise = np.diag(np.repeat([1e-4**2, (1e-3 * bias_stddev) ** 2], 3))
    attitudes = []
    for row in range(len(t)):
        if row:
            dt = t[row] - t[row - 1]
            a, covariance = printed.propagate(variant, a, bias, covariance, gyro[row], dt, noise)
        if not np.isnan(vectors["sun"][row, 0]):
            observations = [
                (vectors[name][row], references[name][row], stddev)
                for name, stddev in (("sun", 0.0175), ("mag", 0.0873))
            ]
            a, bias, covariance = printed.update(variant, a, bias, covariance, observations)
        attitudes.append(a.T)
    to_world = np.eye(3) if variant in ("mekf_ref", "qriekf") else a.T
    world_covariance = to_world @ covariance[:3, :3] @ to_world.T
    return Rotation.from_matrix(attitudes), bias, world_covariance


def run_package(variant, t, gyro, vectors, references, bias_stddev):
    return estimate(
        t,
        gyro,
        **vectors,
        sun_reference=references["sun"],
        mag_reference=references["mag"],
        config="spacecraft",
        variant=variant,
        initialization="given",
        recovery=False,
        initial_bias_stddev=bias_stddev,
        gyro_noise_density=1e-4,
        gyro_bias_random_walk=1e-3 * bias_stddev,
    )


@every_variant
@pytest.mark.parametrize("bias_stddev", [0.0, 1e-4, 0.01])
def test_variant_follows_the_printed_equations_from_125_degrees(variant, bias_stddev):
    case = (variant, *tumble(), bias_stddev)
    attitudes, bias, covariance = run_printed(*case)
    result = run_package(*case)
    apart = (Rotation.from_quat(result.orientation) * attitudes.inv()).magnitude()
    assert np.degrees(apart.max()) < 0.005
    np.testing.assert_allclose(result.bias[-1], bias, atol=1e-5)
    np.testing.assert_allclose(result.covariance[-1], covariance, atol=1e-3 * covariance.max())


def test_no_two_variants_are_the_same_filter():
    runs = [Rotation.from_quat(run_package(name, *tumble(), 0.01).orientation) for name in VARIANTS]
    apart = [(a * b.inv()).magnitude().max() for i, a in enumerate(runs) for b in runs[:i]]
    assert np.degrees(min(apart)) > 0.05
