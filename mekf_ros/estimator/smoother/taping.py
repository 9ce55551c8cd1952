"""Puts the beliefs of an engine on a tape, and sweeps back over it."""

from __future__ import annotations

import numpy as np

from mekf_ros.estimator.engine import Engine
from mekf_ros.filter.adjoint import WIDTH, Adjoint, sweep
from mekf_ros.filter.tape import END, EPOCHS, HEADER, ORIGIN, ROOM, Tape
from mekf_ros.jit.build import quickest
from mekf_ros.jit.kernels import Array, floats, kernel
from mekf_ros.modes.mode import Mode

_FIRST_ROOM = 1 << 21  # doubles


class TapeStore:
    """One tape, used again for each stretch of a recording."""

    def __init__(self) -> None:
        self._words = floats(_FIRST_ROOM)

    def mount(self, engine: Engine) -> None:
        """Start an empty tape. A link of −n leads off it, to the nth belief."""
        words = self._words
        words[END], words[ROOM], words[EPOCHS] = HEADER, len(words), 0.0
        tapes = _tapes(engine.mode)
        for each in engine.walk():
            if isinstance(each, Tape):
                each.words, each.on = words, True
        for number, each in enumerate(tapes, 1):
            each.head = -number if each.head else 0
        words[ORIGIN] = -len(tapes) - 1

    def grow(self) -> bool:
        """If the last stretch did not fit, make room for it."""
        needed = int(self._words[END]) + 1024
        if needed <= len(self._words):
            return False
        self._words = floats(0)
        self._words = floats(needed + needed // 4)
        return True

    def heads(self, engine: Engine) -> list[int]:
        """The latest record of each belief, and last of the past that a fresh one follows."""
        origin = int(self._words[ORIGIN])
        return [each.head or origin for each in _tapes(engine.mode)] + [origin]

    def sweep(self, adjoint: Adjoint, head: int) -> tuple[int, Array]:
        """The index in `heads` at which to go on, and the results in order of time."""
        results = np.zeros((int(self._words[EPOCHS]), WIDTH))
        link, rows = quickest(_sweep)(adjoint, Tape(self._words), head, results)
        return -link - 1, results[:rows][::-1].copy()


def leader_index(engine: Engine) -> int:
    leader = engine.mode.leader().tape
    return next(at for at, each in enumerate(_tapes(engine.mode)) if each is leader)


def _tapes(mode: Mode) -> list[Tape]:
    return [each for each in mode.walk() if isinstance(each, Tape)]


@kernel
def _sweep(adjoint: Adjoint, tape: Tape, head: int, results: Array) -> tuple[int, int]:
    return sweep(adjoint, tape.words, head, results)
