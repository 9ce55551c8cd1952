"""Robot mode with wheels, GNSS velocity and fixes. `benchmarks/vehicles.py` has the full runs."""

import functools
import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mekf_ros import Estimator, estimate
from mekf_ros.estimator.samples import Stream
from mekf_ros.estimator.smoother import build
from mekf_ros.filter.variants import VARIANTS
from mekf_ros.recordings import open_recording
from mekf_ros.simulation import velocity_faults as faults
from mekf_ros.simulation.robot import simulate_robot
from mekf_ros.simulation.vehicle import FIELD_DATE, SITE, simulate_vehicle

pytestmark = pytest.mark.long

DECLINATION = math.radians(15.1)  # at the simulated site
ROLES = {"wheels": "body_velocity", "gnss": "world_velocity", "mag": "mag", "fix": "fix"}


@pytest.fixture(autouse=True, scope="module")
def compiled():
    """Now, or the notice of it would be among a test's warnings."""
    build("robot")


@functools.cache
def drive(route="car", initial_rest=5.0, duration=130.0):
    return simulate_vehicle(route, 7, duration, 50.0, initial_rest=initial_rest)


def run(samples, *aids, after=60.0, **options):
    """`aids` are used as simulated; an option named for one replaces it."""
    streams = {aid: getattr(samples, ROLES[aid]) for aid in aids}
    streams |= {aid: options.pop(aid) for aid in ROLES if aid in options}
    options |= {ROLES[aid]: (stream.t, stream.vectors) for aid, stream in streams.items()}
    options.setdefault("use_mag", "mag" in streams)
    result = estimate(samples.t, samples.gyro, samples.accel, **options)
    error = Rotation.from_quat(result.orientation) * Rotation.from_quat(samples.truth.vectors).inv()
    _, _, z, w = error.as_quat().T
    yaw = np.degrees(np.angle((w + 1j * z) ** 2))
    tilt = np.degrees(2.0 * np.arccos(np.hypot(w, z).clip(max=1.0)))
    sigma = np.degrees(np.sqrt(np.diagonal(result.covariance, axis1=1, axis2=2)))
    late = samples.t - samples.t[0] >= after
    covered = (tilt < 3.0 * sigma[:, :2].max(axis=1)) & (np.abs(yaw) < 3.0 * sigma[:, 2])
    return SimpleNamespace(
        result=result,
        yaws=yaw,
        yaw_sigmas=sigma[:, 2],
        tilt=np.sqrt(np.nanmean(tilt[late] ** 2)),
        yaw=np.sqrt(np.nanmean(yaw[late] ** 2)),
        covered=covered[late].mean(),
    )


def straight(t, random):
    """20 m/s from long before the start, to the north-west."""
    attitude = Rotation.from_rotvec(np.tile((0.0, 0.0, 2.4), (len(t), 1)))
    return attitude, attitude.apply((20.0, 0.0, 0.0))


@pytest.mark.parametrize("initial_rest", [5.0, 0.0, -15.0])
@pytest.mark.parametrize(
    ("aids", "yaw"),
    [("wheels mag fix", 0.5), ("gnss", 1.5), ("gnss mag", 1.5), ("wheels gnss", 0.5)],
)
def test_a_car_keeps_its_tilt_and_finds_true_north(aids, yaw, initial_rest, caplog):
    score = run(drive("car", initial_rest), *aids.split())
    # A run-up that began with the data shows no north, so GNSS alone enters the ring uncalibrated.
    assert score.tilt < (0.6 if (aids, initial_rest) == ("gnss", 0.0) else 0.3)
    assert score.yaw < yaw
    assert score.covered > 0.9
    assert not caplog.text


@pytest.mark.parametrize("variant", VARIANTS)
def test_an_aircraft_that_circles_in_a_wind_needs_gnss_alone(variant):
    score = run(drive("aircraft"), "gnss", variant=variant)
    assert score.tilt < 0.35
    assert score.yaw < 1.5
    assert score.covered > 0.9


@pytest.mark.parametrize("aids", ["gnss", "gnss mag"])
@pytest.mark.parametrize("seed", [32, 35, 47])
def test_gnss_recovers_an_aircraft_that_starts_in_a_turn(aids, seed, caplog):
    """Unaided it is some 20° off, which must not be held against GNSS."""
    samples = simulate_vehicle("aircraft", seed, 150.0, 50.0, initial_rest=-15.0)
    score = run(samples, *aids.split(), after=100.0)
    assert "world_velocity" not in caplog.text
    assert score.tilt < 0.5
    assert score.yaw < 1.5


