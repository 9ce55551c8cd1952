"""A rigid body in orbit: Euler's equations with gravity-gradient torque (34)."""

import numpy as np

from mekf_ros.estimator.samples import Array
from mekf_ros.filter.algebra import Vector, add, cross, scale
from mekf_ros.filter.rotations import Quaternion, conjugate, exp, multiply, normalise, rotate
from mekf_ros.jit.build import compiled
from mekf_ros.jit.kernels import kernel
from mekf_ros.simulation import orbit

INERTIA = (60.0, 53.0, 70.0)  # kg·m²
_GRADIENT = 3.0 * orbit.MEAN_MOTION**2  # 3μ/r³
_WORTH_COMPILING = 10_000  # steps


def tumble(
    attitude: Quaternion, rate: Vector, start: float, dt: float, count: int
) -> tuple[Array, Array]:
    """`count` attitudes, `dt` apart from `start` s after the epoch, and the mean rate up to each.

    The first has no interval behind it, and takes the initial rate.
    """
    zenith = orbit.position(start + 0.5 * dt * np.arange(2 * count - 1)) / orbit.RADIUS
    attitudes, mean_rates = np.empty((count, 4)), np.empty((count, 3))
    attitudes[0], mean_rates[0] = attitude, rate
    integrate = compiled(_integrate) if count > _WORTH_COMPILING else _integrate
    integrate(attitude, rate, dt, zenith, attitudes, mean_rates)
    return attitudes, mean_rates


@kernel
def _integrate(
    attitude: Quaternion, rate: Vector, dt: float, zenith: Array, attitudes: Array, means: Array
) -> None:
    """Fourth-order Runge-Kutta on the rotation group (Munthe-Kaas); `zenith` has half steps."""
    half = 0.5 * dt
    for k in range(1, len(attitudes)):
        middle = _row(zenith, 2 * k - 1)
        slope1 = _acceleration(attitude, rate, _row(zenith, 2 * k - 2))
        rate2 = add(rate, slope1, half)
        slope2 = _acceleration(multiply(attitude, exp(scale(rate, half))), rate2, middle)
        rate3 = add(rate, slope2, half)
        turn3 = add(scale(rate2, half), cross(rate, rate2), dt * dt / 8.0)
        slope3 = _acceleration(multiply(attitude, exp(turn3)), rate3, middle)
        rate4 = add(rate, slope3, dt)
        end = multiply(attitude, exp(scale(rate3, dt)))
        slope4 = _acceleration(end, rate4, _row(zenith, 2 * k))

        mean = _weigh(rate, rate2, rate3, rate4)
        turn = add(scale(mean, dt), cross(rate, rate4), dt * dt / 12.0)
        attitude = normalise(multiply(attitude, exp(turn)))
        rate = add(rate, _weigh(slope1, slope2, slope3, slope4), dt)
        attitudes[k, 0], attitudes[k, 1], attitudes[k, 2], attitudes[k, 3] = attitude
        means[k, 0], means[k, 1], means[k, 2] = mean


@kernel
def _acceleration(attitude: Quaternion, rate: Vector, zenith: Vector) -> Vector:
    x, y, z = rotate(conjugate(attitude), zenith)
    p, q, r = rate
    a, b, c = INERTIA
    return (
        (c - b) / a * (_GRADIENT * y * z - q * r),
        (a - c) / b * (_GRADIENT * z * x - r * p),
        (b - a) / c * (_GRADIENT * x * y - p * q),
    )


@kernel
def _weigh(first: Vector, second: Vector, third: Vector, fourth: Vector) -> Vector:
    return scale(add(add(first, fourth, 1.0), add(second, third, 1.0), 2.0), 1.0 / 6.0)


@kernel
def _row(vectors: Array, k: int) -> Vector:
    return (float(vectors[k, 0]), float(vectors[k, 1]), float(vectors[k, 2]))
