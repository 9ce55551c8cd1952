"""A day of a tumbling IMU at 200 Hz through the estimator: does the accuracy or the memory creep?

python benchmarks/soak_estimator.py [--hours 24] [--mode robot|spacecraft] [--live]
"""

from __future__ import annotations

import argparse
import math
import resource
import sys
from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from mekf_ros import Estimator
from mekf_ros.estimator.batch import Batch
from mekf_ros.estimator.samples import Array, Samples, Stream
from mekf_ros.filter.error_measures import attitude_error, nees, rms
from mekf_ros.parameters.numeric import STANDARD_GRAVITY
from mekf_ros.parameters.settings import Settings, load_settings
from mekf_ros.simulation.robot import FIELD

RATE, LAP, EPOCH = 200, 600, 1.8e9  # Hz; s after which the motion repeats; the first stamp
SUN = (0.8, 0.36, 0.48)
WAVES = np.array([37.0, 53.0, 71.0]) * math.tau / LAP


def laps(settings: Settings, count: int) -> Iterator[Samples]:
    """The same motion each lap, with fresh noise and a bias that walks on."""
    random, t = np.random.default_rng(0), np.arange(RATE * LAP + 1) / RATE
    attitude = Rotation.from_rotvec(np.sin(np.outer(t, WAVES)))
    rates, truth, t = (attitude[:-1].inv() * attitude[1:]).as_rotvec() * RATE, attitude[1:], t[1:]
    gyro_noise = max(settings.gyro_noise_density, 2e-4 * (settings.mode == "robot")) * RATE**0.5
    bias = random.normal(0.0, min(settings.initial_bias_stddev, 0.005), (1, 3))

    def sense(vector: tuple[float, float, float], stddev: float, every: int) -> Array:
        seen = truth[::every].inv().apply(vector)
        return seen + random.normal(0.0, stddev * np.linalg.norm(vector), seen.shape)

    for lap in range(count):
        stamps = EPOCH + lap * LAP + t
        walk = random.normal(0.0, settings.gyro_bias_random_walk / RATE**0.5, rates.shape)
        bias = bias[-1] + np.cumsum(walk, axis=0)
        gyro = rates + bias + random.normal(0.0, gyro_noise, rates.shape)
        if settings.mode == "robot":
            aids = {
                "accel": sense((0.0, 0.0, STANDARD_GRAVITY), 0.003, 1),
                "mag": Stream(stamps[::4], sense(FIELD, 0.01, 4)),
            }
        else:
            aids = {
                "sun": Stream(stamps[::RATE], sense(SUN, settings.sun_stddev, RATE)),
                "mag": Stream(stamps[::RATE], sense(FIELD, settings.mag_stddev, RATE)),
            }
        yield Samples(stamps, gyro, **aids, truth=Stream(stamps, truth.as_quat()))


def through_live(estimator: Estimator, samples: Samples) -> tuple[Array, Array]:
    """Each vector arrives just after the IMU sample that shares its stamp."""
    vectors = {
        name: dict(zip(stream.t.tolist(), stream.vectors.tolist()))
        for name, stream in (("mag", samples.mag), ("sun", samples.sun))
        if stream is not None
    }
    orientation, covariance = np.empty((len(samples.t), 4)), np.empty((len(samples.t), 9))
    for row, stamp in enumerate(samples.t.tolist()):
        accel = None if samples.accel is None else samples.accel[row]
        orientation[row], _, covariance[row] = estimator.add_imu(stamp, samples.gyro[row], accel)
        for name, by_stamp in vectors.items():
            if stamp in by_stamp:
                getattr(estimator, f"add_{name}")(stamp, by_stamp[stamp])
    return orientation, covariance.reshape(-1, 3, 3)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--mode", choices=["robot", "spacecraft"], default="robot")
    parser.add_argument("--live", action="store_true", help="through Estimator, in plain Python")
    args = parser.parse_args()
    references = {"sun_reference": SUN, "mag_reference": FIELD} if args.mode != "robot" else {}
    settings = load_settings(args.mode, references)
    estimator = Estimator(settings) if args.live else Batch(settings)

    rows = []
    for lap, samples in enumerate(laps(settings, args.hours * 3600 // LAP), 1):
        if args.live:
            orientation, covariance = through_live(estimator, samples)
        else:
            result = estimator.finish(samples)
            orientation, covariance = result.orientation, result.covariance
        truth = samples.truth.vectors
        error = rms(attitude_error(orientation, truth))
        rows.append((math.degrees(error), nees(orientation, truth, covariance).mean()))
        if lap * LAP % 3600 == 0:
            errors, scores = np.transpose(rows[-3600 // LAP :])
            memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(
                f"hour {lap * LAP // 3600:2}: RMSE {rms(errors):.4f}°, "
                f"NEES {scores.mean():.2f}, peak memory {memory:.0f} MB",
                flush=True,
            )
    errors, quarter = np.transpose(rows[1:])[0], max(len(rows) // 4, 1)
    ratio, restarts = rms(errors[-quarter:]) / rms(errors[:quarter]), estimator.health().restarts
    print(f"The last quarter's RMSE is {ratio:.2f} times the first's; {restarts} restarts")
    return int(not ratio < 1.25 or restarts > 0)


if __name__ == "__main__":
    sys.exit(main())
