"""The smoother's backward pass over a tape: the modified Bryson-Frazier form.

It carries λ and Λ, with which any past belief becomes x̂ + P·λ and P − P·Λ·P. That equals the
Rauch-Tung-Striebel smoother over all states, yet inverts nothing and stores no whole P.

    transition F              λ ← Fᵀλ                      Λ ← FᵀΛF
    update with gain K        λ ← (I − KH)ᵀλ + Hᵀe/S       Λ ← (I − KH)ᵀΛ(I − KH) + HᵀH/S
"""

from dataclasses import dataclass

from mekf_ros.filter.algebra import EYE, ZERO_MATRIX, add, apply, transpose
from mekf_ros.filter.dense import (
    STRIDE,
    accumulate,
    clear,
    copy,
    inner,
    multiply_by,
    read_matrix,
    read_vector,
    scale_cross,
    subtract_symmetric,
    transform,
    write_vector,
)
from mekf_ros.filter.rotations import about_z, exp, multiply
from mekf_ros.filter.states import BIAS, CORE_SIZE, YAW
from mekf_ros.filter.tape import (
    BODY,
    COUPLE,
    EPOCH,
    EPOCH_HEAD,
    KIND,
    LINEAR,
    LINK,
    MIX,
    RESCALE,
    SEARCH,
    SIZE,
    UPDATE,
)
from mekf_ros.jit.kernels import Array, Floats, Struct, buffer, kernel

# A row of results: an epoch, or just the kind and time of a break.
ROW_KIND, TIME, QUATERNION, GYRO_BIAS, COVARIANCE = 0, 1, 2, 6, 9
ANGLE_NOISE, BIAS_VARIANCE, REFACED, WIDTH = 18, 19, 20, 21
_ROUNDING = 1e-9  # of the filter's variance, below which P − P·Λ·P is not to be trusted


@dataclass(slots=True)
class Adjoint(Struct):
    vector: Floats = buffer(STRIDE)  # λ
    matrix: Floats = buffer(STRIDE * STRIDE)  # Λ
    size: int = 0  # beyond which both are zero
    # What was withheld from yaw stays so, unless a later update has shown the heading.
    open_to_yaw: bool = False  # of the updates at hand
    guided: bool = False
    first: Floats = buffer(STRIDE)
    second: Floats = buffer(STRIDE)
    product: Floats = buffer(STRIDE)


@kernel
def sweep(adjoint: Adjoint, words: Floats, at: int, results: Array) -> tuple[int, int]:
    """Go back from a record. Returns the link that left the tape, and the rows of `results`."""
    rows = 0
    while at > 0:
        kind, size, body = int(words[at + KIND]), int(words[at + SIZE]), at + BODY
        adjoint.size = max(adjoint.size, size)
        if kind == UPDATE:
            adjoint.guided |= adjoint.open_to_yaw
            white, scale = words[body], words[body + 1]  # e/√S and 1/√S
            _load(adjoint.second, words, body + 2 + size, size)  # K·√S
            clear(adjoint.first, STRIDE)
            accumulate(adjoint.first, adjoint.second, scale, size)
            _step_back(adjoint, words, body + 2, size, white * scale, scale * scale)
        elif kind == COUPLE:
            clear(adjoint.first, STRIDE)
            adjoint.first[int(words[body])] = -1.0
            _step_back(adjoint, words, body + 1, size, 0.0, 0.0)
        elif kind == MIX:
            _unmix(adjoint, words, body, size)
        elif kind == RESCALE:
            _rescale(adjoint, int(words[body]), int(words[body + 1]), words[body + 2], size)
        else:
            results[rows, ROW_KIND], results[rows, TIME] = kind, words[body]
            if kind == EPOCH:
                _smooth(adjoint, words, body, size, results[rows])
            else:
                _rescale(adjoint, 0, adjoint.size, 0.0, adjoint.size)
                adjoint.size, adjoint.guided, adjoint.open_to_yaw = 0, False, False
            rows += 1
        at = int(words[at + LINK])
    return at, rows


