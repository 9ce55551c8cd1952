"""The magnetometer's offset and unit, from the field's strength alone: no attitude, no first guess.

|m − b|² = κ·|B|² is |m|² = 2·b·m + κ·|B|² − |b|². Regressing that gives b for each κ, and its mean
is then a quadratic in κ. The lesser root is the one: a body that spins about one axis draws a
circle, which also lies on a huge sphere.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    ZERO,
    ZERO_MATRIX,
    Matrix,
    Vector,
    add,
    apply,
    dot,
    inverse,
    matrix_add,
    matrix_scale,
    norm,
    outer,
    product,
    scale,
    subtract,
    trace,
)
from mekf_ros.jit.kernels import Struct, kernel

_MEMORY = 3000.0  # s
_LEAST_READINGS = 20.0
_MOST_SCATTER, _SMALL_SCATTER = 0.25, 0.06  # of the radius
_ROUGH, _FIRM = 1.15, 0.5  # the scatter over the readings' least extent
_PATIENCE = 600.0  # s without a sphere, after which a bad reading is suspected
_MOST_STRAYS = 5


@dataclass(slots=True)
class Sphere(Struct):
    count: float = 0.0
    seen_at: float = 0.0
    plausible_at: float = 0.0
    strays: int = 0
    # Readings are taken from the first one, and in its size; u = |B|² is in its first value.
    origin: Vector = ZERO
    size: float = 1.0
    strength: float = 1.0
    # Fading means and covariances of m, u and y = |m|².
    m: Vector = ZERO
    u: float = 0.0
    y: float = 0.0
    mm: Matrix = ZERO_MATRIX
    mu: Vector = ZERO
    my: Vector = ZERO
    uu: float = 0.0
    uy: float = 0.0
    yy: float = 0.0
    # The fit.
    centre: Vector = ZERO  # b
    gain: float = 0.0  # √κ
    scatter: float = math.inf  # of the readings about the sphere, over its radius
    variance: float = 0.0  # of the readings about it
    rough: bool = False  # whether it is good enough to start from
    firm: bool = False  # whether it is good enough to overrule the filter


@kernel
def add_reading(sphere: Sphere, reading: Vector, strength: float, now: float) -> None:
    if sphere.count == 0.0 or now - sphere.plausible_at > _PATIENCE + now - sphere.seen_at:
        sphere.origin, sphere.size, sphere.strength = reading, norm(reading), strength
        sphere.count, sphere.plausible_at, sphere.scatter = 0.0, now, math.inf
        sphere.rough = sphere.firm = False
    elif _is_stray(sphere, reading, strength):
        return
    sphere.count += 1.0
    share = max(1.0 / sphere.count, min((now - sphere.seen_at) / _MEMORY, 0.01))
    sphere.seen_at, keep = now, 1.0 - share
    m = scale(subtract(reading, sphere.origin), 1.0 / sphere.size)
    dm = subtract(m, sphere.m)
    du, dy = (strength / sphere.strength) ** 2 - sphere.u, dot(m, m) - sphere.y
    sphere.m = add(sphere.m, dm, share)
    sphere.u += share * du
    sphere.y += share * dy
    sphere.mm = matrix_scale(matrix_add(sphere.mm, outer(dm, dm), share), keep)
    sphere.mu = scale(add(sphere.mu, dm, share * du), keep)
    sphere.my = scale(add(sphere.my, dm, share * dy), keep)
    sphere.uu = keep * (sphere.uu + share * du * du)
    sphere.uy = keep * (sphere.uy + share * du * dy)
    sphere.yy = keep * (sphere.yy + share * dy * dy)
    if sphere.count >= _LEAST_READINGS and trace(sphere.mm) > 1e-12:
        _solve(sphere)
    if sphere.scatter < _MOST_SCATTER:
        sphere.plausible_at = now


@kernel
def shift_sphere(sphere: Sphere, step: Vector) -> None:
    """The offset has moved by this much."""
    sphere.origin, sphere.centre = add(sphere.origin, step, 1.0), add(sphere.centre, step, 1.0)


@kernel
def _is_stray(sphere: Sphere, reading: Vector, strength: float) -> bool:
    """Far off the sphere so far, or while there is none, far from the other readings."""
    if sphere.scatter < _MOST_SCATTER:
        off = abs(norm(subtract(reading, sphere.centre)) / (sphere.gain * strength) - 1.0)
        stray = off > max(5.0 * sphere.scatter, 0.25)
    else:
        stray = norm(reading) > 10.0 * sphere.size
    sphere.strays = sphere.strays + 1 if stray else 0
    return 0 < sphere.strays <= _MOST_STRAYS


@kernel
def _solve(sphere: Sphere) -> None:
    inverted = inverse(sphere.mm)
    base = subtract(scale(apply(inverted, sphere.my), 0.5), sphere.m)  # b − m̄ = base + κ·slope
    slope = scale(apply(inverted, sphere.mu), -0.5)
    a, b = dot(slope, slope), sphere.u - 2.0 * dot(base, slope)
    c = dot(base, base) + trace(sphere.mm)
    sphere.rough = sphere.firm = False
    sphere.scatter = math.inf
    if b <= 0.0:
        return
    kappa = 2.0 * c / (b + math.sqrt(b * b - 4.0 * a * c)) if b * b > 4.0 * a * c else 0.5 * b / a
    centre = add(add(sphere.m, base, 1.0), slope, kappa)
    explained = 2.0 * dot(centre, add(sphere.my, sphere.mu, -kappa))
    residual = sphere.yy - kappa * (2.0 * sphere.uy - kappa * sphere.uu) - explained
    square_radius = kappa * sphere.u
    unmet = (a * kappa - b) * kappa + c
    variance = max(residual + unmet * unmet, 0.0) / (4.0 * square_radius)
    sphere.centre = add(sphere.origin, centre, sphere.size)
    sphere.gain = math.sqrt(kappa) * sphere.size / sphere.strength
    sphere.scatter = math.sqrt(variance / square_radius)
    sphere.variance = variance * sphere.size**2
    thinness = math.sqrt(variance * _largest_eigenvalue(inverted))
    sphere.firm = thinness < _FIRM and sphere.scatter < _MOST_SCATTER
    sphere.rough = sphere.firm or (thinness < _ROUGH and sphere.scatter < _SMALL_SCATTER)


@kernel
def _largest_eigenvalue(m: Matrix) -> float:
    """Within a third, of a symmetric positive matrix."""
    return math.sqrt(math.sqrt(trace(product(product(m, m), product(m, m)))))
