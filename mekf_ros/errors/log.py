"""The package's log, changed for a while."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def logging_at(level: int, handler: logging.Handler | None = None) -> Iterator[None]:
    """Log only from that level up, and also to the handler."""
    logger = logging.getLogger("mekf_ros")
    before = logger.level, logger.handlers
    logger.setLevel(level)
    logger.handlers = [*logger.handlers, handler] if handler else logger.handlers
    try:
        yield
    finally:
        logger.setLevel(before[0])
        logger.handlers = before[1]