@kernel
def _load(vector: Floats, words: Floats, at: int, size: int) -> None:
    clear(vector, STRIDE)
    copy(vector, 0, words, at, size)


@kernel
def _step_back(
    adjoint: Adjoint, words: Floats, at: int, size: int, pull: float, information: float
) -> None:
    """Through I − K·H, with K in `first` and H at `at`; `pull` is e/S and `information` 1/S."""
    gain, slopes, product = adjoint.first, adjoint.second, adjoint.product
    _load(slopes, words, at, size)
    accumulate(adjoint.vector, slopes, pull - inner(gain, adjoint.vector, size), size)
    multiply_by(adjoint.matrix, gain, product, size)
    accumulate(product, slopes, -0.5 * (inner(gain, product, size) + information), size)
    subtract_symmetric(adjoint.matrix, slopes, product, size)


@kernel
def _unmix(adjoint: Adjoint, words: Floats, at: int, size: int) -> None:
    target, source = int(words[at]), int(words[at + 1])
    keep, gain = transpose(read_matrix(words, at + 2)), transpose(read_matrix(words, at + 11))
    own = read_vector(adjoint.vector, target)
    if gain != ZERO_MATRIX:
        transform(adjoint.matrix, source, EYE, target, gain, size)
        moved = add(read_vector(adjoint.vector, source), apply(gain, own), 1.0)
        write_vector(adjoint.vector, source, moved)
    if keep != EYE:
        transform(adjoint.matrix, target, keep, source, ZERO_MATRIX, size)
        write_vector(adjoint.vector, target, apply(keep, own))


@kernel
def _rescale(adjoint: Adjoint, start: int, count: int, factor: float, size: int) -> None:
    scale_cross(adjoint.matrix, start, count, factor, size)
    for i in range(start, start + count):
        adjoint.vector[i] *= factor


@kernel
def _smooth(adjoint: Adjoint, words: Floats, at: int, size: int, result: Array) -> None:
    row, other, rows = adjoint.first, adjoint.second, at + EPOCH_HEAD
    if words[rows] + words[rows + size + 1] > LINEAR:
        result[ROW_KIND] = SEARCH
    broken, result[REFACED], held = read_vector(words, at + 9)
    adjoint.open_to_yaw, held = held == 0.0, 0.0 if adjoint.guided else held
    result[ANGLE_NOISE], result[BIAS_VARIANCE] = words[at + 8], 0.0
    for i in range(CORE_SIZE):
        _load(row, words, rows + i * size, size)
        shift = inner(row, adjoint.vector, size)
        if i < BIAS:
            result[QUATERNION + i] = shift
            multiply_by(adjoint.matrix, row, adjoint.product, size)
            for j in range(i + 1):
                _load(other, words, rows + j * size, size)
                smoothed = row[j] - inner(other, adjoint.product, size)
                result[COVARIANCE + 3 * i + j] = result[COVARIANCE + 3 * j + i] = smoothed
            result[COVARIANCE + 4 * i] += _ROUNDING * row[i]
        else:
            result[GYRO_BIAS + i - BIAS] = words[at + 5 + i - BIAS] + shift
            if broken + result[REFACED] > 0.0:
                multiply_by(adjoint.matrix, row, adjoint.product, size)
                variance = row[i] - inner(row, adjoint.product, size)
                result[BIAS_VARIANCE] = max(result[BIAS_VARIANCE], variance)
    result[COVARIANCE + 8] += held * (words[rows + YAW * (size + 1)] - result[COVARIANCE + 8])
    # Yaw last: its correction alone can be large, and the tilt's is about the axes before it.
    x, y, z = (
        float(result[QUATERNION]),
        float(result[QUATERNION + 1]),
        float(result[QUATERNION + 2]),
    )
    turn = about_z((1.0 - held) * z)
    filtered = (words[at + 1], words[at + 2], words[at + 3], words[at + 4])
    attitude = multiply(turn, multiply(exp((x, y, 0.0)), filtered))
    for i in range(4):
        result[QUATERNION + i] = attitude[i]
