"""The node's warnings."""

from __future__ import annotations

import logging
import math
import time

from rclpy.node import Node

_REPEAT_AFTER = 30.0  # s of wall time


class ThrottledLog:
    """Says each kind of thing at once, and again every so often while it lasts."""

    def __init__(self, node: Node) -> None:
        self._logger = node.get_logger()
        self._due: dict[tuple[str, str], float] = {}

    def warn(self, kind: tuple[str, str], message: str, once: bool = False) -> None:
        now = time.monotonic()
        if now >= self._due.get(kind, now):
            self._due[kind] = math.inf if once else now + _REPEAT_AFTER
            self._logger.warning(message)


class ToRos(logging.Handler):
    """Sends Python's log to the node's logger, and so to /rosout."""

    def __init__(self, node: Node) -> None:
        super().__init__()
        self._logger = node.get_logger()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            self._logger.warning(record.getMessage())
        else:
            self._logger.info(record.getMessage())
