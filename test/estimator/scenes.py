"""Small synthetic recordings that tests can spoil, and two ways to filter them."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from mekf_ros import Estimator, estimate
from mekf_ros.estimator.samples import Estimates
from mekf_ros.simulation.car import simulate_car

G = 9.80665
FIELD = np.array([0.0, 20e-6, -44e-6])
SUN = np.array([0.8, 0.36, 0.48])
PRESETS = ("robot", "spacecraft", "cubesat", "car")
VECTORS = ("sun_reference", "mag_reference", "sun", "mag")


@dataclass
class Scene:
    config: str
    t: np.ndarray
    gyro: np.ndarray
    truth: Rotation
    accel: np.ndarray = None
    vectors: dict = field(default_factory=dict)

    def during(self, start, end=np.inf):
        return (self.t >= start) & (self.t < end)

    def drop(self, rows):
        self.t, self.gyro, self.truth = self.t[~rows], self.gyro[~rows], self.truth[~rows]
        self.accel = None if self.accel is None else self.accel[~rows]
        self.vectors = {name: values[~rows] for name, values in self.vectors.items()}

    def offline(self, **parameters):
        return estimate(
            self.t, self.gyro, self.accel, **self.vectors, config=self.config, **parameters
        )

    def live(self, lateness=0, skew=0.0, **parameters):
        """Vectors arrive `lateness` IMU rows after their own, stamped `skew` off."""
        estimator, rows = Estimator(self.config, **parameters), []
        for row, stamp in enumerate(self.t):
            source = row - lateness
            for name, values in self.vectors.items():
                if 0 <= source < len(self.t) and not np.isnan(values[source]).all():
                    offset = skew if name == "mag" else 0.0
                    getattr(estimator, f"add_{name}")(self.t[source] + offset, values[source])
            accel = None if self.accel is None else self.accel[row]
            rows.append(estimator.add_imu(stamp, self.gyro[row], accel))
        orientation, bias, covariance = map(np.array, zip(*rows))
        return Estimates(self.t, orientation, bias, covariance.reshape(-1, 3, 3)), estimator

    def error_vector(self, result):
        return np.degrees((Rotation.from_quat(result.orientation) * self.truth.inv()).as_rotvec())

    def error(self, result):
        return np.linalg.norm(self.error_vector(result), axis=1)

    def tilt_error(self, result):
        return np.linalg.norm(self.error_vector(result)[:, :2], axis=1)


def turning(t):
    return 0.5 * np.column_stack([np.sin(0.7 * t), np.cos(0.5 * t), 0.8 + np.sin(0.3 * t)])


def still(t):
    return np.zeros((len(t), 3))


def integrate(t, rates, start):
    """Each rate is held over the interval that ends at its stamp."""
    steps = Rotation.from_rotvec(rates * np.diff(t, prepend=t[0])[:, None]).as_matrix()
    matrices = [start.as_matrix()]
    for step in steps:
        matrices.append(matrices[-1] @ step)
    return Rotation.from_matrix(matrices[1:])


def robot(duration=30.0, motion=turning, rate=50.0, start=(0.2, -0.1, 1.0), bias=0.002, seed=0):
    random = np.random.default_rng(seed)
    t = np.arange(round(duration * rate)) / rate
    rates = motion(t)
    truth = integrate(t, rates, Rotation.from_euler("xyz", start))
    gyro = rates + bias + random.normal(0, 2e-4 * rate**0.5, rates.shape)
    accel = truth.inv().apply([0, 0, G]) + random.normal(0, 0.02, rates.shape)
    mag = truth.inv().apply(FIELD) + random.normal(0, 0.3e-6, rates.shape)
    return Scene("robot", t, gyro, truth, accel, {"mag": mag})


def spacecraft(duration=60.0, start=(2.0, -0.7, 1.0), seed=0, every=5):
    random = np.random.default_rng(seed)
    t = np.arange(round(duration * 10)) / 10
    rates = 0.1 * turning(0.05 * t)
    truth = integrate(t, rates, Rotation.from_euler("xyz", start))
    angle = 2.0 + 0.002 * t
    vectors = {
        "sun_reference": np.tile(SUN, (len(t), 1)),
        "mag_reference": np.column_stack([np.cos(angle), np.sin(angle), 0 * t]),
    }
    for name, stddev in (("sun", 0.0175), ("mag", 0.0873)):
        seen = truth.inv().apply(vectors[f"{name}_reference"])
        vectors[name] = seen + random.normal(0, stddev, seen.shape)
    for values in vectors.values():
        values[np.arange(len(t)) % every != 0] = np.nan
    return Scene("spacecraft", t, rates + 5e-5, truth, None, vectors)


def cubesat(duration=60.0, start=(2.0, -0.7, 1.0), seed=0, every=5):
    """A tumble, with a MEMS gyro that gives the rate at each stamp."""
    random = np.random.default_rng(seed)
    scene = spacecraft(duration, start, seed, every)
    scene.config, t = "cubesat", scene.t
    scene.truth = integrate(t, 0.3 * turning(0.3 * (t - 0.05)), Rotation.from_euler("xyz", start))
    scene.gyro = 0.3 * turning(0.3 * t) + 0.005 + random.normal(0, 5e-4, scene.gyro.shape)
    for name in ("sun", "mag"):
        seen = scene.truth.inv().apply(scene.vectors[f"{name}_reference"])
        scene.vectors[name] = seen + random.normal(0, 0.005, seen.shape)
    return scene


def car(duration=60.0, seed=0):
    samples = simulate_car(seed=seed, duration=duration)
    truth = Rotation.from_quat(samples.truth.vectors)
    return Scene("car", samples.t.copy(), samples.gyro.copy(), truth, samples.accel.copy())


def scene_for(preset, **options):
    makers = {"robot": robot, "spacecraft": spacecraft, "cubesat": cubesat, "car": car}
    return makers[preset](**options)


def apart(first, second):
    """Degrees between two sets of quaternions."""
    return np.degrees((Rotation.from_quat(first) * Rotation.from_quat(second).inv()).magnitude())


def assert_sound(result):
    """Unit quaternions that keep their sign, and symmetric positive covariances."""
    q, covariance = result.orientation, result.covariance
    np.testing.assert_allclose(np.linalg.norm(q, axis=1), 1.0, atol=1e-9)
    assert np.all(np.sum(q[1:] * q[:-1], axis=1) >= 0.0)
    assert np.isfinite(result.bias).all()
    np.testing.assert_array_equal(covariance, covariance.transpose(0, 2, 1))
    assert np.linalg.eigvalsh(covariance).min() > 0.0


def messages(estimator):
    return " | ".join(problem.message for problem in estimator.health().problems)