def test_the_yaw_variance_admits_that_a_steady_course_shows_no_heading():
    samples = drive(straight, duration=60.0)
    assert run(samples, "gnss", after=2.0).yaw_sigmas[50:].min() > 90.0
    with_wheels = run(samples, "gnss", "wheels", after=5.0)
    assert with_wheels.yaw < 4.0
    assert with_wheels.covered > 0.9


def test_with_a_magnetometer_the_yaw_variance_holds_the_unknown_declination():
    score = run(drive(straight, duration=60.0), "gnss", "mag", after=5.0)
    assert 10.0 < score.yaw < 20.0
    assert score.covered == 1.0


def test_the_declination_is_learnt_and_outlives_gnss():
    samples = drive()
    score = run(samples, "mag", gnss=faults.silent(samples.world_velocity, 70.0), after=110.0)
    assert score.yaw < 2.0


@pytest.mark.parametrize("frame", ["enu", "nwu", "ned"])
def test_gnss_is_east_north_up_whatever_the_world_and_the_declination(frame):
    samples = drive()
    turn = {"enu": (0, 0, 0), "nwu": (0, 0, -np.pi / 2), "ned": np.pi * np.sqrt([0.5, 0.5, 0])}
    truth = Rotation.from_rotvec(turn[frame]) * Rotation.from_quat(samples.truth.vectors)
    samples = replace(samples, truth=Stream(samples.t, truth.as_quat()))
    assert run(samples, "gnss", world_frame=frame, declination=0.3).yaw < 1.0


@pytest.mark.parametrize(
    "spoil",
    [
        lambda y: faults.slipping(y, 70.0, 74.0, 3.0),
        lambda y: faults.slipping(y, 75.0, 77.0, -8.0),
        lambda y: faults.slipping(y, 95.0, 110.0, 1.0),
        lambda y: faults.zeroed(y, 70.0, 76.0),
        faults.averaged,
    ],
)
def test_slipping_or_slow_wheels_leave_the_tilt_alone(spoil):
    samples = drive()
    assert run(samples, wheels=spoil(samples.body_velocity)).tilt < 0.35


@pytest.mark.parametrize("route", ["car", "rover"])
@pytest.mark.parametrize(
    ("spoil", "start"),
    [(faults.zeroed, 0.0), (faults.zeroed, 40.0), (faults.frozen, 40.0), (faults.silent, 40.0)],
)
def test_dead_wheels_are_no_worse_than_none_and_are_named(route, spoil, start):
    samples = drive(route)
    score = run(samples, wheels=spoil(samples.body_velocity, start), after=start)
    assert score.tilt < 1.15 * run(samples, after=start).tilt + 0.075
    assert "body_velocity" in [problem.sensor for problem in score.result.health.problems]


def test_dead_wheels_do_not_disturb_gnss():
    samples = drive()
    assert run(samples, "gnss", wheels=faults.zeroed(samples.body_velocity, 40.0)).tilt < 0.3


def test_a_robot_that_is_carried_is_no_worse_for_its_idle_wheels():
    samples = simulate_robot("handheld", 1, 60.0, 50.0)
    noise = np.random.default_rng(0).normal(0.0, 0.01, (len(samples.t), 3)) * (1, 0, 0)
    aided = run(samples, wheels=Stream(samples.t, noise), after=5.0)
    assert aided.tilt < 1.15 * run(samples, after=5.0).tilt


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (Rotation.from_rotvec((0, 0, np.pi / 2)).as_matrix(), "vehicle_mounting"),
        (np.diag([-1.0, -1.0, 1.0]), "vehicle_mounting"),
        (3.6 * np.eye(3), "m/s"),
    ],
)
def test_a_gross_error_of_mounting_or_unit_is_named_and_mended(matrix, cause, caplog):
    samples = drive()
    wheels = Stream(samples.body_velocity.t, samples.body_velocity.vectors @ matrix.T)
    assert run(samples, wheels=wheels).tilt < 0.3
    assert cause in caplog.text


