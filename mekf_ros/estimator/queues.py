"""The aiding readings of a recording, each waiting for its IMU row."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mekf_ros.estimator.inbox import CAPACITY
from mekf_ros.estimator.observations import PADDING
from mekf_ros.estimator.row_loop import ROW, STAMP, STATED, VALUES, WIDEST
from mekf_ros.estimator.samples import Stream
from mekf_ros.jit.kernels import Array


class Queues:
    def __init__(self) -> None:
        self._by_sensor: dict[int, Array] = {}
        self._taken = 0  # IMU rows so far

    def add(
        self, sensor: int, stream: Stream, rows: Array, schedule: Callable[[Array, Array], None]
    ) -> None:
        """Each reading arrived before its IMU row in `rows`; `schedule` moves late ones back."""
        schedule(np.require(stream.t, float, ["C", "A", "W", "E"]), rows)
        new = np.zeros((len(rows), STATED if stream.covariance is None else WIDEST))
        new[:, ROW], new[:, STAMP] = self._taken + rows, stream.t
        new[:, VALUES + 3] = PADDING[sensor]
        new[:, VALUES : VALUES + stream.vectors.shape[1]] = stream.vectors
        if stream.covariance is not None:
            new[:, STATED:] = stream.covariance
        queue = _stack([self._by_sensor.get(sensor, new[:0]), new])
        if np.any(queue[1:, ROW] < queue[:-1, ROW]):
            queue = queue[np.argsort(queue[:, ROW], kind="stable")]
        self._by_sensor[sensor] = queue

    def take(self, count: int) -> tuple[Array, Array]:
        """The `readings` and `queues` of `row_loop.run`, for the first `count` IMU rows."""
        parts, queues, start = [], [], 0
        for sensor, queue in sorted(self._by_sensor.items()):
            due = int(np.searchsorted(queue[:, ROW], self._taken + count))
            parts.append(queue[:due])
            queues.append((sensor, start, start + due))
            start += due
            self._by_sensor[sensor] = queue[due:]
        readings = _stack(parts)
        readings[:, ROW] -= self._taken
        self._taken += count
        return readings, np.array(queues, np.int64).reshape(-1, 3)

    def trim(self, held: int) -> dict[int, int]:
        """Bound what waits behind the `held` IMU rows, as while the IMU is silent.

        Returns how many of its oldest such readings each sensor has lost.
        """
        lost = {}
        for sensor, queue in self._by_sensor.items():
            first = int(np.searchsorted(queue[:, ROW], self._taken + held))
            if (excess := len(queue) - first - CAPACITY) > 0:
                values = queue[first : first + excess, VALUES : VALUES + 3]
                lost[sensor] = int(np.sum(~np.isnan(values).all(axis=1)))
                self._by_sensor[sensor] = np.delete(queue, slice(first, first + excess), axis=0)
        return lost


def _stack(parts: list[Array]) -> Array:
    parts = [each for each in parts if len(each)]
    if len(parts) <= 1:
        return parts[0] if parts else np.empty((0, STATED))
    width = max(each.shape[1] for each in parts)
    return np.concatenate(
        [
            each if each.shape[1] == width else np.pad(each, ((0, 0), (0, width - each.shape[1])))
            for each in parts
        ]
    )
