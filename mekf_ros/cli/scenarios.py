"""What `mekf simulate` and `mekf demo` can show."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mekf_ros.estimator.samples import Samples


@dataclass(frozen=True)
class Simulated:
    samples: Samples
    stated: dict[str, Any] = field(default_factory=dict)  # parameters that the bag carries
    advised: dict[str, Any] = field(default_factory=dict)  # those that depart from the preset


@dataclass(frozen=True)
class Scenario:
    """Each is filtered with the preset of its name."""

    story: str
    duration: str  # the simulator's default, for the help
    demo_duration: float  # s
    simulate: Callable[[argparse.Namespace], Simulated]  # from seed, duration and own options


def _robot(args: argparse.Namespace) -> Simulated:
    from mekf_ros.simulation.robot import simulate_robot
    from mekf_ros.simulation.vehicle import ROUTES, simulate_vehicle

    simulate: Callable[..., Samples] = simulate_vehicle if args.motion in ROUTES else simulate_robot
    length = {} if args.duration is None else {"duration": args.duration}
    return Simulated(simulate(args.motion, args.seed, **length))


def _spacecraft(args: argparse.Namespace) -> Simulated:
    from mekf_ros.simulation.spacecraft import CASES, simulate_spacecraft

    preset, own = CASES["large"].parameters(), CASES[args.case].parameters()
    advised = {name: f"{value:.4e}" for name, value in own.items() if value != preset[name]}
    samples = simulate_spacecraft(args.case, args.seed, args.duration, args.eclipse)
    return Simulated(samples, advised=advised)


def _cubesat(args: argparse.Namespace) -> Simulated:
    from mekf_ros.simulation.cubesat import TLE, simulate_cubesat

    flaws = {name: getattr(args, name) for name in ("earthshine", "coil_duty") if name in args}
    return Simulated(simulate_cubesat(args.seed, args.duration, **flaws), {"tle": TLE})


def _car(args: argparse.Namespace) -> Simulated:
    from mekf_ros.simulation.car import DURATION, SITE, simulate_car

    duration = DURATION if args.duration is None else args.duration
    return Simulated(simulate_car(args.seed, duration), SITE)


SCENARIOS = {
    "robot": Scenario(
        "a robot with a MEMS IMU and a magnetometer at 100 Hz",
        "120, or 240 with GNSS",
        120.0,
        _robot,
    ),
    "cubesat": Scenario(
        "a CubeSat's raw telemetry at 2 Hz, with an offset magnetometer and an eclipse",
        "5700, one orbit",
        3600.0,
        _cubesat,
    ),
    "spacecraft": Scenario(
        "a tumbling spacecraft with a gyro at 10 Hz, a sun sensor and a magnetometer at 1 Hz",
        "3600, or 4800 for the severe case",
        600.0,
        _spacecraft,
    ),
    "car": Scenario(
        "a parked, swaying car that finds north with a navigation-grade IMU at 100 Hz",
        "1000",
        300.0,
        _car,
    ),
}


def add_motion_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--motion",
        choices=("ground", "handheld", "drone", "rest", "car", "rover", "aircraft"),
        default="ground",
        help="how a robot moves (default: ground). A car and a rover have odometry and GNSS too, "
        "and an aircraft has GNSS",
    )
