"""The fast writer against Python's own formatting and scipy's angles."""

import io

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mekf_ros.estimator.samples import Estimates
from mekf_ros.recordings.tables.writer import HEADER, write_estimates


def written(t, orientation=(0, 0, 0, 1), bias=0.0, covariance=0.0):
    shapes = zip((orientation, bias, covariance), ((4,), (3,), (3, 3)))
    file = io.BytesIO()
    write_estimates(file, Estimates(t, *(np.zeros((len(t), *s)) + v for v, s in shapes)))
    return np.array([line.split(b",") for line in file.getvalue().splitlines()], float)


def test_stamps_are_exact_and_values_have_13_digits():
    random = np.random.default_rng(0)
    t = np.concatenate([1.7e9 + random.random(2000), random.normal(size=1000) * 1e-100])
    bias = random.normal(size=(3000, 3)) * 10.0 ** random.integers(-90, 90, (3000, 3))
    bias[:400] = 10.0 ** random.integers(-9, 9, (400, 3)) * (1 - 1e-15 * np.arange(400)[:, None])
    table = written(t, bias=bias, covariance=[[1, 2, 3], [2, 4, 5], [3, 5, 6]])
    assert table.shape[1] == len(HEADER.split(b","))
    assert table[:, 0].tolist() == t.tolist()
    np.testing.assert_allclose(table[:, 8:11], bias, rtol=6e-13)
    assert table[0, 11:20].tolist() == [1, 2, 3, 4, 5, 6, 0, 0, 0]


def test_extremes():
    assert written(np.zeros(1), bias=[-0.0, 5e-324, -1e-99])[0, 8:11].tolist() == [0, 0, 0]
    assert written(np.zeros(1), bias=[1e200, np.inf, 0.1])[0, 8:11].tolist() == [1e200, np.inf, 0.1]


@pytest.mark.parametrize("pitch", [None, np.pi / 2, -np.pi / 2])
def test_angles_give_the_orientation_back(pitch):
    random = np.random.default_rng(1)
    angles = random.uniform(-1, 1, (200, 3)) * [np.pi, np.pi / 2, np.pi]
    angles[:, 1] = pitch or angles[:, 1]
    truth = Rotation.from_euler("xyz", angles)
    table = written(np.zeros(200), truth.as_quat() * random.choice([-1, 1], (200, 1)))
    assert (Rotation.from_euler("xyz", table[:, 5:8]) * truth.inv()).magnitude().max() < 1e-8
    if pitch is None:
        np.testing.assert_allclose(table[:, 5:8], angles, atol=1e-9)
