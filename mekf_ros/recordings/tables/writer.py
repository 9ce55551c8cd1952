"""Estimates as CSV."""

from __future__ import annotations

import functools
from typing import BinaryIO

import numpy as np

from mekf_ros.estimator.samples import Array, Estimates
from mekf_ros.filter.euler import roll_pitch_yaw

HEADER = (
    b"t,qx,qy,qz,qw,roll,pitch,yaw,bx,by,bz,pxx,pxy,pxz,pyy,pyz,pzz,mbx,mby,mbz,"
    b"heading_known,awx,awy,awz\n"
)

_FLAG = HEADER.split(b",").index(b"heading_known") - 1  # among the columns after t
_ROWS = 1024  # at a time, so that the work stays in the processor's cache
_STAMP_WORDS = 6  # of four bytes: the longest repr of a float has 24 characters


def write_estimates(file: BinaryIO, estimates: Estimates) -> None:
    """Append rows. A stamp reads back exactly, and the rest to 13 digits."""
    covariance = estimates.covariance.reshape(-1, 9)[:, [0, 1, 2, 4, 5, 8]]
    angles = roll_pitch_yaw(estimates.orientation)
    iron = np.zeros_like(angles) if estimates.mag_bias is None else estimates.mag_bias
    known = np.zeros(len(angles)) if estimates.heading_known is None else estimates.heading_known
    motion = 0.0 * angles if estimates.acceleration is None else estimates.acceleration
    parts = [estimates.orientation, angles, estimates.bias, covariance, iron, known, motion]
    table = np.column_stack(parts)
    for start in range(0, len(table), _ROWS):
        file.write(_format(estimates.t[start : start + _ROWS], table[start : start + _ROWS]))


@functools.cache
def _tables() -> tuple[Array, Array, Array, Array]:
    """The four-byte pieces of ",%.12e", with NUL for an absent sign; and powers of ten."""

    def words(texts: list[str]) -> Array:
        return np.frombuffer("".join(texts).encode(), np.uint32)

    exponents = range(-99, 100)
    return (
        words([f",{sign}{digit}." for sign in "\0-" for digit in range(10)]),
        words([f"{digits:04d}" for digits in range(10_000)]),
        words([f"e{exponent:+03d}" for exponent in exponents]),
        np.array([float(f"1e{12 - exponent}") for exponent in exponents]),
    )


def _word_cell(text: bytes) -> Array:
    return np.frombuffer(text.ljust(20, b"\0"), np.uint32)


def _format(t: Array, table: Array) -> bytes:
    """What "%.12e" would give, by table look-up: printf would take most of a run's time."""
    size = np.abs(table)
    absent = np.isnan(table)  # as the acceleration is, with no accelerometer
    size[absent] = 0.0
    if not (size < 1e98).all():
        lines = [",".join(map(repr, row)) for row in np.column_stack([t, table]).tolist()]
        return "\n".join([*lines, ""]).encode()
    leads, digits, exponents, scales = _tables()
    is_zero = size < 1e-98
    # The nudge moves 9.99...e-1, which would round to ten, up to the next exponent.
    exponent = np.floor(np.log10(np.where(is_zero, 1.0, size)) + 3e-14).astype(np.intp) + 99
    mantissa = np.rint(size * scales[exponent]).astype(np.int64)
    cells = np.empty((*table.shape, 5), np.uint32)
    cells[..., 4] = exponents[exponent]
    for word in (3, 2, 1):
        higher = mantissa // 10_000
        cells[..., word] = digits[mantissa - higher * 10_000]
        mantissa = higher
    cells[..., 0] = leads[mantissa + 10 * (table <= -1e-98)]
    cells[absent] = _word_cell(b",nan")
    cells[:, _FLAG] = np.where(table[:, _FLAG, None], _word_cell(b",1"), _word_cell(b",0"))
    stamps = np.array(list(map(repr, t.tolist())), f"S{4 * _STAMP_WORDS}").view(np.uint32)
    line_ends = np.full((len(t), 1), ord("\n"), np.uint32)
    rows = np.hstack([stamps.reshape(len(t), -1), cells.reshape(len(t), -1), line_ends])
    return rows.tobytes().translate(None, b"\0")
