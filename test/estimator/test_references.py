"""References from a TLE or a fix, and a gyro that is sampled at its stamps."""

import numpy as np
import pytest
from scenes import apart, messages
from scipy.spatial.transform import Rotation

from mekf_ros import Estimator, estimate
from mekf_ros.environment.earth import itrs_position
from mekf_ros.environment.frames import DAY, gcrs_from_itrs, turned_back, unix_time
from mekf_ros.environment.tle import Orbit
from mekf_ros.errors import InputError
from mekf_ros.simulation.cubesat import EPOCH, TLE, Cubesat, fly_cubesat

pytest.importorskip("sgp4")
PLAIN = {"config": "spacecraft", "initial_bias_stddev": 0.01, "gyro_noise_density": 1e-4}


@pytest.fixture(scope="module")
def dusk():
    """A minute of sunlight, and one of shadow in which the sun sensor still reads."""
    flight = fly_cubesat(Cubesat(start=1120.3, mag_offset=0.0), 0, 120.0)
    samples = flight.samples
    sun = Rotation.from_quat(samples.truth.vectors).inv().apply(flight.sky.sun)
    return flight, {"t": samples.t, "gyro": samples.gyro, "mag": samples.mag.vectors, "sun": sun}


def supplied(flight):
    return {"mag_reference": flight.sky.field, "sun_reference": flight.sky.sun}


def live(readings, **parameters):
    estimator, orientations = Estimator(**parameters), []
    for t, gyro, mag, sun in zip(*readings.values()):
        estimator.add_mag(t, mag)
        estimator.add_sun(t, sun)
        orientations.append(estimator.add_imu(t, gyro).orientation)
    return np.array(orientations), estimator


def test_a_tle_gives_the_references_and_hides_the_sun(dusk):
    flight, readings = dusk
    lit = np.where(flight.sky.sunlit[:, None], readings["sun"], np.nan)
    expected = estimate(**{**readings, "sun": lit}, **supplied(flight), **PLAIN)
    result = estimate(**readings, tle=TLE, **PLAIN)
    assert apart(result.orientation, expected.orientation).max() < 0.1
    hidden = result.health.sensors["sun"].skipped["in the Earth's shadow"]
    assert hidden == pytest.approx(np.sum(~flight.sky.sunlit), abs=2) and hidden > 100


@pytest.mark.parametrize("config", ["spacecraft", "cubesat"])
def test_live_and_offline_agree(dusk, config):
    offline = estimate(**dusk[1], config=config, tle=TLE).orientation
    assert apart(live(dusk[1], config=config, tle=TLE)[0], offline).max() < 1e-6


def test_fixes_do_as_well_as_the_tle(dusk):
    t = dusk[1]["t"][::4]
    x, y, _ = (wanted := turned_back(gcrs_from_itrs(t), Orbit(TLE).positions(t))).T
    fixes = np.column_stack([0 * x, np.degrees(np.arctan2(y, x)), 0 * x])
    for _ in range(20):  # geodetic coordinates, by iteration
        reached = itrs_position(fixes)
        latitudes = [np.arctan2(p[:, 2], np.hypot(p[:, 0], p[:, 1])) for p in (wanted, reached)]
        fixes[:, 0] += np.degrees(latitudes[0] - latitudes[1])
        fixes[:, 2] += np.linalg.norm(wanted, axis=1) - np.linalg.norm(reached, axis=1)
    by_fix = estimate(**dusk[1], fix=(t, fixes), **PLAIN)
    assert apart(by_fix.orientation, estimate(**dusk[1], tle=TLE, **PLAIN).orientation)[-1] < 0.1
    assert by_fix.health.sensors["sun"].skipped["in the Earth's shadow"] > 100


def test_a_supplied_reference_wins(dusk):
    flight, readings = dusk
    turn = Rotation.from_rotvec([0.0, 0.0, 1.0])
    turned = {name: turn.apply(values) for name, values in supplied(flight).items()}
    result = estimate(**readings, **turned, tle=TLE, **PLAIN)
    assert apart(result.orientation, flight.samples.truth.vectors)[-1] == pytest.approx(57, abs=3)


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        (0.0, "not Unix time"),
        (EPOCH + 200 * DAY, "200 days after the nearest TLE"),
        (unix_time(2031), "outside IGRF-14"),
    ],
)
def test_stamps_that_give_no_references_name_the_cause(dusk, start, cause):
    readings = {name: values[:20] for name, values in dusk[1].items()}
    readings["t"] = start + 300.0 + np.arange(20.0)
    with pytest.raises(InputError, match=cause):
        estimate(**readings, config="cubesat", tle=TLE)
    assert cause in messages(live(readings, config="cubesat", tle=TLE)[1])


def test_an_old_tle_is_used_with_a_warning_and_a_wild_stamp_is_no_fault(dusk, caplog):
    readings = {name: values[:40].copy() for name, values in dusk[1].items()}
    readings["t"] += 21 * DAY
    readings["t"][20] = 0.0
    assert estimate(**readings, tle=TLE, **PLAIN).health.sensors["mag_reference"].accepted == 39
    assert "21 days after" in caplog.text and "Unix" not in caplog.text


def test_a_tle_needs_spacecraft_mode():
    with pytest.raises(InputError, match="preset cubesat"):
        Estimator(tle=TLE)


@pytest.mark.parametrize("mode", ["spacecraft", "robot"])
def test_instant_rates_are_integrated_through_coning(mode):
    exact = Cubesat(
        rate=2.0, spin=0.5, gyro_noise_density=0.0, gyro_bias_random_walk=0.0, gyro_bias=0.0
    )
    samples = fly_cubesat(exact, 1, 60.0).samples
    truth = samples.truth.vectors
    known = {"initialization": "given", "initial_orientation": truth[0], "mode": mode}
    instant, mean = (
        apart(estimate(samples.t, samples.gyro, gyro_sampling=kind, **known).orientation, truth)
        for kind in ("instant", "mean")
    )
    assert instant.max() < 0.1 < 3.0 < mean.max()
