"""How vehicles move. Each route gives ENU-from-vehicle and the ENU velocity at evenly spaced times.

Vehicle axes are x forward, y left, z up, and the velocity is that of the rear axle or the centre
of mass. A ground vehicle is at rest before time 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from mekf_ros.estimator.samples import Array

Route = Callable[[Array, np.random.Generator], tuple[Rotation, Array]]

GRAVITY = 9.80665
LAP = 240.0  # s, after which the car's and the rover's timetables repeat

# Start and length in s, and the change in m/s.
_CAR_SPEEDS = (
    (0, 25, 20), (110, 8, -8), (135, 10, 5), (160, 9, -17), (180, 8, 10), (205, 5, -4), (225, 5, -6)
)  # fmt: skip
# Start and length in s, and the rate in rad/s. The first is the ring: 3 m/s² at 20 m/s.
_CAR_TURNS = ((30, 60, 0.15), (98, 6, -0.08), (121, 9, -0.17), (192, 6, 0.26), (212, 5, -0.3))
# For each m/s² of acceleration, in rad: the body rolls and squats, and the tyres slip sideways.
_ROLL, _SQUAT, _SIDESLIP = 0.007, 0.003, 0.003
_ROTOR_DRAG = 0.25  # 1/s


def car(t: Array, random: np.random.Generator, laps: float = math.inf) -> tuple[Rotation, Array]:
    """A 25 s run-up to 20 m/s, a minute on a ring, then bends and stops, all over hills of 5%."""
    lap = np.clip(t, 0.0, laps * LAP) % LAP
    speed = sum(change * _ramp(lap - start, length) for start, length, change in _CAR_SPEEDS)
    turning = sum(rate * _pulse(lap - start, length) for start, length, rate in _CAR_TURNS)
    speed, turning = np.asarray(speed), np.asarray(turning) * random.choice((-1.0, 1.0))
    distance = _integral(speed, t)
    yaw = random.uniform(-math.pi, math.pi) + _integral(turning, t)
    slope = _waves(distance, random, 0.035, 300, 1500)
    camber = _waves(distance, random, 0.01, 80, 400)
    road = Rotation.from_euler("xyz", np.column_stack([camber, slope, yaw]))

    forward, sideways = np.gradient(speed, t), speed * turning
    bumps = [_waves(distance, random, 0.001, 6, 30) for _ in range(3)]
    lean = np.column_stack(
        [_ROLL * sideways + bumps[0], bumps[1] - _SQUAT * forward, _SIDESLIP * sideways]
    )
    velocity = road.apply(np.column_stack([speed, np.zeros(len(t)), speed * bumps[2]]))
    return road * Rotation.from_rotvec(lean), velocity


def one_lap(t: Array, random: np.random.Generator) -> tuple[Rotation, Array]:
    return car(t, random, 1.0)


def rover(t: Array, random: np.random.Generator) -> tuple[Rotation, Array]:
    """A differential drive: legs at about 1 m/s, with stops and turns on the spot between."""
    speed, turning = np.zeros(len(t)), np.zeros(len(t))
    lap = np.maximum(t, 0.0) % LAP
    for start in np.arange(0.0, LAP, 30.0):
        moving = _pulse(lap - start, 15.0)
        speed += random.uniform(0.5, 1.5) * moving
        turning += random.normal(0.0, 0.1) * moving
        turning += random.choice((-1, 1)) * random.uniform(0.2, 0.6) * _pulse(lap - start - 20, 4.0)
    distance = _integral(speed, t)
    yaw = random.uniform(-math.pi, math.pi) + _integral(turning, t)
    tilts = [_waves(distance, random, 0.03, 3, 30) for _ in range(2)]
    attitude = Rotation.from_euler("xyz", np.column_stack([*tilts, yaw]))
    return attitude, speed[:, None] * attitude.apply((1.0, 0.0, 0.0))


def aircraft(t: Array, random: np.random.Generator) -> tuple[Rotation, Array]:
    """A fixed wing at 25 m/s that circles in a gusty 8 m/s wind, and reverses every 90 s."""
    airspeed = 25.0 + _waves(t, random, 0.7, 15, 60)
    side = 1.0 - 2.0 * _pulse((t - 90.0) % 180.0, 90.0, 5.0)
    bank = 0.45 * _ramp(t - 10.0, 3.0) * side + _waves(t, random, 0.02, 3, 15)
    turning = -GRAVITY * np.tan(bank) / airspeed
    yaw = random.uniform(-math.pi, math.pi) + _integral(turning, t)
    path = Rotation.from_euler("xyz", np.column_stack([bank, _waves(t, random, 0.03, 10, 50), yaw]))
    bearing = random.uniform(-math.pi, math.pi)
    wind = 8.0 * np.array([math.cos(bearing), math.sin(bearing), 0.0])
    gusts = np.column_stack([_waves(t, random, 0.5, 5, 40) for _ in range(3)])
    velocity = airspeed[:, None] * path.apply((1.0, 0.0, 0.0)) + wind + gusts
    angle_of_attack = Rotation.from_rotvec((0.0, -0.07, 0.0))
    return path * angle_of_attack, velocity


def multirotor(t: Array, random: np.random.Generator, reach: float = 4.0) -> tuple[Rotation, Array]:
    """It climbs 10 m and hovers in gusts. After a minute it flies legs at about `reach` m/s.

    Its thrust leans into the acceleration and into the rotors' drag.
    """
    aloft = _ramp(t - 1.0, 3.0)[:, None]
    velocity = aloft * np.column_stack([_waves(t, random, 0.08, 3, 12) for _ in range(3)])
    velocity[:, 2] += 2.0 * _pulse(t, 5.0)
    turning = np.zeros(len(t))
    for start in np.arange(60.0, t[-1], 15.0):
        leg = _pulse(t - start, random.uniform(5.0, 10.0), 3.0)
        velocity[:, :2] += np.outer(leg, random.normal(0.0, reach, 2))
        turning += random.normal(0.0, 0.3) * _pulse(t - start - 8.0, 3.0)
    gusts = np.column_stack([_waves(t, random, 0.6, 4, 25) for _ in range(2)])
    air = velocity[:, :2] - aloft * (random.normal(0.0, 2.0, 2) + gusts)
    thrust = np.gradient(velocity, t, axis=0) + np.array([0.0, 0.0, GRAVITY])
    thrust[:, :2] += _ROTOR_DRAG * air
    axis = np.cross((0.0, 0.0, 1.0), thrust / np.linalg.norm(thrust, axis=1, keepdims=True))
    yaw = random.uniform(-math.pi, math.pi) + _integral(turning, t)
    return Rotation.from_rotvec(axis) * Rotation.from_rotvec(np.outer(yaw, (0, 0, 1))), velocity


def hover(t: Array, random: np.random.Generator) -> tuple[Rotation, Array]:
    return multirotor(t, random, 0.0)


ROUTES: dict[str, Route] = {
    "car": car,
    "rover": rover,
    "aircraft": aircraft,
    "multirotor": multirotor,
}


def _ramp(time: Array, length: float) -> Array:
    """From 0 to 1 over `length`, at a steady slope that sets in and ends over a second."""

    def eased(x: Array) -> Array:
        inside = np.clip(x, 0.0, 1.0)
        return inside**4 * (2.5 - inside * (3.0 - inside)) + np.maximum(x - 1.0, 0.0)

    return (eased(time) - eased(time - length + 1.0)) / (length - 1.0)


def _pulse(time: Array, length: float, edge: float = 2.0) -> Array:
    return _ramp(time, edge) - _ramp(time - length, edge)


def _integral(rate: Array, t: Array) -> Array:
    return np.cumsum(rate) * (t[1] - t[0])


def _waves(x: Array, random: np.random.Generator, rms: float, short: float, long: float) -> Array:
    """A sum of sines in x, with periods from `short` to `long`."""
    periods = np.exp(random.uniform(math.log(short), math.log(long), 4))
    phases = random.uniform(0.0, math.tau, 4)
    return rms * math.sqrt(0.5) * np.sin(math.tau * x[:, None] / periods + phases).sum(axis=1)
