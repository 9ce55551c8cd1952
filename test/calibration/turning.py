"""Recordings of a magnetometer with known iron, being turned in several ways."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from mekf_ros.estimator.samples import Samples, Stream

RATE = 50.0
EARTH = np.array([0.0, 20.0, -44.0])  # µT, east-north-up


def _wander(random, t, size):
    """A smooth random signal of about that amplitude."""
    waves = np.sin(np.outer(t, random.uniform(0.2, 1.0, 4)) + random.uniform(0, 7, 4))
    return size * waves.sum(axis=1) / 2


def yaw_pitch_roll(motion, random, t):
    wobble = {"tumble": 2.0, "rough": 0.04, "rocking": 0.5, "jiggle": 0.08}.get(motion, 0.0)
    yaw = {
        "rest": 0 * t,
        "jiggle": _wander(random, t, 0.08),
        "arc": _wander(random, t, 0.25),
        "half_turn": np.pi * t / t[-1],
        "steady_circles": 0.3 * t,
    }.get(motion, 0.3 * t + _wander(random, t, 0.5))
    return np.column_stack([yaw, _wander(random, t, wobble), _wander(random, t, wobble)])


@dataclass
class Turning:
    samples: Samples
    hard_iron: np.ndarray
    soft_iron: np.ndarray  # the correction
    attitude: Rotation
    clean: np.ndarray  # readings without noise or faults

    def heading_error(self, correct):
        """RMS, in degrees, of a compass that knows the true tilt."""
        east, north, _ = self.attitude.apply(correct(self.clean)).T
        return np.degrees(np.sqrt(np.mean(np.arctan2(east, north) ** 2)))


def turning(motion, seed=0, *, noise=0.4, spikes=0.0, disturbed=0.0, rest=0, unit=1.0, seconds=90):
    """`rest` seconds of standstill come first; `spikes` and `disturbed` are shares of rows."""
    random = np.random.default_rng(seed)
    t = np.arange(int((seconds + rest) * RATE)) / RATE
    mounting = Rotation.from_quat(random.normal(size=4))
    angles = yaw_pitch_roll(motion, random, np.maximum(t - rest, 0))
    attitude = Rotation.from_euler("ZYX", angles) * mounting
    turns = (attitude[:-1].inv() * attitude[1:]).as_rotvec() * RATE
    gyro = np.vstack([turns[:1], turns]) + random.normal(0, 0.002, (len(t), 3)) + 0.004
    accel = attitude.inv().apply([0, 0, 9.81]) + random.normal(0, 0.05, (len(t), 3))

    stretch = random.normal(0, 0.04, (3, 3))
    stretch += stretch.T
    distortion = expm(stretch - np.eye(3) * np.trace(stretch) / 3)
    hard_iron = random.normal(0, 30, 3)
    world = np.tile(EARTH, (len(t), 1))
    clean = attitude.inv().apply(world) @ distortion + hard_iron
    start = len(t) - int(0.6 * seconds * RATE)
    world[start : start + int(disturbed * seconds * RATE)] += random.normal(0, 15, 3)
    field = attitude.inv().apply(world) @ distortion + hard_iron
    field += random.normal(0, noise, field.shape)
    wild = random.random(len(t)) < spikes
    field[wild] += random.normal(size=(wild.sum(), 3)) * 10 ** random.uniform(1, 3, (wild.sum(), 1))
    samples = Samples(t, gyro, accel, Stream(t, field * unit), truth=Stream(t, attitude.as_quat()))
    return Turning(samples, hard_iron * unit, np.linalg.inv(distortion), attitude, clean * unit)
