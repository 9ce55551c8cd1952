"""An even selection from a stream of rows of unknown length."""

from __future__ import annotations

import numpy as np

from mekf_ros.estimator.samples import Array


class Thinned:
    """Keeps every row; beyond `most`, every second, then every fourth, and so on."""

    def __init__(self, width: int, most: int) -> None:
        self.rows: Array = np.empty((0, width))
        self._most, self._stride, self._seen = most, 1, 0

    def add(self, rows: Array) -> None:
        self.rows = np.vstack([self.rows, rows[-self._seen % self._stride :: self._stride]])
        self._seen += len(rows)
        while len(self.rows) > self._most:
            self.rows, self._stride = self.rows[::2], self._stride * 2
