"""The update, the gate and the bank, against the textbook's matrix formulas."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from scipy.stats import multivariate_normal

from mekf_ros.filter.bank import Bank, Member, mixture, prune, rank, spawn
from mekf_ros.filter.belief import Belief, add_noise, set_attitude
from mekf_ros.filter.dense import square
from mekf_ros.filter.gate import FUSE, REJECT, RESET, Gate
from mekf_ros.filter.measurement import Measurement, begin, set_correlated_noise, set_slope
from mekf_ros.filter.noise import WhiteNoise, learn_white_noise
from mekf_ros.filter.update import CORRECT_ALL, GAUSSIAN, Innovation, couple, fuse, innovation_of
from mekf_ros.jit.build import compiled
from mekf_ros.jit.kernels import Parts, kernel, parts

problems = given(st.integers(0, 10**6), st.integers(1, 3), st.integers(9, 45))


def draw(seed, rows, size):
    """A belief and a measurement; and their P, H, R and z as arrays."""
    random, belief, measurement = np.random.default_rng(seed), Belief(size=size), Measurement()
    root, noise = random.normal(size=(size, size)), random.normal(size=(3, 5))
    p, r, z = root @ root.T, noise @ noise.T, random.normal(size=3)
    h = random.normal(size=(rows, size)) * (random.random(size) < 0.7)
    square(belief.covariance, size)[:] = p
    set_attitude(belief, tuple(Rotation.random(random_state=seed).as_quat()))
    begin(measurement, rows, tuple(z), (1.0, 1.0, 1.0))
    for (row, state), slope in np.ndenumerate(h):
        set_slope(measurement, row, state, slope)
    return belief, measurement, p, h, r, z[:rows]


@problems
def test_a_schmidt_update_has_the_joseph_form(seed, rows, size):
    belief, measurement, p, h, r, z = draw(seed, rows, size)
    set_correlated_noise(measurement, tuple(r.ravel()))
    r, shares, rotation = r[:rows, :rows], (0.0, 0.3, 1.0), np.reshape(belief.rotation, (3, 3))
    s, kept = h @ p @ h.T + r, np.eye(size)
    kept[:3, :3] -= np.diag(shares)
    kept[3:6, 3:6] -= rotation.T @ np.diag(shares) @ rotation
    gain = kept @ p @ h.T @ np.linalg.inv(s)
    left = np.eye(size) - gain @ h

    foreseen = innovation_of(belief, measurement)
    assert fuse(belief, measurement, GAUSSIAN, shares) == foreseen
    density = multivariate_normal(cov=s).logpdf(z) + 0.5 * rows * np.log(2 * np.pi)
    assert foreseen.log_likelihood == pytest.approx(density)
    assert foreseen.nis == pytest.approx(z @ np.linalg.solve(s, z))
    np.testing.assert_allclose(belief.correction[:size], gain @ z, atol=1e-9)
    expected = left @ p @ left.T + gain @ r @ gain.T
    np.testing.assert_allclose(square(belief.covariance, size), expected, atol=1e-8)


def test_beyond_huber_s_loss_a_measurement_pulls_no_harder():
    pulls = []
    for residual in (2.0, 3.0, 30.0, 300.0):
        belief, measurement = Belief(), Measurement()
        add_noise(belief, 0, 1, 0.5)
        begin(measurement, 1, (residual, 0.0, 0.0), (0.5, 0.0, 0.0))
        set_slope(measurement, 0, 0, 1.0)
        fuse(belief, measurement, 9.0, CORRECT_ALL)
        pulls.append(belief.correction[0])
    assert pulls == pytest.approx([1.0, 1.5, 1.5, 1.5])


def transition(seed, rows, size):
    belief, measurement, p, h, _, _ = draw(seed, rows, size)
    h[:, 6 : 6 + rows] = 0.0
    for row, state in np.ndindex(rows, rows):
        set_slope(measurement, row, 6 + state, 0.0)
    return belief, measurement, p, h


@problems
def test_coupling_is_a_transition(seed, rows, size):
    belief, measurement, p, h = transition(seed, rows, size)
    f = np.eye(size)
    f[6 : 6 + rows] += h
    couple(belief, 6, measurement)
    np.testing.assert_allclose(square(belief.covariance, size), f @ p @ f.T, atol=1e-8)


@dataclass(slots=True)
class Trio(Bank):
    members: Parts[Member] = parts(Member, 3)
    room: int = 3


@kernel
def _update_a_copy(bank, measurement):
    belief = bank.members[spawn(bank, 0, 1.0)].belief
    couple(belief, 6, measurement)
    set_correlated_noise(measurement, (2.0, 1.0, 0.5, 1.0, 3.0, 0.0, 0.5, 0.0, 1.0))
    return fuse(belief, measurement, 1e-3, (0.0, 0.3, 1.0)).log_likelihood


@pytest.mark.parametrize(("rows", "size"), [(1, 9), (2, 34), (3, 45)])
def test_compiled_and_plain_updates_agree(rows, size):
    pytest.importorskip("numba")
    results = []
    for run in (_update_a_copy, compiled(_update_a_copy)):
        bank = Trio()
        bank.members[0].belief, measurement, _, _ = transition(1, rows, size)
        likelihood = run(bank, measurement)
        belief = bank.members[1].belief
        results.append([likelihood, *belief.correction, *belief.covariance])
    np.testing.assert_allclose(*results, atol=1e-9)


def test_a_mixture_has_the_moments_of_its_members_and_loses_twins():
    bank = Trio()
    add_noise(bank.members[0].belief, 0, 6, 1e-4)
    spawn(bank, 0, 30.0)
    turned = bank.members[spawn(bank, 0, -np.log(3.0))].belief
    set_attitude(turned, tuple(Rotation.from_rotvec([0, 0, 0.4]).as_quat()))
    assert rank(bank, 0.0)
    prune(bank, 100.0)
    attitude, _, covariance = mixture(bank)
    assert bank.count == 2
    np.testing.assert_allclose(Rotation.from_quat(attitude).as_rotvec(), [0, 0, 0.3], atol=1e-12)
    np.testing.assert_allclose(covariance[::4], np.add([0, 0, 0.03], 1e-4))


@given(st.lists(st.floats(-1e3, 1e3), max_size=50), st.floats(-100.0, 100.0))
def test_no_past_locks_sound_readings_out(past, offset):
    gate = Gate()
    verdicts = [
        gate.judge(Innovation((z, 0.0, 0.0), (0.0, 0.0, 0.0), z * z, 0.0), 0.5 * step)
        for step, z in enumerate(past + [offset] * 18)
    ]
    assert {FUSE, RESET} & set(verdicts[len(past) :])


def test_a_short_lie_is_rejected():
    gate = Gate()
    verdicts = [
        gate.judge(Innovation((z, 0.0, 0.0), (0.0, 0.0, 0.0), z * z, 0.0), float(step))
        for step, z in enumerate([0.0] * 10 + [20.0] * 7 + [0.0])
    ]
    assert verdicts == [FUSE] * 10 + [REJECT] * 7 + [FUSE]


def test_white_noise_is_followed_up_and_down_whatever_the_offset():
    noise, random = WhiteNoise(), np.random.default_rng(0)
    for stddev in (10.0, 0.1):
        for residual in random.normal(50.0, stddev, (400, 3)):
            learn_white_noise(noise, tuple(residual), 3, 1e-4)
        assert noise.variance**0.5 == pytest.approx(stddev, rel=0.3)
