"""Rotations, the covariance operations and the Wahba update against numpy and scipy."""

from array import array

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from mekf_ros.filter import algebra, rotations, update, wahba
from mekf_ros.filter import belief as beliefs
from mekf_ros.filter.belief import Belief
from mekf_ros.filter.dense import STRIDE
from mekf_ros.filter.measurement import Measurement
from mekf_ros.filter.variants import MEKF_REF

vectors = st.tuples(*[st.floats(-4.0, 4.0)] * 3)
seeds = st.integers(0, 2**32 - 1)


def flat(matrix):
    return tuple(np.ravel(matrix).tolist())


def covariance_of(belief):
    return np.reshape(belief.covariance, (STRIDE, STRIDE))[: belief.size, : belief.size]


def belief_with(covariance):
    padded = np.zeros((STRIDE, STRIDE))
    padded[: len(covariance), : len(covariance)] = covariance
    return Belief(size=len(covariance), covariance=array("d", flat(padded)))


def some_covariance(random, size):
    root = random.normal(size=(size, size))
    return root @ root.T + 0.1 * np.eye(size)


@given(vectors, vectors, st.sampled_from([1.0, 5e-3, 1e-9]))
def test_exp_multiply_and_rotate(a, b, size):
    a = tuple(size * value for value in a)
    composed = rotations.multiply(rotations.exp(a), rotations.exp(b))
    expected = Rotation.from_rotvec(a) * Rotation.from_rotvec(b)
    np.testing.assert_allclose(
        rotations.matrix_of(composed), flat(expected.as_matrix()), atol=1e-14
    )
    np.testing.assert_allclose(rotations.rotate(composed, b), expected.apply(b), atol=1e-13)


@given(seeds)
def test_inverse_copes_with_one_unknown_axis(seed):
    axes = Rotation.from_rotvec(np.random.default_rng(seed).normal(size=3)).as_matrix()
    variances = np.array([10.0, 1e-9, 2e-9])
    inverse = np.reshape(algebra.inverse(flat(axes @ np.diag(variances) @ axes.T)), (3, 3))
    np.testing.assert_allclose(np.diag(axes.T @ inverse @ axes) * variances, 1.0, rtol=1e-4)


@given(seeds)
def test_mixing_is_a_congruence(seed):
    random = np.random.default_rng(seed)
    covariance = some_covariance(random, 9)
    belief, first = belief_with(covariance), np.eye(9)
    first[3:6, 3:6], first[3:6, 6:9] = random.normal(size=(2, 3, 3))
    beliefs.mix(belief, 3, flat(first[3:6, 3:6]), 6, flat(first[3:6, 6:9]))
    expected = first @ covariance @ first.T
    np.testing.assert_allclose(covariance_of(belief), expected, atol=1e-9)


@given(seeds)
def test_reported_covariance_is_the_propagated_one(seed):
    random = np.random.default_rng(seed)
    belief = belief_with(some_covariance(random, 6))
    belief.angle_noise = 0.01
    for _ in range(5):
        beliefs.advance(belief, flat(random.normal(size=3)), 0.1)
    reported = beliefs.attitude_covariance(belief)
    beliefs.propagate(belief)
    np.testing.assert_allclose(reported, flat(covariance_of(belief)[:3, :3]), atol=1e-12)


@given(seeds, st.sampled_from([0.0, 1.0, np.pi - 1e-9, np.pi]))
def test_wahba_one_vector_at_a_time_is_the_batch_fit(seed, angle):
    random = np.random.default_rng(seed)
    axis = random.normal(size=3)
    truth = Rotation.from_rotvec(angle * axis / np.linalg.norm(axis))
    references = Rotation.from_rotvec(random.normal(size=(8, 3))).apply([1.0, 0.0, 0.0])
    seen = Rotation.from_rotvec(random.normal(0, 1e-3, (8, 3))).apply(truth.inv().apply(references))
    belief = belief_with(np.diag([beliefs.UNKNOWN] * 3 + [0.0] * 3))
    for measured, reference in zip(seen, references, strict=True):
        in_world = algebra.apply(belief.rotation, flat(measured))
        profile = wahba.add_direction(algebra.ZERO_MATRIX, in_world, flat(reference), 1e-6)
        wahba.fuse_profile(belief, profile)

    best, _, sensitivity = Rotation.align_vectors(references, seen, return_sensitivity=True)
    assert (Rotation.from_quat(belief.attitude) * best.inv()).magnitude() < 1e-6
    assert np.trace(covariance_of(belief)) == pytest.approx(1e-6 * np.trace(sensitivity), rel=1e-3)


@given(seeds)
def test_wahba_update_is_the_kalman_update_when_errors_are_small(seed):
    random = np.random.default_rng(seed)
    covariance = 1e-10 * some_covariance(random, 6)
    reference = (0.0, 0.6, 0.8)
    measured = flat(Rotation.from_rotvec(random.normal(0, 3e-5, 3)).apply(reference))
    exact, linear = belief_with(covariance), belief_with(covariance)
    wahba.fuse_profile(exact, wahba.add_direction(algebra.ZERO_MATRIX, measured, reference, 1e-9))
    update.fuse_direction(linear, Measurement(), MEKF_REF, measured, reference, 1e-9)
    update.retract(linear, MEKF_REF, False)
    np.testing.assert_allclose(
        exact.attitude + exact.bias, linear.attitude + linear.bias, atol=2e-8
    )
    np.testing.assert_allclose(covariance_of(exact), covariance_of(linear), atol=1e-12)
