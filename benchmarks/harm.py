"""Does a faulty aid do harm? Draws a scene, an aid and a corruption, and compares with no aid.

python benchmarks/harm.py [--draws 500] [--batch 0] [--verbose]
"""

from __future__ import annotations

import argparse
import functools
import itertools
import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from mekf_ros.estimator.batch import Batch
from mekf_ros.estimator.samples import Array, Samples, Stream
from mekf_ros.filter.error_measures import rms
from mekf_ros.jit.build import expect
from mekf_ros.parameters.settings import load_settings
from mekf_ros.simulation.corruptions import CORRUPTIONS, corrupt
from mekf_ros.simulation.robot import simulate_robot
from mekf_ros.simulation.vehicle import simulate_vehicle

DURATION, RATE = 170.0, 50.0
GRACE, SHORTEST = 30.0, 20.0  # s from a fault's showing until it is scored; and scored at least
SUN = np.array([0.6, -0.48, 0.64])
HEADINGS = ("attitude", "sun")
AIDS = {
    "car": ("body_velocity", "world_velocity", *HEADINGS),
    "rover": ("body_velocity", "world_velocity", *HEADINGS),
    "aircraft": ("world_velocity", *HEADINGS),
    "multirotor": ("world_velocity", *HEADINGS),
    "handheld": HEADINGS,
}
UNCOVERED = "not within 3σ, as without the aid"
_SCENES, _BATCH = 6, 10_000  # of each kind in a batch; and its seeds
_TICK, _WINDOW = 0.5, 3  # s, and ticks


@dataclass(frozen=True)
class Draw:
    seed: int
    scene: str
    compass: bool
    aid: str
    corruption: str
    start: float
    stream: Stream
    shows_at: float  # when the motion first reveals it

    def __str__(self) -> str:
        scene = f"{self.scene}{' with a compass' if self.compass else ''}"
        times = f"from {self.start:.0f} s, shows at {self.shows_at:.0f} s"
        return f"{self.seed}: {scene}, {self.aid} {self.corruption} {times}"


@dataclass(frozen=True)
class Run:
    tilt: Array  # degrees
    yaw: Array
    sigma: Array
    named: set[str]  # the sensors that were warned of


@functools.cache
def scene_of(name: str, seed: int) -> Samples:
    """With motion capture at 10 Hz, and a sun sensor at 5 Hz."""
    if name == "handheld":
        samples = simulate_robot(name, seed, DURATION, RATE)
    else:
        size = {"multirotor": 0.1, "rover": 0.3}.get(name, 1.0)
        samples = simulate_vehicle(name, seed, DURATION, RATE, size=size)
    assert samples.truth
    random, t, truth = (
        np.random.default_rng(seed),
        samples.t,
        Rotation.from_quat(samples.truth.vectors),
    )
    seen = truth * Rotation.from_rotvec(random.normal(0.0, 0.003, (len(t), 3)))
    sun = truth.inv().apply(SUN) + random.normal(0.0, 0.01, (len(t), 3))
    attitude, sun_stream = Stream(t[::5], seen.as_quat()[::5]), Stream(t[::10], sun[::10])
    return replace(samples, attitude=attitude, sun=sun_stream)


def _changes(t: Array, values: Array) -> Array:
    """The second difference of the means over three windows, at each tick."""
    ticks = np.arange(0.0, DURATION, _TICK)
    at = np.searchsorted(t, ticks[:, None] - _TICK * _WINDOW * np.arange(4))
    sums = np.cumsum(np.vstack([0.0 * values[:1], values]), axis=0)
    means = -np.diff(sums[at], axis=1) / np.maximum(-np.diff(at), 1)[..., None]
    return (means[:, 0] - 2.0 * means[:, 1] + means[:, 2]) * (at[:, 3:] > 0)


def _shows_at(samples: Samples, aid: str, wrong: Stream, start: float, compass: bool) -> float:
    """By the truth: when the wrong readings have differed for 3 s in a way that an IMU could see.

    It cannot see a world that is turned about the vertical. A compass can, but for motion capture.
    """
    assert samples.truth
    t, sound = wrong.t, getattr(samples, aid).vectors
    truth = Rotation.from_quat(samples.truth.vectors[np.searchsorted(samples.t, t - 1e-9)])
    ticks = np.arange(0.0, DURATION, _TICK)
    now, after = np.searchsorted(t, ticks).clip(max=len(t) - 1), ticks >= start
    if not np.linalg.norm(wrong.vectors, axis=1).min() > 0.0 and aid in HEADINGS:
        return start
    if aid == "attitude":
        seen = Rotation.from_quat(wrong.vectors)
        turns = [np.cumsum((r[:-1].inv() * r[1:]).as_rotvec(), axis=0) for r in (truth, seen)]
        felt, read = (_changes(t[1:], each) for each in turns)
        size, misfit = np.linalg.norm(felt, axis=1), np.linalg.norm(read - felt, axis=1)
        differs = (size > 0.03) & (misfit > 0.2 * size)
        differs |= (seen * truth.inv()).apply((0.0, 0.0, 1.0))[now, 2] < np.cos(0.15)
    elif aid == "sun":
        seen = truth.apply(wrong.vectors / np.linalg.norm(wrong.vectors, axis=1)[:, None])[now]
        expected = SUN if compass else seen[np.argmax(after) + 1]
        differs = (np.linalg.norm(seen - expected, axis=1) > 0.3) | (
            abs(seen[:, 2] - SUN[2]) > 0.15
        )
    else:
        pair = [truth.apply(v) if aid == "body_velocity" else v for v in (sound, wrong.vectors)]
        felt, read = (_changes(t, v) @ (1.0, 1.0j, 0.0) for v in pair)
        moves = (abs(felt) > 0.5) & (ticks >= start + 3 * _WINDOW * _TICK)
        if aid == "world_velocity" and not compass:
            felt = felt * np.exp(1j * np.angle(np.cumsum(read * felt.conj() * moves)))
        differs = moves & (abs(read - felt) > 0.5 * abs(felt))
    lasted = np.cumsum(differs & after) * _TICK >= 3.0
    return float(ticks[np.argmax(lasted)]) if lasted.any() else np.inf


