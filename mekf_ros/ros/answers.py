"""The filter's answers to a replay, which tell the player how far behind it is."""

from __future__ import annotations

import logging
import time
from array import array
from collections import deque
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from rclpy.node import Node
from rclpy.qos import QoSProfile
from sensor_msgs.msg import Imu

from mekf_ros.estimator.samples import Estimates
from mekf_ros.messages import cdr, formats
from mekf_ros.messages.cdr import Doubles
from mekf_ros.ros.endpoints import subscribe_to_bytes, take_all
from mekf_ros.ros.topics import IMU_OUT, QUEUE_DEPTH

_IMU = cdr.Codec(formats.IMU)
# A bounded lead keeps the topics in step, also under an executor that serves them in turns.
_LEAD_MESSAGES = 200
_LEAD_TIME = 0.5  # s of the recording
_PATIENCE = 5.0  # s without an answer

Listener = Callable[[cdr.Stamp, Doubles], object]


class AnswerLog:
    """A listener that keeps each answer's stamp, orientation and covariance."""

    def __init__(self) -> None:
        self._numbers = array("d")

    def add(self, stamp: cdr.Stamp, values: Doubles) -> None:
        self._numbers.extend((cdr.seconds(stamp), *values[formats.ORIENTATION]))

    def estimates(self) -> Estimates:
        """imu/data has no bias, so that is NaN."""
        table = np.array(self._numbers).reshape(-1, 14)
        bias = np.full((len(table), 3), np.nan)
        return Estimates(table[:, 0], table[:, 1:5], bias, table[:, 5:].reshape(-1, 3, 3))


class Answers:
    def __init__(self, node: Node, listener: Listener | None) -> None:
        self._subscription = subscribe_to_bytes(node, Imu, IMU_OUT, QoSProfile(depth=QUEUE_DEPTH))
        self.topic = self._subscription.topic_name
        self.expected = False  # whether anyone is there to answer
        self.count = 0
        self._listener = listener
        self._awaited: deque[tuple[cdr.Stamp, float]] = deque()
        self._heard = time.monotonic()

    @property
    def outstanding(self) -> bool:
        return bool(self._awaited)

    def lag_behind(self, log_time: float) -> bool:
        """Whether a message of that time had better wait."""
        awaited = self._awaited
        return self.outstanding and (
            len(awaited) >= _LEAD_MESSAGES or log_time - awaited[0][1] > _LEAD_TIME
        )

    def expect(self, message: bytes, log_time: float) -> None:
        if not self._awaited:
            self._heard = time.monotonic()
        if self.expected:
            with suppress(cdr.MalformedMessageError):
                self._awaited.append((_IMU.decode(message)[0], log_time))

    def poll(self) -> None:
        for data in take_all(self._subscription.handle, Imu):
            with suppress(cdr.MalformedMessageError):
                stamp, _, values = _IMU.decode(data)
                self._take(stamp, values)
        if self._awaited and time.monotonic() - self._heard > _PATIENCE:
            logging.getLogger("mekf_ros").warning(
                "no answer on %s for %g s; no longer waiting for it", self.topic, _PATIENCE
            )
            self.expected = False
            self._awaited.clear()

    def _take(self, stamp: cdr.Stamp, values: Doubles) -> None:
        # A recorded imu/data that is being played comes back here too, and is no answer.
        if any(stamp == awaited for awaited, _ in self._awaited):
            self.count += 1
            if self._listener:
                self._listener(stamp, values)
            self._heard = time.monotonic()
            while self._awaited.popleft()[0] != stamp:
                pass  # earlier messages that went unanswered
