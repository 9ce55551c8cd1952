"""The bound: `mekf_ref` started at the true attitude and linearised about the truth throughout.

That makes it a linear Kalman filter, which no estimator beats on average while the prior and the
noise are as stated. It sees the same noise as the filters it is compared with.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from mekf_ros.estimator.samples import Array, Estimates
from mekf_ros.filter.algebra import add, apply
from mekf_ros.filter.belief import Belief, add_noise, block, propagate
from mekf_ros.filter.dense import read_vector, write_vector
from mekf_ros.filter.measurement import Measurement
from mekf_ros.filter.states import ATTITUDE, BIAS
from mekf_ros.filter.update import fuse_direction
from mekf_ros.filter.variants import MEKF_REF
from mekf_ros.jit.build import compiled
from mekf_ros.jit.kernels import kernel
from mekf_ros.parameters.settings import Settings

_WORTH_COMPILING = 1000  # updates


@dataclass(frozen=True)
class Directions:
    """One sensor's observation at each update. A row of NaN is none."""

    measured: Array
    reference: Array
    stddev: Array | float


def run_bound(
    t: Array,
    truth: Array,
    rate_error: Array,
    rows: Array,
    sensors: Sequence[Directions],
    settings: Settings,
) -> Estimates:
    """The estimates at `rows`, where the updates are. `rate_error` is gyro minus true rate."""
    attitude = Rotation.from_quat(truth)
    matrices = attitude.as_matrix()
    turned = 0.5 * (matrices[1:] + matrices[:-1]) * np.diff(t)[:, None, None]  # R dt
    strayed = np.einsum("kij,kj->ki", turned, rate_error[1:])
    at_rows = Rotation.from_quat(truth[rows])
    observed = np.empty((len(rows), len(sensors), 7))
    for index, sensor in enumerate(sensors):
        observed[:, index, :3] = _unit(at_rows.apply(sensor.measured))
        observed[:, index, 3:6] = _unit(sensor.reference)
        observed[:, index, 6] = np.square(sensor.stddev)

    belief = Belief()
    belief.angle_noise = settings.gyro_noise_density**2
    belief.bias_noise = settings.gyro_bias_random_walk**2
    add_noise(belief, ATTITUDE, 3, settings.initial_orientation_stddev**2)
    add_noise(belief, BIAS, 3, settings.initial_bias_stddev**2)
    results = np.empty((len(rows), 15))
    (compiled(_filter) if len(rows) > _WORTH_COMPILING else _filter)(
        belief,
        Measurement(),
        _sums_between(np.diff(t), rows),
        _sums_between(turned.reshape(-1, 9), rows),
        _sums_between(strayed, rows),
        observed,
        results,
    )
    orientation = (Rotation.from_rotvec(results[:, :3]) * at_rows).as_quat()
    return Estimates(t[rows], orientation, results[:, 3:6], results[:, 6:].reshape(-1, 3, 3))


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _sums_between(steps: Array, rows: Array) -> Array:
    """The sum of the steps from each row of `rows` to the next, beginning at row 0."""
    totals = np.cumsum(np.concatenate([np.zeros_like(steps[:1]), steps]), axis=0)
    return np.diff(totals[rows], axis=0, prepend=totals[:1])


@kernel
def _filter(
    belief: Belief,
    measurement: Measurement,
    times: Array,
    turned: Array,
    strayed: Array,
    observed: Array,
    results: Array,
) -> None:
    """Nothing is retracted: `belief.correction` is the estimate, as an offset from the truth."""
    state = belief.correction
    for k in range(len(times)):
        m = turned[k]
        belief.pending_time = times[k]
        belief.pending_rotation = (m[0], m[1], m[2], m[3], m[4], m[5], m[6], m[7], m[8])
        offset = add(read_vector(state, ATTITUDE), read_vector(strayed[k], 0), 1.0)
        by_bias = apply(belief.pending_rotation, read_vector(state, BIAS))
        write_vector(state, ATTITUDE, add(offset, by_bias, -1.0))
        propagate(belief)
        for row in observed[k]:
            if not np.isnan(row[0]):
                measured, reference = read_vector(row, 0), read_vector(row, 3)
                fuse_direction(belief, measurement, MEKF_REF, measured, reference, row[6])
        covariance = block(belief, ATTITUDE, ATTITUDE)
        for i in range(6):
            results[k, i] = state[i]
        for i in range(9):
            results[k, 6 + i] = covariance[i]