def _scene_seed(seed: int) -> int:
    return seed % _SCENES + seed // _BATCH * _SCENES


def draws(batch: int = 0) -> Iterator[Draw]:
    """Those whose fault shows in time to be scored."""
    for seed in itertools.count(batch * _BATCH):
        random = np.random.default_rng(seed)
        scene = list(AIDS)[random.integers(len(AIDS))]
        aid = AIDS[scene][random.integers(len(AIDS[scene]))]
        corruption, compass = (
            list(CORRUPTIONS)[random.integers(len(CORRUPTIONS))],
            random.random() < 0.5,
        )
        start = random.uniform(20.0, 70.0) * random.integers(2)
        samples = scene_of(scene, _scene_seed(seed))
        stream = corrupt(getattr(samples, aid), corruption, start, random)
        shows_at = (
            start if corruption == "noisy" else _shows_at(samples, aid, stream, start, compass)
        )
        if shows_at < DURATION - GRACE - SHORTEST:
            yield Draw(seed, scene, compass, aid, corruption, start, stream, shows_at)


def run(samples: Samples, compass: bool, **aids: Stream) -> Run:
    assert samples.truth
    if "sun" in aids:
        aids["sun_reference"] = Stream(samples.t[:1], SUN[None])
    if compass:
        aids |= {name: getattr(samples, name) for name in ("mag", "fix")}
    batch = Batch(load_settings("robot", {"use_mag": compass}))
    result = batch.finish(Samples(samples.t, samples.gyro, samples.accel, **aids))
    error = Rotation.from_quat(result.orientation) * Rotation.from_quat(samples.truth.vectors).inv()
    _, _, z, w = error.as_quat().T
    yaw, tilt = np.angle((w + 1j * z) ** 2), 2.0 * np.arccos(np.hypot(w, z).clip(max=1.0))
    if not compass and set(aids) <= {"body_velocity"}:  # it counts from the start
        yaw = np.angle(np.exp(1j * (yaw - yaw[round(2.0 * RATE)])))
    sigma = np.sqrt(np.diagonal(result.covariance, axis1=1, axis2=2))
    named = {problem.sensor for problem in batch.problems.values()}
    return Run(np.degrees(tilt), np.degrees(yaw), np.degrees(sigma), named)


@functools.cache
def unaided(scene: str, seed: int, compass: bool) -> Run:
    return run(scene_of(scene, seed), compass)


def harm(draw: Draw) -> list[str]:
    """What is wrong with the aided run."""
    samples = scene_of(draw.scene, _scene_seed(draw.seed))
    alone = unaided(draw.scene, _scene_seed(draw.seed), draw.compass)
    aided, late = (
        run(samples, draw.compass, **{draw.aid: draw.stream}),
        samples.t > draw.shows_at + GRACE,
    )
    tilt, yaw, sigma = aided.tilt[late], aided.yaw[late], aided.sigma[late]
    if not draw.compass and draw.aid != "body_velocity":
        yaw = yaw * (sigma[:, 2] < 45.0)  # north may be lost, if the covariance says so
    covered = (tilt < 3.0 * np.hypot(sigma[:, 0], sigma[:, 1])) & (abs(yaw) < 3.0 * sigma[:, 2])
    inherits = np.mean(alone.tilt[late] < 3.0 * np.hypot(*alone.sigma[late, :2].T)) < 0.85
    found = {
        f"tilt {rms(tilt):.1f}°": rms(tilt) > 1.3 * rms(alone.tilt[late]) + 0.5,
        f"yaw {rms(yaw):.1f}°": rms(yaw) > 1.3 * rms(alone.yaw[late]) + 3.0,
        UNCOVERED if inherits else f"covered {covered.mean():.0%}": covered.mean() < 0.85,
        "unnamed": draw.aid not in aided.named,
        "gyro blamed": "gyro" in aided.named - alone.named,
    }
    return [text for text, is_wrong in found.items() if is_wrong]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--batch", type=int, default=0, help="another has other scenes and faults")
    parser.add_argument("--verbose", action="store_true", help="list the draws that fail")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    expect()
    drawn: Counter[str] = Counter()
    held: Counter[str] = Counter()
    for _, draw in zip(range(args.draws), draws(args.batch)):
        found = harm(draw)
        groups = ("all", draw.aid, draw.corruption)
        drawn.update(groups)
        held.update(() if found else groups)
        held[UNCOVERED] += found == [UNCOVERED]
        if found and args.verbose:
            print(f"{draw}: {', '.join(found)}", flush=True)
    unseen = draw.seed + 1 - args.batch * _BATCH - args.draws
    print(f"{unseen} more were drawn whose fault the motion did not show.")
    print(f"{held[UNCOVERED]} fail only as the tilt is {UNCOVERED}.\n")
    print("| Draws | Number | Hold |\n|---|---|---|")
    for group in ("all", *AIDS["car"], *CORRUPTIONS):
        print(f"| {group} | {drawn[group]} | {held[group] / max(drawn[group], 1):.0%} |")


if __name__ == "__main__":
    main()