def test_vehicle_mounting_is_imu_from_vehicle(caplog):
    samples, mounting = drive(), Rotation.from_rotvec((0.9, -0.4, 2.0))
    truth = Rotation.from_quat(samples.truth.vectors) * mounting.inv()
    samples = replace(
        samples,
        gyro=mounting.apply(samples.gyro),
        accel=mounting.apply(samples.accel),
        truth=Stream(samples.t, truth.as_quat()),
    )
    assert run(samples, "wheels", vehicle_mounting=mounting.as_quat()).tilt < 0.3
    assert not caplog.text


def test_wheels_at_rest_show_that_a_slow_rate_is_bias():
    samples = simulate_robot("rest", 2, 80.0, 50.0)
    samples.gyro[samples.t > 20.0, 2] += math.radians(1.0)
    zeros = Stream(samples.t[::5], np.zeros((len(samples.t[::5]), 4)))
    assert np.ptp(run(samples, wheels=zeros).yaws[50:]) < 2.0
    assert np.ptp(run(samples).yaws[50:]) > 30.0  # without them it is a turn


@pytest.mark.parametrize("seed", [6, 7])
def test_a_turn_on_the_spot_or_from_a_halt_is_no_bias(seed):
    score = run(simulate_vehicle("rover", seed, 150.0, 50.0, yaw_rate=True), "wheels")
    assert np.ptp(np.unwrap(score.yaws[250:], period=360.0)) < 2.0
    assert score.tilt < 0.15


@pytest.mark.parametrize(
    "spoil",
    [
        lambda y: faults.silent(y, 70.0, 100.0),
        lambda y: faults.with_multipath(y, np.random.default_rng(1)),
        lambda y: Stream(y.t[::5] + 0.3, y.vectors[::5]),
        lambda y: Stream(y.t - 0.2, y.vectors * (1.0, 1.0, 0.0)),
    ],
)
def test_outages_multipath_and_delays_cost_gnss_little(spoil):
    samples = drive()
    score = run(samples, gnss=spoil(samples.world_velocity))
    assert score.tilt < 0.35
    assert score.yaw < 1.5


def test_gnss_mends_a_turn_that_the_gyro_made_up():
    samples = drive(duration=200.0)
    gyro = samples.gyro.copy()
    gyro[(samples.t > 105.0) & (samples.t < 107.0), 2] += 1.0
    assert run(replace(samples, gyro=gyro), "gnss", after=170.0).yaw < 2.0


def test_a_gap_in_the_imu_is_bridged():
    samples = drive()
    kept = (samples.t < 50.0) | (samples.t > 55.0)
    truth = Stream(samples.t[kept], samples.truth.vectors[kept])
    samples = replace(samples, t=truth.t, gyro=samples.gyro[kept], accel=samples.accel[kept])
    score = run(replace(samples, truth=truth), "gnss", "wheels", after=105.0)
    assert score.tilt < 0.4
    assert score.yaw < 1.5


def test_a_messages_covariance_is_believed():
    """A u-blox receiver without a fix sends zeros, and a huge variance."""
    samples, estimator, alone = drive(), Estimator(use_mag=False), Estimator(use_mag=False)
    for row in range(600):
        estimator.add_world_velocity(samples.t[row], (0, 0, 0), 400.0 * np.eye(3).ravel())
        imu = samples.t[row], samples.gyro[row], samples.accel[row]
        aided, unaided = estimator.add_imu(*imu), alone.add_imu(*imu)
    np.testing.assert_allclose(aided.orientation, unaided.orientation, atol=1e-3)
    assert [problem.key for problem in estimator.health().problems] == ["world_velocity_rejected"]


def test_live_with_late_arrivals_equals_offline():
    samples, estimator = drive(initial_rest=1.0, duration=12.0), Estimator()
    late = {"wheels": 0.03, "gnss": 0.15, "mag": 0.0, "fix": 0.0}
    arrivals = [(t + 1e-9, "imu", t, row) for row, t in enumerate(samples.t)]
    for aid, role in ROLES.items():
        stamps = getattr(samples, role).t
        arrivals += [(t + late[aid], role, t, row) for row, t in enumerate(stamps)]
    for _, role, t, row in sorted(arrivals, key=lambda each: each[0]):
        if role == "imu" and row < len(samples.t) - 1:
            estimator.add_imu(t, samples.gyro[row], samples.accel[row])
        elif role != "imu":
            getattr(estimator, f"add_{role}")(t, getattr(samples, role).vectors[row])
    last = estimator.add_imu(samples.t[-1], samples.gyro[-1], samples.accel[-1])
    offline = run(samples, *ROLES, after=0.0).result
    np.testing.assert_allclose(last.orientation, offline.orientation[-1], atol=2e-3)  # by the gyro
    estimator._horizon.catch_up()
    at_horizon = estimator._engine.mode.belief.attitude
    np.testing.assert_allclose(at_horizon, offline.orientation[-1], atol=1e-7)


