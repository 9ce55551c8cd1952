"""Independent runs on every core, with no process left behind however the work ends.

`multiprocessing.Pool` waits for ever on a worker that was killed, and the workers of a
`ProcessPoolExecutor` outlive a parent that was. Plain pipes tell each side of the other's end.
"""

from __future__ import annotations

import contextlib
import logging
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from mekf_ros.errors.log import logging_at
from mekf_ros.jit.build import expect

Task = TypeVar("Task")
Result = TypeVar("Result")
Progress = Callable[[float], object]

_ROWS_A_TASK = 100_000  # roughly
_STOPS = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}


def run_all(
    work: Callable[[Task], Result], tasks: Sequence[Task], progress: Progress | None = None
) -> list[Result]:
    """The results, in the order of `tasks`. The filter's warnings are not shown."""
    expect(len(tasks) * _ROWS_A_TASK)
    with logging_at(logging.ERROR):
        results = [work(tasks[0])]  # here, so that numba compiles once for all the workers
    count = min(_cores(), len(tasks) - 1)
    with _workers(work, [tasks[1 + first :: count] for first in range(count)]) as pipes:
        for index in range(len(tasks) - 1):
            if progress is not None:
                progress(len(results) / len(tasks))
            try:
                result = pipes[index % count].recv()
            except EOFError:
                raise ChildProcessError("a worker was killed, perhaps for lack of memory") from None
            if isinstance(result, Exception):
                raise result
            results.append(result)
    return results


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


@contextlib.contextmanager
def _workers(
    work: Callable[[Task], Any], shares: list[Sequence[Task]]
) -> Iterator[list[Connection]]:
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    pipes, processes = [], []
    try:
        with _stops_blocked():
            for share in shares:
                receiver, sender = context.Pipe(duplex=False)
                pipes.append(receiver)
                with sender:
                    process = context.Process(target=_serve, args=(work, share, sender, pipes))
                    process.start()
                processes.append(process)
        yield pipes
    finally:
        with _stops_blocked():
            for process in processes:
                process.kill()
                process.join()
            for pipe in pipes:
                pipe.close()


def _serve(
    work: Callable[[Task], Any], tasks: Sequence[Task], sender: Connection, unused: list[Connection]
) -> None:
    """Ctrl-C is the parent's to answer. If the parent dies, the next send ends the worker."""
    for number in _STOPS:
        signal.signal(number, signal.SIG_DFL if number == signal.SIGTERM else signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOPS)
    for pipe in unused:
        pipe.close()
    with logging_at(logging.ERROR), contextlib.suppress(BrokenPipeError):
        for task in tasks:
            try:
                result = work(task)
            except Exception as error:
                result = error
            sender.send(result)


@contextlib.contextmanager
def _stops_blocked() -> Iterator[None]:
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _STOPS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
