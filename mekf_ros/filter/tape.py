"""A record of all that happens to a covariance, for the smoother to go back over.

Each record links to the one before it in the same belief, so hypotheses that were cloned from
each other share their past. A link of zero or less leads off the tape.
"""

from dataclasses import dataclass

from mekf_ros.jit.kernels import Floats, Struct, kernel, shared

# The header, which the timeline and all beliefs share.
END, ROOM, NOW, ORIGIN, EPOCHS, HEADER = range(6)
# A record: its link, its kind, the number of states, then what the kind needs.
LINK, KIND, SIZE, BODY = range(4)
UPDATE, COUPLE, MIX, RESCALE, EPOCH, SEARCH, FRESH_START = range(7)
# An epoch: time, attitude, bias, σv², `broken`, `refaced` and `held`; then six rows of P.
EPOCH_HEAD = 12
LINEAR = 0.05  # rad² about x and y together; a wider estimate is still a search
_SLACK = 8  # that `add_scaled` may run over


@dataclass(slots=True)
class Tape(Struct):
    words: Floats = shared(HEADER)
    on: bool = False
    head: int = 0  # this belief's latest record; 0 for a fresh one, which follows ORIGIN
    broken: bool = True  # whether no epoch has been recorded since a search or a restart
    refaced: bool = False  # whether yaw alone has been taken anew since the last
    held: float = 0.0  # the share of the corrections to yaw that was withheld since


@kernel
def open_record(tape: Tape, kind: int, size: int, length: int) -> int:
    """Returns where its body goes. A full tape is written over, and END tells how far it came."""
    words = tape.words
    at = int(words[END])
    words[END] = at + BODY + length
    if words[END] + _SLACK > words[ROOM]:
        at = HEADER
    words[at + LINK] = tape.head if tape.head != 0 else words[ORIGIN]
    words[at + KIND], words[at + SIZE], tape.head = kind, size, at
    return at + BODY


@kernel
def record_break(tape: Tape, kind: int) -> None:
    """Nothing that follows may reach back: a SEARCH is not linear, and a FRESH_START not right."""
    if tape.on:
        tape.words[open_record(tape, kind, 0, 1)] = tape.words[NOW]
        tape.words[EPOCHS] += 1.0
        tape.broken = True