@pytest.mark.parametrize(
    ("aids", "rest"), [("gnss", 5.0), ("wheels mag fix", 0.0), ("gnss mag", 5.0)]
)
def test_the_smoother_has_true_north_and_the_tilt_from_the_start(aids, rest):
    samples = drive(initial_rest=rest)
    score = run(samples, *aids.split(), after=0.1, smooth=True)
    assert score.tilt < 0.3
    assert score.yaw < 1.5
    assert score.covered > 0.9


@pytest.mark.parametrize("arrival", [0.0, 20.0])
def test_a_fix_gives_the_declination_unless_that_is_set(arrival, caplog):
    samples = drive("rover", duration=45.0)
    fix = Stream(np.array([arrival]), np.array([SITE]))
    assert run(samples, "mag", fix=fix, after=arrival + 3.0).yaw < 1.5
    assert not caplog.text
    magnetic = run(samples, "mag", fix=fix, declination=0.0, after=0.0).yaws[-1]
    assert magnetic == pytest.approx(math.degrees(DECLINATION), abs=1.5)


def test_the_declination_is_that_of_the_stamps_date():
    """It was 3.5° greater at the site in 2001."""
    samples = drive("rover", duration=45.0)
    yaws = []
    for date in (FIELD_DATE, 1e9):
        mag, fix = Stream(samples.mag.t + date, samples.mag.vectors), Stream([date], [SITE])
        yaws.append(run(replace(samples, t=samples.t + date), mag=mag, fix=fix, after=5).yaws[-1])
    assert yaws[0] - yaws[1] == pytest.approx(3.5, abs=0.5)


def test_a_field_unlike_the_sites_is_doubted_and_soon_left():
    """The robot starts beside steel, which goes away at 20 s."""
    samples = drive("rover", 40.0, 40.0)
    truth = Rotation.from_quat(samples.truth.vectors[0])
    steel = np.outer(samples.mag.t < 20.0, truth.inv().apply((12e-6, 10e-6, 0.0)))
    score = run(samples, "fix", mag=Stream(samples.mag.t, samples.mag.vectors + steel), after=28.0)
    assert 10.0 < abs(score.yaws[900]) < 2.0 * score.yaw_sigmas[900]
    assert score.yaw < 2.0


@pytest.mark.parametrize("trial", ["09_30_0027", "10_03_0042"])
def test_a_real_car_that_starts_in_motion(data_dir, trial):
    data = np.load(data_dir / "imus" / f"kitti__{trial}.npz")
    data = {name: values[np.isfinite(data["truth"][:, 0])] for name, values in data.items()}
    t, truth = data["t"], Stream(data["t"], data["truth"])
    samples = SimpleNamespace(t=t, gyro=data["gyro"], accel=data["accel"], truth=truth)
    assert run(samples, wheels=Stream(t, np.outer(data["speed"], (1, 0, 0))), after=20).tilt < 0.6
    score = run(samples, gnss=Stream(t[::10] + 0.1, data["velocity"][::10]), after=20.0)
    assert score.tilt < 0.6
    assert math.hypot(score.tilt, score.yaw) < 2.5


def test_the_husky_is_no_worse_for_its_odometry_and_fix(data_dir):
    topics = ["truth=/imu/data", "body_velocity=/husky_velocity_controller/odom", "fix=/fix"]
    samples = open_recording(data_dir / "bags" / "husky.bag", topics=topics).load()
    aided = run(samples, "wheels", "fix", after=5.0, vehicle_mounting=[-0.5, 0.5, 0.5, 0.5])
    assert aided.tilt <= run(samples, after=5.0).tilt
    assert aided.result.health.sensors["body_velocity"].accepted > 3800
