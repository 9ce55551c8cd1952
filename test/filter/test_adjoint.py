"""The backward sweep over a tape, against the Rauch-Tung-Striebel smoother in numpy."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from mekf_ros.filter import adjoint, tape, update
from mekf_ros.filter import belief as beliefs
from mekf_ros.filter.dense import square
from mekf_ros.filter.measurement import Measurement, begin, set_slope
from mekf_ros.filter.variants import MEKF_REF
from mekf_ros.jit.kernels import floats

SIZE, SMALL = 9, 1e-7  # errors so small that rotations add


def measurement_of(slopes, residual):
    measurement = Measurement()
    begin(measurement, len(slopes), residual, (0.5, 0.2, 0.9))
    for (row, state), slope in np.ndenumerate(slopes):
        set_slope(measurement, row, state, slope)
    return measurement


def transition(belief, random):
    """One of each kind of step; returns their product."""
    mixed, coupled, scaled = np.eye(SIZE), np.eye(SIZE), np.eye(SIZE)
    mixed[:3, :3] += random.normal(0, 0.2, (3, 3))
    mixed[:3, 3:6] = random.normal(0, 0.3, (3, 3))
    beliefs.mix(belief, 0, tuple(mixed[:3, :3].flat), 3, tuple(mixed[:3, 3:6].flat))
    coupled[7:, :7] = random.normal(0, 0.3, (2, 7))
    update.couple(belief, 7, measurement_of(coupled[7:, :7], (0.0, 0.0, 0.0)))
    scaled[6, 6] = 0.8
    beliefs.rescale(belief, 6, 1, 0.8)
    beliefs.add_noise(belief, 0, SIZE, 0.1)
    return scaled @ coupled @ mixed


@settings(max_examples=10)
@given(st.integers(0, 2**32 - 1))
def test_the_sweep_is_the_rts_smoother(seed):
    random, words = np.random.default_rng(seed), floats(10_000)
    words[tape.END], words[tape.ROOM], words[tape.ORIGIN] = tape.HEADER, len(words), -1
    belief = beliefs.Belief(size=SIZE, tape=tape.Tape(words, on=True))
    beliefs.add_noise(belief, 0, SIZE, 1.0)
    past = []
    for _ in range(6):
        step = transition(belief, random)
        predicted = square(belief.covariance, SIZE).copy()
        for rows in (1, 3):
            slopes, residual = random.normal(size=(rows, SIZE)), random.normal(0, SMALL, 3)
            measurement = measurement_of(slopes, tuple(residual))
            update.fuse(belief, measurement, update.GAUSSIAN, update.CORRECT_ALL)
        correction = np.array(belief.correction[:SIZE])
        update.retract(belief, MEKF_REF, False)
        state = np.append(Rotation.from_quat(belief.attitude).as_rotvec(), belief.bias)
        past.append((step, predicted, correction, state, square(belief.covariance, SIZE).copy()))

    results = np.zeros((len(past), adjoint.WIDTH))
    assert adjoint.sweep(adjoint.Adjoint(), words, belief.tape.head, results) == (-1, len(past))
    shift, smoothed, later = np.zeros(SIZE), past[-1][-1], None
    for result, now in zip(results, reversed(past), strict=True):
        state, filtered = now[3:]
        if later is not None:
            step, predicted, correction = later[:3]
            gain = filtered @ step.T @ np.linalg.inv(predicted)
            shift = gain @ (shift + correction)
            smoothed = filtered + gain @ (smoothed - predicted) @ gain.T
        later = now
        attitude = Rotation.from_quat(result[2:6]).as_rotvec()
        np.testing.assert_allclose(np.append(attitude, result[6:9]), state + shift[:6], atol=1e-12)
        np.testing.assert_allclose(result[9:18].reshape(3, 3), smoothed[:3, :3], atol=1e-7)
