"""Hamilton quaternions, `x, y, z, w`."""

import math
from typing import TypeVar

from mekf_ros.filter.algebra import ZERO, Matrix, Vector, angle_between, apply, cross, scale, unit
from mekf_ros.jit.kernels import Array, kernel

Quaternion = tuple[float, float, float, float]
Angle = TypeVar("Angle", float, Array)

IDENTITY: Quaternion = (0.0, 0.0, 0.0, 1.0)


@kernel
def multiply(a: Quaternion, b: Quaternion) -> Quaternion:
    ax, ay, az, aw = a
    bx, by, bz, bw = b
    return (
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw,
        aw * bw - ax * bx - ay * by - az * bz,
    )


@kernel
def conjugate(q: Quaternion) -> Quaternion:
    return (-q[0], -q[1], -q[2], q[3])


@kernel
def normalise(q: Quaternion) -> Quaternion:
    x, y, z, w = q
    factor = 1.0 / math.sqrt(x * x + y * y + z * z + w * w)
    return (x * factor, y * factor, z * factor, w * factor)


@kernel
def exp(rotation: Vector) -> Quaternion:
    """The quaternion of a rotation vector (30)."""
    x, y, z = rotation
    square = x * x + y * y + z * z
    if square < 1e-3:  # the series is exact to rounding here, and quicker
        factor = 0.5 - square * (1.0 / 48.0 - square * (1.0 / 3840.0 - square / 645120.0))
        w = 1.0 - square * (0.125 - square * (1.0 / 384.0 - square / 46080.0))
    else:
        angle = math.sqrt(square)
        factor = math.sin(0.5 * angle) / angle
        w = math.cos(0.5 * angle)
    return (x * factor, y * factor, z * factor, w)


@kernel
def logarithm(q: Quaternion) -> Vector:
    """The shortest rotation vector of a unit quaternion, of either sign."""
    x, y, z, w = q
    sine = math.sqrt(x * x + y * y + z * z)
    factor = 2.0 * math.atan2(sine, abs(w)) / sine if sine > 0.0 else 2.0
    return scale((x, y, z), math.copysign(factor, w))


@kernel
def nearer_sign(q: Quaternion, last: Quaternion) -> Quaternion:
    x, y, z, w = q
    return (-x, -y, -z, -w) if x * last[0] + y * last[1] + z * last[2] + w * last[3] < 0.0 else q


@kernel
def matrix_of(q: Quaternion) -> Matrix:
    x, y, z, w = q
    x2, y2, z2 = x + x, y + y, z + z
    xx, yy, zz, xy, xz, yz = x * x2, y * y2, z * z2, x * y2, x * z2, y * z2
    wx, wy, wz = w * x2, w * y2, w * z2
    return (
        1.0 - yy - zz, xy - wz, xz + wy,
        xy + wz, 1.0 - xx - zz, yz - wx,
        xz - wy, yz + wx, 1.0 - xx - yy,
    )  # fmt: skip


@kernel
def rotate(q: Quaternion, vector: Vector) -> Vector:
    return apply(matrix_of(q), vector)


@kernel
def wrap(angle: Angle) -> Angle:
    """To within ±π. Plain, it takes arrays too."""
    return (angle + math.pi) % (2.0 * math.pi) - math.pi


@kernel
def twist(turn: Quaternion) -> float:
    """The part of a turn that is about z."""
    return wrap(2.0 * math.atan2(turn[2], turn[3]))


@kernel
def about_z(angle: float) -> Quaternion:
    return exp((0.0, 0.0, angle))


@kernel
def shortest_turn(start: Vector, end: Vector) -> Quaternion:
    """From one direction to another that is not along y."""
    axis = unit(cross(start, end))
    return exp(scale((0.0, 1.0, 0.0) if axis == ZERO else axis, angle_between(start, end)))


@kernel
def level_from(z_axis: Vector) -> Quaternion:
    """The orientation with zero yaw that sees the world's z axis along `z_axis`."""
    x, y, z = z_axis
    roll = math.atan2(y, z)
    pitch = math.atan2(-x, math.hypot(y, z))
    return multiply(exp((0.0, pitch, 0.0)), exp((roll, 0.0, 0.0)))


@kernel
def heading_error(measured: Vector, reference: Vector) -> float:
    """The turn about z that brings `measured` over `reference`, within ±π."""
    return math.atan2(
        measured[0] * reference[1] - measured[1] * reference[0],
        measured[0] * reference[0] + measured[1] * reference[1],
    )
